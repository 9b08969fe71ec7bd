"""A positive definite correlation matrix from the pairs' own correlations.

With many stocks, the errors of the pairs add up to portfolios that seem almost free of risk. So the
pairs are shrunk towards a matrix that has the day's strong structure and little of its noise:

    target = b·bᵀ + √(1 - b²) · H · √(1 - b²)

b has the loadings on one market factor. H has what that leaves, with each correlation replaced by
the mean between the two clusters that the stocks belong to (Tumminello, Lillo and Mantegna, 2007).
So sectors, share classes and hedges stay as they are.
"""

from collections.abc import Sequence

import numpy as np

from hfvol.runtime.arrays import Floats
from hfvol.volatility.covariance.grid import GridPath, Paths
from hfvol.volatility.covariance.pairs import measure_pairs
from hfvol.volatility.covariance.plain import bar_correlations

_STOCKS_AT_ONCE = 500  # bounds the memory
_LEAST_EIGENVALUE = 1e-3
_SHRINKAGE = 5  # the best for the next day's minimum-variance portfolio, on real days
_NOISE_ERRORS = 4  # clusters whose correlation is so many standard errors keep half of it
_LARGEST_LOADING = 0.99
_LOADING_ROUNDS = 40


def pair_correlations(stocks: Sequence[GridPath]) -> tuple[Floats, Floats]:
    """Each pair's correlation, or NaN, and its sampling variance were the correlation 0."""
    has_bars = any(stock.bar_seconds for stock in stocks)
    correlations, sampling = (bar_correlations if has_bars else _of_trades)(stocks)
    correlations = (correlations + correlations.T) / 2
    np.fill_diagonal(correlations, 1)
    return correlations, sampling


def _of_trades(stocks: Sequence[GridPath]) -> tuple[Floats, Floats]:
    correlations, sampling = np.empty((2, len(stocks), len(stocks)))
    blocks = [
        slice(start, start + _STOCKS_AT_ONCE) for start in range(0, len(stocks), _STOCKS_AT_ONCE)
    ]
    for number, rows in enumerate(blocks):
        some = Paths(stocks[rows])
        for columns in blocks[number:]:
            pairs = measure_pairs(some, some if columns == rows else Paths(stocks[columns]))
            for whole, part in ((correlations, pairs.correlation), (sampling, pairs.sampling)):
                whole[rows, columns], whole[columns, rows] = part, part.T
    return correlations, sampling


def correlation_matrix(correlations: Floats, sampling: Floats, *, shrink: bool) -> Floats:
    """From `pair_correlations`. A pair without an estimate gets what the market factor implies."""
    loadings = _market_loadings(correlations)
    pairs = np.where(np.isnan(correlations), np.outer(loadings, loadings), correlations)
    if not shrink or len(pairs) < 3 or np.isnan(sampling).all():
        return _positive_definite(pairs)
    kept = 1 / (1 + _SHRINKAGE * len(pairs) * np.nanmean(sampling))
    matrix = (1 - kept) * _target(pairs, loadings, float(np.sqrt(np.nanmedian(sampling))))
    matrix += kept * _positive_definite(pairs)
    np.fill_diagonal(matrix, 1)
    return matrix


def _market_loadings(correlations: Floats) -> Floats:
    """The b for which b·bᵀ is nearest the known correlations off the diagonal."""
    is_known = ~np.isnan(correlations) & ~np.eye(len(correlations), dtype=bool)
    known, counted = np.where(is_known, correlations, 0), is_known.astype(float)
    # The most connected stock's correlations have the right signs to start from.
    loadings = np.nan_to_num(correlations[np.argmax((known**2).sum(axis=1))]) / 2
    for _ in range(_LOADING_ROUNDS):
        fitted = known @ loadings / (counted @ loadings**2 + 1e-12)
        loadings = np.clip((loadings + fitted) / 2, -_LARGEST_LOADING, _LARGEST_LOADING)
    return loadings


def _target(pairs: Floats, loadings: Floats, error: float) -> Floats:
    from scipy.cluster.hierarchy import cophenet, linkage
    from scipy.spatial.distance import squareform

    common, deviations = np.outer(loadings, loadings), np.sqrt(1 - loadings**2)
    residuals = np.clip((pairs - common) / np.outer(deviations, deviations), -1, 1)
    # A stock that hedges another joins its cluster with the sign turned.
    signs = np.where(loadings < 0, -1.0, 1.0)
    for stock in range(1, len(pairs)):
        nearest = np.abs(residuals[stock, :stock]).argmax()
        if abs(residuals[stock, nearest]) > max(0.5, _NOISE_ERRORS * error):
            signs[stock] = signs[nearest] * np.sign(residuals[stock, nearest])
    distances = squareform(1 - residuals * np.outer(signs, signs), checks=False)
    means = np.clip(1 - cophenet(linkage(distances, "average")), 0, 1 - _LEAST_EIGENVALUE)
    means *= means**2 / (means**2 + (_NOISE_ERRORS * error * (1 - means**2)) ** 2)
    return common + squareform(means) * np.outer(signs * deviations, signs * deviations)


def _positive_definite(correlations: Floats) -> Floats:
    values, vectors = np.linalg.eigh(correlations)
    mended = (vectors * np.maximum(values, _LEAST_EIGENVALUE)) @ vectors.T
    deviations = np.sqrt(np.diag(mended))
    mended = (mended + mended.T) / 2 / np.outer(deviations, deviations)
    np.fill_diagonal(mended, 1)
    return mended


def with_variances(correlations: Floats, variances: Floats) -> Floats:
    """Turn the correlations into the covariances ρᵢⱼ·σᵢ·σⱼ. It works in place, to save memory."""
    correlations *= np.outer(np.sqrt(variances), np.sqrt(variances))
    np.fill_diagonal(correlations, variances)
    return correlations
