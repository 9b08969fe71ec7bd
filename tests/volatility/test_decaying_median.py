"""The Fenwick tree's median against sorting, where many values share a bucket."""

import numpy as np
import pytest

from hfvol.volatility.filtering.fenwick import DecayingMedian

import naive


@pytest.mark.parametrize(
    ("half_life", "spread", "anchored"),
    [
        (30, 1e-4, 60),
        (30, 2, 380),
        (30, 30, 0),  # values beyond the buckets at both ends
        (1.1, 1e-4, 0),  # thousands of half-lives
        (np.inf, 1e-4, 0),  # equal weights, so that exactly half is often reached
        (np.inf, 2, 0),
    ],
)
def test_in_any_pieces_it_is_the_weighted_median_of_all_values_so_far(half_life, spread, anchored):
    rng, count = np.random.default_rng(0), 400
    distinct = 3e-4 * np.exp(spread * rng.normal(size=40))
    values, anchor = rng.choice([*distinct, *[np.nan] * 8], count), rng.choice(distinct, 7)
    values[:2] = np.nan
    seconds, today = np.cumsum(rng.choice([0, 0.3, 4], count)), rng.uniform(0.3, 0.9, anchored)
    seconds[100:] += 250 * 30  # the weights are rescaled soon after, while old ones still count
    median = DecayingMedian(half_life, anchor)
    pieces = [slice(0, 1), slice(1, 9), slice(9, 150), slice(150, count)]
    found = np.hstack([median.update(values[part], seconds[part], today[part]) for part in pieces])

    for now in range(count):
        seen = np.flatnonzero(~np.isnan(values[: now + 1]))
        share = (today[now] if now < anchored else 1) if len(seen) else 0
        decayed = 0.5 ** ((seconds[seen].max(initial=0) - seconds[seen]) / half_life)
        weights = np.append(share * decayed / decayed.sum(), np.full(7, (1 - share) / 7))
        assert found[now] == naive.quantile(np.append(values[seen], anchor), weights), now
