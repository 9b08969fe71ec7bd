"""One row for each ticker and day, from the days' summaries."""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import date
from typing import Any

import msgspec
import polars as pl

from hfvol.analysis.doubts import with_stakes
from hfvol.analysis.panel_rows import DayStores, counted_settings, stamps_of, summary_rows
from hfvol.errors import HfvolError
from hfvol.pipeline.results.other_settings import differences, in_words
from hfvol.pipeline.results.summary import stored_summary
from hfvol.pipeline.running.account import StoredSpan, Visit
from hfvol.pipeline.running.job import Job
from hfvol.pipeline.stages import STAGE_OF_COLUMN, STAGES
from hfvol.pipeline.storage.store import DayStore
from hfvol.remarks import Remark
from hfvol.settings import as_settings, as_typed, changes_from_defaults, load_settings, with_values
from hfvol.taq.calendar import is_us_stock_market
from hfvol.version import METHOD

# Scripts pick columns by position, so these are always there and in this order, whichever stages
# were run. The Huber price's measures come between the two groups, and those of quotes
# after the second.
_FIRST_COLUMNS = (
    "ticker", "day", "simulated", "trades", "open", "close", "variance",
    "volatility_lag", "volatility", "volatility_se", "volatility_low", "volatility_high",
    "jumps", "jump_variance", "continuous_variance", "overnight_return",
    "rv5", "rv5_ss", "bv5", "medrv5", "rsp5", "rsn5", "rq5", "rk_parzen", "rk_bandwidth",
    "tsrv", "prv", "rv_tick", "qmle", "bns_z",
)  # fmt: skip
_LAST_COLUMNS = (
    "hill_index", "psi_cents", "psi_bp", "acf_1", "acf_2", "trade_acf_1", "trade_acf_2",
    "outlier_share", "history_days", "dropped", "settings", "warnings", "method", "out_of_date",
    "notes", "rskew", "rkurt",
)  # fmt: skip
_NEWEST_COLUMNS = ("robust_open", "robust_close")
_NEWEST_IF_THERE = ("quoted_depth", "warning_kinds")
_ADDED_LAST = ("volume", "day_return", "bar_seconds")
_MOST_NAMED = 6  # settings
_SIZES_IN_SHARES = date(2025, 11, 3)


@dataclass(frozen=True)
class Panel:
    table: pl.DataFrame
    warnings: list[str]
    failures: list[str]  # summaries that cannot be read
    settings: dict[str, dict[str, Any]]  # by their code in the table
    stamps: pl.Series  # of each row; see `stamps_of`

    @property
    def label(self) -> list[str]:
        """One line if any row is simulated."""
        simulated = self.table["simulated"].sum()
        return [f"{simulated:,} rows are SIMULATED; see the column `simulated`."] * bool(simulated)


def build_panel(
    job: Job,
    tickers: Collection[str],
    first: date,
    last: date,
    *,
    stages: Collection[str] = STAGES,
    only_visited: bool = False,
) -> Panel:
    """The stored days of the span, with no `tickers` of all of them. It runs no stage.

    The job's account gets the days' warnings, and `stages` as those that the result depends on.
    With `only_visited` it has just the ticker-days that this job has brought up to date.
    """
    store, account, names = job.store, job.account, sorted(tickers) or job.store.tickers()
    stamps, day_stores = stamps_of(store, names, first, last), stores_of_days(job)
    wanted = stamps
    if only_visited:
        visited = pl.DataFrame(account.done, stamps["ticker", "day"].schema, orient="row")
        wanted = stamps.join(visited, visited.columns, "semi", maintain_order="left")
    rows = summary_rows(store, wanted, day_stores)
    damaged = rows.drop_nulls("damage")["ticker", "day", "damage"].rows() if len(rows) else []
    failures = [
        f"{store.day(ticker, day).folder}/{damage}, and is left out. Run that day again."
        for ticker, day, damage in damaged
    ]
    if rows.is_empty() or (rows := rows.drop_nulls("present")).is_empty():
        nothing = f"{store} has no such results. Run `hfvol batch` first."
        raise HfvolError(account.why_nothing() or (failures or [nothing])[0])
    table, settings = _in_order(rows), {}
    for code, ticker, day in rows.unique("settings", keep="first")[
        "settings", "ticker", "day"
    ].rows():
        summary = stored_summary((day_stores or store.day)(ticker, day))
        settings[code] = counted_settings(summary.about.settings if summary else {})

    for ticker, day, doubts in rows.drop_nulls("doubts")["ticker", "day", "doubts"].iter_rows():
        remarks = msgspec.json.decode(doubts, type=list[Remark])
        visit = account.visits[day].setdefault(ticker, Visit())
        visit.remarks = list(dict.fromkeys([*remarks, *visit.remarks]))
    account.stages, account.has_simulated_input = list(stages), table["simulated"].any()
    # The day before the first gives that one its overnight return.
    days = [*stamps["before"].drop_nulls().unique(), *stamps["day"].unique()]
    days += [day for day in (first, last) if day not in (date.min, date.max)]
    end = max(days)
    account.stored = StoredSpan(
        names, min(days), end, lambda: not stamps_of(store, names, first, end).equals(stamps)
    )
    account.other_warnings += _unused_settings(job, settings, stages)
    return Panel(table, _warnings(table, settings, tickers), failures, settings, rows["stamp"])


