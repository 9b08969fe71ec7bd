"""Moves that take time: each is listed once, and counts once if it lasts."""

import json
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

import hfvol
from hfvol.pipeline.running.simulated_days import simulated_tables
from hfvol.volatility import move_statistic
from hfvol.volatility.daily.headline import measure_headline
from hfvol.volatility.daily.moves import Move, _Search, find_moves
from hfvol.volatility.daily.precision import Lags
from hfvol.volatility.daily.robust_price import robust_price
from hfvol.volatility.daily.variation import Variation

from support import (
    DAY,
    DEFAULTS,
    QUICK,
    YEAR,
    frame_of,
    session,
    simulated,
    table,
    tape_of,
    utc_open,
)

START, CALM = 9000, 0.2**2 / 252


def day_with(shape, seconds, trades=15_000, seed=0, whole_seconds=False):
    """A Brownian day, plus `shape(progress)` over so many seconds of 30 times the trading."""
    rng = np.random.default_rng([trades, seed])
    flood = rng.uniform(START, START + seconds, round(29 * trades * seconds / 23_400))
    times = np.sort(np.append(rng.uniform(0, 23_400, trades), flood))
    steps = np.sqrt(CALM * np.diff(times, prepend=0) / 23_400) * rng.normal(size=len(times))
    log_prices = 4 + np.cumsum(steps) + 1e-4 * rng.normal(size=len(times))
    log_prices += shape(np.clip((times - START) / seconds, 0, 1))
    return np.floor(times) if whole_seconds else times, log_prices


def variation_of(times, log_prices):
    price = robust_price(tape_of(times, log_prices, closing_auction=False))
    return Variation(price, find_moves(price))


def run(times, log_prices):
    return hfvol.run(DAY, "SIM", data=frame_of(times, np.exp(log_prices)), settings=QUICK)


def crash(progress):
    return 0.025 * (np.abs(2 * progress - 1) - 1)


@pytest.mark.parametrize("whole_seconds", [False, True])
@pytest.mark.parametrize("trades", [4000, 40_000])
@pytest.mark.parametrize("seconds", [1, 5, 20, 90])
def test_a_lasting_move_is_listed_once_and_counts_once(seconds, trades, whole_seconds):
    size = 0.02 if seconds % 4 else -0.03
    day = variation_of(*day_with(lambda share: size * share, seconds, trades, 0, whole_seconds))
    [move] = day.moves
    assert (move.kind, move.size) == ("trading", pytest.approx(size, rel=0.1))
    assert day.price.seconds[move.first + 1] == pytest.approx(START, abs=2 + seconds / 10)
    assert move.duration(day.price) == pytest.approx(seconds, abs=6 + seconds / 5)
    assert np.sqrt(day.total / (CALM + size**2)) == pytest.approx(1, abs=0.1)
    assert day.total - sum(day.variances_of(day.moves)) == pytest.approx(CALM, rel=0.25)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("seconds", [200, 280])
def test_a_slow_move_is_a_drift_which_counts_alike_in_both_directions_of_time(seconds, seed):
    times, log_prices = day_with(lambda progress: -0.02 * progress, seconds, seed=seed)
    forwards, backwards = (
        hfvol.measure(frame_of(*rows), only="jumps")
        for rows in ((times, np.exp(log_prices)), (23_400 - times[::-1], np.exp(log_prices[::-1])))
    )
    assert forwards.jumps["kind"].to_list() == ["drift"] and forwards.summary["jump_variance"] == 0
    assert forwards.volatility == pytest.approx(backwards.volatility, rel=0.01)


