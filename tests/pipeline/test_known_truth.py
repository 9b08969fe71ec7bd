"""The whole pipeline on simulated days, whose volatility is known."""

from datetime import date

import numpy as np
import polars as pl
import pytest

import hfvol
from hfvol.taq.calendar import previous_days

from support import DAY, DEFAULTS, QUICK, simulated, table, utc_open


def seconds_of(frame, day=DAY):
    return (frame["time"].to_physical().to_numpy() - utc_open(day)) / 1e9


@pytest.mark.slow
def test_the_demo_is_like_the_papers_day_and_its_huber_signature_is_flat():
    day = hfvol.run("2024-10-16", "NVDA")
    assert day.simulated
    assert any("SIMULATED" in warning for warning in day.warnings)
    short = day.signature.filter(pl.col("lag").is_between(1, 10))
    assert short.filter(filter="huber")["volatility"].to_list() == pytest.approx([35] * 4, rel=0.04)
    assert (
        short.filter(pl.col("filter").is_in(["trades", "linear"]), lag=1)["volatility"].min() > 40
    )

    prices = day.table("clean")["price"].to_numpy()
    assert len(prices) == pytest.approx(1.5e6, rel=0.05)
    assert 0.4 < np.mean(np.log(prices) == day.table("median")["log_median"].to_numpy()) < 0.65
    assert 1.2 < 100 * np.median(day.table("scale")["threshold"].to_numpy() * prices) < 1.8
    assert 0.007 < day.summary["outlier_share"] < 0.015
    largest = np.sort(np.abs(np.log(prices) - day.table("huber")["log_huber"].to_numpy()))[-5000:]
    assert 1 < 1 / np.mean(np.log(largest / largest[0])) < 2


@pytest.mark.slow
def test_a_wild_print_moves_the_linear_spot_volatility_alone():
    calm = table(trades=300_000, wild_share=0)
    row = pl.int_range(pl.len()) == 150_000
    wild = calm.with_columns(PRICE=pl.when(row).then(0.89 * pl.col("PRICE")).otherwise("PRICE"))
    before, after = (
        hfvol.run(DAY, "SIM", data=trades, settings=QUICK).spot for trades in (calm, wild)
    )
    np.testing.assert_allclose(after["volatility"], before["volatility"], rtol=0.01)
    assert (after["linear_volatility"] / before["linear_volatility"]).max() > 3


@pytest.mark.slow
def test_spot_volatility_follows_the_u_shape():
    model = {"trades": 150_000, "volatility_of_volatility": 0, "volatility": 50}
    days = [*previous_days(DAY, 3, DEFAULTS.market), DAY]
    data = pl.concat(table(day, **model) for day in days)
    spot = hfvol.run(DAY, "SIM", data=data, settings=QUICK).spot
    seconds = np.minimum(seconds_of(spot).astype(int), 23_399)
    truth = simulated(**model).spot_volatility[seconds]
    ratios = pl.DataFrame({"ratio": spot["volatility"] / truth, "half_hour": seconds // 1800})
    means = ratios.group_by("half_hour").mean()["ratio"].to_list()
    assert truth[0] / truth.min() > 2.5
    assert means == pytest.approx([1] * 13, abs=0.12)


def test_a_half_day_is_annualised_at_the_same_rate():
    half = date(2024, 11, 29)
    day = hfvol.run(half, "SIM", data=table(half, trades=100_000), settings=QUICK)
    assert str(day.spot["time"][-1].time()) == "13:00:00"
    assert day.volatility == pytest.approx(35, rel=0.1)
    assert day.variance == pytest.approx((day.volatility / 100) ** 2 / 252 * 12_600 / 23_400)


@pytest.mark.parametrize("config", ["default", "paper"])
@pytest.mark.slow
def test_cutting_the_tape_short_changes_nothing_before_the_cut(config):
    whole = table(trades=6000)
    full, cut = (
        hfvol.run(DAY, "SIM", data=trades, out=str(len(trades)), config=config, settings=QUICK)
        for trades in (whole, whole[:3500])
    )
    assert any("partial day" in warning for warning in cut.warnings)
    for name in ("median", "scale", "huber", "direction"):
        assert cut.table(name).equals(full.table(name)[: cut.summary["trades"]]), name
