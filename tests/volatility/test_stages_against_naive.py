"""Each stage's formula against its slow, obvious version."""

import numpy as np
import pytest

from hfvol.settings import load_settings
from hfvol.volatility.filtering import prices
from hfvol.volatility.filtering.direction import outlier_direction
from hfvol.volatility.signature.brownian import BrownianPaths
from hfvol.volatility.signature.correction import Correction
from hfvol.volatility.signature.returns import earlier_trades, find_earlier
from hfvol.volatility.signature.simulation_filters import CutOffFilter
from hfvol.volatility.signature.sums import signature
from hfvol.volatility.spot import model
from hfvol.volatility.spot import path as spot
from hfvol.volatility.tape import FILTERS

import naive
from support import DEFAULTS, tape_of

EARLIER = np.array([1e-4, 3e-4, 2e-4, 9e-4])


def rough_tape(seed, price=50.0, count=300, spacing=1.0):
    """Tied times, gaps of exactly 0.1 s and 1 s, prices on a grid, jumps and wild prints."""
    rng = np.random.default_rng(seed)
    seconds = np.cumsum(rng.choice([0, 0, 0.1, 1, 0.037, 3.3], count)) * spacing
    ticks = np.cumsum(rng.choice([0, 1, -1, 12], count, p=[0.8, 0.09, 0.09, 0.02]))
    ticks = ticks + rng.integers(0, 2, count) + 300 * (rng.random(count) < 0.01)
    return tape_of(seconds, np.log(price * (1 + ticks * 2e-4)))


def filter_prices(tape, settings=DEFAULTS):
    medians = prices.median_filter(tape, settings.median)
    scales, thresholds = prices.noise_scale(tape, medians, EARLIER, settings.scale)
    return medians, scales, thresholds, prices.huber_filter(tape, thresholds, settings.huber)


@pytest.mark.parametrize(
    ("seed", "price", "spacing", "half_life", "rule"),
    [
        (0, 50, 1, 240, "clock"),
        (1, 0.37, 1, 240, "clock"),
        (2, 50, 90, 5, "clock"),  # thousands of half-lives
        (3, 0.9, 0.5, 5, "trades"),
    ],
)
@pytest.mark.quick_one_in(3)
def test_price_filters(seed, price, spacing, half_life, rule):
    tape = rough_tape(seed, price, spacing=spacing)
    settings = load_settings(None, {"scale.half_life": half_life, "scale.opening_rule": rule})
    y, (medians, scales, thresholds, huber) = tape.log_prices, filter_prices(tape, settings)
    np.testing.assert_array_equal(medians[:-1], naive.median_filter(y)[:-1])
    expected = naive.noise_scale(y - medians, tape.seconds, EARLIER, half_life, rule == "trades")
    np.testing.assert_array_equal(scales, expected)
    np.testing.assert_allclose(thresholds, 2 * 1.4826 * np.append(2e-4, expected[:-1]))
    expected = naive.huber_filter(y, thresholds, medians)
    np.testing.assert_allclose(huber[:-1], expected[:-1], rtol=0, atol=1e-10)
    linear = prices.linear_filter(tape, 3)
    np.testing.assert_allclose(linear[:-1], naive.decayed_mean(y, np.arange(300), 3)[:-1])
    for filtered in (medians, huber, linear):
        assert filtered[[0, -1]].tolist() == y[[0, -1]].tolist()


def test_the_papers_stratified_filters_are_close_to_exact():
    tape = rough_tape(4, count=3000)
    exact, paper = filter_prices(tape), filter_prices(tape, load_settings("paper"))
    assert np.mean(exact[0] == paper[0]) > 0.99
    assert 0 < np.median(np.abs(exact[3] - paper[3])) < 1e-7


def test_direction():
    tape, signs = rough_tape(5), np.random.default_rng(5).choice([0] * 30 + [1, -1], 300)
    signs[:120] = 0
    found = outlier_direction(tape, signs, 13)
    above, below = (naive.decayed_mean(signs == sign, tape.seconds, 13) for sign in (1, -1))
    np.testing.assert_allclose(found["p_above"], above)
    np.testing.assert_allclose(found["p_below"], below)
    defined = (tape.seconds >= 60) & (above + below > 0) & (np.arange(300) < 299)
    np.testing.assert_array_equal(~np.isnan(found["q"]), defined)
    np.testing.assert_allclose(found["q"][defined], above[defined] / (above + below)[defined])


@pytest.mark.parametrize("lag", [0.1, 1, 60, 900])
def test_signature_and_the_exact_linear_correction(lag):
    tape = rough_tape(6)
    medians, _, thresholds, huber = filter_prices(tape)
    filtered = {"linear": prices.linear_filter(tape, 3), "median": medians, "huber": huber}
    earlier = earlier_trades(tape, lag)
    np.testing.assert_array_equal(earlier, naive.earlier_trades(tape.nanoseconds, lag))
    for start in range(len(tape) - 5):
        block = np.empty(5, np.uint32)
        find_earlier(tape.nanoseconds, round(lag * 1e9), start, block)
        np.testing.assert_array_equal(block, earlier[start : start + 5])
    correction = Correction.simulate(tape, tape.log_prices, thresholds, 2e-4, DEFAULTS, [lag])
    factors, moves = correction.factors(lag, earlier), tape.gaps > 0
    expected = naive.linear_correction(tape.nanoseconds, lag, closing_auction=True)
    np.testing.assert_allclose(factors[0, moves], expected[moves], rtol=1e-6)

    result = signature(correction, filtered, [lag])
    for place, series in enumerate([tape.log_prices, *filtered.values()]):
        z = naive.contributions(series, tape.nanoseconds, lag)
        assert result.uncorrected[0, place] == pytest.approx(z.sum() / tape.span, rel=1e-9)
        corrected = z @ factors[place - 1] if place else z.sum()
        assert result.variances[0, place] == pytest.approx(corrected / tape.span, rel=1e-6)


