"""Simulated rows through the pipeline, in memory: for the studies, and to compile the kernels."""

from collections.abc import Collection

import polars as pl
from msgspec.structs import replace

from hfvol.pipeline.inputs.supply import Supply
from hfvol.pipeline.running.runner import Runner
from hfvol.pipeline.stages.day_tables import DayTables
from hfvol.settings import Settings, load_settings
from hfvol.simulation.model import TapeModel
from hfvol.simulation.tapes import DEMO_DAY, simulate_day
from hfvol.taq.calendar import session_of, year_seconds
from hfvol.taq.raw_rows import RawRows


def simulated_runner(rows: pl.DataFrame, settings: Settings) -> Runner:
    """For these rows as the trades of SIM on the demo's day."""
    trades = RawRows(lambda: [rows.clone], simulated=True)
    return Runner("SIM", Supply.of_rows("SIM", DEMO_DAY, trades, settings))


def simulated_tables(
    rows: pl.DataFrame, settings: Settings, stages: Collection[str] = ("clean",)
) -> DayTables:
    """The tables of these stages and of their inputs, as far as trades alone give them."""
    runner = simulated_runner(rows, settings)
    return runner.update(DEMO_DAY, runner.request(DEMO_DAY).available(stages))


def compile_kernels(settings: Settings, stages: Collection[str]) -> None:
    """Run a tiny day, so that the kernels of these stages are in the cache on disk."""
    defaults = load_settings()
    settings = replace(
        settings,
        input=defaults.input,
        market=defaults.market,
        clean=defaults.clean,
        correction=replace(settings.correction, simulated_trades=1000, paths=3),
    )
    session, year = session_of(DEMO_DAY, settings.market), year_seconds(settings.market)
    simulated_tables(simulate_day(TapeModel(trades=2000), session, year).rows, settings, stages)
