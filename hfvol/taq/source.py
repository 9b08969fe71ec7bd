"""The trades behind `--data`: which ticker-days are there, and their rows.

What each file holds is remembered, so a file is read again only when its rows are needed.
"""

import copy
import difflib
import hashlib
import os
import re
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import msgspec
import polars as pl

from hfvol.errors import HfvolError
from hfvol.files import replacing, write_whole
from hfvol.settings import Settings, values_of
from hfvol.taq.calendar import EPOCH
from hfvol.taq.cells import SKIP_HINT
from hfvol.taq.discovery import Discovery
from hfvol.taq.reading import ANY_TICKER
from hfvol.taq.scanning import Holding, Progress, scan_member, scan_table, silent
from hfvol.taq.spool import OutOfSpace, Spool
from hfvol.taq.streams import Member, WrongKindOfFile, members_of
from hfvol.taq.tables import frame_table
from hfvol.taq.tickers import lookup_key
from hfvol.version import __version__


class NeedsSplitting(Exception):
    """A worker needs rows from a file that many tasks share, which the batch should read once."""

    def __init__(self, member: Member) -> None:
        super().__init__(member)
        self.member = member


@dataclass(frozen=True)
class RawDay:
    """A ticker-day in the data: usually in one file, or in several that follow each other."""

    parts: tuple[tuple[Member, Holding], ...]

    @property
    def digest(self) -> str:
        return "+".join(f"{own.digest}-{own.unreadable}" for _, own in self.parts)

    @property
    def simulated(self) -> bool:
        return any(own.simulated for _, own in self.parts)

    @property
    def unreadable(self) -> int:
        return sum(own.unreadable for _, own in self.parts)

    @property
    def warnings(self) -> list[str]:
        return list(dict.fromkeys(text for _, own in self.parts for text in own.warnings))


