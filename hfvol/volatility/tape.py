"""One day of cleaned trades, as the estimators see it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hfvol.runtime.arrays import Floats, Integers
from hfvol.runtime.clock import SECOND

FILTERS = ("trades", "linear", "median", "huber")


@dataclass(frozen=True)
class Tape:
    nanoseconds: Integers  # since the open; whole numbers, so that ties and exact gaps stay exact
    log_prices: Floats  # Y
    closing_auction: bool  # whether the last trade is one
    day_seconds: float  # D
    year_seconds: float
    opening_auction: bool = False  # whether the first trade is one
    lunch_break: float | None = None  # the τ at which the clock stops for it
    is_sluggish: bool = False  # midpoints take up a move more slowly than trades do
    is_open_moved: bool = False  # trading began before it, so it has no auction
    sizes: Floats | None = None  # for finding an opening auction that has no code

    def __len__(self) -> int:
        return len(self.nanoseconds)

    @cached_property
    def seconds(self) -> Floats:
        """τ."""
        return self.nanoseconds / SECOND

    @cached_property
    def gaps(self) -> Floats:
        """Δ, the seconds since the trade before; 0 for the first."""
        return np.diff(self.nanoseconds, prepend=self.nanoseconds[0]) / SECOND

    @property
    def span(self) -> float:
        return float(self.nanoseconds[-1] - self.nanoseconds[0]) / SECOND

    def count_before(self, seconds: float) -> int:
        return int(np.searchsorted(self.nanoseconds, round(seconds * SECOND)))

    def annualised(self, variance_per_second: Any) -> Any:
        """The volatility in percent a year."""
        return 100 * np.sqrt(self.year_seconds * variance_per_second)

    def pinned(self, filtered: Floats) -> Floats:
        """A filter equals the price at an auction. At trade 1 it does so by itself."""
        if self.closing_auction:
            filtered[-1] = self.log_prices[-1]
        return filtered
