"""The forecasts, their errors and their intervals against one regression for each day."""

import numpy as np
import pytest
from scipy import stats

from hfvol.volatility import har

DAYS = 150


def uneven_series(**regressors):
    rng = np.random.default_rng(0)
    variances = np.exp(np.sin(np.arange(DAYS) / 7) + 0.5 * rng.normal(size=DAYS))
    return har.Series(
        variances,
        quarticities=variances**2 * rng.uniform(1, 4, DAYS),
        negative_parts=variances * rng.uniform(0.2, 0.8, DAYS),
        continuous_parts=variances * rng.uniform(0.6, 1.2, DAYS),
        regressors=regressors,
    )


def past_means(values, day):
    return [values[: day + 1][-span:].mean() for span in (1, 5, 22)]


def decayed_mean(values, day, decay):
    return np.average(values[: day + 1], weights=decay ** np.arange(day, -1, -1))


def terms_of(model, series, day):
    variances, means = series.variances, past_means(series.variances, day)
    jumps = (variances - series.continuous_parts).clip(0)
    negative = series.negative_parts[day]
    terms = {
        "log_har": np.log(means),
        "harq": [*means, means[0] * series.quarticities[day] ** 0.5],
        "shar": [means[0] - negative, negative, *means[1:]],
        "har_cj": [*past_means(variances - jumps, day), *past_means(jumps, day)],
        "hexp": [decayed_mean(variances, day, lag / (1 + lag)) for lag in (1, 5, 25, 125)],
    }.get(model, means)
    return [1, *terms, *(values[day] for values in series.regressors.values())]


def regression_table(model, series, horizon):
    """For each day its terms, its outcome where that is known, and its weight's root."""
    variances = series.variances
    terms = np.array([terms_of(model, series, day) for day in range(DAYS)])
    outcomes = np.array([variances[day + 1 :][:horizon].mean() for day in range(DAYS - horizon)])
    levels = np.array([decayed_mean(variances, day, 0.5**0.5) for day in range(DAYS)])
    return terms, outcomes, 1 / levels if model == "weighted_har" else np.ones(DAYS)


def naive_forecasts(model, series, horizon, window, first_usable=21):
    terms, outcomes, roots = regression_table(model, series, horizon)
    targets = np.log(outcomes) if model == "log_har" else outcomes
    forecasts, is_tamed = np.full(DAYS, np.nan), np.zeros(DAYS, bool)
    for day in range(DAYS):
        rows = np.arange(first_usable, day - horizon + 1)[-window:]
        if len(rows) < min(100, window):
            continue
        slopes = np.linalg.lstsq(terms[rows] * roots[rows, None], (targets[rows] * roots[rows]))[0]
        fitted = terms[day] @ slopes
        if model == "log_har":
            fitted = np.exp(fitted + np.var(targets[rows] - terms[rows] @ slopes) / 2)
        seen = series.variances[: day + 1]
        is_tamed[day] = not seen.min() / 2 <= fitted <= 2 * seen.max()
        forecasts[day] = outcomes[rows].mean() if is_tamed[day] else fitted
    return forecasts, is_tamed


def bartlett_matrix(count, lags):
    distances = np.abs(np.subtract.outer(np.arange(count), np.arange(count)))
    return (1 - distances / (lags + 1)).clip(0)


@pytest.mark.parametrize("model", har.MODELS)
@pytest.mark.parametrize(("horizon", "window"), [(1, 110), (4, 60)])
def test_each_forecast_is_a_regression_on_the_days_whose_outcome_is_known(model, horizon, window):
    series = uneven_series()
    found = har.Regression(har.MODELS[model], series, horizon, window).forecasts()
    np.testing.assert_allclose(found, naive_forecasts(model, series, horizon, window)[0], rtol=1e-5)


def test_a_forecast_far_outside_all_that_was_seen_gives_way_to_the_mean():
    tomorrow = np.roll(uneven_series().variances, -1)
    tomorrow[:30] = np.nan
    tomorrow[-4:] = [-1, 0.08, 11, 30]  # the regression believes these
    series = uneven_series(tomorrow=tomorrow)
    expected, is_tamed = naive_forecasts("har", series, 1, 40, first_usable=30)
    assert 0 < is_tamed.sum() < 4
    found = har.Regression(har.MODELS["har"], series, 1, 40).forecasts()
    np.testing.assert_allclose(found, expected, rtol=1e-5)


def test_a_series_too_short_to_fit_has_no_forecasts():
    series = har.Series(uneven_series().variances[:100])
    assert np.isnan(har.Regression(har.MODELS["har"], series, 1, 1000).forecasts()).all()


@pytest.mark.parametrize(
    ("model", "horizon"),
    [("weighted_har", 1), ("harq", 4), ("log_har", 3), ("shar", 1), ("har_cj", 2)],
)
def test_the_coefficients_have_newey_west_errors(model, horizon):
    series = uneven_series()
    terms, outcomes, roots = regression_table(model, series, horizon)
    rows = np.arange(DAYS - horizon)[-70:]
    if model == "harq":
        terms[:, 4] -= terms[:, 1] * np.sqrt(series.quarticities[rows]).mean()
    targets = (np.log(outcomes) if model == "log_har" else outcomes)[rows] * roots[rows]
    terms = terms[rows] * roots[rows, None]
    slopes = np.linalg.pinv(terms) @ targets
    influences = np.linalg.pinv(terms) * (targets - terms @ slopes)
    covariance = influences @ bartlett_matrix(70, max(5, 2 * horizon)) @ influences.T
    found = har.Regression(har.MODELS[model], series, horizon, 70).coefficients()
    np.testing.assert_allclose(found, (slopes, np.sqrt(np.diag(covariance))), rtol=1e-6)


@pytest.mark.parametrize(("horizon", "window"), [(1, 30), (6, 83)])
def test_an_interval_has_the_widened_quantiles_of_the_errors_known_by_then(horizon, window):
    variances, tails = uneven_series().variances, np.array([0.107, 0.893])
    forecasts = np.array([np.mean(past_means(variances, day)) for day in range(DAYS)])
    found = har.intervals(variances, forecasts, horizon, window, 0.786)
    for day in range(1, DAYS):
        made_on = range(day - horizon + 1)[-max(window, 50) :]
        errors = np.log([variances[at + 1 :][:horizon].mean() / forecasts[at] for at in made_on])
        if len(errors) < 50:
            changes = np.diff(np.log(variances[: day + 1]))[-window:]
            bounds = stats.norm.ppf(tails, scale=np.sqrt(np.mean(changes**2)))
        else:
            low, high = np.quantile(errors, tails, method="inverted_cdf")
            more = 1.5 / (len(errors) / horizon) * (high - low) / 2
            bounds = [low - more, high + more]
        assert found[:, day] == pytest.approx(forecasts[day] * np.exp(bounds))


def test_qlike_is_half_the_gamma_deviance_and_diebold_mariano_a_robust_t():
    outcomes, forecasts = uneven_series().variances, uneven_series().negative_parts
    losses = har.qlike(outcomes, forecasts)
    best, fitted = (stats.expon.logpdf(outcomes, scale=mean) for mean in (outcomes, forecasts))
    np.testing.assert_allclose(losses, best - fitted)
    centred = losses - losses.mean()
    error = np.sqrt(centred @ bartlett_matrix(DAYS, 8) @ centred) / DAYS
    assert har.diebold_mariano(losses, 4) == pytest.approx(losses.mean() / error)
    assert har.diebold_mariano(np.zeros(30), 1) is None
