"""One market, on any clock and with any way of stating it, gives one result or names the cause."""

import re
import warnings
from datetime import date, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import hfvol
from hfvol.analysis.events.table import read_events
from hfvol.settings import load_settings
from hfvol.tables.series import SeriesFile

from support import DEFAULTS

NEW_YORK = ZoneInfo("America/New_York")
# In summer, in winter, and in the weeks when only the US has summer time.
DAYS = [date(2024, 7, 10), date(2024, 1, 17), date(2024, 3, 20), date(2024, 10, 30)]
ZONES = {
    "UTC": ["utc", "GMT"],
    "America/Chicago": ["chicago", "CT", "US/Central"],
    "America/New_York": ["ET", "New York"],
    "Europe/Berlin": ["CET", "Europe/Berlin"],
    "Europe/Athens": ["EET"],
    "Asia/Kolkata": ["Asia/Kolkata"],
    "Australia/Sydney": ["Sydney"],
}
HEADINGS = ["time_{}", "Time ({})", "{} timestamp", "DateTime [{}]"]
WAYS = ["value", "time of day", "heading", "zone", "tz", "utc_offset", "setting", "local epoch"]


def instants(day, count=120):
    seconds = np.sort(np.random.default_rng(0).choice(23_400, count, replace=False))
    opens = datetime(day.year, day.month, day.day, 9, 30, tzinfo=NEW_YORK)
    return [opens + timedelta(seconds=int(second)) for second in seconds]


def stated(times, zone, word, way, heading):
    """The columns, and the settings that go with them. Python's zoneinfo does the converting."""
    local = [time.astimezone(ZoneInfo(zone)) for time in times]
    bare = [f"{time:%Y-%m-%d %H:%M:%S}" for time in local]
    if way == "local epoch":
        counts = [int(time.replace(tzinfo=ZoneInfo("UTC")).timestamp()) for time in local]
        return {"time": counts}, {"columns.zone": zone, "columns.epoch": "local"}
    columns = {
        "value": {"time": [time.isoformat() for time in local]},
        "time of day": {
            "date": [text[:10] for text in bare],
            "time": [time.isoformat()[11:] for time in local],
        },
        "heading": {heading.format(word): bare},
        "utc_offset": {"time": bare, way: [f"{time:%z}" for time in local]},
        "setting": {"time": bare},
    }.get(way, {"time": bare, way: [word] * len(bare)})
    return columns, {"columns.zone": zone} if way == "setting" else {}


