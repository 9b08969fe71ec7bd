"""Cut a long series with short memory into pieces, whose trees fit in the processor's cache."""

from collections.abc import Callable

import numpy as np

from hfvol.filters.blend import Blend
from hfvol.filters.compiled import Floats
from hfvol.threads import for_blocks, thread_count

_SHORTEST = 1 << 15
Solver = Callable[[int, int], Floats]  # the estimates from one time up to another


def solve_in_pieces(blend: Blend, solver_for: Callable[[Blend], Solver], *, whole: bool) -> Floats:
    """With `whole`, or where any value may matter at any time, all threads share one solver."""
    out = np.empty(blend.length)
    whole = whole or blend.anchor_side is not None or not blend.sides[0].complete
    margin = blend.length if whole else 1 + max(side.depth for side in blend.sides)
    length = max(_SHORTEST, 4 * margin)
    shared = solver_for(blend) if 2 * length >= blend.length else None

    def solve(start: int, stop: int) -> None:
        first = 0 if shared else max(0, start - margin)
        end = min(blend.length, stop + margin * (blend.kind == "smoother"))
        solver = shared or solver_for(blend.between(first, end))
        out[start:stop] = solver(start - first, stop - first)

    share = max(_SHORTEST // 2, -(-blend.length // thread_count()))
    for_blocks(solve, blend.length, share if shared else length)
    return out
