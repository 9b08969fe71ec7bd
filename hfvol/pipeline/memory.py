"""The stages on simulated rows, without files or history."""

from collections.abc import Iterable

import polars as pl
from msgspec.structs import replace

from hfvol.pipeline import steps
from hfvol.pipeline.stages import STAGES
from hfvol.pipeline.store import Origin, Provenance
from hfvol.pipeline.tables import DayTables, Output, Table
from hfvol.settings import Settings, load_settings
from hfvol.taq.calendar import session_of, year_seconds
from hfvol.taq.cleaning import clean_trades
from hfvol.taq.simulation import DEMO_DAY, TapeModel, simulate_day


def cleaned_day(rows: pl.DataFrame, settings: Settings) -> DayTables:
    day = DayTables("SIM", DEMO_DAY, settings, earlier={"opening": {}, "profile": {}})
    cleaned = clean_trades(rows, day.session, settings.clean)
    _keep(day, "clean", Output(cleaned.trades, {"closing_auction": cleaned.closing_auction}))
    return day


def compute(day: DayTables, stages: Iterable[str]) -> None:
    for name in stages:
        _keep(day, name, getattr(steps, name)(day))


def _keep(day: DayTables, name: str, output: Output) -> None:
    provenance = Provenance(name, "", {}, {}, Origin("", {}, simulated=True), output.notes)
    day.tables[name] = Table(provenance, output.frame.clone)


def compile_kernels(settings: Settings) -> None:
    """Run a tiny day, so that the kernels which these settings need are in the cache on disk."""
    defaults = load_settings()
    correction = replace(settings.correction, simulated_trades=1000, paths=3)
    settings = replace(
        settings, market=defaults.market, clean=defaults.clean, correction=correction
    )
    session, year = session_of(DEMO_DAY, settings.market), year_seconds(settings.market)
    rows = simulate_day(TapeModel(trades=2000), session, year).rows
    compute(cleaned_day(rows, settings), list(STAGES)[1:])
