"""summary.json: the day's results in one small, self-contained record."""

import json
from collections.abc import Collection
from contextlib import suppress
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import msgspec

from hfvol.pipeline.stages import STAGES
from hfvol.pipeline.stages.definition import Results
from hfvol.pipeline.stages.headline import HeadlineResults
from hfvol.pipeline.storage.parquet import NotUsable, fingerprint_of, require_known_format
from hfvol.remarks import Remark, from_text, notes_in, warnings_in
from hfvol.runtime.files import write_whole
from hfvol.settings import Market, load_settings
from hfvol.version import METHOD

_EARLIER_METHODS = {
    method: f"This headline was made by an earlier method, which {fault}. Run the day again from "
    "its trades to replace it."
    for method, fault in (
        (1, "miscounts moves at the open, across halts and at the close"),
        (2, "misses most of a move that takes more than a few seconds"),
    )
}
StageResults = TypeVar("StageResults", bound=Results)


class About(msgspec.Struct, frozen=True):
    """The keys of a summary that belong to no stage."""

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
    overnight_return: float | None = None  # the log return from the last close to the open


class Summary:
    """`record` is the file as users get it. hfvol itself reads it through typed parts."""

    def __init__(self, record: dict[str, Any]) -> None:
        self.record = record

    @cached_property
    def about(self) -> About:
        return msgspec.convert(self.record, About)

    @cached_property
    def headline(self) -> HeadlineResults:
        return self.part(HeadlineResults)

    @property
    def stages(self) -> list[str]:
        """Those that went into it."""
        return [name for name in STAGES if name in self.about.fingerprints]

    def answers(self, stages: Collection[str]) -> bool:
        """Whether it has all that is asked for. An earlier method's has all that there was then."""
        return self.about.method < METHOD or set(stages) <= set(self.stages)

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
        earlier = _EARLIER_METHODS.get(self.about.method)
        if earlier is None or earlier in self.about.warnings:
            return self.stored_remarks
        return [Remark("earlier_method", earlier), *self.stored_remarks]

    @property
    def warnings(self) -> list[str]:
        return warnings_in(self.remarks)

    @property
    def notes(self) -> list[str]:
        return notes_in(self.remarks)

    def market(self) -> Market:
        """The market that the day was run for."""
        stored = self.about.settings.items()
        values = {
            name.removeprefix("market."): value
            for name, value in stored
            if name.startswith("market.")
        }
        return msgspec.structs.replace(load_settings().market, **values)

    def with_remarks(self, remarks: list[Remark]) -> "Summary":
        """A copy with these in place of its own."""
        kinds = {remark.text: remark.kind for remark in remarks}
        changes = {"warnings": warnings_in(remarks), "notes": notes_in(remarks), "kinds": kinds}
        return Summary(self.record | changes)

    def part(self, kind: type[StageResults]) -> StageResults:
        return msgspec.convert(self.record, kind)

    def parts(self) -> list[Results]:
        """Of every stage that had a part in it."""
        # Earlier methods made the headline in the signature stage.
        names = [name for name in STAGES if name in self.stages or name == "headline"]
        return [self.part(STAGES[name].results) for name in names]


def stored_summary(folder: Path) -> Summary | None:
    with suppress(NotUsable):
        return read_summary(folder / "summary.json")
    return None


def read_summary(path: Path) -> Summary:
    try:
        record = json.loads(path.read_bytes())
        checksum = record.pop("checksum")
    except FileNotFoundError:
        raise NotUsable("is missing") from None
    except (ValueError, KeyError, TypeError, AttributeError):
        raise NotUsable("is damaged") from None
    require_known_format(path, record.get("format"))
    if checksum != fingerprint_of(record):
        raise NotUsable("is damaged")
    return Summary(record | {"checksum": checksum})


def write_summary(path: Path, record: dict[str, Any]) -> Summary:
    record = {key: value for key, value in record.items() if key != "checksum"}
    record["checksum"] = fingerprint_of(record)
    write_whole(path, json.dumps(record, indent=2, allow_nan=False) + "\n")
    return Summary(record)
