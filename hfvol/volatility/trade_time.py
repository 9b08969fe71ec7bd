"""The day's variance by counting trades instead of seconds.

Trades come faster when prices move more, so this is more precise than a clock-time estimate of the
same reach. It runs low where a sweep moves the price over more trades than the short window holds.
"""

import numpy as np

from hfvol.volatility.noise import dot
from hfvol.volatility.tape import Floats

_OPENING_TRADES = 5


def trade_time_variance(filtered: Floats, short: int, long: int) -> float:
    """From differences of adjacent means, over `short` trades each and over `long`.

    Noise and the filter's shrinking add to both in known proportions, so together they cancel it.
    """
    # The filter has no past to judge the first trades by, so none of them may set the level.
    start = np.median(filtered[:_OPENING_TRADES])
    padded = np.pad(filtered - start, 2 * long, constant_values=(0, filtered[-1] - start))
    sums = np.cumsum(padded)
    (at_short, noise_short), (at_long, noise_long) = (_measure(sums, own) for own in (short, long))
    return (at_long * noise_short - at_short * noise_long) / (noise_short - noise_long)


def _measure(sums: Floats, size: int) -> tuple[float, float]:
    """The variance as one size of window sees it, and how much of the noise's is in it."""
    step = max(1, size // 32)  # neighbouring windows are all but equal
    later, middle, earlier = sums[2 * size :: step], sums[size:-size:step], sums[: -2 * size : step]
    differences = (later - 2 * middle + earlier) / size
    gain = (2 * size**2 + 1) / (3 * size)  # of one step of a random walk, over all windows
    return step * dot(differences, differences) / gain, 2 / size / gain
