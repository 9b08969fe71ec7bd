"""The stages of quotes: the best bid and offer, and what the trades paid against them."""

from __future__ import annotations

from typing import TYPE_CHECKING

import msgspec

from hfvol.pipeline.estimator_loading import load_numba
from hfvol.pipeline.stages.definition import Internal, Kept, Notes, Output, Raw, Stage, columns
from hfvol.remarks import Remark, note
from hfvol.runtime.clock import SECOND

if TYPE_CHECKING:
    from hfvol.pipeline.stages.day_tables import DayTables
    from hfvol.taq.best_quotes import BestQuotes
    from hfvol.taq.reading.reader import Reader
    from hfvol.volatility.liquidity import Quotes
    from hfvol.volatility.quoted_day import QuotedDay

# Shares of the day with crossed quotes that get a warning. Some brokers' quotes cross by a tick for
# a tenth of the day or more, and their midpoints are sound.
_MUCH_CROSSED_VENUES = 0.1
_MUCH_CROSSED = 1 / 3
_ROW_KINDS = {
    "venue": "each a venue's quote",
    "best": "each the best quotes",
    "change": "each a change to one side or both",
    "trade": "each a trade with the quotes that it met",
}
_ONLY_AT_TRADES = note(
    "quotes_only_at_trades",
    "The quotes are known only at the trades, so the quoted spread, the depth and the later "
    "midpoint rest on the quotes that the last trade met.",
)
_ORDER_GUESSED = note(
    "order_guessed",
    "Stamps in whole seconds do not show which quote a trade met, so the order within each second "
    "is guessed. The effective spread and the impact may read low.",
)


def _reader() -> type[Reader]:
    from hfvol.taq.reading.quote_reader import QuoteReader

    return QuoteReader


RAW_QUOTES = Raw("quotes", option="quotes", reader=_reader, price="midpoint")


class QuotesNotes(Notes, frozen=True):
    quotes: int  # changes of the best quotes
    quotes_dropped: dict[str, int]
    quotes_blanked: dict[str, int]
    # Earlier releases stored neither of these.
    quote_rows: str | None = None  # what a row of the input says, as in input.quote_rows
    quotes_without_spread: dict[str, int] | None = None  # changes of the best quotes, by reason
    in_whole_seconds: Internal[bool] = False

    def lines(self) -> dict[str, str]:
        rows = self.quotes + sum(self.quotes_dropped.values())
        kind = f", {_ROW_KINDS[self.quote_rows]}" if self.quote_rows else ""
        lines = {"Quotes": f"{self.quotes:,} changes of the best quotes, from {rows:,} rows{kind}"}
        counts = {"with a stub": self.quotes_blanked.get("stub", 0)}
        counts |= self.quotes_without_spread or {}
        reasons = [f"{count:,} {why.replace('_', '-')}" for why, count in counts.items() if count]
        return lines | ({"No spread": f"quotes: {', '.join(reasons)}"} if reasons else {})


def _quotes(day: DayTables) -> Output[QuotesNotes]:
    load_numba()
    from hfvol.taq.best_quotes import best_quotes

    raw = day.raw["quotes"]
    best = best_quotes(raw.pieces(), day.session)
    remarks = [
        msgspec.structs.replace(remark, text=f"Of the quotes: {remark.text}")
        for remark in raw.all_remarks()
        if day.settings.input.price == "trades"  # else the clean stage has said it
    ]
    remarks += [_ONLY_AT_TRADES] if raw.row_kind == "trade" else []
    notes = QuotesNotes(
        quotes=best.changes,
        quotes_dropped={"unreadable": raw.unreadable, "unselected": raw.unselected, **best.dropped},
        quotes_blanked=best.blanked,
        quote_rows=raw.row_kind or None,
        quotes_without_spread=best.without_spread,
        in_whole_seconds=best.in_whole_seconds,
        remarks=remarks + _crossed_warnings(best, day.session.seconds),
    )
    return Output(best.table.with_columns(day.session.in_zone(best.table["time"])), notes)


def _crossed_warnings(best: BestQuotes, day_seconds: float) -> list[Remark]:
    by_venue = best.stale_nanoseconds
    crossed = sum(by_venue.values()) / SECOND / day_seconds
    stale = max(by_venue, key=by_venue.__getitem__, default="")
    if crossed < (_MUCH_CROSSED_VENUES if stale else _MUCH_CROSSED):
        return []
    text = f"The best quotes are crossed for {crossed:.0%} of the day, and give no spread then."
    if stale:
        exchange, _, maker = stale.partition("/")
        rule = f"maker!={maker}" if maker else f"exchange!={exchange}"
        text += (
            f" For {by_venue[stale] / sum(by_venue.values()):.0%} of that time, the stale quote is "
            f"that of venue {stale}. Leave it out with --set 'input.select=quotes.{rule}'. If each "
            "row is the best quote already, set input.quote_rows=best."
        )
    return [Remark("crossed_quotes", text)]