class Source:
    """`tickers` and `days` are what may be asked for, None for all. One pass serves them all.

    With `for_workers`, a file of several ticker-days is split into extracts on disk as it is read.
    """

    def __init__(
        self,
        data: Any,
        settings: Settings,
        tickers: Collection[str] | None,
        days: Collection[date] | None,
        workspace: Path,
        progress: Progress = silent,
        *,
        for_workers: bool = False,
    ) -> None:
        self.settings, self.workspace, self.progress = settings, workspace, progress
        self.damaged: list[str] = []  # why files that may hold trades could not be read
        self.other_files: list[str] = []  # why files were taken for something else
        self._spool = Spool(workspace)
        self._tickers = None if tickers is None else {lookup_key(ticker) for ticker in tickers}
        self._days = days
        self._discovery = Discovery(self._tickers, days)
        self._splits, self._extracts = for_workers, list[Path]()
        self._members: set[Member] = set()
        self._to_be_split: set[Member] = set()  # shared files that this batch has not read yet
        self._holdings: dict[tuple[str, date], list[tuple[Member, Holding]]] = {}
        self._frame = None if isinstance(data, str | os.PathLike | list) else data
        if self._frame is not None:
            self.name = "the frame"
            self._note(Member(Path(self.name)), self._scan(Member(Path(self.name))))
            return
        places = data if isinstance(data, list) else [data]
        self.name = ", ".join(map(str, places))
        for path in sorted({own for place in places for own in self._discovery.files(str(place))}):
            self._survey(path.absolute() if for_workers else path)

    def close(self) -> None:
        self._spool.close()
        while self._extracts:
            self._extracts.pop().unlink(missing_ok=True)

    def part(self, ticker: str, days: Collection[date]) -> "Source":
        """Just enough for one task, to be sent to a worker."""
        part = copy.copy(self)
        found = {(lookup_key(ticker), day): self._parts(ticker, day) for day in days}
        part._holdings = {key: parts for key, parts in found.items() if parts}
        part._members = {member for parts in part._holdings.values() for member, _ in parts}
        part._to_be_split = self._to_be_split & part._members
        part._tickers, part._days, part._discovery = (
            {lookup_key(ticker)},
            days,
            Discovery(None, None),
        )
        part._spool, part._splits, part._extracts = Spool(self.workspace), False, []
        part.progress, part.damaged, part.other_files = silent, self.damaged[:3], []
        return part

    def split(self, member: Member) -> None:
        """Answer a worker's `NeedsSplitting`. If this fails, the worker reads the file itself."""
        if member in self._to_be_split:
            self._to_be_split.remove(member)
            with suppress(HfvolError):
                self._scan(member)

    def keys(self) -> list[tuple[str, date]]:
        return sorted(self._holdings)

    def holds_anything(self) -> bool:
        return bool(
            self._holdings or self._discovery.passed_over or self.damaged or self.other_files
        )

    def find(self, ticker: str, day: date) -> RawDay | None:
        found = self._parts(ticker, day)
        if not found:
            return None
        parts = sorted(
            {own.digest: (member, own) for member, own in found}.values(),
            key=lambda part: part[1].first,
        )
        for (one, earlier), (other, later) in pairwise(parts):
            if later.first <= earlier.last or earlier.simulated != later.simulated:
                raise HfvolError(
                    f"{one} and {other} both hold {ticker} on {day}, with different rows "
                    f"({earlier.rows:,} and {later.rows:,}). Keep only one of them in the data."
                )
        problem = next((own.problem for _, own in parts if own.problem), None)
        if problem and self.settings.input.bad_rows == "error":
            raise HfvolError(f"{problem}. {SKIP_HINT}")
        return RawDay(tuple(parts))

    def read(self, raw: RawDay, *, again: bool = False) -> pl.DataFrame:
        """With `again` the rows stay at hand for another call."""
        frames = []
        for member, own in raw.parts:
            take = partial(self._spool.take, str(member), own.ticker, own.day, keep=again)
            trades = take()
            if trades is None:
                with suppress(OSError, pl.exceptions.PolarsError):
                    trades = pl.read_parquet(self._extract_path(own).read_bytes())
            if trades is None and own.rows:
                if member in self._to_be_split:
                    raise NeedsSplitting(member)
                if own.digest not in {fresh.digest for fresh in self._scan(member)}:
                    self._catalogue_path(member.path).unlink(missing_ok=True)
                    raise HfvolError(f"{member} changed while it was being read. Run again.")
                trades = take()
            frames += [] if trades is None else [trades]
        empty = pl.DataFrame(schema={"time": pl.Int64, "price": pl.Float64})
        return pl.concat(frames, how="diagonal") if frames else empty

    def explain_absence(self, ticker: str, day: date) -> str:
        """Why `find` found nothing, and what there is instead."""
        known = [*self._holdings, *self._discovery.passed_over]
        if not known:
            reasons = self.damaged or self.other_files[:3]
            return " ".join(reasons) or f"{self.name} holds no files."
        key = lookup_key(ticker)
        days = sorted({own for name, own in known if own and name in (key, ANY_TICKER)})
        tickers = sorted({name for name, _ in known} - {ANY_TICKER})
        if (ANY_TICKER, day) in self._holdings:
            there = "A file for that day has no ticker column: put the ticker in its name."
        elif days and (key in tickers or not tickers):
            span = _some(days) if len(days) <= 8 else f"{len(days)} days, {days[0]} to {days[-1]}"
            there = f"It has {ticker} on {span}."
        else:
            close = difflib.get_close_matches(key, tickers) if len(tickers) > 12 else []
            there = f"It has {_some([*close, *(name for name in tickers if name not in close)])}."
        return " ".join([f"{self.name} has no {ticker} on {day}.", there, *self.damaged[:3]])

    def _parts(self, ticker: str, day: date) -> list[tuple[Member, Holding]]:
        """Rows without a ticker count if their file is the only one, or is named for the ticker."""
        if named := self._holdings.get((lookup_key(ticker), day)):
            return named
        found = self._holdings.get((ANY_TICKER, day), [])
        if len(self._members) == 1:
            return found
        word = re.compile(rf"(?<![A-Z0-9]){re.escape(ticker)}(?![A-Z0-9]|\.[A-Z]\b)")
        return [
            (member, own)
            for member, own in found
            if member.path.parent.name.upper() == ticker
            or word.search(Path(str(member)).name.upper())
        ]

    def _survey(self, path: Path) -> None:
        catalogue = self._catalogue_path(path)
        try:
            contents = msgspec.json.decode(catalogue.read_bytes(), type=dict[str, list[Holding]])
            shared = [inner for inner, holdings in contents.items() if len(holdings) > 1]
            self._to_be_split.update(Member(path, inner) for inner in shared if self._splits)
        except (OSError, msgspec.DecodeError):
            contents, faults = {}, len(self.damaged)
            for member in self._attempt(members_of, path):
                contents[member.inner] = self._attempt(self._scan, member)
            if any(contents.values()) and len(self.damaged) == faults:
                write_whole(catalogue, msgspec.json.encode(contents))
        for inner, holdings in contents.items():
            self._note(Member(path, inner), holdings)

    def _attempt(self, read: Any, what: Path | Member) -> list[Any]:
        try:
            return list(read(what))
        except OutOfSpace:
            raise
        except WrongKindOfFile as error:
            self.other_files.append(str(error))
        except HfvolError as error:
            self.damaged.append(str(error))
        self._spool.forget(str(what))
        return []

    def _note(self, member: Member, holdings: list[Holding]) -> None:
        for holding in holdings:
            self._members.add(member)
            self._holdings.setdefault((holding.ticker, holding.day), []).append((member, holding))

    def _scan(self, member: Member) -> list[Holding]:
        wanted = pl.lit(True)
        if self._tickers is not None:
            wanted &= pl.col("ticker").is_in([*self._tickers, ANY_TICKER])
        if self._days is not None:
            wanted &= pl.col("day").is_in([(day - EPOCH).days for day in self._days])
        arguments = (self.settings, wanted, self._spool, self.progress)
        if self._frame is not None:
            return scan_table(frame_table(self._frame), *arguments)
        holdings = scan_member(member, *arguments)
        if self._splits:
            self._write_extracts(member, holdings if len(holdings) > 1 else [])
        return holdings

    def _write_extracts(self, member: Member, holdings: list[Holding]) -> None:
        try:
            for own in holdings:
                if (trades := self._spool.take(str(member), own.ticker, own.day)) is not None:
                    self._extracts.append(self._extract_path(own))
                    with replacing(self._extracts[-1]) as temporary:
                        trades.write_parquet(temporary)
        except HfvolError as error:
            raise OutOfSpace(str(error)) from None
        finally:
            self._spool.close()

    def _extract_path(self, holding: Holding) -> Path:
        return self.workspace / "extracts" / f"{holding.digest}.parquet"

    def _catalogue_path(self, path: Path) -> Path:
        status = path.stat()
        identity = (
            str(path.resolve()),
            (status.st_size, status.st_mtime_ns, status.st_ctime_ns),
            values_of(self.settings, "columns", "input.date_format", "market.zone"),
            (__version__, pl.__version__),
        )
        name = hashlib.sha256(repr(identity).encode()).hexdigest()[:24]
        return self.workspace / "catalogue" / f"{name}.json"


def _some(items: list[Any], most: int = 12) -> str:
    shown = ", ".join(map(str, items[:most]))
    return f"{shown} and {len(items) - most:,} more" if len(items) > most else shown
