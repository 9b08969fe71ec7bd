"""What the released versions stored opens whole.

Each folder in tests/stored was written by the commit that it is named for, from simulated tapes:
15 October with daily results only, and 16 October in full. The last two have quotes too, and the
last has a table of prices and one of events.
"""

import json
import shutil
from datetime import date
from pathlib import Path

import polars as pl
import pytest

import hfvol
from hfvol.pipeline.stages import STAGE_OF_COLUMN
from hfvol.version import METHOD

from support import DAY, ROOT, table

DAILY = "2024-10-15"
LATEST = "77501f8"  # its headline is of today's method


@pytest.fixture(params=["807320b", "b08d08d", "fd5bd07", LATEST], autouse=True)
def release(request):
    shutil.copytree(ROOT / "tests/stored" / request.param, ".", dirs_exist_ok=True)
    return request.param


def run(day, **options):
    return hfvol.run(day, "SIM", config="config.toml", **options)


def is_of_quotes(column):
    return column in STAGE_OF_COLUMN and STAGE_OF_COLUMN[column].name in ("quotes", "liquidity")


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).iterdir()}


@pytest.mark.parametrize("only", [None, "headline"])
def test_daily_results_open_as_they_are(cli, release, only):
    before = contents(f"out/SIM/{DAILY}")
    stored, old = json.loads(before[Path(f"out/SIM/{DAILY}/summary.json")]), run(DAILY, only=only)
    texts = ("warnings", "notes", "kinds")
    assert {
        key: value for key, value in stored.items() if key not in texts
    }.items() <= old.summary.items()
    is_earlier = release != LATEST
    assert ("earlier method" in old.warnings[0]) == is_earlier
    assert sorted(old.warnings[is_earlier:] + old.notes) == sorted(
        stored["warnings"] + stored.get("notes", [])
    )
    assert all(text.startswith(("No earlier", "No full", "The data has no")) for text in old.notes)
    assert any("rough" in text for text in old.warnings)
    for name in {path.stem for path in before} - {"summary"}:
        assert old.table(name).equals(pl.read_parquet(f"out/SIM/{DAILY}/{name}.parquet"))
    assert (
        "Signature" in cli("run", "--ticker", "SIM", "--day", DAILY, "--config", "config.toml").out
    )
    assert contents(f"out/SIM/{DAILY}") == before


@pytest.mark.quick_one_in(3)
def test_cleaned_trades_are_computed_on_and_daily_results_serve_as_history(cli, release):
    assert ("made by an earlier method" in cli("panel").err) == (release != LATEST)
    earlier, new = pl.read_parquet("out/panel.parquet"), run(DAY)
    assert (new.summary["method"], new.summary["history"][-1]) == (METHOD, DAILY)
    assert sum("rough" in text for text in new.warnings) == 1
    assert ("mixes methods" in cli("panel").err) == (release != LATEST)
    panel = pl.read_parquet("out/panel.parquet")
    assert panel["settings"].n_unique() == 1
    assert panel["volatility"][:-1].equals(earlier["volatility"][:-1])
    imported = run(DAY, data="imported", out="fresh")
    of_trades = [text for text in new.warnings if "midpoint_volatility" not in text]
    assert (imported.volatility, imported.warnings) == (new.volatility, of_trades)


@pytest.mark.quick_one_in(3)
def test_the_stages_of_earlier_releases_still_run_in_their_order(cli):
    for stage in ("median", "scale", "huber", "correction", "signature", "jumps", "spot"):
        cli(stage, "--ticker", "SIM", "--day", DAY, "--config", "config.toml")
    assert len(pl.read_parquet(f"out/SIM/{DAY}/spot.parquet")) == run(DAY).summary["trades"]


@pytest.mark.parametrize("earlier", ["b08d08d", "fd5bd07", LATEST])
def test_the_panel_keeps_its_columns_in_their_places(cli, release, earlier):
    released = pl.read_parquet(ROOT / f"tests/stored/{earlier}/out/panel.parquet")
    cli("panel")
    panel = pl.read_parquet("out/panel.parquet")
    has_quotes = release in ("fd5bd07", LATEST)
    kept = [name for name in released.columns if has_quotes or not is_of_quotes(name)]
    kept = [name for name in kept if name != "quoted_depth" or release == LATEST]
    assert panel.columns[: len(kept)] == kept
    if release == earlier:
        assert panel.select(released.columns).drop("warnings").equals(released.drop("warnings"))


def test_a_lost_summary_is_made_again_from_the_stored_tables():
    """Their notes have the shape of the release that wrote them."""
    path = Path(f"out/SIM/{DAY}/summary.json")
    stored = json.loads(path.read_text())
    path.unlink()
    summary = run(DAY).summary
    for key in ("trades", "dropped", "outliers", "outlier_share"):
        assert summary[key] == stored[key], key
    assert summary["noise"]["psi_bp"] == pytest.approx(stored["noise"]["psi_bp"], rel=1e-9)
    assert summary["classical"]["trades"]["rv5"] == pytest.approx(
        stored["classical"]["trades"]["rv5"]
    )
    assert summary.get("effective_spread") == stored.get("effective_spread")


def test_the_same_trades_outdate_nothing_and_corrected_ones_outdate_the_next_day():
    next_day = Path(f"out/SIM/{DAY}/summary.json")
    before = next_day.read_bytes()
    run(DAILY, data="imported", only="headline")
    assert next_day.read_bytes() == before
    run(DAILY, data=table(date.fromisoformat(DAILY)), only="headline")
    assert json.loads(next_day.read_text())["out_of_date"]


def test_the_results_of_many_days_are_marked_by_their_releases_lists(release):
    tables = list(Path("out").glob("[a-z]*/*.parquet")) + list(Path("out").glob("*.parquet"))
    before = {path: pl.read_parquet(path).drop("out_of_date", strict=False) for path in tables}
    run(DAY, data=table(seed=3), only="headline")
    for path, rows in before.items():
        has_list = (ROOT / "tests/stored" / release / path).with_name(f".{path.name}.days").exists()
        now = pl.read_parquet(path)
        assert now.drop("out_of_date").equals(rows) and now["out_of_date"].all() == has_list


def test_the_panel_finds_the_volume_of_a_day_that_has_its_trades(cli):
    cli("panel")
    volume = pl.read_parquet(f"out/SIM/{DAY}/clean.parquet")["size"].sum()
    assert pl.read_parquet("out/panel.parquet")["volume"][-2:].to_list() == [None, volume]
