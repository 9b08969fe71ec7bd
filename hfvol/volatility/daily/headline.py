"""The day's one number: the quadratic variation of the robust price, from open to close.

`variation` measures it between the robust open and close. Here it is extended to the whole day,
and gets its standard error and its warnings.

    variance = the variation + the ordinary variance per second · the seconds without data
    95% interval = variance · exp(±1.96 · the standard error of its log)
"""

import math
from dataclasses import dataclass, replace

from hfvol.remarks import Remark
from hfvol.runtime.clock import SECOND
from hfvol.settings import LATE_OPEN_SECONDS
from hfvol.volatility.daily.bars import BarVariation
from hfvol.volatility.daily.moves import find_moves
from hfvol.volatility.daily.robust_price import RobustPrice
from hfvol.volatility.daily.two_lags import NO_VARIANCE
from hfvol.volatility.daily.variation import CLEAR_TREND, Variation, ramp
from hfvol.volatility.tape import Tape

_LATE_SHARE = 0.02  # of the variance may come later than the lags, as a sweep's impact does
_TREND_BY_CHANCE = 2  # standard errors of what doubled lags give more
_TREND_SHARE = 0.15  # of the variance may hide beyond the lags, where there is a sign of a trend
_LARGEST_ERROR = 2.0  # of log variance
# These only decide the warnings.
_FEWEST_TRADES = 2000  # below this, real days are over 10% (RMS) from their midquotes
_TOO_MUCH_NOISE = 10  # in short lags
_NOTABLE_SHARE = 0.1  # of the variance
_WIDEST_ERROR = 0.2  # of the volatility


@dataclass(frozen=True)
class Headline:
    variance: float  # of the log price, over `seconds`
    seconds: float  # for which the market was open
    relative_error: float  # the standard error of log variance
    lag: float  # in seconds, on average
    short_lag: float | None
    diffusive_rate: float  # the variance per second without auctions, halts and large moves
    doubts: tuple[Remark, ...] = ()

    @property
    def rate(self) -> float:
        return self.variance / self.seconds

    @property
    def warnings(self) -> list[Remark]:
        if (error := self.relative_error / 2) <= _WIDEST_ERROR:
            return list(self.doubts)
        text = f"The standard error is {error:.0%} of the volatility, so the headline is rough."
        return [*self.doubts, Remark("imprecise", text)]

    def interval(self) -> tuple[float, float]:
        """95%, for the variance per second."""
        factor = math.exp(1.96 * self.relative_error)
        return self.rate / factor, self.rate * factor

    def at_fixed_lag(self, lag: float, rate: float) -> "Headline":
        """The signature's variance per second at one lag, as the headline.

        Its error is mostly noise and a few heavily weighted returns, which no formula gives. The
        distance from this estimate measures both.
        """
        distance = math.log(max(rate, NO_VARIANCE) / self.rate)
        error = min(math.hypot(distance, self.relative_error), _LARGEST_ERROR)
        doubts = tuple(remark for remark in self.doubts if remark.kind == "thin_day")
        fixed = replace(self, variance=rate * self.seconds, relative_error=error, doubts=doubts)
        diffusive_rate = self.diffusive_rate * rate / self.rate
        return replace(fixed, lag=lag, short_lag=None, diffusive_rate=diffusive_rate)


def measure_headline(
    tape: Tape, price: RobustPrice, variation: Variation | None = None
) -> Headline:
    """`variation` is that of `price` with its moves, if it is at hand."""
    variation = variation or Variation(price, find_moves(price))
    ordinary, short, long = variation.ordinary, variation.lags.short, variation.lags.long
    diffusive_rate = variation.of(ordinary) / max(variation.calm_seconds, 1)
    # There is no market before a late auction. Other hours without trades are missing data.
    opens_late = tape.opening_auction and price.seconds[0] > LATE_OPEN_SECONDS
    seconds = tape.day_seconds - price.seconds[0] if opens_late else tape.day_seconds
    variance = variation.total + diffusive_rate * (seconds - price.span)

    of_trend = _TREND_SHARE * ramp(variation.trend.statistic, _TREND_BY_CHANCE)
    bias = math.hypot(_LATE_SHARE, of_trend) * diffusive_rate * price.span
    error = math.sqrt(variation.error_variance() + bias**2) / variation.total
    step = price.span / len(ordinary)
    return Headline(
        variance=float(variance),
        seconds=float(seconds),
        relative_error=min(error, _LARGEST_ERROR),
        lag=float(f"{long * step:.3g}"),
        short_lag=float(f"{short * step:.3g}"),
        diffusive_rate=float(diffusive_rate),
        doubts=tuple(_doubts(tape, variation)),
    )


def headline_of_bars(variation: BarVariation, day_seconds: float) -> Headline:
    bars = variation.robust
    span = (int(bars.ends[-1]) - max(bars.start, 0)) / SECOND
    rate, total = variation.diffusive / span, max(variation.total, NO_VARIANCE)
    error = min(variation.error / total, _LARGEST_ERROR)
    variance, lag = total + rate * (day_seconds - span), variation.bars.length / SECOND
    return Headline(variance, day_seconds, error, lag, None, rate)


def _doubts(tape: Tape, variation: Variation) -> list[Remark]:
    price, trend, texts = variation.price, variation.trend, {}
    if len(tape) < _FEWEST_TRADES:
        texts["thin_day"] = f"Only {len(tape)} trades: every estimate is rough."
    if variation.lags.noise > _TOO_MUCH_NOISE * variation.lags.short:
        texts["too_noisy"] = (
            "Trades are too sparse or too noisy for the longest lags: the headline may be biased."
        )
    if variation.total <= 2 * NO_VARIANCE:
        texts["motionless"] = (
            "The price moves only by prints that the market ignores, so the volatility is 0."
        )
    if trend.statistic > CLEAR_TREND:
        texts["trend"] = (
            "The price trends for longer than the usual lags: doubled ones give a volatility "
            f"{math.expm1(trend.excess / 2):.0%} higher. The headline's lags and interval allow "
            "for that."
        )
    reversals = [move for move in variation.moves if move.kind == "reversal"]
    if (share := sum(variation.variances_of(reversals)) / variation.total) > _NOTABLE_SHARE:
        texts["reversals"] = (
            f"Moves that were soon undone make up {share:.0%} of the variance. "
            "The jumps table lists them as reversals."
        )
    for end, place, auction in ((0, "first", "opening"), (-1, "last", "closing")):
        distance = abs(tape.log_prices[price.first_trades[end]] - price.log_prices[end])
        if distance**2 > _NOTABLE_SHARE * variation.total:
            texts[f"wild_{place}_trade"] = (
                f"The {auction} trade is {distance:.1%} off the market, and is taken for a wild "
                f"print. If it is the {auction} auction, the headline misses that move."
            )
    return [Remark(kind, text) for kind, text in texts.items()]
