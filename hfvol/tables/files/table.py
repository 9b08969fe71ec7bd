"""A table from any source: numbered rows of cells that are not parsed yet."""

import itertools
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from hfvol.tables.files.streams import Member


@dataclass
class Chunk:
    cells: pl.DataFrame  # columns are named by their position in the table: "0", "1", ...
    lines: pl.Series  # each row's line in a text file, else its row number
    malformed: list[tuple[int, str]] = field(default_factory=list)  # line, what is wrong with it
    skipped: int = 0  # lines that gave no row


@dataclass
class Table:
    name: str
    columns: list[str]  # "1", "2", ... where a file has no header
    chunks: Iterator[Callable[[], Chunk]]  # reading is serial; the calls may run in parallel
    unit: str = "line"
    metadata: dict[bytes, bytes] = field(default_factory=dict)
    last_line: list[str] = field(default_factory=list)  # Daily TAQ's END line, once it is read
    separator: str = ","
    zone: str = ""  # of times that name none, where the format says
    percent_columns: set[int] = field(default_factory=set)  # a sheet shows their 0.15 as 15%
    is_sparse: bool = False  # each row names its own columns, so more may be added to `columns`
    member: Member | None = None  # the file, unless the table is a frame
    share_read: Callable[[], float] = float  # of the file's bytes so far

    @property
    def has_header(self) -> bool:
        return self.columns != positions(len(self.columns))

    def first_cells(self) -> pl.DataFrame:
        """Those of the first chunk, which stays among the chunks."""
        if not (load := next(self.chunks, None)):
            return pl.DataFrame()
        chunk = load()
        self.chunks = itertools.chain([lambda: chunk], self.chunks)
        return chunk.cells

    def first_row(self) -> tuple[Any, ...]:
        """Its cells, or none."""
        return cells.row(0) if len(cells := self.first_cells()) else ()

    def skip_rows(self, count: int) -> None:
        """The first ones, which are a part of the header."""
        chunk = next(self.chunks)()
        chunk.cells, chunk.lines = chunk.cells[count:], chunk.lines[count:]
        self.chunks = itertools.chain([lambda: chunk], self.chunks)


def positions(count: int) -> list[str]:
    return [str(number) for number in range(1, count + 1)]


def simplified(name: str) -> str:
    """A column name without its case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", name.casefold())
