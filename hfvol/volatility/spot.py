"""Spot volatility: a weighted mean of Z over a weighted mean of Δ, around a diurnal shape."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hfvol.filters import Exponential, Hyperbolic, Mixture, Squared, estimate
from hfvol.settings import Spot
from hfvol.threads import thread_map
from hfvol.volatility.correction import Correction
from hfvol.volatility.noise import dot
from hfvol.volatility.returns import contributions, earlier_trades
from hfvol.volatility.signature import WINDOW_SECONDS, first_counted
from hfvol.volatility.tape import FILTERS, Floats, Tape

_OFFSET_SECONDS, _LEAST_OFFSET = 8, 5
_FOURIER_PAIRS = 4
_STRETCHES = 13  # half hours; the shape is fitted only if each has windows with trades
_FIRST_MINUTE = 60 // WINDOW_SECONDS


@dataclass(frozen=True)
class Profile:
    """An earlier day's ΣΔ and Huber ΣZ, by 10-second window of its clock."""

    seconds: Floats
    sums: Floats


def default_offset(trades_per_second: float) -> float:
    return max(_LEAST_OFFSET, _OFFSET_SECONDS * trades_per_second)


def diurnal_shape(profiles: Sequence[Profile], day_seconds: float) -> Floats | None:
    """The fitted variance at each second of the day, or None if the days cannot support a fit.

    The log of the windows' mean variance is regressed on 1, x, x² and four Fourier pairs of the
    fraction x of the day. Half days are stretched to fit.
    """
    count = max(1, round(day_seconds / WINDOW_SECONDS))
    totals, days = np.zeros(count), np.zeros(count)
    for profile in profiles:
        used = np.flatnonzero(profile.seconds)
        windows = ((used + 0.5) / len(profile.seconds) * count).astype(int)
        totals += np.bincount(windows, profile.sums[used] / profile.seconds[used], count)
        days += np.bincount(windows, minlength=count)
    used = np.flatnonzero(totals > 0)
    if np.bincount(used * _STRETCHES // count, minlength=_STRETCHES).min() < 3:
        return None
    variances = totals[used] / days[used]
    # Where the price stands still the variance is rounding error, whose log would steer the fit.
    logs = np.log(np.maximum(variances, 1e-3 * variances.mean()))
    coefficients = np.linalg.lstsq(_regressors((used + 0.5) / count), logs)[0]
    return np.exp(_regressors(np.linspace(0, 1, round(day_seconds) + 1)) @ coefficients)


def _regressors(x: Floats) -> Floats:
    angles = 2 * np.pi * np.outer(x, np.arange(1, _FOURIER_PAIRS + 1))
    return np.column_stack((np.ones_like(x), x, x**2, np.sin(angles), np.cos(angles)))


def diurnal_fit(seconds: Floats, shape: Floats | None) -> Floats:
    return (
        np.ones(len(seconds)) if shape is None else np.interp(seconds, np.arange(len(shape)), shape)
    )


def opening_variance(profiles: Sequence[Profile]) -> float | None:
    """The median over days of the first minute's variance per second."""
    levels = [
        profile.sums[:_FIRST_MINUTE].sum() / seconds
        for profile in profiles
        if (seconds := profile.seconds[:_FIRST_MINUTE].sum())
    ]
    return float(np.median(levels)) if levels else None


def corrected_contributions(
    correction: Correction, lag: float, **filtered: Floats
) -> dict[str, Floats]:
    """Z[t] for each filter given by name."""
    earlier = earlier_trades(correction.tape, lag)
    factors = dict(zip(FILTERS[1:], correction.factors(lag, earlier), strict=True))
    return {
        name: contributions(correction.tape, prices, earlier) * factors[name]
        for name, prices in filtered.items()
    }


def weighted_mean(values: Floats, seconds: Floats, settings: Spot) -> Floats:
    if settings.weights == "hyperbolic":
        return estimate(values, Squared(), Hyperbolic(float(settings.offset)))
    mixture = Mixture([Exponential(own) for own in settings.hexp_half_lives], settings.hexp_shares)
    return estimate(values, Squared(), mixture, times=seconds)


def level_factor(tape: Tape, variances: Floats, target: float) -> float:
    """What makes the path's mean over time equal `target`; a value holds until the next trade."""
    mean = dot(variances[:-1], tape.gaps[1:]) / tape.span
    return target / mean if mean > 0 else 1.0


def spot_variances(
    tape: Tape,
    series: Sequence[Floats],
    settings: Spot,
    *,
    shape: Floats | None,
    at_open: float | None,
) -> list[Floats]:
    """The variance per second at each trade, for each series of Z. `settings.offset` is a number.

    Until today's returns take over, the estimate leans on `at_open`: by default the first series'
    variance over the first minute of trading.
    """
    first = first_counted(tape)
    seconds, gaps = tape.seconds[first:], tape.gaps[first:]
    if at_open is None:
        minute = np.searchsorted(seconds, seconds[0] + 60)
        at_open = float(series[0][first:][:minute].sum() / gaps[:minute].sum())
    fit = 1.0 if shape is None else diurnal_fit(seconds, shape)
    opening = int(np.searchsorted(seconds, settings.opening_seconds))

    def mean(values: Floats) -> Floats:
        return weighted_mean(values, seconds[: len(values)], settings)

    adjusted = [z[first:] / fit for z in series]
    mean_gaps, *means = thread_map(mean, [gaps, *adjusted])
    results = []
    for z, own in zip(series, means, strict=True):
        variance = np.full(len(tape), at_open)
        variance[first:] = own / mean_gaps * fit
        if opening:
            today = seconds[:opening] / settings.opening_seconds
            unadjusted = mean(z[first:][:opening]) / mean_gaps[:opening]
            variance[first:][:opening] = (1 - today) * at_open + today * unadjusted
        results.append(variance)
    return results
