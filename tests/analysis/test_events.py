"""Windows around announcements, on simulated prices whose truth is known."""

import json
from collections import Counter
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import hfvol
from hfvol.analysis.events.timeline import Timeline

from support import modified_times, quoted_tables, table
from walks import BP, COLUMNS, HOUR, NOON, VARIANCE, Walk, at

pytestmark = pytest.mark.filterwarnings("ignore::hfvol.HfvolWarning")

TIME, PRICE = pl.col("time"), pl.col("price")


def one(trades, time=NOON, **options):
    return hfvol.events(time, "A", data=trades, **options).row(0, named=True)


@pytest.mark.parametrize("seed", range(4))
def test_a_known_move_is_measured(seed):
    walk = Walk(seed, [(12, 0.03)])
    trades = walk.trades()
    row = one(trades)
    inside = trades.filter(at(12 - 1 / 6) < TIME, at(12 + 1 / 3) >= TIME)
    assert list(row) == ["time", *COLUMNS]
    assert row["log_return"] == pytest.approx(walk.move(12), abs=7 * BP)
    assert row["log_return"] == pytest.approx(np.log(row["price_after"] / row["price_before"]))
    assert row["variance"] == pytest.approx(0.03**2 + 1800 * VARIANCE, rel=0.1)
    assert row["usual_variance"] == pytest.approx(1800 * VARIANCE, rel=0.4)
    assert row["statistic"] == pytest.approx(row["log_return"] / row["usual_variance"] ** 0.5)
    assert (row["trades"], row["volume"]) == (len(inside), inside["size"].sum())
    assert (row["abnormal_return"], row["problem"], row["simulated"]) == (None, None, True)


def test_the_simulators_announcement_comes_at_the_hour_asked_for():
    model = {"trades": 20_000, "volatility": 5, "news": 1, "news_size": 2, "news_hour": 14}
    moves = hfvol.events([at(13.5), at(14), at(14.5)], data=table(**model), before="1m", after="9m")
    assert moves["log_return"].abs().to_list() == pytest.approx([0, 0.02, 0], abs=0.002)
    with pytest.raises(hfvol.HfvolError, match="within the trading hours"):
        table(**model | {"news_hour": 8.5})


@pytest.mark.parametrize(("gap", "noise", "length"), [(1, 1, 600), (3, 4, 60), (20, 3, 1200)])
@pytest.mark.quick_one_in(3)
def test_without_news_the_variances_are_the_truth_and_the_statistic_is_standard(gap, noise, length):
    names = [f"S{seed}" for seed in range(20)]
    trades = pl.concat(
        Walk(seed).trades(gap=gap, noise=noise * BP, ticker=name) for seed, name in enumerate(names)
    )
    times = [at(hour) for hour in np.linspace(10.5, 15.5, 15)]
    rows = hfvol.events(times, data=trades, before=0, after=length)
    assert rows["ticker"].to_list() == sorted(names) * 15
    assert 0.85 < rows["statistic"].std() < 1.2
    assert 0.01 < (rows["p_value"] < 0.05).mean() < 0.08
    if length > 60:
        assert rows["variance"].mean() == pytest.approx(length * VARIANCE, rel=0.12)
        assert rows["usual_variance"].mean() == pytest.approx(length * VARIANCE, rel=0.12)


def test_a_jump_before_the_window_is_no_part_of_its_usual_variance():
    calm, jumpy = (one(Walk(0, jumps).trades()) for jumps in ([], [(11.7, 0.02)]))
    assert jumpy["usual_variance"] == pytest.approx(calm["usual_variance"], rel=0.15)


def test_earlier_days_give_the_pattern_and_today_the_level():
    busier_from_noon = np.where(np.arange(24 * HOUR + 1) < 12 * HOUR, 1, 6) * VARIANCE
    earlier = [Walk(k, variance=busier_from_noon).trades(days_later=-k) for k in (1, 2, 5)]
    trades = pl.concat([*earlier, Walk(0, variance=4 * busier_from_noon).trades()])
    truth = 4 * 6 * 1200 * VARIANCE
    assert one(trades, before=0)["usual_variance"] == pytest.approx(truth, rel=0.4)
    alone = one(trades, before=0, settings={"history.days": 0})
    assert alone["usual_variance"] == pytest.approx(truth / 6, rel=0.3)


