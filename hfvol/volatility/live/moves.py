"""The test for large moves on the day so far. It cannot know yet whether a move will last."""

from typing import Any, NamedTuple

import numpy as np

from hfvol.runtime.arrays import Floats, Integers
from hfvol.runtime.kernels import kernel
from hfvol.volatility.daily.moves import LONGEST_JUMP, find_moves
from hfvol.volatility.daily.robust_price import RobustPrice
from hfvol.volatility.daily.two_lags import two_lag_variance
from hfvol.volatility.daily.variation import Variation
from hfvol.volatility.live.level import RunningSteps, most_steps
from hfvol.volatility.move_statistic import (
    HORIZONS,
    SETTLING_SECONDS,
    Background,
    CalmSums,
    Steps,
    background_between,
    critical_value,
    set_background,
    strongest_move,
)

_FEWEST_STEPS = 60  # before a move, to judge it by
_LEVEL_SHARE = 0.1  # of jumps.level: a stored day drops the alarms whose moves do not last
_DAY_SHARE = 0.6  # mornings are volatile, so the day so far is well above the whole day's rate
_SECONDS_TO_MEASURE = 420  # after an alarm: the longest move and its aftermath
_STATE = np.dtype(
    [(name, np.int64) for name in ("step", "window_start", "earliest")]
    + [(name, float) for name in ("limit", "last_alarm", "halted_seconds", "move_seconds")]
)


class MoveWatch(NamedTuple):
    steps: Steps  # the last of them is still open
    sums: CalmSums
    limits: Floats  # for a day of 1, 2, 4, ... steps
    day_seconds: float
    state: Floats

    def lasting_arrays(self) -> list[Floats | Integers]:
        """Those in which an entry, once its step has ended, never changes."""
        steps = self.steps
        return [steps.log_prices, steps.seconds, steps.first_trades, steps.backgrounds, *self.sums]


def move_watch(day_seconds: float, level: float) -> MoveWatch:
    most = most_steps(day_seconds)
    steps = Steps(
        np.zeros(most),
        np.zeros(most),
        np.zeros(most + 1, np.int64),
        np.zeros((most, len(Background._fields))),
        np.zeros(HORIZONS, np.int64),
    )
    state: Any = np.zeros(1, _STATE)
    state["step"], state["last_alarm"] = -1, -np.inf
    sums = CalmSums(*(np.zeros(most) for _ in CalmSums._fields))
    limits = [
        critical_value(_LEVEL_SHARE * level, 2**power) for power in range(most.bit_length() + 1)
    ]
    return MoveWatch(steps, sums, np.array(limits), float(day_seconds), state)


@kernel
def follow_steps(
    watch: MoveWatch, running: RunningSteps, calm: RunningSteps, trade: int, seconds: float
) -> None:
    """Call it when `trade` has been added to both running paths."""
    state, steps, step = watch.state[0], watch.steps, running.state[0].steps
    if step > state.step:
        state.step = step
        steps.seconds[step], steps.first_trades[step] = seconds - state.halted_seconds, trade
        if step > 0:
            _end_step(watch, running, calm, step - 1)
    steps.first_trades[step + 1] = trade + 1


@kernel
def _end_step(watch: MoveWatch, running: RunningSteps, calm: RunningSteps, step: int) -> None:
    state, steps, sums = watch.state[0], watch.steps, watch.sums
    steps.log_prices[step] = running.state[0].last_mean
    if step == 0:
        return
    place, lag = len(calm.squares) + step, calm.state[0].long
    trades = steps.first_trades[step + 1] - steps.first_trades[step]
    sums.seconds[step] = sums.seconds[step - 1] + steps.seconds[step] - steps.seconds[step - 1]
    sums.trades[step] = sums.trades[step - 1] + trades
    over_lag = calm.path[place] - calm.path[place - lag]
    sums.variance[step] = sums.variance[step - 1] + over_lag**2 / lag
    sums.squares[step] = sums.squares[step - 1] + (calm.path[place] - calm.path[place - 1]) ** 2
    day = background_between(sums, 0, step)
    floor = Background(_DAY_SHARE * day.rate, _DAY_SHARE * day.trade_variance, day.noise)
    state.window_start = set_background(steps, sums, step, state.window_start, floor)
    expected_steps = step * watch.day_seconds / max(sums.seconds[step], 1.0)
    state.limit = watch.limits[min(int(np.log2(expected_steps + 1)) + 1, len(watch.limits) - 1)]


@kernel
def has_moved(watch: MoveWatch, log_price: float, medians: Floats) -> bool:
    """Whether the latest trade raises an alarm. `medians` are the running ones, up to now.

    One trade or step is noisy, so the running median must show the move too, at both of its ends.
    """
    state, steps, limit = watch.state[0], watch.steps, watch.state[0].limit
    earliest = max(state.earliest, _FEWEST_STEPS)
    if earliest >= state.step:
        return False
    of_median, first = strongest_move(steps, earliest, state.step, medians[-1], limit)
    if of_median == 0:
        return False
    move = medians[-1] - steps.log_prices[first]
    state.move_seconds = steps.seconds[state.step] - steps.seconds[first + 1]
    if (medians[-1] - medians[steps.first_trades[first]]) / move < 0.75:
        return False
    return bool(of_median * strongest_move(steps, earliest, state.step, log_price, limit)[0] > 0)


@kernel
def note_alarm(watch: MoveWatch) -> bool:
    """Say whether the alarm is of a new jump, and not of a drift or of the move just before it."""
    state = watch.state[0]
    now = watch.steps.seconds[state.step]
    is_new = now > state.last_alarm + SETTLING_SECONDS
    state.last_alarm, state.earliest = now, state.step + 1
    return bool(is_new and state.move_seconds <= LONGEST_JUMP)


def steps_to_measure(watch: MoveWatch) -> int:
    """How many steps hold all the moves so far: none without an alarm."""
    state = watch.state[0]
    seconds = watch.steps.seconds[: max(state["step"], 0)]
    return int(np.searchsorted(seconds, state["last_alarm"] + _SECONDS_TO_MEASURE))


def measure_moves(watch: MoveWatch, count: int) -> tuple[float, list[tuple[int, int]]]:
    """The moves of the first `count` steps, as a stored day judges them.

    Gives the variance that the headline finds in them beyond the two-lag formula in steps, and the
    first and last trade of each drift.
    """
    if count < _FEWEST_STEPS:
        return 0.0, []
    steps = watch.steps
    price = RobustPrice(
        steps.log_prices[:count],
        steps.first_trades[:count],
        steps.seconds[:count],
        np.zeros(0, bool),
    )
    variation = Variation(price, find_moves(price))
    short, long = variation.lags.short, variation.lags.long
    missed = sum(variation.added.values()) + sum(
        variation.counted(move) - two_lag_variance(price.returns[move.returns], short, long)
        for move in variation.moves
    )
    drifts = [
        (int(steps.first_trades[move.first + 1]), int(steps.first_trades[move.last + 1]) - 1)
        for move in variation.moves
        if move.kind == "drift"
    ]
    return missed, drifts
