"""The stage that gives the day's one number."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from hfvol.pipeline.stages.definition import Internal, Kept, Notes, Output, Stage, When, columns
from hfvol.remarks import Remark, note
from hfvol.settings import seconds_of

if TYPE_CHECKING:
    from hfvol.pipeline.stages.day_tables import DayTables

RETURN_SECONDS = 300
_STRAY_PRINTS = note(
    "stray_prints",
    "The headline starts at an early print whose size is that of an opening auction. It leaves out "
    "the trades before that print.",
)


class HeadlineNotes(Notes, frozen=True):
    volatility: float
    volatility_se: float
    volatility_interval: tuple[float, float]
    volatility_lag: float
    volatility_short_lag: float | None
    variance: float
    # The robust price's ends. Summaries of earlier methods have none.
    robust_open: float | None = None
    robust_close: float | None = None
    # The variance per second without auctions, halts and large moves.
    diffusive_rate: Internal[float] = math.nan
    returns: Internal[bytes] = b""  # see `packed_returns`

    def lines(self) -> dict[str, str]:
        interval = "95% interval {:.2f} to {:.2f}".format(*self.volatility_interval)
        return {
            "Precision": f"standard error {self.volatility_se:.2f}, {interval}",
            "Variance": f"{self.variance:.4e} over the day",
        }


def _headline(day: DayTables) -> Output[HeadlineNotes]:
    from hfvol.pipeline.stages.day_tables import frame_of_rows

    tape, headline = day.tape, day.headline
    if not isinstance(lag := day.settings.headline.lag, str):
        [variance] = day["signature"].frame.filter(filter="huber", lag=lag)["variance"]
        headline = headline.at_fixed_lag(lag, variance / tape.day_seconds)
    volatility, low, high = (
        float(tape.annualised(rate)) for rate in (headline.rate, *headline.interval())
    )
    notes = HeadlineNotes(
        volatility=volatility,
        volatility_se=volatility * headline.relative_error / 2,
        volatility_interval=(low, high),
        volatility_lag=headline.lag,
        volatility_short_lag=headline.short_lag,
        variance=headline.variance,
        robust_open=day.robust_open,
        robust_close=day.robust_close,
        diffusive_rate=headline.diffusive_rate,
        returns=packed_returns(day),
        remarks=headline.warnings
        + ([_STRAY_PRINTS] if day.robust_price.first_trades[0] else [])
        + _narrowed_hours(day),
    )
    row = {
        "ticker": day.ticker,
        "day": day.day,
        "variance": notes.variance,
        "volatility_lag": float(notes.volatility_lag),
        "volatility": volatility,
        "volatility_se": notes.volatility_se,
        "volatility_low": low,
        "volatility_high": high,
        "volatility_short_lag": headline.short_lag or math.nan,
        "simulated": day["clean"].provenance.origin.simulated,
        "robust_open": notes.robust_open,
        "robust_close": notes.robust_close,
    }
    return Output(lambda: frame_of_rows([row]), notes)


def packed_returns(day: DayTables) -> bytes:
    """The robust price's 5-minute returns, in basis points as half-precision floats.

    With them any portfolio's correlations outlast the trades. A return is NaN if the price at one
    of its ends is 5 minutes old, or a whole bar, since a stale price lowers every correlation.
    """
    import numpy as np

    price, close = day.robust_price, day.tape.day_seconds
    grid = np.append(np.arange(0, close, RETURN_SECONDS), close)
    latest = np.maximum(np.searchsorted(price.seconds, grid, "right") - 1, 0)
    latest[0], latest[-1] = 0, len(price.seconds) - 1
    is_fresh = np.abs(grid - price.seconds[latest]) < max(RETURN_SECONDS, price.bar_seconds)
    returns = np.diff(np.where(is_fresh, price.log_prices[latest], np.nan))
    return (1e4 * returns).clip(-6e4, 6e4).astype("<f2").tobytes()


def _narrowed_hours(day: DayTables) -> list[Remark]:
    from hfvol.taq.calendar import US_HOURS

    if not day.session.is_narrowed:
        return []
    full_day = seconds_of(US_HOURS[1]) - seconds_of(US_HOURS[0])
    as_a_rate = math.sqrt(full_day * day.settings.market.days_per_year / day.tape.year_seconds)
    text = (
        "The hours are only a part of the exchange's, and the volatility is that of a year whose "
        f"days have no others. As a rate over whole days it is {as_a_rate:.2f} times that. "
        "`hfvol intraday` gives the rate for each part of the day."
    )
    return [note("narrowed_hours", text)]


HEADLINE = Stage(
    name="headline",
    purpose="The day's volatility and its standard error.",
    compute=_headline,
    inputs=("clean", When("signature", lambda settings: settings.headline.lag != "auto")),
    settings=("headline",),
    tables=(Kept("headline", daily=True),),
    notes=HeadlineNotes,
    panel=columns(
        "variance",
        "volatility_lag",
        "volatility",
        "volatility_se",
        "robust_open",
        "robust_close",
        volatility_low=("volatility_interval", 0),
        volatility_high=("volatility_interval", 1),
    ),
    takes_bars=True,
    revision=2,
)
