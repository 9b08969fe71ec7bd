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

from hfvol.analysis.doubts import doubtful_days
from hfvol.analysis.market import overview
from hfvol.analysis.market.jumps import common_jumps, read_jumps
from hfvol.analysis.panel import Panel
from hfvol.pipeline.storage.folders import FolderStore
from hfvol.remarks import labelled
from hfvol.report.templates import render
from hfvol.runtime.files import write_whole
from hfvol.settings import flags_for

MOST_TICKER_DAYS = 250_000  # in the tickers' own charts and tables; at about 50 bytes each
_SHOWN = {"doubts": 50, "jumps": 12, "together": 10, "lacking": 200}
_WORTH_A_DOUBT = 0.1  # the stake from which a day is counted and marked
_REPORT, _TRADES, _NEITHER = 2, 1, 0  # what a day's folder has to make its report from


def write_market_page(
    panel: Panel, store: FolderStore, failed: list[tuple[str, date, str]], path: Path
) -> Path:
    """It reads the days' summaries and jumps, and runs no stage."""
    table, jumps = panel.table, read_jumps(panel, store)
    doubts = doubtful_days(table)
    grave = doubts.filter(pl.col("stake") >= _WORTH_A_DOUBT)
    detailed = _latest_days(table)
    data = {
        "market": _columns(overview.by_day(table)),
        "tickers": _columns(overview.by_ticker(table, grave)),
        "spreads": overview.spreads_in(table),
        **_days_by_ticker(detailed, grave, store),
        "flags": {code: flags_for(values) for code, values in panel.settings.items()},
        "out": shlex.quote(str(store.out)),
    }
    largest = jumps.table.sort(pl.col("size").abs(), descending=True).head(_SHOWN["jumps"])
    page = render(
        "market/page.html",
        label=labelled(overview.extent(table), bool(table["simulated"].any())),
        answer=overview.typical_volatility(table),
        warnings=panel.label + panel.warnings + panel.failures[: _SHOWN["lacking"]],
        kinds=overview.warnings_by_kind(table),
        failed=failed,
        missing=overview.missing_days(panel),
        stale=table.filter("out_of_date"),
        doubts=doubts,
        grave=len(grave),
        volatile=table.sort("volatility", descending=True, nulls_last=True).head(10),
        jumps=jumps,
        has_jump_stage=table["jump_variance"].is_not_null().any(),
        largest=largest,
        together=common_jumps(jumps.table, _SHOWN["together"]),
        tickers=table["ticker"].n_unique(),
        measured=len(table),
        detail_from=detailed["day"].min() if len(detailed) < len(table) else None,
        most_ticker_days=MOST_TICKER_DAYS,
        shown=_SHOWN,
        data=_as_script_text(data),
        library=_plotly(),
        script=files("hfvol.report").joinpath("market/page.js").read_text("utf-8"),
    )
    write_whole(path, page)
    return path


def _latest_days(table: pl.DataFrame) -> pl.DataFrame:
    """As many whole days as fit, and at least one."""
    counts = table["day"].value_counts().sort("day", descending=True)
    fitting = max(int((counts["count"].cum_sum() <= MOST_TICKER_DAYS).sum()), 1)
    return table.filter(pl.col("day") >= counts["day"][fitting - 1])


def _days_by_ticker(
    table: pl.DataFrame, doubts: pl.DataFrame, store: FolderStore
) -> dict[str, Any]:
    """Long texts are listed once, and each day has their places in those lists."""
    days, codes = table["day"].unique().sort(), table["settings"].unique().sort()
    keys = table.select("ticker", "day")
    rows = table.join(
        doubts.select("ticker", "day", "stake"), keys.columns, "left", maintain_order="left"
    )
    kinds = rows["warning_kinds"].unique().sort()
    columns = rows.select(
        "ticker",
        *overview.spreads_in(table),
        "volatility",
        low="volatility_low",
        high="volatility_high",
        jumps=(100 * pl.col("jump_variance") / pl.col("variance")).round(),
        doubted=pl.col("stake").is_not_null().cast(pl.Int8),
        day=days.search_sorted(rows["day"]),
        kinds=kinds.search_sorted(rows["warning_kinds"]),
        settings=codes.search_sorted(rows["settings"]),
        has=_what_is_stored(store, keys),
    )
    series = [
        {"ticker": ticker, "quoted": shlex.quote(ticker), "days": _columns(own)}
        | {"folder": quote(store.day(ticker, days[own["day"][-1]]).folder.parent.name)}
        for (ticker,), own in columns.partition_by(
            "ticker", as_dict=True, include_key=False
        ).items()
    ]
    lists = {"days": days.cast(pl.String), "kinds": kinds, "codes": codes}
    return {"series": series} | {name: values.to_list() for name, values in lists.items()}


def _what_is_stored(store: FolderStore, keys: pl.DataFrame) -> pl.Series:
    return pl.Series(
        _REPORT if "report.html" in names else _TRADES if "clean.parquet" in names else _NEITHER
        for ticker, days in keys.group_by("ticker", maintain_order=True).all().rows()
        for names in store.file_names(ticker, days)
    )


def _columns(table: pl.DataFrame) -> dict[str, list[Any]]:
    short = pl.selectors.float().fill_nan(None).round_sig_figs(4)
    return table.with_columns(short).cast({pl.Date: pl.String}).to_dict(as_series=False)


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
