"""The headline on real days against outside references, and with moves planted in them."""

import runpy
from datetime import date
from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest

import hfvol

from support import QUICK, ROOT


@pytest.mark.slow
def test_the_headline_and_qmle_agree_with_outside_references(real_data):
    differences = runpy.run_path(str(ROOT / "benchmarks/references.py"))["differences"]
    found = {(source, name): row for source, name, *row in differences(real_data, "out").rows()}
    for key, most in {
        ("midquotes", "headline"): 4.5,
        ("risk_lab", "headline"): 5,
        ("risk_lab", "qmle"): 6,
    }.items():
        _, mean, root_mean_square = found[key]
        assert abs(mean) < 2 and root_mean_square < most, key


@pytest.mark.parametrize("ticker", ["AIG", "IBM"])
@pytest.mark.slow
def test_moves_planted_in_a_real_day(real_data, ticker):
    day, settings = date(2013, 10, 10), QUICK | {"history.days": 0}
    calm = hfvol.run(day, ticker, data=real_data / "lean", settings=settings)
    trades, spot = calm.table("clean"), calm.spot
    hour, place = pl.col("time").dt.hour(), pl.int_range(pl.len())

    def planted(move, where, kept=True):
        data = trades.with_columns(
            price=pl.col("price") * (move * where).cast(pl.Float64).exp()
        ).filter(kept)
        return hfvol.run(day, ticker, data=data, settings=settings)

    def spot_ratio(result, hours):
        return result.spot.filter(hours)["volatility"].median() / (
            spot.filter(hours)["volatility"].median()
        )

    halt = ~((hour == 12) & (pl.col("time").dt.minute() >= 30))
    for move, where, kept, hours in (
        (0.03, hour >= 13, True, hour < 13),
        (0.1, hour >= 13, halt, hour < 12),
        (0.015, place == 0, True, hour >= 11),
        (0.02, place == pl.len() - 1, True, hour >= 11),
    ):
        result = planted(move, where, kept)
        assert np.sqrt(result.variance / (calm.variance + move**2)) == pytest.approx(1, abs=0.07)
        # The correction is simulated at the day's level, which at a short lag tilts the path.
        assert spot_ratio(result, hours) == pytest.approx(1, abs=0.08)
    for start in (1, 5000):
        result = planted(0.03, place.is_between(start, start + 11))
        assert result.volatility == pytest.approx(calm.volatility, rel=0.03)
        assert result.volatility_se == pytest.approx(calm.volatility_se, rel=0.2)


@pytest.mark.slow
def test_large_moves_on_real_days(real_data):
    events = SimpleNamespace(**runpy.run_path(str(ROOT / "benchmarks/events.py")))
    tapes, news, midquotes, moves = events.load(real_data, "out")
    assert (
        sum(events.is_listed((tapes | news)[name, day], *move) for name, day, *move in moves) >= 11
    )
    assert np.mean([len(events.listed(tape)) for tape in tapes.values()]) <= 0.5
    assert np.sqrt(np.mean(events.differences(tapes, midquotes) ** 2)) <= 4.5
    some = list(tapes.values())[::4]
    for seconds in (5, 20, 90):
        once, errors = events.planted_moves(some, seconds)
        assert once.mean() > 0.95 and np.mean(np.abs(errors) < 10) > 0.95
    assert np.mean(events.planted_crashes(some)) > 0.95


@pytest.mark.slow
def test_a_real_day_with_news(real_data):
    day = hfvol.run("2007-06-21", "KFT", data=real_data / "news", settings=QUICK)
    low, high = day.summary["volatility_interval"]
    assert low < 67 < high  # the volatility of its midquotes
    [(start, size, _, kind, duration, _)] = day.jumps.rows()
    assert (f"{start:%H:%M}", kind) == ("14:00", "trading")
    assert 0.025 < size < 0.045 and 10 < duration < 60
    trades = day.table("clean")
    flags = hfvol.Live("2007-06-21", "KFT").update(trades["time"], trades["price"]).jump
    assert [abs((time - start).total_seconds()) < 10 for time in trades["time"].filter(flags)] == [
        True
    ]
