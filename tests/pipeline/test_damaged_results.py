"""A damaged table or page of many days never stops a run, and is never left stale and unmarked."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest

import hfvol

from histories import DAYS, put_file, trades_text


@pytest.mark.parametrize("name", ["panel.parquet", "panel.html"])
@pytest.mark.quick_one_in(2)
def test_a_run_goes_on_whatever_bytes_are_damaged(cli, name):
    path, rng = Path("out", name), np.random.default_rng(0)
    put_file("trades", DAYS[0], "first", trades_text)
    hfvol.run(data="trades", only="headline")
    for number, share in enumerate([0, 0.02, 0.1, 0.3, 0.7, 0.99] if "parquet" in name else [0.5]):
        cli("panel", *["--report"] * ("html" in name))
        content = bytearray(path.read_bytes())
        start = int(share * len(content))
        content[start : start + 400] = rng.bytes(400)
        path.write_bytes(content)
        put_file("trades", DAYS[0], "first" if number % 2 else "another tape", trades_text)
        said = cli("run", "--data", "trades", "--only", "headline").err
        if not path.exists():
            assert "is damaged, and is now panel.parquet.damaged" in said
        elif "html" in name:
            assert b'id="out-of-date"' in path.read_bytes()
        else:
            assert marks_in(path) in (None, [True])
    assert "html" in name or Path("out/panel.parquet.damaged").exists()


def marks_in(path):
    try:
        return pl.read_parquet(path, columns=["out_of_date"])["out_of_date"].to_list()
    except (OSError, pl.exceptions.PolarsError, pl.exceptions.PanicException):
        return None
