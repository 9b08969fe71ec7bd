"""The simulated paths, the pooled correction and the signature's windows against slow versions."""

import math
from collections import defaultdict

import numpy as np
import pytest

from hfvol.settings import load_settings
from hfvol.volatility.filtering.noise import standard_error
from hfvol.volatility.signature import brownian
from hfvol.volatility.signature.brownian import BrownianPaths
from hfvol.volatility.signature.correction import Correction, simulation_level
from hfvol.volatility.signature.returns import earlier_trades
from hfvol.volatility.signature.sums import signature
from hfvol.volatility.spot.path import corrected_contributions

import naive
from support import tape_of

COUNT, LEVEL, LAG = 60, 2e-4, 2.0


def uneven_day():
    rng = np.random.default_rng(0)
    seconds = 4.2 + np.cumsum(rng.choice([0, 0.013, 0.11, 0.9, 3.3], COUNT))
    log_prices = 4 + LEVEL * np.cumsum(rng.normal(size=COUNT))
    return tape_of(seconds, log_prices), LEVEL * rng.choice([0.23, 0.31, 1.7], COUNT)


def settings_with(**changes):
    quick = {"median.half_life": 1.3, "huber.half_life": 2}
    return load_settings(None, quick | {f"correction.{key}": changes[key] for key in changes})


def simulated(settings, count):
    tape, thresholds = uneven_day()
    groups = BrownianPaths(tape, thresholds / LEVEL, settings).groups(count)
    return np.concatenate([group.astype(float) for group in groups])


def correction_with(settings):
    tape, thresholds = uneven_day()
    return Correction.simulate(tape, tape.log_prices, thresholds, LEVEL, settings, [LAG])


def test_a_path_is_brownian_motion_at_the_days_times_through_each_filter():
    (tape, thresholds), [path] = uneven_day(), simulated(settings_with(seed=5), 1)
    shocks = np.random.default_rng([5, 0]).standard_normal(COUNT, np.float32)
    motion = np.cumsum(np.sqrt(tape.gaps) * shocks)
    medians = [
        naive.quantile(motion[:stop], 0.5 ** (np.arange(stop)[::-1] / 1.3))
        for stop in range(1, COUNT + 1)
    ]
    linear = naive.decayed_mean(motion, np.arange(COUNT), 2)
    huber = naive.huber_filter(motion, thresholds / LEVEL, naive.median_filter(motion, 2), 2)
    expected = np.array([motion, linear, medians, huber])
    expected[:, -1] = motion[-1]  # the closing auction
    np.testing.assert_allclose(path, expected, atol=5e-3)


def test_the_paths_are_the_same_however_few_fit_in_memory(monkeypatch):
    (tape, thresholds), at_once = uneven_day(), simulated(settings_with(), 6)
    monkeypatch.setattr(brownian, "_TRADES_IN_MEMORY", 3 * COUNT)
    source = BrownianPaths(tape, thresholds / LEVEL, settings_with())
    groups = [group.copy() for group in source.groups(6, after=1)]
    assert list(map(len, groups)) == [3, 2]
    np.testing.assert_array_equal(np.concatenate(groups), at_once[1:])


def cells_of(tape, thresholds, exact):
    """By trade: four rows to a doubling of c, and two columns to a doubling of the move."""
    return {
        trade: (
            4 * math.frexp(exact[trade])[1] + int(8 * math.frexp(exact[trade])[0]),
            math.floor(2 * math.log2(LEVEL * math.sqrt(tape.gaps[trade]) / thresholds[trade])),
        )
        for trade in np.flatnonzero(tape.gaps)
    }


def naive_pooled_ratios(paths):
    """By trade: the linear filter's squared returns over the median's and the Huber filter's."""
    tape, thresholds = uneven_day()
    exact = naive.linear_correction(tape.nanoseconds, LAG, True, half_life=2)
    cells = cells_of(tape, thresholds, exact)
    z = sum(
        np.array([naive.contributions(own, tape.nanoseconds, LAG, exact) for own in path[1:]])
        for path in paths
    )

    def leaning_on(prior, trades):
        linear, *robust = z[:, trades].sum(axis=1)
        returns = len(trades) * len(paths)
        shrinkage = (returns * np.array(robust) / linear + 2 / prior) / (returns + 2)
        return np.where(np.array(robust) > 0, 1 / shrinkage, prior)

    of_all, ratios = z[0].sum() / z[1:].sum(axis=1), np.ones((2, COUNT))
    for trade, cell in cells.items():
        of_row = leaning_on(of_all, [other for other in cells if cells[other][0] == cell[0]])
        ratios[:, trade] = leaning_on(of_row, [other for other in cells if cells[other] == cell])
    return np.where(tape.gaps > 0, exact, 1), ratios, cells


def test_the_pooled_c_is_the_exact_linear_one_times_the_ratio_among_like_trades():
    settings = settings_with(pooled_paths=3)
    exact, ratios, _ = naive_pooled_ratios(simulated(settings, 3))
    found = correction_with(settings).factors(LAG, earlier_trades(uneven_day()[0], LAG))
    np.testing.assert_allclose(found, [exact, *(exact * ratios)], rtol=1e-4)


