"""What there is to make a ticker-day from: raw rows of each kind, or what a run left in OUT."""

import copy
import logging
import shlex
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from typing import Any, Self

from hfvol.errors import HfvolError
from hfvol.pipeline.inputs.demo import DEMO_DIGEST, WITHOUT_DATA, demo_rows
from hfvol.pipeline.inputs.held_rows import HeldRows
from hfvol.pipeline.inputs.locations import DEFAULT_DATA, data_location, days_in_reach, location_of
from hfvol.pipeline.results.other_settings import day_to_work_in
from hfvol.pipeline.results.summary import stored_summary
from hfvol.pipeline.stages import STAGES, kind_of_prices, kinds_of_input
from hfvol.pipeline.stages.clean import CLEAN, TRADES
from hfvol.pipeline.stages.definition import Raw
from hfvol.pipeline.storage.provenance import Origin, Provenance
from hfvol.pipeline.storage.store import (
    SMALLEST_FIRST,
    DayStore,
    MemoryStore,
    Store,
    stored_provenance,
)
from hfvol.runtime.progress import Progress, silent
from hfvol.settings import Settings, reading_settings
from hfvol.simulation.tapes import DEMO_DAY, DEMO_TICKER
from hfvol.sources.discovery import NoSuchData
from hfvol.sources.file_names import FRAME
from hfvol.sources.sharing import SharedSource
from hfvol.sources.source import Source
from hfvol.taq.raw_rows import FEW_ROWS, RawRows

_log = logging.getLogger("hfvol")
_MOST_DAY_STORES = 10_000  # are remembered; each is asked for again as the next days' history


@dataclass(frozen=True)
class DayInputs:
    origin: Origin
    raw: dict[str, RawRows] = field(default_factory=dict)  # by kind; those that can be read
    stored: Provenance | None = None  # without raw trades: of the table that tells their origin
    lacking: dict[Raw, str] = field(default_factory=dict)  # why a kind that was named is not there
    is_partly_archived: bool = False  # the data still has some of the files that it was made from


def _is_part_of_stored(raw: RawRows, store: DayStore) -> bool:
    """Whether the stored day was made from these rows and from other files too."""
    stored = stored_provenance(store) if store.memo("seen") != raw.digest else None
    return bool(stored and set(raw.digest.split("+")) < set(stored.origin.trades.split("+")))


