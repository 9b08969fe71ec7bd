"""Many ticker-days' variance, volume and spreads, interval by interval."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np
import polars as pl

from hfvol.analysis.prices import sampled
from hfvol.pipeline.inputs.inventory import Choice
from hfvol.pipeline.inputs.locations import data_location, location_of
from hfvol.pipeline.results.day_results import DayResults
from hfvol.pipeline.running.job import Job
from hfvol.pipeline.running.ticker_days import open_days
from hfvol.pipeline.stages import StageChoice, with_inputs
from hfvol.pipeline.stages.day_tables import DayTables, frame_of
from hfvol.pipeline.stages.headline import HEADLINE
from hfvol.pipeline.stages.jumps import JUMPS, listed_bars, listed_moves
from hfvol.pipeline.stages.quotes import RAW_QUOTES, quoted_day
from hfvol.remarks import Remark
from hfvol.runtime.arrays import Floats, Integers
from hfvol.runtime.clock import SECOND
from hfvol.volatility.intervals import Accrual, split_variance
from hfvol.volatility.sampling import grid_of

_TABLES = ("clean", "headline", "jumps", "quotes")
SPREADS = ("quoted_spread", "effective_spread")


@contextmanager
def interval_tables(job: Job, choice: Choice, seconds: int) -> Iterator[Iterator[pl.DataFrame]]:
    """Gives one ticker-day's table at a time. Stored quotes count if no data is named at all."""
    settings, quotes = job.settings, location_of(RAW_QUOTES, job.options, job.settings)
    has_quotes = quotes is not None or settings.input.price == "midpoint"
    names = (
        ["jumps", "liquidity"]
        if has_quotes or data_location(job.data, settings) is None
        else ["jumps"]
    )
    stages = StageChoice(with_inputs(names, settings))
    with open_days(job, choice, stages) as ticker_days:
        yield ticker_days.tables(partial(_intervals, seconds), _TABLES)


def _intervals(seconds: int, results: DayResults) -> tuple[pl.DataFrame, list[Remark]]:
    day = results.tables(name for name in _TABLES if name in results.held)
    session, edges = day.session, grid_of(day.session.seconds, seconds)
    at_edges, remarks = sampled(day, session.wall_clock(edges))
    for name in ("trades", "volume"):
        at_edges[name][1] += at_edges[name][0]  # those at the very open
    # There is no market before a late auction, and the headline leaves that time out.
    open_edges = np.maximum(edges, edges[-1] - round(day.headline.seconds * SECOND))
    variances, errors, jumps = _variances(day, open_edges)
    lengths = np.diff(open_edges) / SECOND
    volatility = day.tape.annualised(variances / np.where(lengths > 0, lengths, np.nan))
    unknown = dict.fromkeys(SPREADS, np.full(len(variances), np.nan))
    columns = {
        "ticker": [day.ticker] * len(variances),
        "start": session.in_zone(pl.Series(session.wall_clock(edges[:-1] + 1) - 1)),
        "end": session.in_zone(pl.Series(session.wall_clock(edges[1:]))),
        "log_return": at_edges["log_return"][1:],
        "variance": variances,
        "jump_variance": jumps,
        "volatility": volatility,
        "volatility_se": volatility * errors / np.where(variances > 0, 2 * variances, np.nan),
        "trades": at_edges["trades"][1:],
        "volume": at_edges["volume"][1:],
        **(quoted_day(day).spreads_between(edges) if "quotes" in day.tables else unknown),
        "simulated": [results.summary.about.simulated] * len(variances),
    }
    return frame_of(columns), remarks


def _variances(day: DayTables, edges: Integers) -> tuple[Floats, Floats, Floats]:
    """Each interval's variance, its standard error, and the part of it that is jumps."""
    listed = day["jumps"].frame["variance"].to_numpy()
    if day.bar_seconds:
        is_jump = listed_bars(day)
        accrual, times = (
            Accrual.of_bars(day.bar_variation, is_jump),
            day.bar_variation.bars.ends[is_jump],
        )
    else:
        moves = listed_moves(day)
        listed, moves = (
            listed[[move.is_jump for move in moves]],
            [move for move in moves if move.is_jump],
        )
        accrual = Accrual.of_steps(day.variation, moves)
        times = accrual.times[[move.first + 1 for move in moves]]
    places = np.clip(
        np.searchsorted(edges, times) - 1, np.flatnonzero(np.diff(edges))[0], len(edges) - 2
    )
    jumps = np.bincount(places, listed, len(edges) - 1).astype(float)
    continuous, rate = day.notes(JUMPS).continuous_variance, day.notes(HEADLINE).diffusive_rate
    return *split_variance(accrual, edges, continuous, rate, jumps), jumps
