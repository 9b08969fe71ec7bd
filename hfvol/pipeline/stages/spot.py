"""The stage that gives the spot volatility at every trade."""

from __future__ import annotations

from typing import TYPE_CHECKING

from msgspec.structs import replace

from hfvol.pipeline.stages.definition import Earlier, Kept, Notes, Output, Stage
from hfvol.pipeline.stages.headline import HEADLINE
from hfvol.pipeline.stages.jumps import listed_moves
from hfvol.pipeline.stages.signature import SIGNATURE, stored_correction
from hfvol.remarks import Remark, note
from hfvol.settings import return_lags

if TYPE_CHECKING:
    from hfvol.pipeline.stages.day_tables import DayTables
    from hfvol.runtime.arrays import Floats
    from hfvol.volatility.spot.model import SpotModel


_FLAT_SHAPE = note(
    "flat_shape", "No full earlier day: the spot volatility's diurnal shape is flat."
)
_CORRECTED_TWICE = Remark(
    "corrected_twice",
    "The spot path is at the headline's level, which has no noise, so the noise correction leaves "
    "it too low. Set spot.level=own to have the correction alone.",
)


class SpotNotes(Notes, frozen=True):
    spot_lag: float
    spot_offset: float


def spot_model(day: DayTables, level: str | None = None) -> SpotModel:
    """`level` stands in for spot.level. A live day has no signature, and needs earlier days."""
    from hfvol.pipeline.stages.day_tables import notes_of
    from hfvol.taq.calendar import previous_days
    from hfvol.volatility.spot.model import DayProfile, fit_spot_model

    settings = replace(day.settings.spot, level=level or day.settings.spot.level)
    recent = previous_days(day.day, day.settings.history.opening_days, day.settings.market)
    earlier, today = [], None
    for earlier_day, table in day.earlier["profile"].items():
        notes = notes_of(table, SIGNATURE)
        sums = {column.name: column.to_numpy() for column in table.frame}
        earlier.append(
            DayProfile(notes.spot_lag, notes.trades_per_second, earlier_day in recent, sums)
        )
    # A path at the headline's level knows the whole day anyway.
    if SIGNATURE.name in day.tables and (settings.level == "headline" or not earlier):
        notes = day.notes(SIGNATURE)
        today = DayProfile(notes.spot_lag, notes.trades_per_second, is_recent=False, sums={})
    return fit_spot_model(earlier, today, settings, day.session.seconds, return_lags(day.settings))


def spot_contributions(
    day: DayTables, lag: float, *, against_noise: bool | None = None
) -> dict[str, Floats]:
    """Z of the Huber and linear prices; by default with the noise correction if that is set."""
    from hfvol.volatility.spot.path import corrected_contributions

    if against_noise is None:
        against_noise = day.settings.signature.noise_correction
    filtered = {name: day.array("huber", f"log_{name}") for name in ("huber", "linear")}
    correction = stored_correction(day, against_noise=against_noise)
    return corrected_contributions(correction, lag, **filtered)


def _spot(day: DayTables) -> Output[SpotNotes]:
    from hfvol.volatility.spot.interruptions import Interruptions
    from hfvol.volatility.spot.path import Opening, levelled_variances, spot_variances

    tape, settings, model = day.tape, day.settings, spot_model(day)
    z = spot_contributions(day, model.lag)
    remarks = [_FLAT_SHAPE] if model.shape is None else []
    interruptions = Interruptions(
        tape,
        day.variation,
        day.array("huber", "outlier"),
        listed_moves(day),
        model.lag,
        settings.huber.half_life,
    )
    if settings.spot.level == "headline":
        reference = z["huber"]
        if settings.signature.noise_correction and settings.headline.lag == "auto":
            # The level must not undo a correction that the headline does not have.
            reference = spot_contributions(day, model.lag, against_noise=False)["huber"]
            remarks.append(_CORRECTED_TWICE)
        paths = levelled_variances(
            tape,
            z,
            model.weights,
            interruptions,
            shape=model.shape,
            level=day.notes(HEADLINE).diffusive_rate,
            reference=reference,
        )
    else:
        series = [z["huber"], z["linear"], interruptions.without(z["huber"], "jumps")]
        opening = Opening(model.at_open, model.weights.opening_seconds)
        paths = spot_variances(tape, series, model.weights, shape=model.shape, opening=opening)
    names = ("volatility", "linear_volatility", "continuous_volatility")
    frame = day.per_trade("spot", **dict(zip(names, map(tape.annualised, paths), strict=True)))
    return Output(frame, SpotNotes(model.lag, float(model.weights.offset), remarks=remarks))


SPOT = Stage(
    name="spot",
    purpose="The volatility at each trade.",
    compute=_spot,
    inputs=(
        "clean",
        "scale",
        "huber",
        "correction",
        "signature",
        "headline",
        "jumps",
        Earlier("profile", lambda settings: settings.history.days),
    ),
    settings=("spot", "history"),
    tables=(Kept("spot"),),
    notes=SpotNotes,
    revision=5,
)
