"""Write simulated tapes in each layout. A SIMULATED column, or else the name, labels them."""

import gzip
import json
import zlib
from collections.abc import Callable, Iterator
from dataclasses import asdict, replace
from datetime import date
from functools import partial
from pathlib import Path

import polars as pl

from hfvol.errors import UsageError
from hfvol.runtime.clock import midnight
from hfvol.runtime.files import replacing, write_whole
from hfvol.settings import Market
from hfvol.simulation.model import TapeModel
from hfvol.simulation.quotes import simulate_quotes
from hfvol.simulation.tapes import simulate_day
from hfvol.simulation.vendors import NAME_ENDINGS, VENDORS, vendor_rows
from hfvol.taq.calendar import Session, session_of, year_seconds
from hfvol.taq.reading.layouts import POLYGON_CONDITIONS, POLYGON_EXCHANGES
from hfvol.taq.tickers import folder_name

FORMATS = ("csv", "csv.gz", "parquet")
Columns = dict[str, pl.Expr]
_TIME = pl.col("time").cast(pl.Datetime("ns"))
_EXCHANGE, _CONDITION, _PRICE = pl.col("exchange"), pl.col("condition"), pl.col("price")
_SIZE, _SEQUENCE, _CORRECTION = pl.col("size"), pl.col("sequence"), pl.col("correction")
_TWO_DIGIT_CORRECTION = _CORRECTION.cast(pl.String).str.zfill(2)


def _date(session: Session) -> pl.Expr:
    """Spelling each row's date is slow, and needed only where a day starts the evening before."""
    starts_early = session.open < midnight(session.day)
    return _TIME.dt.strftime("%Y%m%d") if starts_early else pl.lit(f"{session.day:%Y%m%d}")


def _wrds(ticker: str, session: Session) -> Columns:
    root, _, suffix = ticker.partition(".")
    return {
        "DATE": _date(session),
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
    return {name.lower(): column for name, column in _wrds(ticker, session).items()} | {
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
        "DATE": _date(session),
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
    label = {} if layout in NAME_ENDINGS else {"SIMULATED": pl.lit(1, pl.Int8)}
    rows = vendor_rows(rows, layout) if layout in VENDORS else rows
    return rows.select(**(WRITERS | VENDORS)[layout](ticker, session), **label)


def _as_text(rows: pl.DataFrame, layout: str, ticker: str, session: Session) -> Iterator[str]:
    """In slices, since the text of a whole tape takes several times the tape's memory."""
    is_daily = layout == "daily-taq"
    for number, part in enumerate(rows.iter_slices(2_000_000)):
        table = in_layout(part, layout, ticker, session)
        yield table.write_csv(
            separator="|" if is_daily else ",",
            include_header=number == 0 and layout not in NAME_ENDINGS,
        )
    if is_daily:
        yield f"END|{session.day:%Y%m%d}|{len(rows)}\n"


def quotes_in_layout(rows: pl.DataFrame, ticker: str, session: Session) -> pl.DataFrame:
    """That of WRDS's table of all venues' quotes."""
    of_trades = _wrds(ticker, session)
    return rows.select(
        **{name: of_trades[name] for name in ("DATE", "TIME_M", "EX")},
        BID="bid",
        BIDSIZ=pl.col("bid_size").cast(pl.Int64),
        ASK="ask",
        ASKSIZ=pl.col("ask_size").cast(pl.Int64),
        QU_COND=pl.lit("R"),
        **{name: of_trades[name] for name in ("SYM_ROOT", "SYM_SUFFIX")},
        SIMULATED=pl.lit(1, pl.Int8),
    )


def quotes_path(folder: Path, ticker: str, day: date, file_format: str) -> Path:
    return folder / f"simulated_quotes_{ticker}_{day}.{file_format}"


def _write(path: Path, table: Callable[[], pl.DataFrame], texts: Iterator[str]) -> None:
    with replacing(path) as temporary, temporary.open("wb") as file:
        if path.suffix == ".parquet":
            table().write_parquet(file)
            return
        for text in map(str.encode, texts):
            file.write(gzip.compress(text, 3, mtime=0) if path.suffix == ".gz" else text)


def write_simulated(
    folder: Path,
    ticker: str,
    day: date,
    model: TapeModel,
    market: Market,
    *,
    layout: str = "wrds",
    file_format: str = "csv",
    quotes: int = 0,
) -> tuple[Path, float]:
    """Write a tape, the truth in a JSON file beside it, and about so many `quotes`.

    Gives the tape's path and its true volatility.
    """
    if (
        layout not in WRITERS | VENDORS
        or file_format not in FORMATS[: 2 if layout in NAME_ENDINGS else 3]
    ):
        raise UsageError(
            f"The layout must be one of {', '.join(WRITERS | VENDORS)}, "
            f"and the format one of {', '.join(FORMATS)}; lobster and binance are text."
        )
    session = session_of(day, market)
    seeded = replace(model, common_seed=model.seed, seed=model.seed ^ zlib.crc32(ticker.encode()))
    simulated = simulate_day(seeded, session, year_seconds(market, day))
    written = folder_name(ticker)  # Windows allows no colon in a name, and no system a slash
    name = f"simulated_{layout}_{written}_{day}"
    if layout in NAME_ENDINGS:
        ending = NAME_ENDINGS[layout]
        name = f"simulated_{written}{ending}{day}" if ending[-1] == "-" else name + ending
    path = folder / f"{name}.{file_format}"
    _write(
        path,
        partial(in_layout, simulated.rows, layout, ticker, session),
        _as_text(simulated.rows, layout, ticker, session),
    )
    if quotes:
        rows = simulate_quotes(simulated, session, quotes, seeded.seed)
        texts = (
            quotes_in_layout(part, ticker, session).write_csv(include_header=number == 0)
            for number, part in enumerate(rows.iter_slices(2_000_000))
        )
        table = partial(quotes_in_layout, rows, ticker, session)
        _write(quotes_path(folder, ticker, day, file_format), table, texts)
    truth = asdict(model) | {
        "simulated": True,
        "true_volatility": simulated.volatility,
        "true_jumps": [{"seconds": at, "size": size} for at, size in simulated.jumps],
        "true_events": [asdict(event) for event in simulated.events],
        "spot_volatility_each_minute": simulated.spot_volatility[30::60].round(2).tolist(),
    }
    write_whole(folder / f"{name}.truth.json", json.dumps(truth) + "\n")
    return path, simulated.volatility
