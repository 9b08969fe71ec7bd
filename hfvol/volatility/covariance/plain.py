"""The textbook realized covariance and betas, from returns on one grid.

With rᵢ a stock's returns and m the market's, the covariance of two stocks is Σ rᵢ·rⱼ. A beta is
β = Σ r·m / Σ m², with White's standard error √(Σ (r - β·m)²·m²) / Σ m², as in Barndorff-Nielsen and
Shephard (2004). Bars get these too, since they share one grid and have no finer prices.
"""

from collections.abc import Sequence

import numpy as np

from hfvol.runtime.arrays import Booleans, Floats
from hfvol.volatility.covariance.grid import GRID_SECONDS, GridPath

_SECONDS = 300  # over less, a thin stock's closes trail the others'
_FEWEST_RETURNS = 5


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


def bar_returns(stocks: Sequence[GridPath], multiple: int = 1) -> tuple[Floats, Booleans, int]:
    """Returns over 5 minutes or the longest bar; which are in each stock's day; their seconds."""
    seconds = multiple * max(_SECONDS, *(round(stock.bar_seconds) for stock in stocks))
    last = len(stocks[0].log_prices) - 1
    places = np.append(np.arange(0, last, seconds // GRID_SECONDS), last)
    starts, stops = np.array([stock.span for stock in stocks]).T[:, :, None]
    is_within = (places[1:] > starts) & (places[:-1] < stops)
    return (
        np.diff(np.array([stock.log_prices[places] for stock in stocks], float)),
        is_within,
        seconds,
    )


def bar_correlations(stocks: Sequence[GridPath], multiple: int = 1) -> tuple[Floats, Floats]:
    """Each pair's correlation while both trade, and its sampling variance were it 0."""
    returns, is_within, _ = bar_returns(stocks, multiple)
    squares, within = returns**2, is_within.astype(float)
    variances = squares @ within.T
    products = np.where(within @ within.T >= _FEWEST_RETURNS, variances * variances.T, 0)
    products[products == 0] = np.nan
    return returns @ returns.T / np.sqrt(products), squares @ squares.T / products


def bar_beta(market: GridPath, stock: GridPath) -> tuple[float, float]:
    """With its standard error, while both trade."""
    returns, is_within, _ = bar_returns([stock, market])
    own, of_market = returns[:, is_within.all(axis=0)]
    if len(own) < _FEWEST_RETURNS or not of_market.any():
        return np.nan, np.nan
    [beta], [error] = realized_betas(own[None], of_market)
    return beta, error
