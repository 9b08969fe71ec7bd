"""Every way of running many days gives the same numbers, whatever goes wrong on the way."""

import os
import signal
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from datetime import date, timedelta
from pathlib import Path

import polars as pl
import psutil
import pytest
from distributed import Client
from filelock import FileLock

import hfvol
from hfvol.pipeline.running.batch import _chains
from hfvol.pipeline.stages import DAILY_TABLES
from hfvol.sources import source
from hfvol.taq.calendar import previous_days

from support import (
    DAY,
    DEFAULTS,
    HFVOL,
    PATIENCE,
    QUICK,
    QUICK_FLAGS,
    assert_same_results,
    free_port,
    make,
    modified_times,
    rewritten,
    table,
    wait_until,
    write_days,
)

TICKERS, DAYS = ["AAA", "BRK.B"], [*previous_days(DAY, 2, DEFAULTS.market), DAY]
pytestmark = pytest.mark.slow

KEYS = [(ticker, day) for ticker in TICKERS for day in DAYS]
RANGE = ["--tickers", ",".join(TICKERS), "--from", DAYS[0], "--to", DAY, *QUICK_FLAGS]
# Runs hfvol, but stops for good once half of the given file has been written.
STALLING = """
import pathlib, sys, threading
from hfvol.cli import main
write = pathlib.Path.write_bytes
def stall(path, content):
    if sys.argv[1] in path.name:
        write(path, content[: len(content) // 2])
        pathlib.Path("stalled").touch()
        threading.Event().wait()
    return write(path, content)
pathlib.Path.write_bytes = stall
main(sys.argv[2:])
"""


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    """A folder of trades, and their results day by day."""
    folder = tmp_path_factory.mktemp("reference")
    write_days(folder / "trades", DAYS, TICKERS)
    for ticker, day in KEYS:
        hfvol.run(day, ticker, data=folder / "trades", out=folder / "out", settings=QUICK)
    return folder


def assert_same_as(reference, keys=KEYS):
    for ticker, day in keys:
        assert_same_results(Path("out", ticker, str(day)), reference / "out" / ticker / str(day))


def run_arguments(reference, ticker="AAA", day=DAY):
    return ["run", "--ticker", ticker, "--day", day, "--data", reference / "trades", *QUICK_FLAGS]


@contextmanager
def started(*command, **options):
    """A process in a group of its own, which is ended with the block."""
    command = [str(part) for part in command]
    with subprocess.Popen(command, text=True, start_new_session=True, **options) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)


def workers_of(process):
    children = psutil.Process(process.pid).children()
    return [child for child in children if "spawn_main" in " ".join(child.cmdline())]


def is_running(process):
    return process.is_running() and process.status() != psutil.STATUS_ZOMBIE


def test_a_batch_and_its_rerun(cli, reference):
    result = make(
        "batch",
        f"TICKERS={','.join(TICKERS)}",
        f"FROM={DAYS[0]}",
        f"DATA={reference / 'trades'}",
        f"OUT={Path.cwd() / 'out'}",
        f"ARGS={' '.join(QUICK_FLAGS)}",
    )
    assert "6 ticker-days computed" in result.stdout
    assert_same_as(reference)
    Path(f"out/AAA/{DAY}/huber.parquet").write_bytes(b"damaged")
    before = modified_times(Path("out/BRK.B"))
    assert (
        "1 ticker-days computed, 5 up to date"
        in cli("batch", *RANGE, "--data", reference / "trades").out
    )
    assert rewritten(before) == set()
    assert_same_as(reference)


def test_a_loop_in_reverse_date_order(cli, reference):
    for ticker, day in reversed(KEYS):
        cli(*run_arguments(reference, ticker, day))
    assert_same_as(reference)


