"""When much of the input is left out, or is not what it was taken for, a warning says so."""

import re
import warnings
from datetime import date, datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import hfvol

from support import DAY, session, write_days

COUNT = 3000
RNG = np.random.default_rng(0)
TIMES = pl.Series("time", np.sort(RNG.integers(session().open, session().close, COUNT)))
TIMES = TIMES.cast(pl.Datetime("ns"))
PRICES = (50 * np.exp(RNG.normal(0, 3e-4, COUNT).cumsum())).round(2)
TRADES = pl.DataFrame({"time": TIMES, "price": PRICES, "size": 100})
TIME, NUMBER = pl.col("time"), pl.int_range(pl.len())
SOUND = hfvol.measure(TRADES, only="headline").volatility


def run(rows, **settings):
    return hfvol.run(DAY, "SIM", data=rows, settings=settings, only="headline", out=None)


def losses(day):
    return [text for text in day.warnings if "left out" in text]


SPOILERS = {
    "price": lambda lost: {"price": pl.when(lost).then(0).otherwise("price")},
    "correction": lambda lost: {"corr": 8 * lost},
    "condition": lambda lost: {"cond": pl.when(lost).then(pl.lit("T")).otherwise(pl.lit("@"))},
    "hours": lambda lost: {"time": pl.when(lost).then(TIME.dt.offset_by("7h")).otherwise(TIME)},
}


@pytest.mark.parametrize("percent", [10, 19, 21, 60])
@pytest.mark.parametrize("rule", SPOILERS)
def test_any_rule_that_drops_a_fifth_says_how_much_and_names_a_setting(rule, percent):
    day = run(TRADES.with_columns(**SPOILERS[rule](percent > NUMBER % 100)))
    assert day.summary["dropped"][rule] == 30 * percent
    if percent < 20:
        assert losses(day) == []
    else:
        [text] = losses(day)
        assert text.startswith(f"{30 * percent:,} trades ({percent}%)") and "columns." in text
        assert rule in text or rule == "correction"


def test_rules_add_up_and_the_cure_of_the_largest_works():
    rows = TRADES.with_columns(
        **SPOILERS["correction"](NUMBER % 100 < 15), **SPOILERS["price"](NUMBER % 100 > 91)
    )
    name, value = re.search(r"set (\S+)=(\w+)", losses(run(rows))[0]).groups()
    assert run(rows, **{name: value}).summary["trades"] == 0.92 * COUNT


def test_a_day_that_is_refused_gets_the_cure_of_the_rule_that_emptied_it():
    with pytest.raises(hfvol.HfvolError, match=r"too few trades.*columns\.correction=none"):
        run(TRADES.with_columns(corr=8))


def test_a_selection_that_was_asked_for_is_only_a_note():
    rows = TRADES.with_columns(venue=NUMBER % 10)
    day = run(rows, **{"input.select": "venue!=1|2|3"})
    assert day.warnings == [] and "input.select" in day.notes[-1]
    assert "input.select" not in str(run(rows, **{"input.select": "venue!=1"}).notes)


def test_days_on_which_the_market_is_closed_are_not_passed_over_in_silence(cli):
    saturday = TRADES.with_columns(TIME.dt.offset_by("3d"))
    for rows, is_said in ((saturday[::50], False), (saturday[::5], True)):
        pl.concat([TRADES, rows]).write_csv("SIM.csv")
        said = cli("run", "--data", "SIM.csv", "--only", "headline").err
        assert ("600 rows (17%)" in said and "--config crypto" in said) == is_said
        assert ("2024-10-19" in said) == is_said


def test_tables_that_cannot_be_read_are_named_and_notes_and_quotes_are_not(cli):
    Path("data").mkdir()
    TRADES.write_csv("data/AAA.csv")
    TRADES.select("time", bid="price", ask="price").write_csv("data/quotes.csv")
    Path("data/README").write_text("Trades of AAA and BBB.\n")
    assert "warning" not in cli("run", "--only", "headline").err
    TRADES.rename({"price": "kurs"}).write_csv("data/BBB.csv")
    for _ in range(2):  # the second time, what the files hold is remembered
        assert re.search(r"\d\d% of the data.*BBB\.csv", cli("run", "--only", "headline").err)


