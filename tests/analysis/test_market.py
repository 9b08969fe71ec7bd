"""A panel as a whole: in Python, on the screen, and which of its days to doubt."""

from datetime import date, datetime, timedelta
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import hfvol
from hfvol.analysis.doubts import WORTH_A_LOOK, kinds_in_words, most_doubted, with_stakes
from hfvol.analysis.market import jumps as market_jumps
from hfvol.analysis.market import overview
from hfvol.analysis.panel import build_panel
from hfvol.pipeline.storage.folders import FolderStore

from simulated_panel import write_panel
from support import DAY, job_for, quoted_tables, table

BEFORE = date(2024, 10, 15)
VOLATILITY = pl.col("volatility")


def test_a_frame_of_many_days_and_tickers_becomes_daily_numbers(cli):
    days = {
        (name, day): table(day, name, trades=300 if name == "A" else 2500, seed=day.day + ord(name))
        for name in "AB"
        for day in (BEFORE, DAY)
    }
    too_few = table(DAY, "C", trades=300).head(20)
    frame = pl.concat([*days.values(), too_few])
    with pytest.warns(hfvol.HfvolWarning) as caught:
        panel = hfvol.panel(data=frame.to_pandas(), only="headline")
    assert "C 2024-10-16: It is left out" in str([warning.message for warning in caught])
    assert panel.select("ticker", "day").rows() == list(days)
    assert panel["volatility"].to_list() == [
        hfvol.measure(rows).volatility for rows in days.values()
    ]
    assert panel.columns[-5:] == ["warning_kinds", "volume", "day_return", "bar_seconds", "doubt"]
    assert panel["warning_kinds"].str.contains("thin_day").to_list() == [True, True, False, False]

    shown = cli("panel").out
    assert pl.read_parquet("out/panel.parquet").equals(panel)
    assert "4 ticker-days: 2 tickers on 2 days" in shown and "SIMULATED" in shown
    assert f"median volatility is {np.median(panel['volatility']):.1f}%" in shown
    top = panel.sort("volatility").row(-1, named=True)
    assert shown.split("s.e.\n")[1].split()[:2] == [top["ticker"], str(top["day"])]
    assert ["thin_day", "2"] in [line.split() for line in shown.splitlines()]
    assert hfvol.panel(DAY, "B", only="headline").equals(panel[-1])  # from OUT alone


def test_a_panel_takes_quotes_and_may_keep_nothing():
    trades, quotes = quoted_tables(trades=300)
    panel = hfvol.panel(data=trades, quotes=quotes, only="headline", out=None)
    assert panel["effective_spread"][0] > 0 and not list(Path().iterdir())
    with pytest.raises(hfvol.HfvolError, match="too few trades"):
        hfvol.panel(data=trades.head(20))


@pytest.fixture(scope="module")
def quiet(tmp_path_factory):
    out = tmp_path_factory.mktemp("out")
    write_panel(out, 8, 30)
    return out, build_panel(job_for(out=out), [], date.min, date.max).table


def on(ticker, day_number, value, otherwise):
    place = pl.col("day").rank("dense")
    is_there = (place == day_number) & (pl.col("ticker") == ticker if ticker else True)
    return pl.when(is_there).then(value).otherwise(otherwise)


def test_days_are_ranked_by_what_is_at_stake_and_a_move_of_the_whole_market_is_none(quiet):
    panel = quiet[1]
    errors = (panel["volatility_se"] / panel["volatility"]).to_numpy()
    assert panel["doubt"].to_numpy() == pytest.approx(np.sqrt(errors**2 + 9 / panel["trades"]))
    assert panel["doubt"].max() < WORTH_A_LOOK
    factor = on(None, 9, 3, 1) * on("SIM002", 20, 3, 1)
    spoiled = panel.with_columns(
        pl.col("volatility", "volatility_se") * factor,
        midpoint_volatility=pl.col("midpoint_volatility") * factor * on("SIM003", 5, 1.4, 1),
        warning_kinds=on(
            "SIM004", 6, pl.lit("silence"), on("SIM000", 7, pl.lit("thin_day | split"), pl.lit(""))
        ),
        warnings=on("SIM000", 7, pl.lit("SIMULATED trades. | Few. | A split."), pl.lit("")),
    ).with_columns(volatility_se=on("SIM001", 3, 0.15 * VOLATILITY, "volatility_se"))
    doubts = most_doubted(spoiled, 5)
    assert [day["ticker"] for day in doubts] == ["SIM000", "SIM002", "SIM003", "SIM004", "SIM001"]
    reasons = [doubts[place]["reasons"] for place in (0, 1, 2, 4)]
    assert reasons[0] == ["Few.", "A split."]
    assert doubts[1]["doubt"] == pytest.approx(0.4 * np.log(3), rel=0.25)
    assert kinds_in_words("left_out_for_price | so_new") == "many rows left out; so new"
    for [reason], words in zip(
        reasons[1:], ("while the market", "midpoints", "interval"), strict=False
    ):
        assert words in reason


def test_one_ticker_is_held_against_its_own_recent_level(quiet):
    alone = quiet[1].filter(ticker="SIM000").drop("midpoint_volatility")
    rising = 20 * (pl.int_range(pl.len()) * 0.04).exp() * on("SIM000", 15, 0.3, 1)
    first, second = most_doubted(alone.with_columns(volatility=rising, volatility_se=0.1), 2)
    assert first["day"] == alone["day"][14] and second["doubt"] < WORTH_A_LOOK
    assert first["reasons"] == ["The volatility is 0.31 times this ticker's usual level."]