@pytest.mark.slow
@settings(
    max_examples=60,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
@given(st.data(), st.sampled_from(DAYS), st.sampled_from(list(ZONES)), st.sampled_from(WAYS))
def test_every_way_in_reads_the_same_instants(data, day, zone, way):
    times, word = instants(day), data.draw(st.sampled_from(ZONES[zone]))
    columns, changes = stated(times, zone, word, way, data.draw(st.sampled_from(HEADINGS)))
    prices = 100 + np.sin(np.arange(len(times))).round(2)
    pl.DataFrame(columns | {"price": prices}).write_csv("trades.csv")
    pl.DataFrame(columns | {"bid": prices, "ask": prices + 0.02}).write_csv("quotes.csv")
    options = {"only": "headline", "out": None}
    for file, price in (("trades.csv", "trades"), ("quotes.csv", "midpoint")):
        found = hfvol.run(day, "X", data=file, settings=changes | {"input.price": price}, **options)
        assert found.table("clean")["time"].to_list() == times
    if len(columns) == 1:
        series = pl.DataFrame(columns).to_series()
        is_text = series.dtype == pl.String and way != "value"
        for form in (series, *([series.str.to_datetime()] if is_text else [])):
            with warnings.catch_warnings(action="ignore"):
                measured = hfvol.measure(form, prices, only="headline", settings=changes)
            assert measured.table("clean")["time"].to_list() == times
    if not changes:  # the settings are for the trades
        on_new_yorks = pl.Series(read_events(Path("trades.csv"), DEFAULTS).times)
        assert on_new_yorks.cast(pl.Datetime("ns")).to_list() == [
            time.replace(tzinfo=None) for time in times
        ]
    if way not in ("time of day", "local epoch"):  # a series has one column, and keeps its numbers
        file = SeriesFile(Path("trades.csv"), [], load_settings(None, changes))
        assert file.times("1").dt.replace_time_zone("UTC").to_list() == times


def trades_under(columns, **changes):
    frame = pl.DataFrame(columns | {"price": 100 + np.sin(np.arange(120)).round(2)})
    return hfvol.run(DAYS[0], "X", data=frame, only="headline", out=None, settings=changes)


BARE = [f"{time:%Y-%m-%d %H:%M:%S}" for time in instants(DAYS[0])]


@pytest.mark.parametrize(
    "columns",
    [
        {"time_cst": BARE},
        {"Time (UTC-4)": BARE},
        {"Time (XYZT)": BARE},
        {"time": BARE, "zone": ["IST"] * 120},
        {"time": BARE, "timezone": ["Mars"] * 120},
        {"time": BARE, "tz_offset": [240] * 120},
        {"time_utc": BARE, "timezone": ["America/New_York"] * 120},
    ],
    ids=lambda columns: "+".join(columns),
)
def test_a_zone_that_is_unclear_is_refused_and_never_ignored(columns):
    with pytest.raises(hfvol.HfvolError, match="zone"):
        trades_under(columns)


def test_the_setting_settles_an_unclear_zone_and_gives_way_to_a_clear_one():
    plain, named = trades_under({"time": BARE}), {"columns.zone": "America/New_York"}
    for columns in ({"time_cst": BARE}, {"time": BARE, "zone": ["NORTH", "7"] * 60}):
        assert trades_under(columns, **named).volatility == plain.volatility
    found = trades_under({"time_et": BARE}, **{"columns.zone": "UTC"})
    assert found.volatility == plain.volatility and "columns.zone is not used" in found.warnings[0]


@pytest.mark.parametrize(("heading", "setting"), [("time", "Asia/Tokyo"), ("time_tokyo", "")])
def test_a_zone_beside_numbers_since_1970_is_not_ignored_in_silence(heading, setting):
    counts = [int(time.timestamp()) for time in instants(DAYS[0])]
    day = trades_under({heading: counts}, **{"columns.zone": setting})
    assert "UTC and not Asia/Tokyo" in " ".join(day.warnings)


def test_the_hour_that_comes_twice_is_told_apart_by_the_order():
    start = datetime(2024, 10, 27, tzinfo=ZoneInfo("UTC"))
    times = [start + timedelta(seconds=97 * step) for step in range(880)]
    columns, _ = stated(times, "Europe/Berlin", "CET", "heading", "time_{}")
    frame = pl.DataFrame(columns | {"price": 100 + np.sin(np.arange(880)).round(2)})
    found = hfvol.run(data=frame, config="crypto", only="headline", out=None)
    assert found.table("clean")["time"].to_list() == times


def week_of_quotes(monday, clock="America/New_York", hours=0):
    """From Sunday to Friday at 17:00 in New York, written on another clock."""
    opens = datetime(monday.year, monday.month, monday.day, 17) - timedelta(1)
    minutes = range(1, 7200, 3)
    times = pl.Series([opens + timedelta(minutes=minute, seconds=7) for minute in minutes])
    times = times.dt.replace_time_zone("America/New_York")
    written = times.dt.convert_time_zone(clock).dt.replace_time_zone(None) + timedelta(hours=hours)
    bids = (1.1 + np.random.default_rng(0).normal(0, 1e-4, len(times)).cumsum()).round(9)
    return pl.DataFrame({"time": written, "bid": bids, "ask": bids + 1e-4}), times


def run_fx(data, day, ticker="EURUSD", **changes):
    return hfvol.run(day, ticker, data=data, config="fx", only="headline", settings=changes)


def week_warning(day):
    return next((text for text in day.warnings if text.startswith("The week")), "")


@pytest.mark.parametrize("monday", [date(2024, 6, 3), date(2024, 10, 28), date(2024, 1, 15)])
@pytest.mark.parametrize(
    ("clock", "hours", "taken", "as_numbers"),
    [
        ("America/New_York", 7, "Europe/Athens", False),
        ("America/New_York", 7, "", True),
        ("UTC", 0, "Europe/Berlin", False),
        ("UTC", 6, "UTC", False),
        ("America/Chicago", 0, "", False),
    ],
)
@pytest.mark.quick_one_in(2)
def test_a_week_that_is_off_gets_a_cure_that_works(monday, clock, hours, taken, as_numbers):
    quotes, times = week_of_quotes(monday, clock, hours)
    quotes = quotes.with_columns(pl.col("time").dt.epoch("ms")) if as_numbers else quotes
    quotes.write_parquet("EURUSD.parquet")
    day, right = monday + timedelta(2), times.slice(960, 480).to_list()
    found = run_fx("EURUSD.parquet", day, **{"columns.zone": taken})
    is_right = found.table("clean")["price"][0] == pytest.approx(
        quotes["bid"][960] + 5e-5, abs=1e-8
    )
    assert bool(week_warning(found)) != is_right
    cure = dict(re.findall(r"--set (\S+)=(\S+?)\.?(?= |$)", week_warning(found)))
    cured = run_fx("EURUSD.parquet", day, **{"columns.zone": taken} | cure)
    assert cured.table("clean")["time"].to_list() == right and not week_warning(cured)
    assert cured.table("clean")["price"][0] == pytest.approx(quotes["bid"][960] + 5e-5, abs=1e-8)


@pytest.mark.parametrize(
    ("ticker", "first", "last", "is_questioned"),
    [
        ("EURUSD", 0, 2000, False),  # a file that ends early
        ("EURUSD", 60, 2400, False),  # one that starts at midnight in UTC
        ("EURUSD", 60, 1500, False),
        ("EURUSD", 20, 1500, True),
        ("EURUSD", 14, 1500, False),  # no whole hour
        ("EURUSD", 20, 2400, False),  # the close is on time
        ("XAUUSD", 20, 1500, False),
    ],
)
def test_a_week_that_is_only_cut_short_is_not_questioned(ticker, first, last, is_questioned):
    quotes, _ = week_of_quotes(date(2024, 1, 15))
    found = run_fx(quotes[first:last], "2024-01-16", ticker, **{"columns.zone": "America/New_York"})
    assert bool(week_warning(found)) == is_questioned


@pytest.mark.parametrize(
    ("hours", "rows", "words"),
    [
        (-1, slice(0, 1500), "starts an hour before Sunday"),
        (2, slice(500, None), "ends 2 hours after Friday"),
    ],
)
def test_trading_while_currencies_rest_shows_a_wrong_clock_from_one_end(hours, rows, words):
    quotes = week_of_quotes(date(2024, 1, 15), hours=hours)[0][rows]
    assert words in week_warning(run_fx(quotes, "2024-01-17"))
    assert not week_warning(run_fx(quotes, "2024-01-17", **{"market.open": "18:00"}))


def test_naming_the_clock_that_was_assumed_ends_the_warning_on_a_stored_day():
    week_of_quotes(date(2024, 6, 3))[0].write_csv("EURUSD.csv")
    assert "name no zone" in run_fx("EURUSD.csv", "2024-06-04").warnings[0]
    named = run_fx("EURUSD.csv", "2024-06-04", **{"columns.zone": "America/New_York"})
    assert "name no zone" not in str(named.warnings)


@pytest.mark.parametrize(
    ("monday", "clock", "hours"),
    [
        (date(2018, 3, 19), "America/New_York", 0),
        (date(2018, 7, 9), "America/New_York", 0),
        (date(2019, 3, 18), "Europe/London", -5),
        (date(2019, 7, 8), "Europe/London", -5),
    ],
)
def test_histdatas_clock_is_that_of_its_files(monday, clock, hours):
    quotes, times = week_of_quotes(monday, clock, hours)
    rows = quotes.with_columns(pl.col("time").dt.to_string("%Y%m%d %H%M%S%3f"), volume=0)
    rows.write_csv("DAT_ASCII_EURUSD_T.csv", include_header=False)
    found = run_fx("DAT_ASCII_EURUSD_T.csv", monday)
    assert found.table("clean")["time"].to_list() == times[:480].to_list()
    assert not week_warning(found)


@pytest.mark.parametrize("heading", ["TradingDay", "date"])
@pytest.mark.parametrize("order", ["oldest first", "newest first", "by date and time"])
def test_an_evening_that_is_dated_by_the_next_trading_day(heading, order):
    steps = range(0, 18 * 3600, 300)
    times = [
        datetime(2024, 10, day, 21) + timedelta(seconds=at) for day in (15, 16) for at in steps
    ]
    rows = pl.DataFrame({"time": times, "price": 100 + np.sin(np.arange(len(times))).round(2)})
    hours = {"market.zone": "Asia/Shanghai", "market.open": "21:00", "market.close": "15:00"}
    options = {"only": "headline", "out": None, "settings": hours}
    dated = rows.select(
        (pl.col("time") + timedelta(hours=3)).dt.date().alias(heading),
        pl.col("time").dt.time(),
        "price",
    )
    if order == "by date and time":
        if heading == "TradingDay":  # without that heading, it looks like any calendar's file
            with pytest.raises(hfvol.HfvolError, match="next trading day"):
                hfvol.run("2024-10-17", data=dated.sort(heading, "time"), **options)
        return
    found = hfvol.run("2024-10-17", data=dated[:: -1 if "newest" in order else 1], **options)
    assert found.volatility == hfvol.run("2024-10-17", data=rows, **options).volatility


def test_a_half_day_that_the_calendar_lacks_can_be_stated_as_the_warning_says():
    times = [datetime(2024, 12, 24, 9) + timedelta(seconds=3 * step) for step in range(3600)]
    prices = 100 * np.exp(np.random.default_rng(0).normal(0, 1e-4, 3600).cumsum())
    rows, exchange = pl.DataFrame({"time": times, "price": prices}), {"market.exchange": "XSES"}
    options = {"data": rows, "only": "headline", "out": None}
    whole = hfvol.run(**options, settings=exchange)
    cure = dict(re.findall(r"--set (\S+?)=(\S+)\.$", whole.warnings[0]))
    half = hfvol.run(**options, settings=exchange | cure)
    assert half.warnings == [] and half.variance == pytest.approx(3600e-8, rel=0.2)
    assert half.volatility == pytest.approx(whole.volatility, rel=0.02)
    lunch = hfvol.run(**options, settings=exchange | {"market.lunch_break": "12:00-13:00"})
    assert lunch.variance == pytest.approx(whole.variance * 7 / 8, rel=0.02)
