"""The paper's tables on tapes with planted features."""

import numpy as np
import polars as pl
import pytest

import hfvol
from hfvol.analysis import many_days
from hfvol.report.figures.thinning import extremes

from support import DAY, QUICK, YEAR, frame_of

COUNT = 234_000
SECONDS = np.arange(COUNT) / 10


def diagnose(prices, **columns):
    day = hfvol.run(DAY, "SIM", data=frame_of(SECONDS, prices, **columns), settings=QUICK)
    return day, hfvol.diagnostics(day)


@pytest.mark.slow
def test_a_random_walk_with_bounce():
    """Steps and noise of 0.1 cents each, ten trades a second."""
    steps, errors = np.random.default_rng(0).normal(0, 0.001, (2, COUNT))
    day, tables = diagnose(100 + np.cumsum(steps) + errors)
    by_trades = tables["differences_by_trades"].filter(filter="trades")
    expected = 0.1 * np.sqrt(1 + 2 / by_trades["trades"].to_numpy())
    np.testing.assert_allclose(by_trades["root_mean_square_cents"], expected, rtol=0.02)
    np.testing.assert_allclose(
        by_trades["mean_absolute_cents"], expected * np.sqrt(2 / np.pi), rtol=0.02
    )
    np.testing.assert_allclose(by_trades["acf"], [-1 / 3, 0, 0, 0, 0], atol=0.01)
    assert day.summary["noise"]["trade_acf_1"] == pytest.approx(-1 / 3, abs=0.01)

    second = tables["differences_by_time"].filter(filter="trades", lag=1).row(0, named=True)
    assert second["root_mean_square_cents"] == pytest.approx(0.1 * np.sqrt(12), rel=0.02)
    assert second["adjacent_correlation"] == pytest.approx(-1 / 12, abs=0.015)
    assert second["volatility"] == pytest.approx(100 * np.sqrt(YEAR * 12e-10), rel=0.02)
    for name, frame in tables.items():
        assert pl.read_parquet(day.folder / "diagnostics" / f"{name}.parquet").equals(frame)


def test_white_noise_residuals_in_cents_and_basis_points():
    decay = 0.5 ** (1 / 3)
    _, tables = diagnose(50 + np.random.default_rng(1).normal(0, 0.01, COUNT))
    linear = tables["residual_sizes"].filter(filter="linear").row(0, named=True)
    assert linear["deviation_cents"] == pytest.approx(decay * np.sqrt(2 / (1 + decay)), rel=0.01)
    assert linear["psi_cents"] == pytest.approx(0.63 * np.sqrt((1 - decay) / (1 + decay)), rel=0.02)
    assert linear["psi_bp"] == pytest.approx(2 * linear["psi_cents"], rel=0.01)
    assert tables["score_autocorrelations"]["linear"][0] == pytest.approx((decay - 1) / 2, abs=0.01)


@pytest.mark.slow
def test_pareto_noise_from_one_venue():
    rng = np.random.default_rng(2)
    wild = rng.random(COUNT) < 0.03
    errors = np.where(wild, 0.01 * (1 + rng.pareto(1.5, COUNT)), rng.uniform(-1e-4, 1e-4, COUNT))
    _, tables = diagnose(100 + errors, exchange=np.where(wild, "D", "N"))
    *checks, lowest, highest = tables["tail_checks"]["tail_index"]
    assert checks == pytest.approx([1.5] * 6, rel=0.2)
    assert 1.1 < lowest < 1.5 < highest < 2.2
    off_exchange = tables["outliers_by_venue"].filter(exchange="D").row(0, named=True)
    assert off_exchange["trades"] == wild.sum()
    assert (off_exchange["outlier_rate"], off_exchange["below"]) == (pytest.approx(1, abs=0.01), 0)
    largest = tables["residual_concentration"]["share_of_squares"][0]
    assert largest == pytest.approx(errors.max() ** 2 / (errors**2).sum(), rel=0.02)


@pytest.mark.slow
def test_late_reports_lie_against_the_move():
    prices = 100 + np.sin(SECONDS / 300) + np.random.default_rng(3).uniform(-0.008, 0.008, COUNT)
    prices[500::100] = prices[199:-301:100]
    bins = diagnose(prices)[1]["direction_bins"].filter(pl.col("move_cents").abs() > 25)[1:]
    assert len(bins) > 50
    assert ((bins["share_above"] > 0.5) == (bins["move_cents"] < 0)).all()


def test_the_noise_correction_takes_each_returns_own_span():
    """With a trade every 5 seconds, every return over 0.1 to 5 seconds has a span of 5."""
    steps, errors = np.random.default_rng(5).normal(0, [[1e-4], [4e-4]], (2, 4680))
    data = frame_of(5.0 * np.arange(4680), 100 * np.exp(np.cumsum(steps) + errors))
    for level in ("own", "headline"):
        plain, corrected = (
            hfvol.run(DAY, "SIM", data=data, out=f"{level}{on}", settings=QUICK | changes)
            for on in (False, True)
            for changes in [{"spot.lag": 1, "spot.level": level, "signature.noise_correction": on}]
        )
        huber = plain.signature.filter(filter="huber")
        sigma = huber.filter(lag=900)["uncorrected"][0] / 100 / np.sqrt(YEAR)
        factor = np.sqrt(1 + 2 * (1e-4 * plain.summary["noise"]["psi_bp"] / sigma) ** 2 / 5)
        assert factor > 1.2
        ratios = huber["volatility"] / corrected.signature.filter(filter="huber")["volatility"]
        np.testing.assert_allclose(ratios.filter(huber["lag"] <= 5), factor, rtol=0.01)
        ratios = plain.spot["volatility"] / corrected.spot["volatility"]
        np.testing.assert_allclose(ratios[3 * (level == "headline") :], factor, rtol=0.01)


def test_thinning_keeps_every_spike():
    y = np.random.default_rng(4).normal(size=COUNT)
    y[[77, 100_000, 200_001]], y[5] = [50, -40, 30], np.nan
    kept = extremes(SECONDS, y)
    assert len(kept) <= 4000
    assert {0, 77, 100_000, 200_001, COUNT - 1} <= set(kept)


def test_linear_jump_and_rate_groups():
    seconds = np.arange(-2000.0, 2000)
    volatility = np.where(seconds == 700, 80.0, 20.0) + 900 * (abs(seconds) > 1000)
    assert many_days.linear_jump(seconds, volatility) == 4
    groups = many_days.rate_groups(many_days.published_results())
    assert groups["tickers"].to_list() == [7, 19, 15, 13]  # as in the paper's own table of groups
    assert groups["acf_1"].to_list() == [-0.06, 0.08, 0.13, 0.12]
    assert groups["linear_jump"][0] == 4.6
