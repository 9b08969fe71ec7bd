"""A day's summary in words, the same on the screen and in the report."""

from collections.abc import Sequence
from datetime import date
from typing import TYPE_CHECKING

import polars as pl

from hfvol.pipeline.results.summary import Summary
from hfvol.pipeline.stages.classical import CLASSICAL
from hfvol.remarks import count_of, labelled

if TYPE_CHECKING:  # they load numba
    from hfvol.analysis.covariance_result import Covariance
    from hfvol.analysis.events.study import Study
    from hfvol.analysis.forecasting.result import Forecast
    from hfvol.analysis.forecasting.series import DailySeries
    from hfvol.analysis.portfolio import Portfolio

_MOST_LEVERAGE = 10
_SHOWN_MEASURES = ("rv5", "rv5_ss", "bv5", "medrv5", "rk_parzen", "tsrv", "prv", "qmle")


def headline_text(summary: Summary) -> str:
    short, lag = summary.headline.volatility_short_lag, summary.headline.volatility_lag
    how = f"at a lag of {lag:g} s"
    if summary.bar_seconds:
        how = f"open to close, from bars of {_length(round(summary.bar_seconds))}"
    elif short:
        how = f"open to close, from lags of {short:g} and {lag:g} s"
    return f"{summary.headline.volatility:.2f}% annualised, {how}"


def classical_volatilities(summary: Summary) -> pl.DataFrame:
    """The classical variances as volatilities, annualised as the headline is."""
    unit = summary.headline.volatility**2 / summary.headline.variance
    by_price = summary.part(CLASSICAL).classical
    table = pl.DataFrame([{"price": name, **measures} for name, measures in by_price.items()])
    if summary.bar_seconds:
        table = table.select(known.name for known in table if known.count()).with_columns(
            price=pl.lit("closes")
        )
    shown = pl.col(name for name in _SHOWN_MEASURES if name in table.columns)
    return table.select("price", (shown.cast(pl.Float64) * unit).sqrt().fill_nan(None))


def day_facts(summary: Summary) -> dict[str, str]:
    days = summary.about.history_days
    parts = (summary.headline, *summary.parts())
    facts = {label: text for part in parts for label, text in part.lines().items()}
    if summary.settings.input.price == "midpoint":
        facts = {"Midpoints" if label == "Trades" else label: text for label, text in facts.items()}
    if (overnight := summary.about.overnight_return) is not None:
        facts["Overnight"] = f"{overnight:+.2%}, which is not in the variance"
    if "scale" not in summary.stages:  # it read no history
        return facts
    return facts | {"History": "1 earlier day" if days == 1 else f"{days} earlier days"}


def subject_of(tickers: Sequence[str], days: Sequence[date]) -> str:
    """Such as "IBM, SPY, 2024-10-14 to 2024-10-16"."""
    named = ", ".join(tickers) if len(tickers) <= 3 else f"{len(tickers):,} tickers"
    first, last = min(days), max(days)
    return f"{named}, {first}" if first == last else f"{named}, {first} to {last}"


def events_heading(study: "Study", seconds: tuple[int, int]) -> str:
    before, after = map(_length, seconds)
    start = "the close before each event" if study.are_nights else f"{before} before each event"
    stop = f"{after} after {'the next open' if study.are_nights else 'it'}"
    days = study.times.dt.date().drop_nulls().to_list()
    subject = (
        subject_of(study.table["ticker"].unique(maintain_order=True).to_list(), days)
        if days
        else "No day"
    )
    return labelled(f"{subject}: from {start} to {stop}", bool(study.table["simulated"].any()))


def summary_title(study: "Study") -> str:
    returns = f"Abnormal returns against {study.market}" if study.market else "Returns"
    return f"{returns} in basis points, with errors clustered by event time"


def summary_in_basis_points(summary: pl.DataFrame) -> pl.DataFrame:
    """The groups' labels are text, so that a year gets no comma and no two are rounded alike."""
    groups = summary.columns[: summary.columns.index("events")]
    labels = (pl.col(name).cast(pl.String) for name in groups if summary[name].dtype.is_numeric())
    return summary.with_columns(pl.col("mean", "se") * 1e4, *labels)


def _length(seconds: int) -> str:
    for unit, size in (("h", 3600), ("min", 60)):
        if seconds and seconds % size == 0:
            return f"{seconds // size} {unit}"
    return f"{seconds} s"


