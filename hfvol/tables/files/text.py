"""Delimited text as a table: its encoding, separator and header, and its rows in blocks."""

import csv
import io
import itertools
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from hfvol.errors import HfvolError
from hfvol.tables.files.streams import (
    BLOCK_BYTES,
    MAX_LINE_BYTES,
    MAX_WHOLE_BYTES,
    WrongKindOfFile,
    line_blocks,
    line_too_long,
    whole_text,
    wide_encoding,
)
from hfvol.tables.files.table import Chunk, Table, positions

_SEPARATORS = ",;\t|"
_BLANKS = " "
_NO_SEPARATOR = "\x1f"
_CODE_PAGES = ("gb18030", "cp932", "cp949", "big5", "cp1251", "cp1250")
HeaderTest = Callable[[list[str]], bool]
_TITLE_LINES = 100


def text_table(
    stream: Any,
    name: str,
    is_header: HeaderTest,
    whole: bool,
    encoding: str,
    most_bytes: int = MAX_WHOLE_BYTES,
) -> Table:
    encoding = encoding or _code_page(stream.peek(1 << 16), is_header)
    blocks = line_blocks(stream, name, BLOCK_BYTES, encoding)
    if whole:
        blocks = iter([whole_text(stream, name, most_bytes, encoding)])
    first = next(blocks, b"")
    if not first[:MAX_LINE_BYTES].strip():
        raise WrongKindOfFile(f"{name} is empty.")
    if b"\0" in first[:200]:
        raise WrongKindOfFile(f"{name} is not a table in any format that hfvol reads.")
    top = first[: 2 * MAX_LINE_BYTES].split(b"\n", _TITLE_LINES)[:_TITLE_LINES]
    if max(map(len, top)) > MAX_LINE_BYTES:
        raise line_too_long(name)
    lines = [line.decode(errors="replace") for line in top]
    number, separator, columns = _find_header(lines, is_header)
    below = [line for line in lines[number + 1 : number + 4] if line.strip()]
    if _has_row_names(below, separator, len(columns)):
        columns = ["", *columns]
    elif len(columns) == 1:  # a comma in a lone column is part of a number
        separator = _NO_SEPARATOR
    body = first[sum(len(line) + 1 for line in top[: number + 1]) :]

    def chunks() -> Iterator[Callable[[], Chunk]]:
        line = number + 2
        for block in itertools.chain([body], blocks):
            if separator == _BLANKS:
                block = re.sub(rb"(?m)^ | (?=\r?$)", b"", re.sub(rb"[ \t]+", b" ", block))
            start = block.rfind(b"\n", 0, len(block) - _trailing_blanks(block)) + 1
            if not whole and block.startswith(f"END{separator}".encode(), start):
                table.last_line[:] = _split(block[start:].decode().strip(), separator)
                if len(table.last_line) > 2 and len(table.last_line[1]) == 8:
                    block = block[:start]
                else:  # a ticker called END
                    table.last_line.clear()
            if count := int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n"))):
                _refuse_long_lines(block, name)
                yield partial(_text_chunk, block, line, count, separator, len(columns), whole)
            line += count

    table = Table(name, [column.strip() for column in columns], chunks(), separator=separator)
    return table


def _refuse_long_lines(block: bytes, name: str) -> None:
    """Each stride goes to the last line end within the limit, so a block takes only a few."""
    end = 0
    while len(block) - end > MAX_LINE_BYTES + 1:
        end = block.rfind(b"\n", end + 1, end + 1 + MAX_LINE_BYTES)
        if end < 0:
            raise line_too_long(name)


def _code_page(start: bytes, is_header: HeaderTest) -> str:
    """Of text that is not Unicode: the one in which the header is known. Empty for Western text."""
    start = start[: start.rfind(b"\n") + 1]
    if wide_encoding(start) or start.decode(errors="ignore").encode() == start:
        return ""
    readable = []
    for code_page in ("cp1252", *_CODE_PAGES):
        with suppress(UnicodeError):
            lines = start.decode(code_page).splitlines()[:_TITLE_LINES]
            readable.append(code_page)
            if is_header(_find_header(lines, is_header)[2]):
                return "" if code_page == "cp1252" else code_page
    # Western words have an accent here and there; other scripts have long runs of such bytes.
    others = [code_page for code_page in readable if code_page != "cp1252"]
    return others[0] if others and re.search(rb"[\x80-\xff]{4}", start) else ""


