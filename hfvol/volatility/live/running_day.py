"""The state of a day so far, and the calls that move it on."""

import copy
import math

import numpy as np

from hfvol.filters import Exponential, Uniform
from hfvol.filters._algorithms.sliding_window import make_window
from hfvol.filters._algorithms.weighted_sums import hyperbolic_rates
from hfvol.runtime.arrays import Floats, Integers
from hfvol.runtime.clock import SECOND
from hfvol.runtime.kernels import kernel, with_fixed_types
from hfvol.settings import Settings
from hfvol.volatility.daily.robust_price import NEIGHBOURS
from hfvol.volatility.filtering.fenwick import DecayingMedian, Tree
from hfvol.volatility.filtering.prices import MAD_TO_DEVIATION, opening_anchor
from hfvol.volatility.live import prices as rows
from hfvol.volatility.live.level import running_steps
from hfvol.volatility.live.moves import measure_moves, move_watch, steps_to_measure
from hfvol.volatility.live.prices import BLOCK, PriceFilters, filter_prices, starting_values
from hfvol.volatility.live.spot import STATE, SpotFilter, follow_spot
from hfvol.volatility.signature.returns import decay_powers
from hfvol.volatility.spot.interruptions import SETTLING_HALF_LIVES
from hfvol.volatility.spot.model import LEAST_OFFSET, SpotModel, shrunk_shape

_FEWEST_STEPS = 24


