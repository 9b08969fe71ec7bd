"""Text that is still being written: every line becomes a row or is counted."""

import gzip
import itertools
import json
import os
from datetime import date, datetime
from pathlib import Path

import polars as pl
import pytest

from hfvol import HfvolError
from hfvol.sources import feed as feeds
from hfvol.sources.feed import Feed, followed, piped

from support import DAY, DEFAULTS

HEADER = b"time,price\n"


def lines(*seconds):
    return "".join(f"2024-10-16 09:30:{second},50.{second}\n" for second in seconds).encode()


def json_lines(*seconds):
    rows = ({"time": f"2024-10-16 09:30:{at}", "price": float(f"50.{at}")} for at in seconds)
    return "".join(f"{json.dumps(row)}\n" for row in rows).encode()


def cents_from(feed, *pieces):
    """None among the pieces starts the text again."""
    frames = [
        rows for piece in pieces for rows in (feed.restart() if piece is None else feed.rows(piece))
    ]
    return [round(100 * price) % 100 for rows in frames + feed.finish() for price in rows["price"]]


@pytest.fixture
def feed():
    return Feed("feed.csv", DEFAULTS, DAY)


@pytest.mark.parametrize("size", [5, 70, 1000])
@pytest.mark.parametrize(("encoding", "end"), [("utf-8", "\r"), ("utf-16", "\r\n")])
def test_any_pieces_give_each_row_once(feed, size, encoding, end):
    text = (b"A title\n" + HEADER + lines(11, 12, 13)).decode().replace("\n", end).encode(encoding)
    pieces = [text[start : start + size] for start in range(0, len(text), size)]
    assert cents_from(feed, *pieces) == [11, 12, 13]
    assert not feed.counts


@pytest.mark.parametrize("is_one_piece", [False, True])
def test_each_bad_line_is_counted_once_and_the_first_is_described(feed, is_one_piece):
    pieces = [
        HEADER + b"too,many,cells\n" + lines(11),
        b"2024-10-16 09:30:12,dear\n" + lines(13),
        lines(14) + b"one,more,here\n" + lines(15),
        b"2024-10-16 09:30:16,50.1",  # cut in its price
    ]
    assert cents_from(feed, *([b"".join(pieces)] if is_one_piece else pieces)) == [11, 13, 14, 15]
    assert feed.counts == {"unreadable": 4}
    assert "3" in feed.first_problem and "dear" not in feed.first_problem


def test_a_line_without_end_is_dropped_before_it_fills_the_memory(feed, monkeypatch):
    monkeypatch.setattr(feeds, "MAX_LINE_BYTES", 100)
    assert cents_from(feed, HEADER + lines(11), b"9" * 101, lines(12)) == [11, 12]
    assert (feed.counts["unreadable"], feed.first_problem) == (1, "a line has no end")


@pytest.mark.parametrize("header", [HEADER, b""])
def test_text_that_starts_again_may_have_its_header_again(feed, header):
    again = header + lines(12, 13)
    assert cents_from(feed, HEADER + lines(11), None, again[:4], again[4:]) == [11, 12, 13]
    assert not feed.counts


def test_json_lines_may_hold_several_rows_or_name_their_columns_in_any_order(feed):
    several = b"[" + json_lines(11, 12).strip().replace(b"\n", b",") + b"]\n"
    turned = b'{"note": 1, "price": 50.14, "time": "2024-10-16 09:30:14"}\n'
    pieces = several, json_lines(13), turned, json_lines(15) + b'{"time": \n' + json_lines(16)
    assert cents_from(feed, *pieces) == [11, 12, 13, 14, 15, 16]
    assert feed.counts == {"unreadable": 1}


@pytest.mark.parametrize(
    ("name", "day"), [("feed.csv", DAY), ("feed_2024-10-14.csv", date(2024, 10, 14))]
)
def test_times_without_a_date_take_the_one_in_the_name_or_else_the_feeds(name, day):
    [rows] = Feed(name, DEFAULTS, DAY).rows(HEADER + b"09:30:11,50.11\n")
    assert rows["time"].cast(pl.Datetime("ns")).item() == datetime(2024, 10, day.day, 9, 30, 11)


def test_packed_files_and_text_without_trades_are_refused():
    def new_feed():
        return Feed("feed.csv", DEFAULTS, DAY)

    with pytest.raises(HfvolError, match="not plain text"):
        new_feed().rows(gzip.compress(HEADER + lines(11)))
    with pytest.raises(HfvolError, match="no rows"):
        cents_from(new_feed(), b"time,price,size,exchange\n")
    assert new_feed().rows(b"account,held\n" + b"A,1\n" * 50) == []  # a header may yet come
    with pytest.raises(HfvolError):
        new_feed().rows(b"account,held\n" + b"A,1\n" * 150)
    assert new_feed().finish() == []


def test_a_pipe_is_read_to_its_end():
    reading, writing = os.pipe()
    os.write(writing, lines(11, 12))
    os.close(writing)
    assert b"".join(piped(reading)) == lines(11, 12)
    os.close(reading)


def test_a_file_that_is_not_followed_is_read_once_in_pieces(monkeypatch):
    monkeypatch.setattr(feeds, "_READ_BYTES", 300)
    Path("feed.csv").write_bytes(text := lines(*range(10, 50)))
    pieces = list(itertools.islice(followed(Path("feed.csv"), follow=False), 9))
    assert (len(pieces), b"".join(pieces)) == (4, text)
    with pytest.raises(HfvolError, match=r"Cannot read absent\.csv"):
        next(followed(Path("absent.csv"), follow=False))


def test_a_followed_file_is_read_to_its_end_before_the_one_that_replaces_it(monkeypatch):
    waits, path = [], Path("feed.csv")
    monkeypatch.setattr(feeds.time, "sleep", waits.append)
    path.write_bytes(b"first")
    pieces = followed(path, follow=True)
    assert [next(pieces), next(pieces), len(waits)] == [b"first", b"", 1]
    with path.open("ab") as old:
        path.rename("old.csv")
        path.write_bytes(b"new")
        old.write(b"last")
    assert list(itertools.islice(pieces, 3)) == [b"last", None, b"new"]
    path.write_bytes(b"rewritten")
    assert list(itertools.islice(pieces, 2)) == [None, b"rewritten"]


def test_a_named_pipe_is_read_though_it_cannot_be_rewound():
    os.mkfifo("pipe")
    writing = os.open("pipe", os.O_RDWR)  # which does not wait for a reader
    pieces = followed(Path("pipe"), follow=False)
    for second in (11, 12):
        os.write(writing, lines(second))
        assert next(pieces) == lines(second)
    os.close(writing)
    assert list(pieces) == []


def test_a_damaged_line_among_the_first_does_not_hide_the_header(feed):
    assert cents_from(feed, HEADER + lines(11, 12, 13) + b"\0\xff junk\n" + lines(14)) == [
        11,
        12,
        13,
        14,
    ]
    assert feed.counts == {"unreadable": 1}


def test_what_the_first_rows_cannot_show_is_learnt_from_later_ones(feed):
    """Only many rows show that a column with an unknown heading holds tickers."""
    rows = [
        f"2024-10-16 09:30:{second},{price}.{second},{ticker}\n".encode()
        for second in range(10, 60)
        for ticker, price in (("AAA", 50), ("BBB", 200))
    ]
    feed.rows(b"time,price,paper\n" + rows[0])
    [later] = feed.rows(b"".join(rows[1:]))
    assert later["ticker"].to_list()[:2] == ["BBB", "AAA"]
