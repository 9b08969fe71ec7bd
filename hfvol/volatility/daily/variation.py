"""The quadratic variation of a day's robust price, given its large moves.

The formula of `two_lags` counts a move in full only if it is over within the short lag. Two kinds
of day break that, and each has its cure here:

- News moves the price one way for up to two minutes. The part of its square that the lags miss is
  added, but the day may not end up above what a lag as long as that move gives.
- Under stress every move takes longer than the lags. They are then lengthened.

Each cure sets in gradually, so that no small change to the trades can switch it on.
"""

import math

import numpy as np

from hfvol.runtime.arrays import Floats
from hfvol.volatility.daily.moves import LONGEST_JUMP, Move, set_aside
from hfvol.volatility.daily.precision import Lags, sampling_variance, trend_in
from hfvol.volatility.daily.robust_price import RobustPrice
from hfvol.volatility.daily.two_lags import choose_lags, two_lag_variance
from hfvol.volatility.move_statistic import SETTLING_SECONDS

CLOCK_SHARE = 1 / 3  # of the estimate in clock time; the best mix against real midquotes
_TICKS_PER_STEP = 4  # of that clock
# A weight starts to rise at each of these; see `ramp`.
_CLEAR_RATIO = 8  # a move's square over the variance near it; a burst seldom gets over this
_CLEAR_STATISTIC = 5  # of the test for moves: near its limit, so a move just listed adds nothing
CLEAR_TREND = 3  # the statistic of doubled lags; 1% of ordinary real days get over it
_LONGEST_STRETCH = 16  # of the lags, which a slow adjustment of 15 s on a fast tape needs
_FEWEST_LONG_LAGS = 20  # in a day


