"""For a table that matches no layout: what its columns seem to be, and the settings to try."""

import re
from collections import Counter
from contextlib import suppress
from datetime import date
from pathlib import Path

import polars as pl

from hfvol.errors import THE_DAY, as_options, retry_with
from hfvol.runtime.clock import DAY, midnight
from hfvol.settings import Settings
from hfvol.tables.files.table import Table, simplified
from hfvol.tables.values.cells import NumberReader, UnreadableColumn, as_text
from hfvol.tables.values.clocks import wall_clock
from hfvol.tables.values.dates import DateReader, day_in_name
from hfvol.tables.values.times import COMPACT_STAMP, TimeReader
from hfvol.tables.values.zone_names import split_heading
from hfvol.taq.calendar import previous_days, session_of
from hfvol.taq.reading.layouts import names_a_last_price
from hfvol.taq.reading.selection import holds_tickers

_ANY_DAY = date(2024, 7, 1)
_AS_STEADY = 10  # a last price bounces, and so moves several times as much as a bid
_HINTS = {
    "time": ("time", "ts", "ms", "stamp", "when"),
    "price": ("pri", "px", "prc", "last"),
    "size": ("size", "vol", "qty", "quant", "share", "amount"),
    "symbol": ("sym", "tick", "code", "name", "stock"),
}


def advice(table: Table, cells: pl.DataFrame, known: dict[str, int], settings: Settings) -> str:
    """`known` has the places of the roles that were found by name."""
    if len(table.columns) == 1:
        return "Fixed-width files, such as Daily TAQ before 2016, are not read."
    # A heading that is empty or repeated names nothing, so such a column goes by its position.
    counts = Counter(map(simplified, table.columns))
    names = [
        heading if simplified(heading) and counts[simplified(heading)] == 1 else str(place + 1)
        for place, heading in enumerate(table.columns)
    ]
    columns = {name: cells[str(place)] for place, name in enumerate(names)}
    found = {role: names[place] for role, place in known.items()}
    changes: dict[str, str] = {}

    def choose(role: str, scores: dict[str, float]) -> None:
        """The free column with the lowest score, unless the name of another hints at the role."""
        free = [
            name for name in sorted(scores, key=scores.__getitem__) if name not in found.values()
        ]
        hinted = [name for name in free if _has_hint(name, role)]
        if role not in found and (best := hinted or (free if role != "size" else [])):
            found[role] = changes[f"columns.{role}"] = best[0]

    clocks = {
        name: clock for name, column in columns.items() if (clock := _as_times(column, settings))
    }
    choose(
        "time",
        {
            name: -stamps["clock"].n_unique() * (1 + stamps["date"].is_not_null().all())
            for name, (_, stamps) in clocks.items()
        },
    )
    if found.get("time") in clocks:
        unit, stamps = clocks[found["time"]]
        changes |= {"columns.time_unit": unit} if unit != settings.columns.time_unit else {}
        if stamps["date"].is_null().all():
            dates = {name: _as_dates(column, settings) for name, column in columns.items()}
            choose("date", {name: 0 for name, days in dates.items() if days is not None})
            day = day_in_name(settings.columns.date) or day_in_name(Path(table.name).name)
            if "date" in found and dates[found["date"]] is not None:
                stamps = stamps.with_columns(date=dates[found["date"]])
            elif day:
                stamps = stamps.with_columns(date=midnight(day))
            elif "date" not in found:
                changes["columns.date"] = THE_DAY
        if not split_heading(found["time"])[1] and _fits_better_in_utc(stamps, settings):
            changes["columns.zone"] = "UTC"
    numbers = {
        name: values
        for name, column in columns.items()
        if (values := _as_numbers(column)) is not None
    }
    prices = _price_candidates(
        {name: numbers[name] for name in numbers if name not in found.values()}
    )
    if len(prices) == 1:
        choose("price", {prices[0]: 0})
    choose("size", dict.fromkeys(numbers, 0))
    tickers = [
        name
        for name, column in columns.items()
        if not column.dtype.is_nested()
        and holds_tickers(column)
        and not re.search("cond|exch", simplified(name))
    ]
    choose(
        "symbol",
        {name: 0 for name in tickers if _has_hint(name, "symbol")},
    )

    roles = {name: role for role, name in found.items()}
    first_row = "; ".join(
        f"{name} = {str(cell)[:40]} ({roles.get(name, 'unused')})"
        for name, cell in zip(names[:30], cells.row(0), strict=False)
    )
    guesses = f"Its first row, with our guesses: {first_row}."
    if unclear := [role for role in ("time", "price") if role not in found]:
        if unclear == ["price"] and prices:
            guesses += f" The price could be any of {', '.join(prices[:12])}."
        changes |= {f"columns.{role}": "COLUMN" for role in unclear}
        return f"{guesses} Say which is the {' and the '.join(unclear)}: {as_options(changes)}"
    return f"{guesses} {retry_with(changes)}"


