"""No result is lost, overwritten or silently out of date."""

import errno
import fcntl
import gzip
from pathlib import Path

import polars as pl
import pyarrow.parquet as pq
import pytest

import hfvol
from hfvol.pipeline.running import workers
from hfvol.pipeline.storage import locks
from hfvol.taq.calendar import previous_days

from support import DAY, DEFAULTS, QUICK, QUICK_FLAGS, ROOT, table, wait_until, write_days

DAYS = [*previous_days(DAY, 2, DEFAULTS.market), DAY]
WHICH = ["--ticker", "SIM", "--day", DAY, *QUICK_FLAGS]
RANGE = ["--ticker", "SIM", "--from", DAYS[0], "--to", DAY, "--jobs", 1, *QUICK_FLAGS]


def run(day, data=None, **changes):
    return hfvol.run(day, "SIM", data=data, settings=QUICK | changes)


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


@pytest.mark.parametrize("keep", ["all", "daily"])
@pytest.mark.quick_one_in(2)
def test_simulated_trades_replace_real_results_only_on_a_forced_day(cli, keep):
    run(DAYS[1], table(DAYS[1]).drop("SIMULATED"), **{"output.keep": keep})
    real, simulated = contents(f"out/SIM/{DAYS[1]}"), write_days(Path("simulated"), DAYS)
    cli("run", *WHICH, "--data", simulated, "--force")
    that_day = [*WHICH, "--day", DAYS[1], "--data", simulated]
    for command in ("run", "clean", "batch"):
        assert "holds real results" in cli(command, *that_day, code=1).err
    assert contents(f"out/SIM/{DAYS[1]}") == real
    assert "SIMULATED" in cli("run", *that_day, "--force").out


@pytest.mark.slow
def test_an_output_replaces_only_a_result_of_its_own_kind(cli, data):
    [trades] = data.iterdir()
    Path("x.csv").write_text("y\n1\n2\n")
    Path("link.csv").symlink_to("x.csv")
    filter_ = ["filter", "x.csv", "--column", "y", "--window", 2, "--output"]
    tune = ["tune", *WHICH, "--data", data]
    for _ in range(2):
        cli(*filter_, "result.parquet")
        cli("run", *WHICH, "--data", data)
        cli("panel", "--csv", "panel.csv")
        cli(*tune, "--output", "tuned.toml")
    before = contents(".")
    for call in (
        [*filter_, "x.csv"],
        [*filter_, "link.csv"],
        [*filter_, trades],
        [*filter_, f"out/SIM/{DAY}/clean.parquet"],
        ["panel", "--csv", trades],
        ["panel", "--csv", "out/panel.parquet"],
        [*tune, "--config", "tuned.toml", "--output", "tuned.toml"],
        [*tune, "--output", "x.csv"],
    ):
        cli(*call, code=2)
    assert "panel_selection.parquet" in cli("panel", "--from", DAY).out
    assert before.items() <= contents(".").items()


def test_a_folder_beside_imported_tickers_is_still_read(cli):
    Path("data/WRDS").mkdir(parents=True)
    table(DAYS[1]).write_parquet(f"data/WRDS/{DAYS[1]}.parquet")
    cli("import", "nowhere.csv", code=1)
    assert not list(Path("data").glob(".*"))
    table().write_csv("today.csv")
    cli("import", "today.csv")
    assert run(DAY).summary["history_days"] == 1


@pytest.mark.slow
def test_what_a_corrected_day_outdates_is_marked_until_it_is_run_again(cli):
    data = write_days(Path("trades"), DAYS)
    old = run(DAYS[0], data).volatility
    cli("report", *RANGE[:4], "--to", DAYS[1], "--data", data, *QUICK_FLAGS)
    cli("report", *WHICH, "--day", DAYS[0], "--data", data, "--save", "csv")
    table(DAYS[0], volatility=90).write_csv(data / f"SIM_{DAYS[0]}.csv")
    run(DAY, data)
    assert "2 rows are out of date" in cli("panel").err
    assert pl.read_parquet("out/panel.parquet")["out_of_date"].to_list() == [True, True, False]
    pages = list(Path("out").rglob("report.html"))
    assert ["is out of date" in page.read_text() for page in pages] == [True, True]
    assert not Path(f"out/SIM/{DAYS[0]}/tables").exists()
    assert run(DAYS[0], data).volatility > 2 * old
    run(DAYS[1], data)
    assert "out of date" not in cli("panel").err
    cli("direction", *WHICH, "--set", "direction.half_life=20")
    assert "1 rows are out of date" in cli("panel").err
    assert not run(DAY, data).summary["out_of_date"]


