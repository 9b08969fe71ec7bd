"""Many ticker-days' prices and returns on one grid of times."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np
import polars as pl

from hfvol.filters.inputs import require_one_of
from hfvol.pipeline.inputs.inventory import Choice
from hfvol.pipeline.results.day_results import DayResults
from hfvol.pipeline.running.job import Job
from hfvol.pipeline.running.ticker_days import open_days
from hfvol.pipeline.stages import choose_stages
from hfvol.pipeline.stages.day_tables import DayTables, frame_of
from hfvol.remarks import Remark
from hfvol.runtime.arrays import Floats, Integers
from hfvol.runtime.clock import SECOND
from hfvol.volatility.daily.bars import cuts_a_bar
from hfvol.volatility.sampling import grid_of, on_grid, robust_at_trades

_TABLES = {"robust": ["clean"], "huber": ["clean", "huber"]}  # by price


@contextmanager
def price_tables(
    job: Job, choice: Choice, seconds: int, price: str
) -> Iterator[Iterator[pl.DataFrame]]:
    """Gives one ticker-day's table at a time, so that no more than that need be in memory."""
    require_one_of(price, "price", tuple(_TABLES))
    with open_days(job, choice, choose_stages(_TABLES[price], job.settings)) as ticker_days:
        yield ticker_days.tables(partial(_prices, seconds, price), _TABLES[price])


def _prices(seconds: int, price: str, results: DayResults) -> tuple[pl.DataFrame, list[Remark]]:
    day = results.tables(_TABLES[price])
    grid = day.session.wall_clock(grid_of(day.session.seconds, seconds))
    columns, remarks = sampled(
        day, grid, day.array("huber", "log_huber") if price == "huber" else None
    )
    table = frame_of(columns).select(
        pl.lit(day.ticker).alias("ticker"),
        day.session.in_zone(pl.Series("time", grid)),
        pl.col("price").round_sig_figs(12),
        "log_return",
        "trades",
        "volume",
        simulated=results.summary.about.simulated,
    )
    return table, remarks


def sampled(
    day: DayTables, grid: Integers, log_prices: Floats | None = None
) -> tuple[dict[str, Floats], list[Remark]]:
    """`on_grid` for wall-clock times, by default of the robust price; and any warning."""
    if log_prices is None:
        log_prices = robust_at_trades(day.tape, day.robust_price)
    sizes, opening, remarks = day.tape.sizes, None, []
    assert sizes is not None
    if day.bar_seconds:
        opening = day.robust_price.log_prices[0]
        if cuts_a_bar(day.times, round(day.bar_seconds * SECOND), grid).any():
            text = (
                f"The grid cuts through bars of {day.bar_seconds:g} s. A price there is the close "
                "of the last bar that has ended. Take a multiple of the bars' length."
            )
            remarks.append(Remark("grid_cuts_bars", text))
    sizes = sizes if np.isnan(sizes).all() else np.nan_to_num(sizes)
    return on_grid(day.times, log_prices, sizes, grid, opening), remarks
