"""The pooled correction's error in the Huber signature, as a share of its sampling error.

The error is the distance from a run with 400 paths. It needs the real days in HFVOL_REAL_DATA.
"""

import os
import tempfile
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl

from hfvol.pipeline.running.day import complete_day, open_runner
from hfvol.pipeline.stages.signature import CORRECTION
from hfvol.pipeline.storage.folders import FolderStore
from hfvol.settings import load_settings, return_lags
from hfvol.volatility.signature.correction import Correction
from hfvol.volatility.signature.sums import HUBER, WINDOW_SECONDS, signature

from harness import print_table

DATA = Path(os.environ["HFVOL_REAL_DATA"], "sp500_2007", "2007-06-21.parquet")
LAGS = return_lags(load_settings())
PRECISE = {"pooled_paths": 400, "simulated_trades": 10**7, "seed": 99}


def window_sums(day, **changes):
    settings = load_settings(None, {f"correction.{name}": value for name, value in changes.items()})
    thresholds, level = day.array("scale", "threshold"), day.notes(CORRECTION).level
    huber = day.array("huber", "log_huber")
    correction = Correction.simulate(day.tape, huber, thresholds, level, settings, LAGS)
    return signature(correction, day.filtered_prices(), LAGS).sums[:, :, HUBER]


def sampling_error(sums, lag):
    """From the scatter between neighbouring stretches of the day."""
    stretches = np.add.reduceat(
        sums, np.arange(0, len(sums), max(6, int(2 * lag / WINDOW_SECONDS)))
    )
    return np.sqrt((np.diff(stretches) ** 2).sum() / 2)


shares = []
with tempfile.TemporaryDirectory() as out:
    for ticker in pl.read_parquet(DATA)["symbol"].unique().sort()[::5]:
        wanted = date.fromisoformat(DATA.stem)
        with open_runner(ticker, [wanted], DATA, FolderStore(out), load_settings()) as runner:
            day = complete_day(runner, wanted).tables()
        precise = window_sums(day, **PRECISE)
        errors = list(map(sampling_error, precise, LAGS))
        shares += [
            (window_sums(day, seed=seed) - precise).sum(axis=1) / errors for seed in range(3)
        ]
print_table(
    ["Lag, seconds", *(f"{lag:g}" for lag in LAGS)],
    [
        [
            "Root mean square",
            *(f"{rms:.2f}" for rms in np.sqrt(np.mean(np.square(shares), axis=0))),
        ],
        ["Largest", *(f"{most:.2f}" for most in np.abs(shares).max(axis=0))],
    ],
)
