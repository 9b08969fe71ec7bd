"""The page of a whole panel, driven in Chromium."""

import gzip
import json
import shlex
import shutil
from datetime import date
from pathlib import Path

import polars as pl
import pytest

import hfvol
from hfvol.pipeline.results.banners import mark_file
from hfvol.report.market import page as market_page

from browser import CHROMIUM, new_page
from simulated_panel import write_panel
from support import DAY, PATIENCE, TINY, TINY_FLAGS, require, table

HOSTILE = "</SCRIPT><IMG_SRC=X_ONERROR=ALERT(1)>'\"#&"
BEFORE = date(2024, 10, 15)


@pytest.fixture
def browser():
    """A page on which any error, dialog or request for another file fails the test."""
    require(CHROMIUM, "Chromium")
    with new_page() as page:
        troubles = []
        page.set_default_timeout(1000 * PATIENCE)
        page.on("console", lambda message: message.type != "error" or troubles.append(message.text))
        page.on("pageerror", lambda error: troubles.append(error))
        page.on("dialog", lambda dialog: troubles.append(dialog) or dialog.dismiss())
        page.on("request", lambda sent: sent.is_navigation_request() or troubles.append(sent.url))
        yield page
        assert troubles == []


def show(browser, name="panel.html"):
    browser.goto(Path("out", name).absolute().as_uri())
    return browser


def column(page, table_id, number=1):
    return page.locator(f"#{table_id} tbody td:nth-child({number})").all_text_contents()


def drawn(page, chart, name):
    traces = page.evaluate("id => document.getElementById(id).data.map(t => [t.name, t.y])", chart)
    return next(values for trace, values in traces if trace == name)


@pytest.mark.slow
def test_search_sort_choose_and_follow_a_link_with_text_that_stays_text(cli, browser):
    names = {"AAA": 20, "ABB": 60, HOSTILE: 40}
    pl.concat(
        table(day, name, "highfrequency", trades=400, seed=day.day + level, volatility=level)
        for name, level in names.items()
        for day in (BEFORE, DAY)
    ).write_csv("trades.csv")
    panel = hfvol.panel(data="trades.csv", settings=TINY)
    cli("report", "--ticker", HOSTILE, "--day", DAY, *TINY_FLAGS)
    cli("panel", "--report")
    page = show(browser)
    assert "SIMULATED" in page.inner_text("h1") and page.locator("img").count() == 0

    page.click("#tickers th:has-text('median')")
    assert column(page, "tickers") == ["ABB", HOSTILE, "AAA"]
    page.click("#tickers th:has-text('median')")
    assert column(page, "tickers") == ["AAA", HOSTILE, "ABB"]
    page.fill("#search", " ab")
    assert column(page, "tickers") == ["ABB"]
    page.fill("#search", "</scr")
    page.click("#tickers tbody td:nth-child(2)")
    page.wait_for_selector("#ticker-name:has-text('ALERT')")
    own = panel.filter(ticker=HOSTILE)
    assert page.text_content("#ticker-name") == HOSTILE
    assert drawn(page, "ticker-chart", "volatility") == pytest.approx(own["volatility"], abs=0.05)
    assert HOSTILE in page.text_content("#market-chart .legend")  # few tickers are lines

    cli(
        *shlex.split(page.text_content("#days code"))[1:]
    )  # the command of the day without a report
    assert len(list(Path("out").glob(f"*/{BEFORE}/report.html"))) == 1
    assert not pl.read_parquet("out/panel.parquet")["out_of_date"].any()  # so it had the settings
    page.click("#days a")
    page.wait_for_selector(".answer:has-text('annualised')")
    assert page.text_content("h1") == f"{HOSTILE} {DAY}, SIMULATED"
    page.click("text=Back to the market's page")
    page.wait_for_selector("#ticker-name:has-text('ALERT')")