def test_the_overview_agrees_with_numpy(quiet):
    panel = quiet[1].with_columns(
        quoted_spread=on("SIM000", 1, None, "quoted_spread"), effective_spread=None
    )
    levels = panel["volatility"].to_numpy().reshape(8, 30)
    days, tickers = overview.by_day(panel), overview.by_ticker(panel)
    assert days["q10"].is_null().all() and not days["q50"].has_nulls()  # of eight tickers
    days = overview.by_day(pl.concat([panel, panel]))
    for share in (10, 25, 50, 75, 90):
        expected = np.percentile([*levels, *levels], share, axis=0)
        assert days[f"q{share}"].to_numpy() == pytest.approx(expected)
    assert (
        pytest.approx(np.array([np.median(levels, axis=1), levels[:, -1], levels.max(axis=1)]))
        == tickers.select("median", "latest", "highest").to_numpy().T
    )
    assert overview.spreads_in(panel) == ["quoted_spread"]
    low, high = np.percentile(levels, [10, 90])
    assert f"between {low:.1f}% and {high:.1f}%" in overview.typical_volatility(panel)
    assert "between" not in overview.typical_volatility(panel[:9])
    assert overview.extent(panel[:1]) == f"SIM000 on {panel['day'][0]}"


def test_missing_days_include_those_that_no_ticker_has(tmp_path):
    write_panel(tmp_path, 2, 6)
    days = build_panel(job_for(out=tmp_path), [], date.min, date.max).table["day"].unique().sort()
    for ticker, number in (("SIM000", 2), ("SIM001", 2), ("SIM001", 4)):
        (tmp_path / ticker / str(days[number]) / "summary.json").unlink()
    absent = overview.absent_days(build_panel(job_for(out=tmp_path), [], date.min, date.max))
    both = [("SIM001", 2, days[2], days[4]), ("SIM000", 1, days[2], days[2])]
    assert overview.missing_days(absent, []).rows() == both
    assert overview.missing_days(absent, [("SIM000", days[2], "failed")]).rows() == both[:1]


def test_only_the_failures_of_the_chosen_tickers_and_days_are_listed(cli):
    failing = [(name, day) for name in "AB" for day in (BEFORE, DAY)]
    pl.concat(table(day, name, trades=300).head(20) for name, day in failing).write_csv("few.csv")
    cli("batch", "--data", "few.csv", "--only", "headline", "--jobs", 1, code=1)
    for tickers, first, expected in (([], BEFORE, failing), (["B"], DAY, failing[-1:])):
        found = overview.failed_days(FolderStore("out"), tickers, first, DAY)
        assert sorted((ticker, day) for ticker, day, _ in found) == expected


def test_tickers_jump_together_within_a_minute_and_count_once():
    seconds = {"A": [0, 30, 500], "B": [59, 560], "C": [20, 2000], "D": [61, 2001], "E": [10]}
    start = datetime(2024, 10, 16, 10)
    rows = [
        (
            name,
            DAY,
            start + timedelta(seconds=at),
            -0.01 if name == "C" else 0.01,
            "open" if name == "E" else "trading",
        )
        for name, times in seconds.items()
        for at in times
    ]
    jumps = pl.DataFrame(rows, ["ticker", "day", "time", "size", "kind"], orient="row")
    found = market_jumps.common_jumps(jumps, 5).select(
        pl.col("time").dt.time(), "tickers", "up", "down"
    )
    assert [(str(time), *rest) for time, *rest in found.rows()] == [
        ("10:00:20", ["A", "B", "C", "D"], 3, 1),
        ("10:33:20", ["C", "D"], 1, 1),
    ]


def test_a_limit_on_the_files_of_jumps_keeps_the_largest(quiet, monkeypatch):
    out, panel = quiet
    monkeypatch.setattr(market_jumps, "MOST_TABLES", 5)
    monkeypatch.setattr(market_jumps, "_LARGEST_DAYS", 2)
    jumps = market_jumps.read_jumps(
        build_panel(job_for(out=out), [], date.min, date.max), FolderStore(out)
    )
    assert (jumps.days_read, jumps.days) == (5, (panel["jump_variance"] > 0).sum())
    assert (jumps.table["size"] ** 2).max() == pytest.approx(panel["jump_variance"].max())


@pytest.mark.slow
def test_a_wrong_clock_and_a_split_among_real_days_come_first(real_data):
    days = pl.read_parquet(real_data / "sp500_2007/*.parquet")
    is_last, symbol = pl.col("time").dt.day() == 21, pl.col("symbol")
    planted = days.with_columns(
        time=pl.when(is_last & (symbol == "MRK"))
        .then(pl.col("time").dt.offset_by("1h"))
        .otherwise("time"),
        price=pl.col("price") * pl.when(is_last & (symbol == "HES")).then(2 / 3).otherwise(1),
    )
    panel = hfvol.panel(data=planted, only="headline")
    assert panel.sort("doubt")["ticker"][-2:].to_list() == ["HES", "MRK"]

    midquotes = pl.read_csv(real_data / "references/midquotes_2007.csv", try_parse_dates=True)
    sound = with_stakes(hfvol.panel(data=days, only="headline")).join(midquotes, ["ticker", "day"])
    squares = ((VOLATILITY / pl.col("midquotes")).log() ** 2).mean()
    most, widest = (sound.top_k(20, by=key).select(squares).item() for key in ("doubt", "error"))
    assert most > widest
