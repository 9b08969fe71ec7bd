"""The stages that describe the Huber filter's residuals: their direction and their size."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Self

import msgspec

from hfvol.pipeline.stages.definition import Notes, Output, Results, Stage

if TYPE_CHECKING:
    from hfvol.pipeline.stages.day_tables import DayTables


def _direction(day: DayTables) -> Output[Notes]:
    from hfvol.volatility.filtering.direction import outlier_direction

    signs = day.array("huber", "outlier")
    frame = day.per_trade(
        "direction", **outlier_direction(day.tape, signs, day.settings.direction.half_life)
    )
    return Output(frame, Notes())


DIRECTION = Stage(
    name="direction",
    purpose="Stage 8: the direction of outliers.",
    compute=_direction,
    notes=Notes,
    inputs=("clean", "huber"),
    settings=("direction",),
    aside=True,
)


class NoiseStatistics(msgspec.Struct, frozen=True):
    hill_index: float | None
    psi_cents: float | None
    psi_bp: float | None
    acf_1: float | None
    acf_2: float | None
    trade_acf_1: float | None
    trade_acf_2: float | None


class NoiseResults(Results, frozen=True):
    noise: NoiseStatistics

    @classmethod
    def of(cls, day: DayTables) -> Self:
        return cls(NoiseStatistics(**day["noise"].frame.row(0, named=True)))

    def columns(self) -> dict[str, Any]:
        return msgspec.structs.asdict(self.noise)


def _noise(day: DayTables) -> Output[Notes]:
    import numpy as np

    from hfvol.pipeline.stages.day_tables import frame_of
    from hfvol.volatility.filtering import noise

    trades, filtered = noise.cents(day.tape.log_prices), 100 * day.array("huber", "price")
    residuals, thresholds = trades - filtered, day.array("scale", "threshold") * filtered
    error = noise.standard_error(residuals, thresholds, day.settings.huber.half_life)
    statistics = NoiseStatistics(
        noise.hill_index(residuals),
        error,
        1e4 * error / trades[-1],
        *noise.autocorrelations(np.diff(filtered), (1, 2)),
        *noise.autocorrelations(np.diff(trades), (1, 2)),
    )
    row = msgspec.structs.asdict(statistics)
    return Output(frame_of({name: np.array([row[name]], float) for name in row}), Notes())


NOISE = Stage(
    name="noise",
    purpose="The residuals' tail index and the filter's error.",
    compute=_noise,
    notes=Notes,
    results=NoiseResults,
    inputs=("clean", "scale", "huber"),
    daily=True,
    aside=True,
)
