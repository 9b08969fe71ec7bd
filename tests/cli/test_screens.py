import json
import re
from pathlib import Path

import matplotlib.pyplot as plt
import polars as pl
import pytest
import typer
from rich.console import Console

import hfvol
from hfvol.cli import terminal
from hfvol.cli.application import app
from hfvol.pipeline.stages import STAGES
from hfvol.runtime.progress import Part

from histories import without_worker_processes
from support import DAY, QUICK, QUICK_FLAGS, as_process, table, write_days


@pytest.mark.slow
def test_a_batch_says_each_note_once_and_counts_warnings_by_kind(cli):
    Path("trades").mkdir()
    for ticker, kept in (("AAA", 3000), ("BBB", 1500), ("CCC", 1000)):
        rows = table(ticker=ticker).head(kept + 40 * (kept == 3000))
        rows.drop("TR_CORR").write_csv(f"trades/{ticker}.csv")
    result = cli(
        "batch", "--tickers", "AAA,BBB,CCC", "--day", DAY, "--data", "trades", *QUICK_FLAGS
    )
    assert "2 have warnings" in result.out
    assert re.findall(r"note: .*no correction column.*\((\d) ticker-days", result.err) == ["3"]
    # They end early, at different times, and so without an auction and with few trades.
    assert re.findall(r"warning: (.*?):", result.err) == [f"BBB {DAY} and 1 more like it"] * 3
    summary = json.loads(Path(f"out/AAA/{DAY}/summary.json").read_text())
    assert all("SIMULATED" in text for text in summary["warnings"])
    cli("panel")
    assert pl.read_parquet("out/panel.parquet")["notes"].str.contains("No earlier openings").all()


@pytest.mark.parametrize("command", ["run", "batch", "clean"])
def test_a_day_that_is_up_to_date_repeats_its_warnings_but_not_its_notes(cli, command):
    table(trades=300).drop("TR_CORR").head(200).write_csv("trades.csv")
    call = [command, "--data", "trades.csv", *["--only", "headline"] * (command != "clean")]
    with without_worker_processes():
        first, again = cli(*call).err, cli(*call).err
    assert "note: " in first and "note: " not in again and "A partial day" in again


def test_the_help_names_the_stages_in_two_lines(cli):
    listed = cli("--help").out.partition("takes them:\n")[2].partition("\n\n")[0]
    assert len(listed.splitlines()) <= 2 and listed.replace(",", "").split() == list(STAGES)


@pytest.mark.parametrize("width", [22, 40, 200])
def test_no_number_is_cut_in_a_narrow_terminal(monkeypatch, width):
    console = Console(width=width, record=True)
    monkeypatch.setattr(terminal, "results", lambda: console)
    numbers = [f"{35 + column}.125" for column in range(9)]
    console.print(terminal.plain_table(["lag", *"abcdefghi"], [["huber", *numbers]]))
    rows = [line.split() for line in console.export_text().splitlines() if "huber" in line]
    assert [cell for row in rows for cell in row[1:]] == numbers


def test_progress_gives_the_time_left(monkeypatch, capsys):
    with terminal.progress(quiet=False) as show:
        for now, done in ((100, 0), (130, 1)):
            monkeypatch.setattr(terminal.time, "monotonic", lambda now=now: now)
            show(Part("working", done, 4))
    assert "working; 0:01:30 left" in capsys.readouterr().err


def test_the_help_groups_every_command(cli):
    listed = re.findall(r"^  ([a-z]+)  ", cli("--help").out, re.M)
    assert sorted([*listed, *STAGES]) == sorted(typer.main.get_command(app).commands)


@pytest.mark.parametrize("pattern", ["*.csv", "SIM_2024-10-1[56].csv", "**/*"])
def test_a_glob_under_a_folder_with_brackets(pattern):
    folder = write_days(Path("download [1]"), [DAY], trades=500)
    for root in (folder, folder.absolute()):
        assert (
            hfvol.run(DAY, "SIM", data=f"{root}/{pattern}", settings=QUICK).summary["trades"] > 400
        )


def test_a_day_in_a_notebook(data):
    day = hfvol.run(DAY, "SIM", data=data, settings=QUICK)
    for text in (repr(day), day._repr_html_()):
        assert "SIMULATED" in text
        assert f"{day.volatility:.2f}" in text
    [figure] = day.plot("signature")
    huber = day.signature.filter(filter="huber")["volatility"].to_list()
    assert huber in [list(line.get_ydata()) for line in figure.axes[0].lines]
    plt.close(figure)
    with pytest.raises(hfvol.UsageError, match=r"only .*signature"):
        day.plot("nothing")


def test_a_terminal_in_ascii_gets_escapes_for_what_it_cannot_show():
    table(ticker="É", trades=100).write_csv("all.csv")
    shown = as_process("list", "--data", "all.csv", PYTHONIOENCODING="ascii")
    assert shown.returncode == 0 and "\\xc9" in shown.stdout
