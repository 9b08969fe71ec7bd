"""The cleaning rules. Outliers and off-exchange trades stay: resisting them is the filter's job.

The rules work on NumPy's arrays. A query of polars takes longer to plan than a small day to clean.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl
from msgspec.structs import replace

from hfvol.remarks import Remark, note
from hfvol.runtime.arrays import Booleans
from hfvol.runtime.clock import SECOND
from hfvol.settings import Clean
from hfvol.taq import auctions
from hfvol.taq.calendar import Session
from hfvol.taq.left_out import hours_cure, left_out_warnings, shift_of_hours
from hfvol.taq.plausibility import (
    coverage_warnings,
    impossible_prices,
    log_price_warnings,
    require_one_price_level,
    require_usable,
)
from hfvol.taq.raw_rows import RawRows

_EXTENDED_HOURS = "T"  # U is of those hours too, but is reported late
# Average prices, late and out-of-order reports, other settlement, and prices that were set earlier.
_NOT_AT_THE_MARKET = "BWLZUCNRPHVX479MQ"
_BREAK_AUCTION_SECONDS = 60  # the morning's last prints are stamped just after it ends


@dataclass(frozen=True)
class CleanDay:
    trades: pl.DataFrame  # time, price, size, exchange, condition
    dropped: dict[str, int]  # rows by the first rule that dropped them
    opening_auction: bool
    closing_auction: bool
    remarks: list[Remark]


def clean_trades(
    raw: pl.DataFrame,
    session: Session,
    settings: Clean,
    source: RawRows | None = None,
    *,
    already_dropped: Mapping[str, int] = {},
) -> CleanDay:
    """Clean one ticker-day of rows as `TradeReader` gives them.

    `source` says how the rows were read, so that a message can name a cure that works.
    """
    source = source or RawRows(list)
    rows = auctions.with_auction_codes(_with_all_columns(_in_order(raw)), session)
    conditions = auctions.Conditions(rows)
    kept, valid, dropped = _apply_rules(rows, conditions, session, settings)
    times = rows["time"].to_numpy()
    outside = times[valid & ~kept]
    is_opening = conditions.have("" if session.is_open_moved else auctions.OPENING)
    opening = auctions.opening_print(rows, kept, is_opening, settings.opening_minutes)
    after = int(np.searchsorted(times, session.close))
    late = _where(rows[after:], valid[after:])
    is_closing = conditions.have("" if session.is_close_moved else auctions.CLOSING)[after:][
        valid[after:]
    ]
    closing = auctions.closing_print(late, is_closing, session, int(kept.sum()))
    dropped["before_opening_auction"] = int(kept[: opening or 0].sum())
    kept[: opening or 0] = False
    trades = _where(rows, kept)
    if closing is not None:
        at_the_close = pl.Series("time", [session.close])
        trades = trades.vstack(closing.replace_column(0, at_the_close))
        dropped["hours"] -= 1
    trades.drop_in_place("correction")

    for rule, count in already_dropped.items():
        dropped[rule] = dropped.get(rule, 0) + count
    require_usable(trades, dropped, settings.min_trades, hours_cure(source, 0, session))
    if settings.check_levels:
        require_one_price_level(trades["price"], source.separators)
    has_opening, has_closing = opening is not None, closing is not None
    remarks = _absence_remarks(
        raw.columns, has_opening or session.is_open_moved, has_closing or session.is_close_moved
    )
    if not (has_closing or session.is_close_moved):
        remarks += auctions.missed_close_warnings(late, trades["size"], session)
    times = trades["time"].to_numpy()
    shift = shift_of_hours(outside, times, session)
    remarks += left_out_warnings(
        dropped | {"hours": 0} if session.is_narrowed and not shift else dropped,
        len(trades) + dropped.get("unchanged", 0) + dropped.get("replaced_at_once", 0),
        hours_cure=hours_cure(source, shift, session),
        seems_shifted=shift != 0,
    )
    remarks += log_price_warnings(trades["price"].to_numpy())
    remarks += impossible_prices(times, trades["price"].to_numpy())
    remarks += coverage_warnings(times, session, opening_auction=has_opening)
    trades.replace_column(0, session.in_zone(trades["time"]))
    return CleanDay(trades, dropped, has_opening, has_closing, remarks)


def clean_so_far(
    raw: pl.DataFrame, session: Session, settings: Clean
) -> tuple[pl.DataFrame, dict[str, int]]:
    """The rules that need no later row: the rows that pass, as they came, and what each dropped."""
    rows = _with_all_columns(raw)
    kept, _, dropped = _apply_rules(rows, auctions.Conditions(rows), session, settings)
    return _where(rows, kept), dropped


def clean_all_hours(
    raw: pl.DataFrame, whole_day: Session, regular: Session | None, settings: Clean
) -> pl.DataFrame:
    """The rows that pass the rules, in order, when the extended hours count as trading too.

    Outside the `regular` hours, late reports and average prices can outnumber the trades that show
    the market, so only those are kept. A closing auction belongs to the close, whenever it prints.
    """
    conditions = settings.drop_conditions.replace(_EXTENDED_HOURS, "")
    rows = clean_so_far(_in_order(raw), whole_day, replace(settings, drop_conditions=conditions))[0]
    opens, closes = (regular.open, regular.close) if regular else (whole_day.close,) * 2
    times, codes = rows["time"].to_numpy(), auctions.Conditions(rows)
    is_auction, is_regular = (
        codes.have(auctions.CLOSING) & (times >= closes),
        (times >= opens) & (times < closes),
    )
    rows.replace_column(0, pl.Series("time", np.where(is_auction, closes, times)))
    return _in_order(_where(rows, is_regular | is_auction | ~codes.have(_NOT_AT_THE_MARKET)))


def _apply_rules(
    rows: pl.DataFrame, conditions: auctions.Conditions, session: Session, settings: Clean
) -> tuple[Booleans, Booleans, dict[str, int]]:
    """Which rows pass all rules, which pass all but the hours, and how many each rule drops."""
    times, corrections = rows["time"].to_numpy(), rows["correction"].to_numpy()
    in_hours = (times >= session.open) & (times < session.close)
    if session.lunch_break:
        start, stop = session.lunch_break
        in_hours &= (times < start + _BREAK_AUCTION_SECONDS * SECOND) | (times >= stop)
    passes = {
        "price": rows["price"].to_numpy() > 0,
        "correction": np.isin(corrections, [0, *settings.keep_corrections], kind="sort"),
        "condition": ~conditions.have(settings.drop_conditions),
        "hours": in_hours,
    }
    kept, dropped = np.ones(len(rows), bool), {}
    for rule, passed in passes.items():
        valid, kept = kept, kept & passed
        dropped[rule] = int(np.count_nonzero(valid) - np.count_nonzero(kept))
    return kept, valid, dropped


def _where(rows: pl.DataFrame, is_taken: Booleans) -> pl.DataFrame:
    mask = pl.Series(is_taken)
    return pl.DataFrame([column.filter(mask) for column in rows.get_columns()])


def _absence_remarks(columns: list[str], has_opening: bool, has_closing: bool) -> list[Remark]:
    remarks = []
    if "condition" in columns:
        remarks += [
            Remark(
                f"no_{name}_auction",
                f"No {name} auction was found; the {place} trade is an ordinary one.",
            )
            for name, place, found in (
                ("opening", "first", has_opening),
                ("closing", "last", has_closing),
            )
            if not found
        ]
    else:
        unknown = "" if has_opening or has_closing else "auctions and "
        text = f"The data has no condition column, so {unknown}extended-hours reports cannot be"
        remarks.append(note("no_condition_column", f"{text} told apart."))
    if "correction" not in columns:
        text = "The data has no correction column, so corrected and cancelled trades stay in."
        remarks.append(note("no_correction_column", text))
    return remarks


def _in_order(rows: pl.DataFrame) -> pl.DataFrame:
    steps = np.diff(rows["time"].to_numpy())
    if "sequence" in rows.columns and not rows["sequence"].has_nulls():
        misplaced = (steps < 0) | ((steps == 0) & (np.diff(rows["sequence"].to_numpy()) < 0))
        return rows.sort("time", "sequence", maintain_order=True) if misplaced.any() else rows
    if not (steps < 0).any():
        return rows
    is_newest_first = (steps <= 0).all()  # and so are the ties
    return rows.reverse() if is_newest_first else rows.sort("time", maintain_order=True)


def _with_all_columns(rows: pl.DataFrame) -> pl.DataFrame:
    def column(name: str, dtype: type[pl.DataType], default: str | int | None = None) -> pl.Series:
        if name not in rows.columns:
            return pl.Series(name, [default], dtype).new_from_index(0, len(rows))
        has_gaps = default is not None and rows[name].has_nulls()
        return rows[name].fill_null(default) if has_gaps else rows[name]

    return pl.DataFrame(
        [
            rows["time"],
            rows["price"],
            column("size", pl.Float64),
            column("exchange", pl.Categorical),
            column("condition", pl.Categorical, ""),
            column("correction", pl.Int16, 0),
        ]
    )
