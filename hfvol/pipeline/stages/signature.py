"""The stage that measures the signature."""

from __future__ import annotations

from typing import TYPE_CHECKING

from hfvol.pipeline.stages.correction import stored_correction
from hfvol.pipeline.stages.definition import Notes, Output, Stage
from hfvol.settings import return_lags

if TYPE_CHECKING:
    from hfvol.pipeline.stages.day_tables import DayTables


class SignatureNotes(Notes, frozen=True):
    """For the spot volatility of this day and later ones."""

    spot_lag: float  # that suits this day
    trades_per_second: float
    opening_rate: float | None = None  # the first minute's variance per second; not in method 1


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
        day.headline.opening_rate,
    )
    return Output(frame, notes, profile)


SIGNATURE = Stage(
    name="signature",
    purpose="Stage 6: the signature.",
    compute=_signature,
    notes=SignatureNotes,
    inputs=("clean", "median", "scale", "huber", "correction"),
    settings=("signature.noise_correction", "headline", "lags"),
    also_writes="profile",
    compact=True,
    daily=True,
    revision=4,
)
