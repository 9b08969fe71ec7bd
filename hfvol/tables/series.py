"""Any table, read whole by the code that reads trades, for `filter`, `forecast` and `events`."""

import re
from collections.abc import Collection
from contextlib import AbstractContextManager, nullcontext, suppress
from pathlib import Path
from typing import Any

import polars as pl

from hfvol.errors import HfvolError, UsageError
from hfvol.settings import Settings
from hfvol.tables.files.formats import frame_table, open_table
from hfvol.tables.files.streams import members_of
from hfvol.tables.files.table import Table, positions, simplified
from hfvol.tables.files.text import HeaderTest
from hfvol.tables.row_rules import passing, selection
from hfvol.tables.values import keys
from hfvol.tables.values.cells import (
    SKIP_HINT,
    NumberReader,
    UnreadableColumn,
    as_text,
    naming_the_file,
)
from hfvol.tables.values.clocks import TableClock
from hfvol.tables.values.dates import DateReader
from hfvol.tables.values.times import TimeReader

_NUMBER = r"^[+-]?[\d.,]+([eE][+-]?\d+)?$"
_DATE_NAMES = ("day", "date", "dt", "time", "datetime", "timestamp")
_PERCENT_SIGN = r"\s*%$"
_PLAIN_NUMBER = r"^-?(0|[1-9]\d{0,14})(\.\d+)?([eE][+-]?\d+)?$"


