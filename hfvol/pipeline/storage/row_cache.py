"""A cache of one row for each stored ticker-day, so that a night reads only the days that changed.

It lies in the workspace. A cache that is damaged, or is from another release, counts as empty.
"""

import io
import zlib
from collections.abc import Callable
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import Any

import polars as pl

from hfvol.errors import HfvolError
from hfvol.runtime.files import write_whole
from hfvol.version import __version__

_KEY = ["ticker", "day"]
_ROWS_AT_ONCE = 10_000


def cached_rows(
    path: Path | None, stamps: pl.DataFrame, read: Callable[[str, date], dict[str, Any]]
) -> pl.DataFrame:
    """`stamps` (ticker, day, stamp), with the columns that `read` gives for each of its rows.

    `read` is called only for a ticker-day whose stamp is not the cached one, or for all without a
    `path`. Columns that only other ticker-days have may be among the result's, as nulls.
    """
    stamps = stamps.select(*_KEY, "stamp")
    rows = _load(path) if path else None
    rows = stamps.clear() if rows is None else rows
    stale = stamps.join(rows, stamps.columns, "anti", maintain_order="left")
    if len(stale):
        parts = [rows.join(stale, _KEY, "anti")]
        for some in stale.iter_slices(_ROWS_AT_ONCE):
            fresh = [key | read(key["ticker"], key["day"]) for key in some.iter_rows(named=True)]
            parts.append(pl.DataFrame(fresh, infer_schema_length=None))
        rows = pl.concat(parts, how="diagonal_relaxed")
        if path:
            _store(path, rows)
    return stamps.join(rows, stamps.columns, maintain_order="left")


def _header(content: bytes) -> bytes:
    return f"{__version__} {zlib.crc32(content):08x}".encode()


def _load(path: Path) -> pl.DataFrame | None:
    with suppress(OSError):
        header, _, content = path.read_bytes().partition(b"\n")
        if header == _header(content):
            return pl.read_ipc_stream(content)
    return None


def _store(path: Path, rows: pl.DataFrame) -> None:
    buffer = io.BytesIO()
    rows.write_ipc_stream(buffer, compression="lz4")
    with suppress(HfvolError):  # an OUT that is read-only still gives its rows
        write_whole(path, _header(content := buffer.getvalue()) + b"\n" + content)
