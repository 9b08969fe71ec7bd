"""Other vendors' files, formats and markets give one instrument's trades, or advice that works."""

import bz2
import shlex
import zipfile
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest

import hfvol
from hfvol.settings import load_settings
from hfvol.simulation.model import TapeModel
from hfvol.simulation.vendors import VENDORS
from hfvol.simulation.writing import write_simulated
from hfvol.taq.calendar import session_of

from support import DAY, DEFAULTS, QUICK, ROOT, cleaned, frame_of, table

RNG = np.random.default_rng(0)
SECONDS = np.sort(RNG.choice(23_399, 400, replace=False)) + 1
PLAIN = frame_of(SECONDS, (50 + np.cumsum(RNG.normal(0, 0.02, 400))).round(2)).drop("simulated")
TIME = pl.col("time")


def assert_plain(found):
    assert found["price"].to_list() == PLAIN["price"].to_list()
    assert found["time"].dt.replace_time_zone(None).equals(PLAIN["time"])


def run(data, day=DAY, ticker="SIM", config=None, **changes):
    return hfvol.run(day, ticker, data=data, config=config, settings=QUICK | changes)


@pytest.mark.parametrize("layout", VENDORS)
@pytest.mark.quick_one_in(3)
def test_each_vendor_gives_the_trades_in_currency(layout):
    paths = [
        write_simulated(
            Path(name), "SIM", DAY, TapeModel(trades=300), DEFAULTS.market, layout=name
        )[0]
        for name in ("wrds", layout)
    ]
    # Without TAQ's codes the closing auction is after the hours, and a small cross is a trade.
    expected, day = cleaned(paths[0])[1:-1], run(paths[1])
    found = day.table("clean").filter(
        TIME.is_between(
            expected["time"][0].replace(microsecond=260_000, second=0),
            expected["time"][-1].replace(hour=15, minute=59, second=59, microsecond=999_999),
        )
    )
    assert found["price"].to_list() == expected["price"].to_list()
    assert (found["time"] - expected["time"]).dt.total_nanoseconds().abs().max() < 1000
    assert day.simulated
    assert (day.summary["dropped"].get("unselected", 0) > 90) == (
        layout not in ("alpaca", "binance")
    )
    assert len(cleaned(ROOT / "data_samples/vendors", layout.upper(), DAY)) >= 60


@pytest.mark.parametrize(
    ("trade", "others"),
    [("TRADE", ["BID", "ASK"]), ("T", ["A", "C"]), ("execution", ["add", "cancel"])],
)
def test_events_are_known_by_their_values(trade, others):
    rest = PLAIN.with_columns(price=pl.col("price") * 1.1, what=pl.Series(others * 200))
    day = run(pl.concat([PLAIN.with_columns(what=pl.lit(trade)), rest]).sort("time"))
    assert_plain(day.table("clean"))
    assert day.summary["dropped"]["unselected"] == 400


def test_sides_and_venues_are_not_events():
    sides = {
        "side": ["BID", "ASK"] * 200,
        "centre": ["T", "Q", "N", "D"] * 100,
        "type": ["buy", "sell"] * 200,
    }
    assert_plain(cleaned(PLAIN.hstack(pl.DataFrame(sides))))
    with pytest.raises(hfvol.HfvolError, match="quotes or orders"):
        cleaned(PLAIN.with_columns(type=pl.Series(sides["side"])))


def test_instruments_are_known_by_their_values_or_refused():
    def mixed(one, other):
        second = PLAIN.with_columns(
            TIME + pl.duration(milliseconds=9, time_unit="ns"), pl.col("price") + 7
        )
        return pl.concat(
            [PLAIN.with_columns(key=pl.lit(one)), second.with_columns(key=pl.lit(other))]
        )

    assert_plain(cleaned(mixed("SIM", "OTHER")))
    with pytest.raises(hfvol.HfvolError, match=r"far-apart.*column key separates"):
        cleaned(mixed(1, 2))
    assert_plain(cleaned(mixed(1, 2), **{"input.select": "key=1"}))
    assert_plain(cleaned(mixed(1, 2), **{"input.select": "key!=2|3"}))
    assert_plain(cleaned(mixed(1, 2), "1", **{"columns.symbol": "key"}))
    with pytest.raises(hfvol.HfvolError, match="No column separates"):
        cleaned(mixed(1, 1))
    assert len(cleaned(mixed(1, 1), **{"clean.check_levels": False})) == 800


