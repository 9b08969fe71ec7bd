"""A simulated currency pair, as each free source writes it, under --config fx."""

import re
import shutil
import zipfile
from datetime import date, datetime
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import hfvol

from support import TINY, TINY_FLAGS

TIME, BID, ASK = pl.col("time"), pl.col("bid"), pl.col("ask")
VOLATILITY = 9.0
# From Thursday evening to Monday evening in New York, across the end of a month and of summer time.
DAYS = [date(2024, 11, 1), date(2024, 11, 4)]
STARTS = [datetime(2024, 10, 31, 21), datetime(2024, 11, 3, 22)]  # in UTC


def pair(seed=0, count=6000, starts=STARTS):
    rng, days = np.random.default_rng(seed), []
    for start in starts:
        milliseconds = np.sort(rng.choice(86_400_000, count, replace=False))
        variances = (VOLATILITY / 100) ** 2 / 260 * np.diff(milliseconds, prepend=0) / 86_400_000
        middle = 1.1 * np.exp(np.cumsum(rng.normal(0, np.sqrt(variances))))
        # Often only one side moves, as when the spread changes.
        middle[1::3] = middle[::3][: len(middle[1::3])]
        times = np.datetime64(start, "ms") + milliseconds
        bids = (middle - 4e-5).round(5)
        asks = (bids + rng.choice([6e-5, 8e-5, 1e-4], count)).round(5)
        days.append(pl.DataFrame({"time": times, "bid": bids, "ask": asks}))
    return pl.concat(days).with_columns(TIME.dt.replace_time_zone("UTC"))


QUOTES = pair()


def stamp(zone, layout):
    return TIME.dt.convert_time_zone(zone).dt.to_string(layout)


def changed(side):
    return pl.when(side.ne_missing(side.shift())).then(side)


FIVE_HOURS = pl.duration(hours=5)
VOLUMES = {"Ask": ASK, "Bid": BID, "AskVolume": 1.5, "BidVolume": 2.25}
SOURCES = {
    "EURUSD_Ticks_31.10.2024.csv": {"Gmt time": stamp("UTC", "%d.%m.%Y %T%.3f")} | VOLUMES,
    "eurusd_local.csv": {"Local time": stamp("Europe/Berlin", "%d.%m.%Y %T%.3f GMT%z")} | VOLUMES,
    "DAT_ASCII_EURUSD_T_202411.csv": {
        "1": (TIME.dt.convert_time_zone("Europe/London").dt.replace_time_zone(None) - FIVE_HOURS)
        .dt.to_string("%Y%m%d %H%M%S%3f"), "2": BID, "3": ASK, "4": 0,
    },
    "ticks-2024-11.csv": {
        "1": pl.lit("EUR/USD"), "2": stamp("UTC", "%Y%m%d %T%.3f"), "3": BID, "4": ASK,
    },
    "2024-11-01.csv": {
        "ticker": pl.lit("C:EUR-USD"), "ask_exchange": 48, "ask_price": ASK, "bid_exchange": 48,
        "bid_price": BID, "participant_timestamp": TIME.dt.epoch("ns"),
    },
    "EURUSD_202411010000_202411050000.csv": {
        "<DATE>": stamp("Europe/Athens", "%Y.%m.%d"), "<TIME>": stamp("Europe/Athens", "%T%.3f"),
        "<BID>": changed(BID), "<ASK>": changed(ASK), "<LAST>": None, "<VOLUME>": None,
        "<FLAGS>": 6,
    },
}  # fmt: skip


def write(quotes, name, path=None):
    columns = SOURCES[name]
    quotes.select(**columns).write_csv(path or name, include_header="1" not in columns)
    return {"columns.zone": "Europe/Athens"} if "<DATE>" in columns else {}


def run(data, day=DAYS[0], ticker=None, config="fx", **settings):
    return hfvol.run(
        day, ticker, data=data, config=config, settings=settings, only="liquidity", out=None
    )


