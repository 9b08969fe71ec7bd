"""A panel's largest jumps, and the minutes in which many of its tickers jumped."""

from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import Any

import msgspec
import polars as pl

from hfvol.analysis.panel import Panel
from hfvol.pipeline.results.summary import stored_summary
from hfvol.pipeline.running.freshness import table_of_summary
from hfvol.pipeline.storage.folders import FolderStore
from hfvol.pipeline.storage.provenance import NotUsable
from hfvol.pipeline.storage.row_cache import cached_rows

MOST_TABLES = 20_000  # of jumps are read, which takes about half a minute the first time
_LARGEST_DAYS = 500  # are always among them
TOGETHER = timedelta(seconds=60)
_SCHEMA = {"ticker": pl.String(), "day": pl.Date(), "time": pl.Datetime("ns")}
_SCHEMA |= {"size": pl.Float64(), "kind": pl.String()}


@dataclass(frozen=True)
class Jumps:
    table: pl.DataFrame  # ticker, day, time on the market's clock, size, kind
    days: int  # ticker-days that have jumps
    days_read: int


def read_jumps(panel: Panel, store: FolderStore) -> Jumps:
    """Of a large panel: the days with the most jump variance, then the dates with most tickers."""
    days = panel.table.with_columns(stamp=panel.stamps).filter(pl.col("jump_variance") > 0)
    is_largest = pl.col("jump_variance").rank("ordinal", descending=True) <= _LARGEST_DAYS
    chosen = days.sort(is_largest, pl.len().over("day"), "day", descending=True).head(MOST_TABLES)

    def read(ticker: str, day: date) -> dict[str, Any]:
        """The jumps as JSON. A table that cannot be read gets no stamp, so it is tried again."""
        stored = store.day(ticker, day)
        with suppress(NotUsable, KeyError):
            if summary := stored_summary(stored):
                jumps = table_of_summary(stored, summary, "jumps").frame["time", "size", "kind"]
                found = [
                    (time.replace(tzinfo=None), size, kind)
                    for time, size, kind in jumps.rows()
                    if kind not in ("drift", "reversal")
                ]
                return {"jumps": msgspec.json.encode(found).decode()}
        return {"jumps": None, "stamp": ""}

    read_days = cached_rows(store.workspace / "jumps.rows", chosen, read)
    rows = [
        (row["ticker"], row["day"], *jump)
        for row in read_days.iter_rows(named=True)
        for jump in msgspec.json.decode(row["jumps"], type=list[tuple[datetime, float, str]])
    ]
    return Jumps(pl.DataFrame(rows, _SCHEMA, orient="row"), len(days), len(read_days))


def common_jumps(jumps: pl.DataFrame, most: int) -> pl.DataFrame:
    """The minutes with the most tickers that jumped during trading: time, tickers, up and down.

    A minute starts at a jump, and no two of them overlap.
    """
    windows = (
        jumps.filter(pl.col("kind") == "trading")
        .sort("time")
        .rolling("time", period=TOGETHER, offset="0s", closed="left")
        .agg(
            day=pl.col("day").first(),
            tickers=pl.col("ticker").unique().sort(),
            up=(pl.col("size") > 0).sum(),
            down=(pl.col("size") < 0).sum(),
        )
        .filter(pl.col("tickers").list.len() > 1)
        .sort(-pl.col("tickers").list.len().cast(pl.Int64), "time")
    )
    taken: list[int] = []
    times = windows["time"].to_list()
    for place, time in enumerate(times):
        if len(taken) < most and all(abs(time - times[other]) >= TOGETHER for other in taken):
            taken.append(place)
    return windows[taken]