def test_nothing_is_added_beyond_what_a_lag_as_long_as_the_move_gives():
    """The price sags before it rises, so at that lag there is less than the rise's square."""
    times, log_prices = day_with(lambda progress: 0.02 * progress, 100)
    log_prices -= 0.003 * np.clip((times - START + 100) / 100, 0, 1)
    day = variation_of(times, log_prices)
    [move] = day.moves
    grid = np.arange(times[0], times[-1] + 1) + 1 - 1e-9
    path = day.price.log_prices[np.searchsorted(day.price.seconds, grid, "right") - 1]
    returns, lag = np.diff(path), int(np.ceil(move.duration(day.price))) + 1
    flat_kernel = returns @ np.convolve(returns, np.ones(2 * lag + 1), "same")
    assert 0 < day.added[move] < day.clarity(move) * day.missed(move)
    assert day.total == pytest.approx(flat_kernel, rel=1e-3)


def test_the_jumps_rows_add_up_and_each_says_what_the_day_would_lose_without_it():
    times, calm = day_with(lambda progress: 0.02 * progress, 250)
    sizes = {3000: 0.01, 15_000: -0.02}
    log_prices = calm + sum(size * (times > start) for start, size in sizes.items())
    day, without = (
        hfvol.measure(frame_of(times, np.exp(logs)), only="jumps") for logs in (log_prices, calm)
    )
    assert day.jumps["kind"].to_list() == ["trading", "drift", "trading"]
    jumps = day.jumps.filter(kind="trading")["variance"]
    assert jumps.sum() == pytest.approx(day.summary["jump_variance"], rel=1e-12)
    assert jumps.to_list() == pytest.approx([1e-4, 4e-4], rel=0.15)
    assert day.summary["continuous_variance"] == pytest.approx(without.variance, rel=0.01)


def test_the_live_command_calls_a_slow_move_a_drift(cli):
    times, log_prices = day_with(lambda progress: 0.02 * progress, 250)
    frame_of(times, np.exp(log_prices + 0.01 * (times > 15_000))).write_csv("trades.csv")
    result = cli(
        "live", "trades.csv", "--ticker", "SIM", "--no-follow", "--json", "--interval", 900
    )
    last = json.loads(result.out.splitlines()[-1])
    assert (last["jumps"], last["drifts"], last["last_jump"][11:16]) == (1, 1, "13:40")
    assert "Drifts      1, the latest at 12:00" in result.err


def test_the_size_is_what_lasts_after_an_overshoot():
    def shape(progress):
        return np.interp(progress, [0, 0.4, 1], [0, 0.03, 0.02])

    [move] = variation_of(*day_with(shape, 60)).moves
    assert move.size == pytest.approx(0.02, rel=0.1)


def test_two_moves_are_two_and_a_huge_one_hides_no_other():
    times, log_prices = day_with(lambda progress: 0.2 * progress, 10)
    day = variation_of(times, log_prices - 0.005 * (times > START + 400))
    assert [move.size for move in day.moves] == pytest.approx([0.2, -0.005], rel=0.15)


def test_the_second_search_bars_a_known_move_and_its_aftermath_and_nothing_before_it():
    times, log_prices = day_with(np.zeros_like, 1)
    price = robust_price(tape_of(times, log_prices, closing_auction=False))
    known = Move(5000, 5001, 5050, 0.2, 99, "trading")
    assert np.flatnonzero(_Search(price, [known])._is_taken).tolist() == list(range(5001, 5050))


def test_a_flash_crash_is_a_reversal_outside_the_jump_variance():
    day = run(*day_with(crash, 60))
    [(start, size, statistic, kind, duration, variance)] = day.jumps.rows()
    assert (kind, f"{start:%H:%M:%S}") == ("reversal", "12:00:00")
    assert (size, duration) == pytest.approx((-0.025, 55), rel=0.15) and statistic < -10
    assert (day.summary["jump_variance"], day.summary["continuous_variance"]) == (0, day.variance)
    assert variance == pytest.approx(day.variance - CALM, rel=0.3)
    assert any("soon undone" in text for text in day.warnings)


