"""Where a day's input comes from: a source of raw rows, or what an earlier run left in OUT."""

import copy
import logging
import os
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path
from typing import Any

from hfvol.errors import HfvolError, UsageError
from hfvol.pipeline.inputs.demo import DEMO_DIGEST, DemoSource
from hfvol.pipeline.results.summary import Summary, stored_summary
from hfvol.pipeline.stages import STAGES
from hfvol.pipeline.storage.parquet import NotUsable, Origin, Provenance, StoredTable
from hfvol.runtime.progress import Progress, silent
from hfvol.settings import UNSTATED, Settings, agrees_with
from hfvol.simulation.tapes import DEMO_DAY, DEMO_TICKER
from hfvol.sources.discovery import NoSuchData
from hfvol.sources.sharing import SharedSource
from hfvol.sources.source import Source
from hfvol.taq.calendar import day_before, previous_days
from hfvol.taq.raw_rows import RawRows
from hfvol.taq.reading.quote_reader import QuoteReader
from hfvol.taq.reading.reader import Reader
from hfvol.taq.reading.trade_reader import TradeReader
from hfvol.taq.tickers import folder_name

_log = logging.getLogger("hfvol")
WORKSPACE = ".hfvol"  # in OUT: locks and caches, safe to delete when nothing runs
DEFAULT_DATA = Path("data")
# A stored day has at least one of these tables, whose provenance tells where it came from.
_WITNESSES = ("clean", "headline", "opening")


@dataclass(frozen=True)
class DayInputs:
    """What there is to make a ticker-day from."""

    origin: Origin
    raw: dict[str, RawRows] = field(default_factory=dict)  # by kind; those that can be read
    # Stages that cannot be made again stay as they are, whichever version of hfvol made them.
    fixed: dict[str, str] = field(default_factory=dict)  # their fingerprints
    only_results: Summary | None = None  # where not even the cleaned trades are left
    without_quotes: str = ""  # why there are none, though the user named some


def data_location(data: Any, settings: Settings) -> Any:
    """The data that the user names, by argument, environment or config; else None."""
    if isinstance(data, str) and not data.strip():
        raise UsageError("The path to the data is empty. Is a shell variable not set?")
    if data is None:
        of_midpoints = settings.input.quotes if settings.input.price == "midpoint" else ""
        return of_midpoints or os.environ.get("HFVOL_DATA") or settings.input.data or None
    return data


def reader_of_prices(settings: Settings) -> type[Reader]:
    """The kind of input that takes the place of the trades."""
    return QuoteReader if settings.input.price == "midpoint" else TradeReader


def days_in_reach(days: Collection[date], settings: Settings, stages: Collection[str]) -> set[date]:
    """The days, and as much of their history as the stages need.

    The noise scale takes earlier openings. The spot volatility takes whole earlier days, whose own
    noise scales reach further back again.
    """
    history, tables = settings.history, {STAGES[name].earlier for name in stages}
    depth = min(history.days, history.opening_days) if "opening" in tables else 0
    depth += history.days if "profile" in tables else 0
    requested, reached = set(days), set(days)
    for day in days:
        if depth and day_before(day, settings.market) not in requested:
            reached.update(previous_days(day, depth, settings.market))
    return reached


