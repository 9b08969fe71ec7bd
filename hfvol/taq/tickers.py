"""Tickers: one spelling for each, safe to use as a folder name."""

import re
from pathlib import Path

from hfvol.errors import UsageError
from hfvol.taq.streams import Member, line_blocks, open_member

_SAFE = re.compile(r"[A-Z0-9][A-Z0-9+=$^#_]{0,15}(\.[A-Z0-9+=$^#_]{1,10}){0,3}")
_SEPARATOR = re.compile(r"(?<=\w)(\s+|[/-])(?=\w)")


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
    """Tickers on lines or between commas. `#` starts a comment, and a heading is passed over."""
    if not path.is_file():
        raise UsageError(f"There is no file {path}.")
    with open_member(Member(path)) as stream:
        lines = b"".join(line_blocks(stream, path, -1)).decode().splitlines()
    cells = [cell for line in lines for cell in re.split("[,;\t]", re.split(r"(^|\s)#", line)[0])]
    names = [name for cell in cells if (name := cell.strip().strip('"'))]
    has_heading = names and names[0].lower() in ("ticker", "tickers", "symbol", "symbols")
    return names[1:] if has_heading else names
