"""The stages of quotes: the best bid and offer, and what the trades paid against them."""

from __future__ import annotations

from typing import TYPE_CHECKING

import msgspec

from hfvol.pipeline.estimator_loading import load_numba
from hfvol.pipeline.stages.definition import Kept, Notes, Output, Raw, Stage, columns
from hfvol.remarks import note
from hfvol.runtime.clock import SECOND

if TYPE_CHECKING:
    from hfvol.pipeline.stages.day_tables import DayTables
    from hfvol.taq.reading.reader import Reader
    from hfvol.volatility.quoted_day import QuotedDay


def _reader() -> type[Reader]:
    from hfvol.taq.reading.quote_reader import QuoteReader

    return QuoteReader


class QuotesNotes(Notes, frozen=True):
    quotes: int  # changes of the best quotes
    quotes_dropped: dict[str, int]
    quotes_blanked: dict[str, int]

    def lines(self) -> dict[str, str]:
        rows = self.quotes + sum(self.quotes_dropped.values())
        return {"Quotes": f"{self.quotes:,} changes of the best quotes, from {rows:,} rows"}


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
    changes = best.changes.with_columns(day.session.in_zone(best.changes["time"]))
    return Output(changes, QuotesNotes(len(changes), dropped, best.blanked, remarks=remarks))


QUOTES = Stage(
    name="quotes",
    purpose="The best bid and offer, from the raw quotes.",
    compute=_quotes,
    inputs=(Raw("quotes", option="quotes", reader=_reader, price="midpoint"),),
    settings=("market",),
    tables=(Kept("quotes"),),
    notes=QuotesNotes,
    panel=columns("quotes"),
    revision=2,
)


class LiquidityNotes(Notes, frozen=True):
    """The spreads and the impact are in basis points. What the quotes cannot give is None."""

    midpoint_volatility: float | None
    quoted_spread: float | None
    effective_spread: float | None
    realized_spread: float | None
    price_impact: float | None
    order_imbalance: float | None
    outside_quotes: float | None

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


def quoted_day(day: DayTables) -> QuotedDay:
    """From the tables clean and quotes."""
    import numpy as np

    from hfvol.taq.best_quotes import spread_over_seconds, telling_midpoints
    from hfvol.volatility.liquidity import MatchedTrades, Quotes
    from hfvol.volatility.quoted_day import QuotedDay

    tape, session, clean, changes = day.tape, day.session, day["clean"].frame, day["quotes"].frame
    quotes = Quotes(
        session.elapsed(changes["time"].to_physical().to_numpy() + session.utc_offset),
        changes["bid"].to_numpy(),
        changes["ask"].to_numpy(),
        day_nanoseconds=round(tape.day_seconds * SECOND),
    )
    regular = np.ones(len(tape), bool)
    regular[0], regular[-1] = not tape.opening_auction, not tape.closing_auction
    has_sizes = clean["size"].null_count() < len(clean)
    trades = MatchedTrades(
        quotes,
        spread_over_seconds(tape.nanoseconds),
        clean["price"].to_numpy(),
        clean["size"].fill_null(0.0 if has_sizes else 1.0).to_numpy(),
        regular,
    )
    return QuotedDay(tape, trades, telling_midpoints(quotes.bids, quotes.asks))


def _liquidity(day: DayTables) -> Output[LiquidityNotes]:
    import numpy as np

    quoted = quoted_day(day)
    remarks = quoted.warnings(day.headline, day.robust_price)
    if day["clean"].frame["size"].null_count() == len(day.tape):
        text = "The trades have no sizes, so each counts alike in the spreads and the imbalance."
        remarks.append(note("no_sizes", text))
    bids, asks = quoted.trades.prevailing
    table = day.per_trade("liquidity", bid=bids, ask=asks, side=quoted.trades.sides.astype(np.int8))
    notes = LiquidityNotes(quoted.midpoint_volatility, **quoted.trades.measures(), remarks=remarks)
    return Output(table, notes)


LIQUIDITY = Stage(
    name="liquidity",
    purpose="Each trade's quotes and side, the spreads, and the midpoints' volatility.",
    compute=_liquidity,
    inputs=("clean", "quotes"),
    tables=(Kept("liquidity"),),
    notes=LiquidityNotes,
    panel=columns(
        "midpoint_volatility",
        "quoted_spread",
        "effective_spread",
        "realized_spread",
        "price_impact",
        "order_imbalance",
        "outside_quotes",
    ),
    revision=2,
)
