"""The layouts of trade files, and how a header is matched to one."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import msgspec

from hfvol.errors import HfvolError
from hfvol.settings import Columns
from hfvol.taq.cells import MISSING
from hfvol.taq.streams import WrongKindOfFile
from hfvol.taq.tables import simplified


def taq_conditions(cell: str) -> str | None:
    """The condition characters, without blanks or the @ that only says "regular"."""
    cell = cell.upper()
    # A column of nothing but T and F comes back from R as booleans, and one of digits as floats.
    cell = {"TRUE": "T", "FALSE": "F"}.get(cell, cell).removesuffix(".0")
    letters = "" if cell in MISSING else re.sub(r"[\s@]", "", cell)
    # A word such as "regular" must not be taken for its letters, of which U drops a trade.
    return letters if re.fullmatch(r"[A-Z0-9*#$]{0,5}", letters) else None


def taq_exchange(cell: str) -> str | None:
    return None if cell.upper() in MISSING else cell.upper()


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
    conditions: Callable[[str], str | None] = taq_conditions
    exchange: Callable[[str], str | None] = taq_exchange
    ends_with_count: bool = False


# Every layout falls back on these names, and a plain table has no others.
OBVIOUS_NAMES = {
    "time": "dt datetime timestamp time tradetime ts tsevent",
    "date": "date tradedate day",
    "price": "price tradeprice px",
    "size": "size tradesize volume tradevolume quantity qty shares",
    "symbol": "symbol ticker sym",
    "exchange": "ex exchange venue",
    "condition": "cond condition conditions salecondition",
    "correction": "corr cr correction",
    "sequence": "sequence sequencenumber seqnum",
    "simulated": "simulated",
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
    ),
    Layout(
        "Daily TAQ",
        marks="tradecorrectionindicator sourceoftrade salecondition",
        columns={"correction": "tradecorrectionindicator"},
        time_unit="digits",
        ends_with_count=True,
    ),
    Layout(
        "Polygon",
        marks="siptimestamp",
        columns={"time": "siptimestamp"},
        conditions=polygon_conditions,
        exchange=polygon_exchange,
    ),
    Layout("Monthly TAQ and R highfrequency", marks="g127 cond", columns={}),
)
PLAIN_TABLE = Layout("a plain table", marks="", columns={})
_IGNORED = "none"
_QUOTE_NAMES = {"bid", "ask", "ofr", "bidprice", "askprice", "offerprice", "bestbid", "bestask"}


def is_trade_header(header: list[str], mapping: Columns) -> bool:
    return {"time", "price"} <= _roles(header, mapping)[1].keys()


def recognise(header: list[str], mapping: Columns, file: str) -> tuple[Layout, dict[str, int]]:
    """The layout, and the position of each role's column."""
    layout, places = _roles(header, mapping)
    names = [simplified(name) for name in header]
    listed = ", ".join(header)[:300]
    if "price" not in places and _QUOTE_NAMES.intersection(names):
        raise WrongKindOfFile(f"{file} holds quotes, not trades. Download the trades table.")
    absent = [role for role in ("time", "price") if role not in places]
    absent += [
        role
        for role, name in _mapped(mapping).items()
        if name not in ("", _IGNORED) and role not in places
    ]
    if absent:
        raise WrongKindOfFile(
            f"{file} has no {absent[0]} column; it has {listed!r}. "
            f"If it holds trades, name that column with --set columns.{absent[0]}=NAME."
        )
    for place in places.values():
        if names.count(names[place]) > 1:
            raise HfvolError(f"{file} has two columns called {header[place]}. Remove one.")
    return layout, places


def _mapped(mapping: Columns) -> dict[str, str]:
    return {k: v for k, v in msgspec.structs.asdict(mapping).items() if k in OBVIOUS_NAMES}


def _roles(header: list[str], mapping: Columns) -> tuple[Layout, dict[str, int]]:
    names = [simplified(name) for name in header]
    layout = next((own for own in LAYOUTS if set(own.marks.split()) & set(names)), PLAIN_TABLE)
    places, mapped = {}, _mapped(mapping)
    for role in OBVIOUS_NAMES | layout.columns:
        known = f"{layout.columns.get(role, '')} {OBVIOUS_NAMES.get(role, '')}".split()
        if mapped.get(role) == _IGNORED:
            continue
        if mapped.get(role):
            # A folder may mix the mapped table with layouts that need no mapping.
            known = [simplified(mapped[role]), *(known if layout.marks else [])]
        if found := next((name for name in known if name in names), None):
            places[role] = names.index(found)
    return layout, places
