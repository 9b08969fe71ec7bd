"""Decide which of a day's stored tables and summary parts are up to date.

A stage's fingerprint follows from the raw rows, the settings and its inputs' fingerprints. So what
is stale is known before anything is computed, and no number depends on the order of runs.
"""

from collections.abc import Callable, Collection, Mapping
from datetime import date
from functools import cached_property
from typing import Any

from hfvol.pipeline.inputs.supply import DayInputs
from hfvol.pipeline.results.earlier_releases import with_todays_notes
from hfvol.pipeline.results.summary import Summary, stored_summary
from hfvol.pipeline.stages import (
    STAGE_OF,
    STAGES,
    in_order,
    kind_of_prices,
    stage_reading,
    stages_on,
    stages_on_history,
    stages_on_ticks,
    with_inputs,
)
from hfvol.pipeline.stages.clean import CLEAN, TRADES
from hfvol.pipeline.stages.definition import Raw, Stage
from hfvol.pipeline.stages.headline import HEADLINE
from hfvol.pipeline.stages.price_filters import MEDIAN
from hfvol.pipeline.storage.provenance import NotUsable, Provenance, Table, fingerprint_of
from hfvol.pipeline.storage.store import DayStore, stored_provenance
from hfvol.settings import UNSTATED, Settings, agrees_with
from hfvol.taq.calendar import day_before, session_of
from hfvol.version import METHOD


