"""Read any layout into the same columns, keeping account of each row that cannot be read."""

import json
import re
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import polars as pl

from hfvol.errors import HfvolError
from hfvol.settings import Settings, load_settings
from hfvol.taq.calendar import DAY, midnight
from hfvol.taq.cells import MISSING, NumberReader, UnreadableColumn, as_text, by_distinct
from hfvol.taq.dates import DateReader, day_in_name
from hfvol.taq.layouts import recognise
from hfvol.taq.streams import WrongKindOfFile
from hfvol.taq.tables import Chunk, Table
from hfvol.taq.tickers import lookup_key, spelling
from hfvol.taq.times import TimeReader, wall_clock
from hfvol.threads import thread_count

ANY_TICKER = "*"
TRADES_FORMAT = 1
TRADES_METADATA = "hfvol.trades"


class NoDate(HfvolError):
    """The times are times of day, and nothing says which day."""


@dataclass
class Rows:
    """`trades` has `ticker`, `day`, `time` (the market's wall clock), `price`, and whichever of
    `size`, `exchange`, `condition`, `correction`, `sequence` and `simulated` the file has.

    `problems` has `ticker` and `day` (null where unknown), `line`, `rows` and `message`.
    """

    trades: pl.DataFrame
    problems: pl.DataFrame


_PROBLEMS = {
    "ticker": pl.String,
    "day": pl.Int64,
    "line": pl.Int64,
    "rows": pl.Int64,
    "message": pl.String,
}


