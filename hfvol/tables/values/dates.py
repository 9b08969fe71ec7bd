"""Dates, in whichever spelling leaves no doubt."""

import re
from datetime import date, datetime, timedelta

import polars as pl

from hfvol.runtime.clock import midnight
from hfvol.tables.values.cells import UnreadableColumn, as_text, by_distinct

_FORMATS = (
    "%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%d.%m.%Y", "%d%b%Y", "%d%b%y", "%d-%b-%Y", "%d-%b-%y",
    "%d %b %Y", "%d %B %Y", "%b %d, %Y", "%B %d, %Y", "%b %d %Y", "%A, %B %d, %Y", "%d.%m.%y",
)  # fmt: skip
_EITHER_ORDER = re.compile(r"(\d\d?)[/-](\d\d?)[/-](\d{4}|\d\d)")
_AT_MIDNIGHT = re.compile(r"[ T:](0?0:00(:00(\.0+)?)?|12:00(:00)? AM)(Z|[+-]\d\d:?\d\d)?$")
_IN_A_NAME = re.compile(r"(?<!\d)((?:19|20)\d\d)([-_]?)(\d\d)\2(\d\d)(?!\d)")


def day_in_name(name: str) -> date | None:
    """The one date in a file's name."""
    found = {_valid(int(y), int(m), int(d)) for y, _, m, d in _IN_A_NAME.findall(name)} - {None}
    return found.pop() if len(found) == 1 else None


def _valid(year: int, month: int, day: int) -> date | None:
    try:
        return date(year, month, day)
    except ValueError:
        return None


class DateReader:
    """Reads the dates of one table, and remembers whether its days or its months come first."""

    def __init__(self, date_format: str) -> None:
        self.date_format = date_format
        self.day_first: bool | None = None

    def read(self, cells: pl.Series) -> pl.Series:
        """Nanoseconds from 1970 to each date's midnight; null where there is no date."""
        if isinstance(cells.dtype, pl.Datetime):
            cells = cells.dt.date()
        if cells.dtype == pl.Date:
            days = cells.cast(pl.Int64)
            return days.set(days.abs().fill_null(0) > 100_000, None) * midnight(date(1970, 1, 2))
        try:
            return by_distinct(cells, self._nanoseconds, pl.Int64)
        except UnreadableColumn:
            self._learn_order(cells)
            return by_distinct(cells, self._nanoseconds, pl.Int64)

    def _learn_order(self, cells: pl.Series) -> None:
        pairs = [_EITHER_ORDER.match(cell) for cell in as_text(cells).drop_nulls().unique()]
        orders = {int(p[1]) > 12 for p in pairs if p and (int(p[1]) > 12) != (int(p[2]) > 12)}
        if len(orders) == 1:
            self.day_first = orders.pop()

    def _nanoseconds(self, text: str) -> int | None:
        day = self._parse(_AT_MIDNIGHT.sub("", text)) if text.isascii() else None
        return midnight(day) if day and 1700 < day.year < 2250 else None

    def _parse(self, text: str) -> date | None:
        if self.date_format and (day := _by_format(text, self.date_format)):
            return day
        if digits := re.fullmatch(r"(\d{4})(\d\d)(\d\d)([.,]0*)?", text):
            return _valid(*map(int, digits.groups()[:3]))
        if count := re.fullmatch(r"(\d{5})([.,]0*)?", text):
            as_excel = date(1899, 12, 30) + timedelta(int(count[1]))
            raise UnreadableColumn(
                f"the date {text} is a count of days, from a start that differs between SAS, R "
                f"and Excel (where it is {as_excel}). Export dates as YYYY-MM-DD."
            )
        if not self.date_format and (parts := _EITHER_ORDER.fullmatch(text)):
            if self.day_first is None and int(parts[1]) != int(parts[2]):
                raise UnreadableColumn(
                    f"the date {text} may have its month or its day first. Say which, with "
                    "--set input.date_format=%m/%d/%Y or --set input.date_format=%d/%m/%Y."
                )
            order = "%d/%m/" if self.day_first else "%m/%d/"
            year = "%Y" if len(parts[3]) == 4 else "%y"
            return _by_format(text.replace("-", "/"), order + year)
        return next(filter(None, (_by_format(text, layout) for layout in _FORMATS)), None)


def _by_format(text: str, layout: str) -> date | None:
    try:
        return datetime.strptime(text, layout).date()
    except (ValueError, re.error):
        return None
