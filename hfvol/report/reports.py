"""What goes on the page of a day, of a range of days, and of several tickers."""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.parse import quote

import polars as pl

from hfvol.analysis import many_days
from hfvol.analysis.comparisons import Comparisons
from hfvol.analysis.covariance_result import Covariance
from hfvol.analysis.diagnostics import Diagnostics
from hfvol.analysis.forecasting.result import Forecast
from hfvol.analysis.forecasting.series import DailySeries
from hfvol.analysis.many_days import Sketch
from hfvol.analysis.market.overview import SPREADS
from hfvol.pipeline.results.day_results import DayResults
from hfvol.pipeline.results.summary import Summary
from hfvol.pipeline.stages.clean import CLEAN
from hfvol.pipeline.stages.price_filters import HUBER
from hfvol.remarks import labelled
from hfvol.report.exhibits import Exhibit
from hfvol.report.figures.bars import bar_picture
from hfvol.report.figures.comparisons import comparison_pictures
from hfvol.report.figures.covariances import covariance_pictures, heat_map_order
from hfvol.report.figures.daily import daily_picture
from hfvol.report.figures.day import day_pictures
from hfvol.report.figures.forecasts import forecast_picture
from hfvol.report.figures.many_days import range_pictures, ticker_pictures
from hfvol.report.page import Page, write_page
from hfvol.report.terms import Terms
from hfvol.report.wording import (
    classical_volatilities,
    covariance_heading,
    day_facts,
    forecast_heading,
    forecast_table,
    forecast_text,
    headline_text,
)
from hfvol.settings import Settings, values_of

_MOST_WARNINGS = 30
_MOST_FORECASTS = 12
_MANY_TICKERS = 60
_MOST_PAIRS = 10
_DAY_TABLES = {
    "differences_by_trades": (
        "Differences over k trades",
        "Sizes are divided by √k. The ACF is that of the one-trade difference, at lag k.",
    ),
    "differences_by_time": (
        "Differences over s seconds",
        "Sizes are divided by the root of the seconds spanned. The volatility is annualised.",
    ),
    "residual_sizes": (
        "Residuals",
        "A bounded score has an infinite tail index. Where the linear filter's is below 2, its ψ* "
        "is only a sample value.",
    ),
    "score_autocorrelations": ("Autocorrelation of the score", "By the number of trades apart."),
    "error_intervals": (
        "Intervals for the filter's error",
        "As the paper defines them. Like ψ*, they are too narrow under independent noise.",
    ),
    "residual_concentration": (
        "The largest residuals",
        "Their share of the Huber residuals' sums.",
    ),
    "tail_checks": (
        "Checks of the tail index",
        "A dash means too few distinct values in the tail.",
    ),
    "outliers_by_venue": ("Outliers by venue", "On US tapes, D is off-exchange."),
    "stale_outliers": (
        "Outliers against the quotes",
        "Of those outside the quotes, the share that was inside them in the seconds before.",
    ),
}


def day_report(
    day: DayResults, exports: Collection[str] = (), comparisons: Comparisons | None = None
) -> Path:
    summary, terms = day.summary, Terms.of(day.settings)
    as_variances = (
        day.frame("classical")
        .unpivot(index="price", variable_name="measure")
        .pivot("price", index="measure")
    )
    exhibits = [
        Exhibit(
            "classical_volatilities",
            "Classical measures",
            "Annualised volatility in percent.",
            classical_volatilities(summary),
        ),
        Exhibit(
            "classical",
            "Classical measures as stored",
            "Variances over the day.",
            as_variances,
            ".4g",
        ),
    ]
    if summary.bar_seconds:
        pictures = [bar_picture(day.tables(["clean", "jumps"]))]
        exhibits[1] = replace(
            exhibits[1], table=as_variances.drop_nulls().rename({"trades": "closes"})
        )
    else:
        diagnosed = Diagnostics(day)
        pictures = day_pictures(diagnosed) + (
            comparison_pictures(comparisons) if comparisons else []
        )
        exhibits = _with_the_papers_tables(exhibits, diagnosed, terms)
    if len(moves := day.frame("jumps")):
        moves = moves.select(
            pl.col("time").dt.to_string("%T"),
            "kind",
            size_percent=100 * pl.col("size"),
            seconds="duration",
            statistic="statistic",
        )
        caption = f"Times are those of {day.settings.market.zone}."
        exhibits.insert(0, Exhibit("moves", "Large moves", caption, moves))
    assert day.folder
    pages = (path.name for path in sorted(day.folder.parents[1].glob("panel*.html")))
    page = Page(
        back=f"../../{next(pages, 'panel.html')}#ticker={quote(summary.about.ticker, safe='')}",
        label=day.label,
        answer=f"Volatility {headline_text(summary)}",
        warnings=summary.warnings,
        facts=day_facts(summary),
        pictures=pictures,
        exhibits=exhibits,
        settings=summary.about.settings,
        notes=summary.notes,
    )
    return write_page(page.in_terms(terms), day.folder, exports)


