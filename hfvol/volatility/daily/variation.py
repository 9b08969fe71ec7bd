"""The quadratic variation of a day's robust price, given its large moves.

The formula of `two_lags` counts a move in full only if it is over within the short lag. Two kinds
of day break that, and each has its cure here:

- News moves the price one way for seconds or minutes. The part of its square that the lags miss is
  added.
- Under stress every move takes longer than the lags. They are then lengthened.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from hfvol.runtime.arrays import Floats, Integers, dot
from hfvol.volatility.daily.moves import Move, set_aside
from hfvol.volatility.daily.robust_price import RobustPrice
from hfvol.volatility.daily.two_lags import (
    LONG_PER_SHORT,
    choose_lags,
    overlapping_returns,
    two_lag_variance,
)
from hfvol.volatility.move_statistic import SETTLING_SECONDS

_CLOCK_SHARE = 1 / 3  # of the estimate in clock time; the best mix against real midquotes
_TICKS_PER_STEP = 4  # of that clock
_NOISE_REACH = 0.8  # steps that noise adds to the kernel's reach, per step's worth of variance
_LAGS_PER_BLOCK = 8
_INSTANT_STEPS = 6  # the lags count all but a few percent of a move that is over so soon
# A move's square over the variance in and around it. A burst seldom gets over the first.
_CHANCE_RATIO = 8
_CLEAR_RATIO = 12
# Of the test for moves. The straight drifts of ordinary real days stay under the first.
_CHANCE_STATISTIC = 6
_CLEAR_STATISTIC = 7
_TESTED_DOUBLINGS = 4
_FEWEST_DOUBLINGS = 3
_MOST_DOUBLINGS = 7
_CLEAR_RISE = 2.5  # standard errors, at the last doubling
_FEWEST_LONG_LAGS = 20  # in a day
LONGER_LAGS_ARE_TAKEN = 4  # if they give so many standard errors more; no ordinary real day did


@dataclass(frozen=True)
class Lags:
    """In steps. `noise` is the steps that the price takes to move as much as its noise."""

    short: int
    long: int
    noise: float

    def doubled(self, times: int) -> "Lags":
        return replace(self, short=self.short << times, long=self.long << times)

    @property
    def reach(self) -> float:
        """Half the sum of the kernel's squared weights, and what noise adds to that."""
        noise = _NOISE_REACH * min(self.noise, 10 * self.long)
        return self.short + (self.long - self.short) / 3 + noise

    def reach_beyond(self, shorter: "Lags") -> float:
        """As `reach`, for the difference between the two kernels."""
        steps = np.arange(self.long)
        difference = self._weights(steps) - shorter._weights(steps)
        return dot(difference, difference) + _NOISE_REACH * min(self.noise, 10 * self.long)

    def _weights(self, steps: Integers) -> Floats:
        return np.clip((self.long - steps) / (self.long - self.short), 0, 1)


@dataclass(frozen=True)
class Trend:
    """What longer lags find in the ordinary returns."""

    lags: Lags  # at which the variance stops rising
    excess: float  # the log of their variance over that at the usual lags
    error: float  # the standard error of that excess
    statistic: float  # the largest t of such an excess, over the lags tested


