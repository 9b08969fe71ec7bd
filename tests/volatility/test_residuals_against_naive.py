"""The statistics of the residuals against their definitions, on short and lopsided samples."""

import numpy as np
import pytest

from hfvol.volatility.filtering import noise, prices

import naive
from support import DEFAULTS, tape_of


def lopsided(count):
    rng = np.random.default_rng(0)
    return 0.7 + np.convolve(rng.standard_t(3, count), [1, 0.6], "same"), rng.uniform(1, 3, count)


def test_the_hill_index_is_the_mean_over_the_largest_thousandth_to_hundredth():
    values, _ = lopsided(5000)
    sizes = np.sort(np.abs(values))[::-1]
    counts = [round(5 * 10 ** (step / 24)) for step in range(25)]
    expected = np.mean([1 / np.log(sizes[:count] / sizes[count]).mean() for count in counts])
    assert noise.hill_index(values) == pytest.approx(expected, rel=1e-5)


def test_the_hill_curve_has_no_value_among_ties_or_zeros():
    found = noise.hill_curve(np.array([0, 4.0, -4, 2, 0]), np.array([1, 2, 3]))
    np.testing.assert_allclose(found, [np.nan, 1 / np.log(2), np.nan])


def test_autocorrelations_are_about_the_mean():
    values, _ = lopsided(80)
    products = np.correlate(values - values.mean(), values - values.mean(), "full")[79:]
    assert noise.autocorrelations(values, (1, 7)) == pytest.approx(products[[1, 7]] / products[0])
    assert noise.autocorrelations(np.ones(9), (1,)) == [None]


def test_rolling_psi_is_each_windows_deviation_over_its_share_within_the_threshold():
    residuals, thresholds = lopsided(200)
    scores = residuals.clip(-thresholds, thresholds)
    weights = (1 - 0.5**0.5) * 0.5 ** (np.arange(20) / 2)  # 99.9% of the weight
    averaged = np.convolve(scores - scores.mean(), weights)
    lasts, errors = noise.rolling_standard_error(residuals, thresholds, 2, 40, 16)
    assert lasts.tolist() == list(range(39, 200, 16))
    for last, error in zip(lasts, errors, strict=True):
        window = slice(last - 39, last + 1)
        inside = np.mean(scores[window] == residuals[window])
        assert error == pytest.approx(averaged[window].std() / inside)


@pytest.mark.parametrize("is_linear", [False, True])
def test_the_errors_intervals_are_quantiles_of_the_filtered_residuals(is_linear):
    residuals, thresholds = lopsided(40)
    if is_linear:
        thresholds, roots = None, naive.decayed_mean(residuals, np.arange(40), 3)
    else:
        roots = naive.huber_filter(residuals, thresholds, naive.median_filter(residuals))
    expected = np.quantile(roots, [[0.25, 0.75], [0.05, 0.95]])
    found = noise.error_intervals(residuals, thresholds, 3, (0.5, 0.9))
    np.testing.assert_allclose(found, expected, atol=1e-8)


def test_residuals_in_cents_at_the_open_and_beyond_the_band():
    tape = tape_of([1, 20, 59, 60, 70], np.log([50.0, 50.02, 49.97, 50.5, 50.01]))
    centre = np.full(5, np.log(50.0))
    assert noise.cents(tape.log_prices) == pytest.approx([5000, 5002, 4997, 5050, 5001])
    opening = prices.opening_residuals(tape, centre, DEFAULTS.scale)
    assert opening == pytest.approx(np.log([50.02 / 50, 50 / 49.97]))
    assert prices.outlier_signs(tape, centre, np.full(5, 5e-4)).tolist() == [0, 0, -1, 1, 0]
