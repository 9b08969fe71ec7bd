"""The live mode's steps, and the watch for moves on them, against sums over the day so far."""

import itertools
import math

import numpy as np
import pytest
from scipy import stats

from hfvol.volatility.daily.two_lags import lags_for
from hfvol.volatility.live import level, moves

SECOND, DAY_SECONDS = 10**9, 3000


def add_trades(steps, nanoseconds, log_prices, left_out=None):
    gaps = np.diff(nanoseconds, prepend=nanoseconds[0]) / SECOND
    for trade, values in enumerate(zip(nanoseconds, gaps, log_prices, strict=True)):
        if trade == left_out:
            level.leave_out_move(steps)
        level.add_trade(steps, *values)
        yield trade


def steps_of(nanoseconds):
    """Each trade's step: a quarter of a second from a trade on, or a dozen in a whole second."""
    slots, start, before = [], -SECOND, nanoseconds[0]
    for time, same in itertools.groupby(nanoseconds):
        start = time if time - start >= SECOND / 4 else start
        is_whole_second, before = time > before and (time - before) % SECOND == 0, time
        slots += [start + is_whole_second * min(rank // 12, 3) for rank, _ in enumerate(same)]
    return np.unique(slots, return_inverse=True)[1]


@pytest.mark.parametrize(
    ("gaps", "chances"),
    [([0, 0.07, 0.4, 2.3], None), ([0, 1], [0.96, 0.04])],
    ids=["fine", "whole seconds"],
)
def test_the_level_is_the_two_lag_variance_of_the_finished_steps_less_a_move(gaps, chances):
    rng, count = np.random.default_rng(0), 700
    nanoseconds = np.round(SECOND * np.cumsum(rng.choice(gaps, count, p=chances))).astype(int)
    nanoseconds[1:] += SECOND  # an opening trade on its own
    log_prices = 4 + 1e-4 * (np.cumsum(rng.normal(size=count)) + rng.normal(size=count))
    running = level.running_steps(DAY_SECONDS)
    list(add_trades(running, nanoseconds, log_prices, left_out=300))

    steps = steps_of(nanoseconds)
    means = (np.bincount(steps, log_prices) / np.bincount(steps))[:-1]
    returns = np.diff(means, prepend=means[0])
    returns[steps[299] :][:3] = 0
    longest = round(math.sqrt(len(means)) / 2)
    over_lags = [np.convolve(returns, np.ones(lag))[: len(means)] for lag in range(1, longest + 1)]
    squares = np.append(0, np.sum(np.square(over_lags), axis=1))
    short, long, _ = lags_for(squares, longest)
    assert running.state[0]["steps"] == len(means)
    assert running.state[0]["variance"] == pytest.approx(
        (squares[long] - squares[short]) / (long - short)
    )


def test_there_is_room_for_a_step_in_every_quarter_of_a_second():
    nanoseconds, running = np.arange(1, 4 * 20 + 5) * SECOND // 4, level.running_steps(20)
    list(add_trades(running, nanoseconds, np.arange(len(nanoseconds), dtype=float)))
    assert running.path.max() == len(nanoseconds) - 2


def watched(nanoseconds, log_prices):
    """The watch, and the long lag as each step ended."""
    watch, lags = moves.move_watch(DAY_SECONDS, 0.01), {}
    running = level.running_steps(DAY_SECONDS)
    for trade in add_trades(running, nanoseconds, log_prices):
        moves.follow_steps(watch, running, running, trade, nanoseconds[trade] / SECOND)
        lags[running.state[0]["steps"] - 1] = running.state[0]["long"]
    return watch, lags


def ordinary_trades(count):
    rng = np.random.default_rng(1)
    nanoseconds = np.cumsum(rng.choice([0, 1_100_000_000, 7_300_000_000], count)) + 5 * SECOND
    return nanoseconds, 1e-4 * rng.normal(size=count)


def test_after_a_volatile_morning_a_move_is_judged_by_three_fifths_of_the_days_variance():
    nanoseconds, returns = ordinary_trades(600)
    returns[:150] *= 10
    (watch, lags), steps = watched(nanoseconds, 4 + np.cumsum(returns)), steps_of(nanoseconds)
    means = (np.bincount(steps, np.cumsum(returns)) / np.bincount(steps))[:-1]
    last = len(means) - 1
    variance = sum(
        (means[step] - means[max(step - lags[step], 0)]) ** 2 / lags[step]
        for step in range(1, last + 1)
    )
    seconds = (nanoseconds[steps == last][0] - nanoseconds[0]) / SECOND
    trades = np.sum((steps > 0) & (steps <= last))
    expected = 0.6 * variance / seconds, 0.6 * variance / trades, np.mean(np.diff(means) ** 2)
    assert watch.steps.backgrounds[last] == pytest.approx(expected, rel=1e-6, abs=0)
    tests = 2 ** math.ceil(math.log2(last / seconds * DAY_SECONDS))  # in a whole day at this pace
    assert watch.state[0]["limit"] == pytest.approx(stats.norm.isf(0.001 / tests / 2))


@pytest.mark.parametrize(
    ("count", "of_trade", "of_median", "of_earlier_medians", "is_alarm"),
    [
        (200, 0.01, 0.01, 0, True),
        (200, -0.01, -0.01, -0.002, True),
        (200, 0.01, 0.01, 0.003, False),  # the median made too little of that move
        (200, 0.01, 0, 0, False),
        (200, 0, 0.01, 0, False),
        (200, -0.01, 0.01, 0, False),
        (70, 0.01, 0.01, 0, False),  # too few steps to judge by
    ],
)
def test_an_alarm_needs_the_trade_and_the_running_median_to_move_together(
    count, of_trade, of_median, of_earlier_medians, is_alarm
):
    nanoseconds, returns = ordinary_trades(count)
    log_prices = 4 + np.cumsum(returns)
    watch, _ = watched(nanoseconds, log_prices)
    medians = np.append(log_prices[:-1] + of_earlier_medians, log_prices[-1] + of_median)
    assert moves.has_moved(watch, log_prices[-1] + of_trade, medians) == is_alarm


def test_alarms_within_two_minutes_of_the_last_are_of_the_same_move():
    watch, running, is_new = moves.move_watch(DAY_SECONDS, 0.01), level.running_steps(3000), []
    nanoseconds = np.arange(0, 1000, 10) * SECOND + 1
    for trade in add_trades(running, nanoseconds, np.full(100, 4.0)):
        moves.follow_steps(watch, running, running, trade, 10.0 * trade)
        if trade in (5, 15, 26, 40):
            is_new.append(moves.note_alarm(watch))
            assert watch.state[0]["earliest"] == trade + 1  # no later return spans the move
        if trade == 4:
            assert moves.steps_to_measure(watch) == 0
    assert is_new == [True, False, False, True]
    assert moves.steps_to_measure(watch) == 40 + 42  # seven minutes after the last alarm
