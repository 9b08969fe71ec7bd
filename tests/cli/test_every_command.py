"""The checks that every command and function over many days must pass.

A new analysis adds one line to `JOBS`.
"""

import json
import re
import shutil
import warnings
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import polars as pl
import pyarrow.parquet as pq
import pytest

import hfvol
from hfvol.cli import app
from hfvol.pipeline.running import saving
from hfvol.taq.calendar import previous_days

from histories import without_worker_processes
from support import DAY, DEFAULTS, table

DAYS = [*previous_days(DAY, 5, DEFAULTS.market), DAY]
EVENT = f"{DAY} 11:00"


@dataclass(frozen=True)
class Job:
    options: tuple  # of the command
    call: object  # the function, which gives a frame and the warnings that it does not raise
    has_report: bool = True
    replaces: bool = False
    routine_warnings: bool = False  # it warns of so few days, whatever they hold


def covariance(**options):
    result = hfvol.covariance(**options)
    return result.table.with_columns(simulated=result.simulated), result.warnings


def forecast(**options):
    results = hfvol.forecast(**options).values()
    rows = [{"variance": result.variance, "simulated": result.simulated} for result in results]
    return pl.DataFrame(rows), [text for result in results for text in result.warnings]


def portfolio(**options):
    result = hfvol.portfolio(**options)
    return result.table.with_columns(simulated=result.simulated), result.warnings


JOBS = {
    "panel": Job(
        ("--only", "headline"),
        lambda **options: (hfvol.panel(only="headline", **options), []),
        replaces=True,
    ),
    "prices": Job((), lambda **options: (hfvol.prices(**options), []), has_report=False),
    "intraday": Job((), lambda **options: (hfvol.intraday(**options), [])),
    "covariance": Job((), covariance),
    "events": Job(("--at", EVENT), lambda **options: (hfvol.events(EVENT, **options), [])),
    "forecast": Job((), forecast, routine_warnings=True),
    "portfolio": Job((), portfolio, routine_warnings=True),
}
every_job = pytest.mark.parametrize("name", JOBS)


@cache
def trades(ticker, day, seed=0):
    return table(day, ticker, trades=2500, seed=seed + ord(ticker))


@pytest.fixture(autouse=True)
def _market():
    Path("trades").mkdir()
    for ticker, day in ((ticker, day) for ticker in "AB" for day in DAYS):
        trades(ticker, day).write_csv(f"trades/{ticker}_{day}.csv")
    with without_worker_processes():
        yield


@pytest.fixture
def command(cli, name):
    def run(*options, report=False, code=0):
        options += ("--report",) * (report and JOBS[name].has_report)
        return cli(name, *JOBS[name].options, "--data", "trades", "--quiet", *options, code=code)

    return run


def called(name, **options):
    """The function's frame, and all of its warnings as one text."""
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always")
        frame, carried = JOBS[name].call(**{"data": "trades"} | options)
    return frame, " ".join([*carried, *(str(warning.message) for warning in raised)])


def results():
    """The tables and pages that depend on the last day."""
    files = [*Path("out").glob("panel*.*"), *Path("out").glob("[a-z]*/**/*.*")]
    earlier = tuple(f"/{day}.parquet" for day in DAYS[:-1])
    return [path for path in files if not str(path).endswith((*earlier, ".tex"))]


def provenance(path):
    return json.loads(pq.read_metadata(path).metadata[b"hfvol"])


def is_marked(path):
    if path.suffix == ".html":
        return 'id="out-of-date"' in path.read_text()
    rows = pl.read_parquet(path)
    return "out_of_date" in provenance(path) and rows["out_of_date"].all()


def marks():
    return {is_marked(path) for path in results()}


def correct_and_run(seed=1):
    trades("A", DAY, seed).write_csv(f"trades/A_{DAY}.csv")
    hfvol.run(DAY, "A", data="trades", only="headline")


def test_every_command_that_computes_takes_the_common_options(cli):
    listed = [entry.name or entry.callback.__name__ for group in app.registered_groups
              for entry in group.typer_instance.registered_commands]  # fmt: skip
    for name in set(listed) - {"list", "fetch", "import", "simulate"}:
        wanted = {"--config", "--set", "--quiet", "--strict"}
        if name in (*JOBS, "run", "batch", "report"):
            wanted |= {"--data", "--out", "--json"}
        assert wanted <= set(re.findall(r"--\w+", cli(name, "--help").out)), name


@every_job
@pytest.mark.quick_one_in(5)
def test_without_out_the_function_gives_the_same_and_leaves_nothing(name):
    frame, _ = called(name, out=None)
    assert [path.name for path in Path().iterdir()] == ["trades"]
    assert frame.equals(called(name)[0]) and frame["simulated"].all()


