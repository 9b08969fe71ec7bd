import json
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
from scipy.signal import lfilter

import hfvol
from hfvol.analysis.forecasting.result import MODELS

from support import QUICK, ROOT, write_days

SAMPLE = ROOT / "data_samples/simulated_daily_variances.csv"
RV = pl.read_csv(SAMPLE)["rv"].to_numpy()
EXTRAS = {
    "quarticity": RV**2 * np.resize([1, 2, 1.3], len(RV)),
    "negative": RV * np.resize([0.3, 0.6], len(RV)),
    "continuous": RV * np.resize([1, 0.7, 0.9, 1.1, 1, 0.5, 0.95], len(RV)),
}


def har_regression(values, horizon):
    series = pd.Series(values)
    x = sm.add_constant(pd.concat([series.rolling(days).mean() for days in (1, 5, 22)], axis=1))
    return series.rolling(horizon).mean().shift(-horizon), x


@pytest.mark.parametrize("horizon", [1, 5, 22])
@pytest.mark.parametrize("model", ["har", "log_har", "weighted_har"])
def test_against_statsmodels(model, horizon):
    y, x = har_regression(RV, horizon)
    weights = pd.Series(RV).ewm(halflife=2).mean() ** (-2 * (model == "weighted_har"))
    if model == "log_har":
        y, x = np.log(y), np.log(x).assign(const=1)
    rows = slice(-200 - horizon, -horizon)
    fit = sm.WLS(y[rows], x[rows], weights[rows]).fit(
        cov_type="HAC", cov_kwds={"maxlags": max(5, 2 * horizon)}
    )
    result = hfvol.forecast(pd.Series(RV), model=model, horizon=horizon, window=200)
    np.testing.assert_allclose(result.coefficients["coefficient"], fit.params, rtol=1e-7)
    np.testing.assert_allclose(result.coefficients["se"], fit.bse, rtol=1e-7)
    expected = fit.params.to_numpy() @ x.iloc[-1].to_numpy()
    if model == "log_har":
        expected = np.exp(expected + np.mean(fit.resid**2) / 2)
    assert result.variance == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("horizon", [1, 5])
@pytest.mark.parametrize("model", MODELS)
def test_no_forecast_changes_when_later_days_are_appended(model, horizon):
    values = np.where(np.arange(len(RV)) % 37 == 5, np.nan, RV)
    values[[40, 330]] = 0, 1.0

    def until(days):
        extras = {name: column[:days] for name, column in EXTRAS.items()}
        return hfvol.forecast(values[:days], model=model, horizon=horizon, window=150, **extras)

    short, whole = until(300), until(len(RV))
    np.testing.assert_allclose(whole.past[:301], np.append(short.past, short.variance), rtol=1e-9)
    assert whole.table.select("low", "high").row(300) == pytest.approx(short.interval)
    assert np.isnan(whole.past[0]) and (whole.past[140:] > 0).all()
    assert "12 days are missing" in whole.warnings[0]


def test_few_days_get_fixed_weights_or_a_clear_message():
    result = hfvol.forecast([4.0, 1, 1, 1, 1, 2], units="percent-squared")
    assert result.variance == pytest.approx(0.4 * 2 + 0.35 * 1.2 + 0.25 * 10 / 6)
    assert result.volatility == pytest.approx(np.sqrt(252 * result.variance))
    assert result.interval[0] < result.variance < result.interval[1]
    assert ("fixed weights" in result.warnings[0], len(result.scores)) == (True, 0)
    assert hfvol.forecast(np.full(300, 2.0)).variance == pytest.approx(2)
    for values, model in (([1.0] * 4, "average"), (RV[:100], "har")):
        with pytest.raises(hfvol.HfvolError, match="too short"):
            hfvol.forecast(values, model=model)


def test_the_published_coefficients_and_the_defaults_accuracy(real_data):
    days = pl.read_csv(real_data / "references/sp500_daily_1997_2013.csv")
    extras = {"quarticity": days["RQ"], "negative": days["RVn"]}
    for model, expected in {
        "har": (0.1123, 0.2273, 0.4903, 0.1864),
        "harq": (-0.0098, 0.5929, 0.3586, 0.0976, -0.3602),
        "shar": (0.0692, -0.3734, 1.1282, 0.4176, 0.1530),
    }.items():
        found = hfvol.forecast(days["RV"], model=model, window=None, **extras).coefficients
        assert found["coefficient"].to_list() == pytest.approx(expected, abs=6e-5)
    result = hfvol.forecast(days["RV"])
    assert result.scores["qlike"][0] < 0.9 and result.scores["diebold_mariano"][0] < -2
    covered = result.table[1022:].select(pl.col("outcome").is_between("low", "high").mean()).item()
    assert 0.87 < covered < 0.93


