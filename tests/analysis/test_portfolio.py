"""A portfolio's risk, against its definition, a known truth and `forecast`."""

import json
import shutil
from datetime import date
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest

import hfvol
from hfvol.pipeline.running import visiting
from hfvol.pipeline.stages import headline
from hfvol.taq.calendar import previous_days
from hfvol.volatility import har
from hfvol.volatility.portfolio import DecayingCorrelations, History, correlations_of, roll_forward

from bar_market import bars_of
from histories import without_worker_processes
from support import DEFAULTS

DAYS = previous_days(date(2024, 10, 17), 14, DEFAULTS.market)
LOADINGS = {"A": 0.9, "B": 0.7, "C": -0.5}
SIZES = {"A": 0.01, "B": 0.02, "C": 0.015}  # of a day's return


@cache
def day_of_bars(day, seed=0, seconds=300):
    rng = np.random.default_rng([day.toordinal(), seed])
    common, tables = rng.standard_normal(78 * 12), []
    for name, loading in LOADINGS.items():
        steps = loading * common + (1 - loading**2) ** 0.5 * rng.standard_normal(len(common))
        logs = np.log(100) + 0.005 * rng.standard_normal() + SIZES[name] * steps.cumsum() / 30.6
        tables.append(
            bars_of(logs.reshape(23400 // seconds, -1), day, seconds=seconds, ticker=name)
        )
    return pl.concat(tables)


def market(days=DAYS):
    return pl.concat(map(day_of_bars, days))


def write(days, seed=0):
    Path("bars").mkdir(exist_ok=True)
    for day in days:
        day_of_bars(day, seed).write_csv(f"bars/{day}.csv")


def correlations(result):
    deviations = np.sqrt(np.diag(result.matrix))
    return (result.matrix / np.outer(deviations, deviations))[np.triu_indices(len(deviations), 1)]


def test_a_pairs_mean_weighs_the_days_that_both_have_by_two_decays():
    rng, decaying, own = np.random.default_rng(0), DecayingCorrelations(2), []
    for day in range(30):
        returns = rng.standard_normal((2, 20)) + rng.standard_normal(20)
        returns[1] *= np.nan if day % 4 == 1 else 1
        decaying.add(*correlations_of(returns), 20)
        own += [returns[0] @ returns[1] / np.linalg.norm(returns, axis=1).prod()] * (day % 4 != 1)
    ages = np.arange(len(own))[::-1]
    means = [np.average(own, weights=0.5 ** (ages / half_life)) for half_life in (0.5, 50, 50)]
    assert decaying.forecast()[0, 1] == pytest.approx(np.mean(means))


@pytest.mark.parametrize("seed", range(5))
def test_the_matrix_is_positive_definite_whatever_is_missing(seed):
    rng = np.random.default_rng(seed)
    returns = rng.standard_normal((3, 25, 8)) + 2 * rng.standard_normal((3, 1, 8))
    returns[:, 1] = 3 * returns[:, 0]
    returns[rng.random((3, 25)) < 0.4] = np.nan
    ones = np.ones((3, 25))
    risk = roll_forward(History(ones, ones, 0 * ones, list(returns)), None, 1)
    assert np.linalg.eigvalsh(risk.matrix).min() > 0 and risk.weights.sum() == pytest.approx(1)


def test_an_outcome_is_the_mean_variance_of_the_coming_days_with_their_nights():
    rng, weights = np.random.default_rng(1), np.array([2.0, -1, 0.5])
    returns, nights = rng.standard_normal((6, 3, 30)), rng.standard_normal((6, 3))
    history = History(np.ones((6, 3)), (returns**2).sum(axis=2), nights, list(returns))
    own = ((weights @ returns) ** 2).sum(axis=1) + (nights @ weights) ** 2
    expected = [*((own[1:-1] + own[2:]) / 2), np.nan, np.nan]
    assert roll_forward(history, weights, 2).outcomes == pytest.approx(expected, nan_ok=True)


@pytest.mark.parametrize("count", [20, 500])
def test_the_interval_holds_nine_outcomes_in_ten(count):
    errors = np.random.default_rng(0).normal(-0.1, 0.8, (400, count + 1))
    bounds = np.array([har.error_bounds(own[1:], 1, 0.9) for own in errors])
    is_held = (bounds[:, 0] < errors[:, 0]) & (errors[:, 0] < bounds[:, 1])
    assert is_held.mean() == pytest.approx(0.9, abs=0.04)


@pytest.mark.parametrize("options", [{}, {"horizon": 3}, {"overnight": True}])
@pytest.mark.quick_one_in(3)
def test_the_variances_are_the_forecasts_and_the_correlations_the_truth(options):
    weights = np.array([3000, -1000, 500])
    result = hfvol.portfolio(dict(zip("ABC", weights, strict=True)), data=market(), **options)
    forecasts = hfvol.forecast(**options).values()
    assert np.diag(result.matrix) == pytest.approx([own.variance for own in forecasts])
    assert result.table["volatility"].to_list() == pytest.approx([f.volatility for f in forecasts])
    assert correlations(result) == pytest.approx([0.63, -0.45, -0.35], abs=0.08)
    variance = weights @ result.matrix @ weights
    assert result.volatility == pytest.approx(100 * (252 * variance) ** 0.5)
    assert result.interval[0] < result.volatility < result.interval[1]
    for place, share in enumerate(result.table["risk_share"]):  # it is the elasticity
        more = weights * (1 + 1e-6 * (np.arange(3) == place))
        assert np.log(more @ result.matrix @ more / variance) / 2e-6 == pytest.approx(share, 1e-4)
    assert result.past["outcome"].mean() == pytest.approx(result.past["forecast"].mean(), rel=0.3)


def test_no_other_weights_have_less_variance_than_the_default_ones():
    result = hfvol.portfolio(data=market())
    changes = np.random.default_rng(0).normal(0, 0.01, (50, 3))
    others = result.table["weight"].to_numpy() + changes - changes.mean(axis=1, keepdims=True)
    assert (((others @ result.matrix) * others).sum(axis=1) > result.variance).all()
    assert hfvol.portfolio("equal").table["weight"].to_list() == [1 / 3] * 3


@pytest.mark.parametrize("weights", [None, "equal"])
@pytest.mark.quick_one_in(2)
def test_changing_a_later_day_changes_no_earlier_forecast(weights):
    write(DAYS)
    whole = hfvol.portfolio(weights, data="bars", overnight=True)
    earlier = hfvol.portfolio(weights, day=DAYS[-4], overnight=True)
    assert whole.past.filter(day=DAYS[-3])["forecast"][0] == pytest.approx(earlier.variance)
    write([DAYS[-3]], seed=1)
    changed = hfvol.portfolio(weights, data="bars", overnight=True)
    assert list(changed.past["forecast"] == whole.past["forecast"]) == [True] * 11 + [False] * 2
    fresh = hfvol.portfolio(weights, data="bars", overnight=True, out=None)
    assert changed.past.equals(fresh.past)


@pytest.mark.parametrize("archives", [False, True])
@pytest.mark.quick_one_in(2)
def test_a_night_visits_only_its_new_day_and_needs_no_earlier_rows(archives, monkeypatch):
    daily, visited, complete = {"output.keep": "daily"}, [], visiting.complete_day
    write(DAYS[:-1])
    hfvol.panel(data="bars", settings=daily)
    shutil.rmtree("bars") if archives else None
    write(DAYS[-1:])

    def counting(runner, day, *others, **options):
        visited.append(day)
        return complete(runner, day, *others, **options)

    monkeypatch.setattr(visiting, "complete_day", counting)
    result = hfvol.portfolio(data="bars", settings=daily)
    assert visited == [DAYS[-1]] * 3
    assert (result.matrix == hfvol.portfolio(data=market(), out=None).matrix).all()


@pytest.mark.parametrize("keep", ["all", "daily"])
@pytest.mark.quick_one_in(2)
def test_days_that_were_stored_without_returns_take_their_trades_or_are_named(keep, monkeypatch):
    with monkeypatch.context() as earlier:
        earlier.setattr(headline, "packed_returns", lambda day: b"")
        hfvol.panel(data=market(DAYS[:5]), settings={"output.keep": keep})
    result = hfvol.portfolio(data=market(DAYS[5:]))
    is_whole = (result.matrix == hfvol.portfolio(data=market(), out=None).matrix).all()
    is_named = "15 ticker-days, such as A" in " ".join(result.warnings)
    assert (is_whole, is_named) == (keep == "all", keep == "daily")


def test_missing_bars_and_longer_ones_do_not_lower_a_correlation():
    is_gap = (pl.col("symbol") == "B") & (pl.int_range(pl.len()) % 13 > 6)
    longer = pl.concat(day_of_bars(day, seconds=1800) for day in DAYS)
    Path("bars").mkdir()
    market().filter(symbol="A").write_csv("bars/A.csv")
    longer.filter(symbol="B").write_csv("bars/B.csv")
    for data in (market().filter(~is_gap), "bars"):
        assert correlations(hfvol.portfolio(data=data, out=None))[0] == pytest.approx(0.63, abs=0.1)


@pytest.mark.parametrize("days", [1, 6])
def test_a_short_history_is_used_with_a_warning_and_none_is_an_error(days):
    is_early = pl.col("time").dt.date() < DAYS[-days]
    data = market().filter(~(is_early & (pl.col("symbol") == "B")))
    result = hfvol.portfolio("equal", data=data)
    assert f"Of the 14 days, some holdings have fewer: B {days}." in result.warnings
    assert result.matrix[1, 1] == pytest.approx(0.02**2, rel=0.35) and len(result.past) == days - 1
    for source in (data, None):
        with pytest.raises(hfvol.HfvolError, match=r"holding cannot be left out\. Z"):
            hfvol.portfolio({"A": 1, "Z": 1}, data=source)


def fund_and_twin(power):
    """A's closes, and those of T, whose log returns are `power` times as large."""
    prices = pl.col("close")
    own = market().filter(symbol="A").select("time", "symbol", prices)
    twin = own.with_columns(close=100 * (prices / 100) ** power, symbol=pl.lit("T"))
    return pl.concat([own, twin])


@pytest.mark.parametrize("power", [3, -2])
def test_a_fund_and_its_leveraged_twin_get_a_warning_where_one_hedges_the_other(power):
    hfvol.panel(data=fund_and_twin(power))
    for weights, is_warned in ((None, True), ({"A": 1, "T": power}, 0), ({"A": -1, "T": power}, 1)):
        assert ("nearly equal" in " ".join(hfvol.portfolio(weights).warnings)) == is_warned


def test_weights_of_least_variance_that_are_far_beyond_the_capital_are_named():
    result = hfvol.portfolio(data=fund_and_twin(1.2))
    gross = result.table["weight"].abs().sum()
    assert gross > 5 and f"positions of {gross:.1f} times the capital" in " ".join(result.warnings)
    assert result.title == f"2 holdings. The day after {DAYS[-1]}, open to close"


def test_real_and_simulated_holdings_are_not_mixed():
    hfvol.panel(data=market(DAYS[:2]).filter(symbol="A"))
    hfvol.panel(data=market(DAYS[:2]).filter(symbol="B").drop("simulated"))
    with pytest.raises(hfvol.HfvolError, match="all real or all simulated"):
        hfvol.portfolio("equal")


def test_weights_in_any_form_are_the_same_or_refused():
    expected = hfvol.portfolio({"B": 0.75, "A": -0.25}, data=market(DAYS[:6])).table
    Path("lots.csv").write_text("My book\nSymbol;Market Value\nb;0,5\nA;-0,25\nB;0,25\n")
    Path("percent.csv").write_text("ticker,name,weight\nB,x,75%\nA,y,-25%\n")
    columns = {"ticker": ["B", "A"], "weight": [0.75, -0.25]}
    forms = (columns, pl.DataFrame(columns), pd.Series({"B": 0.75, "A": -0.25}))
    for form in ("lots.csv", Path("percent.csv"), *forms):
        result = hfvol.portfolio(form)
        assert result.table.equals(expected)
        assert ("several rows for B," in " ".join(result.warnings)) == (str(form) == "lots.csv")
    assert hfvol.portfolio(columns | {"side": ["long", "short"]}).table.equals(expected)
    for form, message in (
        ({"ticker": ["A"], "shares": [100]}, "not a number of shares"),
        ({"ticker": ["A", None], "weight": [1, 1]}, "no ticker"),
        ({"ticker": ["A", "B"], "weight": [1, None]}, "weight of B must be a number"),
        (columns | {"side": ["Short", "short"]}, "column side says that the position is short"),
        (columns | {"weight": ["1", "(2)"]}, "cannot be read. Mend it, since no holding"),
        ({"A": 0}, "holds nothing"),
        ("equl", "no file equl"),
    ):
        with pytest.raises(hfvol.HfvolError, match=message):
            hfvol.portfolio(form)


def test_the_command_says_what_the_risk_is_in_and_that_the_night_is_left_out(cli):
    write(DAYS[:7])
    Path("held.csv").write_text("ticker,amount\nA,200000\nC,-50000\n")
    with without_worker_processes():
        shown = cli("portfolio", "held.csv", "--data", "bars", "--csv", "risk.csv").out
    result = hfvol.portfolio("held.csv")
    assert f"{result.volatility / 100:,.2f} a year, in the units of the weights" in shown
    assert f"{result.volatility / 250_000:.2f}% of the sum" in shown and "left out" in shown
    assert pl.read_csv("risk.csv").drop("simulated").equals(result.table)
    shown = cli("portfolio", "--equal", "--overnight").out
    assert f"{hfvol.portfolio('equal', overnight=True).volatility:.2f}% a year" in shown
    assert "left out" not in shown
    assert json.loads(cli("portfolio", "held.csv", "--json").out)["variance"] == result.variance
    for wrong in (["--equal"], ["--tickers", "A"], ["--csv", "held.csv"]):
        cli("portfolio", "held.csv", *wrong, code=2)