def test_list_counts_the_rows_and_files_that_it_could_not_read(cli):
    Path("data").mkdir()
    two_days = pl.concat([TRADES, TRADES.with_columns(TIME.dt.offset_by("1d"))]).write_csv()
    Path("data/AAA.csv").write_text(two_days + "2024-10-16 10:00:00,x,1\nsoon,50,1\n1,2\n")
    Path("data/notes.txt").write_text("Nothing.\n")
    Path("data/cut.csv.gz").write_bytes(b"\x1f\x8b\x08")
    for _ in range(2):
        listed = cli("list", "--json")
        assert "AAA.csv has 3 rows that cannot" in listed.err and "2 files hold no" in listed.err
        assert pl.read_json(listed.out.encode())["unreadable"].to_list() == [3, 2]


@pytest.mark.parametrize(("factor", "decimals"), [(1, 6), (1, 15), (100, 15), (1 / np.log(10), 15)])
@pytest.mark.parametrize("level", [0.1, 1, 8])
def test_log_prices_are_questioned(level, factor, decimals):
    prices = (level * PRICES).round(2)
    with pytest.warns(hfvol.HfvolWarning, match=f"seem to be logs: .* of {prices[0]:g}"):
        hfvol.measure(TIMES, (factor * np.log(prices)).round(decimals), only="headline")


@pytest.mark.parametrize("power", range(-9, 5))
def test_prices_of_any_size_are_not_taken_for_logs(power):
    for prices in (PRICES * 10.0**power, PRICES / 7 * 10.0**power):
        with warnings.catch_warnings(action="error"):
            hfvol.measure(TIMES, prices, only="headline")


def test_local_times_as_numpys_raise_a_warning_whose_cure_works():
    frame = TRADES.filter(TIME.dt.hour() > 11).to_pandas()
    with pytest.warns(hfvol.HfvolWarning) as caught:
        hfvol.measure(frame.time.values, frame.price, only="headline")
    assert re.search(r"\(3\d%\) lie outside.*without \.values", str(caught.list[0].message))
    assert "Denver" not in str(caught.list[0].message) and caught.list[0].filename == __file__
    with pytest.warns(hfvol.HfvolWarning, match="partial day|rough"):
        assert hfvol.measure(frame.time, frame.price, only="headline").summary["trades"] == len(
            frame
        )


def test_a_cure_in_a_python_warning_is_spelled_in_python():
    with pytest.warns(hfvol.HfvolWarning) as caught:
        hfvol.measure(TRADES.with_columns(TIME.dt.offset_by("-1h")), only="headline")
    text = str(caught.list[0].message)
    assert 'settings={"columns.zone": "America/Chicago"}.' in text and 'config="fx"' in text


def test_a_cure_of_several_settings_can_be_pasted_into_python(tmp_path):
    saturday = TRADES.with_columns(TIME.dt.offset_by("3d"))
    rows = pl.concat([TRADES, saturday]).with_columns(TIME.dt.epoch("ms"), symbol=pl.lit("SIM"))
    rows.write_csv(tmp_path / "rows.csv")
    market = {"config": "fx", "settings": {"input.price": "trades"}}
    with pytest.warns(hfvol.HfvolWarning) as caught:
        hfvol.panel(data=tmp_path / "rows.csv", out=None, only="headline", **market)
    [text] = [str(own.message) for own in caught if "market is closed" in str(own.message)]
    assert text.endswith('settings={"columns.zone": "ZONE", "columns.epoch": "local"}.')


ZONED = TIMES.dt.replace_time_zone("America/New_York").dt.convert_time_zone("Asia/Tokyo")
IN_ARROW = pd.Series(pd.arrays.ArrowExtensionArray(ZONED.to_arrow()))
LEVELS = pd.MultiIndex.from_arrays([["SIM"] * COUNT, ZONED.to_pandas()], names=["ticker", "time"])
IN_HAND = {
    "Arrow arrays": (ZONED.to_arrow(), pa.array(PRICES)),
    "chunked arrays": (pa.chunked_array([ZONED.to_arrow()]), pa.chunked_array([PRICES])),
    "Arrow in pandas": (IN_ARROW, pd.Series(PRICES, dtype="double[pyarrow]")),
    "Arrow as the index": (pd.Series(PRICES, pd.Index(IN_ARROW)),),
    "Arrow in a frame": (pd.DataFrame({"time": IN_ARROW, "price": PRICES}),),
    "an Arrow table": (TRADES.with_columns(ZONED).to_arrow(),),
    "a series with levels": (pd.Series(PRICES, LEVELS),),
    "a frame with levels": (pd.DataFrame({"price": PRICES}, LEVELS),),
    "levels as the times": (LEVELS, PRICES),
}


@pytest.mark.parametrize("form", IN_HAND)
def test_arrow_and_levels_give_the_same_number(form):
    assert hfvol.measure(*IN_HAND[form], only="headline").volatility == SOUND


