"""Tables as CSV or Parquet."""

import json
import logging
from collections.abc import Callable, Iterable
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import Any

import polars as pl

from hfvol.errors import HfvolError
from hfvol.runtime.files import replacing
from hfvol.version import FORMAT, __version__

_FORMULA = r"^\s*[=+\-@]|^[\t\r]"
# Signed numbers, and TAQ conditions such as "@F I", are not formulas.
_HARMLESS = r"^\s*[+-]?[\d.,]*([eE][+-]?\d+)?\s*$|^@[A-Z0-9 ]{0,3}$"
_UNREADABLE = (OSError, ValueError, pl.exceptions.PolarsError, pl.exceptions.PanicException)
_log = logging.getLogger("hfvol")


def as_csv(frame: pl.DataFrame, *, header: bool = True) -> str:
    """An apostrophe goes before any text that a spreadsheet would run as a formula."""

    def guarded(text: pl.Expr) -> pl.Expr:
        risky = text.str.contains(_FORMULA) & ~text.str.contains(_HARMLESS)
        return pl.when(risky).then("'" + text).otherwise(text)

    def guarded_series(cells: pl.Series) -> pl.Series:
        return cells.cast(pl.String).to_frame().select(guarded(pl.first())).to_series()

    names = guarded_series(pl.Series(frame.columns))
    columns = [
        guarded_series(column) if column.dtype in (pl.String, pl.Categorical, pl.Enum) else column
        for column in map(_writable, frame)
    ]
    return pl.DataFrame(dict(zip(names, columns, strict=True))).write_csv(include_header=header)


def _writable(column: pl.Series) -> pl.Series:
    """A user's column of a type that CSV lacks becomes text."""
    if not (column.dtype.is_nested() or column.dtype in (pl.Binary, pl.Duration)):
        return column
    texts = [None if cell is None else str(cell) for cell in column.to_list()]
    return pl.Series(texts, dtype=pl.String)


def as_json_rows(frame: pl.DataFrame) -> str:
    """In ASCII, so that any terminal can take it. What JSON lacks, such as a date, is text."""
    floats = pl.col(pl.Float32, pl.Float64)
    finite = frame.with_columns(pl.when(floats.is_finite()).then(floats).name.keep())
    return json.dumps(finite.to_dicts(), default=str, separators=(",", ":"))


def save_result(frame: pl.DataFrame, path: Path, label: str) -> None:
    """A table that depends on no stored day, as Parquet that says what it is."""
    with replacing(path) as temporary:
        write_result(frame, temporary, lambda: {"label": label})


def write_result(
    rows: pl.DataFrame | Iterable[pl.DataFrame],
    path: Path,
    provenance: Callable[[], dict[str, Any]],
) -> None:
    """As Parquet. The `provenance` is asked for after the last of the rows has come."""

    def metadata() -> dict[str, str]:
        return {"hfvol": json.dumps({"format": FORMAT, "version": __version__} | provenance())}

    if isinstance(rows, pl.DataFrame):
        rows.write_parquet(path, metadata=metadata())
        return
    import pyarrow.parquet as pq

    tables = (frame.to_arrow() for frame in rows)
    first = next(tables)
    with pq.ParquetWriter(path, first.schema) as writer:
        for table in chain([first], tables):
            writer.write_table(table)
        writer.add_key_value_metadata(metadata())


def copy_as_csv(result: Path, csv: Path) -> None:
    """A saved result, piece by piece, so that it need not fit in memory."""
    import pyarrow.parquet as pq

    with pq.ParquetFile(result) as file, replacing(csv) as temporary, temporary.open("wb") as text:
        for number, batch in enumerate(file.iter_batches()):
            text.write(as_csv(pl.DataFrame(batch), header=number == 0).encode())


def label_of(path: Path) -> str | None:
    """The label that `save_result` gave a file."""
    return stored_metadata(path).get("label")


def save_table(frame: pl.DataFrame, path: Path) -> None:
    """As Parquet if the name ends so, and otherwise as CSV."""
    with replacing(path) as temporary:
        if path.suffix.lower() == ".parquet":
            frame.write_parquet(temporary)
        else:
            temporary.write_bytes(as_csv(frame).encode())


def mark_result(path: Path, why: str) -> None:
    """Give a saved result a column `out_of_date` that is true, and `why` in its metadata.

    A damaged file cannot take the mark, and parts of it may still open. So it is renamed.
    """
    if not (stored := stored_metadata(path)):
        return  # the user has removed or replaced it
    try:
        table = pl.scan_parquet(path, glob=False).with_columns(out_of_date=True)
        with replacing(path) as temporary:
            marked = json.dumps(stored | {"out_of_date": why})
            table.sink_parquet(temporary, metadata={"hfvol": marked})
    except (*_UNREADABLE, HfvolError):
        if _is_readable(path):
            raise
        aside = path.replace(path.with_name(f"{path.name}.damaged"))
        _log.warning(f"warning: {path} is damaged, and is now {aside.name}. Make it again.")


def stored_metadata(path: Path) -> dict[str, Any]:
    """What hfvol wrote in a Parquet file's footer, or nothing. The rest is not read or checked."""
    with suppress(*_UNREADABLE, KeyError), path.open("rb") as file:
        return dict(json.loads(pl.read_parquet_metadata(file)["hfvol"]))
    return {}


def _is_readable(path: Path) -> bool:
    with suppress(*_UNREADABLE):
        pl.read_parquet(path, glob=False)
        return True
    return False
