"""One day's raw rows from what a Python user has in hand: arrays, a series or a frame."""

from datetime import date, timedelta
from typing import Any

import numpy as np
import polars as pl

from hfvol.errors import HfvolError, UsageError
from hfvol.filters.inputs import as_floats
from hfvol.pipeline.inputs.times import MISSING, WallClock
from hfvol.pipeline.stages import kind_of_prices
from hfvol.remarks import Remark
from hfvol.runtime.clock import DAY, EPOCH
from hfvol.settings import Settings
from hfvol.tables.files.formats import frame_table
from hfvol.tables.values.cells import SKIP_HINT
from hfvol.taq.bar_stamps import FEWEST_CLOSES, MINUTE, are_on_a_grid, find_stamps
from hfvol.taq.calendar import evening_before, session_of
from hfvol.taq.raw_rows import RawRows
from hfvol.taq.reading.bar_reader import open_reader
from hfvol.taq.reading.contracts import one_contract, trading_by_contract
from hfvol.taq.reading.reader import ANY_TICKER

_NO_TICKER = "prices"
_CURES = (
    "NumPy's times and whole nanoseconds are UTC, while datetimes and series without a zone are "
    "the market's. So give local times as the frame's column itself, without .values, or as "
    "pl.Series(times), and UTC ones with their zone. For "
    'another market, add settings={"market.exchange": "XLON"} or config="crypto".'
)


def rows_in_hand(
    times: Any, prices: Any, day: date | None, settings: Settings
) -> tuple[str, date, RawRows]:
    """The ticker, the day and its rows. Without `prices`, `times` is a series or a frame."""
    if prices is None and hasattr(times, "iloc") and times.ndim == 1:
        times, prices = times.index, times
    if getattr(times, "nlevels", 1) > 1:
        times = _times_among_levels(times)
    if prices is None:
        return _from_frame(times, day, settings)
    values = as_floats(prices, "prices")
    if values.ndim != 1 or np.ndim(times) != 1 or len(times) != len(values) or not len(values):
        raise UsageError("times and prices must be two series of the same length, and not empty.")
    wall_clock = WallClock(settings, day).many(times)
    is_unreadable = (wall_clock == MISSING) | np.isinf(values)
    row_kind, remarks, known = "", list[Remark](), wall_clock[~is_unreadable]
    if len(known) >= FEWEST_CLOSES and are_on_a_grid(known, np.zeros(len(known), int), MINUTE):
        stamp = settings.input.bar_stamp
        row_kind, shift, remarks = find_stamps(known, None, settings.market, stamp, are_closes=True)
        wall_clock = wall_clock + shift
    rows = pl.DataFrame(
        [pl.Series("time", wall_clock), pl.Series("price", values, nan_to_null=True)]
    )
    if unreadable := int(is_unreadable.sum()):
        if settings.input.bad_rows == "error":
            raise UsageError(
                f"A time is missing or a price is infinite, first at position "
                f"{is_unreadable.argmax()}. Leave out those trades."
            )
        rows = rows.filter(~is_unreadable)
    day, of_day = _one_day(rows, day, settings, are_bars=bool(row_kind))
    unselected = len(rows) - len(of_day)
    raw = RawRows(
        lambda: [of_day.clone],
        rows=len(of_day),
        unreadable=unreadable,
        unselected=unselected,
        remarks=tuple(remarks),
        row_kind=row_kind,
        hours_cure=_CURES,
    )
    return _NO_TICKER, day, raw


def _times_among_levels(index: Any) -> Any:
    """Of pandas' MultiIndex. Its other levels must not tell instruments apart."""
    levels = [index.get_level_values(number) for number in range(index.nlevels)]
    times = [level for level in levels if level.dtype.kind == "M"]
    others = [level for level in levels if level.dtype.kind not in "Miu" and level.nunique() > 1]
    if not times or others:
        raise UsageError(
            "The series has an index of several levels. Give one ticker's prices by time, as in "
            "prices.xs(ticker), or a frame with the columns time, ticker and price to "
            "hfvol.panel(data=frame)."
        )
    return max(times, key=lambda level: level.nunique())


def _from_frame(frame: Any, day: date | None, settings: Settings) -> tuple[str, date, RawRows]:
    if not hasattr(frame, "collect_schema") and not hasattr(frame, "columns"):
        raise UsageError("Give times and prices, a pandas series indexed by time, or a frame.")
    reader = open_reader(kind_of_prices(settings).reader(), frame_table(frame), settings, day)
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
            "Measure one at a time, or get a row for each with hfvol.panel(data=frame)."
        )
    day, of_day = _one_day(
        rows.drop("ticker", "day"), day, settings, are_bars=reader.kind == "bars"
    )
    raw = RawRows(
        lambda: [of_day.clone],
        rows=len(of_day),
        simulated="simulated" in rows.columns and bool(of_day["simulated"].any()),
        unreadable=int(problems["rows"].sum()),
        unselected=sum(sum(part.unselected.values()) for part in parts) + len(rows) - len(of_day),
        separators=tuple(reader.separators),
        remarks=tuple(remark for remark in reader.remarks if not remark.kind.endswith("_column")),
        row_kind=reader.row_kind,
        clock=reader.times.clock,
    )
    if "contract" in of_day.columns:
        trading = trading_by_contract(of_day).rows()
        raw = one_contract(raw, [{name: (count, volume) for name, count, volume in trading}])
    ticker = reader.spellings.get(tickers[0], tickers[0])
    return _NO_TICKER if ticker == ANY_TICKER else ticker, day, raw


def _one_day(
    rows: pl.DataFrame, day: date | None, settings: Settings, *, are_bars: bool
) -> tuple[date, pl.DataFrame]:
    """The day that is asked for, or else the only one, and its rows."""
    if rows.is_empty():
        raise HfvolError("There are no trades to measure.")
    times = rows["time"].to_numpy()
    numbers = (times + evening_before(settings.market)) // DAY
    first, last = (EPOCH + timedelta(int(number)) for number in (numbers.min(), numbers.max()))
    if day is None and first != last:
        raise UsageError(
            f'The times run from {first} to {last}. Choose one day, as in day="{last}", or get '
            "a row for each day with hfvol.panel(data=frame), from a frame of times and prices. If "
            f"they are one day's: {_CURES}"
        )
    day = day or first
    session, is_of_day = session_of(day, settings.market), numbers == (day - EPOCH).days
    if not is_of_day.any():
        raise UsageError(f"No time is on {day}: they run from {first} to {last}.")
    times = times[is_of_day]
    outside = np.mean((times < session.open) | (times > session.close))
    if outside > 0.5 and not (are_bars or session.is_narrowed) and settings.input.price == "trades":
        raise HfvolError(f"{outside:.0%} of the times lie outside the trading hours. {_CURES}")
    return day, rows if first == last else rows.filter(is_of_day)
