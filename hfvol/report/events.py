"""The report of an event study: each window's path, and for many their means in event time."""

import math
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hfvol.analysis.events.paths import MOST_KEPT, MOST_UNUSUAL, EventPath, EventPaths
from hfvol.analysis.events.study import Study
from hfvol.analysis.events.summary import FEWEST_EVENT_TIMES
from hfvol.pipeline.running.job import Job
from hfvol.report.exhibits import Exhibit
from hfvol.report.figures import style
from hfvol.report.figures.style import BLUE, GREY, Picture
from hfvol.report.page import Page, write_page
from hfvol.report.terms import Terms
from hfvol.report.wording import event_table, events_heading, summary_in_basis_points, summary_title
from hfvol.taq.calendar import year_seconds

_PANELS_IN_A_PICTURE = 12
_MOST_ROWS = 200
_FEWEST_FOR_MEANS = 3
_ABOUT_THE_SUMMARY = (
    f"t needs {FEWEST_EVENT_TIMES} event times. The ratio is the windows' variance over their "
    "usual one. tables/summary.tex has this table for LaTeX."
)
_RETURN = "return (basis points)"


def events_report(
    job: Job,
    study: Study,
    summary: pl.DataFrame,
    paths: EventPaths,
    used: dict[str, Any],
    folder: Path,
) -> Path:
    table, pictures, settings = event_table(study), [], job.settings
    if paths.count >= _FEWEST_FOR_MEANS:
        abnormal = f", less beta times {study.market}" if study.market else ""
        caption = (
            f"The mean of {paths.count:,} windows{abnormal}. "
            f"Its 95% band is clustered by event time, and needs two. Up to {MOST_KEPT} single "
            "windows are grey. A window across a night has the open at 0."
        )
        pictures.append(Picture("mean_path", "The mean path", caption, partial(_mean_path, paths)))
        caption = "Means over the windows. In short bins, noise adds to the volatility."
        draw = partial(_activity, paths, year_seconds(settings.market))
        pictures.append(Picture("activity", "Volatility and volume in event time", caption, draw))
    pictures += _single_paths(paths)
    own = table.filter(pl.col("ticker") != study.market) if study.market else table
    known = (
        own["abnormal_bp" if "abnormal_bp" in own.columns else "return_bp"].drop_nulls().to_numpy()
    )
    kind = "abnormal returns" if "abnormal_bp" in own.columns else "returns"
    answer = f"{len(known):,} of {len(own):,} {kind} are known"
    if len(known):
        answer += f"; their mean is {known.mean():+.1f} bp, and their mean size "
        answer += f"{np.abs(known).mean():.1f} bp"
        if len(table) == 1:
            answer = f"The return is {known[0]:+.1f} bp"
    caption = f"The first {_MOST_ROWS} rows." if len(table) > _MOST_ROWS else ""
    exhibit = Exhibit("events", "The windows", caption, table.head(_MOST_ROWS))
    heading = events_heading(study, (used["before"], used["after"]))
    page = Page(
        label=heading,
        answer=answer,
        warnings=job.account.warnings,
        facts={},
        pictures=pictures,
        exhibits=[exhibit],
        leading=Exhibit(
            "summary", summary_title(study), _ABOUT_THE_SUMMARY, summary_in_basis_points(summary)
        ),
        settings=used,
    )
    return write_page(page.in_terms(Terms.of(settings)), folder, ["latex"])


def _single_paths(paths: EventPaths) -> list[Picture]:
    caption = "Without news, the path would lie in the band 95% of the time."
    if paths.count > MOST_UNUSUAL:
        caption += f" These are the {MOST_UNUSUAL} windows with the largest statistics."
    pictures = []
    for number, first in enumerate(range(0, len(paths.unusual), _PANELS_IN_A_PICTURE), 1):
        shown = paths.unusual[first : first + _PANELS_IN_A_PICTURE]
        title = "Each window" if number == 1 else f"Each window, part {number}"
        height = max(0.6 + 2.4 * math.ceil(len(shown) / 3), 3.6)
        draw = partial(_each, paths, shown)
        pictures.append(Picture(f"paths_{number}", title, caption, draw, height))
    return pictures


def _in_event_time(axes: Axes, paths: EventPaths, label: str) -> None:
    axes.axvline(0, color=GREY, linewidth=0.8)
    axes.set(xlabel="minutes from the event", ylabel=label, xlim=paths.seconds[[0, -1]] / 60)


def _mean_path(paths: EventPaths, figure: Figure) -> None:
    axes, minutes = figure.subplots(), paths.seconds / 60
    mean, reach = (1e4 * values for values in paths.mean_path())
    singles = 1e4 * np.array([path.log_returns for path in paths.kept])
    axes.plot(minutes, singles.T, color=GREY, linewidth=0.4, alpha=0.5, label="one window")
    low, high = mean - reach, mean + reach
    axes.fill_between(
        minutes, low, high, color=BLUE, alpha=0.3, linewidth=0, zorder=3, label="95% band"
    )
    axes.plot(minutes, mean, color=BLUE, linewidth=2, zorder=4, label="mean")
    # A few large moves must not flatten the mean.
    shown = [
        *np.quantile(singles[:, -1], [0.1, 0.9]),
        *mean,
        *np.nan_to_num([low.min(), high.max()]),
    ]
    margin = 0.2 * np.ptp(shown) + 0.1
    axes.set(ylim=(min(shown) - margin, max(shown) + margin))
    _in_event_time(axes, paths, _RETURN)
    style.legend(figure, axes)


def _activity(paths: EventPaths, seconds_per_year: float, figure: Figure) -> None:
    volatility = 100 * np.sqrt(seconds_per_year * paths.variance_per_second())
    unit = "volume" if paths.with_sizes == paths.count else "trades"
    curves = {style.VOLATILITY: volatility, f"{unit} a minute": paths.activity_per_minute()}
    for axes, (label, values) in zip(figure.subplots(1, 2), curves.items(), strict=True):
        axes.stairs(values, paths.bin_edges / 60, color=BLUE, fill=True, alpha=0.7)
        _in_event_time(axes, paths, label)


def _each(paths: EventPaths, shown: list[EventPath], figure: Figure) -> None:
    minutes = paths.seconds / 60
    for number, path in enumerate(shown, 1):
        axes = figure.add_subplot(math.ceil(len(shown) / 3), min(3, len(shown)), number)
        if path.usual_variance:
            reach = 1.96e4 * np.sqrt(path.usual_variance * np.linspace(0, 1, len(minutes)))
            axes.fill_between(minutes, -reach, reach, color=GREY, alpha=0.25, linewidth=0)
        axes.plot(minutes, 1e4 * path.log_returns, color=BLUE, drawstyle="steps-post")
        axes.set_title(f"{path.label}: {1e4 * path.log_returns[-1]:+.1f} bp", fontsize=10)
        _in_event_time(axes, paths, _RETURN if number % 3 == 1 else "")
