"""What the spot volatility takes from earlier days, on days whose profiles are planted."""

import numpy as np
import pytest

from hfvol.settings import load_settings
from hfvol.volatility.signature.sums import HUBER, Signature
from hfvol.volatility.spot import model

from support import DEFAULTS


def planted(fraction):
    return np.exp(1 - 3 * fraction + 2.5 * fraction**2 + 0.2 * np.cos(8 * np.pi * fraction))


def profile_of(level, windows=2340):
    seconds = np.random.default_rng(level).choice([0, 4.0, 10, 17], windows)
    return model.Profile(seconds, level * seconds * planted((np.arange(windows) + 0.5) / windows))


def day_of(level, lag, trades_per_second, is_recent=True):
    profile = profile_of(level)
    sums = {"seconds": profile.seconds} | {f"huber_{own}": own * profile.sums for own in (1, 5, 30)}
    return model.DayProfile(lag, trades_per_second, is_recent, sums)


EARLIER = [
    day_of(50, 30, 9.0, is_recent=False),
    day_of(1, 1, 2.0),
    day_of(7, 5, 0.5),
    day_of(2, 1, 1.5),
]
PAPERS = load_settings(None, {"spot.level": "own", "spot.shape": "fitted"}).spot


def test_earlier_days_give_the_lag_and_offset_and_the_recent_ones_the_opening():
    found = model.fit_spot_model(EARLIER, None, PAPERS, 23_400)
    assert (found.lag, found.weights.offset, found.weights.opening_seconds) == (5, 30 * 13 / 4, 15)
    middle = profile_of(2)
    assert found.at_open == pytest.approx(5 * middle.sums[:6].sum() / middle.seconds[:6].sum())
    assert found.level * found.shape.mean() == pytest.approx(
        middle.sums.sum() / middle.seconds.sum()
    )


def test_without_earlier_days_today_gives_the_lag_and_offset_and_nothing_else():
    found = model.fit_spot_model([], day_of(1, 30, 0.1), PAPERS, 23_400)
    assert (found.lag, found.weights.offset) == (30, 5)
    assert (found.shape, found.at_open, found.level) == (None, None, None)


@pytest.mark.parametrize(
    ("own", "lags", "expected"), [(30, [1, 10, 30], 10), (1, [1, 5], 1), (7, [7, 900], 7)]
)
def test_at_the_headlines_level_the_lag_is_the_nearest_to_a_third(own, lags, expected):
    found = model.fit_spot_model([], day_of(1, own, 1.0), DEFAULTS.spot, 23_400, lags)
    assert (found.lag, found.weights.opening_seconds) == (expected, 900)


def noisy_days(count, pattern, seed):
    """Each has the plain shape, times `pattern` and news of its own in each half hour."""
    rng, seconds = np.random.default_rng(seed), np.arange(5, 23_400, 10.0)
    truth = model.plain_shape(seconds, 23_400) * pattern(seconds / 23_400)
    news = np.repeat(rng.lognormal(0, 0.4, (count, 13)), 180, axis=1)
    return truth, [
        model.Profile(np.full(2340, 10.0), truth * own * rng.chisquare(1, 2340)) for own in news
    ]


def error_of(shape, truth):
    return np.var(np.log(shape[5::10] / truth))


@pytest.mark.parametrize("pattern", [np.ones_like, planted], ids=["plain", "its own"])
@pytest.mark.quick_one_in(2)
def test_more_history_never_hurts_the_shape_and_finds_a_pattern_that_is_there(pattern):
    errors = []
    for count in (0, 1, 2, 5, 10, 40):
        draws = (noisy_days(count, pattern, seed) for seed in range(20))
        errors.append(
            np.mean([error_of(model.shrunk_shape(days, 23_400), truth) for truth, days in draws])
        )
    assert errors[1] == errors[0] and max(errors) < errors[0] + 0.012
    assert errors[-1] < 0.005
    truth, days = noisy_days(1, pattern, 0)
    assert error_of(model.diurnal_shape(days, 23_400), truth) > errors[0] + 0.012


def test_the_plain_shape_is_a_u_unless_the_market_never_closes():
    at_open, midday, at_close = model.plain_shape(np.array([0, 11_700, 23_400]), 23_400)
    assert [at_open, midday, at_close] == pytest.approx([3.5, 1.02, 2], abs=0.01)
    assert np.ptp(model.shrunk_shape([], 86_400)) == 0


def test_a_lag_and_an_offset_that_are_set_are_kept():
    settings = load_settings(None, {"spot.lag": 30, "spot.offset": 77}).spot
    found = model.fit_spot_model(EARLIER, None, settings, 23_400)
    assert (found.lag, found.weights.offset) == (30, 77)


def test_the_shape_is_a_regression_of_log_variances_with_half_days_stretched():
    profiles, by_window = [profile_of(1, 234), profile_of(3, 234), profile_of(2, 126)], {}
    profiles[0].sums[40:60] *= 1e-9  # the price stands still
    for profile in profiles:
        for window in np.flatnonzero(profile.seconds):
            stretched = int((window + 0.5) / len(profile.seconds) * 234)
            rate = profile.sums[window] / profile.seconds[window]
            by_window.setdefault(stretched, []).append(rate)
    variances = np.array([np.mean(rates) for rates in by_window.values()])

    def terms(fractions):
        waves = [np.exp(2j * np.pi * pair * fractions) for pair in range(1, 5)]
        return np.vstack([np.vander(fractions, 3).T, np.real(waves), np.imag(waves)]).T

    logs = np.log(variances.clip(variances.mean() / 1000))
    slopes = np.linalg.pinv(terms((np.array(list(by_window)) + 0.5) / 234)) @ logs
    expected = np.exp(terms(np.arange(2341) / 2340) @ slopes)
    np.testing.assert_allclose(model.diurnal_shape(profiles, 2340), expected, rtol=1e-6)


def test_a_stored_profile_is_rounded_without_bias_and_not_in_its_first_minute():
    values = np.random.default_rng(0).lognormal(-18, 2, 2340)
    errors = model.compact(values) / values - 1
    assert np.abs(errors[:6]).max() < 1e-6 < np.abs(errors).max() < 1 / 32
    assert abs(errors.mean()) < 0.002


@pytest.mark.parametrize(
    ("at_one_second", "chosen", "fixed", "expected"),
    [
        (1.1, 3, "auto", 1),
        (0.9, 7, "auto", 1),
        (1.2, 3, "auto", 5),
        (0.8, 3, "auto", 5),
        (1.0, 7.2, "auto", 10),  # nearest in logs
        (1.0, 3, 10, 10),
        (1.2, 100, 5, 5),
    ],
)
def test_the_lag_is_one_second_only_where_that_agrees_with_a_short_lag(
    at_one_second, chosen, fixed, expected
):
    sums = np.zeros((3, 2341, 4))
    sums[..., HUBER] = np.outer([at_one_second, 1, 1], 1e-8 * planted(np.linspace(0, 1, 2341)))
    sums[0, 700], sums[:, 1000:1200] = 1, 0  # neither a jump nor a halt decides
    signature = Signature((1, 5, 10), np.full(2341, 10.0), sums, np.zeros((3, 4)))
    assert model.spot_lag(signature, chosen, fixed) == expected


def test_without_a_signature_at_one_second_the_lag_is_the_headlines():
    signature = Signature((5,), np.ones(9), np.ones((1, 9, 4)), np.ones((1, 4)))
    assert model.spot_lag(signature, 3, "auto") == 5
