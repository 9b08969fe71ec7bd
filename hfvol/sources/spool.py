"""Rows set aside by file, ticker and day: in memory while they are few, then in a nameless file."""

import io
import tempfile
from collections import defaultdict
from datetime import date
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import IO

import numpy as np
import polars as pl

from hfvol.errors import HfvolError
from hfvol.runtime.clock import EPOCH
from hfvol.taq.raw_rows import Piece

ROWS_IN_MEMORY = 2_500_000
_MOST_RUNS = 64  # in a chunk, unless they have as many rows on average


def runs_by_key(rows: pl.DataFrame) -> list[tuple[str, int, pl.DataFrame]] | None:
    """The rows as slices, each behind its ticker and day. None if they are mixed finely.

    Most files are sorted by ticker or hold only one, which spares a grouping.
    """
    if rows.is_empty():
        return None
    tickers, days = rows["ticker"].to_physical().to_numpy(), rows["day"].to_numpy()
    cuts = np.flatnonzero((tickers[1:] != tickers[:-1]) | (days[1:] != days[:-1])) + 1
    if len(cuts) >= max(_MOST_RUNS, len(rows) / _MOST_RUNS):
        return None
    names, values = rows["ticker"], rows.drop("ticker", "day")
    return [
        (names[start], int(days[start]), values.slice(start, stop - start))
        for start, stop in pairwise([0, *cuts.tolist(), len(rows)])
    ]


class Spool:
    def __init__(self, folder: Path) -> None:
        """The file goes in `folder`, since the system's temporary folder may itself be memory."""
        self._folder = folder
        self._file: IO[bytes] | None = None
        self._unsorted: dict[str, list[pl.DataFrame]] = defaultdict(list)
        self._rows_in_memory = 0
        # A piece is a frame, or the offset and length of one in the file.
        self._pieces: dict[tuple[str, str, int], list[pl.DataFrame | tuple[int, int]]] = {}

    def add(self, origin: str, rows: pl.DataFrame) -> None:
        # Rows must keep their order, so none may overtake those that wait to be sorted.
        if origin not in self._unsorted and (runs := runs_by_key(rows)):
            for ticker, day, run in runs:
                self._pieces.setdefault((origin, ticker, day), []).append(run)
        elif len(rows):
            self._unsorted[origin].append(rows)
        self._rows_in_memory += len(rows)
        # One large day is best kept at hand. Many days take twice their room while they are sorted.
        are_many = self._unsorted or len(self._pieces) > _MOST_RUNS
        if self._rows_in_memory > ROWS_IN_MEMORY // (4 if are_many else 1):
            self._spill()

    def forget(self, origin: str) -> None:
        self._unsorted.pop(origin, None)
        self._pieces = {key: pieces for key, pieces in self._pieces.items() if key[0] != origin}

    def take(self, origin: str, ticker: str, day: date, *, keep: bool = False) -> list[Piece]:
        """The rows in their file's order, without `ticker` and `day`. They last until `close`."""
        self._sort()
        key = (origin, ticker, (day - EPOCH).days)
        pieces = self._pieces.get(key, []) if keep else self._pieces.pop(key, [])
        return [partial(self._load, piece) for piece in pieces]

    def close(self) -> None:
        self._unsorted.clear()
        self._pieces.clear()
        if self._file:
            self._file.close()
        self._file, self._rows_in_memory = None, 0

    def _sort(self) -> None:
        while self._unsorted:
            origin, frames = self._unsorted.popitem()
            rows = pl.concat(frames)
            parts = rows.partition_by("ticker", "day", as_dict=True, include_key=False)
            for (ticker, day), part in parts.items():
                self._pieces.setdefault((origin, ticker, day), []).append(part)

    def _spill(self) -> None:
        self._sort()
        try:
            if self._file is None:
                self._folder.mkdir(parents=True, exist_ok=True)
                self._file = tempfile.TemporaryFile(dir=self._folder, prefix=".")  # noqa: SIM115
            self._file.seek(0, io.SEEK_END)
            for pieces in self._pieces.values():
                for place, piece in enumerate(pieces):
                    if isinstance(piece, pl.DataFrame):
                        packed = piece.write_ipc_stream(None, compression="lz4").getbuffer()
                        pieces[place] = (self._file.tell(), self._file.write(packed))
            self._file.flush()
        except OSError as error:
            raise OutOfSpace(
                f"Cannot set rows aside in {self._folder}: {error.strerror}."
            ) from None
        self._rows_in_memory = 0

    def _load(self, piece: pl.DataFrame | tuple[int, int]) -> pl.DataFrame:
        if isinstance(piece, pl.DataFrame):
            return piece
        assert self._file is not None
        self._file.seek(piece[0])
        return pl.read_ipc_stream(self._file.read(piece[1]))


class OutOfSpace(HfvolError):
    """A fault of this machine, which says nothing about the file being read."""
