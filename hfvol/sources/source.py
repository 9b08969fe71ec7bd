"""The input behind a path such as `--data`: which ticker-days are there, and their rows.

What each file holds is remembered, so a file is read again only when its rows are needed.
"""

import difflib
import hashlib
import os
import re
from collections import defaultdict
from collections.abc import Collection
from contextlib import suppress
from datetime import date
from functools import cached_property, partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import msgspec
import polars as pl

from hfvol.errors import HfvolError
from hfvol.remarks import Remark
from hfvol.runtime.clock import EPOCH
from hfvol.runtime.files import write_whole
from hfvol.runtime.progress import Progress, silent
from hfvol.settings import Settings, values_of
from hfvol.sources.discovery import Discovery
from hfvol.sources.file_names import FRAME, FileName, tickers_in_names
from hfvol.sources.scanning import CatalogueEntry, scan_member, scan_table
from hfvol.sources.spool import OutOfSpace, Spool
from hfvol.tables.files.formats import frame_table
from hfvol.tables.files.streams import Member, WrongKindOfFile, members_of
from hfvol.tables.values.cells import SKIP_HINT
from hfvol.taq.bar_stamps import BAR_ENDS, BAR_STARTS
from hfvol.taq.currency_weeks import week_warnings
from hfvol.taq.raw_rows import Piece, RawRows
from hfvol.taq.reading.contracts import one_contract
from hfvol.taq.reading.reader import ANY_TICKER, Reader
from hfvol.taq.reading.trade_reader import TradeReader
from hfvol.taq.tickers import identity, spelling
from hfvol.version import __version__

_READING_SETTINGS = (
    "input.date_format",
    "input.decimal_mark",
    "input.encoding",
    "input.select",
    "input.price",
    "input.quote_rows",
    "input.bar_stamp",
)
_READING_REVISION = 5  # raise it when a file gives other rows, and the catalogues are made again
_MOST_EXPLAINED = 3  # of the files that are no trades


# Of a ticker-day: one, or several that follow each other.
Parts = list[tuple[Member, CatalogueEntry]]


class _Catalogue(msgspec.Struct):
    """What one file held when it was last read."""

    state: str
    contents: dict[str, list[CatalogueEntry]]  # by the name within an archive


