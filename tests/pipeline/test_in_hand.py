"""A result from arrays, from a file whose contents are not known, and as a grid of prices."""

import gc
import json
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats

import hfvol
from hfvol.pipeline.storage.provenance import Table
from hfvol.volatility.daily.classical import realized_moment

from support import DAY, QUICK, QUICK_FLAGS, frame_of, table, write_days

RNG = np.random.default_rng(0)
SECONDS = np.sort(RNG.choice(np.arange(1, 23_400_000), 3000, replace=False)) / 1000
PRICES = 100 * np.exp(RNG.normal(0, 2e-4, 3000).cumsum())
TRADES = frame_of(SECONDS, PRICES)
LOCAL = TRADES["time"]
ZONED = LOCAL.dt.replace_time_zone("America/New_York")
IN_HAND = {
    "polars": (LOCAL, TRADES["price"]),
    "zoned": (ZONED.dt.convert_time_zone("Asia/Tokyo"), PRICES),
    "numpy": (ZONED.to_numpy(), PRICES),
    "numpy ms": (ZONED.to_numpy().astype("M8[ms]"), PRICES),
    "nanoseconds": (ZONED.dt.epoch("ns").to_numpy(), PRICES),
    "milliseconds": (ZONED.dt.epoch("ms").to_numpy(), PRICES),
    "lists": (LOCAL.to_list(), PRICES.tolist()),
    "text": (LOCAL.cast(pl.String).to_list(), PRICES),
    "pandas": (LOCAL.to_pandas(), pd.Series(PRICES)),
    "series": (pd.Series(PRICES, pd.DatetimeIndex(LOCAL.to_numpy())),),
    "zoned series": (pd.Series(PRICES, ZONED.to_pandas()),),
    "frame": (TRADES,),
    "indexed frame": (pd.DataFrame({"price": PRICES}, LOCAL.to_numpy()),),
    "seconds": (34_200 + SECONDS, PRICES),
}


@pytest.mark.parametrize("form", IN_HAND)
def test_every_form_gives_the_headline_of_run_and_writes_nothing(form):
    day = DAY if form == "seconds" else None
    found = hfvol.measure(*IN_HAND[form], day=day, only="headline")
    assert not list(Path().iterdir()) and found.folder is None
    assert found.volatility == hfvol.run(data=TRADES, only="headline").volatility


def test_a_day_in_memory_is_freed_at_once_and_not_by_the_collector():
    """Commands collect seldom, so a study of a thousand days would otherwise hold them all."""
    hfvol.measure(table(), settings=QUICK)  # loading the kernels leaves cycles of its own
    gc.collect()
    gc.disable()
    try:
        before = sum(type(thing) is Table for thing in gc.get_objects())
        hfvol.measure(table(), settings=QUICK)
        assert sum(type(thing) is Table for thing in gc.get_objects()) == before
    finally:
        gc.enable()


def test_all_tables_are_those_of_run_without_history():
    stored = hfvol.run(data=table(), settings=QUICK)
    for day in (
        hfvol.measure(table(), settings=QUICK),
        hfvol.run(data=table(), out=None, settings=QUICK),
    ):
        for name in ("signature", "spot", "jumps", "classical", "direction"):
            assert day.table(name).equals(stored.table(name))
        assert day.simulated and day.warnings == stored.warnings
    assert len(day.plot("signature")) == 1 and "residual_sizes" in hfvol.diagnostics(day)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((LOCAL.to_numpy(), PRICES), r"outside the trading hours.*pl\.Series"),
        ((34_200 + SECONDS, PRICES), "need their day"),
        ((LOCAL, PRICES[1:]), "same length"),
        ((PRICES,), "Give times and prices"),
        ((pl.concat([table(), table(date(2024, 10, 15))]),), "Choose one day"),
        ((pl.concat([table(), table(ticker="B")]),), "2 tickers"),
    ],
)
def test_what_cannot_be_measured_is_refused_with_its_cure(arguments, message):
    with pytest.raises(hfvol.HfvolError, match=message):
        hfvol.measure(*arguments)


@pytest.fixture
def two_by_two():
    return write_days(Path("trades"), [date(2024, 10, 15), DAY], ["A", "B"], wild_runs=3)


