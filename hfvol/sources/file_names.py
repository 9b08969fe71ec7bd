"""The tickers of files that have no ticker column, as far as their paths show them.

A name loses its ending, its dates, and the words for a vendor or a kind of data. What is left is
the symbol, whole.
"""

import re
from collections.abc import Collection
from dataclasses import dataclass
from itertools import chain
from pathlib import PurePath
from urllib.parse import unquote

from hfvol.tables.files.streams import Member
from hfvol.taq.tickers import CURRENCIES, currency_pair, identity, spelling

FRAME = "the frame"  # the name of a table that is no file
_NAMELESS = "DATA"
_ENDINGS = re.compile(
    r"(\.(csv|psv|tsv|txt|dat|json|jsonl|ndjson|parquet|pq|arrow|ipc|feather|xls[xmb]?|dta|"
    r"sas7bdat|xpt|zip|gz|zst|bz2|xz))+$",
    re.IGNORECASE,
)
_DATES = re.compile(
    r"(?<![A-Za-z0-9])((19|20)\d\d[-_.](0\d|1[0-2])([-_.]\d\d)?|\d\d[-.]\d\d[-.]\d{4})(?!\d)"
    r"|(?<=[A-Za-z])(19|20)\d\d(0\d|1[0-2])[0-3]\d(?!\d)| ?\(\d+\)"
)
# What a file holds, where it is from, or which part it is. Some are tickers too, but seldom.
_NO_TICKER = re.compile(
    r"(agg)?trades?|quotes?|ticks?|prices?|bars?|ohlcv?|candle(stick)?s?|klines?|aggs?|intraday|"
    r"last|history|historical|data|raw|clean(ed)?|sample|simulated|plain|local|utc|gmt|taq|"
    r"daily|monthly|wrds|nyse|nasdaq|amex|bats|xnys|xnas|itch|glbx|mdp3|lean|polygon|"
    r"databento|lobster|binance|alpaca|tradingview|coinbase|kraken|kibot|"
    r"dukascopy|jforex|metatrader|mt[45]|ninjatrader|tardis|bloomberg|lseg|refinitiv|yahoo|"
    r"yf|yfinance|firstrate|histdata|truefx|oanda|ascii|dat|message|orderbook|n?bbo|"
    r"(un)?adjusted|fixed|corrected|final|full|copy|export|download|morning|afternoon|"
    r"(part|day|v)\d+|part|day|\d\d?(s|sec|m|min|minutes?|h|hour)|m(1|5|15|30)(20\d{2,4})?|t20\d+|"
    r"\d{7,}|(19|20)\d\d(0\d|1[0-2])|jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec",
    re.IGNORECASE,
)
# Names that people give to any file. Other short words in small letters count as stated tickers.
_ANY_FILE = re.compile(
    r"all|test|file|rows?|mine|my|te?mp|in|input|out|table|book|one|two|new|old|."
)
# A symbol with its exchange or class is one, even where its root is such a word: LSEG.L, DEC.PA.
_WITH_SUFFIX = re.compile(r"(?!NYSE|AMEX|X[A-Z]{3}\.|TAQ|WRDS)[A-Z0-9]{1,6}\.[A-Z]{1,2}(?![^-_ |])")
_PARTITION = re.compile(r"(?i)(?:ticker|symbol|sym|sym_root|pair)=(.+)")  # as Arrow and Spark write
# What belongs to the word before it: a share's class, a currency, or a kind of contract.
_TAIL = re.compile(rf"(?i)[a-z]|{CURRENCIES}|USD[TC]|BUSD|BTC|ETH|PERP")


@dataclass(frozen=True)
class FileName:
    ticker: str  # the best guess
    others: tuple[str, ...]  # parts of the path that a call may ask for too
    is_stated: bool  # False if the path has nothing that looks like a ticker

    def names(self, ticker: str) -> bool:
        return identity(ticker) in map(identity, (self.ticker, *self.others))


def tickers_in_names(members: Collection[Member]) -> dict[Member, FileName]:
    """Words that all the files share count only if nothing else is left."""
    if not members:
        return {}
    shared_folders = set.intersection(*(set(member.path.parent.parts) for member in members))
    found = {member: _candidates(member, shared_folders) for member in members}
    shared = set.intersection(*(set(chain(*symbols)) for symbols, _ in found.values()))
    names = {}
    for member, (symbols, is_stated) in found.items():
        own = ([part for part in parts if part not in shared] for parts in symbols)
        ticker = spelling("_".join(next(filter(None, own), symbols[0]))) or _NAMELESS
        folder = member.path.parent.name
        others = filter(None, map(spelling, [*chain(*symbols), folder, *_small_words(member)]))
        names[member] = FileName(ticker, tuple(others), is_stated)
    return names


