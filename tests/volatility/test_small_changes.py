"""A small change, a small change: nothing harmless moves the headline by its standard error."""

from dataclasses import replace

import numpy as np
import pytest

from hfvol.pipeline.running.simulated_days import simulated_tables
from hfvol.runtime.stamps import in_whole_seconds
from hfvol.taq.quote_order import spread_over_seconds
from hfvol.volatility.daily.headline import measure_headline
from hfvol.volatility.daily.robust_price import robust_price

from support import DEFAULTS, simulated

SECOND = 10**9


def random_tape(seed):
    """Thin or busy, in whole seconds or finer, and often with what real days have."""
    rng = np.random.default_rng(seed)
    model = {
        "trades": int(2000 * 15 ** rng.random()),
        "price": float(rng.choice([10, 40, 130])),
        "resolution": int(rng.choice([1, 10**6, SECOND, SECOND])),
        "sweep_share": float(rng.choice([0, 0.6])),
        "slow_share": float(rng.choice([0, 0, 0.3])),
        "news": int(rng.random() < 0.3),
        "news_seconds": float(rng.uniform(5, 250)),
        "jumps": int(rng.random() < 0.3),
        "wild_runs": int(rng.integers(4)),
    }
    return simulated_tables(simulated(seed=seed, **model).rows, DEFAULTS).tape


@pytest.fixture(scope="module")
def days():
    tapes = [random_tape(seed) for seed in range(100)]
    return [(tape, measure_headline(tape, robust_price(tape))) for tape in tapes]


def in_standard_errors(changed, before):
    after = measure_headline(changed, robust_price(changed))
    return abs(np.log(after.variance / before.variance)) / before.relative_error


@pytest.mark.slow
def test_neither_one_stamp_nor_a_shifted_clock_moves_a_headline(days):
    rng = np.random.default_rng(0)
    for tape, before in days:
        times = tape.nanoseconds
        changes = [
            np.maximum.accumulate(times + 10**6 * (times == stamp))
            for stamp in (times[0], rng.choice(times))
        ]
        for changed in (*changes, times + int(rng.integers(SECOND))):
            assert in_standard_errors(replace(tape, nanoseconds=changed), before) < 0.2


def test_dropping_one_trade_in_a_hundred_seldom_moves_a_headline_by_its_error(days):
    rng, moves = np.random.default_rng(0), []
    for tape, before in days:
        kept = rng.random(len(tape)) > 0.01
        kept[[0, -1]] = True  # the auctions
        rows = {name: getattr(tape, name)[kept] for name in ("nanoseconds", "log_prices", "sizes")}
        moves.append(in_standard_errors(replace(tape, **rows), before))
    assert np.count_nonzero(np.array(moves) > 1) <= 1


@pytest.mark.parametrize("fraction", [0, SECOND // 10, SECOND - 1])
def test_the_resolution_is_that_of_most_stamps_for_quotes_too(fraction):
    rng = np.random.default_rng(fraction)
    seconds = SECOND * np.sort(rng.integers(0, 300, 1000)) + fraction
    finer = np.sort(seconds + rng.integers(1, SECOND, 1000) * (rng.random(1000) < 0.3))
    assert in_whole_seconds(finer).tolist() == seconds.tolist()
    assert spread_over_seconds(finer).tolist() == spread_over_seconds(seconds).tolist()
    assert len(np.unique(spread_over_seconds(finer))) == 1000
    mostly_finer = seconds + rng.integers(1, SECOND, 1000) * (rng.random(1000) < 0.7)
    assert in_whole_seconds(np.sort(mostly_finer)) is None
