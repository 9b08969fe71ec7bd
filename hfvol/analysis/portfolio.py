"""Tomorrow's risk of a portfolio, from its holdings' stored days."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date
from typing import Any

import numpy as np
import polars as pl

from hfvol.analysis.forecasting.fitting import forecast_series
from hfvol.analysis.forecasting.series import DailySeries
from hfvol.analysis.forecasting.stored_days import PanelColumns, from_out
from hfvol.analysis.panel import stores_of_days
from hfvol.errors import HfvolError, UsageError
from hfvol.pipeline.inputs.inventory import Choice
from hfvol.pipeline.results.summary import stored_summary
from hfvol.pipeline.running.freshness import table_of_summary
from hfvol.pipeline.running.job import Job
from hfvol.pipeline.stages.day_tables import DayTables, notes_of
from hfvol.pipeline.stages.headline import HEADLINE, RETURN_SECONDS, packed_returns
from hfvol.pipeline.storage.provenance import NotUsable
from hfvol.pipeline.storage.row_cache import cached_rows
from hfvol.remarks import count_of, labelled
from hfvol.runtime.arrays import Floats
from hfvol.sources.source import some_of
from hfvol.volatility import har
from hfvol.volatility.overnight import LIKE_A_SPLIT
from hfvol.volatility.portfolio import History, Risk, roll_forward

LEVEL, _WINDOW = 0.9, 1000  # as in `forecast`
_NEARLY_EQUAL = 0.95  # a correlation
_WILD = 3  # the sum of the sizes of weights that add up to 1


@dataclass(frozen=True, eq=False)
class Portfolio:
    """What `hfvol.portfolio` returns. Its risks are proportional to the weights as given.

    Attributes:
        tickers: The order of the rows and columns.
        matrix: The forecast covariance of a day's log returns. It is positive definite.
        variance: The forecast variance of the portfolio's day, or its mean over `horizon` days.
        volatility: That in percent a year. For amounts of money, a hundredth of it is money.
        interval: The low and high volatility that hold the outcome with probability 0.9.
        table: `ticker`, `weight`, `volatility` and `risk_share`. The shares add up to 1.
        past: `day`, with the variance from that day on as the `forecast` of the evening before
            and as its `outcome`. Least-variance weights are those of that evening.
        day: The last day that was used.
        horizon, span, simulated, warnings: As in a `Forecast`.

    Example:
        >>> hfvol.portfolio("equal", "SIM", data=samples).table.columns
        ['ticker', 'weight', 'volatility', 'risk_share']
    """

    tickers: list[str]
    matrix: Floats = field(repr=False)
    variance: float
    volatility: float
    interval: tuple[float, float]
    table: pl.DataFrame = field(repr=False)
    past: pl.DataFrame = field(repr=False)
    day: date
    horizon: int
    span: str
    simulated: bool
    warnings: list[str] = field(repr=False)

    @property
    def title(self) -> str:
        """What is forecast, in words."""
        days = "The day" if self.horizon == 1 else f"The mean of the {self.horizon} days"
        holdings = count_of(len(self.tickers), "holding")
        return labelled(f"{holdings}. {days} after {self.day}, {self.span}", self.simulated)


def forecast_portfolio(
    job: Job, choice: Choice, weights: Mapping[str, float] | str | None, horizon: int, night: bool
) -> Portfolio:
    """`weights` are those of the choice's tickers, "equal", or None for the least variance."""
    holdings, failures = from_out(job, choice, PanelColumns("variance", "average", (), night))
    if lacking := {*choice.tickers, *job.account.tickers} - {series.name for series in holdings}:
        causes = [text for text in failures if text.partition(":")[0] in lacking]
        raise HfvolError(" ".join(["A holding cannot be left out.", *causes[:3]]))
    job.account.other_warnings += (text for text in failures if "summary.json" in text)
    if not holdings or len({(own.simulated, own.market) for own in holdings}) > 1:
        raise HfvolError(
            "The holdings must have one market's hours, and be all real or all simulated. Name "
            f"such ones with --tickers. {' '.join(failures[:1])}".strip()
        )
    names, given = [series.name for series in holdings], None
    if weights:
        equal = dict.fromkeys(names, 1 / len(names))
        given = np.array([(equal if isinstance(weights, str) else weights)[own] for own in names])
    days, history = _history(job, holdings, horizon)
    job.progress(f"the forecasts of {count_of(len(days), 'day')}")
    risk, year = roll_forward(history, given, horizon), holdings[0].arguments["days_per_year"]
    job.account.other_warnings += _doubts(names, risk, len(days), is_least=given is None)
    variance = float(risk.forecasts[-1])
    low, high = 100 * np.sqrt(year * variance * _interval(risk, horizon))
    table = {
        "ticker": names,
        "weight": risk.weights,
        "volatility": 100 * np.sqrt(year * np.diag(risk.matrix)),
        "risk_share": risk.weights * (risk.matrix @ risk.weights) / variance,
    }
    past = {"day": days[1:], "forecast": risk.forecasts[:-1], "outcome": risk.outcomes[:-1]}
    return Portfolio(
        names,
        risk.matrix,
        variance,
        100 * (year * variance) ** 0.5,
        (float(low), float(high)),
        pl.DataFrame(table),
        pl.DataFrame(past).fill_nan(None).drop_nulls("forecast"),
        days[-1],
        horizon,
        "close to close" if night else "open to close",
        holdings[0].simulated,
        job.account.warnings,
    )


