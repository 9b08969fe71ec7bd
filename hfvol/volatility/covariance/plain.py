"""The textbook realized covariance and betas, from returns on one grid.

With rᵢ a stock's returns and m the market's, the covariance of two stocks is Σ rᵢ·rⱼ. A beta is
β = Σ r·m / Σ m², with White's standard error √(Σ (r - β·m)²·m²) / Σ m², as in Barndorff-Nielsen and
Shephard (2004).
"""

import numpy as np

from hfvol.runtime.arrays import Floats


def realized_covariance(returns: Floats) -> tuple[Floats, Floats]:
    """The covariances and the correlations. `returns` has a row for each stock."""
    matrix = returns @ returns.T
    return matrix, matrix / np.sqrt(np.outer(np.diag(matrix), np.diag(matrix)))


def realized_betas(returns: Floats, of_market: Floats) -> tuple[Floats, Floats]:
    """Each row's beta, and its standard error."""
    market_variance = float(of_market @ of_market)
    betas = returns @ of_market / market_variance
    scores = (returns - np.outer(betas, of_market)) * of_market
    return betas, np.sqrt((scores**2).sum(axis=1)) / market_variance
