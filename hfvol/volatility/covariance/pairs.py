"""The covariance of two stocks whose trades are not synchronous, from those two alone.

It is the headline's two-lag formula on cross products, which is a flat-top realized kernel
(Barndorff-Nielsen, Hansen, Lunde and Shephard, 2011):

    C = (S(3s) - S(s)) / 2s,   S(k) = Σ (X[t] - X[t - k]) · (Y[t] - Y[t - k])

That counts each common move once, provided that both prices have made it within s seconds. So the
short lag s must outlast the time between a stock's trades, and the time by which it trails the
other. The two variances are taken at the same lags and over the same time, which cancels much of
the error.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from hfvol.runtime.arrays import Floats, Integers
from hfvol.runtime.kernels import kernel
from hfvol.volatility.covariance.grid import GRID_SECONDS, GridPath, Paths
from hfvol.volatility.covariance.plain import bar_correlations, bar_returns

SHORT_LAGS = np.array([2, 4, 6, 10, 20, 30, 60, 120, 240])  # in seconds
LONG_PER_SHORT = 3
REACH_PER_LAG = 2 * (2 + LONG_PER_SHORT) / 3  # the sum of the kernel's squared weights, over s
# A longer lag has less bias. It costs little precision while it is short.
_LAG_PER_STALENESS = 1.5
_SHORT_LAG_PER_STALENESS = 4
_STILL_SHORT = 10  # seconds
_SIGNIFICANT = 4  # standard errors; an index has a hundred thousand pairs
_LONGEST_TRIED = 60  # seconds, beyond the least that a pair needs
_FEWEST_SHORT_LAGS = 15  # in the time when both trade; with fewer there is no estimate
_LAGS_FOR_A_TEST = 60  # likewise, for a lag to be tried beyond the least that a pair needs
_STOCKS_IN_THE_CACHE = 16
_BARS = (1, 2, 3)  # the lags that are shown for bars, in their usual returns


@dataclass(frozen=True)
class Pairs:
    """A row for each of some stocks, and a column for each of the others. NaN without overlap."""

    covariance: Floats
    own_variance: Floats  # of the row's stock, over the time when both trade
    other_variance: Floats
    lag: Floats  # the short one, in seconds
    sampling: Floats  # the variance of the correlation's estimate, were the correlation 0

    @property
    def correlation(self) -> Floats:
        return np.clip(self.covariance / np.sqrt(self.own_variance * self.other_variance), -1, 1)


class LaggedReturns:
    """Overlapping returns at both lags, scaled so that their products sum to the formula's terms.

    At long lags only every few returns are taken, since neighbours are nearly the same.
    """

    def __init__(self, paths: Paths, lag: int) -> None:
        self.paths, steps = paths, lag // GRID_SECONDS
        self.stride = max(
            divisor
            for divisor in (1, 2, 3, 5, 10, 15)
            if steps % divisor == 0 and 5 * divisor <= max(steps, 5)
        )
        self.half_width = (1 + LONG_PER_SHORT) * steps // 2  # of the kernel, in places
        # Each short return is the middle third of a long one. The first is centred on this place.
        long_steps, third = LONG_PER_SHORT * steps, steps // self.stride
        self.first = -long_steps // 2
        count = -(-(paths.log_prices.shape[1] + 2 * long_steps) // self.stride) - 3 * third
        self.long, self.short = np.empty((2, len(paths), count))
        _fill_returns(paths.log_prices, steps, self.stride, self.long, self.short)

    def index_of(self, places: Integers | int) -> Integers:
        """Of the first return that is centred at or after each place."""
        return np.clip(-((self.first - np.asarray(places)) // self.stride), 0, self.long.shape[1])

    def variances_beside(self, others: Paths) -> Floats:
        """Each stock's variance over the time when it and one of the others both trade.

        Across the other's halt only the stock's net move can be compared, so that counts.
        """
        # The other's own ends bar nothing if they are no further in than this stock's.
        own_starts, own_stops = self.paths.starts[:, None], self.paths.stops[:, None]
        first = np.where(others.starts > own_starts, self.index_of(others.starts), 0)
        last = np.where(others.stops < own_stops, self.index_of(others.stops), self.long.shape[1])
        halts = np.array(others.halts, np.int64).reshape(-1, 3)
        halt_edges = self.index_of(halts[:, 1:] - self.half_width)
        variances, of_long = np.empty((2, *first.shape))
        in_halts, sums = np.empty((len(first), len(halts))), np.empty((2, self.long.shape[1] + 1))
        for row, (long, short) in enumerate(zip(self.long, self.short, strict=True)):
            _cumulate_squares(long, short, sums)
            variances[row], of_long[row] = sums[:, last[row]] - sums[:, first[row]]
            in_halts[row] = sums[0, halt_edges[:, 1]] - sums[0, halt_edges[:, 0]]
        for number, (other, before, after) in enumerate(others.halts):
            variances[:, other] += self.move_over(before, after) ** 2 - in_halts[:, number]
        return _with_floor(variances, of_long)

    def move_over(self, before: int, after: int) -> Floats:
        """Each stock's move during another's halt, but for its end, which the kernel has seen."""
        return self.paths.at(after - self.half_width) - self.paths.at(before - self.half_width)


@kernel
def _fill_returns(paths: Floats, steps: int, stride: int, long: Floats, short: Floats) -> None:
    """Return j ends at place j·stride. The paths are constant beyond their ends."""
    scale, last = np.sqrt(stride / ((LONG_PER_SHORT - 1) * steps)), paths.shape[1] - 1
    for row in range(len(paths)):
        path = paths[row]
        for number in range(long.shape[1]):
            end = number * stride
            start = path[min(max(end - 3 * steps, 0), last)]
            short_start = path[min(max(end - 2 * steps, 0), last)]
            short_end = path[min(max(end - steps, 0), last)]
            long[row, number] = scale * (path[min(end, last)] - start)
            short[row, number] = scale * (short_end - short_start)


@kernel
def _cumulate_squares(long: Floats, short: Floats, sums: Floats) -> None:
    """The formula's variance before each return, and in the second row its long term alone."""
    variance = of_long = sums[0, 0] = sums[1, 0] = 0.0
    for number in range(len(long)):
        of_long += long[number] ** 2
        variance += long[number] ** 2 - short[number] ** 2
        sums[0, number + 1], sums[1, number + 1] = variance, of_long


