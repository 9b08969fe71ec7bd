"""One instrument, under any symbol and file name, is found, stored and selected as one."""

import json
import shutil
import warnings
from datetime import date, datetime, timedelta
from pathlib import Path
from unittest import mock

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hfvol
from hfvol.sources import file_names
from hfvol.tables.files.streams import Member
from hfvol.taq import tickers
from hfvol.taq.tickers import spelling

from simulated_panel import write_panel
from support import DAY, TINY

DAYS = [date(2024, 10, 15), DAY]
HEADLINE = {"only": "headline"}
SYMBOLS = st.from_regex(
    r"(\^?[KQWXZ]{1,4}|[3-7]\d{3}\.(T|HK))([-.][A-Z]|=F|\.NS|-USD|&Z)?", fullmatch=True
)
NAMES = [
    "{}.csv",
    "{}.txt",
    "{}_2024-10-16.csv.gz",
    "trades_{}_20241016.parquet",
    "2024-10-16-{}-trades.csv",
    "polygon.{}.ticks.csv",
    "{}_1min_2024.txt",
    "{} 16.10.2024 (1).csv",
]


@pytest.mark.slow
@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(st.lists(SYMBOLS, min_size=1, max_size=3), st.sampled_from(NAMES), st.booleans())
def test_a_files_symbol_is_taken_whole_and_no_piece_of_it_is_served(symbols, pattern, is_small):
    members = [Member(Path(pattern.format(name.lower() if is_small else name))) for name in symbols]
    found = file_names.tickers_in_names(members)
    for symbol, member in zip(symbols, members, strict=True):
        assert found[member].ticker == spelling(symbol)
        pieces = {"TXT", "CSV", "TRADES", *spelling(symbol).replace("=", ".").split(".")}
        assert not any(map(found[member].names, pieces - {spelling(symbol)}))


def walk(day=DAY, seed=0, level=100.0, count=300, start=9.5, hours=6.5):
    rng = np.random.default_rng([seed, day.day])
    opens = datetime(day.year, day.month, day.day) + timedelta(hours=start)
    seconds = np.sort(rng.choice(int(3600 * hours), count, replace=False))
    prices = level * np.exp(rng.normal(0, 0.01 / count**0.5, count).cumsum())
    times = [opens + timedelta(seconds=int(second)) for second in seconds]
    return pl.DataFrame({"time": times, "price": prices.round(2), "size": 100.0})


def panel(**options):
    with warnings.catch_warnings(action="ignore"):
        return hfvol.panel(**HEADLINE, **options)


def test_files_are_found_by_their_whole_symbols():
    Path("data").mkdir()
    for seed, name in enumerate(["BRK-B.csv", "7203.T.txt", "6758.T.txt", "ES=F.csv"]):
        walk(seed=seed).write_csv(f"data/{name}")
    assert panel()["ticker"].to_list() == ["6758.T", "7203.T", "BRK.B", "ES=F"]
    alone = hfvol.run(data=walk(), out=None, **HEADLINE)
    assert hfvol.run(DAY, "BRK-B", out=None, **HEADLINE).volatility == alone.volatility
    for piece in ("B", "T", "ES", "TXT", "BRK"):
        with pytest.raises(hfvol.HfvolError, match=f"has no {piece} "):
            hfvol.run(DAY, piece, out=None, **HEADLINE)


@pytest.mark.slow
def test_each_files_name_is_worked_out_once(monkeypatch):
    Path("data").mkdir()
    for number in range(40):
        walk(count=60).write_csv(f"data/X{number}Y.csv")
    counted = mock.Mock(wraps=file_names._candidates)
    monkeypatch.setattr(file_names, "_candidates", counted)
    assert len(panel()) == 40 and counted.call_count == 2 * 40  # to choose the days, and to run


@pytest.mark.parametrize(
    ("name", "is_questioned"),
    [("IBM.csv", True), ("ibm_trades.csv", True), ("trades.csv", False), ("AAPL_NEWS.csv", False)],
)
def test_a_lone_file_that_is_named_for_another_ticker_gets_a_warning(name, is_questioned):
    walk().write_csv(name)
    day = hfvol.run(DAY, "AAPL", data=name, **HEADLINE)
    with warnings.catch_warnings(record=True, action="always") as raised:
        hfvol.events(f"{DAY} 12:00", "AAPL", data=name)
    for said in (day.warnings, [str(warning.message) for warning in raised]):
        assert ("its name says IBM" in str(said)) == is_questioned


SPELLINGS = [("EUR/USD", "EURUSD", "C:EUR-USD"), ("C:USD-TWD", "USDTWD"), ("GOOG.L", "GOOGL")]


