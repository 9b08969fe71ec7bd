"""The general filter on a column of a file, by group."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from hfvol.errors import HfvolError
from hfvol.filters import Huber, Median, estimate, fit
from hfvol.filters.losses import Loss
from hfvol.filters.weights import Exponential, Weights, components_of
from hfvol.runtime.arrays import Floats, Integers
from hfvol.tables.series import SeriesFile
from hfvol.volatility.filtering.prices import MAD_TO_DEVIATION

_NAMES = ("estimate", "standard_error")
_SCALE_HALF_LIFE = 240  # rows


@dataclass(frozen=True)
class Filtered:
    columns: list[pl.Series]  # `estimate`, and `standard_error` on request
    method: str
    warnings: list[str]


def filter_column(
    file: SeriesFile,
    column: str,
    loss: Loss | str | None,
    weights: Weights,
    *,
    time: str | None,
    by: list[str],
    standard_error: bool,
    **options: Any,
) -> Filtered:
    """`loss` may name a column of Huber thresholds, or be None for the paper's.

    If the file has an earlier filter's columns, the new ones end in _2, _3 and so on.
    """
    names, number = list(_NAMES[: 1 + standard_error]), 1
    while set(names) & set(file.frame.columns):
        number += 1
        names = [f"{name}_{number}" for name in _NAMES[: len(names)]]
    y = file.numbers(column).to_numpy()
    if np.isnan(y).all():
        raise HfvolError(f"The column {column!r} holds no numbers.")
    thresholds = file.numbers(loss).to_numpy() if isinstance(loss, str) else y
    times = None if time is None else file.times(time).to_numpy()
    half_lives = [
        model.half_life for _, model in components_of(weights) if isinstance(model, Exponential)
    ]
    results, method = np.empty((len(names), len(y))), ""
    series, warnings = _series_in(file, [column, loss if isinstance(loss, str) else ""], time, by)
    for rows in series:
        if times is not None and (backwards := times[rows][1:] < times[rows][:-1]).any():
            place = file.line_of(int(rows[1:][backwards][0]))
            raise HfvolError(f"{place}: the time goes backwards. Sort by time, or use --by.")
        clock = times[rows] if times is not None and half_lives else None
        chosen_loss = Huber(thresholds[rows]) if isinstance(loss, str) else loss
        chosen_loss = chosen_loss or Huber(_papers_thresholds(y[rows], weights, clock))
        result = fit(y[rows], chosen_loss, weights, times=clock, **options)
        results[0, rows], method = result.values, result.method
        if standard_error:
            results[1, rows] = result.standard_error

    warnings += file.warnings()
    if missing := int(np.isnan(y).sum()):
        warnings.append(f"{missing:,} values of {column} are missing and carry no weight.")
    if times is not None and half_lives and times.dtype.kind == "M":
        gaps = np.diff(np.unique(times)) / np.timedelta64(1, "s")
        if len(gaps) and gaps.min() > 20 * max(half_lives):
            warnings.append(
                "The half-life is in seconds, and far below every gap. For days, write 3d."
            )
    if (
        times is not None
        and half_lives
        and times.dtype.kind != "M"
        and min(half_lives) > np.ptp(times)
    ):
        warnings.append(
            f"The half-life is in the units of {time}, and longer than its whole range."
        )
    columns = [
        pl.Series(name, values).fill_nan(None) for name, values in zip(names, results, strict=True)
    ]
    return Filtered(columns, method, warnings)


def _papers_thresholds(y: Floats, weights: Weights, times: Any) -> Floats:
    """2 · 1.4826 · the decaying median of the earlier nonzero |y - the median filter|.

    Until there is one a value has next to no threshold, so the filter starts as a median.
    """
    sizes = np.abs(y - estimate(y, Median(), weights, times=times))
    scales = estimate(np.where(sizes > 0, sizes, np.nan), Median(), Exponential(_SCALE_HALF_LIFE))
    return np.nan_to_num(2 * MAD_TO_DEVIATION * np.append(np.nan, scales[:-1]), nan=1e-100)


def _series_in(
    file: SeriesFile, used: list[str], time: str | None, by: list[str]
) -> tuple[list[Integers], list[str]]:
    """The rows of each series, oldest first, and what the file's dates had to say about that."""
    keys, warnings, dates = [file.cells(name) for name in by], [], None
    if column := time or file.date_column([*used, *by], by_values_only=True):
        # Unless they were asked for, dates that are unclear are not used.
        with suppress(HfvolError):
            dates = file.times(column)
    if dates is None or not dates.dtype.is_temporal():
        return _groups(keys, len(file.frame)), []
    if not by and (names := file.name_column(dates, [*used, column or ""])) is not None:
        keys = [file.frame[names]]
        warnings.append(f"The dates repeat, so each value of {names!r} is filtered apart.")
    series, times, is_reordered = [], dates.to_physical().to_numpy(), False
    for rows in _groups(keys, len(file.frame)):
        steps = np.diff(times[rows])
        if (steps < 0).any() and (steps <= 0).all():
            rows, is_reordered = rows[::-1], True
        elif (steps < 0).any() and time is None and len(np.unique(times[rows])) == len(rows):
            rows, is_reordered = rows[np.argsort(times[rows])], True
        series.append(rows)
    if is_reordered:
        warnings.append(
            "The rows are not oldest first. They are filtered in the order of their dates."
        )
    return series, warnings


def _groups(columns: list[pl.Series], count: int) -> list[Integers]:
    if not columns:
        return [np.arange(count)]
    keys = pl.DataFrame({f"key {place}": cells for place, cells in enumerate(columns)})
    keys = keys.with_columns(pl.col(pl.String).str.strip_chars().fill_null(""))
    groups = keys.with_row_index().group_by(keys.columns, maintain_order=True).agg("index")
    return [rows.to_numpy() for rows in groups["index"]]
