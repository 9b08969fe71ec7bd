"""How a day's variance accrues, so that any stretch of it can be measured from its own prices.

The two-lag variance is a sum over the steps: each step's return times the kernel-weighted returns
around it. That of bars is a sum over the bars. A stretch gets the terms that fall in it.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from hfvol.runtime.arrays import Booleans, Floats, Integers
from hfvol.runtime.clock import SECOND
from hfvol.volatility.daily.bars import BIAS_ALLOWANCE, BarVariation
from hfvol.volatility.daily.moves import Move
from hfvol.volatility.daily.precision import Lags
from hfvol.volatility.daily.two_lags import overlapping_returns
from hfvol.volatility.daily.variation import CLOCK_SHARE, Variation

_FLOOR = 1 / 4  # of what the long lag alone gives, as for the whole day


@dataclass(frozen=True)
class Accrual:
    """Running sums at each of `times`. Between two of those they grow evenly."""

    times: Integers  # in nanoseconds
    sums: Floats  # rows: the variance, its floor, and 1 / its relative variance as an estimate
    bias: float = 0  # the share of any variance that is allowed for it

    @classmethod
    def of_terms(cls, times: Integers, *terms: Floats) -> "Accrual":
        return cls(times, np.cumsum(np.pad(terms, ((0, 0), (1, 0))), axis=1))

    @classmethod
    def of_steps(cls, variation: Variation, left_out: Collection[Move]) -> "Accrual":
        """The price stands still during the moves that are `left_out`."""
        returns, lags = variation.price.returns.copy(), variation.lags
        for move in left_out:
            returns[move.returns] = 0
        seconds, in_steps = variation.price.seconds, _terms(returns, lags)
        in_ticks = _terms(*variation.in_ticks(returns))
        ticks = np.linspace(seconds[0], seconds[-1], in_ticks.shape[1])
        # Each step takes the ticks that have begun since the step before it.
        steps = np.minimum(np.searchsorted(seconds[1:], ticks), len(returns) - 1)
        by_clock = np.array([np.bincount(steps, row, len(returns)) for row in in_ticks])
        terms, floors = in_steps + CLOCK_SHARE * (by_clock - in_steps)
        for move, added in variation.added.items():
            terms[move.last - 1] += 0 if any(map(move.overlaps, left_out)) else added
        times = np.round(seconds * SECOND).astype(np.int64)
        return cls.of_terms(times, terms, floors, np.full(len(returns), 1 / (4 * lags.reach)))

    @classmethod
    def of_bars(cls, variation: BarVariation, is_left_out: Booleans) -> "Accrual":
        times = np.append(variation.robust.start, variation.bars.ends)
        terms = variation.variances * ~is_left_out
        accrual = cls.of_terms(times, terms, terms, np.full(len(terms), 1 / variation.spread))
        return replace(accrual, bias=BIAS_ALLOWANCE)

    def between(self, edges: Integers) -> tuple[Floats, Floats]:
        """From each edge to the next: the variance, and 1 / its relative variance."""
        times, edges = self.times - self.times[0], edges - self.times[0]
        at_edges = np.array([np.interp(edges, times, row) for row in self.sums])
        at_edges[:, 0] *= edges[0] > 0  # the very first step may take no time
        variances, floors, precisions = np.diff(at_edges)
        return np.maximum(variances, np.maximum(floors, 0)), precisions


def _terms(returns: Floats, lags: Lags) -> Floats:
    """Two rows: each return's term of the two-lag variance, and of the floor under that."""

    def term_of_squares(lag: int) -> Floats:
        sums = np.cumsum(np.append(0, overlapping_returns(returns, lag)))
        return returns * (sums[lag:] - sums[:-lag])

    at_short, at_long = term_of_squares(lags.short), term_of_squares(lags.long)
    centred = overlapping_returns(returns, lags.long)[lags.long // 2 :][: len(returns)]
    return np.array(
        [(at_long - at_short) / (lags.long - lags.short), _FLOOR * centred**2 / lags.long]
    )


def split_variance(
    accrual: Accrual, edges: Integers, continuous: float, rate: float, jumps: Floats
) -> tuple[Floats, Floats]:
    """Each interval's variance, which add up to `continuous` and the `jumps`, and its error.

    `rate` is the variance per second that the headline gives to the time without data. There the
    error is NaN. A jump is measured exactly, but for its products with the moves around it.
    """
    own, precisions = accrual.between(edges)
    covered = np.diff(np.clip(edges, accrual.times[0], accrual.times[-1]))
    parts = own + rate / SECOND * (np.diff(edges) - covered).astype(float)
    parts = (
        parts * continuous / parts.sum()
        if parts.any()
        else np.diff(edges) * continuous / np.ptp(edges)
    )
    known = np.where(precisions > 0, precisions, np.nan)
    return parts + jumps, np.sqrt(parts * (parts + 2 * jumps) / known + (accrual.bias * parts) ** 2)
