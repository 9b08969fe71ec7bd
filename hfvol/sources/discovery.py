"""The files behind a path, less those whose names show that they are not wanted."""

import glob
import os
import re
from collections.abc import Collection
from contextlib import suppress
from datetime import date
from pathlib import Path

from hfvol.errors import HfvolError
from hfvol.tables.values.dates import day_in_name
from hfvol.taq.reading.reader import ANY_TICKER
from hfvol.taq.tickers import identity, ticker_of_folder

# Marks a folder of TICKER/DAY.parquet files, where other tickers' folders need not be listed.
SPLIT_MARKER = ".hfvol-trades"
_DAILY_TAQ = ("EQY_US_ALL_TRADE", "EQY_US_ALL_NBBO", "SPLITS_US_ALL_BBO")


class NoSuchData(HfvolError):
    """The path to the data leads nowhere."""


class Discovery:
    """`tickers` (as identities) and `days` are what is wanted; None wants all."""

    def __init__(self, tickers: Collection[str] | None, days: Collection[date] | None) -> None:
        self._tickers, self._days = tickers, days
        self.passed_over: set[tuple[str, date | None]] = set()
        self.unreadable: list[str] = []

    def files(self, place: str) -> list[Path]:
        """`place` is a file, a folder or a glob."""
        place = os.path.expanduser(place)  # noqa: PTH111
        matches = [place] if Path(place).exists() else _matches(Path(place))
        if not matches:
            raise NoSuchData(f"There is no file or folder {place}. Check the path to the data.")
        files = []
        for path in map(Path, matches):
            if not (path.is_dir() or path.is_file()):
                raise HfvolError(f"{path} is not a file that can be read twice. Save it first.")
            files += self._walk(path, {path.resolve()}) if path.is_dir() else [path]
        return files

    def _walk(self, folder: Path, ancestors: set[Path]) -> list[Path]:
        try:
            return self._files_in(folder, ancestors)
        except PermissionError:
            self.unreadable.append(f"Cannot read the folder {folder}: permission is denied.")
            return []

    def _files_in(self, folder: Path, ancestors: set[Path]) -> list[Path]:
        files, is_split = [], (folder / SPLIT_MARKER).exists()
        for path in folder.iterdir():
            if path.name.startswith((".", "__MACOSX", "lost+found")):
                continue
            if path.is_file():
                day = day_in_name(path.name) if path.name.startswith(_DAILY_TAQ) else None
                files += [path] if self._may_hold(ANY_TICKER, day) else []
            elif is_split and path.is_dir() and _was_imported(path):
                ticker = identity(ticker_of_folder(path.name) or path.name)
                inner = self._walk(path, ancestors) if self._may_hold(ticker, None) else []
                files += [file for file in inner if self._may_hold(ticker, day_in_name(file.name))]
            elif path.is_dir() and path.resolve() not in ancestors:
                files += self._walk(path, ancestors | {path.resolve()})
        return files

    def _may_hold(self, ticker: str, day: date | None) -> bool:
        ticker_fits = self._tickers is None or ticker in self._tickers or ticker == ANY_TICKER
        if ticker_fits and (day is None or self._days is None or day in self._days):
            return True
        self.passed_over.add((ticker, day))
        return False


def _matches(pattern: Path) -> list[str]:
    """A part of the path that exists as it is written, such as `folder [1]`, is no pattern."""
    root = next((folder for folder in pattern.parents if folder.is_dir()), Path())
    found = glob.glob(str(pattern.relative_to(root)), root_dir=root, recursive=True)  # noqa: PTH207
    return [str(root / name) for name in found]


def _was_imported(folder: Path) -> bool:
    """Whether hfvol wrote this ticker's folder. A name such as WRDS does not tell; a file does."""
    with suppress(OSError), os.scandir(folder) as entries:
        first = next((entry for entry in entries if not entry.name.startswith(".")), None)
        if first and first.name.endswith(".parquet") and folder.name.isupper():
            with Path(first.path).open("rb") as file:
                file.seek(max(0, first.stat().st_size - (1 << 15)))
                return bool(re.search(rb"hfvol\.(trades|quotes)", file.read()))
    return False
