"""A running day against the batch's filters, and its volatility against sums over all its past."""

import math
from functools import cache

import numpy as np
import pytest

from hfvol.settings import load_settings
from hfvol.volatility.filtering import prices
from hfvol.volatility.filtering.direction import outlier_direction
from hfvol.volatility.live import level, moves
from hfvol.volatility.live import prices as rows
from hfvol.volatility.live.running_day import RunningDay
from hfvol.volatility.signature.returns import linear_correction, linear_lag
from hfvol.volatility.spot.model import SpotModel, plain_shape

from support import DEFAULTS, YEAR, tape_of

COUNT, DAY_SECONDS, SETTLING = 640, 1500, 12
SHAPE = np.linspace(3, 1, 800)  # shorter than the day
MODEL = SpotModel(
    9.0,
    load_settings(None, {"spot.offset": 20, "spot.opening_seconds": 100}).spot,
    SHAPE,
    None,
    4e-8,
)
OPENINGS = np.array([1e-4, 3e-4, 3e-3, 4e-3, 5e-3])


def eventful_tape():
    rng = np.random.default_rng(0)
    gaps = rng.choice([0, 0.07, 0.61, 2.9], COUNT)
    returns = 1e-4 * np.sqrt(gaps) * rng.normal(size=COUNT)
    gaps[180], returns[180] = 300, 0.004  # a halt, with a move that is ordinary for its length
    gaps[380], returns[380] = 6000, 0.02  # so is this, but a halt counts for four minutes at most
    gaps[470] = 280  # no halt, now that the day's steps are so far apart
    returns[520] = -0.03
    wild = 1e-4 * rng.normal(size=COUNT)
    wild[[6, 24, 150, 220]] += 0.005, 0.005, 0.01, -0.002
    wild[45:140:7] += rng.uniform(5e-4, 2e-3, 14)  # on both sides of the band's edge
    wild[240:249] += 0.05  # the Huber price follows these far
    wild[320:325] -= 0.004
    return tape_of(7 + np.cumsum(gaps), 4 + np.cumsum(returns) + wild, closing_auction=False)


TAPE = eventful_tape()


def new_day(model=None):
    return RunningDay(DEFAULTS, DAY_SECONDS, YEAR, OPENINGS, model)


@cache
def whole_day(has_model):
    day = new_day(MODEL if has_model else None)
    return day, day.add(TAPE.nanoseconds, TAPE.log_prices)


def without_wild_prints(results):
    """Each trade's robust price, and the last trade that wild prints had reached by then."""
    log_prices, thresholds = TAPE.log_prices, results[rows.THRESHOLD]
    medians = np.array([np.median(log_prices[max(last - 28, 0) :][:29]) for last in range(COUNT)])
    usual, reached, robust, disturbed = np.median(abs(log_prices[:29] - medians[0])), 0, {}, {}
    for trade in range(2, COUNT - 14):
        median = medians[trade + 14]
        distance = abs(log_prices[trade] - median)
        band = max(8 * usual, min(2 * thresholds[trade], 0.003 if trade < 128 else math.inf))
        is_resisted = results[rows.OUTLIER, trade] and thresholds[trade] < band
        is_not_back = trade == reached and abs(results[rows.HUBER, trade] - median) > band
        if (distance > band and not is_resisted) or is_not_back:
            reached = trade + SETTLING
        usual = (127 * usual + min(distance, band)) / 128
        robust[trade], disturbed[trade] = median if distance > band else log_prices[trade], reached
    return medians, robust, disturbed


