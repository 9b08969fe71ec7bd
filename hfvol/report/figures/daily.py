"""The figure that leads a report of many days: their volatility, jumps and spreads."""

from functools import partial

import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from hfvol.analysis.market.overview import by_day, spreads_in
from hfvol.pipeline.results.summary import Summary
from hfvol.report.figures import style
from hfvol.report.figures.style import BLUE, GREY, ORANGE, RED, Picture


def daily_picture(days: list[Summary]) -> Picture:
    rows = [
        {"ticker": day.about.ticker, "day": day.about.day, **day.panel_columns()} for day in days
    ]
    table = pl.DataFrame(rows, infer_schema_length=None).with_columns(
        place=pl.col("day").rank("dense") - 1
    )
    caption = (
        "Each ticker's, and their median."
        if table["ticker"].n_unique() > 1
        else "With its 95% interval."
    )
    height = 5.4 if spreads_in(table) else 3.6
    return Picture("daily_volatility", "Daily volatility", caption, partial(_draw, table), height)


def _draw(table: pl.DataFrame, figure: Figure) -> None:
    spreads, market = spreads_in(table), by_day(table).with_row_index("place")
    ratios = [2, 1] if spreads else [1]
    panels = figure.subplots(len(ratios), sharex=True, squeeze=False, height_ratios=ratios)[:, 0]
    _draw_volatility(panels[0], table, market)
    for name, colour in zip(spreads, (BLUE, ORANGE), strict=False):
        line = {"color": colour, "linestyle": "--", "label": name.replace("_", " ")}
        panels[1].plot(market["place"], market[name], marker=".", **line)
        panels[1].set(ylabel="spread (bp)")
    for axes in panels:
        axes.set(ylim=(0, 1.05 * axes.get_ylim()[1]), xlim=(-0.5, len(market) - 0.5))
    days = dict(enumerate(market["day"].cast(pl.String)))
    panels[-1].xaxis.set_major_locator(MaxNLocator(8, integer=True, min_n_ticks=1))
    panels[-1].xaxis.set_major_formatter(FuncFormatter(lambda place, _: days.get(place, "")))
    style.legend(figure, *panels)


def _draw_volatility(axes: Axes, table: pl.DataFrame, market: pl.DataFrame) -> None:
    if table["ticker"].n_unique() == 1:
        places, low, high = table["place", "volatility_low", "volatility_high"]
        axes.vlines(places, low, high, color=BLUE, alpha=0.4)
        label = "volatility"
    else:
        for own in table.partition_by("ticker"):
            axes.plot(
                *own["place", "volatility"], ".-", color=GREY, linewidth=0.5, label="a ticker"
            )
        label = "median"
    axes.plot(market["place"], market["q50"], "o-", color=BLUE, markersize=3.5, label=label)
    if len(jumps := table.filter(pl.col("jump_variance") > 0)):
        axes.plot(*jumps["place", "volatility"], "D", color=RED, markersize=4, label="with jumps")
    axes.set(ylabel=style.VOLATILITY)
