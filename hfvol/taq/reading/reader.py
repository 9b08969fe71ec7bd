"""What reading any kind of input has in common: times, tickers, and an account of every row."""

import json
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import ClassVar

import polars as pl

from hfvol.errors import HfvolError
from hfvol.remarks import Remark, from_text, note
from hfvol.runtime.clock import DAY
from hfvol.runtime.threads import thread_count
from hfvol.settings import Columns, Settings, load_settings
from hfvol.tables.files.streams import MAX_EMPTY_LINES, WrongKindOfFile, too_many_empty_lines
from hfvol.tables.files.table import Chunk, Table
from hfvol.tables.row_rules import passing, rules_for, selection
from hfvol.tables.values.cells import MISSING, NumberReader, as_text, by_distinct, naming_the_file
from hfvol.tables.values.dates import day_in_name
from hfvol.taq.calendar import evening_before
from hfvol.taq.reading.contracts import contract_names, contract_places
from hfvol.taq.reading.layouts import Layout
from hfvol.taq.reading.row_times import RowTimes
from hfvol.taq.tickers import identity, spelling

ANY_TICKER = "*"
IMPORT_FORMAT = 1  # of the files that `hfvol import` writes
_NO_PRICE = 9e18  # the largest whole number stands for none
ByRole = dict[str, pl.Series]
_PROBLEMS = {
    "ticker": pl.String,
    "day": pl.Int64,
    "line": pl.Int64,
    "rows": pl.Int64,
    "message": pl.String,
}


@dataclass
class ParsedChunk:
    """`rows` has `ticker`, `day`, `time` (the market's wall clock) and the reader's own columns.

    They have `contract` too if the file tells contracts apart.

    `problems` has `ticker` and `day` (null where unknown), `line`, `rows` and `message`.
    """

    rows: pl.DataFrame
    problems: pl.DataFrame
    skipped: int  # lines that are empty or unreadable
    unselected: dict[tuple[str, int], int]  # rows of another kind or that fail input.select, by key