def test_parallel_runs_that_share_history(reference):
    with ExitStack() as stack:
        calls = [run_arguments(reference, day=day) for day in (DAY, DAY, DAYS[1])]
        runs = [stack.enter_context(started(*HFVOL, *call)) for call in calls]
        assert [run.wait(PATIENCE) for run in runs] == [0, 0, 0]
    assert_same_as(reference, KEYS[1:3])


def test_a_shared_file_is_read_once_and_only_daily_results_are_kept(cli, reference, monkeypatch):
    pl.read_csv(reference / "trades/*.csv", infer_schema=False).write_csv("all.csv")
    scans, scan = [], source.scan_member
    monkeypatch.setattr(source, "scan_member", lambda *given: scans.append(1) or scan(*given))
    call = ["batch", *RANGE, "--data", "all.csv", "--set", "output.keep=daily"]
    cli(*call, "--from", DAY)
    assert "4 ticker-days computed, 2 up to date" in cli(*call).out
    assert "6 up to date" in cli(*call).out
    assert len(scans) == 2
    assert not list(Path("out/.hfvol/extracts").iterdir())
    for ticker, day in KEYS:
        kept = list(Path("out", ticker, str(day)).iterdir())
        assert {path.stem for path in kept} == {*DAILY_TABLES, "summary"}
        assert all(path.read_bytes() == (reference / path).read_bytes() for path in kept)

    # Later days need neither the raw trades nor the per-trade files of these.
    later = hfvol.run(
        DAY + timedelta(1), "AAA", data=table(DAY + timedelta(1), "AAA"), settings=QUICK
    )
    assert later.summary["history_days"] == 3


def test_bad_days_are_recorded_and_the_rest_go_on(cli):
    data = write_days(Path("trades"), DAYS, TICKERS)
    (data / f"AAA_{DAYS[0]}.csv").unlink()
    table(DAYS[1], "BRK.B").with_columns(PRICE=5).write_csv(data / f"BRK.B_{DAYS[1]}.csv")
    Path("list.txt").write_text("Ticker\r\naaa  # first\r\n\r\nbrk b\r\n", encoding="utf-16")
    call = ["batch", "--tickers-file", "list.txt", *RANGE[2:], "--data", data, "--jobs", 1]
    result = cli(*call, code=1)
    assert "4 ticker-days computed, 0 up to date, 1 failed, 1 without data" in result.out
    remarks = [line for line in result.err.splitlines() if not line.startswith("note:")]
    assert [line.split(":")[1] for line in remarks if "warning: BRK.B" not in line] == [
        f" AAA has no data on {DAYS[0]}.",
        f" BRK.B {DAYS[1]}",
    ]
    assert "constant" in Path(f"out/failures/BRK.B_{DAYS[1]}.txt").read_text()
    write_days(data, DAYS, TICKERS)
    cli(*call)
    assert not list(Path("out/failures").iterdir())


def test_one_ticker_over_a_long_range_is_cut_into_chains():
    days = [date(2024, 1, 1) + timedelta(k) for k in range(101)]
    chains = _chains({"A": days}, 4)
    assert (len(chains), [day for _, chain in chains for day in chain]) == (4, days)
    assert len(_chains({"A": days[:5], "B": days[:5], "C": []}, 64)) == 2


def test_the_panel(cli, reference):
    for ticker, day in KEYS[:4]:
        cli(*run_arguments(reference, ticker, day), "--set", f"direction.half_life={len(ticker)}")
    Path(f"out/AAA/{DAYS[1]}/summary.json").write_text("{")
    result = cli("panel", "--csv", "panel.csv", code=1)
    assert all(
        text in result.err for text in ("damaged", "3 rows are SIMULATED", "2 sets of settings")
    )
    panel, day = pl.read_parquet("out/panel.parquet"), hfvol.run(DAY, "AAA", settings=QUICK)
    assert panel.select("ticker", "day").rows() == [KEYS[0], KEYS[2], KEYS[3]]
    assert panel.select("volatility", "volatility_se", "rv5").row(1) == (
        day.volatility,
        day.volatility_se,
        day.classical["rv5"][0],
    )
    assert pl.read_csv("panel.csv")["rk_parzen"].equals(panel["rk_parzen"])
    assert "no such results" in cli("panel", "--from", "2030-01-01", code=1).err


