"""A window in time: its days, its sessions, and the same hours on earlier days."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cached_property

from hfvol.analysis.events.timeline import days_between, session_on
from hfvol.runtime.clock import DAY, SECOND
from hfvol.settings import Settings
from hfvol.taq.calendar import Session, is_trading_day, previous_days

LEAD_IN = 3600 * SECOND  # gives the usual variance; or the window's length, if that is more
_MOST_EARLIER_DAYS = 10  # each has to be read
_ALL_DAY = 23 * 3600  # seconds; a market that trades so long has no open to speak of
_LONGEST_CLOSURE = 15  # days


@dataclass(frozen=True)
class Window:
    """In nanoseconds on the market's wall clock."""

    start: int
    event: int
    stop: int
    settings: Settings

    @classmethod
    def of_night(cls, time: int, after: int, settings: Settings) -> "Window":
        """From the close before this time outside the hours, to `after` past the next open."""
        around = cls(time, time, time, settings)
        return cls(around.last_close, around.next_open, around.next_open + after, settings)

    @property
    def length(self) -> int:
        return self.stop - self.start

    @property
    def reach(self) -> int:
        """The earliest time whose day is needed for the window itself."""
        return self.start - max(LEAD_IN, min(self.length, DAY // 4))

    @cached_property
    def day(self) -> date:
        return self.day_of(self.event)

    def day_of(self, time: int) -> date:
        return days_between(time, time, self.settings.market)[0]

    def sessions_between(self, start: int, stop: int) -> list[Session]:
        market = self.settings.market
        return list(
            filter(None, (session_on(day, market) for day in days_between(start, stop, market)))
        )

    @cached_property
    def sessions(self) -> list[Session]:
        return self.sessions_between(min(self.reach, self.last_close - 1), self.stop)

    @cached_property
    def last_close(self) -> int:
        """At or before the start."""
        return self.last_close_before(self.start)

    def last_close_before(self, time: int) -> int:
        earlier = self.sessions_between(time - _LONGEST_CLOSURE * DAY, time)
        return max((own.close for own in earlier if own.close <= time), default=time)

    @cached_property
    def next_open(self) -> int:
        """At or after the event."""
        later = self.sessions_between(self.event, self.event + _LONGEST_CLOSURE * DAY)
        return min((own.open for own in later if own.open >= self.event), default=self.event)

    def is_regular(self, time: int) -> bool:
        """Whether a price at this time can be one of that day's regular hours."""
        return any(own.open < time <= own.close for own in self.sessions_between(time - 1, time))

    def last_open(self, time: int) -> int | None:
        """At or before the time, where the market has any."""
        opens = [own.open for own in self.sessions if own.open <= time and own.seconds < _ALL_DAY]
        return max(opens, default=None)

    def trading_seconds(self, start: int, stop: int) -> float:
        """Those of regular hours between two times."""
        total = 0
        for session in self.sessions:
            first, last = (min(max(time, session.open), session.close) for time in (start, stop))
            total += session.elapsed(last) - session.elapsed(first)
        return total / SECOND

    def open_seconds(self, start: int, stop: int) -> float:
        """All between two times, but for a lunch break."""
        breaks = (session.lunch_break for session in self.sessions if session.lunch_break)
        resting = sum(max(min(stop, end) - max(start, begin), 0) for begin, end in breaks)
        return (stop - start - resting) / SECOND

    @cached_property
    def earlier(self) -> list["Window"]:
        """The same hours, so many trading days before, where those end before this one starts."""
        count, market = min(self.settings.history.days, _MOST_EARLIER_DAYS), self.settings.market

        def back(time: int) -> Iterator[int]:
            day = self.day_of(time - 1)
            return (time - (day - own).days * DAY for own in previous_days(day, count, market))

        if not is_trading_day(self.day_of(self.start - 1), market):
            first = (self.start - self.stop + stop for stop in back(self.stop))
            ends = zip(first, back(self.stop), strict=False)
        else:
            ends = zip(back(self.start), back(self.stop), strict=False)
        same = (replace(self, start=start, event=start, stop=stop) for start, stop in ends)
        return [window for window in same if window.start < window.stop <= self.start]

    def days_needed(self) -> set[date]:
        """Also those that it takes where the data has only regular hours."""
        start = self.start if self.is_regular(self.start) else self.last_close
        stop = self.stop if self.is_regular(self.event) else max(self.stop, self.next_open)
        widest = replace(self, start=start, stop=stop)
        first = self.day_of(min(own.reach for own in (widest, *widest.earlier, *self.earlier)))
        last = self.day_of(stop + (self.stop - self.event) * (stop > self.stop))
        return {first + timedelta(days) for days in range((last - first).days + 1)}
