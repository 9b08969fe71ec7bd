"""One market of bars, in any vendor's form and through every command."""

import json
import warnings
from datetime import date, datetime
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import hfvol
from hfvol.analysis.events.paths import EventPaths
from hfvol.analysis.events.study import study_events
from hfvol.analysis.events.table import read_events
from hfvol.taq.calendar import previous_days

from bar_market import FORMS, PRICES, TIME, bars_of, walk
from histories import without_worker_processes
from support import DAY, DEFAULTS, TINY, frame_of, job_for, session, table

pytestmark = pytest.mark.filterwarnings("ignore::hfvol.HfvolWarning")
BARS = bars_of(walk())
DAYS = [*previous_days(DAY, 5, DEFAULTS.market), DAY]


def run(data, day=DAY, out=None, config=None, **settings):
    return hfvol.run(day, "SIM", data=data, out=out, config=config, settings=settings)


def kinds(day):
    return set(day.summary["kinds"].values()) - {"bars", "simulated", "no_ticker_column"}


def ends(day):
    return day.table("clean")["time"].dt.replace_time_zone(None).to_list()


def at(hour, minute, day=DAY):
    return datetime(day.year, day.month, day.day, hour, minute)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.quick_one_in(5)
def test_any_form_gives_the_same_bars(form):
    day = run(FORMS[form](BARS))
    assert ends(day) == BARS["time"].dt.offset_by("5m").to_list()
    rows = day.table("clean").rename({"price": "close", "size": "volume"})
    assert rows.select(*PRICES, "volume").equals(BARS.select(*PRICES, "volume"))
    assert day.volatility == run(BARS).volatility
    assert (day.summary["bar_seconds"], day.summary["trades"]) == (300, 78)
    assert kinds(day) == ({"brokers_clock"} if form.startswith("Meta") else set())


def test_tickers_side_by_side_are_told_apart():
    days = hfvol.panel(data=FORMS["yfinance"](BARS), out=None)
    assert days["ticker", "open"].rows() == [("LOW", BARS["open"][0] / 2), ("SIM", BARS["open"][0])]


@pytest.mark.parametrize("shift", ["0m", "5m"])
def test_closes_alone_are_bars_by_any_way_in(shift):
    closes = BARS.select(TIME.dt.offset_by(shift), "close")
    named = closes.rename({"close": "mark"})
    days = [
        run(closes),
        run(closes.rename({"close": "price"})),
        run(named, **{"columns.price": "mark"}),
        hfvol.measure(closes["time"], closes["close"]),
        hfvol.measure(closes),
    ]
    plain = (np.diff(np.log(BARS["close"].to_numpy())) ** 2).sum()
    for day in days:
        assert ends(day)[0] == at(9, 35)
        assert day.variance == pytest.approx(plain * 78 / 77)  # the first bar's move is unknown


def test_prices_from_the_open_to_the_close_are_each_as_of_their_time():
    prices = pl.concat(
        [BARS[:1].select(TIME, price="open"), BARS.select(TIME.dt.offset_by("5m"), price="close")]
    )
    day = run(prices)
    assert (day.summary["open"], ends(day)[-1]) == (BARS["open"][0], at(16, 0))
    assert day.variance == pytest.approx((np.diff(np.log(prices["price"].to_numpy())) ** 2).sum())


def test_naming_the_close_as_the_price_still_reads_the_whole_bar():
    assert run(BARS, **{"columns.price": "close"}).variance == run(BARS).variance


def test_ticks_beside_the_days_range_so_far_stay_ticks():
    trades = frame_of(np.linspace(0, 23_399, 4680).round(), np.exp(walk().ravel()))
    price = pl.col("price")
    trades = trades.with_columns(
        open=price.first(), high=price.cum_max(), low=price.cum_min(), close=99.0
    )
    assert hfvol.run(data=trades, out=None, only="headline").summary["bar_seconds"] is None


@pytest.mark.parametrize(
    "time", [TIME.dt.date(), TIME.dt.to_string("%F"), TIME.dt.to_string("%Y%m%d"), TIME]
)
@pytest.mark.parametrize("has_header", [True, False])
def test_daily_bars_are_refused(time, has_header):
    daily = bars_of(walk(), seconds=86_400).select(time.alias("Date"), *PRICES)
    daily.write_csv("SIM.csv", include_header=has_header)
    with pytest.raises(hfvol.HfvolError, match="bars of a day or more"):
        run("SIM.csv")


