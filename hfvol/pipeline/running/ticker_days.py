"""The one loop over ticker-days: it brings each up to date, hands it over, and accounts for it."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import date
from typing import TypeVar

from hfvol.errors import HfvolError
from hfvol.pipeline.inputs.inventory import Choice
from hfvol.pipeline.inputs.supply import DayInputs, Supply
from hfvol.pipeline.results.day_results import DayResults
from hfvol.pipeline.running.account import Account, Visit
from hfvol.pipeline.running.batch import run_batch
from hfvol.pipeline.running.invalidation import invalidate_dependents
from hfvol.pipeline.running.job import Job
from hfvol.pipeline.running.runner import Runner
from hfvol.pipeline.running.visiting import present_days, record_visit, visit_day
from hfvol.pipeline.stages import StageChoice
from hfvol.pipeline.stages.clean import CLEAN
from hfvol.remarks import Remark
from hfvol.runtime.progress import Part
from hfvol.runtime.threads import thread_map
from hfvol.settings import Settings
from hfvol.taq.tickers import distinct_tickers

Extract = TypeVar("Extract")
_WORTH_A_BATCH = 200  # ticker-days; its workers take a second or two to start
_TICKERS_AT_ONCE = 8


class TickerDays:
    """The ticker-days of a job, with their data open. Make it with `open_days`."""

    def __init__(
        self, job: Job, supply: Supply, present: dict[str, list[date]], stages: StageChoice
    ) -> None:
        self.job, self.present, self._supply, self._stages = job, present, supply, stages
        self.own_settings: dict[str, Settings] = {}  # for tickers that do not take the job's

    def runner(self, ticker: str) -> Runner:
        own = self.own_settings.get(ticker)
        return Runner(ticker, self._supply.with_settings(own) if own else self._supply)

    def each(
        self, extract: Callable[[DayResults], Extract], holding: Collection[str] = ()
    ) -> Iterator[tuple[date, str, Extract]]:
        """What `extract` takes from each ticker-day that can be run, day by day.

        It runs on all threads, with the tables in `holding` in memory. The others are recorded in
        the job's account, and it is an error if none is left.
        """
        for day, loaded in self._in_turn(holding):
            for ticker, taken in zip(loaded, thread_map(extract, loaded.values()), strict=True):
                yield day, ticker, taken

    def tables(
        self,
        extract: Callable[[DayResults], tuple[Extract, list[Remark]]],
        holding: Collection[str],
    ) -> Iterator[Extract]:
        """As `each`, for an `extract` that also gives warnings about the day."""
        for day, ticker, (table, remarks) in self.each(extract, holding):
            self.job.account.visits[day][ticker].remarks += remarks
            yield table

    def update(self) -> None:
        """As `each`, but nothing is taken."""
        for _ in self._in_turn(()):
            pass

    def _in_turn(self, holding: Collection[str]) -> Iterator[tuple[date, dict[str, DayResults]]]:
        self._build_in_workers()
        by_day, count = defaultdict(list), 0
        for ticker, days in self.present.items():
            for day in days:
                by_day[day].append(ticker)
        for number, (day, tickers) in enumerate(sorted(by_day.items())):
            for start in range(0, len(tickers), _TICKERS_AT_ONCE):
                message = f"{day}: {start:,} of {len(tickers):,} tickers"
                self.job.progress(Part(message, number + start / len(tickers), len(by_day)))
                loaded = self._visit(tickers[start : start + _TICKERS_AT_ONCE], day, holding)
                count += len(loaded)
                yield day, loaded
        if not (count or self.job.settled):
            raise HfvolError(self.job.account.why_nothing())

    def _visit(
        self, tickers: list[str], day: date, holding: Collection[str]
    ) -> dict[str, DayResults]:
        loaded = {}
        for ticker in tickers:
            visit, results = visit_day(self.runner(ticker), day, self._stages, holding=holding)
            record_visit(self.job, ticker, day, visit)
            if results:
                loaded[ticker] = results
        return loaded

    def _build_in_workers(self) -> None:
        """Many days that OUT lacks are computed faster by a batch."""
        job = self.job
        if not job.has_workers or self.own_settings:
            return
        unbuilt = {
            ticker: len(set(days).difference(job.store.days(ticker)))
            for ticker, days in self.present.items()
        }
        if sum(unbuilt.values()) >= _WORTH_A_BATCH:
            choice = Choice([name for name in unbuilt if unbuilt[name]], days=job.account.days)
            run_batch(replace(job, account=Account()), choice, self._stages)


@contextmanager
def open_days(
    job: Job, choice: Choice, stages: StageChoice, also: Collection[str] = ()
) -> Iterator[TickerDays]:
    """The chosen ticker-days, and the same days of the tickers in `also`."""
    tickers, days = job.choose(choice)
    job.account.tickers, job.account.stages = tickers, stages.names
    tickers = distinct_tickers([*tickers, *also])
    with job.supply() as supply:
        supply.open(job.data, tickers, days, job.progress, stages=stages.names, options=job.options)
        present = present_days(job, supply, tickers, days, are_named=choice.names_anything)
        yield TickerDays(job, supply, present, stages)


def update_days(job: Job, choice: Choice, stages: StageChoice) -> None:
    """Bring the chosen ticker-days up to date, and no more."""
    if job.has_workers:
        run_batch(job, choice, stages)
        return
    with open_days(job, choice, stages) as ticker_days:
        ticker_days.update()


@contextmanager
def open_raw_days(
    job: Job, tickers: Collection[str] | None, days: Collection[date]
) -> Iterator[Supply]:
    """For an analysis that takes rows through `raw_day`. With None, any ticker may be asked for."""
    with job.supply(is_batch=False) as supply:
        supply.open(job.data, tickers, days, job.progress, stages=[CLEAN.name])
        job.account.stages, job.account.damaged = [CLEAN.name], list(supply.damaged)
        yield supply


def raw_day(job: Job, supply: Supply, ticker: str, day: date) -> tuple[Visit, DayInputs | None]:
    """The day's rows, raw or stored, without running any stage. Add your remarks to the visit."""
    visit, inputs = Visit(has_other_rows=supply.day_store(ticker, day).has_other_rows), None
    try:
        if inputs := supply.find(ticker, day):
            invalidate_dependents(supply, ticker, day, inputs.origin)
            visit.digest, visit.simulated = inputs.origin.trades, inputs.origin.simulated
    except HfvolError as error:
        visit.failure, inputs = str(error), None
    record_visit(job, ticker, day, visit)
    return visit, inputs
