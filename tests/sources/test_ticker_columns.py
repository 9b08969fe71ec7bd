"""Which column of a table holds the tickers, where no heading plainly says so."""

from pathlib import Path

import polars as pl
import pytest

from hfvol.errors import UsageError
from hfvol.sources.ticker_lists import read_ticker_list


def read(text):
    Path("list.csv").write_text(text)
    return read_ticker_list(Path("list.csv"))


@pytest.mark.parametrize(
    ("text", "tickers"),
    [
        ("#RIC,EXCH\nABT,NYSE\nBA,NYSE\n", "ABT BA"),
        ("tic,market\nABT,NYSE\nBA,NYSE\n", "ABT BA"),
        ("CODE,tic\nUS,ABT\nUS,BA\n", "ABT BA"),
        ("TIC,WEIGHT\nABT,0.5\nBA,0.5\n", "ABT BA"),
        ("Company,Holdings\nAbbott,ABT\n3M,MMM\n", "ABT MMM"),
        ("Holdings\n1,0.5,ABT\n2,0.5,BA\n", "ABT BA"),
        ("0\nABT\nBA\n", "ABT BA"),
        ("Holdings\n7203\n6758\n", "7203 6758"),
        ("7203,6758\n9984,8306\n", "7203 6758 9984 8306"),
        ("ABT,BA\nT,7203\nF,GE\n", "ABT BA T 7203 F GE"),
        ("abt,ba\nt,f\n", "ABT BA T F"),
        ("abt\nBA\nT\n", "ABT BA T"),
        ("RELIANCE\nTCS\n", "RELIANCE TCS"),
        ("600519\n601318\n", "600519 601318"),
        ("reliance\ntcs\n", "RELIANCE TCS"),
        ("", ""),
    ],
)
def test_headings_and_other_columns_are_told_from_tickers(text, tickers):
    assert read(text) == tickers.split()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ABT,NYSE,0.5\nBA,NYSE,0.5\n", "not clear which column"),
        ("firm,weight\n7203,0.5\n6758,0.5\n", "not clear which column"),
        ("permno,weight\n20482,0.5\n19561,0.5\n", "no column is known"),
    ],
)
def test_a_table_whose_tickers_could_only_be_guessed_is_refused(text, message):
    with pytest.raises(UsageError, match=message):
        read(text)


def test_a_typed_tables_empty_cells_are_no_tickers():
    pl.DataFrame({"market": "NYSE", "ticker": ["ABT", None, "BA"]}).write_parquet("list.parquet")
    assert read_ticker_list(Path("list.parquet")) == ["ABT", "BA"]


def test_a_list_that_is_not_there_is_named():
    with pytest.raises(UsageError, match=r"no file absent\.txt"):
        read_ticker_list(Path("absent.txt"))
