"""Simulated bars with a known truth, and the forms in which vendors write them."""

import json
from pathlib import Path

import numpy as np
import polars as pl

from support import DAY, session

PRICES = ("open", "high", "low", "close")
TIME = pl.col("time")


def walk(count=78, prints=60, seed=0, deviation=0.01):
    """Log prices, a row for each bar, whose day has this standard deviation."""
    steps = np.random.default_rng(seed).normal(
        0, deviation / (count * prints) ** 0.5, (count, prints)
    )
    return np.log(100) + steps.cumsum().reshape(count, prints)


def bars_of(logs, day=DAY, seconds=300, ticker="SIM", start=None):
    """Stamped at their starts, on the market's clock."""
    starts = (start or session(day).open) + np.arange(len(logs)) * seconds * 10**9
    parts = (logs[:, 0], logs.max(axis=1), logs.min(axis=1), logs[:, -1])
    return pl.DataFrame(
        {
            "time": pl.Series(starts).cast(pl.Datetime("ns")),
            "symbol": ticker,
            **{name: np.exp(part).round(4) for name, part in zip(PRICES, parts, strict=True)},
            "volume": 1000.0 + np.arange(len(logs)),
            "simulated": True,
        }
    )


def _utc(bars):
    return bars["time"].dt.replace_time_zone("America/New_York").dt.convert_time_zone("UTC")


def _csv(frame, name="SIM.csv", **options):
    frame.write_csv(name, **options)
    return name


def _plain(bars, times=TIME, **names):
    return bars.select(times, *PRICES, "volume").rename(names)


def _yfinance(bars, by_ticker):
    parts = [name.capitalize() for name in (*PRICES, "volume")]
    levels = [["Price", *parts, *parts], ["Ticker", *["SIM"] * 5, *["LOW"] * 5]]
    rows = bars.select(_utc(bars).dt.to_string("%F %T+00:00"), *PRICES, "volume").rows()
    lines = [*levels[:: -1 if by_ticker else 1], ["Datetime", *[""] * 10]]
    lines += [[*row, *(value / 2 for value in row[1:])] for row in rows]
    Path("download.csv").write_text("".join(",".join(map(str, line)) + "\n" for line in lines))
    return "download.csv"


def _polygon_json(bars):
    rows = bars.select(v="volume", vw="close", o="open", c="close", h="high", l="low")
    rows = rows.with_columns(t=_utc(bars).dt.epoch("ms"), n=1).to_dicts()
    Path("aggs.json").write_text(json.dumps({"ticker": "SIM", "results": rows}))
    return "aggs.json"


def _pandas_levels(bars):
    frame = _plain(bars).to_pandas().set_index("time")
    frame.columns = [[name.capitalize() for name in frame.columns], ["SIM"] * 5]
    return frame


def _shifted(bars, by):
    return _csv(_plain(bars, TIME.dt.offset_by(by)))


def _split(date, time):
    return TIME.dt.to_string(date).alias("date"), TIME.dt.to_string(time).alias("time")


FORMS = {
    "a frame": lambda bars: bars,
    "newest first": lambda bars: _csv(_plain(bars).reverse()),
    "stamped at the end": lambda bars: _shifted(bars, "5m"),
    "stamped at the last minute": lambda bars: _shifted(bars, "4m"),
    "stamped at the last second": lambda bars: _shifted(bars, "4m59s"),
    "under date": lambda bars: _csv(_plain(bars, time="date")),
    "an unnamed index": lambda bars: _csv(_plain(bars, time="")),
    "Barchart": lambda bars: _csv(_plain(bars, close="Last")),
    "Alpha Vantage": lambda bars: _csv(
        _plain(bars, **{name: f"{at}. {name}" for at, name in enumerate((*PRICES, "volume"), 1)})
    ),
    "quantmod": lambda bars: _csv(
        _plain(bars, time="Index", **{name: f"SIM.{name.title()}" for name in (*PRICES, "volume")}),
        "export.csv",
    ),
    "with a suffix": lambda bars: _csv(_plain(bars, **{name: f"{name}_price" for name in PRICES})),
    "yfinance": lambda bars: _yfinance(bars, by_ticker=False),
    "yfinance by ticker": lambda bars: _yfinance(bars, by_ticker=True),
    "yfinance in pandas": _pandas_levels,
    "Polygon": lambda bars: _csv(
        bars.select(
            pl.col("symbol").alias("ticker"),
            "volume",
            "open",
            "close",
            "high",
            "low",
            window_start=_utc(bars).dt.epoch("ns"),
            transactions=1,
        )
    ),
    "Polygon's JSON": _polygon_json,
    "Alpaca": lambda bars: _csv(
        bars.select(
            "symbol", _utc(bars).alias("timestamp"), *PRICES, "volume", trade_count=1, vwap="close"
        )
    ),
    "Databento": lambda bars: _csv(
        bars.select(
            _utc(bars).dt.epoch("ns").alias("ts_event"),
            pl.lit(33).alias("rtype"),
            pl.lit(7).alias("instrument_id"),
            (pl.col(PRICES) * 1e9).round().cast(int),
            "volume",
            "symbol",
        )
    ),
    "Binance": lambda bars: _csv(
        bars.select(
            _utc(bars).dt.epoch("us"),
            *PRICES,
            "volume",
            *(pl.lit(0).alias(key) for key in "abcdef"),
        ),
        "SIM-5m-2024-10-16.csv",
        include_header=False,
    ),
    "FirstRate": lambda bars: _csv(_plain(bars, TIME.dt.to_string("%F %T")), include_header=False),
    "Kibot": lambda bars: _csv(
        bars.select(*_split("%m/%d/%Y", "%H:%M"), *PRICES, "volume"), include_header=False
    ),
    "NinjaTrader": lambda bars: _csv(
        _plain(bars, TIME.dt.offset_by("5m").dt.to_string("%Y%m%d %H%M%S")),
        include_header=False,
        separator=";",
    ),
    "Stooq": lambda bars: _csv(
        bars.with_columns(TIME.dt.offset_by("5m"))
        .select("symbol", *_split("%Y%m%d", "%H%M%S"), *PRICES, vol="volume")
        .rename(lambda name: f"<{name.upper()}>")
    ),
    "MetaTrader 5": lambda bars: _csv(
        bars.select(*_split("%Y.%m.%d", "%T"), *PRICES, tickvol="volume", vol=0, spread=2).rename(
            lambda name: f"<{name.upper()}>"
        ),
        separator="\t",
    ),
}
