"""Four tiny days whose files can be edited, a fresh run of any state of them, and a way to kill."""

import json
import os
import tempfile
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from unittest import mock

import polars as pl

import hfvol
from hfvol.taq.calendar import previous_days

from support import DAY, DEFAULTS, TINY, quoted_tables

DAYS = [*previous_days(DAY, 3, DEFAULTS.market), DAY]
# The last day reaches the first only through the histories of the days between.
SETTINGS = TINY | {"history.days": 2, "history.opening_days": 1}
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
