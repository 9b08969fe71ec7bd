"""Large moves on real days: those that the quotes show, and gradual ones planted in the trades.

HFVOL_REAL_DATA names a folder of trades. Its references/large_moves.csv has the columns ticker,
day, start and percent, and references/midquotes_2007.csv has ticker, day and midquotes.
"""

import os
import tempfile
from dataclasses import replace
from datetime import date, time
from pathlib import Path

import numpy as np
import polars as pl

from hfvol.pipeline.inputs.supply import Supply
from hfvol.pipeline.running.runner import Runner
from hfvol.pipeline.storage.folders import FolderStore
from hfvol.runtime.clock import SECOND
from hfvol.settings import load_settings
from hfvol.volatility.daily.headline import measure_headline
from hfvol.volatility.daily.moves import find_moves
from hfvol.volatility.daily.robust_price import robust_price

SETTINGS = load_settings(None, {"history.days": 0})
OPEN_SECONDS = 34_200


def real_tapes(data, pairs, out):
    """The cleaned trades of each ticker and day."""
    tickers, days = {name for name, _ in pairs}, {date.fromisoformat(day) for _, day in pairs}
    with Supply(FolderStore(out), SETTINGS) as supply:
        supply.open(str(data), tickers, days, stages=["clean"])
        tapes = {}
        for name, day in pairs:
            runner = Runner(name, supply)
            runner.request(date.fromisoformat(day))
            tapes[name, day] = runner.update(date.fromisoformat(day), ["clean"]).tape
    return tapes


def volatility(tape):
    return float(tape.annualised(measure_headline(tape, robust_price(tape)).rate))


def listed(tape):
    """Each move, after its start in seconds since the open."""
    price = robust_price(tape)
    return [(price.seconds[move.first + 1], move) for move in find_moves(price)]


def is_listed(tape, start, percent):
    """Whether a lasting move of that sign starts within 45 seconds of the time of day."""
    clock = time.fromisoformat(start)
    seconds = 3600 * clock.hour + 60 * clock.minute + clock.second - OPEN_SECONDS
    return any(
        abs(began - seconds) <= 45 and move.kind != "reversal" and move.size * percent > 0
        for began, move in listed(tape)
    )


def planted(tape, rng, start, seconds, shape):
    """With `shape(progress)` added to the log price, and 30 times the trades while it runs."""
    pace = np.count_nonzero(np.abs(tape.seconds - start) < 600) / 1200
    extra = np.sort(rng.uniform(start, start + seconds, rng.poisson(29 * pace * seconds)))
    copied = np.searchsorted(tape.seconds, extra) + rng.integers(-3, 2, len(extra))
    times = np.append(tape.seconds, extra)
    order = np.argsort(times, kind="stable")
    times, log_prices = times[order], np.append(tape.log_prices, tape.log_prices[copied])[order]
    log_prices += shape(np.clip((times - start) / seconds, 0, 1))
    during = (times > start) & (times < start + seconds)
    log_prices[during] = np.log(np.round(np.exp(log_prices[during]), 2))
    stamp = 1 if (tape.nanoseconds % SECOND).any() else SECOND
    nanoseconds = np.round(times * SECOND).astype(np.int64) // stamp * stamp
    sizes = np.append(tape.sizes, tape.sizes[copied])[order]
    return replace(tape, nanoseconds=nanoseconds, log_prices=log_prices, sizes=sizes)


def planted_moves(tapes, seconds):
    """For each day: whether a move of 1.5% to 3% is listed once, and the headline's error in %."""
    rng, rows = np.random.default_rng(seconds), []
    for calm in tapes:
        start, size = rng.uniform(1800, 22_000), rng.choice([-1, 1]) * rng.uniform(0.015, 0.03)
        tape = planted(calm, rng, start, seconds, lambda progress, size=size: size * progress)
        kinds = [move.kind for began, move in listed(tape) if -60 < began - start < seconds + 120]
        truth = np.hypot(volatility(calm), 100 * np.sqrt(252) * size)
        rows.append((kinds == ["trading"], 100 * (volatility(tape) / truth - 1)))
    return np.array(rows).T


def planted_crashes(tapes):
    """For each day: whether a fall of 2.5% that is undone in a minute is one reversal."""
    rng, found = np.random.default_rng(0), []
    for calm in tapes:
        start = rng.uniform(1800, 22_000)
        tape = planted(calm, rng, start, 60, lambda progress: 0.025 * (abs(2 * progress - 1) - 1))
        kinds = [move.kind for began, move in listed(tape) if -60 < began - start < 180]
        found.append(kinds == ["reversal"])
    return found


def with_only(tape, kept):
    columns = {name: getattr(tape, name)[kept] for name in ("nanoseconds", "log_prices", "sizes")}
    return replace(tape, **columns)


def differences(tapes, midquotes, trades=None):
    """From the midquotes' volatility in percent, with each day thinned at random to `trades`."""
    rng, found = np.random.default_rng(0), []
    for key, reference in midquotes.items():
        tape = tapes[key]
        if trades:
            tape = with_only(tape, np.sort(rng.permutation(len(tape))[:trades]))
        found.append(100 * (volatility(tape) / reference - 1))
    return np.array(found)


def load(folder, out):
    rows = pl.read_csv(folder / "references/midquotes_2007.csv").rows()
    midquotes = {(name, day): value for name, day, value in rows}
    ordinary = real_tapes(folder / "sp500_2007", list(midquotes), out)
    news = real_tapes(folder / "news", [("KFT", "2007-06-21")], out)
    return ordinary, news, midquotes, pl.read_csv(folder / "references/large_moves.csv").rows()


def main(folder, out):
    tapes, news, midquotes, moves = load(folder, out)
    found = sum(is_listed((tapes | news)[name, day], *move) for name, day, *move in moves)
    a_day = np.mean([len(listed(tape)) for tape in tapes.values()])
    print(f"{found} of {len(moves)} real moves are listed, and {a_day:.2f} moves a day.")
    for trades in (None, 5000, 2000, 1000, 500, 200):
        errors = differences(tapes, midquotes, trades)
        print(
            f"{trades or 'All'} trades: {errors.mean():+.1f}% from the midquotes on average, "
            f"RMS {np.sqrt(np.mean(errors**2)):.2f}%."
        )
    for seconds in (5, 20, 90):
        once, errors = planted_moves(tapes.values(), seconds)
        print(
            f"Moves of {seconds} s: {once.mean():.1%} are listed once. The headline is off by "
            f"{errors.mean():+.1f}% on average, and within 10% on {np.mean(abs(errors) < 10):.1%}."
        )
    print(f"Crashes: {np.mean(planted_crashes(tapes.values())):.1%} are one reversal.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(os.environ["HFVOL_REAL_DATA"]), scratch)
