"""The market's return in each window, and a stock's beta on it from before that window."""

from datetime import date
from typing import NamedTuple

import numpy as np

from hfvol.analysis.events.spans import Window
from hfvol.analysis.events.timeline import Timeline
from hfvol.analysis.events.window import Measured
from hfvol.volatility.covariance.betas import betas_on
from hfvol.volatility.covariance.grid import GridPath
from hfvol.volatility.covariance.plain import bar_returns

Stretch = tuple[date, int]  # a day's regular hours up to a time


class Beta(NamedTuple):
    value: float
    error: float
    own_share: float  # of the stock's variance, which the market does not explain


class MarketFactor:
    """It keeps the market's paths on a grid, so that no stock reads the market's days again."""

    def __init__(self, ticker: str) -> None:
        self.ticker = ticker
        self.found: dict[Window, Measured] = {}
        self._paths: dict[Stretch, GridPath | None] = {}
        self._betas: dict[Stretch, Beta | None] = {}  # of the stock that was asked for last
        self._stock = ""

    def take(self, timeline: Timeline, window: Window, found: Measured) -> None:
        """`timeline` and `found` are the market's own."""
        self.found[window] = found
        for day, stop in (*_earlier(window), _so_far(window)):
            if (day, stop) not in self._paths:
                trades = timeline.on(day)
                self._paths[day, stop] = trades.grid_path(stop) if trades else None

    def beta(self, timeline: Timeline, window: Window) -> Beta | None:
        """The earlier days' betas, weighted by their precision; else that of the day so far."""
        if timeline.ticker == self.ticker:
            return Beta(1.0, 0.0, 0.0)
        if timeline.ticker != self._stock:
            self._stock, self._betas = timeline.ticker, {}
        for stretches in (_earlier(window), [_so_far(window)]):
            if betas := list(filter(None, (self._beta(own, timeline) for own in stretches))):
                values, errors, shares = np.array(betas).T
                weights = 1 / np.maximum(errors, 1e-6) ** 2
                return Beta(
                    float(np.average(values, weights=weights)), weights.sum() ** -0.5, shares.mean()
                )
        return None

    def _beta(self, stretch: Stretch, timeline: Timeline) -> Beta | None:
        if stretch not in self._betas:
            self._betas[stretch] = None
            trades, market = timeline.on(stretch[0]), self._paths[stretch]
            if market and trades and (stock := trades.grid_path(stretch[1])):
                [beta], [error] = betas_on(market, [stock])
                own, common = bar_returns([stock, market])[0]
                if np.isfinite(beta + error) and own.any():
                    share = ((own - beta * common) ** 2).sum() / (own @ own)
                    self._betas[stretch] = Beta(float(beta), float(error), min(float(share), 1))
        return self._betas[stretch]


def _earlier(window: Window) -> list[Stretch]:
    """The earlier days whose hours are over when the window starts."""
    sessions = {
        own.day: own
        for then in window.earlier
        for own in then.sessions_between(then.stop - 1, then.stop - 1)
    }
    return [(day, own.close) for day, own in sessions.items() if own.close <= window.start]


def _so_far(window: Window) -> Stretch:
    time = window.start if window.is_regular(window.start) else window.last_close
    return window.day_of(time - 1), time
