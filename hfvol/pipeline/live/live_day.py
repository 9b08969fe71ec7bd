"""A day that is still going on: its start from the earlier days, and its account of bad trades."""

import math
from collections import Counter
from contextlib import suppress
from datetime import date
from typing import Any, NamedTuple

import numpy as np

from hfvol.errors import HfvolError
from hfvol.pipeline.inputs.demo import DEMO_DIGEST
from hfvol.pipeline.running.runner import Runner
from hfvol.pipeline.stages.day_tables import DayTables
from hfvol.pipeline.stages.price_filters import SCALE, earlier_residuals
from hfvol.pipeline.stages.spot import SPOT, spot_model
from hfvol.runtime.arrays import Booleans, Floats, Integers
from hfvol.runtime.clock import SECOND
from hfvol.settings import values_of
from hfvol.taq.calendar import session_of, year_seconds
from hfvol.volatility.live.running_day import RunningDay

_LEAP = 60 * SECOND  # a time so far ahead counts only if the next trade bears it out
_NOT_LIVE = {"median.method": "exact", "huber.method": "exact", "scale.opening_rule": "clock"}
_NOT_LIVE |= {"spot.weights": "hyperbolic", "spot.level": "headline"}


class Update(NamedTuple):
    """What `Live.update` returns: numbers for one trade, and arrays for several.

    A trade that is not used has NaN.

    Attributes:
        log_median, log_huber: The median and Huber filters of the log price.
        threshold: The Huber threshold that the trade was judged by, in logs.
        outlier: 1 for a trade beyond the threshold above the price, -1 below it, else 0.
        volatility: The spot volatility, in percent a year.
        q: The probability that an outlier lies above the price.
        jump: True at the trade that shows a jump to be no run of wild prints. A move that
            has taken over two minutes by then is a drift, and is not flagged.

    Example:
        >>> live = hfvol.Live("2024-10-16", "NVDA")
        >>> live.update(np.datetime64("2024-10-16T13:30:01"), 1.0).log_huber
        0.0
    """

    log_median: Any
    threshold: Any
    log_huber: Any
    outlier: Any
    volatility: Any
    q: Any
    jump: Any


_UNUSED = Update(
    log_median=math.nan,
    threshold=math.nan,
    log_huber=math.nan,
    outlier=0,
    volatility=math.nan,
    q=math.nan,
    jump=False,
)


