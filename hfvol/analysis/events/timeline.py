"""One ticker's trades in all hours, day by day. Each day is read once, and none is stored."""

from contextlib import suppress
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property

import numpy as np
import polars as pl

from hfvol.errors import HfvolError
from hfvol.pipeline.inputs.supply import DayInputs, Supply
from hfvol.pipeline.running.account import Visit
from hfvol.pipeline.running.job import Job
from hfvol.pipeline.running.ticker_days import raw_day
from hfvol.pipeline.stages.clean import CLEAN, TRADES
from hfvol.pipeline.stages.day_tables import frame_of
from hfvol.pipeline.storage.provenance import NotUsable
from hfvol.remarks import Remark, doubts_in
from hfvol.runtime.arrays import Floats, Integers
from hfvol.runtime.clock import DAY, EPOCH, SECOND, midnight
from hfvol.settings import UNSTATED, Market, Settings, agrees_with
from hfvol.taq.bar_cleaning import bars_in_hours
from hfvol.taq.believed_quotes import midpoints
from hfvol.taq.best_quotes import best_quotes
from hfvol.taq.calendar import Session, evening_before, session_of
from hfvol.taq.cleaning import clean_all_hours
from hfvol.taq.left_out import hours_cure, shift_of_hours
from hfvol.taq.plausibility import impossible_prices, log_price_warnings, require_one_price_level
from hfvol.taq.raw_rows import RawRows
from hfvol.volatility.covariance.grid import GridPath, on_grid
from hfvol.volatility.daily.bars import BAR_PRICES, Bars
from hfvol.volatility.daily.robust_price import RobustPrice
from hfvol.volatility.windows import Steps

_ONLY_REGULAR_HOURS = Remark(
    "only_regular_hours",
    "The raw trades are not at hand, so the stored day is used. It has only the regular hours.",
)


