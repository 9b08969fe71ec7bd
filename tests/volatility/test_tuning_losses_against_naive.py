"""The losses by which half-lives are tuned, each against a loop over the trades."""

import numpy as np
import pytest
from scipy import special

from hfvol.volatility import tuning_losses

import naive
from support import tape_of


def uneven_tape(count, start=2.5):
    rng = np.random.default_rng(0)
    seconds = start + np.cumsum(rng.choice([0, 0.1, 1, 3.3, 14], count))
    return tape_of(seconds, np.cumsum(rng.normal(size=count))), rng


def test_the_price_loss_judges_each_trade_by_the_price_and_threshold_k_trades_before():
    tape, rng = uneven_tape(60)
    huber, thresholds = tape.log_prices + rng.normal(size=60), rng.uniform(0.5, 3, 60)
    expected = [
        # Trade t + 1 is judged by the threshold that is known at t.
        sum(
            special.huber(thresholds[made + 1], tape.log_prices[made + horizon] - huber[made])
            for made in range(60 - horizon)
        )
        for horizon in (2, 5, 10, 25, 100)
    ]
    assert tuning_losses.price_losses(tape, huber, thresholds) == pytest.approx(expected)


def test_the_scale_loss_compares_each_size_with_the_scale_a_minute_before():
    tape, rng = uneven_tape(200)
    sizes, scale = rng.choice([np.nan, 0.3, 1, 4], 200), rng.uniform(0.5, 2, 200)
    expected = sum(
        abs(size - scale[tape.nanoseconds <= now - 60 * 10**9][-1]) / 2
        for now, size in zip(tape.nanoseconds, sizes, strict=True)
        if now - tape.nanoseconds[0] >= 60 * 10**9 and not np.isnan(size)
    )
    assert tuning_losses.scale_loss(tape, sizes, scale) == pytest.approx(expected)


def test_the_direction_loss_is_minus_the_log_likelihood_after_the_first_minute():
    tape, rng = uneven_tape(200)
    signs, expected = rng.choice([0, 0, 0, 0, 1, 1, -1], 200), 0
    for side in (1, -1):
        chances = naive.decayed_mean(signs == side, tape.seconds, 40)
        for trade in np.flatnonzero(tape.seconds[:-1] >= 60):
            chance = chances[trade - 1] if signs[trade] == side else 1 - chances[trade - 1]
            expected -= np.log(chance) if chance else 0
    assert tuning_losses.direction_loss(tape, signs, 40) == pytest.approx(expected)


@pytest.mark.parametrize(("lag", "start"), [(1, 2.5), (120, 33)])
def test_each_windows_variance_is_forecast_before_any_of_its_returns_begins(lag, start):
    tape, rng = uneven_tape(200, start)
    z, expected = rng.random(200) * tape.gaps, []
    is_counted = tape.nanoseconds >= tape.nanoseconds[0] + 10**9
    for end in range(10, 1000, 10):
        inside = is_counted & (tape.nanoseconds // 10**10 == end // 10 - 1)
        made_at = min(end - 60, end - 10 - lag)
        known = np.flatnonzero(is_counted & (tape.seconds <= made_at))
        if made_at >= 15 and len(known) and tape.gaps[inside].any():
            expected.append((z[inside].sum() / tape.gaps[inside].sum(), known[-1]))
    np.testing.assert_allclose(np.transpose(tuning_losses.spot_targets(tape, z, lag)), expected)


def test_qlike_raises_targets_and_forecasts_to_the_floor():
    found = tuning_losses.qlike(np.array([6.0, 0, 5]), np.array([2.0, 4, 0]), 0.5)
    assert found == pytest.approx(sum(ratio - np.log(ratio) - 1 for ratio in (3, 1 / 8, 10)))
