"""Exact quantiles and Huber estimates in O(T log T) at any memory, from a tree of partial sums.

The leaves are the distinct values in order, and each node holds the weight under it, once per
side. It serves as a Fenwick tree does, but a parent is recomputed from its children, not
adjusted, so a value that leaves the window leaves no rounding error behind.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from hfvol.filters.blend import Blend
from hfvol.filters.changes import changes_of
from hfvol.filters.compiled import Floats, Integers, kernel, plain
from hfvol.filters.pieces import Solver, solve_in_pieces, solve_whole
from hfvol.filters.solvers import MOST_STEPS, TIE, hazen_step, huber_step
from hfvol.filters.weights import Exponential, Hyperbolic

_TRACE = 1e-40


class Tree(NamedTuple):
    values: Floats  # per leaf
    weights: Floats  # (node, side); the root is node 1, and node n has children 2n and 2n + 1
    moments: Floats  # Σ w·value likewise, for Huber; empty otherwise
    scales: Floats  # per side: what turns its weights into shares of the blend at this t


class Script(NamedTuple):
    """All sides' changes, end to end."""

    ranks: Integers
    weights: Floats
    ends: Integers  # (side, t + 1): where each side's changes up to t end
    shares: Floats
    tie_breakers: Floats


def fits_tree(blend: Blend) -> bool:
    return not any(isinstance(side.model, Hyperbolic) for side in blend.sides)


def tree_estimates(
    blend: Blend, level: float, *, hazen: bool = False, threshold: float = 0.0
) -> Floats:
    """The quantile at `level`, or with a `threshold` the Huber estimate that starts from it."""
    # Hazen's neighbour can have any weight above 0, so decay must leave a trace of every value.
    decays = any(isinstance(side.model, Exponential) for side in blend.sides)
    trace = _TRACE if hazen and decays else 0.0
    solver = partial(_solver, level=level, hazen=hazen, threshold=threshold, trace=trace)
    return solve_whole(blend, solver) if trace else solve_in_pieces(blend, solver)


def _solver(blend: Blend, level: float, hazen: bool, threshold: float, trace: float) -> Solver:
    sides = blend.sides
    observed = np.flatnonzero(~np.isnan(blend.pool))
    ranks = np.zeros(len(blend.pool), np.int64)
    distinct, ranks[observed] = np.unique(blend.pool[observed], return_inverse=True)
    leaves = 1 << max(1, len(distinct) - 1).bit_length()
    values = np.pad(
        distinct, (0, leaves - len(distinct)), mode="maximum" if len(distinct) else "constant"
    )
    changes = [changes_of(side, ranks[side.members], leaves, trace) for side in sides]
    offsets = np.cumsum([0] + [len(own.ranks) for own in changes])
    ends = np.empty((len(sides), blend.length + 1), np.int64)
    for row, own, offset in zip(ends, changes, offsets, strict=False):
        row[0] = offset
        np.add(own.ends, offset, out=row[1:])
    script = Script(
        np.concatenate([own.ranks for own in changes]),
        np.concatenate([own.weights for own in changes]),
        ends,
        plain(blend.shares),
        blend.tie_breakers,
    )

    def solve(out: Floats, start: int, stop: int) -> None:
        weights = np.zeros((2 * leaves, len(sides)))
        for side, own in enumerate(changes):
            weights[leaves:, side] = own.initial
        moments = np.zeros((2 * leaves if threshold else 0, len(sides)))
        tree = Tree(values, weights, moments, np.empty(len(sides)))
        _fast_forward(tree, script, start)
        _sweep(tree, script, level, hazen, threshold, start, stop, out)

    return solve


@kernel
def _fast_forward(tree: Tree, script: Script, start: int) -> None:
    """Set the leaves as they stand just before `start`, and sum them up."""
    leaves = len(tree.values)
    for side in range(len(tree.scales)):
        for k in range(script.ends[side, 0], script.ends[side, start]):
            tree.weights[leaves + script.ranks[k], side] = script.weights[k]
        for node in range(2 * leaves - 1, 0, -1):
            if node < leaves:
                tree.weights[node, side] = _children(tree.weights, node, side)
            if len(tree.moments) and node < leaves:
                tree.moments[node, side] = _children(tree.moments, node, side)
            elif len(tree.moments):
                tree.moments[node, side] = tree.weights[node, side] * tree.values[node - leaves]


@kernel
def _children(sums: Floats, node: int, side: int) -> float:
    return sums[2 * node, side] + sums[2 * node + 1, side]


