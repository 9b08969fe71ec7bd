"""Many tickers and days.

A task is one ticker-day, or a few small ones. A ticker's days run oldest first, so each finds its
history built; different tickers run side by side.
"""

from collections import Counter, deque
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack
from datetime import date
from functools import partial
from itertools import islice, takewhile
from pathlib import Path
from typing import Any, NamedTuple

from hfvol.errors import HfvolError, describe
from hfvol.pipeline.inputs.inventory import Choice
from hfvol.pipeline.inputs.locations import days_in_reach
from hfvol.pipeline.inputs.supply import Supply
from hfvol.pipeline.running.account import Visit
from hfvol.pipeline.running.job import Job
from hfvol.pipeline.running.runner import Runner
from hfvol.pipeline.running.simulated_days import compile_kernels
from hfvol.pipeline.running.visiting import present_days, record_visit, visit_day
from hfvol.pipeline.running.workers import DaskWorkers, LocalWorkers, OtherVersion
from hfvol.pipeline.stages import EVERY_STAGE, StageChoice, kinds_of_input
from hfvol.pipeline.stages.clean import TRADES
from hfvol.runtime.progress import Part, Progress
from hfvol.runtime.threads import core_count
from hfvol.settings import Settings
from hfvol.sources.sharing import NeedsSplitting, SharedSource, folder_of_extracts
from hfvol.sources.source import Source
from hfvol.taq.reading.reader import Reader
from hfvol.taq.tickers import normalise_ticker

_SHORTEST_CHAIN = 20  # days; each chain waits for a history of its own
_SMALL_DAYS_PER_TASK = 20
_ATTEMPTS = 3  # a killed worker takes its neighbours' tasks down with it


class Chain(NamedTuple):
    """A ticker's days that are still to be run, in order."""

    ticker: str
    days: deque[date]


def run_batch(
    job: Job,
    choice: Choice,
    stages: StageChoice = EVERY_STAGE,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
) -> None:
    """Bring the ticker-days up to date in worker processes, and fill the job's account."""
    settings, progress, jobs = job.settings, job.progress, jobs or core_count()
    with (
        job.supply() as supply,
        folder_of_extracts(supply.store.workspace) as extracts,
        ExitStack() as running,
    ):

        def start_workers(count: int) -> LocalWorkers | DaskWorkers:
            running.close()
            workers = DaskWorkers(scheduler) if scheduler else LocalWorkers(count)
            running.callback(workers.close)
            return workers

        count = _useful_jobs(list(choice.tickers), choice.named_days(settings), jobs)
        workers = start_workers(count)  # they load their libraries while the data is surveyed
        shared = partial(SharedSource, extracts=extracts)
        survey = partial(_splitting_survey, shared, choice, stages)
        tickers, days = choice.resolve(job.data, supply.store, settings, progress, survey=survey)
        job.account.tickers, job.account.stages = tickers, stages.names
        if not scheduler and (fewer := _useful_jobs(tickers, days, jobs)) < count:
            workers = start_workers(fewer)  # each then has more threads
        supply.open(job.data, tickers, days, progress, stages=stages.names, source_type=shared)
        present = present_days(job, supply, tickers, days, are_named=choice.names_anything)
        job.account.unused_inputs = _unused_inputs(supply, present, stages)
        trades = supply.sources.get(TRADES.name)
        if not (isinstance(trades, Source) and trades.has_only_bars):
            progress("loading the kernels; the first time, that takes up to a minute")
            # One worker compiles for all. If it fails, so will the tasks, and they say why.
            wait([workers.submit(compile_kernels, settings, stages.names)])
        _Batch(job, supply, workers, stages, force).run(present)


def _useful_jobs(tickers: list[str], days: list[date], jobs: int) -> int:
    """Tickers or days that are not known yet may be any number."""
    return min(jobs, len(_chains(dict.fromkeys(tickers, days), jobs))) if tickers and days else jobs


def _splitting_survey(
    shared: Callable[..., Source],
    choice: Choice,
    stages: StageChoice,
    place: Any,
    settings: Settings,
    workspace: Path,
    progress: Progress,
    reader: type[Reader],
) -> Source:
    """The pass that finds the tickers and days also splits the files, so they are read once."""
    tickers, days = list(map(normalise_ticker, choice.tickers)), choice.named_days(settings)
    reach = days_in_reach(days, settings, stages.names) if days else None
    # A span that is open at one end may be a small part of the data, so it splits nothing yet.
    is_open_span = not days and bool(choice.first or choice.last)
    wanted = (tickers or None, reach)
    return shared(
        place, settings, *wanted, workspace, progress, kind=reader, keeps_rows=not is_open_span
    )


