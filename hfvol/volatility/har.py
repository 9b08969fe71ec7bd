"""Regressions of the coming days' mean variance on past variances, on a rolling window.

Row t of everything here is what is known at the close of day t, and uses nothing later.

Corsi's (2009) HAR regresses the mean of RV[t+1], ..., RV[t+h] on

    1,  RV[t],  the mean of RV over the last 5 days,  and that over the last 22.

The other models change these regressors, take logs, or weight the days.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from statistics import NormalDist

import numpy as np

from hfvol.filters import Exponential, Quantile, Squared, Uniform, estimate
from hfvol.runtime.arrays import Floats

WEEK = 5  # trading days
MONTH = 22
FEWEST_TO_FIT = 100  # days in a regression
# Bollerslev, Hood, Huss and Pedersen's centres of mass of 1, 5, 25 and 125 days.
_HEXP_HALF_LIVES = tuple(np.log(2) / np.log1p(1 / centre) for centre in (1, 5, 25, 125))
_FIXED_WEIGHTS = (0.4, 0.35, 0.25)  # on the day, the week and the month
_FEWEST_ERRORS = 50
_USUAL_SPREAD = 0.6  # of the log of a day's variance about its forecast
_WIDENING = 1.5  # over the number of independent errors; it gives the level on short real series


@dataclass(frozen=True)
class Series:
    """Positive variances without gaps. HARQ, SHAR and HAR-CJ each need one of the next three."""

    variances: Floats
    quarticities: Floats | None = None
    negative_parts: Floats | None = None
    continuous_parts: Floats | None = None
    # For every model. They are NaN only before their first value.
    regressors: dict[str, Floats] = field(default_factory=dict)

    @cached_property
    def means(self) -> dict[str, Floats]:
        return _har_means(self.variances)

    @property
    def first_usable(self) -> int:
        """The first day with a whole month behind it, and a value of every regressor."""
        return max(
            [MONTH - 1, *(int(np.isnan(values).sum()) for values in self.regressors.values())]
        )

    def outcomes(self, horizon: int) -> Floats:
        return coming_means(self.variances, horizon)


def coming_means(values: Floats, horizon: int) -> Floats:
    """The mean of the `horizon` days after t."""
    return _shifted(_mean(values, horizon), -horizon)


def _har_means(values: Floats) -> dict[str, Floats]:
    return {"day": values, "week": _mean(values, WEEK), "month": _mean(values, MONTH)}


def _mean(values: Floats, days: int) -> Floats:
    return estimate(values, Squared(), Uniform(days))


def _shifted(values: Floats, days: int) -> Floats:
    """Later by so many days, or earlier; NaN where nothing is known."""
    gap = np.full(min(abs(days), len(values)), np.nan)
    kept = len(values) - len(gap)
    return np.concatenate((gap, values[:kept]) if days > 0 else (values[len(gap) :], gap))


def _harq(series: Series) -> dict[str, Floats]:
    assert series.quarticities is not None
    return series.means | {"quarticity": series.variances * np.sqrt(series.quarticities)}


def _shar(series: Series) -> dict[str, Floats]:
    assert series.negative_parts is not None
    signed = {
        "positive": series.variances - series.negative_parts,
        "negative": series.negative_parts,
    }
    return signed | {name: series.means[name] for name in ("week", "month")}


def _har_cj(series: Series) -> dict[str, Floats]:
    """Andersen, Bollerslev and Diebold (2007). The jump part is never negative."""
    assert series.continuous_parts is not None
    continuous = np.minimum(series.continuous_parts, series.variances)
    return {
        f"{part} {span}": means
        for part, values in (("continuous", continuous), ("jump", series.variances - continuous))
        for span, means in _har_means(values).items()
    }


def _hexp(series: Series) -> dict[str, Floats]:
    return {
        f"half-life {half_life:.3g}": estimate(series.variances, Squared(), Exponential(half_life))
        for half_life in _HEXP_HALF_LIVES
    }


@dataclass(frozen=True)
class Model:
    regressors: Callable[[Series], dict[str, Floats]] = lambda series: series.means
    in_logs: bool = False
    weighted: bool = False  # by the inverse square of the recent level, so that no crisis decides


MODELS = {
    "har": Model(),
    "log_har": Model(in_logs=True),
    "weighted_har": Model(weighted=True),
    "harq": Model(_harq),
    "shar": Model(_shar),
    "hexp": Model(_hexp),
    "har_cj": Model(_har_cj),
}
AVERAGED = ("log_har", "weighted_har")


def days_to_fit(series: Series, horizon: int, window: int) -> int:
    return series.first_usable + min(FEWEST_TO_FIT, window) + horizon


class Regression:
    def __init__(self, model: Model, series: Series, horizon: int, window: int) -> None:
        self._model, self._series, self._horizon, self._window = model, series, horizon, window
        regressors = model.regressors(series)
        scaled: Callable[[Floats], Floats] = np.log if model.in_logs else np.asarray
        self.terms = ["constant", *regressors, *series.regressors]
        self._x = np.column_stack(
            (
                np.ones(len(series.variances)),
                *map(scaled, regressors.values()),
                *series.regressors.values(),
            )
        )
        self._y = scaled(series.outcomes(horizon)).copy()
        self._y[: series.first_usable] = np.nan
        level = (
            estimate(series.variances, Squared(), Exponential(2))
            if model.weighted
            else self._x[:, 0]
        )
        self._weights = (level[0] / level) ** 2

    def forecasts(self) -> Floats:
        """NaN until enough outcomes are known."""
        x, y, horizon, size = self._x, self._y, self._horizon, len(self.terms)
        first = days_to_fit(self._series, horizon, self._window) - 1
        forecasts = np.full(len(y), np.nan)
        if first >= len(y):
            return forecasts

        def known(values: Floats) -> Floats:
            return _mean(np.where(np.isnan(y), np.nan, values), self._window)[
                first - horizon : -horizon
            ]

        columns, moments = np.column_stack((x, y)), np.empty((len(y) - first, size + 1, size + 1))
        for i, j in zip(*np.triu_indices(size + 1), strict=True):
            moments[:, i, j] = moments[:, j, i] = known(
                self._weights * columns[:, i] * columns[:, j]
            )
        slopes = _solve(moments[:, :size, :size], moments[:, :size, size])
        fitted = np.einsum("ij,ij->i", slopes, x[first:])
        outcomes = self._series.outcomes(horizon)
        if self._model.in_logs:
            unexplained = moments[:, size, size] - np.einsum(
                "ij,ij->i", slopes, moments[:, :size, size]
            )
            fitted = np.exp(np.clip(fitted + unexplained / 2, -300, 300))
        # A forecast far outside all that has been seen gives way to the mean, so it is positive.
        lowest, highest = (
            bound.accumulate(self._series.variances)[first:] for bound in (np.minimum, np.maximum)
        )
        forecasts[first:] = np.where(
            (fitted >= lowest / 2) & (fitted <= 2 * highest), fitted, known(outcomes)
        )
        return forecasts

    def coefficients(self) -> tuple[Floats, Floats]:
        """Those of the last forecast, and their Newey-West standard errors."""
        rows = np.flatnonzero(~np.isnan(self._y))[-self._window :]
        x, roots = self._x[rows], np.sqrt(self._weights[rows])
        if self._model is MODELS["harq"]:  # √RQ about its mean, so that "day" is a usual day's
            day, product = x[:, self.terms.index("day")], x[:, self.terms.index("quarticity")]
            product -= day * np.mean(product / day)
        x, y = x * roots[:, None], self._y[rows] * roots
        units = np.sqrt((x**2).sum(axis=0)) + 1e-300
        x /= units
        bread = np.linalg.pinv(x.T @ x)
        slopes = bread @ x.T @ y
        meat = long_run_covariance(x * (y - x @ slopes)[:, None], newey_west_lags(self._horizon))
        return slopes / units, np.sqrt(np.maximum(np.diag(bread @ meat @ bread), 0)) / units


def _solve(products: Floats, targets: Floats) -> Floats:
    """Many small systems of normal equations. A trace of ridge serves a series that is constant."""
    units = np.sqrt(np.einsum("ijj->ij", products)) + 1e-150
    scaled = products / units[:, :, None] / units[:, None, :] + 1e-12 * np.eye(units.shape[1])
    return np.linalg.solve(scaled, (targets / units)[..., None])[..., 0] / units


def newey_west_lags(horizon: int) -> int:
    return max(5, 2 * horizon)


def long_run_covariance(scores: Floats, lags: int) -> Floats:
    """Newey-West covariance of the column sums of `scores`, with Bartlett weights up to `lags`."""
    total = scores.T @ scores
    for lag in range(1, min(lags, len(scores) - 1) + 1):
        products = scores[lag:].T @ scores[:-lag]
        total += (1 - lag / (lags + 1)) * (products + products.T)
    return total


def fixed_weight_forecasts(series: Series) -> Floats:
    """For too few days to fit."""
    return np.asarray(np.array(_FIXED_WEIGHTS) @ np.array(list(series.means.values())))


def intervals(
    variances: Floats, forecasts: Floats, horizon: int, window: int, level: float
) -> Floats:
    """Shape (2, T), from the quantiles of outcome over forecast among the outcomes known by then.

    Errors overlap, so n of them are worth only n / horizon independent ones, and their quantiles
    lie too close together. The interval is widened for that. While there are very few, it is
    log-normal, with the spread of the daily changes in log variance.
    """
    errors = _shifted(np.log(coming_means(variances, horizon) / forecasts), horizon)
    tails, kept = ((1 - level) / 2, (1 + level) / 2), max(window, _FEWEST_ERRORS)
    counts = np.minimum(np.cumsum(~np.isnan(errors)), kept)
    quantiles = np.array([estimate(errors, Quantile(tail), Uniform(kept)) for tail in tails])
    middle, widening = quantiles.mean(axis=0), 1 + _WIDENING * horizon / np.maximum(counts, 1)
    spread = np.sqrt(_mean(np.diff(np.log(variances), prepend=np.nan) ** 2, window))
    log_normal = np.outer([NormalDist().inv_cdf(tail) for tail in tails], spread)
    bounds = np.where(
        counts >= _FEWEST_ERRORS, middle + widening * (quantiles - middle), log_normal
    )
    return np.asarray(forecasts * np.exp(bounds))


def error_bounds(errors: Floats, horizon: int, level: float) -> Floats:
    """The last of such intervals in logs, from the logs of past outcomes over their forecasts.

    A few errors are taken for normal, with a usual spread that counts as five more.
    """
    tails = np.array([(1 - level) / 2, (1 + level) / 2])
    if len(errors) < _FEWEST_ERRORS:
        spread = np.sqrt((errors @ errors + 5 * _USUAL_SPREAD**2) / (len(errors) + 5))
        return np.asarray(spread * np.array([NormalDist().inv_cdf(tail) for tail in tails]))
    quantiles, widening = np.quantile(errors, tails), 1 + _WIDENING * horizon / len(errors)
    return np.asarray(quantiles.mean() + widening * (quantiles - quantiles.mean()))


def qlike(outcomes: Floats, forecasts: Floats) -> Floats:
    return outcomes / forecasts - np.log(outcomes / forecasts) - 1


def diebold_mariano(differences: Floats, horizon: int) -> float | None:
    """The mean of the differences in loss, over its Newey-West standard error."""
    variance = long_run_covariance(
        (differences - differences.mean())[:, None], newey_west_lags(horizon)
    )[0, 0]
    return float(differences.sum() / np.sqrt(variance)) if variance > 0 else None
