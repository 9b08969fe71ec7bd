"""Download trades and quotes from WRDS's PostgreSQL server into a folder that `--data` reads."""

import tempfile
from collections.abc import Collection
from contextlib import closing
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any

from msgspec.structs import replace

from hfvol.errors import HfvolError, how_to_add
from hfvol.runtime.files import make_folder
from hfvol.runtime.progress import Part, Progress
from hfvol.settings import Settings, Wrds, load_settings
from hfvol.sources.importing import Imported, split_path, stored_digest, write_split
from hfvol.sources.source import Source
from hfvol.taq.reading.reader import Reader
from hfvol.taq.tickers import identity

if TYPE_CHECKING:
    from psycopg import Connection

# Older tables lack time_m_nano, so each day's own columns are looked up.
_COLUMNS = (
    "date", "time_m", "time_m_nano", "ex", "sym_root", "sym_suffix",
    "tr_scond", "size", "price", "tr_corr", "tr_seqnum",
    "best_bid", "best_bidsizeshares", "best_ask", "best_asksizeshares", "qu_seqnum",
)  # fmt: skip
_TABLES = {"trades": "ctm", "quotes": "complete_nbbo"}
_CONNECT_SECONDS = 120  # long enough to answer a two-factor push


def fetch_days(
    tickers: list[str],
    days: list[date],
    folder: Path,
    settings: Settings,
    progress: Progress,
    *,
    kinds: Collection[type[Reader]],
    force: bool = False,
) -> Imported:
    """Each ticker-day is one file, whole or absent, so a rerun resumes where this one stops."""
    wanted = [(ticker, day, kind) for day in days for ticker in tickers for kind in kinds]
    missing = [
        key for key in wanted if force or not stored_digest(split_path(folder, *key), key[2])
    ]
    result = Imported(already_there=len(wanted) - len(missing))
    if not missing:
        return result
    try:
        import psycopg
    except ImportError:
        raise HfvolError(f"fetch needs psycopg. {how_to_add('wrds')}") from None

    # One connection for it all, since each new one may trigger a two-factor push.
    with closing(_connect(settings.wrds)) as connection:
        make_folder(folder)
        for number, (ticker, day, kind) in enumerate(missing, 1):
            message = f"fetching {number:,} of {len(missing):,}: {ticker} {day} {kind.kind}"
            progress(Part(message, number - 1, len(missing)))
            try:
                rows = _fetch_day(connection, ticker, day, kind, folder, settings)
            except (psycopg.Error, HfvolError) as error:
                result.failures.append(f"{ticker} {day}: {_first_line(error)}")
                if connection.broken or connection.closed:
                    result.failures.append("The connection was lost. Run again to resume.")
                    break
            else:
                result.rows += rows
                result.written += rows > 0
                if not rows:
                    result.warnings.append(f"WRDS has no {kind.kind} of {ticker} on {day}.")
    if not (result.written or result.already_there or result.failures):
        raise HfvolError(f"WRDS has no trades of {', '.join(tickers)} on those days.")
    return result


def _first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0]


def _connect(server: Wrds) -> "Connection[Any]":
    import psycopg

    try:
        return psycopg.connect(
            host=server.host,
            port=server.port,
            dbname=server.database,
            user=server.user or None,
            sslmode=server.sslmode,
            connect_timeout=_CONNECT_SECONDS,
            keepalives_idle=30,
            options="-c DateStyle=ISO",
            autocommit=True,
        )
    except psycopg.Error as error:
        raise HfvolError(
            f"Cannot connect to {server.host}:{server.port} ({_first_line(error)}). "
            "Give your user name with --user, and put its password in ~/.pgpass, or on Windows in "
            r"%APPDATA%\postgresql\pgpass.conf."
        ) from None


def _fetch_day(
    connection: "Connection[Any]",
    ticker: str,
    day: date,
    kind: type[Reader],
    folder: Path,
    settings: Settings,
) -> int:
    # The download has WRDS's own layout, whatever the settings say about other files.
    settings = replace(settings, columns=load_settings().columns)
    with tempfile.TemporaryDirectory(dir=folder, prefix=".") as scratch:
        download = Path(scratch, f"{ticker} {day}.csv")
        if _copy(connection, ticker, day, _TABLES[kind.kind], download) == 0:
            return 0
        with closing(
            Source(download, settings, [ticker], [day], Path(scratch), kind=kind)
        ) as source:
            raw = source.find(ticker, day)
            if raw is None:
                raise HfvolError(source.explain_absence(ticker, day))
            return write_split(split_path(folder, ticker, day, kind), ticker, source, raw)


def _copy(connection: "Connection[Any]", ticker: str, day: date, prefix: str, path: Path) -> int:
    """Never filtered by time: the closing auction is stamped after the close."""
    from psycopg import sql

    table = (f"taqm_{day:%Y}", f"{prefix}_{day:%Y%m%d}")
    question = (
        "SELECT column_name FROM information_schema.columns "
        "WHERE table_schema = %s AND table_name = %s"
    )
    present = {name for (name,) in connection.execute(question, table)}
    if not present:
        raise HfvolError(f"There is no table {'.'.join(table)}, or this account may not read it.")
    # GOOGL may be stored whole, or as GOOG with the suffix L.
    key = identity(ticker)
    root, _, suffix = key.partition(".")
    symbols = [
        (root, suffix.replace(".", "")),
        *([(key[:4], key[4])] if len(root) == 5 and not suffix else []),
    ]
    matches = sql.SQL("(sym_root = %s AND coalesce(trim(sym_suffix), '') = %s)")
    query = sql.SQL("COPY (SELECT {} FROM {} WHERE {}) TO STDOUT (FORMAT csv, HEADER)").format(
        sql.SQL(", ").join(sql.Identifier(name) for name in _COLUMNS if name in present),
        sql.Identifier(*table),
        sql.SQL(" OR ").join([matches] * len(symbols)),
    )
    with connection.cursor() as cursor, path.open("wb") as file:
        with cursor.copy(query, [part for symbol in symbols for part in symbol]) as rows:
            file.writelines(rows)
        return cursor.rowcount
