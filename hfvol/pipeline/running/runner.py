"""Bring one ticker's days up to date.

A stage's fingerprint follows from the raw rows and the settings alone, so what is stale is known
before anything is computed, and a day's numbers do not depend on the order of runs.
"""

import time
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any

from hfvol.errors import HfvolError
from hfvol.pipeline.inputs.supply import WORKSPACE, DayInputs, Supply
from hfvol.pipeline.numba_loading import load_numba
from hfvol.pipeline.results.marks import mark_out_of_date
from hfvol.pipeline.results.summary import Summary, stored_summary
from hfvol.pipeline.stages import DAILY_TABLES, STAGE_OF, STAGES, stages_on_history
from hfvol.pipeline.stages.day_tables import DayTables, Table
from hfvol.pipeline.stages.definition import Stage
from hfvol.pipeline.storage.locks import holding
from hfvol.pipeline.storage.parquet import (
    NotUsable,
    Provenance,
    StoredTable,
    fingerprint_of,
    write_table,
)
from hfvol.runtime.files import remove_leftovers, write_whole
from hfvol.runtime.progress import Progress, silent
from hfvol.runtime.threads import side_thread
from hfvol.taq.calendar import previous_days
from hfvol.taq.plausibility import UnusableDay
from hfvol.taq.tickers import folder_name
from hfvol.version import METHOD


