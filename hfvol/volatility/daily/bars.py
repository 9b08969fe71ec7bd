"""The variance of a day of bars, bar by bar.

Take a bar's return r from the close before it, its body b = close - open, and its range R with that
close included. Let w rise from 0 to 1 as the share of the day's highs and lows that are wicks
goes from 5% to 45%. The bar's variance is

    v = w · R² / (4 ln 2) + (1 - w) · (b² + (1 - w)² · (r² - b²))

With many trades to a bar that is Parkinson's (1980) estimator, and with one it is the realized
variance. In between it leaves out the gap between bars, which is then mostly bounce. Three rules
complete it:

1. A wick, open or close that lies far off, and that the next price ignores, is a wild print.
2. A range counts little of a jump, so a jump counts as r². The first five minutes have none of
   that: stray prints come before the opening auction, and nothing earlier tells them from news.
3. Ranges read low on a smooth index, and returns read high under a wide spread. So the other bars
   are scaled to within 1.5 standard errors of Σ r² + 2 · Σ gap · (the return before the gap).
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hfvol.runtime.arrays import Booleans, Floats, Integers, dot
from hfvol.runtime.clock import SECOND
from hfvol.volatility.daily.running_median import running_median

BAR_PRICES = ("open", "high", "low", "price")
_PARKINSON = 4 * math.log(2)
_MEDIAN_RANGE = 1.5  # of a Brownian motion, in standard deviations
_NEIGHBOURS = 7  # bars on each side, for the usual range
_RECENT = 3  # bars before a jump, whose ranges it must stand out from too
_AT_THE_OPEN = 3  # usual ranges stand in for the bars before the first
_WILD_WICK, _WILD_PRINT = 3, 4  # in usual ranges
_CLEAR_JUMP = 4.5  # standard deviations; it counts in full from one and a half times that on
_HEAVIER_TAILS = 1.15  # so that simulated days without jumps keep the test's level
_OPENING = 300 * SECOND
_SHORTEST = 60 * SECOND  # shorter bars are mostly noise, and are merged
_TOLERATED_ERRORS = 1.5
BIAS_ALLOWANCE = 0.1  # of the variance, for what a range misses or what bounce adds to it


@dataclass(frozen=True)
class Bars:
    """A day's bars in order. Prices are logs, and times are nanoseconds on any clock."""

    ends: Integers
    length: int
    opens: Floats
    highs: Floats
    lows: Floats
    closes: Floats
    is_first_open_known: bool = True

    @classmethod
    def of_prices(cls, ends: Integers, length: int, prices: Mapping[str, Floats]) -> "Bars":
        """`prices` has `BAR_PRICES`. A bar without an open starts at the close before it."""
        opens, highs, lows, closes = (np.log(prices[name]) for name in BAR_PRICES)
        is_known = not math.isnan(opens[0])
        opens = np.where(np.isnan(opens), np.append(closes[0], closes[:-1]), opens)
        return cls(
            ends, length, opens, np.fmax(highs, closes), np.fmin(lows, closes), closes, is_known
        )

    @property
    def start(self) -> int:
        """The time of the first price that is known."""
        return int(self.ends[0]) - self.length * self.is_first_open_known

    @cached_property
    def wick_weight(self) -> float:
        """w. Bars in which the price stood still do not count."""
        top, bottom = self._extent
        wicks = np.count_nonzero(self.highs > top) + np.count_nonzero(self.lows < bottom)
        share = int(wicks) / max(2 * int(np.count_nonzero(self._raw_ranges)), 1)
        return min(max((share - 0.05) / 0.4, 0.0), 1.0)

    @cached_property
    def _extent(self) -> tuple[Floats, Floats]:
        return _extent(self.opens, self.closes)

    @cached_property
    def _raw_ranges(self) -> Floats:
        top, bottom = self._extent
        return np.maximum(self.highs, top) - np.minimum(self.lows, bottom)

    @cached_property
    def usual_ranges(self) -> Floats:
        """The median of the neighbours' ranges. Without wicks a range is about half as long."""
        ranges = self._raw_ranges
        local = running_median(ranges, _NEIGHBOURS)
        return np.maximum(local, _median(ranges[ranges > 0]) / 2) * (2 - self.wick_weight)

    def within(self, own: slice) -> "Bars":
        """These bars, as if there were no others."""
        prices = self.opens[own], self.highs[own], self.lows[own], self.closes[own]
        return Bars(self.ends[own], self.length, *prices, self.is_first_open_known or own.start > 0)

    def without_wild_prints(self) -> "Bars":
        """The first open and the last close stay, since nothing shows that they did not last."""
        usual, prints = self.usual_ranges, np.column_stack([self.opens, self.closes]).ravel()
        # An open is no print of its own where the bar has a single price.
        is_own = np.ones(len(prints), bool)
        is_own[2::2] = (self.highs > self.lows)[1:]
        own, places = prints[is_own], np.flatnonzero(is_own)
        low, high = np.minimum(own[:-2], own[2:]), np.maximum(own[:-2], own[2:])
        nearest = np.clip(own[1:-1], low, high)
        is_wild = np.abs(own[1:-1] - nearest) > _WILD_PRINT * usual[places[1:-1] // 2]
        prints[places[1:-1][is_wild]] = nearest[is_wild]
        closes, before = prints[1::2], np.append(prints[0], prints[1:-1:2])
        has_no_open = self.opens == np.append(self.opens[0], self.closes[:-1])
        opens = np.where(has_no_open, before, np.where(is_own[::2], prints[::2], closes))
        top, bottom = _extent(opens, closes)
        longest = _WILD_WICK * usual + np.abs(closes - before)
        highs = np.where(self.highs - top > longest, top, np.maximum(self.highs, top))
        lows = np.where(bottom - self.lows > longest, bottom, np.minimum(self.lows, bottom))
        return replace(self, opens=opens, highs=highs, lows=lows, closes=closes)

    def merged(self) -> "Bars":
        """As bars of a minute, if they are shorter."""
        if self.length >= _SHORTEST:
            return self
        minutes = (self.ends - 1) // _SHORTEST
        firsts = np.flatnonzero(np.diff(minutes, prepend=minutes[0] - 1))
        lasts = np.append(firsts[1:], len(minutes)) - 1
        extremes = np.maximum.reduceat(self.highs, firsts), np.minimum.reduceat(self.lows, firsts)
        return Bars(self.ends[lasts], _SHORTEST, self.opens[firsts], *extremes, self.closes[lasts])


class BarVariation:
    """`variances` has each bar's part of the day's, `total` their sum and `error` its error."""

    def __init__(self, raw: Bars) -> None:
        self.robust = raw.without_wild_prints()
        self.bars = bars = self.robust.merged()
        weight = (raw if bars is self.robust else bars).wick_weight
        self.returns = returns = np.diff(bars.closes, prepend=bars.opens[0])
        bodies, ranges = bars.closes - bars.opens, bars.highs - bars.lows
        if bars is not self.robust:
            ranges = np.maximum(ranges, np.abs(returns))
        without_gaps = bodies**2 + (1 - weight) ** 2 * (returns**2 - bodies**2)
        variances = weight * ranges**2 / _PARKINSON + (1 - weight) * without_gaps

        self.spans = np.diff(bars.ends, prepend=bars.ends[0] - bars.length)
        self.is_opening = bars.ends < bars.ends[0] + _OPENING
        usual = (raw if bars is self.robust else bars).usual_ranges
        deviations = self._deviations(usual, ranges * (2 - weight))
        self.statistics = returns / deviations
        as_jump = np.clip(2 * np.abs(self.statistics) / _CLEAR_JUMP - 2, 0, 1) * ~self.is_opening
        as_calm = (1 - as_jump) * ~self.is_opening
        jumps, diffusive = as_jump * np.maximum(returns**2, variances), (1 - as_jump) * variances
        calm = as_calm * variances
        bounce = 2 * (returns - bodies) * np.append(0, (as_calm * returns)[:-1])
        diffusive += calm * _correction(as_calm * (returns**2 + bounce) - calm, calm.sum())

        self.variances: Floats = diffusive + jumps
        self.total, self.diffusive = float(self.variances.sum()), float(diffusive.sum())
        # A square's variance is 2 squared means, and that of a squared range 0.41.
        self.spread = spread = 2 - 2.6 * weight + 1.01 * weight**2
        sampling = dot(diffusive, diffusive) * spread / (1 + spread) + 4 * dot(jumps, deviations**2)
        self.error = math.sqrt(sampling + (BIAS_ALLOWANCE * self.diffusive) ** 2)

    def _deviations(self, usual: Floats, ranges: Floats) -> Floats:
        """Of each bar's return, were it no jump. It is larger after a gap and after busy bars."""
        padded = np.append(np.full(_RECENT, _AT_THE_OPEN * usual[0]), ranges)
        recent = np.convolve(padded[:-1], np.ones(_RECENT) / _RECENT, "valid")
        ranges = np.maximum(np.maximum(usual, recent), _median(usual))
        return (
            ranges / _MEDIAN_RANGE * np.sqrt(np.maximum(self.spans / self.spans.mean(), 1)) + 1e-15
        )

    def jumps(self, limit: float) -> Booleans:
        """Which returns are beyond a normal `limit`, allowing for their deviations' own error."""
        return np.abs(self.statistics) > _HEAVIER_TAILS * limit


def cuts_a_bar(ends: Integers, length: int, times: Integers) -> Booleans:
    """Which times lie within a bar, and at neither of its ends."""
    wait = ends[np.minimum(np.searchsorted(ends, times), len(ends) - 1)] - times
    return (wait > 0) & (wait < length)


def _correction(differences: Floats, total: float) -> float:
    """The share by which `total` must change for the differences' sum to be within its error."""
    excess = float(differences.sum())
    beyond = abs(excess) - _TOLERATED_ERRORS * math.sqrt(dot(differences, differences))
    return max(math.copysign(beyond, excess) / total, -0.75) if beyond > 0 and total else 0.0


def _extent(opens: Floats, closes: Floats) -> tuple[Floats, Floats]:
    """The highest and the lowest of each bar's open, its close and the close before it."""
    before = np.append(opens[0], closes[:-1])
    return np.maximum(np.maximum(opens, closes), before), np.minimum(
        np.minimum(opens, closes), before
    )


def _median(values: Floats) -> float:
    """The upper one, and 0 of nothing. NumPy's own takes ten times as long on so few."""
    return float(np.sort(values)[len(values) // 2]) if len(values) else 0.0
