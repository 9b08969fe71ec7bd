"""Stream a table from delimited text, Parquet or a frame, as numbered rows of unparsed cells."""

import csv
import io
import itertools
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any, BinaryIO

import numpy as np
import polars as pl

from hfvol.errors import HfvolError
from hfvol.taq.streams import (
    BLOCK_BYTES,
    MAX_LINE_BYTES,
    Member,
    WrongKindOfFile,
    line_blocks,
    line_too_long,
    open_member,
)

MAX_COLUMNS = 2000
_SEPARATORS = ",;\t|"
_TITLE_LINES = 100
_PARQUET_ROWS = 250_000


@dataclass
class Chunk:
    cells: pl.DataFrame  # columns are named by their position in the table: "0", "1", ...
    lines: pl.Series  # each row's line in a text file, else its row number
    malformed: list[tuple[int, str]] = field(default_factory=list)  # line, what is wrong with it


@dataclass
class Table:
    name: str
    columns: list[str]
    chunks: Iterator[Callable[[], Chunk]]  # reading is serial; the calls may run in parallel
    unit: str = "line"
    metadata: dict[bytes, bytes] = field(default_factory=dict)
    last_line: list[str] = field(default_factory=list)  # Daily TAQ's END line, once it is read


def simplified(name: str) -> str:
    """A column name without its case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", name.casefold())


@contextmanager
def open_table(
    member: Member, is_header: Callable[[list[str]], bool], *, whole: bool = False
) -> Iterator[Table]:
    """The header is the first line that `is_header` accepts; titles above it are passed over.

    With `whole` text comes as one chunk, and a quoted cell may run over several lines.
    """
    with open_member(member) as stream:
        if stream.peek(4)[:4] == b"PAR1":
            table = _parquet_table(stream, str(member))
        else:
            table = _text_table(stream, str(member), is_header, whole)
        if len(table.columns) > MAX_COLUMNS:
            raise HfvolError(f"{member} has more columns than the limit of {MAX_COLUMNS:,}.")
        yield table


def frame_table(frame: Any) -> Table:
    """A polars, pandas or Arrow frame."""
    try:
        if hasattr(frame, "iloc"):
            frame = pl.from_pandas(frame.reset_index() if frame.index.name else frame)
        frame = frame.collect() if isinstance(frame, pl.LazyFrame) else pl.DataFrame(frame)
    except (TypeError, ValueError, pl.exceptions.PolarsError) as error:
        raise HfvolError(f"data is neither a path nor a frame that polars takes: {error}") from None
    return Table("the frame", frame.columns, iter([partial(_typed_chunk, frame, 1)]), "row")


def _typed_chunk(frame: pl.DataFrame, first_row: int) -> Chunk:
    cells = frame.rename({name: str(place) for place, name in enumerate(frame.columns)})
    return Chunk(cells, pl.int_range(first_row, first_row + len(frame), eager=True))


def _parquet_table(stream: BinaryIO, name: str) -> Table:
    import pyarrow as pa
    import pyarrow.parquet as pq

    @contextmanager
    def reporting_damage() -> Iterator[None]:
        try:
            yield
        except (pa.ArrowException, OSError, ValueError, pl.exceptions.PolarsError) as error:
            cause = str(error).partition("\n")[0]
            raise HfvolError(f"{name} is cut off or damaged ({cause}). Fetch it again.") from error

    def chunks() -> Iterator[Callable[[], Chunk]]:
        first_row = 1
        with reporting_damage():
            for batch in file.iter_batches(_PARQUET_ROWS):
                batch.validate(full=True)
                yield partial(_typed_chunk, pl.DataFrame(batch), first_row)
                first_row += batch.num_rows

    with reporting_damage():
        source = stream if stream.seekable() else io.BytesIO(stream.read())
        file = pq.ParquetFile(source, page_checksum_verification=True, pre_buffer=False)
        return Table(name, file.schema_arrow.names, chunks(), "row", file.metadata.metadata or {})


def _text_table(
    stream: BinaryIO, name: str, is_header: Callable[[list[str]], bool], whole: bool
) -> Table:
    blocks = line_blocks(stream, name, -1 if whole else BLOCK_BYTES)
    first = next(blocks, b"")
    if not first[:MAX_LINE_BYTES].strip():
        raise WrongKindOfFile(f"{name} is empty.")
    if b"\0" in first[:200]:
        raise WrongKindOfFile(f"{name} is neither text nor Parquet.")
    top = first[: 2 * MAX_LINE_BYTES].split(b"\n", _TITLE_LINES)[:_TITLE_LINES]
    if max(map(len, top)) > MAX_LINE_BYTES:
        raise line_too_long(name)
    lines = [line.decode(errors="replace") for line in top]
    number, separator, columns = _find_header(lines, is_header)
    below = [_split(line, separator) for line in lines[number + 1 : number + 4] if line.strip()]
    if below and all(len(row) == len(columns) + 1 and row[0].isdecimal() for row in below):
        has_row_names = any(row[-1].strip() for row in below) or '"' in lines[number + 1][:1]
        columns = ["", *columns] if has_row_names else columns  # R's write.table names no index
    body = first[sum(len(line) + 1 for line in top[: number + 1]) :]

    def chunks() -> Iterator[Callable[[], Chunk]]:
        line = number + 2
        for block in itertools.chain([body], blocks):
            start = block.rfind(b"\n", 0, len(block) - _trailing_blanks(block)) + 1
            if not whole and block.startswith(f"END{separator}".encode(), start):
                table.last_line[:] = _split(block[start:].decode().strip(), separator)
                if len(table.last_line) > 2 and len(table.last_line[1]) == 8:
                    block = block[:start]
                else:  # a ticker called END
                    table.last_line.clear()
            ends = np.flatnonzero(np.frombuffer(block, np.uint8) == ord("\n"))
            if len(ends):
                if np.diff(ends, prepend=0).max() > MAX_LINE_BYTES:
                    raise line_too_long(name)
                yield partial(_text_chunk, block, line, len(ends), separator, len(columns), whole)
            line += len(ends)

    table = Table(name, [column.strip() for column in columns], chunks())
    return table


def _trailing_blanks(block: bytes) -> int:
    tail = block[-1000:]
    return len(tail) - len(tail.rstrip())


def _find_header(
    lines: list[str], is_header: Callable[[list[str]], bool]
) -> tuple[int, str, list[str]]:
    """Without a match, the first widest line: the caller then says what is missing from it."""
    candidates = [
        (number, separator, _split(line, separator))
        for number, line in enumerate(lines)
        for separator in sorted(_SEPARATORS, key=line.count, reverse=True)
        if line.strip() and (separator in line or separator == ",")
    ]
    matches = [candidate for candidate in candidates if is_header(candidate[2])]
    return matches[0] if matches else max(candidates or [(0, ",", [])], key=lambda c: len(c[2]))


def _split(line: str, separator: str) -> list[str]:
    line = line.rstrip("\r")
    if '"' not in line:
        return line.split(separator)
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line]


def _text_chunk(
    block: bytes, first_line: int, count: int, separator: str, width: int, whole: bool
) -> Chunk:
    schema = {str(place): pl.String for place in range(width)}
    # polars pads short rows in silence and refuses long ones, so a total that adds up is proof.
    if _separators_in(block, separator) == count * (width - 1):
        try:
            cells = pl.read_csv(block, has_header=False, separator=separator, schema=schema)
            if len(cells) == count:
                return Chunk(cells, pl.int_range(first_line, first_line + count, eager=True))
        except pl.exceptions.PolarsError:
            pass  # the careful reading below finds the line

    rows, lines, malformed = [], [], []
    for line, row in _records(block.decode(), first_line, separator, whole):
        if len(row) == width or (len(row) > width and not "".join(row[width:]).strip()):
            rows.append(row[:width])
            lines.append(line)
        elif "".join(row).strip():
            shown = separator.join(row)[:200]
            malformed.append((line, f"{len(row)} fields where the header has {width}: {shown!r}"))
    cells = pl.DataFrame(rows, schema=schema, orient="row")
    return Chunk(cells, pl.Series(lines, dtype=pl.Int64), malformed)


def _separators_in(block: bytes, separator: str) -> int:
    """Outside quotes. -1 if the quoting needs the careful reading."""
    codes = np.frombuffer(block, np.uint8)
    found = codes == ord(separator)
    if b'"' in block:
        quoted = np.logical_xor.accumulate(codes == ord('"'))
        if quoted[codes == ord("\n")].any() or f'{separator} "'.encode() in block:
            return -1
        found &= ~quoted
    return int(np.count_nonzero(found))


def _records(
    text: str, first_line: int, separator: str, whole: bool
) -> Iterator[tuple[int, list[str]]]:
    if not whole:
        for number, line in enumerate(text.split("\n")[:-1], first_line):
            if line:
                yield number, _split(line, separator)
        return
    source = io.StringIO(text, newline="")
    reader = csv.reader(source, delimiter=separator, skipinitialspace=True, strict=True)
    number = first_line
    try:
        for row in reader:
            yield number, row
            number = first_line + reader.line_num
    except csv.Error as error:
        raise HfvolError(f"Line {number} has a misplaced quotation mark ({error}).") from None
