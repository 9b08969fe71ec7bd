"""Prices on a grid of times, worked out by hand."""

from types import SimpleNamespace

import numpy as np
import pytest

from hfvol.volatility.sampling import on_grid, robust_at_trades

from support import tape_of


@pytest.mark.parametrize(
    ("times", "prices", "growth", "trades", "volume"),
    [
        ([0, 0, 4, 10, 27], [3, 7, 7, 11], [np.nan, 3.5, 1, 11 / 7], [2, 2, 0, 1], [3, 12, 0, 16]),
        ([12, 13, 20, 21, 30], [np.nan, np.nan, 5, 11], [np.nan, np.nan, 2.5, 2.2], [0, 0, 3, 2],
         [0, 0, 7, 24]),
    ],
)  # fmt: skip
def test_the_returns_start_from_the_first_trade(times, prices, growth, trades, volume):
    log_prices, sizes = np.log([2, 3, 5, 7, 11]), np.array([1.0, 2, 4, 8, 16])
    found = on_grid(np.array(times), log_prices, sizes, np.array([0, 10, 20, 30]))
    np.testing.assert_allclose(found["price"], prices)
    np.testing.assert_allclose(found["log_return"], np.log(growth), atol=1e-12)
    assert (found["trades"].tolist(), found["volume"].tolist()) == (trades, volume)


def test_each_trade_has_its_steps_price_between_the_robust_open_and_close():
    price = SimpleNamespace(
        bar_seconds=0, first_trades=np.array([1, 1, 3, 6]), log_prices=np.array([10.0, 20, 30, 40])
    )
    found = robust_at_trades(tape_of(range(7), range(7)), price)
    np.testing.assert_equal(found, [np.nan, 10, 20, 30, 30, 30, 40])


def test_there_is_no_price_before_the_opening_trade():
    log_prices, grid = np.log([np.nan, 3, 5, 7]), np.array([0, 10, 20, 30])
    found = on_grid(np.array([0, 12, 15, 25]), log_prices, np.ones(4), grid)
    np.testing.assert_allclose(found["price"], [np.nan, np.nan, 5, 7])
    np.testing.assert_allclose(np.exp(found["log_return"]), [np.nan, np.nan, 5 / 3, 7 / 5])
