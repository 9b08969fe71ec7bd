"""A window's edge prices and variances, against their definitions."""

import numpy as np
import pytest

from hfvol.volatility.daily.precision import Lags
from hfvol.volatility.windows import Edge, Steps, edge_price, variance_between

from headline_twin import two_lags

SECOND = 10**9


@pytest.mark.parametrize("gap", [0.3, 1.5, 20])
def test_a_new_level_is_believed_once_it_has_most_of_the_latest_trades(gap):
    """k trades in 10 seconds vote with k + 3 earlier ones, and no more than 29 vote."""
    brief = int(10 / gap) + 1
    most_outvoted = min(brief + 1, 14)
    times = (gap * SECOND * np.arange(128)).astype(np.int64)
    for count in range(1, 40):
        log_prices = 1e-4 * (np.arange(128) % 2)
        log_prices[-count:] += 0.05
        last = -1 if count > most_outvoted else -count - 1
        assert edge_price(times, log_prices) == (log_prices[last], times[last])


@pytest.mark.parametrize(
    ("count", "short", "long"), [(400, 2, 12), (48, 2, 12), (24, 1, 6), (5, 1, 3)]
)
def test_few_steps_take_lags_of_a_quarter_of_their_number(count, short, long):
    log_prices = np.random.default_rng(count).normal(0, 1e-4, count + 1).cumsum()
    steps = Steps(np.arange(count + 1), log_prices, None, 0 * log_prices, Lags(2, 12, 0))
    # A day with fewer steps in the window does not choose the lags.
    earlier = Steps(np.arange(-900, 0), np.zeros(900), None, np.zeros(900), Lags(9, 99, 0))
    found = variance_between([earlier, steps], Edge(log_prices[0], 0), Edge(log_prices[-1], count))
    assert found == pytest.approx(two_lags(np.diff(log_prices), short, long))


def test_an_edges_price_is_the_mean_of_its_last_quarter_second():
    times = np.append(SECOND * np.arange(60), 60 * SECOND + 10**8 * np.arange(4))
    log_prices = 1e-4 * np.append(np.arange(60) % 4, [9, 3, 0, 1])
    assert edge_price(times, log_prices).log_price == pytest.approx(4e-4 / 3)


@pytest.mark.parametrize(
    ("log_prices", "believed"), [([1], 1), ([1, 2], 2), ([1, 1, 2], 1), ([2, 2, 1, 1], 1)]
)
def test_it_takes_three_trades_to_outvote_one(log_prices, believed):
    times = SECOND * np.arange(len(log_prices))
    assert edge_price(times, np.array(log_prices, float)).log_price == believed


@pytest.mark.parametrize("noise", [0, 1e-4, 3e-4])
def test_the_noise_of_both_ends_is_told_from_the_variance(noise):
    rng, count = np.random.default_rng(0), 50_000
    log_prices = rng.normal(0, 1e-4, count).cumsum() + noise * rng.standard_normal(count)
    steps = Steps.of_trades(SECOND * np.arange(count), log_prices, are_quotes=False)
    assert steps.calm.between(steps.times[[0, -1]])[0] == pytest.approx(count * 1e-8, rel=0.1)
    assert steps.noise == pytest.approx(2 * noise**2, rel=0.07, abs=1e-9)
