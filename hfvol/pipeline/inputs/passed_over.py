"""What a call that takes "all that the data has" does not take after all."""

from contextlib import suppress
from functools import partial
from pathlib import Path

import polars as pl

from hfvol.errors import HfvolError
from hfvol.pipeline.stages import kinds_of_input
from hfvol.settings import Settings
from hfvol.sources.source import some_of
from hfvol.tables.files.formats import open_table
from hfvol.tables.files.streams import Member
from hfvol.tables.values.clocks import Clock
from hfvol.taq.calendar import is_trading_day
from hfvol.taq.left_out import LARGE_SHARE, OTHER_MARKETS
from hfvol.taq.reading.bar_reader import open_reader
from hfvol.taq.tickers import spelling

_ON_CLOSED_DAYS = 0.05  # of the rows; a market that trades at weekends is quiet then
_MOST_OPENED = 20  # files, the largest first


def passed_over_warnings(
    held: pl.DataFrame, without_rows: list[Member], clocks: set[Clock], settings: Settings
) -> list[str]:
    """`held` is an inventory's table, and `without_rows` are its files that gave nothing."""
    texts, total = [], max(int(held["rows"].sum()), 1)
    if refused := [repr(name) for name in held["ticker"].unique().sort() if not spelling(name)]:
        texts.append(f"These are no symbols, and their rows are left out: {some_of(refused)}.")

    closed = [
        day for day in held["day"].unique().sort() if not is_trading_day(day, settings.market)
    ]
    rows = int(held.filter(pl.col("day").is_in(closed))["rows"].sum()) if closed else 0
    if rows > _ON_CLOSED_DAYS * total:
        cures = ", or ".join(sorted({clock.cure() for clock in clocks}))
        cure = f"If the times are on another clock, {cures}."
        cure = cure if settings.market.is_worldwide else OTHER_MARKETS
        texts.append(
            f"{rows:,} rows ({rows / total:.0%}) are left out, since the market is closed on their "
            f"days: {some_of(closed, 4)}. {cure}"
        )

    return texts + _unknown_files(set(held["file"]), without_rows, settings)


def _unknown_files(read: set[str], without_rows: list[Member], settings: Settings) -> list[str]:
    """By size, so that a folder's notes and scripts are not worth a word."""
    sizes = {member: _size_of(str(member)) for member in without_rows if not member.inner}
    largest = sorted(sizes, key=sizes.__getitem__, reverse=True)[:_MOST_OPENED]
    unknown = [member for member in largest if not _is_of_some_kind(member, settings)]
    if not unknown:
        return []
    # The files that were not opened are taken to be like those that were.
    size = sum(sizes.values()) * sum(map(sizes.__getitem__, unknown))
    size //= max(sum(map(sizes.__getitem__, largest)), 1)
    share = size / max(size + sum(map(_size_of, read)), 1)
    if share < LARGE_SHARE:
        return []
    return [
        f"{share:.0%} of the data, by size, is in files that cannot be read as trades or quotes: "
        f"{some_of(unknown, 3)}. Give one of them alone as --data to see why."
    ]


def _size_of(file: str) -> int:
    """In bytes. A file within an archive counts as the archive."""
    path = next((path for path in (Path(file), *Path(file).parents) if path.is_file()), None)
    return path.stat().st_size if path else 0


def _is_of_some_kind(member: Member, settings: Settings) -> bool:
    """By its header alone."""
    for reader in (kind.reader() for kind in kinds_of_input()):
        is_header = partial(reader.is_header, mapping=settings.columns)
        with suppress(HfvolError), open_table(member, is_header) as table:
            return bool(open_reader(reader, table, settings))
    return False
