"""A beta and its standard error against loops over the grid."""

import math

import numpy as np
import pytest

from hfvol.volatility.covariance.betas import betas_on
from hfvol.volatility.covariance.grid import GridPath, Paths
from hfvol.volatility.covariance.pairs import measure_pairs, share_seen

PLACES = 1500


def path_of(returns, staleness, span=(0, PLACES), halts=()):
    returns = returns.copy()
    for before, after in halts:
        returns[after - 1], returns[before : after - 1] = returns[before:after].sum(), 0
    return GridPath(np.cumsum(np.append(0, returns)), staleness, span, halts)


def shared_returns(stock, market):
    """A halt of either is one return, with the variance of 30 seconds of trading."""
    returns, in_halt = [], []
    first, last = max(stock.span[0], market.span[0], 1), min(stock.span[1], market.span[1])
    for end in range(first, last + 1):
        both = np.array([np.diff(path.log_prices[end - 1 : end + 1]) for path in (stock, market)])
        if any(before < end <= after for before, after in stock.halts + market.halts):
            in_halt.append(both)
            continue
        if in_halt:
            returns.append(sum(in_halt) / math.sqrt(2 * len(in_halt) / 30))
            in_halt = []
        returns.append(both)
    return np.hstack(returns)


def naive_beta(stock, market):
    returns = shared_returns(stock, market)
    span = (0, returns.shape[1])
    stock, market = (
        path_of(own, path.staleness, span)
        for own, path in zip(returns, (stock, market), strict=True)
    )
    pair = measure_pairs(Paths([stock]), Paths([market]))
    market_variance, lag = pair.other_variance.item(), int(pair.lag.item())
    beta, long_steps = pair.covariance.item() / market_variance, 3 * lag // 2
    blocks = max(1, len(market.log_prices) // (8 * long_steps))

    def block_variances(own):
        squares = np.convolve(np.append(0, own), np.ones(long_steps + 1)[1:]) ** 2 / long_steps
        squares = np.append(squares, 0)
        edges = [block * len(squares) // blocks for block in range(1, blocks)]
        return np.array([part.sum() for part in np.split(squares, edges)])

    products = block_variances(returns[1]) @ block_variances(returns[0] - beta * returns[1])
    squared_weights = 2 * (lag + 2 * lag / 3)  # flat for a lag on each side, then falling for two
    variance = squared_weights * products / (2 * len(market.log_prices) / blocks)
    seen = share_seen(np.array([stock.staleness]), np.array([market.staleness]), lag).item()
    error = math.sqrt(variance) / (seen * market_variance) * (1 + 2 * pair.sampling.item())
    return beta, math.sqrt(error**2 + (0.02 * beta) ** 2)


def uneven_returns():
    rng = np.random.default_rng(0)
    market = 1e-4 * rng.normal(size=PLACES) * np.linspace(2, 0.5, PLACES)
    return 1.3 * market + 2e-4 * rng.normal(size=PLACES), market


@pytest.mark.parametrize(
    ("staleness", "span", "halts", "market_halts"),
    [
        (0.4, (0, PLACES), (), ()),
        (19, (0, PLACES), (), ()),  # so stale that the kernel misses a part
        (3, (200, 1300), ((400, 700),), ()),
        (13, (0, 1400), ((300, 500),), ((450, 620), (900, 1030))),
        (35, (100, 620), (), ()),  # a single block
    ],
)
def test_a_beta_and_its_error_follow_their_formulas(staleness, span, halts, market_halts):
    of_stock, of_market = uneven_returns()
    stock = path_of(of_stock, staleness, span, halts)
    market = path_of(of_market, 0.3, (0, PLACES - 20), market_halts)
    assert np.ravel(betas_on(market, [stock])) == pytest.approx(naive_beta(stock, market))


@pytest.mark.parametrize("span", [(900, PLACES), (790, PLACES)])
def test_a_stock_that_hardly_overlaps_the_market_has_no_beta(span):
    of_stock, of_market = uneven_returns()
    found = betas_on(path_of(of_market, 0.3, (0, 800)), [path_of(of_stock, 3, span)])
    assert np.isnan(found).all()
