"""Read bars wherever the prices to measure are expected. Their shape tells them from ticks."""

from contextlib import suppress
from dataclasses import replace
from datetime import date

import polars as pl

from hfvol.errors import HfvolError
from hfvol.runtime.clock import HOUR, SECOND
from hfvol.settings import Columns, Settings
from hfvol.tables.files.streams import WrongKindOfFile
from hfvol.tables.files.table import Table, simplified
from hfvol.tables.row_rules import rules_for
from hfvol.tables.values.cells import as_text, naming_the_file
from hfvol.taq.bar_stamps import FEWEST_CLOSES, MINUTE, are_on_a_grid, bar_length, find_stamps
from hfvol.taq.reading.bar_layouts import (
    BARS,
    PARTS,
    are_days,
    bar_headings,
    is_bar_header,
    stated_stamp,
    with_time,
)
from hfvol.taq.reading.layouts import Layout, absent_roles, places_of
from hfvol.taq.reading.reader import ByRole, Reader

_OF_TICKS = {"condition", "correction", "sequence"}
_QUOTE_NAMES = {"bid", "ask", "ofr", "bidprice", "askprice", "bestbid", "bestask"}
_CLOCK_DIGITS = r"^[0-2]?\d[0-5]\d00$"
_LONGEST = 2 * HOUR
_FIRST_LOOK, _ENOUGH = 100, 100_000  # rows


class _NotBars(Exception):
    pass


def open_reader(
    kind: type[Reader], table: Table, settings: Settings, day: date | None = None
) -> Reader:
    """The reader of `kind`, unless that is the kind to measure and the table has bars."""
    if (kind.kind == "quotes") == (settings.input.price == "midpoint"):
        with suppress(_NotBars):
            return BarReader(table, settings, day)
    return kind(table, settings, day)


class BarReader(Reader):
    """Its rows have the close as `price`, and any of `open`, `high`, `low` and `size`."""

    kind = "bars"
    limit = "max_trades"
    needs_seconds = False

    def __init__(self, table: Table, settings: Settings, day: date | None = None) -> None:
        is_ours = [key for key in table.metadata if key.startswith(b"hfvol")]
        if is_ours and self.metadata_key().encode() not in is_ours:
            raise _NotBars
        super().__init__(table, settings, day)
        self.row_kind, self._shift = self.imported.get("row_kind", ""), 0
        with naming_the_file(table.name):
            self._find_shape(table.first_cells())

    @staticmethod
    def is_header(cells: list[str], mapping: Columns) -> bool:
        return is_bar_header(cells)

    def recognise(self) -> tuple[list[str], Layout, dict[str, int]]:
        table, mapping = self.table, self.mapping
        headings = bar_headings(table)
        layout, places = places_of(headings, mapping, BARS)
        names, close = set(map(simplified, headings)), places.get("price")
        is_close = close is not None and simplified(headings[close]) == "close"
        if self.imported:
            return headings, layout, places
        if is_close and not mapping.price and "price" in places_of(headings, mapping)[1]:
            raise _NotBars  # ticks, beside the day's open, high and low so far
        if not (is_close and places.keys() >= set(PARTS[:3])):
            places = {role: place for role, place in places.items() if role not in PARTS}
            is_plain = not (layout.marks or places_of(headings, mapping)[0].marks)
            if not is_close and (not is_plain or _OF_TICKS & places.keys() or _QUOTE_NAMES & names):
                raise _NotBars
        if absent_roles(places := with_time(places, headings), ("time", "price")):
            raise _NotBars
        if (cells := table.first_cells()).is_empty():
            raise _NotBars
        times = cells[str(places.get("time", 0))].head(_FIRST_LOOK)
        if "time" in places and are_days(times):
            raise self._too_long("a day or more") if is_close else _NotBars
        if is_close and "date" in places and as_text(times).str.contains(_CLOCK_DIGITS).all():
            layout = replace(layout, time_unit="hhmmss")
        return headings, layout, {role: places[role] for role in places if role not in _OF_TICKS}

    def selection_rules(self) -> list[str]:
        return rules_for("trades", self.settings.input.select)

    def learn_from(self, cells: pl.DataFrame) -> None:
        """It has looked at the first rows already, to know that they are bars."""

    def _find_shape(self, cells: pl.DataFrame) -> None:
        if self.imported:
            return
        has_opens = "open" in self.places
        is_named = has_opens or simplified(self.headings[self.places["price"]]) == "close"
        shortest = SECOND if is_named else MINUTE
        if len(cells) < (2 if has_opens else FEWEST_CLOSES):
            raise _NotBars
        if not is_named:  # most tables of trades show in their first rows what they are
            with suppress(HfvolError):
                self._on_a_grid(cells.head(_FIRST_LOOK), shortest)
        try:
            rows = self._on_a_grid(cells, shortest)
        except HfvolError:
            if has_opens:
                raise
            raise _NotBars from None
        times = rows["time"].to_numpy()
        if (length := bar_length(rows["time"].unique().sort().to_numpy())) > _LONGEST:
            if not is_named:
                raise _NotBars
            raise self._too_long("a day or more" if length > 20 * HOUR else "over two hours")
        stamp: str = self.settings.input.bar_stamp
        if stamp == "auto":
            stamp = stated_stamp(self.headings, self.places.get("time", 0))
        volumes = rows["size"].fill_null(0).to_numpy() if "size" in rows.columns else None
        self.row_kind, self._shift, remarks = find_stamps(
            times, volumes, self.settings.market, stamp, are_closes=not has_opens
        )
        self.remarks += remarks

    def _on_a_grid(self, cells: pl.DataFrame, shortest: int) -> pl.DataFrame:
        """The rows with a readable time, if those times are the stamps of bars."""
        by_role = {role: cells[str(place)] for role, place in self.places.items()}
        rows = pl.DataFrame(self._columns(by_role)[0]).drop_nulls("time").head(_ENOUGH)
        if len(rows) < 2:
            raise _NotBars
        tickers = rows["ticker"].to_physical().fill_null(0).to_numpy()
        if not are_on_a_grid(rows["time"].to_numpy(), tickers, shortest):
            raise _NotBars
        return rows

    def _too_long(self, length: str) -> WrongKindOfFile:
        return WrongKindOfFile(
            f"{self.table.name} has bars of {length}, and hfvol measures within the day. Give it "
            "bars of an hour or less. For a daily series of variances there is `hfvol forecast`."
        )

    def read_values(self, cells: ByRole, columns: ByRole, unreadable: ByRole) -> None:
        columns["time"] += self._shift
        for role in ("price", *PARTS[:3], "size"):
            if role in cells:
                columns[role], unreadable[role] = self.numbers.read(cells[role])
                if role != "size" and self.layout.price_unit > 1:
                    columns[role] = self.in_dollars(columns[role])
