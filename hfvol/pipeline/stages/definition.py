"""What it takes to define a stage."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic, Self, TypeVar

import msgspec

from hfvol.remarks import Remark, from_text
from hfvol.settings import UNSTATED, Settings, return_lags, values_of

if TYPE_CHECKING:
    import polars as pl

    from hfvol.pipeline.stages.day_tables import DayTables
    from hfvol.pipeline.storage.parquet import Provenance


class Notes(msgspec.Struct, frozen=True, kw_only=True):
    """What a stage finds besides its table. It is stored in the table's metadata."""

    remarks: list[Remark] = []
    warnings: list[str] = []  # only in the files of earlier releases, which gave them no kind

    def all_remarks(self) -> list[Remark]:
        return [*map(from_text, self.warnings), *self.remarks]


class Results(msgspec.Struct, frozen=True):
    """A stage's part of the summary. Each field is a key of summary.json."""

    @classmethod
    def of(cls, day: DayTables) -> Self:
        return cls()

    def lines(self) -> dict[str, str]:
        """For the screen and the report, by label."""
        return {}

    def columns(self) -> dict[str, Any]:
        """For the panel."""
        return {}


StageNotes = TypeVar("StageNotes", bound=Notes)


@dataclass(frozen=True)
class Output(Generic[StageNotes]):
    frame: pl.DataFrame
    notes: StageNotes
    for_later_days: pl.DataFrame | None = None


@dataclass(frozen=True, kw_only=True)
class Stage(Generic[StageNotes]):
    name: str  # of its command and its Parquet file
    purpose: str  # the first line of the command's help
    compute: Callable[[DayTables], Output[StageNotes]]
    notes: type[StageNotes]
    results: type[Results] = Results
    raw: str = ""  # the kind of raw input that it reads; without that input it is skipped
    inputs: tuple[str, ...] = ()  # stages of the same day
    settings: tuple[str, ...] = ()  # sections or single settings; "lags" is all lags in use
    earlier: str = ""  # the table that it takes from earlier days
    also_writes: str = ""  # a small table for later days, beside NAME.parquet
    compact: bool = False  # only hfvol reads that table, so it is stored in its smallest form
    also_takes: Callable[[Settings], tuple[str, ...]] = lambda _: ()  # inputs that settings add
    daily: bool = False  # its table is small on any day, and output.keep=daily keeps it
    aside: bool = False  # no stage waits for it, so it may run beside the others
    on_demand: bool = False  # a stage that is run alone computes this one if it has to
    revision: int = 1  # raise it when the results change, and stored ones are recomputed

    @property
    def tables(self) -> tuple[str, ...]:
        return (self.name, self.also_writes) if self.also_writes else (self.name,)

    @property
    def daily_tables(self) -> tuple[str, ...]:
        """Those that output.keep=daily keeps."""
        return self.tables if self.daily else self.tables[1:]

    def run(self, day: DayTables, recipe: Provenance) -> None:
        """Compute its tables, and add them to `day`."""
        output = self.compute(day)
        provenance = msgspec.structs.replace(recipe, notes=msgspec.to_builtins(output.notes))
        day.add(self.name, output.frame, provenance)
        if output.for_later_days is not None:
            day.add(self.also_writes, output.for_later_days, provenance)

    def inputs_used(self, settings: Settings) -> tuple[str, ...]:
        return self.inputs + self.also_takes(settings)

    def settings_used(self, settings: Settings) -> dict[str, Any]:
        lags = {"lags": return_lags(settings)} if "lags" in self.settings else {}
        used = values_of(settings, *self.settings) | lags if self.settings else {}
        return {
            name: value for name, value in used.items() if (name, value) not in UNSTATED.items()
        }
