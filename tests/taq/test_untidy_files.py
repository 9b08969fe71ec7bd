"""Files that could be misread without a word, and refusals whose advice must work."""

import gzip
import json
import shlex
import zipfile
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyreadstat
import pytest
import xlsxwriter

import hfvol
from hfvol.tables.files import json_rows

from support import DAY, cleaned, session

RNG = np.random.default_rng(0)
SECONDS = np.sort(RNG.choice(23_400_000, 600, replace=False)) / 1000
PRICES = (50 + RNG.normal(0, 0.02, 600).cumsum()).round(2)
LOCAL = pl.Series(session().open + (1000 * SECONDS).round().astype(int) * 10**6).cast(
    pl.Datetime("ns")
)
UTC = LOCAL.dt.offset_by("4h")
LOBSTER = "SIM_2024-10-16_34200000_57600000_message_10.csv"
RUN = ["clean", "--day", str(DAY), "--ticker", "SIM", "--data"]


def assert_is_the_tape(trades):
    np.testing.assert_allclose(trades["price"], PRICES)
    assert (trades["time"].dt.replace_time_zone(None) == LOCAL).all()


def messages(order_price):
    trades = pl.DataFrame({"t": 34_200 + SECONDS, "e": 4, "p": (1e4 * PRICES).round().astype(int)})
    orders = trades.with_columns(pl.col("t") - 0.0005, e=1, p=order_price)
    rows = pl.concat([orders, trades], how="vertical_relaxed").sort("t")
    return rows.select("t", "e", pl.int_range(pl.len()).alias("o"), s=100, p="p", d=1)


@pytest.mark.parametrize("order_price", [100, 499_000])
@pytest.mark.parametrize(
    ("name", "header"),
    [
        (LOBSTER, ""),
        (LOBSTER, "V1,V2,V3,V4,V5,V6\n"),
        (LOBSTER, "time,kind,id,size,price,side\n"),
        ("renamed_2024-10-16.csv", "Time,Event Type,Order ID,Size,Price,Direction\n"),
    ],
)
def test_lobster_with_any_header_and_orders_at_any_price(name, header, order_price):
    Path(name).write_text(header + messages(order_price).write_csv(include_header=False))
    assert_is_the_tape(cleaned(name))


def test_lobsters_cross_after_the_close_is_the_closing_auction():
    rows = messages(100).write_csv(include_header=False)
    Path(LOBSTER).write_text(f"{rows}57600.2,6,-1,90000,512500,-1\n")
    assert cleaned(LOBSTER)["price"][-1] == 51.25


def alpaca_rows():
    times = UTC.dt.to_string("%FT%T%.fZ")
    return [
        {"t": t, "x": "V", "p": p, "s": 9, "c": ["@"]}
        for t, p in zip(times, PRICES.tolist(), strict=True)
    ]


def lines(documents):
    return "".join(json.dumps(document) + "\n" for document in documents)


@pytest.mark.parametrize("block_bytes", [2000, 10**6])
def test_alpacas_changed_trades_wherever_the_first_one_comes(monkeypatch, block_bytes):
    monkeypatch.setattr(json_rows, "BLOCK_BYTES", block_bytes)
    rows = alpaca_rows()
    rows[500:501] = [
        rows[500] | {"p": 9.0, "u": "canceled"},
        rows[500] | {"p": 8.0, "u": "incorrect"},
        rows[500] | {"u": "corrected"},
    ]
    Path("t.jsonl").write_text(lines(rows))
    assert_is_the_tape(cleaned("t.jsonl"))


