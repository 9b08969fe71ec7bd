"""What an ordinary day costs: in batches of hundreds of stocks, and in one call of `measure`.

The days are the real ones in HFVOL_REAL_DATA, or without those as many simulated ones.
"""

import os
import shutil
import statistics
import tempfile
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import polars as pl

import hfvol
from hfvol.pipeline.stages import DAILY_TABLES
from hfvol.settings import load_settings
from hfvol.simulation.model import TapeModel
from hfvol.simulation.tapes import DEMO_DAY, simulate_day
from hfvol.taq.calendar import session_of, trading_days, year_seconds

from harness import HFVOL, hardware, median_time, print_table, process_cost, yardstick

MARKET = load_settings().market
DAYS = trading_days(date(2007, 6, 20), date(2007, 7, 3), MARKET)
DAILY_STAGES = ("--only", "headline,jumps,classical")


def simulated_trades(day, seed, count):
    model = TapeModel(trades=count, seed=seed)
    rows = simulate_day(model, session_of(day, MARKET), year_seconds(MARKET)).rows
    return rows.with_columns(pl.col("time").cast(pl.Datetime("ns")))


def two_days(scratch):
    """A folder with a file of 130 stocks for each day, and what kind of data that is."""
    real = Path(os.environ.get("HFVOL_REAL_DATA", "-"), "sp500_2007")
    if real.is_dir():
        return real, "real"
    (scratch / "two").mkdir()
    for day in DAYS[:2]:
        pl.concat(
            simulated_trades(day, seed, 14_000).with_columns(symbol=pl.lit(f"S{seed}"), simulated=1)
            for seed in range(130)
        ).write_parquet(scratch / "two" / f"{day}.parquet")
    return scratch / "two", "SIMULATED"


def ten_days(first_day, folder):
    folder.mkdir()
    trades = pl.read_parquet(first_day)
    for day in DAYS:
        later = pl.col("time").dt.offset_by(f"{(day - DAYS[0]).days}d")
        trades.with_columns(later).write_parquet(folder / f"{day}.parquet")
    return folder


def bar_days(scratch, days):
    """A file of five coins' SIMULATED 5-minute bars."""
    starts, coins = date(2012, 1, 1), []
    times = pl.datetime_range(starts, starts + timedelta(days), "5m", closed="left", eager=True)
    for seed in range(5):
        steps = np.random.default_rng(seed).normal(0, 3e-4, (len(times), 12))
        prints = (100 * np.exp(steps.cumsum())).reshape(steps.shape).round(4)
        parts = {"open": prints[:, 0], "high": prints.max(1), "low": prints.min(1)}
        parts |= {"close": prints[:, -1], "volume": 1.0, "symbol": f"C{seed}", "simulated": True}
        coins.append(pl.DataFrame({"time": times, **parts}))
    pl.concat(coins).write_parquet(scratch / f"bars{days}.parquet")
    return scratch / f"bars{days}.parquet"


def bar_rows(scratch):
    data, tenfold, out = bar_days(scratch, 422), bar_days(scratch, 4220), scratch / "bars_out"
    to_disk = batch(data, out, "--config", "crypto")
    larger = batch(tenfold, out, "--config", "crypto", repeats=1)
    bars = pl.read_parquet(data)
    squares = (pl.col("close").log().diff() ** 2).sum()
    plain = median_time(lambda: bars.group_by("symbol", pl.col("time").dt.date()).agg(squares))
    in_memory = median_time(lambda: hfvol.panel(data=bars, out=None, config="crypto"), 3)
    unit = yardstick()
    return [
        [
            "`hfvol batch` on 2,110 days of 288 bars",
            f"{to_disk[0]:.1f} s, {to_disk[1]:.1f} yardsticks",
        ],
        [
            "`hfvol.panel(out=None)` on them",
            f"{in_memory:.1f} s, {in_memory / unit:.1f} yardsticks",
        ],
        ["Their plain realized variances in polars", f"{plain / unit:.2f} yardsticks"],
        [
            "That batch on ten times the days",
            f"{larger[0] / to_disk[0]:.1f} times, {larger[2]:.0f} MB",
        ],
    ]


def batch(data, out, *options, repeats=3, is_fresh=True):
    """The median run's seconds, yardsticks and megabytes. Each has a yardstick of its own."""
    runs = []
    for _ in range(repeats):
        if is_fresh:
            shutil.rmtree(out, ignore_errors=True)
        before = yardstick()
        cost = process_cost(*HFVOL, "batch", "--data", data, "--out", out, *options)
        runs.append((cost.seconds / statistics.mean([before, yardstick()]), *cost))
    ratio, seconds, megabytes = sorted(runs)[repeats // 2]
    return seconds, ratio, megabytes


def rows(scratch):
    def shown(seconds, ratio, _):
        return f"{seconds:.1f} s, {ratio:.1f} yardsticks"

    (two, kind), out = two_days(scratch), scratch / "small_out"
    first_day = two / f"{DAYS[0]}.parquet"
    ten = ten_days(first_day, scratch / "ten")
    every_stage = batch(two, out, repeats=1)
    sizes = [(path.stem, path.stat().st_size / 1e3 / 260) for path in out.glob("*/2007-*/*")]
    daily = sum(size for name, size in sizes if name in (*DAILY_TABLES, "summary"))
    of_130, of_260, of_1300 = (batch(data, out, *DAILY_STAGES) for data in (first_day, two, ten))
    again = batch(ten, out, *DAILY_STAGES, repeats=1, is_fresh=False)

    trades = simulated_trades(DEMO_DAY, 0, 15_000)
    times, prices = trades["time"], trades["price"]
    call = median_time(lambda: hfvol.measure(times, prices, only="headline"), 201)
    return [
        [f"`hfvol batch` on 260 {kind} ticker-days, every stage", shown(*every_stage)],
        ["The same with `--only headline,jumps,classical`", shown(*of_260)],
        ["Those stages on 1,300 ticker-days: the first day on ten dates", shown(*of_1300)],
        ["That over the 130 ticker-days of one date", f"{of_1300[1] / of_130[1]:.1f} times"],
        ["Peak memory of its largest process", f"{of_1300[2]:.0f} MB"],
        ["A rerun of it with nothing to do", shown(*again)],
        ["Disk for one ticker-day", f"{sum(size for _, size in sizes):,.0f} KB"],
        ["Of which `output.keep=daily` keeps", f"{daily:.0f} KB"],
        [
            '`hfvol.measure` with `only="headline"`, 15,000 simulated trades',
            f"{1000 * call:.1f} ms, {yardstick() / call:.0f} calls to a yardstick",
        ],
        *bar_rows(scratch),
    ]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        print(f"{hardware()}.\n")
        print_table(["What", "Measured"], rows(Path(folder)))
