"""The spot path around breaks, wild runs and moves, against masks over the trades."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest

from hfvol.settings import load_settings
from hfvol.volatility.daily.moves import Move
from hfvol.volatility.spot import path as spot
from hfvol.volatility.spot.interruptions import Interruptions

import naive
from support import tape_of

COUNT, SETTLING = 600, 6
RNG = np.random.default_rng(0)
TAPE = tape_of(3 + np.cumsum(RNG.choice([0, 0.13, 1.07, 7.3], COUNT)), np.zeros(COUNT))
HUBER, LINEAR, REFERENCE = RNG.lognormal(size=(3, COUNT)) * TAPE.gaps
# Each step of the robust price has three trades.
HALT, GRADUAL, SMALL, REVERSAL = (
    Move(first, last, last + 1, size, statistic=9, kind=kind)
    for first, last, size, kind in (
        (50, 51, 9.0, "halt"),
        (90, 98, 30.0, "trading"),
        (120, 123, 0.1, "trading"),
        (196, 199, 20.0, "reversal"),
    )
)
SHARES_ADDED = {GRADUAL: 0.6, SMALL: 1}  # of what the headline's lags miss
SPANS = {
    "breaks": [(3, 3), (153, 153)],
    "wild runs": [(0, 1), (158, 160), (273, 275), (438, 440), (439, 441)],
    "jumps": [(150, 156), (270, 297)],
    "large moves": [(270, 297), (360, 372), (588, 597)],
}


def interruptions_at(lag):
    trades = np.arange(COUNT)
    price = SimpleNamespace(
        first_trades=trades[::3],
        wild=np.isin(trades, [1, 160, 275, 440, 441, 520]),
        breaks=np.isin(np.arange(199), [0, 50]),
    )
    variation = SimpleNamespace(
        price=price,
        moves=[HALT, GRADUAL, SMALL, REVERSAL],
        added={move: 7 * share for move, share in SHARES_ADDED.items()},
        missed=lambda move: 7,
    )
    outliers = 1 * np.isin(trades, [30, 520])
    return Interruptions(TAPE, variation, outliers, [HALT, GRADUAL, REVERSAL], lag, SETTLING / 4)


def naive_without(z, spans, lag):
    seconds, is_reached = TAPE.seconds, np.zeros(COUNT, bool)
    for first, last in spans:
        settled = seconds[min(last + SETTLING, COUNT - 1)]
        is_reached |= (np.arange(COUNT) >= max(first, 1)) & (seconds < settled + lag)
    replaced, reach = z.copy(), max(60, 2 * lag)
    for is_replaced, group in itertools.groupby(range(COUNT), is_reached.__getitem__):
        if is_replaced:
            run = list(group)
            is_near = (seconds[run[0] - 1] - reach <= seconds) & (
                seconds < seconds[run[-1]] + reach
            )
            used = ~is_reached & is_near
            used = used if TAPE.gaps[used].sum() >= lag else ~is_reached
            replaced[run] = TAPE.gaps[run] * z[used].sum() / TAPE.gaps[used].sum()
    return replaced


def naive_with_whole_moves(z, lag):
    for move, share in SHARES_ADDED.items():
        counted = np.sum(z - naive_without(z, [(3 * move.first, 3 * move.last + 3)], lag))
        is_during = np.isin(np.arange(COUNT), range(3 * move.first + 4, 3 * move.last + 1))
        shares = TAPE.gaps * is_during / TAPE.gaps[is_during].sum()
        z = z + share * max(move.size**2 - counted, 0) * shares
    return z


def spans_of(*kinds):
    return [span for kind in kinds for span in SPANS[kind]]


@pytest.mark.parametrize("lag", [2.05, 41.05])
@pytest.mark.parametrize("kinds", [*((kind,) for kind in SPANS), tuple(SPANS)])
def test_a_return_that_spans_an_interruption_has_the_variance_of_those_around_it(kinds, lag):
    found = interruptions_at(lag).without(HUBER, *kinds)
    np.testing.assert_allclose(found, naive_without(HUBER, spans_of(*kinds), lag))


@pytest.mark.parametrize("reference", [HUBER, REFERENCE], ids=["own", "other"])
def test_one_factor_gives_the_calm_path_the_days_level_and_scales_the_others(reference):
    lag, settings = 2.05, load_settings(None, {"spot.offset": 9, "spot.opening_seconds": 200}).spot
    always = ("breaks", "wild runs")
    series = [
        naive_with_whole_moves(naive_without(HUBER, spans_of(*always), lag), lag),
        naive_with_whole_moves(naive_without(LINEAR, spans_of("breaks"), lag), lag),
        naive_without(HUBER, spans_of(*always, "jumps"), lag),
        naive_without(reference, spans_of(*always, "large moves"), lag),
    ]
    shape, counted = 2 + np.arange(2000) / 100, TAPE.seconds >= TAPE.seconds[0] + 1
    fit = 2 + TAPE.seconds / 100
    usual = fit * series[3][counted].sum() / (fit * TAPE.gaps)[counted].sum()
    own = spot.spot_variances(
        TAPE, series, settings, shape=shape, opening=spot.Opening(usual[0], 0)
    )
    starts = np.outer([HUBER.sum() / reference.sum()] * 3 + [1], usual)
    *paths, calm = starts + np.minimum((TAPE.seconds - TAPE.seconds[0]) / 200, 1) * (own - starts)
    factor = 7 / np.average(calm[:-1], weights=np.diff(TAPE.seconds))
    found = spot.levelled_variances(
        TAPE,
        {"huber": HUBER, "linear": LINEAR},
        settings,
        interruptions_at(lag),
        level=7,
        reference=reference,
        shape=shape,
    )
    np.testing.assert_allclose(found, factor * np.array(paths))


@pytest.mark.parametrize("weights", ["hyperbolic", "hexp"])
def test_without_earlier_days_the_path_starts_from_its_own_first_minute(weights):
    changes = {"offset": 9, "hexp_half_lives": [20, 300], "hexp_shares": [0.3, 0.7]}
    changes["weights"] = weights
    settings = load_settings(None, {f"spot.{key}": value for key, value in changes.items()}).spot
    is_counted = TAPE.seconds >= TAPE.seconds[0] + 1
    seconds, z, gaps = TAPE.seconds[is_counted], HUBER[is_counted], TAPE.gaps[is_counted]

    def mixed(values):
        fast, slow = (naive.decayed_mean(values, seconds, half_life) for half_life in (20, 300))
        return 0.3 * fast + 0.7 * slow

    def path_around(shape):
        if weights == "hyperbolic":
            return naive.spot_variance(z, gaps, 9, shape)
        return shape * mixed(z / shape) / mixed(gaps)

    at_open = z[seconds < seconds[0] + 60].sum() / gaps[seconds < seconds[0] + 60].sum()
    today = seconds / 45
    early = at_open + today * (path_around(np.ones(len(z))) - at_open)
    expected = np.where(today < 1, early, path_around(2 + seconds / 100))
    shape, opening = 2 + np.arange(2000) / 100, spot.Opening(None, 45)
    [found] = spot.spot_variances(TAPE, [HUBER], settings, shape=shape, opening=opening)
    np.testing.assert_allclose(found[is_counted], expected, rtol=1e-7)
    np.testing.assert_allclose(found[~is_counted], at_open)
