"""The user's events: a table with a time, and perhaps a ticker."""

import os
import re
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from msgspec.structs import replace

from hfvol.analysis.events.times import (
    AN_EXAMPLE,
    DATE_HEADINGS,
    TIME_HEADINGS,
    column_headed,
    event_times,
    season_warnings,
)
from hfvol.errors import UsageError
from hfvol.runtime.arrays import Booleans, Integers
from hfvol.runtime.clock import DAY
from hfvol.settings import Settings
from hfvol.tables.series import SeriesFile
from hfvol.tables.values.cells import as_text, naming_the_file

TICKER_HEADINGS = ("ticker", "symbol", "sym", "symroot", "tsymbol", "tic", "ric", "pair")


@dataclass(frozen=True)
class Events:
    columns: pl.DataFrame  # the user's own
    times: Integers  # nanoseconds on the market's wall clock
    are_nights: Booleans  # BMO or AMC, whose time only lies somewhere in that night
    problems: list[str]  # why a row has no time; empty if it has one
    tickers: list[str]  # as written; empty for an event that belongs to all
    warnings: list[str]


def read_events(given: Any, settings: Settings) -> Events:
    """From a path, a frame, a time or a list of times. Times without a zone are the market's."""
    # The rules that select rows are for the trades.
    settings = replace(settings, input=replace(settings.input, select=()))
    table = _as_table(given)
    source = _table_of_times(given) if table is None else table
    headings = (*TIME_HEADINGS, *DATE_HEADINGS)
    file = SeriesFile(source, [], settings, lambda row: bool(column_headed(row, headings)))
    with naming_the_file(str(source) if isinstance(source, Path) else "the events"):
        times, are_nights, problems = event_times(file, settings)
    on_market_clock = pl.DataFrame({"time": pl.Series(times).cast(pl.Datetime("ns"))})
    are_times = table is None and not (are_nights.any() or any(problems))
    columns = on_market_clock if are_times else file.with_any_numbers()
    warnings = file.warnings() + season_warnings(file.frame, on_market_clock["time"])
    if len(times) > 1 and not ((times % DAY).any() or are_nights.any()):
        warnings.append("Every event is at midnight. If those are only days, add the times of day.")
    if table is None and _are_numpy_datetimes(given):
        warnings.append(
            f"NumPy's datetimes are UTC, so the first event is at {columns['time'][0]} on the "
            "market's clock. Give the market's own times as text, datetimes or a series."
        )
    return Events(columns, times, are_nights, problems, _tickers(file.frame), warnings)


def _as_table(given: Any) -> Any:
    """A path or a frame. None for bare times."""
    if isinstance(given, str | os.PathLike):
        path = Path(given).expanduser()
        if path.is_file():
            return path
        if not re.search(r"\d:\d\d|\d[ ,]+[A-Za-z -]+$", str(given)):
            raise UsageError(
                f"{str(given)!r} is neither a file of events nor a time like {AN_EXAMPLE}."
            )
    if hasattr(given, "iloc") and given.ndim == 1 and given.index.dtype.kind == "M":
        # A pandas series of surprises, indexed by the events' times.
        return None if given.dtype.kind == "M" else given.to_frame(given.name or "value")
    are_rows = isinstance(given, list) and any(isinstance(row, dict) for row in given)
    is_a_frame = isinstance(given, dict | pl.LazyFrame) or hasattr(given, "columns")
    return given if are_rows or is_a_frame else None


def _table_of_times(given: Any) -> dict[str, list[str]]:
    is_one = isinstance(given, str | datetime) or not hasattr(given, "__iter__")
    return {"time": [_as_written(time) for time in ([given] if is_one else given)]}


def _as_written(time: Any) -> str:
    """NumPy's datetimes are UTC here, as they are for `measure` and `Live`."""
    return f"{time.astype('M8[us]')}Z" if isinstance(time, np.datetime64) else str(time)


def _are_numpy_datetimes(given: Any) -> bool:
    first = given[0] if isinstance(given, np.ndarray | list | tuple) else given
    return isinstance(first, np.datetime64)


def _tickers(frame: pl.DataFrame) -> list[str]:
    """WRDS has a share's class in a column of its own."""
    if not (column := column_headed(frame.columns, TICKER_HEADINGS)):
        return [""] * len(frame)
    tickers = as_text(frame[column]).fill_null("")
    if suffix := column_headed(frame.columns, ["symsuffix"]):
        tickers = (tickers + "." + as_text(frame[suffix]).fill_null("")).str.strip_chars_end(".")
    return tickers.to_list()
