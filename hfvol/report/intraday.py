"""The report of `hfvol intraday`: the day's mean pattern, and each day's own."""

from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from scipy.special import stdtrit

from hfvol.analysis.intraday import SPREADS
from hfvol.pipeline.running.job import Job
from hfvol.remarks import labelled
from hfvol.report.exhibits import Exhibit
from hfvol.report.figures import style
from hfvol.report.figures.style import BLUE, ORANGE, Picture
from hfvol.report.page import Page, write_page
from hfvol.report.wording import subject_of
from hfvol.runtime.arrays import Floats
from hfvol.settings import Market, values_of
from hfvol.taq.calendar import Session, evening_before, session_of
from hfvol.volatility.sampling import grid_of

_MOST_ROWS = 100
_MEASURES = ["volatility", "volume", *SPREADS]


def intraday_report(job: Job, table: Path, seconds: int, folder: Path) -> Path:
    market = job.settings.market
    days, pattern = mean_pattern(pl.scan_parquet(table, glob=False), market)
    is_one_day = days["day"].n_unique() == 1
    session = max(
        (session_of(own, market) for own in days["day"].unique()), key=lambda own: own.seconds
    )
    edges = grid_of(session.seconds, seconds) / 1e9
    shown = pattern.select(
        pl.col("start").dt.to_string("%T"), *(name for name in _MEASURES if pattern[name].count())
    )
    peak, trough = (shown.drop_nulls("volatility").sort("volatility").row(end) for end in (-1, 0))
    caption = f"Means, with 95% bands over the {'tickers' if is_one_day else 'days'}."
    page = Page(
        label=labelled(
            subject_of(job.account.tickers, days["day"].to_list()), job.account.simulated
        ),
        answer=f"The volatility is highest from {peak[0]}, at {peak[1]:.1f}% a year, "
        f"and lowest from {trough[0]}, at {trough[1]:.1f}%",
        warnings=job.account.warnings,
        facts={},
        pictures=[
            Picture(
                "pattern",
                "Through the day",
                caption,
                partial(_pattern, pattern, edges, session),
                6.5,
            ),
            Picture(
                "by_day",
                "Each day",
                "The volatility, as a mean over the tickers. White is without data.",
                partial(_heat_map, days, edges, session),
                4.5,
            ),
        ],
        exhibits=[Exhibit("pattern", "The means", "Spreads are in basis points.", shown)]
        * (len(shown) <= _MOST_ROWS),
        settings=values_of(job.settings, "market", "jumps") | {"every": seconds},
    )
    return write_page(page, folder)


def mean_pattern(rows: pl.LazyFrame, market: Market) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The means by day and by `place` in the day; and those by place alone, with 95% margins."""
    to_own_day = pl.duration(nanoseconds=evening_before(market))
    rows = rows.with_columns(
        day=(pl.col("start").dt.replace_time_zone(None) + to_own_day).dt.date()
    )
    # Before the data starts and after it ends, the day's rate only stands in.
    has_data = (pl.col("trades") > 0) | pl.col("volatility_se").is_not_null()
    values, start = pl.col(_MEASURES), pl.col("start").first()
    rows = rows.with_columns(
        pl.when(has_data).then(values), place=pl.int_range(pl.len()).over("ticker", "day")
    )
    days = rows.group_by("day", "place").agg(values.mean(), start).sort("day", "place").collect()
    # One day's tickers move together, so the band takes the days for its sample.
    sample = rows.collect() if days["day"].n_unique() == 1 else days
    errors = (values.std() / values.count().sqrt()).name.suffix("_se")
    pattern = sample.group_by("place").agg(
        start, values.mean(), errors, values.count().name.suffix("_count")
    )
    margins = {
        f"{name}_margin": pattern[f"{name}_se"] * stdtrit(pattern[f"{name}_count"] - 1.0, 0.975)
        for name in _MEASURES
    }
    return days, pattern.with_columns(**margins).sort("place")


def _pattern(pattern: pl.DataFrame, edges: Floats, session: Session, figure: Figure) -> None:
    groups = {style.VOLATILITY: ["volatility"], "volume": ["volume"], "spread (bp)": list(SPREADS)}
    groups = {label: names for label, names in groups.items() if pattern[names[0]].count()}
    panels = figure.subplots(len(groups), sharex=True, squeeze=False)[:, 0]
    for axes, (label, names) in zip(panels, groups.items(), strict=True):
        for name, colour in zip(
            (name for name in names if pattern[name].count()), (BLUE, ORANGE), strict=False
        ):
            mean = pattern[name].to_numpy()
            reach = np.nan_to_num(pattern[f"{name}_margin"].to_numpy())
            axes.stairs(
                mean + reach, edges, baseline=mean - reach, fill=True, color=colour, alpha=0.25
            )
            axes.stairs(mean, edges, baseline=None, color=colour, label=name.replace("_", " "))
        axes.set(ylabel=label, ylim=0)
        if len(names) > 1:
            axes.legend()
    style.clock_axis(panels[-1], session)


def _heat_map(days: pl.DataFrame, edges: Floats, session: Session, figure: Figure) -> None:
    wide = days.pivot("place", index="day", values="volatility", sort_columns=False).sort("day")
    cells = wide.select(map(str, range(len(edges) - 1))).to_numpy().astype(float)
    axes, (low, high) = figure.subplots(), np.quantile(cells[cells > 0], [0.01, 0.99])
    mesh = axes.pcolormesh(edges, np.arange(len(wide) + 1), cells, norm=LogNorm(low, 1.01 * high))
    named = np.unique(np.linspace(0, len(wide) - 1, 8).round().astype(int))
    axes.set_yticks(named + 0.5, wide["day"].cast(pl.String).gather(named))
    axes.invert_yaxis()
    style.clock_axis(axes, session)
    style.log_axis(figure.colorbar(mesh, label=style.VOLATILITY).ax, "y")
