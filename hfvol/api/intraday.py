"""`hfvol.intraday`: each interval of the day, measured from its own prices."""

import os
from collections.abc import Mapping, Sequence
from datetime import date, timedelta
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl

from hfvol.analysis.intraday import interval_tables
from hfvol.api.jobs import python_job
from hfvol.errors import warn_the_caller
from hfvol.pipeline.inputs.inventory import Choice
from hfvol.pipeline.running.job import Job
from hfvol.pipeline.running.saving import code_for, save
from hfvol.tables.values.durations import whole_seconds


def intraday(
    day: str | date | None = None,
    tickers: Sequence[str] | str | None = None,
    *,
    every: str | float | timedelta = "30m",
    last: str | date | None = None,
    quotes: Any = None,
    data: Any = None,
    out: str | os.PathLike[str] | None = "out",
    config: str | os.PathLike[str] | None = None,
    settings: Mapping[str, Any] | None = None,
) -> pl.DataFrame:
    """The volatility, volume and spreads of each interval from open to close.

    Args:
        day, tickers, last: As for `hfvol.prices`.
        every: The intervals' length in whole seconds, such as "30m", 300 or a timedelta.
        quotes, data, out, config, settings: As for `hfvol.run`. Days that `out` lacks are computed.

    Returns:
        A row for each ticker and interval: `ticker`, `start`, `end`, `log_return`, `variance`,
        `jump_variance`, `volatility`, `volatility_se`, `trades`, `volume`, `quoted_spread`,
        `effective_spread` and `simulated`. A day's variances add up to its headline's. `volatility`
        is the interval's rate in percent a year, and the spreads are in basis points. Each warning
        is an `HfvolWarning`.

    Example:
        >>> table = hfvol.intraday("2024-10-14", "SIM", data=samples)
        >>> day = hfvol.run("2024-10-14", "SIM", data=samples, only="headline")
        >>> len(table), round(table["variance"].sum() / day.variance, 9)
        (13, 1.0)
    """
    choice, seconds = Choice.of_call(tickers, day, last), whole_seconds(every, "The interval")
    with (
        python_job(data, out, config, settings, quotes=quotes) as job,
        interval_tables(job, choice, seconds) as tables,
    ):
        table = pl.concat(tables)
    warn_the_caller(job.account.warnings)
    return table


def save_intraday(job: Job, choice: Choice, seconds: int, *, report: bool) -> list[Path]:
    with interval_tables(job, choice, seconds) as tables:
        name = f"intraday/{seconds}s-{code_for(job, job.account.tickers, job.account.days)}"
        write_report = None
        if report:
            from hfvol.report.intraday import intraday_report

            write_report = partial(intraday_report, job, job.store.out / f"{name}.parquet", seconds)
        return save(job, name, "intraday", {"": tables}, report=write_report, seconds=seconds)
