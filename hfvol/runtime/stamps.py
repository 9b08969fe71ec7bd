"""The resolution of a day's time stamps, for trades and quotes alike."""

import numpy as np

from hfvol.runtime.arrays import Integers
from hfvol.runtime.clock import SECOND

_SAMPLE = 2000  # rows, spread evenly over the day


def in_whole_seconds(nanoseconds: Integers) -> Integers | None:
    """The times cut to whole seconds, if most of them are in whole seconds already; else None.

    The seconds may all have the same fraction, as on a clock that was shifted. So neither a shift
    nor a few finer stamps change the resolution.
    """
    if not len(nanoseconds):
        return None
    fractions = nanoseconds[:: 1 + len(nanoseconds) // _SAMPLE] % SECOND
    usual = np.sort(fractions)[len(fractions) // 2]  # a value that most have is their median
    if 2 * np.count_nonzero(fractions == usual) <= len(fractions):
        return None
    return np.asarray(nanoseconds - (nanoseconds - usual) % SECOND)
