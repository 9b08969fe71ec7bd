"""Choose the half-lives and the spot weights by the paper's losses, pooled over days.

Each setting is searched with the others held as they are.
"""

import json
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from typing import Any
from warnings import catch_warnings, filterwarnings

import numpy as np
import polars as pl
from msgspec.structs import replace

from hfvol.errors import HfvolError
from hfvol.pipeline.running.runner import Runner
from hfvol.pipeline.stages.day_tables import DayTables
from hfvol.pipeline.stages.price_filters import earlier_residuals
from hfvol.pipeline.stages.spot import spot_contributions, spot_model
from hfvol.runtime.arrays import Floats
from hfvol.settings import Settings, changes_from_defaults
from hfvol.volatility import tuning_losses
from hfvol.volatility.filtering import prices
from hfvol.volatility.signature.sums import first_counted
from hfvol.volatility.spot import path as spot

GRIDS: dict[str, list[float]] = {
    "huber.half_life": [1, 1.25, 1.5, 2, 2.5, 3, 4, 5, 6.5, 9, 13, 20],
    "scale.half_life": [15, 30, 60, 120, 240, 480, 900, 1800, 3600],
    "direction.half_life": [2, 4, 7, 10, 13, 20, 30, 60, 120, 300, 900, 3600],
    "spot.offset": [float(f"{10 ** (power / 4):.3g}") for power in range(-2, 21)],
}
_UNITS = dict(zip(GRIDS, ("trades", "seconds", "seconds", "trades"), strict=True))
_NEAR = 0.01


@dataclass(frozen=True)
class Search:
    """`excess` is each value's loss over the smallest, less 1."""

    setting: str
    values: Floats
    excess: Floats

    @property
    def unit(self) -> str:
        return _UNITS[self.setting]

    @property
    def best(self) -> float:
        return float(self.values[self.excess.argmin()])

    @property
    def near_best(self) -> Floats:
        """The values whose loss is within 1% of the smallest."""
        return self.values[self.excess <= _NEAR]

    @property
    def at_edge(self) -> bool:
        return self.best in (self.values[0], self.values[-1])


@dataclass(frozen=True)
class Tuning:
    days: list[date]
    simulated: bool
    searches: list[Search]
    hexp_shares: list[float] | None
    hexp_excess: float  # its QLIKE over the best hyperbolic one's, less 1
    warnings: list[str]

    @property
    def label(self) -> str:
        kind = "SIMULATED days" if self.simulated else "days"
        return f"{len(self.days)} {kind}, {self.days[0]} to {self.days[-1]}"

    def losses(self) -> pl.DataFrame:
        return pl.concat(
            pl.DataFrame(
                {"setting": search.setting, "value": search.values, "excess_loss": search.excess}
            )
            for search in self.searches
        )

    def config(self, settings: Settings) -> str:
        """TOML with the tuned values, and whatever else `settings` changes from the defaults."""
        chosen = changes_from_defaults(settings)
        chosen |= {search.setting: search.best for search in self.searches}
        if "huber.half_life" in {search.setting for search in self.searches}:
            chosen["median.half_life"] = chosen["huber.half_life"]  # one for both, as in the paper
        if self.hexp_shares:
            chosen["spot.hexp_shares"] = self.hexp_shares
        lines = [f"# Tuned on {self.label}."]
        lines += [
            f"{name} = {json.dumps(chosen[name], ensure_ascii=False)}" for name in sorted(chosen)
        ]
        return "\n".join(lines) + "\n"


def tune(runner: Runner, days: list[date]) -> Tuning:
    totals: dict[str, Any] = defaultdict(float)
    mixtures, used, kinds, warnings = [], [], set(), []
    for day in days:
        try:
            tables = runner.inputs_with_history(day)
        except HfvolError as error:
            warnings.append(f"{day} is left out. {error}")
            continue
        runner.progress(f"{runner.ticker} {day}: tuning")
        spot_losses, mixture = _spot_losses(tables)
        for name, losses in (_filter_losses(tables) | {"spot.offset": spot_losses}).items():
            totals[name] += np.array(losses).reshape(len(GRIDS[name]), -1)
        mixtures.append(mixture)
        used.append(day)
        kinds.add(tables["clean"].provenance.origin.simulated)
    if not used:
        raise HfvolError(f"No day can be used. {warnings[0]}")
    if len(kinds) > 1:
        raise HfvolError("The days mix simulated and real trades. Tune on one kind.")

    searches = []
    for name, losses in totals.items():
        losses = losses[:, losses.min(axis=0) > 0]
        if losses.size == 0 or np.ptp(losses, axis=0).max() == 0:
            warnings.append(f"The data says nothing about {name}, which stays as it is.")
            continue
        relative = (losses / losses.min(axis=0)).mean(axis=1)  # each horizon counts equally
        search = Search(name, np.array(GRIDS[name], float), relative / relative.min() - 1)
        searches.append(search)
        if search.at_edge:
            warnings.append(
                f"The best {name}, {search.best:g}, is at the edge of the search: "
                "the minimum may lie beyond it."
            )
    hyperbolic = totals["spot.offset"].min()
    shares, loss = best_mixture(mixtures) if hyperbolic > 0 else (None, 0.0)
    return Tuning(used, kinds.pop(), searches, shares, loss / (hyperbolic or 1) - 1, warnings)


