"""What a portfolio holds: a mapping, or a table of tickers and weights."""

import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from msgspec.structs import replace

from hfvol.analysis.events.table import TICKER_HEADINGS
from hfvol.analysis.events.times import column_headed
from hfvol.errors import HfvolError, UsageError
from hfvol.settings import Settings
from hfvol.tables.series import SeriesFile
from hfvol.tables.values.cells import as_text
from hfvol.taq.tickers import identity, normalise_ticker

_WEIGHT_HEADINGS = ("weight", "weights", "amount", "marketvalue", "value", "exposure", "notional")


def read_holdings(given: Any, settings: Settings) -> dict[str, float]:
    """The weights by ticker. Those of a ticker's several lots are added up."""
    is_series = hasattr(given, "iloc") and given.ndim == 1  # of pandas, indexed by the tickers
    is_mapping = isinstance(given, Mapping) and not any(map(np.ndim, given.values()))
    pairs = given.items() if is_series or is_mapping else _rows_of(given, settings)
    names, weights = dict[str, str](), dict[str, float]()
    for ticker, weight in pairs:
        name = names.setdefault(identity(own := normalise_ticker(str(ticker))), own)
        if isinstance(weight, str | None) or not math.isfinite(weight):
            raise UsageError(f"The weight of {name} must be a number, not {weight!r}.")
        weights[name] = weights.get(name, 0) + float(weight)
    if not any(weights.values()):
        raise UsageError("The portfolio holds nothing: no weight differs from 0.")
    return weights


def _rows_of(given: Any, settings: Settings) -> list[tuple[Any, Any]]:
    if isinstance(given, str | os.PathLike) and not (given := Path(given).expanduser()).is_file():
        raise UsageError(f"There is no file {given} of tickers and weights.")
    # No holding may be skipped, and the rules that select rows are for the trades.
    settings = replace(settings, input=replace(settings.input, select=(), bad_rows="error"))
    file = SeriesFile(given, [], settings, lambda row: bool(column_headed(row, TICKER_HEADINGS)))
    tickers = column_headed(file.frame.columns, TICKER_HEADINGS)
    if not (tickers and (weights := column_headed(file.frame.columns, _WEIGHT_HEADINGS))):
        raise HfvolError(
            "Head the holdings `ticker` and `weight`. A weight is a share of the portfolio or an "
            f"amount of money, and not a number of shares. {file.list_of_columns()}"
        )
    names = as_text(file.cells(tickers)).fill_null("")
    if (names == "").any():
        raise HfvolError(f"{file.line_of(names.index_of('') or 0)}: the holding has no ticker.")
    return list(zip(names, file.numbers(weights).cast(pl.Float64), strict=True))
