"""What the time before a window, and the same window on earlier days, say of its variance."""

from collections.abc import Sequence

import numpy as np

from hfvol.analysis.events.spans import Window
from hfvol.analysis.events.timeline import DayOfTrades, Timeline
from hfvol.runtime.clock import SECOND
from hfvol.volatility.daily.two_lags import NO_VARIANCE
from hfvol.volatility.spot.model import plain_shape
from hfvol.volatility.usual import Estimate, from_earlier_days, from_earlier_nights, from_lead_in
from hfvol.volatility.windows import Steps, path_of

_LEAST_PRECISION = 0.5  # that of one squared return


def usual_variance(timeline: Timeline, window: Window, own: list[DayOfTrades]) -> Estimate | None:
    """It takes nothing of the window's `own` days from its start on."""
    today = list(filter(None, (day.steps_between(window.reach, window.start) for day in own)))
    is_simulated = own[-1].simulated
    earlier = []
    for then in window.earlier:
        days = timeline.between(then.reach, then.stop)
        if days and len({day.contract for day in days}) == 1 and days[-1].simulated == is_simulated:
            earlier.append((then, [day.steps for day in days]))
    opened = window.last_open(window.stop - 1)
    if opened and window.start <= window.last_close_before(opened):
        nights = [night for pair in earlier if (night := _night(*pair)) is not None]
        return _of_nights(timeline, window, nights)
    if today and (foretold := _foretold(window, today)):
        pairs = [(_foretold(*pair), _calm(*pair)) for pair in earlier]
        known = [(one, other) for one, other in pairs if one and other]
        usual = from_lead_in(foretold, known, are_bars=bool(own[-1].bars))
    elif windows := list(filter(None, (_calm(*pair) for pair in earlier))):
        usual = from_earlier_days(windows)
    else:
        return None
    return usual._replace(variance=usual.variance + (today[-1].noise if today else 0))


def _calm(window: Window, days: Sequence[Steps], start: int = 0, stop: int = 0) -> Estimate | None:
    """The variance without large moves between two times, by default the window's."""
    edges = np.array([start or window.start, stop or window.stop])
    variance, precision = np.sum([day.calm.between(edges) for day in days], axis=0)[:, 0]
    covered = sum(window.open_seconds(*np.clip(edges, day.times[0], day.times[-1])) for day in days)
    # Trades that fill only a corner of the time say little about the rest of it.
    whole = window.open_seconds(*edges)
    if variance <= 2 * NO_VARIANCE or covered < whole / 4:
        return None
    return Estimate(float(variance * whole / covered), 1 / max(float(precision), _LEAST_PRECISION))


def _foretold(window: Window, days: Sequence[Steps]) -> Estimate | None:
    """The lead-in's variance, carried over to the window. The hours before an open say nothing."""
    start = max(window.reach, window.last_open(window.stop - 1) or window.reach)
    if start >= window.start or not (lead_in := _calm(window, days, start, window.start)):
        return None
    ratio = _plain(window, window.start, window.stop) / _plain(window, start, window.start)
    return lead_in._replace(variance=lead_in.variance * ratio)


def _plain(window: Window, start: int, stop: int) -> float:
    """The plain shape's integral between two times. Outside regular hours it is flat."""
    total = window.open_seconds(start, stop)
    for session in window.sessions:
        first, last = (
            session.elapsed(min(max(time, session.open), session.close)) / SECOND
            for time in (start, stop)
        )
        total += (last - first) * (
            plain_shape(np.linspace(first, last, 20), session.seconds).mean() - 1
        )
    return float(total)


def _night(window: Window, days: Sequence[Steps]) -> float | None:
    """The squared moves from each close to the next open, and the calm variance of the rest."""
    times, log_prices = path_of(days, window.reach, window.stop)
    opens = [own.open for own in window.sessions if window.start <= own.open < window.stop]
    total, since = 0.0, window.start
    for opened in opens:
        closed = max(window.last_close_before(opened), since)
        before, after = np.searchsorted(times, closed, "right") - 1, np.searchsorted(times, opened)
        if before < 0 or after == len(times):
            return None
        calm = _calm(window, days, since, closed) if closed > since else None
        total += (log_prices[after] - log_prices[before]) ** 2 + (calm.variance if calm else 0)
        since = opened
    morning = _calm(window, days, since, window.stop)
    return total + morning.variance if morning and opens else None


def _of_nights(timeline: Timeline, window: Window, nights: list[float]) -> Estimate | None:
    """The last day before the window steadies them."""
    session = [own for own in window.sessions if own.open < window.start][-1:]
    days = timeline.between(session[0].open, window.start - 1) if session else []
    if not days:
        return None
    start, stop = session[0].open, min(session[0].close, window.start)
    steps = list(filter(None, (day.steps_between(start, stop) for day in days)))
    if not (steps and (day := _calm(window, steps, start, stop))):
        return None
    whole = day.variance * _plain(window, start, session[0].close) / _plain(window, start, stop)
    within = sum(
        _plain(window, max(own.open, window.start), min(own.close, window.stop))
        for own in window.sessions
        if own.close > window.start and own.open < window.stop
    )
    return from_earlier_nights(nights, whole, within / _plain(window, start, session[0].close))