@pytest.mark.parametrize("is_end", [False, True])
@pytest.mark.parametrize("seconds", [60, 300])
def test_among_extended_hours_the_opens_volume_shows_which_end_is_stamped(seconds, is_end):
    bars = bars_of(walk(43_200 // seconds), seconds=seconds, start=session().open - 7200 * 10**9)
    is_regular = TIME.is_between(at(9, 30), at(16, 0), "left")
    bars = bars.with_columns(volume=pl.when(is_regular).then(5000).otherwise(100))
    day = run(bars.with_columns(TIME.dt.offset_by(f"{seconds * is_end}s")))
    assert day.table("clean")["price"].to_list() == bars.filter(is_regular)["close"].to_list()
    assert not kinds(day)


def test_where_nothing_tells_the_start_is_taken_and_a_setting_ends_the_doubt():
    bars = bars_of(walk(577), start=session().open // (86_400 * 10**9) * 86_400 * 10**9)
    guessed, told = (
        run(bars, config="crypto", **{"input.bar_stamp": stamp}) for stamp in ("auto", "end")
    )
    assert (kinds(guessed), kinds(told)) == ({"bar_stamp_guessed"}, set())
    assert guessed.table("clean")["price"].to_list() == bars["close"][:288].to_list()
    assert told.table("clean")["price"].to_list() == bars["close"][1:289].to_list()


@pytest.mark.parametrize("heading", ["trade_count", "vw", "tick_volume"])
def test_a_vendors_heading_tells_the_start_where_the_hours_cannot(heading):
    bars = bars_of(walk(288), start=session().open // (86_400 * 10**9) * 86_400 * 10**9)
    day = run(bars.with_columns(pl.lit(1).alias(heading)), config="crypto")
    assert "bar_stamp_guessed" not in kinds(day) and ends(day)[0] == at(0, 5)


def test_a_guess_that_the_ends_are_stamped_names_the_other_setting():
    day = run(BARS[:-1].with_columns(TIME.dt.offset_by("5m")))
    [text] = [text for text, kind in day.summary["kinds"].items() if kind == "bar_stamp_guessed"]
    assert "taken for their ends" in text and text.endswith("input.bar_stamp=start.")


@pytest.mark.parametrize("has_symbol", [False, True])
def test_without_a_header_four_prices_need_no_volume(has_symbol):
    stamps = (TIME.dt.to_string("%F").alias("date"), TIME.dt.to_string("%T"))
    rows = BARS.select(*["symbol"] * has_symbol, *stamps, *PRICES)
    rows.write_csv("SIM.csv", include_header=False)
    assert run("SIM.csv").variance == run(BARS).variance
    rows.with_columns(high="low").write_csv("SIM.csv", include_header=False)
    with pytest.raises(hfvol.HfvolError, match="Say which is the price"):
        run("SIM.csv")


def test_beside_polygons_small_t_the_capital_one_is_the_ticker():
    letters = {part[0]: part for part in PRICES}
    rows = BARS.select(T=pl.lit("XYZ"), t=TIME, **letters)
    assert hfvol.panel(data=rows, out=None)["ticker", "variance"].rows() == [
        ("XYZ", run(BARS).variance)
    ]


def test_a_stock_that_opens_a_minute_late_is_not_taken_for_stamped_at_the_end():
    assert ends(run(bars_of(walk(390), seconds=60)[1:]))[0] == at(9, 32)


def test_ordinary_days_get_no_warning():
    half_day = date(2024, 11, 29)
    thin = bars_of(walk(390, 1), seconds=60).filter(np.random.default_rng(0).random(390) < 0.2)
    hourly = bars_of(walk(7, 500), seconds=3600)
    for day in (run(bars_of(walk(42), half_day), half_day), run(thin), run(hourly)):
        assert not kinds(day) - {"bar_stamp_guessed"}
        assert 8 < day.volatility < 30
    assert run(hourly).summary["classical"]["trades"]["rv5"] is None


def test_missing_hours_are_named_and_their_variance_is_made_up():
    late, gappy = run(BARS[12:]), run(pl.concat([BARS[:30], BARS[45:]]))
    assert "bars run from 10:30:00 to 16:00:00" in late.warnings[-1]
    assert "No bars from 12:00:00 to 13:15:00." in gappy.warnings
    alone = run(BARS[12:], **{"market.open": "10:30"})
    assert late.variance == pytest.approx(alone.variance * 78 / 66)


def test_bars_on_another_clock_are_told_from_a_day_that_is_cut_short():
    early = bars_of(walk(3), start=session().open - 900 * 10**9)
    assert kinds(run(pl.concat([early, BARS[:14]]))) >= {"partial_day"}
    assert "other_zone" not in kinds(run(pl.concat([early, BARS[:14]])))
    assert "other_zone" in kinds(run(BARS.with_columns(TIME.dt.offset_by("4h"))))


def test_rows_that_are_no_bars_of_the_day_are_counted_and_change_nothing():
    thin = BARS.filter(pl.int_range(78) % 3 != 1)
    filled = BARS.select("time").join(thin, "time", "left", maintain_order="left")
    filled = filled.with_columns(
        pl.col("close", "symbol", "simulated").forward_fill(), pl.col("volume").fill_null(0)
    )
    filled = filled.with_columns(pl.col(PRICES[:3]).fill_null(pl.col("close")))
    blank = BARS[1].with_columns(TIME.dt.offset_by("7h"), close=pl.lit(None, float))
    day = run(pl.concat([filled, thin[5], blank]))
    assert day.variance == run(thin).variance
    assert day.summary["dropped"] == {
        "unreadable": 0,
        "price": 1,
        "repeated": 1,
        "hours": 0,
        "filled_in": 26,
    }


def test_a_jump_is_listed_with_its_bar_and_measures_of_ticks_are_null():
    logs = walk()
    logs.ravel()[54 * 60 + 7 :] += 0.02
    bars = bars_of(logs)
    day, returns = run(bars), np.diff(np.log([bars["open"][0], *bars["close"]]))
    [jump] = day.jumps.with_columns(TIME.dt.replace_time_zone(None)).to_dicts()
    assert (jump["time"], jump["duration"], jump["kind"]) == (at(14, 0), 300, "trading")
    assert [jump["size"], day.summary["jump_variance"]] == pytest.approx(
        [returns[54], returns[54] ** 2], rel=0.01
    )
    measures = day.summary["classical"]["trades"]
    assert measures["rv5"] == pytest.approx(returns @ returns)
    assert [measures[name] for name in ("rv5_ss", "rk_parzen", "tsrv", "prv", "qmle")] == [None] * 5


@pytest.mark.parametrize("form", ["a frame", "stamped at the end"])
@pytest.mark.parametrize("every", [300, 420, 900])
def test_no_price_is_known_before_its_bar_ends(form, every):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        prices = hfvol.prices(data=FORMS[form](BARS), every=every, out=None)
    known = BARS.select(TIME.dt.offset_by("5m"), "close")
    grid = prices.select(TIME.dt.replace_time_zone(None)).join_asof(known, on="time")
    assert prices["price"].to_list() == grid["close"].to_list()
    assert prices["log_return"].sum() == pytest.approx(np.log(BARS["close"][-1] / BARS["open"][0]))
    assert any("cuts through bars" in str(each.message) for each in caught) == (every == 420)


def test_an_events_window_runs_between_closes_and_says_when_it_cuts_a_bar():
    moves = hfvol.events([at(14, 0), at(14, 2)], data=BARS, out=None)
    assert (
        moves["price_before", "price_after"].rows() == [(BARS["close"][51], BARS["close"][57])] * 2
    )
    assert moves["problem"][0] is None and "cuts through a bar" in moves["problem"][1]
    squares = (BARS["high"] / BARS["low"]).log() ** 2 / np.log(16)
    assert moves["variance"][0] == pytest.approx(squares[52:58].sum(), rel=0.15)
    assert moves["usual_variance"][0] == pytest.approx(squares[40:52].mean() * 6, rel=0.25)


def test_no_bin_of_an_events_report_is_shorter_than_a_bar():
    paths, events = EventPaths(600, 1200), read_events([at(14, 0)], DEFAULTS)
    study_events(job_for(BARS), events, [], (600, 1200), None, paths)
    assert paths.activity_per_minute() == pytest.approx(BARS["volume"][52:58].to_numpy() / 5)


def test_covariances_of_bars_are_those_of_their_common_returns():
    market = walk(390, 20, 1)
    stock = 1.5 * market - np.log(100) * 1.5 + walk(390, 20, 2)
    data = pl.concat(
        [bars_of(market, seconds=60, ticker="M"), bars_of(stock.reshape(78, -1), ticker="S")]
    )
    Path("bars").mkdir()
    for (name,), own in data.partition_by("symbol", as_dict=True).items():
        own.write_csv(f"bars/{name}.csv")
    result = hfvol.covariance(data="bars", market="M", out=None)
    returns = [np.diff(logs.reshape(78, -1)[:, -1], prepend=logs[0, 0]) for logs in (market, stock)]
    products = np.array(returns) @ np.array(returns).T
    assert result.betas["beta"][1] == pytest.approx(products[0, 1] / products[0, 0], rel=1e-3)
    assert result.correlation[0, 1] == pytest.approx(
        products[0, 1] / np.sqrt(np.diag(products).prod()), rel=1e-3
    )
    assert np.diag(result.matrix) == pytest.approx(hfvol.panel(data="bars", out=None)["variance"])


@pytest.mark.slow
def test_a_folder_of_bars_goes_through_every_command(cli):
    days = (
        bars_of(walk(seed=seed + ord(name)), day, ticker=name)
        for name in "AB"
        for seed, day in enumerate(DAYS)
    )
    pl.concat(days).write_csv("bars.csv")
    assert "times are bar starts" in cli("list", "--data", "bars.csv").out
    with without_worker_processes():
        assert cli("batch", "--data", "bars.csv", "--strict").err.count("need single trades") == 1
    one = ("--ticker", "A", "--day", DAY)
    assert "SIMULATED bars" in cli("run", *one, "--report").err
    cli("panel", "--report", "--csv", "panel.csv")
    cli("report", "--tickers", "A,B", "--from", DAYS[0], "--to", DAY)
    cli("report", "--ticker", "A", "--from", DAYS[0], "--to", DAY)
    cli("covariance", "--report")
    cli("events", "--at", f"{DAY} 14:00", "--market", "B", "--report")
    cli("forecast")
    stored = pl.read_csv("panel.csv")
    assert stored["bar_seconds"].to_list() == [300] * 12
    assert stored["overnight_return"].count() == 10
    cli("import", "bars.csv", "--data", "split")
    assert hfvol.panel(data="split", out=None)["variance"].to_list() == stored["variance"].to_list()
    for refused in (
        ["spot"],
        ["run", "--only", "huber"],
        ["run", "--config", "paper", "--out", "paper", "--data", "bars.csv"],
        ["live", "--replay"],
        ["tune"],
        ["prices", "--price", "huber"],
    ):
        assert "single trades" in cli(*refused, *one, code=1).err


def test_trades_that_replace_bars_and_bars_that_replace_trades_give_fresh_results():
    for data in (table(), BARS, table()):
        again, fresh = run(data, out="out", **TINY), run(data, **TINY)
        for key in ("variance", "bar_seconds", "fingerprints"):
            assert again.summary[key] == fresh.summary[key]


def test_a_day_of_bars_is_no_part_of_a_later_days_history():
    Path("mixed").mkdir()
    bars_of(walk(), DAYS[-2]).write_csv("mixed/bars.csv")
    table().write_csv("mixed/trades.csv")
    assert run("mixed", out="out", **TINY).summary["history_days"] == 0
    assert json.loads(Path(f"out/SIM/{DAY}/summary.json").read_text())["bar_seconds"] is None


@pytest.mark.slow
def test_real_bars_give_their_known_values(real_data):
    index = hfvol.run("2023-03-22", data=real_data / "bars/SPX_1min.txt.gz", out=None)
    assert index.summary["robust_close"] == 3936.52
    spy = real_data / "bars/SPY_5min.csv.gz"
    days = hfvol.panel(data=spy, out=None)
    assert days.filter(day=date(2019, 8, 13))["volatility"][0] == pytest.approx(22.2, rel=0.05)
    assert (days["variance"] / days["rv5"]).median() == pytest.approx(1, abs=0.08)
    assert (days["day_return"] / days["variance"].sqrt()).std() == pytest.approx(1, abs=0.1)
    move = hfvol.events("2019-09-18 14:00", data=spy, out=None)["log_return"][0]
    assert 1e4 * move == pytest.approx(-39.1, abs=0.1)
    euro = real_data / "bars/HISTDATA_COM_ASCII_EURUSD_M12019.zip"
    for payrolls in ("2019-01-04", "2019-07-05", "2019-11-01"):
        jumps = hfvol.run(payrolls, data=euro, config="fx", out=None).jumps
        assert "08:30" in jumps["time"].dt.to_string("%H:%M")


@pytest.mark.slow
@pytest.mark.parametrize(("every", "limit"), [("1m", 0.11), ("5m", 0.12)])
def test_bars_of_the_real_days_are_near_the_midquotes(real_data, every, limit):
    price = pl.col("price")
    bars = (
        pl.read_parquet(real_data / "sp500_2007/*.parquet")
        .group_by("symbol", TIME.dt.truncate(every), maintain_order=True)
        .agg(open=price.first(), high=price.max(), low=price.min(), close=price.last())
    )
    midquotes = pl.read_csv(real_data / "references/midquotes_2007.csv", try_parse_dates=True)
    days = hfvol.panel(data=bars, out=None).join(midquotes, ["ticker", "day"])
    assert len(days) == 260
    assert ((days["volatility"] / days["midquotes"] - 1) ** 2).mean() ** 0.5 < limit
