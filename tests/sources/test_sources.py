"""Tickers, duplicates, unreadable rows, limits, and `hfvol import`."""

import gzip
import json
from datetime import date
from pathlib import Path

import polars as pl
import pytest

import hfvol
from hfvol import HfvolError
from hfvol.sources import source, spool
from hfvol.tables.files import text as delimited
from hfvol.taq.calendar import previous_days

from support import DAY, DEFAULTS, QUICK, ROOT, cleaned, table

SYMBOLS = ["GOOG", "GOOG.L", "BRK.A", "BRK.B", "NA", "T", "TRUE", "END"]
TRADES = table(trades=300)
WEEK = [*previous_days(DAY, 2, DEFAULTS.market), DAY]


def market(layout, day=DAY):
    frames = [table(day, name, layout, trades=60 + k) for k, name in enumerate(SYMBOLS)]
    return pl.concat(frames)


@pytest.mark.parametrize("layout", ["wrds", "daily-taq", "polygon"])
@pytest.mark.parametrize("imported", [False, True])
@pytest.mark.quick_one_in(3)
def test_awkward_tickers(cli, layout, imported):
    data = "market_2024-10-16.csv"
    market(layout).write_csv(data)
    if imported:
        cli("import", data, "--data", data := "split")
    for count, ticker in enumerate(
        ["GOOG", "GOOGL", "BRK.A", "brk b", "NA", "T", "TRUE", "END"], 60
    ):
        assert len(cleaned(data, ticker)) == count
    with pytest.raises(HfvolError, match=r"no BRK on .* BRK\.A, BRK\.B"):
        cleaned(data, "BRK")


def test_two_files_never_double_a_day(data):
    expected = cleaned(data)
    table().write_parquet(data / "copy.parquet")
    (data / "notes.md").write_text("# Not trades\n")
    (data / "picture.png").write_bytes(b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR")
    assert cleaned(data).equals(expected)
    table()[5:].write_csv(data / "shorter.csv")
    with pytest.raises(HfvolError, match="both hold SIM on 2024-10-16, with different rows"):
        cleaned(data)


def test_a_day_in_two_halves_is_joined():
    TRADES[:150].write_csv("z_morning.csv")
    TRADES[150:].write_csv("afternoon.csv")
    assert cleaned("*.csv").equals(cleaned(TRADES))


def test_results_inside_the_data_folder_are_not_trades():
    TRADES.write_csv("trades.csv")
    first = hfvol.run(DAY, "SIM", data=".", settings=QUICK)
    assert hfvol.run(DAY, "SIM", data=".", settings=QUICK).summary == first.summary


def test_a_file_without_tickers_serves_only_the_ticker_in_its_name(tmp_path):
    for count, name in ((100, "AAA"), (200, "BRK.B")):
        table(trades=count).drop("SYM_ROOT").write_csv(f"{name}.csv")
    assert len(cleaned("*.csv", "BRK.B")) == len(cleaned("BRK.B.csv", "ANY")) == 200
    for other in ("AA", "BRK"):
        with pytest.raises(HfvolError, match="no ticker column"):
            cleaned("*.csv", other)


@pytest.mark.parametrize(
    ("column", "value"),
    [
        ("PRICE", "13x.5"), ("PRICE", "inf"), ("SIZE", "lots"), ("TIME_M", "25:00:00.1"),
        ("TIME_M", "10:15"), ("DATE", "20241332"), ("TR_CORR", "?"), ("SYM_ROOT", ""),
        ("EX", "D,D"), ("EX", '"D'), ("TR_SCOND", "regular"),
    ],
)  # fmt: skip
@pytest.mark.quick_one_in(5)
def test_an_unreadable_row_is_named_or_counted(column, value, monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK_BYTES", 5000)
    frame = TRADES.cast(pl.String)
    frame[200, column] = value
    Path("bad.csv").write_text("A title\n" + frame.write_csv(quote_style="never"))
    with pytest.raises(HfvolError, match=r"bad\.csv, line 203: .*input\.bad_rows=skip") as error:
        cleaned("bad.csv")
    assert value.strip('"') in str(error.value)
    skipping = QUICK | {"input.bad_rows": "skip"}
    summary = hfvol.run(DAY, "SIM", data="bad.csv", settings=skipping).summary
    assert summary["dropped"]["unreadable"] == 1
    assert summary["trades"] + sum(summary["dropped"].values()) == len(TRADES)


def test_another_tickers_bad_row_and_another_damaged_file_stop_nothing(data):
    other = table(ticker="OTHER", trades=60).cast(pl.String).with_columns(PRICE=pl.lit("?"))
    pl.concat([TRADES.cast(pl.String), other]).write_csv(next(data.iterdir()))
    (data / "cut.csv.gz").write_bytes(gzip.compress(TRADES.write_csv().encode())[:999])
    day = hfvol.run(DAY, "SIM", data=data, settings=QUICK)
    assert any("cut.csv.gz is cut off" in warning for warning in day.warnings)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"DATE": pl.lit("05/08/2019")}, "month or its day first.*input.date_format"),
        ({"DATE": 23665}, "count of days"),
        ({"TIME_M": pl.lit("30:00.2")}, "lost their hour.*Excel"),
        ({"TIME_M": pl.lit("10/16/2024 9:30")}, "no seconds"),
        ({"TIME_M": pl.lit("1.72909E+18")}, "lost digits"),
        ({"TIME_M": 123000}, "columns.time_unit"),
        ({"PRICE": pl.lit("1,234")}, "thousands or decimals"),
    ],
)
def test_ambiguous_or_lost_information(columns, message):
    TRADES.with_columns(**columns).write_csv("trades.csv")
    with pytest.raises(HfvolError, match=f"trades.csv.*{message}"):
        cleaned("trades.csv")


