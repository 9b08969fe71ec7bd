"""Tickers: one spelling for each, safe to use as a folder name."""

import re
from pathlib import Path

from hfvol.errors import UsageError
from hfvol.taq.streams import Member, line_blocks, open_member

_SAFE = re.compile(r"[A-Z0-9][A-Z0-9+=$^#_]{0,15}(\.[A-Z0-9+=$^#_]{1,10}){0,3}")
_SEPARATOR = re.compile(r"(?<=\w)(\s+|[/-])(?=\w)")
_CELL = re.compile(r' *("[^"]*"|[^,;|\t]*)\s*?(?:[,;|\t]|$)')
_HEADINGS = ("ticker", "tickers", "symbol", "symbols")


def spelling(symbol: str) -> str | None:
    """`brk b`, `BRK-B` and `BRK/B` are all `BRK.B`. None if it cannot be a ticker."""
    name = _SEPARATOR.sub(".", symbol.strip().upper())
    return name if _SAFE.fullmatch(name) else None


def normalise_ticker(ticker: str) -> str:
    name = spelling(ticker) if isinstance(ticker, str) else None
    if name is None:
        raise UsageError(f"{ticker!r} is not a ticker. Write it like NVDA or BRK.B.")
    return name


def lookup_key(ticker: str) -> str:
    """The name that data is matched by.

    TAQ splits Nasdaq's five-letter symbols after the fourth letter, so GOOG with the suffix L is
    GOOGL. Shorter roots keep their dot, because BF.B and BFB can be two companies.
    """
    root, _, suffix = ticker.partition(".")
    return root + suffix if len(root) == 4 and len(suffix) == 1 else ticker


def read_ticker_list(path: Path) -> list[str]:
    """Tickers on lines or between commas. `#` starts a comment.

    In a table, they are the column with a heading such as "ticker" or "symbol".
    """
    if not path.is_file():
        raise UsageError(f"There is no file {path}.")
    with open_member(Member(path)) as stream:
        lines = b"".join(line_blocks(stream, path, -1)).decode().splitlines()
    uncommented = [re.split(r"(^|\s)#", line)[0] for line in lines]
    rows = [[cell.strip().strip('"') for cell in _CELL.findall(line)] for line in uncommented]
    for number, row in enumerate(rows):
        if places := [k for k, cell in enumerate(row) if cell.lower() in _HEADINGS]:
            rows = rows[number + 1 :]
            rows = [own[places[0] :][:1] for own in rows] if len(row) > 1 else rows
            break
    try:
        return [normalise_ticker(cell) for row in rows for cell in row if cell]
    except UsageError as error:
        raise UsageError(f"In {path}, {error}") from None
