"""One pass over a file: list the ticker-days it holds, and set aside the rows that are wanted."""

import hashlib
import zlib
from collections import Counter, defaultdict
from contextlib import AbstractContextManager
from datetime import date, timedelta
from operator import attrgetter
from typing import Any, NamedTuple

import msgspec
import numpy as np
import polars as pl

from hfvol.errors import HfvolError
from hfvol.remarks import Remark
from hfvol.runtime.clock import EPOCH
from hfvol.runtime.progress import Part, Progress
from hfvol.settings import Settings
from hfvol.sources.spool import Spool
from hfvol.tables.files.formats import open_table
from hfvol.tables.files.streams import Member, WrongKindOfFile
from hfvol.tables.files.table import Table
from hfvol.tables.values.clocks import Clock
from hfvol.tables.values.dates import day_in_name
from hfvol.taq.reading.bar_layouts import is_bar_header
from hfvol.taq.reading.bar_reader import open_reader
from hfvol.taq.reading.contracts import trading_by_contract
from hfvol.taq.reading.reader import Reader
from hfvol.taq.reading.row_times import NoDate


class CatalogueEntry(msgspec.Struct, frozen=True):
    """One ticker-day in one file."""

    ticker: str
    day: date
    rows: int
    first: int  # the earliest and latest time
    last: int
    digest: str  # of the rows as read, in order: equal for equal rows in any layout
    simulated: bool
    unreadable: int  # rows that belong, or may belong, to this ticker-day
    problem: str  # the first of them
    remarks: tuple[Remark, ...]
    unselected: int
    separators: tuple[str, ...]
    spelling: str  # of the ticker, in the file
    layout: str
    row_kind: str
    unreadable_in_file: int  # rows, of all its ticker-days and of none
    clock: Clock
    contracts: dict[str, tuple[int, float]]  # each one's rows and volume, if the file names any
    imported_contract: str  # the one that `hfvol import` kept

    @property
    def digest_with_counts(self) -> str:
        """The rows that were left out are reported with the results, so they count too."""
        unselected = f"-{self.unselected}" if self.unselected else ""
        return f"{self.digest}-{self.unreadable}{unselected}"


def scan_member(
    member: Member,
    kind: type[Reader],
    settings: Settings,
    wanted: pl.Expr,
    spool: Spool,
    progress: Progress,
) -> list[CatalogueEntry]:
    def opened() -> AbstractContextManager[Table]:
        return open_table(
            member,
            lambda header: kind.is_header(header, settings.columns) or is_bar_header(header),
            encoding=settings.input.encoding,
        )

    try:
        with opened() as table:
            return scan_table(table, kind, settings, wanted, spool, progress)
    except NoDate:
        # A renamed Daily TAQ file has its date in the last line alone.
        with opened() as table:
            for _ in table.chunks:
                pass
            day = day_in_name(table.last_line[1]) if table.last_line else None
        if day is None:
            raise
    with opened() as table:
        return scan_table(table, kind, settings, wanted, spool, progress, day)


class _Problem(NamedTuple):
    """An unreadable line. Its ticker or its day, counted from 1970, may be unknown."""

    ticker: str | None
    day: int | None
    line: int
    rows: int  # that are lost by it
    message: str


