"""A folder of TICKER/DAY.parquet files: what `hfvol import` and `hfvol fetch` write."""

import itertools
import json
import os
import tempfile
from collections import defaultdict
from collections.abc import Collection
from contextlib import closing
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path

import msgspec
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from hfvol.errors import HfvolError
from hfvol.runtime.files import make_folder, replacing
from hfvol.runtime.progress import Part, Progress
from hfvol.settings import Settings
from hfvol.sources.discovery import SPLIT_MARKER
from hfvol.sources.source import Source
from hfvol.tables.values.dates import day_in_name
from hfvol.taq.calendar import evening_before
from hfvol.taq.raw_rows import RawRows
from hfvol.taq.reading.bar_reader import BarReader
from hfvol.taq.reading.reader import ANY_TICKER, IMPORT_FORMAT, Reader
from hfvol.taq.reading.trade_reader import TradeReader
from hfvol.taq.tickers import folder_name, identity, spelling, stored_spellings


@dataclass
class Imported:
    """Counts of ticker-days, and of the rows written."""

    written: int = 0
    already_there: int = 0
    rows: int = 0
    warnings: list[str] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)


def split_path(folder: Path, ticker: str, day: date, kind: type[Reader]) -> Path:
    """A day that is there under another spelling keeps its place, so that it never has two."""
    name = f"{day}.parquet" if kind is TradeReader else f"{day}.{kind.kind}.parquet"
    paths = [folder / folder_name(spelled) / name for spelled in stored_spellings(identity(ticker))]
    return next(filter(os.path.exists, paths), paths[0])


def import_files(
    files: list[str],
    folder: Path,
    tickers: Collection[str] | None,
    settings: Settings,
    progress: Progress,
    *,
    kinds: Collection[type[Reader]],
    force: bool = False,
) -> Imported:
    """Split these `kinds` of rows by ticker and day. All are kept: cleaning comes later."""
    result, seen, passed_over = Imported(), dict[str, str](), list[str]()
    used = set[str]()
    make_folder(folder)
    # Files named for different days are split one day at a time, which bounds the scratch space.
    # A day that starts the evening before may lie in two of them.
    by_day, spans_midnight = defaultdict(list), evening_before(settings.market) > 0
    for file in files:
        by_day[None if spans_midnight else day_in_name(Path(file).name)].append(file)
    for group, kind in itertools.product(by_day.values(), kinds):
        with (
            tempfile.TemporaryDirectory(dir=folder, prefix=".") as scratch,
            closing(
                Source(group, settings, tickers, None, Path(scratch), progress, kind=kind)
            ) as source,
        ):
            result.failures += source.damaged
            passed_over += map(str, source.other_files)
            used |= {str(member) for member, _ in source.entries()}
            seen |= {name: source.spelling_of(name) for name, _ in source.keys()}  # noqa: SIM118
            _split(source, folder, tickers, result, force)
    if absent := [name for name in tickers or [] if not {identity(name), ANY_TICKER} & set(seen)]:
        result.warnings.append(f"The files have no {', '.join(absent)}.")
    if not (result.written or result.already_there or result.failures):
        names = sorted(seen.values())[:12]
        there = f"They have {', '.join(names)}." if seen else " ".join(passed_over[:3])
        raise HfvolError(" ".join(["Nothing to import.", *result.warnings, there]))
    # Of a file that was named and is of no kind, the first reason is enough.
    reasons = (
        [text for text in passed_over if text.startswith(f"{file} ")]
        for file in files
        if str(Path(file)) not in used
    )
    named = [texts[0] for texts in reasons if texts]
    result.warnings = list(dict.fromkeys(result.warnings + named))
    result.failures = list(dict.fromkeys(result.failures))
    return result


def _split(
    source: Source, folder: Path, tickers: Collection[str] | None, result: Imported, force: bool
) -> None:
    keys = [(source.spelling_of(key), day) for key, day in source.keys()]  # noqa: SIM118
    if tickers is not None:
        keys = [(ticker, day) for day in sorted({day for _, day in keys}) for ticker in tickers]
    for number, (ticker, day) in enumerate(keys, 1):
        source.progress(
            Part(f"writing {number:,} of {len(keys):,}: {ticker} {day}", number, len(keys))
        )
        try:
            raw = _checked(source, ticker, day, folder, force)
        except HfvolError as error:
            result.failures.append(str(error))
            continue
        if raw is None:
            continue
        result.warnings += [remark.text for remark in raw.remarks]
        if raw.unreadable:
            result.warnings.append(
                f"{ticker} {day}: {raw.unreadable:,} unreadable rows were skipped."
            )
        path = split_path(folder, ticker, day, _kind_of(raw, source))
        if path.exists() and not force:
            result.already_there += 1
        else:
            try:
                result.rows += write_split(path, ticker, source, raw)
                result.written += 1
            except HfvolError as error:
                result.failures.append(str(error))


def _checked(source: Source, ticker: str, day: date, folder: Path, force: bool) -> RawRows | None:
    if ticker == ANY_TICKER:
        raise HfvolError(f"{source.name} has no ticker column. Name its ticker with --tickers.")
    if spelling(ticker) != ticker:
        raise HfvolError(f"The symbol {ticker!r} cannot name a folder; its rows were not imported.")
    if not (raw := source.find(ticker, day)):
        return None
    path = split_path(folder, ticker, day, kind := _kind_of(raw, source))
    if path.exists() and not force and stored_digest(path, kind) != raw.digest:
        raise HfvolError(f"{path} is there already, with other rows. Replace it with --force.")
    return raw


def _kind_of(raw: RawRows, source: Source) -> type[Reader]:
    return BarReader if raw.are_bars else source.kind


def stored_digest(path: Path, kind: type[Reader]) -> str | None:
    try:
        return str(
            json.loads(pq.read_metadata(path).metadata[kind.metadata_key().encode()])["digest"]
        )
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError):
        return None


def write_split(path: Path, ticker: str, source: Source, raw: RawRows) -> int:
    """Write one ticker-day to its `split_path`, and count its rows."""
    zone, trades = source.settings.market.zone, raw.read().cast({pl.Categorical: pl.String})
    time = pl.col("time").cast(pl.Datetime("ns")).dt.replace_time_zone(zone, ambiguous="earliest")
    table = trades.select(
        time,
        pl.lit(source.spelling_of(identity(ticker))).alias("ticker"),
        pl.exclude("time"),
    )
    stored = {
        "format": IMPORT_FORMAT,
        "digest": raw.digest,
        "unreadable": raw.unreadable,
        "unselected": raw.unselected,
        "separators": raw.separators,
        "remarks": msgspec.to_builtins(raw.remarks),
        "row_kind": raw.row_kind,
        "contract": raw.contract,
    }
    with replacing(path) as temporary:
        pq.write_table(
            table.to_arrow().replace_schema_metadata(
                {_kind_of(raw, source).metadata_key(): json.dumps(stored)}
            ),
            temporary,
            compression="zstd",
            use_dictionary=[name for name in table.columns if name not in ("time", "sequence")],
            column_encoding={"time": "DELTA_BINARY_PACKED"},
            write_page_checksum=True,
        )
    (path.parents[1] / SPLIT_MARKER).touch()
    return len(table)
