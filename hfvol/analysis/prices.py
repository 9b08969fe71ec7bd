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
from hfvol.pipeline.stages.day_tables import frame_of
from hfvol.remarks import Remark
from hfvol.runtime.clock import SECOND
from hfvol.volatility.daily.bars import cuts_a_bar
from hfvol.volatility.sampling import on_grid, robust_at_trades

_TABLES = {"robust": ["clean"], "huber": ["clean", "huber"]}  # by price


@contextmanager
def price_tables(
    job: Job, choice: Choice, seconds: int, price: str
) -> Iterator[Iterator[pl.DataFrame]]:
    """Gives one ticker-day's table at a time, so that no more than that need be in memory."""
    require_one_of(price, "price", tuple(_TABLES))
    with open_days(job, choice, choose_stages(_TABLES[price], job.settings)) as ticker_days:
        sampled = ticker_days.each(partial(_sample, seconds, price), _TABLES[price])

        def tables() -> Iterator[pl.DataFrame]:
            for day, ticker, (table, remarks) in sampled:
                job.account.visits[day][ticker].remarks += remarks
                yield table

        yield tables()


def _sample(seconds: int, price: str, results: DayResults) -> tuple[pl.DataFrame, list[Remark]]:
    day = results.tables(_TABLES[price])
    session, trades = day.session, day["clean"].frame
    length = round(session.seconds * SECOND)
    grid = session.wall_clock(np.append(np.arange(0, length, seconds * SECOND), length))
    if price == "huber":
        log_prices = day.array("huber", "log_huber")
    else:
        log_prices = robust_at_trades(day.tape, day.robust_price)
    has_sizes = trades["size"].null_count() < len(trades)
    sizes = trades["size"].fill_null(0 if has_sizes else np.nan).to_numpy()
    opening, remarks = None, []
    if day.bar_seconds:
        opening = day.robust_price.log_prices[0]
        if cuts_a_bar(day.times, round(day.bar_seconds * SECOND), grid).any():
            text = (
                f"The grid cuts through bars of {day.bar_seconds:g} s. A price there is the close "
                "of the last bar that has ended. Take a multiple of the bars' length."
            )
            remarks.append(Remark("grid_cuts_bars", text))
    table = frame_of(on_grid(day.times, log_prices, sizes, grid, opening)).select(
        pl.lit(day.ticker).alias("ticker"),
        session.in_zone(pl.Series("time", grid)),
        pl.col("price").round_sig_figs(12),
        "log_return",
        "trades",
        "volume",
        simulated=results.summary.about.simulated,
    )
    return table, remarks
