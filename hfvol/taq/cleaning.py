"""The cleaning rules. Outliers and off-exchange trades stay: resisting them is the filter's job."""

from dataclasses import dataclass
from datetime import timedelta

import polars as pl

from hfvol.errors import HfvolError
from hfvol.settings import Clean
from hfvol.taq.calendar import SECOND, Session

_FEWEST_TIMES = 10
_THIN_DAY = 500
_LONG_SILENCE = 1800


class UnusableDay(HfvolError):
    """The rows were read, but no volatility can be measured from them."""


@dataclass(frozen=True)
class CleanDay:
    trades: pl.DataFrame  # time, price, size, exchange, condition
    dropped: dict[str, int]  # rows by the first rule that dropped them
    opening_auction: bool
    closing_auction: bool
    warnings: list[str]


def clean_trades(raw: pl.DataFrame, session: Session, settings: Clean) -> CleanDay:
    """Clean one ticker-day of rows as `TradeReader` gives them."""
    warnings = [
        f"The data has no {column} column, so {consequence}."
        for column, consequence in (
            ("condition", "auctions and extended-hours reports cannot be told apart"),
            ("correction", "corrected and cancelled trades stay in"),
        )
        if column not in raw.columns
    ]
    rows = _with_all_columns(_in_order(raw))
    time, condition = pl.col("time"), pl.col("condition")
    conditions = rows["condition"].unique().to_list()

    def has_any(letters: str) -> pl.Expr:
        return condition.is_in([own for own in conditions if set(own) & set(letters)])

    rules = {
        "price": (pl.col("price") <= 0).fill_null(True),
        "correction": pl.col("correction") != 0,
        "condition": has_any(settings.drop_conditions),
        "hours": (time < session.open) | (time >= session.close),
    }
    failed = rows.select(**rules)
    kept, dropped = pl.repeat(True, len(rows), eager=True), {}
    for rule in rules:
        valid = kept  # in the end: passes every rule but the hours
        dropped[rule] = int((kept & failed[rule]).sum())
        kept = kept & ~failed[rule]

    rows = rows.with_row_index()
    opening_ends = session.open + round(settings.opening_minutes * 60 * SECOND)
    opening = _main_exchange(rows.filter(kept, has_any("O"), time < opening_ends))
    closing = _main_exchange(rows.filter(valid, has_any("6"), time >= session.close))
    first = opening["index"][0] if len(opening) else 0
    dropped["before_opening_auction"] = int(kept[:first].sum())
    rows = rows.drop("correction")
    trades = rows.slice(first).filter(kept[first:])
    if len(closing):
        largest = rows.slice(closing["index"][closing["size"].fill_null(0).arg_max() or 0], 1)
        trades = trades.vstack(largest.with_columns(time=pl.lit(session.close, pl.Int64)))
        dropped["hours"] -= 1

    _require_usable(trades, dropped, settings.min_trades)
    if "condition" in raw.columns:
        warnings += [
            f"No {name} auction was found; the {place} trade is an ordinary one."
            for name, place, prints in (("opening", "first", opening), ("closing", "last", closing))
            if prints.is_empty()
        ]
    if dropped["hours"] > len(trades) / 4:
        warnings.append(
            f"{dropped['hours']:,} trades lie outside the trading hours. Are the times in the "
            "right zone? Set columns.zone, or market.zone=UTC if local times are labelled as UTC."
        )
    warnings += _coverage_warnings(trades["time"], session)
    instant = (time - session.utc_offset).cast(pl.Datetime("ns", "UTC"))
    trades = trades.select(
        instant.dt.convert_time_zone(session.zone), "price", "size", "exchange", "condition"
    )
    return CleanDay(trades, dropped, len(opening) > 0, len(closing) > 0, warnings)


def _in_order(rows: pl.DataFrame) -> pl.DataFrame:
    steps = rows["time"].diff()
    if "sequence" in rows.columns and not rows["sequence"].has_nulls():
        misplaced = (steps < 0) | ((steps == 0) & (rows["sequence"].diff() < 0))
        return rows.sort("time", "sequence", maintain_order=True) if misplaced.any() else rows
    if (steps <= 0).all() and (steps < 0).any():  # newest first, and so are the ties
        return rows.reverse()
    return rows.sort("time", maintain_order=True) if (steps < 0).any() else rows


def _with_all_columns(rows: pl.DataFrame) -> pl.DataFrame:
    def column(name: str, dtype: type[pl.DataType]) -> pl.Expr:
        return pl.col(name) if name in rows.columns else pl.lit(None, dtype).alias(name)

    return rows.select(
        "time",
        "price",
        column("size", pl.Float64),
        column("exchange", pl.Categorical),
        column("condition", pl.Categorical).fill_null(""),
        column("correction", pl.Int16).fill_null(0),
    )


def _main_exchange(prints: pl.DataFrame) -> pl.DataFrame:
    """The prints of the exchange with the most volume: others report small crosses of their own."""
    if prints.is_empty():
        return prints
    volumes = prints.group_by("exchange", maintain_order=True).agg(pl.col("size").sum())
    main = volumes["exchange"][volumes["size"].arg_max() or 0]
    return prints.filter(pl.col("exchange").eq_missing(main))


def _require_usable(trades: pl.DataFrame, dropped: dict[str, int], least: int) -> None:
    if len(trades) < least:
        counts = ", ".join(f"{count:,} for {rule}" for rule, count in dropped.items() if count)
        cure = (
            "If the times are in another zone, set columns.zone."
            if dropped["hours"] > least
            else "Choose a busier day, or lower clean.min_trades."
        )
        raise UnusableDay(
            f"too few trades: {len(trades)} are left after cleaning, and {least} are needed"
            f"{f' (dropped: {counts})' if counts else ''}. {cure}"
        )
    if trades["price"].min() == trades["price"].max():
        raise UnusableDay(
            f"the price is constant at {trades['price'][0]:g}, so there is no volatility to "
            "measure. Check the price column."
        )
    times = trades["time"]
    if (times.diff() > 0).sum() + 1 < _FEWEST_TIMES or times[-1] - times[0] < 2 * SECOND:
        raise UnusableDay(
            f"the trades must have {_FEWEST_TIMES} different times and span 2 seconds. "
            "Check the time column."
        )


def _coverage_warnings(times: pl.Series, session: Session) -> list[str]:
    def clock(time: int) -> str:
        return str(timedelta(seconds=time // SECOND % 86_400))

    warnings = []
    if times[-1] - times[0] < 0.95 * (session.close - session.open):
        warnings.append(
            f"A partial day: trades run from {clock(times[0])} to {clock(times[-1])}. "
            "The variance extends their rate to the whole day."
        )
    after = times.diff().arg_max() or 1
    if times[after] - times[after - 1] > _LONG_SILENCE * SECOND:
        warnings.append(f"No trades from {clock(times[after - 1])} to {clock(times[after])}.")
    if len(times) < _THIN_DAY:
        warnings.append(f"Only {len(times)} trades: every estimate is rough.")
    return warnings
