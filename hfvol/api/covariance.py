"""`hfvol.covariance`: a day's covariance matrix and betas, or their sum over days."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any

from hfvol.analysis.covariance_result import Covariance, sum_over_days
from hfvol.analysis.covariances import daily_covariances, pairs_table
from hfvol.api.jobs import python_job
from hfvol.errors import HfvolError, in_python
from hfvol.pipeline.inputs.inventory import Choice
from hfvol.pipeline.running.account import Account
from hfvol.pipeline.running.job import Job
from hfvol.pipeline.running.saving import code_for, save
from hfvol.settings import values_of
from hfvol.taq.tickers import normalise_ticker


def covariance(
    day: str | date | None = None,
    tickers: Sequence[str] | str | None = None,
    *,
    market: str | None = None,
    last: str | date | None = None,
    data: Any = None,
    out: str | os.PathLike[str] | None = "out",
    config: str | os.PathLike[str] | None = None,
    settings: Mapping[str, Any] | None = None,
) -> Covariance:
    """The covariance matrix of log returns from open to close, as `hfvol covariance` gives it.

    It is saved under `out`, along with the days that had to be computed for it.

    Args:
        day: The trading day, or the first of several. By default, every day in the data.
        tickers: Such as ["IBM", "SPY"]. By default, every ticker in the data.
        market: The ticker that betas are taken against.
        last: The last day. Several days are summed, and each one's result is in `.days`.
        data, out, config, settings: As for `hfvol.run`.

    Returns:
        A `Covariance`. A ticker that cannot be run is left out, and named in its `.left_out`.

    Example:
        >>> folder = samples / "vendors"
        >>> result = hfvol.covariance(tickers="ALPACA,LSEG", market="LSEG", data=folder)
        >>> result.matrix.shape, result.betas.columns
        ((2, 2), ['ticker', 'beta', 'beta_se'])
    """
    with python_job(data, out, config, settings) as job:
        result, _ = save_covariance(job, Choice.of_call(tickers, day, last), market)
    return replace(result, warnings=list(map(in_python, result.warnings)))


def save_covariance(
    job: Job, choice: Choice, market: str | None, *, report: bool = False
) -> tuple[Covariance, list[Path]]:
    """Save each day's result, and the sum of several. Gives the last of these, and its files."""
    account, market = job.account, normalise_ticker(market) if market else None
    used, by_day = values_of(job.settings, "covariance"), dict[date, Covariance]()

    def saved(result: Covariance, stem: str, part: Account, **about: Any) -> list[Path]:
        tables, write_report = {"": pairs_table(result)}, None
        if market:
            tables["_betas"] = result.betas.with_columns(simulated=result.simulated)
        if report and (result.days or len(account.days) == 1):
            from hfvol.report.reports import covariance_report

            write_report = partial(covariance_report, result, job.settings)
        folder = f"{len(account.tickers)}-tickers-{code_for(job, account.tickers, market, used)}"
        about |= {"market": market, "settings": used}
        name = f"covariance/{folder}/{stem}"
        return save(job, name, "covariance", tables, report=write_report, account=part, **about)

    for result, inputs in daily_covariances(job, choice, market):
        [day] = result.dates
        by_day[day], files = result, saved(result, str(day), account.on(day), inputs=inputs)
    if not by_day:
        raise HfvolError(" ".join([account.why_nothing(), *account.other_warnings]).strip())
    if len(account.days) > 1:
        result = sum_over_days(by_day, account)
        files = saved(result, f"{min(by_day)}_{max(by_day)}", account, days=list(map(str, by_day)))
    return result, files