@pytest.mark.parametrize("names", SPELLINGS, ids="+".join)
def test_every_spelling_finds_stores_and_renews_one_day(names):
    for seed, written in enumerate(names):
        walk(seed=seed).with_columns(symbol=pl.lit(written)).write_csv("all.csv")
        expected = hfvol.run(data=walk(seed=seed), out=None, **HEADLINE).volatility
        assert hfvol.run(DAY, names[seed - 1], data="all.csv", **HEADLINE).volatility == expected
        assert {hfvol.run(DAY, name, **HEADLINE).volatility for name in names} == {expected}
    assert len(list(Path("out").glob("[A-Z]*"))) == 1 == len(panel(tickers=names))


def as_released(name, day, seed):
    """Up to 0.4.0, each spelling of a pair had a folder."""
    with (
        mock.patch.object(tickers, "currency_pair", lambda symbol: None),
        mock.patch("hfvol.pipeline.storage.folders.stored_spellings", lambda ticker: (ticker,)),
    ):
        return hfvol.run(day, name, data=walk(day, seed), **HEADLINE)


def test_the_folders_of_a_release_are_one_ticker_and_a_correction_reaches_them_all(cli):
    stored = [as_released("EUR.USD", DAYS[0], 0), as_released("C:EURUSD", DAY, 1)]
    stored.append(as_released("EURUSD", DAY, 2))
    assert len({day.folder.parent for day in stored}) == 3
    cli("panel")
    rows = pl.read_parquet("out/panel.parquet")["ticker", "volatility"].rows()
    assert rows == [("EURUSD", stored[0].volatility), ("EURUSD", stored[2].volatility)]
    assert hfvol.run(DAYS[0], "EURUSD", data=walk(DAYS[0]), **HEADLINE).summary == stored[0].summary
    corrected = hfvol.run(DAY, "EUR/USD", data=walk(seed=3), **HEADLINE)
    for day in stored[1:]:
        summary = json.loads((day.folder / "summary.json").read_text())
        assert summary["out_of_date"] != (summary["volatility"] == corrected.volatility)
    assert panel(tickers="C:EURUSD")["volatility"][-1] == corrected.volatility


def contracts(column, symbol="ZZ"):
    """A roll from the first contract to the second, which is 3% dearer. Both trade on both days."""
    parts = [
        walk(day, number, 100 + 3 * number, 400 if number == place else 150).with_columns(
            pl.lit(202412 + number).alias(column), symbol=pl.lit(symbol)
        )
        for place, day in enumerate(DAYS)
        for number in range(2)
    ]
    return pl.concat(parts).sort("time", maintain_order=True)


@pytest.mark.parametrize(
    ("column", "symbol"), [("expiry", "ZZ"), ("Contract", "ZZ"), ("instrument_id", "ZZ.v.0")]
)
@pytest.mark.quick_one_in(3)
def test_a_roll_is_no_return_by_day_or_overnight(cli, column, symbol):
    rows = contracts(column, symbol)
    rows.write_csv("all.csv")
    cli("import", "all.csv", "--data", "split")
    alone = hfvol.run(data=walk(DAY, 1, 103, 400), out=None, **HEADLINE)
    for data in ("all.csv", "split"):
        day = hfvol.run(DAY, data=data, out=f"from_{data}", only="scale", settings=TINY)
        assert day.volatility == alone.volatility and day.summary["dropped"]["unselected"] == 150
        assert f"{column}=202413, with 73%" in str(day.warnings)
        assert day.summary["overnight_return"] is None
    assert panel(data=rows)["overnight_return"].to_list() == [None, None]
    with warnings.catch_warnings(action="ignore"):
        assert hfvol.measure(rows, day=DAY, **HEADLINE).volatility == alone.volatility
        [move] = hfvol.events(f"{DAYS[0]} 15:30", after="20h", data=rows).to_dicts()
    assert move["log_return"] is None and "roll" in move["problem"]
    one = panel(data=rows, out=None, settings={"input.select": f"{column}=202412"})
    assert abs(one["overnight_return"][1]) < 0.025


def test_the_most_traded_contract_is_that_with_the_most_volume():
    rows = contracts("expiry").with_columns(size=pl.when(expiry=202412).then(900).otherwise(100))
    assert hfvol.run(DAY, data=rows, out=None, **HEADLINE).summary["contract"] == "expiry=202412"


