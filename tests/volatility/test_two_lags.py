"""The two-lag variance against the realized kernel that it is, and the choice of its lags."""

import numpy as np
import pytest

from hfvol.volatility.daily import two_lags
from hfvol.volatility.daily.running_median import running_median
from hfvol.volatility.daily.two_lags import choose_lags, two_lag_variance


def noisy_returns(count, noise):
    rng = np.random.default_rng(count)
    return rng.normal(size=count) + noise * np.diff(rng.normal(size=count + 1))


def squares_at(returns, lag):
    return np.sum(np.convolve(returns, np.ones(lag)) ** 2)


@pytest.mark.parametrize(("short", "long"), [(1, 3), (2, 12), (7, 21)])
def test_it_is_a_flat_top_kernel(short, long):
    returns = noisy_returns(200, 1)
    lags = np.abs(np.subtract.outer(np.arange(200), np.arange(200)))
    weights = np.interp(lags, [short, long], [1, 0])
    assert two_lag_variance(returns, short, long) == pytest.approx(returns @ weights @ returns)


def test_where_noise_swamps_the_day_it_is_a_quarter_of_the_long_lags_variance():
    returns = noisy_returns(200, 100)
    assert two_lag_variance(returns, 2, 12) == pytest.approx(squares_at(returns, 12) / 12 / 4)


@pytest.mark.parametrize(
    ("count", "noise"), [(20, 1), (300, 0), (2000, 0), (2000, 1.6), (2000, 1.9), (2000, 5)]
)
def test_the_lags_grow_with_the_noise_up_to_half_the_root_of_the_steps(count, noise):
    returns, longest = noisy_returns(count, noise), max(3, round(count**0.5 / 2))
    short = longest // 3
    for _ in range(4):
        lags = short, min(longest, max(3 * short, short + 10))
        in_steps = max(0, squares_at(returns, 2) / two_lag_variance(returns, *lags) - 2)
        short = min(longest // 3, max(2, round(0.6 * in_steps)))
    assert choose_lags(returns) == pytest.approx((*lags, in_steps))


@pytest.mark.parametrize(
    ("count", "short", "long"), [(1, 1, 3), (5, 4, 9), (300, 2, 12), (9, 3, 3)]
)
def test_one_pass_gives_the_sums_of_the_overlapping_squares(count, short, long):
    returns = np.random.default_rng(count).normal(0.3, 1, count)
    at_short, at_long = (np.sum(np.convolve(returns, np.ones(lag)) ** 2) for lag in (short, long))
    assert two_lags.overlapping_squares(returns, long) == pytest.approx(at_long)
    if short < long:
        expected = max((at_long - at_short) / (long - short), at_long / long / 4)
        assert two_lags.two_lag_variance(returns, short, long) == pytest.approx(expected)


@pytest.mark.parametrize("count", [1, 2, 3, 28, 29, 30, 500])
def test_the_running_median_is_that_of_each_sorted_window(count):
    prices = np.random.default_rng(count).normal(0, 1, count).cumsum().round()  # with many ties
    reach = min(14, (count - 1) // 2)
    centres = np.clip(np.arange(count), reach, count - 1 - reach)
    expected = [np.median(prices[centre - reach : centre + reach + 1]) for centre in centres]
    assert running_median(prices, 14).tolist() == expected