def measure_pairs(some: Paths, others: Paths) -> Pairs:
    """Each pair takes the shortest lag that its trading allows and that no longer lag refutes.

    A longer lag refutes it if the correlation is significantly larger there, as it is when one
    stock trails the other.
    """
    overlap = GRID_SECONDS * (
        np.minimum.outer(some.stops, others.stops) - np.maximum.outer(some.starts, others.starts)
    )
    needed = np.maximum.outer(_needed_lags(some), _needed_lags(others))
    # Volatile hours carry more weight, so they make the estimate less precise.
    unevenness = np.maximum(some.profile @ others.profile.T / some.profile.shape[1], 1)
    chosen = Pairs(*(np.full(overlap.shape, np.nan) for _ in fields(Pairs)))
    least, is_open = np.zeros(overlap.shape), overlap >= _FEWEST_SHORT_LAGS * needed
    for lag in SHORT_LAGS[needed.min() <= SHORT_LAGS][::-1].tolist():
        may_be_better = (
            (needed < lag) & (overlap >= _LAGS_FOR_A_TEST * lag) & (lag <= _LONGEST_TRIED)
        )
        is_tried = is_open & ((needed == lag) | may_be_better)
        if not is_tried.any():
            continue
        sampling = REACH_PER_LAG * lag * unevenness / np.maximum(overlap, 1)
        found = _at_lag(some, others, lag, sampling)
        size = np.abs(found.correlation)
        is_open &= ~is_tried | (size >= least)
        for part in fields(Pairs):
            np.copyto(
                getattr(chosen, part.name), getattr(found, part.name), where=is_tried & is_open
            )
        # Fisher's transformation gives a correlation the same error at any size.
        bound = np.tanh(np.arctanh(np.minimum(size, 0.999)) - _SIGNIFICANT * np.sqrt(sampling))
        least = np.where(is_tried, np.maximum(least, bound), least)
    return chosen


