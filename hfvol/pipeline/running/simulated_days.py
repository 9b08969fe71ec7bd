"""The stages on one day's rows, without files or history."""

from collections.abc import Iterable
from datetime import date
from typing import Any

import polars as pl
from msgspec.structs import replace

from hfvol.pipeline.results.day_results import DayResults
from hfvol.pipeline.results.summarising import summarise
from hfvol.pipeline.results.summary import Summary
from hfvol.pipeline.stages import OF_QUOTES, STAGES
from hfvol.pipeline.stages.day_tables import DayTables
from hfvol.pipeline.storage.parquet import Origin, Provenance
from hfvol.settings import Settings, load_settings
from hfvol.simulation.model import TapeModel
from hfvol.simulation.quotes import simulate_quotes
from hfvol.simulation.tapes import DEMO_DAY, simulate_day
from hfvol.taq.calendar import session_of, year_seconds
from hfvol.taq.raw_rows import RawRows


def results_in_memory(
    ticker: str, day: date, raw: dict[str, RawRows], settings: Settings, stages: list[str]
) -> DayResults:
    """`raw` is by kind of input. Stages that need a kind which is not there are skipped."""
    tables = _without_history(ticker, day, raw, settings)
    summary = summary_of(
        tables, [name for name in stages if "quotes" in raw or name not in OF_QUOTES]
    )
    return DayResults(None, summary, settings, tables.tables)


def cleaned_day(rows: pl.DataFrame, settings: Settings) -> DayTables:
    """Of simulated rows."""
    raw = {"trades": RawRows(lambda: [rows.clone], simulated=True)}
    day = _without_history("SIM", DEMO_DAY, raw, settings)
    compute(day, ["clean"])
    return day


def _without_history(
    ticker: str, day: date, raw: dict[str, RawRows], settings: Settings
) -> DayTables:
    earlier: dict[str, Any] = {stage.earlier: {} for stage in STAGES.values()}
    return DayTables(ticker, day, settings, raw, earlier=earlier)


def compute(day: DayTables, stages: Iterable[str]) -> None:
    trades = day.raw["trades"]
    for name in stages:
        STAGES[name].run(
            day, Provenance(name, "", {}, {}, Origin(trades.digest, {}, trades.simulated))
        )


def summary_of(day: DayTables, stages: list[str]) -> Summary:
    """Compute those of the stages that the day lacks, and summarise them all."""
    compute(day, (name for name in stages if name not in day.tables))
    return summarise(day, dict.fromkeys(stages, ""), [], None)


def compile_kernels(settings: Settings, stages: Iterable[str]) -> None:
    """Run a tiny day, so that the kernels of these stages are in the cache on disk."""
    defaults = load_settings()
    correction = replace(settings.correction, simulated_trades=1000, paths=3)
    has_quotes = bool(settings.input.quotes)
    settings = replace(
        settings,
        input=defaults.input,
        market=defaults.market,
        clean=defaults.clean,
        correction=correction,
    )
    session, year = session_of(DEMO_DAY, settings.market), year_seconds(settings.market)
    simulated = simulate_day(TapeModel(trades=2000), session, year)
    day = cleaned_day(simulated.rows, settings)
    day.raw["quotes"] = RawRows(lambda: [simulate_quotes(simulated, session, 0, 0).clone])
    summary_of(day, [name for name in stages if has_quotes or name not in OF_QUOTES])
