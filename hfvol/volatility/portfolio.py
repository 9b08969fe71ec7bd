"""Tomorrow's correlations from the days' own, and the risk of holdings under them.

The forecast correlation of two holdings is a mean of their daily correlations of 5-minute returns.
A third of its weight decays within a day or two, and the rest over months. That mean is then shrunk
as a day's matrix is, by the noise that is left in it.
"""

from dataclasses import dataclass

import numpy as np

from hfvol.runtime.arrays import Floats
from hfvol.volatility.covariance.matrix import correlation_matrix

_HALF_LIVES, _SHARES = (0.5, 50), (1 / 3, 2 / 3)  # in days on which both trade
_FEWEST_RETURNS = 3
_NOISE = 2  # a day's correlation has a variance of about this over the number of its returns


def correlations_of(returns: Floats) -> tuple[Floats, Floats]:
    """Each pair's correlation over the returns that both have, and their share of the day.

    `returns` has a row for each holding. A pair with too few has NaN, and a share of 0.
    """
    is_known, known = 1.0 * ~np.isnan(returns), np.nan_to_num(returns)
    squares, counts = known**2 @ is_known.T, is_known @ is_known.T
    is_enough = (squares * squares.T > 0) & (counts >= _FEWEST_RETURNS)
    sizes = np.sqrt(np.where(is_enough, squares * squares.T, np.nan))
    return known @ known.T / sizes, is_enough * counts / returns.shape[1]


class DecayingCorrelations:
    def __init__(self, count: int) -> None:
        self._decays = 0.5 ** (1 / np.array(_HALF_LIVES))[:, None, None]
        self._means, self._weights = np.zeros((2, len(_HALF_LIVES), count, count))
        self.days = np.zeros((count, count), int)  # of each pair
        self._noise = 0.0

    def add(self, correlations: Floats, shares: Floats, returns_per_day: int) -> None:
        """A day counts for a pair by its share, so a pair that lacks the day keeps its mean."""
        self._weights = self._decays**shares * self._weights + shares
        pull = shares / np.maximum(self._weights, 1e-9)
        self._means += pull * np.nan_to_num(correlations - self._means)
        self.days += shares > 0
        self._noise = _NOISE / returns_per_day

    @property
    def lasting(self) -> Floats:
        """The slow mean, as it is. It is NaN for a pair without a day in common."""
        return np.where(self.days > 0, self._means[-1], np.nan)

    def forecast(self) -> Floats:
        """Positive definite. A pair without a day in common gets what the others imply."""
        mean = np.where(self.days > 0, np.average(self._means, 0, _SHARES), np.nan)
        np.fill_diagonal(mean, 1)
        # The newest day weighs the most by far, so its noise is about all that is left.
        newest = np.average(1 / np.maximum(self._weights, 1), 0, _SHARES)
        sampling = np.where(self.days > 0, self._noise * newest**2, np.nan)
        return correlation_matrix(mean, sampling, shrink=True)


def least_variance(matrix: Floats) -> Floats:
    """The weights that sum to 1."""
    weights = np.linalg.solve(matrix, np.ones(len(matrix)))
    return np.asarray(weights / weights.sum())


@dataclass(frozen=True)
class History:
    """A row for each day, and a column for each holding. NaN is not known."""

    forecasts: Floats  # of the variances, made at that day's close
    variances: Floats  # from open to close
    nights: Floats  # the log returns before the open; 0 if the night is left out
    returns: list[Floats]  # each day's, with a row for each holding


@dataclass(frozen=True)
class Risk:
    matrix: Floats  # the last forecast
    weights: Floats
    pairs: DecayingCorrelations
    forecasts: Floats  # of the portfolio's variance, at each close
    outcomes: Floats  # its mean variance over the days after that close, with the same weights


def roll_forward(history: History, weights: Floats | None, horizon: int) -> Risk:
    """Without `weights`, each close takes those of least variance. No day sees a later one."""
    days, count = history.forecasts.shape
    decaying, held = DecayingCorrelations(count), np.full((days, count), np.nan)
    forecasts, outcomes = np.full(days, np.nan), np.zeros(days)
    for day, returns in enumerate(history.returns):
        (own, shares), earlier = correlations_of(returns), slice(max(day - horizon, 0), day)
        exposures = held[earlier] * np.sqrt(history.variances[day])
        by_night = (held[earlier] @ history.nights[day]) ** 2
        outcomes[earlier] += (((exposures @ own) * exposures).sum(axis=1) + by_night) / horizon
        decaying.add(own, shares, returns.shape[1])
        if not np.isnan(deviations := np.sqrt(history.forecasts[day])).any():
            matrix = decaying.forecast() * np.outer(deviations, deviations)
            held[day] = least_variance(matrix) if weights is None else weights
            forecasts[day] = held[day] @ matrix @ held[day]
    outcomes[-horizon:] = outcomes[outcomes <= 0] = np.nan
    return Risk(matrix, held[-1], decaying, forecasts, outcomes)
