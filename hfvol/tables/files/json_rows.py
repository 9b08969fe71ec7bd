"""The rows in JSON: on lines of their own, in arrays, or inside an object around them."""

import codecs
import io
import itertools
import re
from collections.abc import Iterator
from typing import Any, BinaryIO

import msgspec
import polars as pl

from hfvol.tables.files.streams import BLOCK_BYTES, MAX_LINE_BYTES, line_blocks, too_much_text
from hfvol.tables.files.table import positions
from hfvol.tables.files.text import HeaderTest

JSON_START = re.compile(rb'(\xef\xbb\xbf)?\s*(\[\s*[\[{\]]|\{\s*")')


def json_frames(
    stream: BinaryIO, name: str, is_header: HeaderTest, most_bytes: int
) -> Iterator[pl.DataFrame]:
    """Lines are read in blocks. One long document is read whole, up to `most_bytes`."""
    start = stream.readline(MAX_LINE_BYTES).removeprefix(codecs.BOM_UTF8)
    try:
        first = msgspec.json.decode(start)
    except msgspec.DecodeError:
        text = start + stream.read(most_bytes)
        if len(text) >= most_bytes:
            raise too_much_text(name, most_bytes) from None
        yield _frame(_documents(text), is_header)
        return
    are_rows = isinstance(first, dict) and not _rows_inside(first, is_header)
    blocks = line_blocks(stream, name, BLOCK_BYTES)
    for block in itertools.chain([start + next(blocks, b"")], blocks):
        yield _flat(block) if are_rows else _frame(_documents(block), is_header)


def _documents(text: bytes) -> list[Any]:
    try:
        return [msgspec.json.decode(text)]
    except msgspec.DecodeError:
        return msgspec.json.Decoder().decode_lines(text)


def _frame(documents: list[Any], is_header: HeaderTest) -> pl.DataFrame:
    lines = io.BytesIO()
    for document in documents:
        for row in _rows(document, is_header):
            lines.write(msgspec.json.encode(row) + b"\n")
    return _flat(lines.getvalue()) if lines.tell() else pl.DataFrame()


def _flat(lines: bytes) -> pl.DataFrame:
    frame = pl.read_ndjson(lines, infer_schema_length=None)
    columns: dict[str, pl.Series] = {}
    for column in frame:
        if column.dtype != pl.Struct:
            columns[column.name] = column
            continue
        for inner in column.struct.unnest():
            is_taken = inner.name in columns or inner.name in frame.columns
            columns[f"{column.name}.{inner.name}" if is_taken else inner.name] = inner
    return pl.DataFrame(columns)


def _rows(value: Any, is_header: HeaderTest) -> Iterator[dict[str, Any]]:
    if isinstance(value, dict):
        yield from _rows_inside(value, is_header) or [value]
    elif _holds_rows(value):
        for item in value:
            yield from _rows(item, is_header)
    elif isinstance(value, list) and value:
        yield dict(zip(positions(len(value)), value, strict=True))


def _holds_rows(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and isinstance(value[0], dict | list)


def _rows_inside(page: dict[str, Any], is_header: HeaderTest) -> list[dict[str, Any]]:
    """Of an object that is no row itself. It may name their symbol, or key their lists by it."""
    lists = {}
    for key, value in page.items():
        if _holds_rows(value):
            lists[key, page.get("symbol") or page.get("ticker")] = value
        elif isinstance(value, dict):
            for inner, rows in value.items():
                if _holds_rows(rows):
                    lists[key, inner if inner.isupper() else value.get("symbol")] = rows
    if not lists:
        return []
    keys = [*page, *(key for value in page.values() if isinstance(value, dict) for key in value)]
    if len({key for key, _ in lists}) > 1 or is_header(keys):
        return []
    return [
        ({"symbol": symbol} if symbol else {}) | row
        for (_, symbol), rows in lists.items()
        for row in _rows(rows, lambda _: True)
    ]
