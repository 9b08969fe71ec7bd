"""Find the columns of bars by their names or their shape. Only a vendor's clock needs a layout."""

import dataclasses
import re
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from pathlib import PurePath

import polars as pl

from hfvol.tables.files.table import Chunk, Table, positions, simplified
from hfvol.tables.values.cells import as_text
from hfvol.taq.reading.layouts import LAYOUTS, OBVIOUS_NAMES, Layout, Vocabulary
from hfvol.taq.reading.quote_layouts import QUOTES
from hfvol.taq.tickers import polygon_symbol

PARTS = ("open", "high", "low", "close")
_STARTS = "opentime starttime timeopen windowstart timeperiodstart start begin"
_ENDS = "closetime endtime timeclose end"
_NAMED = {layout.name: layout for layout in (*QUOTES.layouts, *LAYOUTS)}
BARS = Vocabulary(
    {role: names for role, names in OBVIOUS_NAMES.items() if role not in ("event", "exchange")}
    | {
        "time": f"{OBVIOUS_NAMES['time']} {_STARTS} t localtime unix {_ENDS}",
        "price": f"close {OBVIOUS_NAMES['price']} adjclose",
        "size": f"{OBVIOUS_NAMES['size']} v tickvol tickvolume vol",
        **{part: part for part in PARTS[:3]},
    },
    (
        dataclasses.replace(_NAMED["Databento"], marks="rtype", columns={"time": "tsevent"}),
        _NAMED["HistData"],
        Layout("Dukascopy", marks="gmttime", columns={"time": "gmttime"}, zone="UTC"),
        Layout("MetaTrader", marks="tickvol tickvolume", columns={}),
        Layout("Polygon", marks="windowstart", columns={}, symbol=polygon_symbol),
    ),
)
# The vendors that write these headings stamp the start.
_OF_STARTS = {"rtype", "histdatatime", "gmttime", "tickvol", "tickvolume", "vw", "tradecount"}
_OF_STARTS |= {"stocksplits", *_STARTS.split()}
_PREFERRED = (
    "",
    "price",
    "px",
    "p",
    "mid",
    "bid",
    "adj",
    "ask",
    "bidprice",
    "tradeprice",
)  # among several sets of prices
_NO_NAME = ("", "index", "unnamed0", "indexlevel0", "price", "ticker")
_DAY_ALONE = r"^((19|20)\d\d[-./]?\d\d?[-./]?[0-3]?\d|\d\d?[-./]\w{1,3}[-./]\d{2,4})$"
_SAMPLE = 200  # rows


def bar_headings(table: Table) -> list[str]:
    """The table's, with open, high, low and close so named. Tickers side by side are stacked."""
    if not table.has_header:
        return _by_shape(table) or table.columns
    headings = _with_lower_levels(table)
    if {*"ohlc"} <= {heading.lower() for heading in headings}:
        keys = {part[0]: part for part in PARTS} | ({"T": "symbol"} if "t" in headings else {})
        return [keys.get(heading, keys.get(heading.lower(), heading)) for heading in headings]
    sets = _sets_of_prices(headings)
    if not sets:
        return headings
    by_name = {simplified(key): places for key, places in sets.items()}
    if places := next((by_name[key] for key in _PREFERRED if key in by_name), None):
        headings = [f"other {name}" if simplified(name) in PARTS else name for name in headings]
        names = {place: part for part, place in places.items()}
        return [names.get(place, heading) for place, heading in enumerate(headings)]
    taken = {place for places in sets.values() for place in places.values()}
    shared = [place for place in range(len(headings)) if place not in taken]
    parts = [part for part in (*PARTS, "volume") if all(part in own for own in sets.values())]
    table.columns = [*(headings[place] for place in shared), *parts, "ticker"]
    table.chunks = (partial(_stacked, load, shared, parts, sets) for load in table.chunks)
    return table.columns


def is_bar_header(cells: list[str]) -> bool:
    return {*"ohlc"} <= set(cells) or bool(_sets_of_prices(cells))


def stated_stamp(headings: list[str], time: int) -> str:
    """Which end the layout stamps, if it says. `time` is that column's place."""
    if simplified(headings[time]) in _ENDS.split():
        return "end"
    return "start" if _OF_STARTS.intersection(map(simplified, headings)) else "auto"


def with_time(places: dict[str, int], headings: list[str]) -> dict[str, int]:
    """Bars often have their whole time under "date", or in an index without a name."""
    if "time" in places or "hour" in places:
        return places
    if "date" in places:
        return {"time" if role == "date" else role: place for role, place in places.items()}
    return places | {"time": 0} if simplified(headings[0]) in _NO_NAME else places


