"""The layouts of trade files, and how a header is matched to one."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import date
from pathlib import PurePath

import msgspec
import polars as pl

from hfvol.errors import HfvolError
from hfvol.settings import Columns
from hfvol.tables.files.streams import WrongKindOfFile
from hfvol.tables.files.table import Table, positions, simplified
from hfvol.tables.values.cells import MISSING, as_text
from hfvol.tables.values.dates import day_in_name
from hfvol.tables.values.zone_names import split_heading
from hfvol.taq.reading.selection import is_trade
from hfvol.taq.tickers import polygon_symbol


def taq_conditions(cell: str) -> str | None:
    """The condition characters, without blanks or the @ that only says "regular"."""
    cell = cell.upper()
    if re.fullmatch(r"""\[\s*((['"]?).?\2[\s,]*){0,6}\]|.?(,.?){1,4}""", cell):  # Alpaca's lists
        return re.sub(r"""[][\s,'"@-]""", "", cell)
    # A column of nothing but T and F comes back from R as booleans, and one of digits as floats.
    cell = {"TRUE": "T", "FALSE": "F"}.get(cell, cell).removesuffix(".0")
    letters = "" if cell in MISSING else re.sub(r"[\s@]", "", cell)
    # A word such as "regular" must not be taken for its letters, of which U drops a trade.
    return letters if re.fullmatch(r"[A-Z0-9*#$]{0,5}", letters) else None


def are_taq_conditions(cells: pl.Series) -> bool:
    """Other vendors' numbers and bit masks must not be read as TAQ's characters."""
    counts = as_text(cells.head(50_000)).alias("cell").value_counts().rows()
    coded = {cell: count for cell, count in counts if cell and cell.upper() not in MISSING}
    numbers = [cell.removesuffix(".0") for cell in coded if re.fullmatch(r"\d+(\.0)?", cell)]
    if len(numbers) == len(coded) and any(len(cell) > 1 or cell in "023" for cell in numbers):
        return False
    foreign = sum(count for cell, count in coded.items() if taq_conditions(cell) is None)
    return foreign <= max(1, sum(coded.values()) / 2)


def taq_exchange(cell: str) -> str | None:
    return None if cell.upper() in MISSING else cell.upper()


def taq_correction(cell: str) -> int | None:
    if cell.upper() in MISSING:
        return 0
    code = re.fullmatch(r"([0-9]{1,3})([.,]0*)?", cell)
    return int(code[1]) if code else None


def alpaca_correction(cell: str) -> int | None:
    """An "incorrect" trade is followed by a "corrected" one that takes its place."""
    codes = {"corrected": 1, "incorrect": 7, "canceled": 8, "cancelled": 8}
    return 0 if cell.upper() in MISSING else codes.get(cell.lower())


def is_lobster_trade(cell: str) -> bool:
    return cell.removesuffix(".0") in ("4", "5", "6") or is_trade(cell)


def is_lseg_trade(cell: str) -> bool:
    return is_trade(cell) or cell.lower() == "auction"


# In the order that TAQ writes them. Polygon's other conditions play no part in cleaning.
POLYGON_CONDITIONS = {
    14: "F", 17: "O", 25: "O", 8: "6", 19: "6", 38: "9",
    12: "T", 13: "U", 37: "I", 15: "M", 16: "Q",
}  # fmt: skip
POLYGON_EXCHANGES = {
    1: "A", 2: "B", 3: "C", 4: "D", 6: "I", 7: "J", 8: "K", 9: "M", 10: "N", 11: "P", 12: "T",
}  # fmt: skip


def polygon_conditions(cell: str) -> str | None:
    if cell.upper() in MISSING:
        return ""
    if not re.fullmatch(r"[\d\s,;.\[\]]{0,200}", cell, re.ASCII):
        return None
    codes = {int(code) for code in re.findall(r"\d+", cell)}
    letters = (letter for code, letter in POLYGON_CONDITIONS.items() if code in codes)
    return "".join(dict.fromkeys(letters))


def polygon_exchange(cell: str) -> str | None:
    number = cell.removesuffix(".0")
    is_number = re.fullmatch(r"[0-9]{1,3}", number)
    return POLYGON_EXCHANGES.get(int(number), number) if is_number else taq_exchange(cell)


@dataclass(frozen=True)
class Layout:
    """`columns` gives each role's simplified names, best first. Any of `marks` identifies it."""

    name: str
    marks: str
    columns: dict[str, str]
    time_unit: str = "auto"  # or "digits": hhmmss wherever the numbers may be that
    conditions: Callable[[str], str | None] | None = taq_conditions  # None if they are not read
    exchange: Callable[[str], str | None] = taq_exchange
    ends_with_count: bool = False
    only_trades: bool = False  # with a symbol, so that no column needs to be judged by its values
    is_trade: Callable[[str], bool] = is_trade  # by the event column
    symbol: Callable[[str], str] = str
    price_unit: float = 1  # whole-number prices count so many to the dollar,
    least_whole_price: float = 0  # if they are at least this
    correction: Callable[[str], int | None] = taq_correction
    crosses: tuple[str, ...] = ()  # the events that are auctions
    zone: str = ""  # of times that name none
    earlier_zone: tuple[date, str] | None = None  # before that day the vendor had this clock
    has_only_changes: bool | None = None  # an empty side of a quote stays; None if it is unknown


@dataclass(frozen=True)
class Vocabulary:
    """How a kind of input names its columns: in any table, and in each of its layouts."""

    names: dict[str, str]
    layouts: tuple[Layout, ...]


# Every layout falls back on these names, and a plain table has no others.
OBVIOUS_NAMES = {
    "time": "dt datetime timestamp time tradetime ts tsevent transacttime times",
    "date": "date tradedate day tradingday",
    "price": "price tradeprice px",
    "size": "size tradesize volume tradevolume quantity qty shares amount",
    "symbol": "symbol ticker sym ric security instrument instrumentid",
    "exchange": "ex exchange venue",
    "condition": "cond condition conditions salecondition",
    "correction": "corr cr correction",
    "sequence": "sequence sequencenumber seqnum",
    "simulated": "simulated",
    "event": "",
    **{part: part for part in ("year", "month", "hour", "minute", "second", "millisecond")},
}
LAYOUTS = (
    Layout(
        "WRDS",
        marks="timem symroot trscond",
        columns={
            "time": "timem",
            "nanoseconds": "timemnano",
            "symbol": "symroot",
            "suffix": "symsuffix",
            "condition": "trscond",
            "correction": "trcorr",
            "sequence": "trseqnum",
        },
        only_trades=True,
    ),
    Layout(
        "Daily TAQ",
        marks="tradecorrectionindicator sourceoftrade salecondition",
        columns={"correction": "tradecorrectionindicator"},
        time_unit="digits",
        ends_with_count=True,
        only_trades=True,
    ),
    Layout(
        "Polygon",
        marks="siptimestamp",
        columns={"time": "siptimestamp"},
        conditions=polygon_conditions,
        exchange=polygon_exchange,
        symbol=polygon_symbol,
        only_trades=True,
    ),
    Layout(
        "Databento",
        marks="rtype bidpx00",
        columns={"time": "tsevent", "event": "action"},
        price_unit=1e9,
        least_whole_price=1e6,
    ),
    Layout(
        "Alpaca",
        marks="alpacatime",
        columns={"time": "alpacatime", "event": "alpacatype", "correction": "alpacaupdate"},
        correction=alpaca_correction,
    ),
    Layout(
        "LSEG Tick History in GMT",
        marks="timeg",
        columns={"event": "type", "time": "timeg", "date": "dateg"},
        is_trade=is_lseg_trade,
        conditions=None,
        zone="UTC",
    ),
    Layout(
        "LSEG Tick History",
        marks="ric",
        columns={"event": "type", "time": "timel", "date": "datel"},
        is_trade=is_lseg_trade,
        conditions=None,
    ),
    Layout(
        "Bloomberg",
        marks="conditioncodes condcode",
        columns={"time": "times", "price": "value", "event": "type typ"},
        conditions=None,
    ),
    Layout(
        "LOBSTER",
        marks="lobsterevent",
        columns={"event": "lobsterevent"},
        is_trade=is_lobster_trade,
        price_unit=1e4,
        least_whole_price=1000,
        crosses=("6", "6.0"),
    ),
    Layout("Binance", marks="isbuyermaker", columns={}, zone="UTC"),
    Layout("Monthly TAQ and R highfrequency", marks="g127 cond", columns={}),
)
TRADES = Vocabulary(OBVIOUS_NAMES, LAYOUTS)
PLAIN_TABLE = Layout("a plain table", marks="", columns={})
_IGNORED = "none"
# The API's own, in which case matters.
_ALPACA_KEYS = {
    "t": "alpacatime", "p": "price", "s": "size", "x": "exchange", "c": "conditions",
    "S": "symbol", "T": "alpacatype", "u": "alpacaupdate",
}  # fmt: skip
_LOBSTER_FILE = re.compile(r"_\d{8}_\d{8}_message_\d")
_LOBSTER_EVENTS = {"type", "event", "eventtype", "msgtype", "messagetype", "ordertype"}
_QUOTE_NAMES = {"bid", "ask", "ofr", "bidprice", "askprice", "offerprice", "bestbid", "bestask"}


def headings_of(table: Table, mapping: Columns) -> list[str]:
    """The table's own, unless its name or its layout knows better."""
    header = table.columns
    if table.is_sparse and _is_alpaca(header) and "u" not in header:
        header.append("u")  # only the few trades that were changed have this key
    if mapping.price:
        return header
    if not table.has_header:
        return _headings_by_name(table.name, len(header)) or currency_headings(table) or header
    # A header that somebody added to LOBSTER's messages can have any words, after an index.
    if _LOBSTER_FILE.search(PurePath(table.name).name):
        start = int(simplified(header[0]) in ("", "index", "unnamed0"))
        named = header[:start] + (_headings_by_name(table.name, len(header) - start) or [])
        price = places_of(header, mapping)[1].get("price", start + 4)
        if len(named) == len(header) and named[price : price + 1] == ["price"]:
            return header if "lobsterevent" in _names(header) else named
    return header


def currency_headings(table: Table) -> list[str] | None:
    """HistData's and TrueFX's quotes have no header, but each has its own way to start a row."""
    if table.has_header or len(table.columns) != 4:
        return None
    start = ",".join(str(cell).strip() for cell in table.first_row()[:2])
    if re.match(r"\d{8} \d{9},", start):
        return ["histdata_time", "bid", "ask", "unused"]
    if re.match(r"[A-Z]{3}/[A-Z]{3},\d{8} \d\d:", start):
        return ["symbol", "truefx_time", "bid", "ask"]
    return None


def _headings_by_name(file: str, width: int) -> list[str] | None:
    """LOBSTER's and Binance's files have no header, but their names say what they are."""
    name = PurePath(file).name
    if "_message_" in name and width >= 6:
        known = "time lobster_event order size price direction"
    elif "-aggTrades-" in name and width >= 7:
        known = "id price quantity first last time is_buyer_maker"
    elif "-trades-" in name and width >= 6:
        known = "id price qty value time is_buyer_maker"
    else:
        return None
    return [*known.split(), *map(str, range(len(known.split()) + 1, width + 1))]


def is_trade_header(header: list[str], mapping: Columns) -> bool:
    return not absent_roles(places_of(header, mapping)[1], ("time", "price"))


def absent_roles(places: dict[str, int], needed: Iterable[str]) -> list[str]:
    there = places.keys() | ({"time"} if {"hour", "minute", "second"} <= places.keys() else set())
    return [role for role in needed if role not in there]


def roles_of_trades(mapping: Columns) -> list[str]:
    """Those that a table of trades needs, and those that the settings name."""
    named = _mapped(mapping, TRADES).items()
    return ["time", "price", *(role for role, name in named if name not in ("", _IGNORED))]


def recognise(header: list[str], mapping: Columns, file: str) -> tuple[Layout, dict[str, int]]:
    """The layout, and the position of each role's column."""
    layout, places = places_of(header, mapping)
    names = _names(header)
    has_no_price = "price" not in places and not any(map(names_a_last_price, header))
    # Databento's sampled quotes repeat the last trade on every row, and have no action.
    repeats_trades = "bidpx00" in names and "event" not in places and not mapping.event
    if repeats_trades or (has_no_price and _QUOTE_NAMES.intersection(names)):
        raise WrongKindOfFile(
            f"{file} holds quotes, not trades. Give it as --quotes beside the trades, or "
            "measure its midpoints: with --config fx for currencies, and otherwise with "
            "--set input.price=midpoint."
        )
    chosen = _mapped(mapping, TRADES).values()
    for place in places.values():
        is_chosen = str(place + 1) in chosen or (
            header[place] in chosen and header.count(header[place]) == 1
        )
        if names.count(names[place]) > 1 and not is_chosen:
            raise HfvolError(f"{file} has two columns called {header[place]}. Remove one.")
    return layout, places


def _mapped(mapping: Columns, vocabulary: Vocabulary) -> dict[str, str]:
    mapped = {
        role: name
        for role, name in msgspec.structs.asdict(mapping).items()
        if role in vocabulary.names
    }
    if day_in_name(mapping.date):  # a day, and no column
        mapped["date"] = _IGNORED
    if len(parts := re.split("[,+]", mapping.time)) > 1:
        roles = ("date", "time") if len(parts) == 2 else ("hour", "minute", "second", "millisecond")
        mapped |= {"time": _IGNORED} | dict(zip(roles, parts, strict=False))
    return mapped


def names_a_last_price(heading: str) -> bool:
    return bool(re.fullmatch(r"(last|trade|trd)(trade)?(price|px|prc)?|ltp", simplified(heading)))


def _is_alpaca(header: list[str]) -> bool:
    return {*"tpsxc"} <= set(header)


def _names(header: list[str]) -> list[str]:
    """The headings as the layouts know them."""
    if _is_alpaca(header):
        return [_ALPACA_KEYS.get(name, name) for name in header]
    names = list(map(simplified, header))
    if "orderid" in names and {"direction", "tradedirection"} & set(names):
        return ["lobsterevent" if name in _LOBSTER_EVENTS else name for name in names]
    return names


def places_of(
    header: list[str], mapping: Columns, vocabulary: Vocabulary = TRADES
) -> tuple[Layout, dict[str, int]]:
    """The layout, and the position of each role's column that is there."""
    names = _names(header)
    marked = (layout for layout in vocabulary.layouts if set(layout.marks.split()) & set(names))
    layout, places, mapped = next(marked, PLAIN_TABLE), {}, _mapped(mapping, vocabulary)
    for role in vocabulary.names | layout.columns:
        known = f"{layout.columns.get(role, '')} {vocabulary.names.get(role, '')}".split()
        if mapped.get(role) == _IGNORED:
            continue
        if mapped.get(role):
            # A folder may mix the mapped table with layouts that need no mapping.
            known = [simplified(mapped[role]), *(known if layout.marks else [])]
        if mapped.get(role) and header.count(mapped[role]) == 1:  # t and T may be two columns
            places[role] = header.index(mapped[role])
        elif found := next((name for name in known if name in names), None):
            places[role] = names.index(found)
        elif mapped.get(role) in positions(len(names)):
            places[role] = int(mapped[role]) - 1
        elif role in ("time", "date"):  # as in timestamp_utc
            bare = [split_heading(heading)[0] for heading in header]
            if found := next((name for name in known if name in bare), None):
                places[role] = bare.index(found)
    # Bloomberg without its codes, or as xbbg names its columns.
    if (
        vocabulary is TRADES
        and "price" not in places
        and "value" in names
        and {"type", "typ"} & set(names)
    ):
        places["price"] = names.index("value")
    parts: tuple[str, ...] = ("hour", "minute", "second", "millisecond") if "time" in places else ()
    parts += () if {"year", "month"} <= places.keys() and "day" in names else ("year", "month")
    places = {role: place for role, place in places.items() if role not in parts}
    return layout, places
