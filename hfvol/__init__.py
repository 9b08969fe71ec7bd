"""Robust volatility from raw trades.

- `run` measures a day from files, and `measure` from arrays or a frame. Both return a `Day`.
- `panel` gives a row of daily numbers for each of many tickers and days.
- `prices` gives clean returns on a grid of times, and `covariance` a covariance matrix and betas.
- `intraday` measures each half hour, and `events` the moves around announcements.
- `forecast` predicts the coming days' variance, and `portfolio` the risk of what is held.
- `Live` follows a day trade by trade.
- `hfvol.filters` has the weighted medians and Huber filters underneath, for any series.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from hfvol.errors import HfvolError, HfvolWarning, UsageError
from hfvol.version import __version__

if TYPE_CHECKING:
    from hfvol.analysis.covariance_result import Covariance
    from hfvol.analysis.forecasting.result import Forecast
    from hfvol.analysis.portfolio import Portfolio
    from hfvol.api.covariance import covariance
    from hfvol.api.day import Day, diagnostics, measure, run
    from hfvol.api.events import event_summary, events
    from hfvol.api.forecast import forecast
    from hfvol.api.intraday import intraday
    from hfvol.api.live import Live
    from hfvol.api.panel import panel
    from hfvol.api.portfolio import portfolio
    from hfvol.api.prices import prices
    from hfvol.pipeline.live.live_day import Update

__all__ = [
    "Covariance",
    "Day",
    "Forecast",
    "HfvolError",
    "HfvolWarning",
    "Live",
    "Portfolio",
    "Update",
    "UsageError",
    "__version__",
    "covariance",
    "diagnostics",
    "event_summary",
    "events",
    "forecast",
    "intraday",
    "measure",
    "panel",
    "portfolio",
    "prices",
    "run",
]

# Loaded on first use, so that `hfvol --help` waits for no numerical library.
_HOMES = {
    "Day": "api.day",
    "run": "api.day",
    "measure": "api.day",
    "panel": "api.panel",
    "prices": "api.prices",
    "intraday": "api.intraday",
    "Live": "api.live",
    "diagnostics": "api.day",
    "covariance": "api.covariance",
    "events": "api.events",
    "event_summary": "api.events",
    "forecast": "api.forecast",
    "portfolio": "api.portfolio",
    "Portfolio": "analysis.portfolio",
    "Covariance": "analysis.covariance_result",
    "Forecast": "analysis.forecasting.result",
    "Update": "pipeline.live.live_day",
}


def __dir__() -> list[str]:
    return __all__


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'hfvol' has no attribute {name!r}")
    return getattr(import_module(f"hfvol.{_HOMES[name]}"), name)