def test_at_the_open_the_usual_variance_is_the_earlier_days_own():
    scales = {1: 2, 2: 3, 5: 30}
    earlier = [Walk(k, variance=scales[k] * VARIANCE).trades(days_later=-k) for k in scales]
    row = one(pl.concat([*earlier, Walk(0).trades()]), at(9.5), before=0)
    assert row["usual_variance"] == pytest.approx(3 * 1200 * VARIANCE, rel=0.35)


@pytest.mark.parametrize("lead_in", ["motionless", "a burst"])
def test_trades_that_show_no_volatility_give_no_statistic(lead_in):
    trades, start = Walk(0).trades(11, 13), at(12 - 1 / 6)
    if lead_in == "motionless":
        trades = trades.with_columns(
            pl.when(start >= TIME).then(50.0).otherwise(PRICE).alias("price")
        )
    else:
        trades = trades.filter(start - timedelta(minutes=2) < TIME)
    row = one(trades)
    assert row["log_return"] and row["statistic"] is None and "usual variance" in row["problem"]


@pytest.mark.parametrize(("days_later", "first", "last"), [(3, 9.5, 16), (0, 17, 20)])
def test_a_day_without_trades_in_regular_hours_has_returns_but_no_beta(days_later, first, last):
    trades = pl.concat(
        Walk(seed).trades(first, last, ticker=name, days_later=days_later)
        for seed, name in enumerate("AM")
    )
    hour = (first + last) / 2
    row = one(trades, at(24 * days_later + hour), market="M")
    assert row["log_return"] == pytest.approx(Walk(0).move(hour), abs=7 * BP)
    assert row["abnormal_return"] is None and "beta" in row["problem"]


@pytest.mark.parametrize("gap", [0.3, 5, 90])
@pytest.mark.quick_one_in(3)
def test_no_later_trade_touches_a_price(gap):
    rng = np.random.default_rng(1)
    trades = Walk(1).trades(10, 14, gap)
    times = [at(hour) for hour in (11.1, 12.2, 13.3)]
    whole = hfvol.events(times, data=trades)
    for time, row in zip(times, whole.iter_rows(named=True), strict=True):
        for column, minutes in (("price_before", -10), ("price_after", 20)):
            is_later = time + timedelta(minutes=minutes) < TIME
            factors = 1.02 + 0.002 * rng.standard_normal(len(trades))
            changed = trades.with_columns(pl.when(is_later).then(PRICE * factors).otherwise(PRICE))
            for other in (changed, trades.filter(~is_later)):
                assert one(other, time)[column] == row[column] > 0


@pytest.mark.parametrize("time", [at(9.8), at(12), at(15.9), "2024-10-16 BMO"])
def test_nothing_after_a_window_enters_any_of_its_numbers(time):
    market = [Walk(seed) for seed in (1, 2)]
    trades = pl.concat(
        own.trades(9, 17, gap=5, ticker=name, days_later=later)
        for later, walk in zip((-1, 0), market, strict=True)
        for name, own in (("M", walk), ("A", following(walk, 1, 9 + later)))
    )
    stop = (at(9.5) if isinstance(time, str) else time) + timedelta(minutes=20)
    row = one(trades, time, market="M")
    assert row["abnormal_p_value"] and row == one(trades.filter(stop >= TIME), time, market="M")


def test_a_trade_on_an_edge_belongs_to_the_price_there():
    seconds = np.arange(-3600, 3600, 30)
    times = [NOON + timedelta(seconds=int(second)) for second in seconds]
    row = one(pl.DataFrame({"time": times, "price": 50 + seconds / 6000}))
    assert (row["price_before"], row["price_after"]) == (49.9, 50.2)
    assert (row["trades"], row["volume"], row["simulated"]) == (60, None, False)


