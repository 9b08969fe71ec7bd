"""Trading days and hours."""

from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from functools import cache
from zoneinfo import ZoneInfo

import holidays

from hfvol.errors import HfvolError, UsageError
from hfvol.settings import Market, seconds_of

SECOND = 10**9
DAY = 86_400 * SECOND
EPOCH = date(1970, 1, 1)


@dataclass(frozen=True)
class Session:
    """One day's regular hours. `open` and `close` are wall-clock nanoseconds since 1970."""

    day: date
    zone: str
    open: int
    close: int
    utc_offset: int

    @property
    def seconds(self) -> float:
        return (self.close - self.open) / SECOND

    @property
    def utc_open(self) -> int:
        return self.open - self.utc_offset


def parse_day(day: str | date) -> date:
    try:
        parsed = date.fromisoformat(str(day.date() if isinstance(day, datetime) else day).strip())
    except ValueError:
        raise UsageError(f"{day!r} is not a day. Write it as YYYY-MM-DD.") from None
    if not 1971 <= parsed.year <= 2200:
        raise UsageError(f"{parsed} lies outside the years 1971 to 2200.")
    return parsed


def midnight(day: date) -> int:
    return (day - EPOCH).days * DAY


def session_of(day: date, market: Market) -> Session:
    if reason := _why_closed(day, market):
        raise HfvolError(
            f"The market is closed on {day} ({reason}). "
            f"The trading day before it is {previous_days(day, 1, market)[0]}."
        )
    half_day = day in _special_days(market.calendar, day.year, "half_day")
    opens = seconds_of(market.open)
    closes = seconds_of(market.close)
    if half_day:
        closes = min(closes, seconds_of(market.half_day_close))
    if closes <= opens:
        raise HfvolError(f"{day} is a half day that closes before market.open. Choose another day.")
    start = datetime.combine(day, time(), ZoneInfo(market.zone))
    offsets = {(start + timedelta(seconds=at)).utcoffset() for at in (opens, closes - 1)}
    if len(offsets) > 1:
        raise HfvolError(f"The clocks change during trading on {day}. Set market.zone to UTC.")
    offset = (offsets.pop() or timedelta()) // timedelta(seconds=1)
    base = midnight(day)
    return Session(day, market.zone, base + opens * SECOND, base + closes * SECOND, offset * SECOND)


def year_seconds(market: Market) -> float:
    """The seconds of trading in a year, which annualise a variance per second."""
    return market.days_per_year * (seconds_of(market.close) - seconds_of(market.open))


def trading_days(first: date, last: date, market: Market) -> list[date]:
    if last < first:
        raise UsageError(f"The last day, {last}, comes before the first, {first}.")
    days = (first + timedelta(days) for days in range((last - first).days + 1))
    found = [day for day in days if not _why_closed(day, market)]
    if not found:
        raise HfvolError(f"The market is closed from {first} to {last}. Choose other days.")
    return found


def previous_days(day: date, count: int, market: Market) -> list[date]:
    """The `count` trading days before `day`, oldest first."""
    days: list[date] = []
    while len(days) < count:
        day -= timedelta(1)
        if not _why_closed(day, market):
            days.append(day)
    return days[::-1]


def _why_closed(day: date, market: Market) -> str | None:
    if day.weekday() >= 5 and market.calendar != "all":
        return f"a {day:%A}"
    return _special_days(market.calendar, day.year, "public").get(day)


@cache
def _special_days(calendar: str, year: int, category: str) -> dict[date, str]:
    if calendar in ("weekdays", "all"):
        return {}
    try:
        if calendar.upper() != calendar or not calendar.isalpha():
            raise NotImplementedError
        if category not in holidays.financial_holidays(calendar).supported_categories:
            return {}
        return dict(holidays.financial_holidays(calendar, years=year, categories=category))
    except NotImplementedError:
        known = ", ".join(holidays.list_supported_financial())
        raise UsageError(
            f"The setting market.calendar cannot be {calendar!r}. Use weekdays, all, {known}."
        ) from None
