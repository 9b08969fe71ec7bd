"""The HTML reports, as a browser sees them."""

import os
import re
import shutil
import subprocess
from datetime import date
from html.parser import HTMLParser
from pathlib import Path

import polars as pl
import pytest

from hfvol.analysis.many_days import published_results
from hfvol.analysis.tuning import GRIDS
from hfvol.sources.ticker_lists import read_ticker_list

from support import DAY, PATIENCE, QUICK_FLAGS, ROOT, make, require, table, write_days

HOSTILE = r"<script>alert(1)</script> $\frac{ & _"
WHICH = ["--ticker", "SIM", "--day", DAY, *QUICK_FLAGS]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        assert Path(path).stat().st_size < 5e6
        self.feed(Path(path).read_text("utf-8"))
        assert all(link.startswith("data:") for link in self.links)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, text):
        self.text += text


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
def test_thin_and_coarse_days_have_reports(cli, model):
    table(**model).write_csv("trades.csv")
    cli("run", *WHICH, "--data", "trades.csv", "--report")
    assert Page(f"out/SIM/{DAY}/report.html").tags.count("img") == 8


def test_a_days_report_compares_the_papers_choices_on_request(cli, data):
    cli("report", *WHICH, "--data", data, "--compare")
    page = Page(f"out/SIM/{DAY}/report.html")
    assert page.tags.count("img") == 12
    assert "two opening rules" in page.text


def test_a_range_reports_the_days_it_has_and_names_the_others(cli):
    span = ["--from", "2024-10-10", "--to", "2024-10-15", "--data", ROOT / "data_samples"]
    assert (
        "SIM 2024-10-15 is left out"
        in cli("report", "--ticker", "SIM", *span, *QUICK_FLAGS, code=1).err
    )
    page = Page("out/reports/SIM_2024-10-10_2024-10-14/report.html")
    assert "over 3 days" in page.text
    assert "2024-10-15 is left out" in page.text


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