def scan_table(
    table: Table,
    kind: type[Reader],
    settings: Settings,
    wanted: pl.Expr,
    spool: Spool,
    progress: Progress,
    day: date | None = None,
) -> list[CatalogueEntry]:
    """Rows for which `wanted` holds go into the spool, under the table's name."""
    reader, count = open_reader(kind, table, settings, day), 0
    totals: pl.DataFrame | None = None
    problems: list[_Problem] = []
    unselected: Counter[Any] = Counter()
    of_another_kind: Counter[Any] = Counter()
    contracts: dict[tuple[str, int], dict[str, tuple[int, float]]] = defaultdict(dict)
    spool.forget(table.name)
    for parsed in reader:
        chunk_totals = _totals(parsed.rows)
        totals = chunk_totals if totals is None else _merged(pl.concat([totals, chunk_totals]))
        _refuse_too_many(totals.filter(wanted), table.name, reader.limit, settings)
        spool.add(table.name, parsed.rows.filter(wanted))
        problems += [_Problem(*row) for row in parsed.problems.rows()]
        if "contract" in parsed.rows.columns:
            trading = trading_by_contract(parsed.rows, "ticker", "day")
            for ticker, number, name, rows, volume in trading.rows():
                before = contracts[ticker, number].get(name, (0, 0.0))
                contracts[ticker, number][name] = before[0] + rows, before[1] + volume
        others = parsed.rows.select("ticker", "day").filter(reader.is_of_another_kind(parsed.rows))
        if len(others):
            counts = others.group_by("ticker", "day").len().rows()
            of_another_kind.update({(ticker, number): rows for ticker, number, rows in counts})
        count += len(parsed.rows) - len(others)
        unselected.update(parsed.unselected)
        progress(Part(f"reading {table.name}: {count:,} rows", table.share_read()))
    problems.sort(key=attrgetter("line"))
    if (unselected or of_another_kind) and not count and not problems:
        # It is not damaged: a folder may also hold quotes, or tickers that are not selected.
        rows = unselected.total() + of_another_kind.total()
        raise WrongKindOfFile(
            f"None of the {rows:,} rows of {table.name} is a {kind.kind[:-1]} that "
            "is selected. Check input.select, or ignore a misleading column with "
            "--set columns.event=none."
        )
    if totals is None or totals.is_empty():
        raise HfvolError(f"{problems[0].message}." if problems else f"{table.name} has no rows.")

    # A row whose ticker or day is unreadable may belong to any that fit the rest of it.
    suspects: dict[
        tuple[str | None, int | None], _Problem
    ] = {}  # the first, with all the rows lost
    for problem in problems:
        earliest = suspects.get((problem.ticker, problem.day), problem._replace(rows=0))
        suspects[problem.ticker, problem.day] = earliest._replace(rows=earliest.rows + problem.rows)
    held = {(row[0], row[1]): row[2:] for row in totals.rows()}
    for key in (*suspects, *unselected):
        if None not in key:
            held.setdefault(key, (0, 0, 0, False, 0, 0))
    entries, unreadable_in_file = [], sum(problem.rows for problem in problems)
    for (ticker, number), (length, first, last, simulated, *sums) in held.items():
        keys = ((ticker, number), (ticker, None), (None, number), (None, None))
        fitting = sorted((suspects[key] for key in keys if key in suspects), key=attrgetter("line"))
        unreadable = sum(suspect.rows for suspect in fitting) + reader.imported.get("unreadable", 0)
        entries.append(
            CatalogueEntry(
                ticker=ticker,
                day=EPOCH + timedelta(number),
                rows=length - of_another_kind[ticker, number],
                first=first,
                last=last,
                digest=hashlib.sha256(repr((length, sums)).encode()).hexdigest()[:24],
                simulated=simulated,
                unreadable=unreadable,
                problem=fitting[0].message if fitting else "",
                remarks=tuple(reader.remarks),
                unselected=sum(unselected[key] for key in keys)
                + reader.imported.get("unselected", 0),
                separators=tuple(reader.separators),
                spelling=reader.spellings.get(ticker, ticker),
                layout=reader.layout.name,
                row_kind=reader.row_kind,
                unreadable_in_file=unreadable_in_file,
                clock=reader.times.clock,
                contracts=contracts[ticker, number],
                imported_contract=reader.imported.get("contract", ""),
            )
        )
    return entries


def _totals(rows: pl.DataFrame) -> pl.DataFrame:
    """Σ hash and Σ hash·position can be merged across chunks, wherever those were cut."""
    hashed, position = pl.col("hash"), pl.int_range(pl.len(), dtype=pl.UInt64)
    simulated = pl.col("simulated").any() if "simulated" in rows.columns else pl.lit(False)
    totals = {
        "rows": pl.len().cast(pl.UInt64),
        "first": pl.col("time").min(),
        "last": pl.col("time").max(),
        "simulated": simulated,
        "hashes": hashed.sum(),
        "ordered": (hashed * position).sum(),
    }
    rows = rows.with_columns(hash=_row_hashes(rows.drop("ticker", "day")))
    if len(rows) and all(
        key.min() == key.max() for key in (rows["day"], rows["ticker"].to_physical())
    ):
        return rows.select(pl.col("ticker", "day").first(), **totals)
    return rows.group_by("ticker", "day", maintain_order=True).agg(**totals)


def _row_hashes(content: pl.DataFrame) -> pl.Series:
    """polars' own hashes change between its versions, which would make every result stale."""
    hashes = np.zeros(len(content), np.uint64)
    for name in sorted(content.columns):
        column = content[name]
        if column.dtype == pl.Categorical:
            column = _text_hashes(column)
        elif not column.dtype.is_float():
            column = column.cast(pl.Int64)
        hashes ^= column.fill_null(-1).to_numpy().view(np.uint64)
        hashes += np.uint64(zlib.crc32(name.encode()))
        hashes *= np.uint64(0x9E3779B97F4A7C15)
        hashes ^= hashes >> np.uint64(32)
    return pl.Series(hashes)


def _text_hashes(column: pl.Series) -> pl.Series:
    """Of the texts: their codes depend on what this process happened to read first."""
    distinct = column.unique().drop_nulls()
    codes = distinct.to_physical().to_numpy()
    by_code = np.zeros(codes.max(initial=0) + 1, np.int64)
    by_code[codes] = [zlib.crc32(text.encode()) for text in distinct]
    return pl.Series(by_code).gather(column.to_physical())


def _merged(totals: pl.DataFrame) -> pl.DataFrame:
    rows, hashes = pl.col("rows"), pl.col("hashes")
    return totals.group_by("ticker", "day", maintain_order=True).agg(
        rows.sum(),
        pl.col("first").min(),
        pl.col("last").max(),
        pl.col("simulated").any(),
        hashes.sum(),
        (pl.col("ordered") + hashes * (rows.cum_sum() - rows)).sum(),
    )


def _refuse_too_many(totals: pl.DataFrame, name: str, setting: str, settings: Settings) -> None:
    limit = getattr(settings.input, setting)
    for ticker, number in totals.filter(pl.col("rows") > limit).select("ticker", "day").rows():
        raise HfvolError(
            f"{name} has more than {limit:,} rows for {ticker} on {EPOCH + timedelta(number)}. "
            f"If that is right and you have the memory, raise the setting input.{setting}."
        )
