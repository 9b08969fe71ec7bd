"""The step that every loop over ticker-days takes, in this process or in a worker."""

from collections.abc import Collection
from datetime import date
from functools import partial
from itertools import dropwhile

from hfvol.errors import HfvolError
from hfvol.pipeline.inputs.supply import Supply
from hfvol.pipeline.results.day_results import DayResults
from hfvol.pipeline.results.other_settings import BesideDay, replacement_note
from hfvol.pipeline.results.summary import Summary
from hfvol.pipeline.running.account import Visit
from hfvol.pipeline.running.day import complete_day
from hfvol.pipeline.running.job import Job
from hfvol.pipeline.running.runner import Runner
from hfvol.pipeline.stages import StageChoice
from hfvol.pipeline.storage.provenance import fingerprint_of
from hfvol.remarks import note


def visit_day(
    runner: Runner,
    day: date,
    stages: StageChoice,
    *,
    force: bool = False,
    holding: Collection[str] = (),
) -> tuple[Visit, DayResults | None]:
    """Bring the day up to date. If that fails there are no results, and the visit says why."""
    results, store = None, runner.supply.day_store(runner.ticker, day)
    visit = Visit(has_other_rows=store.has_other_rows)
    try:
        results = complete_day(runner, day, stages, force=force, holding=holding)
    except HfvolError as error:
        visit.failure = str(error)
    visit.digest = runner.digest(day)
    if results:
        visit.simulated, visit.remarks = results.summary.about.simulated, results.summary.remarks
        visit.computed = any(computed == day for computed, _ in runner.timings)
        if isinstance(store, BesideDay):
            visit.remarks += store.warnings(visit.digest)
        else:
            visit.version = version_of(results.summary, stages.names)
        if changes := runner.replaced_settings.get(day):
            visit.remarks.append(note("settings_replaced", replacement_note(changes)))
    return visit, results


def version_of(summary: Summary | None, stages: Collection[str]) -> str:
    """It changes when any of these stages is replaced or marked."""
    if summary is None:
        return ""
    fingerprints, marked = summary.about.fingerprints, summary.stages_out_of_date
    return fingerprint_of([(fingerprints.get(name), name in marked) for name in stages])


def record_visit(job: Job, ticker: str, day: date, visit: Visit) -> None:
    """A failure is kept in OUT/failures only by a job whose purpose is to store the day."""
    job.account.add(ticker, day, visit)
    if job.scratch is None and visit.failure:
        job.store.day(ticker, day).put_memo("failure", visit.failure)
    elif not visit.digest:
        _watch_for_arrival(job, ticker, day)


def present_days(
    job: Job, supply: Supply, tickers: list[str], days: list[date], *, are_named: bool = True
) -> dict[str, list[date]]:
    """For each ticker, the days that have data or are stored. The others are recorded as missing.

    OUT stands in for archived files. It does not for a frame, nor for a single file unless the
    ticker-days `are_named`, since it may hold quite other data.
    """
    takes_stored = not (supply.is_frame or (supply.is_one_table and not are_named))
    present, account = {}, job.account
    for ticker in tickers:
        stored = set(supply.store.days(ticker) if takes_stored else ())
        present[ticker] = [day for day in days if day in stored or supply.holds(ticker, day)]
        if absent := sorted(set(days) - set(present[ticker])):
            account.missing[ticker] = absent
        for day in absent:
            _watch_for_arrival(job, ticker, day)
    if not any(present.values()):
        raise HfvolError(supply.why_absent(tickers[0], days[0]))
    account.days, account.damaged = days, list(supply.damaged)

    def is_settled(ticker: str, day: date) -> bool:
        return (ticker, day) in job.settled and supply.has_only(
            ticker, day, job.settled[ticker, day]
        )

    # A day that has changed may change those after it.
    return {name: list(dropwhile(partial(is_settled, name), own)) for name, own in present.items()}


def _watch_for_arrival(job: Job, ticker: str, day: date) -> None:
    """Without the memo, the next reading of the day marks this job's result, whatever its rows."""
    if job.scratch:
        job.store.day(ticker, day).put_memo("seen", "")