def stores_of_days(job: Job) -> DayStores | None:
    """None unless the job has computed some days apart, since OUT has them with other settings."""
    scratch = job.scratch
    if not (scratch and scratch.tickers()):
        return None

    def day_store(ticker: str, day: date) -> DayStore:
        apart = scratch.day(ticker, day)
        return apart if stored_summary(apart) else job.store.day(ticker, day)

    return day_store


def _in_order(rows: pl.DataFrame) -> pl.DataFrame:
    patterns = rows["present"].unique()
    there = [
        name
        for place, name in enumerate(STAGE_OF_COLUMN)
        if any(pattern[place] == "1" for pattern in patterns)
    ] + ["warning_kinds"]
    of_huber = [name for name in there if name.removeprefix("huber_") in _FIRST_COLUMNS]
    newest = [*_NEWEST_COLUMNS, *(name for name in _NEWEST_IF_THERE if name in there), *_ADDED_LAST]
    others = [name for name in there if name not in newest]
    names = dict.fromkeys((*_FIRST_COLUMNS, *of_huber, *_LAST_COLUMNS, *others, *newest))
    table = rows.select(
        name
        if name in rows.columns and rows[name].count()
        else pl.lit(None, pl.Float64).alias(name)
        for name in names
    )
    day_return = (pl.col("robust_close") / pl.col("robust_open")).log()
    return table.with_columns(day_return=day_return, doubt=with_stakes(table)["doubt"])


def settings_in_words(sets: Collection[dict[str, Any]]) -> str:
    """What differs among them, such as "market.open is 09:30 or 09:45"."""
    named = [as_settings(values) for values in sets]
    choices = {
        name: sorted({as_typed(values[name]) or "empty" for values in named if name in values})
        for name in sorted({name for values in named for name in values})
    }
    texts = [f"{name} is {' or '.join(found)}" for name, found in choices.items() if len(found) > 1]
    more = f"; {len(texts) - _MOST_NAMED} more differ" if len(texts) > _MOST_NAMED else ""
    return "; ".join(texts[:_MOST_NAMED]) + more


def _warnings(
    table: pl.DataFrame, settings: dict[str, dict[str, Any]], tickers: Collection[str]
) -> list[str]:
    warnings = []
    if len(settings) > 1:
        warnings.append(
            f"The rows were made with {len(settings)} sets of settings: "
            f"{settings_in_words(settings.values())}. The column `settings` tells them apart."
        )
    if earlier := (table["method"] < METHOD).sum():
        mixes = "The panel mixes methods: " if earlier < len(table) else ""
        warnings.append(
            f"{mixes}{earlier:,} rows were made by an earlier method; see the column `method`."
        )
    if stale := table["out_of_date"].sum():
        warnings.append(
            f"{stale:,} rows are out of date; see the column `out_of_date`. Run them again."
        )
    if "quoted_depth" in table.columns:
        is_later = table.drop_nulls("quoted_depth")["day"] >= _SIZES_IN_SHARES
        markets = (with_values(load_settings(), values).market for values in settings.values())
        if is_later.n_unique() > 1 and any(map(is_us_stock_market, markets)):
            warnings.append(
                f"quoted_depth spans {_SIZES_IN_SHARES}, when TAQ's sizes changed from round lots "
                "to shares. It is in each file's own unit, so do not compare it across that day."
            )
    if absent := sorted(set(tickers) - set(table["ticker"].unique())):
        warnings.append(f"There are no results for {', '.join(absent)}.")
    return warnings


def _unused_settings(
    job: Job, settings: dict[str, dict[str, Any]], stages: Collection[str]
) -> list[str]:
    """Stored days are taken as they are, so settings that the call names may have no effect."""
    named = changes_from_defaults(job.settings)
    for values in settings.values():
        changes = differences(values, job.settings, stages)
        if unused := {name: pair for name, pair in changes.items() if name in named}:
            return [
                f"Some days are taken as they are stored, with {in_words(unused)}. Name their "
                "trades with --data to compute them with this call's settings."
            ]
    return []
