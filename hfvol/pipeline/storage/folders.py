"""The store in OUT: a folder TICKER/DAY for each day. Only this module takes its lock."""

import json
import os
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import date
from functools import lru_cache
from pathlib import Path
from typing import Any

import msgspec

from hfvol.errors import HfvolError
from hfvol.pipeline.storage.locks import holding
from hfvol.pipeline.storage.parquet import read_table, write_table
from hfvol.pipeline.storage.provenance import NotUsable, Table, fingerprint_of, require_known_format
from hfvol.pipeline.storage.store import DayStore, Memo, Store
from hfvol.runtime.files import remove_leftovers, write_whole
from hfvol.taq.tickers import folder_name, identity, spelling, stored_spellings, ticker_of_folder

WORKSPACE = ".hfvol"  # locks and caches, safe to delete when nothing runs
_DAY = re.compile(r"\d{4}-\d\d-\d\d")


_folder_of = lru_cache(maxsize=256)(Path.joinpath)  # it takes as long as writing a small file


class FolderDay(DayStore):
    folder: Path
    out: Path

    def __init__(self, out: Path, ticker: str, day: date) -> None:
        self.spelling = ticker
        self.out, self._name, self._day = out, folder_name(ticker), day
        self.folder = _folder_of(out, self._name) / str(day)
        self._why_unlocked = ""

    def table(self, name: str) -> Table:
        return read_table(self.folder / f"{name}.parquet")

    def put_table(self, name: str, table: Table, *, compact: bool) -> None:
        path = self._to_change(f"{name}.parquet")
        write_table(path, table.frame, table.provenance, compact=compact)

    def remove_table(self, name: str) -> None:
        if (self.folder / f"{name}.parquet").exists():
            self._to_change(f"{name}.parquet").unlink(missing_ok=True)

    def record(self) -> dict[str, Any]:
        path = self.folder / "summary.json"
        try:
            record: dict[str, Any] = json.loads(path.read_bytes())
            checksum = record.pop("checksum")
        except (FileNotFoundError, NotADirectoryError):
            raise NotUsable("is missing") from None
        except (ValueError, KeyError, TypeError, AttributeError):
            raise NotUsable("is damaged") from None
        require_known_format(path, record.get("format"))
        if checksum != fingerprint_of(record):
            raise NotUsable("is damaged")
        return record | {"checksum": checksum}

    def put_record(self, record: dict[str, Any]) -> dict[str, Any]:
        record = {key: value for key, value in record.items() if key != "checksum"}
        record["checksum"] = fingerprint_of(record)
        text = msgspec.json.format(json.dumps(record, allow_nan=False), indent=2)  # json's is slow
        write_whole(self._to_change("summary.json"), text + "\n")
        return record

    def summary_mentions(self, day: date) -> bool:
        try:
            return str(day).encode() in (self.folder / "summary.json").read_bytes()
        except (FileNotFoundError, NotADirectoryError):
            return False

    def memo(self, name: Memo) -> str:
        try:
            return self._memo_path(name).read_text("utf-8", errors="replace").strip()
        except OSError:
            return ""

    def put_memo(self, name: Memo, text: str) -> None:
        with suppress(HfvolError, OSError):  # no result is wrong for the lack of a memo
            if text:
                write_whole(self._memo_path(name), text + "\n")
            else:
                self._memo_path(name).unlink(missing_ok=True)

    @contextmanager
    def locked(self, on_wait: Callable[[], None]) -> Iterator[None]:
        """In an OUT that cannot be written there is no lock, and the day can only be read."""
        with ExitStack() as stack:
            try:
                stack.enter_context(holding(self._in_workspace("lock"), on_wait))
                remove_leftovers(self.folder)
                self._why_unlocked = ""
            except OSError as error:
                self._why_unlocked = f"Cannot write in {self.out}: {error.strerror}."
            yield

    def _to_change(self, file: str) -> Path:
        if self._why_unlocked:
            raise HfvolError(self._why_unlocked)
        return self.folder / file

    def _memo_path(self, name: Memo) -> Path:
        if name == "failure":  # users read these
            return self.out / "failures" / f"{self._name}_{self._day}.txt"
        return self._in_workspace(name)

    def _in_workspace(self, suffix: str) -> Path:
        return _folder_of(self.out, WORKSPACE, "locks", self._name) / f"{self._day}.{suffix}"


