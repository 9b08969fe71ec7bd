"""The layouts of quote files. Some have the best quotes already, and some each venue's."""

import dataclasses
import re
from datetime import date
from pathlib import PurePath
from typing import Any

from msgspec.structs import replace

from hfvol.settings import Columns
from hfvol.tables.files.table import positions, simplified
from hfvol.tables.values.cells import MISSING
from hfvol.taq.reading.layouts import LAYOUTS, OBVIOUS_NAMES, Layout, Vocabulary
from hfvol.taq.reading.selection import is_trade

_FIRM_CONDITIONS = set("ABHORW")
_BAD_MODES = {4, 7, 9, 11, 13, 14, 15, 19, 20, 27, 28}  # of monthly TAQ
_TIME_PARTS = ("year", "month", "hour", "minute", "second", "millisecond")
_SHARED_ROLES = ("time", "date", "symbol", "simulated", "event", *_TIME_PARTS)
_NAMES = {role: OBVIOUS_NAMES[role] for role in _SHARED_ROLES} | {
    "bid": "bestbid bestbidprice nbb bid bidprice bidpx bp",
    "ask": "bestask bestaskprice bestoffer bestofferprice nbo ask ofr offer askprice offerprice "
    "askpx ap",
    "bid_size": "bestbidsizeshares bestbidsiz bestbidsize bidsiz bidsize bidsz bidqty bidvolume bs",
    "ask_size": "bestasksizeshares bestasksiz bestasksize bestoffersize asksiz ofrsiz asksize "
    "offersize asksz askqty askvolume as",
    "exchange": OBVIOUS_NAMES["exchange"],
    "maker": "mmid finramarketmakerid marketmakerid marketmaker mpid",
    "price": OBVIOUS_NAMES["price"],  # of a trade in the same file
    "size": OBVIOUS_NAMES["size"],
    "condition": "qucond quotecondition mode isfirm",
    "cancelled": "qucancel quotecancelcorrection",
    "sequence": "quseqnum sequencenumber",
}
_WRDS = {"time": "timem", "nanoseconds": "timemnano", "symbol": "symroot", "suffix": "symsuffix"}
_OF_TRADES = {layout.name: layout for layout in LAYOUTS}


def _as_for_trades(name: str, **differences: Any) -> Layout:
    """A vendor writes the times, symbols and prices of its quotes like those of its trades."""
    differences.setdefault("has_only_changes", False)
    return dataclasses.replace(_OF_TRADES[name], **differences)


QUOTES = Vocabulary(
    _NAMES,
    (
        _as_for_trades("WRDS", marks="timem symroot", columns=_WRDS),
        _as_for_trades("Daily TAQ", marks="quotecondition nationalbboind", columns={}),
        _as_for_trades("Polygon"),
        _as_for_trades(
            "Databento",
            marks="bidpx00",
            columns={
                "time": "tsevent",
                "received": "tsrecv",
                "action": "action",
                "exchange": "publisherid",
                "trade_detail": "side",
                "bid": "bidpx00",
                "ask": "askpx00",
                "bid_size": "bidsz00",
                "ask_size": "asksz00",
            },
        ),
        _as_for_trades("LSEG Tick History in GMT", has_only_changes=True),
        _as_for_trades("LSEG Tick History", has_only_changes=True),
        _as_for_trades("LOBSTER", marks="lobsterask", columns={"ask": "lobsterask"}),
        Layout(
            "Polygon's currencies",
            marks="participanttimestamp",
            columns={"time": f"{_NAMES['time']} participanttimestamp"},
        ),
        Layout("Dukascopy", marks="gmttime", columns={"time": "gmttime"}, zone="UTC"),
        Layout("Dukascopy", marks="localtime", columns={"time": f"{_NAMES['time']} localtime"}),
        # Its specification says UTC−5 all year, but its files show these clocks.
        Layout(
            "HistData",
            marks="histdatatime",
            columns={"time": "histdatatime"},
            zone="Europe/London-5",
            earlier_zone=(date(2018, 12, 16), "America/New_York"),
        ),
        Layout("MetaTrader 5 through Python", marks="timemsc", columns={}),
        Layout(
            "TrueFX",
            marks="truefxtime",
            columns={"time": "truefxtime"},
            zone="UTC",
        ),
    ),
)
METATRADER = Layout("MetaTrader 5", marks="", columns={}, has_only_changes=True)
# A row has one side: its event says which, and `price` and `size` are that side's.
ONE_SIDE_TO_A_ROW = Vocabulary(
    {role: OBVIOUS_NAMES[role] for role in (*_SHARED_ROLES, "price", "size")},
    (_as_for_trades("Bloomberg", marks="type typ", has_only_changes=True),),
)


def is_order_book(file: str) -> bool:
    """Whether this is LOBSTER's book, whose times are in the message file beside it."""
    return "_orderbook_" in PurePath(file).name


def order_book_headings(width: int) -> list[str]:
    return ["lobster_ask", "ask_size", "bid", "bid_size", *positions(width)[4:], "time"]


def mapping_for(header: list[str], mapping: Columns) -> Columns:
    """The [columns] settings may be meant for the trades, so they count where they fit."""
    names = {*map(simplified, header), "none"}
    if mapping.bid:
        names |= set(positions(len(header)))
    unfit = {
        role: ""
        for role in ("time", "symbol", "exchange", "event", "price", "size")
        if not set(map(simplified, re.split("[,+]", getattr(mapping, role)))) <= names
    }
    return replace(mapping, **unfit, condition="", sequence="")


def side_of(event: str) -> str | None:
    """The side that an event such as BEST_BID or BID_BEST is about."""
    side = re.fullmatch(r"(best)?(bid|ask|offer)(nb|best)?", simplified(event))
    return side and ("bid" if side[2] == "bid" else "ask")


def is_quote_or_trade(event: str) -> bool:
    return is_trade(event) or simplified(event).startswith("q") or bool(side_of(event))


def is_firm(condition: str) -> bool:
    """Whether a quote with this TAQ condition or mode counts (Holden and Jacobsen, 2014).

    A blank one counts, since many files leave a regular quote's condition out.
    """
    code = condition.upper().removesuffix(".0")
    if code.isdecimal():
        return int(code) not in _BAD_MODES
    return code in MISSING or code in _FIRM_CONDITIONS or code == "TRUE"
