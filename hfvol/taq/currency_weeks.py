"""Check a clock by the data: a currency's week starts and ends at 17:00 in New York."""

from collections.abc import Callable
from datetime import date, timedelta

from hfvol.remarks import Remark
from hfvol.runtime.clock import DAY, HOUR, midnight
from hfvol.settings import Market
from hfvol.tables.values.clocks import Clock

Span = Callable[[date], tuple[int, int] | None]  # a day's first and last time, if it has any
_SLACK = HOUR // 6  # the first quotes may come so late, and the last so early
_OPENS_LATER = ("XAU", "XAG", "XPT", "XPD")


def week_warnings(ticker: str, day: date, span: Span, clock: Clock, market: Market) -> list[Remark]:
    """If the day's week starts or ends a whole number of hours off.

    A file may be cut anywhere, so a late start alone counts only if it is one hour, or the week
    before ended as late. An early end alone never counts.
    """
    if not (market.is_worldwide and market.zone == "America/New_York" and market.opens == -25_200):
        return []
    monday = day - timedelta(day.weekday())
    opens, closes = _hours_late(span, monday, end=0), _hours_late(span, monday, end=1)
    if opens is not None and closes is not None:
        late = opens if opens == closes else 0
    elif opens is not None and opens > 0:
        was_late = _hours_late(span, monday - timedelta(7), end=1) == opens
        late = opens if was_late or (opens == 1 and not ticker.startswith(_OPENS_LATER)) else 0
    else:
        late = opens or max(closes or 0, 0)
    if not late:
        return []
    what, weekday = ("starts", "Sunday") if opens == late else ("ends", "Friday")
    hours = "an hour" if abs(late) == 1 else f"{abs(late)} hours"
    cure = clock.cure(clock.that_fits(late * HOUR, monday + timedelta(2)) or clock.shifted(late))
    text = (
        f"The week {what} {hours} {'after' if late > 0 else 'before'} {weekday} at 17:00 in "
        f"New York, so the clock ({clock}) seems wrong. To make the times fit, {cure}."
    )
    return [Remark("other_clock", text)]


def _hours_late(span: Span, monday: date, *, end: int) -> int | None:
    """Of the week's start (0) or end (1). None unless it is at a whole hour near 17:00."""
    days = [monday + timedelta(number) for number in ((4, 5) if end else (-1, 0))]
    times = [found[end] for found in map(span, days) if found]
    if not times:
        return None
    right = midnight(monday) + 17 * HOUR + (4 * DAY if end else -DAY)
    late = max(times) - right if end else min(times) - right
    hours = round(late / HOUR)
    return hours if abs(late - hours * HOUR) <= _SLACK and abs(hours) <= 14 else None