@pytest.mark.parametrize("half_life", [3, 1.4, 7.7])
def test_the_simulations_filters(half_life):
    rng = np.random.default_rng(7)
    x = np.cumsum(rng.normal(size=1100) * rng.choice([0, 0.01, 1, 5], 1100)).astype(np.float32)
    thresholds, cut_off = rng.uniform(0.4, 0.6, 1100), CutOffFilter(half_life)
    medians = np.empty(1100, np.float32)
    cut_off.medians(cut_off.padded(x), medians)
    hubers = medians.copy()
    cut_off.hubers(cut_off.padded(x), cut_off.padded(thresholds, 0), hubers)
    for t in [*range(80), *range(490, 560), 1099]:
        window = np.arange(max(0, t + 1 - cut_off.window), t + 1)
        weights = 0.5 ** ((t - window) / half_life)
        assert medians[t] == naive.quantile(x[window], weights)
        expected = naive.huber(x[window].astype(float), weights, thresholds[window])
        assert hubers[t] == pytest.approx(expected, abs=1e-3)


def test_the_papers_correction_is_a_ratio_of_sums_near_the_exact_one():
    tape, settings = rough_tape(8), load_settings("paper", {"correction.paths": 2000})
    thresholds, earlier = np.full(300, 5e-4), earlier_trades(tape, 1)
    factors = Correction.simulate(tape, tape.log_prices, thresholds, 2e-4, settings, [1]).factors(
        1, earlier
    )
    [paths] = BrownianPaths(tape, thresholds / 2e-4, settings).groups(2000)
    sums, moves = ((paths - paths[..., earlier]) ** 2).sum(axis=0)[:, tape.gaps > 0], tape.gaps > 0
    np.testing.assert_allclose(factors[2, moves], sums[0] / sums[FILTERS.index("huber")], rtol=1e-3)
    exact = naive.linear_correction(tape.nanoseconds, 1, closing_auction=True)
    np.testing.assert_allclose(factors[0, moves], exact[moves], rtol=0.2)


def test_a_median_that_never_moves_in_the_simulation_has_no_value():
    tape = tape_of(np.repeat(np.arange(10.0), 40), np.log(np.tile([50, 50.01], 200)))
    filtered = dict.fromkeys(FILTERS[1:], tape.log_prices)
    ahead = tape.gaps > 0
    correction = Correction.simulate(
        tape, tape.log_prices, np.full(400, 5e-4), 2e-4, load_settings("paper"), [1]
    )
    variances = signature(correction, filtered, [1]).variances[0]
    assert np.isnan(variances).tolist() == [False, False, True, False]
    # Where the real median stands still too, 0/0 is 0. Huge factors that carry the sum give none.
    assert signature(correction, filtered | {"median": np.zeros(400)}, [1]).variances[0, 2] == 0
    for huge, has_value in ((3, True), (1e5, False)):
        correction.table["median_1"][:] = np.where(np.cumsum(ahead) == 4, huge, 2)
        assert np.isfinite(signature(correction, filtered, [1]).variances[0, 2]) == has_value


def test_spot_variance():
    tape, settings = rough_tape(9), load_settings("paper").spot
    z = naive.contributions(tape.log_prices, tape.nanoseconds, 1)
    shape = 1 + np.arange(23_401) / 100
    opening = spot.Opening(3e-8, 15)
    [found] = spot.spot_variances(tape, [z], settings, shape=shape, opening=opening)
    counted = tape.nanoseconds >= tape.nanoseconds[0] + 10**9
    seconds, z, gaps = tape.seconds[counted], z[counted], tape.gaps[counted]
    unadjusted = naive.spot_variance(z, gaps, 563, np.ones(len(z)))
    expected = np.where(
        seconds < 15,
        (1 - seconds / 15) * 3e-8 + seconds / 15 * unadjusted,
        naive.spot_variance(z, gaps, 563, 1 + seconds / 100),
    )
    np.testing.assert_allclose(found[counted], expected, rtol=1e-9)
    assert (found[~counted] == 3e-8).all()


def test_the_diurnal_fit_recovers_a_planted_shape_and_refuses_half_a_day():
    def planted(x):
        return np.exp(1 - 3 * x + 2.5 * x**2 + 0.2 * np.sin(6 * np.pi * x))

    x = (np.arange(2340) + 0.5) / 2340
    seconds = np.where(np.arange(2340) % 7 == 0, 0, 10.0)
    profiles = [model.Profile(seconds, level * seconds * planted(x)) for level in (1, 3)]
    expected = 2 * planted(np.linspace(0, 1, 23_401))
    np.testing.assert_allclose(model.diurnal_shape(profiles, 23_400), expected, rtol=1e-6)
    morning = model.Profile(seconds * (x < 0.5), seconds * (x < 0.5))
    assert model.diurnal_shape([morning], 23_400) is None
