"""Forecasts against what happened."""

from functools import partial
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hfvol.analysis.forecasting.result import Forecast
from hfvol.analysis.forecasting.series import DailySeries
from hfvol.report.figures import style
from hfvol.report.figures.style import BLUE, GREY, Picture

_FEW_DAYS, _RECENT_DAYS = 30, 250


def forecast_picture(series: DailySeries, result: Forecast) -> Picture:
    caption = (
        f"From {result.span}. Each forecast was made the day before. The band is its "
        f"{result.level:.0%} interval."
    )
    panels = 1 + (len(series.days) > 2 * _RECENT_DAYS)
    return Picture(
        f"forecast_{series.name}",
        series.name,
        caption,
        partial(_draw, series, result, panels),
        0.5 + 2.8 * panels,
    )


def _draw(series: DailySeries, result: Forecast, panels: int, figure: Figure) -> None:
    table = result.table.select("outcome", "forecast", "low", "high")
    for number, rows in enumerate((slice(None), slice(-_RECENT_DAYS, None))[:panels], 1):
        axes, days = figure.add_subplot(panels, 1, number), series.days[rows].to_numpy()
        values = table[rows].to_numpy().T
        outcome, forecast, low, high = (
            values if result.volatility is None else result.annualised(values)
        )
        axes.fill_between(days, low, high, color=BLUE, alpha=0.15, linewidth=0, label="interval")
        unit = "variance" if result.volatility is None else style.VOLATILITY
        against_outcomes(axes, days, forecast, outcome, f"{unit}\n{result.span}")
    style.legend(figure, axes)


def against_outcomes(axes: Axes, days: Any, forecast: Any, outcome: Any, label: str) -> None:
    are_few = len(days) <= _FEW_DAYS
    axes.plot(days, outcome, ".", color=GREY, markersize=9 if are_few else 3, label="what happened")
    axes.plot(days, forecast, ".-" if are_few else "-", color=BLUE, linewidth=0.9, label="forecast")
    axes.set(ylabel=label, **({"xticks": days[:: len(days) // 8 + 1]} if are_few else {}))
    style.log_axis(axes, "y")