def _needed_lags(paths: Paths) -> Integers:
    generous = np.minimum(_SHORT_LAG_PER_STALENESS * paths.staleness, _STILL_SHORT)
    wanted = np.maximum(_LAG_PER_STALENESS * paths.staleness, generous)
    return SHORT_LAGS[np.minimum(np.searchsorted(SHORT_LAGS, wanted), len(SHORT_LAGS) - 1)]


def _at_lag(some: Paths, others: Paths, lag: int, sampling: Floats) -> Pairs:
    own = LaggedReturns(some, lag)
    other = own if others is some else LaggedReturns(others, lag)
    covariance = own.long @ other.long.T - own.short @ other.short.T
    covariance /= share_seen(some.staleness, others.staleness, lag)
    # The move across a halt goes with all that the other stock did meanwhile.
    for row, before, after in some.halts:
        covariance[row] += (some.at(after) - some.at(before))[row] * other.move_over(before, after)
    for column, before, after in others.halts:
        move = (others.at(after) - others.at(before))[column]
        covariance[:, column] += move * own.move_over(before, after)
    own_variance = own.variances_beside(others)
    other_variance = own_variance if others is some else other.variances_beside(some)
    return Pairs(covariance, own_variance, other_variance.T, np.asarray(float(lag)), sampling)


def share_seen(staleness: Floats, of_others: Floats, lag: int) -> Floats:
    """The share of each pair's covariance that the kernel sees.

    Now and then a stock does not trade within the lag. Its waits are taken to be exponential.
    """
    waits = [np.clip(seconds, 1e-3, lag) for seconds in (staleness, of_others)]
    missed = [
        wait**2 * (np.exp(-lag / wait) - np.exp(-LONG_PER_SHORT * lag / wait)) for wait in waits
    ]
    return 1 - np.add.outer(*missed) / np.add.outer(*waits) / ((LONG_PER_SHORT - 1) * lag)


def correlation_by_lag(stocks: Sequence[GridPath]) -> tuple[Integers, Floats]:
    """The mean correlation of all pairs at each short lag that the day has room for.

    It comes from the variance of the stocks' sum, so no matrix is formed, and halts are ignored.
    """
    if any(stock.bar_seconds for stock in stocks):
        others = ~np.eye(len(stocks), dtype=bool)
        means = [np.nan_to_num(bar_correlations(stocks, bars)[0][others]).mean() for bars in _BARS]
        return bar_returns(stocks)[2] * np.array(_BARS), np.array(means)
    seconds = GRID_SECONDS * (len(stocks[0].log_prices) - 1)
    lags = SHORT_LAGS[: max(1, np.searchsorted(SHORT_LAGS, seconds / _LAGS_FOR_A_TEST))]
    long_sums, short_sums = [np.zeros(1)] * len(lags), [np.zeros(1)] * len(lags)
    own_parts = np.zeros(len(lags))
    for start in range(0, len(stocks), _STOCKS_IN_THE_CACHE):
        paths = Paths(stocks[start : start + _STOCKS_IN_THE_CACHE])
        for place, lag in enumerate(lags.tolist()):
            returns = LaggedReturns(paths, lag)
            of_long = np.einsum("ij,ij->i", returns.long, returns.long)
            variances = of_long - np.einsum("ij,ij->i", returns.short, returns.short)
            weights = 1 / np.sqrt(_with_floor(variances, of_long))
            long_sums[place] = long_sums[place] + weights @ returns.long
            short_sums[place] = short_sums[place] + weights @ returns.short
            own_parts[place] += variances @ weights**2
    of_sum = [
        long @ long - short @ short for long, short in zip(long_sums, short_sums, strict=True)
    ]
    return lags, (of_sum - own_parts) / max(len(stocks) * (len(stocks) - 1), 1)


def _with_floor(variances: Floats, of_long: Floats) -> Floats:
    """Where noise swamps a variance, it is a quarter of what the long lag alone gives."""
    return np.maximum(variances, of_long * (LONG_PER_SHORT - 1) / LONG_PER_SHORT / 4 + 1e-30)
