"""The store of a call that keeps nothing: the days' summaries and their history, in memory."""

import bisect
from collections import defaultdict
from collections.abc import Collection, Iterable
from datetime import date
from typing import Any

import msgspec

from hfvol.pipeline.storage.folders import FolderStore
from hfvol.pipeline.storage.provenance import NotUsable, Table
from hfvol.pipeline.storage.store import MemoryDay


class _PassingDay(MemoryDay):
    """Years of days must fit, so it drops what no later day takes, and packs the summary."""

    def __init__(self, kept: Collection[str]) -> None:
        super().__init__()
        self._kept, self._packed = kept, b""

    def put_table(self, name: str, table: Table, *, compact: bool) -> None:
        if name in self._kept:
            self._tables[name] = table

    def record(self) -> dict[str, Any]:
        if not self._packed:
            raise NotUsable("is missing")
        return msgspec.json.decode(self._packed, type=dict)

    def put_record(self, record: dict[str, Any]) -> dict[str, Any]:
        self._packed = msgspec.json.encode(record)
        return record


class PassingStore(FolderStore):
    """Only what reading sets aside goes into `folder`. `kept` are the tables of a history."""

    def __init__(self, folder: str, kept: Collection[str]) -> None:
        super().__init__(folder)
        self._kept = kept
        self._days: dict[str, dict[date, _PassingDay]] = defaultdict(dict)
        self._in_order: dict[str, list[date]] = defaultdict(list)

    def copies(self, ticker: str, day: date) -> list[Any]:
        if day not in (days := self._days[ticker]):
            days[day] = _PassingDay(self._kept)
            bisect.insort(self._in_order[ticker], day)
        return [days[day]]

    def days(self, ticker: str, after: date = date.min) -> list[date]:
        days = self._in_order[ticker]
        return [
            day for day in days[bisect.bisect(days, after) :] if self._days[ticker][day]._packed
        ]

    def summary_stamps(self, ticker: str, days: Iterable[date]) -> list[str]:
        return ["held" for _ in days]

    def tickers(self) -> list[str]:
        return sorted(filter(self.days, self._days))
