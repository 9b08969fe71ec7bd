"""The headline counts each true move once, and wild prints not at all."""

import numpy as np
import polars as pl
import pytest
from scipy import stats

import hfvol
from hfvol.volatility.daily import headline
from hfvol.volatility.daily.robust_price import robust_price
from hfvol.volatility.daily.two_lags import two_lag_variance

from support import DAY, QUICK, YEAR, frame_of, tape_of

NOON = 9000


def brownian_day(trades, seed=0, volatility=0.3, noise=1e-4, start=0.1):
    rng = np.random.default_rng([trades, seed])
    seconds = np.append(start, np.sort(rng.uniform(start, 23_400, trades - 1)))
    steps = volatility * np.sqrt(np.diff(seconds, prepend=start) / YEAR) * rng.normal(size=trades)
    return seconds, np.log(100) + np.cumsum(steps) + noise * rng.normal(size=trades)


def measured(seconds, log_prices, auctions=False):
    tape = tape_of(seconds, log_prices, closing_auction=auctions, opening_auction=auctions)
    return headline.measure_headline(tape, robust_price(tape))


def run(seconds, log_prices, auctions=False, **settings):
    conditions = ["O" * auctions, *[""] * (len(seconds) - 2), "6" * auctions]
    seconds = np.append(seconds[:-1], 23_400 if auctions else seconds[-1])
    data = frame_of(seconds, np.exp(log_prices), condition=conditions)
    return hfvol.run(DAY, "SIM", data=data, settings=QUICK | settings)


@pytest.mark.parametrize(("short", "long"), [(1, 3), (2, 12), (20, 60)])
def test_the_two_lag_formula_is_a_flat_top_kernel(short, long):
    returns = np.random.default_rng(0).normal(size=300)
    lags = np.abs(np.subtract.outer(np.arange(300), np.arange(300)))
    kernel = np.clip((long - lags) / (long - short), 0, 1)
    assert two_lag_variance(returns, short, long) == pytest.approx(returns @ kernel @ returns)


@pytest.mark.parametrize("place", [1, 2, 7, 40, 5000, 9990, 9999])
def test_a_lone_move_counts_once_wherever_it_is_between_auctions(place):
    log_prices = np.where(np.arange(10_000) < place, 4.0, 4.03)
    seconds = np.linspace(0, 23_400, 10_000)
    assert measured(seconds, log_prices, auctions=True).variance == pytest.approx(9e-4)


@pytest.mark.parametrize("pause", [0, 300, 1800])
def test_a_move_across_a_halt_counts_once(pause):
    seconds, log_prices = brownian_day(40_000)
    trading = (seconds < NOON) | (seconds > NOON + pause)
    result = measured(seconds[trading], (log_prices + 0.1 * (seconds > NOON))[trading])
    assert result.variance == pytest.approx(0.09 / 252 + 0.01, rel=0.08)
    assert result.diffusive_rate * YEAR == pytest.approx(0.09, rel=0.12)


@pytest.mark.parametrize("trades", [3000, 40_000])
@pytest.mark.parametrize("length", [1, 3, 12])
@pytest.mark.parametrize("place", [0, 1, 1500, -1])
def test_a_run_of_wild_prints_counts_for_nothing(trades, length, place):
    seconds, log_prices = brownian_day(trades)
    calm = measured(seconds, log_prices)
    log_prices[slice(-length, None) if place < 0 else slice(place, place + length)] += 0.03
    wild = measured(seconds, log_prices)
    assert wild.variance == pytest.approx(calm.variance, rel=0.05)
    assert wild.relative_error == pytest.approx(calm.relative_error, rel=0.1)
    assert any("off the market" in remark.text for remark in wild.warnings) == (place in (0, -1))


@pytest.mark.parametrize("jump", [0, 0.03])
@pytest.mark.quick_one_in(2)
def test_the_standard_error_is_the_spread_of_the_estimates(jump):
    errors = []
    for seed in range(150):
        seconds, log_prices = brownian_day(4000, seed)
        result = measured(seconds, log_prices + jump * (seconds > NOON))
        errors.append(np.log(result.variance / (0.09 / 252 + jump**2)) / result.relative_error)
    assert abs(np.mean(errors)) < 0.3
    assert 0.8 < np.std(errors) < 1.15


@pytest.mark.slow
def test_the_interval_holds_at_a_fixed_lag_on_a_thin_day():
    days = [run(*brownian_day(3000, seed, noise=0), **{"headline.lag": 1}) for seed in range(12)]
    errors = np.array([day.volatility - 30 for day in days])
    standard_errors = np.array([day.volatility_se for day in days])
    assert (np.abs(errors) < 2.2 * standard_errors).all()
    assert np.sqrt(np.mean(standard_errors**2) / np.mean(errors**2)) < 2


