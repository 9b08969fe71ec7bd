"""The screen that `hfvol run` ends with."""

from pathlib import Path
from typing import TYPE_CHECKING

import polars as pl
from rich.text import Text

from hfvol.cli.terminal import plain_table, printable, results
from hfvol.pipeline.results.day_results import DayResults
from hfvol.remarks import count_of, labelled
from hfvol.report.terms import Terms
from hfvol.report.wording import (
    classical_volatilities,
    day_facts,
    event_table,
    events_heading,
    headline_text,
    summary_in_basis_points,
    summary_title,
)
from hfvol.settings import Settings, values_of

if TYPE_CHECKING:
    from hfvol.analysis.events.study import Study
    from hfvol.analysis.tuning import Tuning

_SHOWN_JUMPS = 10
_SHOWN_VOLATILE = 5
_SHOWN_EVENTS = 20
_SHOWN_TICKER_DAYS = 40
_SHOWN_LAGS = (0.1, 1.0, 5.0, 10.0, 60.0, 300.0, 900.0)


def show_day(day: DayResults, folder: Path) -> None:
    summary, console, terms = day.summary, results(), Terms.of(day.settings)
    title = Text(f"{summary.about.ticker} {summary.about.day}", "bold")
    console.print(title + Text("  SIMULATED" if summary.about.simulated else "", "bold yellow"))
    console.print(
        Text("\nVolatility  ") + Text(headline_text(summary), "bold green"), soft_wrap=True
    )
    for label, text in day_facts(summary).items():
        console.print(f"{label:<12}{text}", soft_wrap=True)
    if "jumps" in summary.stages:
        _show_jumps(day.frame("jumps"))
    if "signature" in summary.stages:
        _show_signature(day.frame("signature"), summary.headline.volatility_lag, terms)
    if "classical" in summary.stages:
        measures = classical_volatilities(summary)
        rows = [[terms.say(name), *map(_one_decimal, row)] for name, *row in measures.rows()]
        console.print("\nClassical measures, annualised %")
        console.print(plain_table(measures.columns, rows))
    console.print(f"\nFiles in {folder}", soft_wrap=True)


def _show_jumps(jumps: pl.DataFrame) -> None:
    if jumps.is_empty():
        return
    largest = jumps.top_k(_SHOWN_JUMPS, by=pl.col("size").abs()).sort("time")
    rows = [
        [
            f"{jump['time']:%H:%M:%S}",
            jump["kind"],
            f"{jump['size']:+.2%}",
            f"{jump['duration']:.0f} s" if "duration" in jump else None,  # not in method 2
            f"{jump['statistic']:.1f}",
        ]
        for jump in largest.to_dicts()
    ]
    headings = ["time", "kind", "size", "duration", "statistic"]
    results().print("\nLarge moves" if len(largest) == len(jumps) else "\nThe largest moves")
    results().print(plain_table(headings, rows, text_columns=2))


def _show_signature(signature: pl.DataFrame, headline_lag: float, terms: Terms) -> None:
    lags = sorted(set(signature["lag"]) & {*_SHOWN_LAGS, headline_lag})
    shown = signature.filter(signature["lag"].is_in(lags))
    rows = [
        [terms.say(str(name)), *map(_one_decimal, curve["volatility"])]
        for (name,), curve in shown.group_by("filter", maintain_order=True)
    ]
    results().print("\nSignature, annualised %")
    results().print(plain_table(["lag", *(f"{lag:g} s" for lag in lags)], rows))


def _one_decimal(value: float | None) -> str | None:
    return None if value is None else f"{value:.1f}"


