"""The stages of quotes: the best bid and offer, and what the trades paid against them."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Self

import msgspec

from hfvol.pipeline.numba_loading import load_numba
from hfvol.pipeline.stages.definition import Notes, Output, Results, Stage
from hfvol.remarks import note

if TYPE_CHECKING:
    from hfvol.pipeline.stages.day_tables import DayTables


class QuotesResults(Results, frozen=True):
    quotes: int  # changes of the best quotes
    quotes_dropped: dict[str, int]
    quotes_blanked: dict[str, int]

    @classmethod
    def of(cls, day: DayTables) -> QuotesResults:
        return day.notes(QUOTES).results

    def lines(self) -> dict[str, str]:
        rows = self.quotes + sum(self.quotes_dropped.values())
        return {"Quotes": f"{self.quotes:,} changes of the best quotes, from {rows:,} rows"}

    def columns(self) -> dict[str, Any]:
        return {"quotes": self.quotes}


class QuotesNotes(Notes, frozen=True):
    results: QuotesResults


def _quotes(day: DayTables) -> Output[QuotesNotes]:
    load_numba()
    from hfvol.taq.best_quotes import best_quotes

    raw = day.raw["quotes"]
    best = best_quotes(raw.pieces(), day.session)
    dropped = {"unreadable": raw.unreadable, "unselected": raw.unselected, **best.dropped}
    remarks = [
        msgspec.structs.replace(remark, text=f"Of the quotes: {remark.text}")
        for remark in raw.all_remarks()
    ]
    results = QuotesResults(len(best.changes), dropped, best.blanked)
    changes = best.changes.with_columns(day.session.in_zone(best.changes["time"]))
    return Output(changes, QuotesNotes(results, remarks=remarks))


QUOTES = Stage(
    name="quotes",
    purpose="The best bid and offer, from the raw quotes.",
    compute=_quotes,
    notes=QuotesNotes,
    results=QuotesResults,
    raw="quotes",
    settings=("market",),
)


class LiquidityResults(Results, frozen=True):
    """The spreads and the impact are in basis points. What the quotes cannot give is None."""

    midpoint_volatility: float | None
    quoted_spread: float | None
    effective_spread: float | None
    realized_spread: float | None
    price_impact: float | None
    order_imbalance: float | None
    outside_quotes: float | None

    @classmethod
    def of(cls, day: DayTables) -> Self:
        return msgspec.convert(day.notes(LIQUIDITY).results, cls)

    def lines(self) -> dict[str, str]:
        def shown(value: float | None, spelling: str) -> str:
            return "unknown" if value is None else spelling.format(value)

        spreads = {
            "quoted": self.quoted_spread,
            "effective": self.effective_spread,
            "realized": self.realized_spread,
            "price impact": self.price_impact,
        }
        return {
            "Midpoints": shown(self.midpoint_volatility, "{:.2f}% annualised"),
            "Spreads": ", ".join(
                f"{name} {shown(bp, '{:.2f} bp')}" for name, bp in spreads.items()
            ),
            "Order flow": f"imbalance {shown(self.order_imbalance, '{:+.1%}')}, trades outside "
            f"the quotes {shown(self.outside_quotes, '{:.1%}')}",
        }

    def columns(self) -> dict[str, Any]:
        return msgspec.structs.asdict(self)


class LiquidityNotes(Notes, frozen=True):
    results: dict[str, float | None]


def _liquidity(day: DayTables) -> Output[LiquidityNotes]:
    import numpy as np

    from hfvol.pipeline.quoted_day import QuotedDay

    quoted = QuotedDay(day)
    results = {"midpoint_volatility": quoted.midpoint_volatility, **quoted.trades.measures()}
    remarks = quoted.warnings()
    if day["clean"].frame["size"].null_count() == len(day.tape):
        text = "The trades have no sizes, so each counts alike in the spreads and the imbalance."
        remarks.append(note("no_sizes", text))
    bids, asks = quoted.trades.prevailing
    table = day.per_trade("liquidity", bid=bids, ask=asks, side=quoted.trades.sides.astype(np.int8))
    return Output(table, LiquidityNotes(results, remarks=remarks))


LIQUIDITY = Stage(
    name="liquidity",
    purpose="Each trade's quotes and side, the spreads, and the midpoints' volatility.",
    compute=_liquidity,
    notes=LiquidityNotes,
    results=LiquidityResults,
    inputs=("clean", "quotes"),
)
