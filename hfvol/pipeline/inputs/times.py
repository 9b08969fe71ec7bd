"""A caller's trade times, as nanoseconds on the market's wall clock."""

from datetime import UTC, datetime, timedelta
from numbers import Integral
from typing import Any

import numpy as np
import polars as pl

from hfvol.errors import UsageError
from hfvol.filters.inputs import as_times
from hfvol.runtime.arrays import Integers
from hfvol.runtime.clock import EARLIEST_INSTANT
from hfvol.taq.calendar import Session

MISSING = -(2**62)
_EPOCH = datetime(1970, 1, 1)
_UTC_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)
_NANOSECONDS = np.dtype("datetime64[ns]")
_NEAR_THE_OPEN = 600 * 10**9


class WallClock:
    """A datetime with no zone is the market's. NumPy's times and whole numbers are UTC, as polars
    and pandas give them.
    """

    def __init__(self, session: Session) -> None:
        self._session = session
        self.first_in_utc: int | None = None  # the first time that was taken for UTC unasked

    def one(self, time: Any) -> int:
        kind = type(time)
        if kind is datetime:
            if time.tzinfo is None:
                return (time - _EPOCH) // _MICROSECOND * 1000
            return (time - _UTC_EPOCH) // _MICROSECOND * 1000 + self._session.utc_offset
        if self.first_in_utc is not None:
            if kind is np.datetime64 and time.dtype == _NANOSECONDS and (instant := time.item()):
                return int(instant) + self._session.utc_offset
            if (kind is int or kind is np.int64) and time > EARLIEST_INSTANT:
                return int(time) + self._session.utc_offset
        if isinstance(time, datetime) and hasattr(time, "value"):  # pandas keeps nanoseconds
            return max(time.value + bool(time.tzinfo) * self._session.utc_offset, MISSING)
        if time is None:
            return MISSING
        if not isinstance(time, np.datetime64 | Integral):
            raise UsageError(f"time must be a datetime or nanoseconds since 1970, not {time!r}.")
        return int(self.many(np.array([time]))[0])

    def many(self, times: Any) -> Integers:
        if isinstance(times, pl.Series) and isinstance(times.dtype, pl.Datetime):
            offset = bool(times.dtype.time_zone) * self._session.utc_offset
            return times.dt.epoch("ns").fill_null(MISSING).to_numpy() + offset
        array = as_times(times)
        if array.dtype.kind == "O" or not array.size:
            return np.array([self.one(time) for time in array], np.int64)
        is_numbers = array.dtype.kind in "iu" and array.max() > EARLIEST_INSTANT
        if not (array.dtype.kind == "M" or is_numbers):
            raise UsageError(
                f"time must hold datetimes or nanoseconds since 1970, not {array[0]!r}."
            )
        instants = np.maximum(array.astype(_NANOSECONDS).view(np.int64), MISSING)
        session = self._session
        if hasattr(times, "to_numpy") and not is_numbers:  # pandas
            return instants + bool(getattr(times.dtype, "tz", None)) * session.utc_offset
        if self.first_in_utc is None:
            self.first_in_utc = int(instants[0])
        return instants + session.utc_offset

    @property
    def may_be_local(self) -> bool:
        """Whether the times that are taken for UTC began just as the market's clock opens."""
        session, first = self._session, self.first_in_utc
        return bool(session.utc_offset and first and abs(first - session.open) < _NEAR_THE_OPEN)
