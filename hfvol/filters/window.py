"""Exact quantiles and Huber estimates for short memory: solve each t on a slice of the series."""

import math

import numpy as np

from hfvol.filters.blend import Blend
from hfvol.filters.compiled import Floats, kernel
from hfvol.filters.solvers import huber_root, lower_quantile
from hfvol.filters.weights import Exponential, Hyperbolic
from hfvol.threads import for_blocks

_BLOCK = 1 << 15


def window_weights(blend: Blend, longest: float) -> Floats | None:
    """The weights of a sliding window, oldest first, if one of at most `longest` lags will do."""
    side = blend.sides[0]
    if len(blend.sides) > 1 or not side.complete or side.clock is not None:
        return None
    if isinstance(side.model, Hyperbolic) or not side.first_lag < side.model._reach <= longest:
        return None
    if isinstance(side.model, Exponential):
        count = 16 * math.ceil(side.model._reach / 16)  # whole vectors
    else:
        count = side.model.window - side.first_lag
    return side.model._at(np.arange(min(count, blend.length), dtype=float))[::-1].copy()


def window_estimates(
    blend: Blend, weights: Floats, level: float, thresholds: Floats | None = None
) -> Floats:
    """The quantile at `level`, or with `thresholds` the Huber estimate that starts from it."""
    side = blend.sides[0]
    y, totals = blend.pool[: blend.length], np.cumsum(weights[::-1])
    newest_wins = isinstance(side.model, Exponential)
    # A predictor is the filter of the step before.
    result = np.empty(blend.length + side.first_lag)
    result[0] = np.nan
    out = result[side.first_lag :]

    def solve(start: int, stop: int) -> None:
        _quantiles(y, weights, totals, level, newest_wins, start, stop, out)
        if thresholds is not None:
            _hubers(y, weights, thresholds, start, stop, out)

    for_blocks(solve, blend.length, _BLOCK)
    return result[: blend.length]


@kernel
def _quantiles(
    y: Floats,
    weights: Floats,
    totals: Floats,
    level: float,
    newest_wins: bool,
    start: int,
    stop: int,
    out: Floats,
) -> None:
    quantile = y[start]
    for t in range(start, stop):
        count = min(t + 1, len(weights))
        window, shares = y[t + 1 - count : t + 1], weights[len(weights) - count :]
        tie_breaker = y[t] if newest_wins else np.nan
        quantile = lower_quantile(window, shares, totals[count - 1], level, quantile, tie_breaker)
        out[t] = quantile


@kernel
def _hubers(
    y: Floats, weights: Floats, thresholds: Floats, start: int, stop: int, out: Floats
) -> None:
    for t in range(start, stop):
        first = max(0, t + 1 - len(weights))
        shares = weights[len(weights) - (t + 1 - first) :]
        out[t] = huber_root(y[first : t + 1], shares, thresholds[first : t + 1], out[t])
