"""Damaged files give a result that accounts for its rows, or a clear error; never a traceback."""

import gzip
import os
import random
from pathlib import Path

import pytest

from hfvol import HfvolError
from hfvol.cli import main
from hfvol.taq.calendar import parse_day

from support import ROOT, cleaned

SAMPLES = sorted((ROOT / "data_samples").glob("*_SIM_*"))
ROUNDS = int(os.environ.get("HFVOL_DAMAGE_ROUNDS", 40))
JUNK = [
    b"", b",", b"|", b'"', b"\n", b"\r", b"\0", b"\xff\xfe", b"-", b":", b".", b"e999", b"nan",
    b"9" * 30, "٣é".encode(), b"END|", b" ", b"/", b"T", b"+99:99",
]  # fmt: skip


def damaged(content, rng):
    if rng.random() < 0.3:  # few rows, so that the damage sways what a column is taken for
        content = content[: rng.randrange(400)]
    if rng.random() < 0.15:
        content = gzip.compress(content, mtime=0)
    for _ in range(rng.choice([1, 1, 3, 30])):
        place = rng.randrange(min(len(content), rng.choice([300, 10**9])) + 1)
        junk = rng.choice([*JUNK, rng.randbytes(3), content[:100]])
        content = content[:place] + junk + content[place + rng.choice([0, 1, len(junk), 20]) :]
    if rng.random() < 0.15:
        content = content.replace(rng.choice([b"0", b".", b":", b",", b"1"]), rng.choice(JUNK))
    return content[: rng.randrange(len(content) + 1)] if rng.random() < 0.1 else content


@pytest.mark.parametrize("sample", SAMPLES, ids=lambda path: path.name.split("_")[1])
@pytest.mark.quick_one_in(3)
def test_damaged_trades(sample):
    day, outcomes = parse_day(sample.stem[-10:]), set()
    for seed in range(ROUNDS):
        rng = random.Random(seed)
        path = Path(f"{seed}_{sample.name}")
        path.write_bytes(damaged(sample.read_bytes(), rng))
        try:
            trades = cleaned(path, day=day, **{"input.bad_rows": rng.choice(["error", "skip"])})
        except HfvolError as error:
            assert path.name in str(error) or "SIM on" in str(error), seed
            outcomes.add("error")
        else:
            assert trades["time"].is_sorted(), seed
            assert trades["price"].is_finite().all() and trades["price"].min() > 0, seed
    assert "error" in outcomes


@pytest.mark.slow
def test_damaged_series(capsys):
    flags = ["--column", "y", "--half-life", "60", "--time", "time", "--by", "group"]
    for seed in range(2 * ROUNDS):
        content = (ROOT / "data_samples/simulated_series.csv").read_bytes()
        Path("series.csv").write_bytes(damaged(content, random.Random(seed)))
        with pytest.raises(SystemExit):
            main(["filter", "series.csv", *flags])
        assert "A fault in hfvol" not in capsys.readouterr().err, seed
