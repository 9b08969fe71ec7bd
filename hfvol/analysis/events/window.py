"""One ticker's numbers for one event's window, and why any of them cannot be known."""

import statistics
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property

import numpy as np

from hfvol.analysis.events.timeline import DayOfTrades, Timeline, days_between, session_on
from hfvol.runtime.clock import DAY, SECOND
from hfvol.settings import Settings
from hfvol.taq.calendar import Session, previous_days
from hfvol.volatility.daily.bars import cuts_a_bar
from hfvol.volatility.daily.robust_price import HALT_IN_MEAN_GAPS, SHORTEST_HALT
from hfvol.volatility.daily.two_lags import NO_VARIANCE
from hfvol.volatility.windows import EDGE_TRADES, Edge, Steps, edge_price, pattern_factor

_MINUTE = 60 * SECOND
_OLDEST_PRICE = 10 * _MINUTE  # or the window's length, if that is more
_LEAD_IN = 30 * _MINUTE  # gives the usual variance; or the window's length, if that is more
_LONGER_LEAD_INS = (1, 2, 4, 8)  # are tried in turn, where trades are few
_ENOUGH_STEPS, _FEWEST_STEPS = 30, 10
_ENOUGH_BARS, _FEWEST_BARS = 6, 2
_PATTERN_DAYS = 5  # at most; each has to be read
_ALL_DAY = 23 * 3600  # seconds; a market that trades so long has no open to speak of


@dataclass(frozen=True)
class Window:
    """In nanoseconds on the market's wall clock."""

    start: int
    event: int
    stop: int
    settings: Settings

    @property
    def length(self) -> int:
        return self.stop - self.start

    @property
    def reach(self) -> int:
        """The earliest time whose day is needed for the window itself."""
        return self.start - max(_LEAD_IN, self.length)

    @cached_property
    def days(self) -> list[date]:
        return days_between(self.reach, self.stop, self.settings.market)

    @cached_property
    def day(self) -> date:
        return days_between(self.event, self.event, self.settings.market)[0]

    @cached_property
    def earlier_days(self) -> list[date]:
        """The trading days whose same hours end before this window starts."""
        count = min(self.settings.history.days, _PATTERN_DAYS)
        days = previous_days(self.day, count, self.settings.market)
        return [day for day in days if (self.day - day).days * DAY >= self.length]

    def days_needed(self) -> set[date]:
        shifts = (self.day - earlier for earlier in (*self.earlier_days, self.day))
        return {day - shift for shift in shifts for day in self.days}

    @cached_property
    def sessions(self) -> list[Session]:
        return list(filter(None, (session_on(day, self.settings.market) for day in self.days)))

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


@dataclass
class Measured:
    """None is not known, and `problems` then says why."""

    before: Edge | None = None
    after: Edge | None = None
    variance: float | None = None
    usual_variance: float | None = None
    trades: int | None = None
    volume: float | None = None
    simulated: bool | None = None
    problems: list[str] = field(default_factory=list)

    @property
    def log_return(self) -> float | None:
        return self.after.log_price - self.before.log_price if self.before and self.after else None


def measure_window(timeline: Timeline, window: Window, *, with_usual: bool = True) -> Measured:
    days = timeline.between(window.reach, window.stop)
    own_days = days_between(window.start, window.stop, window.settings.market)
    if failed := [day for day in own_days if day in timeline.failures]:
        return Measured(
            problems=[f"The data of {failed[0]} cannot be used. {timeline.failures[failed[0]]}"]
        )
    if not (within := timeline.between(window.start, window.stop)):
        closed = "" if window.sessions else " The market is closed then."
        return Measured(problems=[f"There is no data for {window.day}.{closed}"])
    if len(contracts := dict.fromkeys(day.contract for day in within)) > 1:
        return Measured(problems=[f"The window spans a roll, from {' to '.join(contracts)}."])

    days = [day for day in days if day.contract in contracts]
    found = Measured(simulated=any(day.simulated for day in days))
    places = [
        slice(*np.searchsorted(day.times, [window.start, window.stop], "right")) for day in days
    ]
    found.trades = int(sum(own.stop - own.start for own in places))
    sizes = [day.sizes[own] for day, own in zip(days, places, strict=True) if day.sizes is not None]
    found.volume = float(sum(map(np.sum, sizes))) if sizes else None
    found.before = _price_before(days, window, found.problems)
    if found.trades:
        found.after = _price_after(days, window, found.problems)
    else:
        found.problems.append("There is no trade in the window.")
    if found.before and found.after:
        steps = Steps.joined([day.steps for day in days], window.start, window.stop)
        found.variance = steps.variance(found.before, found.after)
        found.problems += _halts_within(days, window, steps, found.before)
    edges = np.array([window.start, window.stop])
    for bars in (day.bars for day in days if day.bars):
        if cuts_a_bar(bars.ends, bars.length, edges).any():
            found.problems.append(
                f"The window cuts through a bar of {bars.length / SECOND:g} s, so it runs between "
                "the ends of the bars before its edges."
            )
            break
    if with_usual:
        found.usual_variance = _usual_variance(timeline, days, window)
        if found.usual_variance is None and found.log_return is not None:
            found.problems.append(
                "Neither the time before the window nor an earlier day shows its usual variance."
            )
    return found


