"""The screen that `hfvol run` ends with."""

from pathlib import Path

from rich.text import Text

from hfvol.cli.terminal import plain_table, results
from hfvol.pipeline.day import Day

_SHOWN_LAGS = (0.1, 1, 5, 10, 60, 300, 900)


def show_day(day: Day, folder: Path) -> None:
    summary, console = day.summary, results()
    dropped = {rule: count for rule, count in summary["dropped"].items() if count}
    reasons = ", ".join(f"{count:,} {rule.replace('_', ' ')}" for rule, count in dropped.items())
    title = Text(f"{summary['ticker']} {summary['day']}", "bold")
    console.print(title + Text("  SIMULATED" if day.simulated else "", "bold yellow"))
    console.print()
    console.print(
        Text("Volatility  ") + Text(f"{day.volatility:.2f}% annualised", "bold green"),
        f"at a lag of {day.volatility_lag:g} s",
    )
    for label, text in (
        ("Variance", f"{day.variance:.4e} over the day"),
        ("Trades", f"{summary['trades']:,} kept, open {summary['open']}, close {summary['close']}"),
        ("Dropped", f"{sum(dropped.values()):,}: {reasons}" if dropped else "none"),
        (
            "Outliers",
            f"{summary['outlier_share']:.2%}: {summary['outliers']['above']:,} above the price, "
            f"{summary['outliers']['below']:,} below",
        ),
        ("History", f"{summary['history_days']} earlier days"),
    ):
        console.print(f"{label:<12}{text}", soft_wrap=True)

    lags = sorted(set(day.signature["lag"]) & {*_SHOWN_LAGS, day.volatility_lag})
    shown = day.signature.filter(day.signature["lag"].is_in(lags))
    rows = [
        [name, *(None if value is None else f"{value:.1f}" for value in own["volatility"])]
        for (name,), own in shown.group_by("filter", maintain_order=True)
    ]
    console.print("\nSignature, annualised %")
    console.print(plain_table(["lag", *(f"{lag:g} s" for lag in lags)], rows))
    console.print(f"\nFiles in {folder}", soft_wrap=True)
