"""When the events of a table took place.

A day of trades shows a wrong clock by its hours, but nothing shows an event's. So any zone that the
table states is taken, and a time that can be read in two ways is refused.
"""

from collections.abc import Collection, Iterable

import polars as pl

from hfvol.errors import HfvolError
from hfvol.runtime.arrays import Booleans, Integers
from hfvol.settings import Settings
from hfvol.tables.series import SeriesFile
from hfvol.tables.values.cells import as_text
from hfvol.tables.values.dates import DateReader
from hfvol.tables.values.times import TimeReader
from hfvol.tables.values.zone_names import split_heading

AN_EXAMPLE = '"2024-10-04 08:30"'
TIME_HEADINGS = ("datetime", "timestamp", "eventtime", "time", "dt", "when", "anntims")
DATE_HEADINGS = ("date", "day", "eventdate", "anndats")
_BEFORE_OPEN = (
    "bmo|bto|pre( market| open)?|before( the)?( market| mkt)?( open| opens| bell| hours)?"
)
_AFTER_CLOSE = (
    "amc|atc|ah|post( market| close)?|after( the)?( market| mkt)?( close| closes| bell| hours)?"
)
_NUMBER_BEFORE_1973 = r"^0*[1-9]\d{0,7}([.,]\d*)?$"  # too small to count seconds since 1970


def column_headed(headings: Iterable[str], names: Collection[str]) -> str | None:
    """The column with the first of these names. A zone in a heading is no part of its name."""
    by_name: dict[str, str] = {}
    for heading in headings:
        by_name.setdefault(split_heading(heading)[0], heading)
    return next((by_name[name] for name in names if name in by_name), None)


def event_times(file: SeriesFile, settings: Settings) -> tuple[Integers, Booleans, list[str]]:
    """Nanoseconds on the market's wall clock, which of them only name a night, and each problem.

    The night of BMO is at its day's start, and that of AMC at its end.
    """
    headings, dates = file.frame.columns, DateReader(settings.input.date_format)
    dated = column_headed(headings, DATE_HEADINGS) or file.date_column([], by_values_only=True)
    texts = {
        name: as_text(cells)
        for name, cells in file.frame.select(pl.col(pl.String, pl.Categorical)).to_dict().items()
    }
    of_nights = next(
        (name for name in texts if 2 * _nights(texts[name])[0].count() > len(texts[name])), None
    )
    if not (column := column_headed(headings, TIME_HEADINGS) or of_nights or dated):
        raise HfvolError(
            f"The events have no column of times. Head it `time`. {file.list_of_columns()}"
        )
    cells, clocks = (
        file.cells(column),
        pl.repeat(None, len(file.frame), dtype=pl.String, eager=True),
    )
    if column in texts:
        clocks, cells = _nights(texts[column])
    stamps, used = _stamps(file, cells, dates), [column]
    if dated and dated != column and stamps["date"].has_nulls():
        stamps = stamps.with_columns(pl.col("date").fill_null(dates.read(file.cells(dated))))
        used.append(dated)
    times = file.on_clock(stamps, used, settings.market.zone)  # columns.zone is for the trades
    # A night belongs to the market's own day, whatever zone the table states.
    times = (stamps["date"] + stamps["clock"]).zip_with(clocks.is_not_null(), times)
    written = file.cells(column)
    problems = [
        f"{file.line_of(row)}: {str(written[row] or '')[:100]!r} is no time on a day."
        if time is None
        else ""
        for row, time in enumerate(times)
    ]
    if all(problems):
        raise HfvolError(f"{problems[0]} Write it like {AN_EXAMPLE}.")
    return times.fill_null(times.min()).to_numpy(), clocks.is_not_null().to_numpy(), problems


def season_warnings(table: pl.DataFrame, times: pl.Series) -> list[str]:
    """People write EST for New York's time all year, but in summer it is an hour from that."""
    in_new_york = times.dt.replace_time_zone(
        "America/New_York", ambiguous="null", non_existent="null"
    ).dt.strftime("%Z")
    for cells in table.select(pl.col(pl.String)):
        written = cells.str.extract(r"(?i):\d\d.*(E[SD]T)\s*$").str.to_uppercase()
        if len(off := cells.filter(written != in_new_york)):
            return [
                f"{off[0][:100]!r} is taken as written, which is an hour from New York's time on "
                "that day. For New York's, leave the zone out and head the column time_et."
            ]
    return []


def _nights(cells: pl.Series) -> tuple[pl.Series, pl.Series]:
    """The time of day that stands for each cell's night, or null; and the cells with it."""
    text, before, after = pl.first(), _night_pattern(_BEFORE_OPEN), _night_pattern(_AFTER_CLOSE)
    clock = (
        pl.when(text.str.contains(before))
        .then(pl.lit("00:00"))
        .when(text.str.contains(after))
        .then(pl.lit("23:59"))
    )
    spelled = text.str.replace(before, "$1 00:00").str.replace(after, "$1 23:59").str.strip_chars()
    clocks, cells = cells.to_frame().select(clock=clock, spelled=spelled)
    return clocks, cells


def _night_pattern(words: str) -> str:
    return rf"(?i)^([\d/.-]*\d)?[\s,_(]*(?:time-)?(?:{words.replace(' ', '[ _-]?')})\)?$"


def _stamps(file: SeriesFile, cells: pl.Series, dates: DateReader) -> pl.DataFrame:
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
