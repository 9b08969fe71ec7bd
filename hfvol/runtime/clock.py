"""Times are whole nanoseconds, so that ties and exact gaps stay exact."""

import re
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from functools import cache
from zoneinfo import ZoneInfo

SECOND = 10**9
HOUR = 3600 * SECOND
DAY = 86_400 * SECOND
EPOCH = date(1970, 1, 1)
EARLIEST_INSTANT = 10**17  # a smaller number is not nanoseconds since 1970


def midnight(day: date) -> int:
    return (day - EPOCH).days * DAY


@cache
def zone_and_hours(name: str) -> tuple[str, float] | None:
    """America/New_York+7 is a clock 7 hours ahead of that zone's. None if it names no clock."""
    shifted = re.fullmatch(r"(.+?)([+-]\d\d?(?:\.\d+)?)", name)
    for zone, hours in [(name, "0"), *([shifted.groups()] if shifted else [])]:
        with suppress(KeyError, ValueError, OSError):
            ZoneInfo(zone)
            return (zone, float(hours)) if abs(float(hours)) <= 24 else None
    return None


def utc_offset(name: str, day: date) -> int:
    """By how many nanoseconds that clock is ahead of UTC at noon on the day."""
    zone, hours = zone_and_hours(name) or ("UTC", 0.0)
    ahead = ZoneInfo(zone).utcoffset(datetime.combine(day, time(12))) or timedelta()
    return round(ahead.total_seconds() + 3600 * hours) * SECOND