@pytest.mark.parametrize("name", ["huber.parquet", "summary.json"])
def test_a_run_killed_in_mid_write(cli, reference, name):
    call = run_arguments(reference, day=DAYS[0])
    with started(sys.executable, "-c", STALLING, name, *call):
        wait_until(Path("stalled").exists)
    folder = Path(f"out/AAA/{DAYS[0]}")
    assert (len(list(folder.glob(".*.tmp"))), (folder / name).exists()) == (1, False)
    cli(*call)
    assert_same_as(reference, KEYS[:1])


def test_a_full_disk(cli, reference):
    """Under a limit on file size the system refuses a write half way, as on a full disk."""
    cli(*run_arguments(reference))
    before = modified_times(Path("out/AAA"))
    command = [
        "sh",
        "-c",
        'ulimit -f 16; exec "$@"',
        "sh",
        *HFVOL,
        *run_arguments(reference),
        "--force",
    ]
    with started(*command, stderr=subprocess.PIPE) as run:
        message = run.communicate(timeout=PATIENCE)[1]
    assert (run.returncode, message.count("\n")) == (1, 1)
    assert "Cannot write" in message
    assert "clean" not in rewritten(before)
    assert_same_as(reference, KEYS[2:3])
    cli(*run_arguments(reference), "--force")
    assert_same_as(reference, KEYS[2:3])


@contextmanager
def blocked_batch(reference, *flags):
    """A batch whose tasks are stuck behind another process, until the block's `release()`."""
    locks = [FileLock(f"out/.hfvol/locks/{ticker}/{DAY}.lock") for ticker in TICKERS]
    for lock in locks:
        lock.acquire()
    call = ["batch", *RANGE, "--data", reference / "trades", *flags]
    with started(*HFVOL, *call, stderr=subprocess.PIPE) as batch:
        wait_until(lambda: len(list(Path("out").glob("*/*/summary.json"))) == 4)
        yield batch, lambda: [lock.release() for lock in locks]


@pytest.mark.parametrize("how", ["ctrl-c", "kill the batch", "kill a worker"])
def test_an_interrupted_batch(cli, reference, how):
    with blocked_batch(reference, "--jobs", 2) as (batch, release):
        workers = workers_of(batch)
        assert len(workers) == 2
        if how == "ctrl-c":
            os.killpg(batch.pid, signal.SIGINT)
            assert "Traceback" not in batch.communicate(timeout=PATIENCE)[1]
            assert batch.returncode != 0
        else:
            (batch if how == "kill the batch" else workers[0]).kill()
        wait_until(lambda: not any(map(is_running, workers)))
        release()
        assert (batch.wait(PATIENCE) == 0) == (how == "kill a worker")
    cli("batch", *RANGE, "--data", reference / "trades")
    assert_same_as(reference)


def test_a_dask_cluster_that_loses_a_worker(reference, tmp_path):
    dask, port = [sys.executable, "-m", "dask"], free_port()
    address, elsewhere = f"tcp://127.0.0.1:{port}", tmp_path / "elsewhere"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    elsewhere.mkdir()
    with ExitStack() as stack:
        stack.enter_context(started(*dask, "scheduler", *local, "--port", port))
        call = [*dask, "worker", address, *local, "--nthreads", 1, "--no-nanny"]
        workers = [stack.enter_context(started(*call, cwd=elsewhere)) for _ in range(2)]
        with Client(address, timeout=PATIENCE) as client:
            client.wait_for_workers(2, timeout=PATIENCE)
        with blocked_batch(reference, "--scheduler", address) as (batch, release):
            workers[0].kill()
            release()
            assert batch.wait(PATIENCE) == 0
    assert_same_as(reference)
