"""Checks of a cleaned day as a whole: whether it can be measured, and what to warn of."""

from datetime import timedelta

import numpy as np
import polars as pl

from hfvol.errors import HfvolError, as_options, retry_with
from hfvol.remarks import Remark
from hfvol.runtime.arrays import Floats, Integers, dot
from hfvol.runtime.clock import HOUR, SECOND
from hfvol.settings import LATE_OPEN_SECONDS
from hfvol.taq.calendar import Session
from hfvol.taq.left_out import cure_for

_FEWEST_TIMES = 10
_LONG_SILENCE = 1800  # seconds
_FAR = 0.02  # a return between two trades
_FAR_IN_CENTS = 3.5  # it must also be this large, since a cent is far on a cheap stock
_MOST_FAR_MOVES = 0.03  # as a share of the trades
_TICKS = (100, 10_000, 200_000)  # to the unit: cents, sub-pennies, and a currency's midpoints
_LOGS = {"the log": 1, "100 times the log": 100, "the log to base 10": 1 / np.log(10)}
_LARGEST_LOG = 15  # of a price
_OTHER_UNIT = 1.9  # a factor between two trades; a split of 2 for 1 is the least that it finds
_LASTING = 20  # trades on each side of such a step
_FROZEN_SECONDS, _FROZEN_CHANGES = 1200, 30
_QUARTER = HOUR // 4


class UnusableDay(HfvolError):
    """The rows were read, but no volatility can be measured from them."""


def require_usable(
    trades: pl.DataFrame, dropped: dict[str, int], least: int, hours_cure: str
) -> None:
    if len(trades) < least:
        counts = ", ".join(f"{count:,} for {rule}" for rule, count in dropped.items() if count)
        cure = "Choose a busier day, or lower clean.min_trades, to 10 at the least."
        if dropped[rule := max(dropped, key=dropped.__getitem__)] > least:
            cure = cure_for(rule, hours_cure) or cure
        raise UnusableDay(
            f"too few trades: {len(trades)} are left after cleaning, and {least} are needed"
            f"{f' (dropped: {counts})' if counts else ''}. {cure}"
        )
    if trades["price"].min() == trades["price"].max():
        raise UnusableDay(
            f"the price is constant at {trades['price'][0]:g}, so there is no volatility to "
            "measure. Check the price column."
        )
    times = trades["time"].to_numpy()
    if np.count_nonzero(np.diff(times)) + 1 < _FEWEST_TIMES or times[-1] - times[0] < 2 * SECOND:
        raise UnusableDay(
            f"the trades must have {_FEWEST_TIMES} different times and span 2 seconds. "
            "Check the time column."
        )


