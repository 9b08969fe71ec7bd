import numpy as np
import pytest

import hfvol
from hfvol.filters import Exponential, Squared, estimate
from hfvol.volatility.trade_time import trade_time_variance

from support import DAY, QUICK, YEAR, frame_of


@pytest.mark.parametrize(("short", "long"), [(1, 2), (5, 20), (70, 300)])
def test_trade_time_counts_a_lone_jump_once(short, long):
    for place in (3, 500, 998):
        prices = np.where(np.arange(1000) < place, 4.0, 4.03)
        assert trade_time_variance(prices, short, long) == pytest.approx(9e-4, rel=0.01)


def test_trade_time_cancels_noise_and_the_filters_shrinking():
    rng = np.random.default_rng(0)
    walk = np.cumsum(rng.standard_normal(1_000_000))
    noisy = walk + 8 * rng.standard_normal(len(walk))
    assert trade_time_variance(noisy, 5, 20) == pytest.approx(len(walk), rel=0.03)
    filtered = estimate(walk, Squared(), Exponential(3))
    assert trade_time_variance(filtered, 15, 60) == pytest.approx(len(walk), rel=0.04)


@pytest.mark.parametrize("trades", [5000, 40_000])
@pytest.mark.parametrize("wild", [None, 0, 1])
def test_a_wild_print_among_the_first_trades_does_not_move_the_headline(trades, wild):
    rng = np.random.default_rng(trades)
    seconds = np.append([0.1, 0.2, 0.3], np.sort(rng.uniform(1, 23_400, trades)))
    steps = 0.3 * np.sqrt(np.diff(seconds, prepend=0) / YEAR) * rng.standard_normal(len(seconds))
    prices = 100 * np.exp(np.cumsum(steps) + 1e-4 * rng.standard_normal(len(seconds)))
    if wild is not None:
        prices[wild] *= 1.05
    day = hfvol.run(DAY, "SIM", data=frame_of(seconds, prices), settings=QUICK)
    assert day.volatility == pytest.approx(30, rel=0.15)
    assert any("distorted" in text for text in day.warnings) == (wild is not None)
