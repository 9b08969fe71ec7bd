"""`hfvol.events`: what prices did in a narrow window around each announcement."""

import os
from collections.abc import Collection, Mapping, Sequence
from datetime import timedelta
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl

from hfvol.analysis.events.paths import EventPaths
from hfvol.analysis.events.study import Study, study_events, window_seconds
from hfvol.analysis.events.table import read_events
from hfvol.api.jobs import python_job
from hfvol.errors import warn_the_caller
from hfvol.pipeline.inputs.inventory import Choice
from hfvol.pipeline.running.job import Job
from hfvol.pipeline.running.saving import code_for, save
from hfvol.settings import values_of
from hfvol.tables.export import as_json_rows


def events(
    events: Any,
    tickers: Sequence[str] | str | None = None,
    *,
    before: str | float | timedelta = "10m",
    after: str | float | timedelta = "20m",
    market: str | None = None,
    data: Any = None,
    out: str | os.PathLike[str] | None = "out",
    config: str | os.PathLike[str] | None = None,
    settings: Mapping[str, Any] | None = None,
) -> pl.DataFrame:
    """The move of each ticker's robust price in a window around each event, in any hours.

    Args:
        events: A file or a frame with a column `time`, or a time, or a list of times. Times without
            a zone are the market's, but NumPy's datetimes are UTC. With a column `ticker`, an event
            belongs to that ticker.
        tickers: Such as ["IBM", "SPY"]. By default the events' own, or every ticker in the data.
        before, after: How far the window reaches from the event, such as "10m", 30 (seconds) or a
            timedelta.
        market: The ticker whose return, times each stock's beta, `abnormal_return` takes off.
        data, out, config, settings: As for `hfvol.run`. No day is stored or replaced.

    Returns:
        A row for each event and ticker: the events' own columns, then `ticker`, `price_before`,
        `price_after`, `log_return`, `abnormal_return`, `statistic`, `variance`, `usual_variance`,
        `trades`, `volume`, `problem` and `simulated`. The variances are of the log price over the
        window, and `statistic` is `log_return` / √`usual_variance`. What cannot be known is null,
        and `problem` says why. Each warning is an `HfvolWarning`.

    Example:
        >>> table = hfvol.events("2024-10-14 14:00", "SIM", data=samples)
        >>> table.columns[:4], table["problem"].to_list()
        (['time', 'ticker', 'price_before', 'price_after'], [None])
    """
    seconds, names = window_seconds(before, after), Choice.of_call(tickers, None, None).tickers
    with python_job(data, out, config, settings) as job:
        study = study_events(job, read_events(events, job.settings), names, seconds, market)
    warn_the_caller(job.account.warnings)
    return study.table


def save_events(
    job: Job,
    events: Any,
    tickers: Collection[str],
    seconds: tuple[int, int],
    market: str | None,
    *,
    report: bool,
) -> tuple[Study, list[Path]]:
    """`seconds` are those before and after each event. Gives the result, and its files."""
    given, paths = read_events(events, job.settings), EventPaths(*seconds) if report else None
    study, write_report = study_events(job, given, tickers, seconds, market, paths), None
    used = values_of(job.settings, "clean", "market", "input.price", "history.days")
    used |= {"before": seconds[0], "after": seconds[1], "market": market}
    if paths:
        from hfvol.report.events import events_report

        write_report = partial(events_report, job, study, paths, used)
    rows = (given.times.tolist(), as_json_rows(given.columns), study.table["ticker"].to_list())
    name = f"events/{study.times.dt.date().sort()[0]}-{code_for(job, *rows, used)}"
    return study, save(job, name, "events", {"": study.table}, report=write_report, settings=used)
