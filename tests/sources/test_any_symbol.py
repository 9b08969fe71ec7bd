"""Any symbol that the data has is a ticker, and files without one are told apart by name."""

import warnings
import zipfile
from datetime import date
from pathlib import Path

import polars as pl
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import hfvol
from hfvol.sources.file_names import tickers_in_names
from hfvol.sources.ticker_lists import read_ticker_list
from hfvol.tables.files.streams import Member
from hfvol.taq.tickers import folder_name, identity, spelling, ticker_of_folder

from support import DAY, table

ODD = [
    "^GSPC",
    ".SPX",
    "M&M.NS",
    "X:BTCUSD",
    "=1+1",
    "-X",
    "A%26B",
    "A~",
    "贵州茅台",
    "A\\B",
    "/ES",
]


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(st.text(max_size=12) | st.text("AB1./\\%~ -:&", max_size=6))
@example("A" * 300)
def test_a_folder_is_safe_and_gives_its_ticker_back(symbol):
    if (ticker := spelling(symbol)) is not None:
        name = folder_name(ticker)
        assert name.isascii() and not set(name) & set('/\\:*?"<>| ') and len(name) <= 200
        assert name[0] not in ".-" and name[-1] != "."
        assert spelling(ticker) != ticker or ticker_of_folder(name) == ticker


def test_plain_tickers_keep_their_folders_and_other_folders_are_no_tickers():
    for ticker in ("BRK.B", "ES=F", "7203", "EUR.USD", "A+", "X#^$_1"):
        assert folder_name(ticker) == ticker
    assert not any(map(ticker_of_folder, ("reports", ".hfvol", "panel.parquet", "A%2", "A B")))
    assert len({identity(name) for name in ("BTC.USD", "BTCUSD", "EUR.USD", "C:EURUSD")}) == 3


def plain(seed=0, day=DAY, **more):
    return table(day, trades=300, seed=seed, layout="highfrequency", **more).select("DT", "PRICE")


@pytest.mark.slow
def test_every_command_takes_every_symbol_and_names_what_is_none(cli):
    symbols = [*ODD, "../up"]
    parts = (plain(seed).with_columns(symbol=pl.lit(name)) for seed, name in enumerate(symbols))
    pl.concat(parts).write_csv("all.csv")
    batch = cli("batch", "--data", "all.csv", "--only", "headline", "--jobs", 1)
    assert f"{len(ODD)} ticker-days computed" in batch.out and "'../up'" in batch.err
    cli("panel")
    assert sorted(pl.read_parquet("out/panel.parquet")["ticker"]) == sorted(ODD)
    cli("import", "all.csv", "--data", "split", code=1)
    for data in (None, "split"):
        assert sorted(set(hfvol.prices(data=data, every="1h")["ticker"])) == sorted(ODD)
    for ticker in ODD:
        stored = hfvol.run(DAY, ticker, only="headline").volatility
        assert hfvol.run(DAY, ticker, data="split", only="headline", out=None).volatility == stored
    assert sorted(hfvol.covariance(data="all.csv").tickers) == sorted(ODD)
    assert {path.name for path in Path().iterdir()} == {"all.csv", "out", "split"}


@pytest.mark.parametrize(
    ("files", "tickers"),
    [
        ("trades_ibm_2013-10-07.csv trades_spy_2013-10-08.csv", "IBM SPY"),
        ("acme_ibm.csv.gz acme_spy.csv.gz", "IBM SPY"),
        ("XNYS_IBM_20131007.csv XNYS_SPY_20131007.csv", "IBM SPY"),
        ("ibm_2013-10-07.csv ibm_2013-10-08.csv", "IBM IBM"),
        ("IBM_jan.csv IBM_fixed.csv SPY_jan.csv", "IBM IBM SPY"),
        ("ibm_part1.csv ibm_part2.csv", "IBM IBM"),
        ("ibm/20131007_trade.csv spy/20131007_trade.csv", "IBM SPY"),
        ("BRK.B/2013-10-07.csv T_2013-10-07.csv BF.B_20131007.csv", "BRK.B T BF.B"),
        ("7203_2024-10-16.csv 600519_2024-10-16.csv", "7203 600519"),
        ("DAT_ASCII_EURUSD_T_202410.csv DAT_ASCII_EURUSD_T_202411.csv", "EURUSD EURUSD"),
        ("ticker=IBM/date=2013-10-07/part-0.parquet", "IBM"),
        ("symbol=M%26M/a1b2-0.parquet symbol=ibm/year=2013/c3d4-0.parquet", "M&M IBM"),
        ("trades.csv", "TRADES"),
        ("october/trades.csv november/trades.csv", "TRADES TRADES"),
        ("20131007_tick.csv 20131008_tick.csv", "TICK TICK"),
        ("raw_LEAN-trades.csv raw_TICK_message.csv", "LEAN TICK"),
        ("MAR_2024-10-16.csv DAY_2024-10-16.csv", "MAR DAY"),
        ("BRK-B.csv B.csv BF_B.csv brk-a.txt", "BRK.B B BF.B BRK.A"),
        ("7203.T.csv 6758.T.csv 0700.HK_1min.csv", "7203.T 6758.T 0700.HK"),
        ("ES=F.csv ^GSPC_trades_2024.csv M&M.NS.csv.gz", "ES=F ^GSPC M&M.NS"),
        ("BTC-USD.csv ETH-USD.csv", "BTC.USD ETH.USD"),
        ("BTC_USDT-trades-2024-10.zip ETH_USDT-trades-2024-10.zip", "BTC_USDT ETH_USDT"),
        ("EUR_USD_M1.txt usd-twd_ticks.txt", "EURUSD USDTWD"),
        ("NASDAQ_AAPL,1.csv AMEX_SPY,5.csv IBM.Last.txt", "AAPL SPY IBM"),
        ("LSEG.L.csv DEC.PA_1min.csv 200011.SZ.csv NYSE.GE.csv", "LSEG.L DEC.PA 200011.SZ GE"),
        ("IBM20241016.csv mydata-SPY(1).csv", "IBM SPY"),
        ("AAPL_2012-06-21_34200000_57600000_message_1.csv", "AAPL"),
        (
            "HISTDATA_COM_ASCII_EURUSD_M12019.zip 6EH4_1min.csv SPY_2011-03_ninjatrader.csv",
            "EURUSD 6EH4 SPY",
        ),
    ],
)
def test_a_guessed_ticker_is_what_differs_between_the_files(files, tickers):
    members = [Member(Path(name)) for name in files.split()]
    assert [name.ticker for name in tickers_in_names(members).values()] == tickers.split()