class Variation:
    """`total` is the day's quadratic variation, between the first value and the last."""

    def __init__(self, price: RobustPrice, moves: list[Move]) -> None:
        self.price, self.moves = price, moves
        self.is_aside = set_aside(price, moves)
        # The lags come from the ordinary returns alone, so that no jump changes them.
        self.ordinary = np.where(self.is_aside, 0, price.returns)
        self.lags = Lags(*choose_lags(self.ordinary))
        if price.is_sluggish:  # at the lags that noise asks for, midpoints read up to 10% low
            self.lags = self.lags.doubled(1)
        self.trend = _trend(self.ordinary, self.lags)
        if self.trend.statistic > LONGER_LAGS_ARE_TAKEN:
            self.lags = self.trend.lags
        self.added = sum(map(self.added_for, moves), 0.0)
        self.total = self.of(price.returns) + self.added

    def of(self, returns: Floats) -> float:
        """The two-lag variance of a path with these returns, at the day's times and lags.

        It is taken twice: counting steps, which is the more precise, and counting seconds, which
        errs on other days.
        """
        seconds, short, long = self.price.seconds, self.lags.short, self.lags.long
        ticks = _TICKS_PER_STEP * len(returns)
        places = (seconds[1:] - seconds[0]) * ((ticks - 1) / max(seconds[-1] - seconds[0], 1e-9))
        by_clock = np.bincount(places.astype(np.int64), returns, ticks).astype(float)
        # While no trade comes the noise stays, so by the clock the short lag must be longer.
        clock_short = 3 * _TICKS_PER_STEP * short // 2
        clock_long = max(_TICKS_PER_STEP * long, LONG_PER_SHORT * clock_short)
        in_steps = two_lag_variance(returns, short, long)
        in_seconds = two_lag_variance(by_clock, clock_short, clock_long)
        return in_steps + _CLOCK_SHARE * (in_seconds - in_steps)

    def variance_of(self, moves: list[Move]) -> float:
        """What `total` loses if the price stands still during these moves, as a variance."""
        returns = self.price.returns.copy()
        for move in moves:
            returns[move.returns] = 0
        added = sum(
            self.added_for(own)
            for own in self.moves
            if any(own.first < move.last and move.first < own.last for move in moves)
        )
        return self.total - self.added + added - self.of(returns)

    def of_jumps(self, moves: list[Move]) -> float:
        """The variance of those of the moves that last. It is near the sum of their squares.

        That sum would leave the jumps' products with the moves around them in the continuous part,
        and for a large jump those products outweigh it.
        """
        jumps = [move for move in moves if move.kind != "reversal"]
        if not jumps:
            return 0.0
        return max(self.variance_of(jumps), sum(jump.size**2 for jump in jumps) / 20)

    def added_for(self, move: Move) -> float:
        """The variance that the headline adds to what the lags count of a move."""
        clarity = self.clarity(move)
        return clarity * self.missed(move) if clarity else 0.0

    def missed(self, move: Move) -> float:
        """The part of a lasting move's square that the lags do not count."""
        if move.kind != "trading" or move.last - move.first <= _INSTANT_STEPS:
            return 0.0
        return max(move.size**2 - self.counted(move), 0.0)

    def counted(self, move: Move) -> float:
        """The variance that the lags find in a move alone."""
        returns = np.zeros(len(self.ordinary))
        returns[move.returns] = self.price.returns[move.returns]
        return self.of(returns)

    def clarity(self, move: Move) -> float:
        """1 for a move that is surely one piece of news, down to 0 for one that may be chance.

        Ordinary days have their strong drifts, and a burst of volatility has its net move. The
        lags count both rightly on average, so adding their squares would count them twice.
        """
        if move.kind != "trading":
            return 0.0
        ratio = min(move.size**2 / self._roughness(move), move.last - move.first)
        return min(
            ramp(ratio, _CHANCE_RATIO, _CLEAR_RATIO),
            ramp(abs(move.statistic), _CHANCE_STATISTIC, _CLEAR_STATISTIC),
        )

    def _roughness(self, move: Move) -> float:
        """The variance about the move's straight line, and in the 2 minutes on either side."""
        returns = self.price.returns
        wiggles = returns[move.returns] - returns[move.returns].mean()
        seconds = self.price.seconds
        lead_in = int(np.searchsorted(seconds, seconds[move.first] - SETTLING_SECONDS))
        around = self.ordinary[lead_in : move.settled - 1]
        short, long = self.lags.short, self.lags.long
        # Noise inflates the first measure, and a change of speed the second.
        within = min(dot(wiggles, wiggles), 2 * two_lag_variance(wiggles, short, long))
        return within + two_lag_variance(around, short, long)

    def error_variance(self) -> float:
        """The variance of `total` as an estimate."""
        diffusive, instant = self.ordinary.copy(), self.price.returns - self.ordinary
        of_moves = 0.0
        for move in self.moves:
            if move.last - move.first <= _INSTANT_STEPS:
                continue
            clarity, peak = self.clarity(move), instant[move.returns].sum()
            diffusive[move.returns] = (1 - clarity) * instant[move.returns]
            instant[move.returns] = 0
            # A size includes some of the diffusion in and after the move, or of an overshoot.
            of_size = self._roughness(move) / 2 + (peak - move.size) ** 2 / 4
            of_moves += clarity * 4 * move.size**2 * of_size
            of_moves += ((1 - clarity) * self.missed(move)) ** 2 / 2
        return sampling_variance(diffusive, instant, self.lags) + of_moves

    @property
    def calm_seconds(self) -> float:
        """The time that the ordinary returns span."""
        return float(np.diff(self.price.seconds)[~self.is_aside].sum())


