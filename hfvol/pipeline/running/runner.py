"""The one executor: it computes what `freshness` finds missing, in a store of any sort."""

import shlex
import time
import weakref
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from datetime import date
from functools import partial
from typing import Any

import msgspec

from hfvol.errors import HfvolError
from hfvol.pipeline.estimator_loading import load_numba
from hfvol.pipeline.inputs.supply import DayInputs, Supply
from hfvol.pipeline.results.day_results import ticks_needed
from hfvol.pipeline.results.marks import mark_out_of_date
from hfvol.pipeline.results.other_settings import Changes, in_words, settings_that_differ
from hfvol.pipeline.results.summary import stored_summary
from hfvol.pipeline.running.freshness import Freshness
from hfvol.pipeline.running.invalidation import invalidate_dependents
from hfvol.pipeline.stages import DAILY_TABLES, STAGE_OF, STAGES
from hfvol.pipeline.stages.clean import CLEAN, TRADES
from hfvol.pipeline.stages.day_tables import DayTables
from hfvol.pipeline.stages.definition import Output, Stage
from hfvol.pipeline.stages.headline import HEADLINE
from hfvol.pipeline.storage.provenance import NotUsable, Origin, Table, fingerprint_of
from hfvol.remarks import about_quotes
from hfvol.runtime.progress import Progress, silent
from hfvol.runtime.threads import side_thread
from hfvol.taq.calendar import previous_days
from hfvol.taq.plausibility import UnusableDay
from hfvol.taq.raw_rows import FEW_ROWS


