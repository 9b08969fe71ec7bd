"""`hfvol.portfolio`: tomorrow's risk of what is held."""

import os
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl

from hfvol.analysis.holdings import read_holdings
from hfvol.analysis.portfolio import Portfolio, forecast_portfolio
from hfvol.api.jobs import python_job
from hfvol.errors import UsageError, in_python
from hfvol.pipeline.inputs.inventory import Choice
from hfvol.pipeline.inputs.locations import DEFAULT_DATA, data_location
from hfvol.pipeline.running.job import Job
from hfvol.pipeline.running.saving import code_for, save
from hfvol.taq.tickers import distinct_tickers


def portfolio(
    weights: Any = None,
    tickers: Sequence[str] | str | None = None,
    *,
    day: str | date | None = None,
    horizon: int = 1,
    overnight: bool = False,
    data: Any = None,
    out: str | os.PathLike[str] | None = "out",
    config: str | os.PathLike[str] | None = None,
    settings: Mapping[str, Any] | None = None,
) -> Portfolio:
    """Forecast a portfolio's volatility, and each holding's share of the risk.

    Args:
        weights: A mapping from tickers, a file or frame with the columns `ticker` and `weight`, or
            "equal". They may be negative, and may be amounts of money. None gives the weights of
            least variance that add up to 1.
        tickers: For equal or least-variance weights. By default all in `data`, or else in `out`.
        day: The last day to use.
        horizon: The number of days whose mean variance is forecast.
        overnight: Forecast from close to close. Without it the night is left out.
        data, out, config, settings: As for `hfvol.run`. The days in `out` count too, so `data`
            needs only the new ones.

    Returns:
        A `Portfolio`.

    Raises:
        HfvolError: If a holding has no data.

    Example:
        >>> result = hfvol.portfolio({"SIM": -2}, data=samples)
        >>> round(result.volatility / result.table["volatility"][0], 6)
        2.0
    """
    # The days' returns are read from their files, so there must be a folder.
    with (
        nullcontext(out) if out else tempfile.TemporaryDirectory() as folder,
        python_job(data, folder, config, settings) as job,
    ):
        names = Choice.of_call(tickers, None, None).tickers
        result, _ = save_portfolio(job, weights, list(names), day, horizon, overnight)
    return replace(result, warnings=list(map(in_python, result.warnings)))


def save_portfolio(
    job: Job,
    weights: Any,
    tickers: list[str],
    day: str | date | None,
    horizon: int,
    overnight: bool,
    *,
    report: bool = False,
) -> tuple[Portfolio, list[Path]]:
    """Gives the result, and its files: the holdings, the matrix, the past, and any report."""
    if weights is not None and not (isinstance(weights, str) and weights == "equal"):
        if tickers:
            raise UsageError("The weights name the tickers, so leave out --tickers.")
        weights, warnings = read_holdings(weights, job.settings)
        tickers = list(weights)
        job.account.other_warnings += warnings
    if job.data is None:
        is_there = DEFAULT_DATA.is_dir()
        job.data = data_location(None, job.settings) or (str(DEFAULT_DATA) if is_there else None)
    choice = Choice(distinct_tickers(tickers), last=day)
    result = forecast_portfolio(job, choice, weights, horizon, bool(overnight))
    used, write_report = {"horizon": horizon, "span": result.span}, None
    if report:
        from hfvol.report.portfolio import portfolio_report

        write_report = partial(portfolio_report, result, used)
    pairs = result.table.select("ticker").join(
        result.table.select(other="ticker"), how="cross", maintain_order="left_right"
    )
    pairs = pairs.with_columns(covariance=pl.Series(result.matrix.ravel()))
    tables = {"": result.table, "_matrix": pairs, "_past": result.past}
    tables = {end: own.with_columns(simulated=result.simulated) for end, own in tables.items()}
    name = f"portfolio/{result.day}-{code_for(job, result.tickers, weights, used)}"
    return result, save(job, name, "portfolio", tables, report=write_report, settings=used)