@pytest.mark.parametrize("gap", [0.3, 5, 60])
@pytest.mark.parametrize(("count", "factor"), [(1, 1.1), (1, 0.97), (3, 0.9)])
@pytest.mark.quick_one_in(3)
def test_wild_prints_on_an_edge_change_nothing_that_matters(gap, count, factor):
    trades = Walk(2).trades(10, 14, gap)
    sound = one(trades)
    for edge in (at(12 - 1 / 6), at(12 + 1 / 3)):
        for side in (-1, 1):
            times = [edge + timedelta(milliseconds=side * 100 * k) for k in range(count)]
            wild = (
                trades.filter(edge >= TIME)
                .tail(count)
                .with_columns(PRICE * factor, time=pl.Series(times))
            )
            row = one(pl.concat([trades, wild]).sort("time"))
            assert row["log_return"] == pytest.approx(sound["log_return"], abs=0.5 * BP)
            assert row["statistic"] == pytest.approx(sound["statistic"], rel=0.1, abs=0.05)
            assert row["variance"] == pytest.approx(sound["variance"], rel=0.25)


@pytest.mark.parametrize(
    ("silence", "problem", "known"),
    [
        ((0, 24), "no data for 2024-10-16", ""),
        ((0, 11.9), "no trade before the window", "after trades"),
        ((11.2, 11.9), "too old: 38 minutes", "after trades"),
        ((11.7, 11.9), "halted 8 minutes before the window's start", "after trades"),
        ((11.83, 12.4), "no trade in the window", "before trades"),
        ((12.1, 12.4), "halted 14 minutes before the window's end", "before trades"),
        ((12.0, 12.2), "halted for 12 minutes within", "before after return trades"),
    ],
)
def test_what_cannot_be_known_is_null_and_the_row_says_why(silence, problem, known):
    trades = Walk(3).trades().filter(~TIME.is_between(at(silence[0]), at(silence[1]), "left"))
    with pytest.warns(hfvol.HfvolWarning, match="1 of 2 rows have a problem"):
        data = pl.concat([trades, Walk(4).trades(ticker="B")])
        row, sound = hfvol.events(NOON, ["A", "B"], data=data).iter_rows(named=True)
    assert problem in row["problem"] and sound["problem"] is None
    columns = {"before": "price_before", "after": "price_after", "return": "log_return"}
    assert [
        name for name in (*columns, "trades") if row[columns.get(name, name)] is not None
    ] == known.split()
    assert (row["statistic"] is None) == (row["variance"] is None) == ("return" not in known)


def test_a_thin_stock_that_does_not_trade_after_the_event_has_no_return():
    trades = Walk(3).trades(gap=120).filter(~TIME.is_between(at(11.99), at(12.4)))
    row = one(trades)
    assert row["trades"] and row["log_return"] is None
    assert "no trade after the event" in row["problem"]
    assert "The market is closed" in one(trades, NOON + timedelta(3))["problem"]


def test_a_day_that_cannot_be_used_spoils_only_its_own_rows():
    mixed = pl.concat([Walk(0).trades(), Walk(1).trades().with_columns(PRICE * 3)])
    data = pl.concat([mixed, Walk(2).trades(days_later=1)])
    spoiled, sound = hfvol.events([NOON, NOON + timedelta(1)], data=data)["problem"]
    assert "2024-10-16 cannot be used" in spoiled and sound is None


@pytest.mark.parametrize("hour", [8.5, 9.5, 16, 16.5])
def test_extended_hours_are_used_and_the_stored_days_stay_as_they_are(hour):
    walk = Walk(5, [(hour, -0.02)])
    is_regular = TIME.is_between(at(9.5), at(16))
    trades = walk.trades(7, 18).with_columns(condition=pl.when(~is_regular).then(pl.lit("@ T")))
    trades.write_parquet("A.parquet")
    hfvol.run("2024-10-16", "A", data="A.parquet", only="headline")
    stored = modified_times(Path("out/A"))
    row = one("A.parquet", at(hour))
    assert row["log_return"] == pytest.approx(walk.move(hour), abs=7 * BP)
    assert modified_times(Path("out/A")) == stored
    if hour == 9.5:  # the hours before the open say nothing of those after it
        assert row["statistic"] is None and "usual variance" in row["problem"]
    else:
        assert row["statistic"] < -2 and row["problem"] is None


