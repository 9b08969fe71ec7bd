"""The HTML reports, as a browser sees them."""

import os
import re
import shutil
import subprocess
from datetime import date
from html.parser import HTMLParser
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest

import hfvol
from hfvol.analysis.many_days import published_results
from hfvol.analysis.tuning import GRIDS
from hfvol.report.figures.covariances import covariance_pictures, heat_map_order
from hfvol.sources.ticker_lists import read_ticker_list

from support import (
    DAY,
    PATIENCE,
    QUICK,
    QUICK_FLAGS,
    ROOT,
    make,
    quoted_tables,
    require,
    table,
    write_days,
)

HOSTILE = r"<script>alert(1)</script> $\frac{ & _"
WHICH = ["--ticker", "SIM", "--day", DAY, *QUICK_FLAGS]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        assert Path(path).stat().st_size < 5e6
        self.feed(Path(path).read_text("utf-8"))
        assert all(
            link.startswith(("data:", "#section-", "../../panel.html#")) for link in self.links
        )

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, text):
        self.text += text


@pytest.mark.slow
def test_a_days_report_and_its_exports_keep_text_as_text(cli):
    venue = pl.col("EX").replace({"K": HOSTILE, "N": "=1+1"})
    table().with_columns(venue).write_csv("trades.csv")
    cli("report", *WHICH, "--data", "trades.csv", "--save", "pdf,png,csv", "--save", "latex")
    folder = Path(f"out/SIM/{DAY}")
    page = Page(folder / "report.html")
    assert (page.tags.count("img"), page.tags.count("script")) == (8, 0)
    assert HOSTILE.upper() in page.text
    assert (
        page.text.index("SIMULATED")
        < page.text.index("% annualised")
        < page.text.index("Trades and")
    )
    assert not re.search(r"\bnan\b", page.text, re.IGNORECASE)
    assert (folder / "figures/signature.pdf").read_bytes().startswith(b"%PDF")
    assert (folder / "figures/prices.png").read_bytes().startswith(b"\x89PNG")
    assert "'=1+1" in pl.read_csv(folder / "tables/outliers_by_venue.csv")["exchange"]
    assert (
        r"\$\textbackslash{}FRAC\{ \& \_" in (folder / "tables/outliers_by_venue.tex").read_text()
    )


@pytest.mark.parametrize(
    "model", [{"trades": 55}, {"price": 2, "resolution": 10**9, "wild_share": 0}]
)
@pytest.mark.slow
def test_thin_and_coarse_days_have_reports(cli, model):
    table(**model).write_csv("trades.csv")
    cli("run", *WHICH, "--data", "trades.csv", "--report")
    assert Page(f"out/SIM/{DAY}/report.html").tags.count("img") == 8


@pytest.mark.slow
def test_a_days_report_compares_the_papers_choices_on_request(cli, data):
    cli("report", *WHICH, "--data", data, "--compare")
    page = Page(f"out/SIM/{DAY}/report.html")
    assert page.tags.count("img") == 12
    assert "two opening rules" in page.text


@pytest.mark.slow
def test_a_range_reports_the_days_it_has_and_names_the_others(cli):
    span = ["--from", "2024-10-10", "--to", "2024-10-15", "--data", ROOT / "data_samples"]
    assert (
        "SIM 2024-10-15 is left out"
        in cli("report", "--ticker", "SIM", *span, *QUICK_FLAGS, code=1).err
    )
    page = Page("out/reports/SIM_2024-10-10_2024-10-14/report.html")
    assert "over 3 days" in page.text
    assert "2024-10-15 is left out" in page.text


@pytest.mark.slow
def test_make_paper_on_simulated_tapes(tmp_path):
    assert read_ticker_list(ROOT / "configs/paper_tickers.txt") == list(
        published_results()["ticker"]
    )
    data = write_days(tmp_path / "trades", [date(2024, 10, 15), DAY], ["NVDA", "IPAR"], trades=2000)
    result = make("paper", f"DATA={data}", f"OUT={tmp_path / 'out'}")
    assert "TSLA 2024-10-01 is left out" in result.stderr
    [folder] = (tmp_path / "out/reports").iterdir()
    beside = pl.read_csv(folder / "tables/published.csv")
    assert beside["source"].to_list() == ["hfvol, SIMULATED", "paper"] * 2
    assert beside["trades_per_second"].to_list() == pytest.approx(
        [2000 / 23_400, 69.63, 2000 / 23_400, 0.19], rel=0.01
    )
    assert "Beside the paper" in Page(folder / "report.html").text
    offsets = pl.read_parquet(folder / "cross_section.parquet")["spot_offset"]
    assert set(offsets) <= set(GRIDS["spot.offset"])  # fitted, and not the preset's 563