def ramp(value: float, low: float, high: float) -> float:
    """0 up to `low`, 1 from `high` on, and linear between them."""
    return min(max((value - low) / (high - low), 0.0), 1.0)


def _trend(ordinary: Floats, lags: Lags) -> Trend:
    """Hausman's test of the usual lags against doubled ones, and how far the doubling has to go."""
    usual = two_lag_variance(ordinary, lags.short, lags.long)
    error_per_reach = sampling_variance(ordinary, 0 * ordinary, lags) / lags.reach / usual**2
    room = len(ordinary) // (_FEWEST_LONG_LAGS * lags.long)
    most = min(room.bit_length() - 1, _MOST_DOUBLINGS)
    variances = {0: usual}

    def excess(doublings: int, over: int) -> float:
        if doublings not in variances:
            longer = lags.doubled(doublings)
            variances[doublings] = two_lag_variance(ordinary, longer.short, longer.long)
        return math.log(variances[doublings] / variances[over])

    def error(doublings: int, over: int) -> float:
        reach = lags.doubled(doublings).reach_beyond(lags.doubled(over))
        return math.sqrt(error_per_reach * reach)

    tested = range(1, min(most, _TESTED_DOUBLINGS) + 1)
    statistics = [(excess(times, 0) / error(times, 0), times) for times in tested]
    strongest, doublings = max(statistics, default=(0.0, 0))
    if strongest <= 0:
        return Trend(lags, 0.0, 0.0, 0.0)
    # The variance goes on rising after its rise can be told from sampling error.
    doublings = min(max(doublings, _FEWEST_DOUBLINGS), most)
    while doublings < most and (
        excess(doublings, doublings - 1) > _CLEAR_RISE * error(doublings, doublings - 1)
    ):
        doublings += 1
    return Trend(
        lags.doubled(doublings), max(excess(doublings, 0), 0.0), error(doublings, 0), strongest
    )


def sampling_variance(diffusive: Floats, instant: Floats, lags: Lags) -> float:
    """2·Σ k²(i - j)·v[i]·v[j] over pairs of different steps, for the kernel k and variances v.

    An `instant` move is measured without error, but for its products with the diffusion around it.
    """
    short, long = lags.short, lags.long
    blocks = max(1, len(diffusive) // (_LAGS_PER_BLOCK * long))
    starts = np.arange(blocks) * len(diffusive) // blocks
    steps = len(diffusive) / blocks

    def block_sums(lag: int) -> Floats:
        centred = np.concatenate(([0], starts[1:] + lag // 2))
        return np.add.reduceat(overlapping_returns(diffusive, lag) ** 2, centred)

    variances = np.maximum(block_sums(long) - block_sums(short), 0) / (long - short)
    # A block's square is too large by its own sampling variance.
    quarticity = dot(variances, variances) / (1 + 4 * lags.reach / steps)
    # It is least with constant volatility. Where noise swamps the blocks, the day's floor holds.
    day = max(float(variances.sum()), two_lag_variance(diffusive, short, long))
    quarticity = max(quarticity, day**2 / blocks)
    sides = np.pad(np.full(len(instant) - 2, 2), 1, constant_values=1)
    products = dot(variances, np.add.reduceat(sides * instant**2, starts))
    return float(4 * lags.reach * (quarticity + products) / steps)
