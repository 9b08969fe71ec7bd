"""Parquet files that carry their own provenance, and a checksum that exposes any damage."""

import io
import zlib
from functools import partial
from pathlib import Path

import msgspec
import polars as pl

from hfvol.pipeline.storage.provenance import NotUsable, Provenance, Table, require_known_format
from hfvol.runtime.files import write_whole

_CHECKSUM_MARK = b"crc32:"
_BLANK = b"00000000"
_FEW_ROWS = 800  # choosing encodings for so few takes longer than writing them
_TEXTS = (pl.String, pl.Categorical)


def write_table(
    path: Path, frame: pl.DataFrame, provenance: Provenance, *, compact: bool = False
) -> None:
    """Every reader has Snappy. A `compact` table is for hfvol alone, and gets zstd."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    table = pa.RecordBatchReader.from_stream(frame).read_all()  # `pa.table` would import pandas
    texts, encodings = [], None
    for number, dtype in enumerate(frame.dtypes):
        if isinstance(dtype, _TEXTS):  # few readers know the form that polars holds them in
            column = frame.to_series(number).cast(pl.String)
            table = table.set_column(number, column.name, column.to_arrow())
            texts.append(column.name)
    if len(frame) > _FEW_ROWS or compact:
        # Null flags cost a quarter of the writing time, so only columns with nulls get them.
        fields = zip(table.schema, table.columns, strict=True)
        schema = pa.schema(field.with_nullable(column.null_count > 0) for field, column in fields)
        table = pa.Table.from_arrays(table.columns, schema=schema)
        others = (column for column in frame if column.name not in texts)
        encodings = {column.name: _encoding(column, compact) for column in others}
    metadata = {"hfvol": msgspec.json.encode(provenance)}
    # Arrow's own schema costs as much as a small table, and only a time's zone needs it.
    has_schema = bool(encodings) or "time" in table.column_names
    table = table.replace_schema_metadata(metadata) if has_schema else table
    sink = pa.BufferOutputStream()
    with pq.ParquetWriter(
        sink,
        table.schema,
        compression="zstd" if compact else "snappy",
        use_dictionary=texts if encodings else False,
        column_encoding=encodings,
        write_statistics=False,
        store_schema=has_schema,
        write_batch_size=1 << 15,
    ) as writer:
        writer.write_table(table)
        writer.add_key_value_metadata(
            ({} if has_schema else metadata) | {"hfvol.checksum": _CHECKSUM_MARK + _BLANK}
        )
    content = memoryview(sink.getvalue()).cast("B")
    place = _checksum_place(content)
    content[place] = _checksum(content, place)
    write_whole(path, content)


def _encoding(column: pl.Series, compact: bool) -> str:
    """Times rise in small steps. Floats that seldom repeat compress best byte by byte."""
    if compact:
        return "BYTE_STREAM_SPLIT"
    if isinstance(column.dtype, pl.Datetime):
        return "DELTA_BINARY_PACKED"
    if not column.dtype.is_float():
        return "PLAIN"
    return "BYTE_STREAM_SPLIT" if column.slice(len(column) // 2, 1000).n_unique() > 400 else "PLAIN"


def _checksum_place(content: memoryview) -> slice:
    footer_start = max(0, len(content) - 8 - int.from_bytes(content[-8:-4], "little"))
    start = footer_start + bytes(content[footer_start:]).rfind(_CHECKSUM_MARK) + len(_CHECKSUM_MARK)
    return slice(start, start + len(_BLANK))


def _checksum(content: memoryview, place: slice) -> bytes:
    """Of the whole file but the checksum's own digits."""
    return b"%08x" % zlib.crc32(content[place.stop :], zlib.crc32(content[: place.start]))


def read_table(path: Path) -> Table:
    """The file's bytes are read once and checked, so that a writer elsewhere cannot change them."""
    try:
        content = path.read_bytes()
    except (FileNotFoundError, NotADirectoryError):
        raise NotUsable("is missing") from None
    view = memoryview(content)
    place = _checksum_place(view)
    if not content or view[place] != _checksum(view, place):
        raise NotUsable("is damaged")
    text = pl.read_parquet_metadata(io.BytesIO(content))["hfvol"]
    require_known_format(path, msgspec.json.decode(text)["format"])
    return Table(msgspec.json.decode(text, type=Provenance), partial(pl.read_parquet, content))
