"""The stages that simulate the correction c(t,s), and measure the signature with it."""

from __future__ import annotations

from typing import TYPE_CHECKING

from hfvol.errors import HfvolError
from hfvol.pipeline.stages.definition import Internal, Kept, Notes, Output, Stage
from hfvol.settings import return_lags

if TYPE_CHECKING:
    from hfvol.pipeline.stages.day_tables import DayTables
    from hfvol.volatility.signature.correction import Correction

_MOST_SIMULATED_TRADES = 3_000_000_000


class CorrectionNotes(Notes, frozen=True):
    level: Internal[float]  # σ of the simulated prices, per √second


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
    purpose="The correction for the shrinking of filtered returns.",
    compute=_correction,
    inputs=("clean", "scale", "huber"),
    settings=("correction", "lags"),
    tables=(Kept("correction"),),
    notes=CorrectionNotes,
    revision=2,
)


class SignatureNotes(Notes, frozen=True):
    """For the spot volatility of this day and later ones."""

    spot_lag: Internal[float]  # that suits this day
    trades_per_second: Internal[float]


def _signature(day: DayTables) -> Output[SignatureNotes]:
    import numpy as np

    from hfvol.pipeline.stages.day_tables import frame_of
    from hfvol.volatility.signature.correction import column_name
    from hfvol.volatility.signature.sums import HUBER, WINDOW_SECONDS, signature
    from hfvol.volatility.spot.model import compact, spot_lag
    from hfvol.volatility.tape import FILTERS

    tape, lags = day.tape, return_lags(day.settings)
    correction = stored_correction(day, against_noise=day.settings.signature.noise_correction)
    result = signature(correction, day.filtered_prices(), lags)
    variances = result.variances.T.ravel()
    frame = frame_of(
        {
            "ticker": [day.ticker] * len(variances),
            "day": [day.day] * len(variances),
            "filter": [name for name in FILTERS for _ in lags],
            "lag": lags * len(FILTERS),
            "volatility": tape.annualised(variances),
            "uncorrected": tape.annualised(result.uncorrected.T.ravel()),
            "variance": variances * tape.day_seconds,
            "simulated": [day["clean"].provenance.origin.simulated] * len(variances),
        }
    )
    sums = {column_name("huber", lag): result.sums[k, 1:, HUBER] for k, lag in enumerate(lags)}
    profile = frame_of(
        {
            "start": np.arange(len(result.seconds) - 1, dtype=np.float32) * WINDOW_SECONDS,
            **{
                name: compact(values)
                for name, values in {"seconds": result.seconds[1:], **sums}.items()
            },
        }
    )
    # These rest on the headline's formula: a change to that must raise this stage's revision too.
    notes = SignatureNotes(
        spot_lag(result, day.headline.lag, day.settings.headline.lag),
        len(tape) / tape.span,
    )
    return Output(frame, notes, profile)


SIGNATURE = Stage(
    name="signature",
    purpose="The volatility at each of several lags.",
    compute=_signature,
    inputs=("clean", "median", "scale", "huber", "correction"),
    settings=("signature.noise_correction", "headline", "lags"),
    tables=(Kept("signature", daily=True), Kept("profile", daily=True, compact=True)),
    notes=SignatureNotes,
    revision=5,
)
