"""`hfvol.events`: what prices did in a narrow window around each announcement."""

import os
from collections.abc import Collection, Mapping, Sequence
from datetime import timedelta
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl

from hfvol.analysis.events.paths import EventPaths
from hfvol.analysis.events.study import COLUMNS, Study, event_windows, study_events, window_seconds
from hfvol.analysis.events.summary import summarise_events
from hfvol.analysis.events.table import read_events
from hfvol.analysis.events.times import DATE_HEADINGS, TIME_HEADINGS, column_headed
from hfvol.api.jobs import python_job
from hfvol.errors import HfvolError, UsageError, warn_the_caller
from hfvol.pipeline.inputs.inventory import Choice
from hfvol.pipeline.running.job import Job
from hfvol.pipeline.running.saving import code_for, save
from hfvol.settings import load_settings, values_of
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
            belongs to that ticker. BMO or AMC beside a date takes the night before or after it.
        tickers: Such as ["IBM", "SPY"]. By default the events' own, or every ticker in the data.
        before, after: How far the window reaches from the event, such as "10m", 30 (seconds) or a
            timedelta.
        market: The ticker whose return, times each stock's beta, `abnormal_return` takes off.
        data, out, config, settings: As for `hfvol.run`. No day is stored or replaced.

    Returns:
        A row for each event and ticker: the events' own columns, then `ticker`, `price_before`,
        `price_after`, `log_return`, `abnormal_return`, `statistic`, `variance`, `usual_variance`,
        `trades`, `volume`, `problem`, `simulated`, `p_value`, `beta` and `abnormal_p_value`. The
        variances are of the log price over the window, and `statistic` is `log_return` /
        √`usual_variance`. The p-values are two-sided. What cannot be known is null, and `problem`
        says why. Each warning is an `HfvolWarning`.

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


def event_summary(
    moves: Any, by: str | Sequence[str] | None = None, value: str = "log_return"
) -> pl.DataFrame:
    """The mean move of the events, or of each group of them, as a paper would give it.

    Args:
        moves: What `hfvol.events` gives, or some of its rows. It needs the columns of their times.
        by: The columns to group by, such as "ticker" or one of your own.
        value: The column to average. With "abnormal_return" the market's own rows are left out.

    Returns:
        A row for each group: the `by` columns, `events` (the rows with a value), `mean`, `se`, `t`
        and `variance_ratio`, which is their variance over their usual one. Tickers that share an
        event are not independent, so `se` is clustered by event time. `t` needs ten such times.

    Example:
        >>> moves = hfvol.events(["2024-10-14 11:00", "2024-10-14 14:00"], "SIM", data=samples)
        >>> hfvol.event_summary(moves, by="ticker").select("ticker", "events", "t").rows()
        [('SIM', 2, None)]
    """
    moves, settings = pl.DataFrame(moves), load_settings()
    own = moves.drop(COLUMNS, strict=False)
    try:
        windows = event_windows(read_events(own, settings), (0, 1), settings)
        times = pl.Series([window and window.event for window in windows])
    except HfvolError:  # as for dates that only a setting tells apart
        names = filter(
            None, (column_headed(own.columns, known) for known in (TIME_HEADINGS, DATE_HEADINGS))
        )
        if not (written := own.select(names)).width:
            raise
        times = written.to_struct()
    return summarise_events(moves, times, [by] if isinstance(by, str) else list(by or ()), value)


def save_events(
    job: Job,
    events: Any,
    tickers: Collection[str],
    seconds: tuple[int, int],
    market: str | None,
    *,
    by: Sequence[str],
    report: bool,
) -> tuple[Study, pl.DataFrame, list[Path]]:
    """`seconds` are those before and after each event. Gives the result, its summary and files."""
    given, paths = read_events(events, job.settings), EventPaths(*seconds) if report else None
    if absent := [name for name in by if name not in (*given.columns.columns, *COLUMNS)]:
        raise UsageError(
            f"The events have no column {absent[0]}, only {', '.join(given.columns.columns)}."
        )
    study, write_report = study_events(job, given, tickers, seconds, market, paths), None
    summary = summarise_events(
        study.table, study.times, by, "abnormal_return" if market else "log_return"
    )
    used = values_of(job.settings, "clean", "market", "input.price", "history.days")
    used |= {"before": seconds[0], "after": seconds[1], "market": market}
    if paths:
        from hfvol.report.events import events_report

        write_report = partial(events_report, job, study, summary, paths, used)
    rows = (given.times.tolist(), as_json_rows(given.columns), study.table["ticker"].to_list())
    name = f"events/{study.times.dt.date().sort(nulls_last=True)[0]}-{code_for(job, *rows, used)}"
    return (
        study,
        summary,
        save(job, name, "events", {"": study.table}, report=write_report, settings=used),
    )