def test_polygons_preferred_shares_are_other_tickers():
    both = pl.concat(
        table(ticker=name, layout="polygon", trades=count)
        for name, count in (("TPC", 100), ("TpC", 60))
    )
    assert [len(cleaned(both, name)) for name in ("TPC", "tpc", "TpC", "T.PRC")] == [
        100,
        100,
        60,
        60,
    ]


@pytest.mark.parametrize("codes", [[95, 96, 0, 115], ["20000020", "80000001"] * 2, [9, 14, 14, 9]])
def test_other_codes_are_never_taqs_letters(codes):
    day = run(PLAIN.with_columns(condition=pl.Series(codes * 100)))
    assert_plain(day.table("clean"))
    assert any("not TAQ's" in text for text in day.warnings)


def write_int96(path):
    utc = PLAIN.with_columns(TIME + pl.duration(hours=4)).to_arrow()
    pq.write_table(utc, path, use_deprecated_int96_timestamps=True, store_schema=False)


def write_decimal256(path):
    prices = pa.array(PLAIN["price"].cast(pl.String).to_list()).cast(pa.decimal256(76, 38))
    pq.write_table(PLAIN.to_arrow().set_column(1, "price", prices), path)


def write_parts(path):
    parts = {
        name: getattr(TIME.dt, name)()
        for name in ("year", "month", "day", "hour", "minute", "second")
    }
    Path(path).write_text(
        PLAIN.select("price", **parts).write_csv(separator=" ").replace(" ", "   ")
    )


FORMATS = {
    "feather": PLAIN.write_ipc,
    "arrow stream": PLAIN.write_ipc_stream,
    "json lines": PLAIN.write_ndjson,
    "json": PLAIN.write_json,
    "excel": lambda path: (
        PLAIN.write_excel(f"{path}.xlsx", position="B3"),
        Path(f"{path}.xlsx").rename(path),
    ),
    "stata": lambda path: PLAIN.to_pandas().to_stata(path, write_index=False, version=118),
    "old stata": lambda path: PLAIN.to_pandas().to_stata(path, write_index=False),
    "sas transport": lambda path: pyreadstat.write_xport(PLAIN.to_pandas(), path),
    "bzip2": lambda path: Path(path).write_bytes(bz2.compress(PLAIN.write_csv().encode(), 3)),
    "compact": PLAIN.with_columns(TIME.dt.strftime("%Y%m%d%H%M%S")).write_csv,
    "blanks and parts": write_parts,
    "int96": write_int96,
    "decimal256": write_decimal256,
}


@pytest.mark.parametrize("name", FORMATS)
def test_formats(name):
    FORMATS[name]("trades")
    assert_plain(cleaned("trades"))


@pytest.mark.parametrize("of_stream", [{}, {"T": pl.lit("t"), "S": pl.lit("SIM")}])
def test_alpacas_own_keys(of_stream):
    conditions = pl.Series([["@", "I"], ["@"], [" ", "I"], [" "]] * 100)
    utc = (TIME + pl.duration(hours=4)).dt.strftime("%Y-%m-%dT%H:%M:%SZ")
    rows = PLAIN.select(**of_stream, t=utc, x=pl.lit("V"), p="price", s=100, c=conditions)
    rows.write_ndjson("trades")
    assert_plain(found := cleaned("trades"))
    assert found["condition"].to_list() == ["I", ""] * 200


INDEXED = PLAIN.to_pandas().set_index("time").rename_axis(index=None)
XBBG = INDEXED.rename(columns={"price": "value"}).assign(typ="TRADE", cond="R6,IS", exch="UN")


def renamed(time, **options):
    frame = PLAIN.select(id=pl.int_range(pl.len()), lots=100, sys_time=time, td_price="price")
    return frame.write_csv(**options).encode()


@pytest.mark.parametrize(
    "content",
    [
        renamed(TIME),
        renamed(TIME.dt.time()),
        renamed(TIME + pl.duration(hours=4)),
        renamed(TIME.dt.strftime("%H%M%S%3f").cast(pl.Int64)),
        renamed((TIME + pl.duration(hours=4)).dt.epoch("ms"), include_header=False),
        PLAIN.rename({"time": "时间", "price": "最新价"}).write_csv().encode("gbk"),
        PLAIN.with_columns(TIME.dt.time()).write_csv().encode(),
        INDEXED.to_csv().encode(),
        INDEXED.to_parquet(),
        pd.concat({"SIM US Equity": XBBG}, axis=1).to_csv().encode(),
        PLAIN.select(when="time", price="price", condcode=pl.lit("OL")).write_csv().encode(),
        PLAIN.select(T=pl.lit("x"), t="time", price="price").write_csv().encode(),
    ],
    ids=[
        *("names", "no date", "utc", "digits", "no header", "gbk", "only no date"),
        *("unnamed index", "parquet index", "two header rows", "codes", "names alike"),
    ],
)
@pytest.mark.quick_one_in(5)
def test_one_retry_with_the_suggested_command(cli, content):
    Path("trades.csv").write_bytes(content)
    error = cli(
        "clean", "--day", DAY, "--ticker", "SIM", "--data", "trades.csv", "--quiet", code=1
    ).err
    cli(*shlex.split(error.partition("Try: hfvol ")[2]))
    assert_plain(pl.read_parquet(f"out/SIM/{DAY}/clean.parquet"))


