"""A caller's series from NumPy, polars or pandas, as one table in the order of time."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from hfvol.errors import UsageError
from hfvol.filters.inputs import as_observations, time_index
from hfvol.runtime.arrays import Floats
from hfvol.tables.values.cells import UnreadableColumn
from hfvol.tables.values.keys import date_column, written_times


@dataclass(frozen=True)
class Dated:
    """Values, oldest first where they came with dates."""

    values: Floats
    days: pl.Series | None
    order: Any  # the places that they had

    def beside(self, other: Any, name: str, *, carry_forward: bool = False) -> Floats:
        """Another series for the same days: by date if both have dates, and else by position.

        With `carry_forward`, a day without a value takes the last one before it.
        """
        found = dated(other, name)
        if self.days is not None and found.days is not None:
            known = pl.DataFrame({"day": found.days, "value": found.values}).drop_nans()
            days = self.days.to_frame("day")
            if carry_forward:
                return days.join_asof(known, on="day")["value"].to_numpy(writable=True)
            joined = days.join(known, "day", "left", maintain_order="left")
            return joined["value"].to_numpy(writable=True)
        if len(found.values) != len(self.values):
            raise UsageError(
                f"{name} has {len(found.values):,} values for {len(self.values):,} variances."
            )
        values = found.values[self.order]
        if carry_forward:
            values = pl.Series(values, nan_to_null=True).forward_fill().to_numpy(writable=True)
        return values


def dated(series: Any, name: str) -> Dated:
    """From a series, whose pandas index may hold dates, or a frame of one column beside dates."""
    days, columns = _dates_and_columns(series, name)
    if len(columns) != 1:
        raise UsageError(f"{name} must be one series, but has the columns {', '.join(columns)}.")
    values = as_observations(next(iter(columns.values())), name, rows_allowed=False)
    if days is None:
        return Dated(values, None, slice(None))
    if days.has_nulls():
        raise UsageError(f"{name} has no readable date at position {days.is_null().arg_max()}.")
    if days.is_duplicated().any():
        raise UsageError(
            f"{name} has {days.filter(days.is_duplicated())[0]} more than once. Give one series "
            "with a value a day: several tickers take a forecast each."
        )
    order = days.arg_sort().to_numpy()
    return Dated(values[order], days.gather(order), order)


def named_series(given: Any, name: str) -> dict[str, Any]:
    """From a mapping, a frame, a matrix of columns, or a single series."""
    if isinstance(given, Mapping):
        return {str(key): series for key, series in given.items()}
    days, columns = _dates_and_columns(given, name)
    if days is None:
        return columns
    return {
        key: pl.DataFrame({"day": days, "value": as_observations(series, key, rows_allowed=False)})
        for key, series in columns.items()
    }


def _dates_and_columns(given: Any, name: str) -> tuple[pl.Series | None, dict[str, Any]]:
    is_pandas, dates = hasattr(given, "iloc"), None
    if hasattr(given, "columns"):
        columns = {str(heading): given[heading] for heading in given.columns}
    elif np.ndim(given) == 2:
        columns = {f"{name} {place}": part for place, part in enumerate(np.transpose(given), 1)}
    else:
        columns = {str(getattr(given, "name", None) or name): given}
    if len(columns) > 1 and hasattr(given, "columns"):
        keys = pl.DataFrame({key: _as_cells(series) for key, series in columns.items()})
        if heading := date_column(keys):
            dates = keys[heading]
            del columns[heading]
    if dates is None and is_pandas:
        index = time_index(given)
        index = given.index if index is None else index
        levels = {
            str(level): _as_cells(index.get_level_values(level)) for level in range(index.nlevels)
        }
        dates = levels.get(date_column(pl.DataFrame(levels)) or "")
    try:
        return None if dates is None else written_times(dates).dt.date(), columns
    except UnreadableColumn as error:
        cause = str(error).partition(". ")[0]
        raise UsageError(f"In {name}, {cause}. Turn the dates into datetimes first.") from None


def _as_cells(series: Any) -> pl.Series:
    if isinstance(series, pl.Series):
        return series
    return pl.Series(series.astype(str).tolist() if series.dtype.kind == "O" else series)
