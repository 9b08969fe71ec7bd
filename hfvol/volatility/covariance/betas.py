"""A stock's beta on the market, and its standard error, from those two alone.

The beta is the pair's covariance over the market's variance, both at the pair's lags and over the
time when both trade. Its error is that of a regression with heteroskedastic residuals
(Barndorff-Nielsen and Shephard, 2004):

    Var(β) = Σ k² · Σ over blocks of time (market's variance · residual's variance / seconds) / V²
"""

import math
from functools import partial

import numpy as np

from hfvol.runtime.arrays import Floats, dot
from hfvol.runtime.threads import thread_map
from hfvol.volatility.covariance.grid import GRID_SECONDS, GridPath, Paths
from hfvol.volatility.covariance.pairs import (
    LONG_PER_SHORT,
    REACH_PER_LAG,
    measure_pairs,
    share_seen,
)
from hfvol.volatility.covariance.plain import bar_beta

_LONG_LAGS_PER_BLOCK = 8
_HALT_WEIGHT_SECONDS = 30  # a halt counts as one observation, and so does about this much trading
_BIAS_ALLOWANCE = 0.02  # of a beta, for common moves that come later than the short lag


def betas_on(market: GridPath, stocks: list[GridPath]) -> tuple[Floats, Floats]:
    """The betas and their standard errors. Both are NaN for a stock that hardly overlaps it."""
    found = np.array(thread_map(partial(_beta, market), stocks))
    return found[:, 0], found[:, 1]


def _beta(market: GridPath, stock: GridPath) -> tuple[float, float]:
    if stock.bar_seconds or market.bar_seconds:
        return bar_beta(market, stock)
    stock, market = _while_both_trade(stock, market)
    if len(stock.log_prices) < 3:
        return math.nan, math.nan
    pair = measure_pairs(Paths([stock]), Paths([market]))
    if np.isnan(pair.lag.item()):
        return math.nan, math.nan
    beta, lag = (pair.covariance / pair.other_variance).item(), int(pair.lag.item())
    seen = share_seen(np.array([stock.staleness]), np.array([market.staleness]), lag).item()
    residuals = stock.log_prices - beta * market.log_prices
    deviation = math.sqrt(_covariance_variance(market.log_prices, residuals, lag)) / seen
    deviation *= 1 + 2 * pair.sampling.item()  # from few returns it is itself uncertain
    return beta, math.hypot(deviation / pair.other_variance.item(), _BIAS_ALLOWANCE * beta)


def _while_both_trade(stock: GridPath, market: GridPath) -> tuple[GridPath, GridPath]:
    """Both paths over the time when both trade, with one return in the place of each halt.

    Its error grows with the halt's length, so that return is weighted as least squares asks.
    """
    returns = np.diff(np.array([stock.log_prices, market.log_prices], float))
    is_halted = np.zeros(returns.shape[1], bool)
    for before, after in stock.halts + market.halts:
        is_halted[before:after] = True
    is_kept = ~is_halted
    edges = np.flatnonzero(np.diff(is_halted, prepend=False, append=False))
    for before, after in edges.reshape(-1, 2):
        weight = _HALT_WEIGHT_SECONDS / (GRID_SECONDS * (after - before))
        returns[:, before] = returns[:, before:after].sum(axis=1) * math.sqrt(weight)
        is_kept[before] = True
    # A first trade's return is the one that ends at its place.
    is_kept[: max(stock.span[0], market.span[0], 1) - 1] = False
    is_kept[min(stock.span[1], market.span[1]) :] = False
    paths = np.cumsum(np.pad(returns[:, is_kept], ((0, 0), (1, 0))), axis=1)
    span = (0, paths.shape[1] - 1)
    return GridPath(paths[0], stock.staleness, span), GridPath(paths[1], market.staleness, span)


def _covariance_variance(market: Floats, residuals: Floats, lag: int) -> float:
    """The sampling variance of the kernel's covariance of these two paths."""
    steps = LONG_PER_SHORT * lag // GRID_SECONDS
    blocks = max(1, len(market) // (_LONG_LAGS_PER_BLOCK * steps))

    def block_variances(path: Floats) -> Floats:
        """At the long lag, which leaves in the noise and the asynchrony that add to the error."""
        padded = np.pad(path, steps, mode="edge")
        squares = (padded[steps:] - padded[:-steps]) ** 2 / steps
        return np.add.reduceat(squares, np.arange(blocks) * len(squares) // blocks)

    block_seconds = GRID_SECONDS * len(market) / blocks
    products = dot(block_variances(market), block_variances(residuals))
    return REACH_PER_LAG * lag * products / block_seconds
