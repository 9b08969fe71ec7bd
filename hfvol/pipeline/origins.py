"""Where a day's trades come from: the data, the simulated demo, or an earlier cleaning in OUT."""

import copy
import os
from collections.abc import Callable, Collection
from dataclasses import dataclass
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl

from hfvol.errors import HfvolError, UsageError
from hfvol.pipeline.stages import STAGES
from hfvol.pipeline.store import NotUsable, Origin, StoredTable, fingerprint_of
from hfvol.pipeline.tables import Output
from hfvol.settings import Settings
from hfvol.taq.calendar import Session, previous_days, session_of, year_seconds
from hfvol.taq.cleaning import clean_trades
from hfvol.taq.scanning import Progress
from hfvol.taq.sharing import SharedSource
from hfvol.taq.simulation import DEMO_DAY, DEMO_TICKER, TapeModel, simulate_day
from hfvol.taq.source import Source

WORKSPACE = ".hfvol"  # in OUT: locks and caches, safe to delete when nothing runs
DEFAULT_DATA = Path("data")
_DEMO_DIGEST = fingerprint_of("demo", TapeModel())


@dataclass(frozen=True)
class Trades:
    origin: Origin
    clean: Callable[[], Output] | None  # None when only an earlier cleaning is at hand


def data_location(data: Any, settings: Settings) -> Any:
    """The data that the user names, by argument, environment or config; else None."""
    if isinstance(data, str) and not data.strip():
        raise UsageError("The path to the data is empty. Is a shell variable not set?")
    if data is None:
        return os.environ.get("HFVOL_DATA") or settings.input.data or None
    return data


def days_in_reach(days: Collection[date], settings: Settings) -> set[date]:
    """The days, their history, and the openings that start that history's noise scale."""
    history = settings.history
    depth = history.days + min(history.days, history.opening_days)
    return {own for day in days for own in (day, *previous_days(day, depth, settings.market))}


class Supply:
    """Until it is opened it offers only what has been cleaned before."""

    def __init__(self, out: Path, settings: Settings) -> None:
        self.out, self.settings = out, settings
        self.source: Source | None = None
        self._named = self.reads_data = False

    def open(
        self,
        data: Any,
        tickers: Collection[str],
        days: Collection[date],
        progress: Progress,
        *,
        kind: type[Source] = Source,
    ) -> None:
        location = data_location(data, self.settings)
        self._named, self.reads_data = location is not None, True
        if self._named or DEFAULT_DATA.is_dir():
            location = location if self._named else DEFAULT_DATA
            workspace = self.out / WORKSPACE
            self.source = kind(location, self.settings, tickers, days, workspace, progress)

    def __enter__(self) -> "Supply":
        return self

    def __exit__(self, *_: object) -> None:
        if self.source:
            self.source.close()

    def part(self, ticker: str, days: Collection[date]) -> "Supply":
        """Just enough for one task, to be sent to a worker."""
        part = copy.copy(self)
        if isinstance(self.source, SharedSource):
            part.source = self.source.part(ticker, days)
        return part

    def find(self, ticker: str, day: date) -> Trades | None:
        cleaning = STAGES["clean"].settings_used(self.settings)
        session = session_of(day, self.settings.market)
        if self.source and (raw := self.source.find(ticker, day)):
            # Without its per-trade files, a day of the history is cleaned twice.
            read = partial(self.source.read, raw, again=self.settings.output.keep == "daily")
            clean = partial(self._clean, read, session, raw.unreadable, raw.warnings)
            return Trades(Origin(raw.digest, cleaning, raw.simulated), clean)
        stored = self._stored_origin(ticker, day)
        return Trades(stored, None) if stored else None

    def require(self, ticker: str, day: date) -> Trades:
        """The trades of a day that was asked for, which may be the demo's."""
        found, source = self.find(ticker, day), self.source
        if found and (found.clean or not self.reads_data):
            return found
        if not self.reads_data:
            raise HfvolError(
                f"{self.out / ticker / str(day) / 'clean.parquet'} is missing or damaged. "
                f"Run `hfvol clean --day {day} --ticker {ticker}` first."
            )
        if source and (self._named or (source.holds_anything() and not found)):
            raise HfvolError(source.explain_absence(ticker, day))
        if found and found.origin.trades != _DEMO_DIGEST:
            return found
        if (ticker, day) != (DEMO_TICKER, DEMO_DAY):
            raise HfvolError(
                f"There is no data for {ticker} on {day}. Name your trades with --data PATH. "
                f"Without data, only {DEMO_TICKER} on {DEMO_DAY} runs, on a simulated tape."
            )
        model, market = TapeModel(), self.settings.market
        session, note = session_of(day, market), f"The true volatility is {model.volatility:g}%."
        clean = partial(
            self._clean,
            lambda: simulate_day(model, session, year_seconds(market)).rows,
            session,
            0,
            [f"No data was given, so this is a SIMULATED tape, not {ticker}'s trades. {note}"],
        )
        return Trades(
            Origin(_DEMO_DIGEST, STAGES["clean"].settings_used(self.settings), True), clean
        )

    def _stored_origin(self, ticker: str, day: date) -> Origin | None:
        for name in ("clean", "opening"):  # the second outlasts the per-trade files
            try:
                return StoredTable(
                    self.out / ticker / str(day) / f"{name}.parquet"
                ).provenance.origin
            except NotUsable:
                continue
        return None

    def _clean(
        self,
        read: Callable[[], pl.DataFrame],
        session: Session,
        unreadable: int,
        warnings: list[str],
    ) -> Output:
        cleaned = clean_trades(read(), session, self.settings.clean)
        skipped = [f"{unreadable:,} unreadable rows were skipped."] if unreadable else []
        notes = {
            "trades": len(cleaned.trades),
            "open": cleaned.trades["price"][0],
            "close": cleaned.trades["price"][-1],
            "dropped": {"unreadable": unreadable, **cleaned.dropped},
            "opening_auction": cleaned.opening_auction,
            "closing_auction": cleaned.closing_auction,
            "warnings": [*warnings, *skipped, *cleaned.warnings],
        }
        return Output(cleaned.trades, notes)
