"""An option that cannot be followed is refused before any work is done."""

from pathlib import Path

import pytest

WRITERS = [
    ["panel", "--csv"],
    ["prices", "--csv"],
    ["covariance", "--csv"],
    ["events", "--at", "2024-10-16 14:00", "--csv"],
    ["forecast", "--save"],
]


@pytest.mark.parametrize("command", WRITERS, ids=lambda words: words[0])
@pytest.mark.parametrize("name", ["p.dta", "p.XLSX", "p.csv.gz", "p.json"])
@pytest.mark.quick_one_in(5)
def test_a_name_that_promises_another_format(cli, command, name):
    assert "ends in .csv" in cli(*command, name, code=2).err
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    "options",
    [
        "--jumps --covariance",
        "--signatures --jumps",
        "--covariance --only thin",
        "--only thin --only x1",
    ],
)
def test_options_that_a_study_would_ignore(cli, options):
    cli("study", "--days", 2, *options.split(), code=2)
    assert not Path("out").exists()