def test_missing_hours_are_filled_in_but_neither_jumps_nor_hours_before_a_late_auction():
    seconds, log_prices = brownian_day(30_000, start=14_400)
    traded = 0.09 * 9000 / YEAR
    late = run(seconds, log_prices, auctions=True)
    assert (late.variance / traded, late.volatility / 30) == pytest.approx((1, 1), abs=0.1)
    assert [text for text in late.warnings if "late open" in text or "partial" in text] == [
        "A late open: the auction was at 13:30:00. The variance is that from then on."
    ]
    partial = run(seconds, log_prices + 0.02 * (seconds > 20_000))
    assert partial.variance == pytest.approx(2.6 * traded + 4e-4, rel=0.08)


def test_a_price_that_only_wild_prints_move_has_no_volatility():
    log_prices = np.full(500, 4.0)
    log_prices[[100, 300]] = 4.1
    day = run(np.linspace(0, 23_000, 500), log_prices)
    assert day.volatility < 1e-6
    assert any("volatility is 0" in text for text in day.warnings)


def median_spot(day, seconds, start, stop):
    return day.spot["volatility"].filter(pl.Series((seconds > start) & (seconds < stop))).median()


@pytest.mark.parametrize("trades", [4000, 60_000])
@pytest.mark.quick_one_in(2)
def test_moves_neither_rescale_the_spot_path_nor_enter_it_at_auctions_and_halts(trades):
    seconds, log_prices = brownian_day(trades)
    trading = (seconds < NOON) | (seconds > NOON + 600)
    seconds, log_prices = seconds[trading], log_prices[trading]
    calm = run(seconds, log_prices, auctions=True).spot["volatility"].to_numpy()
    places = np.arange(len(seconds))
    for name, moves in {
        "opening": 0.015 * (places == 0),
        "closing": 0.02 * (places == places[-1]),
        "halt": 0.05 * (seconds > NOON),
        "wild run": 0.03 * ((places > 2000) & (places < 2009)),
        "jump": 0.03 * (seconds > 15_000),
    }.items():
        ratios = run(seconds, log_prices + moves, auctions=True).spot["volatility"] / calm
        before = ratios.filter(pl.Series(seconds < 15_000))
        assert before.median() == pytest.approx(1, abs=0.02), name
        assert before.max() < 1.4, name
        assert (ratios.max() > 2) == (name == "jump"), name


@pytest.mark.parametrize("start", [5, 130, 600])
def test_a_thin_stock_that_opens_late_and_still_starts_at_a_likely_spot_volatility(start):
    seconds, log_prices = brownian_day(2500, start=start)
    log_prices[:8] = log_prices[8]
    spot = run(seconds, log_prices).spot["volatility"][:30]
    assert 8 < spot.min() < spot.max() < 90


def test_on_a_very_thin_and_noisy_day_the_standard_error_stays_large():
    for seed in range(200):
        result = measured(*brownian_day(150, seed, volatility=0.15, noise=0.004))
        assert result.relative_error / 2 > 0.1
        assert "thin_day" in [remark.kind for remark in result.warnings]


@pytest.mark.parametrize(("trades", "is_rough"), [(1999, True), (2000, False)])
def test_a_day_is_rough_under_2000_trades(trades, is_rough):
    assert (
        any("rough" in remark.text for remark in measured(*brownian_day(trades)).warnings)
        == is_rough
    )


def test_the_interval_is_that_of_95_percent_and_the_panel_has_it(cli):
    day = run(*brownian_day(3000))
    cli("panel")
    interval = (
        pl.read_parquet("out/panel.parquet").select("volatility_low", "volatility_high").row(0)
    )
    deviations = np.log(np.array(interval) / day.volatility) / (day.volatility_se / day.volatility)
    assert stats.norm.cdf(deviations) == pytest.approx([0.025, 0.975], abs=1e-4)


def test_no_wide_error_goes_without_a_warning():
    warned = []
    for trades in (60, 100, 150, 300, 3000):
        for seed in range(10):
            result = measured(*brownian_day(trades, seed))
            for variant in (result, result.at_fixed_lag(1, result.rate * (1 + seed / 10))):
                warned.append("imprecise" in [remark.kind for remark in variant.warnings])
                assert warned[-1] == (variant.relative_error / 2 > 0.2)
    assert 10 < sum(warned) < 90


def test_the_interval_allows_for_impact_that_outlasts_the_lags():
    seconds, log_prices = brownian_day(200_000, noise=0)
    sampling = np.sqrt(4 * (2 + 10 / 3) / 64_000)  # the kernel's, on so many steps
    assert measured(seconds, log_prices).relative_error == pytest.approx(
        np.hypot(sampling, 0.02), rel=0.1
    )


@pytest.mark.parametrize(("noise", "lag"), [(0, 1), (4e-4, 5)])
@pytest.mark.quick_one_in(2)
def test_the_spot_lag_is_a_second_only_where_that_is_free_of_noise(noise, lag):
    trades, own = (
        frame_of(*brownian_day(200_000, volatility=0.6, noise=noise)),
        {"spot.level": "own"},
    )
    day = hfvol.measure(trades.with_columns(pl.col("price").exp()), settings=QUICK | own)
    assert day.summary["spot_lag"] == lag
