"""Rows that are set aside come back as a filter of all rows would give them."""

import io
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from hfvol.sources import spool

FIRST_DAY = date(1970, 1, 1)


def chunks():
    """Of one ticker-day, of one ticker, of one day, mixed and empty, in turn."""
    rng, kinds = np.random.default_rng(0), [("A", [1]), ("A", [1, 2]), ("AB", [2]), ("B", [2])]
    for number, (tickers, days) in enumerate([*kinds, ("A", [1]), ("AB", [1, 2])] * 2):
        count = 0 if number == 3 else 20
        columns = {"ticker": rng.choice(list(tickers), count), "day": rng.choice(days, count)}
        yield pl.DataFrame({**columns, "price": rng.random(count)})


def taken(store, origin, ticker, day, **options):
    pieces = store.take(origin, ticker, FIRST_DAY + timedelta(day), **options)
    return [price for load in pieces for price in load()["price"]]


@pytest.mark.parametrize("in_memory", [10, 70, 1000])
def test_each_ticker_day_comes_back_in_its_order_once_unless_it_is_kept(monkeypatch, in_memory):
    monkeypatch.setattr(spool, "ROWS_IN_MEMORY", in_memory)
    store = spool.Spool(Path("scratch"))
    for rows in chunks():
        store.add("wanted", rows)
        store.add("forgotten", rows)
    store.forget("forgotten")
    for (ticker, day), rows in pl.concat(chunks()).group_by("ticker", "day"):
        expected = rows["price"].to_list()
        assert taken(store, "wanted", ticker, day, keep=True) == expected
        assert taken(store, "wanted", ticker, day) == expected
        assert taken(store, "wanted", ticker, day) == taken(store, "forgotten", ticker, day) == []
    assert Path("scratch").exists() == (in_memory < 1000)
    store.close()


def test_a_folder_that_cannot_take_the_rows_is_named(monkeypatch):
    monkeypatch.setattr(spool, "ROWS_IN_MEMORY", 10)
    Path("file").touch()
    with pytest.raises(spool.OutOfSpace, match="file/scratch"):
        spool.Spool(Path("file/scratch")).add("wanted", next(chunks()))


def test_rows_beyond_the_limit_are_written_out(monkeypatch):
    monkeypatch.setattr(spool, "ROWS_IN_MEMORY", 30)
    file, store = io.BytesIO(), spool.Spool(Path("scratch"))
    monkeypatch.setattr(spool.tempfile, "TemporaryFile", lambda **_: file)
    store.add("wanted", next(chunks()))
    assert not file.getvalue()
    store.add("wanted", next(chunks()))
    assert len(file.getvalue()) > 40 * 8  # random prices do not compress
    store.close()
    assert file.closed
