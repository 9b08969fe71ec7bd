"""What a killed writer left goes with the next write to its folder, and nothing else does."""

import os
import subprocess
import sys
from pathlib import Path

from hfvol.runtime.files import replacing, write_whole

KILLED = """
import os
from pathlib import Path
from hfvol.runtime.files import replacing, temporary_beside
extracts = temporary_beside(Path("results/batch"))
with replacing(extracts / "rows.arrow") as rows, replacing(Path("results/prices.csv")) as prices:
    rows.write_text("half")
    prices.write_text("half")
    os._exit(1)
"""


def hidden():
    return {path.name for path in Path("results").glob(".*")}


def test_the_files_of_a_dead_writer_are_deleted_and_those_of_a_live_one_stay():
    with replacing(Path("results/mine.csv")) as mine:
        mine.write_text("whole")
        subprocess.run([sys.executable, "-c", KILLED])
        assert len(hidden()) == 3
        write_whole(Path("results/other.csv"), "whole")
        assert hidden() == {mine.name}
    assert Path("results/mine.csv").read_text() == "whole"


def test_a_writer_that_cannot_be_asked_is_given_a_week_and_a_users_file_for_ever():
    Path("results").mkdir()
    elsewhere, unnamed = ".a.csv.00000000-99999999-0123456789ab.tmp", ".b.csv.0123456789ab.tmp"
    for name in (elsewhere, unnamed, ".notes.tmp"):
        Path("results", name).touch()
    write_whole(Path("results/other.csv"), "whole")
    assert len(hidden()) == 3
    for name in hidden():
        os.utime(Path("results", name), (0, 0))
    write_whole(Path("results/other.csv"), "whole")
    assert hidden() == {".notes.tmp"}
