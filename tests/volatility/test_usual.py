"""The usual variance's p-values, in worlds that are drawn as its model says."""

import numpy as np
import pytest
from scipy import stats

from hfvol.volatility.usual import (
    Estimate,
    from_earlier_days,
    from_earlier_nights,
    from_lead_in,
    p_value,
)


def test_the_p_value_is_students_for_a_variance_from_so_many_squares():
    assert p_value(-0.03, Estimate(1e-4, 2 / 7)) == pytest.approx(2 * stats.t.sf(3, 7))


@pytest.mark.parametrize(("days", "sampling"), [(0, 0.05), (1, 0.3), (10, 0.05), (10, 1.0)])
@pytest.mark.parametrize("has_lead_in", [True, False])
@pytest.mark.quick_one_in(3)
def test_the_stated_spread_is_that_of_the_errors(days, sampling, has_lead_in):
    rng, errors, spreads = np.random.default_rng(days), [], []

    def seen(log_variance):
        return Estimate(np.exp(rng.normal(log_variance, sampling**0.5)), sampling)

    for _ in range(2000):
        levels = rng.normal(-9, 0.5**0.5, max(days, not has_lead_in) + 1)
        windows = levels + rng.normal(0, 0.1**0.5) + rng.normal(0, 0.12**0.5, len(levels))
        earlier = [(seen(one), seen(other)) for one, other in zip(levels, windows, strict=True)][1:]
        usual = (
            from_lead_in(seen(levels[0]), earlier, are_bars=True)
            if has_lead_in
            else from_earlier_days([window for _, window in earlier])
        )
        errors.append(np.log(usual.variance) - windows[0])
        spreads.append(usual.spread)
    assert np.mean(errors) == pytest.approx(0, abs=0.06)
    assert np.var(errors) == pytest.approx(np.mean(spreads), rel=0.15 if has_lead_in else 0.3)


def test_a_pattern_far_beyond_its_noise_is_kept_whole():
    earlier = [(Estimate(1.0, 0.1), Estimate(50.0, 0.1))] * 5
    assert from_lead_in(Estimate(3.0, 1e-9), earlier, are_bars=False).variance == pytest.approx(
        150, rel=0.03
    )


def test_many_nights_outweigh_the_last_day():
    few, many = (from_earlier_nights([9.0] * count, 2.0, 0.25) for count in (0, 5000))
    assert (few.variance, many.variance) == pytest.approx((1, 9), rel=0.01)
    assert few.freedom < many.freedom < 15
