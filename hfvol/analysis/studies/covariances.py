"""Correlations and betas on simulated tapes of very different speeds."""

from functools import partial
from typing import Any

import numpy as np
import polars as pl
from msgspec.structs import replace

from hfvol.analysis.covariances import Stock, estimate_day
from hfvol.pipeline.running.day import complete_day
from hfvol.pipeline.running.simulated_days import simulated_runner
from hfvol.pipeline.stages import choose_stages
from hfvol.runtime.progress import Part, Progress
from hfvol.runtime.threads import thread_map
from hfvol.settings import Settings
from hfvol.simulation.model import TapeModel
from hfvol.simulation.tapes import DEMO_DAY, simulate_day
from hfvol.taq.calendar import session_of, year_seconds

CORRELATION = 0.6
# Trades, the spread in cents at $100, and the volatility. The first is the market.
_TAPES = {"fast": (300_000, 1, 20), "medium": (60_000, 2, 30), "thin": (12_000, 4, 40)}


def run_covariance_study(
    days: int, seed: int, settings: Settings, progress: Progress
) -> pl.DataFrame:
    """By method and pair: the correlation's bias and RMSE, and the beta's coverage."""
    measured = thread_map(partial(_measure, seed, settings, progress, days), range(days))
    error = pl.col("error")
    return (
        pl.DataFrame([row for rows in measured for row in rows])
        .group_by("method", "pair", maintain_order=True)
        .agg(
            bias=error.mean(),
            rmse=(error**2).mean().sqrt(),
            coverage=100 * pl.col("covers").mean(),
            simulated=True,
        )
    )


def _measure(
    seed: int, settings: Settings, progress: Progress, days: int, day: int
) -> list[dict[str, Any]]:
    progress(Part(f"day {day + 1} of {days}", day, days))
    common, *seeds = np.random.default_rng([seed, day]).integers(2**62, size=4).tolist()
    session, year, stocks = session_of(DEMO_DAY, settings.market), year_seconds(settings.market), {}
    for (name, (trades, spread, volatility)), tape_seed in zip(_TAPES.items(), seeds, strict=True):
        model = TapeModel(
            trades=trades, spread=spread, volatility=volatility, price=100,
            correlation=CORRELATION, seed=tape_seed, common_seed=common,
        )  # fmt: skip
        runner = simulated_runner(simulate_day(model, session, year).rows, settings)
        results = complete_day(runner, DEMO_DAY, choose_stages("headline", settings))
        stocks[name] = Stock.of(results)
    rows, names = [], list(_TAPES)
    for method in ("robust", "rv5"):
        result = estimate_day(stocks, names, names[0], replace(settings.covariance, method=method))
        for one, other in ((0, 1), (0, 2), (1, 2)):
            _, beta, error = result.betas.row(other)
            truth = CORRELATION * _TAPES[names[other]][2] / _TAPES[names[0]][2]
            rows.append(
                {
                    "method": method,
                    "pair": f"{names[one]}, {names[other]}",
                    "error": result.correlation[one, other] - CORRELATION,
                    "covers": None if one else abs(beta - truth) < 1.96 * error,
                }
            )
    return rows
