"""Simulated trades and small helpers that the tests share."""

import json
import os
import socket
import subprocess
import sys
import time
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from hfvol.pipeline.running.day import run_stage
from hfvol.pipeline.running.job import Job
from hfvol.pipeline.storage.folders import FolderStore
from hfvol.runtime.progress import silent
from hfvol.settings import load_settings
from hfvol.simulation.model import TapeModel
from hfvol.simulation.quotes import simulate_quotes
from hfvol.simulation.tapes import simulate_day
from hfvol.simulation.writing import in_layout, quotes_in_layout
from hfvol.taq.calendar import session_of, year_seconds
from hfvol.volatility.tape import Tape

ROOT = Path(__file__).parent.parent
DAY = date(2024, 10, 16)
DEFAULTS = load_settings()
YEAR = year_seconds(DEFAULTS.market)
QUICK = {"correction.simulated_trades": 50_000}
QUICK_FLAGS = ["--set", "correction.simulated_trades=50000", "--quiet"]
PATIENCE = 1800  # seconds; it ends a test that hangs, and no slow machine comes near it
TINY = {"correction.simulated_trades": 1000, "correction.pooled_paths": 2, "signature.lags": [60]}
TINY_FLAGS = [part for name, value in TINY.items() for part in ("--set", f"{name}={value}")]
HFVOL = [sys.executable, "-m", "hfvol"]


def session(day=DAY):
    return session_of(day, DEFAULTS.market)


def utc_open(day=DAY):
    """In nanoseconds since 1970."""
    return session(day).open - session(day).utc_offset


def simulated(day=DAY, trades=3000, **model):
    return simulate_day(TapeModel(trades=trades, **model), session(day), YEAR)


def table(day=DAY, ticker="SIM", layout="wrds", **model):
    """A simulated day as a frame in some layout."""
    return in_layout(simulated(day, **model).rows, layout, ticker, session(day))


def quoted_tables(day=DAY, quote_seed=0, **model):
    """A simulated day's trades and quotes."""
    truth = simulated(day, **model)
    quotes = simulate_quotes(truth, session(day), 2 * len(truth.rows), quote_seed)
    return (
        in_layout(truth.rows, "wrds", "SIM", session(day)),
        quotes_in_layout(quotes, "SIM", session(day)),
    )


def write_days(folder, days, tickers=("SIM",), **model):
    folder.mkdir(exist_ok=True)
    for seed, ticker in enumerate(tickers):
        for day in days:
            table(day, ticker, seed=seed, **model).write_csv(folder / f"{ticker}_{day}.csv")
    return folder


def tape_of(seconds, log_prices, closing_auction=True, opening_auction=False):
    nanoseconds = np.round(np.asarray(seconds) * 1e9).astype(np.int64)
    log_prices = np.asarray(log_prices, float)
    return Tape(nanoseconds, log_prices, closing_auction, 23_400.0, YEAR, opening_auction)


def modified_times(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*") if path.is_file()}


def rewritten(before):
    return {path.stem for path, then in before.items() if path.stat().st_mtime_ns != then}


def assert_same_results(one, other):
    """Two day folders."""
    names = sorted(path.name for path in one.iterdir())
    assert names == sorted(path.name for path in other.iterdir())
    assert "signature.parquet" in names
    for name in names:
        if name.endswith(".parquet"):
            assert pl.read_parquet(one / name).equals(pl.read_parquet(other / name)), name
    assert json.loads((one / "summary.json").read_text()) == json.loads(
        (other / "summary.json").read_text()
    )


def as_process(*arguments, **environment):
    """Run hfvol as a process of its own."""
    command = [*HFVOL, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, env=os.environ | environment)


def cleaned(data, ticker="SIM", day=DAY, **changes):
    """The `clean` stage's table."""
    settings = load_settings(None, changes)
    path, *_ = run_stage("clean", ticker, day, data, FolderStore("out"), settings, len, force=True)
    return pl.read_parquet(path)


def job_for(data=None, out="out", settings=DEFAULTS):
    """One that replaces days, and so needs no scratch folder."""
    return Job(data, FolderStore(out), settings, {}, None, silent, has_workers=False)


def frame_of(seconds, prices, **columns):
    """A plain table of simulated trades, at so many seconds after the open."""
    nanoseconds = session().open + np.round(np.asarray(seconds) * 1e9).astype(np.int64)
    times = pl.Series(nanoseconds).cast(pl.Datetime("ns"))
    return pl.DataFrame({"time": times, "price": prices, "simulated": True, **columns})


def make(*arguments):
    """Run a target of the Makefile with the hfvol that is being tested."""
    here = [f"BIN={Path(sys.executable).parent}", "--old-file=.venv/installed"]
    return subprocess.run(["make", "-C", ROOT, *here, *arguments], capture_output=True, text=True)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.01)


def require(found, what):
    """Skip on a machine that lacks something, but never in CI."""
    if not found:
        assert not os.environ.get("CI"), f"CI must have {what}"
        pytest.skip(f"needs {what}")
    return found