def test_times_in_the_wrong_zone_are_warned_of():
    frame = table(layout="highfrequency").with_columns(pl.col("DT") + "Z")
    assert any(
        "right zone" in text for text in hfvol.run(DAY, "SIM", data=frame, settings=QUICK).warnings
    )
    cured = hfvol.run(DAY, "SIM", data=frame, settings=QUICK | {"market.zone": "UTC"})
    assert cured.summary["trades"] == 3000


@pytest.mark.parametrize("column", ["TIME_M", "EX", "TR_SCOND", "SIZE", "PRICE", "TR_CORR"])
def test_any_changed_cell_makes_the_results_stale(column):
    other = TRADES.with_columns(
        TRADES[column]
        .clone()
        .scatter(100, TRADES[column].filter(TRADES[column] != TRADES[column][100])[0])
    )
    one, two = (
        hfvol.run(DAY, "SIM", data=trades, settings=QUICK).summary for trades in (TRADES, other)
    )
    assert one["fingerprints"]["clean"] != two["fingerprints"]["clean"]


def test_a_date_format_settles_the_order():
    frame = TRADES.with_columns(DATE=pl.lit("05/08/2019"))
    for layout, day in (("%m/%d/%Y", date(2019, 5, 8)), ("%d/%m/%Y", date(2019, 8, 5))):
        assert len(cleaned(frame, day=day, **{"input.date_format": layout})) == 300


def test_limits():
    Path("long.gz").write_bytes(gzip.compress(b"time,price\n" + b"9" * 50_000_000, 1))
    Path("wide.csv").write_text("time,price" + ",x" * 3000 + "\n")
    for data, message in (
        ("long.gz", "line longer"),
        ("wide.csv", "more columns"),
        (TRADES, "more than 99 rows"),
    ):
        with pytest.raises(HfvolError, match=message):
            cleaned(data, **{"input.max_trades": 99})


def test_a_file_of_many_days_is_read_once(monkeypatch):
    pl.concat(table(day, trades=300) for day in WEEK).write_csv("week.csv")
    scans, scan = [], source.scan_member
    monkeypatch.setattr(source, "scan_member", lambda *given: scans.append(1) or scan(*given))
    monkeypatch.setattr(spool, "ROWS_IN_MEMORY", 100)
    for changes, count in (({}, 1), ({}, 1), ({"clean.opening_minutes": 5}, 2)):
        day = hfvol.run(DAY, "SIM", data="week.csv", settings=QUICK | changes)
        assert (day.summary["history_days"], len(scans)) == (2, count)


