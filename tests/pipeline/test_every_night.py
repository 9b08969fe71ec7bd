"""What a nightly job must be told, and what it must not cost."""

import json
import shutil
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import hfvol
from hfvol.analysis import panel_rows
from hfvol.analysis.market import jumps
from hfvol.analysis.panel import build_panel
from hfvol.taq.calendar import previous_days

from histories import without_worker_processes
from simulated_panel import write_panel
from support import DAY, DEFAULTS, TINY_FLAGS, job_for, table, write_days

DAYS = [*previous_days(DAY, 6, DEFAULTS.market), DAY]
BATCH = ("batch", "--data", "trades", "--only", "headline", "--quiet")


@pytest.fixture
def trades():
    with without_worker_processes():
        yield write_days(Path("trades"), DAYS, ["A", "B", "C"], trades=2500)


def keys(records):
    return [(record["ticker"], date.fromisoformat(record["day"])) for record in records]


def truncate(path, lines):
    path.write_text("".join(path.read_text().splitlines(keepends=True)[:lines]))


@pytest.mark.parametrize("command", [BATCH, ("panel",)], ids=lambda words: words[0])
@pytest.mark.quick_one_in(2)
def test_the_json_names_what_failed_is_missing_or_has_warnings(cli, trades, command):
    (trades / f"A_{DAYS[1]}.csv").unlink()
    truncate(trades / f"B_{DAYS[2]}.csv", 20)
    truncate(trades / f"C_{DAYS[3]}.csv", 1000)
    cli(*BATCH, code=1)
    record = json.loads(cli(*command, "--json", code=int(command == BATCH)).out)
    assert keys(record["missing"]) == [("A", DAYS[1])]
    assert keys(record["failed"]) == [("B", DAYS[2])] and "too few" in record["failed"][0]["cause"]
    assert keys(record["warned"]) == [("C", DAYS[3])]
    assert "partial_day" in record["warned"][0]["kinds"]
    counts = {"failed": 1, "missing": 1, "warned": 1, "simulated": 19}
    assert counts.items() <= record["counts"].items()
    for ticker, day in (("A", DAYS[1]), ("B", DAYS[2]), ("C", DAYS[3])):
        cli(*command, "--strict", "--ticker", ticker, "--from", DAYS[0], "--to", day, code=1)
    cli(*command, "--strict", "--from", DAYS[4], "--to", DAY)
    cli(*command, "--strict", "--from", DAYS[4], "--to", "2024-10-17", code=1)


def test_strict_lets_a_simulated_day_pass_but_not_a_partial_one(cli, trades):
    for call in (["run", "--only", "headline"], ["clean"]):
        call += ["--data", "trades", "--ticker", "A", "--strict", "--day"]
        truncate(trades / f"A_{DAYS[0]}.csv", 1000)
        assert "partial" in cli(*call, DAYS[0], code=1).err
        assert "SIMULATED" in cli(*call, DAY).err


@pytest.mark.slow
def test_a_forecast_names_a_partial_last_day_and_does_not_count_it(cli, trades):
    before = hfvol.forecast(tickers="A", data=trades, last=DAYS[-2])
    truncate(trades / f"A_{DAY}.csv", 700)
    after = hfvol.forecast(tickers="A", data=trades)
    assert after.variance == before.variance
    assert f"The last day, {DAY}, has a warning: A partial day" in " ".join(after.warnings)
    [record] = json.loads(cli("forecast", "--json").out)
    assert (record["variance"], record["after"]) == (before.variance, str(DAYS[-2]))


def test_days_that_are_all_partial_count(trades):
    for day in DAYS:
        truncate(trades / f"A_{day}.csv", 2000)
    variances = hfvol.panel(tickers="A", data=trades, only="headline")["variance"]
    result = hfvol.forecast(tickers="A")
    assert result.variance == pytest.approx(hfvol.forecast(variances).variance)


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("failed", f"{DAY} failed, so the days end on {DAYS[-2]}. .*too few trades"),
        ("absent", f"The days end on {DAYS[-2]}, and there are no results up to {DAY}"),
        ("stale", f"The last day, {DAY}, has a warning: These results are out of date"),
    ],
)
@pytest.mark.quick_one_in(3)
def test_a_forecast_names_a_last_day_that_it_cannot_trust(cli, trades, fault, words):
    path = trades / f"A_{DAY}.csv"
    {"failed": lambda: truncate(path, 20), "absent": path.unlink}.get(fault, int)()
    cli(*BATCH, code=int(fault == "failed"))
    if fault == "stale":
        table(DAY, "A", seed=9).write_csv(path)
        hfvol.events(f"{DAY} 11:00", "A", data=trades)
    results = hfvol.forecast()
    assert pl.Series(results["A"].warnings).str.contains(words).any()
    assert not pl.Series(results["B"].warnings).str.contains("The last day|days end").any()


@pytest.mark.slow
def test_a_covariance_says_which_days_and_tickers_it_has(cli, trades):
    cli(*BATCH, "--set", "output.keep=daily")
    for path in [path for day in DAYS[2:5] for path in trades.glob(f"*_{day}.csv")]:
        path.unlink()
    call = ("covariance", "--tickers", "A,B,Z", "--from", DAYS[2], "--to", DAY, "--data", trades)
    assert f"2 tickers, {DAYS[5]} to {DAY}, 2 of the 5 days" in cli(*call).out
    record = json.loads(cli(*call, "--json", "--strict", code=1).out)
    assert record["days"] == [str(DAYS[5]), str(DAY)]
    archived = [(ticker, day) for ticker in "AB" for day in DAYS[2:5]]
    assert keys(record["left_out"]) == archived + [("Z", day) for day in DAYS[2:]]


