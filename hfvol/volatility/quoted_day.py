"""A day's trades beside its best quotes: each checks the other."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hfvol.remarks import Remark
from hfvol.runtime.arrays import Floats, Integers
from hfvol.runtime.clock import SECOND
from hfvol.volatility.clock_offset import better_offset
from hfvol.volatility.daily.headline import Headline, measure_headline
from hfvol.volatility.daily.robust_price import RobustPrice, robust_price
from hfvol.volatility.daily.two_lags import NO_VARIANCE
from hfvol.volatility.liquidity import MatchedTrades, Quotes
from hfvol.volatility.tape import Tape

_FEWEST_MIDPOINTS = 50
_LEAST_MATCHED = 0.5  # of the trades
_TOO_MANY_OUTSIDE = 0.35  # of the trades; no sound day has so many outside the quotes
_LONG_GAP = 0.05  # of the day
_FEWEST_OUTSIDE = 10  # trades in such a gap, which a few stray prints do not make
_MOTIONLESS = 1000 * NO_VARIANCE


@dataclass(frozen=True)
class QuotedDay:
    tape: Tape
    trades: MatchedTrades
    midpoint_prices: Floats  # at each change of the quotes; NaN where they say nothing of the price
    lag: float = 0  # seconds that have been taken off the trades' stamps
    in_whole_seconds: bool = False  # the stamps of the trades or of the quotes

    @property
    def quotes(self) -> Quotes:
        return self.trades.quotes

    def spreads_between(self, edges: Integers) -> dict[str, Floats]:
        """In basis points. An interval has the trades after its start, and the first has all."""
        cuts = np.append(0, np.searchsorted(self.tape.nanoseconds, edges[1:], "right"))
        return {
            "quoted_spread": self.quotes.spreads_between(edges),
            "effective_spread": self.trades.spreads_between(cuts),
        }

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
            closing_auction=False,
            day_seconds=tape.day_seconds,
            year_seconds=tape.year_seconds,
            lunch_break=tape.lunch_break,
            is_sluggish=True,
        )

    @cached_property
    def _of_midpoints(self) -> Headline | None:
        tape = self.midpoints
        headline = measure_headline(tape, robust_price(tape)) if tape else None
        # Midpoints that stand still do not show that the price did.
        return headline if headline and headline.variance > _MOTIONLESS else None

    @property
    def midpoint_volatility(self) -> float | None:
        """In percent a year."""
        headline = self._of_midpoints
        return float(self.tape.annualised(headline.rate)) if headline else None

    def warnings(self, headline: Headline, price: RobustPrice) -> list[Remark]:
        """The first sign that trades and quotes do not belong together."""
        return (
            self._other_clock()
            or self._gap_in_quotes()
            or self._mismatch()
            or self._disagreement(headline, price)
        )

    def _other_clock(self) -> list[Remark]:
        if not (offset := better_offset(self.trades, in_whole_seconds=self.in_whole_seconds)):
            return []
        lag = round(self.lag + offset.seconds, 9)
        text = (
            f"The trades seem to have another clock than the quotes: {offset.at_a_quote:.0%} of "
            f"them lie at the bid or the ask, and with trades stamped {abs(offset.seconds):,g} s "
            f"{'earlier' if offset.seconds > 0 else 'later'}, {offset.at_a_quote_with_it:.0%} "
            f"would. The spreads and the impact depend on that. Set liquidity.lag={lag:.12g}"
            f"{', or give both files the same zone' if abs(lag) >= 900 else ''}."
        )
        return [Remark("other_clock", text)]

    def _mismatch(self) -> list[Remark]:
        is_matched = ~np.isnan(self.trades.midpoints)
        if (matched := float(is_matched.mean())) < _LEAST_MATCHED:
            bids, asks = self.trades.prevailing
            cause = "Are the quotes of the same hours and zone, and all of one instrument?"
            if np.count_nonzero(bids >= asks) > np.count_nonzero(np.isnan(bids + asks)):
                cause = "Most of the others met quotes that were locked or crossed."
            text = f"Only {matched:.0%} of the trades have a proper quote before them. {cause}"
            return [Remark("few_quotes", text)]
        if (outside := float(self.trades.is_outside[is_matched].mean())) > _TOO_MANY_OUTSIDE:
            text = (
                f"{outside:.0%} of the trades lie outside the quotes. The two do not seem to be "
                "of one instrument, or of one clock."
            )
            return [Remark("other_instrument", text)]
        return []

    def _gap_in_quotes(self) -> list[Remark]:
        """A file that lacks some hours. Quotes that rightly stand still keep the trades inside."""
        trades, times = self.tape.nanoseconds, np.maximum(self.quotes.nanoseconds, 0)
        if not self.midpoints:
            return []
        longest = _LONG_GAP * self.tape.day_seconds * SECOND
        if (unquoted := trades[-1] - times[-1]) >= longest:
            text = (
                f"The quotes end {_minutes(unquoted)} before the trades do. The last of them is "
                "taken to stand until the close."
            )
            return [Remark("quotes_end_early", text)]
        if (unquoted := times[0] - trades[0]) >= longest:
            text = (
                f"The quotes start {_minutes(unquoted)} after the trades do. The spreads are those "
                "of the rest of the day."
            )
            return [Remark("quotes_start_late", text)]
        for place in np.flatnonzero(np.diff(times) >= longest):
            start, stop = times[place : place + 2]
            within = self.trades.is_outside[slice(*np.searchsorted(trades, [start, stop]))]
            if within.sum() > max(_TOO_MANY_OUTSIDE * len(within), _FEWEST_OUTSIDE):
                text = (
                    f"The quotes stand still for {_minutes(stop - start)}, from {_minutes(start)} "
                    f"after the open, while {within.mean():.0%} of the trades lie outside them. If "
                    "the file lacks that time, the spreads are wrong."
                )
                return [Remark("gap_in_quotes", text)]
        return []

    def _disagreement(self, headline: Headline, price: RobustPrice) -> list[Remark]:
        """Midpoints know nothing of the auctions' moves, so the headline goes without them here."""
        if not (of_midpoints := self._of_midpoints):
            return [Remark("few_midpoints", "The midpoints change too seldom for a volatility.")]
        of_auctions = float((price.returns[price.breaks & ~price.halts] ** 2).sum())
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


def _minutes(nanoseconds: int) -> str:
    return f"{nanoseconds / SECOND / 60:.0f} minutes"
