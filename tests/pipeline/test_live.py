import json
import pickle
import signal
import subprocess
from datetime import date, datetime
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import hfvol
from hfvol.pipeline.running.simulated_days import simulated_tables
from hfvol.sources.feed import Feed, followed
from hfvol.volatility.daily.headline import measure_headline

from support import (
    DAY,
    DEFAULTS,
    HFVOL,
    QUICK,
    ROOT,
    session,
    simulated,
    table,
    utc_open,
    write_days,
)

BATCH_COLUMNS = {"log_median": "median", "threshold": "scale", "log_huber": "huber"}
BATCH_COLUMNS |= {"outlier": "huber", "q": "direction"}


def assert_like_batch(update, day):
    for column, stage in BATCH_COLUMNS.items():
        expected = day.table(stage)[column].to_numpy()[:-1]
        np.testing.assert_allclose(getattr(update, column)[:-1], expected, atol=1e-9, rtol=0)


def in_pieces(live, times, prices, sizes):
    rng, updates, start = np.random.default_rng(0), [], 0
    while start < len(prices):
        size = int(rng.choice(sizes))
        piece = start if size == 1 else slice(start, start + size)
        updates.append(np.array(live.update(times[piece], prices[piece]), float).reshape(7, -1))
        start += size
    return np.hstack(updates)


def random_walk(trades=20_000):
    """1% a day, with half a cent of noise."""
    rng = np.random.default_rng(0)
    times = utc_open() + np.sort(rng.integers(23_400 * 10**9, size=trades))
    steps = rng.normal(0, 0.01, trades) * np.sqrt(np.diff(times, prepend=times[0]) / 23_400e9)
    return times, 100 * np.exp(steps.cumsum()) + rng.normal(0, 0.005, trades)


@pytest.mark.slow
def test_any_pieces_give_the_batchs_numbers_and_the_future_plays_no_part():
    data = write_days(Path("trades"), [date(2024, 10, 15), DAY], trades=6000)
    day = hfvol.run(DAY, "SIM", data=data, settings=QUICK)
    times, prices = day.table("clean").select("time", "price")
    whole = hfvol.Live(DAY, "SIM", data=data, settings=QUICK).update(times, prices)
    assert_like_batch(whole, day)
    (data / f"SIM_{DAY}.csv").unlink()
    for sizes in ([1], [1, 2, 70, 5000]):
        live = pickle.loads(
            pickle.dumps(hfvol.Live(DAY, "SIM", data=data, out="new", settings=QUICK))
        )
        pieces = in_pieces(live, times.to_numpy(), prices.to_numpy(), sizes)
        np.testing.assert_array_equal(pieces, np.array(whole))
        assert live.simulated


@pytest.mark.slow
def test_spys_fifth_day(real_data):
    arguments = {
        "day": "2013-10-11",
        "ticker": "SPY",
        "data": real_data / "lean",
        "settings": QUICK,
    }
    day = hfvol.run(**arguments)
    times, prices = day.table("clean").select("time", "price")
    update = hfvol.Live(**arguments).update(times, prices)
    assert_like_batch(update, day)
    pieces = in_pieces(hfvol.Live(**arguments), times.to_numpy(), prices.to_numpy(), [1, 1, 9, 999])
    np.testing.assert_array_equal(pieces, np.array(update))
    seconds = (times - times[0]).dt.total_nanoseconds().to_numpy() / 1e9
    held = np.diff(seconds, append=seconds[-1]) * (seconds > 900)
    is_near = np.abs(update.volatility / day.spot["volatility"].to_numpy() - 1) < 0.1
    assert np.average(is_near, weights=held) > 0.9


@pytest.mark.parametrize(
    "tape", [{"price": 8.3}, {"resolution": 10**9}, {"halt_minutes": 10, "wild_runs": 5}]
)
def test_without_history_the_level_is_the_true_one_and_the_day_ends_at_the_headline(tape):
    truth = simulated(trades=60_000, **tape)
    day = simulated_tables(truth.rows, DEFAULTS)
    live = hfvol.Live(DAY, "SIM")
    spot = live.update(*day["clean"].frame.select("time", "price")).volatility
    seconds = np.arange(900, 23_300, 10)
    ratios = spot[np.searchsorted(day.tape.seconds, seconds) - 1] / truth.spot_volatility[seconds]
    assert np.median(ratios) == pytest.approx(1, abs=0.15)
    headline = day.tape.annualised(measure_headline(day.tape, day.robust_price).rate)
    assert live.volatility == pytest.approx(headline, rel=0.04)


