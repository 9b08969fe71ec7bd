"""The headline's variance for the day so far, kept up step by step."""

from typing import NamedTuple

import numpy as np

from hfvol.runtime.arrays import Floats
from hfvol.runtime.clock import SECOND
from hfvol.runtime.kernels import kernel
from hfvol.volatility.daily.robust_price import STEPS_PER_SECOND, TRADES_PER_STEP
from hfvol.volatility.daily.two_lags import add_squares, lags_for, longest_lag, variance_between

_STATE = np.dtype(
    [(name, np.int64) for name in ("steps", "long", "left_out", "start", "trades", "parts")]
    + [("is_whole_second", bool)]
    + [(name, float) for name in ("sum", "last_mean", "variance")]
)


class RunningSteps(NamedTuple):
    path: Floats  # of the steps' mean prices, less the moves left out; zeros come before it
    squares: Floats  # S(k) so far
    state: Floats


def most_steps(day_seconds: float) -> int:
    return 2 * STEPS_PER_SECOND * (round(day_seconds) + 2)  # by time, and as many by trades


def running_steps(day_seconds: float) -> RunningSteps:
    most = most_steps(day_seconds)
    lags = longest_lag(most) + 1
    return RunningSteps(np.zeros(lags + most), np.zeros(lags), np.zeros(1, _STATE))


@kernel
def leave_out_move(steps: RunningSteps) -> None:
    """That of the next trade, which may show in the returns on both sides of its step."""
    steps.state[0].left_out = 3


@kernel
def add_trade(steps: RunningSteps, nanoseconds: int, gap: float, log_price: float) -> None:
    """A stamp that is whole seconds after the one before is split into steps by its trades."""
    state = steps.state[0]
    if gap > 0:
        state.is_whole_second, state.parts = gap % 1 == 0, 1
    is_full = state.is_whole_second and state.trades >= TRADES_PER_STEP
    if state.trades == 0:
        state.start = nanoseconds
    elif nanoseconds - state.start >= SECOND // STEPS_PER_SECOND:
        _end_step(steps)
        state.start = nanoseconds
    elif is_full and state.parts < STEPS_PER_SECOND:
        _end_step(steps)
        state.parts += 1
    state.sum, state.trades = state.sum + log_price, state.trades + 1


@kernel
def _end_step(steps: RunningSteps) -> None:
    state, squares = steps.state[0], steps.squares
    mean, place = state.sum / state.trades, len(squares) + state.steps
    move = 0.0 if state.left_out or not state.steps else mean - state.last_mean
    steps.path[place] = steps.path[place - 1] + move
    state.sum, state.trades, state.last_mean = 0.0, 0, mean
    state.steps, state.left_out = state.steps + 1, max(state.left_out - 1, 0)
    add_squares(steps.path, place, place + 1, squares)
    short, state.long, _ = lags_for(squares, longest_lag(state.steps))
    state.variance = variance_between(squares[short], squares[state.long], short, state.long)
