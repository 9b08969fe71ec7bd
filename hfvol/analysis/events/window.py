"""One ticker's numbers for one event's window, and why any of them cannot be known."""

from dataclasses import dataclass, field, replace

import numpy as np

from hfvol.analysis.events.spans import Window
from hfvol.analysis.events.timeline import DayOfTrades, Timeline, days_between
from hfvol.analysis.events.usual import usual_variance
from hfvol.runtime.clock import SECOND
from hfvol.volatility.daily.bars import cuts_a_bar
from hfvol.volatility.daily.robust_price import HALT_IN_MEAN_GAPS, SHORTEST_HALT, STEPS_PER_SECOND
from hfvol.volatility.usual import Estimate
from hfvol.volatility.windows import EDGE_TRADES, Edge, Steps, edge_price, path_of, variance_between

_OLDEST_PRICE = 600  # seconds; or the window's length, if that is more
_AFTER_THE_BELL = 60 * SECOND  # data of the regular hours may run on so long
_UNCONFIRMED = 0.005  # a last trade so far from the price is named, where trades are few


@dataclass
class Measured:
    """None is not known, and `problems` then says why."""

    window: Window | None = None  # as it was measured
    before: Edge | None = None
    after: Edge | None = None
    variance: float | None = None
    usual: Estimate | None = None
    trades: int | None = None
    volume: float | None = None
    simulated: bool | None = None
    steps: list[Steps] = field(default_factory=list)  # of its days, from no trade after it
    problems: list[str] = field(default_factory=list)

    @property
    def log_return(self) -> float | None:
        return self.after.log_price - self.before.log_price if self.before and self.after else None


def measure_window(timeline: Timeline, asked: Window, *, with_usual: bool = True) -> Measured:
    window, problems = _within_the_data(timeline, asked)
    if refusal := _refusal(timeline, window):
        return Measured(problems=[*problems, refusal])
    contract = timeline.between(window.start - 1, window.stop)[-1].contract
    days = [day for day in timeline.between(window.reach, window.stop) if day.contract == contract]
    found = Measured(window, simulated=any(day.simulated for day in days), problems=problems)
    found.steps = list(filter(None, (day.steps_between(window.reach, window.stop) for day in days)))
    places = [
        slice(*np.searchsorted(day.times, [window.start, window.stop], "right")) for day in days
    ]
    found.trades = int(sum(own.stop - own.start for own in places))
    sizes = [day.sizes[own] for day, own in zip(days, places, strict=True) if day.sizes is not None]
    found.volume = float(sum(map(np.sum, sizes))) if sizes else None
    longest = _longest_silence(days, window)
    found.before = _price_before(days, window, longest, problems)
    if found.trades:
        found.after = _price_after(days, window, longest, problems)
    else:
        problems.append("There is no trade in the window.")
    if found.before and found.after:
        found.variance = variance_between(found.steps, found.before, found.after)
        problems += _halts_within(window, found.steps, found.before, longest) + _cut_bars(
            days, window
        )
    if with_usual:
        found.usual = usual_variance(timeline, window, days)
        if found.usual is None and found.log_return is not None:
            problems.append(
                "Neither the time before the window nor an earlier day shows its usual variance."
            )
    return found


def _within_the_data(timeline: Timeline, window: Window) -> tuple[Window, list[str]]:
    """An end outside the regular hours moves to them, if nothing has traded since the close."""

    def is_silent_night(time: int) -> bool:
        closed = window.last_close_before(time) + _AFTER_THE_BELL
        days = timeline.between(closed, time)
        has_traded = any(((day.times > closed) & (day.times <= time)).any() for day in days)
        return not (window.is_regular(time) or has_traded)

    start, stop, close, problems = window.start, window.stop, window.last_close, []
    is_before_open = close < start != window.last_open(start)
    if is_before_open and is_silent_night(start) and timeline.between(close - 1, close - 1):
        start = close
        problems.append(f"The window starts from the last close, on {window.day_of(close - 1)}.")
    if is_silent_night(stop) and window.last_close_before(stop) <= window.event:
        opens = window.next_open
        if stop <= opens and timeline.between(opens, opens):
            stop = opens + window.stop - window.event
            problems.append(f"The window runs on past the next open, on {window.day_of(opens)}.")
    return replace(window, start=start, stop=stop) if problems else window, problems


def _refusal(timeline: Timeline, window: Window) -> str:
    own_days = days_between(window.start - 1, window.stop - 1, window.settings.market)
    within = timeline.between(window.start - 1, window.stop)
    if failed := [day for day in own_days if day in timeline.failures]:
        return f"The data of {failed[0]} cannot be used. {timeline.failures[failed[0]]}"
    if not within:
        closed = (
            ""
            if window.sessions_between(window.start, window.stop)
            else " The market is closed then."
        )
        return f"There is no data for {window.day}.{closed}"
    if not timeline.on(last := own_days[-1]):
        why = (
            "there is no data"
            if window.sessions_between(window.stop - 1, window.stop - 1)
            else "the market is closed"
        )
        return f"The window ends on {last}, when {why}."
    if len(contracts := dict.fromkeys(day.contract for day in within)) > 1:
        return f"The window spans a roll, from {' to '.join(contracts)}."
    return ""


