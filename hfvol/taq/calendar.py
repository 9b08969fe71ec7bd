"""Trading days and hours.

`market.calendar` takes its days from the holidays package, which loads far faster than
exchange_calendars and has calendars that it lacks. `market.exchange` takes the latter's.
"""

import re
import statistics
from dataclasses import dataclass, replace
from datetime import date, datetime, time, timedelta
from functools import cache, lru_cache
from typing import Any
from zoneinfo import ZoneInfo

import holidays
import polars as pl
from msgspec import structs

from hfvol.errors import HfvolError, UsageError
from hfvol.runtime.clock import DAY, EPOCH, SECOND, midnight
from hfvol.runtime.exchanges import Exchange, Hours, exchange_called, hours_of_year, hours_on
from hfvol.settings import Market, seconds_of

US_HOURS = ("09:30", "16:00")
_USUAL_HALF_DAY_CLOSE = "13:00"
_NAMES_ITS_CLOSES = ("NYSE", "XNYS", "XNAS", "CME", "XCME")  # calendars of the holidays package


@dataclass(frozen=True)
class Session:
    """One day's regular hours. `open` and `close` are wall-clock nanoseconds since 1970."""

    day: date
    zone: str
    open: int
    close: int
    utc_offset: int
    lunch_break: tuple[int, int] | None = None
    exchange: str = ""  # the code of market.exchange
    is_open_moved: bool = False  # the settings start it within the exchange's own hours
    is_close_moved: bool = False

    @property
    def is_narrowed(self) -> bool:
        return self.is_open_moved or self.is_close_moved

    @property
    def seconds(self) -> float:
        """Of trading."""
        return float(self.elapsed(self.close)) / SECOND

    def elapsed(self, wall_clock: Any) -> Any:
        """Nanoseconds of trading since the open, for one time or a series."""
        if self.lunch_break is None:
            return wall_clock - self.open
        start, stop = self.lunch_break
        resting = (wall_clock > start) * (wall_clock - start) - (wall_clock > stop) * (
            wall_clock - stop
        )
        return wall_clock - self.open - resting

    def wall_clock(self, elapsed: Any) -> Any:
        """The inverse of `elapsed`."""
        start, stop = self.lunch_break or (self.close, self.close)
        return self.open + elapsed + (self.open + elapsed > start) * (stop - start)

    def in_zone(self, wall_clock: pl.Series) -> pl.Series:
        """Wall-clock nanoseconds as datetimes in the market's zone."""
        return (wall_clock - self.utc_offset).cast(pl.Datetime("ns", self.zone))


def parse_day(day: str | date) -> date:
    try:
        parsed = date.fromisoformat(str(day.date() if isinstance(day, datetime) else day).strip())
    except ValueError:
        raise UsageError(f"{day!r} is not a day. Write it as YYYY-MM-DD.") from None
    if not 1971 <= parsed.year <= 2200:
        raise UsageError(f"{parsed} lies outside the years 1971 to 2200.")
    return parsed


