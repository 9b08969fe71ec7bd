"""Each pair's covariance and lag against a slow version that takes one pair at a time."""

import itertools
import math
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import integrate

from hfvol.volatility.covariance.grid import GridPath, Paths, on_grid
from hfvol.volatility.covariance.pairs import correlation_by_lag, measure_pairs, share_seen

PLACES = 1900
# By the short lag in seconds: every so many returns are taken.
STRIDES = {2: 1, 4: 1, 6: 1, 10: 1, 20: 2, 30: 3, 60: 5, 120: 10, 240: 15}


def uneven_stocks():
    rng = np.random.default_rng(0)
    common = rng.normal(size=PLACES) * np.linspace(2, 0.6, PLACES)

    def stock(staleness, loading, delay=0, span=(0, PLACES), halts=(), noise=0.0):
        returns = loading * np.roll(common, delay) + 0.5 * rng.normal(size=PLACES)
        for before, after in halts:
            returns[after - 1], returns[before : after - 1] = returns[before:after].sum(), 0
        log_prices = np.cumsum(np.append(0, returns)) + noise * rng.normal(size=PLACES + 1)
        return GridPath(log_prices[np.clip(np.arange(PLACES + 1), *span)], staleness, span, halts)

    return [
        stock(0.3, 1),
        stock(0.9, -1, delay=4),
        stock(0.2, 0.8, delay=11, span=(150, 1800)),
        stock(1.4, 0.5, delay=2, halts=((500, 700), (1200, 1330))),
        stock(5, 0.2, span=(0, 1000)),
        stock(12, 1, span=(950, PLACES), halts=((1500, 1650),)),
        stock(0.1, 0, noise=40),
        stock(70, 1),
        stock(400, 1),
    ]


def price_at(stock, places):
    return stock.log_prices[np.clip(places, 0, PLACES)]


def lagged_returns(stock, lag):
    """The long returns, their middle thirds, and the places of their centres."""
    steps, ends = lag // 2, np.arange(0, PLACES + 2 * lag, STRIDES[lag])
    levels = [price_at(stock, ends - thirds * steps) for thirds in range(4)]
    scale = math.sqrt(STRIDES[lag] / (2 * steps))
    centres = np.floor(ends - 1.5 * steps)
    return scale * (levels[0] - levels[3]), scale * (levels[1] - levels[2]), centres


def move_during(stock, halt, lag):
    return price_at(stock, halt[1] - lag) - price_at(stock, halt[0] - lag)


def variance_beside(stock, other, lag):
    long, short, centres = lagged_returns(stock, lag)
    first = other.span[0] if other.span[0] > stock.span[0] else -math.inf
    last = other.span[1] if other.span[1] < stock.span[1] else math.inf
    terms, is_shared = long**2 - short**2, (first <= centres) & (centres < last)
    variance = terms[is_shared].sum()
    for halt in other.halts:
        is_halted = (halt[0] <= centres + lag) & (centres + lag < halt[1])
        variance += move_during(stock, halt, lag) ** 2 - terms[is_halted].sum()
    return max(variance, (long[is_shared] ** 2).sum() / 6)


def naive_covariance(one, other, lag):
    long, short, _ = lagged_returns(one, lag)
    other_long, other_short, _ = lagged_returns(other, lag)
    seen = share_seen(np.array([one.staleness]), np.array([other.staleness]), lag).item()
    covariance = (long @ other_long - short @ other_short) / seen
    for halted, trading in ((one, other), (other, one)):
        for halt in halted.halts:
            covariance += move_during(halted, halt, 0) * move_during(trading, halt, lag)
    return covariance


