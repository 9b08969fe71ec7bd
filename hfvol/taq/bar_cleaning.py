"""The cleaning rules for bars. A clean bar's time is its end, when its close became known."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hfvol.remarks import Remark
from hfvol.runtime.arrays import Integers
from hfvol.runtime.clock import SECOND
from hfvol.taq.bar_stamps import BAR_ENDS, bar_length
from hfvol.taq.calendar import Session
from hfvol.taq.left_out import hours_cure
from hfvol.taq.plausibility import UnusableDay, impossible_prices, log_price_warnings, time_of_day
from hfvol.taq.raw_rows import RawRows

_FEWEST_BARS = 6
_LEAST_COVERED = 0.95  # of the day
_UNUSUAL_GAP = 20  # times the mean gap between bars
_LONG_GAP = 1800 * SECOND
_PRICES = ("open", "high", "low")


class CleanBars(NamedTuple):
    """Where closes alone are known, `open` is NaN but for a close at the very start of the day."""

    columns: dict[str, NDArray[Any]]  # time on the wall clock, price, size, open, high and low
    length: int  # in nanoseconds
    dropped: dict[str, int]  # rows, by the first rule that dropped them


def bars_in_hours(raw: RawRows, session: Session) -> CleanBars:
    rows = {column.name: column.to_numpy() for column in raw.read().get_columns()}
    if (np.diff(rows["time"]) < 0).any():
        order = np.argsort(rows["time"], kind="stable")
        rows = {name: column[order] for name, column in rows.items()}
    closes, length = rows["price"], bar_length(rows["time"])
    ends = rows["time"] + (1 if raw.row_kind == BAR_ENDS else length)
    absent = np.full(len(ends), np.nan)
    opens, highs, lows, sizes = (rows.get(name, absent) for name in (*_PRICES, "size"))
    sizes = sizes if (sizes > 0).any() else absent  # an index or a currency has none
    stands_still = ~(highs > lows) & (closes == np.append(np.nan, closes[:-1]))
    rules = {
        "price": closes > 0,
        "repeated": np.append(ends[1:] > ends[:-1], True)[: len(ends)],
        "hours": session.elapsed(np.minimum(ends, session.close))
        > np.maximum(session.elapsed(ends - length), 0),
        "filled_in": ~(stands_still & (sizes == 0)),
    }
    kept, dropped = np.ones(len(ends), bool), {}
    for rule, passes in rules.items():
        dropped[rule] = int(np.count_nonzero(kept & ~passes))
        kept &= passes
    if "open" not in rows:
        opens = np.where(np.append(False, ends[:-1] == session.open), np.roll(closes, 1), np.nan)
    columns = {"time": np.minimum(ends, session.close), "price": closes, "size": sizes}
    prices = zip(_PRICES, (opens, highs, lows), strict=True)
    columns |= {name: np.where(values > 0, values, np.nan) for name, values in prices}
    return CleanBars({name: column[kept] for name, column in columns.items()}, length, dropped)


def clean_bars(raw: RawRows, session: Session) -> tuple[CleanBars, list[Remark]]:
    """For the day's own hours, with its warnings. A day that cannot be measured is refused."""
    bars = bars_in_hours(raw, session)
    ends, closes, dropped = bars.columns["time"], bars.columns["price"], bars.dropped
    # On a wrong clock, about as many bars lie outside the hours as are lacking within them.
    lacking = session.seconds * SECOND / max(bars.length, 1) - len(ends)
    is_shifted = dropped["hours"] > max(lacking / 2, 0) or not len(ends)
    cure = hours_cure(raw, 0, session) if is_shifted else ""
    if len(ends) < _FEWEST_BARS:
        reasons = ", ".join(f"{count:,} for {rule}" for rule, count in dropped.items() if count)
        raise UnusableDay(
            f"too few bars: {len(ends)} are left after cleaning, and {_FEWEST_BARS} are needed"
            f"{f' (dropped: {reasons})' if reasons else ''}. {cure}".strip()
        )
    if closes.min() == closes.max():
        raise UnusableDay(f"the close is constant at {closes[0]:g}. Check the price column.")
    remarks = _coverage_warnings(ends, bars.length, session, cure)
    if dropped["repeated"]:
        text = f"{dropped['repeated']:,} bars have the time of a later row, and are left out."
        remarks.append(Remark("repeated_bars", text, dropped["repeated"] < len(ends) / 10))
    remarks += log_price_warnings(closes) + impossible_prices(ends, closes)
    return bars, remarks


def _coverage_warnings(ends: Integers, length: int, session: Session, cure: str) -> list[Remark]:
    """A thin stock lacks most of its bars on any day, so a gap must be unusual for it."""
    warnings, elapsed, whole = [], session.elapsed(ends), session.seconds * SECOND
    gaps = np.diff(elapsed)
    unusual = _UNUSUAL_GAP * (gaps.mean() - length)
    if whole - (elapsed[-1] - elapsed[0] + length) > max(
        (1 - _LEAST_COVERED) * whole, unusual, length
    ):
        text = (
            f"A partial day: bars run from {time_of_day(ends[0] - length)} to "
            f"{time_of_day(ends[-1])}. The variance extends their rate to the whole day."
        )
        warnings.append(Remark("partial_day", text))
        warnings += [Remark("other_zone", f"Other bars lie outside the hours. {cure}")] * bool(cure)
    if gaps.max() - length > max(_LONG_GAP, unusual):
        start, stop = ends[gaps.argmax()], ends[gaps.argmax() + 1] - length
        warnings.append(
            Remark("silence", f"No bars from {time_of_day(start)} to {time_of_day(stop)}.")
        )
    return warnings
