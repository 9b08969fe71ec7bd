"""Bring one ticker-day up to date: some or all of its stages with their summary, or one alone."""

import math
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any

from hfvol.errors import HfvolError
from hfvol.pipeline.estimator_loading import start_loading_numba
from hfvol.pipeline.inputs.locations import days_in_reach, location_of
from hfvol.pipeline.inputs.supply import Supply
from hfvol.pipeline.results.day_results import DayResults, ticks_needed
from hfvol.pipeline.results.made_from import mark_for_digest
from hfvol.pipeline.results.marks import replace_summary
from hfvol.pipeline.results.other_settings import settings_replaced
from hfvol.pipeline.results.summarising import HistoryPart, StagePart, as_it_stands, summarise
from hfvol.pipeline.results.summary import Summary, stored_summary
from hfvol.pipeline.running.freshness import (
    Freshness,
    table_of_summary,
)
from hfvol.pipeline.running.invalidation import digest_for, mark_if_inputs_changed
from hfvol.pipeline.running.notices import file_warnings, with_notices
from hfvol.pipeline.running.runner import Runner
from hfvol.pipeline.stages import (
    EVERY_STAGE,
    STAGE_OF,
    STAGES,
    StageChoice,
    in_order,
    kinds_of_input,
    optional_kinds,
    stages_on_ticks,
    with_inputs,
)
from hfvol.pipeline.stages.clean import CLEAN, TRADES
from hfvol.pipeline.stages.day_tables import DayTables, notes_of
from hfvol.pipeline.stages.definition import Raw
from hfvol.pipeline.stages.headline import HEADLINE
from hfvol.pipeline.stages.price_filters import MEDIAN, SCALE
from hfvol.pipeline.storage.store import Store
from hfvol.remarks import Remark
from hfvol.runtime.progress import Progress, silent
from hfvol.settings import Settings
from hfvol.taq.calendar import day_before, session_of
from hfvol.taq.tickers import normalise_ticker


@contextmanager
def open_runner(
    ticker: str,
    days: Collection[date],
    data: Any,
    store: Store,
    settings: Settings,
    progress: Progress = silent,
    *,
    stages: Collection[str] = STAGES,
    options: Mapping[str, Any] = {},
    scratch: Store | None = None,
) -> Iterator[Runner]:
    """A runner that can read the raw inputs of `stages` on `days`, and on their history.

    `scratch` is as for `Supply`.
    """
    ticker = normalise_ticker(ticker)
    for day in days:
        session_of(day, settings.market)  # a holiday is refused before any file is read

    def reading(message: str) -> None:
        if set(stages) - {CLEAN.name}:
            start_loading_numba()  # a file that has to be read will most likely be filtered
        progress(message)

    with Supply(store, settings, scratch=scratch) as supply:
        supply.open(data, [ticker], days, reading, stages=stages, options=options)
        yield Runner(ticker, supply, progress)


def complete_day(
    runner: Runner,
    day: date,
    choice: StageChoice = EVERY_STAGE,
    *,
    force: bool = False,
    holding: Collection[str] = (),
) -> DayResults:
    """Compute what is missing or stale of the chosen stages, and the summary.

    The tables in `holding` stay in memory, whether or not output.keep leaves them on disk.
    """
    freshness, held = runner.request(day, force=force), {}
    stages = freshness.available(choice.names)
    _require_ticks(freshness, {*choice.by_name, HEADLINE.name}.difference(stages))
    _require_inputs(freshness, choice.by_name.difference(stages))
    holding = [name for name in holding if STAGE_OF[name].name in stages]
    if freshness.archived_summary and freshness.archive_covers(stages) and not (force or holding):
        summary = as_it_stands(freshness.archived_summary)
    else:
        summary, tables = _update(runner, freshness, choice, stages, force, holding)
        held = {name: tables[name] for name in ("signature", *holding) if name in tables.tables}
    freshness.store.put_memo("failure", "")
    load = partial(table_of_summary, freshness.store, summary)
    return DayResults(freshness.store.folder, summary, runner.settings, load, held)


def _require_ticks(freshness: Freshness, skipped: Collection[str]) -> None:
    if skipped and freshness.inputs.origin.are_bars:
        raise ticks_needed(f"{freshness.ticker} {freshness.day}", in_order(skipped)[0])


def _require_inputs(freshness: Freshness, skipped: Collection[str]) -> None:
    """Fail for stages that were asked for by name, if their input was not even named."""
    summary = stored_summary(freshness.store) if skipped else None
    for name in skipped:
        if summary and name in freshness.parts_to_keep(summary, [CLEAN.name]):
            continue
        for kind in optional_kinds(name, freshness.settings):
            if kind not in freshness.inputs.lacking:
                raise _no_input(freshness, kind)


def _no_input(freshness: Freshness, kind: Raw) -> HfvolError:
    cure = f"Name them with --{kind.option} PATH, or with {kind.option}= in `hfvol.run`."
    cause = freshness.inputs.lacking.get(kind, cure)
    return HfvolError(f"There are no {kind.name} of {freshness.ticker} on {freshness.day}. {cause}")


