"""The day's variance by interval, against its definition and against known truths."""

from datetime import date

import numpy as np
import polars as pl
import pytest
from scipy.stats import ttest_1samp

import hfvol
from hfvol.report.intraday import mean_pattern
from hfvol.volatility.daily.precision import Lags
from hfvol.volatility.intervals import Accrual, _terms, split_variance

from bar_market import bars_of, walk
from support import DAY, DEFAULTS, YEAR, frame_of, quoted_tables, table

pytestmark = pytest.mark.filterwarnings("ignore::hfvol.HfvolWarning")
SECOND = 10**9


def brownian(seed, count=6000, first=0, last=23_400, jump=0.0, levels=(1, 1)):
    """Noisy trades whose volatility is 20% times one of `levels` before 12:30 and after it."""
    rng = np.random.default_rng(seed)
    seconds = np.sort(rng.uniform(first, last, count))
    sizes = (
        0.2 * np.where(seconds < 10_800, *levels) * np.sqrt(np.diff(seconds, prepend=first) / YEAR)
    )
    logs = np.cumsum(sizes * rng.normal(size=count)) + jump * (seconds > 16_500)
    return frame_of(seconds, 50 * np.exp(logs + rng.normal(0, 1e-4, count)), size=100)


def intraday(data, every="30m", day=DAY, **options):
    return hfvol.intraday(day, "SIM", every=every, data=data, out=None, **options)


def test_a_steps_term_is_its_return_times_the_kernels_mean_around_it():
    returns, lags = np.random.default_rng(0).normal(size=60), Lags(2, 7, 0)
    apart = np.abs(np.subtract.outer(np.arange(60), np.arange(60)))
    terms, floors = _terms(returns, lags)
    assert terms == pytest.approx(returns * (np.clip((7 - apart) / 5, 0, 1) @ returns))
    assert floors == pytest.approx(((apart <= 3) @ returns) ** 2 / 7 / 4)


def test_an_interval_gets_its_terms_its_floor_or_the_days_rate():
    times = np.array([10, 20, 40, 50]) * SECOND
    accrual = Accrual.of_terms(times, [4.0, 6, -1], [1.0, 1, 2], [8.0, 4, 2])
    edges, jumps = np.array([0, 5, 30, 40, 50]) * SECOND, np.array([0, 0, 0, 6.0])
    variances, errors = split_variance(accrual, edges, 28, 0.2, jumps)
    assert variances.tolist() == pytest.approx([2, 16, 6, 4 + 6])
    assert errors == pytest.approx(
        [np.nan, 16 / 10**0.5, 6 / 2**0.5, (4 * 16 / 2) ** 0.5], nan_ok=True
    )


DAYS = {
    "trades": lambda: (table(trades=6000), {}),
    "a jump": lambda: (brownian(0, jump=0.02), {}),
    "thin": lambda: (brownian(1, 80), {}),
    "partial": lambda: (brownian(2, first=4000, last=20_000), {}),
    "a fixed lag": lambda: (brownian(3, jump=0.02), {"settings": {"headline.lag": 60}}),
    "lunch": lambda: (brownian(4), {"settings": {"market.lunch_break": "12:00-13:00"}}),
    "midpoints": lambda: (quoted_tables()[1], {"settings": {"input.price": "midpoint"}}),
    "bars": lambda: (bars_of(walk() + 0.02 * (np.arange(78) > 40)[:, None]), {}),
    "closes": lambda: (bars_of(walk()).select("time", "close"), {}),
}


@pytest.mark.parametrize("every", ["30m", "47s", "8h"])
@pytest.mark.parametrize("kind", DAYS)
@pytest.mark.quick_one_in(5)
def test_the_intervals_add_up_to_the_day_and_none_is_negative(kind, every):
    data, options = DAYS[kind]()
    rows = intraday(data, every, **options)
    day = hfvol.run(DAY, "SIM", data=data, out=None, only="jumps", **options).summary
    for name in ("variance", "jump_variance", "trades"):
        assert rows[name].sum() == pytest.approx(day[name], rel=1e-12, abs=1e-20)
    assert rows["log_return"].sum() == pytest.approx(
        np.log(day["robust_close"] / day["robust_open"]), abs=1e-10
    )
    assert rows["volume"].sum() == pytest.approx(day["volume"] or 0)
    assert (rows["variance"] >= rows["jump_variance"]).all() and rows["jump_variance"].min() >= 0
    if every == "8h":
        assert rows["volatility"][0] == pytest.approx(day["volatility"])


def test_a_jump_stays_in_its_own_interval():
    calm, rows = intraday(brownian(0)), intraday(brownian(0, jump=0.02))
    assert rows["jump_variance"].arg_max() == 9 and rows["jump_variance"].sum() == pytest.approx(
        4e-4, rel=0.1
    )
    assert np.delete((rows["variance"] / calm["variance"]).to_numpy(), 9) == pytest.approx(
        1, abs=0.05
    )


