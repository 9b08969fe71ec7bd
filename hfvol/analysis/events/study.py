"""A row for each event and ticker. One ticker is taken at a time, with its events in order."""

import math
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import cache
from typing import Any

import polars as pl

from hfvol.analysis.events.market import Beta, MarketFactor
from hfvol.analysis.events.paths import EventPaths
from hfvol.analysis.events.spans import Window
from hfvol.analysis.events.table import Events
from hfvol.analysis.events.timeline import Timeline
from hfvol.analysis.events.window import Measured, measure_window
from hfvol.errors import HfvolError, UsageError
from hfvol.pipeline.estimator_loading import load_numba
from hfvol.pipeline.inputs.supply import Supply
from hfvol.pipeline.running.job import Job
from hfvol.pipeline.running.ticker_days import open_raw_days
from hfvol.remarks import about_quotes, count_of
from hfvol.runtime.clock import SECOND
from hfvol.runtime.progress import Part
from hfvol.settings import Settings
from hfvol.tables.values.durations import whole_seconds
from hfvol.taq.tickers import distinct_tickers, identity, normalise_ticker, spelling
from hfvol.volatility.usual import p_value

_NUMBERS = ("price_before", "price_after", "log_return", "abnormal_return", "statistic")
COLUMNS: dict[str, Any] = {
    "ticker": pl.String,
    **dict.fromkeys((*_NUMBERS, "variance", "usual_variance"), pl.Float64),
    "trades": pl.Int64,
    "volume": pl.Float64,
    "problem": pl.String,
    "simulated": pl.Boolean,
    **dict.fromkeys(("p_value", "beta", "abnormal_p_value"), pl.Float64),
}
_LONGEST_SIDE = 7 * 86_400  # seconds; all of a window's days are in memory together
Length = str | float | timedelta


@dataclass(frozen=True)
class Study:
    table: pl.DataFrame
    times: pl.Series  # of each row's event, on the market's clock; for a night, of the open
    market: str | None
    are_nights: bool


def window_seconds(before: Length, after: Length) -> tuple[int, int]:
    seconds = (whole_seconds(before, "before", least=0), whole_seconds(after, "after", least=0))
    if not 0 < max(seconds) <= _LONGEST_SIDE:
        raise UsageError("before and after must not both be 0, and neither may be over a week.")
    return seconds


def event_windows(
    events: Events, seconds: tuple[int, int], settings: Settings
) -> list[Window | None]:
    """Each row's. Rows with the same one share it, and one without a time has none."""
    before, after = (length * SECOND for length in seconds)

    @cache
    def window(time: int, is_night: bool) -> Window:
        return (
            Window.of_night(time, after, settings)
            if is_night
            else Window(time - before, time, time + after, settings)
        )

    rows = zip(events.times.tolist(), events.are_nights.tolist(), events.problems, strict=True)
    return [None if problem else window(time, is_night) for time, is_night, problem in rows]


def study_events(
    job: Job,
    events: Events,
    tickers: Collection[str],
    seconds: tuple[int, int],
    market: str | None,
    paths: EventPaths | None = None,
) -> Study:
    """`seconds` are those before and after each event. `paths` gets each window's."""
    settings, named = job.settings, distinct_tickers(tickers)
    factor = MarketFactor(normalise_ticker(market)) if market else None
    of_rows = event_windows(events, seconds, settings)
    windows = sorted(set(filter(None, of_rows)), key=lambda window: (window.start, window.stop))
    wanted = {*(named or map(spelling, events.tickers)), *([factor.ticker] if factor else [])}
    takes_all = not named and not all(events.tickers)
    days = set().union(*(window.days_needed() for window in windows))
    with open_raw_days(job, None if takes_all else list(filter(None, wanted)), days) as supply:
        if takes_all and not supply.tickers():
            raise HfvolError(supply.explain_absence("trades", windows[0].day))
        pairs = _pairs(events, named, supply.tickers() if takes_all else named)
        load_numba()
        measured = _Rows(job, supply, windows, factor, paths)
        by_ticker = defaultdict[str, set[Window]](set)
        for row, ticker in pairs:
            by_ticker[ticker].update(filter(None, [of_rows[row]]))
        first = [factor.ticker] if factor else []
        for number, ticker in enumerate(order := list(dict.fromkeys([*first, *by_ticker]))):
            message = f"{ticker}: {count_of(len(by_ticker[ticker]), 'event')}"
            job.progress(Part(message, number, len(order)))
            measured.take(ticker, by_ticker[ticker])
    rows = [
        measured.rows[ticker, own_window]
        if (own_window := of_rows[row])
        else measured.row(ticker, Measured(problems=[events.problems[row]]))
        for row, ticker in pairs
    ]
    places = [row for row, _ in pairs]
    own, renamed = _own_columns(events.columns)
    table = pl.DataFrame(rows, COLUMNS, orient="row")
    table = own[places].hstack(table) if own.width else table
    others = len(events.times) - len(set(places))
    warnings = [*events.warnings, *renamed]
    if not any(events.tickers):
        warnings += _unused_ticker_columns(own, by_ticker)
    if measured.first_absence and not any(visit.digest for _, _, visit in job.account):
        warnings.append(measured.first_absence)
    if others:
        warnings.append(f"The result leaves out {count_of(others, 'event')} of other tickers.")
    if troubled := table["problem"].count():
        example = table.drop_nulls("problem").row(0, named=True)
        warnings.append(
            f"{troubled:,} of {len(table):,} rows have a problem; see that column. The first is "
            f"{example['ticker']}'s: {example['problem']}"
        )
    times = pl.Series(
        "time", [own_window.event if (own_window := of_rows[row]) else None for row in places]
    ).cast(pl.Datetime("ns"))
    job.account.other_warnings += warnings
    return Study(table, times, factor.ticker if factor else None, bool(events.are_nights.all()))


