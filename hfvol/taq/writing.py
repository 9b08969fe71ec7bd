"""Write simulated tapes in each layout. A SIMULATED column labels them wherever they go."""

import gzip
import json
import zlib
from collections.abc import Callable
from dataclasses import asdict, replace
from datetime import date
from pathlib import Path

import polars as pl

from hfvol.errors import UsageError
from hfvol.files import replacing, write_whole
from hfvol.settings import Market
from hfvol.taq.calendar import Session, session_of, year_seconds
from hfvol.taq.layouts import POLYGON_CONDITIONS, POLYGON_EXCHANGES
from hfvol.taq.simulation import TapeModel, simulate_day

FORMATS = ("csv", "csv.gz", "parquet")
Columns = dict[str, pl.Expr]
_TIME = pl.col("time").cast(pl.Datetime("ns"))
_EXCHANGE, _CONDITION, _PRICE = pl.col("exchange"), pl.col("condition"), pl.col("price")
_SIZE, _SEQUENCE, _CORRECTION = pl.col("size"), pl.col("sequence"), pl.col("correction")
_TWO_DIGIT_CORRECTION = _CORRECTION.cast(pl.String).str.zfill(2)


def _wrds(ticker: str, session: Session) -> Columns:
    root, _, suffix = ticker.partition(".")
    return {
        "DATE": pl.lit(f"{session.day:%Y%m%d}"),
        "TIME_M": _TIME.dt.strftime("%-H:%M:%S%.9f"),
        "EX": _EXCHANGE,
        "SYM_ROOT": pl.lit(root),
        "SYM_SUFFIX": pl.lit(suffix or None, pl.String),
        "TR_SCOND": "@" + _CONDITION,
        "SIZE": _SIZE,
        "PRICE": _PRICE,
        "TR_CORR": _TWO_DIGIT_CORRECTION,
        "TR_SEQNUM": _SEQUENCE,
    }


def _wrds_python(ticker: str, session: Session) -> Columns:
    return {name.lower(): own for name, own in _wrds(ticker, session).items()} | {
        "date": _TIME.dt.date(),
        "time_m": _TIME.dt.truncate("1us").dt.time(),
        "time_m_nano": (pl.col("time") % 1000).cast(pl.Int16),
    }


def _daily_taq(ticker: str, session: Session) -> Columns:
    return {
        "Time": _TIME.dt.strftime("%H%M%S%9f"),
        "Exchange": _EXCHANGE,
        "Symbol": pl.lit(ticker.replace(".", " ")),
        "Sale Condition": ("@" + _CONDITION).str.pad_end(4),
        "Trade Volume": _SIZE,
        "Trade Price": _PRICE.cast(pl.String).str.strip_prefix("0"),
        "Trade Correction Indicator": _TWO_DIGIT_CORRECTION,
        "Sequence Number": _SEQUENCE,
    }


def _monthly_taq(ticker: str, session: Session) -> Columns:
    return {
        "SYMBOL": pl.lit(ticker),
        "DATE": pl.lit(f"{session.day:%Y%m%d}"),
        "TIME": _TIME.dt.strftime("%-H:%M:%S"),
        "PRICE": _PRICE,
        "SIZE": _SIZE,
        "G127": pl.lit(0),
        "CORR": _CORRECTION,
        "COND": _CONDITION,
        "EX": _EXCHANGE,
    }


def _highfrequency(ticker: str, session: Session) -> Columns:
    return {
        "DT": _TIME.dt.strftime("%F %T%.9f"),
        "EX": _EXCHANGE,
        "SYMBOL": pl.lit(ticker),
        "COND": _CONDITION,
        "SIZE": _SIZE,
        "PRICE": _PRICE,
        "CORR": _CORRECTION,
    }


def _polygon(ticker: str, session: Session) -> Columns:
    codes = {letter: f"{code}," for code, letter in POLYGON_CONDITIONS.items()} | {"X": "9,"}
    venues = {letter: code for code, letter in POLYGON_EXCHANGES.items()}
    return {
        "ticker": pl.lit(ticker),
        "conditions": _CONDITION.str.replace_many(codes).str.strip_suffix(","),
        "correction": _CORRECTION,
        "exchange": _EXCHANGE.replace_strict(venues),
        "price": _PRICE,
        "sequence_number": _SEQUENCE,
        "sip_timestamp": pl.col("time") - session.utc_offset,
        "size": _SIZE,
    }


WRITERS: dict[str, Callable[[str, Session], Columns]] = {
    "wrds": _wrds,
    "wrds-python": _wrds_python,
    "daily-taq": _daily_taq,
    "monthly-taq": _monthly_taq,
    "highfrequency": _highfrequency,
    "polygon": _polygon,
}


def in_layout(rows: pl.DataFrame, layout: str, ticker: str, session: Session) -> pl.DataFrame:
    whole_shares = (rows["size"] % 1 == 0).all()
    rows = rows.cast({"sequence": pl.Int64, "size": pl.Int64 if whole_shares else pl.Float64})
    return rows.select(**WRITERS[layout](ticker, session), SIMULATED=pl.lit(1, pl.Int8))


def write_simulated(
    folder: Path,
    ticker: str,
    day: date,
    model: TapeModel,
    market: Market,
    *,
    layout: str = "wrds",
    file_format: str = "csv",
) -> Path:
    """Write a tape, with its true volatility in a JSON file beside it."""
    if layout not in WRITERS or file_format not in FORMATS:
        raise UsageError(
            f"The layout must be one of {', '.join(WRITERS)}, "
            f"and the format one of {', '.join(FORMATS)}."
        )
    session = session_of(day, market)
    own = replace(model, seed=model.seed ^ zlib.crc32(ticker.encode()))
    simulated = simulate_day(own, session, year_seconds(market))
    table = in_layout(simulated.rows, layout, ticker, session)
    name = f"simulated_{layout}_{ticker}_{day}"
    path = folder / f"{name}.{file_format}"
    with replacing(path) as temporary:
        if file_format == "parquet":
            table.write_parquet(temporary)
        else:
            is_daily = layout == "daily-taq"
            text = table.write_csv(separator="|" if is_daily else ",")
            content = (text + f"END|{day:%Y%m%d}|{len(table)}\n" * is_daily).encode()
            zipped = file_format.endswith("gz")
            temporary.write_bytes(gzip.compress(content, 3, mtime=0) if zipped else content)
    truth = asdict(model) | {
        "simulated": True,
        "spot_volatility_each_minute": simulated.spot_volatility[30::60].round(2).tolist(),
    }
    write_whole(folder / f"{name}.truth.json", json.dumps(truth) + "\n")
    return path
