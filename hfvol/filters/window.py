"""Exact quantiles and Huber estimates for short memory: solve each t on a slice of the series."""

import math
from typing import NamedTuple

import numpy as np

from hfvol.filters.blend import Blend
from hfvol.filters.compiled import Floats, kernel
from hfvol.filters.solvers import huber_root, lower_quantile, score_and_slope
from hfvol.filters.weights import Exponential, Hyperbolic
from hfvol.threads import for_blocks

_BLOCK = 1 << 15
_NEGLIGIBLE = 2.0**-32  # a weight, or a score in thresholds: together they move θ by about 1e-9·δ
_MARGIN = 1e-9  # nearer a tie than this, the recursion's rounding must not decide
_NEWTON_STEPS = 5


class Window(NamedTuple):
    weights: Floats  # oldest first; the newest is 1
    totals: Floats  # of the newest 1, 2, ... weights
    decay: float  # from one lag to the next
    newest_wins: bool  # a tie
    heavy: int  # how many of the newest weights are not negligible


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
    """The quantile at `level`, or with `thresholds` the Huber estimate."""
    side, y = blend.sides[0], blend.pool[: blend.length]
    decays = isinstance(side.model, Exponential)
    heavy = np.count_nonzero(weights > _NEGLIGIBLE)
    window = Window(
        weights,
        np.cumsum(weights[::-1]),
        float(side.model._at(np.ones(1))[0]) if decays else 1.0,
        decays,
        min(len(weights), 16 * math.ceil(heavy / 16)),
    )
    # A predictor is the filter of the step before.
    result = np.empty(blend.length + side.first_lag)
    result[0] = np.nan
    out = result[side.first_lag :]
    if thresholds is None:
        for_blocks(
            lambda start, stop: _quantiles(y, window, level, start, stop, out), len(y), _BLOCK
        )
    else:
        for_blocks(
            lambda start, stop: _hubers(y, window, thresholds, start, stop, out), len(y), _BLOCK
        )
    return result[: blend.length]


@kernel
def _quantile_at(
    y: Floats, window: Window, level: float, t: int, guess: float
) -> tuple[float, float, float]:
    count = min(t + 1, len(window.weights))
    values, weights = y[t + 1 - count : t + 1], window.weights[len(window.weights) - count :]
    tie_breaker = y[t] if window.newest_wins else np.nan
    return lower_quantile(values, weights, window.totals[count - 1], level, guess, tie_breaker)


@kernel
def _quantiles(y: Floats, window: Window, level: float, start: int, stop: int, out: Floats) -> None:
    """The weight around the last quantile follows a recursion. Search only when it has moved."""
    length, lost = len(window.weights), window.decay * window.weights[0]
    quantile = below = through = np.nan
    for t in range(start, stop):
        below = window.decay * below + (y[t] < quantile)
        through = window.decay * through + (y[t] <= quantile)
        if t >= length:
            below -= lost * (y[t - length] < quantile)
            through -= lost * (y[t - length] <= quantile)
        total = window.totals[min(t, length - 1)]
        if not below < (level - _MARGIN) * total < (level + _MARGIN) * total < through:
            quantile, below, through = _quantile_at(y, window, level, t, y[t])
        out[t] = quantile


@kernel
def _hubers(
    y: Floats, window: Window, thresholds: Floats, start: int, stop: int, out: Floats
) -> None:
    """Newton steps from the last estimate; where they do not settle, the search from the median.

    The score was 0 at the last estimate, so the first step needs only the newest value.
    """
    length, theta, slope = len(window.weights), y[start], 0.0
    heavy_weights, least_slope = window.weights[length - window.heavy :], 0.2 * window.totals[-1]
    for t in range(start, stop):
        residual, limit = y[t] - theta, thresholds[t]
        slope = window.decay * slope + (abs(residual) <= limit)
        step, settled = max(-limit, min(limit, residual)) / max(slope, least_slope), False
        tolerance = _NEGLIGIBLE * min(limit, abs(residual) + abs(theta))  # the limit may be huge
        heavy = slice(t + 1 - window.heavy, t + 1)
        for _ in range(_NEWTON_STEPS if t >= length else 0):
            theta += step
            score, slope = score_and_slope(y[heavy], heavy_weights, thresholds[heavy], theta)
            step = score / max(slope, least_slope)
            settled = abs(score) < tolerance and slope > least_slope
            if settled:
                theta += step
                break
        if not settled:
            whole = slice(max(0, t + 1 - length), t + 1)
            median = _quantile_at(y, window, 0.5, t, y[t])[0]
            theta = huber_root(
                y[whole], window.weights[-len(y[whole]) :], thresholds[whole], median
            )
        out[t] = theta
