"""Put a summary together from its parts: one for each stage, and one for the days before."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from datetime import date
from typing import Any

import msgspec

from hfvol.pipeline.results.overnight import split_warnings
from hfvol.pipeline.results.summary import About, Summary
from hfvol.pipeline.stages import in_order, settings_of_all_stages
from hfvol.pipeline.stages.day_tables import DayTables, notes_of
from hfvol.pipeline.stages.definition import Stage
from hfvol.pipeline.storage.provenance import Origin, Table
from hfvol.remarks import Remark
from hfvol.version import FORMAT, METHOD, __version__

_ONLY_IF_THERE = ("reading", "contract")


@dataclass(frozen=True)
class StagePart:
    fingerprint: str
    settings: dict[str, Any]
    values: dict[str, Any]  # by summary key
    remarks: list[Remark]

    @classmethod
    def of_table(cls, stage: Stage[Any], table: Table) -> "StagePart":
        provenance, notes = table.provenance, notes_of(table, stage)
        values = {key: getattr(notes, key) for key in stage.summary_keys}
        return cls(provenance.fingerprint, provenance.settings, _as_json(values), notes.remarks)

    @classmethod
    def of_summary(cls, stage: Stage[Any], summary: Summary) -> "StagePart":
        about = summary.about
        used = stage.settings_used(summary.settings)
        by_text = {remark.text: remark for remark in summary.stored_remarks}
        return cls(
            about.fingerprints[stage.name],
            {name: about.settings[name] for name in used if name in about.settings},
            summary.values(stage),
            [by_text[text] for text in (about.remarks_by_stage or {}).get(stage.name, [])],
        )


@dataclass(frozen=True)
class HistoryPart:
    days: list[date] = field(default_factory=list)  # those that are used
    overnight_return: float | None = None
    trade_digests: dict[date, str] = field(default_factory=dict)

    @classmethod
    def of_summary(cls, summary: Summary) -> "HistoryPart":
        about = summary.about
        return cls(about.history, about.overnight_return, about.trade_digests)


def summarise(
    tables: DayTables,
    parts: Mapping[str, StagePart],
    history: HistoryPart | None,
    *,
    origin: Origin,
    left_out: Collection[str],
) -> Summary:
    """`history` is None if no stage has read the earlier days."""
    parts = {name: parts[name] for name in in_order(parts)}
    earlier, simulated = history or HistoryPart(), origin.simulated
    settings = dict(settings_of_all_stages(tables.settings))
    record: dict[str, Any] = dict.fromkeys(("ticker", "day", "simulated"))  # these come first
    for part in parts.values():
        record |= part.values
        settings |= part.settings
    about = About(
        ticker=tables.ticker,
        day=tables.day,
        simulated=simulated,
        history_days=len(earlier.days),
        history=earlier.days,
        warnings=[],
        notices=[],
        settings=settings,
        fingerprints={name: part.fingerprint for name, part in parts.items()},
        format=FORMAT,
        version=__version__,
        method=METHOD,
        overnight_return=earlier.overnight_return,
        trade_digests=earlier.trade_digests,
        remarks_by_stage={
            name: [remark.text for remark in part.remarks]
            for name, part in parts.items()
            if part.remarks
        },
        stages_out_of_date=[],
        stages_left_out=in_order(left_out),
        reading=origin.reading or {},
        contract=origin.contract,
    )
    record |= _as_json(about)
    record = {key: value for key, value in record.items() if value or key not in _ONLY_IF_THERE}
    if history is None:  # null would say that there is no day before
        del record["overnight_return"]
    # An earlier release may have stored with one stage what another says now.
    by_text = {remark.text: remark for part in parts.values() for remark in part.remarks}
    remarks = [*by_text.values(), *split_warnings(earlier.overnight_return)]
    if simulated and not any(remark.kind == "demo" for remark in remarks):  # that says so too
        rows = "quotes" if tables.settings.input.price == "midpoint" else "trades"
        rows = "bars" if origin.are_bars else rows
        text = f"SIMULATED {rows}: these numbers describe no real market."
        remarks.insert(0, Remark("simulated", text))
    return Summary(record).with_remarks(remarks + _left_out_warnings(about))


def _left_out_warnings(about: About) -> list[Remark]:
    if not about.stages_left_out:
        return []
    text = (
        f"An earlier run's stages {', '.join(about.stages_left_out)} are out of date, and are left "
        "out of this summary. Do not use their files until you have run them again."
    )
    return [Remark("stages_left_out", text)]


def as_it_stands(summary: Summary) -> Summary:
    """Of a day that cannot be computed again. The file stays as it is."""
    marks = {"method": summary.about.method, "out_of_date": summary.about.out_of_date}
    return Summary(summary.record | marks).with_remarks(summary.remarks)


def _as_json(value: Any) -> Any:
    """As it will be read back: with lists for tuples, texts for dates and None for NaN."""
    return msgspec.json.decode(msgspec.json.encode(value))