def test_quotes_and_a_feed_keep_to_one_contract(cli):
    rows = contracts("expiry")
    sides = {"bid": pl.col("price") - 0.01, "ask": pl.col("price") + 0.01}
    quotes = rows.select("time", "symbol", "expiry", **sides)
    pl.concat([quotes, *[quotes.filter(expiry=202412)] * 3]).sort("time").write_csv("quotes.csv")
    day = hfvol.run(DAY, data=rows, quotes="quotes.csv", only="liquidity", out=None)
    assert day.quotes["bid"].median() == pytest.approx(day.table("clean")["price"].median(), 1e-3)
    rows.filter(pl.col("time").dt.date() == DAY).write_csv("feed.csv")
    said = cli("live", "feed.csv", "--ticker", "ZZ", "--no-follow").err
    assert "from 400 trades" in said and "150 other contract" in said


def test_a_shares_number_may_change_overnight():
    days = [walk(day).with_columns(symbol=pl.lit("A"), instrument_id=day.day) for day in DAYS]
    assert panel(data=pl.concat(days))["overnight_return"][1] is not None


NOON = pl.col("time").dt.hour() >= 12
AN_HOUR = pl.col("time").dt.hour() == 12


@pytest.mark.parametrize(
    ("prices", "kind"),
    [
        (pl.col("price") * pl.when(NOON).then(100).otherwise(1), "price_scale"),
        (pl.col("price") / pl.when(AN_HOUR).then(2).otherwise(1), "price_scale"),
        (pl.when(~AN_HOUR).then("price").forward_fill(), "frozen_price"),
        (pl.col("price") * pl.when(pl.int_range(pl.len()) % 500 == 9).then(100).otherwise(1), ""),
        (pl.col("price") * pl.when(NOON).then(1.3).otherwise(1), ""),
        ((pl.col("price") / 100).round(2), ""),  # a penny stock stands still for hours
    ],
    ids=["cents", "a split", "frozen", "wild prints", "news", "a wide tick"],
)
def test_impossible_prices_are_questioned_and_possible_ones_are_not(prices, kind):
    day = hfvol.run(data=walk(count=3000).with_columns(price=prices), out=None, **HEADLINE)
    assert {"price_scale", "frozen_price"} & set(day.summary["kinds"].values()) == {kind} - {""}


def test_a_panel_of_depths_in_lots_and_in_shares_says_so(cli):
    write_panel(Path("out"), 1, 2)
    assert "round lots" not in cli("panel").err
    shutil.copytree("out/SIM000/2024-12-31", "out/SIM000/2025-11-03")
    assert "round lots" in cli("panel").err


def test_the_list_shows_each_guess(cli):
    Path("data").mkdir()
    walk().rename({"time": "time_chicago"}).write_csv("data/BRK-B.csv")
    contracts("expiry").write_csv("data/futures.csv")
    lines = cli("list").out.splitlines()
    [share], future = [line for line in lines if "BRK.B" in line], lines[-1]
    for words in ("the path", "America/Chicago, from the heading", "10:3", "to 16:5"):
        assert words in share
    assert all(words in future for words in ("2 contracts", "a column", "New_York, assumed"))


@pytest.mark.parametrize("symbol", ["EUR.USD", "EUR_USD", "C:EURUSD"])
@pytest.mark.quick_one_in(3)
def test_an_import_finds_the_day_that_a_release_filed_under_another_spelling(cli, symbol):
    for name, seed in (("first.csv", 1), ("other.csv", 2)):
        walk(DAY, seed, 103, 400).with_columns(symbol=pl.lit(symbol)).write_csv(name)
    cli("import", "first.csv", "--data", "split")
    stored = Path("split/EURUSD").rename(Path("split", tickers.folder_name(symbol)))
    path = stored / f"{DAY}.parquet"
    before = path.read_bytes()
    assert "1 were there already" in cli("import", "first.csv", "--data", "split").out
    assert "with other rows" in cli("import", "other.csv", "--data", "split", code=1).err
    assert path.read_bytes() == before
    cli("import", "other.csv", "--data", "split", "--force")
    assert list(Path("split").glob("*/*.parquet")) == [path] and path.read_bytes() != before


@pytest.mark.parametrize(("others", "is_warned"), [(2, False), (100, True)])
def test_a_second_contract_that_hardly_trades_gets_only_a_note(others, is_warned):
    expiry = pl.when(pl.int_range(pl.len()) < others).then(202503).otherwise(202412)
    day = hfvol.run(data=walk().with_columns(expiry=expiry, size=1), out=None, **HEADLINE)
    assert "several_contracts" in day.summary["kinds"].values()
    assert any("2 contracts" in text for text in day.warnings) == is_warned
