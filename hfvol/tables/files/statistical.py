"""SAS and Stata files, whose display formats are all that tells a time from a number."""

import re
from datetime import datetime, timedelta
from importlib.resources import files
from typing import Any

import numpy as np
import polars as pl

READERS = {
    rb"\0{12}\xc2\xea\x81\x60": "read_sas7bdat",
    rb"HEADER RECORD\*{7}LIB": "read_xport",
    rb"<stata_dta>|[\x69-\x73][\x01\x02]\x01": "read_dta",
}
_EPOCH = datetime(1960, 1, 1)
_SECOND = 10**6  # in microseconds
_DAY = 86_400 * _SECOND
_UNITS = {
    r"DATETIME|DATEAMPM|MDYAMPM|DT[A-Z]|NLDATM|EURDFDT|([EB]|IS)8601(D[TZNX]|LX)": _SECOND,
    r"%-?t[cC]": _SECOND // 1000,
    r"DATE|NLDATE|YYMMDD|MMDDYY|DDMMYY|WEEKDAT|WORDDAT|JULIAN|([EB]|IS)8601DA|%-?t?d": _DAY,
}
_TIME_OF_DAY = r"TOD|TIME"  # SAS shows whole timestamps in these formats too


def read_with_times(read: Any, path: str) -> pl.DataFrame:
    """`read` is one of pyreadstat's `READERS`."""
    frame, about = read(path, output_format="polars", disable_datetime_conversion=True)
    for heading, shown_as in about.original_variable_types.items():
        numbers = frame[heading]
        if not (shown_as and numbers.dtype.is_numeric()):
            continue
        units = [unit for mark, unit in _UNITS.items() if re.match(mark, shown_as)]
        if re.match(_TIME_OF_DAY, shown_as) and (numbers > 365 * 86_400).all():
            units = [_SECOND]
        if units:
            microseconds = (numbers.cast(pl.Float64) * units[0]).round().cast(pl.Int64)
            if re.match(r"%-?tC", shown_as):
                microseconds -= _leap_seconds_before(microseconds) * _SECOND
            frame = frame.with_columns(
                (_EPOCH + microseconds.cast(pl.Duration("us"))).alias(heading)
            )
    return frame


def _leap_seconds_before(microseconds: pl.Series) -> pl.Series:
    """Stata's %tC counts them, and a clock does not."""
    table = files("tzdata").joinpath("zoneinfo/leapseconds").read_text("utf-8")
    days = re.findall(r"(?m)^Leap\s+(\d+)\s+(\w+)\s+(\d+)", table)
    ends = [
        datetime(int(year), 6 if month == "Jun" else 12, int(day)) + timedelta(1, count) - _EPOCH
        for count, (year, month, day) in enumerate(days)
    ]
    starts = [end // timedelta(microseconds=1) for end in ends]
    return pl.Series(np.searchsorted(starts, microseconds.fill_null(0).to_numpy(), "right"))