def test_a_file_in_any_order_and_never_in_guessed_units(cli):
    pl.read_csv(SAMPLE).reverse().write_csv("newest_first.csv")
    call = ["forecast", "newest_first.csv", "--column", "rv"]
    unknown = cli(*call, "--json")
    assert (json.loads(unknown.out)[0]["variance"], json.loads(unknown.out)[0]["volatility"]) == (
        pytest.approx(hfvol.forecast(RV).variance),
        None,
    )
    assert "--units" in unknown.err
    assert "SIMULATED" in cli(*call, "--units", "variance", "--save", "past.csv", "--report").out
    np.testing.assert_allclose(pl.read_csv("past.csv")["forecast"], hfvol.forecast(RV).past)
    assert "<img" in next(Path("out").rglob("report.html")).read_text()
    cli(*call, "--save", "newest_first.csv", code=2)


@pytest.mark.slow
def test_the_days_in_out_with_a_half_day_and_a_missing_one(cli):
    days = [date(2024, 11, number) for number in (20, 21, 25, 26, 27, 29)]
    data = write_days(Path("trades"), days, trades=20_000)
    for day in days:
        hfvol.run(day, "SIM", data=data, settings=QUICK)
    result = cli("forecast", "--tickers", "SIM,NONE", "--json", code=1)
    assert json.loads(result.out)[0]["volatility"] == pytest.approx(35, rel=0.05)
    assert all(text in result.err for text in ("1 half days", "1 days are missing", "NONE"))
    assert "SIM" in cli("forecast", "--tickers", "SIM", "--measure", "rk_parzen").out
    hfvol.run(days[0], "SIM", data=data, settings=QUICK | {"direction.half_life": 5})
    assert "2 sets of settings" in cli("forecast", "--tickers", "SIM", code=1).err


@pytest.mark.parametrize("model", ["harq", "shar"])
def test_the_models_with_more_columns_against_statsmodels(model):
    y, x = har_regression(RV, 1)
    if model == "harq":
        root = pd.Series(np.sqrt(EXTRAS["quarticity"]))
        x["quarticity"] = RV * (root - root[21:-1].mean())
    else:
        x.insert(2, "negative", EXTRAS["negative"])
        x[0] -= x["negative"]
    fit = sm.OLS(y, x, missing="drop").fit(cov_type="HAC", cov_kwds={"maxlags": 5})
    result = hfvol.forecast(RV, model=model, window=None, **EXTRAS)
    np.testing.assert_allclose(result.coefficients["coefficient"], fit.params, rtol=1e-6)
    np.testing.assert_allclose(result.coefficients["se"], fit.bse, rtol=1e-6)
    assert result.variance == pytest.approx(fit.params.to_numpy() @ x.iloc[-1].to_numpy())


def test_the_scores_from_their_definitions():
    result = hfvol.forecast(RV, window=None)
    days = result.table.drop_nulls(["outcome", "har"])

    def qlike(model):
        ratios = (days["outcome"] / days[model]).to_numpy()
        return ratios - np.log(ratios) - 1

    differences = qlike("log_har") - qlike("har")
    test = sm.OLS(differences, np.ones(len(days))).fit(cov_type="HAC", cov_kwds={"maxlags": 5})
    squares = [((days["outcome"] - days[model]) ** 2).sum() for model in ("log_har", "har")]
    expected = (len(days), qlike("log_har").sum() / qlike("har").sum(), squares[0] / squares[1])
    assert result.scores.filter(model="log_har").row(0)[1:] == pytest.approx(
        (*expected, *test.tvalues)
    )


def persistent_variances(days, seed):
    """A log variance with a slow part, a fast part and a day's own noise."""
    shocks = np.random.default_rng(seed).normal(size=(3, days + 300)) * [[0.1], [0.25], [0.35]]
    parts = [
        lfilter([1], [1, -decay], part)
        for decay, part in zip((0.985, 0.75, 0), shocks, strict=True)
    ]
    return 1e-4 * np.exp(sum(parts))[300:]


@pytest.mark.parametrize("level", [0.5, 0.9])
def test_the_interval_covers_as_often_as_it_says(level):
    days = hfvol.forecast(persistent_variances(6000, 0), level=level).table[1000:]
    below, above = (days["outcome"] < days["low"]).mean(), (days["outcome"] > days["high"]).mean()
    assert (below, above) == pytest.approx([(1 - level) / 2] * 2, abs=0.015)


def test_the_default_interval_is_of_90_percent(cli):
    printed = json.loads(cli("forecast", SAMPLE, "--column", "rv", "--json").out)[0]["interval"]
    assert hfvol.forecast(RV).interval == hfvol.forecast(RV, level=0.9).interval == tuple(printed)


