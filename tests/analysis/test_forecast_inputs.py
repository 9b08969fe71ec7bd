"""However a series is laid out, the forecast is that of the series which the user means."""

import json
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest

import hfvol

from support import QUICK, ROOT, write_days

TABLE = pl.read_csv(ROOT / "data_samples/simulated_daily_variances.csv", try_parse_dates=True)
TABLE = TABLE.select(day=pl.first(), rv="rv")
RV = TABLE["rv"].to_numpy()
RIGHT = hfvol.forecast(RV, units="variance").volatility
LONG = pl.concat(
    TABLE.select("day", pl.lit(name).alias("firm"), pl.col("rv") * scale)
    for name, scale in (("A", 1), ("B", 4))
)


def forecasts(cli, *more, column="rv", units="variance", file="series.csv", code=0):
    result = cli("forecast", file, "--column", column, "--units", units, "--json", *more, code=code)
    return {row["series"]: row for row in json.loads(result.out)}


@pytest.mark.parametrize("heading", ["", "trade_date", "Datum"])
@pytest.mark.parametrize("spelling", ["%Y-%m-%d", "%Y%m%d", "%m/%d/%Y", "%d.%m.%Y", "%d%b%Y"])
@pytest.mark.quick_one_in(5)
def test_dates_are_known_by_their_values(cli, heading, spelling):
    rows = [f"{day:{spelling}},{value}" for day, value in TABLE.reverse().iter_rows()]
    Path("series.csv").write_text("\n".join([f"{heading},rv", *rows]))
    assert forecasts(cli)["rv"]["volatility"] == pytest.approx(RIGHT)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_title_semicolons_and_decimal_commas(cli, encoding):
    text = "Varianz für SIM\n\n" + TABLE.write_csv(separator=";", decimal_comma=True)
    Path("series.csv").write_text(text, encoding)
    for column in ("rv", "2"):
        assert forecasts(cli, column=column)["rv"]["volatility"] == pytest.approx(RIGHT)


def test_a_long_table_gives_a_forecast_for_each_name(cli):
    LONG.sample(fraction=1, shuffle=True, seed=1).write_csv("series.csv")
    found = {name: row["volatility"] for name, row in forecasts(cli).items()}
    assert found == pytest.approx({"A": RIGHT, "B": 2 * RIGHT})
    assert list(forecasts(cli, "--tickers", "b")) == ["B"]
    assert list(forecasts(cli, "--tickers", "A,C", code=1)) == ["A"]
    selected = forecasts(cli, "--set", "input.select=firm=B")
    assert selected["rv"]["volatility"] == pytest.approx(2 * RIGHT)


def test_a_day_that_is_there_twice_is_refused(cli):
    pl.concat([TABLE, TABLE[5]]).write_csv("series.csv")
    assert "twice" in cli("forecast", "series.csv", "--column", "rv", code=1).err


def test_without_a_column_the_columns_are_listed(cli):
    LONG.write_csv("series.csv")
    assert "1 'day', 2 'firm', 3 'rv'" in cli("forecast", "series.csv", code=2).err


def test_percent_signs_and_percent_cells(cli):
    fractions = np.sqrt(252 * RV)
    TABLE.with_columns(rv=pl.Series([f"{value:.6%}" for value in fractions])).write_csv(
        "series.csv"
    )
    TABLE.with_columns(rv=fractions).write_excel("series.xlsx", column_formats={"rv": "0.00%"})
    for file in ("series.csv", "series.xlsx"):
        found = forecasts(cli, file=file, units="volatility")["rv"]
        assert (found["volatility"], found["warnings"]) == (pytest.approx(RIGHT), [])


def test_the_forecast_starts_after_the_last_value(cli):
    TABLE.with_columns(rv=pl.when(pl.int_range(pl.len()) < 400).then("rv")).write_csv("series.csv")
    assert forecasts(cli)["rv"]["after"] == str(TABLE["day"][399])


