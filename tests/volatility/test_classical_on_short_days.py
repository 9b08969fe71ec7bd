"""The classical measures against their papers' formulas, where every small-sample term shows."""

import math

import numpy as np
import pytest
from scipy import stats

from hfvol.settings import load_settings
from hfvol.volatility.daily import classical
from hfvol.volatility.daily.qmle import qmle_variance

from support import tape_of


def short_day(count, last_second=23_000):
    """Prices on a grid, so that some returns are 0, and some seconds with several trades."""
    rng = np.random.default_rng(count)
    seconds = np.sort(rng.choice(rng.integers(40, last_second, count), count) + rng.random(count))
    seconds[1] = seconds[0]
    ticks = np.cumsum(rng.standard_t(4, count).round()) + rng.integers(0, 3, count)
    return seconds, 4 + 1e-3 * ticks


def grid_returns(seconds, log_prices, spacing, offset):
    times = range(offset or spacing, 23_400, spacing)
    levels = [log_prices[max(np.sum(seconds <= time) - 1, 0)] for time in times]
    return np.diff([log_prices[0], *levels, log_prices[-1]])


def naive_bandwidth(seconds, log_prices):
    count = len(log_prices) - 1
    in_two_minutes = round(120 * count / (seconds[-1] - seconds[0]))
    step = int(np.clip(in_two_minutes, 1, count // 10))
    returns = log_prices[step:] - log_prices[:-step]
    noise = np.mean(returns[returns != 0] ** 2) / 2
    grids = [grid_returns(seconds, log_prices, 1200, offset) for offset in range(0, 1200, 60)]
    variance = np.mean([grid @ grid for grid in grids])
    return min(count // 2, math.ceil(3.5134 * (noise / variance) ** (2 / 5) * count ** (3 / 5)))


def naive_kernel(returns, bandwidth, flat_top):
    lags = np.abs(np.subtract.outer(np.arange(len(returns)), np.arange(len(returns))))
    x = np.clip((lags - 1) / bandwidth if flat_top else lags / (bandwidth + 1), 0, 1)
    return returns @ np.where(x < 0.5, 1 - 6 * x**2 * (1 - x), 2 * (1 - x) ** 3) @ returns


def naive_two_scales(log_prices, slow):
    count = len(log_prices)
    on_subgrids = np.mean([np.sum(np.diff(log_prices[start::slow]) ** 2) for start in range(slow)])
    share = (count - slow + 1) / slow / count
    return (on_subgrids - share * np.sum(np.diff(log_prices) ** 2)) / (1 - share)


def naive_preaveraged(log_prices, theta):
    """As R's highfrequency has it, with a return of 0 before the first trade."""
    count, ticks = len(log_prices), np.diff(log_prices, prepend=log_prices[0])
    window = int(np.clip(theta * math.sqrt(count), 2, count // 2))
    weights = np.array([min(place, window - place) / window for place in range(window + 1)])
    psi_1, psi_2 = window * np.sum(np.diff(weights) ** 2), np.sum(weights**2) / window
    averaged = np.convolve(ticks, weights[1:-1], "valid")
    noise = psi_1 / (theta**2 * psi_2) * (ticks @ ticks) / (2 * count)
    return averaged @ averaged / (theta * math.sqrt(count) * psi_2) - noise


def naive_jump_test(returns):
    """In Huang and Tauchen's (2005) form."""
    count = len(returns)

    def multipower(terms, power):
        sizes = np.abs(returns) ** power / stats.halfnorm.expect(lambda size: size**power)
        return count * np.mean([sizes[start:][:terms].prod() for start in range(count - terms + 1)])

    bipower, quarticity = multipower(2, 1), count * multipower(3, 4 / 3)
    variance = ((math.pi / 2) ** 2 + math.pi - 5) / count * max(1, quarticity / bipower**2)
    return (1 - bipower / (returns @ returns)) / math.sqrt(variance)


@pytest.mark.parametrize(
    ("count", "last_second", "kernel", "slow", "theta"),
    [
        (700, 23_000, "non_flat_top", 7, 0.8),
        (333, 23_000, "flat_top", 300, 0.05),
        (41, 900, "non_flat_top", 3, 10),
    ],
)
def test_each_measure_follows_its_formula(count, last_second, kernel, slow, theta):
    seconds, log_prices = short_day(count, last_second)
    changes = {"kernel": kernel, "two_scale_trades": slow, "preaveraging": theta}
    settings = load_settings(None, {f"classical.{key}": value for key, value in changes.items()})
    found = classical.classical_measures(
        tape_of(seconds, log_prices), log_prices, settings.classical
    )
    returns, bandwidth = grid_returns(seconds, log_prices, 300, 0), found["rk_bandwidth"]
    jittered = [log_prices[:2].mean(), *log_prices[2:-2], log_prices[-2:].mean()]
    flat_top = kernel == "flat_top"
    last_of_second = dict(zip(seconds.astype(int), log_prices, strict=True))
    expected = {
        "rv5": returns @ returns,
        "bv5": math.pi / 2 * np.abs(returns[1:] * returns[:-1]).sum(),
        "rk_bandwidth": naive_bandwidth(seconds, log_prices),
        "rk_parzen": naive_kernel(
            np.diff(log_prices if flat_top else jittered), bandwidth, flat_top
        ),
        "tsrv": naive_two_scales(log_prices, min(slow, count // 10)),
        "prv": naive_preaveraged(log_prices, theta),
        "qmle": qmle_variance(np.diff([log_prices[0], *last_of_second.values()])),
        "bns_z": naive_jump_test(returns),
        "rskew": math.sqrt(78) * np.sum(returns**3) / np.sum(returns**2) ** 1.5,
        "rkurt": 78 * np.sum(returns**4) / np.sum(returns**2) ** 2,
    }
    assert {name: found[name] for name in expected} == pytest.approx(expected, nan_ok=True)


def test_a_price_that_stands_still_has_no_variance_and_no_shape():
    still, settings = np.full(50, 4.0), load_settings().classical
    found = classical.classical_measures(tape_of(400 * np.arange(50), still), still, settings)
    without_value = {name for name, value in found.items() if math.isnan(value)}
    assert without_value == {"qmle", "bns_z", "rskew", "rkurt"}
    assert {found[name] for name in classical.VARIANCES if name != "qmle"} == {0}


def test_too_few_returns_give_no_median_variance_and_no_jump_test():
    assert math.isnan(classical.median_variance(np.array([1.0, 2])))
    assert math.isnan(classical.ratio_statistic(np.array([1.0, 2, 3])))


@pytest.mark.parametrize("bandwidth", [1, 140, 400])
def test_the_kernel_is_right_at_any_bandwidth(bandwidth):
    returns = np.diff(short_day(150)[1])
    found = classical.parzen_kernel(returns, bandwidth, flat_top=False)
    assert found == pytest.approx(naive_kernel(returns, bandwidth, False))


@pytest.mark.parametrize(("seed", "count"), [(0, 300), *((seed, 9) for seed in range(1, 5))])
def test_brownlees_gallo_judges_each_price_by_its_trimmed_neighbours(seed, count):
    rng = np.random.default_rng(seed)
    prices = 50 + np.cumsum(rng.normal(0, 0.01, count)) + 0.05 * rng.standard_t(1.5, count)
    size, expected = min(40, count - 1), []
    for place, price in enumerate(prices):
        others = sorted(set(range(count)) - {place}, key=lambda other: abs(other - place))[:size]
        trimmed = stats.trimboth(prices[others], 0.05)
        expected.append(abs(price - trimmed.mean()) < 3 * trimmed.std(ddof=1) + 0.02)
    assert classical.brownlees_gallo(prices, 40).tolist() == expected
