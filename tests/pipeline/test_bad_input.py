"""One clear message or a sound result, and earlier results stay whole."""

import gzip
import re

import numpy as np
import polars as pl
import pytest

import hfvol
from hfvol.settings import load_settings, presets_folder

from support import DAY, QUICK, QUICK_FLAGS, modified_times, rewritten, table

TRADES = table()
WHICH = ["--day", DAY, "--ticker", "SIM", *QUICK_FLAGS]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (table(ticker="OTHER").write_csv(), "has no SIM on 2024-10-16. It has OTHER"),
        (TRADES.with_columns(DATE=20241015).write_csv(), "It has SIM on 2024-10-15"),
        (TRADES[100:103].write_csv(), "too few trades: 3"),
        (TRADES.with_columns(PRICE=9.5).write_csv(), "constant at 9.5"),
        (TRADES.with_columns(TIME_M=pl.lit("10:00:00")).write_csv(), "different times"),
        (TRADES.rename({"PRICE": "BID"}).write_csv(), "quotes, not trades"),
        (gzip.compress(TRADES.write_csv().encode())[:-3000], "cut off"),
        (TRADES.write_csv()[:-20], "fields where the header has 11"),
        (TRADES[:0].write_csv(), "has no rows"),
        ("", "is empty"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 60 else "file",
)
@pytest.mark.quick_one_in(5)
def test_bad_data(cli, data, tmp_path, content, message):
    cli("run", *WHICH, "--data", data)
    before = modified_times(tmp_path / "out/SIM")
    (tmp_path / "bad").write_bytes(content.encode() if isinstance(content, str) else content)
    result = cli("run", *WHICH, "--data", "bad", code=1)
    assert message in result.err
    assert (result.out, result.err.count("\n")) == ("", 1)
    assert rewritten(before) == set()


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        (["--day", "2024-07-04"], 1, "Independence Day"),
        (["--day", "2024-10-19"], 1, "Saturday"),
        (["--day", "16/10/2024"], 2, "YYYY-MM-DD"),
        (["--ticker", "../SIM"], 2, "not a ticker"),
        (["--ticker", ".."], 2, "not a ticker"),
        ([], 1, "There is no data for SIM"),
        (["--ticker", "NVDA", "--data", "nowhere"], 1, "no file or folder nowhere"),
        (["--ticker", "NVDA", "--data", ""], 2, "empty"),
        (["--config", "nope"], 2, "neither a file nor a preset"),
        (["--set", "huber.halflife=3"], 2, "Did you mean huber.half_life"),
        (["--set", "huber.half_life=-1"], 2, "huber.half_life cannot be -1"),
        (["--set", "huber.half_life=nan"], 2, "huber.half_life"),
        (["--set", "spot.lag=soon"], 2, "spot.lag"),
        (["--set", "signature.lags=1,0"], 2, "signature.lags"),
        (["--set", "market.zone=Mars"], 2, "market.zone"),
        (["--set", "market.calendar=MOON"], 2, "market.calendar"),
        (["--set", "market.close=08:00"], 2, "market.close"),
        (["--set", "huber"], 2, "KEY=VALUE"),
        (["--no-such-flag"], 2, "--no-such-flag"),
    ],
)
def test_wrong_calls(cli, tmp_path, arguments, code, message):
    assert message in cli("run", *WHICH, *arguments, code=code).err
    assert not (tmp_path / "out").exists()


def test_data_is_found_by_option_then_environment_then_config_then_default(cli, data, monkeypatch):
    data.rename("data")
    cli("clean", *WHICH)
    in_config = ["--set", "input.data=from-config"]
    assert "from-config" in cli("clean", *WHICH, *in_config, code=1).err
    monkeypatch.setenv("HFVOL_DATA", "from-environment")
    assert "from-environment" in cli("clean", *WHICH, *in_config, code=1).err
    cli("clean", *WHICH, *in_config, "--data", "data/*.csv")


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.quick_one_in(5)
def test_odd_days_give_finite_numbers(seed):
    """Few trades, a few minutes of a day, prices that hardly move, or whole-second stamps."""
    rng = np.random.default_rng(seed)
    frame = table(
        trades=int(rng.choice([70, 400, 5000])),
        price=rng.choice([0.6, 3, 5000]),
        volatility=rng.choice([0.5, 30, 300]),
        resolution=int(rng.choice([1, 10**9])),
        seed=seed,
    )
    frame = frame[len(frame) // 2 :][:80] if seed % 3 == 0 and len(frame) > 300 else frame
    config = "paper" if seed % 2 else "default"
    day = hfvol.run(DAY, "SIM", data=frame, config=config, settings=QUICK)
    assert 0 < day.volatility < np.inf
    assert np.isfinite(day.spot.drop("time").to_numpy()).all()
    others = day.signature.filter(pl.col("filter") != "median")
    assert np.isfinite(others["volatility"].to_numpy()).all()


def test_a_config_may_extend_a_preset_and_is_checked(tmp_path):
    config = tmp_path / "own.toml"
    config.write_text('extends = "paper"\n[huber]\nhalf_life = 6\n', encoding="utf-8-sig")
    settings = load_settings(config, {"signature.lags": "1, 2", "clean.drop_conditions": "9"})
    assert (settings.huber.half_life, settings.huber.method) == (6, "stratified")
    assert (settings.signature.lags, settings.clean.drop_conditions) == ((1, 2), "9")
    config.write_text("[hubber]\nhalf_life = 6\n")
    with pytest.raises(hfvol.UsageError, match=r"hubber\.half_life"):
        load_settings(config)


@pytest.mark.parametrize("preset", ["default", "paper"])
def test_every_setting_has_a_comment(preset):
    lines = (presets_folder() / f"{preset}.toml").read_text().splitlines()
    for above, line in zip(lines, lines[1:], strict=False):  # noqa: RUF007
        if re.match(r"\w+ =", line):
            assert "#" in line or above.startswith("#"), line