@pytest.mark.parametrize("seconds", [120, 600])
def test_a_burst_of_volatility_is_counted_as_volatility(seconds):
    days = []
    for seed in range(30):
        walk = np.cumsum(np.random.default_rng(seed).normal(size=10_001)) * 0.02 / 100

        def shape(progress, walk=walk):
            return walk[(10_000 * progress).astype(int)] - walk[0]

        days.append(variation_of(*day_with(shape, seconds, seed=seed)))
    assert np.median([day.total for day in days]) == pytest.approx(CALM + 0.02**2, rel=0.15)
    assert (
        sum(any(day.added.values()) for day in days) <= 4
    )  # now and then a burst does run one way


def test_the_spot_path_has_the_whole_move_and_the_continuous_one_none_of_it():
    day = run(*day_with(lambda progress: 0.03 * progress, 90))
    held = day.spot["time"].diff().shift(-1).dt.total_nanoseconds().fill_null(0) / 1e9
    whole, continuous = (
        ((day.spot[name] / 100) ** 2 * held).sum() / YEAR
        for name in ("volatility", "continuous_volatility")
    )
    assert whole > 0.6 * (CALM + 0.03**2)  # the weights spread it beyond the close
    assert continuous == pytest.approx(CALM, rel=0.15)


@pytest.mark.parametrize(
    ("shape", "seconds"), [(lambda x: 0.02 * x, 20), (lambda x: -0.03 * x, 120), (crash, 60)]
)
def test_the_live_mode_flags_a_move_once_while_it_runs(shape, seconds):
    times, log_prices = day_with(shape, seconds)
    live = hfvol.Live(DAY, "SIM")
    update = live.update(utc_open() + (times * 1e9).astype(np.int64), np.exp(log_prices))
    [flagged] = times[update.jump]
    assert START < flagged < START + seconds / 2
    stored = variation_of(times, log_prices).total
    assert live.volatility == pytest.approx(100 * np.sqrt(252 * stored), rel=0.04)


def test_the_scan_finds_what_a_search_of_every_horizon_finds():
    rng, count = np.random.default_rng(0), 300
    seconds, path = np.cumsum(rng.exponential(2, count)), np.cumsum(rng.standard_t(2, count))
    first_trades = np.cumsum(rng.zipf(2, count + 1))
    backgrounds = rng.uniform(0.1, 1, (count, 3))
    steps = move_statistic.Steps(path, seconds, first_trades, backgrounds, np.zeros(9, np.int64))
    for last in range(1, count):
        expected = [0.0]
        for horizon in 2 ** np.arange(9):
            first = max(np.flatnonzero(seconds <= seconds[last] - horizon), default=0)
            (rate, per_trade, noise), time = backgrounds[first], seconds[last] - seconds[first]
            trades = np.diff(first_trades[first : last + 2])
            flood = 1.5 * min(per_trade * trades.sum(), rate * max(time, 30))
            variance = max(rate * time, flood, 1.5 * per_trade * trades.max()) + noise
            z = (path[last] - path[first]) / np.sqrt(variance)
            expected.append(z if abs(z) > 2 else 0)
        found = move_statistic.strongest_move(steps, 0, last, path[last], 2.0)[0]
        assert found == pytest.approx(max(expected, key=abs))


def test_the_error_of_a_change_of_lags_is_its_spread():
    rng, usual = np.random.default_rng(0), Lags(2, 12, 0)
    places = np.abs(np.subtract.outer(np.arange(800), np.arange(800)))
    kernels = [
        np.clip((long - places) / (long - short), 0, 1) for short, long in ((2, 12), (8, 48))
    ]
    returns = rng.normal(size=(2000, 800))
    changes = ((returns @ (kernels[1] - kernels[0])) * returns).sum(axis=1)
    assert changes.var() == pytest.approx(4 * 800 * usual.times(4).reach_beyond(usual), rel=0.12)


def test_a_price_that_adjusts_slowly_gets_longer_lags_and_a_warning():
    covered = []
    for seed in range(12):
        truth = simulated(trades=60_000, slow_share=0.35, seed=seed)
        day = simulated_tables(truth.rows, DEFAULTS)
        headline = measure_headline(day.tape, day.robust_price)
        assert [remark.kind for remark in headline.warnings] == ["trend"]
        low, high = day.tape.annualised(np.array(headline.interval()))
        covered.append(low < truth.volatility < high and headline.lag > 60)
    assert sum(covered) >= 10


