"""What the spot volatility takes from earlier days: its lag, weights, diurnal shape and start."""

import statistics
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from msgspec.structs import replace

from hfvol.runtime.arrays import Floats, dot
from hfvol.settings import SPOT_LAGS, Spot
from hfvol.volatility.signature.correction import column_name
from hfvol.volatility.signature.sums import HUBER, WINDOW_SECONDS, Signature

OFFSET_SECONDS = 30  # the default offset is the trades in this time; the paper's QLIKE chose it
LEAST_OFFSET = 5  # trades
_LEVELLED_LAG_SHARE = 1 / 3  # the level takes the noise out, so a shorter lag only adds precision
_FOURIER_PAIRS = 4
_STRETCHES = 13  # half hours; the shape is fitted only if each has windows with trades
_FIRST_MINUTE = 60 // WINDOW_SECONDS
_BLOCKS = 26  # quarters of an hour in a US day
_LARGEST_DEPARTURE = 1.5  # of one block's log variance; beyond it lies that day's news
_RIDGE = 0.1
_ALL_DAY = 20 * 3600  # seconds; such a market has no open or close to speak of


@dataclass(frozen=True)
class DayProfile:
    spot_lag: float
    trades_per_second: float
    is_recent: bool  # enough to speak for today's opening
    sums: Mapping[str, Floats]  # by 10-second window: "seconds", and the Huber ΣZ at each lag

    def at(self, lag: float) -> "Profile":
        return Profile(self.sums["seconds"], self.sums[column_name("huber", lag)])


@dataclass(frozen=True)
class SpotModel:
    lag: float
    weights: Spot  # the settings, with a number for the offset, and the opening in seconds
    shape: Floats | None
    at_open: float | None  # the paper's first-minute variance per second
    level: float | None  # the recent days' variance per second, where the shape is 1


def fit_spot_model(
    earlier: Sequence[DayProfile],
    today: DayProfile | None,
    settings: Spot,
    day_seconds: float,
    lags: Collection[float] = SPOT_LAGS,
) -> SpotModel:
    """`today` sets the lag, which is one of `lags`, and the offset. Else the earlier days do."""
    days, is_levelled = [today] if today else earlier, settings.level == "headline"
    lag = float(statistics.median_high(day.spot_lag for day in days))
    if settings.lag != "auto":
        lag = settings.lag
    elif is_levelled:
        aim = _LEVELLED_LAG_SHARE * lag
        lag = min(
            {lag, *SPOT_LAGS}.intersection([lag, *lags]), key=lambda own: abs(np.log(own / aim))
        )
    if settings.offset == "auto":
        rate = statistics.mean(day.trades_per_second for day in days)
        settings = replace(settings, offset=float(default_offset(rate)))
    if is_levelled:
        settings = replace(settings, opening_seconds=60 * settings.opening_seconds)
    earlier = [day for day in earlier if column_name("huber", lag) in day.sums]
    fit = shrunk_shape if settings.shape == "shrunk" else diurnal_shape
    shape, recent = (
        fit([day.at(lag) for day in earlier], day_seconds),
        [day for day in earlier if day.is_recent],
    )
    whole_days = [day.at(day.spot_lag) for day in recent]
    levels = [day.sums.sum() / day.seconds.sum() for day in whole_days]
    level = float(np.median(levels) / (1 if shape is None else shape.mean())) if levels else None
    return SpotModel(
        float(lag), settings, shape, opening_variance([day.at(lag) for day in recent]), level
    )


@dataclass(frozen=True)
class Profile:
    """An earlier day's ΣΔ and Huber ΣZ, by 10-second window of its clock."""

    seconds: Floats
    sums: Floats


def compact(by_window: Floats) -> Floats:
    """For storage: rounded by up to 3% after the first minute, as only a fit uses those."""
    values = by_window.astype(np.float32)
    bits = values[_FIRST_MINUTE:].view(np.uint32)
    bits[:] = (bits + 0x40000) & 0xFFF80000
    return values


