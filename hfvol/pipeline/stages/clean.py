"""The stage that cleans the raw trades."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from hfvol.pipeline.estimator_loading import load_numba
from hfvol.pipeline.stages.definition import Internal, Kept, Notes, Output, Raw, Stage, columns
from hfvol.remarks import Remark, note

if TYPE_CHECKING:
    import polars as pl

    from hfvol.pipeline.stages.day_tables import DayTables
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
    from hfvol.taq.bar_cleaning import clean_bars
    from hfvol.taq.cleaning import clean_trades
    from hfvol.taq.raw_rows import ABOUT_THE_FILES

    raw = day.raw["trades"]
    if raw.are_bars:
        cleaned = clean_bars(raw, day.session)
        cleaned.remarks.append(_BARS)
    elif day.settings.input.price == "midpoint":
        cleaned = _midpoints_as_trades(day)
    else:
        cleaned = clean_trades(raw.read(), day.session, day.settings.clean, raw)
    unselected = {"unselected": raw.unselected} if raw.unselected else {}
    own = [remark for remark in raw.all_remarks() if remark.kind not in ABOUT_THE_FILES]
    notes = CleanNotes(
        trades=len(cleaned.trades),
        open=(raw.are_bars and cleaned.trades["open"][0]) or cleaned.trades["price"][0],
        close=cleaned.trades["price"][-1],
        dropped={"unreadable": raw.unreadable, **unselected, **cleaned.dropped},
        volume=volume_of(cleaned.trades),
        bar_seconds=cleaned.bar_seconds,
        opening_auction=cleaned.opening_auction,
        closing_auction=cleaned.closing_auction,
        remarks=own + cleaned.remarks + _selection_notes(raw, cleaned, day.settings),
    )
    return Output(cleaned.trades, notes)


def volume_of(trades: pl.DataFrame) -> float | None:
    sizes = trades["size"].drop_nulls() if trades["size"].has_nulls() else trades["size"]
    return float(sizes.to_numpy().sum()) if len(sizes) else None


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


def _selection_notes(raw: RawRows, cleaned: CleanDay, settings: Settings) -> list[Remark]:
    """The user asked for it, so it is no warning."""
    from hfvol.taq.left_out import LARGE_SHARE

    given = raw.unselected + len(cleaned.trades) + sum(cleaned.dropped.values())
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
