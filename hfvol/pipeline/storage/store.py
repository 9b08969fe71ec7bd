"""What the executor needs of a place for results, and such a place in memory."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from datetime import date
from pathlib import Path
from typing import Any, Literal

from hfvol.pipeline.storage.provenance import NotUsable, Provenance, Table

# Short texts beside a day's results: the digest of the trades that were last read, why those cannot
# be measured, and why a batch failed on the day.
Memo = Literal["seen", "unusable", "failure"]
# A stored day has at least one of these tables, whose provenance tells where it came from.
WITNESSES = ("clean", "headline", "opening")
SMALLEST_FIRST = ("headline", "opening", "clean")


class DayStore(ABC):
    """One ticker-day's tables and summary. Reading what is not there raises `NotUsable`."""

    folder: Path | None = None
    spelling = ""  # of the ticker in its folder's name, which its fingerprints include
    out: Path | None = None  # where the results that depend on this day are, if it can change them
    has_other_rows = False  # other settings read the stored day's files, so its digest differs

    @abstractmethod
    def table(self, name: str) -> Table: ...

    @abstractmethod
    def put_table(self, name: str, table: Table, *, compact: bool) -> None: ...

    @abstractmethod
    def remove_table(self, name: str) -> None: ...

    @abstractmethod
    def record(self) -> dict[str, Any]:
        """The summary."""

    @abstractmethod
    def put_record(self, record: dict[str, Any]) -> dict[str, Any]:
        """Store the summary, and return it as it is stored."""

    def summary_mentions(self, day: date) -> bool:
        """False only if it does not. It spares reading hundreds of summaries in full."""
        return True

    @abstractmethod
    def memo(self, name: Memo) -> str:
        """Empty if there is none."""

    @abstractmethod
    def put_memo(self, name: Memo, text: str) -> None: ...

    @abstractmethod
    def locked(self, on_wait: Callable[[], None]) -> AbstractContextManager[None]:
        """Keep other writers out of the day."""


class Store(ABC):
    is_lasting: bool  # only then has a day a history, and only then is room worth saving
    workspace: Path  # where sources keep their catalogues, and set rows aside

    @abstractmethod
    def day(self, ticker: str, day: date) -> DayStore: ...

    def copies(self, ticker: str, day: date) -> Sequence[DayStore]:
        """The day under each spelling of the ticker that it is stored under."""
        return [self.day(ticker, day)]

    @abstractmethod
    def days(self, ticker: str, after: date = date.min) -> list[date]:
        """Those that it has anything of, in order."""

    @abstractmethod
    def tickers(self) -> list[str]: ...


class MemoryDay(DayStore):
    def __init__(self) -> None:
        self._tables: dict[str, Table] = {}
        self._record: dict[str, Any] = {}
        self._memos: dict[Memo, str] = {}

    def table(self, name: str) -> Table:
        if name not in self._tables:
            raise NotUsable("is missing")
        return self._tables[name]

    def put_table(self, name: str, table: Table, *, compact: bool) -> None:
        self._tables[name] = table

    def remove_table(self, name: str) -> None:
        self._tables.pop(name, None)

    def record(self) -> dict[str, Any]:
        if not self._record:
            raise NotUsable("is missing")
        return self._record

    def put_record(self, record: dict[str, Any]) -> dict[str, Any]:
        self._record = record
        return record

    def memo(self, name: Memo) -> str:
        return self._memos.get(name, "")

    def put_memo(self, name: Memo, text: str) -> None:
        self._memos[name] = text

    def locked(self, on_wait: Callable[[], None]) -> AbstractContextManager[None]:
        return nullcontext()


class MemoryStore(Store):
    """It lasts for one call. It needs a `workspace` only if files are to be read."""

    is_lasting = False

    def __init__(self, workspace: Path = Path()) -> None:
        self.workspace = workspace
        self._days: dict[str, dict[date, MemoryDay]] = defaultdict(lambda: defaultdict(MemoryDay))

    def __str__(self) -> str:
        return "memory"

    def day(self, ticker: str, day: date) -> MemoryDay:
        return self._days[ticker][day]

    def days(self, ticker: str, after: date = date.min) -> list[date]:
        return sorted(day for day in self._days[ticker] if day > after)

    def tickers(self) -> list[str]:
        return sorted(self._days)


def stored_provenance(store: DayStore, tables: Collection[str] = WITNESSES) -> Provenance | None:
    """That of the first of the tables which is there."""
    if store.folder and not store.folder.exists():  # as for most days that a history looks for
        return None
    for name in tables:
        with suppress(NotUsable):
            return store.table(name).provenance
    return None