class Source:
    """`tickers` and `days` are what may be asked for, None for all. One pass serves them all."""

    def __init__(
        self,
        data: Any,
        settings: Settings,
        tickers: Collection[str] | None,
        days: Collection[date] | None,
        workspace: Path,
        progress: Progress = silent,
        *,
        kind: type[Reader] = TradeReader,
        keeps_rows: bool = True,
    ) -> None:
        """Without `keeps_rows` it only lists what is there."""
        self.kind, self._keeps_rows = kind, keeps_rows
        self.settings, self.workspace, self.progress = settings, workspace, progress
        self.damaged: list[str] = []  # why files that may hold trades could not be read
        self.other_files: list[Exception | str] = []  # why files were taken for something else
        self._spool = Spool(workspace)
        self._tickers = None if tickers is None else {identity(ticker) for ticker in tickers}
        self._days = days
        self._discovery = Discovery(self._tickers, days)
        self.without_rows: set[Member] = set()  # the damaged files and the other ones
        self._members: set[Member] = set()
        self._spellings: dict[str, str] = {}
        self._entries: dict[tuple[str, date], Parts] = {}
        self._frame = None if isinstance(data, str | os.PathLike | list) else data
        self.is_collection = False  # a folder or glob, and not one file
        if self._frame is not None:
            self.name = FRAME
            self._note(Member(Path(self.name)), self._scan(Member(Path(self.name))))
            return
        places = data if isinstance(data, list) else [data]
        self.name = ", ".join(map(str, places))
        for path in sorted(
            {file for place in places for file in self._discovery.files(str(place))}
        ):
            self._survey(path)
        self.damaged += self._discovery.unreadable
        self.is_collection = len(places) > 1 or not Path(places[0]).expanduser().is_file()

    def close(self) -> None:
        self._spool.close()

    def keys(self) -> list[tuple[str, date]]:
        return sorted(self._entries)

    @property
    def has_only_bars(self) -> bool:
        return all(entry.row_kind in (BAR_STARTS, BAR_ENDS) for _, entry in self.entries())

    def entries(self) -> Parts:
        """Every ticker-day of every file."""
        return [part for key in self.keys() for part in self._entries[key]]

    def tickers(self) -> list[str]:
        """As the data spells them, or as the files' names suggest."""
        keys = {ticker for ticker, _ in (*self._entries, *self._discovery.passed_over)}
        named = {self.spelling_of(key) for key in keys - {ANY_TICKER}}
        return sorted(filter(spelling, named | {name.ticker for name in self.file_names.values()}))

    def holds(self, ticker: str, day: date) -> bool:
        return bool(self._parts(ticker, day))

    def digests(self, ticker: str, day: date) -> set[str]:
        """Of each file's rows of the ticker-day."""
        return {entry.digest_with_counts for _, entry in self._parts(ticker, day)}

    def count_of(self, ticker: str, day: date) -> int:
        """The ticker-day's rows."""
        return sum(entry.rows for _, entry in self._parts(ticker, day))

    def holds_anything(self) -> bool:
        return bool(
            self._entries or self._discovery.passed_over or self.damaged or self.other_files
        )

    def find(
        self, ticker: str, day: date, *, again: bool = False, contract: str = ""
    ) -> RawRows | None:
        """With `again` the rows stay at hand after they are read, for a second reading.

        Of several contracts it takes the one named, or else the most traded.
        """
        found = self._parts(ticker, day)
        if not found:
            return None
        parts = sorted(
            {entry.digest: (member, entry) for member, entry in found}.values(),
            key=lambda part: part[1].first,
        )
        for (one, earlier), (other, later) in pairwise(parts):
            if later.first <= earlier.last or earlier.simulated != later.simulated:
                raise HfvolError(
                    f"{one} and {other} both hold {ticker} on {day}, with different rows "
                    f"({earlier.rows:,} and {later.rows:,}). Keep only one of them in the data."
                )
        problem = next((entry.problem for _, entry in parts if entry.problem), None)
        if problem and self.settings.input.bad_rows == "error":
            raise HfvolError(f"{problem}. {SKIP_HINT}")
        entries = [entry for _, entry in parts]
        remarks = [remark for entry in entries for remark in entry.remarks]
        raw = RawRows(
            pieces=partial(self._pieces, parts, again),
            digest="+".join(entry.digest_with_counts for entry in entries),
            rows=sum(entry.rows for entry in entries),
            simulated=any(entry.simulated for entry in entries),
            unreadable=sum(entry.unreadable for entry in entries),
            unselected=sum(entry.unselected for entry in entries),
            separators=entries[0].separators,
            remarks=tuple(dict.fromkeys([*self._doubts(ticker, day), *remarks])),
            row_kind=entries[0].row_kind,
            clock=entries[0].clock,
            contract=entries[0].imported_contract,
        )
        return one_contract(raw, [entry.contracts for entry in entries], contract)

    def _doubts(self, ticker: str, day: date) -> list[Remark]:
        """What only the other days and the files' names show."""

        def span(other: date) -> tuple[int, int] | None:
            entries = [entry for _, entry in self._parts(ticker, other) if entry.rows]
            times = [time for entry in entries for time in (entry.first, entry.last)]
            return (min(times), max(times)) if times else None

        member, entry = self._parts(ticker, day)[0]
        doubts = week_warnings(ticker, day, span, entry.clock, self.settings.market)
        name = self.file_names[member] if entry.ticker == ANY_TICKER else None
        if name and name.is_stated and not name.names(ticker):
            text = (
                f"{member} has no ticker column, and its name says {name.ticker}. Its rows are "
                f"taken for {ticker}'s. If they are, put {ticker} in its name."
            )
            doubts.append(Remark("other_ticker", text))
        return doubts

    def _pieces(self, parts: Parts, again: bool) -> list[Piece]:
        pieces = []
        for member, entry in parts:
            found = self._at_hand(member, entry, again)
            if entry.rows and not found:
                if entry.digest not in {fresh.digest for fresh in self._scan(member)}:
                    self._catalogue_path(member.path).unlink(missing_ok=True)
                    raise HfvolError(f"{member} changed while it was being read. Run again.")
                found = self._at_hand(member, entry, again)
            pieces += found
        return pieces

    def _at_hand(self, member: Member, entry: CatalogueEntry, again: bool) -> list[Piece]:
        return self._spool.take(str(member), entry.ticker, entry.day, keep=again)

    def why_empty(self) -> str:
        """For when it holds nothing at all."""
        reasons = self.damaged or list(map(str, self.other_files[:_MOST_EXPLAINED]))
        files = len(self.damaged or self.other_files)
        return _once_each(reasons, files) or f"{self.name} holds no files."

    def explain_absence(self, ticker: str, day: date) -> str:
        """Why `find` found nothing, and what there is instead."""
        known = [*self._entries, *self._discovery.passed_over]
        if not known:
            return self.why_empty()
        key = identity(ticker)
        days = sorted(
            {held_day for name, held_day in known if held_day and name in (key, ANY_TICKER)}
        )
        tickers = sorted({name for name, _ in known} - {ANY_TICKER})
        if (ANY_TICKER, day) in self._entries:
            there = (
                "A file for that day has no ticker column, so it can be only one ticker's: put "
                "that ticker in its name."
            )
        elif days and (key in tickers or not tickers):
            span = some_of(days) if len(days) <= 8 else f"{len(days)} days, {days[0]} to {days[-1]}"
            there = f"It has {ticker} on {span}."
        else:
            close = difflib.get_close_matches(key, tickers) if len(tickers) > 12 else []
            names = [*close, *(name for name in tickers if name not in close)]
            there = f"It has {some_of(list(map(self.spelling_of, names)))}."
        if self.settings.input.select and self.other_files:
            there += " A file counts only if some of its rows pass input.select."
        damage = _once_each(self.damaged, len(self.damaged))
        return f"{self.name} has no {ticker} on {day}. {there} {damage}".strip()

    def spelling_of(self, key: str) -> str:
        """How the data spells the ticker that has this identity."""
        return self._spellings.get(key, key)

    def _parts(self, ticker: str, day: date) -> Parts:
        """Rows without a ticker count if their file is named for the ticker.

        So they do if it is the only file and only one ticker is asked for.
        """
        if named := self._entries.get((identity(ticker), day)):
            return named
        if len(self._members) == 1 and len(self._tickers or ()) <= 1:
            return self._entries.get((ANY_TICKER, day), [])
        return self._by_file_name.get((identity(ticker), day), [])

    @cached_property
    def file_names(self) -> dict[Member, FileName]:
        """For the files that have no ticker column."""
        return tickers_in_names(
            {member for member, entry in self.entries() if entry.ticker == ANY_TICKER}
        )

    @cached_property
    def _by_file_name(self) -> dict[tuple[str, date], Parts]:
        """Another part of a path counts only for a ticker that is no file's whole symbol."""
        found, names = defaultdict(list), self.file_names
        whole = {identity(name.ticker) for name in names.values()}
        for member, entry in self.entries():
            if entry.ticker == ANY_TICKER:
                others = set(map(identity, names[member].others)) - whole
                for key in (identity(names[member].ticker), *others):
                    found[key, entry.day].append((member, entry))
        return dict(found)

    def _survey(self, path: Path) -> None:
        catalogue, state = self._catalogue_path(path), self._state_of(path)
        contents: dict[str, list[CatalogueEntry]] = {}
        with suppress(OSError, msgspec.DecodeError):
            remembered = msgspec.json.decode(catalogue.read_bytes(), type=_Catalogue)
            contents = remembered.contents if remembered.state == state else {}
        # Of the files that are no trades, only the first few are read again, to say why.
        is_explained = len(self.other_files) < _MOST_EXPLAINED
        if not contents or (is_explained and not any(contents.values())):
            faults = len(self.damaged)
            for member in self._attempt(members_of, path):
                contents[member.inner] = self._attempt(self._scan, member)
            if (any(contents.values()) or not is_explained) and len(self.damaged) == faults:
                write_whole(catalogue, msgspec.json.encode(_Catalogue(state, contents)))
        for inner, entries in (contents or {"": []}).items():
            self._note(Member(path, inner), entries)
            self.without_rows.update([] if entries else [Member(path, inner)])

    def _attempt(self, read: Any, what: Path | Member) -> list[Any]:
        try:
            return list(read(what))
        except OutOfSpace:
            raise
        except WrongKindOfFile as error:
            is_explained = len(self.other_files) < _MOST_EXPLAINED
            self.other_files.append(error.with_traceback(None) if is_explained else error.args[0])
        except HfvolError as error:
            self.damaged.append(str(error))
        self._spool.forget(str(what))
        return []

    def _note(self, member: Member, entries: list[CatalogueEntry]) -> None:
        for entry in entries:
            self._members.add(member)
            self._spellings[entry.ticker] = entry.spelling
            self._entries.setdefault((entry.ticker, entry.day), []).append((member, entry))

    def _scan(self, member: Member) -> list[CatalogueEntry]:
        wanted = pl.lit(self._keeps_rows)
        if self._tickers is not None:
            wanted &= pl.col("ticker").is_in([*self._tickers, ANY_TICKER])
        if self._days is not None:
            wanted &= pl.col("day").is_in([(day - EPOCH).days for day in self._days])
        arguments = (self.kind, self.settings, wanted, self._spool, self.progress)
        if self._frame is not None:
            return scan_table(frame_table(self._frame), *arguments)
        return scan_member(member, *arguments)

    def _catalogue_path(self, path: Path) -> Path:
        """One for each file and way of reading it, so that an edit replaces it."""
        reading = values_of(self.settings, "columns", "market", *_READING_SETTINGS)
        identity = repr((str(path.resolve()), reading, self.kind.kind))
        name = hashlib.sha256(identity.encode()).hexdigest()[:24]
        return self.workspace / "catalogue" / f"{name}.json"

    def _state_of(self, path: Path) -> str:
        """It changes with any edit to the files that the rows come from, even of the same size."""
        states = []
        for file in (path, *self.kind.companions(path)):
            with suppress(FileNotFoundError):
                status = file.stat()
                states.append((status.st_size, status.st_mtime_ns, status.st_ctime_ns))
        return repr((__version__, _READING_REVISION, states))


def _once_each(reasons: list[str], files: int) -> str:
    """Why so many files were not read. Reasons that differ only in names and numbers are one."""
    by_wording: dict[str, str] = {}
    for reason in reasons:
        by_wording.setdefault(re.sub(r"\S*[\d/\\.]\S*", "", reason)[:50], reason)
    shown = list(by_wording.values())[:_MOST_EXPLAINED]
    # A reason may end in a command, which nothing must follow on its line.
    if files > len(shown):
        shown.append(f"{files - len(shown):,} more files were not read.")
    return "\n".join(shown)


def some_of(items: list[Any], most: int = 12) -> str:
    shown = ", ".join(map(str, items[:most]))
    return f"{shown} and {len(items) - most:,} more" if len(items) > most else shown
