"""The day's one number."""

from dataclasses import dataclass

import numpy as np

from hfvol.volatility.signature import HUBER, Signature


@dataclass(frozen=True)
class Headline:
    variance: float  # per second
    lag: float


def headline(signature: Signature, lag: float | str) -> Headline:
    """The first lag from 1 s on with no variance 15% lower at a lag of up to 5 minutes."""
    lags, variances = np.array(signature.lags), signature.variances[:, HUBER]
    if isinstance(lag, str):
        lag = next(
            own
            for own, variance in zip(lags, variances, strict=True)
            if own >= 1 and (variance <= 1.15 * variances[(lags >= own) & (lags <= 300)]).all()
        )
    return Headline(float(variances[signature.lags.index(lag)]), float(lag))
