"""The spot path and the half hours against real midpoints, in the folder HFVOL_REAL_DATA.

y is the midpoint's variance per second over the next five minutes, from its overlapping 20-second
returns. It is taken once a minute from 9:35 on, where the midpoint moves at all.
"""

import os
import tempfile
import warnings
from collections import defaultdict
from pathlib import Path

import numpy as np
import polars as pl
from scipy.signal import lfilter

import hfvol
from hfvol.settings import load_settings
from hfvol.simulation.model import TapeModel
from hfvol.simulation.tapes import DEMO_DAY, simulate_day
from hfvol.taq.calendar import session_of
from hfvol.volatility.spot.model import plain_shape

from harness import print_table

OPEN, DAY_SECONDS = 34_200, 23_400
QUICK = {"correction.simulated_trades": 200_000}


def by_second(seconds, values, count):
    return values[np.maximum(np.searchsorted(seconds, np.arange(count + 1), "right") - 1, 0)]


def variances(path, starts, length, lag=20):
    sums = np.append(0, np.cumsum((path[lag:] - path[:-lag]) ** 2 / lag))
    return (sums[starts + length - lag + 1] - sums[starts]) / (length - lag + 1)


def qlike(midpoints, forecasts):
    starts = np.arange(300, len(midpoints) - 300, 60)
    ratios = variances(midpoints, starts, 300) / forecasts[starts]
    ratios = ratios[ratios > 1e-7]
    return np.mean(ratios - np.log(ratios) - 1)


def plain_rival(tables, count):
    """Squared 20-second returns under three exponential weights and the plain shape."""
    price, shape = tables.robust_price, plain_shape(np.arange(count + 1.0), count)
    path = by_second(price.seconds, price.log_prices, count)
    squares = (path - np.append(np.full(20, path[0]), path[:-20])) ** 2 / 20 / shape
    is_open = 1.0 * (np.arange(count + 1) >= price.seconds[0])
    decays = ([1, -(0.5 ** (1 / seconds))] for seconds in (60, 600, 6000))
    means = [lfilter([1], own, squares) / (lfilter([1], own, is_open) + 1e-12) for own in decays]
    rival = shape * np.mean(means, axis=0)
    return np.where(rival > 1e-14, rival, tables.headline.diffusive_rate)


def losses(ticker, day, data, midpoints, **options):
    """Of the day's spot path with the days before it in `data`, without them, and of its rivals."""
    found = []
    for history in (10, 0):
        with tempfile.TemporaryDirectory() as out:
            settings = QUICK | options.get("settings", {}) | {"history.days": history}
            result = hfvol.run(
                day, ticker, data=data, out=out, only="spot", **options | {"settings": settings}
            )
            tables = result._results.tables(["clean"])
            tape, price, count = tables.tape, tables.robust_price, round(tables.tape.day_seconds)
            path = (
                by_second(price.seconds, price.log_prices, count)
                if midpoints is None
                else midpoints
            )
            spot = (result.spot["volatility"].to_numpy() / 100) ** 2 / tape.year_seconds
            found.append(qlike(path, by_second(tape.seconds, spot, count)))
    flat = np.full(count + 1, result.variance / count)
    return *found, qlike(path, plain_rival(tables, count)), qlike(path, flat)


def real_midpoints(folder):
    early = pl.read_parquet(folder / "references/midpoints_2007.parquet")
    late = pl.read_parquet(folder / "references/midquotes.parquet")
    late = late.select("ticker", "day", second=pl.col("seconds") - OPEN, midpoint="midpoint")
    both = pl.concat([early, late], how="vertical_relaxed")
    return {
        key: np.log(by_second(rows["second"].to_numpy(), rows["midpoint"].to_numpy(), DAY_SECONDS))
        for key, rows in both.partition_by("ticker", "day", as_dict=True).items()
    }