def test_a_day_runs_from_five_in_new_york_and_has_the_true_volatility_and_spread():
    for day, quotes in zip(DAYS, QUOTES.iter_slices(6000), strict=True):
        found = run(quotes, day)
        assert found.warnings == [] and found.summary["dropped"]["hours"] == 0
        assert abs(found.volatility - VOLATILITY) < 3 * found.volatility_se < 2
        assert found.volatility == pytest.approx(100 * (260 * found.variance) ** 0.5)
        assert found.summary["quoted_spread"] == pytest.approx(0.8 / quotes["bid"].mean(), rel=0.02)


@pytest.mark.parametrize("name", SOURCES)
@pytest.mark.quick_one_in(3)
def test_every_source_gives_the_same_days_under_any_name_of_the_pair(name):
    settings = write(QUOTES, name)
    for day, ticker in zip(DAYS * 2, (None, "EURUSD", "eur/usd", "C:EUR-USD"), strict=True):
        found, plain = run(name, day, ticker, **settings), run(QUOTES, day)
        # MetaTrader's first row of a day may leave a side as it was on the day before.
        assert found.volatility == pytest.approx(plain.volatility, rel=1e-3 if settings else 1e-12)
        assert found.summary["quoted_spread"] == pytest.approx(plain.summary["quoted_spread"], 1e-3)
        assert found.warnings == [] and (ticker or found.summary["ticker"] == "EURUSD")


def test_metatrader_without_its_clock_asks_for_it():
    name = "EURUSD_202411010000_202411050000.csv"
    write(QUOTES, name)
    assert "columns.zone" in run(name).warnings[0]


@pytest.mark.parametrize("zone", ["UTC", "Europe/Athens", "America/New_York"])
def test_times_without_a_zone_are_questioned_until_it_is_named(zone):
    bare = QUOTES.with_columns(TIME.dt.convert_time_zone(zone).dt.replace_time_zone(None))
    assert any("The times name no zone" in warning for warning in run(bare).warnings)
    named = run(bare, **{"columns.zone": zone})
    assert (named.volatility, named.warnings) == (run(QUOTES).volatility, [])


def test_a_day_in_two_files_is_imported_whole(cli):
    for (day,), quotes in QUOTES.group_by(TIME.dt.date()):
        quotes.write_csv(f"EURUSD_{day}.csv")
    files = sorted(Path().glob("EURUSD_*.csv"))
    cli("import", *files, "--tickers", "EURUSD", "--config", "fx", "--data", "split")
    assert len(files) > len(DAYS)
    for day in DAYS:
        assert run("split", day).volatility == run(QUOTES, day).volatility


def test_one_price_in_each_row_gets_a_cure_that_works():
    QUOTES.select("time", price=(pl.col("bid") + pl.col("ask")) / 2).write_csv("EURUSD.csv")
    call = {"day": DAYS[0], "data": "EURUSD.csv", "config": "fx", "only": "headline"}
    with pytest.raises(hfvol.HfvolError, match=r"input\.price.*trades"):
        hfvol.run(**call)
    found = hfvol.run(**call, settings={"input.price": "trades"})
    assert found.volatility == pytest.approx(run(QUOTES).volatility, rel=0.05)


@pytest.mark.slow
def test_monthly_archives_of_two_pairs_are_the_whole_job(cli):
    Path("ticks").mkdir()
    month = TIME.dt.convert_time_zone("Etc/GMT+5").dt.month()
    for name, quotes in (("EURUSD", QUOTES), ("GBPUSD", pair(1))):
        for number in (10, 11):
            write(quotes.filter(month == number), "DAT_ASCII_EURUSD_T_202411.csv", "month.csv")
            with zipfile.ZipFile(f"ticks/HISTDATA_COM_ASCII_{name}_T2024{number}.zip", "w") as file:
                file.write("month.csv", f"DAT_ASCII_{name}_T_2024{number}.csv")
                file.writestr("status.txt", "A report of the gaps.\n")
    call = ["--data", "ticks", "--config", "fx", *TINY_FLAGS]
    batch = cli("batch", *call, "--jobs", 1)
    assert "4 ticker-days computed" in batch.out and "warning" not in batch.err
    cli("panel")
    panel = pl.read_parquet("out/panel.parquet")
    assert panel["volatility"][:2].to_list() == [run(QUOTES, day).volatility for day in DAYS]
    assert panel["quoted_spread"].is_between(0.7, 0.76).all()

    options = {"data": "ticks", "config": "fx", "settings": TINY}
    assert len(hfvol.prices(every="1h", **options)) == 4 * 25
    assert abs(hfvol.covariance(**options).correlation[0, 1]) < 0.1
    for chosen in (["--day", DAYS[1], "--ticker", "EURUSD"], ["--ticker", "EURUSD"], []):
        page = Path(cli("report", *call, *chosen).out.split()[-1]).read_text()
        words = re.sub("<img[^>]*>", "", page).partition("<h2>Settings")[0]
        assert not re.findall(r"\bcents?\b|\$|dollar|stock|[Tt]rades?\b", words)


