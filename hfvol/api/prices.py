"""`hfvol.prices`: clean prices and returns on one grid of times, for the user's own models."""

import os
from collections.abc import Mapping, Sequence
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import polars as pl

from hfvol.analysis.prices import price_tables
from hfvol.api.jobs import python_job
from hfvol.errors import warn_the_caller
from hfvol.pipeline.inputs.inventory import Choice
from hfvol.pipeline.running.job import Job
from hfvol.pipeline.running.saving import code_for, save
from hfvol.tables.values.durations import whole_seconds


def prices(
    day: str | date | None = None,
    tickers: Sequence[str] | str | None = None,
    *,
    every: str | float | timedelta = "5m",
    price: str = "robust",
    last: str | date | None = None,
    data: Any = None,
    out: str | os.PathLike[str] | None = "out",
    config: str | os.PathLike[str] | None = None,
    settings: Mapping[str, Any] | None = None,
) -> pl.DataFrame:
    """Prices without wild prints, and their returns, on one grid from open to close.

    Args:
        day: The trading day, or the first of several. By default, every day in the data.
        tickers: Such as ["IBM", "SPY"]. By default, every ticker in the data.
        every: The grid's step in whole seconds, such as "1s", "5m", "1h", 30 or a timedelta.
        price: "robust" judges each trade by later ones too, so it is not for backtests. "huber"
            uses only the past, but trails it: its short returns are too smooth and autocorrelated.
        last: The last day, with `day` as the first.
        data, out, config, settings: As for `hfvol.run`. Days that `out` lacks are computed.

    Returns:
        A row for each ticker and time: `ticker`, `time`, `price`, `log_return`, `trades`, `volume`
        and `simulated`. The return, trades and volume are those since the time before. Price and
        return are null before the day's opening trade, and a day's robust returns add up to
        ln(`robust_close` / `robust_open`). Each warning is an `HfvolWarning`.

    Example:
        >>> table = hfvol.prices("2024-10-14", "SIM", every="30m", data=samples)
        >>> table.pivot("ticker", index="time", values="log_return").shape
        (14, 2)
    """
    choice, seconds = Choice.of_call(tickers, day, last), whole_seconds(every, "The interval")
    with (
        python_job(data, out, config, settings) as job,
        price_tables(job, choice, seconds, price) as tables,
    ):
        table = pl.concat(tables)
    warn_the_caller(job.account.warnings)
    return table


def save_prices(job: Job, choice: Choice, seconds: int, price: str) -> Path:
    with price_tables(job, choice, seconds, price) as tables:
        name = f"prices/{price}-{seconds}s-{code_for(job, job.account.tickers, job.account.days)}"
        return save(job, name, "prices", {"": tables}, seconds=seconds)[0]
