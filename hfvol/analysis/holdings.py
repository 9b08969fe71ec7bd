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
from hfvol.sources.source import some_of
from hfvol.tables.series import SeriesFile
from hfvol.tables.values.cells import SKIP_HINT, as_text
from hfvol.taq.tickers import identity, normalise_ticker

_WEIGHT_HEADINGS = ("weight", "weights", "amount", "marketvalue", "value", "exposure", "notional")
_SHORT = r"(?i)^(short|sell|sold|sell short)$"


def read_holdings(given: Any, settings: Settings) -> tuple[dict[str, float], list[str]]:
    """The weights by ticker, and a warning if those of a ticker's several rows were added up."""
    is_series = hasattr(given, "iloc") and given.ndim == 1  # of pandas, indexed by the tickers
    is_mapping = isinstance(given, Mapping) and not any(map(np.ndim, given.values()))
    try:
        pairs = given.items() if is_series or is_mapping else _rows_of(given, settings)
    except HfvolError as error:
        error.args = (str(error).replace(SKIP_HINT, "Mend it, since no holding is skipped."),)
        raise
    names, lots = dict[str, str](), dict[str, list[float]]()
    for ticker, weight in pairs:
        name = names.setdefault(identity(own := normalise_ticker(str(ticker))), own)
        if isinstance(weight, str | None) or not math.isfinite(weight):
            raise UsageError(f"The weight of {name} must be a number, not {weight!r}.")
        lots.setdefault(name, []).append(float(weight))
    weights = {name: sum(sizes) for name, sizes in lots.items()}
    if not any(weights.values()):
        raise UsageError("The portfolio holds nothing: no weight differs from 0.")
    repeated = [name for name, sizes in lots.items() if len(sizes) > 1]
    warning = (
        f"The holdings have several rows for {some_of(repeated, 4)}, and those are added up. If "
        "they are of several dates or accounts, keep only the rows that you mean."
    )
    return weights, [warning] if repeated else []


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
    sizes = file.numbers(weights).cast(pl.Float64)
    for cells in file.frame.drop(tickers).select(pl.col(pl.String, pl.Categorical)):
        is_unsigned = as_text(cells).str.contains(_SHORT) & (sizes > 0)
        if is_unsigned.any():
            raise HfvolError(
                f"{file.line_of(is_unsigned.arg_true()[0])}: the column {cells.name} says that the "
                "position is short, but its weight is positive. Give it a minus sign."
            )
    return list(zip(names, sizes, strict=True))