def spot_rows(folder, midpoints):
    found, time = defaultdict(list), pl.col("time")
    stocks = pl.read_parquet(folder / "sp500_2007/*.parquet").partition_by("symbol", as_dict=True)
    for (ticker,), trades in stocks.items():
        found["2007, the 21st after the 20th"].append(
            losses(ticker, "2007-06-21", trades, midpoints[ticker, "2007-06-21"])
        )
        swapped = trades.with_columns(
            pl.when(time.dt.day() == 21).then(time.dt.offset_by("-2d")).otherwise(time)
        )
        found["2007, the 20th after the 21st"].append(
            losses(ticker, "2007-06-20", swapped, midpoints[ticker, "2007-06-20"])
        )
    for ticker in ("AIG", "IBM"):
        found["2013, AIG and IBM"].append(
            losses(ticker, "2013-10-10", folder / "lean", midpoints[ticker, "2013-10-10"])
        )
    for day in range(8, 12):
        found["2013, SPY, against its robust price"].append(
            losses("SPY", f"2013-10-{day:02}", folder / "lean", None)
        )
    options = {"config": "fx", "settings": {"columns.zone": "UTC"}}
    for ticker in ("EURUSD", "NZDUSD"):
        for day in range(5, 10):
            found["Currencies"].append(
                losses(ticker, f"2014-05-{day:02}", folder / "currencies", None, **options)
            )
    return [
        [name, len(rows), *(f"{loss:.3f}" for loss in np.mean(rows, axis=0))]
        for name, rows in found.items()
    ]


def half_hour_rows(folder, midpoints):
    """The log of the volatility over that of the midpoints' returns over 20 and 60 seconds."""
    late = [folder / f"lean/{ticker}_{day}.csv.gz" for ticker, day in midpoints if day > "2013"]
    for name, sources in (("2007", [folder / "sp500_2007"]), ("2013", late)):
        table = pl.concat(hfvol.intraday(data=data, out=None) for data in sources)
        days, errors = table.with_columns(day=pl.col("start").dt.to_string("%F")), []
        for key, rows in days.partition_by("ticker", "day", as_dict=True).items():
            if rows["trades"].sum() > 5000:
                halves = np.lib.stride_tricks.sliding_window_view(midpoints[key], 1801)[::1800]
                padded = {lag: np.pad(halves, ((0, 0), (lag, lag)), "edge") for lag in (20, 60)}
                squares = [
                    ((own[:, lag:] - own[:, :-lag]) ** 2).sum(1) / lag
                    for lag, own in padded.items()
                ]
                # A midpoint may stand still for half an hour, which masks that ratio.
                errors.append(np.ma.log(np.ma.divide(rows["variance"], np.mean(squares, 0))) / 2)
        known = np.ma.array(errors)
        sizes = (np.sqrt((own**2).mean()) for own in (known, known[:, 1:]))
        yield name, len(errors), *(f"{share:.1%}" for share in (*sizes, known.mean()))


def coverage_rows():
    """How often a half hour's 95% interval holds the truth, on 60 SIMULATED days of each size."""
    session = session_of(DEMO_DAY, load_settings().market)
    for trades in (3000, 20_000, 200_000):
        covered = []
        for seed in range(60):
            day = simulate_day(TapeModel(trades=trades, seed=seed), session, 252 * DAY_SECONDS)
            truth = np.sqrt((day.spot_volatility.reshape(13, -1) ** 2).mean(axis=1))
            rows = day.rows.with_columns(pl.col("time").cast(pl.Datetime("ns")))
            found = hfvol.intraday(DEMO_DAY, "SIM", data=rows, out=None)
            covered.append((found["volatility"] - truth).abs() < 1.96 * found["volatility_se"])
        yield f"{trades:,}", f"{pl.concat(covered).mean():.1%}"


if __name__ == "__main__":
    warnings.simplefilter("ignore", hfvol.HfvolWarning)
    real = Path(os.environ["HFVOL_REAL_DATA"])
    paths = real_midpoints(real)
    headings = ["QLIKE", "Days", "With history", "Without", "Plain rival", "Flat"]
    print_table(headings, spot_rows(real, paths))
    print_table(
        ["Half hours", "Days", "RMS", "RMS after 10:00", "Mean"], half_hour_rows(real, paths)
    )
    print_table(["SIMULATED trades a day", "Coverage"], coverage_rows())