def test_a_currencys_figures_are_in_basis_points():
    from matplotlib.text import Text

    day = hfvol.run(DAYS[0], data=QUOTES, config="fx", settings=TINY, out=None)
    for figure in day.plot():
        labels = " ".join(text.get_text() for text in figure.findobj(Text))
        assert not re.findall(r"\bcents?\b|\$|[Tt]rades?\b", labels)
    [figure] = day.plot("threshold")
    drawn = figure.axes[0].lines[0].get_ydata().max()
    assert drawn == pytest.approx(1e4 * day.table("scale")["threshold"].max(), rel=0.02)


def test_other_hours_than_the_currencies_own_name_the_preset():
    lost = run(QUOTES, config=None, **{"input.price": "midpoint"}).warnings[0]
    assert re.match(r"2,\d\d\d quotes \(6\d%\) lie outside", lost) and "--config fx" in lost
    all_week = {"input.price": "midpoint", "market.exchange": "24/5"}
    assert "--config fx" in str(run(QUOTES, config=None, **all_week).warnings)
    write(QUOTES, "ticks-2024-11.csv")
    with pytest.raises(hfvol.HfvolError, match="--config fx"):
        hfvol.run(data="ticks-2024-11.csv")


@pytest.mark.slow
def test_real_days_against_their_references(cli, real_data):
    cli("batch", "--data", real_data / "currencies", "--config", "fx", "--only", "jumps,liquidity")
    cli("panel")
    references = pl.read_csv(real_data / "references/currencies.csv", try_parse_dates=True)
    days = pl.read_parquet("out/panel.parquet").join(references, ["ticker", "day"])
    assert len(days) == 12 and not days["warnings"].str.contains("partial|left out").any()
    assert (days["quoted_spread"] / days["quoted_spread_right"] - 1).abs().max() < 0.03
    calm = days.filter(pl.col("day") != date(2014, 5, 8))  # the ECB's day trends for an hour
    errors = 2 * calm["volatility"] / (calm["at_20s"] + calm["at_60s"]) - 1
    assert (errors**2).mean() ** 0.5 < 0.04
    for ticker in ("EURUSD", "NZDUSD"):
        jumps = pl.read_parquet(f"out/{ticker}/2014-05-02/jumps.parquet").sort("size")
        payrolls = datetime(2014, 5, 2, 8, 30)
        assert abs((jumps["time"][0].replace(tzinfo=None) - payrolls).total_seconds()) < 3


@pytest.mark.parametrize("keep", ["all", "daily"])
@pytest.mark.parametrize("archived", [0, 1])
def test_a_day_in_two_files_stays_whole_when_one_is_archived(archived, keep):
    Path("ticks").mkdir()
    first_day = QUOTES.filter(TIME.dt.day() != 3, TIME.dt.day() != 4)
    parts = first_day.group_by(TIME.dt.date().alias("day"), maintain_order=True)
    paths = [Path(f"ticks/EURUSD_{number}.csv") for number in range(2)]
    for path, (_, part) in zip(paths, parts, strict=True):
        part.write_csv(path)
    options = {"data": "ticks", "config": "fx", "only": "headline"}
    options["settings"] = {"output.keep": keep}
    whole = hfvol.run(DAYS[0], "EURUSD", **options).summary
    paths[archived].unlink()
    assert hfvol.run(DAYS[0], "EURUSD", **options).summary == whole
    shutil.rmtree("out/.hfvol")
    assert hfvol.panel(**options)["volatility"].to_list() == [whole["volatility"]]
    forced = hfvol.run(DAYS[0], "EURUSD", force=True, **options)
    assert "partial_day" in forced.summary["kinds"].values()