def best_offset(runner: Runner, days: list[date]) -> float | None:
    """The Mandelbrot parameter a alone, over those of the days that can be run."""
    losses = np.zeros(len(GRIDS["spot.offset"]))
    for day in days:
        with suppress(HfvolError):  # running the day says why
            losses += _spot_losses(runner.inputs_with_history(day))[0]
    return GRIDS["spot.offset"][losses.argmin()] if np.ptp(losses) > 0 else None


def _filter_losses(day: DayTables) -> dict[str, list[Any]]:
    tape, settings, earlier = day.tape, day.settings, earlier_residuals(day)
    medians, thresholds = day.array("median", "log_median"), day.array("scale", "threshold")
    sizes, signs = prices.nonzero_residuals(tape, medians), day.array("huber", "outlier")

    def price(half_life: float) -> Floats:
        huber = replace(settings.huber, half_life=half_life, method="exact")
        return tuning_losses.price_losses(
            tape, prices.huber_filter(tape, thresholds, huber), thresholds
        )

    def scale(half_life: float) -> float:
        scale = replace(settings.scale, half_life=half_life)
        return tuning_losses.scale_loss(
            tape, sizes, prices.noise_scale(tape, medians, earlier, scale)[0]
        )

    def direction(half_life: float) -> float:
        return tuning_losses.direction_loss(tape, signs, half_life)

    return {
        name: [loss(value) for value in GRIDS[name]]
        for name, loss in zip(GRIDS, (price, scale, direction), strict=False)
    }


@dataclass(frozen=True)
class MixtureDay:
    """A mixture's forecast is shares·numerators / shares·denominators."""

    targets: Floats
    numerators: Floats
    denominators: Floats
    floor: float


def _spot_losses(day: DayTables) -> tuple[list[float], MixtureDay]:
    model, tape, settings = spot_model(day), day.tape, day.settings.spot
    z, first = spot_contributions(day, model.lag)["huber"], first_counted(tape)
    targets, origins = tuning_losses.spot_targets(tape, z, model.lag)
    floor = 1e-4 * float(z.sum()) / tape.span  # the price may stand still for a whole window
    fit = spot.diurnal_fit(tape.seconds, model.shape)

    def parts(**changes: Any) -> tuple[Floats, Floats]:
        spot_settings = replace(settings, **changes)
        above, below = (
            spot.weighted_mean(values[first:], tape.seconds[first:], spot_settings)[origins - first]
            for values in (z / fit, tape.gaps)
        )
        return above * fit[origins], below

    losses = [
        tuning_losses.qlike(targets, np.divide(*parts(weights="hyperbolic", offset=offset)), floor)
        for offset in GRIDS["spot.offset"]
    ]
    components = np.array(
        [
            parts(weights="hexp", hexp_half_lives=(half_life,), hexp_shares=(1,))
            for half_life in settings.hexp_half_lives
        ]
    )
    return losses, MixtureDay(targets, components[:, 0], components[:, 1], floor)


def best_mixture(days: list[MixtureDay]) -> tuple[list[float], float]:
    """The shares, to three places, and their QLIKE."""
    from scipy.optimize import minimize

    def loss(shares: Floats) -> float:
        return sum(
            tuning_losses.qlike(
                day.targets, shares @ day.numerators / (shares @ day.denominators), day.floor
            )
            for day in days
        )

    count = len(days[0].numerators)
    start = np.full(count, 1 / count)
    unit = loss(start)
    with catch_warnings():
        # SLSQP can pass a bound by a rounding error. SciPy clips the step, and old versions warn.
        filterwarnings("ignore", "Values in x were outside bounds", RuntimeWarning)
        found = minimize(
            lambda shares: loss(shares) / unit,
            start,
            method="SLSQP",
            bounds=[(1e-6, 1)] * count,
            constraints={"type": "eq", "fun": lambda shares: shares.sum() - 1},
            tol=1e-10,
        )
    thousandths = np.round(1000 * found.x)
    thousandths[thousandths.argmax()] += 1000 - thousandths.sum()
    return (thousandths / 1000).tolist(), loss(thousandths / 1000)
