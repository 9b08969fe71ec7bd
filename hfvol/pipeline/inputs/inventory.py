"""What the data holds, for `hfvol list` and for commands that are not told what to take."""

import logging
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

import polars as pl

from hfvol.errors import HfvolError, UsageError
from hfvol.pipeline.inputs.locations import DEFAULT_DATA, data_location, location_of
from hfvol.pipeline.inputs.passed_over import passed_over_warnings
from hfvol.pipeline.stages import kind_of_prices
from hfvol.pipeline.stages.clean import TRADES
from hfvol.pipeline.stages.definition import Raw
from hfvol.pipeline.storage.store import Store
from hfvol.runtime.clock import DAY
from hfvol.runtime.progress import Progress, silent
from hfvol.settings import Settings
from hfvol.sources.scanning import CatalogueEntry
from hfvol.sources.source import Source, some_of
from hfvol.tables.files.streams import Member
from hfvol.tables.values.clocks import Clock
from hfvol.taq.bar_stamps import BAR_ENDS, BAR_STARTS
from hfvol.taq.calendar import is_trading_day, parse_day, session_of, trading_days
from hfvol.taq.reading.reader import ANY_TICKER, Reader
from hfvol.taq.tickers import distinct_tickers, identity, spelling

_SCHEMA = {
    "ticker": pl.String,
    "day": pl.Date,
    "kind": pl.String,
    "rows": pl.Int64,
    "layout": pl.String,
    "simulated": pl.Boolean,
    "file": pl.String,
    "unreadable": pl.Int64,  # rows that belong, or may belong, to the ticker-day
    "ticker_from": pl.String,
    "clock": pl.String,
    "first": pl.Int64,  # times of day on the market's clock
    "last": pl.Int64,
    "contracts": pl.Int64,  # 0 unless the file tells contracts apart
}
_log = logging.getLogger("hfvol")
# Opens the data to see what it has. A batch gives its own, which keeps the rows that it reads.
Survey = Callable[[Any, Settings, Path, Progress, type[Reader]], Source]
GivenDay = str | date | None


@dataclass(frozen=True)
class Inventory:
    table: pl.DataFrame  # a row for each ticker-day of each file
    damaged: list[str]  # why files could not be read
    without_rows: list[Member]  # the files that are damaged, or are of none of the kinds
    unreadable_rows: dict[str, int]  # by file
    clocks: set[Clock]

    @property
    def unread(self) -> list[str]:
        """In words, what the table does not count."""
        lines = [
            f"{file} has {rows:,} rows that cannot be read. A run names the first."
            for file, rows in self.unreadable_rows.items()
        ]
        if files := self.without_rows:
            count = "1 file holds" if len(files) == 1 else f"{len(files):,} files hold"
            lines.append(
                f"{count} no trades, quotes or bars that can be read: {some_of(files, 5)}."
            )
        return lines


def _listing(
    place: Any, settings: Settings, workspace: Path, progress: Progress, reader: type[Reader]
) -> Source:
    return Source(place, settings, None, None, workspace, progress, kind=reader, keeps_rows=False)


def take_inventory(
    data: Any,
    kinds: Collection[Raw],
    store: Store,
    settings: Settings,
    progress: Progress,
    survey: Survey = _listing,
) -> Inventory:
    """Every file is read once, and remembered. It fails if none has any rows of these kinds."""
    location = data_location(data, settings)
    if location is None and not DEFAULT_DATA.is_dir():
        raise UsageError("Name your trades with --data PATH, or give a ticker and a day.")
    place = DEFAULT_DATA if location is None else location
    rows, damaged, reasons, without_rows = [], [], [], []
    unreadable, clocks = dict[str, int](), set[Clock]()
    for kind in kinds:
        with closing(survey(place, settings, store.workspace, progress, kind.reader())) as source:
            for member, entry in source.entries():
                if entry.unreadable_in_file:
                    unreadable.setdefault(str(member), entry.unreadable_in_file)
                if entry.rows or entry.unreadable:
                    rows.append(_row(source, kind, member, entry))
                    clocks.add(entry.clock)
            damaged += source.damaged
            reasons.append(source.why_empty())
            without_rows.append(source.without_rows)
    if not rows:
        raise HfvolError(reasons[0])
    table = pl.DataFrame(rows, _SCHEMA, orient="row").cast({"first": pl.Time, "last": pl.Time})
    table = table.sort("ticker", "day", maintain_order=True)
    unread = sorted(set.intersection(*without_rows), key=str)
    return Inventory(table, list(dict.fromkeys(damaged)), unread, unreadable, clocks)


def _row(source: Source, kind: Raw, member: Member, entry: CatalogueEntry) -> tuple[Any, ...]:
    """In the order of `_SCHEMA`."""
    ticker, basis = entry.spelling, "a column"
    if entry.ticker == ANY_TICKER:
        file = source.file_names[member]
        ticker, basis = file.ticker, "the path" if file.is_stated else "a guess"
    name, layout = kind.name, entry.layout
    if entry.row_kind in (BAR_STARTS, BAR_ENDS):
        name, layout = "bars", f"{layout}; times are {entry.row_kind}"
    facts = (entry.day, name, entry.rows, layout, entry.simulated, str(member))
    times = (str(entry.clock), entry.first % DAY, entry.last % DAY)
    return ticker, *facts, entry.unreadable, basis, *times, len(entry.contracts)


