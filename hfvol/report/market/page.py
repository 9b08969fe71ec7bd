"""One offline HTML page for a panel. Its tables are written here, and its charts in the browser."""

import json
import shlex
from datetime import date
from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from urllib.parse import quote

import polars as pl

from hfvol.analysis.doubts import WORTH_A_LOOK, kinds_in_words, most_doubted
from hfvol.analysis.market import overview
from hfvol.analysis.market.jumps import common_jumps, read_jumps
from hfvol.analysis.panel import Panel
from hfvol.pipeline.storage.folders import FolderStore
from hfvol.remarks import labelled
from hfvol.report.templates import render
from hfvol.runtime.files import write_whole

MOST_TICKER_DAYS = 250_000  # in the tickers' own charts and tables; at about 50 bytes each
_SHOWN = {"doubts": 50, "jumps": 12, "together": 10, "lacking": 200}
_REPORT, _TRADES, _NEITHER = 2, 1, 0  # what a day's folder has to make its report from
# The stored words point to tables that this page does not show.
_ELSEWHERE = {"the column": "the Parquet file's column", "The column": "The Parquet file's column"}
_ELSEWHERE |= {"The jumps table lists": "The day's own report lists"}
_ELSEWHERE |= {"overnight_return is": "The overnight return is"}


def write_market_page(
    panel: Panel, store: FolderStore, failed: list[tuple[str, date, str]], path: Path
) -> Path:
    """It reads the days' summaries and jumps, and runs no stage."""
    table, jumps, absent = panel.table, read_jumps(panel, store), overview.absent_days(panel)
    # A day that no ticker has is a gap in every chart.
    days, detailed = pl.concat([table["day"], absent["day"]]).unique().sort(), _latest_days(table)
    by_day = days.to_frame().join(overview.by_day(table), "day", "left", maintain_order="left")
    data = {
        "market": _columns(by_day),
        "tickers": _columns(overview.by_ticker(table)),
        "spreads": overview.spreads_in(table),
        **_days_by_ticker(detailed, days, store),
        "fewest_for_bands": overview.FEWEST_FOR_BANDS,
    }
    largest = jumps.table.sort(pl.col("size").abs(), descending=True).head(_SHOWN["jumps"])
    zones = {values["market.zone"] for values in panel.settings.values()}
    page = render(
        "market/page.html",
        label=labelled(overview.extent(table), bool(table["simulated"].any())),
        answer=overview.typical_volatility(table),
        warnings=panel.label + panel.warnings + panel.failures[: _SHOWN["lacking"]],
        for_the_page=_for_the_page,
        kinds=[(kinds_in_words(kind), count) for kind, count in overview.warnings_by_kind(table)],
        failed=failed,
        missing=overview.missing_days(absent, failed),
        stale=table.filter("out_of_date"),
        doubts=most_doubted(table, _SHOWN["doubts"]),
        grave=(table["doubt"] >= WORTH_A_LOOK).sum(),
        worth_a_look=WORTH_A_LOOK,
        volatile=table.sort("volatility", descending=True, nulls_last=True).head(10),
        jumps=jumps,
        has_jump_stage=table["jump_variance"].is_not_null().any(),
        largest=largest,
        together=common_jumps(jumps.table, _SHOWN["together"]),
        zones=" or ".join(sorted(zones)),
        tickers=table["ticker"].n_unique(),
        measured=len(table),
        detail_from=detailed["day"].min() if len(detailed) < len(table) else None,
        most_ticker_days=MOST_TICKER_DAYS,
        shown=_SHOWN,
        data=_as_script_text(data),
        library=_plotly(),
        script="\n".join(
            files("hfvol.report").joinpath(f"market/{name}.js").read_text("utf-8")
            for name in ("charts", "page")
        ),
    )
    write_whole(path, page)
    return path


def _for_the_page(text: str) -> str:
    for stored, shown in _ELSEWHERE.items():
        text = text.replace(stored, shown)
    return text


def _latest_days(table: pl.DataFrame) -> pl.DataFrame:
    """As many whole days as fit, and at least one."""
    counts = table["day"].value_counts().sort("day", descending=True)
    fitting = max(int((counts["count"].cum_sum() <= MOST_TICKER_DAYS).sum()), 1)
    return table.filter(pl.col("day") >= counts["day"][fitting - 1])


def _days_by_ticker(table: pl.DataFrame, days: pl.Series, store: FolderStore) -> dict[str, Any]:
    """Long texts are listed once, and each day has their places in those lists."""
    kinds = table["warning_kinds"].unique().sort()
    columns = table.select(
        "ticker",
        *overview.spreads_in(table),
        "volatility",
        low="volatility_low",
        high="volatility_high",
        jumps=(100 * pl.col("jump_variance") / pl.col("variance")),
        has_jumps=(pl.col("jump_variance") > 0).cast(pl.Int8),
        doubted=(pl.col("doubt") >= WORTH_A_LOOK).cast(pl.Int8),
        day=days.search_sorted(table["day"]),
        kinds=kinds.search_sorted(table["warning_kinds"]),
        has=_what_is_stored(store, table["ticker", "day"]),
    )
    series = []
    for (ticker,), own in columns.partition_by("ticker", as_dict=True, include_key=False).items():
        folder = store.day(ticker, days[own["day"][-1]]).folder.absolute().parent
        command = shlex.join(["hfvol", "report", f"--ticker={ticker}", "--out", str(folder.parent)])
        places = {
            "command": command,
            "path": shlex.quote(str(folder)),
            "folder": quote(folder.name),
        }
        series.append({"ticker": ticker, "days": _columns(own)} | places)
    return {"series": series, "kinds": list(map(kinds_in_words, kinds))}


def _what_is_stored(store: FolderStore, keys: pl.DataFrame) -> pl.Series:
    return pl.Series(
        _REPORT if "report.html" in names else _TRADES if "clean.parquet" in names else _NEITHER
        for ticker, days in keys.group_by("ticker", maintain_order=True).all().rows()
        for names in store.file_names(ticker, days)
    )


def _columns(table: pl.DataFrame) -> dict[str, list[Any]]:
    """Each number is rounded here alone, as Python's formats round it for the page's own tables."""
    table = table.fill_nan(None).cast({pl.Date: pl.String})
    columns = table.to_dict(as_series=False)
    for name in table.select(pl.selectors.float()).columns:
        decimals = 2 if name in overview.SPREADS else 1
        columns[name] = [value and round(value, decimals) for value in columns[name]]
    return columns


def _as_script_text(data: dict[str, Any]) -> str:
    """JSON in which no text can end the script that holds it."""
    return json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")


def _plotly() -> str:
    """plotly.js, from the package that carries it. Importing that package would only cost time."""
    package = find_spec("plotly")
    assert package and package.origin
    return (
        Path(package.origin).with_name("package_data").joinpath("plotly.min.js").read_text("utf-8")
    )