@pytest.mark.slow
def test_two_tables_of_events_with_the_same_times_keep_their_own_results(cli, trades):
    for surprise in (1, 2):
        Path("events.csv").write_text(f"time,surprise\n{DAY} 11:00,{surprise}\n")
        cli("events", "events.csv", "--data", trades)
    saved = [pl.read_parquet(path)["surprise"][0] for path in Path("out/events").iterdir()]
    assert sorted(saved) == [1, 2]


@pytest.mark.slow
def test_run_and_panel_name_the_settings_that_differ(cli, trades):
    cli(*BATCH, "--set", "market.open=09:45")
    call = ("run", "--data", trades, "--ticker", "A", "--day", DAY, "--only", "headline")
    assert "were replaced: market.open=09:45 (this call has 09:30)" in cli(*call, "--strict").err
    assert "replaced" not in cli(*call).err
    assert "market.open is 09:30 or 09:45" in cli("panel").err
    unused = cli("forecast", "--ticker", "B", "--set", "market.open=10:00").err
    assert "as they are stored, with market.open=09:45 (this call has 10:00)" in unused


@pytest.mark.slow
def test_a_report_under_other_settings_leaves_the_day_as_it_is(cli, trades):
    call = ("--data", trades, "--ticker", "A", "--day", DAYS[1], *TINY_FLAGS)
    cli("run", *call, "--set", "huber.half_life=6")
    before = {path: path.read_bytes() for path in Path("out/A").rglob("*.*")}
    assert "huber.half_life=6" in cli("report", *call).err
    cli("tune", *call, "--output", "tuned.toml")
    assert before == {path: path.read_bytes() for path in Path("out/A").rglob("*.*")}
    assert len(list(Path("out/reports").glob("*/report.html"))) == 1


def test_the_panels_volume_and_return_are_those_of_the_days_trades(trades):
    panel = hfvol.panel(tickers="A", data=trades, only="headline")
    by_day = hfvol.prices(tickers="A").group_by(pl.col("time").dt.date(), maintain_order=True)
    assert panel["day_return"].to_list() == pytest.approx(
        by_day.agg(pl.sum("log_return"))["log_return"].to_list()
    )
    cleaned = [pl.read_parquet(f"out/A/{day}/clean.parquet")["size"].sum() for day in DAYS]
    assert panel["volume"].to_list() == cleaned
    seconds, walk = np.linspace(34_200, 57_599, 500), 100 + np.sin(np.arange(500))
    assert hfvol.measure(seconds, walk, day=DAY, only="headline").summary["volume"] is None


def test_a_night_reads_only_the_new_days_and_gives_what_a_fresh_reading_does(cli, monkeypatch):
    write_panel(Path("out"), 4, 30)
    Path("later").mkdir()
    newest = [path.rename(f"later/{path.parent.name}") for path in Path("out").glob("*/2024-12-31")]
    cli("panel", "--report")
    for path in newest:
        path.rename(f"out/{path.name}/2024-12-31")
    Path("out/SIM001/2024-12-02/summary.json").write_text("{")
    read = []
    for module in (panel_rows, jumps):
        own = module.stored_summary
        monkeypatch.setattr(
            module, "stored_summary", lambda day, own=own: read.append(day) or own(day)
        )
    cli("panel", "--report", code=1)
    assert len(read) <= 4 * 3 + 4
    night = pl.read_parquet("out/panel.parquet"), Path("out/panel.html").read_text()
    for damage in (
        lambda path: path.write_bytes(path.read_bytes()[:-9] + b"123456789"),
        Path.unlink,
    ):
        for cache in Path("out/.hfvol").glob("*.rows"):
            damage(cache)
        cli("panel", "--report", code=1)
        assert night[0].equals(pl.read_parquet("out/panel.parquet"))
        assert night[1] == Path("out/panel.html").read_text()
    shutil.rmtree("out/SIM002")
    assert "SIM002" not in cli("panel", "--json", code=1).out


def test_results_under_other_settings_keep_their_own_files(cli, trades):
    for change in ("market.open=09:30", "market.open=09:45", "direction.half_life=5"):
        cli("prices", "--data", trades, "--ticker", "A", "--day", DAY, "--set", change)
    assert sorted(len(pl.read_parquet(path)) for path in Path("out/prices").iterdir()) == [76, 79]


def test_a_correction_does_not_let_an_analysis_replace_settings_that_it_does_not_use(cli, trades):
    cli(*BATCH, "--ticker", "A", "--day", DAY, "--set", "huber.half_life=6")
    table(DAY, "A", seed=9).write_csv(trades / f"A_{DAY}.csv")
    hfvol.prices(DAY, "A", data=trades)
    summary = json.loads(Path(f"out/A/{DAY}/summary.json").read_text())
    assert summary["out_of_date"] and summary["settings"]["huber.half_life"] == 6


@pytest.mark.slow
def test_a_fitted_offset_is_stored_where_no_result_was(cli, trades):
    call = ("--data", trades, "--ticker", "A", "--to", DAYS[1], "--fit-offset", *TINY_FLAGS)
    assert "other settings" not in cli("report", *call).err
    assert len(list(Path("out/A").glob("*/summary.json"))) == 2


def test_a_tickers_continuous_part_is_its_days_own():
    write_panel(Path("out"), 1, 130, changed=with_continuous_part)
    days = build_panel(job_for(), [], date.min, date.max).table
    parts = {"continuous": days["continuous_variance"], "model": "har_cj"}
    expected = hfvol.forecast(days["variance"], **parts).variance
    assert hfvol.forecast(tickers="SIM000", model="har_cj").variance == pytest.approx(expected)


def with_continuous_part(record):
    return record | {"continuous_variance": record["variance"] - record["jump_variance"]}