@kernel
def _set_leaf(sums: Floats, node: int, side: int, amount: float) -> None:
    sums[node, side] = amount
    while node > 1:
        amount += sums[node ^ 1, side]
        node >>= 1
        sums[node, side] = amount


@kernel
def _sweep(
    tree: Tree,
    script: Script,
    level: float,
    hazen: bool,
    threshold: float,
    start: int,
    stop: int,
    out: Floats,
) -> None:
    leaves, lone_side = len(tree.values), len(tree.scales) == 1
    for t in range(start, stop):
        if lone_side and t > start and script.ends[0, t] == script.ends[0, t + 1]:
            out[t] = out[t - 1]
            continue
        for side in range(len(tree.scales)):
            for k in range(script.ends[side, t], script.ends[side, t + 1]):
                rank, weight = script.ranks[k], script.weights[k]
                _set_leaf(tree.weights, leaves + rank, side, weight)
                if threshold:
                    _set_leaf(tree.moments, leaves + rank, side, weight * tree.values[rank])
            total = tree.weights[1, side]
            tree.scales[side] = script.shares[t, side] / total if total > 0 else 0.0
        if _blended(tree.weights, tree.scales, 1) == 0:
            out[t] = np.nan
            continue
        leaf, below = _descend(tree, level - TIE)
        through = below + _blended(tree.weights, tree.scales, leaf)
        if through < level + TIE and script.tie_breakers[t] > tree.values[leaf - leaves]:
            leaf, below = _descend(tree, level + TIE)
        out[t] = tree.values[leaf - leaves]
        if hazen:
            out[t] = _hazen(tree, leaf, level - below)
        elif threshold:
            out[t] = _huber(tree, threshold, out[t])


@kernel
def _blended(sums: Floats, scales: Floats, node: int) -> float:
    total = scales[0] * sums[node, 0]
    for side in range(1, len(scales)):
        total += scales[side] * sums[node, side]
    return total


@kernel
def _descend(tree: Tree, target: float) -> tuple[int, float]:
    """The first leaf whose cumulative share reaches `target`, and the share below it."""
    node, below = 1, 0.0
    while node < len(tree.values):
        node *= 2
        through = below + _blended(tree.weights, tree.scales, node)
        if through < target:
            node, below = node + 1, through
    return node, below


@kernel
def _hazen(tree: Tree, leaf: int, wanted: float) -> float:
    """Interpolate towards the nearest leaf with weight; `wanted` is the share still to reach."""
    leaves, own = len(tree.values), _blended(tree.weights, tree.scales, leaf)
    lower: float = tree.values[leaf - leaves]
    upwards, node = int(wanted > own / 2), leaf
    while node > 1 and (node & 1 == upwards or _blended(tree.weights, tree.scales, node ^ 1) == 0):
        node >>= 1
    if node == 1:
        return lower
    node ^= 1
    while node < leaves:
        node = 2 * node + 1 - upwards
        if _blended(tree.weights, tree.scales, node) == 0:
            node ^= 1
    neighbour: float = tree.values[node - leaves]
    step = hazen_step(wanted - own / 2, own, _blended(tree.weights, tree.scales, node))
    return lower + (neighbour - lower) * step


@kernel
def _between(sums: Floats, scales: Floats, first: int, stop: int) -> float:
    """The blended sum over the leaves from rank `first` up to `stop`."""
    first, stop, total = first + len(sums) // 2, stop + len(sums) // 2, 0.0
    while first < stop:
        if first & 1:
            total += _blended(sums, scales, first)
        if stop & 1:
            total += _blended(sums, scales, stop - 1)
        first, stop = (first + 1) >> 1, stop >> 1
    return total


@kernel
def _count_below(values: Floats, limit: float) -> int:
    rank, step = 0, len(values) >> 1
    while step:
        rank += step if values[rank + step - 1] < limit else 0
        step >>= 1
    return rank + int(values[rank] < limit)


@kernel
def _huber(tree: Tree, threshold: float, median: float) -> float:
    theta, near, far = median, 0.0, np.inf
    for _ in range(MOST_STEPS):
        first = _count_below(tree.values, theta - threshold)
        stop = _count_below(tree.values, theta + threshold)
        below = _between(tree.weights, tree.scales, 0, first)
        above = _between(tree.weights, tree.scales, stop, len(tree.values))
        inside = _between(tree.weights, tree.scales, first, stop)
        moment = _between(tree.moments, tree.scales, first, stop)
        score = threshold * (above - below) + (moment - theta * inside)
        size = threshold * (above + below) + abs(moment - theta * inside)
        following, near, far = huber_step(score, inside, size, median, theta, near, far)
        if following == theta:
            break
        theta = following
    return theta
