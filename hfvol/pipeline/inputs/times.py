"""A caller's trade times, as nanoseconds on the market's wall clock, for `measure` and `Live`.

- A time with a zone is that instant.
- Numbers since 1970 are UTC, unless columns.epoch is "local".
- Any other time is on the clock that `TableClock` decides, with a series' name as its heading.
- Where that would only be assumed, NumPy's datetimes are UTC, since polars and pandas give them so.
- Text, durations and numbers in other units are read as a file's column of times is.
"""

from datetime import UTC, date, datetime, timedelta
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from hfvol.errors import UsageError
from hfvol.runtime.arrays import Integers
from hfvol.runtime.clock import DAY, EARLIEST_INSTANT, SECOND, midnight
from hfvol.settings import Settings
from hfvol.tables.values.cells import UnreadableColumn
from hfvol.tables.values.clocks import TableClock
from hfvol.tables.values.dates import DateReader, day_in_name
from hfvol.tables.values.times import TimeReader
from hfvol.taq.calendar import Session

MISSING = -(2**62)
_EPOCH = datetime(1970, 1, 1)
_UTC_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)
_NANOSECONDS = np.dtype("datetime64[ns]")


class WallClock:
    """`day` is for times of day. With a `session`, all times are taken to be near it."""

    def __init__(
        self, settings: Settings, day: date | None, session: Session | None = None
    ) -> None:
        self._settings, self._day = settings, day or day_in_name(settings.columns.date)
        self._offset = session.utc_offset if session else None
        self.first_in_utc: int | None = None  # the first time that was taken for UTC unasked
        self._clock = self._clock_for("")
        self._epoch_is_utc = settings.columns.epoch == "utc"
        self._has_short_cuts = self._epoch_is_utc and not settings.columns.zone

    def one(self, time: Any) -> int:
        """As `many`, with short cuts for what a live feed sends a million times."""
        kind, offset = type(time), self._offset if self._has_short_cuts else None
        if offset is not None and self.first_in_utc is not None:
            if (kind is int or kind is np.int64) and time > EARLIEST_INSTANT:
                return int(time) + offset
            if kind is np.datetime64 and time.dtype == _NANOSECONDS and (instant := time.item()):
                return int(instant) + offset
        if isinstance(time, datetime) and offset is not None:
            return _since_1970(time) + (offset if time.tzinfo else 0)
        return int(self.many([time])[0])

    def many(self, times: Any) -> Integers:
        """From a list, or a series of NumPy, polars, pandas or Arrow. An absent time is MISSING."""
        self._clock = self._clock_for(str(getattr(times, "name", None) or ""))
        try:
            return self._of_any(times)
        except UnreadableColumn as error:
            raise UsageError(f"In the times, {error}") from None

    def _clock_for(self, name: str) -> TableClock:
        return TableClock(self._settings.market.zone, [name], setting=self._settings.columns.zone)

    def _of_any(self, times: Any) -> Integers:
        if _is_arrow(times):
            times = pl.Series(times.array.__arrow_array__() if _is_pandas(times) else times)
        if isinstance(times, pl.Series):
            return self._of_series(times)
        if getattr(getattr(times, "dtype", None), "tz", None):  # pandas, in a zone
            return self._of_utc(_nanoseconds(times.to_numpy(dtype=_NANOSECONDS)))
        array = np.asarray(times)
        if not array.size:
            return np.empty(0, np.int64)
        if array.dtype.kind == "M":
            is_local = _is_pandas(times) or self._settings.columns.zone
            return (self._of_local if is_local else self._assumed_utc)(_nanoseconds(array))
        if array.dtype.kind in "iu" and array.max() > EARLIEST_INSTANT:
            return self._of_epoch(_nanoseconds(array))
        if array.dtype.kind == "O" and any(isinstance(time, datetime) for time in array):
            return self._of_datetimes(array)
        if array.dtype.kind == "m":
            array = array.astype("timedelta64[ns]")
        try:
            series = pl.Series(array.tolist() if array.dtype.kind == "O" else array)
        except (TypeError, ValueError, OverflowError):
            raise _unreadable(array[0]) from None
        if series.dtype.is_nested():
            raise _unreadable(array[0])
        return self._of_series(series)

    def _of_datetimes(self, times: Any) -> Integers:
        """Python's or pandas', each with or without a zone."""
        written = np.array([_since_1970(time) for time in times], np.int64)
        has_zone = [getattr(time, "tzinfo", None) is not None for time in times]
        return np.where(has_zone, self._of_utc(written), self._of_local(written))

    def _of_series(self, times: pl.Series) -> Integers:
        if isinstance(times.dtype, pl.Datetime):
            nanoseconds = _filled(times.cast(pl.Datetime("ns", times.dtype.time_zone)))
            return (self._of_utc if times.dtype.time_zone else self._of_local)(nanoseconds)
        if times.null_count() == len(times):
            return np.full(len(times), MISSING)
        if times.dtype.is_integer() and (times > EARLIEST_INSTANT).any():
            return self._of_epoch(_filled(times))
        if times.dtype.is_numeric() and (times.fill_nan(0) <= DAY // SECOND).all():
            since_midnight = (times.cast(pl.Float64) * SECOND).round().cast(pl.Int64, strict=False)
            return self._of_local(_filled(since_midnight + self._midnight()))
        return self._as_in_a_file(times)

    def _as_in_a_file(self, times: pl.Series) -> Integers:
        stamps = self._cells.read(times)
        if stamps["clock"].null_count() == len(times):
            raise _unreadable(times.drop_nulls()[0])
        if (stamps["date"].is_null() & stamps["clock"].is_not_null()).any():
            stamps = stamps.with_columns(pl.col("date").fill_null(self._midnight()))
        return _filled(self._clock.convert(stamps))

    @cached_property
    def _cells(self) -> TimeReader:
        dates, columns = DateReader(self._settings.input.date_format), self._settings.columns
        return TimeReader(dates, columns.time_unit, epoch=columns.epoch)

    def _of_local(self, written: Integers) -> Integers:
        if self._clock.keeps_bare_times:
            return written
        times = pl.Series(written).replace(MISSING, None).cast(pl.Datetime("ns"))
        return _filled(self._clock.convert(self._cells.read(times)))

    def _of_epoch(self, counts: Integers) -> Integers:
        return self._assumed_utc(counts) if self._epoch_is_utc else self._of_local(counts)

    def _midnight(self) -> int:
        if self._day is None:
            raise UsageError('Times of day need their day, as in day="2024-10-16".')
        return midnight(self._day)

    def _assumed_utc(self, instants: Integers) -> Integers:
        if self.first_in_utc is None:
            self.first_in_utc = int(instants[0])
        return self._of_utc(instants)

    def _of_utc(self, instants: Integers) -> Integers:
        if self._offset is not None:
            return np.asarray(instants + self._offset)
        utc = pl.Series(instants).replace(MISSING, None).cast(pl.Datetime("ns", "UTC"))
        local = utc.dt.convert_time_zone(self._settings.market.zone)
        return _filled(local.dt.replace_time_zone(None).to_physical())


def _is_pandas(times: Any) -> bool:
    return type(times).__module__.startswith("pandas")


def _is_arrow(times: Any) -> bool:
    """An Arrow array, or a pandas column that holds one. NumPy would lose their zone."""
    if _is_pandas(times):
        return hasattr(times.dtype, "pyarrow_dtype")
    return type(times).__module__.startswith("pyarrow")


def _since_1970(time: Any) -> int:
    """In nanoseconds: of UTC for a datetime with a zone, and else of its own clock."""
    if time is None:
        return MISSING
    if not isinstance(time, datetime):
        raise _unreadable(time)
    if hasattr(time, "value"):  # pandas keeps nanoseconds
        return max(int(time.value), MISSING)
    return (time - (_UTC_EPOCH if time.tzinfo else _EPOCH)) // _MICROSECOND * 1000


def _nanoseconds(array: Any) -> Integers:
    return np.asarray(np.maximum(array.astype(_NANOSECONDS).view(np.int64), MISSING))


def _filled(nanoseconds: pl.Series) -> Integers:
    whole = nanoseconds.cast(pl.Int64)
    return (whole.fill_null(MISSING) if whole.has_nulls() else whole).to_numpy()


def _unreadable(time: Any) -> UsageError:
    return UsageError(
        f"A time must be a datetime, a number or text such as 09:30:01, not {time!r}."
    )