@pytest.mark.parametrize(
    "pattern",
    ["{0}/trades/{1}_tick.csv", "{0}/{1}/trades.csv", "ticker={0}/date={1}/part-0.csv"],
)
def test_a_ticker_may_stand_in_any_folder_of_the_path(pattern):
    days = {"ibm": date(2024, 10, 15), "spy": DAY}
    for seed, (ticker, day) in enumerate(days.items()):
        path = Path("ticks", pattern.format(ticker, f"{day:%Y%m%d}"))
        path.parent.mkdir(parents=True)
        plain(seed, day).write_csv(path)
    with warnings.catch_warnings(action="ignore", category=hfvol.HfvolWarning):
        panel = hfvol.panel(data="ticks", only="headline")
    assert panel.select("ticker", "day").rows() == [("IBM", days["ibm"]), ("SPY", DAY)]
    named = hfvol.run(DAY, "SPY", data="ticks", only="headline", out=None)
    assert named.volatility == panel["volatility"][1]


@pytest.mark.slow
def test_leans_archives_are_their_tickers_days(cli):
    for seed, ticker in enumerate(("ibm", "spy")):
        Path("tick", ticker).mkdir(parents=True)
        for day in (date(2024, 10, 15), DAY):
            with zipfile.ZipFile(f"tick/{ticker}/{day:%Y%m%d}_trade.zip", "w") as archive:
                text = plain(seed, day).write_csv()
                archive.writestr(f"{day:%Y%m%d}_{ticker}_Trade_Tick.csv", text)
    assert (
        "4 ticker-days computed"
        in cli("batch", "--data", "tick", "--only", "headline", "--jobs", 1).out
    )
    alone = hfvol.run(DAY, data=plain(1), only="headline", out=None)
    assert hfvol.run(DAY, "SPY", only="headline").volatility == alone.volatility
    assert alone.summary["ticker"] == "DATA"


def test_one_file_without_tickers_is_not_two_tickers():
    plain().write_csv("day.csv")
    with pytest.raises(hfvol.HfvolError, match="only one ticker's"):
        hfvol.covariance(DAY, "IBM,SPY", data="day.csv")
    for ticker in ("IBM", "SPY"):
        hfvol.run(DAY, ticker, data="day.csv", only="headline")
    assert "the very same as those of IBM" in str(hfvol.covariance(DAY, "IBM,SPY").warnings)


@pytest.mark.parametrize(
    ("lines", "is_odd"),
    [("v AAA BBB", True), ("ID 7203 6758", True), ("V AAA BBB", False), ("v aaa BBB", False)],
)
def test_a_first_line_that_is_unlike_the_rest_is_questioned(monkeypatch, lines, is_odd):
    said = []
    monkeypatch.setattr("hfvol.sources.ticker_lists._log.warning", said.append)
    Path("list.txt").write_text(lines.replace(" ", "\n"))
    assert read_ticker_list(Path("list.txt")) == lines.upper().split()
    assert [repr(lines.split()[0]) in text for text in said] == [True] * is_odd


@pytest.mark.parametrize("ticker", ["C:EURUSD", "X:BTC-USD", "BRK/B", "A*B"])
def test_a_simulated_file_has_a_name_that_windows_allows_and_is_found(cli, ticker):
    cli("simulate", "--ticker", ticker, "--trades", 200, "--layout", "highfrequency")
    assert not any(set(path.name) & set('<>:"/|?*') for path in Path("simulated").iterdir())
    assert hfvol.run(ticker=ticker, data="simulated", only="headline").volatility > 0