def test_simulated_news_and_crashes_are_listed_as_what_they_are():
    model = {"trades": 40_000, "news": 2, "crashes": 1, "volatility": 20}
    truth, day = simulated(**model), hfvol.run(DAY, "SIM", data=table(**model), settings=QUICK)
    seconds = (day.jumps["time"].to_physical() - utc_open()) / 1e9
    assert seconds.to_list() == pytest.approx([event.start for event in truth.events], abs=5)
    assert (day.jumps["kind"] == "reversal").to_list() == [event.is_crash for event in truth.events]
    assert day.jumps["size"].to_list() == pytest.approx(
        [event.size for event in truth.events], rel=0.35
    )
    during = pl.col("time").is_between(
        *(session().open + int(1e9 * (truth.events[0].start + lag)) for lag in (0, 20))
    )
    assert len(truth.rows.filter(during)) > 10 * 40_000 * 20 / 23_400


@pytest.mark.parametrize("length", [18, 26, 45])
def test_a_run_of_prints_that_outlasts_the_running_median_is_one_reversal(length):
    times, log_prices = day_with(np.zeros_like, 1)
    log_prices[5000 : 5000 + length] += 0.01
    assert [move.kind for move in variation_of(times, log_prices).moves] == ["reversal"]


@pytest.mark.parametrize(("length", "kinds"), [(12, []), (24, ["reversal"])])
def test_a_spike_of_too_few_trades_is_no_reversal_even_if_it_is_within_the_band(length, kinds):
    times, log_prices = day_with(np.zeros_like, 1)
    price = robust_price(tape_of(times, log_prices, closing_auction=False))
    spiked = price.log_prices.copy()
    first = np.searchsorted(price.first_trades, 5000)
    spiked[first : np.searchsorted(price.first_trades, 5000 + length)] += 0.01
    assert [move.kind for move in find_moves(replace(price, log_prices=spiked))] == kinds


def test_the_move_out_of_an_auction_in_pieces_is_the_opens():
    times, log_prices = day_with(np.zeros_like, 1)
    times, log_prices = np.append(np.zeros(40), times + 1), np.append(np.full(40, 4.01), log_prices)
    price = robust_price(tape_of(times, log_prices, closing_auction=False, opening_auction=True))
    [move] = find_moves(price)
    assert (move.kind, move.size) == ("open", pytest.approx(-0.01, rel=0.1))


def test_midpoints_get_twice_the_lags_and_no_trend_gets_fewer_than_twenty_a_day():
    times, log_prices = day_with(np.zeros_like, 1, trades=2500)
    price = robust_price(tape_of(times, log_prices, closing_auction=False))
    lags = Variation(replace(price, is_sluggish=True), []).lags
    assert (lags.short, lags.long) == (4, 24)
    smooth = np.convolve(price.log_prices, np.ones(60) / 60, "valid")
    trending = replace(price, log_prices=np.pad(smooth, (59, 0), "edge"))
    day = Variation(trending, [])
    assert day.trend.statistic > 4.5 and day.lags.long == round(len(price.returns) / 20)


def covers(truth):
    day = simulated_tables(truth.rows, DEFAULTS)
    low, high = day.tape.annualised(np.array(day.headline.interval()))
    return low < truth.volatility < high


@pytest.mark.slow
def test_the_interval_holds_where_a_trend_is_too_weak_for_longer_lags():
    days = [simulated(trades=60_000, slow_share=0.18, seed=seed) for seed in range(20)]
    assert sum(map(covers, days)) >= 16


@pytest.mark.slow
def test_the_interval_holds_on_days_with_news():
    days = [simulated(trades=20_000, news=1, volatility=20, seed=seed) for seed in range(40)]
    assert sum(map(covers, days)) >= 33
