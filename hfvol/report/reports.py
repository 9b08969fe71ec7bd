"""What goes on the page of a day, of a range of days, and of several tickers."""

from collections import defaultdict
from collections.abc import Collection
from pathlib import Path

import polars as pl

from hfvol.analysis import many_days
from hfvol.analysis.diagnostics import Diagnostics
from hfvol.analysis.export import save_result
from hfvol.analysis.many_days import Sketch
from hfvol.analysis.wording import classical_volatilities, day_facts, headline_text
from hfvol.pipeline.day import Day
from hfvol.pipeline.store import fingerprint_of
from hfvol.report.day_figures import day_pictures
from hfvol.report.page import Page, write_page
from hfvol.report.range_figures import range_pictures, ticker_pictures
from hfvol.report.tables import Exhibit

_MOST_WARNINGS = 30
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
    "outliers_by_venue": ("Outliers by venue", "D is off-exchange."),
}


def _label(subject: str, simulated: bool) -> str:
    return f"{subject}, SIMULATED" if simulated else subject


def day_report(day: Day, exports: Collection[str] = ()) -> Path:
    own, summary = Diagnostics(day), day.summary
    tables = own.save()
    signature = day.signature.pivot("filter", index="lag", values="volatility")
    exhibits = [Exhibit("signature", "Signature", "Annualised volatility in percent.", signature)]
    as_volatilities = classical_volatilities(summary)
    as_variances = day.classical.unpivot(index="price", variable_name="measure").pivot(
        "price", index="measure"
    )
    exhibits += [
        Exhibit(
            "classical_volatilities",
            "Classical measures",
            "Annualised volatility in percent.",
            as_volatilities,
        ),
        Exhibit(
            "classical",
            "Classical measures as stored",
            "Variances over the day.",
            as_variances,
            ".4g",
        ),
    ]
    exhibits += [Exhibit(name, *words, tables[name]) for name, words in _DAY_TABLES.items()]
    page = Page(
        _label(f"{summary['ticker']} {summary['day']}", day.simulated),
        f"Volatility {headline_text(summary)}",
        day.warnings,
        day_facts(summary),
        day_pictures(own),
        exhibits,
        summary["settings"],
    )
    return write_page(page, day.folder, exports)


def range_report(
    by_ticker: dict[str, list[Sketch]],
    left_out: list[str],
    out: Path,
    exports: Collection[str] = (),
    *,
    published: bool = False,
) -> Path:
    sketches = [day for days in by_ticker.values() for day in days]
    first, last = min(day.session.day for day in sketches), max(day.session.day for day in sketches)
    table = many_days.cross_section(by_ticker)
    main_columns = table.select("ticker", "days", *many_days.published_results().columns[1:])
    statistics = Exhibit(
        "cross_section",
        "The paper's statistics",
        "Outliers, Hill index, ψ* and the linear jump are the last day's. The ACFs of the Huber "
        "price's one-trade difference are medians over days.",
        main_columns,
    )
    if len(by_ticker) == 1:
        subject = folder = next(iter(by_ticker))
        pooled = (pl.Series([day.summary["volatility"] for day in sketches]) ** 2).mean()
        answer = f"Volatility {pooled**0.5:.2f}% annualised over {len(sketches)} days"  # type: ignore[operator]
        leading, pictures = (
            Exhibit("days", "By day", "", _by_day(sketches)),
            range_pictures(sketches),
        )
        checks = many_days.tail_check_ranges(sketches)
        exhibits = [
            Exhibit("tail_checks", "Checks of the tail index", "Over the days.", checks),
            statistics,
        ]
    else:
        subject = f"{len(by_ticker)} tickers"
        folder = f"{len(by_ticker)}-tickers-{fingerprint_of(sorted(by_ticker))[:6]}"
        answer = f"{len(sketches):,} ticker-days, busiest ticker first"
        leading, pictures = statistics, ticker_pictures(by_ticker, table)
        groups = many_days.rate_groups(table)
        exhibits = [Exhibit("rate_groups", "By trading rate", "Medians over tickers.", groups)]
    if published:
        caption = "The paper's are for 1 to 16 October 2024, with spot weights fitted by stock."
        exhibits.insert(
            0, Exhibit("published", "Beside the paper", caption, many_days.beside_published(table))
        )
    page = Page(
        _label(f"{subject}, {first} to {last}", table["simulated"].any()),
        answer,
        _grouped_warnings(sketches, left_out),
        {},
        pictures,
        exhibits,
        sketches[0].summary["settings"],
        leading,
    )
    destination = out / "reports" / f"{folder}_{first}_{last}"
    for exhibit in page.all_exhibits:
        own = table if exhibit is statistics else exhibit.table
        save_result(own, destination / f"{exhibit.name}.parquet", page.label)
    return write_page(page, destination, exports)


def _by_day(sketches: list[Sketch]) -> pl.DataFrame:
    keys = ("day", "volatility", "volatility_se", "volatility_lag", "trades", "history_days")
    rows = [
        {key: day.summary[key] for key in keys}
        | {"outliers_percent": 100 * day.summary["outlier_share"]}
        for day in sketches
    ]
    return pl.DataFrame(rows, infer_schema_length=None)


def _grouped_warnings(sketches: list[Sketch], left_out: list[str]) -> list[str]:
    places = defaultdict(list)
    for day in sketches:
        for warning in day.summary["warnings"]:
            places[warning].append(f"{day.summary['ticker']} {day.summary['day']}")
    warnings = left_out + [
        f"{text} ({', '.join(own) if len(own) <= 3 else f'{len(own)} ticker-days'})"
        for text, own in places.items()
    ]
    hidden = len(warnings) - _MOST_WARNINGS
    more = [f"{hidden:,} more warnings are in the days' summaries."] if hidden > 0 else []
    return warnings[:_MOST_WARNINGS] + more
