"""Check a caller's series and numbers, and turn NumPy, polars or pandas input into arrays."""

import math
from numbers import Integral, Real
from typing import Any

import numpy as np

from hfvol.errors import UsageError
from hfvol.filters.compiled import Floats, plain


def as_floats(series: Any, name: str) -> Floats:
    """Floats, with NaN for each library's missing values."""
    try:
        if hasattr(series, "iloc"):
            series = series.to_numpy(dtype=float, na_value=np.nan)
        elif isinstance(series, np.ma.MaskedArray):
            series = np.ma.filled(series.astype(float), np.nan)
        array = np.asarray(series)
        if array.dtype.kind not in "fiubO":
            raise TypeError(f"it holds {array.dtype}")
        return plain(array)
    except (TypeError, ValueError) as error:
        raise UsageError(f"{name} must hold numbers: {error}") from None


def as_observations(series: Any, name: str, *, rows_allowed: bool) -> Floats:
    values = as_floats(series, name)
    if values.ndim != 1 and not (rows_allowed and values.ndim == 2):
        raise UsageError(f"{name} must be one series of numbers, but has shape {values.shape}.")
    if values.size == 0:
        raise UsageError(f"{name} is empty.")
    if np.isinf(values).any():
        position = np.argwhere(np.isinf(values))[0, 0]
        raise UsageError(f"{name} is infinite at position {position}. Use NaN for a missing value.")
    return values


def as_clock(times: Any, length: int) -> Floats:
    """Time since the first observation: in seconds for dates and times, else in their own unit."""
    if hasattr(times, "dt") and hasattr(times, "iloc") and getattr(times.dt, "tz", None):
        times = times.dt.tz_convert(None)
    elif getattr(times, "tz", None):
        times = times.tz_convert(None)
    array = np.asarray(times)
    if array.shape != (length,):
        raise UsageError(f"times has shape {array.shape}, but the series has {length} values.")
    if array.dtype.kind == "O" and hasattr(array[0], "toordinal"):
        array = np.array([time - array[0] for time in array], "timedelta64[us]")
    if array.dtype.kind in "Mm":
        clock = (array - array[0]) / np.timedelta64(1, "s")
    elif array.dtype.kind in "iu":  # subtract first: epoch nanoseconds do not fit a float
        clock = plain(array.astype(np.int64) - np.int64(array[0]))
    else:
        clock = as_floats(times, "times")
    if not np.isfinite(clock).all():
        raise UsageError(f"times is missing at position {np.argmin(np.isfinite(clock))}.")
    backwards = clock[1:] < clock[:-1]
    if backwards.any():
        position = np.argmax(backwards) + 1
        raise UsageError(f"times goes backwards at position {position}. Sort by time first.")
    return plain(clock)


def require_positive(value: Any, name: str) -> None:
    if not (isinstance(value, Real) and 0 < float(value) < math.inf):
        raise UsageError(f"{name} must be a positive, finite number, not {value!r}.")


def require_whole(value: Any, name: str, *, least: int) -> None:
    if not (isinstance(value, Integral) and least <= int(value) < 2**62):
        raise UsageError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def require_one_of(value: Any, name: str, choices: tuple[str, ...]) -> None:
    if not (isinstance(value, str) and value in choices):
        raise UsageError(f"{name} must be one of {', '.join(choices)}, not {value!r}.")
