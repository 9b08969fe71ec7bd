"""The screen that `hfvol run` ends with."""

from pathlib import Path
from typing import TYPE_CHECKING

import polars as pl
from rich.text import Text

from hfvol.analysis.wording import classical_volatilities, day_facts, headline_text
from hfvol.cli.terminal import plain_table, results
from hfvol.pipeline.day import Day
from hfvol.settings import Settings, values_of

if TYPE_CHECKING:
    from hfvol.analysis.tuning import Tuning

_SHOWN_LAGS = (0.1, 1, 5, 10, 60, 300, 900)


def show_day(day: Day, folder: Path) -> None:
    summary, console = day.summary, results()
    title = Text(f"{summary['ticker']} {summary['day']}", "bold")
    console.print(title + Text("  SIMULATED" if day.simulated else "", "bold yellow"))
    console.print(
        Text("\nVolatility  ") + Text(headline_text(summary), "bold green"), soft_wrap=True
    )
    for label, text in day_facts(summary).items():
        console.print(f"{label:<12}{text}", soft_wrap=True)

    lags = sorted(set(day.signature["lag"]) & {*_SHOWN_LAGS, day.volatility_lag})
    shown = day.signature.filter(day.signature["lag"].is_in(lags))
    rows = [
        [name, *(None if value is None else f"{value:.1f}" for value in own["volatility"])]
        for (name,), own in shown.group_by("filter", maintain_order=True)
    ]
    console.print("\nSignature, annualised %")
    console.print(plain_table(["lag", *(f"{lag:g} s" for lag in lags)], rows))
    measures = classical_volatilities(summary)
    rows = [
        [name, *(None if own is None else f"{own:.1f}" for own in row)]
        for name, *row in measures.rows()
    ]
    console.print("\nClassical measures, annualised %")
    console.print(plain_table(measures.columns, rows))
    console.print(f"\nFiles in {folder}", soft_wrap=True)


def show_tuning(tuning: "Tuning", ticker: str, settings: Settings) -> None:
    console, before = results(), values_of(settings)
    console.print(f"{ticker}, tuned on {tuning.label}\n", style="bold")
    rows = [
        [
            own.setting,
            own.unit,
            before[own.setting] if before[own.setting] == "auto" else f"{before[own.setting]:g}",
            f"{own.best:g}" + " (edge)" * own.at_edge,
            f"{own.near_best.min():g} to {own.near_best.max():g}",
            f"+{own.excess[0]:.1%}, +{own.excess[-1]:.1%}",
        ]
        for own in tuning.searches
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
    from hfvol.analysis.study import overview

    correction = scores.filter(group="correction").pivot("estimator", index="case", values="bias")
    for title, table in (
        ("The headline's bias, RMSE and coverage, and others' RMSE, in %", overview(scores)),
        ("The bias of the Huber signature on noise-free prices, in %", correction),
    ):
        if len(table):
            rows = [
                [f"{own:.1f}" if isinstance(own, float) else own for own in row]
                for row in table.rows()
            ]
            results().print(f"\n{title}; {label}", style="bold")
            results().print(plain_table(table.columns, rows))