def _candidates(member: Member, shared_folders: set[str]) -> tuple[list[list[str]], bool]:
    """The symbols of the likeliest sort, each as its parts; and whether they look like tickers."""
    if str(member) == FRAME:
        return [[_NAMELESS]], False
    stems, folder = _stems(member), member.path.parent.name
    symbols = [parts for stem in stems for parts in _symbols_in(stem)]
    words = [word for stem in stems for word in re.findall(r"[^\W_]+", stem)]
    own_folders = [name for name in member.path.parent.parts[::-1] if name not in shared_folders]
    partitions = filter(None, map(_PARTITION.fullmatch, member.path.parts[:-1]))
    capitals = [[part for part in parts if _is_in_capitals(part)] for parts in symbols]
    is_short = bool(symbols) and re.fullmatch(r"[a-z]{1,5}(\W[a-z]+)?|\d{4,6}", symbols[0][0])
    for sort, is_stated in (
        ([[unquote(partition[1])] for partition in partitions], True),
        ([[part] for parts in symbols for part in parts if currency_pair(part)], True),
        (capitals, True),
        ([[folder]] if folder.isupper() else [], True),
        (symbols, bool(is_short) and not _ANY_FILE.fullmatch(symbols[0][0])),
        ([[folder]] if _is_like_a_ticker(folder) else [], False),
        ([[word] for word in words if word.isupper() and word.isalpha()], False),
        (
            [
                [name]
                for name in own_folders
                if currency_pair(name) or _is_like_a_ticker(name.lower())
            ],
            False,
        ),
        ([[word] for word in words if not re.fullmatch(r"(19|20)\d{6}", word)][:1], False),
    ):
        if usable := [parts for parts in sort if parts and spelling("_".join(parts))]:
            return usable, is_stated
    return [[_NAMELESS]], False


def _stems(member: Member) -> list[str]:
    """The name within an archive and the file's own, with a bar in place of each date."""
    names = filter(None, (PurePath(member.inner).name, member.path.name))
    return [_DATES.sub("|", _ENDINGS.sub("", unquote(name))) for name in names]


def _symbols_in(stem: str) -> list[list[str]]:
    """The runs of words that are left, each as its parts: BRK-B is one part, and acme_ibm two."""
    if whole := _WITH_SUFFIX.match(stem):
        return [[whole[0]], *_symbols_in(stem[whole.end() :])]
    symbols: list[list[str]] = [[]]
    for gap, word in re.findall(r"([-_., |]*)([^-_., |]+)", stem):
        parts = symbols[-1]
        is_tail = bool(parts) and len(gap) == 1 and gap != "|" and _TAIL.fullmatch(word)
        is_a_count = re.fullmatch(r"\d{1,3}", word) or (
            re.fullmatch(r"(19|20)\d\d", word) and any(symbols)
        )
        if is_tail and not currency_pair(parts[-1]):
            parts[-1] += f".{word}" if len(word) == 1 else gap + word
        elif _NO_TICKER.fullmatch(word) or (is_a_count and not (parts and gap == ".")):
            symbols.append([])
        elif parts and (gap == "." or (gap == "-" and parts[-1].islower() == word.islower())):
            parts[-1] += gap + word
        elif "|" in gap:
            symbols.append([word])
        else:
            parts.append(f".{word}" if stem.startswith(f".{word}") else word)
    return [parts for parts in symbols if parts]


def _small_words(member: Member) -> list[str]:
    """Beside capitals they are no guess, but `ibm_NEWS.csv` is still IBM's if that is asked for."""
    parts = (part for stem in _stems(member) for parts in _symbols_in(stem) for part in parts)
    return [part for part in parts if part.islower()]


def _is_in_capitals(part: str) -> bool:
    return re.split(r"\.[a-z]$", part)[0].isupper()


def _is_like_a_ticker(folder: str) -> bool:
    """A folder in small letters, such as Lean's `ibm`, if it is as short as a ticker."""
    return bool(re.fullmatch("[a-z]{1,5}", folder)) and not _NO_TICKER.fullmatch(folder)