def _with_the_papers_tables(
    classical: list[Exhibit], diagnosed: Diagnostics, terms: Terms
) -> list[Exhibit]:
    tables = diagnosed.save()
    signature = diagnosed.day.frame("signature").pivot("filter", index="lag", values="volatility")
    if tables["outliers_by_venue"]["exchange"].is_null().all():
        tables = {name: table for name, table in tables.items() if name != "outliers_by_venue"}
    return [
        Exhibit("signature", "Signature", "Annualised volatility in percent.", signature),
        *classical,
        *(
            Exhibit(name, *words, terms.in_units(tables[name], diagnosed.per_cent))
            for name, words in _DAY_TABLES.items()
            if name in tables
        ),
    ]


def bars_page(
    summaries: list[Summary], warnings: list[str]
) -> tuple[Page, dict[str, pl.DataFrame]]:
    """For a range with days of bars, which lack the paper's statistics."""
    days = _by_day(summaries).insert_column(
        0, pl.Series("ticker", [day.about.ticker for day in summaries])
    )
    days = days.drop("history_days", "outliers_percent")
    pooled = (pl.col("volatility") ** 2).mean().sqrt()
    tickers = days.group_by("ticker", maintain_order=True).agg(
        pl.len().alias("days"), pooled, pl.col("jumps").sum()
    )
    subject, answer = f"{len(tickers)} tickers", f"{len(days):,} ticker-days"
    leading = Exhibit(
        "tickers", "By ticker", "Annualised volatility in percent, pooled over the days.", tickers
    )
    if len(tickers) == 1:
        subject, leading = tickers["ticker"][0], Exhibit("days", "By day", "", days.drop("ticker"))
        answer = f"Volatility {tickers['volatility'][0]:.2f}% annualised over {len(days)} days"
    label = f"{subject}, {min(days['day'])} to {max(days['day'])}"
    page = Page(
        label=labelled(label, any(day.about.simulated for day in summaries)),
        answer=answer,
        warnings=warnings,
        facts={},
        pictures=[daily_picture(summaries)],
        exhibits=[],
        settings=summaries[0].about.settings,
        leading=leading,
        notes=["The paper's statistics need single trades, and the days include bars."],
    )
    return page, {leading.name: leading.table}


def range_page(
    by_ticker: dict[str, list[Sketch]], warnings: list[str], *, published: bool
) -> tuple[Page, dict[str, pl.DataFrame]]:
    """The page, and its tables in full."""
    sketches = [day for days in by_ticker.values() for day in days]
    first, last = min(day.session.day for day in sketches), max(day.session.day for day in sketches)
    table = many_days.cross_section(by_ticker)
    main_columns = table.select("ticker", "days", *many_days.published_results().columns[1:])
    terms = Terms.of(sketches[0].summary.settings)
    if not terms.in_cents:
        main_columns = main_columns.drop("psi_cents")
    statistics = Exhibit(
        "cross_section",
        "The paper's statistics",
        "Outliers, Hill index, ψ* and the linear jump are the last day's. The ACFs of the Huber "
        "price's one-trade difference are medians over days.",
        main_columns,
    )
    if len(by_ticker) == 1:
        subject = next(iter(by_ticker))
        pooled = (pl.Series([day.summary.headline.volatility for day in sketches]) ** 2).mean()
        answer = f"Volatility {pooled**0.5:.2f}% annualised over {len(sketches)} days"  # type: ignore[operator]
        leading, pictures = (
            Exhibit("days", "By day", "", _by_day([day.summary for day in sketches])),
            range_pictures(sketches),
        )
        checks = many_days.tail_check_ranges(sketches)
        exhibits = [
            Exhibit("tail_checks", "Checks of the tail index", "Over the days.", checks),
            statistics,
        ]
    else:
        subject = f"{len(by_ticker)} tickers"
        answer = f"{len(sketches):,} ticker-days, busiest ticker first"
        leading, pictures = statistics, ticker_pictures(by_ticker, table)
        groups = many_days.rate_groups(table)
        caption = "Medians over tickers, without the fund SPY. The trades' ACFs are the last day's."
        exhibits = [Exhibit("rate_groups", "By trading rate", caption, groups)]
    if published:
        caption = "The paper's are for 1 to 16 October 2024, with spot weights fitted by stock."
        exhibits.insert(
            0, Exhibit("published", "Beside the paper", caption, many_days.beside_published(table))
        )
    page = Page(
        label=labelled(f"{subject}, {first} to {last}", table["simulated"].any()),
        answer=answer,
        warnings=warnings,
        facts={},
        pictures=[daily_picture([day.summary for day in sketches]), *pictures],
        exhibits=exhibits,
        settings=sketches[0].summary.about.settings,
        leading=leading,
    )
    tables = {exhibit.name: exhibit.table for exhibit in page.all_exhibits}
    return page.in_terms(terms), tables | {statistics.name: table}