class LiveDay:
    """Takes trades in the order in which they come, with their times on the market's wall clock."""

    def __init__(self, runner: Runner, day: date, *, simulated: bool | None) -> None:
        """Without `simulated`, today's data says whether it is, or else the earlier days do."""
        settings = runner.settings
        if simulated is None:
            with suppress(HfvolError):  # today's file may be half written
                today = runner.supply.find(runner.ticker, day)
                if today and today.origin.trades != DEMO_DIGEST:
                    simulated = today.origin.simulated
        self.running, self.history = _start_of_day(runner, day, simulated=bool(simulated))
        if simulated is None and not self.history:
            self.running, self.history = _start_of_day(runner, day, simulated=True)
            simulated = bool(self.history)
        self.ticker, self.day, self.simulated = runner.ticker, day, bool(simulated)
        self.warnings = [
            f"A live day takes {name}={value}."
            for name, value in _NOT_LIVE.items()
            if values_of(settings, name)[name] != value
        ]
        self.counts: Counter[str] = Counter()
        self.session, self._year = (
            session_of(day, settings.market),
            year_seconds(settings.market, day),
        )
        self.length = round(self.session.seconds * SECOND)
        self.now = 0  # nanoseconds of trading
        self._before_leap: tuple[RunningDay, int] | None = None
        self._is_resending = False  # whether the last trade was one that had come before

    @property
    def volatility(self) -> float:
        """The headline of the day so far, in percent a year."""
        return 100 * math.sqrt(self._year * self.running.rate)

    def add_one(self, wall_clock: int, price: float) -> Update:
        time = self.session.elapsed(wall_clock)
        if not 0 < price < math.inf or not 0 <= time <= self.length:
            self.counts["hours" if 0 < price < math.inf else "price"] += 1
            return _UNUSED
        log_price = np.log(float(price))
        if self._is_resent(time, log_price, self.now):
            return _UNUSED
        self._check_leap(time)
        if time <= self.now and self.running.count:
            self.counts["late" if time < self.now else "repeated"] += 1
        self.now = max(time, self.now)
        median, threshold, huber, outlier, spot, q, jump = self.running.add_one(self.now, log_price)
        return Update(
            log_median=median,
            threshold=threshold,
            log_huber=huber,
            outlier=int(outlier),
            volatility=spot,
            q=q,
            jump=bool(jump),
        )

    def add_many(self, wall_clock: Integers, prices: Floats) -> Update:
        times = self.session.elapsed(wall_clock)
        priced, in_hours = (
            (prices > 0) & (prices < math.inf),
            (times >= 0) & (times <= self.length),
        )
        self._count(price=~priced, hours=priced & ~in_hours)
        used = np.flatnonzero(priced & in_hours)
        times, log_prices = times[used], np.log(prices[used])
        # Only a step this long from the trade before can be a leap.
        leaps = np.append(np.flatnonzero(np.diff(times) > _LEAP) + 1, len(times))
        results, stop = np.repeat(np.array(_UNUSED, float)[:, None], len(prices), axis=1), 0
        while (start := stop) < len(times):
            stop = start + 1
            if self._is_resent(int(times[start]), log_prices[start], self.now):
                continue
            self._check_leap(int(times[start]))
            if not self._before_leap:
                stop = int(leaps[np.searchsorted(leaps, stop)])
            stretch = slice(start, stop)
            clock = np.maximum.accumulate(np.append(self.now, times[stretch]))
            is_new = self._new_among(times[stretch], log_prices[stretch], clock)
            given, before = times[stretch][is_new], clock[:-1][is_new]
            if not self.running.count:  # the day's first trade has none before it
                given, before = given[1:], before[1:]
            self._count(late=given < before, repeated=given == before)
            self.now = int(clock[-1])
            results[:, used[stretch][is_new]] = self.running.add(
                clock[1:][is_new], log_prices[stretch][is_new]
            )
        median, threshold, huber, outlier, spot, q, jump = results
        return Update(
            log_median=median,
            threshold=threshold,
            log_huber=huber,
            outlier=outlier.astype(np.int8),
            volatility=spot,
            q=q,
            jump=jump > 0,
        )

    def _is_resent(self, time: int, log_price: float, now: int, *, is_known: bool = False) -> bool:
        """Count a trade that has come before, as after a reconnection.

        It takes a step back to the time and price of an earlier trade, since equal rows in a row
        are separate trades. The feed is then repeating itself until it has caught up.
        """
        if time > now or (time == now and not self._is_resending):
            self._is_resending = False
        elif time == now or not self._is_resending:
            self._is_resending = is_known or _holds(*self.running.trades, time, log_price)
        if self._is_resending:
            self.counts["resent"] += 1
        return self._is_resending

    def _new_among(self, times: Integers, log_prices: Floats, clock: Integers) -> Booleans:
        """Which trades were not resent. The first is new; `clock` is the time before each."""
        is_new, taken = np.ones(len(times), bool), log_prices.copy()
        for place in np.flatnonzero(times[1:] < clock[1:-1]) + 1:
            if not is_new[place]:
                continue
            self._is_resending = False
            while place < len(times):
                time, log_price = int(times[place]), log_prices[place]
                is_known = _holds(clock[1 : place + 1], taken[:place], time, log_price)
                if not self._is_resent(time, log_price, int(clock[place]), is_known=is_known):
                    break
                is_new[place], taken[place] = False, np.nan
                place += 1
        self._is_resending = not is_new[-1]
        return is_new

    def _check_leap(self, time: int) -> None:
        """Undo the last trade if its time leapt ahead and this one is back; prepare to do so."""
        if self._before_leap:
            running, before = self._before_leap
            self._before_leap = None
            if time < (before + self.now) // 2:
                self.running, self.now = running, before
                self.counts["stray"] += 1
        if time - self.now > _LEAP:
            self._before_leap = self.running.checkpoint(), self.now

    def _count(self, **kinds: Any) -> None:
        self.counts += Counter(
            {kind: int(np.count_nonzero(flags)) for kind, flags in kinds.items()}
        )


def _holds(times: Integers, log_prices: Floats, time: int, log_price: float) -> bool:
    """Whether a trade is among these, whose times are in order."""
    return log_price in log_prices[times.searchsorted(time) : times.searchsorted(time, "right")]


def _start_of_day(runner: Runner, day: date, *, simulated: bool) -> tuple[RunningDay, list[date]]:
    """The state at the open, and the earlier days that it rests on."""
    tables, settings = DayTables(runner.ticker, day, runner.settings), runner.settings
    runner.fetch_history(tables, SCALE, simulated=simulated)
    runner.fetch_history(tables, SPOT, simulated=simulated)
    model = spot_model(tables, level="headline") if tables.earlier["profile"] else None
    running = RunningDay(
        settings,
        tables.session.seconds,
        year_seconds(settings.market, day),
        earlier_residuals(tables),
        model,
    )
    return running, sorted({*tables.earlier["profile"], *tables.earlier["opening"]})