def test_a_jump_is_flagged_with_its_15th_print_and_wild_runs_are_not():
    times, prices = random_walk()
    calm = hfvol.Live(DAY, "SIM").update(times, prices)
    assert not calm.jump.any()
    assert np.median(calm.volatility[2000:]) == pytest.approx(np.sqrt(252), rel=0.1)
    for start, length in [(3000, 1), (5000, 4), (7000, 12)]:
        prices[start : start + length] *= 1.03
    prices[15_000:] *= 0.995
    update = hfvol.Live(DAY, "SIM").update(times, prices)
    assert np.flatnonzero(update.jump).tolist() == [15_014]
    ratios = update.volatility[2000:15_000] / calm.volatility[2000:15_000]
    assert ratios.max() < 1.5  # had a run counted, it would be over 10
    assert np.quantile(np.abs(ratios - 1), 0.95) < 0.03


@pytest.mark.parametrize("sizes", [[1], [1, 3, 500], [5000]])
def test_bad_trades_are_counted_and_leave_no_trace(sizes):
    times, prices = random_walk(3000)
    expected = np.array(hfvol.Live(DAY, "SIM").update(times, prices))
    places = [100, 200, 300, 400]
    bad_times = np.insert(times, places, [times[99], 10**18, times[299] + 3600 * 10**9, times[399]])
    live = hfvol.Live(DAY, "SIM")
    results = in_pieces(live, bad_times, np.insert(prices, places, [np.nan, 100, 100, -1]), sizes)
    np.testing.assert_array_equal(np.delete(results, np.add(places, range(4)), axis=1), expected)
    live.update(times[-2:], prices[-2:] + 0.01)
    assert live.counts == {"price": 2, "hours": 1, "stray": 1, "late": 1, "repeated": 1}


