"""Read quotes in any layout into the same columns."""

from dataclasses import replace
from pathlib import Path

import polars as pl

from hfvol.errors import HfvolError, as_options
from hfvol.remarks import Remark, note
from hfvol.settings import Columns
from hfvol.tables.files.formats import open_table
from hfvol.tables.files.streams import Member, WrongKindOfFile
from hfvol.tables.files.table import Chunk, simplified
from hfvol.tables.row_rules import column_of, selection
from hfvol.tables.values.cells import by_distinct
from hfvol.taq.quote_order import is_only_a_trade
from hfvol.taq.reading import quote_layouts, row_kinds
from hfvol.taq.reading.layouts import (
    Layout,
    absent_roles,
    currency_headings,
    places_of,
    taq_exchange,
)
from hfvol.taq.reading.quote_layouts import ONE_SIDE_TO_A_ROW, QUOTES, side_of
from hfvol.taq.reading.reader import ByRole, ParsedChunk, Reader
from hfvol.taq.reading.selection import is_trade, names_an_event

_SIDES = ("bid", "ask")
_VENUE_ROLES = ("exchange", "maker")
_LOBSTERS_NONE = 9_999_999_999
_SAMPLE = 50_000  # rows
_PRICES_ALONE = "\nIf it has one price in each row, add --set input.price=trades."
_INCOMPLETE = (
    "This NBBO file lacks the quotes that are themselves both best sides, so the best quotes are "
    "often stale. Use WRDS's complete_nbbo table, or the file of all venues' quotes."
)


