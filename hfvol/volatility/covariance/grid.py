"""Robust prices on a common grid of times, with what it takes to compare them fairly."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hfvol.runtime.arrays import Floats, Integers
from hfvol.volatility.daily.robust_price import SHORTEST_HALT, RobustPrice

GRID_SECONDS = 2
_BLOCKS = 26  # quarters of an hour in a US day


@dataclass(frozen=True)
class GridPath:
    """One stock's day. Places are those of the grid."""

    log_prices: Floats  # the latest robust price, less the first
    staleness: float  # the seconds since its last step, on average
    span: tuple[int, int]  # the places of its first trade and its last
    halts: tuple[tuple[int, int], ...] = ()  # the last place before each, and the first after it
    bar_seconds: float = 0  # for trades


def on_grid(price: RobustPrice, day_seconds: float) -> GridPath:
    grid = np.arange(0, day_seconds + GRID_SECONDS, GRID_SECONDS)
    latest = np.maximum(np.searchsorted(price.seconds, grid, side="right") - 1, 0)
    latest[0] = 0
    places, gaps = np.searchsorted(grid, price.seconds), np.diff(price.seconds)
    halts = np.flatnonzero(price.halts & (gaps > SHORTEST_HALT))  # lunch takes no time on the clock
    trading = gaps[~price.halts]
    return GridPath(
        (price.log_prices[latest] - price.log_prices[0]).astype(np.float32),
        # An instant falls in a long gap more often than in a short one.
        float((trading**2).sum() / 2 / max(float(trading.sum()), 1e-9)),
        (int(places[0]), int(places[-1])),
        tuple((int(places[step]), int(places[step + 1])) for step in halts),
        price.bar_seconds,
    )


class Paths:
    """Several stocks' days, a row for each."""

    def __init__(self, stocks: Sequence[GridPath]) -> None:
        self.log_prices = np.array([stock.log_prices for stock in stocks], float)
        self.staleness = np.array([stock.staleness for stock in stocks])
        self.starts, self.stops = np.array([stock.span for stock in stocks]).T
        self.halts = [(row, *halt) for row, stock in enumerate(stocks) for halt in stock.halts]

    def __len__(self) -> int:
        return len(self.log_prices)

    @cached_property
    def profile(self) -> Floats:
        """Each stock's variance in each block of the day, over the mean of its blocks."""
        squares = np.diff(self.log_prices)
        squares *= squares
        for row, _, after in self.halts:
            squares[row, after - 1] = 0
        count = min(_BLOCKS, squares.shape[1])
        sums = np.add.reduceat(squares, np.arange(count) * squares.shape[1] // count, axis=1)
        return np.asarray((sums + 1e-30) / (sums + 1e-30).mean(axis=1, keepdims=True))

    def at(self, places: Integers | int) -> Floats:
        """The paths are constant beyond their ends."""
        return self.log_prices.take(places, axis=1, mode="clip")