def _update(
    runner: Runner,
    freshness: Freshness,
    choice: StageChoice,
    stages: list[str],
    force: bool,
    holding: Collection[str],
) -> tuple[Summary, DayTables]:
    """The summary is read, extended and written under one lock, so no other run's part is lost."""
    day, store = freshness.day, freshness.store
    reach = days_in_reach([day], runner.settings, stages) if runner.store.is_lasting else [day]
    origins = {earlier: runner.origin(earlier) for earlier in sorted(reach)}
    for name in stages:
        freshness.recipe(name)
    with runner.locked(day):
        stored = stored_summary(store)
        if stored and force and set(stored.stages) <= set(choice.names):  # it starts afresh
            stored = Summary(stored.record | {"stages_left_out": []})
        if stored and not force and freshness.is_current(stored, stages):
            tables = runner.update(day, [*_kept_tables(runner, stages), *holding])
            summary = stored
        else:
            summary, tables = _new_summary(runner, freshness, stored, stages, force, holding)
            simulated = freshness.inputs.origin.simulated
            summary = summary.with_digests(
                {each: digest_for(origin, simulated=simulated) for each, origin in origins.items()}
            )
        summary = with_notices(summary, stored, runner, choice.names)
        if summary is not stored:
            summary = _store_summary(runner, freshness, stored, summary)
            digests_read = {
                each: origin.trades if origin else "" for each, origin in origins.items()
            }
            summary = mark_if_inputs_changed(runner.supply, summary, digests_read)
        if not runner.keeps_all:
            runner.prune(day)
    return summary, tables


def _store_summary(
    runner: Runner, freshness: Freshness, old: Summary | None, new: Summary
) -> Summary:
    ticker, day, store = runner.ticker, freshness.day, freshness.store
    changed = freshness.changed_between(old, new) if old else []
    if old and (settings := settings_replaced(old, new)):
        runner.replaced_settings[day] = settings

    def mark_results_without_the_day() -> None:
        if store.out and not old:
            mark_for_digest(store.out, ticker, day, freshness.inputs.origin.trades, is_new=True)

    mark_results_without_the_day()
    new = replace_summary(store, new, changed, "the day has been run again")
    mark_results_without_the_day()
    return new


def _kept_tables(runner: Runner, stages: list[str]) -> list[str]:
    tables = (table for name in stages for table in STAGES[name].tables)
    return [table.name for table in tables if runner.keeps_all or table.daily]


def _new_summary(
    runner: Runner,
    freshness: Freshness,
    stored: Summary | None,
    stages: list[str],
    force: bool,
    holding: Collection[str],
) -> tuple[Summary, DayTables]:
    parts, left_out = dict[str, StagePart](), set[str]()
    if stored:
        stages = freshness.stages_to_renew(stored, stages)
        kept = set(freshness.parts_to_keep(stored, stages)) - set(stages if force else ())
        parts = {name: StagePart.of_summary(STAGES[name], stored) for name in kept}
        left_out = {*stored.stages, *stored.about.stages_left_out}
        left_out -= {*kept, *stages, *freshness.dropped_from(stored)}
    new = [name for name in stages if name not in parts]
    wanted = [*new, *_kept_tables(runner, stages), *holding]
    tables = runner.update(freshness.day, wanted, force=force)
    parts |= {name: StagePart.of_table(STAGES[name], tables[name]) for name in new}
    history = None
    if stored and any(STAGES[name].earlier for name in parts.keys() - set(stages)):
        history = HistoryPart.of_summary(stored)
    elif SCALE.name in stages:  # every stage on history needs it
        history = _history(
            runner, freshness.day, stages, parts[HEADLINE.name].values["robust_open"]
        )
    origin = freshness.inputs.origin
    return summarise(tables, parts, history, origin=origin, left_out=left_out), tables


def _history(runner: Runner, day: date, stages: list[str], opening_price: float) -> HistoryPart:
    days = max((runner.history(day, STAGES[name]) for name in stages), key=len)
    yesterday = day_before(day, runner.settings.market)
    if not yesterday or yesterday not in runner.history(day, SCALE):
        return HistoryPart(days)
    if len({runner.freshness(each).inputs.origin.contract for each in (yesterday, day)}) > 1:
        return HistoryPart(days)  # a roll is no return
    close = notes_of(runner.update(yesterday, ["opening"])["opening"], MEDIAN).close
    return HistoryPart(days, math.log(opening_price / close) if close else None)


def run_stage(
    name: str,
    ticker: str,
    day: date,
    data: Any,
    store: Store,
    settings: Settings,
    progress: Progress,
    *,
    force: bool,
) -> tuple[Path, bool, list[Remark]]:
    """Run one stage alone. Gives its file, whether it had to be computed, and its remarks."""
    stage, reading = STAGES[name], stages_read_alone(name, data, settings)
    with open_runner(ticker, [day], data, store, settings, progress, stages=reading) as runner:
        if TRADES in kinds_of_input(with_inputs([name], settings)):
            freshness = runner.request(day, force=force)
        else:
            freshness = runner.request_without_trades(day)
        _require_ticks(freshness, {name}.intersection(stages_on_ticks(settings)))
        for kind in optional_kinds(name, settings):
            if name not in freshness.available(with_inputs([name], settings)):
                raise _no_input(freshness, kind)
        runner.update(day, [other for other in reading if other != name])
        computed = runner.run_alone(day, name, force=force)
    table = freshness.table(name)
    remarks = notes_of(table, stage).remarks + (file_warnings(freshness) if stage is CLEAN else [])
    if table.provenance.origin.simulated:
        remarks.insert(0, Remark("simulated", "SIMULATED trades."))
    return Path(freshness.store.folder or "", f"{name}.parquet"), computed, remarks


def stages_read_alone(name: str, data: Any, settings: Settings) -> list[str]:
    """The stages that read raw rows when this one is run alone.

    A stage that joins the trades with another kind reads both, if the call names either.
    """
    if STAGES[name].raw:
        return [name]
    kinds = optional_kinds(name, settings)
    if kinds and (data or any(location_of(kind, {}, settings) for kind in kinds)):
        return [other for other in with_inputs([name], settings) if STAGES[other].raw]
    return []
