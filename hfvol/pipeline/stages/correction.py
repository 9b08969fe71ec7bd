"""The stage that simulates the correction c(t,s)."""

from __future__ import annotations

from typing import TYPE_CHECKING

from hfvol.errors import HfvolError
from hfvol.pipeline.stages.definition import Notes, Output, Stage
from hfvol.settings import return_lags

if TYPE_CHECKING:
    from hfvol.pipeline.stages.day_tables import DayTables
    from hfvol.volatility.signature.correction import Correction

_MOST_SIMULATED_TRADES = 3_000_000_000


class CorrectionNotes(Notes, frozen=True):
    level: float  # σ of the simulated prices, per √second


def _correction(day: DayTables) -> Output[CorrectionNotes]:
    from hfvol.pipeline.stages.day_tables import frame_of
    from hfvol.volatility.signature.correction import Correction, simulation_level

    settings, thresholds = day.settings, day.array("scale", "threshold")
    pooled = settings.correction.method == "pooled"
    if not pooled and settings.correction.paths * len(day.tape) > _MOST_SIMULATED_TRADES:
        raise HfvolError(
            f"{settings.correction.paths:,} paths of {len(day.tape):,} trades are over the "
            f"limit of {_MOST_SIMULATED_TRADES:,} simulated trades. Lower correction.paths."
        )
    filtered = day.array("huber", "log_huber")
    level = simulation_level(day.tape, filtered, settings.correction.level_lag)
    table = Correction.simulate(
        day.tape, filtered, thresholds, level, settings, return_lags(settings)
    ).table
    frame = frame_of(table) if pooled else day.per_trade("correction", **table)
    return Output(frame, CorrectionNotes(level))


def stored_correction(day: DayTables, *, against_noise: bool) -> Correction:
    from hfvol.volatility.signature.correction import Correction

    columns = day["correction"].frame
    table = {column.name: column.to_numpy() for column in columns if column.name != "time"}
    thresholds, level = day.array("scale", "threshold"), day.notes(CORRECTION).level
    correction = Correction(day.tape, thresholds, level, day.settings, table)
    if against_noise:
        correction.include_noise(day.array("huber", "log_linear"), day.array("huber", "log_huber"))
    return correction


CORRECTION = Stage(
    name="correction",
    purpose="Stage 5: simulate the correction c(t,s).",
    compute=_correction,
    notes=CorrectionNotes,
    inputs=("clean", "scale", "huber"),
    settings=("correction", "lags"),
    revision=2,
)