@dataclass(frozen=True)
class Choice:
    """The tickers and days that a call names. What it leaves out is all that there is."""

    tickers: Collection[str] = ()
    day: GivenDay = None
    first: GivenDay = None
    last: GivenDay = None
    kind: Raw = TRADES  # the input whose tickers and days are taken
    days: Sequence[date] = ()  # trading days, in place of a day or a span

    def __post_init__(self) -> None:
        if self.day and (self.first or self.last):
            raise UsageError("Give either --day, or a range with --from and --to.")

    @classmethod
    def of_call(
        cls, tickers: str | Collection[str] | None, day: GivenDay, last: GivenDay
    ) -> "Choice":
        """From the Python API, where a text lists tickers by commas and `last` ends a span."""
        if isinstance(tickers, str):
            tickers = tickers.split(",")
        names = () if tickers is None else tickers
        return cls(names, first=day, last=last) if last else cls(names, day)

    def resolve(
        self,
        data: Any,
        store: Store,
        settings: Settings,
        progress: Progress = silent,
        *,
        options: Mapping[str, Any] = {},
        survey: Survey = _listing,
    ) -> tuple[list[str], list[date]]:
        """The tickers, and the trading days in order."""
        tickers, days = (
            distinct_tickers(self.tickers),
            self.named_days(settings),
        )
        if tickers and days:
            return tickers, days
        if self.kind == TRADES:
            kind, place = kind_of_prices(settings), data_location(data, settings, options)
        else:
            kind, place = self.kind, location_of(self.kind, options, settings)
        held = _ticker_days(place, kind, store, settings, progress, survey)
        first, last = self.span
        keys = set(map(identity, tickers))
        names = {identity(ticker) for ticker, _ in held}
        # A single file may have no ticker column; if it has other tickers, the run will say so.
        is_any = not keys or (len(names) == 1 and not keys & names)
        wanted = [
            (ticker, day)
            for ticker, day in held
            if (is_any or identity(ticker) in keys)
            and (day in days if days else first <= day <= last)
            and is_trading_day(day, settings.market)
        ]
        if not wanted:
            raise HfvolError(
                f"The data has no such trading day. It has {some_of(sorted({t for t, _ in held}))} "
                f"on {some_of(sorted({day for _, day in held}))}."
            )
        return (
            tickers or distinct_tickers(sorted({ticker for ticker, _ in wanted})),
            days or sorted({day for _, day in wanted}),
        )

    def resolve_one(
        self,
        data: Any,
        store: Store,
        settings: Settings,
        progress: Progress = silent,
        *,
        options: Mapping[str, Any] = {},
    ) -> tuple[str, date]:
        tickers, days = self.resolve(data, store, settings, progress, options=options)
        _require_one_each(ticker=tickers, day=days)
        return tickers[0], days[0]

    def resolve_ticker(
        self, data: Any, store: Store, settings: Settings, progress: Progress = silent
    ) -> tuple[str, list[date]]:
        """One ticker, and its days."""
        tickers, days = self.resolve(data, store, settings, progress)
        _require_one_each(ticker=tickers)
        return tickers[0], days

    @property
    def names_anything(self) -> bool:
        return bool(self.tickers or self.day or self.first or self.last or self.days)

    @property
    def span(self) -> tuple[date, date]:
        """The first and last day that it allows."""
        first, last = self.day or self.first, self.day or self.last
        return parse_day(first) if first else date.min, parse_day(last) if last else date.max

    def named_days(self, settings: Settings) -> list[date]:
        """Empty unless they are all named."""
        if self.days:
            return list(self.days)
        if self.day:
            return [session_of(parse_day(self.day), settings.market).day]
        if self.first and self.last:
            return trading_days(parse_day(self.first), parse_day(self.last), settings.market)
        return []


def _require_one_each(**candidates: list[Any]) -> None:
    choices = [
        f"Choose a {what}: there are {some_of(found)}."
        for what, found in candidates.items()
        if len(found) > 1
    ]
    if choices:
        raise UsageError(" ".join(choices))


def _ticker_days(
    data: Any, kind: Raw, store: Store, settings: Settings, progress: Progress, survey: Survey
) -> list[tuple[str, date]]:
    """Those in the data, or without any data those in OUT."""
    tickers = store.tickers() if data is None and not DEFAULT_DATA.is_dir() else []
    if stored := [(name, day) for name in tickers for day in store.days(name)]:
        return stored
    found = take_inventory(data, [kind], store, settings, progress, survey)
    for text in passed_over_warnings(found.table, found.without_rows, found.clocks, settings):
        _log.warning(f"warning: {text}")
    return [row for row in found.table.select("ticker", "day").rows() if spelling(row[0])]
