"""Which files lie behind a path, and which are passed over for their names."""

import os
from datetime import date
from pathlib import Path

import pytest

from hfvol import HfvolError
from hfvol.sources.discovery import SPLIT_MARKER, Discovery, NoSuchData

MONDAY, TUESDAY = date(2024, 10, 14), date(2024, 10, 15)
IMPORTED = b"hfvol.trades" + bytes(5000)  # the mark is in a Parquet file's footer


def make_files(*names, content=b"text"):
    for path in map(Path, names):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
    return set(names)


def found(place, discovery=None):
    names = list(map(str, (discovery or Discovery(None, None)).files(place)))
    assert len(names) == len(set(names))
    return set(names)


def test_a_folder_is_walked_once_without_hidden_files_or_broken_links():
    expected = make_files("data/a.csv", "data/year/month/b.csv")
    make_files("data/.hidden.csv", "data/__MACOSX/a.csv", "data/.cache/c.csv")
    Path("data/year/month/up").symlink_to("..")
    Path("data/year/top").symlink_to("..")
    Path("data/broken").symlink_to("nowhere")
    assert found("data") == expected


def test_a_glob_may_start_in_a_folder_whose_name_looks_like_one():
    expected = make_files("copy [1]/a.csv", "copy [1]/inner/b.csv")
    make_files("copy [1]/c.txt", "copy 1/d.csv")
    assert found("copy [1]/**/*.csv") == expected
    assert found("copy [1]") == expected | {"copy [1]/c.txt"}


def test_a_path_that_leads_nowhere_or_to_a_pipe_is_refused():
    with pytest.raises(NoSuchData, match="no file or folder absent"):
        found("absent/*.csv")
    os.mkfifo("pipe")
    with pytest.raises(HfvolError, match="read twice"):
        found("pipe")


def test_only_a_daily_taq_files_name_is_trusted_for_its_day():
    expected = make_files("data/EQY_US_ALL_TRADE_20241014.gz", "data/since_20241015.csv")
    other_day = make_files("data/EQY_US_ALL_TRADE_20241015.gz")
    discovery = Discovery({"AAA"}, {MONDAY})
    assert found("data", discovery) == expected
    assert [day for _, day in discovery.passed_over] == [TUESDAY]
    assert found("data", Discovery({"AAA"}, None)) == expected | other_day


def test_only_imported_folders_are_passed_over_for_their_ticker_or_day():
    expected = make_files(f"data/AAA/{MONDAY}.parquet", content=bytes(50_000) + IMPORTED)
    others = make_files(f"data/AAA/{TUESDAY}.parquet", content=bytes(50_000) + IMPORTED)
    others |= make_files(f"data/BBB/{MONDAY}.parquet", content=IMPORTED)
    expected |= make_files("data/WRDS/all.parquet")
    expected |= make_files("data/backup/all.parquet", "data/CCC/notes.txt", content=IMPORTED)
    Path("data/EMPTY").mkdir()
    assert found("data", Discovery({"AAA"}, {MONDAY})) == expected | others

    make_files(f"data/{SPLIT_MARKER}")
    discovery = Discovery({"AAA"}, {MONDAY})
    assert found("data", discovery) == expected
    assert discovery.passed_over == {("AAA", TUESDAY), ("BBB", None)}
    assert found("data") == expected | others
