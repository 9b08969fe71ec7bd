"""A day's large moves: when each began and ended, and how much of it lasted.

`move_statistic` raises the alarms. Here the alarms of one event become one move, and the price in
the two minutes after it tells whether it lasts. The jumps table, the headline and the spot path all
rest on these moves.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from hfvol.runtime.arrays import Booleans, Floats, Integers
from hfvol.runtime.kernels import kernel
from hfvol.volatility.daily.robust_price import NEIGHBOURS, RobustPrice
from hfvol.volatility.daily.two_lags import choose_lags, overlapping_returns
from hfvol.volatility.move_statistic import (
    HORIZONS,
    SETTLING_SECONDS,
    Background,
    CalmSums,
    Steps,
    background_between,
    critical_value,
    move_variance,
    set_background,
    strongest_move,
)

HEADLINE_LEVEL = 0.01  # the default of jumps.level; the headline does not follow that setting
NO_JUMPS = ("drift", "reversal")  # among the kinds of moves
LONGEST_JUMP = SETTLING_SECONDS  # a lasting move that takes longer is a drift
_OPENING_SECONDS = (
    SETTLING_SECONDS  # a move this early has too little time before it to be judged by
)
_LONGEST_MOVE = 2 ** (HORIZONS - 1)  # seconds: the test's longest horizon
_EXTENT_POWER = 0.25  # a move goes on for as long as it keeps this share of its mean speed
_CONFIRMED = 0.5  # of a move must show in the levels at its ends, and not in single steps alone
_SOON_STEPS = 2 * NEIGHBOURS  # a spike is over by then, whatever the level does later
_UNDONE = 0.25  # a move that keeps less than this share of its size is a reversal
_CLEAR_CHANGE = 2  # standard deviations
_TESTS_PER_BREAK = 10  # a break's background is a rough one, so it has to stand out more


@dataclass(frozen=True)
class Move:
    """From value `first` of the robust price to value `last`."""

    first: int
    last: int
    settled: int  # the first value that no longer belongs to its aftermath
    size: float  # the log return that lasts; of a reversal, the farthest that the price went
    statistic: float
    kind: str  # a jump is "trading", "halt", "open" or "close"; else "drift" or "reversal"

    @property
    def is_jump(self) -> bool:
        return self.kind not in NO_JUMPS

    def overlaps(self, other: "Move") -> bool:
        return self.first < other.last and other.first < self.last

    @property
    def returns(self) -> slice:
        return slice(self.first, self.last)

    def duration(self, price: RobustPrice) -> float:
        """The seconds from the first trade that shows the move to its last step."""
        return round(float(price.seconds[self.last] - price.seconds[self.first + 1]), 9)


def find_moves(price: RobustPrice, level: float = HEADLINE_LEVEL) -> list[Move]:
    """In the order of time. `level` is the chance of any alarm on a day without jumps."""
    # Half of the level is for trading, and half for the few auctions and halts.
    limit = critical_value(level / 2, len(price.returns))
    search = _Search(price, [])
    if moves := search.moves_in_trading(limit):
        search = _Search(price, moves)  # a huge move hides a large one, until it is set aside
        moves += search.moves_in_trading(limit)
    breaks = _break_kinds(price)
    limit = critical_value(level / 2, _TESTS_PER_BREAK * len(breaks) + 1)
    moves += [move for move in search.moves_across(breaks) if abs(move.statistic) > limit]
    return sorted(moves, key=lambda move: move.first)


def set_aside(price: RobustPrice, moves: list[Move]) -> Booleans:
    """Which returns are no ordinary trading: those of auctions, halts and moves."""
    is_aside = price.breaks.copy()
    for move in moves:
        is_aside[move.returns] = True
    return is_aside


def _break_kinds(price: RobustPrice) -> dict[tuple[int, int], str]:
    """By first and last value. Breaks that follow each other, as around lunch, are one."""
    edges = np.flatnonzero(np.diff(price.breaks, prepend=False, append=False)).tolist()
    kinds = {}
    for first, last in zip(edges[::2], edges[1::2], strict=True):
        if first == 0 and price.opening_auction:
            kinds[first, last] = "open"
        elif last == len(price.returns) and price.closing_auction:
            kinds[first, last] = "close"
        else:
            kinds[first, last] = "halt"
    return kinds


def _running_sum(values: Floats) -> Floats:
    return np.concatenate(([0.0], np.cumsum(values)))


class _Search:
    """One pass over the day, with the moves of earlier passes set aside."""

    def __init__(self, price: RobustPrice, known: list[Move]) -> None:
        self._price, is_calm = price, ~set_aside(price, known)
        calm, gaps = price.returns * is_calm, np.diff(price.seconds)
        short, self._lag, _ = choose_lags(calm)
        self._level_steps = short + 1  # their median is a level without much noise
        first_trades = np.append(price.first_trades, price.first_trades[-1] + 1)
        self._sums = CalmSums(
            _running_sum(gaps * is_calm),
            _running_sum(np.diff(first_trades)[1:] * is_calm),
            _running_sum(overlapping_returns(calm, self._lag)[: len(calm)] ** 2 / self._lag),
            _running_sum(calm**2),
        )
        # Breaks are tested apart, so the clock stands still across them.
        self._steps = Steps(
            _running_sum(calm),
            _running_sum(gaps * ~price.breaks),
            first_trades,
            np.empty((len(price.seconds), len(Background._fields))),
            np.zeros(HORIZONS, np.int64),
        )
        _set_backgrounds(self._steps, self._sums)
        self._is_taken = np.zeros(len(price.seconds), bool)  # by a move or what follows it
        for move in known:
            self._is_taken[move.first + 1 : move.settled] = True

    def moves_in_trading(self, limit: float) -> list[Move]:
        count = len(self._is_taken)
        statistics, firsts = np.zeros(count), np.zeros(count, np.int64)
        _scan(self._steps, self._is_taken, limit, statistics, firsts)
        moves = []
        for alarm in np.flatnonzero(statistics).tolist():
            if self._is_taken[firsts[alarm] + 1 : alarm + 1].any():
                continue
            sign = math.copysign(1, statistics[alarm])
            first, last = self._extent(int(firsts[alarm]), sign)
            strength = float((sign * statistics[first + 1 : last + 1]).max())
            if strength <= 0:  # the search has strayed to a run that raised no alarm
                first, last, strength = int(firsts[alarm]), alarm, abs(float(statistics[alarm]))
            self._is_taken[first + 1 : last + 1] = True
            move = self._judged(first, last, sign * strength)
            if move and not self._is_usual_for_the_open(move, limit):
                self._is_taken[first + 1 : move.settled] = True
                moves.append(move)
        return moves

    def moves_across(self, breaks: dict[tuple[int, int], str]) -> list[Move]:
        log_prices, seconds, moves = self._price.log_prices, self._price.seconds, []
        for (first, last), kind in breaks.items():
            # Levels come from the path without breaks, so that a nearby one is not counted too.
            size = log_prices[last] - log_prices[first] + self._change_of_level(first, last)
            duration = seconds[last] - seconds[first] + self._mean_step * self._level_steps
            variance = max(
                move_variance(background, duration, self._level_steps, 0)
                for background in (self._before(first), self._after(last))
            )
            statistic = float(size / math.sqrt(variance))
            moves.append(Move(first, last, last + 1, float(size), statistic, kind))
        return moves

    def _extent(self, first: int, sign: float) -> tuple[int, int]:
        """The ends that give the largest size / duration^0.25. The last is sought first."""
        path, seconds = self._steps.log_prices, self._steps.seconds
        is_barred = self._is_taken[1:] | self._price.breaks  # for each return

        def merit(start: Integers | int, end: Integers | int) -> Floats:
            duration = seconds[end] - seconds[start + 1] + max(self._mean_step, 1.0)
            return np.asarray(sign * (path[end] - path[start]) / duration**_EXTENT_POWER)

        def up_to_a_bar(returns: Integers) -> Integers:
            return returns[: max(1, np.count_nonzero(np.cumsum(is_barred[returns]) == 0))]

        highest = self._step_at(seconds[first + 1] + _LONGEST_MOVE) - 1
        ends = up_to_a_bar(np.arange(first, highest)) + 1
        last = int(ends[merit(first, ends).argmax()])
        lowest = max(self._step_at(seconds[last] - _LONGEST_MOVE) - 1, 0)
        starts = up_to_a_bar(np.arange(last - 1, lowest - 1, -1))
        return int(starts[merit(starts, last).argmax()]), last

    def _judged(self, first: int, last: int, statistic: float) -> Move | None:
        """A jump, a drift, a reversal, or nothing if it was noise."""
        path = self._steps.log_prices
        peak = self._change_of_level(first, last)
        if peak / (path[last] - path[first] or math.inf) < _CONFIRMED:
            return None
        before, settled = self._level_up_to(first), self._settled(last)
        size = self._lasting_size(first, last, before, peak)
        soon = float(np.median(path[last : min(last + _SOON_STEPS, settled)])) - before
        kept = min(soon / peak, size / peak)
        if kept >= _UNDONE:
            jump = Move(first, last, settled, size, statistic, "trading")
            is_slow = jump.duration(self._price) > LONGEST_JUMP
            return replace(jump, kind="drift") if is_slow else jump
        if kept < -1:  # a far larger move the other way follows, and that one counts
            return None
        shares = (path[last:settled] - before) / peak
        back = last + int(np.argmax(shares <= max(_UNDONE, shares.min())))
        self._is_taken[last : back + 1] = True  # the way back is no move of its own
        # The steps at its two ends may hold ordinary trades too.
        trades = self._steps.first_trades[back - 1] - self._steps.first_trades[first + 2]
        if trades <= NEIGHBOURS:  # wild prints that were too near the market to be taken out
            return None
        return Move(first, back, self._settled(back), peak, statistic, "reversal")

    def _lasting_size(self, first: int, last: int, before: float, peak: float) -> float:
        """From the median of the second minute after the move.

        What ordinary volatility could do by then is no part of the move, so the change since its
        end is shrunk by the factor 1 - (2 / t)², where t is that change in standard deviations.
        """
        seconds, stop = self._steps.seconds, self._settled(last)
        start = self._step_at(seconds[last] + SETTLING_SECONDS / 2)
        start = max(min(start, stop - self._level_steps), last)
        change = float(np.median(self._steps.log_prices[start:stop])) - before - peak
        wait = seconds[(start + stop - 1) // 2] - seconds[last]
        variance = move_variance(self._before(first), wait, 0, 0)
        return peak + change * max(0.0, 1 - _CLEAR_CHANGE**2 * variance / (change**2 or math.inf))

    def _is_usual_for_the_open(self, move: Move, limit: float) -> bool:
        seconds, trades = self._steps.seconds, self._steps.first_trades
        if seconds[move.first] >= _OPENING_SECONDS:
            return False
        variance = move_variance(
            self._after(move.last),
            seconds[move.last] - seconds[move.first],
            trades[move.last + 1] - trades[move.first],
            0,
        )
        return move.size**2 <= limit**2 * variance

    def _change_of_level(self, first: int, last: int) -> float:
        after = np.median(self._steps.log_prices[last : last + self._level_steps])
        return float(after) - self._level_up_to(first)

    def _level_up_to(self, step: int) -> float:
        start = max(step + 1 - self._level_steps, 0)
        return float(np.median(self._steps.log_prices[start : step + 1]))

    def _before(self, step: int) -> Background:
        return Background(*self._steps.backgrounds[step].tolist())

    def _after(self, step: int) -> Background:
        """Of the next 2 minutes, from the first return over a lag that starts after `step`."""
        seconds, end = self._sums.seconds, len(self._is_taken) - 1
        first = min(step + self._lag, end)
        last = int(np.searchsorted(seconds, seconds[first] + _OPENING_SECONDS))
        return background_between(self._sums, first, min(max(last, first + 2 * self._lag), end))

    def _settled(self, last: int) -> int:
        """The first step that no longer belongs to a move which ends at `last`."""
        ended = self._steps.seconds[last]
        least = self._step_at(ended + SETTLING_SECONDS / 2) + self._level_steps
        stop = min(max(self._step_at(ended + SETTLING_SECONDS), least), len(self._is_taken))
        taken = np.flatnonzero(self._is_taken[last + 1 : stop])
        return last + 1 + int(taken[0]) if len(taken) else stop

    def _step_at(self, seconds: float) -> int:
        return int(np.searchsorted(self._steps.seconds, seconds))

    @property
    def _mean_step(self) -> float:
        return float(self._steps.seconds[-1]) / len(self._is_taken)


@kernel
def _set_backgrounds(steps: Steps, sums: CalmSums) -> None:
    day, first = background_between(sums, 0, len(steps.seconds) - 1), 0
    for step in range(len(steps.seconds)):
        first = set_background(steps, sums, step, first, day)


@kernel
def _scan(
    steps: Steps, is_taken: Booleans, limit: float, statistics: Floats, firsts: Integers
) -> None:
    earliest = 0
    for last in range(1, len(statistics)):
        if is_taken[last]:
            earliest = last
        else:
            statistics[last], firsts[last] = strongest_move(
                steps, earliest, last, steps.log_prices[last], limit
            )