class FolderStore(Store):
    is_lasting = True

    def __init__(self, out: str | os.PathLike[str]) -> None:
        self.out = Path(out).expanduser()
        self.workspace = self.out / WORKSPACE

    def __str__(self) -> str:
        return str(self.out)

    def day(self, ticker: str, day: date) -> FolderDay:
        """In the ticker's folder that has the day. If several have it, that of the latest run."""
        if len(copies := self.copies(ticker, day)) > 1:
            return max(copies, key=_last_change)
        return copies[0]

    def copies(self, ticker: str, day: date) -> list[FolderDay]:
        days = [FolderDay(self.out, name, day) for name in self._spellings(ticker)]
        return days if len(days) == 1 else [one for one in days if one.folder.is_dir()] or days[:1]

    def _spellings(self, ticker: str) -> list[str]:
        """Those of the ticker that have a folder; its own if none has."""
        names = stored_spellings(ticker)
        there = (name for name in names if os.path.isdir(f"{self.out}/{folder_name(name)}"))  # noqa: PTH112
        return (list(there) if len(names) > 1 else []) or [ticker]

    def days(self, ticker: str, after: date = date.min) -> list[date]:
        folders, start = (
            (self.out / folder_name(name) for name in self._spellings(ticker)),
            str(after),
        )
        names = {name for folder in folders for name in names_in(folder)}
        later = (name for name in names if name > start and _DAY.fullmatch(name))
        return sorted(map(date.fromisoformat, later))

    def summary_stamps(self, ticker: str, days: Iterable[date]) -> list[str]:
        """For each day a text that changes whenever its summary does; empty if it has none."""
        stamps = []
        for folder in self._folders(ticker, days):
            try:
                status = os.stat(f"{folder}/summary.json")  # noqa: PTH116
            except (FileNotFoundError, NotADirectoryError):
                stamps.append("")
            else:
                stamps.append(
                    f"{status.st_ino} {status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"
                )
        return stamps

    def file_names(self, ticker: str, days: Iterable[date]) -> list[list[str]]:
        """The files in each day's folder."""
        return list(map(names_in, self._folders(ticker, days)))

    def _folders(self, ticker: str, days: Iterable[date]) -> list[str]:
        """As texts, since years of days are too many to make paths of."""
        name, *others = self._spellings(ticker)
        folder = str(self.out / folder_name(name))
        return [str(self.day(ticker, day).folder) if others else f"{folder}/{day}" for day in days]

    def failures(self) -> Iterator[tuple[str, date, str]]:
        """The ticker-days on which the last batch failed, with the causes."""
        for name in sorted(names_in(self.out / "failures")):
            folder, _, day = name.removesuffix(".txt").rpartition("_")
            if (ticker := ticker_of_folder(folder)) and _DAY.fullmatch(day):
                failed = date.fromisoformat(day)
                cause = FolderDay(self.out, ticker, failed).memo("failure")
                yield spelling(ticker) or ticker, failed, cause

    def tickers(self) -> list[str]:
        names = sorted(filter(None, map(ticker_of_folder, names_in(self.out))))
        return sorted({identity(name): spelling(name) or name for name in names}.values())


def _last_change(day: FolderDay) -> int:
    with suppress(OSError):
        return (day.folder / "summary.json").stat().st_mtime_ns
    return 0


def names_in(folder: Path | str) -> list[str]:
    try:
        return os.listdir(folder)  # noqa: PTH208
    except (FileNotFoundError, NotADirectoryError):
        return []
