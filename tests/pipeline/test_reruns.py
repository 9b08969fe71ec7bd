"""What is recomputed, and when."""

import json
import shutil

import polars as pl
import pytest

import hfvol
from hfvol.pipeline.stages import STAGE_OF, STAGES
from hfvol.pipeline.storage import provenance
from hfvol.taq.calendar import previous_days

from support import (
    DAY,
    DEFAULTS,
    QUICK,
    QUICK_FLAGS,
    ROOT,
    as_process,
    assert_same_results,
    modified_times,
    rewritten,
    table,
    write_days,
)

OF_QUOTES = ("quotes", "liquidity")
TABLES = set(STAGE_OF) - set(OF_QUOTES)
WHICH = ["--day", DAY, "--ticker", "SIM", *QUICK_FLAGS]
WEEK = [*previous_days(DAY, 3, DEFAULTS.market), DAY]


def run(data, day=DAY, out="out", **changes):
    return hfvol.run(day, "SIM", data=data, out=out, settings=QUICK | changes)


def test_each_stage_has_a_target_in_the_makefile():
    assert f"STAGES = {' '.join(STAGES)}\n" in (ROOT / "Makefile").read_text()


def test_files_have_their_columns_and_provenance(cli, data):
    printed = json.loads(cli("run", *WHICH, "--data", data, "--json").out)
    day = run(data)
    assert printed == json.loads((day.folder / "summary.json").read_text())
    times = day.table("clean")["time"]
    assert times.dtype == pl.Datetime("ns", "America/New_York")
    assert printed["trades"] + sum(printed["dropped"].values()) == len(table())
    for name, columns in {
        "clean": "price size exchange condition",
        "median": "log_median",
        "scale": "scale threshold",
        "huber": "log_huber log_linear price outlier",
        "spot": "volatility linear_volatility continuous_volatility",
        "direction": "p_above p_below q",
    }.items():
        frame = pl.read_parquet(day.folder / f"{name}.parquet")
        assert frame.columns == ["time", *columns.split()]
        assert frame["time"].equals(times)
        assert not frame.select(pl.col(pl.Float64).is_nan().any()).transpose().to_series().any()
    stored = json.loads(pl.read_parquet_metadata(day.folder / "huber.parquet")["hfvol"])
    assert (stored["format"], stored["settings"]["huber.half_life"]) == (1, 3)
    assert stored["inputs"]["scale"] == printed["fingerprints"]["scale"]


@pytest.mark.parametrize("config", ["default", "paper"])
@pytest.mark.quick_one_in(2)
def test_without_the_raw_files_each_stage_reruns_alone_to_the_same_bytes(cli, tmp_path, config):
    data = write_days(tmp_path / "trades", WEEK[-2:])
    cli("run", *WHICH, "--data", data, "--config", config)
    shutil.rmtree(data)
    for name in (name for name in STAGES if name not in ("clean", *OF_QUOTES)):
        path = tmp_path / f"out/SIM/{DAY}/{name}.parquet"
        original = path.read_bytes()
        path.unlink()
        cli(name, *WHICH, "--config", config)
        assert path.read_bytes() == original, name


@pytest.mark.slow
def test_a_second_run_rewrites_nothing_and_loads_no_numba(cli, tmp_path):
    data = write_days(tmp_path / "trades", WEEK)
    run(data)
    before = modified_times(tmp_path / "out/SIM")
    second = as_process("run", *WHICH, "--data", data, PYTHONPROFILEIMPORTTIME="1")
    assert second.returncode == 0
    assert "polars" in second.stderr
    assert "numba" not in second.stderr
    run(shutil.copytree(data, tmp_path / "moved"))
    shutil.rmtree(data)
    run(None)
    assert rewritten(before) == set()


@pytest.mark.parametrize(
    ("change", "stale"),
    [
        ({"spot.lag": 10}, {"spot"}),
        ({"spot.offset": 99}, {"spot"}),
        ({"direction.half_life": 20}, {"direction"}),
        ({"correction.seed": 1}, {"correction", "signature", "profile", "spot"}),
        ({"jumps.level": 0.05}, {"jumps", "spot"}),
        (
            {"scale.half_life": 30},
            TABLES - {"clean", "median", "opening", "headline", "jumps", "classical"},
        ),
    ],
)
def test_a_setting_reruns_exactly_what_depends_on_it(data, change, stale):
    before = modified_times(run(data).folder)
    run(data, **change)
    assert rewritten(before) == stale | {"summary"}