def require_one_price_level(prices: pl.Series, separators: tuple[str, ...]) -> None:
    """Refuse a tape that keeps jumping far and back. `separators` are columns that explain it."""
    levels = prices.to_numpy()
    steps = np.abs(np.diff(levels))
    far = steps > _FAR * levels[1:]
    if np.count_nonzero(far) <= max(20, _MOST_FAR_MOVES * len(levels)):
        return
    if np.mean(np.abs(100 * levels - np.round(100 * levels)) < 1e-6) > 0.3:
        far &= steps > _FAR_IN_CENTS / 100  # a cent is far on a cheap stock
    logs, lag = np.log(levels), min(50, len(levels) // 5)
    moves, long_moves = np.diff(logs), logs[lag:] - logs[:-lag]
    comes_back = dot(moves[far], moves[far]) > 4 * dot(long_moves, long_moves) / lag
    if comes_back and np.count_nonzero(far) > max(20, _MOST_FAR_MOVES * len(levels)):
        place, cure = int(far.argmax()), "No column separates them; input.select picks rows."
        if separators:
            cure = (
                f"The column {' or '.join(separators)} separates them. Pick rows with "
                f"--set input.select={separators[0]}=VALUE, or if it names the instrument, "
                f"give that as the ticker with --set columns.symbol={separators[0]}."
            )
        raise UnusableDay(
            f"the price keeps jumping between far-apart levels, as from {levels[place]:g} to "
            f"{levels[place + 1]:g} ({far.mean():.0%} of the rows). The rows most likely mix "
            f"instruments, or trades with quotes or orders. {cure} If they are one instrument's "
            f"trades: {retry_with({'clean.check_levels': 'false'})}"
        )


def log_price_warnings(prices: Floats) -> list[Remark]:
    """Prices lie on a grid of ticks. Of log prices, the exponentials do."""
    levels = prices[:: 1 + len(prices) // 500]
    if _is_on_a_grid(levels, _TICKS[-1]):
        return []
    for name, factor in _LOGS.items():
        if levels.max() > factor * _LARGEST_LOG:
            continue
        true_prices = np.exp(levels / factor)
        if any(_is_on_a_grid(true_prices, ticks) for ticks in _TICKS):
            text = (
                f"The prices seem to be logs: {levels[0]:.6g} is {name} of {true_prices[0]:.6g}, "
                "and so on for most of them. The volatility is then wrong. Give the prices "
                "themselves."
            )
            return [Remark("log_prices", text)]
    return []


def _is_on_a_grid(values: Floats, ticks: int) -> bool:
    """Whether most values are, and at so many of its points that it is no chance."""
    points = np.round(values * ticks)
    is_on = np.abs(values * ticks - points) < 0.02
    if 2 * np.count_nonzero(is_on) <= len(values):
        return False
    on_grid = len(set(points[is_on].tolist()))
    return on_grid >= 8 or on_grid >= max(len(set(values.tolist())), 5)


def impossible_prices(times: Integers, prices: Floats) -> list[Remark]:
    """A lasting change of the price's unit, and a price that stands still while trades go on."""
    ratios, warnings = prices[1:] / prices[:-1], []
    for place in np.flatnonzero((ratios > _OTHER_UNIT) | (ratios < 1 / _OTHER_UNIT))[:1000] + 1:
        before, after = prices[max(place - _LASTING, 0) : place], prices[place : place + _LASTING]
        low, high = sorted((np.median(before), np.median(after)))
        if min(len(before), len(after)) >= _LASTING // 2 and high > _OTHER_UNIT * low:
            text = (
                f"At {time_of_day(times[place])} the price goes from {prices[place - 1]:g} to "
                f"{prices[place]:g}, and stays there. If that is a change of units, a split or "
                "another instrument, the volatility is wrong."
            )
            warnings.append(Remark("price_scale", text))
            break
    ends = np.concatenate([[0], np.flatnonzero(ratios != 1) + 1, [len(prices)]])
    counts, seconds = np.diff(ends), (times[ends[1:] - 1] - times[ends[:-1]]) / SECOND
    longest = int(np.argmax(counts * (seconds >= _FROZEN_SECONDS)))
    # The changes that so many trades bring in the rest of the day.
    expected = counts[longest] * (len(counts) - 1) / max(len(prices) - counts[longest], 1)
    if seconds[longest] >= _FROZEN_SECONDS and expected >= _FROZEN_CHANGES:
        first, last = ends[longest], ends[longest + 1] - 1
        text = (
            f"The price stands at {prices[first]:g} for {counts[longest]:,} trades, from "
            f"{time_of_day(times[first])} to {time_of_day(times[last])}. If the feed was frozen, "
            "the move after that is no jump."
        )
        warnings.append(Remark("frozen_price", text))
    return warnings


def time_of_day(time: int) -> str:
    return str(timedelta(seconds=int(time) // SECOND % 86_400))


def _short_day_cure(last: int, session: Session) -> str:
    """The calendars know New York's half days, but not every exchange's."""
    if session.zone == "America/New_York" or session.close - session.open >= 23 * HOUR:
        return ""
    close = (last + _QUARTER // 3) // _QUARTER * _QUARTER  # an auction may come just after it
    hours = "-".join(time_of_day(time)[:-3].zfill(5) for time in (session.open, close))
    cure = as_options({"market.special_hours": f"{session.day}={hours}"})
    return f" If the market closed early, say so: {cure}." if close < session.close else ""


def coverage_warnings(times: Integers, session: Session, *, opening_auction: bool) -> list[Remark]:
    def clock(place: int) -> str:
        return time_of_day(times[place])

    warnings, elapsed, opens = [], session.elapsed(times), 0
    if opening_auction and elapsed[0] > LATE_OPEN_SECONDS * SECOND:
        opens = elapsed[0]
        text = f"A late open: the auction was at {clock(0)}. The variance is that from then on."
        warnings.append(Remark("late_open", text))
    if elapsed[-1] - elapsed[0] < 0.95 * (session.seconds * SECOND - opens):
        text = (
            f"A partial day: trades run from {clock(0)} to {clock(-1)}. "
            "The variance extends their rate to the whole day."
        )
        warnings.append(Remark("partial_day", text + _short_day_cure(times[-1], session)))
    after = int(np.diff(elapsed).argmax()) + 1
    if elapsed[after] - elapsed[after - 1] > _LONG_SILENCE * SECOND:
        warnings.append(Remark("silence", f"No trades from {clock(after - 1)} to {clock(after)}."))
    return warnings
