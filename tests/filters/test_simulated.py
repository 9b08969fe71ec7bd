"""The simulated and stratified estimators against the paper's theorems."""

import numpy as np
import pytest
from scipy import stats

from hfvol.filters import (
    Exponential,
    Huber,
    Hyperbolic,
    Median,
    Mixture,
    Squared,
    Uniform,
    estimate,
    fit,
)

import naive

Y = np.random.default_rng(0).standard_t(4, 600)
MIXED = Mixture([Uniform(5), Exponential(40), Hyperbolic(3)], [0.2, 0.3, 0.5])
CASES = [
    (Exponential(10), [(1, "exponential", 10)], {}),
    (Exponential(10), [(1, "exponential", 10)], {"times": np.sort(np.round(100 * abs(Y)))}),
    (Uniform(400), [(1, "uniform", 400)], {"kind": "predictor"}),
    (Hyperbolic(0.2), [(1, "hyperbolic", 0.2)], {"anchor": 0.5, "reference": "whole"}),
    (
        MIXED,
        [(0.2, "uniform", 5), (0.3, "exponential", 40), (0.5, "hyperbolic", 3)],
        {"kind": "smoother"},
    ),
]


def assert_standard_normal(scores):
    assert abs(np.mean(scores)) < 4 / np.sqrt(len(scores))
    assert np.var(scores) == pytest.approx(1, abs=6 / np.sqrt(len(scores)))


@pytest.mark.parametrize(("weights", "model", "options"), CASES)
@pytest.mark.parametrize("missing", [False, True])
@pytest.mark.quick_one_in(5)
def test_theorem_1_mean_is_unbiased_with_the_stated_variance(weights, model, options, missing):
    y = np.where(missing & (np.arange(600) % 3 == 1), np.nan, Y)
    means = naive.general_filter(y, lambda v, w, *_: w @ v, model, **options)
    variances = naive.general_filter(y, lambda v, w, *_: w @ (v - w @ v) ** 2, model, **options)
    scores = [
        (
            estimate(y, Squared(), weights, method="simulated", draws=200, seed=seed, **options)
            - means
        )[20:]
        / np.sqrt(variances[20:] / 200)
        for seed in range(10)
    ]
    assert_standard_normal(np.ravel(scores))


def test_theorem_1_for_the_stratified_mean():
    """With a half-life of 3 the head is lags 0 to 29, and 100 draws stand for the rest."""
    model, scores = [(1, "exponential", 3)], []
    runs = [fit(Y, Squared(), Exponential(3), method="stratified", seed=seed) for seed in range(10)]
    assert runs[0].draws == 100
    for t in range(100, 600):
        weights = naive.weights_at(t, Y, model)
        tail, values = weights[: t - 29], Y[: t - 29]
        variance = tail.sum() * tail @ (values - tail @ values / tail.sum()) ** 2
        scores += [(run.values[t] - weights @ Y) / np.sqrt(variance / 100) for run in runs]
    assert_standard_normal(scores)


@pytest.mark.parametrize(("offset", "method"), [(5, "stratified"), (300, "simulated")])
@pytest.mark.parametrize("kind", ["filter", "smoother"])
@pytest.mark.slow
def test_far_hyperbolic_lags_are_drawn_without_bias(offset, method, kind):
    """On a trend, the mean's error is the error of the mean lag."""
    trend = np.arange(2000.0)
    exact = naive.general_filter(
        trend, lambda v, w, *_: w @ v, [(1, "hyperbolic", offset)], kind=kind
    )
    result = fit(trend, Squared(), Hyperbolic(offset), kind=kind, method=method)
    scores = (result.values - exact)[300:] / result.standard_error[300:]
    assert abs(scores.mean()) < 4 / np.sqrt(len(scores))


@pytest.mark.parametrize("draws", [11, 20])
@pytest.mark.quick_one_in(2)
def test_theorem_2_the_simulated_median_has_a_binomial_law(draws):
    y, runs = Y[:12], 1500
    weights = naive.weights_at(11, y, [(1, "exponential", 4)])
    options = {"method": "simulated", "draws": draws}
    medians = [estimate(y, Median(), Exponential(4), seed=s, **options)[-1] for s in range(runs)]
    for cut in y:
        expected = stats.binom.sf(np.ceil(draws / 2) - 1, draws, min(1, weights[y <= cut].sum()))
        assert np.mean(medians <= cut) == pytest.approx(expected, abs=1.7 / np.sqrt(runs))


def test_the_reported_error_is_the_actual_error():
    result = fit(Y, Huber(1.0), Hyperbolic(5))
    assert (result.method, result.draws) == ("stratified", 1000)
    errors = result.values - estimate(Y, Huber(1.0), Hyperbolic(5), method="exact")
    np.testing.assert_allclose(errors[:256], 0, atol=1e-9)
    assert np.std(errors[300:] / result.standard_error[300:]) == pytest.approx(1, abs=0.2)


def test_an_exact_method_reports_no_error():
    result = fit(Y, Median(), Exponential(300), anchor=0.5)
    assert (result.method, result.draws, result.standard_error.max()) == ("exact", 0, 0)


@pytest.mark.parametrize(
    ("loss", "weights", "method"),
    [
        (Median(), Exponential(3), "exact"),
        (Huber(0.5), Exponential(3), "exact"),
        (Huber(0.5), Exponential(300), "exact"),
        (Median(), MIXED, "simulated"),
    ],
)
def test_threads_change_nothing(loss, weights, method, monkeypatch):
    y = np.round(np.random.default_rng(1).standard_cauchy(70_000), 1)
    results = []
    for threads in "12":
        monkeypatch.setenv("NUMBA_NUM_THREADS", threads)
        results.append(estimate(y, loss, weights, method=method, draws=20))
    np.testing.assert_array_equal(*results)