@pytest.mark.parametrize("simulated_trades", [1020, 10**6])
def test_a_day_gets_as_many_paths_as_its_own_returns_need(simulated_trades):
    tape, settings = uneven_day()[0], settings_with(simulated_trades=simulated_trades)
    pilot = round(24 / (1 + COUNT / 6000))
    exact, ratios, cells = naive_pooled_ratios(simulated(settings, pilot))
    z = naive.contributions(tape.log_prices, tape.nanoseconds, LAG, exact * ratios[1])
    by_cell = defaultdict(list)
    for trade, cell in cells.items():
        by_cell[cell].append(trade)
    variances = [(z[trades].sum() / z.sum()) ** 2 / len(trades) for trades in by_cell.values()]
    excess = [abs(ratios[1, trades[0]] - 1) for trades in by_cell.values()]
    needed = round(20 * np.average(excess, weights=variances) + 400 * sum(variances))
    assert pilot < needed < 200

    _, ratios, _ = naive_pooled_ratios(simulated(settings, min(needed, simulated_trades // COUNT)))
    found = correction_with(settings).factors(LAG, earlier_trades(tape, LAG))
    np.testing.assert_allclose(found[1:], exact * ratios, rtol=1e-4)


def test_trades_beyond_the_grid_share_its_last_cell():
    """A slow filter hardly moves within a short lag, and a tiny threshold makes any move large."""
    tape = tape_of(np.repeat(np.arange(1.0, 5), 300), np.zeros(1200), closing_auction=False)
    settings = load_settings(None, {"huber.half_life": 40, "correction.pooled_paths": 2})
    correction = Correction.simulate(
        tape, tape.log_prices, np.full(1200, 1e-3 * LEVEL), LEVEL, settings, [0.5]
    )
    linear, _, huber = correction.factors(0.5, earlier_trades(tape, 0.5))[:, tape.gaps > 0]
    assert linear.min() > 2**9
    np.testing.assert_allclose(huber / linear, correction.table["huber_0.5"][-1], rtol=1e-5)


def test_the_papers_c_is_each_trades_own_ratio_of_sums():
    tape, settings = uneven_day()[0], settings_with(method="per_trade", paths=4)
    paths, earlier = simulated(settings, 4), earlier_trades(tape, LAG)
    motion, *filtered = ((paths - paths[..., earlier]) ** 2).sum(axis=0)
    expected = np.where(tape.gaps > 0, motion / np.where(filtered, filtered, np.nan), 1)
    np.testing.assert_allclose(correction_with(settings).factors(LAG, earlier), expected, rtol=1e-3)


def test_the_noise_correction_takes_two_errors_variance_out_of_each_return():
    (tape, thresholds), correction = uneven_day(), correction_with(settings_with(pooled_paths=2))
    earlier, rng = earlier_trades(tape, LAG), np.random.default_rng(1)
    expected, spans = correction.factors(LAG, earlier), tape.seconds - tape.seconds[earlier]
    of_linear, of_huber = LEVEL * rng.normal(size=(2, COUNT))
    for row, residuals, limits in ((0, of_linear, None), (2, of_huber, thresholds)):
        signal = LEVEL**2 * spans
        expected[row] *= signal / (signal + 2 * standard_error(residuals, limits, 2) ** 2)
    correction.include_noise(tape.log_prices - of_linear, tape.log_prices - of_huber)
    np.testing.assert_allclose(correction.factors(LAG, earlier), expected, rtol=1e-5)


def test_the_simulations_level_is_the_uncorrected_deviation_per_root_second():
    tape, _ = uneven_day()
    total = naive.contributions(tape.log_prices, tape.nanoseconds, 5).sum()
    expected = math.sqrt(total / np.ptp(tape.seconds))
    assert simulation_level(tape, tape.log_prices, 5) == pytest.approx(expected)


def test_the_spot_paths_z_has_its_own_filters_c():
    (tape, _), correction = uneven_day(), correction_with(settings_with(pooled_paths=2))
    _, _, of_huber = correction.factors(LAG, earlier_trades(tape, LAG))
    found = corrected_contributions(correction, LAG, huber=tape.log_prices)["huber"]
    expected = naive.contributions(tape.log_prices, tape.nanoseconds, LAG, of_huber)
    np.testing.assert_allclose(found, expected, rtol=1e-6)


def test_the_signature_sums_z_by_ten_seconds_with_the_first_second_apart():
    (tape, _), correction = uneven_day(), correction_with(settings_with(pooled_paths=2))
    series = tape.log_prices + LEVEL * np.random.default_rng(2).normal(size=(3, COUNT))
    found = signature(
        correction, dict(zip(("linear", "median", "huber"), series, strict=True)), [LAG]
    )
    windows = np.where(tape.seconds < tape.seconds[0] + 1, 0, 1 + tape.seconds // 10).astype(int)
    np.testing.assert_allclose(found.seconds, np.bincount(windows, tape.gaps, 2341))
    factors = [1, *correction.factors(LAG, earlier_trades(tape, LAG))]
    for place, log_prices in enumerate([tape.log_prices, *series]):
        z = naive.contributions(log_prices, tape.nanoseconds, LAG, factors[place])
        np.testing.assert_allclose(found.sums[0, :, place], np.bincount(windows, z, 2341), 1e-5)
