"""What a download counts and says, against the PostgreSQL server on loopback."""

from pathlib import Path

import pytest

from hfvol import HfvolError
from hfvol.settings import load_settings
from hfvol.sources.wrds import fetch_days
from hfvol.taq.reading.trade_reader import TradeReader

from postgres import trades_of
from support import DAY


@pytest.fixture
def fetch(wrds):
    server = {"host": "127.0.0.1", "port": wrds.port, "user": "me", "database": "postgres"}
    changes = {f"wrds.{key}": value for key, value in server.items()}
    settings = load_settings(None, changes | {"wrds.sslmode": "disable"})

    def run(*tickers, progress=len, force=False):
        return fetch_days(
            list(tickers), [DAY], Path("data"), settings, progress, kinds=[TradeReader], force=force
        )

    return run


def test_only_what_is_missing_is_fetched_and_counted_unless_by_force(fetch):
    fetch("NVDA")
    messages = []
    result = fetch("NVDA", "GOOGL", "NONE", progress=messages.append)
    rows = len(trades_of(DAY).filter(sym_root="GOOG", sym_suffix="L"))
    assert (result.already_there, result.written, result.rows) == (1, 1, rows)
    assert result.warnings == [f"WRDS has no trades of NONE on {DAY}."]
    assert [message.share for message in messages] == [0, 0.5]
    assert fetch("NVDA", "GOOGL", force=True).written == 2


def test_a_download_that_finds_nothing_at_all_is_an_error(fetch):
    with pytest.raises(HfvolError, match="no trades of NONE on those days"):
        fetch("NONE")