def show_inventory(table: pl.DataFrame) -> None:
    """A line for each ticker-day, or where those are many, for each ticker."""
    day, counts = pl.col("day"), (table[name].n_unique() for name in ("ticker", "day", "file"))
    title = "Tickers: {:,}. Days: {:,}. Files: {:,}.\n".format(*counts)
    keys = ["ticker", "kind", "layout", "simulated", "ticker_from", "clock"]
    if len(table) <= _SHOWN_TICKER_DAYS:
        keys.append("day")
    lines = table.group_by(keys, maintain_order=True).agg(
        pl.col("rows").sum(),
        pl.col("contracts").max(),
        first=day.min(),
        last=day.max(),
        days=day.n_unique(),
        starts=pl.col("first").sort().get(pl.len() // 2),
        ends=pl.col("last").sort().get(pl.len() // 2),
    )
    rows = [
        [
            line["ticker"],
            line["first"]
            if line["days"] == 1
            else "{first} to {last}: {days:,} days".format(**line),
            f"SIMULATED {line['kind']}" if line["simulated"] else line["kind"],
            line["layout"] + ("; {contracts} contracts".format(**line) * (line["contracts"] > 1)),
            line["ticker_from"],
            line["clock"],
            "{starts:%H:%M} to {ends:%H:%M}".format(**line),
            f"{line['rows']:,}",
        ]
        for line in lines.to_dicts()
    ]
    results().print(title, style="bold")
    headings = ["ticker", "day", "kind", "layout", "ticker from", "clock", "market time", "rows"]
    results().print(plain_table(headings, rows, text_columns=7))


def show_panel(table: pl.DataFrame, failures: int, out: Path) -> None:
    from hfvol.analysis.market import overview

    console = results()
    extent = f"{count_of(len(table), 'ticker-day')}: {overview.extent(table)}"
    title = labelled(extent, bool(table["simulated"].any()))
    console.print(printable(title), style="bold", soft_wrap=True)
    console.print(overview.typical_volatility(table), soft_wrap=True)
    if failures:
        console.print(
            f"{failures:,} more failed; {out / 'failures'} has the causes.", soft_wrap=True
        )
    volatile = table.sort("volatility", descending=True, nulls_last=True).head(_SHOWN_VOLATILE)
    rows = [
        [
            row["ticker"],
            row["day"],
            _one_decimal(row["volatility"]),
            _one_decimal(row["volatility_se"]),
        ]
        for row in volatile.to_dicts()
    ]
    console.print("\nThe most volatile days")
    console.print(plain_table(["ticker", "day", "volatility", "s.e."], rows, text_columns=2))
    if kinds := overview.warnings_by_kind(table):
        console.print("\nWarnings, as in the column warning_kinds")
        console.print(
            plain_table(["kind", "ticker-days"], [(kind, f"{days:,}") for kind, days in kinds])
        )


def show_events(
    study: "Study", summary: pl.DataFrame, seconds: tuple[int, int], terms: Terms
) -> None:
    table = event_table(study).drop("problem")
    texts = [None if value is None else f"{value:.3f}" for value in table["p_value"]]
    shown = table = table.with_columns(p_value=pl.Series(texts, dtype=pl.String))
    if len(table) > _SHOWN_EVENTS:
        shown = table.sort(pl.col("statistic").abs(), descending=True, nulls_last=True)
    rows = [
        [_one_decimal(cell) if isinstance(cell, float) else cell for cell in row]
        for row in shown.head(_SHOWN_EVENTS).rows()
    ]
    headings = [terms.say(name.replace("_bp", " (bp)")) for name in table.columns]
    results().print(events_heading(study, seconds), style="bold", soft_wrap=True)
    results().print(plain_table(headings, rows, text_columns=2))
    if len(rows) < len(table):
        results().print(f"These are the {len(rows)} largest statistics of {len(table):,}.")
    if len(table) > 1:
        show_table(f"\n{summary_title(study)}", summary_in_basis_points(summary), ".2f")


def show_tuning(tuning: "Tuning", ticker: str, settings: Settings) -> None:
    console, before = results(), values_of(settings)
    console.print(f"{ticker}, tuned on {tuning.label}\n", style="bold")
    rows = [
        [
            search.setting,
            search.unit,
            before[search.setting]
            if before[search.setting] == "auto"
            else f"{before[search.setting]:g}",
            f"{search.best:g} (edge)" if search.at_edge else f"{search.best:g}",
            f"{search.near_best.min():g} to {search.near_best.max():g}",
            f"+{search.excess[0]:.1%}, +{search.excess[-1]:.1%}",
        ]
        for search in tuning.searches
    ]
    headings = ["setting", "unit", "was", "best", "loss within 1%", "loss at the edges"]
    console.print(plain_table(headings, rows, text_columns=2))
    if tuning.hexp_shares:
        console.print(
            f"\nThe HExp mixture, with shares {tuning.hexp_shares}, has a loss "
            f"{tuning.hexp_excess:+.1%} from the best hyperbolic one.\n"
            "To use it, add --set spot.weights=hexp."
        )


def show_study(scores: pl.DataFrame, label: str) -> None:
    from hfvol.analysis.studies.accuracy import overview

    correction = scores.filter(group="correction").pivot("estimator", index="case", values="bias")
    for title, table in (
        ("The headline's bias, RMSE and coverage, and others' RMSE, in %", overview(scores)),
        ("The bias of the Huber signature on noise-free prices, in %", correction),
    ):
        if len(table):
            show_table(f"\n{title}; {label}", table, ".1f")


def show_table(title: str, table: pl.DataFrame, number_format: str) -> None:
    rows = [
        [format(cell, number_format) if isinstance(cell, float) else cell for cell in row]
        for row in table.rows()
    ]
    results().print(title, style="bold")
    results().print(plain_table(table.columns, rows))


def show_jump_study(rates: pl.DataFrame, label: str) -> None:
    rows = [
        [
            tape,
            *(
                f"{found:.0f} ({other:.0f})"
                for found, other in sizes["found", "five_minute"].rows()
            ),
        ]
        for (tape,), sizes in rates.group_by("tape", maintain_order=True)
    ]
    title = "Percent of days with the jump found, and with an alarm of the 5-minute test"
    results().print(f"{title}; {label}", style="bold")
    headings = [
        (f"{size:g}%" if size else "no jump") if event == "jump" else event
        for size, event in rates.select("size", "event").unique(maintain_order=True).rows()
    ]
    results().print(plain_table(["tape", *headings], rows))