class NaiveSpot:
    """It borrows the steps and the watch for moves, which are tested apart."""

    def __init__(self, results, model):
        self.huber, self.model = results[rows.HUBER], model
        self.medians, self.robust, self.disturbed = without_wild_prints(results)
        self.steps, self.calm = (level.running_steps(DAY_SECONDS) for _ in range(2))
        self.watch = moves.move_watch(DAY_SECONDS, DEFAULTS.jumps.level)
        self.linear, self.terms, self.jumps = linear_lag(TAPE, 3), [], []
        self.earlier = self.halted = self.jumped = 0
        self.variance = self.continuous = self.path = 0.0
        self.clock = TAPE.seconds[1]

    def shape(self, trade):
        shape = SHAPE if self.model else plain_shape(np.arange(DAY_SECONDS + 1), DAY_SECONDS)
        return shape[min(int(TAPE.seconds[trade]), len(shape) - 1)]

    def is_halt(self, trade):
        mean_step = (TAPE.seconds[trade] - TAPE.seconds[0]) / (self.steps.state[0]["steps"] + 1)
        return TAPE.gaps[trade] > max(240, 20 * mean_step)

    def take_price(self, trade, now):
        is_halt = self.is_halt(trade)
        self.clock += 240 if is_halt else TAPE.gaps[trade]
        if is_halt or self.earlier < max(self.halted, self.jumped):
            level.leave_out_move(self.calm)
        for steps in (self.steps, self.calm):
            level.add_trade(steps, TAPE.nanoseconds[trade], TAPE.gaps[trade], self.robust[trade])
        moves.follow_steps(self.watch, self.steps, self.calm, trade, self.clock)
        if moves.has_moved(self.watch, self.robust[trade], self.medians[: trade + 15]):
            self.jumps += [now] * moves.note_alarm(self.watch)
            self.jumped = now + 14
            level.leave_out_move(self.calm)

    def take_return(self, trade, lag, offset):
        times, gap, shape = TAPE.nanoseconds, TAPE.gaps[trade], self.shape(trade)
        if trade == 0 or self.is_halt(trade):
            self.halted = trade + SETTLING
        old_enough = np.flatnonzero(times <= times[trade] - round(lag * 1e9))
        earlier = self.earlier = max([self.earlier, *old_enough[-1:]])
        if earlier >= max(self.halted, self.jumped):
            self.path += self.continuous * shape * gap
        if earlier < max(self.halted, self.disturbed[trade + 2]):
            gap = 0
        z = gap and (
            gap
            * linear_correction(times, self.linear, trade, earlier)
            * (self.huber[trade] - self.huber[earlier]) ** 2
            / (TAPE.seconds[trade] - TAPE.seconds[earlier])
        )
        calm = self.continuous * gap if earlier < self.jumped else z / shape
        self.terms.append((gap, z / shape, calm))
        seconds, *sums = 1 / (offset + np.arange(trade, -1, -1)) @ np.array(self.terms)
        if seconds:
            self.variance, self.continuous = np.array(sums) / seconds

    def variances(self):
        calm = self.calm.state[0]
        for now in range(COUNT):
            elapsed = max(TAPE.seconds[now] - TAPE.seconds[0], 1)
            lag = (
                9
                if self.model
                else max((max(calm["long"], 12) - 8) * elapsed / (calm["steps"] + 1), 1)
            )
            if now % 256 == 0:
                offset = 20 if self.model else max(5, 30 * now / elapsed)
            while now >= 28 and len(self.terms) <= now - 16:
                self.take_price(len(self.terms) + 2, now)
                self.take_return(len(self.terms), lag, offset)
            ratio = calm["variance"] / self.path if self.path else 1
            factor = ratio ** (calm["steps"] / (200 + calm["steps"]))
            variance = self.variance * factor * self.shape(now)
            seconds = sum(gap for gap, _, _ in self.terms)
            if self.model:
                yield np.interp(seconds, [0, 100], [MODEL.level * self.shape(now), variance])
            else:
                yield variance if seconds >= lag else math.nan


@pytest.mark.parametrize("has_model", [False, True])
def test_the_volatility_leaves_out_the_open_halts_and_wild_runs_and_is_levelled(has_model):
    _, results = whole_day(has_model)
    expected = NaiveSpot(results, MODEL if has_model else None)
    volatility = TAPE.annualised(np.array(list(expected.variances())))
    np.testing.assert_allclose(results[rows.VOLATILITY], volatility, rtol=1e-6)
    assert np.flatnonzero(results[rows.JUMP]).tolist() == expected.jumps == [380 + 14, 520 + 14]


def test_the_filters_are_the_batchs():
    day, results = whole_day(False)
    medians = prices.median_filter(TAPE, DEFAULTS.median)
    _, thresholds = prices.noise_scale(TAPE, medians, OPENINGS, DEFAULTS.scale)
    huber = prices.huber_filter(TAPE, thresholds, DEFAULTS.huber)
    signs = prices.outlier_signs(TAPE, huber, thresholds)
    q = outlier_direction(TAPE, signs, DEFAULTS.direction.half_life)["q"]
    found = results[[rows.MEDIAN, rows.THRESHOLD, rows.HUBER, rows.OUTLIER, rows.Q]]
    np.testing.assert_allclose(found, [medians, thresholds, huber, signs, q], rtol=0, atol=1e-9)
    assert day.outliers == [np.sum(signs > 0), np.sum(signs < 0)]


def test_a_checkpoint_goes_on_as_if_the_trades_after_it_had_never_come(monkeypatch):
    monkeypatch.setattr("hfvol.volatility.live.running_day.BLOCK", 32)  # so that the arrays grow
    day, times, log_prices = new_day(), TAPE.nanoseconds, TAPE.log_prices
    first = [day.add_one(times[trade], log_prices[trade]) for trade in range(40)]
    second = day.add(times[40:100], log_prices[40:100])
    checkpoint = day.checkpoint()
    day.add(times[100:120], log_prices[100:120] + 0.01)
    third = checkpoint.add(times[100:200], log_prices[100:200])
    found = np.hstack((np.transpose(first), second, third))
    np.testing.assert_array_equal(found, whole_day(False)[1][:, :200])
    np.testing.assert_array_equal(checkpoint.trades, (times[:200], log_prices[:200]))


def test_the_rate_so_far_counts_a_gradual_move_in_full():
    rng, day = np.random.default_rng(1), RunningDay(DEFAULTS, 8000, YEAR, OPENINGS, None)
    gaps, returns = np.full(500, 12.1), 1e-4 * rng.normal(size=500)
    gaps[0], gaps[250:280], returns[250:280] = 900, 0.6, 0.03 / 30
    times, log_prices = np.round(1e9 * np.cumsum(gaps)).astype(int), 4 + np.cumsum(returns)
    day.add(times[:35], log_prices[:35])
    assert math.isnan(day.rate)
    day.add(times[35:], log_prices[35:])
    # The last 14 trades cannot be told from wild prints yet.
    assert day.rate == pytest.approx((455 * 1e-8 + 0.03**2) / gaps[1:-14].sum(), rel=0.08)
