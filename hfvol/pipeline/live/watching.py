"""Drive a live day from a feed or from a stored day, and say how it stands."""

import math
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from hfvol.pipeline.live.live_day import LiveDay, Update
from hfvol.pipeline.stages.clean import CLEAN
from hfvol.pipeline.stages.day_tables import DayTables
from hfvol.runtime.arrays import Floats, Integers
from hfvol.runtime.clock import DAY, EPOCH, SECOND, midnight
from hfvol.settings import Settings
from hfvol.sources.feed import Feed
from hfvol.taq.calendar import session_of
from hfvol.taq.cleaning import clean_so_far
from hfvol.taq.reading.reader import ANY_TICKER
from hfvol.taq.tickers import identity

_FRAME_SECONDS = 0.1
_FRAME_TRADES = 20_000
_SECONDS_AFTER_THE_CLOSE = 5  # of silence, after which a file is taken to be complete


@dataclass
class Watch:
    """`on_interval` gets the state at the end of each interval of market time that had trades."""

    interval: float
    on_interval: Callable[[dict[str, Any]], None]
    live: LiveDay | None = None
    dropped: Counter[str] = field(default_factory=Counter)
    path: dict[int, float] = field(default_factory=dict)  # the spot volatility, by minute
    last_heard: float = field(default_factory=time.monotonic)
    _latest: dict[str, float] = field(default_factory=dict)
    _flagged: list[int] = field(default_factory=list)  # the wall clock at each jump's alarm
    _reported: int = -1

    @property
    def has_trades(self) -> bool:
        return bool(self.live and self.live.running.count)

    @property
    def jumps(self) -> list[datetime]:
        """When they were flagged. One that has since turned out to be a drift is no jump."""
        live = self.live
        assert live is not None
        drifts = live.running.drifts
        return [
            _as_datetime(live, when)
            for when in self._flagged
            if not any(start <= live.session.elapsed(when) <= end for start, end in drifts)
        ]

    @property
    def drifts(self) -> list[datetime]:
        """When they began."""
        live = self.live
        assert live is not None
        starts = (live.session.wall_clock(start) for start, _ in live.running.drifts)
        return [_as_datetime(live, start) for start in starts]

    def add(self, wall_clock: Integers, prices: Floats) -> None:
        live = self.live
        assert live is not None
        # A line is due before the first trade of another interval; the path takes each minute.
        intervals = self._interval_of(live.session.elapsed(wall_clock))
        cuts = np.flatnonzero(np.diff(intervals) | np.diff(wall_clock // (60 * SECOND))) + 1
        for start, stop in zip((0, *cuts), (*cuts, len(prices)), strict=True):
            if live.running.count and intervals[start] > self._interval_of(live.now):
                self.report()
            self._note(
                live,
                live.add_many(wall_clock[start:stop], prices[start:stop]),
                wall_clock[start:stop],
                prices[start:stop],
            )
        self.last_heard = time.monotonic()  # not before: compiling the kernels is no silence

    def report(self) -> None:
        if self.live and self.live.running.count and self.live.running.count != self._reported:
            self._reported = self.live.running.count
            self.on_interval(self.state())

    def state(self) -> dict[str, Any]:
        live = self.live
        assert live is not None
        numbers = self._latest | {"day_volatility": live.volatility}
        above, below = live.running.outliers
        return {
            "ticker": live.ticker,
            "time": _as_datetime(live, live.session.wall_clock(live.now)).isoformat(),
            "simulated": live.simulated,
            "trades": live.running.count,
            **{name: None if math.isnan(value) else value for name, value in numbers.items()},
            "outliers_above": above,
            "outliers_below": below,
            "jumps": len(self.jumps),
            "last_jump": self.jumps[-1].isoformat() if self.jumps else None,
            "counts": dict(self.dropped + live.counts),
            "drifts": len(self.drifts),
        }

    def _interval_of(self, elapsed: Any) -> Any:
        return elapsed // round(self.interval * SECOND)

    def _note(self, live: LiveDay, update: Update, wall_clock: Integers, prices: Floats) -> None:
        used = np.flatnonzero(~np.isnan(update.log_huber))
        if not len(used):
            return
        self._flagged += wall_clock[update.jump].tolist()
        self._latest = {
            "last_trade": float(prices[used[-1]]),
            "price": math.exp(update.log_huber[used[-1]]),
            "volatility": float(update.volatility[used[-1]]),
            "q": float(update.q[used[-1]]),
        }
        self.path[live.now // (60 * SECOND)] = self._latest["volatility"]


def _as_datetime(live: LiveDay, wall_clock: int) -> datetime:
    start = datetime(1970, 1, 1, tzinfo=ZoneInfo(live.session.zone))
    return start + timedelta(microseconds=int(wall_clock) // 1000)


def follow(
    watch: Watch,
    pieces: Iterable[bytes | None],
    feed: Feed,
    ticker: str,
    day: date | None,
    settings: Settings,
    start: Callable[[date, bool], LiveDay],
    *,
    until_the_close: bool,
) -> Iterator[None]:
    """Yields whenever there may be news. Without `day`, the first trade's is taken."""
    keys, has_closed, last_piece = [identity(ticker), ANY_TICKER], False, 0.0
    contract = ""

    def take(frames: list[pl.DataFrame]) -> None:
        nonlocal day, has_closed, contract
        watch.dropped, feed.counts = watch.dropped + feed.counts, Counter()
        for frame in frames:
            rows = frame.filter(pl.col("ticker").is_in(keys))
            watch.dropped += Counter(other_ticker=len(frame) - len(rows))
            if rows.is_empty():
                continue
            if "contract" in rows.columns:  # a live day cannot know which will be traded most
                contract = contract or rows["contract"].mode().sort()[0]
                watch.dropped += Counter(other_contract=int((rows["contract"] != contract).sum()))
                rows = rows.filter(contract=contract)
            day = day or EPOCH + timedelta(days=rows["day"].mode().sort()[0])
            today, session = rows.filter(day=midnight(day) // DAY), session_of(day, settings.market)
            trades, dropped = clean_so_far(today, session, settings.clean)
            watch.dropped += Counter(dropped | {"other_day": len(rows) - len(today)})
            if len(trades):
                watch.live = watch.live or start(
                    day, "simulated" in rows and rows["simulated"].any()
                )
                watch.add(trades["time"].to_numpy(), trades["price"].to_numpy())
            if watch.live and watch.live.length - watch.live.now < 600 * SECOND:
                has_closed |= (today["time"] >= session.close).any()

    for piece in pieces:
        take(feed.restart() if piece is None else feed.rows(piece))
        if piece:
            last_piece = time.monotonic()
        elif (
            until_the_close
            and has_closed
            and time.monotonic() - last_piece > _SECONDS_AFTER_THE_CLOSE
        ):
            break
        yield
    take(feed.finish())


def replay(watch: Watch, stored: DayTables, speed: float) -> Iterator[None]:
    """The cleaned trades but the closing auction, at `speed` times the clock; 0 for no wait."""
    trades = stored["clean"].frame
    trades = trades.head(len(trades) - stored.notes(CLEAN).closing_auction)
    wall_clock = trades["time"].to_physical().to_numpy() + stored.session.utc_offset
    prices, started, done = trades["price"].to_numpy(), time.monotonic(), 0
    seconds = stored.tape.seconds[: len(prices)] - stored.tape.seconds[0]
    while done < len(prices):
        due = done + _FRAME_TRADES
        if speed:
            due = min(due, int(np.searchsorted(seconds, (time.monotonic() - started) * speed)))
        if due > done:
            watch.add(wall_clock[done:due], prices[done:due])
        yield
        if due < done + _FRAME_TRADES:
            time.sleep(_FRAME_SECONDS)
        done = max(due, done)
