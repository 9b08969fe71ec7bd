"""One reading of the data for all of a batch's workers.

The batch surveys the files, and splits those that hold several ticker-days into extracts on disk.
Each task gets the part of the source that it needs.
"""

import copy
import os
import shutil
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Any

import polars as pl

from hfvol.errors import HfvolError
from hfvol.remarks import Remark
from hfvol.runtime.files import replacing, temporary_beside
from hfvol.runtime.progress import silent
from hfvol.runtime.threads import thread_map
from hfvol.settings import Settings
from hfvol.sources.discovery import Discovery
from hfvol.sources.scanning import CatalogueEntry
from hfvol.sources.source import Source
from hfvol.sources.spool import OutOfSpace, Spool
from hfvol.tables.files.streams import Member
from hfvol.taq.raw_rows import FEW_ROWS, Piece
from hfvol.taq.tickers import identity

_AT_ONCE = 8  # large extracts in memory, which are packed side by side


class NeedsSplitting(Exception):
    """A worker needs rows from a file that many tasks share, which the batch should read once."""

    def __init__(self, member: Member, kind: str) -> None:
        super().__init__(member, kind)
        self.member, self.kind = member, kind


@dataclass(frozen=True)
class Extracts:
    """Ticker-days' rows, one after another in a file for each file that was split."""

    folder: Path
    places: dict[str, tuple[str, int, int]]  # by digest: the file's name, an offset and a length

    def add(self, days: Iterable[tuple[str, memoryview]]) -> None:
        """Each digest with its packed rows."""
        name, places = f"{os.urandom(8).hex()}.arrow", {}
        with replacing(self.folder / name) as temporary, temporary.open("wb") as file:
            for digest, packed in days:
                places[digest] = name, file.tell(), file.write(packed)
        self.places.update(places)

    def rows(self, digest: str) -> pl.DataFrame:
        name, offset, length = self.places[digest]
        with (self.folder / name).open("rb") as file:
            file.seek(offset)
            return pl.read_ipc_stream(file.read(length))


@contextmanager
def folder_of_extracts(workspace: Path) -> Iterator[Extracts]:
    """For all the sources of one batch. What one has split, no other reads again."""
    folder = temporary_beside(workspace / "extracts" / "batch")
    try:
        yield Extracts(folder, {})
    finally:
        shutil.rmtree(folder, ignore_errors=True)


class SharedSource(Source):
    def __init__(
        self,
        data: Any,
        settings: Settings,
        tickers: Collection[str] | None,
        days: Collection[date] | None,
        workspace: Path,
        *arguments: Any,
        extracts: Extracts,
        **options: Any,
    ) -> None:
        self._is_part, self._extracts = False, extracts
        self._known_doubts: dict[date, list[Remark]] = {}  # a part lacks the days that show them
        self._scanned: set[Member] = set()
        self._shared: set[Member] = set()
        # A cluster's workers start in another folder.
        place = Path(data).expanduser().absolute()
        super().__init__(place, settings, tickers, days, workspace, *arguments, **options)

    def part(self, ticker: str, days: Collection[date]) -> "SharedSource":
        """Just enough for one task, to be sent to a worker."""
        part, key = copy.copy(self), identity(ticker)
        part._entries = {(key, day): parts for day in days if (parts := self._parts(ticker, day))}
        part._members = {member for parts in part._entries.values() for member, _ in parts}
        part._shared, part._scanned = self._shared & part._members, self._scanned & part._members
        digests = {entry.digest for parts in part._entries.values() for _, entry in parts}
        places = self._extracts.places
        part._extracts = replace(
            self._extracts, places={own: places[own] for own in digests if own in places}
        )
        part._tickers, part._days = {key}, days
        part._discovery = Discovery(None, None)
        part._spool, part._is_part = Spool(self.workspace), True
        part.progress, part.damaged, part.other_files = silent, self.damaged[:3], []
        part.without_rows, part._spellings = set(), {}
        part.file_names, part._by_file_name = {}, {}
        part._known_doubts = {day: self._doubts(ticker, day) for _, day in part._entries}
        return part

    def explain_absence(self, ticker: str, day: date) -> str:
        if self._is_part:  # it does not know what else there is
            return " ".join([f"{self.name} has no {ticker} on {day}.", *self.damaged[:1]])
        return super().explain_absence(ticker, day)

    def split(self, member: Member) -> None:
        """Answer a worker's `NeedsSplitting`. If this fails, the worker reads the file itself."""
        if member not in self._scanned:
            with suppress(HfvolError):
                self._scan(member)

    def _doubts(self, ticker: str, day: date) -> list[Remark]:
        return self._known_doubts[day] if self._is_part else super()._doubts(ticker, day)

    def _note(self, member: Member, entries: list[CatalogueEntry]) -> None:
        super()._note(member, entries)
        if len(entries) > 1:
            self._shared.add(member)

    def _at_hand(self, member: Member, entry: CatalogueEntry, again: bool) -> list[Piece]:
        with suppress(KeyError, OSError, pl.exceptions.PolarsError):
            return [self._extracts.rows(entry.digest).clone]
        if member in self._shared - self._scanned:
            raise NeedsSplitting(member, self.kind.kind)
        return super()._at_hand(member, entry, again)

    def _scan(self, member: Member) -> list[CatalogueEntry]:
        self._scanned.add(member)
        entries = super()._scan(member)
        if self._is_part:
            return entries
        try:
            if len(entries) > 1:
                self._extracts.add(self._packed(member, entries))
        except HfvolError as error:
            raise OutOfSpace(str(error)) from None
        finally:
            self._spool.close()
        return entries

    def _packed(
        self, member: Member, entries: list[CatalogueEntry]
    ) -> Iterator[tuple[str, memoryview]]:
        for start in range(0, len(entries), _AT_ONCE):
            taken = {
                entry.digest: pl.concat([load() for load in pieces], rechunk=False)
                for entry in entries[start : start + _AT_ONCE]
                if (pieces := self._spool.take(str(member), entry.ticker, entry.day))
            }
            mapping = thread_map if sum(map(len, taken.values())) > FEW_ROWS else map
            yield from zip(taken, mapping(_pack, taken.values()), strict=True)


def _pack(rows: pl.DataFrame) -> memoryview:
    return rows.write_ipc_stream(None, compression="lz4").getbuffer()
