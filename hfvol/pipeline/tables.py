"""One day's tables, as the stage functions and the analyses read them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from hfvol.pipeline.store import Provenance
from hfvol.settings import Settings
from hfvol.taq.calendar import Session, session_of, year_seconds
from hfvol.volatility.tape import Floats, Tape


@dataclass
class Table:
    provenance: Provenance
    load: Callable[[], pl.DataFrame]

    @cached_property
    def frame(self) -> pl.DataFrame:
        return self.load()

    @property
    def notes(self) -> dict[str, Any]:
        return self.provenance.notes


@dataclass(frozen=True)
class Output:
    """What a stage function returns. Warnings go under "warnings" in `notes`."""

    frame: pl.DataFrame
    notes: dict[str, Any] = field(default_factory=dict)
    for_later_days: pl.DataFrame | None = None


@dataclass
class DayTables:
    ticker: str
    day: date
    settings: Settings
    tables: dict[str, Table] = field(default_factory=dict)
    earlier: dict[str, dict[date, Table]] = field(default_factory=dict)  # by name, oldest first
    _arrays: dict[tuple[str, str], NDArray[Any]] = field(default_factory=dict)

    def __getitem__(self, name: str) -> Table:
        return self.tables[name]

    @property
    def session(self) -> Session:
        return session_of(self.day, self.settings.market)

    def array(self, table: str, column: str) -> NDArray[Any]:
        if (table, column) not in self._arrays:
            self._arrays[table, column] = self[table].frame[column].to_numpy(writable=True)
        return self._arrays[table, column]

    def per_trade(self, table: str, **columns: Any) -> pl.DataFrame:
        """The trades' times and the given arrays, which `array` then returns without a copy."""
        self._arrays |= {(table, name): column for name, column in columns.items()}
        return pl.DataFrame({"time": self["clean"].frame["time"], **columns})

    @cached_property
    def tape(self) -> Tape:
        clean, market = self["clean"], self.settings.market
        return Tape(
            (clean.frame["time"].to_physical() - self.session.utc_open).to_numpy(writable=True),
            np.log(clean.frame["price"].to_numpy()),
            closing_auction=clean.notes["closing_auction"],
            day_seconds=self.session.seconds,
            year_seconds=year_seconds(market),
        )

    def filtered_prices(self) -> dict[str, Floats]:
        return {
            "linear": self.array("huber", "log_linear"),
            "median": self.array("median", "log_median"),
            "huber": self.array("huber", "log_huber"),
        }