class Supply:
    """Until it is opened it offers only what has been cleaned before."""

    def __init__(self, out: Path, settings: Settings, *, is_batch: bool = False) -> None:
        self.out, self.settings, self._is_batch = out, settings, is_batch
        self.sources: dict[str, Source | DemoSource] = {}  # by kind of input
        self._no_quotes = ""  # why the quotes that the user named could not be opened
        self._is_named = False  # whether the user said where the trades are

    def open(
        self,
        data: Any,
        tickers: Collection[str],
        days: Collection[date],
        progress: Progress = silent,
        *,
        stages: Collection[str] = STAGES,
        source_type: type[Source] = Source,
        quotes: Any = None,
    ) -> None:
        """Survey the data for these days, and for the history that the `stages` need."""
        if self.settings.input.price == "midpoint":
            data = quotes if data is None else data
        elif "quotes" in stages:
            self.open_quotes(quotes, tickers, days, progress, source_type)
        location = data_location(data, self.settings)
        self._is_named = location is not None
        if self._is_named or DEFAULT_DATA.is_dir():
            reach = days_in_reach(days, self.settings, stages)
            place, workspace = location if self._is_named else DEFAULT_DATA, self.out / WORKSPACE
            try:
                kind = reader_of_prices(self.settings)
                source = source_type(
                    place, self.settings, tickers, reach, workspace, progress, kind=kind
                )
            except NoSuchData as error:
                if not (self._is_batch and any(map(self.stored_days, tickers))):
                    raise
                _log.warning(f"warning: {error} Only the days in {self.out} are used.")
            else:
                if self._is_named or source.holds_anything():
                    self.sources["trades"] = source
                    return
        is_offered = not self._is_named and DEMO_DAY in days and self._has_room_for_the_demo()
        is_offered &= self.settings.input.price == "trades" and "quotes" not in self.sources
        self.sources["trades"] = DemoSource(self.settings, is_offered=is_offered)

    def open_quotes(
        self,
        quotes: Any,
        tickers: Collection[str],
        days: Collection[date],
        progress: Progress,
        source_type: type[Source] = Source,
    ) -> None:
        """Survey these quotes, or else those of the settings, if there are any."""
        if quotes is None and not self.settings.input.quotes:
            return
        place = self.settings.input.quotes if quotes is None else quotes
        arguments = (self.settings, tickers, days, self.out / WORKSPACE, progress)
        try:
            self.sources["quotes"] = source_type(place, *arguments, kind=QuoteReader)
        except HfvolError as error:
            self._no_quotes = str(error)

    def __enter__(self) -> "Supply":
        return self

    def __exit__(self, *_: object) -> None:
        for source in self.sources.values():
            source.close()

    def part(self, ticker: str, days: Collection[date]) -> "Supply":
        """Just enough for one task, to be sent to a worker."""
        part = copy.copy(self)
        part.sources = {
            kind: source.part(ticker, days) if isinstance(source, SharedSource) else source
            for kind, source in self.sources.items()
        }
        return part

    @property
    def damaged(self) -> list[str]:
        """Why files that may hold trades could not be read."""
        return self.sources["trades"].damaged if self.sources else []

    def folder(self, ticker: str, day: date) -> Path:
        return self.out / folder_name(ticker) / str(day)

    def stored_days(self, ticker: str) -> set[date]:
        folders = (self.out / folder_name(ticker)).glob(
            "[0-9][0-9][0-9][0-9]-[0-9][0-9]-[0-9][0-9]"
        )
        return {date.fromisoformat(folder.name) for folder in folders}

    def holds(self, ticker: str, day: date) -> bool:
        """Whether raw trades are there."""
        return bool(self.sources) and self.sources["trades"].holds(ticker, day)

    def find(self, ticker: str, day: date, *, force: bool = False) -> DayInputs | None:
        """Simulated trades never take the place of real results, unless the day is forced."""
        # Without its per-trade files, a day of the history is cleaned twice.
        again = self.settings.output.keep == "daily"
        raw = self.sources["trades"].find(ticker, day, again=again) if self.sources else None
        if raw is None or (raw.simulated and not force and self._holds_real(ticker, day)):
            return self._stored(ticker, day)
        return DayInputs(Origin(raw.digest, self._cleaning, raw.simulated), {"trades": raw})

    def require(self, ticker: str, day: date, *, force: bool = False) -> DayInputs:
        """As `find`, for a day that was asked for: OUT may stand in only where that is expected."""
        found = self.find(ticker, day, force=force)
        if found is None or not ("trades" in found.raw or self._may_use_out(ticker, day)):
            raise HfvolError(self._why_absent(ticker, day))
        if "trades" not in found.raw and self._is_named and not self._is_batch:
            _log.warning(f"warning: The data has no {ticker} on {day}; using {self.out}.")
        return self._with_quotes(found, ticker, day)

    def only_quotes(self, ticker: str, day: date) -> DayInputs:
        """The inputs of a day whose quotes are wanted without its trades."""
        inputs = self._with_quotes(DayInputs(Origin("", self._cleaning, True)), ticker, day)
        is_simulated = "quotes" in inputs.raw and inputs.raw["quotes"].simulated
        return replace(inputs, origin=Origin("", self._cleaning, is_simulated))

    def is_cleaned_alike(self, origin: Origin) -> bool:
        """Whether a stored day was cleaned with today's settings."""
        return agrees_with(UNSTATED | origin.settings, UNSTATED | self._cleaning)

    def _with_quotes(self, inputs: DayInputs, ticker: str, day: date) -> DayInputs:
        """Trouble with the quotes costs only the stages that need them."""
        source, problem = self.sources.get("quotes"), self._no_quotes
        try:
            raw = source and source.find(ticker, day)
            if source and not raw:
                problem = source.explain_absence(ticker, day)
            elif raw and raw.simulated and not inputs.origin.simulated:
                problem = "They are SIMULATED, and the trades are not."
            elif raw:
                return replace(inputs, raw=inputs.raw | {"quotes": raw})
        except HfvolError as error:
            problem = str(error)
        # Quotes that an earlier run left in OUT serve as its cleaned trades do.
        stored = self.provenance(ticker, day, "quotes")
        if (
            stored
            and stored.origin.simulated <= inputs.origin.simulated
            and self.settings.input.price == "trades"
            and agrees_with(stored.settings, self._cleaning)
        ):
            inputs = replace(inputs, fixed={"quotes": stored.fingerprint} | inputs.fixed)
        return replace(inputs, without_quotes=problem)

    def provenance(self, ticker: str, day: date, *tables: str) -> Provenance | None:
        """That of the first of the tables which is there; by default, of any that a day has."""
        for name in tables or _WITNESSES:
            with suppress(NotUsable):
                return StoredTable(self.folder(ticker, day) / f"{name}.parquet").provenance
        return None

    def _may_use_out(self, ticker: str, day: date) -> bool:
        if self.holds(ticker, day):  # they are simulated, and OUT is real
            return False
        if not self._is_named or self._is_batch:
            return True
        # Files leave a folder when they are archived. One wrong or damaged file is a mistake.
        return self.sources["trades"].is_collection and not self.damaged

    def _why_absent(self, ticker: str, day: date) -> str:
        if not self.sources:
            return (
                f"{self.folder(ticker, day) / 'clean.parquet'} is missing or damaged. "
                f"Run `hfvol clean --day {day} --ticker {ticker}` first."
            )
        if self.holds(ticker, day):
            return (
                f"{self.folder(ticker, day)} holds real results, and the data is SIMULATED. "
                "Choose another --out, or replace them with --force."
            )
        return self.sources["trades"].explain_absence(ticker, day)

    @property
    def _cleaning(self) -> dict[str, Any]:
        return STAGES["clean"].settings_used(self.settings)

    def _has_room_for_the_demo(self) -> bool:
        if stored := self.provenance(DEMO_TICKER, DEMO_DAY, *reversed(_WITNESSES)):
            return stored.origin.trades == DEMO_DIGEST
        return not self._holds_real(DEMO_TICKER, DEMO_DAY)

    def _holds_real(self, ticker: str, day: date) -> bool:
        if stored := self.provenance(ticker, day, "headline", "opening", "clean"):  # small first
            return not stored.origin.simulated
        summary = stored_summary(self.folder(ticker, day))
        return bool(summary and not summary.about.simulated)

    def _stored(self, ticker: str, day: date) -> DayInputs | None:
        stored = self.provenance(ticker, day)
        if stored is None:
            return None
        if not self.is_cleaned_alike(stored.origin):
            return DayInputs(stored.origin)
        if stored.stage == "clean":
            return DayInputs(stored.origin, fixed={"clean": stored.fingerprint})
        summary = stored_summary(self.folder(ticker, day))
        if summary and all(
            agrees_with(summary.about.settings, STAGES[name].settings_used(self.settings))
            for name in summary.stages
        ):
            return DayInputs(stored.origin, fixed=summary.about.fingerprints, only_results=summary)
        fixed, opening = {"clean": stored.inputs["clean"]}, self.provenance(ticker, day, "opening")
        if (
            opening
            and opening.inputs["clean"] == fixed["clean"]
            and agrees_with(opening.settings, STAGES["median"].settings_used(self.settings))
        ):
            fixed["median"] = opening.fingerprint
        return DayInputs(stored.origin, fixed=fixed)
