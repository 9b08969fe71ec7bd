"""The variance that a window would have had without news, and how sure that is.

Each estimate of a log variance has an error of its own, and volatility changes in ways that none
foresees. A return over the usual standard deviation is then nearly Student's t, with

    2 / degrees of freedom = the variance of the log of the true variance over the estimate
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

# Variances of log variance. They were chosen on real days, for p-values that hold.
_OF_TRADES, _OF_BARS = 0.05, 0.12  # in a window, given the time just before it
_BETWEEN_DAYS = 0.5  # of a day's level about that of the earlier days
_PATTERN = 0.1  # of a pattern's departure from the plain shape, unless the days insist
_NIGHTS = 0.2  # of a night about the earlier nights
_NIGHT_SHARE, _PRIOR_NIGHTS = 0.25, 10  # of a day's variance, which counts as so many nights


class Estimate(NamedTuple):
    variance: float
    spread: float  # the variance of its log about the truth's

    @property
    def freedom(self) -> float:
        return 2 / self.spread


def from_lead_in(
    today: Estimate, earlier: Sequence[tuple[Estimate, Estimate]], *, are_bars: bool
) -> Estimate:
    """`today` is what the lead-in foretells under the plain shape.

    Each earlier day has what its lead-in foretold, and what its window then had. They give the
    day's pattern, and a level towards which today's is drawn as far as it is uncertain.
    """
    unforeseen = _OF_BARS if are_bars else _OF_TRADES
    if not earlier:
        return Estimate(today.variance, today.spread + unforeseen + _PATTERN)
    foretold, had = np.log([[part.variance for part in day] for day in earlier]).T
    sampling = np.mean([one.spread + other.spread for one, other in earlier])
    noise = (sampling + unforeseen) / len(earlier)
    pattern = float(np.mean(had - foretold))
    # A departure far beyond its noise is real, as after an auction or a daily release.
    kept = 1 - noise / (noise + max(_PATTERN, pattern**2 - noise))
    between = _BETWEEN_DAYS * (1 + 1 / len(had))
    own = between / (between + today.spread)
    level = own * math.log(today.variance) + (1 - own) * float(np.mean(foretold))
    spread = own * today.spread + kept * float(noise) + unforeseen
    return Estimate(math.exp(level + kept * pattern), spread)


def from_earlier_days(windows: Sequence[Estimate]) -> Estimate:
    """For a window whose own day shows nothing yet."""
    sampling = float(np.mean([window.spread for window in windows]))
    middle = float(np.median([window.variance for window in windows]))
    return Estimate(middle, _BETWEEN_DAYS + (_BETWEEN_DAYS + sampling) / len(windows))


def from_earlier_nights(nights: Sequence[float], day: float, share: float) -> Estimate:
    """`nights` are the earlier windows' variances, each mostly one squared return.

    `day` is the variance of the last day's regular hours, which steadies their mean. The window
    has this `share` of such hours.
    """
    count = len(nights) + _PRIOR_NIGHTS
    return Estimate(
        (sum(nights) + _PRIOR_NIGHTS * (_NIGHT_SHARE + share) * day) / count, _NIGHTS + 2 / count
    )


def p_value(log_return: float, usual: Estimate) -> float:
    """Two-sided."""
    from scipy.special import stdtr

    return 2 * float(stdtr(usual.freedom, -abs(log_return) / math.sqrt(usual.variance)))