def _price_candidates(numbers: dict[str, pl.Series]) -> list[str]:
    """The columns that move as a price does. Their names may single out that of the trades."""
    scores = {name: score for name, values in numbers.items() if (score := _restlessness(values))}
    steadiest = min(scores.values(), default=0.0)
    steady = [name for name, score in scores.items() if score <= _AS_STEADY * steadiest]
    unquoted = [name for name in steady if not re.search("bid|ask|of(fe)?r|mid", simplified(name))]
    hinted = [name for name in unquoted if _has_hint(name, "price")]
    return [name for name in unquoted if names_a_last_price(name)] or hinted or unquoted


def _has_hint(name: str, role: str) -> bool:
    return any(hint in simplified(name) for hint in _HINTS.get(role, ()))


def _as_times(cells: pl.Series, settings: Settings) -> tuple[str, pl.DataFrame] | None:
    """The unit and the times, if they are readable, distinct, and nearly in order."""
    digits = ["hhmmss"] if _are_clock_digits(cells) else []
    for unit in (*digits, settings.columns.time_unit):
        with suppress(UnreadableColumn):
            stamps = TimeReader(DateReader(settings.input.date_format or "%m/%d/%Y"), unit).read(
                cells
            )
            steps = (stamps["date"].fill_null(0) + stamps["clock"]).diff().drop_nulls()
            forwards, backwards = (steps > 0).sum(), (steps < 0).sum()
            counts_rows = (
                steps.n_unique() == 1 and cells.dtype != pl.Datetime and ":" not in str(cells[0])
            )
            if (
                len(steps) > 0.9 * (len(cells) - 1)
                and min(forwards, backwards) < max(forwards, backwards) / 5
                and not counts_rows
            ):
                return unit, stamps
    return None


def _are_clock_digits(cells: pl.Series) -> bool:
    """Numbers such as 93048 or 93048130 never have a minute or a second above 59."""
    if cells.dtype.is_nested() or cells.dtype.is_temporal():
        return False
    if as_text(cells).str.contains(COMPACT_STAMP).all():
        return False
    pattern = r"^([01]?\d|2[0-3])[0-5]\d[0-5]\d(\d{3}){0,3}(\.\d*)?$"
    return cells.n_unique() > 20 and bool(as_text(cells).str.contains(pattern).all())


def _as_dates(cells: pl.Series, settings: Settings) -> pl.Series | None:
    with suppress(UnreadableColumn):
        dates = DateReader(settings.input.date_format)
        return None if dates.read(cells.head(100)).has_nulls() else dates.read(cells)
    return None


def _fits_better_in_utc(stamps: pl.DataFrame, settings: Settings) -> bool:
    market = settings.market
    # Without a date, any day's offset from UTC is right to an hour.
    stamps = stamps.with_columns(pl.col("date").fill_null(midnight(_ANY_DAY)))
    usual = session_of(previous_days(_ANY_DAY, 1, market)[0], market)

    def share_in_hours(zone: str) -> float:
        since_open = (wall_clock(stamps, zone, market.zone) - usual.open) % DAY
        return int((since_open <= usual.close - usual.open).sum()) / len(stamps)

    return share_in_hours("UTC") > share_in_hours(settings.columns.zone or market.zone) + 0.2


def _as_numbers(cells: pl.Series) -> pl.Series | None:
    with suppress(UnreadableColumn):
        numbers = NumberReader().read(cells)[0].drop_nulls()
        if (numbers > 0).sum() > len(cells) / 2 and not cells.dtype.is_temporal():
            return numbers.filter(numbers > 0)
    return None


def _restlessness(values: pl.Series) -> float:
    """A price moves a little, both up and down. 0 for a column that does not."""
    moves = values.log().diff().drop_nulls()
    both_ways = min((moves > 0).sum(), (moves < 0).sum()) > (moves != 0).sum() / 5
    return float(moves.abs().sum() / len(moves)) if both_ways else 0.0
