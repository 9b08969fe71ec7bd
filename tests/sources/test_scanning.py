"""What one pass over a file says about each of its ticker-days, against the rows written."""

from datetime import date, datetime
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from hfvol import HfvolError
from hfvol.runtime.progress import silent
from hfvol.settings import load_settings
from hfvol.sources.scanning import scan_member
from hfvol.sources.source import Source
from hfvol.sources.spool import Spool
from hfvol.tables.files.streams import Member, WrongKindOfFile
from hfvol.taq.reading.trade_reader import TradeReader

from support import DAY, session, table

MONDAY, TUESDAY = date(2024, 10, 14), date(2024, 10, 15)


def shuffled_rows(count=120):
    rng = np.random.default_rng(0)
    days, seconds = rng.choice([14, 15], count), rng.integers(0, 3600, count)
    return pl.DataFrame(
        {
            "time": [
                datetime(2024, 10, day, 10, *divmod(second, 60))
                for day, second in zip(days, seconds, strict=True)
            ],
            "ticker": rng.choice(["AAA", "BBB"], count),
            "price": 50 + rng.integers(1, 99, count) / 100,
            "size": rng.integers(1, 500, count),
            "exchange": rng.choice(list("NPQ"), count),
            "simulated": np.arange(count) == 70,
        }
    )


def scanned(content, changes=None):
    Path("rows.csv").write_text(content if isinstance(content, str) else content.write_csv())
    settings, spool = load_settings(None, changes), Spool(Path("scratch"))
    entries = scan_member(
        Member(Path("rows.csv")), TradeReader, settings, pl.lit(True), spool, silent
    )
    return {(entry.ticker, entry.day): entry for entry in entries}


@pytest.mark.parametrize("block_bytes", [1500, 10**6])
def test_a_ticker_day_is_described_as_if_it_were_alone_in_its_file(monkeypatch, block_bytes):
    rows = shuffled_rows()
    parts = dict(rows.group_by("ticker", pl.col("time").dt.date()))
    alone = {key: scanned(part)[key].digest for key, part in parts.items()}
    monkeypatch.setattr("hfvol.tables.files.text.BLOCK_BYTES", block_bytes)
    entries = scanned(rows)
    assert entries.keys() == parts.keys()
    for key, part in parts.items():
        entry, times = entries[key], part["time"].dt.epoch("ns")
        assert (entry.rows, entry.first, entry.last) == (len(part), times.min(), times.max())
        assert (entry.simulated, entry.digest) == (part["simulated"].any(), alone[key])


def test_the_digest_changes_with_the_rows_order_and_any_cell_but_not_the_columns_order():
    rows = shuffled_rows(20).with_columns(ticker=pl.lit("AAA"))
    changes = {"price": pl.col("price") + 0.001, "size": pl.col("size") + 1}
    changes["exchange"] = pl.col("exchange").replace("N", "Z")
    versions = [rows, rows.reverse(), *(rows.with_columns(change) for change in changes.values())]
    digests = [scanned(version)["AAA", MONDAY].digest for version in versions]
    assert len(set(digests)) == len(versions)
    assert scanned(rows.select(reversed(rows.columns)))["AAA", MONDAY].digest == digests[0]


def test_an_unreadable_row_counts_for_each_ticker_day_that_it_may_belong_to(monkeypatch):
    monkeypatch.setattr("hfvol.tables.files.text.BLOCK_BYTES", 1500)
    lines = shuffled_rows().write_csv().splitlines()
    for number, start in {
        30: "2024-10-14T10:00:00.000000,AAA,first",
        50: "never,BBB,50.5",
        70: "2024-10-15T10:00:00.000000,,50.5",
        90: "2024-10-14T10:00:00.000000,AAA,second",
        110: "2024-10-14T10:00:00.000000,CCC,only",
    }.items():
        lines[number - 1] = f"{start},100,N,false"
    found = {
        key: (entry.unreadable, entry.problem.partition(":")[0])
        for key, entry in scanned("\n".join(lines) + "\n").items()
    }
    assert found == {
        ("AAA", MONDAY): (2, "rows.csv, line 30"),
        ("AAA", TUESDAY): (1, "rows.csv, line 70"),
        ("BBB", MONDAY): (1, "rows.csv, line 50"),
        ("BBB", TUESDAY): (2, "rows.csv, line 50"),
        ("CCC", MONDAY): (1, "rows.csv, line 110"),
    }


def test_rows_that_are_not_selected_are_counted_and_a_file_of_nothing_else_is_refused():
    rows = shuffled_rows()
    entries = scanned(rows, {"input.select": ["exchange=N"]})
    for key, part in rows.group_by("ticker", pl.col("time").dt.date()):
        kept = (part["exchange"] == "N").sum()
        assert (entries[key].rows, entries[key].unselected) == (kept, len(part) - kept)
    with pytest.raises(WrongKindOfFile, match="None of the 120 rows"):
        scanned(rows, {"input.select": ["exchange=Z"]})


@pytest.mark.parametrize(
    ("rows", "message"), [("", "has no rows"), ("2024-10-14 10:00:00,AAA,dear\n", "line 2.*dear")]
)
def test_a_file_without_a_readable_row_says_why(rows, message):
    with pytest.raises(HfvolError, match=message):
        scanned(f"time,ticker,price\n{rows}")


def test_a_renamed_daily_taq_file_takes_its_day_from_its_last_line_or_is_refused():
    rows = table(layout="daily-taq", trades=60)
    text = rows.write_csv(separator="|")
    last_line = f"END|{DAY:%Y%m%d}|{len(rows)}" + "|" * (rows.width - 3)
    assert list(scanned(f"{text}{last_line}\n")) == [("SIM", DAY)]
    with pytest.raises(HfvolError, match="date"):
        scanned(text)


@pytest.mark.parametrize("run_length", [1, 150, 5000])
def test_sorted_and_mixed_files_give_each_ticker_its_own_rows(run_length):
    numbers = pl.int_range(20_000, eager=True)
    tickers = pl.Series(["AAA", "bbb", None, "CCC"]).gather(numbers // run_length % 4)
    times = (session().open + numbers * 10**9).cast(pl.Datetime("ns"))
    rows = pl.DataFrame({"time": times, "ticker": tickers, "price": 1.0 + numbers})
    settings = load_settings(None, {"input.bad_rows": "skip"})
    source = Source(rows, settings, None, None, Path("scratch"))
    for name in ("AAA", "bbb", "CCC"):
        found = source.find(name.upper(), DAY).read()["price"]
        assert found.equals(rows.filter(ticker=name)["price"])
