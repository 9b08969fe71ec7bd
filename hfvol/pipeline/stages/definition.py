"""What a stage declares: its inputs, its tables, its summary keys and its panel columns.

Everything else in hfvol learns these things by asking the stage.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Annotated, Any, Generic, TypeVar

import msgspec

from hfvol.remarks import Remark
from hfvol.settings import UNSTATED, Settings, return_lags, values_of

if TYPE_CHECKING:
    import polars as pl

    from hfvol.pipeline.stages.day_tables import DayTables
    from hfvol.taq.reading.reader import Reader

_Value = TypeVar("_Value")
_INTERNAL = "not in the summary"
Internal = Annotated[_Value, _INTERNAL]
Place = tuple[str | int, ...]  # in the summary: a key, and the keys or positions within its value


class Notes(msgspec.Struct, frozen=True, kw_only=True):
    """What a stage finds besides its table. It is stored in the table's metadata.

    Each field is a key of summary.json, unless it is `Internal`: for later stages alone.
    """

    remarks: Internal[list[Remark]] = []

    def lines(self) -> dict[str, str]:
        """For the screen and the report, by label."""
        return {}


StageNotes = TypeVar("StageNotes", bound=Notes)


@dataclass(frozen=True)
class Output(Generic[StageNotes]):
    frame: pl.DataFrame | Callable[[], pl.DataFrame]  # a function spares a frame that nobody reads
    notes: StageNotes
    for_later_days: pl.DataFrame | None = None  # the stage's second table


@dataclass(frozen=True)
class Raw:
    """A kind of raw input. A day without it skips the stages that need it."""

    name: str
    option: str  # the flag, the argument in Python and the setting under [input] that name it
    reader: Callable[[], type[Reader]]  # a function, so that the reader is imported on use
    price: str = ""  # with this value of input.price, its rows are taken for the day's trades


@dataclass(frozen=True)
class Earlier:
    """An input from each of the trading days before this one."""

    table: str
    days: Callable[[Settings], int]


@dataclass(frozen=True)
class When:
    """A stage of the same day that is an input only under some settings."""

    stage: str
    applies: Callable[[Settings], bool]


@dataclass(frozen=True)
class Kept:
    """A table that a stage keeps as NAME.parquet."""

    name: str
    daily: bool = False  # it is small on any day, so output.keep=daily keeps it
    compact: bool = False  # only hfvol reads it, so it is stored in its smallest form


def columns(*keys: str, **places: Place) -> dict[str, Place]:
    """Panel columns: summary keys as they are, and named parts of their values."""
    return {key: (key,) for key in keys} | places


@dataclass(frozen=True, kw_only=True, eq=False)
class Stage(Generic[StageNotes]):
    name: str  # of its command and its first table
    purpose: str  # the first line of the command's help
    compute: Callable[[DayTables], Output[StageNotes]]
    inputs: tuple[str | Raw | Earlier | When, ...]  # a text names a stage of the same day
    settings: tuple[str, ...] = ()  # sections or single settings; "lags" is all lags in use
    tables: tuple[Kept, ...]
    notes: type[StageNotes]
    panel: Mapping[str, Place] = field(default_factory=dict)
    takes_bars: bool = False  # else a day of bars goes without it
    revision: int = 1  # raise it when the results change, and stored ones are recomputed

    @cached_property
    def raw(self) -> Raw | None:
        return next((given for given in self.inputs if isinstance(given, Raw)), None)

    @cached_property
    def earlier(self) -> Earlier | None:
        return next((given for given in self.inputs if isinstance(given, Earlier)), None)

    @cached_property
    def summary_keys(self) -> list[str]:
        return [
            note.name
            for note in msgspec.structs.fields(self.notes)
            if _INTERNAL not in getattr(note.type, "__metadata__", ())
        ]

    def stages_used(self, settings: Settings) -> list[str]:
        """Its inputs among the stages of the same day."""
        return list(_used(self, settings)[0])

    def settings_used(self, settings: Settings) -> dict[str, Any]:
        return dict(_used(self, settings)[1])


@lru_cache(maxsize=512)  # every day asks several times
def _used(stage: Stage[Any], settings: Settings) -> tuple[list[str], dict[str, Any]]:
    stages = [given for given in stage.inputs if isinstance(given, str)]
    stages += [
        given.stage for given in stage.inputs if isinstance(given, When) and given.applies(settings)
    ]
    lags = {"lags": return_lags(settings)} if "lags" in stage.settings else {}
    used = values_of(settings, *stage.settings) | lags if stage.settings else {}
    return stages, {
        name: value for name, value in used.items() if (name, value) not in UNSTATED.items()
    }
