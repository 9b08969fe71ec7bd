"""One row for each ticker and day, from the days' summaries."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from datetime import date
from itertools import islice
from pathlib import Path
from typing import Any

import polars as pl

from hfvol.errors import HfvolError
from hfvol.pipeline.day import failure_path
from hfvol.pipeline.store import NotUsable, fingerprint_of
from hfvol.pipeline.summary import Summary, read_summary

_COPIED = (
    "simulated", "trades", "open", "close",
    "variance", "volatility_lag", "volatility", "volatility_se",
)  # fmt: skip
_ROWS_AT_ONCE = 10_000


@dataclass(frozen=True)
class Panel:
    table: pl.DataFrame
    warnings: list[str]
    failures: list[str]


def build_panel(out: Path, tickers: Collection[str], first: date, last: date) -> Panel:
    """With no `tickers`, all of them."""
    failures: list[str] = []

    def rows() -> Iterator[dict[str, Any]]:
        for folder in [out / name for name in sorted(tickers)] or sorted(out.glob("*/")):
            for path in sorted(folder.glob("????-??-??/summary.json")):
                if str(first) <= path.parent.name <= str(last):
                    try:
                        yield _row(read_summary(path), out)
                    except NotUsable as error:
                        failures.append(f"{path} {error}, and is left out. Run that day again.")

    parts, remaining = [], rows()
    while own := list(islice(remaining, _ROWS_AT_ONCE)):
        parts.append(pl.DataFrame(own, infer_schema_length=None))
    if not parts:
        raise HfvolError(
            failures[0] if failures else f"{out} has no such results. Run `hfvol batch` first."
        )
    table = pl.concat(parts, how="diagonal_relaxed").cast({pl.Null: pl.Float64})
    warnings = []
    if simulated := table["simulated"].sum():
        warnings.append(f"{simulated:,} rows are SIMULATED; see the column `simulated`.")
    if (kinds := table["settings"].n_unique()) > 1:
        warnings.append(
            f"The rows were made with {kinds} sets of settings; see the column `settings`."
        )
    if absent := sorted(set(tickers) - set(table["ticker"])):
        warnings.append(f"There are no results for {', '.join(absent)}.")
    return Panel(table, warnings, failures)


def _row(summary: Summary, out: Path) -> dict[str, Any]:
    ticker, day = summary["ticker"], date.fromisoformat(summary["day"])
    warnings = list(summary["warnings"])
    if (failure := failure_path(out, ticker, day)).exists():
        warnings.append(f"A later batch failed on this day: {failure.read_text('utf-8').strip()}")
    return {
        "ticker": ticker,
        "day": day,
        **{key: summary[key] for key in _COPIED},
        "volatility_low": summary["volatility_interval"][0],
        "volatility_high": summary["volatility_interval"][1],
        **{
            name if price == "trades" else f"{price}_{name}": value
            for price, measures in summary["classical"].items()
            for name, value in measures.items()
        },
        **summary["noise"],
        "outlier_share": summary["outlier_share"],
        "history_days": summary["history_days"],
        "dropped": sum(summary["dropped"].values()),
        "settings": "s" + fingerprint_of(summary["settings"])[:7],
        "warnings": " | ".join(warnings),
    }