class Runner:
    def __init__(self, ticker: str, supply: Supply, progress: Progress = silent) -> None:
        self.ticker, self.supply, self.progress = ticker, supply, progress
        self.settings, self.out = supply.settings, supply.out
        self.timings: dict[tuple[date, str], float] = {}  # seconds, for each stage computed
        self.left_out: dict[date, str] = {}  # why a day that is there is no part of any history
        self._inputs: dict[date, DayInputs] = {}
        self._sought: set[date] = set()  # as history, and perhaps in vain
        self._recipes: dict[tuple[date, str], Provenance] = {}
        self._serves: dict[tuple[date, str], bool] = {}

    def folder(self, day: date) -> Path:
        return self.supply.folder(self.ticker, day)

    def request(self, day: date, *, force: bool = False) -> DayInputs:
        """Find the inputs of a day that was asked for. This comes before anything else on it."""
        inputs = self._inputs[day] = self.supply.require(self.ticker, day, force=force)
        if not self.supply.is_cleaned_alike(inputs.origin):
            raise self._needs("clean", day, "was made with other settings")
        return inputs

    def request_quotes(self, day: date) -> None:
        """As `request`, for the one stage that needs no trades."""
        self._inputs[day] = self.supply.only_quotes(self.ticker, day)

    def without_quotes(self, day: date) -> str:
        """Why the day has none of the quotes that the user named, if so."""
        return self._inputs[day].without_quotes

    def require_quotes(self, day: date) -> None:
        if not self.available(day, ["quotes"]):
            cause = self.without_quotes(day) or "Name them with --quotes PATH."
            raise HfvolError(f"There are no quotes of {self.ticker} on {day}. {cause}")

    def available(self, day: date, stages: Collection[str]) -> list[str]:
        """Those of the stages that are not skipped for lack of a raw input, in order."""
        inputs, absent = self._inputs[day], set[str]()
        for stage in STAGES.values():
            has_input = not stage.raw or stage.raw in inputs.raw or stage.name in inputs.fixed
            if not has_input or absent.intersection(stage.inputs_used(self.settings)):
                absent.add(stage.name)
        return [name for name in STAGES if name in stages and name not in absent]

    def recipe(self, day: date, name: str) -> Provenance:
        """The provenance that the stage's files must have to be up to date."""
        if (day, name) not in self._recipes:
            stage, inputs = STAGES[name], self._inputs[day]
            if name in inputs.fixed:
                return Provenance(name, inputs.fixed[name], {}, {}, inputs.origin)
            made_from = {
                table: self.recipe(day, table).fingerprint
                for table in stage.inputs_used(self.settings)
            }
            for earlier in self.history(day, stage):
                source = STAGE_OF[stage.earlier].name
                made_from[f"{source} {earlier}"] = self.recipe(earlier, source).fingerprint
            if stage.raw:
                raw = inputs.raw.get(stage.raw)
                made_from[stage.raw] = raw.digest if raw else inputs.origin.trades
            used = stage.settings_used(self.settings)
            fingerprint = fingerprint_of(name, stage.revision, self.ticker, day, used, made_from)
            self._recipes[day, name] = Provenance(name, fingerprint, used, made_from, inputs.origin)
        return self._recipes[day, name]

    def history(self, day: date, stage: Stage[Any], *, simulated: bool | None = None) -> list[date]:
        """The earlier days that the stage takes its table from: real ones if the day is real."""
        if not stage.earlier:
            return []
        count = self.settings.history.days
        if stage.earlier == "opening":
            count = min(count, self.settings.history.opening_days)
        if simulated is None:
            simulated = self.recipe(day, "clean").origin.simulated
        candidates = previous_days(day, count, self.settings.market)
        return [
            earlier for earlier in candidates if self._can_serve(earlier, stage.earlier, simulated)
        ]

    def _can_serve(self, day: date, table: str, simulated: bool) -> bool:
        if day not in self._sought:
            self._sought.add(day)
            try:
                if found := self._inputs.get(day) or self.supply.find(self.ticker, day):
                    self._inputs[day] = found
            except HfvolError as error:
                self.left_out[day] = str(error)
        inputs = self._inputs.get(day)
        if inputs is None or inputs.origin.simulated != simulated:
            return False
        if (day, table) not in self._serves:
            try:
                if "trades" in inputs.raw:
                    self.update(day, ["opening"])  # only cleaning tells whether a day is usable
                elif not (self._current(day, table) or self._current(day, "clean")):
                    raise UnusableDay("its stored trades are damaged or have other settings.")
                self._serves[day, table] = True
            except UnusableDay as error:
                self._serves[day, table], self.left_out[day] = False, str(error)
        return self._serves[day, table]

    def stored(self, day: date, name: str) -> Table:
        stored = StoredTable(self.folder(day) / f"{name}.parquet")
        if stored.provenance.fingerprint != self.recipe(day, STAGE_OF[name].name).fingerprint:
            raise NotUsable("is stale, for a setting or an input has changed")
        return Table(stored.provenance, stored.frame)

    def _current(self, day: date, name: str) -> Table | None:
        try:
            return self.stored(day, name)
        except NotUsable:
            return None

    def update(self, day: date, wanted: Collection[str], *, force: bool = False) -> DayTables:
        """The wanted tables, computing whatever is missing, damaged or stale on the way to them."""
        tables = DayTables(self.ticker, day, self.settings)
        plan = self._plan(tables, wanted, force)
        if plan:
            for stage in plan:
                self.fetch_history(tables, stage)
            with self._rebuilding(day):
                # Another process may have done the work while this one waited.
                plan = self._plan(tables, wanted, force)
                self._build(tables, plan)
        return tables

    def inputs_with_history(self, day: date) -> DayTables:
        """What it takes to compute the noise scale and the spot volatility again in other ways."""
        self.request(day)
        tables = self.update(day, [*STAGES["spot"].inputs, "median"])
        for stage in ("scale", "spot"):
            self.fetch_history(tables, STAGES[stage])
        return tables

    def prune(self, day: date) -> None:
        """Delete the per-trade files, but never trades that exist nowhere else."""
        raw = self._inputs[day].raw
        irreplaceable = (
            stage.name for stage in STAGES.values() if stage.raw and stage.raw not in raw
        )
        kept = (*DAILY_TABLES, *irreplaceable)
        with self.lock(day):
            for name in STAGE_OF.keys() - kept:
                (self.folder(day) / f"{name}.parquet").unlink(missing_ok=True)

    def fetch_history(
        self, tables: DayTables, stage: Stage[Any], *, simulated: bool | None = None
    ) -> None:
        if name := stage.earlier:
            days = self.history(tables.day, stage, simulated=simulated)
            tables.earlier[name] = {day: self.update(day, [name])[name] for day in days}

    def run_alone(self, day: date, name: str, *, force: bool) -> bool:
        """Run one stage from the files on disk, unless it is up to date. Say whether it ran."""
        stage, tables = STAGES[name], DayTables(self.ticker, day, self.settings)
        for table in stage.inputs_used(self.settings):
            if STAGES[table].on_demand:
                self.run_alone(day, table, force=False)
            tables.tables[table] = self._input(day, table)
        tables.earlier[stage.earlier] = {
            earlier: self._input(earlier, stage.earlier) for earlier in self.history(day, stage)
        }
        if not force and all(self._current(day, table) for table in stage.tables):
            return False
        with self._rebuilding(day):
            self._build(tables, [stage], alone=True)
        return True

    def _input(self, day: date, name: str) -> Table:
        try:
            return self.stored(day, name)
        except NotUsable as error:
            raise self._needs(name, day, str(error)) from None

    def _needs(self, table: str, day: date, why: str) -> HfvolError:
        stage = STAGE_OF[table].name
        data = {"clean": " --data PATH", "quotes": " --quotes PATH"}.get(table, "")
        if table == "clean" and why == "is missing" and stored_summary(self.folder(day)):
            return HfvolError(
                f"{self.folder(day)} has only daily results, which cannot be changed without the "
                "raw trades. Name those with --data, or use the settings in its summary.json."
            )
        return HfvolError(
            f"{self.folder(day) / table}.parquet {why}. Run `hfvol {stage} --day {day} --ticker "
            f"{self.ticker}{data}` with the same settings first."
        )

    def _plan(self, tables: DayTables, wanted: Collection[str], force: bool) -> list[Stage[Any]]:
        """The stages to compute, in order. What is up to date goes into `tables`."""
        needed, plan, raw = set(wanted), [], self._inputs[tables.day].raw
        for stage in reversed(STAGES.values()):
            for name in needed.intersection(stage.tables) - tables.tables.keys():
                if stage.raw and stage.raw not in raw:
                    tables.tables[name] = self._input(tables.day, name)
                elif not force and (table := self._current(tables.day, name)):
                    tables.tables[name] = table
                elif stage not in plan:
                    plan.append(stage)
                    needed.update(stage.inputs_used(self.settings))
        return plan[::-1]

    @contextmanager
    def lock(self, day: date) -> Iterator[None]:
        """The system frees the lock when its process dies. Nobody holds two, so none deadlocks."""
        path = self.out / WORKSPACE / "locks" / folder_name(self.ticker) / f"{day}.lock"
        waiting = f"{self.ticker} {day}: waiting for another process"
        with ExitStack() as stack:
            try:
                stack.enter_context(holding(path, lambda: self.progress(waiting)))
            except OSError as error:
                raise HfvolError(f"Cannot write in {self.out}: {error.strerror}.") from error
            remove_leftovers(self.folder(day))
            yield

    @contextmanager
    def _rebuilding(self, day: date) -> Iterator[None]:
        """Lock the day. If it then has other trades, mark the days that took it as history."""
        with self.lock(day):
            before, started = self.supply.provenance(self.ticker, day, "opening"), time.time()
            yield
        if before and self._inputs[day].origin.trades not in ("", before.origin.trades):
            for later in sorted(
                other for other in self.supply.stored_days(self.ticker) if other > day
            )[: self.settings.history.days]:
                with self.lock(later):
                    folder = self.folder(later)
                    summary = stored_summary(folder)
                    if (
                        summary
                        and day in summary.about.history
                        and (folder / "summary.json").stat().st_mtime < started
                    ):
                        cause = f"the trades of {day}, in their history, have changed"
                        mark_out_of_date(folder, summary, stages_on_history(self.settings), cause)

    def _build(self, tables: DayTables, plan: list[Stage[Any]], *, alone: bool = False) -> None:
        """Compute the stages in turn. Another thread writes them, and computes the side ones."""
        pending, summary = list(plan), stored_summary(self.folder(tables.day))
        changing = self._changing(summary, plan) if summary else []

        def write(stage: Stage[Any]) -> None:
            if summary and stage.name in changing:
                cause = f"the {stage.name} stage has since been run on other data or settings"
                mark_out_of_date(self.folder(tables.day), summary, changing, cause)
                changing.clear()
            for name in stage.tables:
                if alone or self.settings.output.keep == "all" or name in DAILY_TABLES:
                    path, table = self.folder(tables.day) / f"{name}.parquet", tables[name]
                    compact = stage.compact and name == stage.also_writes
                    write_table(path, table.frame, table.provenance, compact=compact)

        with side_thread() as in_background:
            while pending:
                waited_for = {waiting.name for waiting in pending}
                ready = [
                    waiting
                    for waiting in pending
                    if not waited_for & {*waiting.inputs_used(self.settings)}
                ]
                stage = next((candidate for candidate in ready if candidate.aside), ready[0])
                pending.remove(stage)
                if stage.aside:
                    in_background(partial(self._add, stage, tables))
                else:
                    self.progress(f"{self.ticker} {tables.day}: {stage.name}")
                    self._add(stage, tables)
                in_background(partial(write, stage))

    def _changing(self, summary: Summary, plan: list[Stage[Any]]) -> list[str]:
        """The stages of the plan whose results will differ from those in the summary."""
        stored = summary.about.fingerprints
        if summary.about.method < METHOD:  # its headline was no stage, and is not today's
            stored = stored | {"headline": ""}
        return [
            stage.name
            for stage in plan
            if stage.name in stored
            and stored[stage.name] != self.recipe(summary.about.day, stage.name).fingerprint
        ]

    def _add(self, stage: Stage[Any], tables: DayTables) -> None:
        started, recipe = time.perf_counter(), self.recipe(tables.day, stage.name)
        if stage.raw:
            self._add_from_raw(stage, tables, recipe)
        else:
            load_numba()
            stage.run(tables, recipe)
        self.timings[tables.day, stage.name] = time.perf_counter() - started

    def _add_from_raw(self, stage: Stage[Any], tables: DayTables, recipe: Provenance) -> None:
        tables.raw = self._inputs[tables.day].raw
        if stage.raw not in tables.raw:
            why = f"cannot be made again without the raw {stage.raw}"
            raise self._needs(stage.name, tables.day, why)
        # A refusal is remembered, or each later day would read the file again to hear it.
        cause = fingerprint_of(recipe.fingerprint, tables.raw[stage.raw].separators)
        refusal = self.out / WORKSPACE / "unusable" / cause
        if not refusal.exists():
            try:
                return stage.run(tables, recipe)
            except UnusableDay as error:
                write_whole(refusal, f"{self.ticker} on {tables.day}: {error}")
        raise UnusableDay(refusal.read_text(encoding="utf-8"))
