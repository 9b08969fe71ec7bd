"""Tickers: the spelling that results show, the `identity` of an instrument, and its folder.

Data is found, days are stored and rows are selected by the identity.
"""

import re
import sys
from collections.abc import Iterable
from functools import lru_cache
from urllib.parse import quote, unquote

from hfvol.errors import UsageError

_PLAIN = re.compile(r"[A-Z0-9][A-Z0-9+=$^#_]{0,15}(\.[A-Z0-9+=$^#_]{1,10}){0,3}")
_LONGEST_FOLDER = 200  # bytes; a day and an ending must still fit in a file's name
_KINDS = {"p": "PR", "w": "WS", "r": "RT"}
_DEVICE = re.compile(r"^(CON|PRN|AUX|NUL|COM\d|LPT\d)(?=\.|$)")
_SEPARATOR = re.compile(r"(?<=\w)(\s+|[/-])(?=\w)")
CURRENCIES = (
    "USD|EUR|JPY|GBP|CHF|CAD|AUD|NZD|SEK|NOK|DKK|ISK|PLN|HUF|CZK|RON|BGN|HRK|RSD|UAH|TRY|RUB|KZT|"
    "ILS|SAR|AED|QAR|KWD|BHD|OMR|JOD|EGP|MAD|NGN|KES|GHS|ZAR|MXN|BRL|CLP|COP|PEN|ARS|UYU|CNH|CNY|"
    "HKD|TWD|SGD|KRW|INR|PKR|LKR|BDT|THB|MYR|IDR|PHP|VND|XAU|XAG|XPT|XPD"
)
# Polygon's C: says that any two codes are currencies.
_PAIR = re.compile(rf"({CURRENCIES})[./_-]?({CURRENCIES})|C:([A-Z]{{3}})[./_-]?([A-Z]{{3}})")


def spelling(symbol: str) -> str | None:
    """`brk b` and `BRK-B` are `BRK.B`, and `EUR/USD` is `EURUSD`. None for what is no symbol."""
    name = _as_written(symbol)
    return name and (currency_pair(name) or name)


def _as_written(symbol: str) -> str | None:
    name = _SEPARATOR.sub(".", polygon_symbol(symbol.strip(), if_sure=True).upper())
    is_symbol = (
        name.isprintable() and any(map(str.isalnum, name)) and not re.search(r"\.\.|;", name)
    )
    return name if is_symbol and len(folder_name(name)) <= _LONGEST_FOLDER else None


def currency_pair(symbol: str) -> str | None:
    """`EUR/USD` and Polygon's `C:EUR-USD` are `EURUSD`. None for any other symbol."""
    pair = _PAIR.fullmatch(symbol.upper())
    return "".join(filter(None, pair.groups())) if pair else None


def polygon_symbol(symbol: str, *, if_sure: bool = False) -> str:
    """A lower-case p, w or r marks a preferred share, warrant or right: `TpC` is `T.PRC`.

    With `if_sure`, a symbol such as `Bp` is left alone, since it may just be capitalised.
    """
    parts = re.fullmatch(r"([A-Z]+)([pwr])([A-Z]?)(w?)", symbol)
    if not parts or (if_sure and len(symbol) == 2):
        return symbol
    root, kind, series, when_issued = parts.groups()
    return f"{root}.{_KINDS[kind]}{series}{'.WI' * len(when_issued)}"


def normalise_ticker(ticker: str) -> str:
    name = spelling(ticker) if isinstance(ticker, str) else None
    if name is None:
        raise UsageError(f"{ticker!r} is not a ticker. Write it like NVDA or BRK.B.")
    return name


def distinct_tickers(tickers: Iterable[str]) -> list[str]:
    """Each instrument once, as it is first spelled."""
    by_identity: dict[str, str] = {}
    for ticker in map(normalise_ticker, tickers):
        by_identity.setdefault(identity(ticker), ticker)
    return list(by_identity.values())


def folder_name(ticker: str) -> str:
    """A name that is safe on any system, and from which `ticker_of_folder` gives the ticker back.

    Other characters than a plain ticker's are escaped as in a URL: M&M.NS is in M%26M.NS. Windows
    keeps names such as CON for devices, so there they get a tilde.
    """
    name = ticker
    if not _PLAIN.fullmatch(ticker):
        escaped = quote(ticker, safe="+=$^#", errors="replace")
        name = re.sub(r"~|^[.-]|\.$", lambda found: f"%{ord(found[0]):02X}", escaped)
    return _DEVICE.sub(r"\g<0>~", name) if sys.platform == "win32" else name


def ticker_of_folder(name: str) -> str | None:
    """None for a folder that is no ticker's, such as `reports`."""
    escaped = name.replace("~", "")
    ticker = unquote(escaped)
    is_its_own = _as_written(ticker) == ticker and folder_name(ticker).replace("~", "") == escaped
    return ticker if is_its_own else None


def identity(ticker: str) -> str:
    """Equal for all spellings of one instrument.

    TAQ splits Nasdaq's five-letter symbols after the fourth letter, so GOOG.L is GOOGL. Shorter
    roots keep their dot, because BF.B and BFB can be two companies.
    """
    root, _, suffix = ticker.partition(".")
    is_split = len(root) == 4 and len(suffix) == 1
    return currency_pair(ticker) or (root + suffix if is_split else ticker)


@lru_cache(maxsize=1024)
def stored_spellings(ticker: str) -> tuple[str, ...]:
    """The names that its folders may have, its own first. Up to 0.4.0 each spelling got one."""
    key = identity(ticker)
    pairs = (f"{start}{key[:3]}{mark}{key[3:]}" for start in ("", "C:") for mark in ("", ".", "_"))
    is_pair = currency_pair(key) or (len(key) == 6 and key.isalpha())
    names = (ticker, key, f"{key[:4]}.{key[4:]}", *(pairs if is_pair else ()))
    return tuple(dict.fromkeys(name for name in names if identity(name) == key))