@pytest.mark.slow
def test_import_keeps_every_row_and_gives_the_same_results(cli, monkeypatch):
    frame = pl.concat(market("wrds", day) for day in WEEK).sort("DATE", "TR_SEQNUM")
    frame.write_csv("market.csv")
    direct = hfvol.run(DAY, "T", data="market.csv", out="direct", settings=QUICK)
    monkeypatch.setattr(delimited, "BLOCK_BYTES", 5000)
    monkeypatch.setattr(spool, "ROWS_IN_MEMORY", 200)
    assert f"{len(frame):,} rows in 24 ticker-days" in cli("import", "market.csv").out
    assert len(pl.read_parquet("data/*/*.parquet")) == len(frame)
    assert hfvol.run(DAY, "T", settings=QUICK).summary == direct.summary
    assert "24 were there already" in cli("import", "market.csv").out

    frame.with_columns(pl.col("SIZE") + 1).write_csv("market.csv")
    assert "--force" in cli("import", "market.csv", "--tickers", "NA", code=1).err
    result = cli("import", "market.csv", "--tickers", "NA,NONE", "--force")
    assert ("3 ticker-days" in result.out, "no NONE" in result.err) == (True, True)
    assert (
        json.loads(pl.read_parquet_metadata(f"data/NA/{DAY}.parquet")["hfvol.trades"])["format"]
        == 1
    )


def test_import_never_writes_outside_its_folder(cli, tmp_path):
    pl.concat([TRADES, TRADES.with_columns(SYM_ROOT=pl.lit("../up"))]).write_csv("market.csv")
    assert "'../up' cannot name a folder" in cli("import", "market.csv", code=1).err
    assert [path.parent.name for path in tmp_path.rglob("*.parquet")] == ["SIM"]


def test_the_samples_are_one_simulated_history():
    day = hfvol.run("2024-10-14", "SIM", data=ROOT / "data_samples", settings=QUICK)
    assert (day.simulated, day.summary["history_days"], day.summary["trades"]) == (True, 5, 400)


@pytest.mark.parametrize(
    ("file", "ticker", "day", "message"),
    [
        ("wrds_quotes_ETR_2019-05-08.csv", "ETR", "2019-05-08", "quotes, not trades"),
        ("EQY_US_ALL_TRADE_20260401.psv", "YHNA U", "2026-04-01", "too few trades"),
        ("EQY_US_ALL_TRADE_20250701.psv", "AAPL", "2025-07-01", "It has YHGJ, YXT"),
        ("database_AAPL_2020-01-06.csv.gz", "AAPL", "2020-01-06", "too few trades: 0"),
    ],
)
def test_real_files_that_give_no_result(real_data, file, ticker, day, message):
    with pytest.raises(HfvolError, match=message):
        hfvol.run(day, ticker, data=real_data / "other" / file)


def test_a_real_daily_taq_excerpt(real_data):
    trades = cleaned(real_data / "other", "YHGJ", date(2025, 7, 1), **{"clean.min_trades": 10})
    assert (trades["price"][0], trades["time"].dt.nanosecond()[0]) == (0.8494, 558_343_442)


def test_a_folders_other_files_cost_no_guessing(data, monkeypatch):
    (data / "positions.csv").write_text("account,held\nA,1\nB,2\n")
    monkeypatch.setattr("hfvol.taq.reading.trade_reader.advice", lambda *_: pytest.fail("guessed"))
    assert len(cleaned(data)) > 2000


def test_a_folders_other_files_are_not_all_read_again(data, monkeypatch):
    for number in range(10):
        (data / f"notes_{number}.json").write_text('{"about": "nothing"}')
    trades, scans, scan = len(cleaned(data)), [], source.scan_member
    monkeypatch.setattr(source, "scan_member", lambda *given: scans.append(1) or scan(*given))
    assert len(cleaned(data)) == trades
    assert len(scans) <= 4  # three to explain, and the day itself