@pytest.mark.slow
def test_every_kind_of_time_means_the_same():
    times, prices = random_walk(400)
    utc = pl.Series(times // 1000 * 1000).cast(pl.Datetime("ns", "UTC"))
    local = utc.dt.convert_time_zone("America/New_York")
    naive = local.dt.replace_time_zone(None)
    expected = np.array(hfvol.Live(DAY, "SIM").update(utc, prices))
    for series in (local, naive):
        for given in (series, series.to_list(), series.to_pandas(), utc.to_numpy()):
            for sizes in ([1], [400]):
                results = in_pieces(hfvol.Live(DAY, "SIM"), given, prices, sizes)
                np.testing.assert_array_equal(results, expected)
    with pytest.raises(hfvol.UsageError, match="datetime"):
        hfvol.Live(DAY, "SIM").update("noon", 100.0)


@pytest.mark.slow
def test_a_pipe_gets_each_line_at_once_and_ctrl_c_leaves_a_summary():
    lines = table(trades=3000).write_csv().encode().splitlines(keepends=True)
    command = [*HFVOL, "live", "--ticker", "SIM", "--json", "--interval", "600"]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(command, bufsize=0, **pipes) as process:
        process.stdin.write(b"".join(lines[:900]) + b"\0\xff junk\n" + lines[900][:20])
        first = json.loads(process.stdout.readline())
        assert first["simulated"]
        assert f"{datetime.fromisoformat(first['time']):%H:%M}" == "09:39"
        process.stdin.write(lines[900][20:] + b"".join(lines[901:1500]))
        while json.loads(process.stdout.readline())["trades"] < 1000:
            pass
        process.send_signal(signal.SIGINT)
        process.wait()
        summary = process.stderr.read().decode()
    assert "Day so far" in summary
    assert "1 unreadable" in summary
    assert "Traceback" not in summary


@pytest.mark.parametrize("path", sorted((ROOT / "data_samples").glob("simulated_*_SIM_*.csv")))
@pytest.mark.quick_one_in(3)
def test_a_feed_in_any_pieces_accounts_for_every_line(path):

    text = b"".join(path.read_bytes().splitlines(keepends=True)[:60])

    def rows(size, text=text):
        feed = Feed(path.name, DEFAULTS, DAY)
        frames = [rows for at in range(0, len(text), size) for rows in feed.rows(text[at:][:size])]
        assert not feed.finish()
        assert not feed.counts
        return pl.concat(frames).select("time", "price")

    assert len(rows(10**6)) == 59
    for other in (
        text,
        text.replace(b"\n", b"\r"),
        text.replace(b"\n", b"\r\n").decode().encode("utf-16"),
    ):
        assert rows(331, other).equals(rows(10**6))


def test_json_lines_a_restart_and_a_replay_end_alike(cli):
    rows = simulated(trades=1500).rows.filter(pl.col("time") < session().close)
    frame = rows.select(pl.col("time").cast(pl.Datetime("ns")), "price", simulated=True)
    frame.write_csv("trades.csv")
    Path("trades.jsonl").write_text(frame.write_ndjson() + '{"time": "2024-\n{"time": "20')

    def last(*arguments):
        lines = cli("live", "--ticker", "SIM", "--json", "--interval", 60, *arguments).out
        return json.loads(lines.splitlines()[-1])

    from_csv, from_json = (last(name, "--no-follow") for name in ("trades.csv", "trades.jsonl"))
    assert from_json["counts"].pop("unreadable") == 2
    assert from_csv == from_json
    assert from_csv["trades"] + from_csv["counts"]["hours"] + from_csv["counts"]["price"] == len(
        frame
    )
    replayed = last("--replay", "--speed", 0, "--day", DAY, "--data", "trades.csv")
    assert replayed | {"counts": 0} == from_csv | {"counts": 0}
    assert (
        "other day"
        in cli(
            "live", "--ticker", "SIM", "trades.csv", "--no-follow", "--day", "2024-10-15", code=1
        ).err
    )


def test_the_price_on_the_screen_is_the_huber_filters(cli):
    times, prices = random_walk(500)
    prices[-1] *= 1.05
    pl.DataFrame({"time": times, "price": prices}).write_csv("trades.csv")
    lines = cli("live", "--ticker", "SIM", "trades.csv", "--no-follow", "--json").out
    last, huber = (
        json.loads(lines.splitlines()[-1]),
        hfvol.Live(DAY, "SIM").update(times, prices).log_huber,
    )
    assert (last["last_trade"], last["price"]) == pytest.approx((prices[-1], np.exp(huber[-1])))
    assert last["price"] == pytest.approx(prices[-2], rel=0.005)


def test_whole_numbers_are_utc_whatever_the_first_one_is():
    times, prices = random_walk(2000)
    live = hfvol.Live(DAY, "SIM")
    live.update(int(times[0]) - 4 * 3600 * 10**9 + 10**9, 100.0)
    live.update(times, prices)
    assert (live.trades, live.warnings) == (2000, [])
    live = hfvol.Live(DAY, "SIM")
    live.update(times + session().utc_offset, prices)
    assert "are UTC" in live.warnings[0]


@pytest.mark.parametrize("late", [0, 600])
@pytest.mark.parametrize("wild", [range(5), range(1, 6), range(1, 11, 2), range(8, 20)])
def test_wild_prints_among_the_first_trades_leave_the_day_alone(late, wild):
    times, prices = random_walk(5000)
    prices, times = prices[times > times[0] + late * 10**9], times[times > times[0] + late * 10**9]
    calm, live = hfvol.Live(DAY, "SIM"), hfvol.Live(DAY, "SIM")
    expected = calm.update(times, prices)
    prices[list(wild)] *= 1.1
    update = live.update(times, prices)
    assert live.volatility == pytest.approx(calm.volatility, rel=0.02) and not update.jump.any()
    np.testing.assert_allclose(update.volatility[500:], expected.volatility[500:], rtol=0.1)


@pytest.mark.parametrize("sizes", [[1], [1, 3, 500], [5000]])
@pytest.mark.parametrize("resolution", [1, 60 * 10**9])
def test_trades_that_are_sent_again_are_counted_and_left_out(sizes, resolution):
    times, prices = random_walk(3000)
    times = times // resolution * resolution
    times[2000:] += 100 * 10**9 * (times[2000:] < times[-1] - 100 * 10**9)
    times.sort()
    expected = np.array(hfvol.Live(DAY, "SIM").update(times, prices))
    order = np.concatenate([np.arange(1000), np.arange(900, 2001), np.arange(3000)])
    is_new = np.diff(np.maximum.accumulate(order), prepend=-1) > 0
    live = hfvol.Live(DAY, "SIM")
    results = in_pieces(live, times[order], prices[order], sizes)
    np.testing.assert_array_equal(results[:, is_new], expected)
    assert live.counts["resent"] == 2101


def test_a_feeds_price_scale_is_that_of_its_first_trades():
    feed = Feed("SIM_2024-10-16_34200000_57600000_message_1.csv", DEFAULTS, DAY)
    events = [(1, 100), (4, 500_000), (1, 100), (7, -1), (4, 500_100), (1, 5), (4, 500_200)]
    lines = [f"3420{at}.5,{kind},{at},100,{price},1\n" for at, (kind, price) in enumerate(events)]
    frames = [rows for line in lines for rows in feed.rows(line.encode())]
    assert [price for rows in frames for price in rows["price"]] == [50, 50.01, 50.02]


@pytest.mark.parametrize("change", ["rotated", "replaced", "emptied", "rewritten"])
def test_a_file_that_starts_again_is_followed(change):
    def text(*seconds):
        return "time,price\n" + "".join(f"2024-10-16 09:30:{at},50.{at}\n" for at in seconds)

    def read():
        for piece in pieces:
            if piece == b"":
                return
            for rows in feed.restart() if piece is None else feed.rows(piece):
                yield from rows["price"]

    path, new = Path("feed.csv"), (13,) if change == "emptied" else (13, 14, 15)
    path.write_text(text(11, 12))
    pieces, feed = followed(path, follow=True), Feed("feed.csv", DEFAULTS, DAY)
    assert list(read()) == [50.11, 50.12]
    if change == "rotated":
        path.rename("old.csv")
        assert list(read()) == []
    elif change == "replaced":
        path.unlink()
    path.write_text(text(*new))
    assert list(read()) == [float(f"50.{at}") for at in new] and not feed.first_problem
