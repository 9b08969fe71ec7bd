"""The headline is what the manual says: a twin that follows those pages gives the same numbers."""

import numpy as np
import polars as pl
import pytest

import hfvol

import headline_twin
from support import DAY, table

WHOLE_SECONDS = {"resolution": 10**9}
DAYS = {
    "calm": {"trades": 3000},
    "a wide tick": {"trades": 6000, "price": 8, **WHOLE_SECONDS},
    "sweeps in whole seconds": {"trades": 8000, "sweep_share": 0.6, **WHOLE_SECONDS},
    "auctions and a halt": {"opening_gap": 1, "closing_gap": 0.6, "halt_minutes": 20, "jumps": 2},
    "news": {"news": 2, "volatility": 15, "wild_runs": 3},
    "slow news": {"news": 1, "news_seconds": 140, "news_size": 4, "volatility": 10},
    "a drift": {"news": 1, "news_seconds": 250, "news_size": 4, "volatility": 10},
    "a crash": {"crashes": 1, "jumps": 1, "volatility": 15},
    "a trend": {"trades": 12_000, "slow_share": 0.6, "slow_seconds": 30},
}


def compare(day, has_auctions):
    trades = day.table("clean")
    opens = trades["time"][0].replace(hour=9, minute=30, second=0, microsecond=0)
    variance, error, moves, ends = headline_twin.headline(
        (trades["time"] - opens).dt.total_nanoseconds().to_numpy(),
        np.log(trades["price"].to_numpy()),
        trades["size"].to_numpy(),
        has_opening=has_auctions,
        has_closing=has_auctions,
    )
    assert day.jumps["kind"].to_list() == [move.kind for move in moves]
    assert day.jumps["size"].to_list() == pytest.approx([move.size for move in moves])
    assert day.jumps["statistic"].to_list() == pytest.approx([move.z for move in moves])
    assert [day.summary["robust_open"], day.summary["robust_close"]] == pytest.approx(ends)
    assert day.variance == pytest.approx(variance, rel=1e-6)
    assert day.volatility_se / day.volatility == pytest.approx(error / 2, rel=1e-6)


@pytest.mark.parametrize("name", DAYS)
@pytest.mark.quick_one_in(3)
def test_simulated_days(name):
    compare(hfvol.measure(table(**{"trades": 4000} | DAYS[name]), only="jumps"), has_auctions=True)


def test_a_day_without_codes_that_starts_with_stray_prints():
    trades = table(trades=3000, news=1, **WHOLE_SECONDS)
    trades = trades.filter(~pl.col("TR_SCOND").str.contains("T")).drop("TR_SCOND")
    trades[6, "SIZE"], trades[3, "PRICE"] = 10**9, 100.0
    day = hfvol.measure(trades, day=DAY, only="jumps")
    assert "stray_prints" in day.summary["kinds"].values()
    compare(day, has_auctions=False)


@pytest.mark.slow
@pytest.mark.parametrize("ticker", ["DNB", "EL", "HRS", "KIM", "RX", "STZ", "TSN", "ZION"])
def test_real_days(real_data, ticker):
    for date in ("2007-06-20", "2007-06-21"):
        data = real_data / f"sp500_2007/{date}.parquet"
        compare(hfvol.run(date, ticker, data=data, only="jumps"), has_auctions=False)
