"""What `hfvol.forecast` returns."""

from dataclasses import dataclass, replace
from functools import cached_property
from html import escape
from typing import Any

import numpy as np
import polars as pl

from hfvol.errors import HfvolError
from hfvol.remarks import labelled
from hfvol.runtime.arrays import Booleans, Floats
from hfvol.volatility import har
from hfvol.volatility.overnight import measure_nights

MODELS = ("average", *har.MODELS)
_FEWEST_SCORED = 20
_FEWEST_NIGHTS = 4
_ENOUGH_NIGHTS = 100  # their mean square is then known to about a fifth


@dataclass(frozen=True)
class Request:
    model: str
    horizon: int
    window: int
    level: float
    annual: float | None  # turns a variance into that of a year's log return
    overnight: Floats | None = None  # log returns, for the days that are used
    unit: float = 1.0  # a log return's square, in the units of the variances


class Forecast:
    """What `hfvol.forecast` returns. Its tables have a row for each day of the input, oldest first.

    Attributes:
        variance: The forecast of the mean variance over the next `horizon` days, in the input's
            units of variance.
        span: Which part of a day that is for: "open to close" or "close to close".
        model, horizon, level: As they were asked for.
        simulated: Whether it is of a ticker whose trades were simulated.
        warnings: What questions the forecast.

    Example:
        >>> hfvol.forecast(np.full(300, 1e-4), units="variance")
        Forecast(model='average', horizon=1, open to close, volatility=15.9%, ...)
    """

    def __init__(
        self,
        series: har.Series,
        used: Booleans,
        days: pl.Series | None,
        request: Request,
        warnings: list[str],
    ) -> None:
        self.model, self.horizon, self.level = request.model, request.horizon, request.level
        self.span = "open to close" if request.overnight is None else "close to close"
        self.warnings, self.simulated = warnings, False
        self._series, self._used, self._days = series, used, days
        self._window, self._annual = request.window, request.annual
        self._fitted: dict[str, Floats] = {}
        self._is_fitted = self._check_length()
        self._variances = series.variances
        self._scale: Floats = np.ones(len(series.variances))
        if request.overnight is not None:
            self._add_nights(request.overnight, request.unit)
        self.variance = float(self._forecasts(self.model)[-1])

    def _check_length(self) -> bool:
        """Say whether there are enough days to fit a regression."""
        days, has_regressors = len(self._series.variances), bool(self._series.regressors)
        needed = har.days_to_fit(self._series, self.horizon, self._window)
        may_do_without = self.model == "average" and not has_regressors
        if days < (least := har.WEEK if may_do_without else needed):
            what = f"{self.model} with these regressors" if has_regressors else self.model
            cure = "" if may_do_without else f" The default model alone needs only {har.WEEK}."
            raise HfvolError(
                f"The series is too short: {days} days are usable, and {what} needs {least}.{cure}"
            )
        if days < needed:
            self.warnings.append(
                f"{days} days are too few to fit a model ({needed} are needed), so the forecast "
                "has fixed weights on the last day, week and month."
            )
        return days >= needed

    def _add_nights(self, returns: Floats, unit: float) -> None:
        expected = self._while_trading(self.model)
        expected = np.where(np.isnan(expected), har.fixed_weight_forecasts(self._series), expected)
        nights = measure_nights(returns, expected, unit, self._window)
        count = int((~np.isnan(returns) & ~nights.is_split)[-self._window :].sum())
        if count < _FEWEST_NIGHTS:
            raise HfvolError(
                f"Only {count} days have an overnight return, and {_FEWEST_NIGHTS} are needed. "
                "A day has one if the trading day before it is there."
            )
        if count < _ENOUGH_NIGHTS:
            self.warnings.append(f"The night's part rests on only {count} nights, and is rough.")
        if splits := int(nights.is_split.sum()):
            last = ""
            if self._days is not None:
                last = f", the last on {self._days.filter(self._used).filter(nights.is_split)[-1]}"
            self.warnings.append(
                f"{splits:,} overnight returns look like splits{last}, and are left out."
            )
        self._variances, self._scale = self._variances + nights.squares, 1 + nights.ratios

    @property
    def overnight_share(self) -> float:
        """The share of `variance` that is the night's; 0 from open to close."""
        return float(1 - 1 / self._scale[-1])

    @property
    def volatility(self) -> float | None:
        """The forecast in percent a year, or None if the units are not known."""
        return self.annualised(self.variance)

    def annualised(self, variance: Any) -> Any:
        """Turn a day's variance into a volatility.

        Args:
            variance: A number or an array, in the units of `.variance`.

        Returns:
            The volatility in percent a year, or None if the units are not known.
        """
        return None if self._annual is None else 100 * (self._annual * variance) ** 0.5

    @property
    def interval(self) -> tuple[float, float]:
        """The low and high ends that hold the outcome with probability `level`, as variances."""
        low, high = self._intervals[:, -1]
        return float(low), float(high)

    @property
    def past(self) -> Floats:
        """Element t is the forecast for day t on, made from the days before t. NaN at first."""
        return self._by_day(self._forecasts(self.model))

    @property
    def _at_each_close(self) -> Floats:
        """The forecast that was made at the close of each day with a value. NaN at first."""
        return self._forecasts(self.model)

    @property
    def table(self) -> pl.DataFrame:
        """For each day: the `outcome`, the `forecast`, its interval, and each model's forecast."""
        columns = {
            "outcome": np.where(self._used, self._by_day(self._outcomes), np.nan),
            "forecast": self.past,
            **dict(zip(("low", "high"), map(self._by_day, self._intervals), strict=True)),
            **{name: self._by_day(self._forecasts(name)) for name in self._models},
        }
        return pl.DataFrame(columns).fill_nan(None)

    @cached_property
    def coefficients(self) -> pl.DataFrame:
        """Of the last window, with Newey-West standard errors. Empty for fixed weights."""
        names = har.AVERAGED if self.model == "average" else (self.model,)
        rows = [
            (name, *row)
            for name in (names if self._is_fitted else ())
            for regression in [self._regression(name)]
            for row in zip(regression.terms, *regression.coefficients(), strict=True)
        ]
        schema = {
            "model": pl.String,
            "term": pl.String,
            "coefficient": pl.Float64,
            "se": pl.Float64,
        }
        return pl.DataFrame(rows, schema, orient="row")

    @cached_property
    def scores(self) -> pl.DataFrame:
        """Each model's losses out of sample as shares of HAR's, and a Diebold-Mariano statistic.

        That is for QLIKE, and is negative where a model beats HAR, which here has none of your own
        regressors. Days count from the first full window, or else from the first fit.
        """
        plain = replace(self._series, regressors={})
        benchmark = har.Regression(har.MODELS["har"], plain, self.horizon, self._window).forecasts()
        outcomes, benchmark = self._outcomes, benchmark * self._scale
        days = np.flatnonzero(~np.isnan(outcomes * self._forecasts("har")))
        full = days[days >= har.MONTH - 2 + self._window + self.horizon]
        days, rows = full if len(full) >= har.FEWEST_TO_FIT else days, []
        outcomes, benchmark = outcomes[days], benchmark[days]
        for name in self._models if len(days) >= _FEWEST_SCORED else ():
            forecasts = self._forecasts(name)[days]
            losses, of_har = har.qlike(outcomes, forecasts), har.qlike(outcomes, benchmark)
            squares, squares_of_har = (
                ((outcomes - values) ** 2).sum() for values in (forecasts, benchmark)
            )
            shares = losses.sum() / (of_har.sum() or np.nan), squares / (squares_of_har or np.nan)
            rows.append(
                (name, len(days), *shares, har.diebold_mariano(losses - of_har, self.horizon))
            )
        schema = {"model": pl.String, "days": pl.Int64} | dict.fromkeys(
            ("qlike", "mse", "diebold_mariano"), pl.Float64
        )
        return pl.DataFrame(rows, schema, orient="row").fill_nan(None)

    def __repr__(self) -> str:
        low, high = self.interval
        volatility = "" if self.volatility is None else f"volatility={self.volatility:.1f}%, "
        return (
            f"Forecast(model={self.model!r}, horizon={self.horizon}, "
            f"{labelled(self.span, self.simulated)}, {volatility}"
            f"variance={self.variance:.4g}, interval=({low:.4g}, {high:.4g}))"
        )

    def _repr_html_(self) -> str:
        rows = {
            "Variance": "{:.4g}, interval {:.4g} to {:.4g}".format(self.variance, *self.interval)
        }
        if self.volatility is not None:
            low, high = map(self.annualised, self.interval)
            text = (
                f"{self.volatility:.1f}% a year, {self.level:.0%} interval {low:.1f} to {high:.1f}"
            )
            rows = {"Volatility": text} | rows
        cells = "".join(
            f'<tr><th>{label}</th><td style="text-align: left">{escape(text)}</td></tr>'
            for label, text in (*rows.items(), *(("Warning", text) for text in self.warnings))
        )
        tables = "".join(
            table._repr_html_() for table in (self.coefficients, self.scores) if len(table)
        )
        return f"<b>{labelled(self.title, self.simulated)}</b><table>{cells}</table>{tables}"

    @property
    def title(self) -> str:
        """What is forecast, in words."""
        days = "the next day" if self.horizon == 1 else f"the mean of the next {self.horizon} days"
        how = f"the model {self.model}" if self._is_fitted else "fixed weights"
        return f"Forecast for {days}, {self.span}, by {how}"

    @property
    def last_row(self) -> int:
        """The place of the last day with a value, after which the forecast starts."""
        return int(np.flatnonzero(self._used)[-1])

    @property
    def _models(self) -> list[str]:
        absent = {
            "harq": self._series.quarticities is None,
            "shar": self._series.negative_parts is None,
            "har_cj": self._series.continuous_parts is None,
        }
        return [name for name in MODELS if not absent.get(name)]

    @cached_property
    def _intervals(self) -> Floats:
        return har.intervals(
            self._variances, self._forecasts(self.model), self.horizon, self._window, self.level
        )

    def _regression(self, name: str) -> har.Regression:
        return har.Regression(har.MODELS[name], self._series, self.horizon, self._window)

    @property
    def _outcomes(self) -> Floats:
        return har.coming_means(self._variances, self.horizon)

    def _forecasts(self, name: str) -> Floats:
        return self._while_trading(name) * self._scale

    def _while_trading(self, name: str) -> Floats:
        """A model's forecasts from open to close."""
        if name not in self._fitted and name == "average":
            mean = np.mean([self._while_trading(part) for part in har.AVERAGED], axis=0)
            fixed = har.fixed_weight_forecasts(self._series)
            fixed[: har.WEEK - 1] = np.nan
            self._fitted[name] = np.where(np.isnan(mean), fixed, mean)
        elif name not in self._fitted:
            self._fitted[name] = self._regression(name).forecasts()
        return self._fitted[name]

    def _by_day(self, at_the_close: Floats) -> Floats:
        """Each day of the input gets what was known at the last usable close before it."""
        return np.append(np.nan, at_the_close)[np.cumsum(self._used) - self._used]
