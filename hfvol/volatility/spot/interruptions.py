"""The moves that say nothing about the spot volatility, and how to take them out of Z."""

import math

import numpy as np

from hfvol.runtime.arrays import Floats, Integers
from hfvol.runtime.clock import SECOND
from hfvol.volatility.daily.moves import Move
from hfvol.volatility.daily.variation import Variation
from hfvol.volatility.tape import Tape

SETTLING_HALF_LIVES = 4  # until the filter has all but caught up with a move
_LEAST_NEIGHBOURHOOD = 60  # seconds


class Interruptions:
    """`spans` has, for each kind, rows of the first trade that a move reaches and the last."""

    def __init__(
        self,
        tape: Tape,
        variation: Variation,
        outliers: Integers,
        listed: list[Move],
        lag: float,
        half_life: float,
    ) -> None:
        """`listed` are the moves in the jumps table."""
        self._tape, self._variation, self._lag = tape, variation, lag
        self._settling = math.ceil(SETTLING_HALF_LIVES * half_life)
        price = variation.price
        # The filter follows a run of wild prints, which from then on are no outliers to it.
        followed = np.flatnonzero(price.wild & (outliers == 0))
        after_breaks = price.first_trades[1:][price.breaks]
        in_trading = [move for move in variation.moves if not price.breaks[move.first]]
        self.spans = {
            "breaks": np.column_stack((after_breaks, after_breaks)),
            "wild runs": np.column_stack((np.maximum(followed - 2, 0), followed)),
            "jumps": self._spans_of([move for move in listed if move.is_jump]),
            "large moves": self._spans_of(in_trading),
        }

    def _spans_of(self, moves: list[Move]) -> Integers:
        """The steps at a move's two ends may hold some of it, among their trades."""
        first_trades = self._variation.price.first_trades
        steps = np.array([(move.first, move.last + 1) for move in moves], int).reshape(-1, 2)
        return first_trades[np.minimum(steps, len(first_trades) - 1)]

    def with_whole_moves(self, z: Floats) -> Floats:
        """Z, where a gradual move that the headline counts in full has its whole square."""
        for move, added in self._variation.added.items():
            if share := added / self._variation.missed(move):
                span = self._spans_of([move])
                counted = float((z - self._replaced(z, span)).sum())
                start, stop = self._variation.price.first_trades[[move.first + 1, move.last]] + 1
                gaps, z = self._tape.gaps[start:stop], z.copy()
                missed = share * max(move.size**2 - counted, 0)
                z[start:stop] += missed * gaps / (gaps.sum() or math.inf)
        return z

    def without(self, z: Floats, *kinds: str) -> Floats:
        """Z, where each return that spans such a move has the variance of the returns around it."""
        return self._replaced(z, np.concatenate([self.spans[kind] for kind in kinds]))

    def _replaced(self, z: Floats, spans: Integers) -> Floats:
        if not len(spans):
            return z
        tape, (starts, stops) = self._tape, self._returns_over(spans)
        lengths = stops - starts
        affected = np.arange(lengths.sum()) + np.repeat(stops - np.cumsum(lengths), lengths)
        z, gaps = z.copy(), tape.gaps.copy()
        z[affected] = gaps[affected] = 0
        reach = round(max(_LEAST_NEIGHBOURHOOD, 2 * self._lag) * SECOND)
        before = np.searchsorted(
            tape.nanoseconds, tape.nanoseconds[np.maximum(starts - 1, 0)] - reach
        )
        after = np.searchsorted(tape.nanoseconds, tape.nanoseconds[stops - 1] + reach)
        around = np.array(
            [(z[a:b].sum(), gaps[a:b].sum()) for a, b in zip(before, after, strict=True)]
        )
        around[around[:, 1] < self._lag] = z.sum(), gaps.sum()
        rates = around[:, 0] / np.maximum(around[:, 1], 1e-9)
        z[affected] = np.repeat(rates, lengths) * tape.gaps[affected]
        return z

    def _returns_over(self, spans: Integers) -> tuple[Integers, Integers]:
        """The starts and stops of the stretches of trades whose returns reach into the spans."""
        times = self._tape.nanoseconds
        starts, lasts = np.maximum(spans[np.argsort(spans[:, 0])].T, 1)
        settled = times[np.minimum(lasts + self._settling, len(times) - 1)]
        stops = np.searchsorted(times, settled + round(self._lag * SECOND))
        stops = np.maximum.accumulate(stops)
        apart = np.append(True, starts[1:] > stops[:-1])
        return starts[apart], stops[np.append(apart[1:], True)]
