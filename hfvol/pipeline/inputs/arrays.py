"""One day's raw rows from what a Python user has in hand: arrays, a series or a frame."""

from datetime import date, timedelta
from typing import Any

import numpy as np
import polars as pl

from hfvol.errors import HfvolError, UsageError
from hfvol.filters.inputs import as_floats, as_times
from hfvol.pipeline.stages import kind_of_prices
from hfvol.runtime.clock import DAY, EARLIEST_INSTANT, EPOCH, SECOND, midnight
from hfvol.settings import Settings
from hfvol.tables.files.formats import frame_table
from hfvol.tables.values.cells import SKIP_HINT
from hfvol.taq.calendar import evening_before, session_of
from hfvol.taq.raw_rows import RawRows
from hfvol.taq.reading.reader import ANY_TICKER

_NO_TICKER = "prices"
_CURES = (
    "NumPy's times and whole nanoseconds are UTC, while datetimes and series without a zone are "
    "the market's. So give local times as pl.Series(times), and UTC ones with their zone. For "
    'another market, add settings={"market.exchange": "XLON"} or config="crypto".'
)


def rows_in_hand(
    times: Any, prices: Any, day: date | None, settings: Settings
) -> tuple[str, date, RawRows]:
    """The ticker, the day and its rows. Without `prices`, `times` is a series or a frame."""
    if prices is None and hasattr(times, "iloc") and times.ndim == 1:
        times, prices = times.index, times
    if prices is None:
        return _from_frame(times, day, settings)
    values = as_floats(prices, "prices")
    if values.ndim != 1 or np.ndim(times) != 1 or len(times) != len(values) or not len(values):
        raise UsageError("times and prices must be two series of the same length, and not empty.")
    wall_clock = _wall_clock(times, day, settings.market.zone)
    if wall_clock is None:  # text, or numbers in another unit
        frame = pl.DataFrame({"time": np.asarray(times).tolist(), "price": values})
        return _from_frame(frame, day, settings)
    if wall_clock.has_nulls() or np.isinf(values).any():
        raise UsageError("A time is missing or a price is infinite. Leave out those trades.")
    rows = pl.DataFrame([wall_clock.alias("time"), pl.Series("price", values, nan_to_null=True)])
    day, rows = _one_day(rows, day, settings)
    return _NO_TICKER, day, RawRows(lambda: [rows.clone], unselected=len(values) - len(rows))


def _wall_clock(times: Any, day: date | None, zone: str) -> pl.Series | None:
    """Nanoseconds on the market's clock, read as `Live` reads times."""
    if not isinstance(times, pl.Series):
        array, is_pandas = as_times(times), hasattr(times, "to_numpy")
        is_utc = not is_pandas or getattr(times.dtype, "tz", None) is not None
        if array.dtype.kind in "Mm":
            array = array.astype(f"{array.dtype.kind}8[ns]")
        times = pl.Series(array.tolist() if array.dtype.kind == "O" else array)
        if array.dtype.kind == "M" and is_utc:
            times = times.dt.replace_time_zone("UTC")
    if times.dtype.is_integer() and (times > EARLIEST_INSTANT).all():
        times = times.cast(pl.Datetime("ns", "UTC"))
    if isinstance(times.dtype, pl.Datetime):
        if times.dtype.time_zone:
            times = times.dt.convert_time_zone(zone).dt.replace_time_zone(None)
        return times.dt.epoch("ns")
    if not (times.dtype.is_numeric() and (times.fill_nan(0) <= DAY // SECOND).all()):
        return None
    if day is None:
        raise UsageError('Seconds since midnight need their day, as in day="2024-10-16".')
    nanoseconds = (times.cast(pl.Float64) * SECOND).round().cast(pl.Int64, strict=False)
    return nanoseconds + midnight(day)


def _from_frame(frame: Any, day: date | None, settings: Settings) -> tuple[str, date, RawRows]:
    if not hasattr(frame, "collect_schema") and not hasattr(frame, "columns"):
        raise UsageError("Give times and prices, a pandas series indexed by time, or a frame.")
    reader = kind_of_prices(settings).reader()(frame_table(frame), settings, day)
    parts = list(reader)
    problems, rows = (
        pl.concat(getattr(part, name) for part in parts) for name in ("problems", "rows")
    )
    if len(problems) and settings.input.bad_rows == "error":
        raise HfvolError(f"{problems['message'][0]}. {SKIP_HINT}")
    tickers = sorted(rows["ticker"].unique())
    if len(tickers) > 1:
        raise UsageError(
            f"The frame has {len(tickers):,} tickers, such as {tickers[0]} and {tickers[1]}. "
            "Measure one at a time, as in a group_by."
        )
    day, of_day = _one_day(rows.drop("ticker", "day"), day, settings)
    raw = RawRows(
        lambda: [of_day.clone],
        simulated="simulated" in rows.columns and bool(of_day["simulated"].any()),
        unreadable=int(problems["rows"].sum()),
        unselected=sum(sum(part.unselected.values()) for part in parts) + len(rows) - len(of_day),
        separators=tuple(reader.separators),
        remarks=tuple(remark for remark in reader.remarks if not remark.is_routine),
    )
    ticker = reader.spellings.get(tickers[0], tickers[0])
    return _NO_TICKER if ticker == ANY_TICKER else ticker, day, raw


def _one_day(rows: pl.DataFrame, day: date | None, settings: Settings) -> tuple[date, pl.DataFrame]:
    """The day that is asked for, or else the only one, and its rows."""
    if rows.is_empty():
        raise HfvolError("There are no trades to measure.")
    times = rows["time"].to_numpy()
    numbers = (times + evening_before(settings.market)) // DAY
    first, last = (EPOCH + timedelta(int(number)) for number in (numbers.min(), numbers.max()))
    if day is None and first != last:
        raise UsageError(
            f'The times run from {first} to {last}. Choose one day, as in day="{last}". If they '
            f"are one day's: {_CURES}"
        )
    day = day or first
    session, is_of_day = session_of(day, settings.market), numbers == (day - EPOCH).days
    if not is_of_day.any():
        raise UsageError(f"No time is on {day}: they run from {first} to {last}.")
    times = times[is_of_day]
    outside = np.mean((times < session.open) | (times > session.close))
    if outside > 0.5 and settings.input.price == "trades":
        raise HfvolError(f"{outside:.0%} of the times lie outside the trading hours. {_CURES}")
    return day, rows if first == last else rows.filter(is_of_day)
