"""Any way in, the same numbers: `measure` and `Live` read a time as `run` reads it in a frame."""

from datetime import date, datetime, timedelta

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import hfvol
from hfvol.pipeline.inputs.times import WallClock

MARKETS = {
    "New York in summer": (date(2024, 10, 16), "America/New_York", 34_200, {}),
    "New York in winter": (date(2024, 1, 17), "America/New_York", 34_200, {}),
    "Sydney": (date(2024, 10, 16), "Australia/Sydney", 36_000, {"market.exchange": "XASX"}),
}


def as_arrow_column(times):
    return times.to_pandas(use_pyarrow_extension_array=True)


def since_midnight(local):
    return local.dt.time().to_physical().to_numpy()


# Each takes the times on the market's clock, and the same with their zone.
FORMS = {
    "polars": lambda local, zoned: local,
    "polars in Tokyo": lambda local, zoned: zoned.dt.convert_time_zone("Asia/Tokyo"),
    "polars in milliseconds": lambda local, zoned: zoned.dt.cast_time_unit("ms"),
    "numpy": lambda local, zoned: zoned.to_numpy(),
    "numpy in milliseconds": lambda local, zoned: zoned.to_numpy().astype("M8[ms]"),
    "a list of numpy's": lambda local, zoned: list(zoned.to_numpy()),
    "pandas": lambda local, zoned: local.to_pandas(),
    "pandas with a zone": lambda local, zoned: zoned.to_pandas(),
    "a pandas index": lambda local, zoned: pd.DatetimeIndex(zoned.to_pandas()),
    "a list of pandas'": lambda local, zoned: list(zoned.to_pandas()),
    "arrow": lambda local, zoned: local.to_arrow(),
    "chunked arrow with a zone": lambda local, zoned: pa.chunked_array([zoned.to_arrow()]),
    "arrow in pandas": lambda local, zoned: as_arrow_column(local),
    "arrow in pandas with a zone": lambda local, zoned: as_arrow_column(zoned),
    "arrow in a pandas index": lambda local, zoned: pd.Index(as_arrow_column(zoned)),
    "datetimes": lambda local, zoned: local.to_list(),
    "datetimes with a zone": lambda local, zoned: zoned.to_list(),
    "nanoseconds": lambda local, zoned: zoned.dt.epoch("ns").to_numpy(),
    "nanoseconds in polars": lambda local, zoned: zoned.dt.epoch("ns"),
    "nanoseconds in pandas": lambda local, zoned: zoned.dt.epoch("ns").to_pandas(),
    "milliseconds": lambda local, zoned: zoned.dt.epoch("ms").to_list(),
    "seconds since 1970": lambda local, zoned: zoned.dt.epoch("ms").to_numpy() / 1000,
    "seconds since midnight": lambda local, zoned: since_midnight(local) / 1e9,
    "durations": lambda local, zoned: since_midnight(local).astype("m8[ns]"),
    "times of day": lambda local, zoned: local.dt.time().to_list(),
    "text": lambda local, zoned: local.cast(pl.String).to_list(),
    "text with an offset": lambda local, zoned: zoned.cast(pl.String).to_numpy(),
}


@pytest.fixture(params=MARKETS, scope="module")
def market(request):
    day, zone, opens, settings = MARKETS[request.param]
    rng = np.random.default_rng(0)
    milliseconds = 1000 * opens + np.sort(rng.choice(21_000_000, 400, replace=False))
    local = (pl.Series(milliseconds) * timedelta(milliseconds=1) + pd.Timestamp(day)).dt
    trades = pl.DataFrame({"time": local.cast_time_unit("ns")}).with_columns(
        price=100 * np.exp(rng.normal(0, 5e-4, 400).cumsum())
    )
    stored = hfvol.run(day, "X", data=trades, out=None, only="headline", settings=settings)
    return day, settings, trades, trades["time"].dt.replace_time_zone(zone), stored


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.quick_one_in(9)
def test_every_form_of_time_gives_the_same_day(market, form):
    day, settings, trades, zoned, stored = market
    times, prices = FORMS[form](trades["time"], zoned), trades["price"].to_numpy()
    measured = hfvol.measure(times, prices, day=day, only="headline", settings=settings)
    assert measured.table("clean")["time"].to_list() == zoned.to_list()
    assert measured.volatility == stored.volatility

    expected = np.array(hfvol.Live(day, "X", settings=settings).update(zoned, prices))
    live = hfvol.Live(day, "X", settings=settings)
    singles = times.to_pylist() if hasattr(times, "to_pylist") else list(times)
    first = [live.update(time, price) for time, price in zip(singles[:5], prices, strict=False)]
    found = np.hstack([np.array(first).T, np.array(live.update(times[5:], prices[5:]))])
    np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize("form", ["polars", "numpy", "pandas with a zone", "datetimes", "text"])
@pytest.mark.quick_one_in(5)
def test_a_missing_time_is_refused_or_counted(market, form):
    day, settings, trades, zoned, _ = market
    times = FORMS[form](trades["time"].clone().scatter(7, None), zoned.clone().scatter(7, None))
    with pytest.raises(hfvol.UsageError, match=r"missing.*position 7"):
        hfvol.measure(times, trades["price"], settings=settings)
    skipping = settings | {"input.bad_rows": "skip"}
    measured = hfvol.measure(times, trades["price"], only="headline", settings=skipping)
    assert (measured.summary["trades"], measured.summary["dropped"]["unreadable"]) == (399, 1)
    live = hfvol.Live(day, "X", settings=settings)
    live.update(times, trades["price"])
    assert (live.trades, live.counts["hours"]) == (399, 1)


def test_arrow_in_pandas_is_not_read_time_by_time(market, monkeypatch):
    """That would give the same times, a hundred times more slowly."""
    _, settings, trades, zoned, stored = market
    monkeypatch.setattr(WallClock, "_of_datetimes", None)
    times = as_arrow_column(zoned)
    measured = hfvol.measure(times, trades["price"], only="headline", settings=settings)
    assert measured.volatility == stored.volatility


@pytest.mark.parametrize("times", [["noon", "later"], [{}, 5], [datetime(2024, 10, 16, 12), 5]])
def test_what_is_no_time_is_a_wrong_call(times):
    for read in (hfvol.measure, hfvol.Live("2024-10-16", "X").update):
        with pytest.raises(hfvol.UsageError, match="must be a datetime"):
            read(times, [1.0, 2.0])
