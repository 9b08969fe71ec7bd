"""The best bid and offer through a day, from each venue's quotes or from the best ones as given.

The rules are Holden and Jacobsen's (2014). A quote that does not count still takes the place of
that venue's quote before it, which would otherwise stand for too long.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from hfvol.runtime.arrays import Booleans, Floats, Integers
from hfvol.runtime.clock import SECOND
from hfvol.runtime.kernels import kernel
from hfvol.runtime.stamps import in_whole_seconds
from hfvol.taq.calendar import Session

COLUMNS = ("bid", "ask", "bid_size", "ask_size")
_BID, _ASK, _BID_SIZE, _ASK_SIZE = range(4)
_MOST_VENUES = 256
_STUB_SPREADS = 10  # a quote that is so many times the usual spread says little about the price


@dataclass(frozen=True)
class BestQuotes:
    """`changes` has `time` on the market's wall clock, and `COLUMNS` with null for an empty side.

    Its first row is the quote that stands at the open, if there is one.
    """

    changes: pl.DataFrame
    dropped: dict[str, int]  # rows outside the hours, and those that leave the best quotes as is
    blanked: dict[str, int]  # rows that withdraw a venue's quote, by the reason


def best_quotes(pieces: Sequence[Callable[[], pl.DataFrame]], session: Session) -> BestQuotes:
    """`pieces` give the rows of `QuoteReader`. Those that are in order are taken one at a time."""
    try:
        return _follow((_require_order(load()) for load in pieces), session)
    except _NeedsAllRows:
        rows = pl.concat((load() for load in pieces), how="diagonal")
    if (steps := rows["time"].diff()).min() != steps.max() and (steps <= 0).all():
        rows = rows.reverse()  # newest first, and so are the ties
    has_sequence = "sequence" in rows.columns and not rows["sequence"].has_nulls()
    rows = rows.sort(["time", "sequence"] if has_sequence else "time", maintain_order=True)
    return _follow([rows.with_columns(time=spread_over_seconds(rows["time"].to_numpy()))], session)


def spread_over_seconds(times: Integers) -> Integers:
    """Where stamps are whole seconds, put the i-th of a second's N rows at (2i - 1)/2N of it."""
    if (seconds := _shared_seconds(times)) is None:
        return times
    times = seconds
    firsts = np.flatnonzero(np.diff(times, prepend=times[0] - 1))
    counts = np.diff(firsts, append=len(times))
    ranks = np.arange(len(times)) - np.repeat(firsts, counts)
    return np.asarray(times + (2 * ranks + 1) * SECOND // (2 * np.repeat(counts, counts)))


def telling_midpoints(bids: Floats, asks: Floats) -> Floats:
    """NaN where a side is empty, where the quotes are locked or crossed, and for a stub quote."""
    spreads = asks - bids
    is_proper = spreads > 0
    if is_proper.any():
        is_proper &= spreads <= _STUB_SPREADS * np.median(spreads[is_proper])
    return np.where(is_proper, ((bids + asks) / 2).round(12), np.nan)


class _NeedsAllRows(Exception):
    """The rows have to be sorted, or spread over their seconds."""


def _shared_seconds(times: Integers) -> Integers | None:
    """The rows' seconds, if those are their stamps. Samples with one row a second are exact."""
    seconds = in_whole_seconds(times)
    return seconds if seconds is not None and (np.diff(seconds) == 0).any() else None


def _require_order(rows: pl.DataFrame) -> pl.DataFrame:
    times = rows["time"].to_numpy()
    steps = np.diff(times)
    is_misplaced = steps < 0
    if "sequence" in rows.columns:
        is_misplaced |= (steps == 0) & (np.diff(rows["sequence"].to_numpy()) < 0)
    if is_misplaced.any() or _shared_seconds(times) is not None:
        raise _NeedsAllRows
    return rows


def _follow(pieces: Iterable[pl.DataFrame], session: Session) -> BestQuotes:
    book, best = np.zeros((_MOST_VENUES, len(COLUMNS))), np.zeros(len(COLUMNS))
    venues: dict[str | None, int] = {}
    changes, blanked, count, in_hours, latest = [], Counter[str](), 0, 0, -(2**63)
    for rows in filter(len, pieces):
        times, count = rows["time"].to_numpy(), count + len(rows)
        if times[0] < latest:
            raise _NeedsAllRows
        latest, stop = times[-1], int(np.searchsorted(times, session.close))
        rows, in_hours = rows[:stop], in_hours + stop - int(np.searchsorted(times, session.open))
        quotes = np.array([_floats(rows, name) for name in COLUMNS]).reshape(len(COLUMNS), stop)
        is_void = ~_floats(rows, "is_firm", 1.0).astype(bool)
        blanked["condition"] += int(is_void.sum())
        if "exchange" in rows.columns:
            is_crossed = (quotes[_BID] > quotes[_ASK]) & (quotes[_ASK] > 0) & ~is_void
            blanked["crossed"] += int(is_crossed.sum())
            is_void |= is_crossed
        places, is_change = _venue_numbers(rows, venues), np.empty(stop, bool)
        _update_best(book[: len(venues)], best, places, is_void, quotes, is_change)
        columns = dict(zip(COLUMNS, quotes[:, is_change], strict=True))
        changes.append(pl.DataFrame({"time": times[:stop][is_change], **columns}))
    schema = {"time": pl.Int64} | dict.fromkeys(COLUMNS, pl.Float64)
    table = pl.concat([pl.DataFrame(schema=schema), *changes])
    before_open = int(table["time"].search_sorted(session.open))
    table = table[max(before_open - 1, 0) :]
    unchanged = in_hours - (len(table) - bool(before_open))
    dropped = {"hours": count - len(table) - unchanged, "unchanged": unchanged}
    known = (pl.when(pl.col(name) > 0).then(name) for name in COLUMNS)
    return BestQuotes(table.select("time", *known), dropped, dict(blanked))


def _floats(rows: pl.DataFrame, name: str, default: float = np.nan) -> Floats:
    if name not in rows.columns:
        return np.full(len(rows), default)
    return rows[name].cast(pl.Float64).fill_null(default).to_numpy()


def _venue_numbers(rows: pl.DataFrame, venues: dict[str | None, int]) -> Integers:
    """Each row's place in the book. `venues` gets those that are new."""
    if "exchange" not in rows.columns:
        return np.full(len(rows), venues.setdefault(None, len(venues)))
    names = rows["exchange"].fill_null("")
    distinct = names.unique()
    codes = distinct.to_physical().to_numpy()
    by_code = np.zeros(codes.max(initial=0) + 1, np.int64)
    by_code[codes] = [venues.setdefault(name, len(venues)) % _MOST_VENUES for name in distinct]
    return by_code[names.to_physical().to_numpy()]


@kernel
def _update_best(
    book: Floats,
    best: Floats,
    venues: Integers,
    is_void: Booleans,
    quotes: Floats,
    changed: Booleans,
) -> None:
    """Replace each column of `quotes` by the best ones after it. `book` has a row for each venue.

    As on the tape, a best quote's size is the largest that one venue has at that price.
    """
    for row in range(len(venues)):
        for part in range(4):
            if is_void[row]:
                book[venues[row], part] = 0
            elif not np.isnan(quotes[part, row]):
                book[venues[row], part] = quotes[part, row]
        bid = ask = bid_size = ask_size = 0.0
        for venue in book:
            if venue[_BID] > bid or (venue[_BID] == bid > 0 and venue[_BID_SIZE] > bid_size):
                bid, bid_size = venue[_BID], venue[_BID_SIZE]
            is_lower = ask == 0 or venue[_ASK] < ask
            if venue[_ASK] > 0 and (
                is_lower or (venue[_ASK] == ask and venue[_ASK_SIZE] > ask_size)
            ):
                ask, ask_size = venue[_ASK], venue[_ASK_SIZE]
        changed[row] = False
        for part, value in enumerate((bid, ask, bid_size, ask_size)):
            changed[row] |= value != best[part]
            quotes[part, row] = best[part] = value
