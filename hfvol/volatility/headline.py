"""The day's one number: the Huber signature at two lags, combined so that the noise cancels.

Noise that is left in the filtered price adds to the variance at lag s in proportion to
A(s) = Σ Δ·c / span. So a short lag s and a long lag l give the variance without it:

    (V(l)·A(s) - V(s)·A(l)) / (A(s) - A(l))

That holds once the noise is forgotten within s. Longer lags make it safer but less precise, so
the headline climbs a ladder of pairs and stops at the first that shows no sign of bias. The same
lags, counted in trades, give a second opinion. The constants were set on simulated days;
`hfvol study` measures the result on other seeds.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from hfvol.settings import HEADLINE_PAIRS
from hfvol.volatility.signature import HUBER, WINDOW_SECONDS, Signature
from hfvol.volatility.tape import Floats
from hfvol.volatility.trade_time import trade_time_variance

_LEAST_HALF_LIVES = 10 / 3  # of the filter, in the short lag: 10 trades
_MOST_NOISE = 1.2  # the noise at the short lag, as a multiple of the variance
_AGREEMENT, _RUNGS_COMPARED = 3, 2  # standard errors, from each of the next pairs
_BLOCK_SECONDS = 300
# From this long lag on, sampling error outweighs the bias that trade time may have.
_BLEND_FROM, _TRADE_TIME_SHARE, _BLENDED_ERROR = 120, 2 / 3, 0.85
_UNSETTLED = "Trades are too sparse or too noisy for the longest lags: the headline may be biased."
_DISTORTED = (
    "The signature and the spot volatility are distorted, most likely by a jump or wild print "
    "among the first trades. The headline is measured in trade time instead."
)


@dataclass(frozen=True)
class Headline:
    variance: float  # per second
    relative_error: float  # the standard error of log variance
    lag: float
    short_lag: float | None = None
    noise: float = 0.0  # at the short lag, as a multiple of the variance
    warnings: tuple[str, ...] = ()

    def interval(self) -> tuple[float, float]:
        """95%, for the variance."""
        factor = math.exp(1.96 * self.relative_error)
        return self.variance / factor, self.variance * factor


def at_fixed_lag(signature: Signature, lag: float, variance: float) -> Headline:
    """The error is that of sampling alone: it says nothing of the noise's bias."""
    return Headline(variance, math.sqrt(_sampling_variance(signature, lag, lag / 3)), lag)


def choose_headline(signature: Signature, huber: Floats, half_life: float) -> Headline:
    span = float(signature.seconds.sum())
    rate, fewest = len(huber) / span, _LEAST_HALF_LIVES * half_life
    own = _climb(signature, half_life / rate)
    # A move in the day's first moments counts many times over in the signature.
    suspect = _opening_share(signature, own.lag) > 1 / 3
    blends = own.lag >= _BLEND_FROM and own.lag * rate >= 2 * fewest
    if not (suspect or blends):
        return own
    assert own.short_lag is not None
    # Windows of these sizes reach about as far as the lags do.
    short = max(1, round(max(0.4 * own.short_lag * rate, fewest / 2)))
    long = max(2 * short, round(max(0.8 * own.lag * rate, 2 * fewest)))
    by_trades = trade_time_variance(huber, short, long) / span
    if by_trades <= 0:
        return own
    error = math.sqrt(4 * _reach(short, 2 * long) / len(huber))
    if suspect and math.log(own.variance / by_trades) > max(math.log(2), 3 * error):
        return replace(own, variance=by_trades, warnings=(*own.warnings, _DISTORTED))
    if blends:
        variance = own.variance + _TRADE_TIME_SHARE * (by_trades - own.variance)
        return replace(own, variance=variance, relative_error=_BLENDED_ERROR * own.relative_error)
    return own


def _opening_share(signature: Signature, lag: float) -> float:
    """Of ΣZ, in the returns that begin within a minute of the first trade."""
    sums = signature.sums[signature.lags.index(lag), :, HUBER]
    count = np.searchsorted(np.cumsum(signature.seconds), lag + 60) + 1
    return float(sums[:count].sum() / (sums.sum() or 1))


def _climb(signature: Signature, memory: float) -> Headline:
    """`memory` is the filter's half-life in seconds."""
    span = signature.seconds.sum()
    pairs = [pair for pair in HEADLINE_PAIRS if 10 * pair[1] <= span] or [HEADLINE_PAIRS[0]]
    rungs = [_combine(signature, short, long, memory) for short, long in pairs]
    for place, (own, (short, long)) in enumerate(zip(rungs, pairs, strict=True)):
        above = slice(place + 1, place + 1 + _RUNGS_COMPARED)
        outlasts_noise = short >= _LEAST_HALF_LIVES * memory and own.noise <= _MOST_NOISE
        # For nested estimates, the variance of a difference is the difference of the variances.
        agrees = all(
            (other.variance / own.variance - 1) ** 2
            <= _AGREEMENT**2
            * _sampling_variance(signature, short, _reach(*pair) - _reach(short, long))
            for other, pair in zip(rungs[above], pairs[above], strict=True)
        )
        is_best = all(own.relative_error <= other.relative_error for other in rungs[above][:1])
        if outlasts_noise and agrees and is_best:
            return own
    return replace(rungs[-1], warnings=(_UNSETTLED,))


def _reach(short: float, long: float) -> float:
    """∫k², for the kernel that is flat up to the short lag and falls to 0 at the long one."""
    return short + (long - short) / 3


def _combine(signature: Signature, short: float, long: float, memory: float) -> Headline:
    places = [signature.lags.index(short), signature.lags.index(long)]
    at_short, at_long = np.maximum(signature.variances[places, HUBER], 1e-30)
    loading_short, loading_long = signature.noise_loadings[places]
    variance = at_long
    # Where trades are farther apart than either lag, both measure the same returns.
    if loading_short > 1.25 * loading_long:
        variance += (at_long - at_short) * loading_long / (loading_short - loading_long)
    variance = min(max(variance, at_long / 4), 2 * at_long)
    noise = at_short / variance - 1
    # Noise that outlasts the short lag does not cancel. Allow for a share of it, and for more
    # when that lag is within reach of the filter's memory.
    bias = (0.1 + min(memory / short, 0.3)) * noise
    error = math.sqrt(_sampling_variance(signature, short, _reach(short, long)) + bias**2)
    return Headline(float(variance), min(error, 2.0), float(long), float(short), float(noise))


def _sampling_variance(signature: Signature, lag: float, reach: float) -> float:
    """4·∫k²·Q / D for the relative error, where Q is the quarticity over the squared variance."""
    starts = np.arange(1, len(signature.seconds), _BLOCK_SECONDS // WINDOW_SECONDS)
    sums = np.add.reduceat(signature.sums[signature.lags.index(lag), :, HUBER], starts)
    seconds = np.add.reduceat(signature.seconds, starts)
    quarticity = 1.0
    if sums.sum() > 0:
        quarticity = ((sums / sums.sum()) ** 2 / np.maximum(seconds, 1)).sum() * seconds.sum()
        quarticity /= 1 + 4 / 3 * min(lag / _BLOCK_SECONDS, 1)  # the blocks' own sampling error
    return float(4 * reach * max(quarticity, 1) / signature.seconds.sum())


def spot_lag(signature: Signature, headline: Headline) -> float:
    """The paper's 1 s where that is nearly free of noise, and else the headline's lag."""
    if headline.lag > 5 or 1 not in signature.lags:
        return headline.lag
    excess = signature.variances[signature.lags.index(1), HUBER] / headline.variance - 1
    return 1.0 if abs(excess) <= 0.15 else headline.lag
