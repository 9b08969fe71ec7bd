"""The stage that cleans the raw trades."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING

from msgspec import structs

from hfvol.pipeline.estimator_loading import load_numba
from hfvol.pipeline.stages.definition import Internal, Kept, Notes, Output, Raw, Stage, columns
from hfvol.remarks import Remark, note
from hfvol.runtime.clock import SECOND

if TYPE_CHECKING:
    import polars as pl

    from hfvol.pipeline.stages.day_tables import DayTables
    from hfvol.runtime.arrays import Floats
    from hfvol.settings import Settings
    from hfvol.taq.cleaning import CleanDay
    from hfvol.taq.raw_rows import RawRows
    from hfvol.taq.reading.reader import Reader


def _reader() -> type[Reader]:
    from hfvol.taq.reading.trade_reader import TradeReader

    return TradeReader


TRADES = Raw("trades", option="data", reader=_reader, price="trades")
_BARS = note(
    "bars",
    "The rows are bars. The paper's filters, signature and spot volatility need single trades, as "
    "do the spreads, so those stages are left out.",
)


class CleanNotes(Notes, frozen=True):
    trades: int
    open: float
    close: float
    dropped: dict[str, int]  # rows, by the first rule that dropped them
    volume: float | None = None  # of the cleaned trades; None without sizes
    bar_seconds: float | None = None  # None for trades
    opening_auction: Internal[bool] = False
    closing_auction: Internal[bool] = False

    def lines(self) -> dict[str, str]:
        dropped = {rule.replace("_", " "): count for rule, count in self.dropped.items() if count}
        reasons = ", ".join(f"{count:,} {rule}" for rule, count in dropped.items())
        length = f" of {self.bar_seconds:g} s" if self.bar_seconds else ""
        return {
            "Bars"
            if length
            else "Trades": f"{self.trades:,}{length} kept, open {self.open}, close {self.close}",
            "Dropped": f"{sum(dropped.values()):,} ({reasons})" if dropped else "none",
        }


def _clean(day: DayTables) -> Output[CleanNotes]:
    from hfvol.taq.cleaning import clean_trades

    raw = day.raw["trades"]
    if raw.are_bars:
        return _clean_bars(day, raw)
    if day.settings.input.price == "midpoint":
        cleaned = _midpoints_as_trades(day)
    else:
        cleaned = clean_trades(raw.read(), day.session, day.settings.clean, raw)
    prices, sizes = (cleaned.trades[name].to_numpy() for name in ("price", "size"))
    notes = _notes(day, prices, sizes, cleaned.dropped, cleaned.remarks)
    auctions = {
        "opening_auction": cleaned.opening_auction,
        "closing_auction": cleaned.closing_auction,
    }
    return Output(cleaned.trades, structs.replace(notes, **auctions))


def _clean_bars(day: DayTables, raw: RawRows) -> Output[CleanNotes]:
    from hfvol.pipeline.stages.day_tables import frame_of
    from hfvol.taq.bar_cleaning import clean_bars

    session = day.session
    (columns, length, dropped), remarks = clean_bars(raw, session)
    day.hold_cleaned(columns)
    notes = _notes(day, columns["price"], columns["size"], dropped, [*remarks, _BARS])
    opening = notes.open if math.isnan(columns["open"][0]) else float(columns["open"][0])

    def table() -> pl.DataFrame:
        frame = frame_of(columns)
        return frame.replace_column(0, session.in_zone(frame["time"]))

    return Output(table, structs.replace(notes, open=opening, bar_seconds=length / SECOND))


def _notes(
    day: DayTables, prices: Floats, sizes: Floats, dropped: dict[str, int], remarks: list[Remark]
) -> CleanNotes:
    from hfvol.taq.raw_rows import ABOUT_THE_FILES

    raw = day.raw["trades"]
    unselected = {"unselected": raw.unselected} if raw.unselected else {}
    own = [remark for remark in raw.all_remarks() if remark.kind not in ABOUT_THE_FILES]
    return CleanNotes(
        trades=len(prices),
        open=float(prices[0]),
        close=float(prices[-1]),
        dropped={"unreadable": raw.unreadable, **unselected, **dropped},
        volume=volume_of(sizes),
        remarks=own
        + remarks
        + _selection_notes(raw, len(prices) + sum(dropped.values()), day.settings),
    )


def volume_of(sizes: Floats) -> float | None:
    known = sizes[sizes == sizes]
    return float(known.sum()) if len(known) else None


def _midpoints_as_trades(day: DayTables) -> CleanDay:
    """A row for each change of the best quotes. Those of sizes alone show that a price held."""
    load_numba()
    import numpy as np

    from hfvol.pipeline.stages.day_tables import frame_of
    from hfvol.taq.believed_quotes import midpoints
    from hfvol.taq.best_quotes import best_quotes
    from hfvol.taq.cleaning import clean_trades

    best = best_quotes(day.raw["trades"].pieces(), day.session)
    times, bids, asks = (best.table[name].to_numpy() for name in ("time", "bid", "ask"))
    stood = times < np.append(times[1:], day.session.close)
    prices = midpoints(times, bids, asks)
    is_used = ~np.isnan(prices)
    dropped = best.dropped | {
        "replaced_at_once": best.changes - int(stood.sum()),
        "no_midpoint": int((stood & ~is_used).sum()),
    }
    rows = frame_of({"time": times[is_used], "price": prices[is_used]})
    cleaned = clean_trades(
        rows, day.session, day.settings.clean, day.raw["trades"], already_dropped=dropped
    )
    remarks = [note("midpoints", "The prices are the midpoints of the best quotes.")]
    remarks += [remark for remark in cleaned.remarks if not remark.is_routine]
    if day.settings.market.exchange == "24/5":
        text = (
            "The days of 24/5 are UTC's, and lack Sunday evening. For currencies use --config fx."
        )
        remarks.append(Remark("calendar_24_5", text))
    return replace(cleaned, remarks=remarks)


def _selection_notes(raw: RawRows, selected: int, settings: Settings) -> list[Remark]:
    """The user asked for it, so it is no warning."""
    from hfvol.taq.left_out import LARGE_SHARE

    given = raw.unselected + selected
    if not (settings.input.select and raw.unselected > LARGE_SHARE * given):
        return []
    text = (
        f"Over a fifth of the rows do not pass input.select ({', '.join(settings.input.select)})."
    )
    return [note("mostly_unselected", text)]


CLEAN = Stage(
    name="clean",
    purpose="The cleaned trades, from the raw ones.",
    compute=_clean,
    inputs=(TRADES,),
    settings=("clean", "market", "input.price"),
    tables=(Kept("clean"),),
    notes=CleanNotes,
    panel=columns("trades", "open", "close", "dropped", "volume", "bar_seconds"),
    takes_bars=True,
    revision=3,
)
