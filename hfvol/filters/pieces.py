"""Cut a long series with short memory into pieces, whose trees fit in the processor's cache."""

from collections.abc import Callable

import numpy as np

from hfvol.filters.blend import Blend
from hfvol.filters.compiled import Floats
from hfvol.threads import for_blocks, thread_count

_SHORTEST = 1 << 15
Solver = Callable[[Floats, int, int], None]  # fills out[start:stop] with the estimates


def solve_whole(blend: Blend, solver_for: Callable[[Blend], Solver]) -> Floats:
    """One solver for the series, and a stretch of it for each thread."""
    out, solve = np.empty(blend.length), solver_for(blend)
    share = max(_SHORTEST // 2, -(-blend.length // thread_count()))
    for_blocks(lambda start, stop: solve(out, start, stop), blend.length, share)
    return out


def solve_in_pieces(blend: Blend, solver_for: Callable[[Blend], Solver]) -> Floats:
    """A solver for each piece, unless far-off values matter or the series is short."""
    if blend.anchor_side or not blend.sides[0].complete:
        return solve_whole(blend, solver_for)
    margin = 1 + max(side.depth for side in blend.sides)
    length = max(_SHORTEST, 4 * margin)
    if 2 * length >= blend.length:
        return solve_whole(blend, solver_for)
    out = np.empty(blend.length)

    def solve_piece(start: int, stop: int) -> None:
        first = max(0, start - margin)
        end = min(blend.length, stop + margin * (blend.kind == "smoother"))
        solver_for(blend.between(first, end))(out[first:end], start - first, stop - first)

    for_blocks(solve_piece, blend.length, length)
    return out
