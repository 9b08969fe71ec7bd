"""The night's part of a forecast against a loop over the nights."""

import numpy as np
import pytest

import hfvol
from hfvol.volatility.overnight import measure_nights

DAYS = 260


def uneven_days():
    """Variances that change much from day to day, so that it matters whose forecast is taken."""
    rng = np.random.default_rng(0)
    variances = 1e-4 * np.exp(np.sin(np.arange(DAYS) / 9) + 0.7 * rng.normal(size=DAYS))
    returns = 0.5 * np.sqrt(variances) * rng.normal(size=DAYS)
    returns[[0, 50, 51, 170]] = np.nan
    returns[[30, 200]] = 0.15, -0.18  # news, early and late: far over the cap, but no splits
    returns[[90, 230]] = np.log(1 / 2), np.log(3)  # splits
    return variances, returns


def naive_nights(returns, made_at_the_close, unit, window):
    """The ratio that is known at each close, and the square of the night before each day."""
    capped, ratios, squares = {}, np.full(DAYS, np.nan), np.full(DAYS, np.nan)
    for day in range(1, DAYS):
        square, forecast = unit * returns[day] ** 2, made_at_the_close[day - 1]
        is_split = abs(returns[day]) > 0.21 and square > 25 * forecast
        if not (np.isnan(square) or is_split):
            capped[day] = min(square / forecast, max(9, min(len(capped) + 1, window) / 10))
        ratios[day] = np.mean([ratio for night, ratio in capped.items() if day - night < window])
        squares[day] = square if day in capped else ratios[day] * forecast
    return ratios, squares


@pytest.mark.parametrize(("unit", "window"), [(1, 1000), (1e4, 120), (1, 40)])
def test_each_night_is_capped_and_divided_by_the_forecast_from_the_close_before_it(unit, window):
    forecasts, returns = uneven_days()
    forecasts[119], returns[120] = 0.01, 0.3  # a wild stock's own move
    nights = measure_nights(returns, unit * forecasts, unit, window)
    ratios, squares = naive_nights(returns, unit * forecasts, unit, window)
    np.testing.assert_allclose(nights.ratios, ratios)
    np.testing.assert_allclose(nights.squares, squares)
    assert np.flatnonzero(nights.is_split).tolist() == [90, 230]


@pytest.mark.parametrize(
    ("model", "units", "unit"), [("average", "variance", 1), ("har", "percent-squared", 1e4)]
)
def test_a_close_to_close_forecast_is_the_open_to_close_one_scaled_by_past_nights(
    model, units, unit
):
    variances, returns = uneven_days()
    variances, options = unit * variances, {"model": model, "units": units, "window": 150}
    while_trading = hfvol.forecast(variances, **options)
    made_at_the_close = np.append(while_trading.past[1:], while_trading.variance)
    for day in np.flatnonzero(np.isnan(made_at_the_close)):  # too early for a fit
        means = [variances[: day + 1][-span:].mean() for span in (1, 5, 22)]
        made_at_the_close[day] = np.dot([0.4, 0.35, 0.25], means)
    ratios, squares = naive_nights(returns, made_at_the_close, unit, 150)

    found = hfvol.forecast(variances, overnight=returns, **options)
    np.testing.assert_allclose(found.past[1:], while_trading.past[1:] * (1 + ratios[:-1]))
    np.testing.assert_allclose(found.table["outcome"][1:], (variances + squares)[1:])
    assert found.variance == pytest.approx(while_trading.variance * (1 + ratios[-1]))
    assert found.overnight_share == pytest.approx(ratios[-1] / (1 + ratios[-1]))
