"""Times of day and timestamps, exact to the nanosecond."""

import polars as pl

from hfvol.runtime.clock import DAY, SECOND
from hfvol.tables.values.cells import UnreadableColumn, as_text
from hfvol.tables.values.dates import DateReader

# A time is `clock` nanoseconds after the midnight `date`, in a zone `offset` ahead of UTC.
# `date` and `offset` are null where the cell does not say, and `clock` where it is unreadable.
_SCHEMA = {"date": pl.Int64, "clock": pl.Int64, "offset": pl.Int64}
_UNITS = {"s": SECOND, "ms": 10**6, "us": 10**3, "ns": 1}
_STAMP = (
    r"(?i)^(?:(?<date>.*?),?[ T_:D-]+)??(?<hour>\d\d?):(?<minute>\d\d)"
    r"(?::(?<second>\d\d(?:[.,]\d*)?))?\s*(?<half>[AP]M)?\s*"
    r"(?<zone>Z|UTC|GMT|E[SD]T|(?:GMT|UTC)?[+-]\d\d(?::?\d\d)?)?$"
)
COMPACT_STAMP = r"^(19[7-9]|20\d)\d(0[1-9]|1[0-2])[0-3]\d[0-2]\d[0-5]\d[0-5]\d(\d{3})?$"
_NAMED_ZONES = {"Z": "+00", "UTC": "+00", "GMT": "+00", "EST": "-05", "EDT": "-04"}
_EXCEL_CURE = "Use the original download, without saving it from Excel."


