"""Spot volatility: a weighted mean of Z over a weighted mean of Δ, around a diurnal shape.

As in Donker van Heel and Shephard (2026), with the shape d and weights w[j] = 1/(j + a),

    variance per second at t = d[t] · Σ w[j]·Z[t-j]/d[t-j] / Σ w[j]·Δ[t-j]

Z is a trade's part of the signature, and Δ the time since the trade before it.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hfvol.filters import Exponential, Hyperbolic, Mixture, Squared, estimate
from hfvol.runtime.arrays import Floats, dot
from hfvol.runtime.threads import thread_map
from hfvol.settings import Spot
from hfvol.volatility.signature.correction import Correction
from hfvol.volatility.signature.returns import contributions, earlier_trades
from hfvol.volatility.signature.sums import first_counted
from hfvol.volatility.spot.interruptions import Interruptions
from hfvol.volatility.tape import FILTERS, Tape


class Opening(NamedTuple):
    """The variance per second that the path starts from, and gives up over the first `seconds`.

    Without one, it is the first series' over the first minute of trading.
    """

    variance: float | None
    seconds: float


def diurnal_fit(seconds: Floats, shape: Floats | None) -> Floats:
    return (
        np.ones(len(seconds)) if shape is None else np.interp(seconds, np.arange(len(shape)), shape)
    )


def corrected_contributions(
    correction: Correction, lag: float, **filtered: Floats
) -> dict[str, Floats]:
    """Z[t] for each filter given by name."""
    earlier = earlier_trades(correction.tape, lag)
    factors = dict(zip(FILTERS[1:], correction.factors(lag, earlier), strict=True))
    return {
        name: contributions(correction.tape, prices, earlier) * factors[name]
        for name, prices in filtered.items()
    }


def weighted_mean(values: Floats, seconds: Floats, settings: Spot) -> Floats:
    if settings.weights == "hyperbolic":
        return estimate(values, Squared(), Hyperbolic(float(settings.offset)))
    mixture = Mixture(
        [Exponential(half_life) for half_life in settings.hexp_half_lives], settings.hexp_shares
    )
    return estimate(values, Squared(), mixture, times=seconds)


def levelled_variances(
    tape: Tape,
    contributions: Mapping[str, Floats],
    settings: Spot,
    interruptions: Interruptions,
    *,
    shape: Floats | None,
    level: float,
    reference: Floats,
) -> list[Floats]:
    """The Huber and linear paths without auctions and halts, then the first without jumps too.

    One factor scales them all. It gives the path of the Z in `reference`, less its large moves, the
    mean variance `level`. So no move rescales the hours before it. The first minutes say too little
    alone, so the paths start from the shape at the day's level.
    """
    huber = interruptions.without(contributions["huber"], "breaks", "wild runs")
    linear = interruptions.without(contributions["linear"], "breaks")
    series = [*map(interruptions.with_whole_moves, (huber, linear)), huber, huber]
    if len(interruptions.spans["jumps"]):
        series[2] = interruptions.without(contributions["huber"], "breaks", "wild runs", "jumps")
    if len(interruptions.spans["large moves"]) or reference is not contributions["huber"]:
        series[3] = interruptions.without(reference, "breaks", "wild runs", "large moves")
    fit, first = diurnal_fit(tape.seconds, shape), first_counted(tape)
    usual = fit * series[3][first:].sum() / dot(fit[first:], tape.gaps[first:])
    corrected = usual * (contributions["huber"].sum() / (reference.sum() or 1))
    found = spot_variances(tape, series, settings, shape=shape, opening=Opening(usual[0], 0))
    early = tape.count_before(tape.seconds[0] + settings.opening_seconds)
    own = (tape.seconds[:early] - tape.seconds[0]) / max(settings.opening_seconds, 1e-9)
    *paths, calm = (
        np.append(own * path[:early] + (1 - own) * start[:early], path[early:])
        for path, start in zip(found, (corrected, corrected, corrected, usual), strict=True)
    )
    mean = dot(calm[:-1], tape.gaps[1:]) / tape.span  # a value holds until the next trade
    return [path * (level / mean if mean > 0 else 1.0) for path in paths]


def spot_variances(
    tape: Tape,
    series: Sequence[Floats],
    settings: Spot,
    *,
    shape: Floats | None,
    opening: Opening,
) -> list[Floats]:
    """The variance per second at each trade, for each series of Z. The offset must be a number."""
    first, at_open = first_counted(tape), opening.variance
    seconds, gaps = tape.seconds[first:], tape.gaps[first:]
    if at_open is None:
        minute = np.searchsorted(seconds, seconds[0] + 60)
        at_open = float(series[0][first:][:minute].sum() / gaps[:minute].sum())
    fit = 1.0 if shape is None else diurnal_fit(seconds, shape)
    early = int(np.searchsorted(seconds, opening.seconds))

    def mean(values: Floats) -> Floats:
        return weighted_mean(values, seconds[: len(values)], settings)

    distinct = {id(z): z for z in series}
    adjusted = [z[first:] / fit for z in distinct.values()]
    mean_gaps, *means = thread_map(mean, [gaps, *adjusted])
    results = {}
    for z, mean_z in zip(distinct.values(), means, strict=True):
        variance = np.full(len(tape), at_open)
        variance[first:] = mean_z / mean_gaps * fit
        if early:
            today = seconds[:early] / opening.seconds
            unadjusted = mean(z[first:][:early]) / mean_gaps[:early]
            variance[first:][:early] = (1 - today) * at_open + today * unadjusted
        results[id(z)] = variance
    return [results[id(z)] for z in series]