def test_without_raw_trades_the_stored_days_serve_and_say_what_they_lack():
    trades = Walk(5).trades(7, 18)
    hfvol.run("2024-10-16", "A", data=trades, only="headline")
    with pytest.warns(hfvol.HfvolWarning, match="only the regular hours"):
        early, noon = hfvol.events([at(8.5), NOON])["log_return"]
    assert early is None and noon == one(trades)["log_return"]
    assert "other settings" in one(None, settings={"clean.keep_corrections": [0]})["problem"]


def test_a_window_may_cross_midnight():
    walk = Walk(6, [(24, 0.02)], hours=26)
    row = one(walk.trades(20, 26), at(24), config="crypto")
    assert row["log_return"] == pytest.approx(walk.move(24), abs=7 * BP)
    assert row["trades"] > 800 and row["problem"] is None


def test_a_lunch_break_neither_ages_a_price_nor_adds_variance():
    hours = {"market.open": "09:30", "market.close": "16:00", "market.lunch_break": "12:00-13:00"}
    trades = Walk(7).trades().filter(~TIME.is_between(at(12), at(13)))
    row = one(trades, at(13), settings=hours)
    assert row["problem"] is None
    assert row["usual_variance"] == pytest.approx(1200 * VARIANCE, rel=0.4)


def following(market, beta, seed, jumps=()):
    stock = Walk(seed, jumps, VARIANCE / 4)
    stock.log_prices = stock.log_prices + beta * (market.log_prices - np.log(50))
    return stock


@pytest.mark.parametrize("earlier_beta", [None, 0.5])
def test_the_beta_comes_from_outside_the_window(earlier_beta):
    """In the window the stock falls as the market jumps, which would turn a beta from there."""
    market = Walk(8, [(12, 0.03)])
    stock = following(market, 1.5, 9, [(12, -0.1)])
    days = [market.trades(ticker="M"), stock.trades()]
    if earlier_beta:
        then = Walk(10)
        days += [then.trades(ticker="M", days_later=-1)]
        days += [following(then, earlier_beta, 11).trades(days_later=-1)]
    rows = hfvol.events(NOON, data=pl.concat(days), market="M")
    (own, of_market), (abnormal, none) = rows["log_return"], rows["abnormal_return"]
    assert (own - abnormal) / of_market == pytest.approx(earlier_beta or 1.5, abs=0.1)
    assert none == 0 and rows["beta"].to_list() == pytest.approx([(own - abnormal) / of_market, 1])
    assert rows["abnormal_p_value"][0] < 1e-6 and rows["abnormal_p_value"][1] is None


@pytest.mark.slow
def test_abnormal_p_values_are_uniform_however_much_the_market_explains():
    market = Walk(0)
    stocks = (
        following(market, 1.5, seed).trades(gap=5, ticker=f"S{seed}") for seed in range(1, 21)
    )
    times = [at(hour) for hour in np.linspace(11, 15.5, 10)]
    rows = hfvol.events(times, data=pl.concat([market.trades(ticker="M"), *stocks]), market="M")
    quartiles = np.quantile(rows["abnormal_p_value"].drop_nulls(), [0.25, 0.5, 0.75])
    assert quartiles == pytest.approx([0.25, 0.5, 0.75], abs=0.12)


def test_an_unknown_market_leaves_only_the_abnormal_return_null():
    row = one(Walk(0).trades(), market="M")
    assert row["log_return"] and row["abnormal_return"] is None and "market, M," in row["problem"]


def test_only_the_days_needed_are_read_each_once_and_few_are_held(monkeypatch):
    reads, held, read = Counter(), [], Timeline._read

    def counting(timeline, day, *others):
        reads[timeline.ticker, day.day] += 1
        held.append(len(timeline._days) + 1)
        return read(timeline, day, *others)

    monkeypatch.setattr(Timeline, "_read", counting)
    trades = pl.concat(
        Walk(later + 20).trades(gap=30, ticker=name, days_later=later)
        for name in "ABM"
        for later in (-9, -8, -7, -2, -1, 0, 1, 2)
    )
    times = [at(24 * later + hour) for hour in (14, 11) for later in (1, -8, 0)]
    rows = hfvol.events(times, "A,B", data=trades, market="M", settings={"history.days": 1})
    assert rows["time"].to_list() == [time for time in times for _ in "AB"]
    assert reads == {(name, day): 1 for name in "ABM" for day in (7, 8, 15, 16, 17)}
    assert max(held) == 2


