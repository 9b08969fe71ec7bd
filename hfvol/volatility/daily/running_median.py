"""A centred running median."""

import numpy as np

from hfvol.runtime.arrays import Floats, plain
from hfvol.runtime.kernels import vector_kernel

_FAR_AWAY = 1e300  # beyond any value


def running_median(values: Floats, neighbours: int) -> Floats:
    """With so many neighbours on each side. An end has that of the first or last whole window."""
    reach = min(neighbours, (len(values) - 1) // 2)
    medians, windows = np.empty(len(values)), np.empty((2, 2 * reach + 3))
    windows[:, 0], windows[:, -1] = -_FAR_AWAY, _FAR_AWAY
    windows[0, 1:-1] = np.sort(values[: 2 * reach + 1])
    _slide_median(plain(values), windows, medians[reach : len(medians) - reach])
    medians[:reach], medians[len(medians) - reach :] = medians[reach], medians[-reach - 1]
    return medians


@vector_kernel
def _slide_median(values: Floats, windows: Floats, medians: Floats) -> None:
    """The first row of `windows` has the first window's values in order, between two far ones.

    Each step takes the oldest value out and puts the newest in, with no branch to mispredict.
    """
    ordered, without_oldest = windows[0], windows[1]
    size = len(ordered) - 2
    medians[0] = ordered[size // 2 + 1]
    for step in range(1, len(medians)):
        oldest, newest = values[step - 1], values[step + size - 1]
        for place in range(size + 1):
            here, next_up = ordered[place], ordered[place + 1]
            without_oldest[place] = here if here < oldest else next_up
        for place in range(size):
            ordered[place + 1] = max(without_oldest[place], min(without_oldest[place + 1], newest))
        medians[step] = ordered[size // 2 + 1]
