import json
import runpy
import shutil
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import hfvol
from hfvol.analysis.studies.covariances import run_covariance_study

from support import DAY, DEFAULTS, QUICK, QUICK_FLAGS, ROOT, table, write_days

NAMES, DAYS = ["AAA", "BBB", "MKT"], [date(2024, 10, 15), DAY]


@pytest.fixture
def tapes():
    return write_days(Path("trades"), DAYS, NAMES, trades=8000, correlation=0.6)


@pytest.mark.slow
def test_the_study_beats_five_minute_returns():
    scores = run_covariance_study(8, 3, DEFAULTS, len).group_by("method").agg(pl.col("rmse").mean())
    rmse = dict(scores.rows())
    assert rmse["robust"] < min(0.055, rmse["rv5"])


@pytest.mark.parametrize("keep", ["all", "daily"])
@pytest.mark.slow
def test_a_range_is_the_sum_of_its_days_whose_diagonals_are_the_headlines(tapes, keep):
    options = {"data": tapes, "settings": QUICK | {"output.keep": keep}}
    total = hfvol.covariance(DAYS[0], ["aaa", "NONE", "BBB"], market="MKT", last=DAY, **options)
    assert (total.tickers, total.simulated) == (["AAA", "BBB"], True)
    assert "NONE" in total.warnings[0]
    np.testing.assert_allclose(total.matrix, sum(day.matrix for day in total.days.values()))
    variances = [hfvol.run(DAY, name, **options).variance for name in total.tickers]
    assert np.diag(total.days[DAY].matrix).tolist() == variances
    assert total.table.row(1) == (
        "AAA",
        "BBB",
        total.matrix[0, 1],
        *[pytest.approx(0.6, abs=0.12)] * 2,
    )
    assert ((total.betas["beta"] - 0.6).abs() < 3.5 * total.betas["beta_se"]).all()
    assert len(list(Path("out/covariance").glob("*/*.parquet"))) == 6


@pytest.mark.slow
def test_the_command(cli, tapes):
    call = ["covariance", "--tickers", ",".join(NAMES), "--day", DAY, "--data", tapes, *QUICK_FLAGS]
    shown = cli(*call, "--market", "MKT", "--csv", "pairs.csv", "--report").out
    assert "SIMULATED" in shown and "1.00 ± 0.00" in shown
    assert (len(pl.read_csv("pairs.csv")), len(pl.read_csv("pairs_betas.csv"))) == (9, 3)
    assert next(Path("out/covariance").rglob("report.html")).read_text().count("<img") == 3
    plain = json.loads(cli(*call, "--json", "--set", "covariance.method=rv5").out)["matrix"]
    assert plain[0][0] == pytest.approx(hfvol.run(DAY, "AAA", settings=QUICK).classical["rv5"][0])


def test_mixed_kinds_or_hours_are_errors(tapes):
    table(ticker="REAL").drop("SIMULATED").write_csv(tapes / "real.csv")
    with pytest.raises(hfvol.HfvolError, match="mix simulated and real"):
        hfvol.covariance(DAY, "AAA,REAL", data=tapes, settings=QUICK)
    hfvol.run(DAY, "BBB", data=tapes, settings=QUICK | {"market.close": "15:00"})
    shutil.rmtree(tapes)
    with pytest.raises(hfvol.HfvolError, match=r"market\.close=15:00"):
        hfvol.covariance(DAY, "AAA,BBB", settings=QUICK)


def test_a_pair_and_a_beta_are_the_same_whatever_else_is_listed():
    names = ["AAA", "BBB", "MKT", "CCC", "DDD"]
    for seed, name in enumerate(names):
        table(ticker=name, trades=1000 * 3**seed // 2, correlation=0.5, seed=seed).write_csv(
            f"{name}.csv"
        )
    few, all_ = (
        hfvol.covariance(DAY, some, market="MKT", data=".") for some in (names[:2], names[::-1])
    )
    np.testing.assert_allclose(
        few.pair_correlation, all_.pair_correlation[:2:-1, :2:-1], rtol=1e-12
    )
    np.testing.assert_allclose(few.betas[:, 1:], all_.betas[:2:-1, 1:], rtol=1e-12)


@pytest.mark.slow
def test_the_stocks_warnings_are_passed_on_by_kind_and_absent_days_are_one_line(cli):
    hour = pl.col("TIME_M").str.split(":").list.first().cast(int)
    for seed, (name, kept) in enumerate(
        {"AAA": hour < 12, "BBB": hour >= 14, "MKT": hour > 0}.items()
    ):
        table(ticker=name, trades=20_000, correlation=0.6, seed=seed).filter(kept).write_csv(
            f"{name}.csv"
        )
    call = ["covariance", "--tickers", "AAA,BBB", "--market", "MKT", "--data", ".", "--json"]
    printed = json.loads(cli(*call, "--from", "1985-01-01", "--to", DAY).out)
    assert [beta["beta"] for beta in printed["betas"]] == pytest.approx([0.6, 0.6], abs=0.15)
    assert printed["pair_correlation"] == [[1, None], [None, 1]]
    absences, *others = printed["warnings"]
    assert absences.startswith("There is no data for AAA on 10,0") and len(others) <= 4
    assert f"AAA {DAY} and 1 more like it: A partial day" in " ".join(others)
    assert "together with BBB for too short a time" in " ".join(others)


def test_the_volatility_shown_for_a_half_day_is_that_of_run(cli):
    half = date(2024, 11, 29)
    write_days(Path("trades"), [half], NAMES[:2])
    shown = cli("covariance", "--tickers", "AAA,BBB", "--day", half, "--data", "trades").out
    volatility = hfvol.run(half, "AAA", only="headline").volatility
    assert shown.splitlines()[4].split()[:2] == ["AAA", f"{volatility:.1f}"]


def test_saved_pairs_keep_their_columns_in_their_places_and_the_report_names_the_market(cli, tapes):
    call = ["covariance", "--tickers", "AAA", "--market", "MKT", "--day", DAY, "--data", tapes]
    cli(*call, "--csv", "pairs.csv", "--report")
    released = ["ticker", "other", "covariance", "correlation", "simulated"]
    assert pl.read_csv("pairs.csv").columns == [*released, "pair_correlation"]
    assert "Betas on MKT" in next(Path("out").rglob("report.html")).read_text()


@pytest.mark.slow
def test_real_stocks(real_data):
    found = runpy.run_path(str(ROOT / "benchmarks/real_covariances.py"))["figures"](
        real_data, "out"
    )
    assert found["twins in the matrix"] > 0.95
    assert found["DVN and EOG in the matrix"] == pytest.approx(found["DVN and EOG alone"], abs=0.08)
    assert found["risk of 2007-06-21 at 5 minutes"] < 0.95
