"""The distribution F_t that the estimate at t minimises the loss under, as a blend of sides."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from hfvol.errors import UsageError
from hfvol.filters.compiled import Floats, Integers
from hfvol.filters.inputs import as_clock, as_floats, as_observations, require_one_of
from hfvol.filters.sides import EVERYTHING, Side
from hfvol.filters.weights import Exponential, Weights, components_of

KINDS = ("filter", "predictor", "smoother")
_DISTRIBUTION_POINTS = 100_000


@dataclass(frozen=True)
class Blend:
    pool: Floats  # the series, followed by the anchor's own sample if it has one
    length: int
    kind: str
    components: list[tuple[float, list[Side]]]  # each weight model's share and its sides
    anchor: Floats | float
    anchor_side: Side | None

    @cached_property
    def sides(self) -> list[Side]:
        sides = [side for _, own in self.components for side in own]
        return [*sides, self.anchor_side] if self.anchor_side else sides

    @cached_property
    def shares(self) -> Floats:
        """Each side's part of the weight, shape (T, sides). A row is 0 where nothing has weight."""
        if len(self.sides) == 1:
            return (self.sides[0].stops > self.sides[0].starts).astype(float)[:, None]
        with np.errstate(divide="ignore", invalid="ignore"):
            logs = [
                np.log2(share * self.anchor) + own
                for share, sides in self.components
                for own in self._log_parts(sides)
            ]
            if self.anchor_side:
                logs.append(np.log2((1 - self.anchor) * (self.anchor_side.totals > 0)))
            table = np.nan_to_num(np.column_stack(logs), nan=-np.inf, neginf=-np.inf)
            shares = np.exp2(table - table.max(axis=1, keepdims=True))
            return np.nan_to_num(shares / shares.sum(axis=1, keepdims=True))

    def _log_parts(self, sides: list[Side]) -> list[Floats]:
        """log₂ of each side's part of its weight model's total."""
        logs = [side.oriented(side.log_totals()) for side in sides]
        # A predictor gives up the weight of lag 0, which is 1, to all other parts of the blend.
        is_predictor = self.kind == "predictor"
        total = np.logaddexp2(logs[0], 0) if is_predictor else np.logaddexp2.reduce(logs)
        return [own - total for own in logs]

    @cached_property
    def tie_breakers(self) -> Floats:
        """The value whose side wins when the weight splits evenly to within rounding, or NaN.

        With a half-life of 3 the newest three values hold half the weight plus a remainder that
        soon underflows. In exact arithmetic they win, so they do here, for rises and falls alike.
        """
        side = self.sides[0]
        by_count = isinstance(side.model, Exponential) and side.clock is None
        if len(self.sides) > 1 or not by_count or self.pool.ndim > 1:
            return np.full(self.length, np.nan)
        return np.concatenate(([np.nan], self.pool[side.members]))[side.stops]

    def between(self, start: int, stop: int) -> "Blend":
        """The same weights on a stretch of a series that has no anchor and no missing values."""

        def cut(side: Side) -> Side:
            members = side.oriented(np.arange(stop - start)).copy()
            clock = None if side.clock is None else side.clock[start:stop]
            return replace(side, length=stop - start, members=members, clock=clock)

        components = [(share, [cut(side) for side in sides]) for share, sides in self.components]
        return Blend(self.pool[start:stop], stop - start, self.kind, components, 1.0, None)

    def means(self) -> Floats:
        means = [side.oriented(side.means(self.pool)) for side in self.sides]
        if len(means) == 1:
            return means[0]
        mixed = sum(self.shares[:, k] * np.nan_to_num(mean) for k, mean in enumerate(means))
        return np.where(self.shares.any(axis=1), mixed, np.nan)


def make_blend(
    y: Floats, weights: Weights, *, kind: str, times: Any, anchor: Any, reference: Any
) -> Blend:
    require_one_of(kind, "kind", KINDS)
    length, members = len(y), _observed(y)
    models = components_of(weights)
    if times is not None and not any(isinstance(model, Exponential) for _, model in models):
        raise UsageError("Only exponential weights decay in clock time. Leave out `times`.")
    clock = None if times is None else as_clock(times, length)
    first_lag = int(kind == "predictor")
    components = []
    for share, model in models:
        own_clock = clock if isinstance(model, Exponential) else None
        sides = [Side(model, length, members, own_clock, first_lag)]
        if kind == "smoother":
            sides.append(Side(model, length, members[::-1].copy(), own_clock, 1, mirrored=True))
        components.append((share, sides))

    anchor = _checked_anchor(anchor, length)
    if reference is None:
        reference = "whole" if kind == "smoother" else "past"
    if isinstance(reference, str):
        require_one_of(reference, "reference", ("past", "whole"))
        whole = reference == "whole" and len(members) > 0
        side = Side(EVERYTHING, length, members, first_lag=first_lag, fixed=whole)
    else:
        sample = _reference_sample(reference, y)
        y = np.concatenate((y, sample))
        side = Side(EVERYTHING, length, np.arange(length, len(y)), fixed=True)
    return Blend(y, length, kind, components, anchor, side if np.any(anchor < 1) else None)


def _observed(y: Floats) -> Integers:
    missing = np.isnan(y)
    if not missing.any():
        return np.arange(len(y))
    return np.flatnonzero(~(missing.any(axis=1) if y.ndim == 2 else missing))


def _checked_anchor(anchor: Any, length: int) -> Floats:
    values = as_floats(anchor, "anchor")
    if values.shape not in ((), (length,)) or not np.all((values >= 0) & (values <= 1)):
        raise UsageError("anchor must lie between 0 and 1: one number, or one per observation.")
    return values


def _reference_sample(reference: Any, y: Floats) -> Floats:
    if hasattr(reference, "ppf"):
        reference = reference.ppf((np.arange(_DISTRIBUTION_POINTS) + 0.5) / _DISTRIBUTION_POINTS)
    sample = as_observations(reference, "reference", rows_allowed=y.ndim == 2)
    if sample.shape[1:] != y.shape[1:]:
        raise UsageError("reference must have the same columns as the series.")
    sample = sample[_observed(sample)]
    if len(sample) == 0:
        raise UsageError("reference holds only missing values.")
    return sample
