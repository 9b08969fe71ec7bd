"""The price at the edge of a window, and the variance within it.

Times are nanoseconds on the market's wall clock, so a window may lie in any hours.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hfvol.runtime.arrays import Floats, Integers, dot
from hfvol.runtime.clock import SECOND
from hfvol.volatility.daily.bars import Bars, BarVariation
from hfvol.volatility.daily.moves import HEADLINE_LEVEL, find_moves
from hfvol.volatility.daily.precision import Lags
from hfvol.volatility.daily.robust_price import NEIGHBOURS, STEPS_PER_SECOND, robust_price
from hfvol.volatility.daily.two_lags import NO_VARIANCE, two_lag_variance
from hfvol.volatility.daily.variation import Variation
from hfvol.volatility.intervals import Accrual
from hfvol.volatility.move_statistic import critical_value
from hfvol.volatility.tape import Tape

EDGE_TRADES = 128  # before an edge are all that its price looks at
_BRIEF = 10 * SECOND  # a run of wild prints is over so soon
_BAND = 5  # upper quartiles of the moves over as many trades as the median trails by
_FEWEST_FOR_MOVES = 50  # steps in a day


class Edge(NamedTuple):
    log_price: float
    time: int  # of the last trade that is believed


def edge_price(times: Integers, log_prices: Floats) -> Edge:
    """The robust price after these trades, which no later one can confirm or deny.

    It is the mean of the last step's trades that lie near the median of the latest n. With k trades
    in the last 10 seconds, n = 2k + 3, and at most 29. So a brief run of wild prints is outvoted,
    while three trades of a thin stock that are minutes apart establish a new price.
    """
    brief = np.count_nonzero(times >= times[-1] - _BRIEF)
    count = min(2 * int(brief) + 3, 2 * NEIGHBOURS + 1, len(times) - 1 + len(times) % 2)
    median, lag = np.sort(log_prices[-count:])[count // 2], max(count // 2, 1)
    is_believed = np.abs(log_prices[-count:] - median) <= _band(log_prices, lag)
    if len(times) < 3:  # neither of two can outvote the other
        is_believed[:] = True
    times, log_prices = times[-count:][is_believed], log_prices[-count:][is_believed]
    last_step = log_prices[times > times[-1] - SECOND // STEPS_PER_SECOND]
    return Edge(float(last_step[0] + np.mean(last_step - last_step[0])), int(times[-1]))


def _band(log_prices: Floats, lag: int) -> float:
    """From the trades before the latest `lag`, which are the ones in question."""
    earlier = log_prices[:-lag]
    lag = min(lag, len(earlier) // 2)
    if lag == 0:
        return 0.0
    moves, steps = np.sort(np.abs(earlier[lag:] - earlier[:-lag])), np.abs(np.diff(earlier))
    changes = steps[steps > 0]
    tick = changes.min() if len(changes) > 2 else 0.0  # one wild print makes two changes
    return float(_BAND * max(moves[3 * len(moves) // 4], tick))


@dataclass(frozen=True)
class Steps:
    """The robust price of some trades or bars of one day, and how their variance accrues."""

    times: Integers
    log_prices: Floats
    calm: Accrual  # without large moves
    missed: Floats  # at each step, the variance that the lags miss; of bars, all of it
    lags: Lags | None  # None for bars
    noise: float = 0  # what the two ends' noise adds to a return's square

    @classmethod
    def of_trades(cls, times: Integers, log_prices: Floats, *, are_quotes: bool) -> "Steps":
        if len(times) < 3:
            nothing = np.zeros(len(times))
            return cls(
                times, log_prices, Accrual(times, np.zeros((3, len(times)))), nothing, Lags(1, 3, 0)
            )
        span = float(times[-1] - times[0]) / SECOND
        tape = Tape(times - times[0], log_prices, False, span, 0, is_sluggish=are_quotes)
        price = robust_price(tape)
        count, times = len(price.seconds), times[price.first_trades]
        variation = Variation(price, find_moves(price) if count >= _FEWEST_FOR_MOVES else [])
        missed, calm = np.zeros(count), Accrual.of_steps(variation, variation.moves)
        for move, added in variation.added.items():
            missed[move.last] = added
        returns = variation.ordinary
        noise = max(dot(returns, returns) - variation.of(returns), 0.0) / len(returns)
        return cls(
            times, price.log_prices, replace(calm, times=times), missed, variation.lags, noise
        )

    @classmethod
    def of_bars(cls, bars: Bars) -> "Steps":
        """The first open is a step too."""
        found = BarVariation(bars)
        calm = Accrual.of_bars(
            found, found.jumps(critical_value(HEADLINE_LEVEL, len(found.returns)))
        )
        calm.times[0] += 1  # it is not known before its bar has begun
        log_prices = np.append(found.bars.opens[0], found.bars.closes)
        return cls(calm.times, log_prices, calm, np.append(0, found.variances), None)

    def between(self, start: int, stop: int) -> slice:
        """The steps after `start` and up to `stop`."""
        return slice(*np.searchsorted(self.times, [start, stop], "right"))


def path_of(days: Sequence[Steps], start: int, stop: int) -> tuple[Integers, Floats]:
    """The times and log prices of the steps after `start` and up to `stop`."""
    times, log_prices = (
        np.concatenate([getattr(day, name)[day.between(start, stop)] for day in days])
        for name in ("times", "log_prices")
    )
    return times, log_prices


def variance_between(days: Sequence[Steps], before: Edge, after: Edge) -> float:
    """The variance of the path from one edge, through the steps, to the other."""
    places = [day.between(before.time, after.time) for day in days]
    variance = sum(float(day.missed[own].sum()) for day, own in zip(days, places, strict=True))
    lags = days[int(np.argmax([own.stop - own.start for own in places]))].lags
    if lags is None:  # bars lack only the moves from one day to the next
        nights = (
            later.log_prices[0] - day.log_prices[-1]
            for day, later in pairwise(days)
            if later.times[0] > before.time
        )
        return variance + float(sum(night**2 for night in nights))
    inner = path_of(days, before.time, after.time - 1)[1]
    returns = np.diff(np.concatenate(([before.log_price], inner, [after.log_price])))
    # A few returns take shorter lags, or their variance would be the square of their sum.
    lags = lags.times(min(1, max(len(returns) / 4, 3) / lags.long))
    short = max(lags.short, 1)
    variance += two_lag_variance(returns, short, max(lags.long, short + 1))
    return variance if variance > 2 * NO_VARIANCE else 0.0