def test_har_cj_against_statsmodels():
    continuous = pd.Series(np.minimum(EXTRAS["continuous"], RV))
    parts = [
        part.rolling(days).mean() for part in (continuous, RV - continuous) for days in (1, 5, 22)
    ]
    y, x = har_regression(RV, 5)[0], sm.add_constant(pd.concat(parts, axis=1, ignore_index=True))
    fit = sm.OLS(y, x, missing="drop").fit(cov_type="HAC", cov_kwds={"maxlags": 10})
    result = hfvol.forecast(RV, model="har_cj", horizon=5, window=None, **EXTRAS)
    np.testing.assert_allclose(result.coefficients["coefficient"], fit.params, rtol=1e-6)
    np.testing.assert_allclose(result.coefficients["se"], fit.bse, rtol=1e-6)
    assert result.variance == pytest.approx(fit.params.to_numpy() @ x.iloc[-1].to_numpy())


@pytest.mark.parametrize("model", ["har", "log_har"])
def test_a_regressor_against_statsmodels(model):
    vix = np.sqrt(RV) * np.random.default_rng(1).lognormal(7, 0.2, len(RV))
    y, x = har_regression(RV, 1)
    if model == "log_har":
        y, x = np.log(y), np.log(x).assign(const=1)
    fit = sm.OLS(y, x.assign(vix=vix), missing="drop").fit(cov_type="HAC", cov_kwds={"maxlags": 5})
    found = hfvol.forecast(RV, model=model, window=None, regressors={"vix": vix}).coefficients
    assert found["term"][-1] == "vix"
    np.testing.assert_allclose(found["coefficient"], fit.params, rtol=1e-6)
    np.testing.assert_allclose(found["se"], fit.bse, rtol=1e-6)


def test_a_regressor_serves_only_the_days_after_its_own():
    same_day = RV * np.random.default_rng(1).lognormal(0, 0.01, len(RV))
    scores = {
        name: hfvol.forecast(RV, model="har", regressors=values).scores.filter(model="har")["mse"][
            0
        ]
        for name, values in {"same day": same_day, "next day": np.roll(same_day, -1)}.items()
    }
    assert scores["same day"] > 0.9 and scores["next day"] < 0.01


def nights_for(variances, share, seed=0):
    return np.random.default_rng(seed).normal(0, np.sqrt(variances * share / (1 - share)))


@pytest.mark.parametrize("units", ["variance", "percent-squared", "volatility"])
def test_the_nights_known_share_is_found_in_any_units(units):
    given = {"variance": RV, "percent-squared": 1e4 * RV, "volatility": 100 * np.sqrt(252 * RV)}
    by_day = hfvol.forecast(given[units], units=units)
    whole = hfvol.forecast(given[units], units=units, overnight=nights_for(RV, 0.4))
    assert (by_day.span, whole.span) == ("open to close", "close to close")
    assert whole.overnight_share == pytest.approx(0.4, abs=0.04)
    assert whole.variance == pytest.approx(by_day.variance / (1 - whole.overnight_share))


@pytest.mark.parametrize("day", [3, 300, -1])
@pytest.mark.parametrize("ratio", [0.1, 0.5, 2 / 3, 8])
def test_one_split_does_not_spoil_the_forecast(day, ratio):
    nights = nights_for(RV, 0.3)
    plain = hfvol.forecast(RV, units="variance", overnight=nights)
    nights[day] += np.log(ratio)
    split = hfvol.forecast(RV, units="variance", overnight=nights)
    assert split.variance == pytest.approx(plain.variance, rel=0.01)
    assert "look like splits" in split.warnings[0]


def test_no_close_to_close_forecast_looks_ahead():
    nights = nights_for(RV, 0.3)
    short, whole = (
        hfvol.forecast(RV[:days], units="variance", overnight=nights[:days]) for days in (300, None)
    )
    np.testing.assert_allclose(whole.past[:301], np.append(short.past, short.variance), rtol=1e-9)


def test_close_to_close_returns_of_spy_have_the_forecasts_deviation(real_data):
    prices = pl.read_csv(real_data / "references/spy_open_close.csv").select(
        "day",
        night=(pl.col("open") / pl.col("close").shift()).log(),
        whole=pl.col("close").log().diff(),
    )
    days = pl.read_csv(real_data / "references/sp500_daily_1997_2013.csv").join(prices, "day")
    result = hfvol.forecast(days["RV"], units="percent-squared", overnight=days["night"])
    assert 0.95 < np.nanstd(100 * days["whole"].to_numpy() / np.sqrt(result.past)) < 1.1


@pytest.mark.parametrize("days", [130, 200])
@pytest.mark.quick_one_in(2)
def test_a_short_historys_interval_for_a_month_holds_its_level(days):
    rng, held = np.random.default_rng(2), []
    for _ in range(150):
        logs = lfilter([1], [1, -0.97], rng.normal(0, 0.2, 200 + days + 22))[200:]
        values = np.exp(logs + rng.normal(0, 0.35, len(logs)))
        low, high = hfvol.forecast(values[:days], horizon=22).interval
        held.append(low < values[days:].mean() < high)
    assert 0.84 < np.mean(held) < 0.96
