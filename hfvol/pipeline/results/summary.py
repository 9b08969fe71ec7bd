"""summary.json: the day's results in one small, self-contained record."""

from datetime import date
from functools import cached_property, lru_cache
from typing import Any

import msgspec

from hfvol.pipeline.results.earlier_releases import method_warning
from hfvol.pipeline.stages import STAGES, in_order
from hfvol.pipeline.stages.definition import Notes, Stage, StageNotes
from hfvol.pipeline.stages.headline import HEADLINE, HeadlineNotes
from hfvol.pipeline.storage.provenance import NotUsable
from hfvol.pipeline.storage.store import DayStore
from hfvol.remarks import Remark, from_text, notes_in, warnings_in
from hfvol.settings import Market, Settings, load_settings, with_values


class About(msgspec.Struct, frozen=True):
    """The keys of a summary that belong to no stage. Earlier releases lack those with defaults."""

    ticker: str
    day: date
    simulated: bool
    history_days: int
    history: list[date]
    warnings: list[str]
    notices: list[str]  # those of the warnings that concern other days or files
    settings: dict[str, Any]
    fingerprints: dict[str, str]
    format: int
    version: str
    method: int = 1
    out_of_date: bool = False
    notes: list[str] = []  # routine remarks; method 1 has them among the warnings
    kinds: dict[str, str] = {}  # of the warnings and notes, by their text; from method 3 on
    overnight_return: float | None = None  # the log return between the robust close and open
    # Of the trades of this day, and of each earlier day that it reaches; empty where none were.
    trade_digests: dict[date, str] = {}
    remarks_by_stage: dict[str, list[str]] | None = None
    stages_out_of_date: list[str] | None = None
    stages_left_out: list[str] = []  # it had them once, from other data or settings
    reading: dict[str, Any] = {}  # the settings for reading the raw files that are not the defaults
    contract: str = ""  # the one that is measured, if the data tells contracts apart


class Summary:
    """`record` is the file as users get it. hfvol itself reads it through typed parts."""

    def __init__(self, record: dict[str, Any]) -> None:
        self.record = record

    @cached_property
    def about(self) -> About:
        return msgspec.convert(self.record, About)

    @cached_property
    def headline(self) -> HeadlineNotes:
        return self.part(HEADLINE)

    @property
    def ends(self) -> tuple[float, float]:
        """The robust open and close. Earlier methods have only the first and the last trade."""
        headline, record = self.headline, self.record
        return headline.robust_open or record["open"], headline.robust_close or record["close"]

    @property
    def bar_seconds(self) -> float | None:
        """None unless it is a day of bars."""
        return self.record.get("bar_seconds")

    @property
    def stages(self) -> list[str]:
        """Those that went into it."""
        return in_order(self.about.fingerprints)

    @property
    def stages_with_results(self) -> list[str]:
        """Methods 1 and 2 have a headline too, although it was no stage of its own then."""
        return in_order([*self.about.fingerprints, HEADLINE.name])

    @property
    def stages_out_of_date(self) -> list[str]:
        about = self.about
        if about.stages_out_of_date is None:  # earlier releases did not say which
            return self.stages if about.out_of_date else []
        return about.stages_out_of_date

    @property
    def stored_remarks(self) -> list[Remark]:
        about = self.about
        return [
            Remark(about.kinds[text], text, text in about.notes)
            if text in about.kinds
            else from_text(text)
            for text in (*about.warnings, *about.notes)
        ]

    @property
    def remarks(self) -> list[Remark]:
        """With a warning in front if an earlier method made the headline."""
        earlier = method_warning(self.about.method)
        if earlier is None or earlier.text in self.about.warnings:
            return self.stored_remarks
        return [earlier, *self.stored_remarks]

    @property
    def warnings(self) -> list[str]:
        return warnings_in(self.remarks)

    @property
    def notes(self) -> list[str]:
        return notes_in(self.remarks)

    @cached_property
    def settings(self) -> Settings:
        """Those that its stages were run with."""
        return _settings_from(msgspec.json.encode(self.about.settings))

    def market(self) -> Market:
        return self.settings.market

    def with_remarks(self, remarks: list[Remark]) -> "Summary":
        """A copy with these in place of its own."""
        kinds = {remark.text: remark.kind for remark in remarks}
        changes = {"warnings": warnings_in(remarks), "notes": notes_in(remarks), "kinds": kinds}
        return Summary(self.record | changes)

    def with_digests(self, digests: dict[date, str]) -> "Summary":
        """A copy that lists these days' trades too."""
        listed = sorted((self.about.trade_digests | digests).items())
        return Summary(self.record | {"trade_digests": {str(day): text for day, text in listed}})

    def values(self, stage: Stage[Any]) -> dict[str, Any]:
        """The stage's keys."""
        return {key: self.record[key] for key in stage.summary_keys if key in self.record}

    def part(self, stage: Stage[StageNotes]) -> StageNotes:
        return msgspec.convert(self.values(stage), stage.notes)

    def parts(self) -> list[Notes]:
        """Of every stage that has keys in it."""
        return [self.part(stage) for stage in STAGES.values() if self.values(stage)]

    def panel_columns(self) -> dict[str, Any]:
        """Those that the stages declare, as far as it has them. Counts by rule are summed."""
        row = {}
        for stage in STAGES.values():
            for column, place in stage.panel.items():
                value: Any = self.record
                try:
                    for step in place:
                        value = value[step]
                except KeyError:
                    continue
                row[column] = sum(value.values()) if isinstance(value, dict) else value
        return row


@lru_cache(maxsize=64)  # a panel asks for every row's, and they are mostly the same
def _settings_from(values: bytes) -> Settings:
    return with_values(load_settings(), msgspec.json.decode(values))


def stored_summary(store: DayStore) -> Summary | None:
    try:
        return Summary(store.record())
    except NotUsable:
        return None
