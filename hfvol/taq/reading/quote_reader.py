"""Read quotes in any layout into the same columns."""

from dataclasses import replace
from pathlib import Path

import polars as pl

from hfvol.errors import HfvolError, as_options
from hfvol.remarks import Remark
from hfvol.settings import Columns, Settings
from hfvol.tables.files.formats import open_table
from hfvol.tables.files.streams import Member, WrongKindOfFile
from hfvol.tables.files.table import Chunk, simplified
from hfvol.tables.values.cells import by_distinct
from hfvol.taq.reading import quote_layouts
from hfvol.taq.reading.layouts import Layout, absent_roles, places_of, taq_exchange
from hfvol.taq.reading.quote_layouts import ONE_SIDE_TO_A_ROW, QUOTES, side_of
from hfvol.taq.reading.reader import ByRole, ParsedChunk, Reader

_SIDES = ("bid", "ask")
_LOBSTERS_NONE = 9_999_999_999
_INCOMPLETE = (
    "This NBBO file lacks the quotes that are themselves both best sides, so the best quotes are "
    "often stale. Use WRDS's complete_nbbo table, or the file of all venues' quotes."
)


class QuoteReader(Reader):
    """Its rows have `bid` and `ask`, and whichever of `bid_size`, `ask_size`, `is_firm`, `sequence`
    and `simulated` the file has. With `exchange` they are each venue's quotes, and else the best.

    A side that is withdrawn is 0, and one that the row leaves as it was is null.
    """

    kind = "quotes"
    limit = "max_quotes"
    _message_times = pl.Series()

    @staticmethod
    def is_header(cells: list[str], mapping: Columns) -> bool:
        return _match(cells, mapping) is not None

    @staticmethod
    def companions(path: Path) -> list[Path]:
        return [_message_file(path)] if quote_layouts.is_order_book(path.name) else []

    @staticmethod
    def selection_rules(settings: Settings) -> tuple[str, ...]:
        """Beside trades, input.select is about those."""
        return settings.input.select if settings.input.price == "midpoint" else ()

    def recognise(self) -> tuple[list[str], Layout, dict[str, int]]:
        table, headings = self.table, self.table.columns
        if table.member and quote_layouts.is_order_book(table.name) and len(headings) >= 4:
            headings = quote_layouts.order_book_headings(len(headings))
            self._message_times = _times_of_messages(table.member)
        if not (found := _match(headings, self.mapping)):
            cure = as_options({f"columns.{role}": "COLUMN" for role in ("time", *_SIDES)})
            raise WrongKindOfFile(
                f"{table.name} has no time, bid and ask that are known, only "
                f"{', '.join(headings)[:300]}. If it holds quotes, name them: {cure}"
            )
        layout, places = found
        if simplified(headings[places.get("bid", 0)]).startswith(("best", "nbb")):
            # Any venue and condition are those of the quote that changed the best ones.
            for role in ("exchange", "condition", "cancelled"):
                places.pop(role, None)
            names = set(map(simplified, headings))
            if {"bestbidsiz", "nationalbboind", "quotecondition"} & names:
                self.remarks.append(Remark("incomplete_nbbo", _INCOMPLETE))
        if "received" in places and "action" not in places:  # samples have the last trade's time
            places["time"] = places["received"]
        unused = ("received", "action")
        return headings, layout, {role: at for role, at in places.items() if role not in unused}

    def learn_from(self, cells: pl.DataFrame) -> None:
        if "event" in self.places:
            self.tests.append((self.places["event"], quote_layouts.is_quote))

    def parse(self, chunk: Chunk) -> ParsedChunk:
        if len(times := self._message_times):
            rows = chunk.lines - 1 - self.table.has_header
            if (rows >= len(times)).any():
                raise HfvolError(f"{self.table.name} has more rows than its message file.")
            own_times = times.gather(rows).alias(str(self.places["time"]))
            chunk = replace(chunk, cells=chunk.cells.with_columns(own_times))
        return super().parse(chunk)

    def read_values(self, cells: ByRole, columns: ByRole, unreadable: ByRole) -> None:
        numbers = {}
        for role in (*_SIDES, "bid_size", "ask_size", "price", "size", "sequence"):
            if role in cells:
                numbers[role], unreadable[role] = self.numbers.read(cells[role])
        if "price" in numbers:
            numbers |= _by_side(cells["event"], numbers.pop("price"), numbers.pop("size", None))
        for side in _SIDES:
            prices, sizes = numbers.pop(side), numbers.get(f"{side}_size")
            if self.layout.price_unit > 1:
                prices = self.in_dollars(
                    prices.set((prices.abs() == _LOBSTERS_NONE).fill_null(False), None)
                )
            has_gaps = bool(self.imported) or self.layout.has_only_changes
            is_withdrawn = (prices <= 0).fill_null(not has_gaps)
            if sizes is not None and sizes.null_count() < len(sizes):
                is_withdrawn |= (sizes <= 0).fill_null(not has_gaps)
            columns[side] = prices.set(is_withdrawn, 0) if is_withdrawn.any() else prices
        columns |= numbers
        if "exchange" in cells:
            columns["exchange"] = by_distinct(cells["exchange"], taq_exchange, pl.Categorical)
        if "condition" in cells:
            columns["is_firm"] = by_distinct(cells["condition"], quote_layouts.is_firm, pl.Boolean)
        if "cancelled" in cells:
            stands = by_distinct(cells["cancelled"], lambda cell: cell.upper() != "B", pl.Boolean)
            columns["is_firm"] = columns.get("is_firm", stands) & stands


def _match(header: list[str], mapping: Columns) -> tuple[Layout, dict[str, int]] | None:
    mapping = quote_layouts.mapping_for(header, mapping)
    for vocabulary, needed in ((QUOTES, _SIDES), (ONE_SIDE_TO_A_ROW, ("price", "event"))):
        layout, places = places_of(header, mapping, vocabulary)
        if not absent_roles(places, ("time", *needed)):
            return layout, places
    return None


def _by_side(events: pl.Series, prices: pl.Series, sizes: pl.Series | None) -> ByRole:
    sides, columns = by_distinct(events, side_of, pl.String), {}
    for side in _SIDES:
        is_other = sides.ne_missing(side)
        columns[side] = prices.fill_null(0).set(is_other, None)
        if sizes is not None:
            columns[f"{side}_size"] = sizes.set(is_other, None)
    return columns


def _message_file(book: Path) -> Path:
    return book.with_name(book.name.replace("_orderbook_", "_message_"))


def _times_of_messages(book: Member) -> pl.Series:
    """Row k of LOBSTER's book is its state after row k of the messages."""
    messages = Member(_message_file(book.path))
    if book.inner:
        messages = Member(book.path, _message_file(Path(book.inner)).as_posix())
    try:
        with open_table(messages, lambda _: False) as table:
            return pl.concat(load().cells["0"] for load in table.chunks)
    except (HfvolError, KeyError, ValueError) as error:
        raise HfvolError(f"{book} takes its times from {messages.path.name}. {error}") from None