@pytest.mark.slow
def test_chromium_shows_every_image_and_logs_nothing(cli, data, tmp_path):
    browser = require(shutil.which("chromium") or shutil.which("chromium-browser"), "Chromium")
    cli("report", *WHICH, "--data", data)
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += (
        " --disable-component-update --disable-sync --enable-logging=stderr --no-pdf-header-footer"
    )
    flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    page = (tmp_path / f"out/SIM/{DAY}/report.html").as_uri()
    command = [
        browser,
        *flags.split(),
        f"--user-data-dir={tmp_path}/profile",
        "--print-to-pdf=page.pdf",
        page,
    ]
    command.append("--host-resolver-rules=MAP * ~NOTFOUND")
    result = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE, check=True)
    assert "CONSOLE" not in result.stderr  # the page's policy makes any request a console error
    assert len(re.findall(rb"/Width 1300\b", Path("page.pdf").read_bytes())) >= 8


def test_a_report_has_its_contents_its_notes_apart_and_its_spreads_early(cli):
    for name, rows in zip(("trades", "quotes"), quoted_tables(trades=400), strict=True):
        rows.drop("TR_CORR", strict=False).write_csv(f"{name}.csv")
    cli("report", *WHICH, "--data", "trades.csv", "--quotes", "quotes.csv")
    html = Path(f"out/SIM/{DAY}/report.html").read_text()
    contents = re.findall(r'<a href="#([\w-]+)">(.*?)</a>', html)
    assert contents == re.findall(r'<h2 id="([\w-]+)">(.*?)</h2>', html)
    assert "Spreads through the day" in [title for _, title in contents[:3]]
    assert re.search('<ul class="notes">(<li>[^<]*</li>){2,}</ul>', html)


@pytest.mark.parametrize("tickers", ["A", "A,B"])
@pytest.mark.quick_one_in(2)
def test_the_daily_volatility_leads_a_report_of_many_days(cli, tmp_path, tickers):
    data = write_days(tmp_path / "trades", [date(2024, 10, 15), DAY], ["A", "B"], trades=400)
    path = cli("report", "--tickers", tickers, "--data", data, *QUICK_FLAGS).out.split()[-1]
    assert re.findall("<h2.*?>(.*?)</h2>", Path(path).read_text())[0] == "Daily volatility"


def test_a_wild_median_filter_does_not_take_over_the_signature():
    day = hfvol.measure(table(trades=400), settings=QUICK)
    stored = day._results.held["signature"]
    is_wild = (pl.col("filter") == "median") & (pl.col("lag") == 1)
    stored.frame = stored.frame.with_columns(
        volatility=pl.when(is_wild).then(4490).otherwise("volatility")
    )
    [axes] = day.plot("signature")[0].axes
    assert axes.get_ylim()[1] < 1000 and "4490%" in axes.get_title("left")


@pytest.mark.parametrize("count", [3, 130])
def test_the_heat_map_labels_every_ticker_on_its_own_row(count):
    factors = np.random.default_rng(0).normal(size=(count, 2 * count))
    result = SimpleNamespace(
        tickers=[f"T{n}" for n in range(count)], correlation=np.corrcoef(factors), betas=[]
    )
    [axes, _] = covariance_pictures(result)[0].figure("").axes
    sides = [axes, *axes.child_axes[1:]]
    labels = {
        label.get_position()[1]: label.get_text()
        for side in sides
        for label in side.get_yticklabels()
    }
    assert [labels[row] for row in range(count)] == heat_map_order(result)["ticker"].to_list()


def test_the_forecasts_heading_has_the_forecast(cli):
    days = pl.date_range(date(2024, 1, 1), date(2024, 3, 1), eager=True)
    pl.DataFrame({"day": days, "variance": 1e-4}).write_csv("series.csv")
    result = cli(
        "forecast", "series.csv", "--column", "variance", "--units", "variance", "--report"
    )
    forecast = re.search(r"\d+\.\d%", result.out)[0]
    page = Path(result.out.split()[-1]).read_text()
    assert f"{forecast} annualised</p>" in re.search('<p class="answer">.*', page)[0]