class Supply:
    """Until it is opened it offers only what has been cleaned before.

    With a `scratch` store, days that are stored under other settings are left as they are, and
    what is computed for them goes there. Without one they are replaced.
    """

    def __init__(
        self,
        store: Store,
        settings: Settings,
        *,
        is_batch: bool = False,
        scratch: Store | None = None,
    ) -> None:
        self.store, self.settings, self._is_batch = store, settings, is_batch
        self._scratch, self._stages = scratch, list(STAGES)
        self._day_stores: dict[tuple[str, date], DayStore] = {}
        self.sources: dict[str, Source | HeldRows] = {}  # by kind of input
        self.unopened: dict[str, str] = {}  # why a kind that the user named has no source
        self._is_named = False  # whether the user said where the trades are

    @classmethod
    def of_rows(cls, ticker: str, day: date, trades: RawRows, settings: Settings) -> Self:
        """For one day's trades that are in hand, with its results in memory."""
        supply = cls(MemoryStore(), settings)
        supply.sources[TRADES.name] = HeldRows({(ticker, day): trades})
        return supply

    def open(
        self,
        data: Any,
        tickers: Collection[str] | None,
        days: Collection[date],
        progress: Progress = silent,
        *,
        stages: Collection[str] = STAGES,
        options: Mapping[str, Any] = {},
        source_type: Callable[..., Source] = Source,
    ) -> None:
        """Survey the inputs that the `stages` read, for these days and the history that they need.

        `options` name the kinds besides trades, as in {"quotes": path}; else the settings do.
        With None for `tickers`, any may be asked for.
        """
        settings, prices, self._stages = self.settings, kind_of_prices(self.settings), list(stages)

        def source_of(kind: Raw, place: Any, wanted: Collection[date]) -> Source:
            workspace, reader = self.store.workspace, kind.reader()
            return source_type(place, settings, tickers, wanted, workspace, progress, kind=reader)

        kinds = kinds_of_input(stages)
        for kind in kinds:
            is_measured = TRADES in kinds and kind in (TRADES, prices)
            place = None if is_measured else location_of(kind, options, settings)
            try:
                if place is not None:
                    self.sources[kind.name] = source_of(kind, place, days)
            except HfvolError as error:  # it costs only the stages that need this kind
                self.unopened[kind.name] = str(error)
        if TRADES not in kinds:
            return
        place = data_location(data, settings, options)
        self._is_named = place is not None
        own = location_of(prices, options, settings)
        if prices != TRADES and isinstance(own, str) and own != str(place):
            _log.warning(
                f"warning: The {prices.name} in --data are measured, so {own} is not read."
            )
        if self._is_named or DEFAULT_DATA.is_dir():
            reach = days_in_reach(days, settings, stages) if self.store.is_lasting else days
            try:
                source = source_of(prices, place if self._is_named else DEFAULT_DATA, reach)
            except NoSuchData as error:
                if not (self._is_batch and any(map(self.store.days, tickers or ()))):
                    raise
                _log.warning(f"warning: {error} Only the days in {self.store} are used.")
            else:
                if self._is_named or source.holds_anything():
                    self.sources[TRADES.name] = source
                    return
        has_no_input = not self._is_named and not self.sources and prices == TRADES
        demo = {}
        if has_no_input and DEMO_DAY in days and self._has_room_for_the_demo():
            demo[DEMO_TICKER, DEMO_DAY] = demo_rows(settings.market)
        self.sources[TRADES.name] = HeldRows(demo, WITHOUT_DATA)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for source in self.sources.values():
            source.close()

    def day_store(self, ticker: str, day: date) -> DayStore:
        """Where this call reads and writes the day."""
        if self._scratch is None:
            return self.store.day(ticker, day)
        if (ticker, day) not in self._day_stores:
            if len(self._day_stores) > _MOST_DAY_STORES:
                self._day_stores.clear()
            stores = self.store.day(ticker, day), self._scratch.day(ticker, day)
            self._day_stores[ticker, day] = day_to_work_in(*stores, self.settings, self._stages)
        return self._day_stores[ticker, day]

    def with_settings(self, settings: Settings) -> Self:
        """The same sources, for settings that read and clean alike."""
        other = copy.copy(self)
        other.settings, other._day_stores = settings, {}
        return other

    def part(self, ticker: str, days: Collection[date]) -> Self:
        """Just enough for one task, to be sent to a worker."""
        part = self.with_settings(self.settings)
        part.sources = {
            kind: source.part(ticker, days) if isinstance(source, SharedSource) else source
            for kind, source in self.sources.items()
        }
        return part

    @property
    def damaged(self) -> list[str]:
        """Why files that may hold trades could not be read."""
        return self._trades.damaged

    @property
    def is_frame(self) -> bool:
        return isinstance(self._trades, Source) and self._trades.name == FRAME

    @property
    def is_one_table(self) -> bool:
        """Whether the data is one file or frame, from which no day can have been archived."""
        return isinstance(self._trades, Source) and not self._trades.is_collection

    def tickers(self) -> list[str]:
        """Those of the user's raw trades, or else those in OUT, or else the demo's."""
        if isinstance(self._trades, HeldRows):
            return self.store.tickers() or self._trades.tickers()
        return self._trades.tickers()

    def explain_absence(self, ticker: str, day: date) -> str:
        """Why there are no raw trades for this ticker-day, and what there is instead."""
        return self._trades.explain_absence(ticker, day)

    def holds(self, ticker: str, day: date, kind: Raw = TRADES) -> bool:
        """Whether raw rows are there."""
        return kind.name in self.sources and self.sources[kind.name].holds(ticker, day)

    def has_only(self, ticker: str, day: date, digest: str) -> bool:
        """Whether the day's raw trades, if there are any, have this digest. It reads no file."""
        return isinstance(self._trades, Source) and self._trades.digests(ticker, day) <= {digest}

    def is_small(self, ticker: str, day: date) -> bool:
        """Whether the day has so few raw rows that handing it to a worker would cost the most."""
        sources = (source for source in self.sources.values() if isinstance(source, Source))
        return 0 < sum(source.count_of(ticker, day) for source in sources) < FEW_ROWS

    def is_named(self, kind: Raw) -> bool:
        return kind.name in self.sources or kind.name in self.unopened

    def find(self, ticker: str, day: date, *, force: bool = False) -> DayInputs | None:
        """The trades: raw, or else as stored.

        Unless forced, simulated rows never replace real results, nor does part of a day the whole.
        """
        # Without its per-trade files, a day of the history is cleaned twice.
        # Quotes that stand in for the trades are read by their own stage too.
        prices, store = kind_of_prices(self.settings), self.day_store(ticker, day)
        again = self.settings.output.keep == "daily" or prices != TRADES
        raw = self._trades.find(ticker, day, again=again)
        is_part = bool(raw and not force and _is_part_of_stored(raw, store))
        if raw and not (is_part or (raw.simulated and not force and self._holds_real(ticker, day))):
            origin = Origin(
                raw.digest, self._cleaning, raw.simulated, self._reading, raw.contract, raw.are_bars
            )
            return DayInputs(origin, {TRADES.name: raw, prices.name: raw})
        if not (stored := stored_provenance(store)):
            return None
        return DayInputs(stored.origin, stored=stored, is_partly_archived=is_part)

    def require(self, ticker: str, day: date, *, force: bool = False) -> DayInputs:
        """All kinds, for a day that was asked for. OUT may stand in only where that is expected."""
        found = self.find(ticker, day, force=force)
        if found and found.is_partly_archived:
            lack = f"only a part of {ticker} on {day}, which --force would take"
        elif found is None or (found.stored and not self._may_use_out(ticker, day)):
            raise HfvolError(self.why_absent(ticker, day))
        else:
            lack = f"no {ticker} on {day}"
        if found.stored and self._is_named and not self._is_batch:
            _log.warning(f"warning: The data has {lack}; using {self.store}.")
        return self._with_other_kinds(found, ticker, day, may_be_simulated=found.origin.simulated)

    def without_trades(self, ticker: str, day: date) -> DayInputs:
        """For a stage that needs none."""
        origin = Origin(trades="", settings=self._cleaning, simulated=False)
        found = self._with_other_kinds(DayInputs(origin), ticker, day, may_be_simulated=True)
        is_simulated = any(raw.simulated for raw in found.raw.values())
        origin = Origin(trades="", settings=self._cleaning, simulated=is_simulated)
        return replace(found, origin=origin)

    def _with_other_kinds(
        self, inputs: DayInputs, ticker: str, day: date, *, may_be_simulated: bool
    ) -> DayInputs:
        raw, lacking = dict(inputs.raw), {}
        for kind in kinds_of_input():
            if kind != TRADES and self.is_named(kind):
                try:
                    raw[kind.name] = self._rows_of(kind, ticker, day, inputs, may_be_simulated)
                except HfvolError as error:
                    lacking[kind] = str(error)
        return replace(inputs, raw=raw, lacking=lacking)

    def _rows_of(
        self, kind: Raw, ticker: str, day: date, inputs: DayInputs, may_be_simulated: bool
    ) -> RawRows:
        if kind.name in self.unopened:
            raise HfvolError(self.unopened[kind.name])
        source = self.sources[kind.name]
        if not (rows := source.find(ticker, day, contract=inputs.origin.contract)):
            raise HfvolError(source.explain_absence(ticker, day))
        if rows.contract and inputs.origin.contract not in ("", rows.contract):
            raise HfvolError(f"They are of {rows.contract}, and not of {inputs.origin.contract}.")
        if rows.simulated and not may_be_simulated:
            raise HfvolError("They are SIMULATED, and the trades are not.")
        return rows

    @property
    def _trades(self) -> Source | HeldRows:
        return self.sources.get(TRADES.name) or HeldRows({})

    @cached_property
    def _cleaning(self) -> dict[str, Any]:
        return CLEAN.settings_used(self.settings)

    @cached_property
    def _reading(self) -> dict[str, Any]:
        return reading_settings(self.settings)

    def _may_use_out(self, ticker: str, day: date) -> bool:
        if self.holds(ticker, day):  # they are simulated, and OUT is real
            return False
        if not self._is_named or self._is_batch:
            return True
        # Files leave a folder when they are archived. One wrong or damaged file is a mistake.
        return self._trades.is_collection and not self.damaged

    def why_absent(self, ticker: str, day: date) -> str:
        folder = self.store.day(ticker, day).folder
        if TRADES.name not in self.sources:
            return (
                f"{folder}/clean.parquet is missing or damaged. "
                f"Run `hfvol clean --day {day} --ticker {shlex.quote(ticker)}` first."
            )
        if self.holds(ticker, day):
            return (
                f"{folder} holds real results, and the data is SIMULATED. "
                "Choose another --out, or replace them with --force."
            )
        return self.explain_absence(ticker, day)

    def _has_room_for_the_demo(self) -> bool:
        if stored := stored_provenance(self.store.day(DEMO_TICKER, DEMO_DAY), SMALLEST_FIRST):
            return stored.origin.trades == DEMO_DIGEST
        return not self._holds_real(DEMO_TICKER, DEMO_DAY)

    def _holds_real(self, ticker: str, day: date) -> bool:
        store = self.store.day(ticker, day)
        if stored := stored_provenance(store, SMALLEST_FIRST):
            return not stored.origin.simulated
        summary = stored_summary(store)
        return bool(summary and not summary.about.simulated)
