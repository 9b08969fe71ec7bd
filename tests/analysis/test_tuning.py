"""Tuning against planted dynamics."""

import numpy as np
import pytest

from hfvol.analysis.tuning import GRIDS, MixtureDay, best_mixture, tune
from hfvol.pipeline.running.day import open_runner
from hfvol.pipeline.storage.folders import FolderStore
from hfvol.settings import load_settings
from hfvol.volatility import tuning_losses
from hfvol.volatility.filtering.direction import outlier_direction

from support import DAY, QUICK, QUICK_FLAGS, frame_of, tape_of

COUNT = 46_800
SECONDS = np.arange(COUNT) / 2


def tuned(prices):
    settings = load_settings(None, QUICK | {"spot.lag": 1, "spot.shape": "fitted"})
    with open_runner(
        "SIM", [DAY], frame_of(SECONDS, prices), FolderStore("out"), settings
    ) as runner:
        result = tune(runner, [DAY])
    return result, {search.setting: search for search in result.searches}


@pytest.mark.parametrize("half_life", [2, 5])
@pytest.mark.quick_one_in(2)
def test_the_price_half_life_is_the_kalman_filters(half_life):
    decay, rng = 0.5 ** (1 / half_life), np.random.default_rng(0)
    steps = rng.normal(0, (1 - decay) / np.sqrt(decay), COUNT)
    _, searches = tuned(100 + 0.01 * (np.cumsum(steps) + rng.normal(size=COUNT)))
    assert searches["huber.half_life"].best == pytest.approx(half_life, rel=0.3)
    assert not searches["huber.half_life"].at_edge


@pytest.mark.slow
def test_steady_noise_and_volatility_want_long_memory_and_moving_ones_short():
    steps, errors = np.random.default_rng(1).normal(0, 0.01, (2, COUNT))
    result, steady = tuned(100 + np.cumsum(steps) + errors)
    size = np.exp(np.sin(SECONDS / 150))
    moving_result, moving = tuned(100 + np.cumsum(size * steps) + size * errors)
    assert steady["scale.half_life"].best >= 900
    assert moving["scale.half_life"].best <= 30
    assert steady["spot.offset"].best > 100 * moving["spot.offset"].best
    assert result.hexp_shares[-1] > 0.7 > moving_result.hexp_shares[-1]
    for search in steady.values():
        assert search.at_edge == any(
            search.setting in text and "edge" in text for text in result.warnings
        )
    assert any(search.at_edge for search in steady.values())


def test_the_direction_half_life_of_a_self_exciting_process():
    rng, decay, signs = np.random.default_rng(2), 0.5 ** (0.5 / 13), np.zeros(COUNT, np.int8)
    rates = np.array([0.2, 0.2])
    for t, draw in enumerate(rng.random(COUNT)):
        hits = np.array([draw < rates[0], draw > 1 - rates[1]])
        signs[t] = hits @ [1, -1]
        rates = np.clip(decay * rates + (1 - decay) * hits, 0.03, 0.45)
    tape, losses = tape_of(SECONDS, np.zeros(COUNT)), []
    for half_life in GRIDS["direction.half_life"]:
        losses.append(tuning_losses.direction_loss(tape, signs, half_life))
    assert 10 <= GRIDS["direction.half_life"][np.argmin(losses)] <= 20


def test_planted_mixture_shares_are_recovered():
    rng, shares = np.random.default_rng(3), np.array([0.1, 0.6, 0, 0.3])
    numerators = rng.lognormal(size=(4, 20_000))
    targets = shares @ numerators * rng.chisquare(10, 20_000) / 10
    found, _ = best_mixture([MixtureDay(targets, numerators, np.ones_like(numerators), 1e-9)])
    assert found == pytest.approx(shares, abs=0.02)


def test_tune_writes_a_config_that_run_takes(cli, data):
    which = ["--ticker", "SIM", "--data", data]
    result = cli("tune", *which, "--from", "2024-10-15", "--to", DAY, *QUICK_FLAGS)
    assert "loss within 1%" in result.out
    assert "2024-10-15 is left out" in result.err
    settings = load_settings("out/SIM/tuned.toml")
    assert settings.scale.half_life in GRIDS["scale.half_life"]
    assert (settings.spot.offset != "auto", settings.correction.simulated_trades) == (True, 50_000)
    cli("run", *which, "--day", DAY, "--config", "out/SIM/tuned.toml", "--set", "spot.weights=hexp")


def test_the_direction_loss_is_not_capped_where_outliers_are_rare():
    signs, tape = np.zeros(3000, np.int8), tape_of(np.arange(3000.0), np.zeros(3000))
    signs[[100, 1100, 2100]] = 1
    p = outlier_direction(tape, signs, 2)["p_above"][100:-2]
    expected = -np.log(np.where(signs[101:-1], p, 1 - p)).sum()
    assert expected > 690  # two outliers at 500 half-lives each
    assert tuning_losses.direction_loss(tape, signs, 2) == pytest.approx(expected)
