"""A spot volatility that uses only the past, and the robust price that `moves` watches.

As in the batch, a run of prints is wild until it outlasts the running median. So a jump is flagged
with its 15th print, and a return enters the volatility two trades later, if no wild run reaches it.
"""

from typing import NamedTuple

import numpy as np

from hfvol.filters._algorithms.sliding_window import Window, sliding_quantiles
from hfvol.filters._algorithms.weighted_sums import hyperbolic_shares, mixed_decays
from hfvol.runtime.arrays import Floats, Integers
from hfvol.runtime.clock import SECOND
from hfvol.runtime.kernels import kernel
from hfvol.volatility.daily.robust_price import (
    HALT_IN_MEAN_GAPS,
    NEIGHBOURS,
    SHORTEST_HALT,
)
from hfvol.volatility.live import prices as rows
from hfvol.volatility.live.level import RunningSteps, add_trade, leave_out_move
from hfvol.volatility.live.moves import MoveWatch, follow_steps, has_moved, note_alarm
from hfvol.volatility.signature.returns import (
    LinearLag,
    follow_lag,
    linear_correction,
    return_weight,
)
from hfvol.volatility.spot.model import LEAST_OFFSET, OFFSET_SECONDS

_DELAY = NEIGHBOURS + 2
_FIRST_WINDOW = 2 * NEIGHBOURS  # the trade that completes it
_WIDEST_EARLY_BAND = 0.003  # in logs
# Where no earlier day gives the lag, it is a third of the usual long one, plus what noise adds.
_LEAST_LONG_STEPS, _SPARED_STEPS = 12, 8
_PRIOR_STEPS = 200  # after so many steps the day's own level counts half
_BAND = 8  # mean distances from the running median, which is near the batch's band
_BAND_TRADES = 128  # over which that mean is taken

STATE = np.dtype(
    [("earlier", np.int64)]
    + [(name, np.int64) for name in ("disturbed", "halted", "jumped")]  # the last trade reached
    + [(name, float) for name in ("lag", "distance", "variance", "continuous")]
    + [(name, float) for name in ("seconds", "path")]  # the day's sums
)


class SpotFilter(NamedTuple):
    lag: float  # 0 where no earlier day gives it; likewise the offset
    offset: float
    usual: float  # the earlier days' variance per second where the shape is 1, or NaN
    opening_seconds: float
    year_seconds: float
    settling: int  # trades until the Huber price has caught up with a move
    shape: Floats  # for each second of the day
    powers: Floats
    running: Window
    exponentials: Floats  # rates, widths, decays and shares; then the sums of Δ, Z and calm Z
    steps: RunningSteps
    calm_steps: RunningSteps  # without the open, halts and jumps
    moves: MoveWatch
    state: Floats


@kernel
def follow_spot(
    spot: SpotFilter, nanoseconds: Integers, day: Floats, start: int, stop: int, scratch: Floats
) -> None:
    state = spot.state[0]
    linear = LinearLag(
        day[rows.LAG_VARIANCE], day[rows.LAG_COVARIANCE], day[rows.LAG_TOTAL], spot.powers, False
    )
    follow_lag(day[rows.GAP][:stop], linear, start)
    sliding_quantiles(day[rows.LOG_PRICE], spot.running, 0.5, start, stop, day[rows.RUNNING_MEDIAN])
    for t in range(start, stop):
        _adapt(spot, nanoseconds, t)
        day[rows.JUMP, t] = False
        if t == _FIRST_WINDOW:
            _start_watching(spot, day)
        if t >= _FIRST_WINDOW:
            for newest in range(_DELAY if t == _FIRST_WINDOW else t, t + 1):
                _follow_robust_price(spot, day, nanoseconds, newest, t)
                _add_return(spot, nanoseconds, day, linear, newest - _DELAY, scratch)
        seconds = day[rows.SECONDS, t]
        variance = state.variance * level_of(spot)
        if spot.usual == spot.usual:
            today = min(state.seconds / max(spot.opening_seconds, 2 * state.lag), 1.0)
            variance = (1 - today) * spot.usual + today * variance
        elif state.seconds < state.lag:
            variance = np.nan
        day[rows.VOLATILITY, t] = 100 * np.sqrt(
            spot.year_seconds * variance * _shape_at(spot, seconds)
        )


@kernel
def level_of(spot: SpotFilter) -> float:
    """The factor that gives the path so far the mean variance that the headline has so far."""
    state, steps = spot.state[0], spot.calm_steps.state[0]
    if state.path == 0:
        return 1.0
    weight = steps.steps / (steps.steps + _PRIOR_STEPS)
    return float((steps.variance / state.path) ** weight)


@kernel
def _shape_at(spot: SpotFilter, seconds: float) -> float:
    return float(spot.shape[min(int(seconds), len(spot.shape) - 1)])


@kernel
def _adapt(spot: SpotFilter, nanoseconds: Integers, t: int) -> None:
    """What no earlier day gives is taken from the pace of trading so far."""
    state, steps = spot.state[0], spot.calm_steps.state[0]
    elapsed = max((nanoseconds[t] - nanoseconds[0]) / SECOND, 1.0)
    lag_steps = max(steps.long, _LEAST_LONG_STEPS) - _SPARED_STEPS
    state.lag = spot.lag or max(lag_steps * elapsed / (steps.steps + 1), 1.0)
    if t % 256 == 0 and (t == 0 or not spot.offset):
        offset = spot.offset or max(LEAST_OFFSET, OFFSET_SECONDS * t / elapsed)
        hyperbolic_shares(spot.exponentials[0], spot.exponentials[1], offset, spot.exponentials[3])


