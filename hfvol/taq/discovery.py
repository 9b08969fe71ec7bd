"""The files behind a path, less those whose names show that they are not wanted."""

import glob
import os
from collections.abc import Collection
from datetime import date
from pathlib import Path

from hfvol.errors import HfvolError
from hfvol.taq.dates import day_in_name
from hfvol.taq.reading import ANY_TICKER

# Marks a folder of TICKER/DAY.parquet files, where other tickers' folders need not be listed.
SPLIT_MARKER = ".hfvol-trades"


class Discovery:
    """`tickers` (as lookup keys) and `days` are what is wanted; None wants all."""

    def __init__(self, tickers: Collection[str] | None, days: Collection[date] | None) -> None:
        self._tickers, self._days = tickers, days
        self.passed_over: set[tuple[str, date | None]] = set()

    def files(self, place: str) -> list[Path]:
        """`place` is a file, a folder or a glob."""
        place = os.path.expanduser(place)  # noqa: PTH111
        matches = [place] if Path(place).exists() else glob.glob(place, recursive=True)  # noqa: PTH207
        if not matches:
            raise HfvolError(f"There is no file or folder {place}. Check the path to the data.")
        files = []
        for path in map(Path, matches):
            if not (path.is_dir() or path.is_file()):
                raise HfvolError(f"{path} is not a file that can be read twice. Save it first.")
            files += self._walk(path, {path.resolve()}) if path.is_dir() else [path]
        return files

    def _walk(self, folder: Path, ancestors: set[Path]) -> list[Path]:
        files, is_split = [], (folder / SPLIT_MARKER).exists()
        for path in folder.iterdir():
            if path.name.startswith((".", "__MACOSX")):
                continue
            if path.is_file():
                day = day_in_name(path.name) if path.name.startswith("EQY_US_ALL_TRADE") else None
                files += [path] if self._may_hold(ANY_TICKER, day) else []
            elif is_split and path.is_dir() and path.name.isupper():
                inner = self._walk(path, ancestors) if self._may_hold(path.name, None) else []
                files += [own for own in inner if self._may_hold(path.name, day_in_name(own.name))]
            elif path.is_dir() and path.resolve() not in ancestors:
                files += self._walk(path, ancestors | {path.resolve()})
        return files

    def _may_hold(self, ticker: str, day: date | None) -> bool:
        ticker_fits = self._tickers is None or ticker in self._tickers or ticker == ANY_TICKER
        if ticker_fits and (day is None or self._days is None or day in self._days):
            return True
        self.passed_over.add((ticker, day))
        return False