def _latest(days: list[DayOfTrades], time: int) -> tuple[Edge, Edge] | None:
    """The price at that time, and the last trade."""
    ends = [int(np.searchsorted(day.times, time, "right")) for day in days]
    latest = [
        (day, slice(max(end - EDGE_TRADES, 0), end))
        for day, end in zip(days, ends, strict=True)
        if end
    ]
    if not latest:
        bars = days[0].bars if days else None
        return (Edge(float(bars.opens[0]), time),) * 2 if bars and bars.start == time else None
    # The trades before a night cannot outvote those after it.
    if (
        latest[-1][0].session
        and latest[-1][0].session.open > latest[0][0].times[latest[0][1]][-1] + 3600 * SECOND
    ):
        latest = latest[-1:]
    times = np.concatenate([day.times[own] for day, own in latest])[-EDGE_TRADES:]
    log_prices = np.concatenate([day.log_prices[own] for day, own in latest])[-EDGE_TRADES:]
    last = Edge(float(log_prices[-1]), int(times[-1]))
    # No bar's close can be outvoted without looking ahead.
    return last if days[-1].bars else edge_price(times, log_prices), last


def _price_before(
    days: list[DayOfTrades], window: Window, longest: float, problems: list[str]
) -> Edge | None:
    if not (found := _latest(days, window.start)):
        problems.append("There is no trade before the window.")
        return None
    edge, age = found[0], window.open_seconds(found[0].time, window.start)
    is_old = age > max(_OLDEST_PRICE + days[-1].bar_seconds, window.length / SECOND)
    if is_old and window.is_regular(window.start):
        problems.append(f"The price before the window is too old: {_spoken(age)}.")
    elif window.trading_seconds(edge.time, window.start) > longest:
        problems.append(f"Trading had halted {_spoken(age)} before the window's start.")
    else:
        problems += [f"The price before the window is {_spoken(age)} old."] * is_old
        return edge
    return None


def _price_after(
    days: list[DayOfTrades], window: Window, longest: float, problems: list[str]
) -> Edge | None:
    found = _latest(days, window.stop)
    assert found, "the window has trades"
    (edge, last), close = found, window.last_close_before(window.stop)
    age, is_regular = window.open_seconds(edge.time, window.stop), window.is_regular(window.stop)
    if window.trading_seconds(edge.time, window.stop) > longest:
        problems.append(f"Trading had halted {_spoken(age)} before the window's end.")
    elif not is_regular and last.time <= close + _AFTER_THE_BELL < window.stop:
        problems.append("The window ends after the close, and the data has no trade by then.")
    elif edge.time <= window.start or edge.time < window.event < window.stop:
        problems.append(
            "The window has no trade after the event, or too few to rule out wild prints."
        )
    else:
        if not is_regular and abs(last.log_price - edge.log_price) > _UNCONFIRMED:
            problems.append(
                f"The window's last trade is {last.log_price - edge.log_price:+.1%} from its last "
                "price, and too few others confirm it."
            )
        elif not is_regular and age > max(_OLDEST_PRICE, (window.stop - window.event) / SECOND / 2):
            problems.append(f"The price at the window's end is {_spoken(age)} old.")
        return edge
    return None


def _longest_silence(days: list[DayOfTrades], window: Window) -> float:
    """The regular seconds without a trade that are still no halt, at this ticker's pace so far."""
    day = max(days, key=lambda day: np.searchsorted(day.times, window.stop, "right"))
    times = day.times[: np.searchsorted(day.times, window.stop, "right")]
    times = times[times >= day.session.open] if day.session else times
    if len(times) < 2:
        return np.inf
    count = np.count_nonzero(np.diff(times // (SECOND // STEPS_PER_SECOND))) or 1
    mean_gap = window.trading_seconds(int(times[0]), int(times[-1])) / count - day.bar_seconds
    return max(SHORTEST_HALT, HALT_IN_MEAN_GAPS * mean_gap) + day.bar_seconds


def _halts_within(window: Window, steps: list[Steps], before: Edge, longest: float) -> list[str]:
    times = np.append(before.time, path_of(steps, window.start, window.stop)[0])
    silences = np.flatnonzero(np.diff(times) > SHORTEST_HALT * SECOND)
    for start, stop in zip(times[silences].tolist(), times[silences + 1].tolist(), strict=True):
        if (seconds := window.trading_seconds(start, stop)) > longest:
            return [f"Trading halted for {_spoken(seconds)} within the window."]
    return []


def _cut_bars(days: list[DayOfTrades], window: Window) -> list[str]:
    edges = np.array([window.start, window.stop])
    for bars in (day.bars for day in days if day.bars):
        if cuts_a_bar(bars.ends, bars.length, edges).any():
            return [
                f"The window cuts through a bar of {bars.length / SECOND:g} s, so it runs between "
                "the ends of the bars before its edges."
            ]
    return []


def _spoken(seconds: float) -> str:
    return f"{seconds / 60:.0f} minutes" if seconds < 7200 else f"{seconds / 3600:.0f} hours"
