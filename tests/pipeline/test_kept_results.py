"""What a summary keeps, loses and says when only some stages are run, or the days around change."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest

import hfvol

from histories import DAYS, SETTINGS, fresh_run, put_file, quotes_text, summary_in, trades_text
from support import frame_of


@pytest.fixture(autouse=True)
def files():
    for day in DAYS[:2]:
        put_file("trades", day, "first", trades_text)


def run(day=DAYS[1], changes=(), **options):
    return hfvol.run(day, "SIM", settings=SETTINGS | dict(changes), **{"data": "trades"} | options)


def test_a_stage_that_is_not_asked_for_keeps_its_own_settings_and_its_history():
    run(changes={"spot.lag": 45})
    changes = (("spot.lag", 45), ("classical.bandwidth", 3))
    mixed = run(changes=changes[1:], only="classical").summary
    assert mixed == fresh_run(("first", "first"), None, changes)[0]


def test_a_stage_goes_if_one_that_is_asked_for_changes_its_input_or_a_setting_that_they_share():
    run(changes={"headline.lag": 60})
    summary = run(only="headline").summary
    assert summary["stages_left_out"] == ["signature", "spot"] and "jumps" in summary
    assert "spot_lag" not in summary and "noise" in summary and summary["overnight_return"]
    assert run(only="classical", changes={"classical.bandwidth": 3}).warnings == summary["warnings"]
    assert run().summary["stages_left_out"] == []


def test_a_stage_that_was_run_alone_with_another_setting_is_not_kept_by_mistake(cli):
    run()
    flags = [f"--set={name}={value}" for name, value in SETTINGS.items()]
    cli("jumps", "--day", DAYS[1], *flags, "--set", "jumps.level=0.4")
    assert summary_in("out", DAYS[1])["stages_out_of_date"] == ["jumps"]
    summary = run(only="headline", changes={"jumps.level": 0.4}).summary
    fresh, _ = fresh_run(("first", "first"), None, (("jumps.level", 0.4),))
    assert summary["fingerprints"]["jumps"] == fresh["fingerprints"]["jumps"]
    assert (summary["stages_left_out"], summary["out_of_date"]) == (["spot"], False)


def test_the_stages_of_quotes_do_not_outlive_a_change_to_midpoints_or_to_real_trades():
    put_file("quotes", DAYS[1], "first", quotes_text)
    real = pl.read_csv(f"trades/SIM_{DAYS[1]}.csv").drop("SIMULATED")
    for options in ({"data": "quotes", "changes": {"input.price": "midpoint"}}, {"data": real}):
        assert run(quotes="quotes", only="liquidity").summary["effective_spread"]
        assert run(only="headline", **options).summary.get("effective_spread") is None
        assert run(**options).summary.get("effective_spread") is None


@pytest.mark.parametrize(
    ("text", "cause"), [("SIM", "cannot be read"), ("constant", "constant at 5")]
)
def test_a_day_that_can_no_longer_serve_is_named_and_its_own_results_are_marked(text, cause):
    first = run(DAYS[0])
    trades = pl.read_csv(f"trades/SIM_{DAYS[0]}.csv").with_row_index()
    prices = pl.when(pl.col("index") == 9).then(pl.lit("x")).otherwise(pl.col("PRICE"))
    trades.with_columns(PRICE=5 if text == "constant" else prices).drop("index").write_csv(
        f"trades/SIM_{DAYS[0]}.csv"
    )
    for only in (None, "headline"):  # the second does not look at the history, and keeps the notice
        later = run(only=only)
        assert later.summary["history"] == [] and cause in later.warnings[-1]
    assert summary_in("out", DAYS[0])["out_of_date"] == (text == "constant")
    put_file("trades", DAYS[0], "first", trades_text)
    assert run(DAYS[0]).summary == first.summary and summary_in("out", DAYS[1])["out_of_date"]
    assert run().summary["notices"] == []


@pytest.mark.parametrize("change", ["none", "cleaning", "trades", "real"])
@pytest.mark.quick_one_in(3)
def test_the_panel_takes_a_night_only_from_the_close_that_the_history_would_give(cli, change):
    for day in DAYS[:2]:
        run(day, only="headline")
    if change == "cleaning":
        run(DAYS[0], {"clean.drop_conditions": "I"}, only="headline")
    elif change == "trades":
        put_file("trades", DAYS[0], "another tape", trades_text)
        cli("clean", "--day", DAYS[0], "--data", "trades")
    elif change == "real":
        run(DAYS[0], data=pl.read_csv(f"trades/SIM_{DAYS[0]}.csv").drop("SIMULATED"), only="jumps")
    cli("panel", "--from", DAYS[1])
    night = fresh_run(("first", "first"), None)[0]["overnight_return"]
    panel = pl.read_parquet("out/panel.parquet")
    assert panel["overnight_return"].to_list() == [night if change == "none" else None]
    Path(f"out/SIM/{DAYS[0]}/summary.json").unlink()
    put_file("trades", DAYS[0], "same size", trades_text)
    run(DAYS[0], only="headline", force=True)
    assert pl.read_parquet("out/panel.parquet")["out_of_date"].all()


def test_a_move_over_lunch_is_a_halt_and_no_jump_in_trading():
    rng = np.random.default_rng(0)
    seconds = np.sort(rng.uniform(0, 23_400, 4000))
    seconds = seconds[(seconds < 9000) | (seconds > 12_600)]
    prices = 50 * np.exp(rng.normal(0, 1e-4, len(seconds)).cumsum() + 0.02 * (seconds > 9000))
    settings = {"market.lunch_break": "12:00-13:00"}
    day = hfvol.measure(frame_of(seconds, prices), only="jumps", settings=settings)
    assert day.jumps["kind"].to_list() == ["halt"]
