"""The summary of many events, against its definition and against chance."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest

import hfvol
from hfvol.report.exhibits import Exhibit
from hfvol.report.wording import summary_in_basis_points

from walks import Walk, at

pytestmark = pytest.mark.filterwarnings("ignore::hfvol.HfvolWarning")


def moves_of(rng, events, tickers=30):
    times = rng.integers(0, events, events * tickers)
    return pl.DataFrame(
        {
            "time": [at(24 * int(time) + 12) for time in times],
            "side": rng.choice(["up", "down"], len(times)),
            "log_return": rng.normal(0, 0.01, events)[times] + rng.normal(0, 0.005, len(times)),
            "variance": rng.uniform(1, 5, len(times)),
            "usual_variance": rng.uniform(1, 2, len(times)),
        }
    )


def test_each_group_has_its_mean_and_the_error_from_leaving_out_each_event():
    moves = moves_of(np.random.default_rng(0), 12)
    moves[3, "log_return"] = None
    summary = hfvol.event_summary(moves, by="side")
    assert summary.columns == ["side", "events", "mean", "se", "t", "variance_ratio"]
    for side, *found in summary.rows():
        own = moves.filter(side=side).drop_nulls()
        mean = own["log_return"].mean()
        others = [own.filter(own["time"] != time)["log_return"].mean() for time in set(own["time"])]
        error = np.sqrt(11 / 12 * np.sum((np.array(others) - mean) ** 2))
        ratio = own["variance"].sum() / own["usual_variance"].sum()
        assert found == pytest.approx([len(own), mean, error, mean / error, ratio])


@pytest.mark.slow
def test_stocks_that_share_events_are_not_taken_for_independent():
    rng = np.random.default_rng(1)
    ratios = np.array([hfvol.event_summary(moves_of(rng, 25, 8))["t"][0] for _ in range(200)])
    assert 0.02 < np.mean(np.abs(ratios) > 1.96) < 0.1
    assert hfvol.event_summary(moves_of(rng, 9))["t"][0] is None


@pytest.mark.parametrize("options", [{"by": "size"}, {"value": "side"}, {"value": "size"}])
def test_a_column_that_cannot_serve_is_refused(options):
    with pytest.raises(hfvol.HfvolError, match=r"no column size|must be numbers"):
        hfvol.event_summary(moves_of(np.random.default_rng(0), 3), **options)


@pytest.mark.parametrize("labels", [[2018, 2019], [0.1251, 0.1252], [10.5, 12345.0]])
def test_a_groups_label_is_shown_as_it_is(labels):
    moves = moves_of(np.random.default_rng(0), 2, tickers=1).with_columns(year=pl.Series(labels))
    shown = summary_in_basis_points(hfvol.event_summary(moves, "year"))
    assert [row[0] for row in Exhibit("", "", "", shown).rows] == list(map(str, labels))


@pytest.mark.slow
def test_with_a_market_the_screen_page_and_latex_summarise_the_other_tickers(cli):
    pl.concat(
        Walk(seed).trades(gap=9, ticker=name) for seed, name in enumerate("ABM")
    ).write_parquet("trades.parquet")
    news = pl.DataFrame({"time": [at(hour) for hour in (12, 13, 14)], "kind": ["a&b", "c", "a&b"]})
    news.write_csv("news.csv")
    call = ["events", "news.csv", "--data", "trades.parquet", "--market", "M", "--report"]
    shown = cli(*call, "--by", "kind").out
    moves = hfvol.events(news, data="trades.parquet", market="M")
    summary = hfvol.event_summary(moves, "kind", "abnormal_return")
    mean = moves.filter(pl.col("ticker") != "M", kind="a&b")["abnormal_return"].mean()
    assert summary["events"].to_list() == [4, 2] and summary["mean"][0] == pytest.approx(mean)
    [page], [latex] = (Path("out").rglob(name) for name in ("report.html", "summary.tex"))
    for text in (shown, page.read_text(), latex.read_text()):
        assert f"{abs(1e4 * mean):.2f}" in text
    assert r"a\&b" in latex.read_text()
    assert "no column size" in cli(*call, "--by", "size", code=2).err
