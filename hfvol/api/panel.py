"""`hfvol.panel`: daily numbers for many tickers and days, as one frame."""

import os
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl

from hfvol.analysis.panel import Panel, build_panel
from hfvol.api.jobs import python_job
from hfvol.errors import warn_the_caller
from hfvol.pipeline.inputs.inventory import Choice
from hfvol.pipeline.results.other_settings import REPLACED
from hfvol.pipeline.running.job import Job
from hfvol.pipeline.running.saving import save
from hfvol.pipeline.running.ticker_days import update_days
from hfvol.pipeline.stages import StageChoice, choose_stages
from hfvol.tables.export import label_of

_LABELS_OF_WHOLE = ("panel", "panel, SIMULATED")


def panel(
    day: str | date | None = None,
    tickers: Sequence[str] | str | None = None,
    *,
    last: str | date | None = None,
    data: Any = None,
    out: str | os.PathLike[str] | None = "out",
    config: str | os.PathLike[str] | None = None,
    settings: Mapping[str, Any] | None = None,
    only: str | Iterable[str] | None = None,
    quotes: Any = None,
) -> pl.DataFrame:
    """A row of daily numbers for each ticker and day, as `hfvol batch` and `hfvol panel` give it.

    The days that `out` lacks, or that are out of date, are computed first, in this process.

    Args:
        day: The trading day, or the first of several. By default, every day in the data.
        tickers: Such as ["IBM", "SPY"]. By default, every ticker in the data.
        last: The last day, with `day` as the first.
        data, config, settings, quotes: As for `hfvol.run`. A frame may hold many days and tickers,
            and gives no rows but its own.
        out: The folder for the days' results. With None they are deleted afterwards.
        only: Stages, as for `hfvol.run`. "headline,jumps,classical" is several times faster.

    Returns:
        The columns of panel.parquet, such as `ticker`, `day`, `volatility` (in percent a year),
        `volatility_se`, `variance` and `warning_kinds`. A ticker-day that cannot be run has no row.
        Those, and each kind of warning, are raised as an `HfvolWarning`.

    Example:
        >>> table = hfvol.panel(tickers="SIM", data=samples, only="headline")
        >>> table.columns[:3], len(table)
        (['ticker', 'day', 'simulated'], 6)
    """
    with python_job(data, out, config, settings, quotes=quotes, replaces=True) as job:
        stages = choose_stages(only, job.settings, job.options)
        table = gather(job, Choice.of_call(tickers, day, last), stages).table
    replaced = [text for text in job.account.notes if text.startswith(REPLACED)]
    warn_the_caller([*job.account.warnings, *replaced])
    return table


def gather(job: Job, choice: Choice, stages: StageChoice | None) -> Panel:
    """The chosen ticker-days, brought up to date in these stages. With None, as they are stored."""
    if stages is None:
        return build_panel(job, choice.tickers, *choice.span)
    update_days(job, choice, stages)
    tickers, days = job.account.tickers, job.account.days
    return build_panel(job, tickers, days[0], days[-1], only_visited=True)


def save_panel(
    job: Job, panel: Panel, failed: list[tuple[str, date, str]], *, is_whole: bool, report: bool
) -> list[Path]:
    """A selection does not take the place of a whole panel."""
    beside = not is_whole and label_of(job.store.out / "panel.parquet") in _LABELS_OF_WHOLE
    job.account.other_warnings += panel.warnings
    write_page = None
    if report:
        from hfvol.report.market.page import write_market_page

        job.progress("writing the page")
        write_page = partial(write_market_page, panel, job.store, failed)
    name, label = "panel_selection" if beside else "panel", "panel" if is_whole else "selection"
    return save(job, name, label, {"": panel.table}, report=write_page, report_ending=".html")
