"""Events outside the regular hours: a move is measured, or its row says why not."""

import numpy as np
import polars as pl
import pytest

import hfvol
from hfvol.analysis.events.spans import Window
from hfvol.analysis.events.usual import _plain
from hfvol.volatility.spot.model import plain_shape

from support import DEFAULTS, session
from walks import BP, HOUR, VARIANCE, Walk, at

pytestmark = pytest.mark.filterwarnings("ignore::hfvol.HfvolWarning")

TIME, PRICE = pl.col("time"), pl.col("price")


def one(trades, time, **options):
    return hfvol.events(time, data=trades, out=None, **options).row(0, named=True)


def two_days(walk):
    return pl.concat([walk.trades(gap=5), walk.trades(33.5, 40, gap=5)])


@pytest.mark.parametrize("code", ["@ TW", "B", "@4", "U", "@  Z", "T P"])
def test_reports_that_keep_the_old_price_do_not_hide_a_move_after_the_close(code):
    walk = Walk(0, [(16.1, -0.05)])
    old = Walk(0).trades(16, 17, gap=4).with_columns(condition=pl.lit(code))
    new = walk.trades(16, 17, gap=20).with_columns(condition=pl.lit("@ T"))
    trades = pl.concat([walk.trades(), old, new], how="diagonal").sort("time")
    assert one(trades, at(16.1))["log_return"] == pytest.approx(walk.move(16.1), abs=15 * BP)


def test_an_end_beyond_the_data_is_null_with_its_cause():
    walk = Walk(1, [(20, 0.07)], hours=41)
    trades = pl.concat([walk.trades(9.5, 17), walk.trades(33.5, 40)])
    whole = one(trades, at(16.1), after="18h")
    assert whole["log_return"] == pytest.approx(walk.move(16.1, after=18 * HOUR), abs=7 * BP)
    cut = one(trades.filter(at(24) > TIME), at(16.1), after="18h")
    assert cut["log_return"] is None and "ends on 2024-10-17, when there is no" in cut["problem"]
    weekend = pl.concat([walk.trades(9.5, 17, days_later=2), walk.trades(days_later=5)])
    friday = one(weekend, at(48 + 16.1), after="18h")
    assert friday["log_return"] is None and "when the market is closed" in friday["problem"]


def test_with_only_regular_hours_a_window_reaches_to_them_and_says_so():
    walk = Walk(2, [(32.5, 0.04)], hours=41)
    row = one(two_days(walk), at(32.5))
    truth = walk.log_prices[round((33.5 + 1 / 3) * HOUR)] - walk.log_prices[16 * HOUR]
    assert row["log_return"] == pytest.approx(truth, abs=10 * BP)
    assert "starts from the last close" in row["problem"] and "next open" in row["problem"]


@pytest.mark.parametrize(
    "events",
    [
        "2024-10-16 AMC",
        "2024-10-17 bmo",
        {"date": ["2024-10-16"], "time": ["After Market Close"]},
        {"date": ["2024-10-16"], "session": ["post-market"]},
        {"date": ["2024-10-16"], "time": ["time-after-hours"]},
        {"date": ["2024-10-17"], "when": ["Before Open"]},
        {"date": ["2024-10-17"], "time (UTC)": ["pre-market"]},
    ],
)
def test_a_night_runs_from_the_close_to_past_the_open_however_it_is_spelled(events):
    walk = Walk(3, [(17, -0.06)], hours=41)
    row = one(two_days(walk), events, after="30m")
    assert row["log_return"] == pytest.approx(walk.move(16, 0, 18 * HOUR), abs=10 * BP)
    assert row["problem"] is None and row["p_value"] < 0.01


@pytest.mark.parametrize(("first", "last"), [(-3000, -600), (-900, 1500), (9000, 24_000)])
def test_the_plain_shape_is_summed_within_the_hours_and_is_flat_outside(first, last):
    start, stop = (session().open + second * 10**9 for second in (first, last))
    seconds = np.arange(first, last) + 0.5
    expected = np.where((seconds > 0) & (seconds < 23_400), plain_shape(seconds, 23_400), 1).sum()
    window = Window(start, start, stop, DEFAULTS)
    assert _plain(window, start, stop) == pytest.approx(expected, rel=0.03)


def test_a_window_across_a_night_counts_the_earlier_afternoons_too():
    def usual(afternoons):
        """Only the earlier days have this variance from 14:00 on. Their nights have none."""
        days, level = [], 50.0
        for number in range(-9, 1):
            is_busy = (np.arange(24 * HOUR + 1) > 14 * HOUR) & (number < -1)
            walk = Walk(number + 9, variance=VARIANCE * np.where(is_busy, afternoons, 1))
            rows = walk.trades(gap=10, days_later=number)
            if rows["time"][0].weekday() < 5:
                days.append(rows.with_columns(PRICE * level / PRICE.first()))
                level = days[-1]["price"][-1]
        return one(pl.concat(days), at(-10), before=0, after="20h")["usual_variance"]

    # Six earlier nights have 2 such hours each, and the day before counts as ten nights.
    assert usual(11) - usual(1) == pytest.approx(10 * VARIANCE * 2 * HOUR * 6 / 16, rel=0.2)


def test_a_nights_usual_variance_is_that_of_earlier_nights():
    def usual(gap):
        days, level = [], 1.0
        for number, later in enumerate((-15, -14, -13, -12, -9, -8, -7, -6, -5, -2, -1, 0)):
            trades = Walk(number, variance=VARIANCE / 4).trades(gap=30, days_later=later)
            level *= np.exp(gap * (-1) ** number) / trades["price"][0]
            days.append(trades.with_columns(PRICE * 50 * level))
            level *= trades["price"][-1]
        return one(pl.concat(days), "2024-10-16 BMO")["usual_variance"]

    # The ten nights weigh as much as what the last day suggests.
    assert usual(0.03) - usual(0.01) == pytest.approx((0.03**2 - 0.01**2) / 2, rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("hour", [8, 8.5, 9.25, 16 + 1 / 12, 16.5, 18])
def test_no_planted_move_outside_real_regular_hours_is_missed_in_silence(real_data, hour):
    """As in life, the reports of earlier trades and of average prices keep the old price."""
    for path in sorted((real_data / "lean").iterdir()):
        trades = pl.read_csv(path, infer_schema=False).cast({"PRICE": float})
        clock = pl.col("TIME_M").str.to_time("%H:%M:%S%.f")
        is_old = pl.col("TR_SCOND").fill_null("").str.contains("[BWUZLP4]")
        factor = pl.when((clock > at(hour).time()) & ~is_old).then(0.95).otherwise(1)
        planted = trades.with_columns(pl.col("PRICE") * factor)
        row = one(planted, f"{path.name[4:14]} {at(hour):%H:%M}")
        assert row["problem"] or row["log_return"] == pytest.approx(-0.0513, abs=0.01), path.name
        assert row["log_return"] or hour not in (8.5, 16 + 1 / 12) or "SPY" not in path.name