QUOTES = Stage(
    name="quotes",
    purpose="The best bid and offer, from the raw quotes.",
    compute=_quotes,
    inputs=(RAW_QUOTES,),
    settings=("market", "input.quote_rows"),
    tables=(Kept("quotes"),),
    notes=QuotesNotes,
    panel=columns("quotes"),
    revision=3,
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
    quoted_depth: float | None = None  # in the file's unit of size

    def lines(self) -> dict[str, str]:
        def shown(value: float | None, spelling: str) -> str:
            return "unknown" if value is None else spelling.format(value)

        spreads = {
            "quoted": self.quoted_spread,
            "effective": self.effective_spread,
            "realized": self.realized_spread,
            "price impact": self.price_impact,
        }
        depth = (
            {"Depth": f"{self.quoted_depth:,.1f} a side, in the file's lots or shares"}
            if self.quoted_depth
            else {}
        )
        if self.order_imbalance is None:  # there are no trades
            return {"Spreads": f"quoted {shown(self.quoted_spread, '{:.2f} bp')}", **depth}
        return {
            "Midpoints": shown(self.midpoint_volatility, "{:.2f}% annualised"),
            "Spreads": ", ".join(
                f"{name} {shown(bp, '{:.2f} bp')}" for name, bp in spreads.items()
            ),
            **depth,
            "Order flow": f"imbalance {shown(self.order_imbalance, '{:+.1%}')}, trades outside "
            f"the quotes {shown(self.outside_quotes, '{:.1%}')}",
        }


def standing_quotes(day: DayTables) -> Quotes:
    """From the table quotes."""
    from hfvol.taq.believed_quotes import without_stubs
    from hfvol.volatility.liquidity import Quotes

    session, table = day.session, day["quotes"].frame
    bids, asks = table["bid"].to_numpy(), table["ask"].to_numpy()
    if "stub" not in day.notes(QUOTES).quotes_blanked:  # an earlier release's table has them
        bids, asks = without_stubs(bids, asks)
    return Quotes(
        session.elapsed(table["time"].to_physical().to_numpy() + session.utc_offset),
        bids,
        asks,
        day_nanoseconds=round(session.seconds * SECOND),
        depths=((table["bid_size"] + table["ask_size"]) / 2).to_numpy(),
    )


def quoted_day(day: DayTables) -> QuotedDay:
    """From the tables clean and quotes."""
    import numpy as np

    from hfvol.runtime.stamps import in_whole_seconds
    from hfvol.taq.believed_quotes import midpoints
    from hfvol.taq.quote_order import listed_places, spread_over_seconds
    from hfvol.volatility.liquidity import MatchedTrades
    from hfvol.volatility.quoted_day import QuotedDay

    tape, clean, table = day.tape, day["clean"].frame, day["quotes"].frame
    quotes, chosen = standing_quotes(day), day.settings.liquidity
    regular = np.full(len(tape), day.settings.input.price == "trades")
    regular[0] &= not tape.opening_auction
    regular[-1] &= not tape.closing_auction
    has_sizes = clean["size"].null_count() < len(clean)
    is_one_file = "trade_price" in table.columns
    times = tape.nanoseconds if is_one_file else spread_over_seconds(tape.nanoseconds)
    trades = MatchedTrades(
        quotes,
        times - round(chosen.lag * SECOND),
        clean["price"].to_numpy(),
        clean["size"].fill_null(0.0 if has_sizes else 1.0).to_numpy(),
        regular,
        listed=listed_places(table, clean) if is_one_file and not chosen.lag else None,
        horizon=round(chosen.horizon * SECOND),
    )
    return QuotedDay(
        tape,
        trades,
        midpoints(quotes.nanoseconds, quotes.bids, quotes.asks),
        lag=chosen.lag,
        in_whole_seconds=day.notes(QUOTES).in_whole_seconds
        or in_whole_seconds(tape.nanoseconds) is not None,
    )


def _liquidity(day: DayTables) -> Output[LiquidityNotes]:
    import numpy as np

    quoted = quoted_day(day)
    trades, quotes = quoted.trades, quoted.quotes
    volatility: float | None
    if day.settings.input.price == "midpoint":  # the day's rows are quotes, and each is its own
        bids, asks = quotes.before(day.tape.nanoseconds + 1)
        volatility, remarks = float(day.tape.annualised(day.headline.rate)), []
    else:
        bids, asks = trades.prevailing
        volatility, remarks = quoted.midpoint_volatility, _remarks_on_trades(day, quoted)
    table = day.per_trade("liquidity", bid=bids, ask=asks, side=trades.sides.astype(np.int8))
    measures = quotes.measures() | trades.measures()
    return Output(table, LiquidityNotes(volatility, **measures, remarks=remarks))


def _remarks_on_trades(day: DayTables, quoted: QuotedDay) -> list[Remark]:
    # Crossed quotes explain whatever else looks wrong, and have their own warning.
    are_crossed = any(remark.kind == "crossed_quotes" for remark in day.notes(QUOTES).remarks)
    remarks = [] if are_crossed else quoted.warnings(day.headline, day.robust_price)
    is_thin = any(remark.kind == "thin_day" for remark in day.headline.doubts)
    if is_thin and quoted.midpoint_volatility and not are_crossed:
        text = (
            f"With only {len(day.tape):,} trades, the quotes often tell more than the headline: "
            f"midpoint_volatility is {quoted.midpoint_volatility:.1f}%."
        )
        remarks.insert(0, Remark("thin_day_with_quotes", text))
    if quoted.in_whole_seconds and "trade_price" not in day["quotes"].frame.columns:
        remarks.append(_ORDER_GUESSED)
    if day["clean"].frame["size"].null_count() == len(day.tape):
        text = "The trades have no sizes, so each counts alike in the spreads and the imbalance."
        remarks.append(note("no_sizes", text))
    return remarks


LIQUIDITY = Stage(
    name="liquidity",
    purpose="Each trade's quotes and side, the spreads, and the midpoints' volatility.",
    compute=_liquidity,
    inputs=("clean", "quotes"),
    settings=("liquidity",),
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
        "quoted_depth",
    ),
    revision=3,
)