def test_a_zip_that_python_cannot_open_is_not_called_damaged():
    with zipfile.ZipFile("trades.zip", "w") as archive:
        archive.writestr("trades.csv", PLAIN.write_csv())
        archive.filelist[0].compress_type = 9
    with pytest.raises(hfvol.HfvolError, match="Unzip it first"):
        cleaned("trades.zip")


def test_the_filter_reads_decimal_commas_or_refuses_them(cli):
    def filtered(text, *flags, code=0):
        Path("in.csv").write_text(text)
        result = cli("filter", "in.csv", "--column", "y", "--window", 1, *flags, code=code)
        return (
            result.err
            if code
            else [float(line.rpartition(",")[2]) for line in result.out.split()[1:]]
        )

    assert filtered("y\n134,04\n135,5\n") == [134.04, 135.5]
    assert "input.decimal_mark" in filtered("t;y\n1;950\n2;1.200\n", code=1)
    assert filtered("t;y\n1;950\n2;1.200\n", "--set", "input.decimal_mark=comma") == [950, 1200]
    assert filtered("t,y\n1,950\n2,1.200\n") == [950, 1.2]
    assert "3 fields" in filtered("t,y\n1,134,04\n2,135,5\n", code=1)


def test_auctions_and_corrections():
    sizes = {
        "size": 100,
        "condition": pl.when(pl.int_range(pl.len()) == 14).then(pl.lit("O")).otherwise(pl.lit("")),
    }
    assert_plain(cleaned(PLAIN.with_columns(**sizes)))
    day = table(trades=3000).with_columns(
        TR_CORR=pl.when(TR_SCOND="@6X").then(pl.lit("01")).otherwise("TR_CORR")
    )
    assert cleaned(day)["condition"][-1] == "6X"
    for close in ("11:00", "15:45"):
        assert "6" not in cleaned(day, **{"market.close": close})["condition"][-1]
    assert session_of(date(1994, 2, 11), DEFAULTS.market).seconds == 5 * 3600


def test_times_an_hour_early_suggest_their_zone():
    early = PLAIN.with_columns(TIME - pl.duration(hours=1))
    assert any("columns.zone=America/Chicago" in text for text in run(early).warnings)
    assert_plain(cleaned(early, **{"columns.zone": "America/Chicago"}))


@pytest.mark.parametrize(
    ("config", "changes", "seconds", "year"),
    [
        (None, {"market.exchange": "XTKS"}, 5 * 3600, 252),
        (None, {"market.lunch_break": "11:30-13:00"}, 5 * 3600, 252),
        (None, {"market.open": "18:00", "market.close": "17:00"}, 23 * 3600, 252),
        ("crypto", {}, 24 * 3600, 365),
    ],
)
def test_markets(cli, config, changes, seconds, year):
    session = session_of(DAY, load_settings(config, changes).market)
    rng = np.random.default_rng(1)
    elapsed = np.sort(rng.integers(0, seconds * 10**9, 20_000))
    # 1% over the day, and 2% at an instant that is the break's, where there is one.
    moment = session.lunch_break[0] - session.open if session.lunch_break else elapsed[9000]
    logs = np.cumsum(rng.normal(0, 0.01 / 20_000**0.5, 20_000)) + 0.02 * (elapsed > moment)
    times = pl.Series(session.wall_clock(elapsed)).cast(pl.Datetime("ns"))
    day = run(pl.DataFrame({"time": times, "price": 100 * np.exp(logs)}), config=config, **changes)
    assert (session.seconds, day.summary["trades"]) == (seconds, 20_000)
    assert day.variance == pytest.approx(5e-4, rel=0.06)
    assert day.volatility == pytest.approx(100 * np.sqrt(year * day.variance))
    assert not any("No trades from" in text or "partial" in text for text in day.warnings)
    assert (day.spot["volatility"].max() > 100) == (session.lunch_break is None)
