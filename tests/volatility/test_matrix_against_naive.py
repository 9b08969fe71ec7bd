"""The correlation matrix against its formula, with a general optimiser and clusters by hand."""

import itertools

import numpy as np
import pytest
from scipy import optimize

from hfvol.volatility.covariance import matrix
from hfvol.volatility.covariance.grid import GridPath, Paths
from hfvol.volatility.covariance.pairs import measure_pairs

COUNT = 12


def uneven_pairs():
    """A market, a sector, a stock that goes against the market, and one that hedges another."""
    rng = np.random.default_rng(0)
    own, (market, sector) = rng.normal(size=(COUNT, 150)), rng.normal(size=(2, 150))
    own[:4] += 0.8 * sector
    own[7] = 0.4 * own[7] - own[5]
    loadings = rng.uniform(0.6, 1.4, COUNT) * np.where(np.arange(COUNT) == 9, -1, 1)
    correlations = np.corrcoef(np.outer(loadings, market) + own)
    sampling = rng.uniform(0.001, 0.004, (COUNT, COUNT))
    for one, other in ((1, 8), (8, 1)):
        correlations[one, other] = sampling[one, other] = np.nan
    return correlations, sampling


def nearest_loadings(correlations):
    def misfits(loadings):
        above = np.triu_indices(COUNT, 1)
        return np.nan_to_num((np.outer(loadings, loadings) - correlations)[above])

    return optimize.least_squares(misfits, np.full(COUNT, 0.5), xtol=1e-12, ftol=1e-14).x


def with_positive_eigenvalues(correlations):
    values, vectors = np.linalg.eigh(correlations)
    mended = vectors @ np.diag(values.clip(1e-3)) @ vectors.T
    return mended / np.sqrt(np.outer(np.diag(mended), np.diag(mended)))


def means_between_clusters(similarities):
    clusters, means = [[stock] for stock in range(COUNT)], np.zeros((COUNT, COUNT))
    while len(clusters) > 1:
        mean, one, other = max(
            (similarities[np.ix_(one, other)].mean(), one, other)
            for one, other in itertools.combinations(clusters, 2)
        )
        means[np.ix_(one, other)] = means[np.ix_(other, one)] = mean
        clusters = [*(cluster for cluster in clusters if cluster not in (one, other)), one + other]
    return means


def test_the_pairs_are_shrunk_towards_the_market_and_the_clusters():
    correlations, sampling = uneven_pairs()
    loadings = nearest_loadings(correlations)
    common, deviations = np.outer(loadings, loadings), np.sqrt(1 - loadings**2)
    pairs = np.where(np.isnan(correlations), common, correlations)
    turned = deviations * np.where(np.isin(np.arange(COUNT), [7, 9]), -1, 1)
    means = means_between_clusters((pairs - common) / np.outer(turned, turned)).clip(0)
    errors = np.sqrt(np.nanmedian(sampling)) * (1 - means**2)
    target = common + np.outer(turned, turned) * means**3 / (means**2 + (4 * errors) ** 2)
    noise = 5 * COUNT * np.nanmean(sampling)
    expected = (with_positive_eigenvalues(pairs) + noise * target) / (1 + noise)
    np.fill_diagonal(expected, 1)
    found = matrix.correlation_matrix(correlations, sampling, shrink=True)
    np.testing.assert_allclose(found, expected, atol=1e-5)


@pytest.mark.parametrize("shrink", [False, True])
def test_without_shrinking_or_a_known_error_the_pairs_are_only_made_consistent(shrink):
    correlations, sampling = uneven_pairs()
    correlations[0, 2] = correlations[2, 0] = -0.6  # which the others rule out
    loadings = nearest_loadings(correlations)
    pairs = np.where(np.isnan(correlations), np.outer(loadings, loadings), correlations)
    assert np.linalg.eigvalsh(pairs).min() < 0
    sampling *= np.nan if shrink else 1
    found = matrix.correlation_matrix(correlations, sampling, shrink=shrink)
    np.testing.assert_allclose(found, with_positive_eigenvalues(pairs), atol=1e-5)


def test_stocks_taken_in_blocks_have_the_correlations_of_their_own_pairs(monkeypatch):
    rng = np.random.default_rng(1)
    returns = rng.normal(size=(5, 200)) + rng.normal(size=200)
    stocks = [GridPath(np.cumsum(own), rng.uniform(0, 3), (0, 199)) for own in returns]
    monkeypatch.setattr(matrix, "_STOCKS_AT_ONCE", 2)
    correlations, sampling = matrix.pair_correlations(stocks)
    for one, other in itertools.permutations(range(5), 2):
        pair = measure_pairs(Paths([stocks[one]]), Paths([stocks[other]]))
        expected = pair.covariance / np.sqrt(pair.own_variance * pair.other_variance)
        assert correlations[one, other] == pytest.approx(expected.item())
        assert sampling[one, other] == pytest.approx(pair.sampling.item())


def test_two_stocks_that_move_as_one_leave_no_portfolio_free_of_risk():
    correlations, _ = uneven_pairs()
    twice = [*range(COUNT), 0]
    pairs, sampling = correlations[np.ix_(twice, twice)], np.full((COUNT + 1, COUNT + 1), 0.05)
    found = matrix.correlation_matrix(pairs, sampling, shrink=True)
    assert np.linalg.eigvalsh(found).min() > 3e-4
