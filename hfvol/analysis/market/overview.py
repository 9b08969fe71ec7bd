"""What a panel holds and lacks, and its figures by day and by ticker."""

from collections import Counter
from collections.abc import Collection
from datetime import date

import polars as pl

from hfvol.analysis.doubts import WORTH_A_LOOK
from hfvol.analysis.panel import Panel
from hfvol.analysis.panel_rows import BETWEEN_TEXTS
from hfvol.pipeline.inputs.inventory import Choice
from hfvol.pipeline.running.account import Account, Visit
from hfvol.pipeline.storage.folders import FolderStore
from hfvol.settings import load_settings, with_values
from hfvol.taq.calendar import trading_days

SPREADS = ("quoted_spread", "effective_spread")
FEWEST_FOR_BANDS = 10  # tickers
_VOLATILITY = pl.col("volatility")


def extent(table: pl.DataFrame) -> str:
    """Such as "130 tickers on 2 days, 2007-06-20 to 2007-06-21"."""
    tickers, days = table["ticker"].unique(), table["day"].unique().sort()
    who = tickers[0] if len(tickers) == 1 else f"{len(tickers):,} tickers"
    when = str(days[0]) if len(days) == 1 else f"{len(days):,} days, {days[0]} to {days[-1]}"
    return f"{who} on {when}"


def typical_volatility(table: pl.DataFrame) -> str:
    low, median, high = (table["volatility"].quantile(share, "linear") for share in (0.1, 0.5, 0.9))
    text = f"The median volatility is {median:.1f}% a year"
    if len(table) >= 10:
        text += f", and 80% of the days lie between {low:.1f}% and {high:.1f}%"
    return f"{text}."


def warnings_by_kind(table: pl.DataFrame) -> list[tuple[str, int]]:
    """How many ticker-days have each kind, the commonest first."""
    counts = Counter[str]()
    for kinds, count in table["warning_kinds"].value_counts().sort("warning_kinds").rows():
        counts.update(dict.fromkeys(filter(None, kinds.split(BETWEEN_TEXTS)), count))
    return counts.most_common()


def spreads_in(table: pl.DataFrame) -> list[str]:
    return [name for name in SPREADS if name in table.columns and table[name].is_not_null().any()]


def by_day(table: pl.DataFrame) -> pl.DataFrame:
    """The tickers' count, the quantiles of their volatility, and their median spreads.

    A day with few tickers has only its median, since a band would hold none of them.
    """
    quantiles = {
        f"q{share}": pl.when((pl.len() >= FEWEST_FOR_BANDS) | (share == 50)).then(
            _VOLATILITY.quantile(share / 100, "linear")
        )
        for share in (10, 25, 50, 75, 90)
    }
    spreads = (pl.col(name).median() for name in spreads_in(table))
    return table.group_by("day").agg(*spreads, tickers=pl.len(), **quantiles).sort("day")


def by_ticker(table: pl.DataFrame) -> pl.DataFrame:
    return table.group_by("ticker", maintain_order=True).agg(
        *(pl.col(name).median() for name in spreads_in(table)),
        days=pl.len(),
        median=_VOLATILITY.median(),
        latest=_VOLATILITY.last(),
        highest=_VOLATILITY.max(),
        jump_days=pl.when(pl.col("jump_variance").count() > 0).then(
            (pl.col("jump_variance") > 0).sum()
        ),
        doubts=(pl.col("doubt") >= WORTH_A_LOOK).sum(),
    )


def absent_days(
    panel: Panel, tickers: Collection[str] = (), first: date = date.min, last: date = date.max
) -> pl.DataFrame:
    """The ticker-days without a row. By default, of the panel's own tickers and span."""
    table = panel.table
    held = table["day"].unique().sort()
    span = held[0] if first == date.min else first, held[-1] if last == date.max else last
    markets = {with_values(load_settings(), values).market for values in panel.settings.values()}
    # Several markets have different holidays, so there only the days of some ticker count.
    days = trading_days(*span, markets.pop()) if len(markets) == 1 else held.to_list()
    names = pl.DataFrame({"ticker": list(tickers) or table["ticker"].unique()})
    wanted = names.join(pl.DataFrame({"day": days}), how="cross")
    return wanted.join(table.select("ticker", "day"), ["ticker", "day"], "anti").sort(pl.all())


def missing_days(absent: pl.DataFrame, failed: list[tuple[str, date, str]]) -> pl.DataFrame:
    """By ticker, those of the `absent` days that have not failed: ticker, days, first, last."""
    failures = pl.DataFrame([row[:2] for row in failed], absent.schema, orient="row")
    absent = absent.join(failures, absent.columns, "anti")
    gaps = absent.group_by("ticker").agg(days=pl.len(), first=pl.min("day"), last=pl.max("day"))
    return gaps.sort("days", "ticker", descending=[True, False])


def failed_days(
    store: FolderStore, tickers: Collection[str], first: date, last: date
) -> list[tuple[str, date, str]]:
    """Those of the span on which the last batch failed. With no `tickers`, of all of them."""
    return [
        (ticker, day, cause)
        for ticker, day, cause in store.failures()
        if first <= day <= last and (not tickers or ticker in tickers)
    ]


def account_for_gaps(
    account: Account, panel: Panel, choice: Choice, failed: list[tuple[str, date, str]]
) -> None:
    """Add the ticker-days that failed, and the other chosen ones that have no row."""
    for ticker, day, cause in failed:
        account.visits[day].setdefault(ticker, Visit()).failure = cause
    has_failed = {(ticker, day) for ticker, day, _ in failed}
    absent, account.missing = absent_days(panel, choice.tickers, *choice.span), {}
    for ticker, day in absent.iter_rows():
        if (ticker, day) not in has_failed:
            account.missing.setdefault(ticker, []).append(day)
    account.days = sorted({*panel.table["day"].unique(), *absent["day"].unique()})
