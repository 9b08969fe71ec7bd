import json
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import hfvol
from hfvol.analysis.studies.jumps import run_jump_study
from hfvol.volatility.daily.classical import ratio_statistic

from support import DAY, DEFAULTS, QUICK, QUICK_FLAGS, simulated, table, utc_open

HARD = {"trades": 40_000, "jumps": 2, "jump_size": 1, "halt_minutes": 6, "wild_runs": 3}


def test_each_kind_of_jump_is_listed_once_and_leaves_the_continuous_path():
    model = HARD | {"opening_gap": 1, "closing_gap": 0.5}
    day, truth = (
        hfvol.run(DAY, "SIM", data=table(**model), settings=QUICK),
        simulated(**model).jumps,
    )
    assert day.jumps["kind"].sort().to_list() == ["close", "halt", "open", "trading", "trading"]
    inner = day.jumps[1:-1]
    seconds = (inner["time"].to_physical() - utc_open()) / 1e9
    assert seconds.to_list() == pytest.approx([time for time, _ in truth], abs=2)
    assert inner["size"].to_list() == pytest.approx([size for _, size in truth], rel=0.15)
    summary = day.summary
    assert summary["jumps"] == 5
    assert summary["jump_variance"] + summary["continuous_variance"] == pytest.approx(day.variance)
    assert summary["jump_variance"] == pytest.approx(7.25e-4, rel=0.12)
    assert summary["continuous_variance"] == pytest.approx(0.35**2 / 252, rel=0.12)
    assert day.spot["volatility"].max() > 2 * day.spot["continuous_volatility"].max()


@pytest.mark.slow
def test_the_screen_and_the_report_show_jumps(cli):
    table(**HARD).write_csv("trades.csv")
    call = ["run", "--day", DAY, "--ticker", "SIM", "--data", "trades.csv", *QUICK_FLAGS]
    assert "halt" in cli(*call, "--report").out
    assert ">Jumps</h2>" in Path(f"out/SIM/{DAY}/report.html").read_text()
    cli("panel")
    assert pl.read_parquet("out/panel.parquet")["jumps"].to_list() == [3]
    assert json.loads(cli(*call, "--json").out)["classical"]["trades"]["bns_z"] > 2


@pytest.mark.slow
def test_few_false_alarms_and_more_power_than_the_five_minute_test():
    rates = run_jump_study(40, 7, ["thin"], DEFAULTS, len)
    assert rates["found"][0] <= 5
    largest = rates.filter(pl.col("size") >= 1)
    assert largest["event"].to_list() == ["jump", "news", "crash"]
    assert (largest["found"] > np.maximum(75, largest["five_minute"])).all()


def test_the_ratio_statistic_is_standard_normal_without_jumps():
    days = np.random.default_rng(0).normal(size=(2000, 390))
    statistics = [ratio_statistic(returns) for returns in days]
    assert (np.mean(statistics), np.std(statistics)) == pytest.approx((0, 1), abs=0.08)


@pytest.mark.parametrize(("price", "split"), [(101, None), (50, "2 for 1"), (1000, "1 for 10")])
def test_the_overnight_return_is_from_the_previous_trading_day(price, split):
    friday, monday = date(2024, 10, 11), date(2024, 10, 14)
    data = pl.concat(
        [table(friday, price=100, volatility=5), table(monday, price=price), table(DAY)]
    )
    before, after, later = (
        hfvol.run(day, "SIM", data=data, settings=QUICK) for day in (friday, monday, DAY)
    )
    assert after.summary["overnight_return"] == pytest.approx(
        np.log(price / before.summary["robust_close"])
    )
    assert before.summary["overnight_return"] is later.summary["overnight_return"] is None
    assert [split in text for text in after.warnings if "split" in text] == [True] * bool(split)


@pytest.mark.parametrize("ticker", ["AIG", "IBM"])
@pytest.mark.quick_one_in(2)
def test_jumps_planted_in_real_days(real_data, ticker):
    day, settings = date(2013, 10, 7), QUICK | {"history.days": 0}
    trades = hfvol.run(day, ticker, data=real_data / "lean", settings=settings).table("clean")
    hours = pl.col("time").dt.hour()
    moved = trades.with_columns(
        pl.col("price") * pl.when(hours >= 11, hours < 14).then(np.exp(0.005)).otherwise(1.0)
    )
    jumps = hfvol.run(day, ticker, data=moved, settings=settings).jumps
    assert jumps["size"].to_list() == pytest.approx([0.005, -0.005], rel=0.3)
    assert [(time.hour, time.minute, time.second // 30) for time in jumps["time"]] == [
        (11, 0, 0),
        (14, 0, 0),
    ]


def test_at_a_fixed_lag_the_jumps_keep_their_share_of_the_variance():
    data, shares = table(trades=5000, jumps=1, jump_size=2), []
    for lag in ("auto", 300):
        day = hfvol.run(DAY, "SIM", data=data, settings=QUICK | {"headline.lag": lag}, only="jumps")
        shares.append(day.summary["jump_variance"] / day.variance)
    assert shares[1] == pytest.approx(shares[0]) and 0.3 < shares[0] < 0.6