@lru_cache(maxsize=1024)
def session_of(day: date, market: Market) -> Session:
    if reason := _why_closed(day, market):
        before = day_before(day, market)
        hint = f" The trading day before it is {before}." if before else ""
        raise HfvolError(f"The market is closed on {day} ({reason}).{hint}")
    exchange = _exchange_of(market)
    hours = hours_of_year(exchange, day.year)[day] if exchange else _set_hours(day, market)
    hours = _as_stated(hours, day, market)
    start = datetime.combine(day, time(), ZoneInfo(market.zone))
    ends = ((instant - midnight(day)) // SECOND for instant in (hours.open, hours.close - SECOND))
    offsets = {(start + timedelta(seconds=seconds)).utcoffset() for seconds in ends}
    if len(offsets) > 1:
        raise HfvolError(f"The clocks change during trading on {day}. Set market.zone to UTC.")
    offset = (offsets.pop() or timedelta()) // timedelta(seconds=1)
    code = exchange.code if exchange else ""
    session = Session(
        day, market.zone, hours.open, hours.close, offset * SECOND, hours.lunch_break, code
    )
    is_special = any(text.startswith(str(day)) for text in market.special_hours)
    if exchange or is_special or not is_us_stock_market(market):
        return session
    own = _set_hours(day, structs.replace(market, open=US_HOURS[0], close=US_HOURS[1]))
    if hours.open < own.open or hours.close > own.close:
        return session
    return replace(
        session, is_open_moved=hours.open > own.open, is_close_moved=hours.close < own.close
    )


def is_us_stock_market(market: Market) -> bool:
    return (market.exchange or market.calendar) in ("NYSE", "XNYS", "XNAS", "NASDAQ") and (
        market.zone == "America/New_York"
    )


def _exchange_of(market: Market) -> Exchange | None:
    return exchange_called(market.exchange) if market.exchange else None


def _half_day_close(day: date, occasion: str, market: Market) -> int:
    """In seconds from midnight. The holidays package knows half days, but few of their hours."""
    if unusual := re.search(r"close at (?!1:00)(\d):(\d\d)pm", occasion):
        return seconds_of(f"{int(unusual[1]) + 12}:{unusual[2]}")
    if market.half_day_close == _USUAL_HALF_DAY_CLOSE and market.calendar not in _NAMES_ITS_CLOSES:
        code = holidays.financial_holidays(market.calendar).market
        exchange = exchange_called("XPAR" if code == "ENX" else code)
        if exchange and (hours := hours_on(exchange, day)):
            local = datetime.combine(day, time(), ZoneInfo(exchange.zone))
            local += timedelta(seconds=(hours.close - midnight(day)) // SECOND)
            return seconds_of(f"{local.astimezone(ZoneInfo(market.zone)):%H:%M:%S}")
    return seconds_of(market.half_day_close)


def _set_hours(day: date, market: Market) -> Hours:
    closes = seconds_of(market.close)
    if occasion := _special_days(market.calendar, day.year, "half_day").get(day):
        closes = min(closes, _half_day_close(day, occasion, market))
    if closes <= market.opens:
        raise HfvolError(f"{day} is a half day that closes before market.open. Choose another day.")
    return Hours(midnight(day) + market.opens * SECOND, midnight(day) + closes * SECOND, None)


def _as_stated(hours: Hours, day: date, market: Market) -> Hours:
    """With the lunch break and the day's special hours that the settings state."""
    opening, closing, start = hours.open, hours.close, midnight(day)
    for stated in (text for text in market.special_hours if text.startswith(str(day))):
        opens, closes = map(seconds_of, stated.partition("=")[2].split("-"))
        opening, closing = start + opens * SECOND - DAY * (opens >= closes), start + closes * SECOND
    lunch = [start + at * SECOND for at in market.lunch] or hours.lunch_break
    if not lunch or not opening < lunch[0] < closing:
        return Hours(opening, closing, None)
    return Hours(opening, closing, (lunch[0], min(lunch[1], closing)))


def year_seconds(market: Market, day: date | None = None) -> float:
    """The seconds of trading in a year of full days, which annualise a variance per second."""
    if market.exchange:  # its hours change over the years
        days = previous_days((day or date(2024, 7, 1)) + timedelta(1), 9, market)
        return market.days_per_year * statistics.median(
            session_of(near, market).seconds for near in days
        )
    resting = market.lunch[1] - market.lunch[0] if market.lunch else 0
    return market.days_per_year * (seconds_of(market.close) - market.opens - resting)


def evening_before(market: Market) -> int:
    """How many nanoseconds before midnight the next trading day begins."""
    if not (exchange := _exchange_of(market)):
        return max(0, -market.opens) * SECOND
    day, hours = next(iter(hours_of_year(exchange, 2022).items()))
    return max(0, midnight(day) - hours.open) % DAY


def clock_of_day(time: int, market: Market) -> tuple[int, int]:
    """A full day's open and close near a wall-clock time, in nanoseconds from midnight."""
    days = previous_days(EPOCH + timedelta(time // DAY + 1), 5, market) if market.exchange else []
    if not days:
        return market.opens * SECOND, seconds_of(market.close) * SECOND
    session = max((session_of(day, market) for day in days), key=lambda session: session.seconds)
    return session.open - midnight(session.day), session.close - midnight(session.day)


def is_trading_day(day: date, market: Market) -> bool:
    return not _why_closed(day, market)


def trading_days(first: date, last: date, market: Market) -> list[date]:
    if last < first:
        raise UsageError(f"The last day, {last}, comes before the first, {first}.")
    days = (first + timedelta(days) for days in range((last - first).days + 1))
    found = [day for day in days if is_trading_day(day, market)]
    if not found:
        raise HfvolError(f"The market is closed from {first} to {last}. Choose other days.")
    return found


def previous_days(day: date, count: int, market: Market) -> list[date]:
    """The `count` trading days before `day`, oldest first; fewer at the calendar's start."""
    exchange = _exchange_of(market)
    days: list[date] = []
    while len(days) < count and not (exchange and day <= exchange.first_day):
        day -= timedelta(1)
        if not _why_closed(day, market):
            days.append(day)
    return days[::-1]


def day_before(day: date, market: Market) -> date | None:
    """The last trading day before `day`, if the calendar has one."""
    return next(iter(previous_days(day, 1, market)), None)


def _why_closed(day: date, market: Market) -> str | None:
    if exchange := _exchange_of(market):
        return None if hours_on(exchange, day) else f"no session on {market.exchange}"
    if day.weekday() >= 5 and market.calendar != "all":
        return f"a {day:%A}"
    return _special_days(market.calendar, day.year, "public").get(day)


@cache
def _special_days(calendar: str, year: int, category: str) -> dict[date, str]:
    if calendar in ("weekdays", "all"):
        return {}
    try:
        if calendar.upper() != calendar or not calendar.isalnum():
            raise NotImplementedError
        if category not in holidays.financial_holidays(calendar).supported_categories:
            return {}
        return dict(holidays.financial_holidays(calendar, years=year, categories=category))
    except NotImplementedError:
        known = ", ".join(holidays.list_supported_financial())
        raise UsageError(
            f"The setting market.calendar cannot be {calendar!r}. Use weekdays, all, {known}."
        ) from None
