"""The QMLE's order and value against SciPy's sine transform and a general optimiser."""

import math

import numpy as np
import pytest
from scipy import fft, optimize

from hfvol.volatility.daily.qmle import qmle_variance


def naive_qmle(returns):
    """The variance and its standard error, with every frequency on its own."""
    count, unit = len(returns), np.mean(returns**2)
    powers = fft.dst(returns, type=1, norm="ortho") ** 2 / unit
    frequencies = np.pi * np.arange(1, count + 1) / (count + 1)
    noise = [4 * np.sin(frequencies / 2) ** 2 * np.cos(lag * frequencies) for lag in range(11)]

    def deviance(parameters, terms):
        eigenvalues = parameters @ terms
        if eigenvalues.min() <= 0:
            return 1e9, np.zeros(len(terms))
        slope = terms @ ((eigenvalues - powers) / eigenvalues**2)
        return np.sum(np.log(eigenvalues) + powers / eigenvalues), slope

    fits, start = [], [1.0]
    for order in range(min(11, count // 10) + 1):
        terms = np.array([np.ones(count), *noise[:order]])
        fit = optimize.minimize(deviance, start, (terms,), jac=True)
        scores = terms / (fit.x @ terms)
        error = math.sqrt(np.linalg.inv(scores @ scores.T / 2)[0, 0])
        fits.append((fit.fun + 2 * order, count * unit * fit.x[0], count * unit * error))
        start = [*fit.x, 0]
    return min(fits)[1:]


def noisy_returns(seed, count, noise):
    rng = np.random.default_rng(seed)
    errors = np.convolve(rng.normal(size=count + 1), noise, "same")
    return np.diff(np.cumsum(rng.normal(size=count + 1)) + errors)


@pytest.mark.parametrize(
    ("count", "noise"),
    [
        (25, [0.5]),
        (45, [1, 1]),
        (90, [0]),
        (90, [2, 1.5, 1]),
        (700, [2, 1.5]),
        (200, [2, *[0] * 9, 1.5]),
    ],
)
def test_it_is_the_fit_at_the_order_that_aic_chooses(count, noise):
    returns = noisy_returns(1, count, noise)
    returns[3] = 0  # as on any price grid
    variance, error = naive_qmle(returns)
    assert 1e6 * qmle_variance(1e-3 * returns) == pytest.approx(variance, abs=0.03 * error)


def test_it_has_a_value_only_where_that_exceeds_its_standard_error():
    days = [noisy_returns(seed, 19, [2.5]) for seed in range(25)]
    expected = [variance < error for variance, error in map(naive_qmle, days)]
    assert 5 < sum(expected) < 20
    assert [math.isnan(qmle_variance(returns)) for returns in days] == expected


@pytest.mark.parametrize("returns", [np.zeros(50), noisy_returns(0, 9, [0])])
def test_a_still_or_very_short_day_has_none(returns):
    assert math.isnan(qmle_variance(returns))