class Variation:
    """`total` is the day's quadratic variation, between the robust open and the robust close."""

    def __init__(self, price: RobustPrice, moves: list[Move]) -> None:
        self.price, self.moves = price, moves
        self.is_aside = set_aside(price, moves)
        # The lags come from the ordinary returns alone, so that no jump changes them.
        self.ordinary = np.where(self.is_aside, 0, price.returns)
        usual = Lags(*choose_lags(self.ordinary))
        if price.is_sluggish:  # at the lags that noise asks for, midpoints read up to 10% low
            usual = usual.times(2)
        self.trend = trend_in(self.ordinary, usual)
        room = len(self.ordinary) / (_FEWEST_LONG_LAGS * usual.long)
        stretch = _LONGEST_STRETCH ** ramp(self.trend.statistic, CLEAR_TREND)
        self.lags = usual.times(max(min(stretch, room), 1))

        self.total = self.of(price.returns)
        self.added: dict[Move, float] = {}
        for move in sorted(moves, key=lambda move: move.duration(price)):
            if claim := self.clarity(move) * self.missed(move):
                self.added[move] = min(claim, max(self._at_the_lag_of(move) - self.total, 0.0))
                self.total += self.added[move]

    def of(self, returns: Floats) -> float:
        """The two-lag variance of a path with these returns, at the day's times and lags.

        It is taken twice: counting steps, which is the more precise, and counting seconds, which
        errs on other days.
        """
        by_clock, in_ticks = self.in_ticks(returns)
        in_steps = two_lag_variance(returns, self.lags.short, self.lags.long)
        in_seconds = two_lag_variance(by_clock, in_ticks.short, in_ticks.long)
        return in_steps + CLOCK_SHARE * (in_seconds - in_steps)

    def in_ticks(self, returns: Floats) -> tuple[Floats, Lags]:
        """The returns on a regular clock from the open to the close, and the lags on that."""
        ticks = _TICKS_PER_STEP * len(returns)
        by_clock = self._by_clock(returns, (ticks - 1) / max(self.price.span, 1e-9))
        return by_clock, self.lags.times(_TICKS_PER_STEP)

    def _by_clock(self, returns: Floats, ticks_per_second: float) -> Floats:
        """The sum of the returns that end in each tick of a regular clock."""
        seconds = self.price.seconds
        # Rounded first, or the last bit of a shifted clock could put a return in another tick.
        ticks = ((seconds[1:] - seconds[0]) * ticks_per_second).round(6).astype(np.int64)
        return np.bincount(ticks, returns).astype(float)

    def _at_the_lag_of(self, move: Move) -> float:
        """The day's variance at the shortest lags in seconds that count this move in full."""
        seconds = math.ceil(move.duration(self.price)) + 1
        return two_lag_variance(self._by_clock(self.price.returns, 1), seconds, seconds + 1)

    def missed(self, move: Move) -> float:
        """The part of a gradual jump's square that the lags miss. It fades out for a drift."""
        if not self._is_gradual(move) or move.kind not in ("trading", "drift"):
            return 0.0
        is_news = 1 - ramp(move.duration(self.price), LONGEST_JUMP)
        return is_news and is_news * max(move.size**2 - self.counted(move), 0.0)

    def _is_gradual(self, move: Move) -> bool:
        """The lags count all but a few percent of a move that takes half the long one."""
        return 2 * (move.last - move.first) > self.lags.long

    def counted(self, move: Move) -> float:
        """The variance that the lags find in a move alone."""
        returns = np.zeros(len(self.ordinary))
        returns[move.returns] = self.price.returns[move.returns]
        return self.of(returns)

    def clarity(self, move: Move) -> float:
        """1 for a move that is surely one piece of news, down to 0 for one that may be chance.

        Ordinary days have their runs, and a burst of volatility has its net move. The lags count
        both rightly on average, so adding their squares would count them twice.
        """
        return min(
            ramp(move.size**2 / self._roughness(move), _CLEAR_RATIO),
            ramp(move.statistic**2, _CLEAR_STATISTIC**2),
        )

    def _roughness(self, move: Move) -> float:
        """The variance about the move's straight line, and in the 2 minutes on either side."""
        returns, seconds = self.price.returns[move.returns], self.price.seconds
        lead_in = int(np.searchsorted(seconds, seconds[move.first] - SETTLING_SECONDS))
        parts = (returns - returns.mean(), self.ordinary[lead_in : move.settled - 1])
        return sum(two_lag_variance(part, self.lags.short, self.lags.long) for part in parts)

    def variances_of(self, moves: list[Move]) -> list[float]:
        """What `total` loses as the price is held still during one of the moves after another.

        That includes a move's products with the returns around it, which for a large jump outweigh
        the rest of the day. A loss is never taken to be below 0.
        """
        returns, losses = self.price.returns.copy(), []
        before, unclaimed = self.total - sum(self.added.values()), dict(self.added)
        for move in moves:
            returns[move.returns] = 0
            overlapping = [own for own in unclaimed if own.overlaps(move)]
            after = self.of(returns)
            losses.append(max(before - after + sum(map(unclaimed.pop, overlapping)), 0.0))
            before = after
        return losses

    def error_variance(self) -> float:
        """The variance of `total` as an estimate."""
        diffusive, instant = self.ordinary.copy(), self.price.returns - self.ordinary
        of_moves = 0.0
        for move in filter(self._is_gradual, self.moves):
            missed, added = self.missed(move), self.added.get(move, 0.0)
            share, peak = missed and added / missed, float(instant[move.returns].sum())
            diffusive[move.returns] = (1 - share) * instant[move.returns]
            instant[move.returns] = 0
            # A size includes some of the diffusion in and after the move, or of an overshoot.
            of_moves += share * move.size**2 * (2 * self._roughness(move) + (peak - move.size) ** 2)
            of_moves += (missed - added) ** 2 / 2
        return sampling_variance(diffusive, instant, self.lags) + of_moves

    @property
    def calm_seconds(self) -> float:
        """The time that the ordinary returns span."""
        return float(np.diff(self.price.seconds)[~self.is_aside].sum())


def ramp(value: float, start: float) -> float:
    """0 up to `start`, 1 from one and a half times that on, and linear between them."""
    return min(max(2 * (value / start - 1), 0.0), 1.0)