def covariance_report(result: Covariance, settings: Settings, folder: Path) -> Path:
    count, used = len(result.tickers), values_of(settings, "covariance", "market")
    mean = (result.correlation.sum() - count) / max(count * (count - 1), 1)
    answer = f"Mean correlation {mean:.2f}"
    if count == 1 and result.market and (beta := result.betas["beta"][0]) is not None:
        answer = f"Beta {beta:.2f} on {result.market}"
    facts = (
        {"Market": f"{result.market}, which the betas are taken against"} if result.market else {}
    )
    exhibits = [Exhibit("betas", "The betas in numbers", "", result.betas)] if result.market else []
    if count > 1:
        pairs = result.table.filter(pl.col("ticker") < pl.col("other")).drop("covariance")
        pairs, caption = pairs.sort("correlation", descending=True), ""
        if len(pairs) > 2 * _MOST_PAIRS:
            pairs = pl.concat([pairs.head(_MOST_PAIRS), pairs.tail(_MOST_PAIRS)])
            caption = f"The {_MOST_PAIRS} highest and the {_MOST_PAIRS} lowest. "
        caption += "The pair correlation is from those two tickers alone, and is not shrunk."
        exhibits.insert(0, Exhibit("pairs", "The pairs", caption, pairs, "z.2f"))
    if count > _MANY_TICKERS:
        caption = "From the top of the heat map down, to find a stripe's ticker."
        exhibits.append(Exhibit("order", "The tickers in order", caption, heat_map_order(result)))
    pictures, warnings = covariance_pictures(result), result.warnings[:_MOST_WARNINGS]
    return write_page(
        Page(
            label=covariance_heading(result),
            answer=answer,
            warnings=warnings,
            facts=facts,
            pictures=pictures,
            exhibits=exhibits,
            settings=used,
        ),
        folder,
    )


def forecast_report(
    results: list[tuple[DailySeries, Forecast]],
    warnings: list[str],
    settings: dict[str, Any],
    folder: Path,
) -> Path:
    names, shown = [series.name for series, _ in results], results[:_MOST_FORECASTS]
    exhibits = [
        Exhibit(kind, f"{series.name}: {kind}", caption, table, ".4g")
        for series, result in shown
        for kind, caption, table in (
            ("coefficients", "With Newey-West standard errors.", result.coefficients),
            ("scores", "Out of sample, as shares of HAR's losses.", result.scores),
        )
        if len(table)
    ]
    page = Page(
        label=labelled(
            ", ".join(names) if len(names) <= 3 else f"{len(names):,} tickers",
            any(series.simulated for series, _ in results),
        ),
        answer=f"{forecast_heading(results)}: {forecast_text(results)}",
        warnings=warnings[:_MOST_WARNINGS],
        facts={},
        pictures=[forecast_picture(*pair) for pair in shown],
        exhibits=exhibits,
        settings=settings,
        leading=Exhibit(
            "forecasts",
            "Forecasts",
            f"Up to {_MOST_FORECASTS} of them are drawn.",
            forecast_table(results),
        ),
    )
    return write_page(page, folder)


def _by_day(summaries: list[Summary]) -> pl.DataFrame:
    rows = [
        {
            "day": str(summary.about.day),
            "volatility": summary.headline.volatility,
            "volatility_se": summary.headline.volatility_se,
            "volatility_lag": summary.headline.volatility_lag,
            "trades": summary.part(CLEAN).trades,
            "history_days": summary.about.history_days,
            "outliers_percent": None
            if summary.bar_seconds
            else 100 * summary.part(HUBER).outlier_share,
            "jumps": summary.record.get("jumps"),
            **{name: summary.record[name] for name in SPREADS if summary.record.get(name)},
        }
        for summary in summaries
    ]
    return pl.DataFrame(rows, infer_schema_length=None)