def test_force_and_new_trades_rerun_everything(cli, data):
    first = run(data)
    before = modified_times(first.folder)
    cli("run", *WHICH, "--data", data, "--force")
    assert rewritten(before) == {*TABLES, "summary"}
    table(volatility=70).write_csv(next(data.iterdir()))
    assert run(data).volatility > 1.5 * first.volatility
    with pytest.raises(hfvol.HfvolError, match="replaced by a run"):
        first.table("huber")


def test_a_missing_or_stale_input_names_the_command_to_run(cli, data):
    assert "hfvol clean --day 2024-10-16 --ticker SIM" in cli("huber", *WHICH, code=1).err
    cli("clean", *WHICH, "--data", data)
    assert "hfvol median" in cli("scale", *WHICH, code=1).err
    cli("median", *WHICH)
    stale = cli("scale", *WHICH, "--set", "median.half_life=5", code=1).err
    assert "stale" in stale
    assert "hfvol median" in stale
    assert "hfvol clean" in cli("median", *WHICH, "--config", "paper", code=1).err


@pytest.mark.parametrize(
    "name", ["clean.parquet", "huber.parquet", "signature.parquet", "summary.json"]
)
@pytest.mark.parametrize("damage", ["cut", "bit", "empty"])
@pytest.mark.quick_one_in(5)
def test_a_damaged_file_is_never_read_and_is_built_again(cli, data, name, damage):
    path = run(data).folder / name
    whole = path.read_bytes()
    flipped = bytearray(whole)
    flipped[len(whole) // 3] ^= 1
    path.write_bytes({"cut": whole[:-99], "bit": flipped, "empty": b""}[damage])
    if name.endswith("parquet"):
        assert f"{name} is damaged" in cli("spot", *WHICH, "--force", code=1).err
    run(data)
    assert path.read_bytes() == whole


def test_files_of_a_newer_format_are_refused_and_left_alone(data, monkeypatch):
    before = modified_times(run(data).folder)
    monkeypatch.setattr(provenance, "FORMAT", 0)
    with pytest.raises(hfvol.HfvolError, match="newer hfvol"):
        run(data)
    assert rewritten(before) == set()


@pytest.mark.slow
def test_the_order_of_runs_does_not_matter(tmp_path):
    days = [*previous_days(DAY, 6, DEFAULTS.market), DAY]
    data = write_days(tmp_path / "trades", days, trades=1000)
    short = {"history.days": 3, "history.opening_days": 2}
    for day in days:
        forwards = run(data, day, "forwards", **short)
    alone = run(data, DAY, "alone", **short)
    assert alone.summary["history_days"] == 3
    assert_same_results(forwards.folder, alone.folder)
    assert not alone.table("scale").equals(run(data, **{"history.days": 0}).table("scale"))


def test_the_first_threshold_comes_from_the_earlier_openings(tmp_path):
    day = run(write_days(tmp_path / "trades", WEEK, trades=20_000))
    residuals = []
    for earlier in WEEK[:-1]:
        clean, median = (
            pl.read_parquet(tmp_path / f"out/SIM/{earlier}/{name}.parquet")
            for name in ("clean", "median")
        )
        sizes = (clean["price"].log() - median["log_median"]).abs()
        residuals += sizes.filter(
            (sizes > 1e-12) & (clean["time"].dt.strftime("%R") == "09:30")
        ).to_list()
    middle = sorted(residuals)[(len(residuals) - 1) // 2]
    assert day.table("scale")["threshold"][0] == pytest.approx(2 * 1.4826 * middle)


def test_an_unusable_or_simulated_day_is_no_history_for_a_real_one(tmp_path):
    frames = [table(day) for day in WEEK]
    frames[0] = frames[0].with_columns(PRICE=50.0)
    real = [frame.with_columns(SIMULATED=pl.lit(k == 1, pl.Int8)) for k, frame in enumerate(frames)]
    day = run(pl.concat(real))
    assert not day.simulated
    assert day.summary["history"] == [str(WEEK[2])]
    assert any(f"{WEEK[0]} is left out" in text and "constant" in text for text in day.warnings)


def test_the_demo_never_replaces_real_results():
    real = hfvol.run(DAY, "NVDA", data=table(ticker="NVDA").drop("SIMULATED"), settings=QUICK)
    assert hfvol.run(DAY, "NVDA", settings=QUICK).summary == real.summary


def test_one_thread_and_two_give_the_same_numbers(tmp_path, monkeypatch):
    data, folders = table(trades=80_000), []
    for threads in "12":
        monkeypatch.setenv("NUMBA_NUM_THREADS", threads)
        folders.append(run(data, out=threads).folder)
    assert_same_results(*folders)
