"""The figure of a day of bars."""

from functools import partial

import numpy as np
from matplotlib.figure import Figure

from hfvol.pipeline.stages.day_tables import DayTables
from hfvol.report.figures import style
from hfvol.report.figures.style import BLUE, GREY, RED, Picture
from hfvol.runtime.clock import SECOND


def bar_picture(day: DayTables) -> Picture:
    caption = (
        "Each bar's range and close, and its part of the day's variance as a rate. Grey beyond "
        "blue is taken for a wild print."
    )
    return Picture("bars", "Bars", caption, partial(_draw, day), 6)


def _draw(day: DayTables, figure: Figure) -> None:
    above, below = figure.subplots(2, sharex=True, height_ratios=[2, 1])
    found, rows = day.bar_variation, day["clean"].frame
    robust, ends = found.robust, found.bars.ends / SECOND
    middles = (robust.ends - robust.length / 2) / SECOND
    above.vlines(middles, rows["low"].to_numpy(), rows["high"].to_numpy(), color=GREY)
    above.vlines(middles, np.exp(robust.lows), np.exp(robust.highs), color=style.SKY, label="range")
    above.plot(
        day.robust_price.seconds, np.exp(day.robust_price.log_prices), color=BLUE, label="close"
    )
    for time, duration in day["jumps"].frame["time", "duration"].cast({"time": int}).rows():
        start = day.session.elapsed(time + day.session.utc_offset) / SECOND
        above.axvspan(start, start + duration, color=RED, alpha=0.3, label="jump")
    above.set(ylabel="price ($)")
    spans = found.spans / SECOND
    below.stairs(
        day.tape.annualised(found.variances / spans),
        np.append(ends[0] - spans[0], ends),
        color=BLUE,
    )
    below.set(ylabel=style.VOLATILITY, ylim=0)
    style.clock_axis(below, day.session)
    style.legend(figure, above)