@pytest.mark.parametrize("kind", ["trades", "bars"])
@pytest.mark.quick_one_in(2)
def test_the_rate_follows_the_truth_and_its_interval_covers_it(kind):
    truth, found = np.repeat([40, 10], [6, 7]), []
    for seed in range(30):
        data = brownian(seed, 12_000, levels=(2, 0.5))
        if kind == "bars":
            steps = np.diff(walk(390, 200, seed, 1).ravel(), prepend=np.log(100))
            logs = np.cumsum(steps * np.repeat(truth, 6000) / 100 / 252**0.5)
            data = bars_of(4 + logs.reshape(390, 200), seconds=60)
        found.append(intraday(data)["volatility", "volatility_se"].to_numpy())
    volatility, errors = np.moveaxis(found, 2, 0)
    assert volatility.mean(axis=0) == pytest.approx(truth, rel=0.1)
    assert 0.9 <= np.mean(np.abs(volatility - truth) < 1.96 * errors) <= 0.98


def test_the_spreads_are_those_of_each_interval_taken_as_the_whole_day():
    trades, quotes = quoted_tables(trades=8000)
    rows = intraday(trades, "1h", quotes=quotes)
    hours = {"market.open": "10:30", "market.close": "11:30"}
    part = hfvol.run(
        DAY, "SIM", data=trades, quotes=quotes, out=None, only="liquidity", settings=hours
    )
    for name in ("quoted_spread", "effective_spread"):
        assert rows[name][1] == pytest.approx(part.summary[name], rel=1e-6)
    assert intraday(trades)["quoted_spread"].count() == 0


def test_a_half_day_ends_early_and_lunch_lies_between_two_intervals():
    half_day = date(2024, 11, 29)
    assert f"{intraday(table(half_day), day=half_day)['end'][-1]:%R}" == "13:00"
    rows = intraday(brownian(0), settings={"market.lunch_break": "12:00-13:00"})
    assert [f"{rows['end'][4]:%R}", f"{rows['start'][5]:%R}"] == ["12:00", "13:00"]


def test_narrowed_hours_seek_no_auction_and_say_what_the_figure_means():
    trades = brownian(0, 30_000).with_columns(condition=pl.lit(""), correction=0)
    block = int(trades["time"].search_sorted(trades["time"][0].replace(hour=10, minute=2)))
    trades[block, "size"] = 10**6
    hours = {"market.open": "10:00", "market.close": "10:30"}
    day = hfvol.run(DAY, "SIM", data=trades, out=None, only="headline", settings=hours)
    assert set(day.summary["kinds"].values()) == {"simulated", "no_ticker_column", "narrowed_hours"}
    assert "3.61 times" in day.notes[-1] and "hfvol intraday" in day.notes[-1]
    assert 3.61 * day.volatility == pytest.approx(intraday(trades)["volatility"][1], rel=0.1)
    whole = hfvol.run(DAY, "SIM", data=trades, out=None, only="headline")
    assert {"no_opening_auction", "no_closing_auction"} <= set(whole.summary["kinds"].values())


@pytest.mark.slow
def test_spys_half_hours_show_the_leverage_effect(real_data):
    rows = hfvol.intraday(data=real_data / "bars/SPY_5min.csv.gz", out=None).filter(
        pl.col("trades") > 0
    )
    logs, day = pl.col("variance").log(), pl.col("start").dt.date()
    across = (logs.shift(-1) - logs.shift(1)).over(day)
    assert rows.select(
        pl.corr(pl.col("log_return") / pl.col("variance").sqrt(), across)
    ).item() == pytest.approx(-0.24, abs=0.06)


def test_the_reports_pattern_has_only_measured_intervals_and_a_band_for_few_days():
    whole = [intraday(brownian(seed)) for seed in range(3)]
    late = intraday(brownian(3, first=3700))
    days = [
        rows.with_columns(pl.col("start").dt.offset_by(f"{number}d"))
        for number, rows in enumerate([*whole, late])
    ]
    by_day, pattern = mean_pattern(pl.concat(days).lazy(), DEFAULTS.market)
    assert by_day["volatility"].is_null().arg_true().to_list() == [39, 40]
    for place, sample in ((0, whole), (5, [*whole, late])):
        for name in ("volatility", "volume"):
            values = [rows[name][place] for rows in sample]
            mean, margin = pattern[name][place], pattern[f"{name}_margin"][place]
            expected = tuple(ttest_1samp(values, 0).confidence_interval())
            assert (mean - margin, mean + margin) == pytest.approx(expected)
