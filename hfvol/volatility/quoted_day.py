"""A day's trades beside its best quotes: each checks the other."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hfvol.remarks import Remark
from hfvol.runtime.arrays import Floats
from hfvol.runtime.clock import SECOND
from hfvol.volatility.daily.headline import Headline, measure_headline
from hfvol.volatility.daily.robust_price import RobustPrice, robust_price
from hfvol.volatility.liquidity import MatchedTrades, Quotes
from hfvol.volatility.tape import Tape

_FEWEST_MIDPOINTS = 50
_LEAST_MATCHED = 0.5  # of the trades
# Shares of the trades outside the quotes: what is worth a look, and what no sound day has.
_MANY_OUTSIDE = 0.1
_TOO_MANY_OUTSIDE = 0.35
_CLOCK_ERRORS = (1, 2, 3, 5, 10, 15, 30, 60, 300, 900, 1800, 3600, 7200, 10_800, 14_400, 18_000)


@dataclass(frozen=True)
class QuotedDay:
    tape: Tape
    trades: MatchedTrades
    midpoint_prices: Floats  # at each change of the quotes; NaN where they say nothing of the price

    @property
    def quotes(self) -> Quotes:
        return self.trades.quotes

    @cached_property
    def midpoints(self) -> Tape | None:
        """From the opening auction on, since the quotes before it say little."""
        tape, times, prices = self.tape, self.quotes.nanoseconds, self.midpoint_prices
        start = tape.nanoseconds[0] if tape.opening_auction else 0
        is_used = ~np.isnan(prices) & (times >= start)
        times, prices = times[is_used], prices[is_used]
        if len(times) < _FEWEST_MIDPOINTS or times[-1] - times[0] < 60 * SECOND:
            return None
        return Tape(
            times,
            np.log(prices),
            False,
            tape.day_seconds,
            tape.year_seconds,
            lunch_break=tape.lunch_break,
            is_sluggish=True,
        )

    @cached_property
    def _of_midpoints(self) -> Headline | None:
        tape = self.midpoints
        return measure_headline(tape, robust_price(tape)) if tape else None

    @property
    def midpoint_volatility(self) -> float | None:
        """In percent a year."""
        headline = self._of_midpoints
        return float(self.tape.annualised(headline.rate)) if headline else None

    def warnings(self, headline: Headline, price: RobustPrice) -> list[Remark]:
        """The first sign that trades and quotes do not belong together."""
        matched = float(np.mean(~np.isnan(self.trades.midpoints)))
        if matched < _LEAST_MATCHED:
            text = (
                f"Only {matched:.0%} of the trades have a proper quote before them. Are the quotes "
                "of the same hours and zone, and all of one instrument?"
            )
            return [Remark("few_quotes", text)]
        return self._mismatch() or self._early_end() or self._disagreement(headline, price)

    def _mismatch(self) -> list[Remark]:
        outside = self.trades.share_outside()
        if outside < _MANY_OUTSIDE:
            return []
        shifts = [sign * seconds for seconds in _CLOCK_ERRORS for sign in (1, -1)]
        least, shift = min((self.trades.share_outside(ahead * SECOND), ahead) for ahead in shifts)
        problem = f"{outside:.0%} of the trades lie outside the quotes."
        if least < outside / 3:
            text = (
                f"{problem} They seem to have another clock: with trades stamped {abs(shift):,} s "
                f"{'earlier' if shift > 0 else 'later'}, {least:.0%} would."
            )
            return [Remark("other_clock", text)]
        if outside > _TOO_MANY_OUTSIDE:
            text = f"{problem} The two do not seem to be of one instrument, or of one clock."
            return [Remark("other_instrument", text)]
        return []

    def _early_end(self) -> list[Remark]:
        unquoted = (self.tape.nanoseconds[-1] - self.quotes.nanoseconds[-1]) / SECOND
        if unquoted < self.tape.day_seconds / 20 or not self.midpoints:
            return []
        text = (
            f"The quotes end {unquoted / 60:.0f} minutes before the trades do. The last of them is "
            "taken to stand until the close."
        )
        return [Remark("quotes_end_early", text)]

    def _disagreement(self, headline: Headline, price: RobustPrice) -> list[Remark]:
        """Midpoints know nothing of the auctions' moves, so the headline goes without them here."""
        if not (of_midpoints := self._of_midpoints):
            return [Remark("few_midpoints", "The quotes are too few for a volatility.")]
        of_auctions = (price.returns[price.breaks & ~price.halts] ** 2).sum()
        rate = max(headline.variance - of_auctions, headline.variance / 10) / headline.seconds
        error = headline.relative_error * headline.rate / rate + of_midpoints.relative_error
        if abs(math.log(of_midpoints.rate / rate)) < 1.96 * error:
            return []
        text = (
            f"The midpoints give a volatility of {self.midpoint_volatility:.1f}% and the trades, "
            f"without auctions, {self.tape.annualised(rate):.1f}%. That is beyond both errors: "
            "look for mixed instruments, wrong clocks or bad prints."
        )
        return [Remark("midpoints_disagree", text)]
