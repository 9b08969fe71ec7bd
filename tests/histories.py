"""Four tiny days whose files can be edited, a fresh run of any state of them, and a way to kill."""

import io
import json
import os
import re
import tempfile
from concurrent.futures import Future
from contextlib import contextmanager, redirect_stdout, suppress
from datetime import date
from functools import cache
from pathlib import Path
from unittest import mock

import polars as pl
import pytest

import hfvol
from hfvol.cli import main
from hfvol.pipeline.running import batch
from hfvol.taq.calendar import previous_days

from support import DAY, DEFAULTS, TINY, quoted_tables, table

DAYS = [*previous_days(DAY, 3, DEFAULTS.market), DAY]
# The last day reaches the first only through the histories of the days between.
SETTINGS = TINY | {"history.days": 2, "history.opening_days": 1, "clean.min_trades": 20}
EDITIONS = ("first", "same size", "another tape")


@cache
def trades_text(day, edition):
    trades, _ = quoted_tables(day, trades=200, seed=int(edition == "another tape"), spread=5)
    prices = pl.col("PRICE").cast(pl.String)
    if edition == "same size":
        prices = prices.str.replace(r"\.[0-4]", ".9")
    return trades.with_columns(prices).write_csv()


@cache
def quotes_text(day, edition):
    _, quotes = quoted_tables(day, trades=200, spread=5)
    return quotes.with_columns(pl.col("ASK") + 0.01 * EDITIONS.index(edition)).write_csv()


def put_file(folder, day, edition, text_of):
    """An edition of None removes the day's file."""
    path = Path(folder, f"SIM_{day}.csv")
    path.parent.mkdir(exist_ok=True)
    if edition:
        path.write_text(text_of(day, edition))
    else:
        path.unlink(missing_ok=True)


@cache
def fresh_run(trades, quotes, changes=()):
    """The summary and tables of the last of these days, from an empty OUT.

    `trades` has each day's edition, `quotes` the last day's, and `changes` are pairs of settings.
    """
    day, settings = DAYS[len(trades) - 1], SETTINGS | dict(changes)
    with tempfile.TemporaryDirectory() as name:
        data, quoted = Path(name, "trades"), Path(name, "quotes")
        for each, edition in zip(DAYS, trades, strict=False):
            put_file(data, each, edition, trades_text)
        put_file(quoted, day, quotes, quotes_text)
        options = {"out": Path(name, "out"), "settings": settings, "quotes": quotes and quoted}
        result = hfvol.run(day, "SIM", data=data, **options)
        tables = {path.stem: pl.read_parquet(path) for path in result.folder.glob("*.parquet")}
    return result.summary, tables


# The analyses, as commands. A forecast needs five days, so it also gets some that are long past.
ANALYSES = {
    "events": ["--at", f"{DAY} 14:00", "--tickers", "SIM"],
    "prices": ["--every", "1h", "--tickers", "SIM", "--from", DAYS[0], "--to", DAY],
    "intraday": ["--every", "2h", "--tickers", "SIM", "--from", DAYS[0], "--to", DAY],
    "covariance": ["--tickers", "SIM,REF", "--from", DAYS[0], "--to", DAY],
    "forecast": ["--tickers", "SIM", "--save"],
    "portfolio": ["--tickers", "SIM,REF"],
}
_LONG_PAST = previous_days(date(2024, 9, 3), 2, DEFAULTS.market)


@cache
def _other_trades(ticker, day):
    return table(day, ticker, trades=200, seed=7).write_csv()


def put_other_files(folder):
    """Those that the analyses need, and that no history edits."""
    Path(folder).mkdir(exist_ok=True)
    for ticker, days in (("REF", DAYS), ("SIM", _LONG_PAST)):
        for day in days:
            Path(folder, f"{ticker}_{day}.csv").write_text(_other_trades(ticker, day))


def command(*arguments, changes=()):
    """Its exit code, and what it printed."""
    settings = SETTINGS | dict(changes)
    flags = [
        f"--set={key}={str(value).strip('()')}".replace("'", "") for key, value in settings.items()
    ]
    with (
        redirect_stdout(io.StringIO()) as text,
        without_worker_processes(),
        pytest.raises(SystemExit) as exit_,
    ):
        main([*map(str, arguments), *flags, "--quiet"])
    return exit_.value.code, text.getvalue()


def analyse(name, data, out, changes):
    """Run an analysis, and give the table that it saved."""
    own = [Path(out).with_name("forecast.parquet")] if name == "forecast" else []
    code, text = command(name, *ANALYSES[name], *own, "--data", data, "--out", out, changes=changes)
    assert code == 0
    return own[0] if own else Path(re.search(r"\S+\.parquet", text)[0])


@cache
def fresh_analysis(name, trades, changes):
    """From an empty OUT. `trades` has each day's edition."""
    with tempfile.TemporaryDirectory() as folder:
        data = Path(folder, "trades")
        put_other_files(data)
        for day, edition in zip(DAYS, trades, strict=True):
            put_file(data, day, edition, trades_text)
        return pl.read_parquet(analyse(name, data, Path(folder, "out"), changes))


def summary_in(out, day):
    with suppress(FileNotFoundError):
        return json.loads(Path(out, "SIM", str(day), "summary.json").read_text())


class Killed(BaseException):
    pass


@contextmanager
def killed_at(number):
    """Nothing takes effect from this write on, counted from 0. Gives the writes that were tried."""
    tried = []

    def replace(temporary, path):
        tried.append(path.name)
        if len(tried) > number:
            raise Killed
        return os.replace(temporary, path)  # noqa: PTH105

    one_thread = mock.patch.dict(os.environ, NUMBA_NUM_THREADS="1")  # so writes have one order
    with one_thread, mock.patch.object(Path, "replace", replace), suppress(Killed):
        yield tried


class WorkersInThisProcess:
    """In place of `batch.LocalWorkers`, whose processes take seconds to start."""

    def __init__(self, count):
        self.slots = count

    def submit(self, function, *arguments):
        future = Future()
        future.set_result(None if function is batch.compile_kernels else function(*arguments))
        return future

    def close(self):
        pass


def without_worker_processes():
    return mock.patch.object(batch, "LocalWorkers", WorkersInThisProcess)