def _unused_inputs(
    supply: Supply, present: dict[str, list[date]], stages: StageChoice
) -> list[str]:
    """A kind of input that is named and gives nothing is a mistake. If it has no source, stop."""
    raw = [(name, day) for name, days in present.items() for day in days if supply.holds(name, day)]
    failures = []
    for kind in kinds_of_input(stages.names):
        if kind == TRADES or not (raw and supply.is_named(kind)):
            continue
        if kind.name in supply.unopened:
            raise HfvolError(f"The {kind.name} cannot be used. {supply.unopened[kind.name]}")
        if not any(supply.holds(name, day, kind) for name, day in raw):
            cause = supply.sources[kind.name].explain_absence(*raw[0])
            failures.append(f"None of these ticker-days has {kind.name}. {cause}")
    return failures


def _chains(days_by_ticker: dict[str, list[date]], slots: int) -> list[Chain]:
    """With fewer tickers than workers, long ranges of days are cut up too."""
    chains = []
    for ticker, days in days_by_ticker.items():
        pieces = max(1, min(-(-slots // len(days_by_ticker)), len(days) // _SHORTEST_CHAIN))
        size = max(1, -(-len(days) // pieces))
        chains += [Chain(ticker, deque(days[at : at + size])) for at in range(0, len(days), size)]
    return chains


def _task(
    supply: Supply, ticker: str, days: list[date], stages: StageChoice, force: bool
) -> list[Visit | NeedsSplitting]:
    """An outcome for each day, or for those up to the first that needs a file split."""
    outcomes: list[Visit | NeedsSplitting] = []
    with supply:
        for day in days:
            try:
                outcomes.append(visit_day(Runner(ticker, supply), day, stages, force=force)[0])
            except NeedsSplitting as request:
                return [*outcomes, request]
            except Exception as error:
                outcomes.append(Visit(failure=describe(error)))
    return outcomes


class _Batch:
    """It hands the visits out to the workers, and retries those whose worker was killed."""

    def __init__(
        self,
        job: Job,
        supply: Supply,
        workers: LocalWorkers | DaskWorkers,
        stages: StageChoice,
        force: bool,
    ) -> None:
        self.job, self.supply, self.workers = job, supply, workers
        self.stages, self.force = stages, force
        self._finished = self._failed = 0
        self._waiting: deque[Chain] = deque()
        self._running: dict[Future[Any], Chain] = {}
        self._attempts: Counter[tuple[str, date]] = Counter()
        self._tasks_per_worker = 2  # one waits in line, so that no worker waits for this process

    def run(self, days_by_ticker: dict[str, list[date]]) -> None:
        total = sum(map(len, days_by_ticker.values()))
        self._waiting.extend(_chains(days_by_ticker, self.workers.slots))
        while self._waiting or self._running:
            slots = self._tasks_per_worker * self.workers.slots
            while self._waiting and len(self._running) < slots:
                self._start(self._waiting.popleft())
            message = f"{self._finished:,} of {total:,} ticker-days, {self._failed:,} failed"
            self.job.progress(Part(message, self._finished, total))
            for future in wait(self._running, timeout=10, return_when=FIRST_COMPLETED).done:
                self._collect(future, self._running.pop(future))

    def _start(self, chain: Chain) -> None:
        ticker, most = chain.ticker, 1 if self._attempts else _SMALL_DAYS_PER_TASK
        small = takewhile(partial(self.supply.is_small, ticker), islice(chain.days, most))
        days = list(small) or [chain.days[0]]
        supply = self.supply.part(
            ticker, days_in_reach(days, self.supply.settings, self.stages.names)
        )
        self._running[self.workers.submit(_task, supply, ticker, days, self.stages, self.force)] = (
            chain
        )

    def _collect(self, future: Future[Any], chain: Chain) -> None:
        try:
            outcomes = future.result()
        except OtherVersion:
            raise
        except CancelledError:
            raise HfvolError("The cluster cancelled the batch's work. Rerun to resume.") from None
        except BrokenProcessPool:
            self._tasks_per_worker = 1  # a task in line must not share a killer's fate again
            self._attempts[chain.ticker, chain.days[0]] += 1
            cause = "Its worker was killed, perhaps for lack of memory. Try fewer --jobs."
            is_given_up = self._attempts[chain.ticker, chain.days[0]] >= _ATTEMPTS
            outcomes = [Visit(failure=cause)] * is_given_up
        except Exception as error:  # Dask gives up on a task that keeps killing workers
            cause = f"The cluster could not run it ({type(error).__name__}: {error})."
            outcomes = [Visit(failure=cause)]
        for outcome in outcomes:
            if isinstance(outcome, NeedsSplitting):
                for source in self.supply.sources.values():  # quotes may stand in for the trades
                    if isinstance(source, SharedSource) and source.kind.kind == outcome.kind:
                        source.split(outcome.member)
            else:
                self._finished += 1
                self._failed += bool(outcome.failure)
                record_visit(self.job, chain.ticker, chain.days.popleft(), outcome)
        if chain.days:  # the last chains take turns, or the very last would run alone
            are_last = len(self._waiting) < self.workers.slots
            (self._waiting.append if are_last else self._waiting.appendleft)(chain)