class Runner:
    """For one ticker. A day is `request`ed, or found as history, before it is used."""

    def __init__(self, ticker: str, supply: Supply, progress: Progress = silent) -> None:
        self.ticker, self.supply, self.progress = ticker, supply, progress
        self.settings, self.store = supply.settings, supply.store
        self.timings: dict[tuple[date, str], float] = {}  # seconds, for each stage computed
        self.left_out: dict[date, str] = {}  # why a day that is there is no part of any history
        self.replaced_settings: dict[date, Changes] = {}  # of the days that had other ones
        self._days: dict[date, Freshness | None] = {}  # None where there is nothing of a day
        self._serves: dict[tuple[date, str], bool] = {}
        self._locked: set[date] = set()

    @property
    def keeps_all(self) -> bool:
        """Whether the per-trade tables are stored."""
        return self.settings.output.keep == "all" or not self.store.is_lasting

    def request(self, day: date, *, force: bool = False) -> Freshness:
        """Find the inputs of a day that was asked for."""
        inputs = self.supply.require(self.ticker, day, force=force)
        freshness = self._take(day, inputs)
        if not freshness.is_cleaned_alike:
            changes = settings_that_differ(freshness.store, self.settings, [CLEAN.name])
            raise self._needs(CLEAN.name, day, f"was made with other settings: {in_words(changes)}")
        if freshness.has_new_trades:  # a file that cannot be measured must not outdate a good one
            self._from_raw(CLEAN, DayTables(self.ticker, day, self.settings), TRADES.name)
        invalidate_dependents(self.supply, self.ticker, day, inputs.origin)
        return freshness

    def request_without_trades(self, day: date) -> Freshness:
        return self._take(day, self.supply.without_trades(self.ticker, day))

    def freshness(self, day: date) -> Freshness:
        found = self._days[day]
        assert found, f"there is nothing of {day}"
        return found

    def digest(self, day: date) -> str:
        """Of the trades that were found for the day; empty if none were."""
        found = self._days.get(day)
        return found.inputs.origin.trades if found else ""

    def _take(self, day: date, inputs: DayInputs) -> Freshness:
        # With a strong reference the two would keep a day in memory until the next full collection.
        of_history = partial(Runner._of_history, weakref.proxy(self), day)
        store = self.supply.day_store(self.ticker, day)
        self._days[day] = Freshness(self.ticker, day, inputs, self.settings, store, of_history)
        return self.freshness(day)

    # The earlier days

    def origin(self, day: date) -> Origin | None:
        """Of a day's trades, raw or stored; None if it has none that can be read."""
        if day not in self._days:
            inputs = self._days[day] = None
            try:
                inputs = self.supply.find(self.ticker, day)
            except HfvolError as error:
                self.left_out[day] = str(error)
            invalidate_dependents(self.supply, self.ticker, day, inputs.origin if inputs else None)
            if inputs:
                self._take(day, inputs)
        found = self._days[day]
        return found.inputs.origin if found else None

    def history(self, day: date, stage: Stage[Any], *, simulated: bool | None = None) -> list[date]:
        """The earlier days that the stage takes its table from: real ones if the day is real."""
        if not (stage.earlier and self.store.is_lasting):
            return []
        if simulated is None:
            simulated = self.freshness(day).inputs.origin.simulated
        candidates = previous_days(day, stage.earlier.days(self.settings), self.settings.market)
        table = stage.earlier.table
        return [earlier for earlier in candidates if self._can_serve(earlier, table, simulated)]

    def _can_serve(self, day: date, table: str, simulated: bool) -> bool:
        origin = self.origin(day)
        if origin is None or origin.simulated != simulated or origin.are_bars:
            return False
        if (day, table) not in self._serves:
            freshness = self.freshness(day)
            try:
                if TRADES.name in freshness.inputs.raw:
                    self.update(day, ["opening"])  # only cleaning tells whether a day is usable
                elif not (freshness.current(table) or freshness.current(CLEAN.name)):
                    raise UnusableDay("its stored trades are damaged or have other settings.")
                self._serves[day, table] = True
            except UnusableDay as error:
                self._serves[day, table], self.left_out[day] = False, str(error)
        return self._serves[day, table]

    def _of_history(self, day: date, stage: Stage[Any]) -> dict[str, str]:
        if not stage.earlier:
            return {}
        source = STAGE_OF[stage.earlier.table].name
        return {
            f"{source} {earlier}": self.freshness(earlier).recipe(source).fingerprint
            for earlier in self.history(day, stage)
        }

    def fetch_history(
        self, tables: DayTables, stage: Stage[Any], *, simulated: bool | None = None
    ) -> None:
        """Add the earlier days' tables that the stage takes, computing those that are missing."""
        if stage.earlier:
            name, days = stage.earlier.table, self.history(tables.day, stage, simulated=simulated)
            tables.earlier[name] = {day: self.update(day, [name])[name] for day in days}

    # One day's tables

    @contextmanager
    def locked(self, day: date) -> Iterator[None]:
        """While it is held, only earlier days may be locked. So no two processes deadlock.

        Invalidating a day's dependents may lock later days, so take the recipes first.
        """
        if day in self._locked:
            yield
            return
        waiting = partial(self.progress, f"{self.ticker} {day}: waiting for another process")
        with self.freshness(day).store.locked(waiting):
            self._locked.add(day)
            try:
                yield
            finally:
                self._locked.remove(day)

    def update(self, day: date, wanted: Collection[str], *, force: bool = False) -> DayTables:
        """The wanted tables, computing whatever is missing, damaged or stale on the way to them."""
        tables, freshness = DayTables(self.ticker, day, self.settings), self.freshness(day)
        for name in wanted:
            freshness.recipe(STAGE_OF[name].name)
        if plan := self._plan(tables, wanted, force):
            if day in self._locked:
                self._build(tables, plan)
            else:
                with self.locked(day):  # another process may do the work while this one waits
                    self._build(tables, self._plan(tables, wanted, force))
        return tables

    def inputs_with_history(self, day: date) -> DayTables:
        """What it takes to compute the noise scale and the spot volatility again in other ways."""
        if self.request(day).inputs.origin.are_bars:
            raise ticks_needed(f"{self.ticker} {day}", "spot")
        tables = self.update(day, [*STAGES["spot"].stages_used(self.settings), "median"])
        for stage in STAGES.values():
            self.fetch_history(tables, stage)
        return tables

    def run_alone(self, day: date, name: str, *, force: bool) -> bool:
        """Run one stage from the stored tables, unless it is up to date. Say whether it ran."""
        stage, tables = STAGES[name], DayTables(self.ticker, day, self.settings)
        for table in stage.stages_used(self.settings):
            if table == HEADLINE.name:  # scripts from before it was a stage do not run it
                self.run_alone(day, table, force=False)
            tables.tables[table] = self._stored_input(day, table)
        if stage.earlier:
            tables.earlier[stage.earlier.table] = {
                earlier: self._stored_input(earlier, stage.earlier.table)
                for earlier in self.history(day, stage)
            }
        freshness = self.freshness(day)
        freshness.recipe(name)
        with self.locked(day):
            if not force and all(freshness.current(table.name) for table in stage.tables):
                return False
            self._build(tables, [stage], keep_all=True)
        return True

    def prune(self, day: date) -> None:
        """Delete the per-trade tables, but never rows that exist nowhere else."""
        freshness = self.freshness(day)
        with self.locked(day):
            for name, stage in STAGE_OF.items():
                if name not in DAILY_TABLES and freshness.can_compute(stage):
                    freshness.store.remove_table(name)

    def _plan(self, tables: DayTables, wanted: Collection[str], force: bool) -> list[Stage[Any]]:
        """The stages to compute, in order. What is up to date goes into `tables`."""
        needed, plan, freshness = set(wanted), [], self.freshness(tables.day)
        for stage in reversed(STAGES.values()):
            for name in (table.name for table in stage.tables):
                if name not in needed or name in tables.tables:
                    continue
                if not freshness.can_compute(stage):
                    tables.tables[name] = self._stored_input(tables.day, name)
                elif not force and (table := freshness.current(name)):
                    tables.tables[name] = table
                elif stage not in plan:
                    plan.append(stage)
                    needed.update(stage.stages_used(self.settings))
        return plan[::-1]

    def _build(self, tables: DayTables, plan: list[Stage[Any]], *, keep_all: bool = False) -> None:
        """Compute the stages in turn. Another thread stores them, and computes the side ones."""
        freshness, settings = self.freshness(tables.day), self.settings
        for stage in plan:
            if stage.earlier and stage.earlier.table not in tables.earlier:
                self.fetch_history(tables, stage)
        summary = stored_summary(freshness.store)
        replaced = freshness.replaced_in(summary, [stage.name for stage in plan]) if summary else []

        def save(stage: Stage[Any]) -> None:
            if summary and stage.name in replaced:
                cause = f"the {stage.name} stage has since been run on other data or settings"
                mark_out_of_date(freshness.store, summary, replaced, cause)
                replaced.clear()
            for table in stage.tables:
                if keep_all or self.keeps_all or table.daily:
                    freshness.store.put_table(table.name, tables[table.name], compact=table.compact)

        pending = {stage.name: stage for stage in plan}
        inputs = {name: stage.stages_used(settings) for name, stage in STAGES.items()}
        ends = pending.keys() - {name for names in inputs.values() for name in names}
        is_small = any(0 < raw.rows < FEW_ROWS for raw in freshness.inputs.raw.values())
        has_side_work = not is_small and (freshness.store.folder is not None or len(ends) > 1)
        with side_thread(is_worth_it=has_side_work) as in_background:
            while pending:
                ready = [
                    stage
                    for stage in pending.values()
                    if pending.keys().isdisjoint(inputs[stage.name])
                ]
                # A stage that no other needs runs aside, as long as the main thread has other work.
                aside = [stage for stage in ready if stage.name in ends and pending.keys() - ends]
                stage = pending.pop((aside or ready)[0].name)
                if aside:
                    in_background(partial(self._compute, stage, tables))
                else:
                    self.progress(f"{self.ticker} {tables.day}: {stage.name}")
                    self._compute(stage, tables)
                in_background(partial(save, stage))

    def _compute(self, stage: Stage[Any], tables: DayTables) -> None:
        started, recipe = time.perf_counter(), self.freshness(tables.day).recipe(stage.name)
        if stage.raw:
            output = self._from_raw(stage, tables, stage.raw.name)
        else:
            load_numba()
            output = stage.compute(tables)
        notes = msgspec.to_builtins(output.notes)
        for remark in notes["remarks"]:
            remark["text"] = self._worded(remark["text"], tables.day)
        provenance = msgspec.structs.replace(recipe, notes=notes)
        for table, frame in zip(stage.tables, (output.frame, output.for_later_days), strict=False):
            assert frame is not None
            tables.tables[table.name] = Table(provenance, frame if callable(frame) else frame.clone)
        self.timings[tables.day, stage.name] = time.perf_counter() - started

    def _from_raw(self, stage: Stage[Any], tables: DayTables, kind: str) -> Output[Any]:
        freshness = self.freshness(tables.day)
        if not freshness.can_compute(stage):
            raise self._needs(
                stage.name, tables.day, f"cannot be made again without the raw {kind}"
            )
        tables.raw = freshness.inputs.raw
        # A refusal is remembered, or each later day would read the file again to hear it.
        rows = fingerprint_of(freshness.recipe(stage.name).fingerprint, tables.raw[kind].separators)
        refused, _, refusal = freshness.store.memo("unusable").partition(" ")
        if refused != rows:
            try:
                return stage.compute(tables)
            except UnusableDay as error:
                refusal = f"{self.ticker} on {tables.day}: {self._worded(str(error), tables.day)}"
                freshness.store.put_memo("unusable", f"{rows} {refusal}")
        raise UnusableDay(refusal)

    def _worded(self, text: str, day: date) -> str:
        are_bars = self.freshness(day).inputs.origin.are_bars
        return (
            about_quotes(text) if self.settings.input.price == "midpoint" and not are_bars else text
        )

    def _stored_input(self, day: date, name: str) -> Table:
        try:
            return self.freshness(day).table(name)
        except NotUsable as error:
            raise self._needs(name, day, str(error)) from None

    def _needs(self, table: str, day: date, why: str) -> HfvolError:
        stage, store = STAGE_OF[table], self.freshness(day).store
        if stage.raw == TRADES and why == "is missing" and stored_summary(store):
            return HfvolError(
                f"{store.folder} has only daily results, which cannot be changed without the "
                "raw trades. Name those with --data, or use the settings in its summary.json."
            )
        raw = f" --{stage.raw.option} PATH" if stage.raw else ""
        return HfvolError(
            f"{store.folder}/{table}.parquet {why}. Run `hfvol {stage.name} --day {day} --ticker "
            f"{shlex.quote(self.ticker)}{raw}` with the same settings first."
        )
