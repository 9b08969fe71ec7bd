"""`hfvol.Live`: the filters and the spot volatility, one trade at a time."""

import math
import os
from collections import Counter
from collections.abc import Mapping
from datetime import date
from typing import Any

import numpy as np

from hfvol.api.jobs import python_job
from hfvol.errors import UsageError
from hfvol.filters.inputs import as_floats
from hfvol.pipeline.inputs.times import WallClock
from hfvol.pipeline.live.live_day import LiveDay, Update
from hfvol.remarks import labelled
from hfvol.runtime.clock import SECOND
from hfvol.taq.calendar import parse_day

_MANY_TRADES = 100
_NEAR_THE_OPEN = 600 * SECOND


class Live:
    """A ticker's day as it happens: give it trades, and it gives the price and volatility so far.

    Args:
        day: The trading day, such as "2024-10-16".
        ticker: Such as "NVDA".
        data, out, config, settings: As for `hfvol.run`. Only earlier days are taken from `data` and
            `out`. They give the opening's noise and the intraday pattern, and may be absent.

    Attributes:
        ticker, day: As they were given.
        history: The earlier days that are used.
        simulated: Whether the data is simulated.

    Example:
        >>> from datetime import datetime
        >>> live = hfvol.Live("2024-10-16", "NVDA")
        >>> now = live.update(datetime(2024, 10, 16, 9, 30, 1), 134.02)
        >>> now.outlier, live.trades
        (0, 1)
    """

    def __init__(
        self,
        day: str | date,
        ticker: str,
        *,
        data: Any = None,
        out: str | os.PathLike[str] | None = "out",
        config: str | os.PathLike[str] | None = None,
        settings: Mapping[str, Any] | None = None,
    ) -> None:
        wanted = parse_day(day)
        with python_job(data, out, config, settings) as job, job.runner(ticker, [wanted]) as runner:
            self._day = live = LiveDay(runner, wanted, simulated=None)
        self.ticker, self.day, self.simulated = live.ticker, live.day, live.simulated
        self.history = live.history
        self._clock = WallClock(job.settings, wanted, live.session)

    @property
    def warnings(self) -> list[str]:
        """About the settings, and about the trades so far."""
        outside, session, first = self.counts["hours"], self._day.session, self._clock.first_in_utc
        # Times that were taken for UTC, and began just as the market's clock opens, are local.
        seem_local = session.utc_offset and first and abs(first - session.open) < _NEAR_THE_OPEN
        if outside < _MANY_TRADES or not seem_local:
            return self._day.warnings
        return [
            *self._day.warnings,
            f"{outside:,} trades lie outside the trading hours. NumPy's times and whole numbers "
            "are UTC; give the market's own times as datetimes, or as a series.",
        ]

    @property
    def counts(self) -> Counter[str]:
        """The trades that were not taken as they came.

        "price", "hours" and "resent" are left out, "late" ones get the latest time so far,
        "repeated" ones share a time with the trade before, and a "stray" time far ahead is undone.
        """
        return self._day.counts

    @property
    def trades(self) -> int:
        """How many have been used."""
        return self._day.running.count

    @property
    def volatility(self) -> float:
        """The headline of the day so far, in percent a year, but for the opening auction's move."""
        return self._day.volatility

    def update(self, time: Any, price: Any) -> Update:
        """Take one trade, or several in the order in which they came.

        Args:
            time: One time or a series of them, in any form that `hfvol.measure` takes.
            price: The trade's price, or a series of them.

        Returns:
            An `Update`, with numbers for one trade and arrays for several.
        """
        if type(price) is float or np.ndim(price) == 0:
            return self._day.add_one(self._clock.one(time), math.nan if price is None else price)
        prices = as_floats(price, "price")
        if prices.ndim != 1 or np.ndim(time) != 1 or len(time) != len(prices):
            raise UsageError("time and price must be of the same length.")
        return self._day.add_many(self._clock.many(time), prices)

    def __repr__(self) -> str:
        return (
            f"Live({labelled(f'{self.ticker} {self.day}', self.simulated)}, {self.trades:,} trades)"
        )