class Reader(ABC):
    """A subclass is a kind of input. It knows its layouts and the columns that it needs."""

    kind: ClassVar[str]  # such as "trades"
    limit: ClassVar[str]  # the setting under [input] for the most rows in a ticker-day
    price_unit: float | None = None  # to the dollar; known once a price has been seen
    needs_seconds = True  # times without them have been through a spreadsheet
    row_kind = ""  # what each row says, for a kind of input whose files differ in that

    def __init__(self, table: Table, settings: Settings, day: date | None = None) -> None:
        """`day` is for times of day that have no date beside them; by default the name's."""
        self.table, self.settings = table, settings
        if b"hfvol" in table.metadata:
            raise WrongKindOfFile(
                f"{table.name} is one of hfvol's results, not a file of {self.kind}."
            )
        self.day = day_in_name(settings.columns.date) or day or day_in_name(Path(table.name).name)
        self.imported = json.loads(table.metadata.get(self.metadata_key().encode(), b"{}"))
        if self.imported.get("format", 0) > IMPORT_FORMAT:
            raise HfvolError(f"{table.name} was written by a newer hfvol. Upgrade hfvol.")
        if not self.imported and any(key.startswith(b"hfvol.") for key in table.metadata):
            raise WrongKindOfFile(f"{table.name} was imported as another kind than {self.kind}.")
        self.remarks = [from_text(text) for text in self.imported.get("warnings", [])]
        self.remarks += [Remark(**remark) for remark in self.imported.get("remarks", [])]
        self.separators: list[str] = self.imported.get("separators", [])
        self.numbers = NumberReader(settings.input.decimal_mark, table.separator)
        self.mapping = load_settings().columns if self.imported else settings.columns
        self.headings, self.layout, self.places = self.recognise()
        self.times = RowTimes(
            table, self.headings, self.places, self.layout, settings, self.numbers, self.day
        )
        self.times.reader.need_seconds = self.needs_seconds
        rules = () if self.imported else self.selection_rules()
        self.tests = selection(rules, self.headings, table.name)
        self.spellings: dict[str, str] = {}  # by identity, where the file spells it otherwise
        self._evening = evening_before(settings.market)

    @classmethod
    def metadata_key(cls) -> str:
        """Under which an imported Parquet file describes its rows."""
        return f"hfvol.{cls.kind}"

    @staticmethod
    @abstractmethod
    def is_header(cells: list[str], mapping: Columns) -> bool:
        """Whether a line names the columns that this kind needs."""

    @staticmethod
    def companions(path: Path) -> list[Path]:
        """The other files that reading this one takes."""
        return []

    def selection_rules(self) -> list[str]:
        return rules_for(self.kind, self.settings.input.select)

    @staticmethod
    def is_of_another_kind(rows: pl.DataFrame) -> pl.Series:
        """Which parsed rows are kept only to show where the others stand among them."""
        return pl.repeat(False, len(rows), eager=True)

    @abstractmethod
    def recognise(self) -> tuple[list[str], Layout, dict[str, int]]:
        """The table's headings, its layout, and the position of each role's column."""

    @abstractmethod
    def learn_from(self, cells: pl.DataFrame) -> None:
        """Decide from the first rows what the header does not say."""

    @abstractmethod
    def read_values(self, cells: ByRole, columns: ByRole, unreadable: ByRole) -> None:
        """Add this kind's own columns, and for each role the rows where it is unreadable."""

    def in_dollars(self, prices: pl.Series, deciding: pl.Series | None = None) -> pl.Series:
        """The first `deciding` prices set the scale for good. An order may be at any price."""
        layout, defined = self.layout, prices.set((prices > _NO_PRICE).fill_null(False), None)
        if self.price_unit is None:
            seen = defined.filter((defined > 0) & (True if deciding is None else deciding))
            if seen.is_empty():
                return defined
            is_scaled = (seen == seen.round()) & (seen >= layout.least_whole_price)
            self.price_unit = layout.price_unit if 2 * is_scaled.sum() > len(seen) else 1
        return (defined / self.price_unit).round(9)

    def settle(self, cells: pl.DataFrame) -> None:
        """Call it with the first rows, before any are parsed."""
        with naming_the_file(self.table.name):
            self.learn_from(cells)
        if not self.imported:
            self.places |= contract_places(self.headings, self.places, cells, self.settings.market)
        if "symbol" not in self.places:
            text = "The data has no ticker column; all its rows count as this ticker."
            self.remarks.append(note("no_ticker_column", text))
        elif "suffix" in self.layout.columns and "suffix" not in self.places:
            text = "The data has no SYM_SUFFIX column to tell share classes apart."
            self.remarks.append(note("no_suffix_column", text))

    def __iter__(self) -> Iterator[ParsedChunk]:
        count = excess = 0
        for parsed in self._parsed_chunks():
            count += (
                len(parsed.rows)
                + sum(parsed.unselected.values())
                + int(parsed.problems["rows"].sum())
            )
            excess += parsed.skipped - len(parsed.rows)
            if excess > MAX_EMPTY_LINES:
                raise too_many_empty_lines(self.table.name)
            yield parsed
        self._check_last_line(count)

    def _parsed_chunks(self) -> Iterator[ParsedChunk]:
        """The first chunk settles units and spellings; the rest are parsed while more is read."""
        chunks = self.table.chunks
        if first := next(chunks, None):
            chunk = first()
            self.settle(chunk.cells)
            parsed = self.parse(chunk)
            self.remarks += [] if self.imported else self.times.doubts()
            yield parsed
        pending: deque[Future[ParsedChunk]] = deque()
        with ThreadPoolExecutor(threads := min(4, thread_count())) as pool:
            for load in chunks:
                pending.append(pool.submit(lambda loader: self.parse(loader()), load))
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
            text = "The Daily TAQ file has no END line, so it may be incomplete."
            self.remarks.append(Remark("no_end_line", text))

    def parse(self, chunk: Chunk) -> ParsedChunk:
        cells = {role: chunk.cells[str(place)] for role, place in self.places.items()}
        with naming_the_file(self.table.name):
            columns, unreadable = self._columns(cells)
        rows = pl.DataFrame(columns).with_columns(day=(pl.col("time") + self._evening) // DAY)
        unselected = pl.DataFrame(schema={"ticker": pl.String, "day": pl.Int64, "len": pl.UInt32})
        wanted = passing(chunk.cells, self.tests) if self.tests else None
        if wanted is not None:
            unselected = rows.filter(~wanted).group_by("ticker", "day").len()
            unreadable = {role: flags & wanted for role, flags in unreadable.items()}
        problems = [
            (None, None, line, len(chunk.malformed), self._at(line, what))
            for line, what in chunk.malformed[:1]
        ]
        bad = pl.DataFrame(unreadable).select(pl.any_horizontal(pl.all())).to_series()
        if bad.any():
            where = rows.select("ticker", "day").with_row_index().filter(bad)
            texts = pl.DataFrame(
                {role: as_text(column.filter(bad)) for role, column in cells.items()}
            )
            is_empty = texts.select(pl.all_horizontal(pl.all().fill_null("") == "")).to_series()
            groups = where.filter(~is_empty).group_by("ticker", "day")
            for ticker, day, row, count in groups.agg(pl.col("index").min(), pl.len()).rows():
                role = next(role for role, flags in unreadable.items() if flags[row])
                value = str(as_text(cells[role].slice(row, 1))[0] or "")[:100]
                message = self._at(chunk.lines[row], f"the {role} {value!r} cannot be read")
                problems.append((ticker, day, chunk.lines[row], count, message))
        if bad.any() or wanted is not None:
            rows = rows.filter(~bad if wanted is None else wanted & ~bad)
        left_out = {(ticker, day): count for ticker, day, count in unselected.rows()}
        return ParsedChunk(
            rows,
            pl.DataFrame(problems, schema=_PROBLEMS, orient="row"),
            chunk.skipped + len(chunk.cells) - len(rows) - sum(left_out.values()),
            left_out,
        )

    def _at(self, line: int, what: str) -> str:
        return f"{self.table.name}, {self.table.unit} {line}: {what}"

    def _columns(self, cells: ByRole) -> tuple[ByRole, ByRole]:
        """The parsed columns, and for each role the rows where it is unreadable."""
        unreadable: ByRole = {}
        columns = {"time": self.times.read(cells, unreadable)}
        columns["ticker"] = _tickers(cells, self._ticker_key, len(columns["time"]))
        if "symbol" in cells:
            unreadable["symbol"] = columns["ticker"].is_null()
        self.read_values(cells, columns, unreadable)
        if (contracts := contract_names(cells)) is not None:
            columns["contract"] = contracts
        if "simulated" in cells:
            columns["simulated"] = by_distinct(cells["simulated"], _is_true, pl.Boolean)
        elif not self.table.has_header and Path(self.table.name).name.startswith("simulated_"):
            columns["simulated"] = pl.repeat(True, len(columns["time"]), eager=True)
        return columns, unreadable

    def _ticker_key(self, cell: str) -> str | None:
        symbol = self.layout.symbol(cell)
        if not (name := spelling(symbol)):
            # What is no symbol, such as a path, must not spoil the other tickers.
            return symbol[:40] if symbol and symbol.isprintable() else None
        if "." in symbol and identity(name) != name:
            self.spellings[identity(name)] = name
        return identity(name)


def _is_true(cell: str) -> bool:
    return cell.upper() in ("1", "1.0", "1,0", "TRUE")


def _tickers(cells: ByRole, key_of: Callable[[str], str | None], count: int) -> pl.Series:
    if "symbol" not in cells:
        return pl.repeat(ANY_TICKER, count, dtype=pl.Categorical, eager=True)
    symbols = cells["symbol"]
    if "suffix" in cells and cells["suffix"].null_count() < len(symbols):
        suffixes = by_distinct(
            cells["suffix"], lambda cell: "" if cell.upper() in MISSING else f" {cell}", pl.String
        )
        symbols = by_distinct(symbols, lambda cell: cell or None, pl.String) + suffixes
    return by_distinct(symbols, key_of, pl.Categorical)
