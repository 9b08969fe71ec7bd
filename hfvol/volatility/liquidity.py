"""What trading costs, as Holden and Jacobsen (2014) measure it.

P is a trade's price, M the midpoint of the quote that it met, and M₅ the midpoint a horizon later
(five minutes), or at the close. The side D is Lee and Ready's (1991): the sign of P - M, and else
that of the last price change. With dollar volumes as weights,

    effective spread = 2·|ln P - ln M|
    realized spread  = 2·D·(ln P - ln M₅)
    price impact     = 2·D·(ln M₅ - ln M)

The quoted spread is ln ask - ln bid, and the quoted depth the mean of the two sizes, with time as
the weight. Locked and crossed quotes are left out, and a trade that meets one is signed by the last
price change.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hfvol.runtime.arrays import Booleans, Floats, Integers, dot
from hfvol.runtime.clock import SECOND

_TOLERANCE = 1e-9  # relative; the midpoint of two decimals is not exact in binary
_BASIS_POINTS = 1e4


@dataclass(frozen=True)
class Quotes:
    """The best quotes at each change. An empty side is NaN."""

    nanoseconds: Integers  # of trading since the open; the first may be before it
    bids: Floats
    asks: Floats
    day_nanoseconds: int
    depths: Floats | None = None  # the mean of the bid size and the ask size

    def before(self, nanoseconds: Integers) -> tuple[Floats, Floats]:
        """The last bid and ask strictly before each time, or NaN."""
        return self.at(self.places_before(nanoseconds))

    def places_before(self, nanoseconds: Integers) -> Integers:
        """Of the last quote strictly before each time, or -1."""
        return np.searchsorted(self.nanoseconds, nanoseconds) - 1

    def at(self, places: Integers) -> tuple[Floats, Floats]:
        bids, asks = self._then_none
        return bids[places], asks[places]

    @cached_property
    def _then_none(self) -> tuple[Floats, Floats]:
        return np.append(self.bids, np.nan), np.append(self.asks, np.nan)

    @property
    def spreads(self) -> Floats:
        return quoted_spreads(self.bids, self.asks)

    @cached_property
    def durations(self) -> Integers:
        """For how many nanoseconds of the trading day each quote stands."""
        return np.diff(np.maximum(self.nanoseconds, 0), append=self.day_nanoseconds)

    def spreads_between(self, edges: Integers) -> Floats:
        """The quoted spread from each edge to the next, weighted by time. NaN is not known."""
        times = np.append(np.maximum(self.nanoseconds, 0), self.day_nanoseconds)
        weights = self.durations * ~np.isnan(spreads := self.spreads)
        totals, seconds = (
            np.diff(np.interp(edges, times, np.append(0, np.cumsum(values, dtype=float))))
            for values in (np.nan_to_num(spreads) * weights, weights)
        )
        return totals / np.where(seconds > 0, seconds, np.nan)

    def measures(self) -> dict[str, float | None]:
        """By their keys in the summary. The spread is in basis points; None is not known."""
        proper_durations = self.durations * (self.bids < self.asks)
        depth = None if self.depths is None else weighted_mean(self.depths, proper_durations)
        return {"quoted_spread": weighted_mean(self.spreads, self.durations), "quoted_depth": depth}


@dataclass(frozen=True)
class MatchedTrades:
    """Trades with the quotes that they met. Auctions are not `regular`, and are left out."""

    quotes: Quotes
    nanoseconds: Integers  # on the quotes' clock
    prices: Floats
    sizes: Floats
    regular: Booleans
    listed: Integers | None = None  # the quote that each met, where a file's order says so; else -1
    horizon: int = 300 * SECOND

    @cached_property
    def prevailing(self) -> tuple[Floats, Floats]:
        """The bid and ask that each trade met: as listed, or the last ones strictly before it."""
        places = self.quotes.places_before(self.nanoseconds)
        return self.quotes.at(places if self.listed is None else np.maximum(places, self.listed))

    @cached_property
    def midpoints(self) -> Floats:
        return np.where(self.regular, _midpoints(*self.prevailing), np.nan)

    @property
    def signed_spreads(self) -> Floats:
        """Effective spreads in basis points, negative for a trade below the midpoint."""
        return 2 * _BASIS_POINTS * np.log(self.prices / self.midpoints)

    @cached_property
    def sides(self) -> Floats:
        """1 for a buy and -1 for a sale; 0 for an auction, or where nothing tells."""
        ticks = np.sign(np.diff(self.prices, prepend=self.prices[0]))
        last_change = np.maximum.accumulate(np.where(ticks != 0, np.arange(len(ticks)), 0))
        distances = self.prices / self.midpoints - 1
        by_quote = np.abs(distances) > _TOLERANCE
        return np.where(by_quote, np.sign(distances), ticks[last_change]) * self.regular

    @cached_property
    def is_outside(self) -> Booleans:
        return are_outside(self.prices, *self.prevailing) & ~np.isnan(self.midpoints)

    def measures(self) -> dict[str, float | None]:
        """By their keys in the summary. Spreads are in basis points; None is not known."""
        quotes, sides, is_matched = self.quotes, self.sides, ~np.isnan(self.midpoints)
        later = np.minimum(self.nanoseconds + self.horizon, quotes.day_nanoseconds)
        midpoints_later = _midpoints(*quotes.before(later))
        paid = self.signed_spreads
        moved = 2 * _BASIS_POINTS * np.log(midpoints_later / self.midpoints)
        dollars = self.prices * self.sizes
        return {
            "effective_spread": weighted_mean(np.abs(paid), dollars),
            "realized_spread": weighted_mean(sides * (paid - moved), dollars),
            "price_impact": weighted_mean(sides * moved, dollars),
            "order_imbalance": weighted_mean(sides, self.sizes * self.regular),
            "outside_quotes": weighted_mean(1.0 * self.is_outside, is_matched),
        }

    def spreads_between(self, cuts: Integers) -> Floats:
        """The effective spread of the trades from each place to the next. NaN is not known."""
        dollars = self.prices * self.sizes * ~np.isnan(paid := np.abs(self.signed_spreads))
        totals, weights = (
            np.diff(np.append(0, np.cumsum(values))[cuts])
            for values in (np.nan_to_num(paid) * dollars, dollars)
        )
        return totals / np.where(weights > 0, weights, np.nan)

    def seconds_since_inside(self, trades: Integers, longest: float) -> Floats:
        """How long before each of these trades its price was last within the quotes.

        It is NaN where that was not within the `longest` seconds.
        """
        quotes, ages = self.quotes, np.full(len(trades), np.nan)
        times = self.nanoseconds[trades]
        starts = np.searchsorted(quotes.nanoseconds, times - round(longest * SECOND))
        stops = np.searchsorted(quotes.nanoseconds, times)
        for number, (start, stop) in enumerate(zip(np.maximum(starts - 1, 0), stops, strict=True)):
            bids, asks = quotes.bids[start:stop], quotes.asks[start:stop]
            is_inside = (bids < asks) & ~are_outside(self.prices[trades[number]], bids, asks)
            if len(inside := np.flatnonzero(is_inside[:-1])):
                ended = quotes.nanoseconds[start + inside[-1] + 1]
                ages[number] = (times[number] - ended) / SECOND
        return ages


def quoted_spreads(bids: Floats, asks: Floats) -> Floats:
    """In basis points; NaN where there is no proper quote."""
    spreads = _BASIS_POINTS * np.log(asks / bids)
    return np.where(spreads > 0, spreads, np.nan)


def are_at_a_quote(prices: Floats, bids: Floats, asks: Floats) -> Booleans:
    return np.minimum(np.abs(prices - bids), np.abs(prices - asks)) <= _TOLERANCE * prices


def are_outside(prices: Floats, bids: Floats, asks: Floats) -> Booleans:
    return (prices > asks * (1 + _TOLERANCE)) | (prices < bids * (1 - _TOLERANCE))


def weighted_mean(values: Floats, weights: Floats | Integers | Booleans) -> float | None:
    """Of the values that are known."""
    is_known = ~np.isnan(values)
    counted = weights[is_known].astype(float)
    return dot(values[is_known], counted) / float(counted.sum()) if counted.any() else None


def _midpoints(bids: Floats, asks: Floats) -> Floats:
    return np.where(bids < asks, (bids + asks) / 2, np.nan)
