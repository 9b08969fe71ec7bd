"""The correction c(t,s), which undoes the shrinking of returns by a filter.

c = E(B[t] - B[u])² / E(B̂[t] - B̂[u])², where B is Brownian motion and B̂ is B filtered.

"per_trade" estimates each c as a ratio of sums over simulated paths. "pooled" takes the linear
filter's exact c, times the ratio of linear to robust squared returns among like trades. Trades
are alike when they share a cell of a grid on log c_linear and log(σ√Δ / δ).
"""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from hfvol.filters.compiled import kernel
from hfvol.settings import Settings
from hfvol.threads import thread_map
from hfvol.volatility.brownian import BrownianPaths, add_squared_returns
from hfvol.volatility.returns import (
    LinearLag,
    contributions,
    earlier_trades,
    find_earlier,
    linear_correction,
    linear_lag,
    return_weight,
)
from hfvol.volatility.tape import FILTERS, SECOND, Floats, Integers, Tape

# Four rows per doubling of c_linear, from 2^-12 to 2^8; two columns per doubling of the move.
_ROWS, _COLUMNS = 80, 32
_FEWEST_IN_A_CELL = 50
_MOST_POOLED_PATHS = 200
_BLOCK = 2048


def column_name(series: str, lag: float) -> str:
    return f"{series}_{lag:.12g}"


def simulation_level(tape: Tape, huber: Floats, lag: float) -> float:
    """σ per √second: the uncorrected Huber level at a lag that noise does not reach."""
    variance = contributions(tape, huber, earlier_trades(tape, lag)).sum() / tape.span
    return max(float(np.sqrt(variance)), 1e-12)


class Correction:
    """`table` has a column per filter and lag, with a row per cell if pooled, else per trade."""

    def __init__(
        self,
        tape: Tape,
        thresholds: Floats,
        level: float,
        settings: Settings,
        table: Mapping[str, Floats],
    ) -> None:
        self.tape, self.settings, self.table = tape, settings, table
        self._thresholds, self._level = thresholds, level

    @classmethod
    def simulate(
        cls, tape: Tape, thresholds: Floats, level: float, settings: Settings, lags: Sequence[float]
    ) -> "Correction":
        correction = cls(tape, thresholds, level, settings, {})
        paths = BrownianPaths(tape, thresholds / level, settings)
        pooled = settings.correction.method == "pooled"
        correction.table = (correction._pooled if pooled else correction._per_trade)(paths, lags)
        return correction

    def factors(self, lag: float, earlier: Integers) -> Floats:
        """c for the linear, median and Huber filters, shape (3, T). NaN where it has no value."""
        if self.settings.correction.method == "per_trade":
            return np.array([self.table[column_name(name, lag)] for name in FILTERS[1:]])
        ratios = np.array([self.table[column_name(name, lag)] for name in FILTERS[2:]])
        factors = np.empty((3, len(self.tape)), np.float32)
        _pooled_factors(self.tape.nanoseconds, self._lag, earlier, self._columns, ratios, factors)
        return factors

    @cached_property
    def _lag(self) -> LinearLag:
        return linear_lag(self.tape, self.settings.huber.half_life)

    @cached_property
    def _columns(self) -> Integers:
        columns = np.empty(len(self.tape), np.uint8)
        _find_columns(self.tape.gaps, self._thresholds, self._level, columns)
        return columns

    def _stride(self, lag: float) -> int:
        """Over many half-lives the filters all but agree, and every so many blocks are enough."""
        half_life = max(self.settings.huber.half_life, self.settings.median.half_life)
        half_lives = lag * len(self.tape) / self.tape.span / half_life
        return max(1, int(min(half_lives / 10, len(self.tape) / (30 * _BLOCK))))

    def _pooled(self, source: BrownianPaths, lags: Sequence[float]) -> dict[str, Floats]:
        wanted = round(self.settings.correction.simulated_trades / len(self.tape))
        sums = np.zeros((len(lags), _ROWS * _COLUMNS, len(FILTERS)))
        nanoseconds, linear, columns = self.tape.nanoseconds, self._lag, self._columns
        for paths in source.groups(min(max(2, wanted), _MOST_POOLED_PATHS)):

            def pool(place: int, paths: Floats = paths) -> None:
                lag, stride = round(lags[place] * SECOND), self._stride(lags[place])
                scratch = np.empty(_BLOCK, np.uint32), np.empty((len(FILTERS), _BLOCK), np.float32)
                _pool(nanoseconds, linear, lag, columns, paths, stride, scratch, sums[place])

            thread_map(pool, range(len(lags)))
        return {
            column_name(FILTERS[series], lag): _cell_ratios(own, series)
            for lag, own in zip(lags, sums, strict=True)
            for series in (2, 3)
        }

    def _per_trade(self, source: BrownianPaths, lags: Sequence[float]) -> dict[str, Floats]:
        earlier = [earlier_trades(self.tape, lag) for lag in lags]
        sums = [np.zeros((len(FILTERS), len(self.tape)), np.float32) for _ in lags]
        for paths in source.groups(self.settings.correction.paths):

            def add(place: int, paths: Floats = paths) -> None:
                add_squared_returns(paths, earlier[place], 0, sums[place])

            thread_map(add, range(len(lags)))
        table = {}
        for lag, (motion, *filtered) in zip(lags, sums, strict=True):
            for name, own in zip(FILTERS[1:], filtered, strict=True):
                ratio = np.divide(motion, own, out=np.full_like(own, np.nan), where=own > 0)
                ratio[(self.tape.gaps == 0) | (motion == 0)] = 1
                # Simulation noise fills the low 12 bits; rounding them away halves the file.
                own[:] = ((ratio.view(np.uint32) + 0x800) & 0xFFFFF000).view(np.float32)
                table[column_name(name, lag)] = own
        return table


