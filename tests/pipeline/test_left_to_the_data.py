"""A command takes the tickers, days and stages that it is not told, and ignores no option."""

import json
from pathlib import Path

import polars as pl
import pytest

import hfvol
from hfvol.pipeline.inputs.inventory import Choice
from hfvol.pipeline.running.account import Account
from hfvol.pipeline.stages import STAGE_OF_COLUMN
from hfvol.pipeline.storage.folders import FolderStore
from hfvol.taq.calendar import previous_days

from support import DAY, DEFAULTS, TINY, TINY_FLAGS, quoted_tables, write_days

DAYS = [*previous_days(DAY, 1, DEFAULTS.market), DAY]


def test_the_stages_declare_every_column_that_they_give():
    trades, quotes = quoted_tables(trades=400)
    settings = TINY | {"classical.prices": ["trades", "huber"]}
    day = hfvol.run(data=trades, quotes=quotes, settings=settings)
    measures = day.classical.columns[1:]
    assert {*measures, *(f"huber_{name}" for name in measures)} == {
        column for column, stage in STAGE_OF_COLUMN.items() if stage.name == "classical"
    }
    assert day._results.summary.panel_columns().keys() == STAGE_OF_COLUMN.keys()


@pytest.mark.slow
@pytest.mark.parametrize("column", ["rskew", "hill_index", "jump_variance"])
def test_a_forecast_runs_the_stage_of_any_regressor(cli, column):
    days = previous_days(DAY, 8, DEFAULTS.market)
    for number, day in enumerate(days):
        write_days(Path("trades"), [day], trades=3000, jumps=number % 2, jump_size=3)
    call = ["forecast", "--data", "trades", "--regressor", column, *TINY_FLAGS]
    assert "SIM: The series is too short: 8 days are usable" in cli(*call, code=1).err
    cli("panel")
    assert pl.read_parquet("out/panel.parquet")[column].n_unique() > 1


@pytest.mark.slow
def test_a_forecast_takes_the_tickers_in_out_and_names_a_stage_that_they_lack(cli):
    days = previous_days(DAY, 6, DEFAULTS.market)
    hfvol.prices(data=write_days(Path("trades"), days, ["A", "B"], trades=2500))
    assert [found["series"] for found in json.loads(cli("forecast", "--json").out)] == ["A", "B"]
    for column, stage in (("rskew", "classical"), ("effective_spread", "liquidity")):
        said = cli("forecast", "--regressor", column, code=1).err
        assert f"6 days were run without the {stage} stage" in said


@pytest.mark.slow
def test_a_report_takes_the_ticker_days_that_there_are(cli):
    write_days(Path("trades"), DAYS, ["A", "B"], trades=400)
    Path(f"trades/B_{DAYS[0]}.csv").unlink()
    call = ["report", "--data", "trades", *TINY_FLAGS]
    assert f"B/{DAY}/report.html" in cli(*call, "--ticker", "B").out
    assert "3 ticker-days" in Path(cli(*call).out.split()[-1]).read_text()


def test_a_stage_takes_them_from_its_own_input_and_says_what_it_does_not_read(cli):
    trades, quotes = quoted_tables(trades=400)
    trades.write_csv("trades.csv")
    quotes.write_csv("quotes.csv")
    assert f"SIM/{DAY}/quotes.parquet" in cli("quotes", "--quotes", "quotes.csv").out
    said = cli("clean", "--data", "trades.csv", "--quotes", "quotes.csv").err
    assert "does not read --quotes" in said and "--data" not in said
    assert "does not read" not in cli("median").err
    assert "does not read --data" in cli("median", "--data", "trades.csv").err
    midpoints = ["--set", "input.price=midpoint", "--data", "quotes.csv", "--quotes", "other.csv"]
    assert "other.csv is not read" in cli("clean", *midpoints).err


@pytest.mark.parametrize(
    ("present", "days", "said"),
    [
        ({"A": DAYS, "B": DAYS}, DAYS, None),
        ({"A": [DAY], "B": []}, [DAY], f"B on {DAY}"),
        ({"A": [DAY], "B": []}, DAYS, f"A on 1, B on 2 of the 2 days from {DAYS[0]} to {DAY}"),
        (
            {name: [] for name in "ABCDEFGHIJ"},
            [DAY],
            f"A, B, C, D, E, F, G, H and 2 more tickers on {DAY}",
        ),
    ],
)
def test_the_ticker_days_without_data_are_said_in_one_line(present, days, said):
    absent = {ticker: sorted(set(days) - set(own)) for ticker, own in present.items()}
    account = Account(days=days, missing={name: own for name, own in absent.items() if own})
    assert account.warnings == ([f"There is no data for {said}."] if said else [])


def test_a_span_is_narrowed_to_the_trading_days_and_tickers_that_the_data_has(tmp_path):
    data, store = write_days(tmp_path / "trades", DAYS, ["A", "B"], trades=60), FolderStore("out")
    (data / f"B_{DAYS[0]}.csv").unlink()
    for choice, expected in (
        (Choice(), (["A", "B"], DAYS)),
        (Choice(["b"]), (["B"], [DAY])),
        (Choice(last=DAYS[0]), (["A"], DAYS[:1])),
        (Choice(first=DAY), (["A", "B"], [DAY])),
        (Choice(day=DAYS[0]), (["A"], DAYS[:1])),
    ):
        assert choice.resolve(data, store, DEFAULTS) == expected
    with pytest.raises(hfvol.HfvolError, match=r"no such trading day\. It has A, B on"):
        Choice(["C"]).resolve(data, store, DEFAULTS)
    with pytest.raises(hfvol.UsageError, match="either --day, or a range"):
        Choice(day=DAY, first=DAY)
    with pytest.raises(hfvol.UsageError, match="Choose a ticker: there are A, B"):
        Choice().resolve_ticker(data, store, DEFAULTS)
    with pytest.raises(hfvol.UsageError, match="Name your trades with --data"):
        Choice().resolve(None, store, DEFAULTS)
