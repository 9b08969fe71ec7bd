"""Following a feed: through a restart, to the close, and no further."""

from types import SimpleNamespace

import polars as pl
import pytest

import hfvol
from hfvol.pipeline.live import watching
from hfvol.sources.feed import Feed

from support import DAY, DEFAULTS, table

TRADES = table(trades=600)


def follow(pieces, **options):
    """The watch, and how often there was news."""
    watch, feed = watching.Watch(600, lambda _: None), Feed("trades.csv", DEFAULTS, DAY)
    start = hfvol.Live(DAY, "SIM")._day
    steps = watching.follow(watch, pieces, feed, "SIM", None, DEFAULTS, lambda *_: start, **options)
    return watch, len(list(steps))


def test_a_file_that_is_replaced_is_read_from_its_header_and_no_trade_counts_twice():
    whole, _ = follow([TRADES.write_csv().encode()], until_the_close=False)
    reordered = TRADES.select(pl.all().exclude("PRICE"), "PRICE")
    pieces = [TRADES[:300].write_csv().encode(), None, reordered.write_csv().encode()]
    again, _ = follow(pieces, until_the_close=False)
    assert again.state()["counts"]["resent"] > 250
    assert again.state() | {"counts": 0} == whole.state() | {"counts": 0}


@pytest.mark.parametrize(
    ("rows", "until_the_close", "yields"), [(None, True, 3), (None, False, 10), (400, True, 10)]
)
def test_a_file_is_left_after_five_silent_seconds_once_it_has_passed_the_close(
    monkeypatch, rows, until_the_close, yields
):
    clock = SimpleNamespace(now=1000)

    def pieces():
        yield TRADES[:rows].write_csv().encode()
        for _ in range(9):
            clock.now += 2
            yield b""

    monkeypatch.setattr(watching, "time", SimpleNamespace(monotonic=lambda: clock.now))
    assert follow(pieces(), until_the_close=until_the_close)[1] == yields
