"""Every exact combination against a brute-force minimiser."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from hfvol.filters import (
    Bernoulli,
    Custom,
    Exponential,
    Huber,
    Hyperbolic,
    Lags,
    Median,
    Mixture,
    Quantile,
    Squared,
    Uniform,
    estimate,
    fit,
)
from hfvol.filters._algorithms.distribution import Distribution

import naive

FAMILIES = {"uniform": Uniform, "exponential": Exponential, "hyperbolic": Hyperbolic, "lags": Lags}
MODELS = {
    "even window": [(1, "uniform", 6)],
    "window of one": [(1, "uniform", 1)],
    "long window": [(1, "uniform", 5000)],
    "short decay": [(1, "exponential", 2.3)],
    "long decay": [(1, "exponential", 77.7)],
    "hyperbolic": [(1, "hyperbolic", 2.5)],
    "no decay": [(1, "uniform", np.inf)],
    "hump": [(1, "lags", [0, 1.1, 3.3, 0, 2.7])],
    "lags and decay": [(0.6, "lags", [0.3, 0, 1.9]), (0.4, "exponential", 2.3)],
    "har": [(0.2, "uniform", 1), (0.3, "uniform", 3), (0.5, "uniform", 9)],
    "hexp": [(0.37, "exponential", 1.7), (0.63, "exponential", 19.1)],
    "all three": [(0.3, "uniform", 4), (0.3, "exponential", 5.5), (0.4, "hyperbolic", 0.3)],
}
KINDS = ["filter", "predictor", "smoother"]
SAMPLE = np.array([-2.0, 0.0, 0.5, 0.5, 7.0])
ANCHORS = [(1.0, "past"), (0.63, "past"), (0.63, "whole"), (0.37, SAMPLE), (0.0, "past")]


def weights_of(model):
    parts = [FAMILIES[family](parameter) for _, family, parameter in model]
    return parts[0] if len(parts) == 1 else Mixture(parts, [share for share, *_ in model])


def series(seed, length=40, missing=False):
    """Heavy tails, tied values and tied times."""
    rng = np.random.default_rng(seed)
    y = np.round(2 * rng.standard_cauchy(length)) / 2
    if missing:
        y[rng.random(length) < 0.25] = np.nan
        y[0] = np.nan
    return y, np.cumsum(rng.exponential(size=length) * (rng.random(length) < 0.7))


def loss_and_solver(name, length):
    widths = np.random.default_rng(5).uniform(0.2, 3, length)
    return {
        "squared": (Squared(), lambda v, w, *_: w @ v),
        "median": (Median(), lambda v, w, *_: naive.quantile(v, w)),
        "quantile": (Quantile(0.9), lambda v, w, *_: naive.quantile(v, w, 0.9)),
        "hazen": (Median("hazen"), lambda v, w, *_: naive.hazen(v, w)),
        "hazen quantile": (
            Quantile(0.21, convention="hazen"),
            lambda v, w, *_: naive.hazen(v, w, 0.21),
        ),
        "huber": (Huber(0.7), lambda v, w, *_: naive.huber(v, w, 0.7)),
        "huber each": (
            Huber(widths),
            lambda v, w, used, t: naive.huber(v, w, widths[np.where(used < length, used, t)]),
        ),
    }[name]


LOSSES = ["squared", "median", "quantile", "hazen", "hazen quantile", "huber", "huber each"]


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("name", LOSSES)
@pytest.mark.quick_one_in(11)
def test_agrees_with_brute_force(name, model):
    length = 16 if "huber" in name else 40
    loss, solve = loss_and_solver(name, length)
    decays = any(family == "exponential" for _, family, _ in MODELS[model])
    cases = itertools.product(KINDS, ANCHORS, [False, True])
    for seed, (kind, (anchor, reference), rough) in enumerate(cases):
        y, times = series(seed, length, missing=rough)
        options = {"kind": kind, "anchor": anchor, "reference": reference}
        options["times"] = times if decays and seed % 3 == 1 else None
        np.testing.assert_allclose(
            estimate(y, loss, weights_of(MODELS[model]), method="exact", **options),
            naive.general_filter(y, solve, MODELS[model], **options),
            rtol=1e-8,
            atol=1e-8,
            err_msg=f"seed {seed}: {options}",
        )


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", ["squared", "median", "hazen", "huber"])
@pytest.mark.quick_one_in(4)
def test_growing_weights_are_rescaled(name, kind):
    y, times = series(1, 500, missing=True)
    loss, solve = loss_and_solver(name, len(y))
    np.testing.assert_allclose(
        estimate(y, loss, Exponential(0.41), kind=kind, times=times),
        naive.general_filter(y, solve, [(1, "exponential", 0.41)], kind=kind, times=times),
        atol=1e-7,
    )


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", ["quantile", "hazen", "huber"])
@pytest.mark.quick_one_in(9)
def test_a_series_that_is_solved_in_pieces(name, kind, monkeypatch):
    monkeypatch.setattr("hfvol.filters._algorithms.segments._SHORTEST", 8)
    pieces, between = [], Distribution.between
    monkeypatch.setattr(
        Distribution, "between", lambda *arguments: pieces.append(arguments) or between(*arguments)
    )
    y, times = series(2, 300)
    loss, solve = loss_and_solver(name, len(y))
    decay, steady = [(1, "exponential", 0.23)], np.cumsum(0.3 + np.arange(len(y)) % 5 / 10)
    # Tied times make the memory too long to cut, and Hazen's never ends under decay.
    cases = ((MODELS["har"], None, True), (decay, times, False), (decay, steady, name != "hazen"))
    for model, clock, is_cut in cases:
        pieces.clear()
        np.testing.assert_allclose(
            estimate(y, loss, weights_of(model), kind=kind, times=clock),
            naive.general_filter(y, solve, model, kind=kind, times=clock),
            atol=1e-7,
        )
        assert bool(pieces) == is_cut


@pytest.mark.parametrize("loss", [Squared(), Median(), Huber(1.0)])
def test_the_estimate_survives_a_gap_of_many_half_lives(loss):
    y, times = [4.0, 4.0, np.nan, 9.0], [0, 1, 1e7, 2e7]
    assert estimate(y, loss, Exponential(1), times=times) == pytest.approx([4, 4, 4, 9])
    mixed = Mixture([Exponential(1), Exponential(2)])
    assert estimate(y, loss, mixed, times=times, kind="predictor")[1:] == pytest.approx([4, 4, 4])


@pytest.mark.parametrize("window", [5, 30, 501])
def test_equal_weights_give_the_rolling_median(window):
    y = np.random.default_rng(2).standard_cauchy(40_000)
    rolling = pd.Series(y).rolling(window, min_periods=1)
    np.testing.assert_allclose(estimate(y, Median("hazen"), Uniform(window)), rolling.median())
    lower = rolling.quantile(0.5, interpolation="lower")
    np.testing.assert_array_equal(estimate(y, Median(), Uniform(window)), lower)


@pytest.mark.parametrize("half_life", [1, 3, 12])
@pytest.mark.parametrize("step", [1.0, -1.0])
@pytest.mark.parametrize("method", ["exact", "stratified"])
def test_the_newest_half_life_of_values_wins_a_tie(half_life, step, method):
    y = np.repeat([5.0, 5.0 + step], 1000)
    expected = np.where(np.arange(2000) < 999 + half_life, 5.0, 5.0 + step)
    weights = Exponential(half_life)
    np.testing.assert_array_equal(estimate(y, Median(), weights, method=method), expected)
    huber = estimate(y, Huber(0.01), weights, method=method)
    assert huber[999 + half_life] == pytest.approx(5 + 0.99 * step, abs=1e-9)


@pytest.mark.parametrize(
    ("values", "counts", "expected"),
    [
        ([1, 2, 4, 8], [1, 2, 3, 4], 4.5714),
        ([1, 2, 2, 5], [3, 1, 4, 2], 1.875),
        ([1, 1, 1, 2, 10], [1] * 5, 1.5),
        ([1, 1e6], [999, 1], 1000.999),
    ],
)
def test_hazen_values_from_spatstat(values, counts, expected):
    y = np.repeat(values, counts)
    assert estimate(y, Median("hazen"), Uniform(len(y)))[-1] == pytest.approx(expected, abs=5e-5)


@pytest.mark.parametrize("method", ["auto", "stratified", "simulated"])
@pytest.mark.parametrize("model", ["even window", "short decay", "long decay", "all three"])
@pytest.mark.parametrize("name", LOSSES)
def test_later_data_changes_nothing(name, model, method):
    y, _ = series(3, 700)
    y[450] = 1e15
    for kind, anchor in itertools.product(["filter", "predictor"], [1.0, 0.6]):
        options = {"kind": kind, "anchor": anchor, "method": method, "draws": 50}
        short, whole = (
            estimate(y[:n], loss_and_solver(name, n)[0], weights_of(MODELS[model]), **options)
            for n in (400, 700)
        )
        np.testing.assert_allclose(whole[:400], short, rtol=1e-11, atol=1e-11)


def test_a_huge_value_leaves_nothing_behind():
    y = np.ones(6000)
    y[10] = 1e18
    for loss in (Squared(), Huber(5.0)):
        np.testing.assert_allclose(estimate(y, loss, Uniform(2000))[2010:], 1, rtol=1e-12)


def test_hyperbolic_means_are_right_at_long_lags():
    y = np.random.default_rng(4).exponential(size=300_000)
    for offset in (0.01, 563, 1e6):
        expected = np.average(y[::-1], weights=1 / (np.arange(len(y)) + offset))
        assert estimate(y, Squared(), Hyperbolic(offset))[-1] == pytest.approx(expected, rel=1e-10)


def test_squared_loss_is_the_steady_state_kalman_filter():
    root, signal, noise = 0.95, 0.1, 1.0
    y = np.random.default_rng(6).normal(size=600)
    state, variance, states = 0.0, 1.0, []
    for value in y:
        variance = root**2 * variance + signal
        gain = variance / (variance + noise)
        state = root * state + gain * (value - root * state)
        variance *= 1 - gain
        states.append(state)
    decay = root * (1 - gain)
    weights = Exponential(-1 / np.log2(decay))
    filtered = estimate(y, Squared(), weights, anchor=gain / (1 - decay), reference=stats.norm())
    np.testing.assert_allclose(filtered[200:], states[200:], atol=1e-10)


def test_bernoulli_minimises_the_log_likelihood():
    y = np.r_[0, 1, np.random.default_rng(7).random(60) < 0.3]
    likelihood = Custom(
        lambda p, d: -d * np.log(p) - (1 - d) * np.log(1 - p), bounds=(1e-9, 1 - 1e-9)
    )
    np.testing.assert_allclose(
        estimate(y, Bernoulli(), Exponential(9)), estimate(y, likelihood, Exponential(9)), atol=1e-6
    )


@pytest.mark.parametrize("kind", KINDS)
def test_a_scalar_custom_loss_matches_its_closed_form(kind):
    """The minimum, log of the weighted mean, lies outside the data's range."""
    y = np.random.default_rng(8).poisson(30, 80).astype(float)
    poisson = fit(y, Custom(lambda theta, y: np.exp(theta) - theta * y), Exponential(4), kind=kind)
    assert poisson.method == "exact"
    means = estimate(y, Squared(), Exponential(4), kind=kind)
    np.testing.assert_allclose(poisson.values, np.log(means), atol=1e-6)


def test_a_vector_custom_loss_is_weighted_least_squares():
    rng = np.random.default_rng(9)
    x = rng.normal(size=25)
    rows = np.column_stack((x, 1 + 2 * x + rng.normal(size=25)))
    line = Custom(lambda b, rows: (rows[:, 1] - b[0] - b[1] * rows[:, 0]) ** 2, start=[0, 0])
    fitted = estimate(rows, line, Exponential(8))
    for t in (5, 24):
        root_weights = 0.5 ** (np.arange(t, -1, -1) / 16)
        expected = np.polyfit(*rows[: t + 1].T, 1, w=root_weights)[::-1]
        np.testing.assert_allclose(fitted[t], expected, atol=1e-6)