def _history(job: Job, holdings: list[DailySeries], horizon: int) -> tuple[pl.Series, History]:
    """On the days on which any holding has a variance."""
    used = [
        series.arguments["variances"].drop_nulls().join(series.rows, "day", maintain_order="left")
        for series in holdings
    ]
    days, has_night = pl.concat(own["day"] for own in used).unique().sort(), False
    forecasts, variances, nights = np.full((3, len(days), len(holdings)), np.nan)
    told: dict[str, list[str]] = {}
    for column, (series, own) in enumerate(zip(holdings, used, strict=True)):
        places, has_night = days.search_sorted(own["day"]), "overnight" in series.arguments
        variances[places, column] = own["variances"]
        night = own["overnight_return"].to_numpy() if has_night else np.zeros(len(own))
        nights[places, column] = np.where(np.abs(night) > LIKE_A_SPLIT, np.nan, night)
        forecasts[places, column], warnings = _at_each_close(series, own, horizon)
        for text in warnings:
            told.setdefault(text, []).append(series.name)
    job.account.other_warnings += (f"{some_of(names, 4)}: {text}" for text, names in told.items())
    forecasts = pl.DataFrame(forecasts).fill_nan(None).fill_null(strategy="forward").to_numpy()
    return days, History(forecasts, variances, nights, _returns(job, pl.concat(used), days))


def _at_each_close(series: DailySeries, used: pl.DataFrame, horizon: int) -> tuple[Any, list[str]]:
    """The holding's forecasts on the days that it has, and their warnings."""
    squares = used["overnight_return"].fill_null(0) ** 2 * ("overnight" in series.arguments)
    means = ((used["variances"] + squares).cum_sum() / np.arange(1, len(used) + 1)).to_numpy()
    try:
        how: dict[str, Any] = {"model": "average", "window": _WINDOW, "level": LEVEL}
        result = forecast_series(**series.arguments, **how, horizon=horizon)
    except UsageError:
        raise
    except HfvolError as error:
        return means, [*series.warnings, f"Its variance is the mean of its days. {error}"]
    own = result._at_each_close
    return np.where(np.isnan(own), means, own), series.warnings + result.warnings


def _returns(job: Job, used: pl.DataFrame, days: pl.Series) -> list[Floats]:
    """Each day's, from the headlines' files. Only those that have changed are read again."""
    apart = stores_of_days(job)

    def read(ticker: str, day: date) -> dict[str, Any]:
        store, packed = (apart or job.store.day)(ticker, day), b""
        if summary := stored_summary(store):
            with suppress(NotUsable, KeyError):
                packed = notes_of(table_of_summary(store, summary, "headline"), HEADLINE).returns
            with suppress(NotUsable):  # releases up to 0.4.0 stored none
                tables = {} if packed else {"clean": table_of_summary(store, summary, "clean")}
                own = DayTables(ticker, day, summary.settings, tables=tables)
                packed = packed or packed_returns(own)
        return {"returns": packed}

    rows = cached_rows(None if apart else job.store.workspace / "returns.rows", used, read)
    rows = rows.with_columns(used["bar_seconds"], column=pl.col("ticker").rle_id())
    if len(lacking := rows.filter(returns=b"")):
        job.account.other_warnings.append(
            f"{count_of(len(lacking), 'ticker-day')}, such as {lacking['ticker'][0]} on "
            f"{lacking['day'][0]}, have no stored returns, and no part in the correlations. "
            "Run them again with `hfvol batch --force`."
        )
    by_day, found = rows.filter(pl.col("returns") != b"").partition_by("day", as_dict=True), []
    for day in days:
        own = by_day.get((day,), rows.clear())
        values = [np.frombuffer(packed, "<f2") for packed in own["returns"]]
        returns = np.full((rows["column"][-1] + 1, len(values[0]) if values else 1), np.nan)
        returns[own["column"]] = values or np.nan
        # A return must span the longest of the bars.
        step = -int(-max(own["bar_seconds"].drop_nulls(), default=1) // RETURN_SECONDS)
        found.append(np.add.reduceat(returns, np.arange(0, returns.shape[1], step), axis=1))
    return found


def _interval(risk: Risk, horizon: int) -> Floats:
    """As multiples of the forecast, from its own past errors. With few, it is log-normal."""
    errors = np.log(risk.outcomes / risk.forecasts)
    errors = errors[np.isfinite(errors)][-_WINDOW:]
    return np.exp(har.error_bounds(errors, horizon, LEVEL))


def _doubts(names: list[str], risk: Risk, days: int, *, is_least: bool) -> list[str]:
    doubts, counts = [], zip(names, np.diag(risk.pairs.days), strict=True)
    if short := [f"{name} {count:,}" for name, count in counts if count < days]:
        doubts.append(f"Of the {days:,} days, some holdings have fewer: {some_of(short, 8)}.")
    for row, column in np.argwhere(np.triu(risk.pairs.days == 0, 1))[:1]:
        doubts.append(
            f"{names[row]} and {names[column]} have no day in common. Such a pair's correlation "
            "is what the others imply, or 0."
        )
    correlations = np.triu(risk.pairs.lasting, 1)
    are_hedged = is_least or correlations * np.outer(risk.weights, risk.weights) < 0
    twins = np.argwhere((np.abs(correlations) > _NEARLY_EQUAL) & are_hedged)
    if pairs := [f"{names[row]} and {names[column]}" for row, column in twins]:
        doubts.append(
            f"Some holdings are nearly equal or opposite: {some_of(pairs, 4)}. The weights and the "
            "risk of one against the other rest on tiny differences. Keep one of each pair."
        )
    if is_least and (gross := np.abs(risk.weights).sum()) > _WILD:
        doubts.append(f"The least variance takes positions of {gross:.1f} times the capital.")
    return doubts