def event_table(study: "Study") -> pl.DataFrame:
    """The main columns, with returns in basis points."""
    table = study.table
    abnormal = (
        {"abnormal_bp": 1e4 * table["abnormal_return"]} if table["abnormal_return"].count() else {}
    )
    return table.select(
        time=study.times.dt.to_string("%F %T"),
        ticker="ticker",
        return_bp=1e4 * pl.col("log_return"),
        **abnormal,
        statistic="statistic",
        p_value="abnormal_p_value" if abnormal else "p_value",
        trades="trades",
        problem="problem",
    )


def covariance_heading(result: "Covariance") -> str:
    """It names the days that are in the result, which may be fewer than were asked for."""
    first, last, count = result.dates[0], result.dates[-1], len(result.dates)
    when = f"{first} to {last}" if count > 1 else str(first)
    if (asked := len({*result.dates, *(day for _, day, _ in result.left_out)})) > count:
        when += f", {count:,} of the {asked:,} days"
    return labelled(f"{len(result.tickers):,} tickers, {when}", result.simulated)


def forecast_heading(results: "list[tuple[DailySeries, Forecast]]") -> str:
    first, *others = dict.fromkeys(result.title for _, result in results)
    title = " or ".join([first, *(other.rpartition(", ")[2] for other in others)])
    return labelled(title, any(series.simulated for series, _ in results))


def forecast_text(results: "list[tuple[DailySeries, Forecast]]") -> str:
    """The forecast itself, or the range of several."""
    forecasts = [result for _, result in results]
    if any(result.volatility is None for result in forecasts):
        values, spelling = [result.variance for result in forecasts], "a variance of {:.4g}"
    else:
        values, spelling = [result.volatility or 0.0 for result in forecasts], "{:.1f}% annualised"
    if len(values) == 1:
        return spelling.format(values[0])
    return f"from {spelling.format(min(values))} to {spelling.format(max(values))}"


def forecast_table(results: "list[tuple[DailySeries, Forecast]]") -> pl.DataFrame:
    rows = []
    for series, result in results:
        row = {
            "series": series.name,
            "after": str(series.days[result.last_row]),
            "variance": f"{result.variance:.4g}",
        }
        interval = "{:.4g} to {:.4g}".format(*result.interval)
        if result.volatility is not None:
            row["annualised"] = f"{result.volatility:.1f}%"
            interval = "{:.1f}% to {:.1f}%".format(*map(result.annualised, result.interval))
        row[f"{result.level:.0%} interval"] = interval
        if result.overnight_share:
            row["night"] = f"{result.overnight_share:.0%} of the variance"
        rows.append(row)
    return pl.DataFrame(rows, infer_schema_length=None)


def gross_amount(result: "Portfolio") -> float | None:
    """The sum of the weights' sizes, if they are too large to be shares of the capital."""
    gross = float(result.table["weight"].abs().sum())
    return gross if gross > _MOST_LEVERAGE and round(result.table["weight"].sum(), 6) != 1 else None


def portfolio_facts(result: "Portfolio") -> dict[str, str]:
    gross, (low, high), day = gross_amount(result), result.interval, result.variance**0.5
    if gross:
        year = f"{result.volatility / 100:,.2f} a year, in the units of the weights"
        ends, daily = f"{low / 100:,.2f} to {high / 100:,.2f}", f"{day:,.2f}"
        weights = f"The volatility is {result.volatility / gross:.2f}% of the sum of their sizes"
    else:
        year, ends = f"{result.volatility:.2f}% a year", f"{low:.2f} to {high:.2f}"
        daily = f"{day:.2%}"
        weights = f"They add up to {result.table['weight'].sum():z.3g}, where the capital is 1"
    facts = {"Volatility": f"{year}, 90% interval {ends}"}
    facts |= {"One day": f"A standard deviation of {daily}", "Weights": weights}
    if len(past := result.past.drop_nulls()):
        ratio = past.select(pl.sum("outcome") / pl.sum("forecast")).item() ** 0.5
        facts["Past"] = f"On {count_of(len(past), 'day')} it was {ratio:.2f} times its forecast"
    if result.span == "open to close":
        facts["Night"] = (
            "It is left out, although a held position bears it. Add it with --overnight"
        )
    return facts


def holdings_table(result: "Portfolio") -> pl.DataFrame:
    table = result.table.sort(pl.col("risk_share").abs(), descending=True, maintain_order=True)
    return table.select(pl.exclude("risk_share"), risk_share_percent=100 * pl.col("risk_share"))