@pytest.mark.slow
def test_the_page_says_what_is_lacking_and_what_the_market_did(cli, browser):
    def changed(record):
        is_stale = (record["ticker"], record["day"]) == ("SIM003", "2024-12-20")
        return record | {"out_of_date": is_stale}

    write_panel("out", 12, 25, changed=changed)
    shutil.rmtree("out/SIM001/2024-12-30")
    for folder in Path("out").glob("*/2024-12-27"):
        shutil.rmtree(folder)
    Path("out/failures").mkdir()
    Path("out/failures/SIM001_2024-12-30.txt").write_text("<b>too few trades</b>\n")
    assert "1 more failed" in cli("panel", "--report").out
    page, panel = show(browser), pl.read_parquet("out/panel.parquet")
    facts = dict(zip(*(page.locator(tag).all_inner_texts() for tag in ("dt", "dd")), strict=True))
    assert facts == {
        "Measured": "287 ticker-days",
        "Failed": "1 ticker-day",
        "Missing": "12 ticker-days of 12 tickers",
        "Out of date": "1 ticker-day",
        "Warnings": "none",
    }
    assert "<b>too few trades</b>" in page.inner_text("details")
    by_day = panel.group_by("day").agg(pl.col("volatility", "quoted_spread").median()).sort("day")
    medians = drawn(page, "market-chart", "median")
    spreads = drawn(page, "market-spreads", "median quoted spread")
    assert medians.pop(-3) is spreads.pop(-3) is None
    assert medians == pytest.approx(by_day["volatility"], abs=0.05)
    assert spreads == pytest.approx(by_day["quoted_spread"], abs=0.005)
    largest = panel.sort("jump_variance").row(-1, named=True)
    assert column(page, "largest")[0] == largest["ticker"]
    assert " 14:00:0" in column(page, "together")[0]
    page.click("#largest a >> nth=0")
    page.wait_for_selector(f"#ticker-name:has-text('{largest['ticker']}')")
    assert page.text_content("#days code").endswith("/summary.json --data PATH")


@pytest.mark.slow
def test_a_days_command_runs_anywhere_and_leaves_its_warnings(cli, browser, monkeypatch):
    Path("trades").mkdir()
    Path("trades/other.csv.gz").write_bytes(gzip.compress(table().write_csv().encode())[:900])
    table(trades=400).write_csv("trades/SIM.csv")
    cli("run", "--data", "trades", "--only", "jumps", "--set", "input.select=EX!=N", *TINY_FLAGS)
    cli("panel", "--report")
    command, before = show(browser).text_content("#days code"), pl.read_parquet("out/panel.parquet")
    assert "file_passed_over" in before["warning_kinds"][0]
    monkeypatch.chdir("out")
    cli(*shlex.split(command)[1:])
    after = json.loads(Path(f"SIM/{DAY}/summary.json").read_text())["warnings"]
    assert set(after) == set(before["warnings"][0].split(" | "))
    assert Path(f"SIM/{DAY}/report.html").exists()


def hover_on(page, chart, day):
    """With the mouse, and gives what is shown."""
    page.locator(f"#{chart}").scroll_into_view_if_needed()
    place = page.evaluate(
        """([id, day]) => {
            const chart = document.getElementById(id), axis = chart._fullLayout.xaxis;
            const { left, top } = chart.getBoundingClientRect();
            return [left + axis._offset + axis.d2p(day), top + 120];
        }""",
        [chart, day],
    )
    page.mouse.move(*place)
    page.wait_for_selector(f"#{chart} .hoverlayer:has-text('{day}')", state="attached")
    return page.text_content(f"#{chart} .hoverlayer")


@pytest.mark.slow
def test_the_hover_and_the_tables_show_one_number_for_every_day(cli, browser):
    def changed(record):
        if (record["ticker"], record["day"]) == ("SIM001", "2024-12-20"):
            return record | {"volatility": 140.151, "jump_variance": record["variance"] * 0.0004}
        return record

    write_panel("out", 2, 45, changed=changed)
    shutil.rmtree("out/SIM001/2024-12-18")
    cli("panel", "--report")
    page, stored = show(browser), pl.read_parquet("out/panel.parquet").filter(ticker="SIM001")
    page.click("#tickers a:text('SIM001')")
    rows = zip(*(column(page, "days", place) for place in range(1, 5)), strict=True)
    for (day, volatility, interval, jumps), own in zip(rows, stored[::-1].to_dicts(), strict=True):
        assert (day, volatility) == (str(own["day"]), f"{own['volatility']:.1f}")
        of_jumps = f"jumps: {jumps}% of the variance" * (own["jump_variance"] > 0)
        expected = f"{day}95% interval: {interval}volatility: {volatility}{of_jumps}"
        assert hover_on(page, "ticker-chart", day) == expected
    assert hover_on(page, "ticker-chart", "2024-12-18") == "2024-12-18no result"
    assert "SIM001" not in hover_on(page, "market-chart", "2024-12-18")
    assert drawn(page, "ticker-chart", "volatility").count(None) == 1
    assert page.locator("td:text-is('140.2')").count() == 4 and "under 0.1" in column(
        page, "days", 4
    )


def is_in_view(page, selector):
    box = page.locator(selector).bounding_box()
    return 0 <= box["y"] <= page.viewport_size["height"] - box["height"]


def tab_to(page, selector):
    for _ in range(100):
        page.keyboard.press("Tab")
        if page.locator(f"{selector}:focus").count():
            return
    pytest.fail(f"The keyboard does not reach {selector}.")