def _edge(days: list[DayOfTrades], time: int) -> Edge | None:
    ends = [int(np.searchsorted(day.times, time, "right")) for day in days]
    latest = [
        (day, slice(max(end - EDGE_TRADES, 0), end)) for day, end in zip(days, ends, strict=True)
    ]
    times = np.concatenate([day.times[own] for day, own in latest])[-EDGE_TRADES:]
    log_prices = np.concatenate([day.log_prices[own] for day, own in latest])[-EDGE_TRADES:]
    if len(times) and days[-1].bars:  # no close can be outvoted without looking ahead
        return Edge(float(log_prices[-1]), int(times[-1]))
    return edge_price(times, log_prices) if len(times) else None


def _price_before(days: list[DayOfTrades], window: Window, problems: list[str]) -> Edge | None:
    if not (edge := _edge(days, window.start)):
        problems.append("There is no trade before the window.")
        return None
    age = window.open_seconds(edge.time, window.start)
    if age * SECOND > max(_OLDEST_PRICE, window.length):
        problems.append(f"The price before the window is too old: {_spoken(age)}.")
    elif _is_halt(days, window, edge.time, window.start):
        problems.append(f"Trading had halted {_spoken(age)} before the window's start.")
    else:
        return edge
    return None


def _price_after(days: list[DayOfTrades], window: Window, problems: list[str]) -> Edge | None:
    edge = _edge(days, window.stop)
    assert edge, "the window has trades"
    age = window.open_seconds(edge.time, window.stop)
    if _is_halt(days, window, edge.time, window.stop):
        problems.append(f"Trading had halted {_spoken(age)} before the window's end.")
    elif edge.time <= window.start or edge.time < window.event < window.stop:
        problems.append(
            "The window has no trade after the event, or too few to rule out wild prints."
        )
    else:
        return edge
    return None


def _is_halt(days: list[DayOfTrades], window: Window, start: int, stop: int) -> bool:
    """Whether a silence has far too many regular hours for this ticker's pace."""
    longest = max(SHORTEST_HALT, HALT_IN_MEAN_GAPS * min(day.mean_gap for day in days))
    return window.trading_seconds(start, stop) > longest


def _halts_within(days: list[DayOfTrades], window: Window, steps: Steps, before: Edge) -> list[str]:
    times = np.append(before.time, steps.times)
    silences = np.flatnonzero(np.diff(times) > SHORTEST_HALT * SECOND)
    for start, stop in zip(times[silences].tolist(), times[silences + 1].tolist(), strict=True):
        if _is_halt(days, window, start, stop):
            return [f"Trading halted for {_spoken((stop - start) / SECOND)} within the window."]
    return []


def _usual_variance(timeline: Timeline, days: list[DayOfTrades], window: Window) -> float | None:
    """Today's variance per second before the window, times the earlier days' pattern.

    Where today shows none, as before the open, it is the earlier days' own in the window.
    """
    lead_in, seconds = _lead_in(days, window), window.open_seconds(window.start, window.stop)
    in_window, ratios = [], []
    for day in window.earlier_days:
        shift = (window.day - day).days * DAY
        then = timeline.between(window.reach - shift, window.stop - shift)
        then = [earlier for earlier in then if earlier.simulated == days[-1].simulated]
        if (rate := _rate(then, window, window.start, window.stop, shift)) is not None:
            in_window.append(rate.variance * seconds + rate.noise)
            if lead_in and (before := _rate(then, window, lead_in, window.start, shift)):
                ratios.append(rate.variance / before.variance)
    if lead_in and (today := _rate(days, window, lead_in, window.start)):
        factor = pattern_factor(ratios, window.length / SECOND)
        return today.variance * factor * seconds + today.noise
    return statistics.median(in_window) if in_window else None


def _lead_in(days: list[DayOfTrades], window: Window) -> int | None:
    """From when the time before the window speaks for it. The hours before an open do not."""
    earliest = -(2**62)
    for session in window.sessions:
        if session.seconds < _ALL_DAY and session.open < window.stop:
            earliest = session.open
    if earliest >= window.start:
        return None
    for multiple in _LONGER_LEAD_INS:
        start = max(window.start - multiple * max(_LEAD_IN, window.length), earliest)
        steps = Steps.joined([day.steps for day in days], start, window.start)
        if len(steps) >= (_ENOUGH_STEPS if steps.lags else _ENOUGH_BARS):
            break
    return start


@dataclass(frozen=True)
class _Rate:
    variance: float  # per second
    noise: float  # what the two ends' noise adds to a return's square


def _rate(
    days: list[DayOfTrades], window: Window, start: int, stop: int, shift: int = 0
) -> _Rate | None:
    """Without large moves, between two times less `shift`. None if trades are too few."""
    if not days:
        return None
    steps = Steps.joined([day.steps for day in days], start - shift, stop - shift)
    if len(steps) < (_FEWEST_STEPS if steps.lags else _FEWEST_BARS):
        return None
    variance, noise = steps.calm_variance()
    spanned = window.open_seconds(int(steps.times[0]) + shift, int(steps.times[-1]) + shift)
    # Trades that fill only a corner of the time say little about the rest of it.
    if variance <= 2 * NO_VARIANCE or spanned < window.open_seconds(start, stop) / 4:
        return None
    return _Rate(variance / spanned, noise)


def _spoken(seconds: float) -> str:
    return f"{seconds / 60:.0f} minutes" if seconds < 7200 else f"{seconds / 3600:.0f} hours"
