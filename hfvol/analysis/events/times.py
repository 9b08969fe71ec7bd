"""When the events of a table took place.

A day of trades shows a wrong clock by its hours, but nothing shows an event's. So any zone that the
table states is taken, and a time that can be read in two ways is refused.
"""

from collections.abc import Collection, Iterable

import polars as pl

from hfvol.errors import HfvolError
from hfvol.runtime.arrays import Integers
from hfvol.settings import Settings
from hfvol.tables.series import SeriesFile
from hfvol.tables.values.cells import as_text
from hfvol.tables.values.dates import DateReader
from hfvol.tables.values.times import TimeReader
from hfvol.tables.values.zone_names import split_heading

AN_EXAMPLE = '"2024-10-04 08:30"'
TIME_HEADINGS = ("datetime", "timestamp", "eventtime", "time", "dt", "when", "anntims")
DATE_HEADINGS = ("date", "day", "eventdate", "anndats")
_NUMBER_BEFORE_1973 = r"^0*[1-9]\d{0,7}([.,]\d*)?$"  # too small to count seconds since 1970


def column_headed(headings: Iterable[str], names: Collection[str]) -> str | None:
    """The column with the first of these names. A zone in a heading is no part of its name."""
    by_name: dict[str, str] = {}
    for heading in headings:
        by_name.setdefault(split_heading(heading)[0], heading)
    return next((by_name[name] for name in names if name in by_name), None)


def event_times(file: SeriesFile, settings: Settings) -> Integers:
    """In nanoseconds on the market's wall clock."""
    headings, dates = file.frame.columns, DateReader(settings.input.date_format)
    dated = column_headed(headings, DATE_HEADINGS) or file.date_column([], by_values_only=True)
    if not (column := column_headed(headings, TIME_HEADINGS) or dated):
        raise HfvolError(
            f"The events have no column of times. Head it `time`. {file.list_of_columns()}"
        )
    stamps, used = _stamps(file, column, dates), [column]
    if dated and dated != column and stamps["date"].has_nulls():
        stamps = stamps.with_columns(pl.col("date").fill_null(dates.read(file.cells(dated))))
        used.append(dated)
    times = file.on_clock(stamps, used, settings.market.zone)  # columns.zone is for the trades
    if times.has_nulls():
        row = times.is_null().arg_true()[0]
        written = str(file.cells(column)[row] or "")[:100]
        raise HfvolError(
            f"{file.line_of(row)}: {written!r} is no time on a day. Write it like {AN_EXAMPLE}."
        )
    return times.to_numpy()


def _stamps(file: SeriesFile, column: str, dates: DateReader) -> pl.DataFrame:
    cells = file.cells(column)
    only_days = HfvolError(
        "The events have days, but no times of day. Head a column of those `time`, or write the "
        f"days like {AN_EXAMPLE}. {file.list_of_columns()}"
    )
    if cells.dtype == pl.Date or as_text(cells).str.contains(r"^(19|20)\d{6}$").all():
        raise only_days
    if not cells.dtype.is_temporal() and as_text(cells).str.contains(_NUMBER_BEFORE_1973).any():
        raise HfvolError(
            f"The events' times are numbers, such as {cells.drop_nulls()[0]}, which could be hours "
            f"and minutes or a count of seconds. Write them like {AN_EXAMPLE}."
        )
    stamps = TimeReader(dates, need_seconds=False).read(cells)
    if stamps["clock"].is_null().all() and not dates.read(cells).has_nulls():
        raise only_days
    return stamps
