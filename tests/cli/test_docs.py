"""Every command and example in the docs and in `--help` is run."""

import os
import re
import shlex
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest
import typer

from hfvol.cli import app

from support import DAY, PATIENCE, ROOT, free_port, make, write_days

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# These would run the tests within the tests, or take many minutes: make only checks the recipe.
DRY_TARGETS = {"test", "test-slow", "lint", "bench"}
SBATCH = '#!/bin/sh\nexec 3<"$1"\nbash /dev/fd/3 >/dev/null 2>&1 &\necho "Submitted batch job $!"\n'


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    """A folder that looks like the checkout, with a stand-in for Slurm on the path."""
    for name in ("data_samples", "configs", "examples"):
        (tmp_path / name).symlink_to(ROOT / name)
    write_days(tmp_path / "paper_data", [DAY], ["NVDA"])
    (tmp_path / "bin").mkdir()
    for name, script in (("sbatch", SBATCH), ("scancel", "#!/bin/sh\n")):
        (tmp_path / "bin" / name).write_text(script)
        (tmp_path / "bin" / name).chmod(0o755)
    monkeypatch.setenv(
        "PATH", f"{Path(sys.executable).parent}:{tmp_path / 'bin'}:{os.environ['PATH']}"
    )
    return tmp_path


@pytest.fixture
def run_line(cli, checkout, request):
    def run(line):
        program, *arguments = shlex.split(line)
        if program == "hfvol":
            server = request.getfixturevalue("wrds").flags if arguments[0] == "fetch" else []
            cli(*arguments, *server)
        elif arguments[0] in DRY_TARGETS:
            assert make("--dry-run", *arguments).returncode == 0
        else:
            here = [
                re.sub("^(DATA|OUT)=", rf"\1={checkout}/", argument)
                for argument in ["OUT=out", *arguments]
            ]
            result = make(*here)
            # The paper's other ticker-days are not there, and are reported as left out.
            partly_done = arguments[0] == "paper" and "Wrote" in result.stdout
            assert result.returncode == 0 or partly_done, result.stderr

    return run


def run_script(*command):
    """Whatever the script leaves running in the background is ended with it."""
    with Path("script.log").open("w") as log:
        script = subprocess.Popen(command, stdout=log, stderr=log, start_new_session=True)
    try:
        assert script.wait(PATIENCE) == 0, Path("script.log").read_text()
    finally:
        with suppress(ProcessLookupError):
            os.killpg(script.pid, signal.SIGKILL)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
@pytest.mark.slow
def test_page(page, run_line):
    text = page.read_text("utf-8")
    for link in re.findall(r"\]\(([^)#]+)", text):
        assert (page.parent / link).exists(), link
    for block in re.findall(r"```sh\n(.*?)```", text, re.DOTALL):
        if all(line.startswith(("hfvol ", "make ")) for line in block.splitlines()):
            for line in block.splitlines():
                run_line(line)
        else:
            run_script("bash", "-e", "-c", block.replace("8786", str(free_port())))
    if python := "\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)):
        run_script(sys.executable, "-c", python.replace("socket.gethostname()", "'127.0.0.1'"))


@pytest.mark.slow
def test_each_help_has_an_example_that_runs(cli, run_line):
    for name in typer.main.get_command(app).commands:
        example = cli(name, "--help").out.partition("Example: ")[2]
        assert example.startswith(f"hfvol {name}"), name
        run_line(example)


def test_help_loads_no_numerical_library():
    command = [sys.executable, "-X", "importtime", "-m", "hfvol", "--help"]
    imported = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert "typer" in imported
    assert not re.search("numpy|polars|numba", imported)


@pytest.mark.slow
def test_the_readme_shows_what_the_demo_prints(cli):
    [sample] = re.findall(r"```text\n(.*?)```", PAGES[0].read_text("utf-8"), re.DOTALL)
    assert cli("run", "--day", "2024-10-16", "--ticker", "NVDA").out.startswith(sample)


def test_every_link_to_a_section_finds_it():
    for page in PAGES:
        for link, section in re.findall(r"\]\(([^)#]*)#([^)]+)\)", page.read_text("utf-8")):
            text = (page.parent / link if link else page).read_text("utf-8")
            headings = re.findall(r"^#+ (.*)", text.lower(), re.MULTILINE)
            assert section in [re.sub(r"[^\w-]", "", own.replace(" ", "-")) for own in headings], (
                page
            )