class QuoteReader(Reader):
    """Its rows have `bid` and `ask`, and whichever of `bid_size`, `ask_size`, `is_firm`, `sequence`
    and `simulated` the file has. `row_kind` says what they were; see `row_kinds`.

    A side that is withdrawn is 0, and one that the row leaves as it was is null. Each venue's
    quotes have `exchange`, which names the market maker too. The trades that a file lists among its
    quotes stay in their places, with a `trade_price`, since only that order settles ties.
    """

    kind = "quotes"
    limit = "max_quotes"
    _message_times = pl.Series()
    _has_only_best = False  # by the headings of the bid and ask
    _zero_is_unchanged = False

    @staticmethod
    def is_header(cells: list[str], mapping: Columns) -> bool:
        return _match(cells, mapping) is not None

    @staticmethod
    def companions(path: Path) -> list[Path]:
        return [_message_file(path)] if quote_layouts.is_order_book(path.name) else []

    @staticmethod
    def is_of_another_kind(rows: pl.DataFrame) -> pl.Series:
        return is_only_a_trade(rows)

    def selection_rules(self) -> list[str]:
        """Beside trades, they are chosen in `learn_from`, once it is known what the rows are."""
        return super().selection_rules() if self.settings.input.price == "midpoint" else []

    def recognise(self) -> tuple[list[str], Layout, dict[str, int]]:
        table, headings = self.table, self.table.columns
        if table.member and quote_layouts.is_order_book(table.name) and len(headings) >= 4:
            headings = quote_layouts.order_book_headings(len(headings))
            self._message_times = _times_of_messages(table.member)
        if not self.mapping.bid:
            headings = currency_headings(table) or headings
        if not (found := _match(headings, self.mapping)):
            cure = as_options({f"columns.{role}": "COLUMN" for role in ("time", *_SIDES)})
            raise WrongKindOfFile(
                f"{table.name} has no time, bid and ask that are known, only "
                f"{', '.join(headings)[:300]}. If it holds quotes, name them: {cure}"
                + (_PRICES_ALONE if self.settings.input.price == "midpoint" else "")
            )
        layout, places = found
        if {"<BID>", "<ASK>"} <= set(map(str.upper, headings)):
            layout = quote_layouts.METATRADER
        if simplified(headings[places.get("bid", 0)]).startswith(("best", "nbb")):
            self._has_only_best = True
            # Any condition is that of the quote that changed the best ones.
            for role in ("condition", "cancelled"):
                places.pop(role, None)
            names = set(map(simplified, headings))
            if {"bestbidsiz", "nationalbboind", "quotecondition"} & names:
                self.remarks.append(Remark("incomplete_nbbo", _INCOMPLETE))
        # Databento's consolidated quotes name the venue of each side, and that of a trade.
        self._has_only_best |= "bidpb00" in map(simplified, headings)
        if "received" in places and "action" not in places:  # samples repeat the last trade
            places["time"] = places["received"]
            places.pop("price", None)
        places.pop("received", None)
        if places.get("price") in (places.get("bid", -1), places.get("ask", -1)):
            del places["price"]  # the setting columns.price is meant for another file
        return headings, layout, places

    def learn_from(self, cells: pl.DataFrame) -> None:
        if "event" in self.places:
            self.tests.append((self.places["event"], quote_layouts.is_quote_or_trade))
        elif self.layout.has_only_changes is None and "price" in self.places:
            self._find_actions(cells)
        by_role = {
            role: cells[str(place)].head(_SAMPLE)
            for role, place in self.places.items()
            if role != "time"  # LOBSTER's come from another file
        }
        symbols = {"symbol": by_role["symbol"]} if "symbol" in by_role else {}
        sample = pl.DataFrame(self._numbers(by_role, {}) | symbols)
        self.row_kind = self._row_kind(sample)
        is_settled = self.imported.get("row_kind") == "change" or self.layout.has_only_changes
        if self.row_kind == "change" and not is_settled:
            self._zero_is_unchanged = row_kinds.writes_zero_for_unchanged(sample)
        if self.settings.input.price != "midpoint" and not self.imported:
            self._select_beside_trades()
        if self.row_kind != "venue":  # it is the venue of the trade, or the one that set a side
            self.places = {role: at for role, at in self.places.items() if role not in _VENUE_ROLES}

    def _find_actions(self, cells: pl.DataFrame) -> None:
        """The column that says which of a plain table's rows are trades, if there is one."""
        for place, heading in enumerate(self.headings):
            if (
                names_an_event(heading)
                and by_distinct(cells[str(place)], is_trade, pl.Boolean).any()
            ):
                self.places["action"] = place

    def _row_kind(self, sample: pl.DataFrame) -> str:
        """As it is set or was imported; else by the layout; else by the rows."""
        chosen: str = self.settings.input.quote_rows
        if chosen == "auto":
            chosen = self.imported.get("row_kind") or chosen
        if chosen == "trade" and "trade_price" not in sample.columns:
            raise WrongKindOfFile(
                f"input.quote_rows is trade, but {self.table.name} has no trade price that is "
                f"known. Name it: {as_options({'columns.price': 'COLUMN'})}"
            )
        if chosen != "auto":
            return chosen
        if self.layout.has_only_changes:
            return "change"
        if row_kinds.are_trades_with_their_quotes(sample):
            return "trade"
        is_known_whole = self.layout.has_only_changes is not None or "condition" in self.places
        if not is_known_whole and row_kinds.are_mostly_one_sided(sample):
            return "change"
        if self.places.keys() & _VENUE_ROLES and not self._has_only_best:
            return "venue"
        if is_known_whole or self.imported:
            return "best"
        kind, doubts = row_kinds.best_or_change(sample)
        self.remarks += doubts
        return kind

    def _select_beside_trades(self) -> None:
        """A rule of input.select may be meant for the trades. It applies where it can be meant."""
        of_trades = ["event", "action", "price", "size", "trade_detail"]
        if self.row_kind in ("best", "change"):  # some of their rows are not the best quotes
            of_trades += _VENUE_ROLES
        barred = {self.places[role] for role in of_trades if role in self.places}
        names = list(map(simplified, self.headings))
        for rule in super().selection_rules():
            name = column_of(rule)
            is_own = rule not in self.settings.input.select  # it starts with "quotes."
            if is_own and name not in names and name in self.places:
                rule = f"{self.places[name] + 1}{rule[len(name) :]}"
            if is_own or (name in names and names.index(name) not in barred):
                self.tests += selection([rule], self.headings, self.table.name)
            else:
                text = f"The rule {rule} of input.select is applied to the trades alone."
                self.remarks.append(note("rule_of_trades", text))

    def parse(self, chunk: Chunk) -> ParsedChunk:
        if len(times := self._message_times):
            rows = chunk.lines - 1 - self.table.has_header
            if (rows >= len(times)).any():
                raise HfvolError(f"{self.table.name} has more rows than its message file.")
            own_times = times.gather(rows).alias(str(self.places["time"]))
            chunk = replace(chunk, cells=chunk.cells.with_columns(own_times))
        return super().parse(chunk)

    def read_values(self, cells: ByRole, columns: ByRole, unreadable: ByRole) -> None:
        numbers = self._numbers(cells, unreadable)
        has_no_quote = None
        if (trades := numbers.get("trade_price")) is not None:
            has_no_quote = trades.is_not_null() & (self.row_kind != "trade")
            has_no_quote &= (numbers["bid"].fill_null(0) <= 0) & (numbers["ask"].fill_null(0) <= 0)
            if self.row_kind != "trade" and not (self.imported or "action" in cells):
                # A price beside a quote may be that of the last trade, however long ago.
                numbers["trade_price"] = trades.set(~has_no_quote, None)
        for side in _SIDES:
            numbers[side] = self._side(numbers[side], numbers.get(f"{side}_size"))
            if has_no_quote is not None:
                numbers[side] = numbers[side].set(has_no_quote, None)
            if (sizes := numbers.get(f"{side}_size")) is not None and numbers[side].has_nulls():
                is_filler = numbers[side].is_null() & (sizes <= 0).fill_null(False)
                numbers[f"{side}_size"] = sizes.set(is_filler, None)
        columns |= numbers
        if venues := [_venues(cells[role]) for role in _VENUE_ROLES if role in cells]:
            columns["exchange"] = venues[0] if len(venues) == 1 else _with_makers(*venues)
        if "condition" in cells:
            columns["is_firm"] = by_distinct(cells["condition"], quote_layouts.is_firm, pl.Boolean)
        if "cancelled" in cells:
            stands = by_distinct(cells["cancelled"], lambda cell: cell.upper() != "B", pl.Boolean)
            columns["is_firm"] = columns.get("is_firm", stands) & stands
        if "is_firm" in columns and has_no_quote is not None:
            columns["is_firm"] |= has_no_quote

    def _numbers(self, cells: ByRole, unreadable: ByRole) -> ByRole:
        """The sides and their sizes as they are written, with `trade_price` and `sequence`."""
        numbers = {}
        for role in (*_SIDES, "bid_size", "ask_size", "price", "size", "sequence"):
            if role in cells and (role != "size" or "bid" not in cells):
                numbers[role], unreadable[role] = self.numbers.read(cells[role])
        prices, events = numbers.pop("price", None), cells.get("event", cells.get("action"))
        are_trades = None if events is None else by_distinct(events, is_trade, pl.Boolean)
        if "bid" not in cells:
            assert prices is not None
            numbers |= _by_side(cells["event"], prices, numbers.pop("size", None))
        else:
            unreadable.pop("price", None)  # it is for the reader of trades to refuse those
        if self.layout.price_unit > 1:
            for side in _SIDES:
                is_none = (numbers[side].abs() == _LOBSTERS_NONE).fill_null(False)
                numbers[side] = self.in_dollars(numbers[side].set(is_none, None))
            prices = None if prices is None else self.in_dollars(prices, are_trades)
        if "event" in cells and are_trades is not None:  # a quote on a trade's row is no news
            for role in numbers.keys() - {"sequence"}:
                numbers[role] = numbers[role].set(are_trades, None)
            prices = (
                pl.zeros(len(are_trades), eager=True) if prices is None else prices.fill_null(0)
            )
        if prices is not None:
            numbers["trade_price"] = prices if are_trades is None else prices.set(~are_trades, None)
        return numbers

    def _side(self, prices: pl.Series, sizes: pl.Series | None) -> pl.Series:
        """With 0 where the side is withdrawn, and null where it stays as it was."""
        if self._zero_is_unchanged:
            return prices.set((prices <= 0).fill_null(False), None)
        has_gaps = bool(self.imported) or self.row_kind == "change"
        is_withdrawn = (prices <= 0).fill_null(not has_gaps)
        if sizes is not None and (sizes > 0).any():  # some sources give 0 for every size
            is_empty = (sizes <= 0).fill_null(not has_gaps)
            # Where the layout does not say otherwise, a size of 0 beside a blank side is filler.
            is_filler = prices.is_null() & (has_gaps and not self.layout.has_only_changes)
            is_withdrawn |= is_empty & ~is_filler
        return prices.set(is_withdrawn, 0) if is_withdrawn.any() else prices


def _venues(cells: pl.Series) -> pl.Series:
    return by_distinct(cells, taq_exchange, pl.Categorical)


def _with_makers(exchanges: pl.Series, makers: pl.Series) -> pl.Series:
    """Such as T/NITE. Each market maker has a quote of its own."""
    if makers.null_count() == len(makers):
        return exchanges
    names = pl.DataFrame({"exchange": exchanges, "maker": makers}).cast(pl.String)
    joined = pl.concat_str(pl.all(), separator="/", ignore_nulls=True)
    return names.select(joined.cast(pl.Categorical)).to_series()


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