class RunningDay:
    """`model` comes from earlier days; without it the day so far has to do."""

    def __init__(
        self,
        settings: Settings,
        day_seconds: float,
        year_seconds: float,
        earlier_openings: Floats,
        model: SpotModel | None,
    ) -> None:
        anchor, scale_at_open = opening_anchor(earlier_openings, settings.scale)
        self.count, self._scale = 0, DecayingMedian(settings.scale.half_life, anchor)
        self._prices = PriceFilters(
            median=make_window(Exponential(settings.median.half_life)),
            huber=make_window(Exponential(settings.huber.half_life)),
            scale_half_life=float(settings.scale.half_life),
            multiple=settings.scale.multiple * MAD_TO_DEVIATION,
            opening_seconds=float(settings.scale.opening_seconds),
            direction_half_life=float(settings.direction.half_life),
            carried=starting_values(scale_at_open),
            sums_above=np.zeros(3),
            sums_below=np.zeros(3),
            outliers=np.zeros(2, np.int64),
        )
        lag, offset = (
            0.0 if value == "auto" else float(value)
            for value in (
                (model.lag, model.weights.offset)
                if model
                else (settings.spot.lag, settings.spot.offset)
            )
        )
        rates, widths = hyperbolic_rates(offset or LEAST_OFFSET)
        plain = shrunk_shape([], day_seconds) if settings.spot.shape == "shrunk" else None
        shape = model.shape if model else plain
        self._spot = SpotFilter(
            lag=lag,
            offset=offset,
            usual=model.level if model and model.level is not None else np.nan,
            opening_seconds=float(model.weights.opening_seconds) if model else 0.0,
            year_seconds=float(year_seconds),
            settling=math.ceil(SETTLING_HALF_LIVES * settings.huber.half_life),
            shape=np.ones(1) if shape is None else shape,
            powers=decay_powers(settings.huber.half_life),
            running=make_window(Uniform(2 * NEIGHBOURS + 1)),
            exponentials=np.array([rates, widths, np.exp(-rates), *np.zeros((4, len(rates)))]),
            steps=running_steps(day_seconds),
            calm_steps=running_steps(day_seconds),
            moves=move_watch(day_seconds, settings.jumps.level),
            state=np.zeros(1, STATE),
        )
        self._nanoseconds, self._day = np.zeros(BLOCK, np.int64), np.zeros((rows.ROWS, BLOCK))
        self._scratch = np.zeros((3, BLOCK))
        self._measured_steps = 0
        self._measured: tuple[float, list[tuple[int, int]]] = 0.0, []

    def add(self, nanoseconds: Integers, log_prices: Floats) -> Floats:
        """The results, by row of `prices`, for trades whose times since the open do not fall."""
        start, stop = self.count, self.count + len(log_prices)
        self._make_room(stop)
        self._nanoseconds[start:stop], self._day[rows.LOG_PRICE, start:stop] = (
            nanoseconds,
            log_prices,
        )
        while self.count < stop:
            self._advance(min(BLOCK, stop - self.count))
        return self._day[: rows.RESULTS, start:stop].copy()

    def add_one(self, nanoseconds: int, log_price: float) -> list[float]:
        t = self.count
        self._make_room(t + 1)
        self._nanoseconds[t], self._day[rows.LOG_PRICE, t] = nanoseconds, log_price
        self._advance(1)
        return self._day[: rows.RESULTS, t].tolist()

    def checkpoint(self) -> "RunningDay":
        """A copy to go back to. The trades so far never change, so they are shared."""
        shared = (
            self._nanoseconds,
            self._day,
            self._scratch,
            self._spot.shape,
            self._spot.steps.path,
            self._spot.calm_steps.path,
            *self._spot.moves.lasting_arrays(),
        )
        return copy.deepcopy(self, {id(array): array for array in shared})

    @property
    def trades(self) -> tuple[Integers, Floats]:
        """The times and log prices so far."""
        return self._nanoseconds[: self.count], self._day[rows.LOG_PRICE, : self.count]

    @property
    def outliers(self) -> list[int]:
        """Above the band, and below it."""
        return list(map(int, self._prices.outliers))

    @property
    def rate(self) -> float:
        """The headline's variance per second so far."""
        steps, newest = self._spot.steps.state[0], self.count - 1 - NEIGHBOURS
        if steps["steps"] < _FEWEST_STEPS:
            return math.nan
        seconds = (self._nanoseconds[newest] - self._nanoseconds[0]) / SECOND
        missed_variance, _ = self._moves()
        return float((steps["variance"] + missed_variance) / seconds)

    @property
    def drifts(self) -> list[tuple[int, int]]:
        """In nanoseconds: when each drift began, and the last time at which it could be flagged."""
        times, latest = self._nanoseconds, self.count - 1
        return [
            (int(times[first]), int(times[min(last + NEIGHBOURS, latest)]))
            for first, last in self._moves()[1]
        ]

    def _moves(self) -> tuple[float, list[tuple[int, int]]]:
        if (count := steps_to_measure(self._spot.moves)) != self._measured_steps:
            self._measured_steps, self._measured = count, measure_moves(self._spot.moves, count)
        return self._measured

    def _advance(self, count: int) -> None:
        tree, start = self._scale.with_room(count), self.count
        arrays = self._nanoseconds, self._day, self._scratch
        _advance(self._prices, tree, self._spot, *arrays, start, start + count)
        self.count += count

    def _make_room(self, count: int) -> None:
        if count > len(self._nanoseconds):
            nanoseconds, day = np.zeros(4 * count, np.int64), np.zeros((rows.ROWS, 4 * count))
            nanoseconds[: self.count] = self._nanoseconds[: self.count]
            day[:, : self.count] = self._day[:, : self.count]
            self._nanoseconds, self._day = nanoseconds, day


@with_fixed_types
@kernel
def _advance(
    prices: PriceFilters,
    tree: Tree,
    spot: SpotFilter,
    nanoseconds: Integers,
    day: Floats,
    scratch: Floats,
    start: int,
    stop: int,
) -> None:
    for t in range(start, stop):
        day[rows.SECONDS, t] = nanoseconds[t] / SECOND
        day[rows.GAP, t] = (nanoseconds[t] - nanoseconds[max(t - 1, 0)]) / SECOND
    filter_prices(prices, tree, day, start, stop, scratch)
    follow_spot(spot, nanoseconds, day, start, stop, scratch)