SHAPES = {
    "array": json.dumps,
    "indented": lambda rows: json.dumps(rows, indent=4),
    "an array a line": lambda rows: lines(rows[at : at + 7] for at in range(0, 600, 7)),
    "page": lambda rows: json.dumps({"next": None, "symbol": "SIM", "trades": rows}, indent=2),
    "pages": lambda rows: lines({"trades": rows[at : at + 100]} for at in range(0, 600, 100)),
    "by symbol": lambda rows: json.dumps({"trades": {"OTHER": rows[:9], "SIM": rows}}),
    "rows with lists": lambda rows: lines(row | {"levels": [{"a": 1}, {"a": 2}]} for row in rows),
    "stream": lambda rows: lines(
        [[{"T": "success"}], *([row | {"T": "t"}, row | {"T": "x"}] for row in rows)]
    ),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_json_of_any_shape(shape):
    Path("t.json").write_text(SHAPES[shape](alpaca_rows()))
    assert_is_the_tape(cleaned("t.json"))


def test_keys_that_differ_only_in_case():
    rows = pl.DataFrame({"t": range(600), "T": UTC.dt.epoch("ms"), "p": PRICES})
    rows.write_ndjson("t.jsonl")
    assert_is_the_tape(cleaned("t.jsonl", **{"columns.time": "T", "columns.price": "p"}))


@pytest.mark.parametrize("whole_from", [0, 1, 30])
def test_no_row_is_taken_for_a_header(whole_from):
    prices = [f"{price:.0f}" if row >= whole_from else price for row, price in enumerate(PRICES)]
    rows = pl.DataFrame(
        {"t": (1000 * (34_200 + SECONDS)).round().astype(int), "p": map(str, prices)}
    )
    rows.with_columns(text=pl.lit("xyz")).write_csv("t_20241016.csv", include_header=False)
    changes = {"columns.time": "1", "columns.price": "2", "clean.check_levels": False}
    assert len(cleaned("t_20241016.csv", **changes)) == 600


def test_sampled_quotes_that_repeat_the_last_trade_are_refused():
    columns = {"ts_event": UTC.dt.epoch("ns"), "rtype": 195, "price": PRICES, "bid_px_00": PRICES}
    with pytest.raises(hfvol.HfvolError, match="holds quotes"):
        cleaned(pl.DataFrame(columns))
    assert_is_the_tape(cleaned(pl.DataFrame(columns | {"action": "T"})))


def test_lsegs_times_in_gmt_and_its_tickers_spelling():
    times = {"Date[G]": UTC.dt.to_string("%d-%b-%Y"), "Time[G]": UTC.dt.to_string("%T%.f")}
    frame = pl.DataFrame({"#RIC": "AAPL.O", **times, "Type": "Trade", "Price": PRICES})
    assert_is_the_tape(cleaned(frame, "AAPL.O"))
    with pytest.raises(hfvol.HfvolError, match=r"It has AAPL\.O\."):
        cleaned(frame, "AAPL")


@pytest.mark.parametrize("shown_as", ["DATETIME22.3", "DATEAMPM", "MDYAMPM", "TOD", "%tc", "%tC"])
def test_the_time_formats_of_sas_and_stata(shown_as):
    seconds = (LOCAL - datetime(1960, 1, 1)).dt.total_milliseconds().to_numpy() / 1000
    is_stata = shown_as.startswith("%")
    times = 1000 * (seconds + 27 * (shown_as == "%tC")) if is_stata else seconds
    write = pyreadstat.write_dta if is_stata else pyreadstat.write_xport
    write(pd.DataFrame({"time": times, "price": PRICES}), "t", variable_format={"time": shown_as})
    assert_is_the_tape(cleaned("t"))


UNKNOWN = {
    "utc with its date apart": {
        "d": UTC.dt.to_string("%F"),
        "when": UTC.dt.to_string("%T%.f"),
        "p": PRICES,
    },
    "compact": {"when": LOCAL.dt.to_string("%Y%m%d%H%M%S%3f"), "p": PRICES},
    "last among quotes": {
        "when": LOCAL,
        "bid": PRICES - 0.01,
        "ask": PRICES + 0.01,
        "last": PRICES,
    },
    "prices of the book": {"when": LOCAL, "bid_px": PRICES - 0.01, "deal_px": PRICES},
    "sizes": {"when": LOCAL, "a": RNG.integers(1, 900, 600), "b": PRICES},
}


@pytest.mark.parametrize("case", UNKNOWN)
def test_a_suggested_command_gives_the_right_result(cli, case):
    pl.DataFrame(UNKNOWN[case]).write_csv("t.csv")
    cli(*shlex.split(cli(*RUN, "t.csv", code=1).err.partition("Try: hfvol ")[2]))
    assert_is_the_tape(pl.read_parquet(f"out/SIM/{DAY}/clean.parquet"))


def test_where_the_price_is_not_clear_the_candidates_are_listed(cli):
    columns = {
        "t": LOCAL,
        "a": PRICES + RNG.choice([0, 0.01], 600),
        "b": PRICES,
        "c": PRICES + 0.01,
    }
    pl.DataFrame(columns).write_csv("t.csv", include_header=False)
    error = cli(*RUN, "t.csv", code=1).err
    assert "any of 2, 3, 4" in error and "Try:" not in error


@pytest.mark.parametrize(
    ("start", "what"),
    [(b"DBN\x02", "Databento"), (b"RDX3\nX\n", "R workspace"), (b"\x89HDF", "HDF5")],
)
def test_a_sound_file_of_another_format_is_named_once_for_a_folder(cli, start, what):
    Path("data").mkdir()
    for number in range(50):
        Path(f"data/{number}").write_bytes(gzip.compress(start + RNG.bytes(500)))
    error = cli(*RUN, "data", code=1).err
    assert error.count(what) == 1 and "49 more" in error and "damaged" not in error


@pytest.mark.slow
def test_a_stray_cell_and_a_bomb_are_refused_before_they_are_read(cli):
    with xlsxwriter.Workbook("stray.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_column("A1", ["rv", 1, 2])
        sheet.write("XFD1048576", 1)
    assert "XFD" in cli("forecast", "stray.xlsx", "--column", "rv", code=1).err
    with zipfile.ZipFile("bomb.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("t.csv", b"day,rv\n" + b"2024-10-16,1\n" * 5_000_000)
    assert "unpack it first" in cli("forecast", "bomb.zip", "--column", "rv", code=1).err