@pytest.mark.slow
def test_a_batch_of_daily_results_is_up_to_date_without_its_raw_files(cli):
    data = write_days(Path("trades"), DAYS)
    batch = ["batch", *RANGE, "--data", data, "--set", "output.keep=daily"]
    cli(*batch)
    before = contents("out/SIM")
    for file in data.iterdir():
        file.unlink()
    assert "3 up to date, 0 failed" in cli(*batch).out
    data.rmdir()
    assert "3 up to date, 0 failed" in cli(*batch).out
    assert "only daily results" in cli("run", *WHICH, "--set", "spot.lag=10", code=1).err
    assert contents("out/SIM") == before


@pytest.mark.slow
def test_absent_days_are_counted_and_are_no_failures(cli, data):
    result = cli("batch", *RANGE, "--from", "1975-01-01", "--to", "2175-01-01", "--data", data)
    assert "1 ticker-days computed, 0 up to date, 0 failed, 50," in result.out
    assert result.err.count("no data") == 1
    assert not Path("out/failures").exists()
    assert "It has SIM" in cli("batch", *RANGE[2:], "--ticker", "TYPO", "--data", data, code=1).err


def test_a_folder_that_may_not_be_read_is_passed_over(data, monkeypatch):
    (data / "private").mkdir()
    listing = Path.iterdir

    def refusing(folder):
        if folder.name == "private":
            raise PermissionError(errno.EACCES, "Permission denied")
        return listing(folder)

    monkeypatch.setattr(Path, "iterdir", refusing)
    assert any("private" in text for text in run(DAY, data).warnings)


def test_without_flock_a_live_lease_is_waited_for_and_a_dead_one_is_not(monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", unsupported)
    monkeypatch.setattr(locks, "LEASE_SECONDS", 0.5)
    Path("day.lease").touch()
    waits = []
    with locks.holding(Path("day.lock"), lambda: waits.append(1)):
        taken = Path("day.lease").stat().st_mtime_ns
        wait_until(lambda: Path("day.lease").stat().st_mtime_ns > taken)
    assert (waits, Path("day.lease").exists()) == ([1], False)


def test_a_worker_with_another_hfvol_takes_no_task():
    assert workers._on_worker(workers._identifier()(), abs, -2) == 2
    with pytest.raises(hfvol.HfvolError, match="does not have this hfvol"):
        workers._on_worker("another", abs, -2)


def test_a_ticker_that_names_a_windows_device(cli, monkeypatch):
    table(ticker="CON").write_csv("trades.csv")
    monkeypatch.setattr("hfvol.taq.tickers.sys", type("Windows", (), {"platform": "win32"}))
    cli("import", "trades.csv")
    day = hfvol.run(DAY, "CON", settings=QUICK)
    assert (day.folder.parent.name, Path("data/CON~").is_dir()) == ("CON~", True)
    assert "1 rows" in cli("panel", "--tickers", "CON").out


@pytest.mark.slow
def test_limits_are_refused(cli, data):
    Path("blank.gz").write_bytes(gzip.compress(b"time,price\n" + b"\n" * 20_000_000, 1))
    series = ["filter", ROOT / "data_samples/simulated_series.csv", "--column", "y", "--offset", 1]
    for call, code, message in (
        (["run", *WHICH, "--data", "blank.gz"], 1, "empty or unreadable lines"),
        (["filter", "blank.gz", "--column", "price", "--window", 3], 1, "empty or unreadable"),
        (["run", *WHICH, "--data", data, "--set", "correction.paths=100000"], 2, "10000"),
        ([*series, "--draws", 10**9], 2, "limit of 1,000,000"),
        (["simulate", "--trades", 30_000_000], 2, "16,000,000"),
    ):
        assert message in cli(*call, code=code).err
    slow = run(DAY, data, **{"huber.half_life": 100, "correction.simulated_trades": 1000})
    assert any("too long" in text for text in slow.warnings)
    assert slow.volatility == run(DAY, data).volatility


def test_results_use_a_compression_that_every_reader_has(data):
    files = [pq.read_metadata(path) for path in run(DAY, data).folder.glob("*.parquet")]
    assert {file.row_group(0).column(0).compression for file in files} == {"SNAPPY", "ZSTD"}
