"""A table of events in any form is read as it was meant, questioned or refused."""

import json
from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest

import hfvol
from hfvol.analysis.events.study import study_events
from hfvol.analysis.events.table import read_events

from support import DEFAULTS, job_for
from walks import COLUMNS, MIDNIGHT, NOON, Walk, at

pytestmark = pytest.mark.filterwarnings("ignore::hfvol.HfvolWarning")


TABLES = {
    "plain": "time,surprise\n2024-10-16 12:00,0.25\n",
    "date and time": "Date;Time;surprise\n2024-10-16;12:00:00;0,25\n",
    "another zone": "timestamp,surprise\n2024-10-16T16:00:00Z,0.25\n",
    "a title": "FOMC meetings\n\ndatetime,surprise\n10/16/2024 12:00 PM,0.25\n",
    "a zone in the heading": "time_utc,surprise\n2024-10-16 16:00,0.25\n",
    "a zone in brackets": "Date,Time (CET),surprise\n2024-10-16,18:00,0.25\n",
    "a zone with the date": "Date (UTC),Time,surprise\n2024-10-16,16:00,0.25\n",
    "a zone first": "GMTTime,surprise\n2024-10-16 16:00,0.25\n",
    "a zone twice": "timeUTC,surprise\n2024-10-16 12:00-04:00,0.25\n",
    "a column of zones": "time,tz,surprise\n2024-10-17 01:00,Asia/Tokyo,0.25\n",
    "since 1970": "time,surprise\n1729094400,0.25\n",
    "earnings": "TICKER,ANNDATS,ANNTIMS,surprise\na,20241016,12:00:00,0.25\n",
}


@pytest.mark.slow
def test_events_in_any_form_give_the_same_row():
    trades = Walk(0).trades()
    expected = hfvol.events(NOON, data=trades).select(COLUMNS)
    zoned = pd.Timestamp("2024-10-16 17:00", tz="Europe/London")
    for name, text in TABLES.items():
        Path(f"{name}.csv").write_text(text)
        found = hfvol.events(f"{name}.csv", data=trades)
        assert found.select(COLUMNS).equals(expected), name
        assert found["surprise"].to_list() == [0.25] and found.columns[-15:] == COLUMNS
    for form in (
        "2024-10-16 12:00",
        [zoned],
        np.array([at(16)], "M8[s]"),
        np.datetime64("2024-10-16T16"),
        [{"time": NOON}],
        pd.Series([0.25], pd.DatetimeIndex([zoned])),
        pl.Series([NOON]),
        pd.Series([zoned]),
        pd.DatetimeIndex([zoned]),
        pd.DataFrame({"time": [zoned]}),
        pl.DataFrame({"time": [NOON]}).lazy(),
    ):
        assert hfvol.events(form, data=trades).select(COLUMNS).equals(expected), form


def test_each_event_is_read_in_its_own_zone():
    rng, zones = np.random.default_rng(0), ["UTC", "Europe/London", "australia/sydney", "ET", None]
    instants = pd.Timestamp("2024-01-01", tz="UTC") + pd.to_timedelta(
        rng.integers(0, 8000, 50), "h"
    )
    named = {"australia/sydney": "Australia/Sydney", "ET": "America/New_York", None: "Asia/Tokyo"}
    rows = [
        {"Time JST": f"{instant.tz_convert(named.get(zone, zone)):%Y-%m-%d %H:%M}", "tz": zone}
        for instant, zone in zip(instants, zones * 10, strict=True)
    ]
    expected = instants.tz_convert("America/New_York").tz_localize(None).as_unit("ns")
    assert read_events(rows, DEFAULTS).times.tolist() == expected.asi8.tolist()


@pytest.mark.parametrize(
    ("events", "warning"),
    [
        ([NOON, at(13)], ""),
        ([MIDNIGHT, NOON], ""),
        (["2024-10-16 12:00 EDT", "2024-12-16 12:00 EST"], ""),
        (["2024-10-16 12:00 EDT", "2024-10-16 11:00 est"], "'2024-10-16 11:00 est' is taken as"),
        ({"date": ["2024-10-16"], "time": ["11:00 AM EST"]}, "an hour from New York's"),
        ([MIDNIGHT, at(24)], "Every event is at midnight"),
        (np.array([NOON], "M8[s]"), "first event is at 2024-10-16 08:00:00"),
        ({"time": [NOON], "firm": ["b"]}, "column firm has tickers"),
        ({"time": [NOON], "firm": ["B"], "ticker": ["A"]}, ""),
        ({"time": [NOON], "kind": ["CPI"]}, ""),
    ],
)
def test_events_that_may_mean_something_else_are_questioned(events, warning):
    trades = pl.concat(Walk(0).trades(gap=60, ticker=name) for name in "AB")
    job = job_for(trades)
    study_events(job, read_events(events, DEFAULTS), [], (600, 1200), None)
    said = [text for text in job.account.warnings if "have a problem" not in text]
    assert [warning in text for text in said] == [True] * bool(warning)