@pytest.mark.parametrize(
    ("values", "seem"),
    [
        (np.log(RV), "logs"),
        (np.log(RV / np.median(RV)), "logs"),
        (np.random.default_rng(0).normal(0, np.sqrt(RV)), "returns"),
    ],
)
def test_what_cannot_be_a_variance_is_refused(values, seem):
    with pytest.raises(hfvol.HfvolError, match=f"seem to be {seem}"):
        hfvol.forecast(values)


@pytest.mark.parametrize(
    ("series", "units", "question"),
    [
        (np.sqrt(252 * RV), "volatility", "a fraction"),
        (np.sqrt(RV), "volatility", "a daily standard deviation"),
        (1e4 * RV, "variance", "percent-squared"),
        (pl.concat([TABLE[:200], TABLE[-3:]]), "variance", "no values between"),
        (TABLE.gather_every(21), "variance", "not daily"),
    ],
)
def test_what_is_doubtful_is_questioned(series, units, question):
    result = hfvol.forecast(series, units=units)
    assert question in result.warnings[0] and question in result._repr_html_()
    assert (result.volatility is None) == (question == "not daily")


def test_python_reads_series_as_the_command_does():
    newest_first = pd.Series(RV, TABLE["day"].cast(pl.String).to_list())[::-1]
    for series in (newest_first, newest_first.to_frame(), TABLE.reverse(), TABLE.select("rv")):
        result = hfvol.forecast(series, units="variance")
        assert result.volatility == pytest.approx(RIGHT)
    assert f"{RIGHT:.1f}%" in result._repr_html_() and "open to close" in result._repr_html_()
    with pytest.raises(hfvol.HfvolError, match="more than once"):
        hfvol.forecast(pd.concat([newest_first, newest_first]))
    with pytest.raises(hfvol.HfvolError, match="days_per_year"):
        hfvol.forecast(RV, days_per_year=0)


def test_the_negative_part_is_in_the_units_of_the_variances():
    negative = RV * np.resize([0.3, 0.6], len(RV))
    plain = hfvol.forecast(RV, model="shar", negative=negative)
    in_percent = {"variances": 100 * np.sqrt(252 * RV), "negative": 100 * np.sqrt(252 * negative)}
    found = hfvol.forecast(**in_percent, model="shar", units="volatility")
    assert found.variance == pytest.approx(plain.variance)


def test_two_forecasts_have_two_reports(cli):
    LONG.write_csv("series.csv")
    LONG.head(300).write_csv("shorter.csv")
    for file, *more in (["series.csv"], ["shorter.csv"], ["series.csv", "--horizon", "5"]):
        forecasts(cli, "--tickers", "A", "--report", *more, file=file)
    reports = list(Path("out").rglob("report.html"))
    assert len(reports) == 3 and all("open to close" in path.read_text() for path in reports)


@pytest.mark.slow
def test_trades_to_a_forecast_in_one_command_and_by_way_of_the_panel(cli):
    days = [date(2024, 10, number) for number in (7, 8, 9, 10, 11, 14)]
    data = write_days(Path("trades"), days)
    quick = [word for name, value in QUICK.items() for word in ("--set", f"{name}={value}")]
    call = ["forecast", "--tickers", "SIM", "--data", str(data), "--json", *quick]
    (direct,), (whole,) = (json.loads(cli(*call, *more).out) for more in ([], ["--overnight"]))
    assert whole["span"] == "close to close" and whole["variance"] >= direct["variance"]
    cli("panel", "--csv", "panel.csv")
    (saved,) = forecasts(cli, file="panel.csv", column="variance").values()
    assert saved["simulated"] and saved["variance"] == pytest.approx(direct["variance"])


def test_filter_reads_series_as_forecast_does(cli):
    LONG.reverse().write_csv("series.csv")
    call = ["filter", "series.csv", "--column", "3", "--half-life", "5", "--loss", "squared"]
    assert "filtered apart" in cli(*call, "--output", "all.csv").err
    cli(*call, "--set", "input.select=firm=A", "--output", "one.csv")
    expected = pd.Series(RV).ewm(halflife=5).mean()[::-1]
    for path in ("all.csv", "one.csv"):
        np.testing.assert_allclose(pl.read_csv(path).filter(firm="A")[:, -1], expected, rtol=1e-6)