class TimeReader:
    """Reads the time column of one table, and remembers what its numbers count."""

    def __init__(
        self,
        dates: DateReader,
        unit: str = "auto",
        *,
        need_seconds: bool = True,
        epoch: str = "utc",
    ) -> None:
        """`unit` and `epoch` are as the settings under [columns]."""
        self.dates, self.unit, self.need_seconds = dates, unit, need_seconds
        self._is_utc, self.from_epoch = epoch == "utc", False  # whether they count from 1970

    def read(self, cells: pl.Series) -> pl.DataFrame:
        if isinstance(cells.dtype, pl.Datetime):
            return _instants(cells.dt.epoch("ns"), zoned=cells.dtype.time_zone is not None)
        if isinstance(cells.dtype, pl.Duration):
            return _clock_only(cells.dt.total_nanoseconds())
        if cells.dtype == pl.Time:
            return _clock_only(cells.to_physical())
        if cells.dtype.is_numeric():
            return self._numbers(cells)
        text = cells if cells.dtype == pl.String else as_text(cells)
        sample = as_text(text.drop_nulls().head(50))
        if sample.str.contains(r"^[\d.,]+([eE]\+?\d+)?$").sum() * 2 > len(sample):
            return self._numbers(text)
        if sample.str.contains(r"^\d{8} \d{6}(\d{3})?$").sum() * 2 > len(sample):  # HistData's
            return self._numbers(text.str.replace(" ", "", literal=True))
        stamps = self._usual(text, with_date=bool(sample.str.contains(r"^\d{4}-").any()))
        unusual = (stamps["clock"].is_null() & text.is_not_null()).arg_true()
        if len(unusual) == 0:
            return stamps
        others = self._any_spelling(as_text(text.gather(unusual)))
        return pl.DataFrame([stamps[name].scatter(unusual, others[name]) for name in _SCHEMA])

    def _usual(self, text: pl.Series, *, with_date: bool) -> pl.DataFrame:
        """H:MM:SS.f, perhaps after an ISO date, without the cost of a regular expression."""
        clock = text.str.slice(11) if with_date else text
        hour, minute, second = clock.str.splitn(":", 3).struct.unnest()
        stamps = _clock_only(_clock(hour, minute, second))
        if with_date:
            dates = self.dates.read(text.str.head(10))
            stamps = stamps.with_columns(
                date=dates, clock=stamps["clock"].set(dates.is_null(), None)
            )
        return stamps

    def _any_spelling(self, text: pl.Series) -> pl.DataFrame:
        lost = text.filter(text.str.contains(r"^\d\d?:\d\d[.,]\d+$"))
        if len(lost) * 2 > len(text) > 2:
            raise UnreadableColumn(f"times such as {lost[0]!r} have lost their hour. {_EXCEL_CURE}")
        parts = text.str.extract_groups(_STAMP).struct.unnest()
        lost = text.filter(parts["minute"].is_not_null() & parts["second"].is_null())
        if self.need_seconds and len(lost) * 2 > len(text) > 2:
            raise UnreadableColumn(f"times such as {lost[0]!r} have no seconds. {_EXCEL_CURE}")
        hour, half = pl.col("hour").cast(pl.Int64, strict=False), pl.col("half").str.to_uppercase()
        zone = pl.col("zone").str.to_uppercase().replace(_NAMED_ZONES)
        zone = zone.str.replace("GMT|UTC", "")
        digits = zone.str.replace(":", "").str.pad_end(5, "0").cast(pl.Int64, strict=False)
        second = pl.col("second").str.replace(",", ".")
        parts = parts.with_columns(
            hour=pl.when(half.is_null()).then(hour).otherwise(hour % 12 + 12 * (half == "PM")),
            second=second if self.need_seconds else second.fill_null("0"),
            offset=digits.sign() * (digits.abs() // 100 * 60 + digits.abs() % 100) * 60 * SECOND,
            date=pl.col("date").replace("0 days", None),  # how pandas writes a timedelta
        )
        dates = self.dates.read(parts["date"])
        clock = _clock(parts["hour"], parts["minute"], parts["second"])
        clock = clock.set(dates.is_null() & parts["date"].is_not_null(), None)
        return pl.DataFrame({"date": dates, "clock": clock, "offset": parts["offset"]})

    def _numbers(self, cells: pl.Series) -> pl.DataFrame:
        whole, billionths = _whole_and_billionths(cells)
        typical = whole.median()
        if not isinstance(typical, float):
            return _clock_only(whole)
        if self.unit == "digits" and len(str(int(typical))) in (6, 8, 9, 11, 12, 14, 15):
            self.unit = "hhmmss"
        if (
            self.unit == "auto"
            and len(cells)
            and as_text(whole.head(1000)).str.contains(COMPACT_STAMP).all()
        ):
            self.unit = "yyyymmddhhmmss"
        if self.unit == "yyyymmddhhmmss":
            text = whole.cast(pl.String)
            fraction = (
                text.str.slice(14).str.pad_end(9, "0").cast(pl.Int64, strict=False) + billionths
            )
            seconds = text.str.slice(12, 2).cast(pl.Float64, strict=False) + fraction / 1e9
            dates = self.dates.read(text.str.head(8))
            stamps = _clock_only(_clock(text.str.slice(8, 2), text.str.slice(10, 2), seconds))
            return stamps.with_columns(date=dates, clock=stamps["clock"].set(dates.is_null(), None))
        if self.unit in ("auto", "digits"):
            self.unit = _unit_by_size(typical, whole)
        if self.unit == "days":
            return _clock_only((cells.cast(pl.Float64, strict=False) * DAY / 1e3).round() * 1e3)
        if self.unit == "hhmmss":
            # A lost leading zero leaves 5 digits for HHMMSS, and decimals come in threes.
            scale = 1000 ** min(3, max(0, (len(str(int(typical))) - 4) // 3))
            digits = whole // scale
            seconds = digits % 100 + (whole % scale + billionths / 1e9) / scale
            return _clock_only(_clock(digits // 10_000, digits // 100 % 100, seconds))
        unit = _UNITS[self.unit]
        whole = whole.set(((whole < 0) | (whole > 2**62 // unit)).fill_null(False), None)
        nanoseconds = whole * unit + (billionths * unit + SECOND // 2) // SECOND
        if typical * unit < 2 * DAY:
            return _clock_only(nanoseconds)
        if cells.dtype.is_float():  # a float holds an epoch time to a quarter of a microsecond
            nanoseconds = (nanoseconds + 500) // 1000 * 1000
        self.from_epoch = True
        return _instants(nanoseconds, zoned=self._is_utc)


def _whole_and_billionths(cells: pl.Series) -> tuple[pl.Series, pl.Series]:
    if not (cells.dtype.is_float() or cells.dtype.is_decimal()):
        whole = cells.cast(pl.Int64, strict=False)
        if whole.null_count() == cells.null_count():
            return whole, pl.zeros(len(cells), pl.Int64, eager=True)
    text = as_text(cells).str.replace(",", ".", literal=True)
    rounded = text.filter(text.str.contains(r"^\d(\.\d{1,5})?E\+\d\d$"))
    if len(rounded) * 2 > len(text):
        raise UnreadableColumn(f"times such as {rounded[0]!r} have lost digits. {_EXCEL_CURE}")
    exact = text.cast(pl.Decimal(38, 9), strict=False).to_physical()
    parts = exact.to_frame().select(whole=pl.first() // SECOND, billionths=pl.first() % SECOND)
    return parts["whole"].cast(pl.Int64, strict=False), parts["billionths"].cast(pl.Int64)


def _unit_by_size(typical: float, whole: pl.Series) -> str:
    if whole.max() == 0:
        return "days"
    for name, unit in _UNITS.items():
        since_midnight = DAY / 200 < typical * unit < DAY
        if since_midnight or 20 < typical * unit / (365 * DAY) < 130:
            return name
    raise UnreadableColumn(
        f"it is not clear what a time such as {typical:.0f} counts. "
        "Set columns.time_unit to s, ms, us, ns, hhmmss or yyyymmddhhmmss."
    )


def _clock(hours: pl.Series, minutes: pl.Series, seconds: pl.Series) -> pl.Series:
    hour, minute, second = pl.col("hour"), pl.col("minute"), pl.col("second")
    valid = (hour < 24) & (minute < 60) & (second >= 0) & (second < 60)
    minutes_in = hour.cast(pl.Int64) * 60 + minute
    clock = minutes_in * (60 * SECOND) + (second * 1e9 + 0.5).cast(pl.Int64, strict=False)
    parts = pl.DataFrame(
        {
            "hour": hours.cast(pl.UInt8, strict=False),
            "minute": minutes.cast(pl.UInt8, strict=False),
            "second": seconds.cast(pl.Float64, strict=False),
        }
    )
    return parts.select(pl.when(valid).then(clock)).to_series()


def _clock_only(nanoseconds: pl.Series) -> pl.DataFrame:
    clock, nothing = pl.first().cast(pl.Int64, strict=False), pl.lit(None, pl.Int64)
    valid = pl.when(clock.is_between(0, DAY - 1)).then(clock)
    return nanoseconds.to_frame().select(date=nothing, clock=valid, offset=nothing)


def _instants(nanoseconds: pl.Series, *, zoned: bool) -> pl.DataFrame:
    return nanoseconds.to_frame().select(
        date=pl.first() // DAY * DAY,
        clock=pl.first() % DAY,
        offset=pl.lit(0 if zoned else None, pl.Int64),
    )