class SeriesFile:
    """`frame` has the file's own columns, unparsed, and the rows that pass input.select.

    A column goes by its heading, or else by its position from 1.
    """

    def __init__(
        self,
        source: Any,
        needed: list[str],
        settings: Settings,
        is_header: HeaderTest | None = None,
    ) -> None:
        """`source` is a path or a frame. By default the header is the line that has `needed`."""
        self.settings, self._skipped = settings, 0
        wanted = {simplified(name) for name in needed if not re.fullmatch(r"\d{1,3}", name)}

        def has_the_needed(row: list[str]) -> bool:
            return bool(wanted) and wanted <= set(map(simplified, row))

        with _opened(source, is_header or has_the_needed, settings.input.encoding) as table:
            chunks = [load() for load in table.chunks]
        self._table, self._numbers = (
            table,
            NumberReader(settings.input.decimal_mark, table.separator),
        )
        for name in needed:
            self._place(name)
        for chunk in chunks:
            for line, what in chunk.malformed:
                self._refuse_or_count(line, what, 1)
        if not sum(len(chunk.cells) for chunk in chunks):
            raise HfvolError(f"{table.name} has no rows.")
        frame, lines = (
            pl.concat(chunk.cells for chunk in chunks),
            pl.concat(chunk.lines for chunk in chunks),
        )
        used = pl.repeat(True, len(frame), eager=True)
        if table.unit == "line" and frame.width > 1:  # in one column, a blank is a missing value
            used = frame.select(pl.any_horizontal(pl.all().str.strip_chars() != "")).to_series()
        self._unselected = 0
        if tests := selection(settings.input.select, table.columns, table.name):
            passes = passing(frame, tests)
            self._unselected, used = int((used & ~passes).sum()), used & passes
            if not used.any():
                raise HfvolError(f"No row of {table.name} passes input.select.")
        self.frame, self._lines = frame.filter(used), lines.filter(used)
        self.frame.columns = _distinct(table.columns)

    def warnings(self) -> list[str]:
        """About the rows that were left out so far."""
        counts = {
            "unreadable rows were skipped": self._skipped,
            "rows are left out by input.select": self._unselected,
        }
        return [f"{count:,} {what}." for what, count in counts.items() if count]

    def list_of_columns(self) -> str:
        numbered = ", ".join(
            f"{place} {name!r}" for place, name in enumerate(self._table.columns, 1)
        )
        return f"{self._table.name} has the columns {numbered[:600]}."

    def heading(self, name: str) -> str:
        """That of a column, or its position if it has none."""
        return self._table.columns[self._place(name)] or str(self._place(name) + 1)

    def date_column(self, used: Collection[str], *, by_values_only: bool = False) -> str | None:
        """The position of the column that has the dates, among those not `used` for values.

        Failing that, a column that is called so may count the days in numbers.
        """
        free = self._without(used)
        found = keys.date_column(free, self.settings.input.date_format)
        if found is None and not by_values_only:
            found = next((name for name in free.columns if simplified(name) in _DATE_NAMES), None)
        return None if found is None else self._key_of(found)

    def name_column(self, times: pl.Series, used: Collection[str]) -> str | None:
        """The column of `frame` that tells several series apart, if their `times` repeat."""
        return keys.name_column(self._without(used), times)

    def is_percent(self, name: str) -> bool:
        """Whether a column is written with percent signs, or shown with them in a sheet."""
        cells = self.cells(name)
        has_signs = cells.dtype == pl.String and as_text(cells).str.contains(_PERCENT_SIGN).any()
        return bool(has_signs) or self._place(name) in self._table.percent_columns

    def days(self, name: str) -> pl.Series:
        """Dates as they are written, or else as `times` gives them."""
        cells, date_format = self.cells(name), self.settings.input.date_format
        if keys.date_column(cells.to_frame(), date_format) is None:
            return self.times(name)
        with naming_the_file(self._table.name):
            return self._complete(name, keys.written_times(cells, date_format).dt.date())

    def cells(self, name: str) -> pl.Series:
        return self.frame.to_series(self._place(name))

    def numbers(self, name: str) -> pl.Series:
        """Under input.bad_rows = "skip" an unreadable number is counted, and is then missing.

        15% is 0.15, as it is in a spreadsheet.
        """
        cells, has_sign = self.cells(name), None
        if cells.dtype == pl.String and self.is_percent(name):
            has_sign = as_text(cells).str.contains(_PERCENT_SIGN).fill_null(False)
            cells = as_text(cells).str.replace(_PERCENT_SIGN, "")
        with naming_the_file(self._table.name):
            numbers, unreadable = self._numbers.read(cells)
        if has_sign is not None and has_sign.any():
            unreadable |= ~has_sign & (numbers != 0).fill_null(False)  # it may be in other units
            numbers = (numbers / 100).set(unreadable, None)
        if unreadable.any():
            self._refuse_or_count(*self._first(name, unreadable), int(unreadable.sum()))
        return numbers

    def times(self, name: str) -> pl.Series:
        """Datetimes for dates and times, and numbers for numbers."""
        with naming_the_file(self._table.name):
            return self._complete(name, self._parse_times(name))

    def _complete(self, name: str, times: pl.Series) -> pl.Series:
        if times.has_nulls():
            line, what = self._first(name, times.is_null())
            raise HfvolError(f"{self.at(line)}: {what}. Every row needs a time.")
        return times

    def line_of(self, row: int) -> str:
        return self.at(self._lines[row])

    def at(self, line: int) -> str:
        return f"{self._table.name}, {self._table.unit} {line}"

    def typed(self) -> pl.DataFrame:
        """`frame`, with text columns of plain numbers as numbers. 007 and NA stay text."""
        columns = []
        for cells in self.frame:
            text = as_text(cells).replace("", None) if self._table.unit == "line" else None
            if text is not None and text.str.contains(_PLAIN_NUMBER).all():
                cells = text.cast(pl.Float64 if text.str.contains("[.eE]").any() else pl.Int64)
            columns.append(cells)
        return pl.DataFrame(columns)

    def with_any_numbers(self) -> pl.DataFrame:
        """`typed`, with columns such as 0,25 or NA among numbers as numbers too."""
        frame = self.typed()
        for cells in frame.select(pl.col(pl.String)) if self._table.unit == "line" else []:
            reader = NumberReader(self.settings.input.decimal_mark, self._table.separator)
            with suppress(UnreadableColumn):
                numbers, unreadable = reader.read(cells)
                is_a_code = as_text(cells).str.contains(r"^0\d|\d{16}").any()
                if numbers.count() and not unreadable.any() and not is_a_code:
                    frame = frame.with_columns(numbers.alias(cells.name))
        return frame

    def on_clock(
        self, stamps: pl.DataFrame, names: list[str], zone: str, setting: str | None = None
    ) -> pl.Series:
        """The `stamps` from these columns of times and dates, on the wall clock of `zone`."""
        headings, vendor = list(map(self.heading, names)), self._table.zone
        clock = TableClock(zone, headings, self.frame.columns, setting=setting, vendor=vendor)
        return clock.convert(stamps, self.frame[clock.zone_column] if clock.zone_column else None)

    def _parse_times(self, name: str) -> pl.Series:
        cells = self.cells(name)
        columns, dates = self.settings.columns, DateReader(self.settings.input.date_format)
        if cells.dtype == pl.Date:
            return cells
        if not cells.dtype.is_temporal() and columns.time_unit == "auto":
            text = as_text(cells)
            if not text.str.contains(":").any():
                is_number = text.str.contains(_NUMBER) & ~text.str.contains(r"^\d+\.\d+\.\d+$")
                may_be_dates = text.str.contains(r"^(19|20)\d{6}$").all()
                if not is_number.any() or (may_be_dates and not dates.read(text).has_nulls()):
                    return dates.read(text).cast(pl.Datetime("ns"))
                whole = text.cast(pl.Int64, strict=False)
                return self._numbers.read(text)[0] if whole.has_nulls() else whole
        reader = TimeReader(dates, columns.time_unit, need_seconds=False, epoch=columns.epoch)
        stamps = reader.read(cells)
        if stamps["date"].is_null().all():
            stamps = stamps.with_columns(date=pl.lit(0, pl.Int64))
        return self.on_clock(stamps, [name], "UTC", columns.zone).cast(pl.Datetime("ns"))

    def _place(self, name: str) -> int:
        columns = self._table.columns
        exact = [place for place, heading in enumerate(columns) if heading == name]
        places = exact or [
            k for k, heading in enumerate(columns) if simplified(heading) == simplified(name)
        ]
        if not places and name in positions(len(columns)):
            return int(name) - 1
        if len(places) != 1:
            problem = "are several columns" if places else "is no column"
            raise UsageError(f"There {problem} {name!r}. {self.list_of_columns()}")
        return places[0]

    def _key_of(self, column: str) -> str:
        """What finds a column of `frame` again, even if its heading is empty or repeated."""
        position = str(self.frame.get_column_index(column) + 1)
        return column if position in self._table.columns else position

    def _without(self, used: Collection[str]) -> pl.DataFrame:
        places = {self._place(name) for name in used if name}
        return self.frame[:, [place for place in range(self.frame.width) if place not in places]]

    def _first(self, name: str, flags: pl.Series) -> tuple[int, str]:
        row = flags.arg_true()[0]
        return self._lines[
            row
        ], f"the {self.heading(name)} {str(self.cells(name)[row] or '')[:100]!r} cannot be read"

    def _refuse_or_count(self, line: int, what: str, count: int) -> None:
        if self.settings.input.bad_rows == "error":
            raise HfvolError(f"{self.at(line)}: {what}. {SKIP_HINT}")
        self._skipped += count


def _opened(source: Any, is_header: HeaderTest, encoding: str) -> AbstractContextManager[Table]:
    if not isinstance(source, Path):
        return nullcontext(frame_table(source))
    members = members_of(source)
    if len(members) != 1:
        raise HfvolError(f"{source} holds {len(members)} files. Unzip it and name one.")
    return open_table(members[0], is_header, whole=True, encoding=encoding)


def _distinct(names: list[str]) -> list[str]:
    distinct: list[str] = []
    for place, name in enumerate(names, 1):
        name = name or f"column_{place}"
        while name in distinct:
            name += "_"
        distinct.append(name)
    return distinct