def _pairs(events: Events, named: list[str], all_tickers: list[str]) -> list[tuple[int, str]]:
    """Each row of the result: its event's row, and its ticker."""
    by_key = {identity(ticker): ticker for ticker in named}
    pairs = []
    for row, written in enumerate(events.tickers):
        own = spelling(written) or written
        if not written:
            pairs += [(row, ticker) for ticker in all_tickers]
        elif not named or identity(own) in by_key:
            pairs.append((row, by_key.get(identity(own), own)))
    if not pairs:
        raise HfvolError(f"None of the events is of {', '.join(named[:8])}.")
    return pairs


def _own_columns(columns: pl.DataFrame) -> tuple[pl.DataFrame, list[str]]:
    """The user's, under names that the result does not take; and a warning for each new name."""
    columns, warnings = columns.drop("ticker", strict=False), []
    for name in [name for name in columns.columns if name in COLUMNS]:
        new_name = f"event_{name}"
        while new_name in columns.columns:
            new_name += "_"
        columns = columns.rename({name: new_name})
        warnings.append(f"The events' column {name} is called {new_name} in the result.")
    return columns, warnings


def _unused_ticker_columns(columns: pl.DataFrame, tickers: Collection[str]) -> list[str]:
    """A warning for each column that names the events' tickers under a heading that is unknown."""
    keys, warnings = set(map(identity, tickers)), []
    for cells in columns.select(pl.col(pl.String, pl.Categorical)):
        written = {identity(spelling(text) or text) for text in cells.drop_nulls().unique()}
        if written & keys and len(written | keys) > 1:
            warnings.append(
                f"The events' column {cells.name} has tickers, but every event was measured for "
                "every ticker. If each event belongs to one, head that column `ticker`."
            )
    return warnings


class _Rows:
    """The rows of the result, as they are measured."""

    def __init__(
        self,
        job: Job,
        supply: Supply,
        windows: list[Window],
        factor: MarketFactor | None,
        paths: EventPaths | None,
    ) -> None:
        self._supply, self._windows, self._factor, self._paths = supply, windows, factor, paths
        self.rows: dict[tuple[str, Window], tuple[Any, ...]] = {}
        self._job = job
        self.first_absence = ""  # what the data has in place of the first day that it lacks

    def take(self, ticker: str, own: set[Window]) -> None:
        """The market comes first, and is taken at every event."""
        if not spelling(ticker):
            nothing = self.row(ticker, Measured(problems=["That is no ticker."]))
            self.rows |= {(ticker, window): nothing for window in own}
            return
        timeline, factor = Timeline(ticker, self._job, self._supply), self._factor
        is_market = factor is not None and ticker == factor.ticker
        for window in (window for window in self._windows if is_market or window in own):
            timeline.forget(before=min(window.days_needed()))
            found = measure_window(timeline, window, with_usual=window in own)
            if factor and is_market:
                factor.take(timeline, window, replace(found, steps=[]))
            if window in own and not (self.first_absence or self._supply.holds(ticker, window.day)):
                self.first_absence = self._supply.explain_absence(ticker, window.day)
            beta = self._beta(timeline, window, found)
            self.rows[ticker, window] = self.row(ticker, found, beta, window)
            if self._paths and is_market:
                self._paths.set_market(window, found)
            elif self._paths and (beta or not factor):
                self._paths.add(ticker, timeline, window, found, beta.value if beta else 0)

    def _beta(self, timeline: Timeline, window: Window, found: Measured) -> Beta | None:
        """None unless there is an abnormal return."""
        if self._factor is None or found.log_return is None:
            return None
        market, name = self._factor.found[window], self._factor.ticker
        if market.log_return is None:
            found.problems.append(f"The return of the market, {name}, is not known.")
        elif market.window != found.window:
            found.problems.append(f"The market, {name}, was measured over other hours.")
        elif (beta := self._factor.beta(timeline, window)) is None:
            found.problems.append("There is too little trading before the window for a beta.")
        else:
            found.simulated = found.simulated or market.simulated
            return beta
        return None

    def row(
        self, ticker: str, found: Measured, beta: Beta | None = None, window: Window | None = None
    ) -> tuple[Any, ...]:
        """In the order of `COLUMNS`."""
        prices = (
            edge and float(f"{math.exp(edge.log_price):.12g}")
            for edge in (found.before, found.after)
        )
        move, problem = found.log_return or 0.0, " ".join(found.problems)
        usual = None if found.log_return is None else found.usual
        if self._supply.settings.input.price == "midpoint":
            problem = about_quotes(problem)
        abnormal = abnormal_p = None
        if beta and window and self._factor:
            of_market = self._factor.found[window].log_return or 0.0
            abnormal = move - beta.value * of_market
            if usual and beta.own_share:
                variance = usual.variance * beta.own_share + (beta.error * of_market) ** 2
                abnormal_p = p_value(abnormal, usual._replace(variance=variance))
        return (
            ticker,
            *prices,
            found.log_return,
            abnormal,
            usual and move / math.sqrt(usual.variance),
            found.variance,
            found.usual and found.usual.variance,
            found.trades,
            found.volume,
            problem or None,
            bool(found.simulated),
            usual and p_value(move, usual),
            beta and beta.value,
            abnormal_p,
        )
