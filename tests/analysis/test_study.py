"""The headline's accuracy, on a small run of the study."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest

from hfvol.analysis.studies import accuracy as study
from hfvol.settings import load_settings
from hfvol.simulation.model import TapeModel
from hfvol.simulation.paper_cases import paper_day

from support import QUICK, QUICK_FLAGS, YEAR, session


@pytest.mark.slow
def test_the_headline_beats_rv5_and_its_interval_covers_the_truth():
    only = ["thin, 1 bp, wild, seconds", "thin, 12 bp, wild", "medium, 12 bp, wild"]
    estimates = study.run_study(30, 123, only, load_settings(None, QUICK), len)
    table = study.overview(study.score(estimates))
    assert (table["rmse"] < table["rv5"]).all()
    assert table["rmse"].max() < 12
    assert 85 <= table["coverage"].mean() < 100


@pytest.mark.slow
def test_the_pooled_correction_is_unbiased_on_brownian_prices():
    settings = load_settings(None, {"correction.simulated_trades": 600_000, "correction.paths": 20})
    scores = study.score(study.run_study(14, 123, ["correction, medium"], settings, len))
    bias = dict(scores.select("estimator", "bias").rows())
    assert all(abs(bias[f"pooled_{lag}s"]) < 2.5 for lag in study.CORRECTION_LAGS)  # 8 days only
    assert bias["per_trade_1s"] > bias["pooled_1s"] + 2  # O(1/M)


def test_scores_by_hand():
    days = pl.DataFrame({"truth": 10.0, "estimate": [11, 7], "low": [9, 6], "high": [12, 9]})
    labels = {name: pl.lit("x") for name in ("group", "case", "estimator")}
    found = study.score(days.with_columns(**labels)).select("bias", "rmse", "coverage")
    assert found.row(0) == pytest.approx((-10, 500**0.5, 50))


@pytest.mark.slow
def test_the_variance_gamma_price_is_the_papers():
    """Its variation has the Brownian mean, and a few jumps hold nearly all of it."""
    truths = []
    for seed in range(200):
        rows, truth = paper_day(
            TapeModel(trades=3000, volatility=40, seed=seed),
            session(),
            YEAR,
            jumps=True,
            noisy=False,
        )
        squares = np.sort(np.diff(np.log(rows["price"].to_numpy())) ** 2)
        assert 100 * np.sqrt(252 * squares.sum()) == pytest.approx(truth)
        assert squares[-60:].sum() > 0.99 * squares.sum()
        truths.append(truth)
    assert np.mean(np.square(truths)) == pytest.approx(1600, rel=0.15)


def test_the_command_is_seeded_and_labelled(cli):
    results = [
        cli("study", "--days", 2, "--only", "thin, 4 bp", "--seed", seed, *QUICK_FLAGS).out
        for seed in (1, 1, 2)
    ]
    assert results[0] == results[1] != results[2].replace("seed 2", "seed 1")
    assert "SIMULATED" in results[0]
    assert Path("out/study/study.png").read_bytes().startswith(b"\x89PNG")
    assert "rk_parzen_bg" in pl.read_csv("out/study/study.csv")["estimator"]


@pytest.mark.slow
def test_the_simulated_signatures_are_the_papers(cli):
    lags = ["--set", "signature.lags=0.1,1", "--set", "headline.lag=1"]
    cli("study", "--signatures", "--days", 2, "--only", "Brownian,", *lags, *QUICK_FLAGS)
    assert Path("out/study/signatures.png").read_bytes().startswith(b"\x89PNG")
    second = pl.read_parquet("out/study/signatures.parquet").filter(lag=1)
    assert second["true_price"].to_list() == pytest.approx([40, 40], rel=0.02)
    assert second["volatility"].to_list() == pytest.approx([40, 40], rel=0.03)
    assert second["uncorrected"].max() < 38.5
