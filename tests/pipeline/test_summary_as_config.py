"""A day's summary.json, given as the config, makes that day again."""

from pathlib import Path

import polars as pl
import pytest

import hfvol

from support import DAY, ROOT, TINY, simulated

CASES = {
    "paper": ("paper", {"correction.paths": 3}),
    "lags": (None, {"headline.lag": 45, "spot.lag": 7, "signature.lags": [3, 45]}),
    "hours": (None, {"market.open": "09:45", "market.days_per_year": 250}),
    "exchange": (None, {"market.exchange": "XTSE", "classical.prices": ["trades", "huber"]}),
    "reading": (None, {"columns.price": "other", "input.select": ["venue=N"]}),
}


@pytest.mark.parametrize(("config", "settings"), CASES.values(), ids=CASES)
@pytest.mark.quick_one_in(3)
def test_the_same_summary_comes_out(config, settings):
    rows = simulated(trades=400).rows.select(pl.col("time").cast(pl.Datetime("ns")), "price")
    venues = pl.Series(["N", "N", "P"] * len(rows))[: len(rows)]
    rows.with_columns(other=pl.col("price") + 50, venue=venues, simulated=True).write_csv("A.csv")
    first = hfvol.run(DAY, "A", data="A.csv", config=config, settings=TINY | settings)
    again = hfvol.run(DAY, "A", data="A.csv", config=first.folder / "summary.json", out="again")
    assert again.summary == first.summary
    assert hfvol.run(DAY, "A", data="A.csv", settings=TINY, out="plain").summary != first.summary


@pytest.mark.parametrize("folder", sorted((ROOT / "tests/stored").iterdir()), ids=lambda p: p.name)
def test_every_releases_summary_is_a_config(folder):
    config = folder / f"out/SIM/{DAY}/summary.json"
    day = hfvol.run(DAY, "SIM", data=folder / "imported", config=config, only="headline")
    assert day.summary["settings"]["correction.simulated_trades"] == 1000


@pytest.mark.parametrize("text", ["[1]", "{}", "{", '{"settings": 3}'])
def test_other_json_is_refused(cli, text):
    Path("other.json").write_text(text)
    assert "not a day's summary.json" in cli("run", "--config", "other.json", code=2).err
