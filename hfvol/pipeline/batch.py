"""Many tickers and days.

A task is one ticker-day. A ticker's days run one after the other, oldest first, so each finds its
history built; different tickers run side by side.
"""

from collections import Counter, deque
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing, suppress
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Any

from hfvol.errors import HfvolError, describe
from hfvol.files import write_whole
from hfvol.pipeline.day import complete_day, failure_path
from hfvol.pipeline.memory import compile_kernels
from hfvol.pipeline.origins import Supply, days_in_reach
from hfvol.pipeline.runner import Runner
from hfvol.pipeline.workers import DaskWorkers, LocalWorkers
from hfvol.settings import Settings
from hfvol.taq.scanning import Progress
from hfvol.taq.sharing import NeedsSplitting, SharedSource
from hfvol.threads import core_count

_SHORTEST_CHAIN = 20  # days; each chain waits for a history of its own
_ATTEMPTS = 3  # a killed worker takes its neighbours' tasks down with it
Chain = tuple[str, deque[date]]


@dataclass
class BatchResult:
    computed: int = 0
    up_to_date: int = 0
    simulated: int = 0
    with_warnings: int = 0
    failures: dict[tuple[str, date], str] = field(default_factory=dict)

    @property
    def finished(self) -> int:
        return self.computed + self.up_to_date + len(self.failures)


def run_batch(
    tickers: list[str],
    days: list[date],
    data: Any,
    out: Path,
    settings: Settings,
    progress: Progress,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
) -> BatchResult:
    with Supply(out.expanduser().absolute(), settings) as supply:
        supply.open(data, tickers, days_in_reach(days, settings), progress, kind=SharedSource)
        progress("loading the kernels")
        compile_kernels(settings)
        jobs = min(jobs or core_count(), len(_chains(tickers, days, jobs or core_count())))
        with closing(DaskWorkers(scheduler) if scheduler else LocalWorkers(jobs)) as workers:
            return _Batch(supply, workers, progress, force).run(tickers, days)


def _chains(tickers: list[str], days: list[date], slots: int) -> list[Chain]:
    """With fewer tickers than workers, long ranges of days are cut up too."""
    pieces = max(1, min(-(-slots // len(tickers)), len(days) // _SHORTEST_CHAIN))
    size = -(-len(days) // pieces)
    return [
        (ticker, deque(days[k : k + size])) for ticker in tickers for k in range(0, len(days), size)
    ]


def _task(
    supply: Supply, ticker: str, day: date, force: bool
) -> tuple[bool, bool, bool] | str | NeedsSplitting:
    """Whether the day was computed, is simulated, and has warnings; or why there is no result."""
    try:
        with supply:
            runner = Runner(ticker, supply)
            result = complete_day(runner, day, force=force)
    except NeedsSplitting as request:
        return request
    except Exception as error:
        return describe(error)
    return any(own == day for own, _ in runner.timings), result.simulated, bool(result.warnings)


class _Batch:
    def __init__(
        self, supply: Supply, workers: LocalWorkers | DaskWorkers, progress: Progress, force: bool
    ) -> None:
        self.supply, self.workers, self.progress, self.force = supply, workers, progress, force
        self.result = BatchResult()
        self._waiting: deque[Chain] = deque()
        self._running: dict[Future[Any], Chain] = {}
        self._attempts: Counter[tuple[str, date]] = Counter()

    def run(self, tickers: list[str], days: list[date]) -> BatchResult:
        self._waiting.extend(_chains(tickers, days, self.workers.slots))
        while self._waiting or self._running:
            slots = self.workers.slots
            while self._waiting and len(self._running) < slots:
                self._start(self._waiting.popleft())
            self.progress(
                f"{self.result.finished:,} of {len(tickers) * len(days):,} ticker-days, "
                f"{len(self.result.failures):,} failed"
            )
            for future in wait(self._running, timeout=10, return_when=FIRST_COMPLETED).done:
                self._collect(future, self._running.pop(future))
        return self.result

    def _start(self, chain: Chain) -> None:
        ticker, day = chain[0], chain[1][0]
        try:
            self.supply.require(ticker, day)  # only here is it known what else the data holds
        except HfvolError as error:
            self._finish(chain, str(error))
            return
        own = self.supply.part(ticker, days_in_reach([day], self.supply.settings))
        self._running[self.workers.submit(_task, own, ticker, day, self.force)] = chain

    def _collect(self, future: Future[Any], chain: Chain) -> None:
        try:
            outcome = future.result()
        except CancelledError:
            raise HfvolError("The cluster cancelled the batch's work. Rerun to resume.") from None
        except BrokenProcessPool:
            self._attempts[chain[0], chain[1][0]] += 1
            if self._attempts[chain[0], chain[1][0]] < _ATTEMPTS:
                self._waiting.appendleft(chain)
                return
            outcome = "Its worker was killed, perhaps for lack of memory. Try fewer --jobs."
        except Exception as error:  # Dask gives up on a task that keeps killing workers
            outcome = f"The cluster could not run it ({type(error).__name__}: {error})."
        if isinstance(outcome, NeedsSplitting):
            assert isinstance(self.supply.source, SharedSource)
            self.supply.source.split(outcome.member)
            self._waiting.appendleft(chain)
        else:
            self._finish(chain, outcome)

    def _finish(self, chain: Chain, outcome: tuple[bool, bool, bool] | str) -> None:
        ticker, day = chain[0], chain[1].popleft()
        if chain[1]:
            self._waiting.appendleft(chain)
        if isinstance(outcome, str):
            self.result.failures[ticker, day] = outcome
            with suppress(HfvolError):  # the cause may well be a full disk
                write_whole(failure_path(self.supply.out, ticker, day), outcome + "\n")
            return
        computed, simulated, has_warnings = outcome
        self.result.computed += computed
        self.result.up_to_date += not computed
        self.result.simulated += simulated
        self.result.with_warnings += has_warnings