def _has_row_names(lines: list[str], separator: str, width: int) -> bool:
    """R's write.table numbers the rows, and gives that column no heading."""
    rows = [_split(line, separator) for line in lines]
    if not (rows and all(len(row) == width + 1 and row[0].isdecimal() for row in rows)):
        return False
    counts_up = [int(row[0]) for row in rows] == list(range(1, len(rows) + 1))
    return lines[0].startswith('"') or (
        counts_up and width > 2 and any(row[-1].strip() for row in rows)
    )


def _trailing_blanks(block: bytes) -> int:
    tail = block[-1000:]
    return len(tail) - len(tail.rstrip())


def _find_header(lines: list[str], is_header: HeaderTest) -> tuple[int, str, list[str]]:
    """Its line, the separator and the headings. A file of data alone has it on line -1.

    Without a match it is the first widest line: the caller then says what is missing from it.
    """
    candidates = [
        (number, separator, _split(line, separator))
        for number, line in enumerate(lines)
        for separator in sorted(_SEPARATORS, key=line.count, reverse=True)
        if line.strip() and (separator in line or separator == ",")
    ]
    widest = max(candidates or [(0, ",", [])], key=lambda candidate: len(candidate[2]))
    if len(widest[2]) > 2 and len({*widest[2][1:]}) == 1:  # pandas' upper level of headings
        below = (widest[0] + 1, widest[1])
        lower = [line for line in candidates if line[:2] == below and not _is_data(line[2])]
        widest = lower[0] if lower else widest
    by_blanks = [
        (number, _BLANKS, line.split()) for number, line in enumerate(lines) if line.strip()
    ]
    # Blanks separate only where the last lines have as many fields as the header.
    widths = {len(cells) for _, _, cells in by_blanks[-3:-1]}
    by_blanks = [candidate for candidate in by_blanks if {len(candidate[2])} == widths != {1}]
    for split_lines in (candidates, by_blanks):
        for number, separator, cells in split_lines:
            # Nothing below the first row can be the header, however much it may look like one.
            if len(cells) >= len(widest[2]) > 1 and _starts_the_rows(cells, separator, lines):
                if number <= widest[0]:
                    return number - 1, separator, positions(len(cells))
                break
            if is_header(cells) and not _is_data(cells):
                return number, separator, cells
    number, separator, cells = by_blanks[0] if by_blanks and len(widest[2]) == 1 else widest
    return (
        (number - 1, separator, positions(len(cells)))
        if _is_data(cells)
        else (number, separator, cells)
    )


def _is_data(cells: list[str]) -> bool:
    """A header may have years or ranks for names, but no decimals or times, and not only digits."""
    numbers = list(filter(_is_number, cells))
    return any(re.search(r"\d[.,:]\d", cell) for cell in numbers) or (
        len(numbers) == len(cells) > 1 and max(map(len, numbers)) > 4
    )


def _starts_the_rows(cells: list[str], separator: str, lines: list[str]) -> bool:
    """Whether a line has a number or a time wherever a later row has, and so is no title."""
    last = _split(next(line for line in reversed(lines) if line.strip()), separator)
    if len(last) != len(cells):
        return False
    numbers = [cell for cell, later in zip(cells, last, strict=True) if _is_number(later)]
    return len(numbers) > 1 and all(map(_is_number, numbers)) and _is_data(numbers)


def _is_number(cell: str) -> bool:
    """Dates and times count."""
    return bool(re.fullmatch(r"[-+\d][-+\d.,:/ TZe]*", cell.strip()))


def _split(line: str, separator: str) -> list[str]:
    line = line.rstrip("\r")
    if separator == _BLANKS:
        line = re.sub(r"[ \t]+", " ", line.strip())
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
    return Chunk(cells, pl.Series(lines, dtype=pl.Int64), malformed, count - len(rows))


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
