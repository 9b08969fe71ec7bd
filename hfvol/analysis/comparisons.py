"""The paper's comparisons of its choices, on one day. Each curve has a value for every trade."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from msgspec.structs import replace

from hfvol.analysis.diagnostics import units_per_cent
from hfvol.pipeline.stages.day_tables import DayTables
from hfvol.pipeline.stages.price_filters import earlier_residuals
from hfvol.pipeline.stages.spot import spot_contributions, spot_model
from hfvol.runtime.arrays import Floats
from hfvol.settings import return_lags
from hfvol.taq.calendar import Session
from hfvol.volatility.filtering import prices
from hfvol.volatility.spot import path as spot

_HALF_LIVES = {"30 seconds": 30, "4 minutes": 240, "15 minutes": 900}
_OPENING_RULES = {"by the clock": "clock", "by trade count": "trades"}
_WEIGHTS = {"HExp": "hexp", "hyperbolic": "hyperbolic"}


@dataclass(frozen=True)
class Comparisons:
    """Thresholds are in cents or bp. Spot volatilities are the paper's, at their own level."""

    session: Session
    seconds: Floats
    opening_seconds: float
    thresholds_by_half_life: dict[str, Floats]
    thresholds_by_opening_rule: dict[str, Floats]
    spot_by_weights: dict[str, Floats]
    spot_by_lag: dict[str, Floats]


def compare_choices(day: DayTables) -> Comparisons:
    """`day` has its history."""
    tape, settings, model = day.tape, day.settings, spot_model(day, level="own")

    def threshold(**changes: Any) -> Floats:
        medians, scale = day.array("median", "log_median"), replace(settings.scale, **changes)
        thresholds = prices.noise_scale(tape, medians, earlier_residuals(day), scale)[1]
        cents = 100 * np.exp(medians)
        return cents * thresholds * units_per_cent(day.settings, cents)

    def volatility(lag: float, **changes: Any) -> Any:
        z = spot_contributions(day, lag)["huber"]
        weights = replace(model.weights, **changes)
        opening = spot.Opening(model.at_open, weights.opening_seconds)
        [path] = spot.spot_variances(tape, [z], weights, shape=model.shape, opening=opening)
        return tape.annualised(path)

    return Comparisons(
        day.session,
        tape.seconds,
        settings.scale.opening_seconds,
        {name: threshold(half_life=seconds) for name, seconds in _HALF_LIVES.items()},
        {name: threshold(opening_rule=rule) for name, rule in _OPENING_RULES.items()},
        {name: volatility(model.lag, weights=kind) for name, kind in _WEIGHTS.items()},
        {f"s = {lag} s": volatility(lag) for lag in (1, 10) if lag in return_lags(settings)},
    )