def days_between(start: int, stop: int, market: Market) -> list[date]:
    """The days whose rows the times from `start` to `stop` lie among, trading days or not."""
    first, last = ((time + evening_before(market)) // DAY for time in (start, stop))
    return [EPOCH + timedelta(number) for number in range(first, last + 1)]


def session_on(day: date, market: Market) -> Session | None:
    with suppress(HfvolError):
        return session_of(day, market)
    return None


@dataclass(frozen=True)
class DayOfTrades:
    times: Integers  # on the market's wall clock
    log_prices: Floats
    sizes: Floats | None
    session: Session | None
    are_quotes: bool
    simulated: bool
    contract: str
    bars: Bars | None = None

    @cached_property
    def steps(self) -> Steps:
        """Of the whole day, which only a window on a later day may take."""
        return self._steps(slice(0, len(self.times)))

    def steps_between(self, start: int, stop: int) -> Steps | None:
        """From the trades after `start` and up to `stop` alone; None if there are none."""
        own = slice(*np.searchsorted(self.times, [start, stop], "right").tolist())
        return self._steps(own) if own.stop > own.start else None

    def _steps(self, own: slice) -> Steps:
        if self.bars:
            return Steps.of_bars(self.bars.within(own))
        return Steps.of_trades(self.times[own], self.log_prices[own], are_quotes=self.are_quotes)

    @property
    def bar_seconds(self) -> float:
        return self.bars.length / SECOND if self.bars else 0

    def grid_path(self, stop: int) -> GridPath | None:
        """Of the regular hours up to `stop`, for a beta."""
        session = self.session
        if not (
            session and (steps := self.steps_between(session.open - 1, min(session.close, stop)))
        ):
            return None
        seconds, places = (
            np.maximum(session.elapsed(steps.times), 0) / SECOND,
            np.arange(len(steps.times)),
        )
        price = RobustPrice(
            steps.log_prices, places, seconds, places < 0, bar_seconds=self.bar_seconds
        )
        return on_grid(price, session.seconds) if len(places) >= 3 else None


class Timeline:
    """Ask for its days in the order of time, and `forget` those that are no longer needed."""

    def __init__(self, ticker: str, job: Job, supply: Supply) -> None:
        self.ticker, self._job, self._supply, self._settings = ticker, job, supply, job.settings
        self.failures: dict[date, str] = {}  # why a day that is there cannot be used
        self._days: dict[date, DayOfTrades | None] = {}

    def on(self, day: date) -> DayOfTrades | None:
        if day not in self._days:
            visit, inputs = raw_day(self._job, self._supply, self.ticker, day)
            try:
                self._days[day] = self._read(day, inputs, visit) if inputs else None
            except HfvolError as error:
                self._days[day], visit.failure = None, str(error)
            if visit.failure:
                self.failures[day] = visit.failure
        return self._days[day]

    def between(self, start: int, stop: int) -> list[DayOfTrades]:
        return list(filter(None, map(self.on, days_between(start, stop, self._settings.market))))

    def forget(self, before: date) -> None:
        self._days = {day: trades for day, trades in self._days.items() if day >= before}

    def _read(self, day: date, inputs: DayInputs, visit: Visit) -> DayOfTrades | None:
        settings, raw = self._settings, inputs.raw.get(TRADES.name)
        rows, length = _all_hours(raw, day, settings) if raw else self._stored(day, inputs)
        if rows.is_empty():
            return None
        times, prices = rows["time"].to_numpy(), rows["price"].to_numpy()
        if settings.clean.check_levels and not length:
            require_one_price_level(rows["price"], raw.separators if raw else ())
        session = session_on(day, settings.market)
        remarks = raw.all_remarks() if raw else [_ONLY_REGULAR_HOURS]
        remarks += log_price_warnings(prices) + impossible_prices(times, prices)
        remarks += _zone_warnings(times, session, raw or RawRows(list))
        visit.remarks = doubts_in(remarks)
        self._job.account.notes.update(note.text for note in remarks if note.is_routine)
        columns = {name: rows[name].to_numpy() for name in BAR_PRICES if length}
        has_sizes = "size" in rows.columns and rows["size"].null_count() < len(rows)
        return DayOfTrades(
            times,
            np.log(prices),
            np.nan_to_num(rows["size"].to_numpy()) if has_sizes else None,
            session,
            are_quotes=settings.input.price == "midpoint",
            simulated=inputs.origin.simulated,
            contract=inputs.origin.contract,
            bars=Bars.of_prices(times, length, columns) if length else None,
        )

    def _stored(self, day: date, inputs: DayInputs) -> tuple[pl.DataFrame, int]:
        wanted = UNSTATED | CLEAN.settings_used(self._settings)
        if not agrees_with(UNSTATED | inputs.origin.settings, wanted):
            raise HfvolError(
                "It is stored with other settings. Give those, or the raw trades with --data."
            )
        try:
            table = self._supply.store.day(self.ticker, day).table(CLEAN.name)
        except NotUsable as error:
            raise HfvolError(f"clean.parquet {error}. Name the raw trades with --data.") from None
        rows = table.frame.with_columns(pl.col("time").dt.replace_time_zone(None).cast(pl.Int64))
        return rows, round((table.provenance.notes.get("bar_seconds") or 0) * SECOND)


def _all_hours(raw: RawRows, day: date, settings: Settings) -> tuple[pl.DataFrame, int]:
    """The rows, and the nanoseconds of a bar, or 0."""
    starts = midnight(day) - evening_before(settings.market)
    whole_day = Session(day, settings.market.zone, starts, starts + DAY, utc_offset=0)
    if raw.are_bars:
        columns, length, _ = bars_in_hours(raw, whole_day)
        return frame_of(columns), length
    if settings.input.price == "trades":
        return clean_all_hours(
            raw.read(), whole_day, session_on(day, settings.market), settings.clean
        ), 0
    table = best_quotes(raw.pieces(), whole_day).table
    times, bids, asks = (table[name].to_numpy() for name in ("time", "bid", "ask"))
    return pl.DataFrame({"time": times, "price": midpoints(times, bids, asks)}).drop_nans(), 0


def _zone_warnings(times: Integers, session: Session | None, raw: RawRows) -> list[Remark]:
    """On a wrong clock every window is the wrong one."""
    if session is None:
        return []
    is_regular = (times >= session.open) & (times < session.close)
    regular = times[is_regular]
    if len(regular) < 2 or regular[0] == regular[-1]:
        return []
    if not (shift := shift_of_hours(times[~is_regular], regular, session)):
        return []
    cure = hours_cure(raw, shift, session)
    return [
        Remark("other_zone", f"The day's trading seems shifted from the market's hours. {cure}")
    ]
