"""Bring one ticker-day up to date: all its stages, some of them, or one alone."""

import os
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

from hfvol.pipeline.inputs.supply import Supply
from hfvol.pipeline.numba_loading import start_loading_numba
from hfvol.pipeline.results.day_results import DayResults
from hfvol.pipeline.results.summarising import (
    as_it_stands,
    is_current,
    notices_of,
    save_summary,
    stored_day_summary,
)
from hfvol.pipeline.results.summary import Summary, stored_summary
from hfvol.pipeline.running.runner import Runner
from hfvol.pipeline.running.simulated_days import results_in_memory
from hfvol.pipeline.stages import OF_QUOTES, STAGE_OF, STAGES, stages_on_history
from hfvol.remarks import Remark
from hfvol.runtime.progress import Progress, silent
from hfvol.settings import Settings
from hfvol.taq.calendar import session_of
from hfvol.taq.tickers import folder_name, normalise_ticker


@contextmanager
def open_runner(
    ticker: str,
    days: Collection[date],
    data: Any,
    out: str | os.PathLike[str],
    settings: Settings,
    progress: Progress = silent,
    *,
    stages: Collection[str] = STAGES,
    quotes: Any = None,
) -> Iterator[Runner]:
    """A runner that can read the raw trades of `days`, and of the history that `stages` need."""
    ticker, supply = normalise_ticker(ticker), Supply(Path(out).expanduser(), settings)
    for day in days:
        session_of(day, settings.market)  # a holiday is refused before any file is read

    def reading(message: str) -> None:
        start_loading_numba()  # a file that has to be read will most likely have to be filtered
        progress(message)

    with supply:
        supply.open(data, [ticker], days, reading, stages=stages, quotes=quotes)
        yield Runner(ticker, supply, progress)


def day_in_memory(runner: Runner, day: date, stages: list[str]) -> DayResults:
    """From the runner's raw inputs alone, with no history and no file written."""
    inputs = runner.request(day)
    results = results_in_memory(runner.ticker, day, inputs.raw, runner.settings, stages)
    remarks = results.summary.remarks + notices_of(runner, day)
    return replace(results, summary=results.summary.with_remarks(remarks))


def failure_path(out: Path, ticker: str, day: date) -> Path:
    """Where a batch records why a ticker-day failed, until it succeeds."""
    return out / "failures" / f"{folder_name(ticker)}_{day}.txt"


def complete_day(
    runner: Runner,
    day: date,
    stages: Collection[str] = STAGES,
    *,
    force: bool = False,
    holding: Collection[str] = (),
) -> DayResults:
    """Compute what is missing or stale of `stages`, as `stages_for` gives them, and the summary.

    The tables in `holding` stay in memory, whether or not output.keep leaves them on disk.
    """
    kept, folder = runner.request(day, force=force).only_results, runner.folder(day).absolute()
    if "quotes" in stages and set(stages) < set(STAGES) and not runner.without_quotes(day):
        runner.require_quotes(day)  # they were asked for by name
    stages = runner.available(day, stages)
    if kept and not (force or holding) and kept.answers(stages):
        results = DayResults(folder, as_it_stands(kept), runner.settings)
    else:
        results = _updated(runner, day, stages, force, holding)
    failure_path(runner.out, runner.ticker, day).unlink(missing_ok=True)
    return results


def _updated(
    runner: Runner, day: date, stages: list[str], force: bool, holding: Collection[str]
) -> DayResults:
    stored, is_daily = stored_summary(runner.folder(day)), runner.settings.output.keep == "daily"
    is_new = force or not is_current(runner, stored, stages)
    wanted = [name for name, stage in STAGE_OF.items() if stage.name in stages]
    if is_daily and not is_new:
        wanted = [name for name in wanted if name in STAGE_OF[name].daily_tables]
    tables = runner.update(day, [*wanted, *holding], force=force)
    if stored and not is_new:
        summary = stored
    elif stored and is_current(runner, stored, stages) and set(stored.stages) > set(stages):
        summary, is_new = stored, False  # some stages were forced, and gave what they gave before
    else:
        others = _still_current(runner, stored, stages)
        tables.tables |= runner.update(day, others).tables
        stages = [name for name in STAGES if name in stages or name in others]
        summary = stored_day_summary(runner, tables, stages)
    summary = save_summary(runner, summary, stages, is_new=is_new)
    if is_daily:
        runner.prune(day)
    held = {name: table for name, table in tables.tables.items() if name in ("signature", *holding)}
    return DayResults(runner.folder(day).absolute(), summary, runner.settings, held)


def _still_current(runner: Runner, stored: Summary | None, stages: list[str]) -> list[str]:
    """The other stages of the summary so far that can be checked without reading any history."""
    if stored is None:
        return []
    day, on_history = stored.about.day, stages_on_history(runner.settings)
    others = [name for name in stored.stages if name not in stages and name not in on_history]
    return [
        name
        for name in runner.available(day, others)
        if stored.about.fingerprints[name] == runner.recipe(day, name).fingerprint
    ]


def run_stage(
    name: str,
    ticker: str,
    day: date,
    data: Any,
    out: Path,
    settings: Settings,
    progress: Progress,
    *,
    force: bool,
) -> tuple[Path, bool, list[Remark]]:
    """Run one stage alone. Gives its file, whether it had to be computed, and its remarks."""
    ticker, supply = normalise_ticker(ticker), Supply(out, settings)
    session_of(day, settings.market)
    with supply:
        runner = Runner(ticker, supply, progress)
        if name == "quotes":
            supply.open_quotes(None, [ticker], [day], progress)
            runner.request_quotes(day)
            runner.require_quotes(day)
        elif name == "liquidity" and (data or settings.input.quotes):
            supply.open(data, [ticker], [day], progress, stages=OF_QUOTES)
            runner.request(day, force=force)
            runner.require_quotes(day)
            runner.update(day, STAGES[name].inputs)
        else:
            if STAGES[name].raw:
                supply.open(data, [ticker], [day], progress, stages=[name])
            runner.request(day, force=force)
        computed = runner.run_alone(day, name, force=force)
    table = runner.stored(day, name)
    remarks = table.notes(STAGES[name]).all_remarks()
    if table.provenance.origin.simulated:
        remarks.insert(0, Remark("simulated", "SIMULATED trades."))
    return runner.folder(day) / f"{name}.parquet", computed, remarks
