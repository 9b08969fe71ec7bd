"""How often windows without known news look like news, on the real data in HFVOL_REAL_DATA."""

import os
import warnings
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import polars as pl

import hfvol

from harness import print_table

# In minutes from midnight, for an event whose window starts 10 minutes before it.
PARTS = {"Open": (585, 615), "Morning": (615, 720), "Afternoon": (720, 900), "Close": (900, 941)}


def random_times(days, span, count, step):
    rng = np.random.default_rng(span[0])
    minutes = rng.integers(span[0] // step, -(-span[1] // step), count) * step
    starts = (datetime.fromisoformat(str(day)) for day in rng.choice(days, count))
    return [start + timedelta(minutes=int(own)) for start, own in zip(starts, minutes, strict=True)]


def shares(moves, column="p_value"):
    known = moves[column].drop_nulls()
    return f"{(known < 0.05).mean():.1%}, {(known < 0.01).mean():.1%}" if len(known) else "-"


def random_events(tickers, days, count, step):
    """For each part of the day, and for nights. Tickers that shared times would err together."""
    rng = np.random.default_rng(0)
    nights = [f"{day} BMO" for day in rng.choice(days, count)]
    for times in (*(random_times(days, span, count, step) for span in PARTS.values()), nights):
        yield pl.DataFrame({"time": times, "ticker": rng.choice(tickers, count)}).unique()


def row(name, data, tickers, *others):
    events = random_events(sorted(tickers), *others)
    tables = [hfvol.events(own, data=data, out=None) for own in events]
    return name, f"{sum(table['p_value'].count() for table in tables):,}", *map(shares, tables)


def days_in(times):
    return times.cast(pl.String).str.head(10).unique().sort().to_list()


def shared_events(stocks, days):
    """Of draws of 20 event times that all the stocks share, how many have a t beyond 1.96."""
    moves = hfvol.events(
        sorted(set(random_times(days, (585, 941), 200, 5))), data=stocks, market="SPY", out=None
    )
    rng, times = np.random.default_rng(0), moves["time"].unique().sort().to_numpy()
    moves = moves.with_columns(pl.col("log_return") - pl.col("log_return").mean())
    draws = (
        moves.filter(pl.col("time").is_in(pl.Series(rng.choice(times, 20, False)).implode()))
        for _ in range(400)
    )
    beyond = np.mean([abs(hfvol.event_summary(draw)["t"][0]) > 1.96 for draw in draws])
    print(f"The summary's t is beyond 1.96 in {beyond:.1%} of the draws.")
    print(f"abnormal_p_value is under 0.05 and 0.01 in {shares(moves, 'abnormal_p_value')}.")


if __name__ == "__main__":
    warnings.simplefilter("ignore", hfvol.HfvolWarning)
    real = Path(os.environ["HFVOL_REAL_DATA"])
    spy, stocks = real / "bars/SPY_5min.csv.gz", pl.read_parquet(real / "bars/stocks_5min.parquet")
    recent = days_in(stocks["time"])[25:-4]
    trades = pl.read_parquet(real / "sp500_2007/*.parquet")
    print_table(
        ["Data", "Windows", *PARTS, "Night"],
        [
            row("Trades of 2007", trades, set(trades["symbol"]), days_in(trades["time"]), 1500, 1),
            row("SPY's bars", spy, ["SPY"], days_in(pl.read_csv(spy)["time"])[10:], 1500, 5),
            row("51 stocks' bars", stocks, set(stocks["symbol"]), recent, 1500, 5),
        ],
    )
    shared_events(stocks, recent)