class Freshness:
    """What is up to date in one ticker-day's store, given these inputs and settings.

    `of_history` gives the fingerprints of the earlier days' tables that a stage takes.
    """

    def __init__(
        self,
        ticker: str,
        day: date,
        inputs: DayInputs,
        settings: Settings,
        store: DayStore,
        of_history: Callable[[Stage[Any]], dict[str, str]],
    ) -> None:
        self.ticker, self.day, self.inputs = ticker, day, inputs
        self.settings, self.store, self._of_history = settings, store, of_history
        self._recipes: dict[str, Provenance] = {}
        self._reusable_inputs: dict[str, str | None] = {}

    # The tables

    def recipe(self, name: str) -> Provenance:
        """The provenance that the stage's tables must have to be up to date."""
        if name not in self._recipes:
            self._recipes[name] = self._recipe(STAGES[name])
        return self._recipes[name]

    def _recipe(self, stage: Stage[Any]) -> Provenance:
        origin = self.inputs.origin
        if fingerprint := self._frozen_fingerprint(stage):
            return Provenance(stage.name, fingerprint, {}, {}, origin)
        made_from = {
            name: self.recipe(name).fingerprint for name in stage.stages_used(self.settings)
        }
        made_from |= self._of_history(stage)
        if stage.raw:
            raw = self.inputs.raw.get(stage.raw.name)
            made_from[stage.raw.name] = raw.digest if raw else origin.trades
            # Earlier releases took the same rows for trades, and sought auctions at any hour.
            is_narrowed = stage is CLEAN and session_of(self.day, self.settings.market).is_narrowed
            made_from |= {"hours": "narrowed"} if is_narrowed else {}
            made_from |= {"rows": "bars"} if origin.are_bars else {}
        used, fingerprint = stage.settings_used(self.settings), ""
        if all(made_from.values()):  # a caller's arrays have no digest
            ticker = self.store.spelling or self.ticker
            parts = (stage.name, stage.revision, ticker, self.day, used, made_from)
            fingerprint = fingerprint_of(*parts)
        return Provenance(stage.name, fingerprint, used, made_from, origin)

    def table(self, name: str) -> Table:
        """The stored table if it is up to date. Otherwise `NotUsable` says why it is not."""
        table = self.store.table(name)
        if table.provenance.fingerprint != self.recipe(STAGE_OF[name].name).fingerprint:
            raise NotUsable("is stale, for a setting or an input has changed")
        return with_todays_notes(table)

    def current(self, name: str) -> Table | None:
        try:
            return self.table(name)
        except NotUsable:
            return None

    def can_compute(self, stage: Stage[Any]) -> bool:
        return stage.raw is None or stage.raw.name in self.inputs.raw

    def available(self, stages: Collection[str]) -> list[str]:
        """The given stages in order, without those whose kind of input is absent."""
        absent = set(stages_on_ticks(self.settings) if self.inputs.origin.are_bars else ())
        for stage in (STAGES[name] for name in stages if name not in absent):
            if stage.raw and not self.can_compute(stage) and not self._frozen_fingerprint(stage):
                absent.update(stages_on(stage.raw, self.settings))
        return in_order(set(stages) - absent)

    @property
    def has_new_trades(self) -> bool:
        """Whether the stored tables were made from other trades, and are not marked yet."""
        digest = self.inputs.origin.trades
        if self.store.memo("seen") == digest:
            return False
        stored = stored_provenance(self.store)
        return stored is not None and stored.origin.trades != digest

    # Archived days. A stage that cannot be recomputed is taken as stored, by whichever release.

    @cached_property
    def is_cleaned_alike(self) -> bool:
        """False if only cleaned trades are left, and other settings cleaned them."""
        today = CLEAN.settings_used(self.settings)
        return agrees_with(UNSTATED | self.inputs.origin.settings, UNSTATED | today)

    @cached_property
    def archived_summary(self) -> Summary | None:
        """The stored summary, if no trades are left at all and it has the call's settings."""
        stored = self.inputs.stored
        if not stored or stored.stage == CLEAN.name or not self.is_cleaned_alike:
            return None
        summary = stored_summary(self.store)
        if summary and all(
            agrees_with(summary.about.settings, STAGES[name].settings_used(self.settings))
            for name in summary.stages
        ):
            return summary
        return None

    def archive_covers(self, stages: Collection[str]) -> bool:
        """Whether `archived_summary` has these stages. Methods 1 and 2 count as complete."""
        summary = self.archived_summary
        if summary is None:
            return False
        return HEADLINE.name not in summary.stages or set(stages) <= set(summary.stages)

    def _frozen_fingerprint(self, stage: Stage[Any]) -> str | None:
        """The stored fingerprint of a stage that cannot be recomputed; otherwise None."""
        if stage.name in self._frozen_without_raw_trades:
            return self._frozen_without_raw_trades[stage.name]
        if self.can_compute(stage) or stage.raw == TRADES or stage.raw in self.missing_inputs:
            return None
        return self._reusable_input(stage)

    @cached_property
    def _frozen_without_raw_trades(self) -> Mapping[str, str]:
        stored = self.inputs.stored
        if not stored or not self.is_cleaned_alike:
            return {}
        if stored.stage == CLEAN.name:
            return {CLEAN.name: stored.fingerprint}
        if self.archived_summary:
            return self.archived_summary.about.fingerprints
        fixed = {CLEAN.name: stored.inputs[CLEAN.name]}
        opening = stored_provenance(self.store, ["opening"])
        if (
            opening
            and opening.inputs[CLEAN.name] == fixed[CLEAN.name]
            and agrees_with(opening.settings, MEDIAN.settings_used(self.settings))
        ):
            fixed[MEDIAN.name] = opening.fingerprint
        return fixed

    def _reusable_input(self, stage: Stage[Any]) -> str | None:
        """The fingerprint of the stored quotes, if they can be reused without the raw quotes."""
        if stage.name not in self._reusable_inputs:
            stored = stored_provenance(self.store, [stage.name])
            serves = (
                stored
                and self._matches_the_prices(stage, stored)
                and (self.inputs.origin.simulated or not stored.origin.simulated)
                and agrees_with(stored.settings, stage.settings_used(self.settings))
            )
            self._reusable_inputs[stage.name] = stored.fingerprint if stored and serves else None
        return self._reusable_inputs[stage.name]

    def _matches_the_prices(self, stage: Stage[Any], stored: Provenance) -> bool:
        """If midpoints are measured, the stored quotes must come from the same raw rows."""
        prices = kind_of_prices(self.settings)
        return stage.raw != prices or stored.inputs.get(prices.name) == self.inputs.origin.trades

    @cached_property
    def missing_inputs(self) -> dict[Raw, str]:
        """The kinds of input that the call names but that lack this day, each with the cause.

        If the trades are archived too, an input that is still stored does not count as missing.
        """
        return {
            kind: cause
            for kind, cause in self.inputs.lacking.items()
            if not (self.inputs.stored and self._reusable_input(stage_reading(kind)))
        }

    # The summary

    def unchanged_in(self, summary: Summary, stages: Collection[str]) -> list[str]:
        """The given stages that are up to date in the summary."""
        stored = summary.about.fingerprints
        return [name for name in stages if stored.get(name) == self.recipe(name).fingerprint]

    def replaced_in(self, summary: Summary, stages: Collection[str]) -> list[str]:
        """The given stages whose results in the summary will change."""
        unchanged = self.unchanged_in(summary, stages)
        return [
            name for name in stages if name in summary.stages_with_results and name not in unchanged
        ]

    def is_current(self, summary: Summary, stages: Collection[str]) -> bool:
        """Whether the summary can stay as it is, in a call for these stages."""
        return (
            self.unchanged_in(summary, stages) == list(stages)
            and not summary.stages_out_of_date
            and not self.dropped_from(summary)
        )

    def dropped_from(self, summary: Summary) -> list[str]:
        """The stages to drop from the summary, because their input is missing.

        A stage that could not be recomputed from a stored input is kept, and the summary is marked.
        """
        return [
            name
            for kind in self.missing_inputs
            if self._reusable_input(stage_reading(kind))
            for name in stages_on(kind, self.settings)
            if name in summary.stages
        ]

    def parts_to_keep(self, summary: Summary, stages: Collection[str]) -> list[str]:
        """The stages that a new summary for `stages` can take over from this one.

        Running fewer stages never removes results of a fuller run that still hold. They hold if
        they are not marked, their inputs stay, and no setting of theirs gets another value.
        """
        about = summary.about
        is_comparable = about.method == METHOD and about.simulated == self.inputs.origin.simulated
        if about.remarks_by_stage is None or not is_comparable:
            return []
        kept = self.unchanged_in(summary, stages)
        gone = [*stages, *summary.stages_out_of_date, *self.dropped_from(summary)]
        in_use: dict[str, Any] = {}
        for name in stages:
            in_use |= STAGES[name].settings_used(self.settings)
        for stage in (STAGES[name] for name in summary.stages if name not in gone):
            shared = in_use.keys() & stage.settings_used(summary.settings)
            if (
                (
                    stage.raw != kind_of_prices(self.settings)
                    or self.unchanged_in(summary, [stage.name])
                )
                and set(stage.stages_used(summary.settings)) <= set(kept)
                and agrees_with(about.settings, {name: in_use[name] for name in shared})
            ):
                kept.append(stage.name)
        return kept

    def changed_between(self, old: Summary, new: Summary) -> list[str]:
        """The stages that differ between the summaries, or whose input is missing."""
        stranded = [name for kind in self.missing_inputs for name in stages_on(kind, self.settings)]
        before, after = old.about.fingerprints, new.about.fingerprints
        return [name for name in old.stages if before[name] != after.get(name) or name in stranded]

    def stages_to_renew(self, summary: Summary, stages: Collection[str]) -> list[str]:
        """`stages`, plus the summary's other stale stages that need no earlier day."""
        settled = [*self.parts_to_keep(summary, stages), *stages_on_history(self.settings)]
        others = with_inputs(
            (name for name in summary.stages if name not in settled), self.settings
        )
        return with_inputs([*stages, *self.available(others)], self.settings)


def table_of_summary(store: DayStore, summary: Summary, name: str) -> Table:
    """The stored table, unless another run has replaced it since the summary was read."""
    table = store.table(name)
    if table.provenance.fingerprint != summary.about.fingerprints[STAGE_OF[name].name]:
        raise NotUsable("has been replaced by a run with other settings or data")
    return with_todays_notes(table)


def close_before(summary: Summary, earlier: Summary | None) -> float | None:
    """The close in `earlier`, if that is the previous trading day and was cleaned alike."""
    about = summary.about
    if earlier is None or CLEAN.name in earlier.stages_out_of_date:
        return None
    is_alike = (
        earlier.about.day == day_before(about.day, summary.market())
        and earlier.about.simulated == about.simulated
        and earlier.about.contract == about.contract
        and CLEAN.settings_used(earlier.settings) == CLEAN.settings_used(summary.settings)
    )
    return earlier.ends[1] if is_alike else None