def test_several_days_or_tickers_say_what_to_call():
    two_days = pl.concat([TRADES, TRADES.with_columns(TIME.dt.offset_by("1d"))]).to_pandas()
    two_tickers = pd.MultiIndex.from_arrays([["A", "B"] * (COUNT // 2), TIMES.to_pandas()])
    for given in (two_days.set_index("time").price, pd.Series(PRICES, two_tickers)):
        with pytest.raises(hfvol.UsageError, match=r"hfvol\.panel\(data="):
            hfvol.measure(given)


def test_tardis_has_sizes_and_bytes_are_no_fault():
    instants = ZONED.dt.epoch("us")
    tardis = pl.DataFrame({"symbol": "SIM", "timestamp": instants, "side": "buy", "price": PRICES})
    assert run(tardis.with_columns(amount=0.25)).table("clean")["size"].sum() == COUNT / 4
    identifiers = pl.Series("id", [bytes([255, number % 256]) for number in range(COUNT)])
    as_bytes = TRADES.with_columns(identifiers, symbol=pl.lit(b"SIM"), venue=pl.lit(b"\xfe"))
    as_bytes.write_parquet("bytes.parquet")
    assert run("bytes.parquet").volatility == SOUND


def on_an_exchange(day, last, closing_rows):
    seconds = np.linspace(0, 3 * 3600, 400)
    times = [
        datetime.fromisoformat(f"{day} {last}") - timedelta(seconds=at) for at in seconds[::-1]
    ]
    rows = [(time, price, 100, "Trade") for time, price in zip(times, PRICES, strict=False)]
    rows += [(datetime.fromisoformat(f"{day} {at}"), *more) for at, *more in closing_rows]
    return pl.DataFrame(rows, ["time", "price", "size", "Type"], orient="row")


LATE_REPORT = ("16:41:00", 49.1, 1000, "Trade")
FILLS = [(f"16:35:15.{number:06d}", 51.5, 300, "Trade") for number in range(0, 300_000, 9000)]


@pytest.mark.parametrize(
    ("exchange", "day", "last", "closing_rows"),
    [
        ("XLON", date(2025, 12, 16), "16:29:50", [*FILLS, LATE_REPORT]),
        (
            "XLON",
            date(2025, 12, 16),
            "16:29:50",
            [("16:35:15", 51.5, 9000, "Auction"), LATE_REPORT],
        ),
        ("XLON", date(2025, 12, 24), "12:29:50", [("12:35:15", 51.5, 9000, "Trade")]),
        ("XASX", date(2025, 12, 23), "15:59:50", [("16:10:15", 51.5, 9000, "Trade")]),
        ("XASX", date(2025, 12, 24), "13:59:50", [("14:10:15", 51.5, 9000, "Trade")]),
        ("XMAD", date(2025, 12, 23), "17:29:50", [("17:35:15", 51.5, 9000, "Trade")]),
        ("XMAD", date(2025, 12, 24), "13:54:50", [("14:00:15", 51.5, 9000, "Trade")]),
    ],
)
@pytest.mark.quick_one_in(3)
def test_a_closing_auction_is_found_in_fills_by_its_type_and_on_half_days(
    exchange, day, last, closing_rows
):
    rows = on_an_exchange(day, last, closing_rows).with_columns(RIC=pl.lit("SIM"))
    found = hfvol.run(data=rows, settings={"market.exchange": exchange}, only="headline", out=None)
    assert (found.summary["close"], found.summary["trades"]) == (51.5, 401)


@pytest.mark.slow
def test_real_files_lose_nothing_that_is_worth_a_warning(cli, real_data):
    files = ["wrds_ETR_2019-05-08.csv.gz", "nasdaq_AAPL_2024-06-03.parquet", "lean", "news"]
    files += ["other/highfrequency_XXX_2018.csv.gz", "other/monthly_XXX_2008-01-04.csv.gz"]
    for file in (*files, "sp500_2007"):
        said = cli("batch", "--data", real_data / file, "--only", "headline", "--out", "real").err
        assert not re.search("left out|logs|cannot be read", said), file


def test_a_file_without_any_selected_row_is_not_damaged():
    folder = write_days(Path("trades"), [DAY], ["A", "B"], trades=300)
    options = {"data": folder, "only": "headline", "settings": {"input.select": "SYM_ROOT=A"}}
    assert "file_passed_over" not in hfvol.run(DAY, "A", **options).summary["kinds"].values()
    with pytest.raises(hfvol.HfvolError, match=r"has no B .* pass input\.select"):
        hfvol.run(DAY, "B", **options)
