"""`hfvol.forecast`: the coming days' variance, from a series or from tickers' days."""

import os
from collections.abc import Mapping, Sequence
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any

from hfvol.analysis.forecasting.fitting import forecast_series
from hfvol.analysis.forecasting.result import Forecast
from hfvol.analysis.forecasting.series import DailySeries
from hfvol.analysis.forecasting.stored_days import PanelColumns, from_out
from hfvol.api.jobs import python_job
from hfvol.errors import HfvolError, UsageError, in_python, warn_the_caller
from hfvol.pipeline.inputs.inventory import Choice
from hfvol.pipeline.running.job import Job
from hfvol.pipeline.running.saving import code_for, save


def forecast(
    variances: Any = None,
    *,
    model: str = "average",
    horizon: int = 1,
    window: int | None = 1000,
    level: float = 0.9,
    quarticity: Any = None,
    negative: Any = None,
    units: str | None = None,
    days_per_year: float = 252,
    continuous: Any = None,
    regressors: Any = None,
    overnight: Any = None,
    tickers: Sequence[str] | str | None = None,
    first: str | date | None = None,
    last: str | date | None = None,
    measure: str = "variance",
    data: Any = None,
    out: str | os.PathLike[str] | None = "out",
    config: str | os.PathLike[str] | None = None,
    settings: Mapping[str, Any] | None = None,
) -> Any:
    """Forecast the mean variance of the next `horizon` days, from open to close.

    It takes a series of `variances`, or else the days of `tickers`, as `hfvol forecast` does.

    Args:
        variances: One for each day, from NumPy, polars or pandas. With dates, in a pandas index or
            beside them in a frame, they may come in any order; without, the oldest comes first.
            Values that are missing or not positive are passed over and counted.
        model: "har", "log_har", "weighted_har", "hexp", "harq" (which needs `quarticity`), "shar"
            (`negative`), "har_cj" (`continuous`), or the "average" of the second and third.
        horizon: The number of days whose mean variance is forecast.
        window: The most days in a regression; None for all.
        level: The share of outcomes that the interval is to hold.
        quarticity: Each day's realized quarticity, in any units.
        negative: Each day's negative semivariance, in the units of `variances`.
        units: "variance" of log returns, "percent-squared", or annualised "volatility" in percent.
            Without them there is no annualised figure.
        days_per_year: For annualising.
        continuous: Each day's variance without its jumps, such as the bipower variation, in the
            units of `variances`.
        regressors: More series for every model, such as the VIX: one, a frame, or a mapping from
            names to series. Give each day the value that is known at its close. It is used only
            for later days, and as it is, in `log_har` too. For tickers: columns of the panel.
        overnight: Each day's log return from the close before it to its open. With these the
            forecast is from close to close. For tickers: True.
        tickers: Such as "IBM" or ["IBM", "SPY"]. By default, all in `data`, or else in `out`.
        first, last: The first and last of their days to use.
        measure: Their headline's "variance", or another column of the panel, such as "rv5".
        data, out, config, settings: As for `hfvol.run`. Days are computed only if `data` is given.

    Returns:
        A `Forecast`. Its `.variance` is in the units of `variances`, or for "volatility" and for
        tickers the variance of a day's log return. Unless `tickers` is one name, tickers give a
        dictionary of them; one that cannot be forecast is left out, with an `HfvolWarning`.

    Raises:
        HfvolError: If the series is too short, or cannot be one of variances.

    Example:
        >>> import polars as pl
        >>> days = pl.read_csv(samples / "simulated_daily_variances.csv")
        >>> result = hfvol.forecast(days["rv"], horizon=5, units="variance")
        >>> result.span, result.interval[0] < result.variance < result.interval[1]
        ('open to close', True)
        >>> hfvol.forecast(tickers="SIM", data=samples).simulated
        True
    """
    how: dict[str, Any] = {"model": model, "horizon": horizon, "window": window, "level": level}
    of_series = {"quarticity": quarticity, "negative": negative, "continuous": continuous}
    of_series |= {"units": units, "days_per_year": days_per_year, "overnight": overnight}
    if variances is not None:
        _refuse(
            "tickers, not for a series",
            tickers=tickers, first=first, last=last, data=data, config=config, settings=settings,
            measure=None if measure == "variance" else measure, out=None if out == "out" else out,
        )  # fmt: skip
        if isinstance(variances, str):
            raise UsageError(f"variances are numbers. For a ticker, give tickers={variances!r}.")
        return forecast_series(variances, regressors=regressors, **of_series, **how)
    of_series |= {"days_per_year": None if days_per_year == 252 else days_per_year}
    of_series |= {"overnight": None if isinstance(overnight, bool) else overnight}
    _refuse("a series of variances, not for tickers", **of_series)
    columns = [regressors] if isinstance(regressors, str) else list(regressors or ())
    wanted = PanelColumns(measure, model, columns, bool(overnight))
    choice = Choice(Choice.of_call(tickers, None, None).tickers, first=first, last=last)
    with python_job(data, out, config, settings) as job:
        found, failures = from_out(job, choice, wanted)
        results = forecast_each(job, found, failures, how)
        if not results:
            raise HfvolError(" ".join(failures))
    warn_the_caller(failures)
    for _, result in results:
        result.warnings = list(map(in_python, result.warnings))
    if isinstance(tickers, str) and "," not in tickers:
        return results[0][1]
    return {series.name: result for series, result in results}


def _refuse(purpose: str, **arguments: Any) -> None:
    if given := [name for name, value in arguments.items() if value is not None]:
        raise UsageError(f"`{given[0]}` is for {purpose}.")


def forecast_each(
    job: Job, found: list[DailySeries], failures: list[str], how: dict[str, Any]
) -> list[tuple[DailySeries, Forecast]]:
    """Series that cannot be forecast are added to `failures`."""
    results = []
    for number, series in enumerate(found):
        job.progress(f"{number:,} of {len(found):,} series")
        try:
            result = forecast_series(**series.arguments, **how)
        except UsageError:
            raise
        except HfvolError as error:
            failures.append(f"{series.name}: {error}")
            continue
        own = series.warnings + result.warnings
        job.account.other_warnings += (f"{series.name}: {text}" for text in own)
        result.warnings, result.simulated = own + series.day_warnings, series.simulated
        results.append((series, result))
    return results


def save_forecast_report(
    job: Job, results: list[tuple[DailySeries, Forecast]], request: dict[str, Any]
) -> Path:
    """`request` is all that the forecasts were made with, so that no other report is replaced."""
    from hfvol.report.reports import forecast_report

    names = [series.name for series, _ in results]
    name = f"forecasts/{len(names)}-series-{code_for(job, names, request)}"
    report = partial(forecast_report, results, job.account.warnings, request)
    return save(job, name, "forecasts", {}, report=report)[0]