def test_a_share_class_in_a_column_of_its_own_is_part_of_the_ticker():
    events = {
        "time": [NOON] * 3,
        "SYM_ROOT": ["GOOG", "GOOG", None],
        "SYM_SUFFIX": ["L", None, None],
    }
    assert read_events(events, DEFAULTS).tickers == ["GOOG.L", "GOOG", ""]


def test_the_events_own_numbers_are_numbers_and_their_codes_stay_text():
    rows = ["time,surprise,gvkey,note", f"{NOON},NA,001690,1", f"{at(13)},-0.5,12141,cut"]
    Path("events.csv").write_text("\n".join(rows))
    found = hfvol.events("events.csv", data=Walk(0).trades(gap=60))
    assert found[:, 1:4].rows() == [(None, "001690", "1"), (-0.5, "12141", "cut")]


def test_columns_of_any_type_are_carried_into_csv_and_json(cli):
    own = {"lead": [timedelta(1)], "tags": [[1]], "blob": [b"a"], "who": ["Zoë"], "x": [np.nan]}
    pl.DataFrame({"time": [NOON], **own}).write_parquet("events.parquet")
    Walk(0).trades(gap=60).write_csv("A.csv")
    printed = cli("events", "events.parquet", "--data", "A.csv", "--json", "--csv", "moves.csv").out
    assert printed.isascii()
    assert list(json.loads(printed)[0].values())[1:6] == [
        "1 day, 0:00:00",
        [1],
        "b'a'",
        "Zoë",
        None,
    ]
    assert pl.read_csv("moves.csv").row(0)[1:5] == ("1 day, 0:00:00", "[1]", "b'a'", "Zoë")


def test_an_event_belongs_to_its_ticker_or_to_all():
    trades = pl.concat(Walk(seed).trades(gap=20, ticker=name) for seed, name in enumerate("AB"))
    events = pl.DataFrame({"time": NOON, "ticker": ["b", None, "Z", "?"], "volume": [1, 2, 3, 4]})
    with pytest.warns(hfvol.HfvolWarning, match="called event_volume"):
        rows = hfvol.events(events, data=trades)
    assert rows.select("event_volume", "ticker", pl.col("problem").is_null()).rows() == [
        (1, "B", True),
        (2, "A", True),
        (2, "B", True),
        (3, "Z", False),
        (4, "?", False),
    ]
    with pytest.warns(hfvol.HfvolWarning, match="leaves out 3 events of other tickers"):
        assert hfvol.events(events, "A", data=trades)["event_volume"].to_list() == [2]


@pytest.mark.parametrize(
    ("events", "options", "message"),
    [
        ({"date": ["2024-10-16"]}, {}, "no times of day"),
        ({"time": [20241016]}, {}, "no times of day"),
        ({"time": ["soon"]}, {}, "soon"),
        ({"time": ["12:00"]}, {}, "no time on a day"),
        ({"date": ["2024-10-16"], "time": [830]}, {}, "could be hours and minutes"),
        ({"date": ["2024-10-16"], "time": ["0830"]}, {}, "could be hours and minutes"),
        ({"date": ["2024-10-16"], "time": [8.5]}, {}, "could be hours and minutes"),
        (
            {"time": [NOON], "timezone": ["Mars"]},
            {},
            "'Mars' in the column timezone is no time zone",
        ),
        ({"time (GMT+2)": [NOON]}, {}, "has an offset"),
        ({"surprise": [1.0]}, {}, "no column of times"),
        ("missing.csv", {}, "neither a file"),
        (NOON, {"before": "-5m"}, "before must be whole seconds"),
        (NOON, {"before": 0, "after": 0}, "not both be 0"),
        ({"time": [NOON], "ticker": ["B"]}, {"tickers": "A"}, "None of the events is of A"),
    ],
)
def test_bad_events_get_an_error_that_names_the_cause(events, options, message):
    with pytest.raises(hfvol.HfvolError, match=message):
        hfvol.events(events, data=Walk(0).trades(gap=60), **options)


@pytest.mark.parametrize("written", ["2024-10-17", "soon", "All Day", "25:00", "", None])
def test_a_row_without_a_usable_time_has_a_problem_and_stops_nothing(written):
    trades = Walk(0).trades(gap=20)
    for events in (
        {"time": [written, "2024-10-16 12:00"], "row": [1, 2]},
        {"date": ["2024-10-16"] * 2, "time": [written, "12:00pm"], "row": [1, 2]},
    ):
        rows = hfvol.events(events, data=trades).select(COLUMNS)
        assert "is no time on a day" in rows["problem"][0] and rows["log_return"][0] is None
        assert rows[1].equals(hfvol.events(NOON, data=trades).select(COLUMNS))