class TradeReader:
    def __init__(self, table: Table, settings: Settings, day: date | None = None) -> None:
        """`day` is for times of day that have no date beside them; by default the name's."""
        self.table, self.settings = table, settings
        if b"hfvol" in table.metadata:
            raise WrongKindOfFile(f"{table.name} is one of hfvol's results, not a file of trades.")
        self.day = day or day_in_name(Path(table.name).name)
        self.stored = json.loads(table.metadata.get(TRADES_METADATA.encode(), b"{}"))
        if self.stored.get("format", 0) > TRADES_FORMAT:
            raise HfvolError(f"{table.name} was written by a newer hfvol. Upgrade hfvol.")
        mapping = load_settings().columns if self.stored else settings.columns
        self.layout, self.places = recognise(table.columns, mapping, table.name)
        self.warnings: list[str] = self.stored.get("warnings", [])
        if "symbol" not in self.places:
            self.warnings.append(
                "The data has no ticker column; all its rows count as this ticker."
            )
        elif "suffix" in self.layout.columns and "suffix" not in self.places:
            self.warnings.append("The data has no SYM_SUFFIX column to tell share classes apart.")
        unit = settings.columns.time_unit
        self.dates = DateReader(settings.input.date_format)
        self.times = TimeReader(self.dates, self.layout.time_unit if unit == "auto" else unit)
        self.numbers = NumberReader()

    def __iter__(self) -> Iterator[Rows]:
        count = 0
        for rows in self._parsed_chunks():
            count += len(rows.trades) + int(rows.problems["rows"].sum())
            yield rows
        self._check_last_line(count)

    def _parsed_chunks(self) -> Iterator[Rows]:
        """The first chunk settles units and spellings; the rest are parsed while more is read."""
        chunks = self.table.chunks
        if first := next(chunks, None):
            yield self._parse(first)
        pending: deque[Future[Rows]] = deque()
        with ThreadPoolExecutor(threads := min(4, thread_count())) as pool:
            for load in chunks:
                pending.append(pool.submit(self._parse, load))
                if len(pending) > threads:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()

    def _check_last_line(self, count: int) -> None:
        last, name = self.table.last_line, self.table.name
        if last and last[2].strip().lstrip("0").removesuffix(".0") not in (
            str(count),
            str(count + 1),
        ):
            raise HfvolError(
                f"{name} has {count:,} rows, but its last line says {last[2]}. Fetch it again."
            )
        if last and self.day and "date" not in self.places and day_in_name(last[1]) != self.day:
            raise HfvolError(f"{name} is named for {self.day}, but ends with {last[1]}. Rename it.")
        if not last and self.layout.ends_with_count and "date" not in self.places:
            self.warnings.append("The Daily TAQ file has no END line, so it may be incomplete.")

    def _parse(self, load: Callable[[], Chunk]) -> Rows:
        chunk = load()
        cells = {role: chunk.cells[str(place)] for role, place in self.places.items()}
        try:
            columns, unreadable = self._columns(cells)
        except UnreadableColumn as error:
            raise HfvolError(f"In {self.table.name}, {error}") from None
        trades = pl.DataFrame(columns).with_columns(day=pl.col("time") // DAY)
        problems = [
            (None, None, line, len(chunk.malformed), self._at(line, what))
            for line, what in chunk.malformed[:1]
        ]
        bad = pl.DataFrame(unreadable).select(pl.any_horizontal(pl.all())).to_series()
        if bad.any():
            where = trades.select("ticker", "day").with_row_index().filter(bad)
            texts = pl.DataFrame({role: as_text(own.filter(bad)) for role, own in cells.items()})
            is_empty = texts.select(pl.all_horizontal(pl.all().fill_null("") == "")).to_series()
            groups = where.filter(~is_empty).group_by("ticker", "day")
            for ticker, day, row, count in groups.agg(pl.col("index").min(), pl.len()).rows():
                role = next(role for role, flags in unreadable.items() if flags[row])
                value = str(as_text(cells[role].slice(row, 1))[0] or "")[:100]
                message = self._at(chunk.lines[row], f"the {role} {value!r} cannot be read")
                problems.append((ticker, day, chunk.lines[row], count, message))
            trades = trades.filter(~bad)
        return Rows(trades, pl.DataFrame(problems, schema=_PROBLEMS, orient="row"))

    def _at(self, line: int, what: str) -> str:
        return f"{self.table.name}, {self.table.unit} {line}: {what}"

    def _columns(
        self, cells: dict[str, pl.Series]
    ) -> tuple[dict[str, pl.Series], dict[str, pl.Series]]:
        """The parsed columns, and for each role the rows where it is unreadable."""
        columns: dict[str, pl.Series] = {}
        unreadable: dict[str, pl.Series] = {}
        columns["time"] = self._time(cells, unreadable)
        columns["ticker"] = _tickers(cells)
        if "symbol" in cells:
            unreadable["symbol"] = columns["ticker"].is_null()
        for role in ("price", "size", "sequence"):
            if role in cells:
                columns[role], unreadable[role] = self.numbers.read(cells[role])
        if "condition" in cells and isinstance(cells["condition"].dtype, pl.List):
            cells["condition"] = cells["condition"].cast(pl.List(pl.String)).list.join(",")
        for role, convert, dtype in (
            ("exchange", self.layout.exchange, pl.Categorical),
            ("condition", self.layout.conditions, pl.Categorical),
            ("correction", _correction_code, pl.Int16),
            ("simulated", lambda cell: cell.upper() in ("1", "1.0", "1,0", "TRUE"), pl.Boolean),
        ):
            if role in cells:
                columns[role] = by_distinct(cells[role], convert, dtype)
                if role != "exchange":
                    unreadable[role] = columns[role].is_null()
        return columns, unreadable

    def _time(self, cells: dict[str, pl.Series], unreadable: dict[str, pl.Series]) -> pl.Series:
        stamps = self.times.read(cells["time"])
        own_date, clock = pl.col("date"), pl.col("clock")
        if "nanoseconds" in cells:
            extra, invalid = self.numbers.read(cells["nanoseconds"])
            unreadable["nanoseconds"] = invalid | ~extra.is_between(0, 999).fill_null(True)
            extra = extra.cast(pl.Int64, strict=False).fill_null(0)
            stamps = stamps.with_columns(clock + (clock % 1000 == 0) * extra)
        # Spreadsheets and databases hang a time of day on a dummy date, in 1970 at the latest.
        # Its zone is a dummy too.
        stamps = stamps.with_columns(pl.when(own_date > DAY).then(pl.col("date", "offset")))
        undated = stamps["date"].is_null() & stamps["clock"].is_not_null()
        if undated.any():
            if "date" in cells:
                stamps = stamps.with_columns(own_date.fill_null(self.dates.read(cells["date"])))
                unreadable["date"] = undated & stamps["date"].is_null()
            elif self.day:
                stamps = stamps.with_columns(own_date.fill_null(midnight(self.day)))
            elif stamps["date"].is_null().all():
                raise NoDate(
                    f"{self.table.name} has times but no dates. Put the day in its name, as in "
                    "trades_2024-10-16.csv, or name the column with --set columns.date=NAME."
                )
        market_zone = self.settings.market.zone
        time = wall_clock(stamps, self.settings.columns.zone or market_zone, market_zone)
        unreadable["time"] = time.is_null()
        return time


def _tickers(cells: dict[str, pl.Series]) -> pl.Series:
    if "symbol" not in cells:
        return pl.repeat(ANY_TICKER, len(cells["time"]), dtype=pl.Categorical, eager=True)
    symbols = cells["symbol"]
    if "suffix" in cells and cells["suffix"].null_count() < len(symbols):
        suffixes = by_distinct(
            cells["suffix"], lambda cell: "" if cell.upper() in MISSING else f" {cell}", pl.String
        )
        symbols = by_distinct(symbols, lambda cell: cell or None, pl.String) + suffixes
    return by_distinct(symbols, _ticker_key, pl.Categorical)


def _ticker_key(symbol: str) -> str | None:
    # A symbol that cannot name a folder is still a symbol, and must not spoil the other tickers.
    printable = symbol if symbol and symbol.isprintable() else None
    name = spelling(symbol)
    return lookup_key(name) if name else printable and printable[:40]


def _correction_code(cell: str) -> int | None:
    if cell.upper() in MISSING:
        return 0
    code = re.fullmatch(r"([0-9]{1,3})([.,]0*)?", cell)
    return int(code[1]) if code else None
