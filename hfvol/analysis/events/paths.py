"""The windows' paths in event time, for a report. Only a few are kept one by one."""

from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from hfvol.analysis.events.spans import Window
from hfvol.analysis.events.summary import clustered_mean
from hfvol.analysis.events.timeline import Timeline
from hfvol.analysis.events.window import Measured
from hfvol.runtime.arrays import Floats, Integers
from hfvol.runtime.clock import SECOND
from hfvol.volatility.windows import path_of

BINS = 30  # of the volatility and the volume
_POINTS_PER_BIN = 12
MOST_KEPT = 200
MOST_UNUSUAL = 48


@dataclass(frozen=True)
class EventPath:
    label: str
    log_returns: Floats  # since the window's start, at each of `EventPaths.seconds`
    usual_variance: float | None

    @property
    def size(self) -> float:
        """The return's, in usual standard deviations."""
        return abs(self.log_returns[-1]) / self.usual_variance**0.5 if self.usual_variance else 0.0


class EventPaths:
    def __init__(self, before: int, after: int) -> None:
        self.seconds = np.linspace(-before, after, BINS * _POINTS_PER_BIN + 1)  # from the event
        self._joined = 1  # so many bins count as one, so that none is shorter than a bar
        self.kept: list[EventPath] = []  # the first, as a fair sample
        self.unusual: list[EventPath] = []  # the largest, in the order in which they came
        self.count, self.with_sizes = 0, 0
        self._by_event: dict[int, tuple[Floats, int]] = {}  # the sum of its paths, and their number
        self._of_market: dict[Window, Floats] = {}
        self._bin_squares, self._trades, self._volume = np.zeros((3, BINS))

    def set_market(self, window: Window, found: Measured) -> None:
        if found.log_return is not None:
            self._of_market[window] = self._path(found)[1]

    def _path(self, found: Measured) -> tuple[Integers, Floats]:
        """The times and the log returns. A window that spans a night has its open at 0."""
        window, before, after = found.window, found.before, found.after
        assert window and before and after
        times = window.stop + np.round((self.seconds - self.seconds[-1]) * SECOND).astype(np.int64)
        times[0] = window.start
        times = np.maximum(times, window.start)
        steps, levels = path_of(found.steps, window.start, window.stop)
        path = np.append(before.log_price, levels)[np.searchsorted(steps, times, "right")]
        path[times >= after.time] = after.log_price
        return times, path - before.log_price

    def add(
        self, ticker: str, timeline: Timeline, window: Window, found: Measured, beta: float
    ) -> None:
        """The market's path times `beta` is taken off."""
        if found.log_return is None:
            return
        times, path = self._path(found)
        path -= beta * self._of_market.get(window, 0)
        days = timeline.between(int(times[0]), int(times[-1]))
        total, count = self._by_event.get(window.event, (0 * path, 0))
        self._by_event[window.event] = total + path, count + 1
        self.count += 1
        self._bin_squares += np.diff(path[::_POINTS_PER_BIN]) ** 2
        self.with_sizes += found.volume is not None
        for day in days:
            shortest = min(round(BINS * day.bar_seconds / np.ptp(self.seconds)), BINS)
            while self._joined < shortest or BINS % self._joined:
                self._joined += 1
            cuts = np.searchsorted(day.times, times[::_POINTS_PER_BIN], "right")
            self._trades += np.diff(cuts)
            if day.sizes is not None:
                totals = np.append(0, np.cumsum(day.sizes[cuts[0] : cuts[-1]]))
                self._volume += np.diff(totals[cuts - cuts[0]])
        time = datetime(1970, 1, 1) + timedelta(seconds=window.event // SECOND)
        self._keep(
            EventPath(f"{ticker} {time:%Y-%m-%d %H:%M}", path, found.usual and found.usual.variance)
        )

    def _keep(self, path: EventPath) -> None:
        if len(self.kept) < MOST_KEPT:
            self.kept.append(path)
        self.unusual.append(path)
        if len(self.unusual) > MOST_UNUSUAL:
            del self.unusual[np.argmin([kept.size for kept in self.unusual])]

    def mean_path(self) -> tuple[Floats, Floats]:
        """And its 95% margin, clustered by event time. That is NaN for a single event."""
        from scipy.special import stdtrit

        sums, counts = map(np.array, zip(*self._by_event.values(), strict=True))
        mean, error = clustered_mean(sums, counts)
        return mean, error * stdtrit(len(counts) - 1, 0.975)

    @property
    def bin_edges(self) -> Floats:
        return self.seconds[:: _POINTS_PER_BIN * self._joined]

    def variance_per_second(self) -> Floats:
        return self._per_second(self._bin_squares)

    def activity_per_minute(self) -> Floats:
        """The mean volume, or the mean number of trades unless every window has sizes."""
        return 60 * self._per_second(
            self._volume if self.with_sizes == self.count else self._trades
        )

    def _per_second(self, totals: Floats) -> Floats:
        joined = totals.reshape(-1, self._joined).sum(axis=1)
        return np.asarray(joined / self.count / np.diff(self.bin_edges))
