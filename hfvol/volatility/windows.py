"""The price at the edge of a window, and the variance within it and in such a window without news.

Times are nanoseconds on the market's wall clock, so a window may lie in any hours.
"""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hfvol.runtime.arrays import Booleans, Floats, Integers, dot
from hfvol.runtime.clock import SECOND
from hfvol.volatility.daily.bars import BarVariation
from hfvol.volatility.daily.moves import HEADLINE_LEVEL, find_moves
from hfvol.volatility.daily.precision import Lags
from hfvol.volatility.daily.robust_price import NEIGHBOURS, STEPS_PER_SECOND, robust_price
from hfvol.volatility.daily.two_lags import NO_VARIANCE, two_lag_variance
from hfvol.volatility.daily.variation import Variation
from hfvol.volatility.move_statistic import critical_value
from hfvol.volatility.tape import Tape

EDGE_TRADES = 128  # before an edge are all that its price looks at
_BRIEF = 10 * SECOND  # a run of wild prints is over so soon
_BAND = 5  # upper quartiles of the moves over as many trades as the median trails by
_FEWEST_FOR_MOVES = 50  # steps in a day
_LOG_RATIO_VARIANCE = 0.3  # of one earlier day's log ratio; about that of the real days
_RATIO_SECONDS = 1800  # is the window's length for that figure. Shorter ones vary more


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
    """A robust price by step. Several days' steps are joined by `Steps.joined`."""

    times: Integers
    log_prices: Floats
    is_news: Booleans  # the return into this step belongs to a large move
    missed: Floats  # the variance of a gradual move that the lags miss, at its last step
    lags: Lags | None  # None for bars, whose whole variance is in `missed`

    @classmethod
    def of_trades(cls, times: Integers, log_prices: Floats, *, are_quotes: bool) -> "Steps":
        if len(times) < 3:
            flags = np.zeros(len(times), bool)
            return cls(times, log_prices, flags, np.zeros(len(times)), Lags(1, 3, 0))
        span = float(times[-1] - times[0]) / SECOND
        price = robust_price(
            Tape(
                times - times[0],
                log_prices,
                closing_auction=False,
                day_seconds=span,
                year_seconds=0,
                is_sluggish=are_quotes,
            )
        )
        count = len(price.seconds)
        variation = Variation(price, find_moves(price) if count >= _FEWEST_FOR_MOVES else [])
        is_news, missed = np.zeros(count, bool), np.zeros(count)
        for move in variation.moves:
            is_news[move.first + 1 : move.last + 1] = True
            missed[move.last] = variation.added.get(move, 0.0)
        return cls(times[price.first_trades], price.log_prices, is_news, missed, variation.lags)

    @classmethod
    def of_bars(cls, found: BarVariation) -> "Steps":
        is_news = found.jumps(critical_value(HEADLINE_LEVEL, len(found.returns)))
        return cls(found.bars.ends, found.bars.closes, is_news, found.variances, None)

    @classmethod
    def joined(cls, days: Sequence["Steps"], start: int, stop: int) -> "Steps":
        """The steps after `start` and up to `stop`, at the lags of the day that has the most."""
        places = [slice(*np.searchsorted(day.times, [start, stop], "right")) for day in days]
        busiest = max(range(len(days)), key=lambda day: places[day].stop - places[day].start)
        times, log_prices, is_news, missed = (
            np.concatenate([getattr(day, name)[own] for day, own in zip(days, places, strict=True)])
            for name in ("times", "log_prices", "is_news", "missed")
        )
        return cls(times, log_prices, is_news, missed, days[busiest].lags)

    def __len__(self) -> int:
        return len(self.times)

    def variance(self, before: Edge, after: Edge) -> float:
        """The two-lag variance of the path from one edge, through the steps, to the other."""
        inner = self.log_prices[self.times < after.time]
        returns = np.diff(np.concatenate(([before.log_price], inner, [after.log_price])))
        variance = self._two_lag(returns) + float(self.missed.sum())
        return variance if variance > 2 * NO_VARIANCE else 0.0

    def calm_variance(self) -> tuple[float, float]:
        """That of the steps without large moves, and what noise adds to one return's square."""
        if self.lags is None:
            return float(self.missed[1:][~self.is_news[1:]].sum()), 0.0
        returns = np.diff(self.log_prices) * ~self.is_news[1:]
        variance = self._two_lag(returns)
        return variance, max(dot(returns, returns) - variance, 0.0) / len(returns)

    def _two_lag(self, returns: Floats) -> float:
        """A few returns take shorter lags, or their variance would be the square of their sum."""
        if self.lags is None:
            return 0.0
        lags = self.lags.times(min(1, max(len(returns) / 4, 3) / self.lags.long))
        short = max(lags.short, 1)
        return two_lag_variance(returns, short, max(lags.long, short + 1))


def pattern_factor(ratios: Sequence[float], window_seconds: float) -> float:
    """From each earlier day's variance per second in the window, over that just before it.

    With x the log of their median and v its sampling variance, the factor is exp(x³/(x² + v)). So
    a clear pattern, as after the open, counts in full, and chance counts for little.
    """
    if not ratios:
        return 1.0
    log_ratio = statistics.median(map(math.log, ratios))
    variance = _LOG_RATIO_VARIANCE * max(_RATIO_SECONDS / window_seconds, 1) / len(ratios)
    return math.exp(log_ratio**3 / (log_ratio**2 + variance))
