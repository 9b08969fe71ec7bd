"""A finished ticker-day: its summary, and its tables on request."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import polars as pl

from hfvol.errors import HfvolError, UsageError
from hfvol.pipeline.results.summary import Summary
from hfvol.pipeline.stages import OF_QUOTES, STAGE_OF
from hfvol.pipeline.stages.day_tables import DayTables, Table
from hfvol.pipeline.storage.parquet import NotUsable, StoredTable
from hfvol.remarks import labelled
from hfvol.settings import Settings


@dataclass(frozen=True, eq=False)
class DayResults:
    """A table that is not `held` in memory is read from `folder` each time that it is used."""

    folder: Path | None  # None if every table is held
    summary: Summary
    settings: Settings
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
        if stage in OF_QUOTES and stage not in self.summary.stages:
            raise HfvolError(f"{self.label} was run without quotes. Run it again with quotes=PATH.")
        if stage not in self.summary.stages:
            raise HfvolError(
                f"{self.label} was run without the {stage} stage. Run it again with every stage, "
                f"or with only={stage!r}."
            )
        if name in self.held:
            return self.held[name]
        assert self.folder
        path = self.folder / f"{name}.parquet"
        try:
            stored = StoredTable(path)
            if stored.provenance.fingerprint != self.summary.about.fingerprints[stage]:
                raise NotUsable("has been replaced by a run with other settings or data")
        except NotUsable as error:
            raise HfvolError(f'{path} {error}. Run the day again with output.keep "all".') from None
        return Table(stored.provenance, stored.frame)

    def tables(self, names: Iterable[str] | None = None) -> DayTables:
        """By default all, with those of quotes if the day has any."""
        about = self.summary.about
        if names is None:
            names = (
                name for name in STAGE_OF if name not in OF_QUOTES or name in about.fingerprints
            )
        tables = {name: self.table(name) for name in names}
        return DayTables(about.ticker, about.day, self.settings, tables=tables)
