"""The variance of bars, against a slow twin and against known truths."""

import math
import statistics

import numpy as np
import pytest

from hfvol.volatility.daily.bars import Bars, BarVariation, cuts_a_bar
from hfvol.volatility.move_statistic import critical_value

from bar_market import walk

SECOND = 10**9


def bars(logs, seconds=300, places=None):
    ends = (1 + (np.arange(len(logs)) if places is None else places)) * seconds * SECOND
    return Bars(ends, seconds * SECOND, logs[:, 0], logs.max(1), logs.min(1), logs[:, -1])


def total(logs, seconds=300):
    return BarVariation(bars(logs, seconds)).total


def naive(day):
    """Each bar's variance, statistic and the day's error, for bars without wild prints."""
    count, closes = len(day.ends), list(day.closes)
    before = [day.opens[0], *closes[:-1]]
    ends = list(zip(before, day.opens, closes, strict=True))
    ranges = [max(day.highs[i], before[i]) - min(day.lows[i], before[i]) for i in range(count)]
    wicks = sum(
        int(day.highs[i] > max(ends[i])) + int(day.lows[i] < min(ends[i])) for i in range(count)
    )
    w = min(max((wicks / 2 / sum(size > 0 for size in ranges) - 0.05) / 0.4, 0), 1)
    floor = statistics.median_high(size for size in ranges if size) / 2
    starts = [min(max(i - 7, 0), count - 15) for i in range(count)]
    usual = [max(statistics.median(ranges[at : at + 15]), floor) * (2 - w) for at in starts]
    spans = [day.length, *np.diff(day.ends)]
    rows = []
    for i, (earlier, opening, close) in enumerate(ends):
        r, b = close - earlier, close - opening
        v = w * ranges[i] ** 2 / math.log(16) + (1 - w) * (b**2 + (1 - w) ** 2 * (r**2 - b**2))
        recent = sum(ranges[j] * (2 - w) if j >= 0 else 3 * usual[0] for j in range(i - 3, i)) / 3
        deviation = max(usual[i], recent, statistics.median_high(usual)) / 1.5
        deviation *= max(spans[i] / np.mean(spans), 1) ** 0.5
        is_later = day.ends[i] - day.ends[0] >= 300 * SECOND
        jump = min(max(abs(r) / deviation / 2.25 - 2, 0), 1) * is_later
        rows.append((r, b, v, deviation, jump, (1 - jump) * is_later))
    r, b, v, deviation, jump, calm = map(np.array, zip(*rows, strict=True))
    excess = [
        calm[i] * (r[i] ** 2 - v[i])
        + (2 * (r[i] - b[i]) * calm[i - 1] * r[i - 1] if i else 0) * calm[i]
        for i in range(count)
    ]
    allowed = 1.5 * math.sqrt(sum(part**2 for part in excess))
    change = sum(excess) - min(max(sum(excess), -allowed), allowed)
    diffusive = (1 - jump) * v + calm * v * max(change / (calm @ v), -0.75)
    of_jumps = jump * np.maximum(r**2, v)
    spread = 2 * (1 - w) ** 2 + 2 * 0.7 * w * (1 - w) + 0.41 * w**2
    error = diffusive @ diffusive * spread / (1 + spread) + 4 * of_jumps @ deviation**2
    return diffusive + of_jumps, r / deviation, math.sqrt(error + (0.1 * diffusive.sum()) ** 2)


@pytest.mark.parametrize("prints", [1, 2, 3, 5, 40])
@pytest.mark.parametrize("seed", range(4))
def test_each_bar_is_as_the_slow_twin_has_it(prints, seed):
    rng = np.random.default_rng(seed)
    logs = walk(300, prints, seed) + rng.normal(0, 2e-4 * (seed % 2), (300, prints))
    for place, size in zip(rng.integers(1, 300, 3), (0.003, -0.004, 0.01), strict=True):
        logs[place:] += size
    day = bars(logs, 60, np.sort(rng.choice(390, 300, replace=False)))
    found = BarVariation(day)
    assert found.robust.closes.tolist() == day.closes.tolist()
    variances, statistics, error = naive(day)
    assert found.variances == pytest.approx(variances, rel=1e-6)
    assert found.statistics == pytest.approx(statistics, rel=1e-6)
    assert found.error == pytest.approx(error, rel=1e-6)


