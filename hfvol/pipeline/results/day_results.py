"""A finished ticker-day: its summary, and its tables on request."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import polars as pl

from hfvol.errors import HfvolError, UsageError
from hfvol.pipeline.results.summary import Summary
from hfvol.pipeline.stages import STAGE_OF, STAGES, optional_kinds, stage_reading
from hfvol.pipeline.stages.day_tables import DayTables
from hfvol.pipeline.storage.provenance import NotUsable, Table
from hfvol.remarks import labelled
from hfvol.settings import Settings


def ticks_needed(day: str, stage: str) -> HfvolError:
    cure = "Bars give the headline, the jumps and the classical measures of 5-minute returns."
    if STAGES[stage].takes_bars:
        cure = "Its settings ask for the Huber filter, as the paper's do. Use the default ones."
    return HfvolError(f"{day} is a day of bars, and the {stage} stage needs single trades. {cure}")


@dataclass(frozen=True, eq=False)
class DayResults:
    """A table that is not `held` is loaded from the store each time that it is used."""

    folder: Path | None  # None for a store in memory
    summary: Summary
    settings: Settings
    load: Callable[[str], Table]  # it refuses a table that no longer belongs to the summary
    held: Mapping[str, Table] = field(default_factory=dict)

    @property
    def label(self) -> str:
        about = self.summary.about
        return labelled(f"{about.ticker} {about.day}", about.simulated)

    def frame(self, name: str) -> pl.DataFrame:
        return self.table(name).frame

    def table(self, name: str) -> Table:
        if name not in STAGE_OF:
            raise UsageError(f"There is no table {name!r}, only {', '.join(STAGE_OF)}.")
        stage = STAGE_OF[name].name
        if self.summary.bar_seconds and not STAGE_OF[name].takes_bars:
            raise ticks_needed(self.label, stage)
        if stage not in self.summary.stages:
            raise HfvolError(f"{self.label} was run without {self._lack_and_cure(stage)}")
        try:
            return self.held[name] if name in self.held else self.load(name)
        except NotUsable as error:
            path = f"{self.folder}/{name}.parquet"
            raise HfvolError(f'{path} {error}. Run the day again with output.keep "all".') from None

    def _lack_and_cure(self, stage: str) -> str:
        for kind in optional_kinds(stage, self.settings):
            if stage_reading(kind).name not in self.summary.stages:
                return f"{kind.name}. Run it again with {kind.option}=PATH."
        return f"the {stage} stage. Run it again with every stage, or with only={stage!r}."

    def tables(self, names: Iterable[str] | None = None) -> DayTables:
        """By default all, but for those that need a kind of input which the day lacks."""
        about = self.summary.about
        if names is None:
            names = (
                name
                for name, stage in STAGE_OF.items()
                if stage.name in about.fingerprints or not optional_kinds(stage.name, self.settings)
            )
        tables = {name: self.table(name) for name in names}
        return DayTables(about.ticker, about.day, self.settings, tables=tables)
