"""What a file holds is remembered, but never past a change to anything that it was read from."""

import os
from pathlib import Path

import polars as pl
import pytest

import hfvol

from support import DAY, table


def headline(data="trades.csv", **options):
    return hfvol.run(DAY, "SIM", data=data, only="headline", **options)


def rewrite_in_disguise(path, text):
    """With the size and the time of modification that it had, as `cp -p` or `rsync -t` leave it."""
    before = path.stat()
    path.write_text(text)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert path.stat().st_size == before.st_size


def test_an_edit_of_the_same_size_is_seen_and_replaces_the_files_catalogue():
    path, trades = Path("trades.csv"), table(trades=400)
    trades.write_csv(path)
    first = headline().summary["close"]
    for digit in "23":
        prices = pl.col("PRICE").cast(pl.String).str.replace(r"^1", digit)
        text = trades.with_columns(prices).write_csv()
        trades.with_columns(pl.col("PRICE").cast(pl.String)).write_csv(path)
        headline()
        rewrite_in_disguise(path, text)
        assert headline().summary["close"] == pytest.approx(first + 100 * (int(digit) - 1))
    assert len(list(Path("out/.hfvol/catalogue").iterdir())) == 1


def test_rows_that_are_not_selected_are_counted_anew():
    trades, settings = table(trades=400), {"input.select": ["SIMULATED=1"]}
    for count in (3, 5):
        pl.concat([trades, trades[:count].with_columns(pl.col("SIMULATED") * 0)]).write_csv("t.csv")
        assert headline("t.csv", settings=settings).summary["dropped"]["unselected"] == count


def test_lobsters_quotes_change_with_the_message_file_that_has_their_times(cli):
    book, messages = (
        Path(f"SIM_{DAY}_34200000_57600000_{part}_1.csv") for part in ("orderbook", "message")
    )
    book.write_text("".join(f"{500_200 + 100 * row},5,500000,5\n" for row in range(9)))
    for hour, start in ((10, 36_000), (11, 39_600)):
        messages.write_text("".join(f"{start + row}.5,1,7,5,500000,1\n" for row in range(9)))
        assert "Wrote" in cli("quotes", "--day", DAY, "--ticker", "SIM", "--quotes", book).out
        assert pl.read_parquet(f"out/SIM/{DAY}/quotes.parquet")["time"][0].hour == hour
