"""Input types, errors, choosing weights, and `hfvol filter`."""

import io
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import polars as pl
import pytest

from hfvol.filters import (
    Bernoulli,
    Custom,
    Exponential,
    Huber,
    Hyperbolic,
    Lags,
    Median,
    Mixture,
    Quantile,
    Squared,
    Uniform,
    choose,
    estimate,
)

import naive

VALUES, DECAY = [1, None, 5, 2], Exponential(2)


@pytest.mark.parametrize(
    "series",
    [
        VALUES,
        pl.Series(VALUES),
        pd.Series(VALUES, dtype="Int64", index=[9, 3, 1, 4]),
        np.ma.array([1, 99, 5, 2], mask=[0, 1, 0, 0]),
        np.array([2, 0, 5, 0, np.nan, 0, 1], np.float32)[::-2],
    ],
)
def test_missing_values_carry_no_weight_in_any_container(series):
    assert estimate(series, Squared(), Uniform(3)).tolist() == [1, 1, 3, 3.5]


def test_times_in_any_container_give_seconds_across_a_clock_change():
    seconds = np.array([0, 30, 3600, 3630])
    zoned = pd.Series(pd.Timestamp("2024-11-03 05:59", tz="UTC") + pd.to_timedelta(seconds, "s"))
    zoned = zoned.dt.tz_convert("America/New_York")
    listed = [datetime(2024, 1, 1) + timedelta(seconds=int(second)) for second in seconds]
    y = np.array([1.0, 4, 5, 2])
    for times in (zoned, pd.DatetimeIndex(zoned), pl.from_pandas(zoned), listed, seconds + 2**60):
        half_life = 600 if isinstance(times, np.ndarray) else timedelta(minutes=10)
        found = estimate(y, Squared(), Exponential(half_life), times=times)
        np.testing.assert_allclose(found, naive.decayed_mean(y, seconds, 600))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: estimate([], Median(), DECAY), "empty"),
        (lambda: estimate([1, np.inf], Median(), DECAY), "infinite at position 1"),
        (lambda: estimate(["a"], Median(), DECAY), "must hold numbers"),
        (lambda: estimate([[1, 2]], Median(), DECAY), "one series"),
        (lambda: estimate([1, 2], Median(), DECAY, times=[2, 1]), "backwards"),
        (lambda: estimate([1, 2], Median(), DECAY, times=[1, np.nan]), "missing"),
        (lambda: estimate([1, 2], Median(), DECAY, times=[1]), "2 values"),
        (lambda: estimate([1, 2], Median(), Uniform(2), times=[1, 2]), "Only exponential"),
        (lambda: estimate([1], Median, DECAY), "loss must be"),
        (lambda: estimate([1], Median(), 3), "weights must be"),
        (lambda: estimate([1], Median(), DECAY, kind="forecast"), "kind"),
        (lambda: estimate([1], Median(), DECAY, anchor=1.5), "anchor"),
        (lambda: estimate([1], Median(), DECAY, draws=0), "draws"),
        (lambda: estimate([1], Median(), DECAY, reference=[np.nan]), "reference"),
        (lambda: estimate([2], Bernoulli(), DECAY), "from 0 to 1"),
        (lambda: estimate([1, 2], Huber([1, 0]), DECAY), "at 1"),
        (lambda: estimate([1, 2], Huber([1]), DECAY), "shape"),
        (lambda: estimate([1, 2], Custom(lambda theta, y: y - theta), DECAY), "no minimum"),
        (lambda: Exponential(0), "half_life"),
        (lambda: Uniform(2.5), "window"),
        (lambda: Hyperbolic(np.nan), "offset"),
        (lambda: Quantile(1), "level"),
        (lambda: Median("upper"), "convention"),
        (lambda: Huber(-1), "threshold"),
        (lambda: Mixture([DECAY, DECAY], [0.5, 0.6]), "sum to 1"),
    ],
)
def test_clear_errors(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("loss", [Squared(), Median(), Median("hazen"), Huber(1), Custom(Median())])
@pytest.mark.parametrize("weights", [DECAY, Uniform(1), Hyperbolic(1)])
@pytest.mark.parametrize("method", ["auto", "simulated"])
def test_without_any_weight_the_estimate_is_nan(loss, weights, method):
    assert np.isnan(estimate([np.nan] * 3, loss, weights, anchor=0.5, method=method)).all()
    assert np.isnan(estimate([7.0], loss, weights, kind="predictor", method=method)).all()
    assert estimate([7.0], loss, weights, kind="smoother", method=method) == pytest.approx([7])


def test_choose_finds_the_kalman_half_life_and_anchor():
    """For a random walk in noise the best λ is 1 - K. For white noise the best anchor is 0."""
    rng, ratio = np.random.default_rng(0), 0.01
    noise = rng.normal(size=50_000)
    y = np.cumsum(rng.normal(size=50_000)) * ratio**0.5 + noise
    best = -1 / np.log2(1 - (np.sqrt(ratio**2 + 4 * ratio) - ratio) / 2)
    candidates = [Exponential(best * factor) for factor in (0.5, 0.7, 1, 1.4, 2)]
    choice = choose(y, Squared(), candidates, anchors=[0.5, 1])
    assert (choice.weights, choice.anchor, choice.losses.shape) == (candidates[2], 1, (5, 2))
    assert choose(noise, Median(), [Uniform(5)], anchors=[0, 0.5, 1]).anchor == 0


def test_filter_command_by_group_in_clock_time(cli, tmp_path):
    rng = np.random.default_rng(1)
    seconds, y = np.cumsum(rng.integers(0, 90, 40)), rng.normal(size=40).round(3)
    when = [datetime(2024, 1, 5, 23, 50) + timedelta(seconds=int(second)) for second in seconds]
    frame = pl.DataFrame({"id": ["NA", "007"] * 20, "when": when, "y": y})
    frame.write_csv("in.csv", separator=";", decimal_comma=True)
    frame.write_parquet("in.parquet")
    flags = [
        "--column",
        "Y",
        "--loss",
        "squared",
        "--half-life",
        "2m",
        "--time",
        "when",
        "--by",
        "id",
    ]
    for name in ("in.csv", "in.parquet"):
        cli("filter", name, *flags, "--output", "result.parquet")
        result = pl.read_parquet("result.parquet")
        assert result.columns == ["id", "when", "y", "estimate"]
        assert result["id"].equals(frame["id"])
        for rows in (slice(0, None, 2), slice(1, None, 2)):
            expected = naive.decayed_mean(y[rows], seconds[rows], 120)
            np.testing.assert_allclose(result["estimate"][rows], expected)


def test_filter_command_keeps_text_as_text_and_counts_missing_values(cli, tmp_path):
    text = 'A title\nnote,y,limit\n=1+1,-1,9\n"two\nlines",NA,9\n\n@F I,5,9\n'
    (tmp_path / "in.csv").write_text(text, encoding="utf-16")
    result = cli(
        "filter",
        "in.csv",
        "--column",
        "y",
        "--loss",
        "huber",
        "--threshold",
        "limit",
        "--window",
        3,
    )
    found = pl.read_csv(io.StringIO(result.out))
    assert found["note"].to_list() == ["'=1+1", "two\nlines", "@F I"]
    assert found["estimate"].to_list() == pytest.approx([-1, -1, 2])
    assert "1 values of y are missing" in result.err


@pytest.mark.parametrize(
    ("text", "flags", "code", "message"),
    [
        ("t,y\n1,2\n2,x\n", [], 1, "in.csv, line 3: the y 'x' cannot be read"),
        ("t,y\n2,2\n1,3\n", ["--time", "t"], 1, "line 3: the time goes backwards"),
        ("t,y\n05/08/2019,2\n06/08/2019,3\n", ["--time", "t"], 1, "input.date_format"),
        ("t,y\n", [], 1, "no rows"),
        ("t,z\n1,2\n", [], 2, "no column 'y'"),
        ("y\n1\n", ["--loss", "quantile"], 2, "needs --level"),
        ("y\n1\n", ["--level", "0.9"], 2, "does not go with"),
        ("y\n1\n", ["--weights", "uniform"], 2, "--window for uniform"),
        ("y\n1\n", ["--half-life", "3d"], 2, "with --time"),
    ],
)
def test_filter_command_errors(cli, tmp_path, text, flags, code, message):
    (tmp_path / "in.csv").write_text(text)
    call = ["filter", "in.csv", "--column", "y", "--half-life", 3, "--output", "result.csv", *flags]
    assert message in cli(*call, code=code).err
    assert not (tmp_path / "result.csv").exists()


@pytest.mark.parametrize("name", ["result.csv", "result.parquet"])
@pytest.mark.quick_one_in(2)
def test_a_second_filter_adds_its_column_and_huber_finds_its_own_threshold(cli, name):
    rng = np.random.default_rng(0)
    y = 1e-3 * (0.1 * rng.standard_normal(300).cumsum() + rng.standard_t(2, 300))
    pl.DataFrame({"y": y, "part": np.arange(300) % 2}).write_csv("in.csv")
    how = ["--column", "y", "--half-life", 3, "--output", name]
    cli("filter", "in.csv", *how)
    cli("filter", name, *how, "--loss", "huber")
    assert "would lose rows" in cli("filter", name, *how, "--set=input.select=part=1", code=2).err
    assert "is not a result" in cli("filter", "in.csv", *how[:-1], "in.csv", code=2).err
    result = (pl.read_csv if name.endswith("csv") else pl.read_parquet)(name)
    assert result.columns == ["y", "part", "estimate", "estimate_2"]
    sizes, thresholds = np.abs(y - result["estimate"].to_numpy()), np.zeros(300)
    for row in range(300):
        if len(earlier := np.flatnonzero(sizes[:row])):
            weights = 0.5 ** (-earlier / 240)
            is_half = [
                weights[sizes[earlier] <= own].sum() >= weights.sum() / 2 for own in sizes[earlier]
            ]
            thresholds[row] = 2 * 1.4826 * sizes[earlier][is_half].min()
        pulls = np.clip(y - result["estimate_2"][row], -thresholds, thresholds)[: row + 1]
        assert 0.5 ** (np.arange(row, -1, -1) / 3) @ pulls == pytest.approx(0, abs=1e-9)


def test_weights_that_leave_a_predictor_nothing_are_an_error():
    with pytest.raises(ValueError, match="lag 0"):
        estimate([1.0, 2.0], Median(), Lags([1, 0]), kind="predictor")