@kernel
def _start_watching(spot: SpotFilter, day: Floats) -> None:
    """As in the batch, the first trades are judged against the first whole window."""
    log_prices, median = (
        day[rows.LOG_PRICE][: _FIRST_WINDOW + 1],
        day[rows.RUNNING_MEDIAN, _FIRST_WINDOW],
    )
    day[rows.RUNNING_MEDIAN, :_FIRST_WINDOW] = median
    typical = np.inf  # the median distance from it, which the wild prints among them cannot set
    for log_price in log_prices:
        distance, nearer = abs(log_price - median), 0
        for other in log_prices:
            nearer += abs(other - median) <= distance
        if nearer > NEIGHBOURS:
            typical = min(typical, distance)
    spot.state[0].distance = typical


@kernel
def _follow_robust_price(
    spot: SpotFilter, day: Floats, nanoseconds: Integers, newest: int, t: int
) -> None:
    """Take the trade in the middle of the window that ends at `newest`. Trade t has just come."""
    state, centre = spot.state[0], newest - NEIGHBOURS
    log_price = _robust_price(spot, day, centre)
    # The level compares like with like, so its steps leave out what Z does.
    is_halt = _is_halt(spot, day, centre)
    if state.earlier < max(state.halted, state.jumped) or is_halt:
        leave_out_move(spot.calm_steps)
    for steps in (spot.steps, spot.calm_steps):
        add_trade(steps, nanoseconds[centre], day[rows.GAP, centre], log_price)
    if is_halt:  # however long it was, a large move across it is a jump
        spot.moves.state[0].halted_seconds += day[rows.GAP, centre] - SHORTEST_HALT
    follow_steps(spot.moves, spot.steps, spot.calm_steps, centre, day[rows.SECONDS, centre])
    if has_moved(spot.moves, log_price, day[rows.RUNNING_MEDIAN][: newest + 1]):
        day[rows.JUMP, t], state.jumped = note_alarm(spot.moves), t + NEIGHBOURS
        leave_out_move(spot.calm_steps)


@kernel
def _robust_price(spot: SpotFilter, day: Floats, centre: int) -> float:
    """A trade's log price, or for a wild print the running median around it."""
    state, median = spot.state[0], day[rows.RUNNING_MEDIAN, centre + NEIGHBOURS]
    distance, least = abs(day[rows.LOG_PRICE, centre] - median), 2 * day[rows.THRESHOLD, centre]
    if centre < _BAND_TRADES:  # a noise scale from so few trades may be that of the wild prints
        least = min(least, _WIDEST_EARLY_BAND)
    band = max(_BAND * state.distance, least)
    is_resisted = day[rows.OUTLIER, centre] != 0 and day[rows.THRESHOLD, centre] < band
    if distance > band and not is_resisted:  # the Huber price has followed it
        state.disturbed = centre + spot.settling
    elif centre == state.disturbed and abs(day[rows.HUBER, centre] - median) > band:
        state.disturbed += spot.settling  # it followed them far, and is not back yet
    state.distance += (min(distance, band) - state.distance) / _BAND_TRADES
    return float(median if distance > band else day[rows.LOG_PRICE, centre])


@kernel
def _is_halt(spot: SpotFilter, day: Floats, t: int) -> bool:
    mean_step = (day[rows.SECONDS, t] - day[rows.SECONDS, 0]) / (spot.steps.state[0].steps + 1)
    return bool(day[rows.GAP, t] > max(SHORTEST_HALT, HALT_IN_MEAN_GAPS * mean_step))


@kernel
def _add_return(
    spot: SpotFilter, nanoseconds: Integers, day: Floats, linear: LinearLag, t: int, scratch: Floats
) -> None:
    state, gap, seconds = spot.state[0], day[rows.GAP, t], day[rows.SECONDS]
    if t == 0 or _is_halt(spot, day, t):
        state.halted = t + spot.settling  # or it is the open
    lag = round(state.lag * SECOND)
    state.earlier = _caught_up(nanoseconds, state.earlier, nanoseconds[t] - lag)
    shape, z = _shape_at(spot, seconds[t]), 0.0
    is_calm = state.earlier >= max(state.halted, state.jumped)
    state.path += is_calm * state.continuous * shape * gap  # a value holds until the next trade
    if state.earlier < max(state.disturbed, state.halted):
        gap = 0.0
    elif gap > 0:
        z = _contribution(nanoseconds, day, linear, t, state.earlier)
    calm = z if state.earlier >= state.jumped else state.continuous * shape * gap
    state.seconds += gap

    newest, sums, exponentials = scratch[0], scratch[1], spot.exponentials
    newest[0], newest[1], newest[2] = gap, z / shape, calm / shape
    for k in range(3):
        mixed_decays(
            newest[k : k + 1],
            exponentials[2],
            exponentials[3],
            exponentials[4 + k],
            sums[k : k + 1],
        )
    mean_gap = sums[0] + newest[0]
    if mean_gap > 0:
        state.variance = (sums[1] + newest[1]) / mean_gap
        state.continuous = (sums[2] + newest[2]) / mean_gap


@kernel
def _caught_up(nanoseconds: Integers, u: int, time: int) -> int:
    while nanoseconds[u + 1] <= time:
        u += 1
    return u


@kernel
def _contribution(nanoseconds: Integers, day: Floats, linear: LinearLag, t: int, u: int) -> float:
    """Z, with the linear filter's exact c. The level makes up for the Huber filter's own."""
    square = (day[rows.HUBER, t] - day[rows.HUBER, u]) ** 2
    factor = linear_correction(nanoseconds, linear, t, u) * return_weight(nanoseconds, t, u)
    return float(factor * square)
