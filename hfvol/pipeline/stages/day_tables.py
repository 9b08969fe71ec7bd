"""One day's tables, as the stage functions and the analyses read them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

import msgspec
import numpy as np
import polars as pl
from numpy.typing import NDArray

from hfvol.pipeline.storage.provenance import Table
from hfvol.runtime.arrays import Floats, Integers
from hfvol.runtime.clock import SECOND
from hfvol.settings import Settings
from hfvol.taq.calendar import Session, session_of, year_seconds
from hfvol.taq.raw_rows import RawRows
from hfvol.volatility.tape import Tape

if TYPE_CHECKING:
    from hfvol.volatility.daily.bars import BarVariation
    from hfvol.volatility.daily.headline import Headline
    from hfvol.volatility.daily.robust_price import RobustPrice
    from hfvol.volatility.daily.variation import Variation


StageNotes = TypeVar("StageNotes", covariant=True)


class HasNotes(Protocol[StageNotes]):
    """What it takes to read a stage's notes. Every `Stage` is one."""

    @property
    def name(self) -> str: ...

    @property
    def notes(self) -> type[StageNotes]: ...


def notes_of(table: Table, stage: HasNotes[StageNotes]) -> StageNotes:
    return msgspec.convert(table.provenance.notes, stage.notes)


def frame_of(columns: Mapping[str, Any]) -> pl.DataFrame:
    """With null for NaN. polars' own `fill_nan` plans a query, which takes longer than a stage."""
    return pl.DataFrame(
        [pl.Series(name, values, nan_to_null=True) for name, values in columns.items()]
    )


def frame_of_rows(rows: list[dict[str, Any]]) -> pl.DataFrame:
    """For a few rows. NaN becomes null, in a column of floats."""
    unknown = {name: pl.Float64 for row in rows for name, value in row.items() if value != value}
    known = [
        {name: value if value == value else None for name, value in row.items()} for row in rows
    ]
    return pl.from_dicts(known, schema_overrides=unknown)


def _price_of(log_price: float) -> float:
    """Without the last digits, which the way through logs has made up."""
    return float(f"{math.exp(log_price):.12g}")


@dataclass
class DayTables:
    ticker: str
    day: date
    settings: Settings
    raw: dict[str, RawRows] = field(default_factory=dict)  # by kind of input
    tables: dict[str, Table] = field(default_factory=dict)
    earlier: dict[str, dict[date, Table]] = field(default_factory=dict)  # by name, oldest first
    _arrays: dict[tuple[str, str], NDArray[Any]] = field(default_factory=dict)

    def __getitem__(self, name: str) -> Table:
        return self.tables[name]

    def notes(self, stage: HasNotes[StageNotes]) -> StageNotes:
        return notes_of(self[stage.name], stage)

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
        return frame_of(columns).insert_column(0, self["clean"].frame["time"])

    def hold_cleaned(self, columns: Mapping[str, NDArray[Any]]) -> None:
        """The clean table's columns, so that later stages need no frame. Times are as `times`."""
        self._arrays |= {("clean", name): column for name, column in columns.items()}
        self.times = columns["time"]

    def _cleaned(self, name: str) -> Floats:
        held = self._arrays.get(("clean", name))
        return self["clean"].frame[name].to_numpy() if held is None else held

    @cached_property
    def times(self) -> Integers:
        """Of the cleaned rows, in nanoseconds on the market's wall clock."""
        return self["clean"].frame["time"].to_numpy().view(np.int64) + self.session.utc_offset

    @cached_property
    def tape(self) -> Tape:
        clean, market, session = self["clean"], self.settings.market, self.session
        return Tape(
            session.elapsed(self.times),
            np.log(self._cleaned("price")),
            closing_auction=clean.provenance.notes["closing_auction"],
            day_seconds=self.session.seconds,
            year_seconds=year_seconds(market, self.day),
            lunch_break=session.lunch_break and (session.lunch_break[0] - session.open) / SECOND,
            opening_auction=clean.provenance.notes["opening_auction"],
            is_sluggish=self.settings.input.price == "midpoint",
            is_open_moved=session.is_open_moved,
            sizes=self._cleaned("size"),
        )

    @property
    def tape_from_open(self) -> Tape:
        """With a first bar's open in front of the closes."""
        if not self.bar_seconds:
            return self.tape
        tape, opening = self.tape, self.robust_price.log_prices[0]
        times, log_prices = np.append(0, tape.nanoseconds), np.append(opening, tape.log_prices)
        return replace(tape, nanoseconds=times, log_prices=log_prices, sizes=None)

    @property
    def bar_seconds(self) -> float | None:
        """None unless it is a day of bars."""
        return self["clean"].provenance.notes.get("bar_seconds")

    @cached_property
    def bar_variation(self) -> "BarVariation":
        from hfvol.volatility.daily.bars import BAR_PRICES, Bars, BarVariation

        assert self.bar_seconds, "the day is one of bars"
        prices = {name: self._cleaned(name) for name in BAR_PRICES}
        length = round(self.bar_seconds * SECOND)
        return BarVariation(Bars.of_prices(self.tape.nanoseconds, length, prices))

    @cached_property
    def robust_price(self) -> "RobustPrice":
        from hfvol.volatility.daily.robust_price import RobustPrice, robust_price  # it loads numba

        if self.bar_seconds:
            return RobustPrice.of_bars(self.bar_variation.robust)
        return robust_price(self.tape)

    @property
    def robust_open(self) -> float:
        """Where the headline, the robust prices and the day itself start, and the night ends."""
        return _price_of(self.robust_price.log_prices[0])

    @property
    def robust_close(self) -> float:
        return _price_of(self.robust_price.log_prices[-1])

    @cached_property
    def variation(self) -> "Variation":
        """Of the robust price, with the moves that the headline takes."""
        from hfvol.volatility.daily.moves import find_moves
        from hfvol.volatility.daily.variation import Variation

        return Variation(self.robust_price, find_moves(self.robust_price))

    @cached_property
    def headline(self) -> "Headline":
        """At the lags that the day's data chooses, whatever the setting headline.lag is."""
        from hfvol.volatility.daily.headline import headline_of_bars, measure_headline

        if self.bar_seconds:
            return headline_of_bars(self.bar_variation, self.tape.day_seconds)
        return measure_headline(self.tape, self.robust_price, self.variation)

    def filtered_prices(self) -> dict[str, Floats]:
        return {
            "linear": self.array("huber", "log_linear"),
            "median": self.array("median", "log_median"),
            "huber": self.array("huber", "log_huber"),
        }