def are_days(cells: pl.Series) -> bool:
    """Whether they are dates without a time of day."""
    if cells.dtype.is_temporal():
        return cells.dtype == pl.Date
    return bool(as_text(cells.head(_SAMPLE)).str.contains(_DAY_ALONE).all(ignore_nulls=False))


def _sets_of_prices(headings: list[str]) -> dict[str, dict[str, int]]:
    """By the rest of their headings, such as "bid" or "AAPL": the place of each part."""
    sets: dict[str, dict[str, int]] = defaultdict(dict)
    for place, heading in enumerate(headings):
        # Of two such words, as in "Open LOW", the ticker is the one in capitals.
        words = list(re.finditer("open|high|low|close|last|volume", heading, re.IGNORECASE))
        if words:
            word = min(words, key=lambda word: word[0].isupper())
            rest = f"{heading[: word.start()]} {heading[word.end() :]}"
            key = re.sub(r"^\d\. ", "", rest).strip(" ._-,'\"()<>")
            part = word[0].lower()
            sets[key].setdefault(part, place)
    for places in sets.values():
        if "last" in places:
            places.setdefault("close", places.pop("last"))
    return {key: places for key, places in sets.items() if places.keys() >= set(PARTS)}


def _with_lower_levels(table: Table) -> list[str]:
    """pandas writes two levels of headings, and the name of the index, on lines of their own."""
    if simplified(table.columns[0]) not in _NO_NAME or table.unit != "line":
        return table.columns
    cells = table.first_cells().head(2)
    if len(cells) < 2 or cells.width < 5:
        return table.columns
    below, index = ([(cell or "").strip() for cell in row] for row in cells.rows())
    has_decimals = any(re.fullmatch(r"\d+[.,]\d+", cell) for cell in below)
    has_level = simplified(below[0]) in _NO_NAME and any(below[1:]) and not has_decimals
    name = index if has_level else below
    has_name = name[0].isalpha() and not any(name[1:])
    table.skip_rows(has_level + has_name)
    levels = zip(table.columns, below, strict=True)
    headings = [f"{upper} {lower}" for upper, lower in levels] if has_level else table.columns
    return ["time", *headings[1:]] if has_level or has_name else headings


def _stacked(
    load: Callable[[], Chunk], shared: list[int], names: list[str], sets: dict[str, dict[str, int]]
) -> Chunk:
    chunk, frames = load(), []
    for ticker, own in sets.items():
        places = [*shared, *(own[name] for name in names)]
        columns = [pl.col(str(place)).alias(str(new)) for new, place in enumerate(places)]
        frames.append(chunk.cells.select(*columns, pl.lit(ticker).alias(str(len(places)))))
    cells, lines = pl.concat(frames, how="vertical_relaxed"), pl.concat([chunk.lines] * len(sets))
    return dataclasses.replace(chunk, cells=cells, lines=lines)


def _by_shape(table: Table) -> list[str] | None:
    """Four prices after the time, of which the second is the highest and the third the lowest."""
    cells = table.first_cells().head(_SAMPLE)
    if len(cells) < 2 or any(dtype.is_nested() for dtype in cells.dtypes):
        return None
    numbers = [as_text(cell).str.replace(",", ".").cast(pl.Float64, strict=False) for cell in cells]
    for start in range(1, min(len(numbers) - 3, 5)):
        opens, highs, lows, closes = numbers[start : start + 4]
        fits = (highs >= opens) & (highs >= closes) & (lows <= opens) & (lows <= closes)
        fits &= (lows > 0) & (highs < 2 * lows)
        if fits.sum() > 0.9 * len(cells):
            break
    else:
        return None
    firsts = [str(cell).strip() for cell in cells.row(0)[:start]]
    stamps = [place for place, cell in enumerate(firsts) if re.match(r"\d.{3}", cell)][-2:]
    headings = positions(len(numbers))
    headings[start : start + 5] = [*PARTS, "volume"][: len(numbers) - start]
    for place, role in zip(stamps[::-1], ("time", "date"), strict=False):
        headings[place] = role
    if firsts[0][:1].isalpha():
        headings[0] = "symbol"
    has_volume = len(numbers) > start + 4 and bool(numbers[start + 4].sum())
    is_compact = re.fullmatch(r"\d{8} \d{6}", firsts[0])  # NinjaTrader's too, but with a volume
    if stamps and (PurePath(table.name).name.startswith("DAT_") or (is_compact and not has_volume)):
        headings[stamps[-1]] = "histdata_time"
    elif re.fullmatch(r"\d{4}\.\d\d\.\d\d", firsts[0]) and has_volume:
        headings[start + 4] = "tick_volume"
    elif len(numbers) == 12 and stamps == [0]:  # Binance's, which has the last instant too
        headings[0] = "open_time"
    return headings
