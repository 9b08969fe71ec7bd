"""Minimise a user's convex loss over weighted samples, without derivatives."""

from collections.abc import Callable
from typing import Any

import numpy as np

from hfvol.errors import UsageError
from hfvol.filters.compiled import Floats

Function = Callable[[Any, Any], Any]
_GOLDEN = (3 - 5**0.5) / 2
_MOST_STEPS = 200


def minimise_scalar(
    function: Function, values: Floats, weights: Floats, bounds: tuple[float, float]
) -> Floats:
    """Golden-section search on all rows at once, so the loss is called on whole matrices."""

    def risk(theta: Floats) -> Floats:
        with np.errstate(all="ignore"):
            losses = np.asarray(function(theta[:, None], values), float)
            if losses.shape != weights.shape:
                raise UsageError("The loss must return one value for each observation in y.")
            return np.nan_to_num((weights * losses).sum(axis=1), nan=np.inf, posinf=np.inf)

    flat = values.reshape(len(values), weights.shape[1], -1)
    low, best, high = _bracket(risk, flat[:, -1, 0], np.ptp(flat, axis=(1, 2)), bounds)
    least = risk(best)
    if not np.isfinite(least).all():
        raise UsageError("The loss is not finite near the data. Give it `bounds` where it is.")
    for _ in range(_MOST_STEPS):
        open_rows = high - low > 1e-10 * np.maximum(np.abs(best), 1e-10)
        if not open_rows.any():
            break
        right = high - best > best - low
        probe = np.where(open_rows, best + _GOLDEN * (np.where(right, high, low) - best), best)
        value = risk(probe)
        better = value < least
        loser = np.where(better, best, probe)
        raises_low = better == right
        low, high = np.where(raises_low, loser, low), np.where(raises_low, high, loser)
        best, least = np.where(better, probe, best), np.minimum(value, least)
    return best


def _bracket(
    risk: Callable[[Floats], Floats], start: Floats, spread: Floats, bounds: tuple[float, float]
) -> tuple[Floats, Floats, Floats]:
    """Walk downhill in doubling steps until both ends are no better than the middle."""
    best, step = np.clip(start, *bounds), np.where(spread > 0, spread, 1.0)
    for _ in range(_MOST_STEPS):
        low, high = np.clip(best - step, *bounds), np.clip(best + step, *bounds)
        at_low, at_best, at_high = risk(low), risk(best), risk(high)
        moving = np.minimum(at_low, at_high) < at_best
        lost = ~moving & np.isinf(at_best) & (step < 1e12)
        if not (moving | lost).any():
            return low, best, high
        best = np.where(moving, np.where(at_low < at_high, low, high), best)
        step = np.where(moving | lost, 2 * step, step)
    raise UsageError("The loss keeps falling, so it has no minimum. Is it convex?")


def minimise_vector(function: Function, values: Floats, weights: Floats, start: Floats) -> Floats:
    """Nelder-Mead on each row, which also copes with kinks and with infinite losses."""
    from scipy.optimize import minimize

    def risk(theta: Floats, sample: Floats, shares: Floats) -> float:
        with np.errstate(all="ignore"):
            total = float(shares @ function(theta, sample))
        return np.inf if np.isnan(total) else total

    options = {"xatol": 1e-8, "fatol": np.inf, "maxfev": 5000 * len(start), "adaptive": True}
    out = np.empty((len(values), len(start)))
    for row, (sample, shares) in enumerate(zip(values, weights, strict=True)):
        used = (sample[shares > 0], shares[shares > 0])
        if not np.isfinite(risk(start, *used)):
            raise UsageError("The loss is not finite at `start`. Choose a start where it is.")
        out[row] = start
        for _ in range(2):  # a fresh simplex escapes where the first has collapsed
            simplex = out[row] + np.eye(len(start) + 1, len(start), -1) * 0.1 * (1 + abs(out[row]))
            settings = options | {"initial_simplex": simplex}
            out[row] = minimize(risk, out[row], used, "Nelder-Mead", options=settings).x
    return out