def test_list_and_the_choices_that_run_offers(cli, two_by_two):
    TRADES.write_csv(two_by_two / "trades_XYZ.csv")
    listed = json.loads(cli("list", "--data", two_by_two, "--json").out)
    assert [row["ticker"] for row in listed] == [*"AABB", "XYZ"] and listed[-1]["rows"] == 3000
    assert "SIMULATED trades  WRDS" in cli("list", "--data", two_by_two).out
    run = ["run", "--only", "headline", "--data"]
    assert "there are A, B, XYZ" in cli(*run, two_by_two, code=2).err
    assert "there are 2024-10-15, 2024-10-16" in cli(*run, two_by_two, "--ticker", "A", code=2).err
    assert "XYZ 2024-10-16" in cli(*run, two_by_two, "--ticker", "XYZ").out
    assert "B 2024-10-15" in cli(*run, two_by_two / "B_2024-10-15.csv").out


@pytest.mark.slow
def test_batch_and_covariance_take_all_that_there_is(cli, two_by_two):
    assert "2 ticker-days" in cli("batch", "--data", two_by_two, "--from", DAY, *QUICK_FLAGS).out
    assert (
        "2 ticker-days computed, 2 up"
        in cli("batch", "--data", two_by_two, "--only", "headline").out
    )
    assert "2 tickers, 2024-10-15 to 2024-10-16" in cli("covariance").out


@pytest.mark.parametrize(("every", "times"), [("5m", 79), ("1s", 23_401), ("1h", 8)])
@pytest.mark.quick_one_in(3)
def test_returns_share_one_grid_and_add_up_to_the_days_move(cli, two_by_two, every, times):
    cli("prices", "--every", every, "--data", two_by_two, "--csv", "p.csv")
    prices = pl.read_parquet("out/prices/*.parquet")
    np.testing.assert_allclose(pl.read_csv("p.csv")["log_return"], prices["log_return"])
    assert prices.pivot("ticker", index="time", values="log_return").shape == (2 * times, 3)
    for (ticker, day), rows in prices.group_by("ticker", pl.col("time").dt.date()):
        stored = hfvol.run(day, ticker, only="headline")
        trades = stored.table("clean")
        assert rows["log_return"].sum() == pytest.approx(
            np.log(trades["price"][-1] / trades["price"][0])
        )
        assert (rows["trades"].sum(), rows["volume"].sum()) == (len(trades), trades["size"].sum())
        assert (
            every != "1s" or rows["log_return"].abs().max() < 0.005
        )  # the wild runs are farther off


def test_no_price_comes_before_the_first_trade_and_the_huber_price_never_looks_ahead():
    def sampled(trades, price):
        with pytest.warns(UserWarning, match="partial day"):
            return hfvol.prices(data=trades, every=60, price=price, settings=QUICK)

    late = TRADES[500:]
    prices = sampled(late, "robust")
    assert (prices["price"].is_null() == (prices["time"] < ZONED[500])).all()
    naive = prices.select("time").join_asof(late.with_columns(time=ZONED[500:]), on="time")
    assert (prices["price"] / naive["price"] - 1).abs().median() < 1e-9
    whole, cut = sampled(late, "huber"), sampled(late[:1500], "huber")
    known = pl.col("time") < ZONED[1999]
    assert cut.filter(known).equals(whole.filter(known))


def test_no_return_is_lost_at_a_lunch_break():
    settings = {"market.lunch_break": "12:00-13:00"}
    trades = TRADES.filter(pl.col("time").dt.hour() != 12)
    prices = hfvol.prices(data=trades, settings=settings)
    assert len(prices) == 67 and prices["trades"].sum() == len(trades)
    assert prices["log_return"].sum() == pytest.approx(np.log(PRICES[-1] / PRICES[0]), abs=5e-4)


def test_realized_skewness_and_kurtosis_against_scipy():
    returns = RNG.exponential(size=78)
    returns -= returns.mean()
    assert realized_moment(returns, 3) == pytest.approx(stats.skew(returns))
    assert realized_moment(returns, 4) == pytest.approx(stats.kurtosis(returns, fisher=False))