def spot_lag(signature: Signature, chosen_lag: float, fixed_lag: float | str) -> float:
    """The paper's 1 s where that is nearly free of noise, and else about the headline's lag.

    That is `fixed_lag`, the setting headline.lag, or where that is "auto" the `chosen_lag`.
    """
    lag: float = min(SPOT_LAGS[2:], key=lambda candidate: abs(np.log(candidate / chosen_lag)))
    if not isinstance(fixed_lag, str):
        lag = fixed_lag
    if lag > 5 or 1 not in signature.lags:
        return float(lag)
    # A median over stretches of the day, so that no jump decides.
    starts = np.arange(1, len(signature.seconds), 600 // WINDOW_SECONDS)
    at_one, at_lag = (
        np.add.reduceat(signature.sums[signature.lags.index(seconds), :, HUBER], starts)
        for seconds in (1, lag)
    )
    ratios = at_one[at_lag > 0] / at_lag[at_lag > 0]
    return 1.0 if len(ratios) and abs(np.median(ratios) - 1) <= 0.15 else float(lag)


def default_offset(trades_per_second: float) -> float:
    return max(LEAST_OFFSET, OFFSET_SECONDS * trades_per_second)


def plain_shape(seconds: Floats, day_seconds: float) -> Floats:
    """A stock's usual variance at so many seconds from the open, where that of midday is near 1."""
    if day_seconds >= _ALL_DAY:
        return np.ones(len(seconds))
    return 1 + 2.5 * np.exp(-seconds / 2400) + np.exp((seconds - day_seconds) / 1200)


def shrunk_shape(profiles: Sequence[Profile], day_seconds: float) -> Floats:
    """The plain shape at each second, times as much of the days' departures as they agree on.

    With m the blocks' mean log departure over the days and s² its sampling variance, the share
    1 - Σ s² / Σ m² of it is kept. One day cannot tell its pattern from its news, so it gives none.
    """
    plain = plain_shape(np.arange(round(day_seconds) + 1.0), day_seconds)
    if len(profiles) < 2:
        return plain
    departures = np.array([_departures(profile) for profile in profiles])
    mean, sampling = departures.mean(axis=0), departures.var(axis=0, ddof=1) / len(profiles)
    kept = max(1 - sampling.sum() / max(dot(mean, mean), 1e-12), 0)
    terms = _regressors(0.5 / _BLOCKS, _BLOCKS)
    slopes = np.linalg.solve(terms.T @ terms + _RIDGE * np.eye(terms.shape[1]), terms.T @ mean)
    return np.asarray(plain * np.exp(kept * _regressors(0, len(plain)) @ slopes))


def _departures(profile: Profile) -> Floats:
    """Each block's log variance over the plain shape's, less their mean. 0 without trades."""
    count = len(profile.seconds)
    blocks = np.arange(count) * _BLOCKS // count
    plain = plain_shape((np.arange(count) + 0.5) * WINDOW_SECONDS, count * WINDOW_SECONDS)
    sums, expected = (
        np.bincount(blocks, part, _BLOCKS) for part in (profile.sums, profile.seconds * plain)
    )
    departures, has_moved = np.zeros(_BLOCKS), (sums > 0) & (expected > 0)
    if has_moved.any():
        logs = np.log(sums[has_moved] / expected[has_moved])
        logs = np.clip(logs - np.median(logs), -_LARGEST_DEPARTURE, _LARGEST_DEPARTURE)
        departures[has_moved] = logs - logs.mean()
    return departures


def diurnal_shape(profiles: Sequence[Profile], day_seconds: float) -> Floats | None:
    """The paper's variance at each second of the day, or None if the days cannot support a fit.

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
    coefficients = np.linalg.lstsq(_regressors(0.5 / count, count)[used], logs)[0]
    return np.exp(_regressors(0, round(day_seconds) + 1) @ coefficients)


@lru_cache(4)
def _regressors(margin: float, count: int) -> Floats:
    """At evenly spaced fractions of the day, which stop `margin` short of its ends."""
    x = np.linspace(margin, 1 - margin, count)
    angles = 2 * np.pi * np.outer(x, np.arange(1, _FOURIER_PAIRS + 1))
    return np.column_stack((np.ones_like(x), x, x**2, np.sin(angles), np.cos(angles)))


def opening_variance(profiles: Sequence[Profile]) -> float | None:
    """The median over days of the first minute's variance per second."""
    levels = [
        profile.sums[:_FIRST_MINUTE].sum() / seconds
        for profile in profiles
        if (seconds := profile.seconds[:_FIRST_MINUTE].sum())
    ]
    return float(np.median(levels)) if levels else None