@pytest.mark.parametrize(("count", "prints"), [(78, 1), (78, 400), (390, 1), (390, 100)])
@pytest.mark.quick_one_in(3)
def test_brownian_days_are_nearly_unbiased_covered_and_without_jumps(count, prints):
    days = [BarVariation(bars(walk(count, prints, seed), 23_400 // count)) for seed in range(200)]
    totals, errors = np.array([(day.total, day.error) for day in days]).T
    assert totals.mean() == pytest.approx(1e-4, rel=0.09)
    assert np.mean(np.abs(np.log(totals / 1e-4)) < 1.96 * errors / totals) > 0.92
    assert sum(day.jumps(critical_value(0.01, count)).any() for day in days) <= 5


def test_ranges_are_far_more_precise_than_returns():
    days = [walk(prints=300, seed=seed) for seed in range(200)]
    plain = [(np.diff(logs[:, -1]) ** 2).sum() for logs in days]
    assert np.std([total(logs) for logs in days]) < 0.6 * np.std(plain)


@pytest.mark.parametrize("prints", [1, 60])
@pytest.mark.parametrize("size", [0.02, -0.02])
def test_a_wild_print_anywhere_but_at_the_days_ends_changes_little(prints, size):
    logs = walk(prints=prints)
    for bar in (0, 1, 40, 76, 77):
        for place in {0, prints // 2, prints - 1}:
            if 0 < bar * prints + place < logs.size - 1:
                wild = logs.copy()
                wild[bar, place] += size
                assert total(wild) == pytest.approx(total(logs), rel=0.08), (bar, place)


@pytest.mark.parametrize("prints", [1, 60])
@pytest.mark.parametrize("bar", [1, 2, 40, 76, 77])
def test_a_move_that_lasts_counts_in_full_and_is_listed(prints, bar):
    for place in {0, prints // 2, prints - 1}:
        logs = walk(prints=prints)
        logs.ravel()[bar * prints + place :] -= 0.03
        found = BarVariation(bars(logs))
        assert found.total == pytest.approx(1e-4 + found.returns[bar] ** 2, rel=0.05)
        assert found.jumps(4).nonzero()[0].tolist() == [bar]
        assert found.returns.sum() == pytest.approx(logs[-1, -1] - logs[0, 0])


def test_a_move_in_the_first_bar_stays_in_the_price_and_counts_by_its_range():
    logs = walk()
    logs.ravel()[30:] += 0.03
    found = BarVariation(bars(logs))
    assert found.robust.opens[0] == logs[0, 0]
    assert found.variances[0] == pytest.approx(np.ptp(logs[0]) ** 2 / math.log(16))


def test_a_smooth_index_is_not_read_low_nor_a_wide_spread_high():
    smooth, bouncing = [], []
    for seed in range(40):
        path = np.convolve(walk(391, 60, seed).ravel(), np.ones(8) / 8, "valid")[: 390 * 60]
        smooth.append(total(path.reshape(390, 60), 60))
        sides = np.random.default_rng(seed).choice([-4e-4, 4e-4], (390, 1))
        bouncing.append(total(walk(390, 1, seed) + sides, 60))
    assert np.mean(smooth) > 0.8e-4  # the ranges alone give 0.65
    assert np.mean(bouncing) < 1.5e-4  # the returns alone give 2.25


def test_bars_of_seconds_are_measured_as_their_minutes():
    logs = walk(390 * 12, 10)
    assert total(logs, 5) == pytest.approx(total(logs.reshape(390, 120), 60), rel=0.01)


def test_a_time_cuts_a_bar_only_between_its_ends():
    cuts = cuts_a_bar(np.array([10, 20, 50]), 10, np.array([0, 1, 10, 19, 25, 40, 41, 50, 51]))
    assert cuts.nonzero()[0].tolist() == [1, 3, 6]
