"""The table for a paper: the mean move by group, with errors that allow for shared events."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from hfvol.errors import UsageError
from hfvol.runtime.arrays import Floats, Integers

FEWEST_EVENT_TIMES = 10  # with fewer, a t beyond 1.96 is no rare thing
_SCHEMA = {"events": pl.Int64, **dict.fromkeys(("mean", "se", "t", "variance_ratio"), pl.Float64)}


def clustered_mean(sums: Floats, counts: Integers) -> tuple[Any, Any]:
    """From each cluster's sum and size: the mean, and the jackknife's standard error of it."""
    sizes, clusters = counts.reshape(-1, *[1] * (sums.ndim - 1)), len(counts)
    mean = sums.sum(axis=0) / counts.sum()
    if clusters < 2:
        return mean, mean * np.nan
    without_each = (sums.sum(axis=0) - sums) / (counts.sum() - sizes)
    return mean, np.sqrt((clusters - 1) / clusters * ((without_each - mean) ** 2).sum(axis=0))


def summarise_events(
    moves: pl.DataFrame, times: pl.Series, by: Sequence[str], value: str
) -> pl.DataFrame:
    """Rows with equal `times` are one cluster."""
    if absent := [
        name for name in (*by, value, "variance", "usual_variance") if name not in moves.columns
    ]:
        raise UsageError(f"The events have no column {absent[0]}, only {', '.join(moves.columns)}.")
    if not moves[value].dtype.is_numeric() or set(by) & _SCHEMA.keys():
        raise UsageError(f"The value must be numbers, and no group be called {', '.join(_SCHEMA)}.")
    is_counted = pl.col(value).is_not_null() & pl.col(value).cast(pl.Float64).is_not_nan()
    if value == "abnormal_return" and "beta" in moves.columns:  # the market's own rows say nothing
        is_counted &= (pl.col("beta") != 1) | (pl.col(value) != 0)
    rows, lines = moves.with_columns(_time=times, _is_counted=is_counted), []
    groups = rows.sort(by, nulls_last=True).partition_by(by) if by else [rows]
    for group in (group.filter("_is_counted") for group in groups):
        clusters = group.group_by("_time", maintain_order=True).agg(
            sums=pl.col(value).sum(), counts=pl.len()
        )
        mean, error = (
            clustered_mean(clusters["sums"].to_numpy(), clusters["counts"].to_numpy())
            if len(group)
            else (np.nan, np.nan)
        )
        ratio = mean / error if len(clusters) >= FEWEST_EVENT_TIMES and error > 0 else None
        variance, usual = group["variance", "usual_variance"].drop_nulls().sum().row(0)
        lines.append((len(group), mean, error, ratio, variance / usual if usual else None))
    table = pl.DataFrame(lines, _SCHEMA, orient="row").fill_nan(None)
    return pl.concat(group.select(by).head(1) for group in groups).hstack(table) if by else table