def test_data_of_the_wrong_kind_or_days_is_explained_whatever_out_holds():
    trades, quotes = quoted_tables(trades=300)
    hfvol.run(data=trades, only="headline")
    quotes.write_csv("quotes.csv")
    with pytest.raises(hfvol.HfvolError, match="holds quotes, not trades"):
        hfvol.events(NOON, data="quotes.csv")
    with pytest.warns(hfvol.HfvolWarning, match="It has SIM on 2024-10-16"):
        assert hfvol.events(NOON.replace(year=2023), data=trades)["problem"].count() == 1


def test_trades_on_a_wrong_clock_are_questioned():
    in_utc = Walk(0).trades().with_columns(TIME + timedelta(hours=4))
    with pytest.warns(hfvol.HfvolWarning, match="shifted from the market's hours"):
        one(in_utc, at(15))


@pytest.mark.slow
def test_the_command_writes_a_table_and_a_report_that_go_out_of_date(cli):
    trades = pl.concat(Walk(seed).trades(gap=9, ticker=name) for seed, name in enumerate("ABC"))
    trades.write_csv("trades.csv")
    Path("news.csv").write_text("time,note\n2024-10-16 12:00,=1+1\n")
    cli("batch", "--data", "trades.csv", "--only", "headline")
    shown = cli("events", "news.csv", "--data", "trades.csv", "--report", "--csv", "moves.csv").out
    [path], [page] = Path("out/events").glob("*.parquet"), Path("out").glob("events/*/*.html")
    rows = hfvol.events("news.csv", data="trades.csv")
    assert pl.read_parquet(path).equals(rows)
    assert "SIMULATED" in shown and f"{1e4 * rows['log_return'][2]:.1f}" in shown
    assert "'=1+1" in Path("moves.csv").read_text()
    assert page.read_text().count("<img") == 3 and "SIMULATED" in page.read_text()
    printed = cli("events", "--at", NOON, "--data", "trades.csv", "--ticker", "B", "--json").out
    assert json.loads(printed)[0]["log_return"] == rows["log_return"][1]

    trades.with_columns(PRICE * 2).write_csv("trades.csv")
    cli("run", "--data", "trades.csv", "--ticker", "C", "--only", "headline")
    assert "out of date" in page.read_text() and "out of date" in str(
        pl.read_parquet_metadata(path)
    )
    for wrong in ([], ["news.csv", "--at", NOON], ["missing.csv"]):
        cli("events", *wrong, code=2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("folder", "time", "expected"),
    [
        ("currencies", "2014-05-02 08:30", {"EURUSD": -30.0, "NZDUSD": -58.2}),
        ("currencies", "2014-05-08 08:30", {"EURUSD": 20.1}),
        ("sp500_2007", "2007-06-20 10:30", {"COG": -109, "EOG": -94, "BHI": -91}),
        ("news", "2007-06-21 14:01", {"KFT": 529}),
        ("lean", "2013-10-09 14:00", {"SPY": -1.2}),
        ("lean", "2013-10-10 08:30", {"SPY": -1}),
    ],
)
def test_real_announcements_against_the_last_trade(real_data, folder, time, expected):
    config = "fx" if folder == "currencies" else None
    rows = hfvol.events(time, list(expected), data=real_data / folder, config=config)
    assert (rows["log_return"] / BP).to_list() == pytest.approx(list(expected.values()), abs=3)


@pytest.mark.slow
def test_few_random_real_windows_look_like_news(real_data):
    rng = np.random.default_rng(0)
    hours = rng.uniform(10.5 + 1 / 6, 15.5 - 1 / 3, 40)
    times = [datetime(2007, 6, 20 + k % 2) + timedelta(hours=hour) for k, hour in enumerate(hours)]
    rows = hfvol.events(times, data=real_data / "sp500_2007")
    assert rows["p_value"].null_count() < 0.01 * len(rows)
    assert 0.02 < (rows["p_value"] < 0.05).mean() < 0.07 and (rows["p_value"] < 0.01).mean() < 0.02
