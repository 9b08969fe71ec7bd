"""`hfvol.run`, and the results that it returns."""

import os
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Any

import polars as pl

from hfvol.errors import HfvolError, UsageError
from hfvol.pipeline.loading import start_loading_steps
from hfvol.pipeline.origins import Supply, days_in_reach
from hfvol.pipeline.runner import Runner
from hfvol.pipeline.stages import DAILY_TABLES, STAGE_OF
from hfvol.pipeline.store import NotUsable, StoredTable
from hfvol.pipeline.summary import Summary, current_summary, update_summary
from hfvol.pipeline.tables import DayTables, Table
from hfvol.settings import Settings, load_settings
from hfvol.taq.calendar import parse_day, session_of
from hfvol.taq.scanning import Progress, silent
from hfvol.taq.tickers import normalise_ticker


@dataclass(frozen=True, eq=False)
class Day:
    """One ticker-day's results. Per-trade tables are read from `folder` each time they are used."""

    folder: Path
    summary: Summary = field(repr=False)
    signature: pl.DataFrame = field(repr=False)
    _settings: Settings = field(repr=False)

    @property
    def volatility(self) -> float:
        """The headline, in percent a year."""
        return float(self.summary["volatility"])

    @property
    def volatility_se(self) -> float:
        """The headline's standard error, in percentage points."""
        return float(self.summary["volatility_se"])

    @property
    def volatility_lag(self) -> float:
        return float(self.summary["volatility_lag"])

    @property
    def variance(self) -> float:
        """The headline as the variance of the log price over the trading day."""
        return float(self.summary["variance"])

    @property
    def simulated(self) -> bool:
        return bool(self.summary["simulated"])

    @property
    def warnings(self) -> list[str]:
        return list(self.summary["warnings"])

    @property
    def spot(self) -> pl.DataFrame:
        return self.table("spot")

    @property
    def classical(self) -> pl.DataFrame:
        """The classical measures, as variances over the day."""
        return self.table("classical")

    def table(self, name: str) -> pl.DataFrame:
        """A stage's table, such as "clean", "huber" or "direction"."""
        if name not in STAGE_OF:
            raise UsageError(f"There is no table {name!r}, only {', '.join(STAGE_OF)}.")
        return self._stored(name).frame

    def _tables(self) -> DayTables:
        tables = {name: self._stored(name) for name in STAGE_OF}
        day = parse_day(self.summary["day"])
        return DayTables(self.summary["ticker"], day, self._settings, tables)

    def _stored(self, name: str) -> Table:
        path = self.folder / f"{name}.parquet"
        try:
            stored = StoredTable(path)
            if stored.provenance.fingerprint != self.summary["fingerprints"][STAGE_OF[name].name]:
                raise NotUsable("has been replaced by a run with other settings or data")
        except NotUsable as error:
            raise HfvolError(f'{path} {error}. Run the day again with output.keep "all".') from None
        return Table(stored.provenance, stored.frame)


def run(
    day: str | date,
    ticker: str,
    *,
    data: Any = None,
    out: str | os.PathLike[str] = "out",
    config: str | os.PathLike[str] | None = None,
    settings: Mapping[str, Any] | None = None,
    force: bool = False,
) -> Day:
    """Bring every stage of a day up to date, as `hfvol run` does.

    Args:
        data: A file, folder or glob of trades, or a polars or pandas frame of them.
        config: A preset ("default", "paper") or a TOML file.
        settings: Single settings, such as {"huber.half_life": 6}.
        force: Recompute the day even if it is up to date.

    Raises:
        HfvolError: With the cause and the cure, for anything wrong with the call or the data.
    """
    wanted = parse_day(day)
    with open_runner(ticker, [wanted], data, out, load_settings(config, settings)) as runner:
        return complete_day(runner, wanted, force=force)


@contextmanager
def open_runner(
    ticker: str,
    days: Collection[date],
    data: Any,
    out: str | os.PathLike[str],
    settings: Settings,
    progress: Progress = silent,
) -> Iterator[Runner]:
    """A runner that can read the raw trades of `days` and of their history."""
    ticker, supply = normalise_ticker(ticker), Supply(Path(out).expanduser(), settings)
    for day in days:
        session_of(day, settings.market)  # a holiday is refused before any file is read

    def reading(message: str) -> None:
        start_loading_steps()  # a file that has to be read will most likely have to be filtered
        progress(message)

    with supply:
        supply.open(data, [ticker], days_in_reach(days, settings), reading)
        yield Runner(ticker, supply, progress)


def failure_path(out: Path, ticker: str, day: date) -> Path:
    """Where a batch records why a ticker-day failed, until it succeeds."""
    return out / "failures" / f"{ticker}_{day}.txt"


def complete_day(runner: Runner, day: date, *, force: bool = False) -> Day:
    runner.request(day)
    daily = runner.settings.output.keep == "daily"
    only_daily = daily and not force and current_summary(runner, day)
    tables = runner.update(day, DAILY_TABLES if only_daily else STAGE_OF, force=force)
    summary = update_summary(runner, day, tables, force=force)
    if daily:
        runner.prune(day)
    failure_path(runner.out, runner.ticker, day).unlink(missing_ok=True)
    return Day(runner.folder(day).absolute(), summary, tables["signature"].frame, runner.settings)


def run_stage(
    name: str,
    ticker: str,
    day: date,
    data: Any,
    out: Path,
    settings: Settings,
    progress: Progress,
    *,
    force: bool,
) -> tuple[Path, bool, list[str]]:
    """Run one stage alone. Gives its file, whether it had to be computed, and its warnings."""
    ticker, supply = normalise_ticker(ticker), Supply(out, settings)
    session_of(day, settings.market)
    with supply:
        if name == "clean":
            supply.open(data, [ticker], [day], progress)
        runner = Runner(ticker, supply, progress)
        runner.request(day)
        computed = runner.run_alone(day, name, force=force)
    provenance = runner.stored(day, name).provenance
    labels = ["SIMULATED trades."] * provenance.origin.simulated
    warnings = [*labels, *provenance.notes.get("warnings", [])]
    return runner.folder(day) / f"{name}.parquet", computed, warnings