def _cell_ratios(sums: Floats, series: int) -> Floats:
    """A cell with too few trades takes its row's ratio, and such a row the whole lag's."""
    grid = sums.reshape(_ROWS, _COLUMNS, len(FILTERS))
    ratios = np.full((_ROWS, _COLUMNS), np.nan)
    for pooled, fewest in (
        (grid.sum(axis=(0, 1), keepdims=True), 0),
        (grid.sum(axis=1, keepdims=True), _FEWEST_IN_A_CELL),
        (grid, _FEWEST_IN_A_CELL),
    ):
        usable = (pooled[..., 0] >= fewest) & (pooled[..., series] > 0)
        np.divide(pooled[..., 1], pooled[..., series], out=ratios, where=usable)
    return ratios.ravel()


@kernel
def _find_columns(gaps: Floats, thresholds: Floats, level: float, columns: Integers) -> None:
    for t in range(len(gaps)):
        doublings = _quarter_doublings(gaps[t] * (level / thresholds[t]) ** 2) >> 2
        columns[t] = min(max(doublings + 1 + _COLUMNS // 2, 0), _COLUMNS - 1)


@kernel
def _quarter_doublings(value: float) -> int:
    """About 4·log₂ value, read from a float's exponent and leading two bits."""
    return int(np.float32(value).view(np.int32) >> 21) - 4 * 127


@kernel
def _cell(c_linear: float, column: int) -> int:
    return min(max(_quarter_doublings(c_linear) + 4 * 12, 0), _ROWS - 1) * _COLUMNS + column


@kernel
def _pool(
    nanoseconds: Integers,
    linear: LinearLag,
    lag: int,
    columns: Integers,
    paths: Floats,
    stride: int,
    scratch: tuple[Integers, Floats],
    sums: Floats,
) -> None:
    """Per cell: the count, then each filter's squared returns, weighted as they are in Z."""
    for start in range(0, len(nanoseconds), stride * _BLOCK):
        earlier, squares = scratch[0][: len(nanoseconds) - start], scratch[1]
        squares[:] = 0
        find_earlier(nanoseconds, lag, start, earlier)
        add_squared_returns(paths, earlier, start, squares)
        for t in range(max(start, 1), start + len(earlier)):
            if nanoseconds[t] > nanoseconds[t - 1]:
                c_linear = linear_correction(nanoseconds, linear, t, earlier[t - start])
                cell = _cell(c_linear, columns[t])
                weight = c_linear * return_weight(nanoseconds, t, earlier[t - start])
                sums[cell, 0] += len(paths)
                for series in range(1, len(squares)):
                    sums[cell, series] += weight * squares[series, t - start]


@kernel
def _pooled_factors(
    nanoseconds: Integers,
    linear: LinearLag,
    earlier: Integers,
    columns: Integers,
    ratios: Floats,
    out: Floats,
) -> None:
    out[:, 0] = 1
    for t in range(1, len(earlier)):
        if nanoseconds[t] == nanoseconds[t - 1]:
            out[0, t] = out[1, t] = out[2, t] = 1
            continue
        c_linear = linear_correction(nanoseconds, linear, t, earlier[t])
        cell = _cell(c_linear, columns[t])
        out[0, t] = c_linear
        out[1, t], out[2, t] = c_linear * ratios[0, cell], c_linear * ratios[1, cell]
