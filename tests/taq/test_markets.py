"""Calendars, hours and auctions outside New York."""

from datetime import date, datetime

import holidays
import numpy as np
import polars as pl
import pytest

import hfvol
from hfvol.runtime.exchanges import exchange_codes
from hfvol.settings import load_settings
from hfvol.taq.calendar import evening_before, previous_days, session_of, year_seconds

from support import DAY, cleaned


def market(**keys):
    return load_settings(None, {f"market.{key}": value for key, value in keys.items()}).market


@pytest.mark.slow
def test_every_code_that_is_offered_works():
    offered = [market(exchange=code) for code in exchange_codes()]
    offered += [market(calendar=code) for code in holidays.list_supported_financial()]
    for one in offered:
        day = previous_days(DAY, 1, one)[0]
        assert 0 < 200 * session_of(day, one).seconds < year_seconds(one, day)
        assert evening_before(one) >= 0


def test_a_market_that_never_closes_has_365_days_unless_told():
    assert market(exchange="24/7").days_per_year == market(calendar="all").days_per_year == 365
    assert market(exchange="24/7", days_per_year=252).days_per_year == 252


def test_the_ends_of_a_calendar():
    tokyo, first = market(exchange="XTKS"), date(1997, 1, 6)
    assert previous_days(first, 10, tokyo) == [] and year_seconds(tokyo, first) > 0
    with pytest.raises(hfvol.HfvolError, match="Upgrade"):
        session_of(date(2150, 1, 5), market(exchange="XSHG"))


@pytest.mark.parametrize(
    ("calendar", "zone", "minutes"), [("XLON", "Europe/London", 750), ("XPAR", "Europe/Paris", 845)]
)
def test_christmas_eve_has_the_exchanges_own_close(calendar, zone, minutes):
    eve = session_of(date(2024, 12, 24), market(calendar=calendar, zone=zone))
    assert eve.close // (60 * 10**9) % 1440 == minutes


def day_with(exchange, prints):
    """Trades of 100 shares near 50, and `prints` of a time, a price and a size."""
    hours, rng = session_of(DAY, market(exchange=exchange)), np.random.default_rng(0)
    elapsed = np.sort(rng.integers(10**9, int(hours.seconds - 40) * 10**9, 500))
    times = pl.Series(hours.wall_clock(elapsed)).cast(pl.Datetime("ns"))
    trades = pl.DataFrame(
        {"time": times, "price": 50 + rng.normal(0, 0.01, 500).cumsum(), "size": 100}
    )
    rows = [(datetime.fromisoformat(f"{DAY} {time}"), *rest) for time, *rest in prints]
    return pl.concat([trades, pl.DataFrame(rows, trades.schema, orient="row")])


@pytest.mark.parametrize(
    ("exchange", "opens", "closes"),
    [
        ("XLON", "08:00:00.5", "16:35:15"),
        ("LSE", "08:00:20", "16:40:15"),
        ("XPAR", "09:00:00.1", "17:35:10"),
        ("XSTO", "09:00:00.1", "17:29:45"),
        ("XTKS", "09:00:00.1", "15:00:00.05"),
        ("XSHG", "09:25:00", "15:00:00"),
        ("XHKG", "09:20:40", "16:08:31"),
    ],
)
@pytest.mark.quick_one_in(3)
def test_auctions_without_a_code_are_the_open_and_the_close(exchange, opens, closes):
    frame = day_with(exchange, [(opens, 49.0, 40_000), (closes, 51.0, 90_000)])
    changes = {"market.exchange": exchange}
    day = hfvol.run(DAY, "SIM", data=frame, settings=changes, only="headline")
    assert (day.summary["open"], day.summary["close"]) == (49, 51)
    assert day.variance == pytest.approx(2 * 0.02**2, rel=0.4)


def test_a_block_that_is_reported_during_the_call_is_no_auction():
    frame = day_with("XLON", [("16:32:00", 47.0, 10**6), ("16:35:15", 51.0, 90_000)])
    assert cleaned(frame, **{"market.exchange": "XLON"})["price"][-1] == 51


@pytest.mark.parametrize("size", [100, 90_000])
def test_a_large_print_that_is_dropped_just_after_the_close_is_mentioned(size):
    frame = day_with("XNYS", [("16:00:02", 51.0, size)])
    warnings = hfvol.run(DAY, "SIM", data=frame, only="headline").summary["warnings"]
    assert any("90,000 at 51, at 16:00:02" in text for text in warnings) == (size > 100)
