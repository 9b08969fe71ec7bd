"""A batch's account of its tasks, with workers that run in this process and fail on request."""

from concurrent.futures import CancelledError, Future
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path

import polars as pl
import pytest

import hfvol
from hfvol.pipeline.inputs.inventory import Choice
from hfvol.pipeline.running import batch
from hfvol.pipeline.stages import choose_stages
from hfvol.settings import load_settings
from hfvol.sources import source

from histories import DAYS, WorkersInThisProcess, put_file, quotes_text, trades_text
from support import DEFAULTS, job_for, table

HEADLINE = choose_stages("headline", DEFAULTS)


@pytest.fixture
def faults(monkeypatch):
    """The errors that the next tasks end with."""
    errors = []

    class Workers(WorkersInThisProcess):
        def submit(self, function, *arguments):
            if function is not batch._task or not errors:
                return super().submit(function, *arguments)
            future = Future()
            future.set_exception(errors.pop())
            return future

    monkeypatch.setattr(batch, "LocalWorkers", Workers)
    for day in DAYS[:2]:
        put_file("trades", day, "first", trades_text)
    return errors


def run(data="trades", settings=DEFAULTS, stages=HEADLINE):
    job = job_for(data, settings=settings)
    batch.run_batch(job, Choice(["SIM"], days=DAYS[:3]), stages)
    return job.account


def test_each_day_is_counted_once_and_a_shared_file_is_split_on_request(faults):
    pl.read_csv("trades/*.csv", infer_schema=False).write_csv("all.csv")
    hfvol.run(DAYS[0], data="all.csv", only="headline")
    result = run("all.csv")
    counts = {"computed": 1, "up_to_date": 1, "failed": 0, "missing": 1, "warned": 2}
    assert result.counts() == counts | {"simulated": 2}
    assert (result.missing, result.unused_inputs) == ({"SIM": [DAYS[2]]}, [])


@pytest.mark.parametrize(
    ("errors", "cause"),
    [
        ([BrokenProcessPool()] * 2, None),
        ([BrokenProcessPool()] * 3, "Its worker was killed"),
        ([OSError("gone")], "The cluster could not run it (OSError: gone)"),
    ],
)
def test_a_killed_task_gets_three_attempts_and_the_next_day_goes_on(faults, errors, cause):
    faults += errors
    result = run()
    assert (len(result.done), len(result.failures)) == (2 - bool(cause), bool(cause))
    if cause:
        assert cause in Path(f"out/failures/SIM_{DAYS[0]}.txt").read_text()


def test_a_cancelled_task_stops_the_batch(faults):
    faults.append(CancelledError())
    with pytest.raises(hfvol.HfvolError, match="Rerun to resume"):
        run()


@pytest.mark.parametrize(("quoted_day", "fails"), [(DAYS[1], False), (DAYS[3], True)])
def test_quotes_must_serve_at_least_one_day(faults, quoted_day, fails):
    put_file("quotes", quoted_day, "first", quotes_text)
    settings = load_settings(None, {"input.quotes": "quotes"})
    result = run(settings=settings, stages=choose_stages("quotes", settings))
    assert (len(result.done), bool(result.unused_inputs)) == (2, fails)
    Path("quotes").rename("moved")
    with pytest.raises(hfvol.HfvolError, match="The quotes cannot be used"):
        run(settings=settings, stages=choose_stages("quotes", settings))


@pytest.mark.parametrize(
    "choice", [Choice(), Choice(["A"]), Choice(day=DAYS[1]), Choice(["A", "B"], days=DAYS[:2])]
)
@pytest.mark.quick_one_in(4)
def test_a_file_of_many_ticker_days_is_read_once_whatever_is_left_to_the_data(monkeypatch, choice):
    parts = (table(day, name, trades=100, seed=ord(name)) for name in "AB" for day in DAYS[:2])
    pl.concat(parts).write_csv("market.csv")
    scans, scan = [], source.scan_member
    monkeypatch.setattr(source, "scan_member", lambda *call: scans.append(call) or scan(*call))
    stages = choose_stages("headline", DEFAULTS)
    batch.run_batch(job := job_for("market.csv"), choice, stages)
    assert len(job.account.done) in (2, 4) and not job.account.failures and len(scans) == 1
    assert not list(Path("out/.hfvol/extracts").iterdir())