@pytest.mark.slow
def test_the_keyboard_leads_to_a_report_and_back_restores_the_view(cli, browser):
    write_panel("out", 14, 40)
    Path("out/SIM012/2024-11-12/report.html").write_text("<h1>The report</h1>")
    cli("panel", "--report")
    page, keys = show(browser), browser.keyboard
    page.focus("#search")
    keys.type("sim01")
    for key in ("Tab", "Tab", "Tab", "Enter"):  # to the third heading
        keys.press(key)
    order = column(page, "tickers")
    assert len(order) == 4 and order != sorted(order)
    page.focus("#search")
    keys.press("Enter")
    assert page.evaluate("document.activeElement.textContent") == order[0]
    page.press("#tickers a:text('SIM012')", "Enter")
    tab_to(page, "#days a")
    place = page.locator("#days a").bounding_box()["y"]
    keys.press("Enter")
    page.wait_for_selector("h1:text('The report')")
    page.go_back()
    page.wait_for_selector("#ticker-name:text('SIM012')")
    assert (page.input_value("#search"), column(page, "tickers")) == ("sim01", order)
    assert page.locator("#days a").bounding_box()["y"] == pytest.approx(place, abs=2)
    tab_to(page, "#days td button")
    keys.press("Enter")
    assert "SIM012/2024-12-31/summary.json" in page.inner_text("#days code:visible")
    assert page.inner_text("#days :focus") == "Copied"
    page.click("#days th:has-text('volatility')")
    assert page.evaluate("document.getElementById('days').parentElement.scrollTop") == 0


@pytest.mark.slow
def test_a_link_shows_its_ticker_or_says_so_with_the_labels_in_view_and_zoom_is_shared(
    cli, browser
):
    write_panel("out", 3, 40)
    cli("panel", "--report")
    mark_file(Path("out/panel.html"), "is out of date")
    for written, shown in (("sim002", "SIM002"), ("X", "The panel has no X"), ("SIM001",) * 2):
        browser.goto(f"{Path('out/panel.html').absolute().as_uri()}#ticker={written}")
        browser.wait_for_selector(f"#ticker-name:text-is('{shown}')")
        assert all(
            is_in_view(browser, own) for own in (".simulated", "#out-of-date", "#ticker-name")
        )
    ranges = "['chart', 'spreads'].map(end => byId(`ticker-${end}`)._fullLayout.xaxis.range)"
    whole, box = browser.evaluate(ranges), browser.locator("#ticker-chart").bounding_box()
    for action, across in ((browser.mouse.down, 300), (browser.mouse.up, 600)):
        browser.mouse.move(box["x"] + across, box["y"] + 150, steps=5)
        action()
    browser.wait_for_function("() => !byId('ticker-spreads').layout.xaxis.autorange")
    assert browser.evaluate(ranges)[0] == browser.evaluate(ranges)[1] != whole[1]
    browser.click("#ticker-zoom button")
    assert browser.evaluate(ranges) == whole


@pytest.mark.parametrize(("tickers", "days"), [(1, 1), (1, 40), (30, 1)])
@pytest.mark.slow
def test_one_ticker_or_one_day_has_its_charts(cli, browser, tickers, days):
    write_panel("out", tickers, days)
    cli("panel", "--report")
    page = show(browser)
    assert page.locator("#market-chart .trace").count() and len(column(page, "days")) == days
    assert len(column(page, "tickers")) == tickers


@pytest.mark.slow
def test_a_large_panel_keeps_its_latest_days_in_detail_and_says_so(cli, browser, monkeypatch):
    write_panel("out", 4, 10)
    monkeypatch.setattr(market_page, "MOST_TICKER_DAYS", 15)
    cli("panel", "--report")
    page = show(browser)
    assert column(page, "days") == ["2024-12-31", "2024-12-30", "2024-12-27"]
    assert "start on 2024-12-27" in page.inner_text("body")
    assert len(drawn(page, "market-chart", "median")) == 10


def test_the_page_goes_out_of_date_with_its_days_and_a_selection_leaves_it(cli):
    hfvol.run(data=table(trades=300), only="headline")
    cli("panel", "--report")
    cli("panel", "--report", "--tickers", "SIM")
    pages = [Path("out/panel.html"), Path("out/panel_selection.html")]
    assert not any('id="out-of-date"' in path.read_text() for path in pages)
    hfvol.run(data=table(trades=301), only="headline")
    assert all('<body>\n<p id="out-of-date"' in path.read_text() for path in pages)
    cli("panel", "--report")
    assert 'id="out-of-date"' not in pages[0].read_text()
