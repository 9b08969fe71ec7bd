"""The sampling error of the two-lag variance, and Hausman's test of whether its lags are too short.

For a kernel with weights k(h) and steps with variances vᵢ, the estimate's variance is
2·Σ k²(i - j)·vᵢ·vⱼ. The vᵢ change slowly, so that is 4·reach·Σ vᵢ², where the reach is half of
Σ k²(h) over all h. Σ vᵢ² is estimated from blocks of steps.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from hfvol.runtime.arrays import Floats, Integers, dot
from hfvol.volatility.daily.two_lags import overlapping_returns, two_lag_variance

_NOISE_REACH = 0.8  # steps that noise adds to the reach, per step's worth of variance; simulated
_LAGS_PER_BLOCK = 8


@dataclass(frozen=True)
class Lags:
    """In steps. `noise` is the steps that the price takes to move as much as its noise."""

    short: int
    long: int
    noise: float

    def times(self, factor: float) -> "Lags":
        return replace(self, short=round(self.short * factor), long=round(self.long * factor))

    @property
    def reach(self) -> float:
        return self.short + (self.long - self.short) / 3 + _NOISE_REACH * self.noise

    def reach_beyond(self, shorter: "Lags") -> float:
        """As `reach`, for the difference between the two kernels."""
        steps = np.arange(self.long)
        difference = self._weights(steps) - shorter._weights(steps)
        return dot(difference, difference) + _NOISE_REACH * self.noise

    def _weights(self, steps: Integers) -> Floats:
        return np.clip((self.long - steps) / (self.long - self.short), 0, 1)


@dataclass(frozen=True)
class Trend:
    """How much more variance doubled lags find."""

    excess: float  # the log of their variance over that at the usual lags
    error: float  # the standard error of that excess

    @property
    def statistic(self) -> float:
        return self.excess / self.error


def trend_in(returns: Floats, lags: Lags) -> Trend:
    doubled, usual = lags.times(2), two_lag_variance(returns, lags.short, lags.long)
    excess = math.log(two_lag_variance(returns, doubled.short, doubled.long) / usual)
    per_reach = sampling_variance(returns, np.zeros(len(returns)), lags) / lags.reach
    return Trend(excess, math.sqrt(per_reach * doubled.reach_beyond(lags)) / usual)


def sampling_variance(diffusive: Floats, instant: Floats, lags: Lags) -> float:
    """Of the two-lag variance of the sum of these returns.

    An `instant` move is measured without error, but for its products with the diffusion around it.
    """
    short, long = lags.short, lags.long
    blocks = max(1, len(diffusive) // (_LAGS_PER_BLOCK * long))
    starts = np.arange(blocks) * len(diffusive) // blocks
    steps = len(diffusive) / blocks

    def block_sums(lag: int) -> Floats:
        centred = np.concatenate(([0], starts[1:] + lag // 2))
        return np.add.reduceat(overlapping_returns(diffusive, lag) ** 2, centred)

    variances = np.maximum(block_sums(long) - block_sums(short), 0) / (long - short)
    # A block's square is too large by its own sampling variance.
    quarticity = dot(variances, variances) / (1 + 4 * lags.reach / steps)
    # It is least with constant volatility. Where noise swamps the blocks, the day's floor holds.
    day = max(float(variances.sum()), two_lag_variance(diffusive, short, long))
    quarticity = max(quarticity, day**2 / blocks)
    sides = np.full(len(instant), 2)
    sides[[0, -1]] = 1  # a move at an end of the day has diffusion on one side only
    products = dot(variances, np.add.reduceat(sides * instant**2, starts))
    return float(4 * lags.reach * (quarticity + products) / steps)
