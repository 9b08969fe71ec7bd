"""Days that are stored under other settings than a call's: what differs, and how to spare them."""

from collections.abc import Callable, Collection, Mapping
from contextlib import AbstractContextManager, suppress
from typing import Any

from hfvol.pipeline.results.summary import Summary, stored_summary
from hfvol.pipeline.stages import STAGES
from hfvol.pipeline.storage.provenance import NotUsable, Table
from hfvol.pipeline.storage.store import SMALLEST_FIRST, DayStore, Memo, stored_provenance
from hfvol.remarks import Remark
from hfvol.settings import (
    Settings,
    as_settings,
    as_typed,
    load_settings,
    reading_settings,
    return_lags,
    values_of,
    with_values,
)
from hfvol.sources.source import some_of
from hfvol.tables.export import stored_metadata
from hfvol.taq.calendar import evening_before

Changes = dict[str, tuple[Any, Any]]  # by setting: the stored value, and the call's
REPLACED = "Results with other settings were replaced"
_MOST_NAMED, _EMPTY = 6, '""'


def in_words(changes: Changes) -> str:
    """Such as "market.open=09:45 (this call has 09:30)"."""
    named = [
        f"{name}={as_typed(old) or _EMPTY} (this call has {as_typed(new) or _EMPTY})"
        for name, (old, new) in sorted(changes.items())
    ]
    return some_of(named, _MOST_NAMED)


def differences(stored: Mapping[str, Any], settings: Settings, stages: Collection[str]) -> Changes:
    """Among the settings of these stages. One that came after a day was stored does not count."""
    prefixes = {prefix for name in stages for prefix in STAGES[name].settings}
    wanted = values_of(settings, *sorted(prefixes))
    if "lags" in prefixes:
        wanted["signature.lags"] = return_lags(settings)
    old = as_settings(stored)
    return {name: (old[name], new) for name, new in wanted.items() if old.get(name, new) != new}


def settings_that_differ(store: DayStore, settings: Settings, stages: Collection[str]) -> Changes:
    stored = _stored_settings(store)
    return differences(stored, settings, stages) if stored else {}


def settings_replaced(old: Summary, new: Summary) -> Changes:
    """Those that the old summary's results had, and the new one's do not."""
    settings = with_values(new.settings, as_settings(new.about.settings))
    changes = differences(old.about.settings, settings, old.stages)
    if old.about.fingerprints["clean"] != new.about.fingerprints["clean"]:
        changes |= _reading_differences(old.about.reading, new.about.reading)
    return changes


def replacement_note(changes: Changes) -> str:
    return f"{REPLACED}: {in_words(changes)}."


def day_to_work_in(
    stored: DayStore, scratch: DayStore, settings: Settings, stages: Collection[str]
) -> DayStore:
    """The stored day itself, unless any of its settings differs from the call's."""
    if not (values := _stored_settings(stored)):
        return stored
    provenance = stored_provenance(stored, SMALLEST_FIRST)
    reading = provenance.origin.reading if provenance else None
    of_reading = (
        {} if reading is None else _reading_differences(reading, reading_settings(settings))
    )
    if not of_reading and not differences(values, settings, STAGES):
        return stored
    own = with_values(settings, as_settings(values))
    rows_differ = bool(of_reading) or _what_cuts_days(own) != _what_cuts_days(settings)
    beside = BesideDay(stored, scratch, differences(values, settings, stages), of_reading)
    beside.has_other_rows = rows_differ
    return beside


class BesideDay(DayStore):
    """It reads a stored day's tables where it has none of its own, and writes only its own.

    Their fingerprints decide, as always, which of the stored tables can be used.
    """

    def __init__(
        self, stored: DayStore, scratch: DayStore, changes: Changes, of_reading: Changes
    ) -> None:
        self._stored, self._own, self.folder = stored, scratch, stored.folder
        self._changes, self._of_reading, self.spelling = changes, of_reading, stored.spelling

    def warnings(self, digest: str) -> list[Remark]:
        """If the call's results from the trades with this digest are not the stored day's."""
        stored, changes = stored_provenance(self._stored, SMALLEST_FIRST), self._changes
        if stored and stored.origin.trades != digest:
            changes = changes | self._of_reading
        text = (
            f"It is stored with other settings: {in_words(changes)}. It was computed apart for "
            "this result, and the stored day stays as it is."
        )
        return [Remark("other_settings", text)] if changes else []

    def table(self, name: str) -> Table:
        with suppress(NotUsable):
            return self._own.table(name)
        return self._stored.table(name)

    def put_table(self, name: str, table: Table, *, compact: bool) -> None:
        self._own.put_table(name, table, compact=compact)

    def remove_table(self, name: str) -> None:
        self._own.remove_table(name)

    def record(self) -> dict[str, Any]:
        stored = None if self._changes else stored_summary(self._stored)
        if stored and not stored.about.out_of_date and not stored_summary(self._own):
            return stored.record
        return self._own.record()

    def put_record(self, record: dict[str, Any]) -> dict[str, Any]:
        return self._own.put_record(record)

    def memo(self, name: Memo) -> str:
        return self._own.memo(name)

    def put_memo(self, name: Memo, text: str) -> None:
        self._own.put_memo(name, text)

    def locked(self, on_wait: Callable[[], None]) -> AbstractContextManager[None]:
        return self._own.locked(on_wait)


def _stored_settings(store: DayStore) -> dict[str, Any]:
    """A day that has only served as history has tables, but no summary."""
    if summary := stored_summary(store):
        return summary.about.settings
    tables = sorted(store.folder.glob("*.parquet")) if store.folder else []
    values: dict[str, Any] = {}
    for path in tables:
        values |= stored_metadata(path).get("settings", {})
    values.pop("spot.offset", None)  # `report --fit-offset` builds the history before it knows that
    return values


def _reading_differences(old: Mapping[str, Any], new: Mapping[str, Any]) -> Changes:
    """input.bad_rows decides whether a file is read, and not which rows it gives."""
    defaults, names = values_of(load_settings()), {*old, *new} - {"input.bad_rows"}
    pairs = {name: (old.get(name, defaults[name]), new.get(name, defaults[name])) for name in names}
    return {name: pair for name, pair in pairs.items() if pair[0] != pair[1]}


def _what_cuts_days(settings: Settings) -> tuple[Any, ...]:
    """With the settings for reading, these decide which rows a day has, and so its digest."""
    return settings.input.price, settings.market.zone, evening_before(settings.market)
