"""The night's variance, as a multiple of the forecast for the trading hours after it.

A night gives one return, so its square is a very noisy variance. It is therefore not forecast by
itself. As in Hansen and Lunde (2005), the forecast from open to close is scaled up, here by

    1 + the mean over past nights of (overnight return² / that day's forecast)
"""

from dataclasses import dataclass

import numpy as np

from hfvol.filters import Squared, Uniform, estimate
from hfvol.runtime.arrays import Booleans, Floats

LIKE_A_SPLIT = 0.21  # in logs: just under 5 for 4
_SPLIT_DEVIATIONS = 5  # of a day; a wild stock can move as far by itself
# No night may add more than a tenth to the ratio, though any may count as 3 deviations of a day.
_LARGEST_PART = 0.1
_LEAST_CAP = 9


@dataclass(frozen=True)
class Nights:
    """Element t is about the night before day t, or what is known at the close of that day."""

    ratios: Floats  # NaN until a night is known
    squares: Floats  # with the expected one in the place of a split or a missing return
    is_split: Booleans


def measure_nights(returns: Floats, forecasts: Floats, unit: float, window: int) -> Nights:
    """`forecasts` are from open to close, each made at a close. `unit` is a log return's square in
    their units.
    """
    expected = np.append(forecasts[0], forecasts[:-1])
    relative = unit * returns**2 / expected
    is_split = (np.abs(returns) > LIKE_A_SPLIT) & (relative > _SPLIT_DEVIATIONS**2)
    relative[is_split] = np.nan
    counts = np.minimum(np.cumsum(~np.isnan(relative)), window)
    capped = np.minimum(relative, np.maximum(_LARGEST_PART * counts, _LEAST_CAP))
    ratios = estimate(capped, Squared(), Uniform(window))
    return Nights(ratios, np.where(np.isnan(relative), ratios, relative) * expected, is_split)