@every_job
@pytest.mark.quick_one_in(3)
def test_a_sound_result_is_labelled_and_passes_strict(name, command):
    said = command(*["--strict"] * (not JOBS[name].routine_warnings), report=True)
    assert "SIMULATED" in said.out and marks() == {False}
    for path in results():
        label = provenance(path)["label"] if path.suffix == ".parquet" else path.read_text()
        assert "SIMULATED" in label, path
    record = json.loads(command("--json").out)
    assert all(part["simulated"] for part in (record if isinstance(record, list) else [record]))
    assert marks() == {False}  # the report is of the same inputs as the new table


@every_job
@pytest.mark.quick_one_in(5)
def test_a_days_warning_is_carried_everywhere_and_fails_strict(name, command):
    path, skip = Path(f"trades/A_{DAY}.csv"), {"input.bad_rows": "skip"}
    lines = path.read_text().splitlines()
    path.write_text("\n".join([*lines, lines[-1].replace(":", "?")]))
    words = "1 unreadable rows were skipped"
    said = command("--set", "input.bad_rows=skip", "--strict", report=True, code=1)
    assert words in said.err and "--strict" in said.err.splitlines()[-1]
    assert results() and words in called(name, settings=skip)[1]
    for path in results():
        assert words in (str(provenance(path)) if path.suffix == ".parquet" else path.read_text())
    assert words in command("--set", "input.bad_rows=skip").err


@every_job
@pytest.mark.quick_one_in(5)
def test_a_missing_day_fails_strict_and_its_arrival_marks_the_result(name, command):
    Path(f"trades/A_{DAY}.csv").unlink()
    if name == "covariance":  # two tickers are needed on the day
        trades("C", DAY).write_csv(f"trades/C_{DAY}.csv")
    assert re.search(r"no data (for )?", command("--strict", report=True, code=1).err)
    assert marks() == {False}
    correct_and_run(seed=0)
    assert marks() == {True}


@every_job
@pytest.mark.parametrize("forgets", [False, True])
@pytest.mark.quick_one_in(8)
def test_a_correction_marks_the_result_and_only_a_new_report_is_unmarked(name, command, forgets):
    command(report=True)
    shutil.rmtree("out/.hfvol") if forgets else None
    correct_and_run(seed=0)
    assert marks() == {False}
    shutil.rmtree("out/.hfvol") if forgets else None
    correct_and_run()
    assert marks() == {True} and not list(Path("out").rglob("tables/*.tex"))
    command()
    assert all(is_marked(path) == (path.suffix == ".html") for path in results())


@every_job
@pytest.mark.quick_one_in(5)
def test_the_command_itself_marks_the_report_that_it_outdates(name, command):
    command(report=True)
    trades("A", DAY, 1).write_csv(f"trades/A_{DAY}.csv")
    command()
    assert all(is_marked(path) == (path.suffix == ".html") for path in results())


@every_job
@pytest.mark.quick_one_in(5)
def test_a_run_that_ends_while_the_result_is_being_made_marks_it(name, command, monkeypatch):
    listing = saving._made_from

    def overtaken(account, *arguments):
        if account.days in ([], DAYS):
            correct_and_run()
        return listing(account, *arguments)

    monkeypatch.setattr(saving, "_made_from", overtaken)
    command(report=True)
    assert marks() == {True}


@every_job
@pytest.mark.parametrize(
    "change", ["market.open=09:45", "input.select=EX!=N", "direction.half_life=5"]
)
@pytest.mark.quick_one_in(17)
def test_only_the_panel_replaces_days_that_have_other_settings(name, command, cli, change):
    cli("batch", "--data", "trades", "--only", "headline", "--set", change)
    before = {path: path.read_bytes() for path in Path("out").glob("[AB]/*/*")}
    said, (frame, warned) = command().err, called(name)
    matters = not change.startswith("direction")
    if JOBS[name].replaces:
        assert (f"were replaced: {change}" in said) == matters
        frame = frame.drop("settings")
    else:
        assert before == {path: path.read_bytes() for path in Path("out").glob("[AB]/*/*")}
        is_told = matters and name != "events"  # that reads the raw rows, and no stored day
        assert (change in said) == (change in warned) == is_told
    assert frame.equals(called(name, out=None)[0].select(frame.columns))
    assert not list(Path("out").glob(".hfvol/beside/*"))


@pytest.mark.parametrize("name", ["panel", "prices"])
@pytest.mark.parametrize("as_file", [False, True])
@pytest.mark.quick_one_in(4)
def test_one_table_gives_no_rows_that_another_left(name, as_file):
    called(name)
    rows = pl.concat([trades("A", DAYS[0], 5), trades("B", DAY, 5)])
    rows.write_csv("other.csv")
    data = "other.csv" if as_file else rows
    frame, warned = called(name, data=data)
    fresh = called(name, data=data, out=None)[0]
    assert frame.drop("overnight_return", strict=False).equals(
        fresh.drop("overnight_return", strict=False)
    )
    assert "no data for A on 1, B on 1" in warned


@every_job
def test_a_function_spells_its_cure_in_python(name):
    try:
        said = called(name, data=None, tickers="A,B", out=None)[1]
    except hfvol.HfvolError as error:
        said = str(error)
    assert re.search("data=|`hfvol", said) and "--" not in re.sub("`.*?`", "", said)