def naive_profile(stock):
    squares = np.diff(stock.log_prices) ** 2
    squares[[after - 1 for _, after in stock.halts]] = 0
    parts = np.split(squares, [block * PLACES // 26 for block in range(1, 26)])
    return np.array([26 * part.sum() / squares.sum() for part in parts])


def naive_pair(one, other):
    """The covariance, both variances, the lag and the sampling variance."""
    staleness = max(one.staleness, other.staleness)
    wanted = max(1.5 * staleness, min(4 * staleness, 10))
    needed = min((lag for lag in STRIDES if lag >= wanted), default=240)
    seconds = 2 * (min(one.span[1], other.span[1]) - max(one.span[0], other.span[0]))
    chosen, least = [math.nan] * 5, 0
    if seconds < 15 * needed:
        return chosen
    unevenness = max(np.mean(naive_profile(one) * naive_profile(other)), 1)
    longer = [lag for lag in STRIDES if needed < lag <= min(60, seconds / 60)]
    for lag in reversed([needed, *longer]):
        covariance = naive_covariance(one, other, lag)
        variances = variance_beside(one, other, lag), variance_beside(other, one, lag)
        size = min(abs(covariance) / math.sqrt(math.prod(variances)), 1)
        if size < least:
            break
        sampling = 10 / 3 * lag * unevenness / seconds
        chosen = [covariance, *variances, lag, sampling]
        least = max(least, math.tanh(math.atanh(min(size, 0.999)) - 4 * math.sqrt(sampling)))
    return chosen


def test_each_pair_is_measured_as_if_it_were_alone():
    stocks = uneven_stocks()
    expected = np.array([[naive_pair(one, other) for other in stocks] for one in stocks])
    everyone = Paths(stocks)
    for rows, pairs in (
        (slice(None), measure_pairs(everyone, everyone)),
        (slice(2, 6), measure_pairs(Paths(stocks[2:6]), everyone)),
    ):
        parts = pairs.covariance, pairs.own_variance, pairs.other_variance
        found = np.dstack((*parts, pairs.lag, pairs.sampling))
        np.testing.assert_allclose(found, expected[rows], rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize(("wait", "other_wait", "lag"), [(7, 0.5, 10), (13, 19, 30), (2, 2, 10)])
def test_the_share_seen_is_the_kernels_mean_weight_over_exponential_waits(wait, other_wait, lag):
    def weighted_density(delay):
        """Of one wait less the other."""
        density = math.exp(-delay / wait if delay > 0 else delay / other_wait) / (wait + other_wait)
        return density * min(1, (3 * lag - abs(delay)) / (2 * lag))

    expected, _ = integrate.quad(weighted_density, -3 * lag, 3 * lag, points=[-lag, 0, lag])
    found = share_seen(np.array([wait]), np.array([other_wait]), lag)
    assert found.item() == pytest.approx(expected)


def test_the_correlation_by_lag_is_the_mean_over_all_pairs():
    stocks = uneven_stocks() * 2  # more than are taken at a time
    lags, found = correlation_by_lag(stocks)
    assert lags.tolist() == [2, 4, 6, 10, 20, 30, 60]  # the day holds sixty of each
    for lag, mean in zip(lags.tolist(), found, strict=True):
        long, short, _ = np.stack([lagged_returns(stock, lag) for stock in stocks], axis=1)
        covariances = long @ long.T - short @ short.T
        deviations = np.sqrt(np.maximum(np.diag(covariances), (long**2).sum(axis=1) / 6))
        correlations = covariances / np.outer(deviations, deviations)
        pairs = itertools.combinations(range(len(stocks)), 2)
        assert mean == pytest.approx(np.mean([correlations[pair] for pair in pairs]))


def test_the_grid_has_the_latest_price_and_knows_how_stale_that_is():
    seconds = np.array([3.0, 4, 4.5, 11, 330, 331.5, 338, 338.2, 345])
    log_prices = 4 + np.array([0, 3, -2, 5, 40, 38, 45, 41, 47]) / 1024
    halts = np.isin(np.arange(8), [3, 6])  # the second is a lunch break, and takes no time
    path = on_grid(
        SimpleNamespace(seconds=seconds, log_prices=log_prices, halts=halts, bar_seconds=0), 350
    )
    latest = [max([0, *np.flatnonzero(seconds <= time)]) for time in range(0, 351, 2)]
    np.testing.assert_array_equal(path.log_prices, log_prices[latest] - 4)
    assert (path.span, path.halts) == ((2, 173), ((6, 165),))
    instants = np.arange(3.005, 345, 0.01)
    steps = np.searchsorted(seconds, instants) - 1
    assert path.staleness == pytest.approx((instants - seconds[steps])[~halts[steps]].mean())


def test_a_price_that_stands_still_is_correlated_with_nothing():
    still = GridPath(np.zeros(PLACES + 1), 3, (0, PLACES))
    pair = measure_pairs(Paths([still]), Paths(uneven_stocks()[:1]))
    assert pair.correlation.item() == 0
