"""A row's time on the market's wall clock, from whichever columns hold its parts."""

from datetime import date

import polars as pl

from hfvol.errors import THE_DAY, HfvolError, retry_with
from hfvol.remarks import Remark
from hfvol.runtime.clock import DAY, midnight
from hfvol.settings import Settings
from hfvol.tables.files.table import Table, simplified
from hfvol.tables.values.cells import NumberReader, as_text
from hfvol.tables.values.clocks import Clock, TableClock, wall_clock
from hfvol.tables.values.dates import DateReader
from hfvol.tables.values.times import TimeReader
from hfvol.taq.calendar import evening_before
from hfvol.taq.reading.layouts import Layout


class NoDate(HfvolError):
    """The times are times of day, and nothing says which day."""


class RowTimes:
    def __init__(
        self,
        table: Table,
        headings: list[str],
        places: dict[str, int],
        layout: Layout,
        settings: Settings,
        numbers: NumberReader,
        day: date | None,
    ) -> None:
        """`day` is for times of day that have no date beside them.

        A column of zones is added to `places`.
        """
        self._file, self._numbers, self._day, self._layout = table.name, numbers, day, layout
        self._market, columns = settings.market, settings.columns
        own = [headings[places[role]] for role in ("time", "hour", "date") if role in places]
        vendor = table.zone or layout.zone
        self._clock = TableClock(
            self._market.zone, own, headings, setting=columns.zone, vendor=vendor
        )
        if self._clock.zone_column:
            places["zone"] = headings.index(self._clock.zone_column)
        self._dates = DateReader(settings.input.date_format)
        unit = layout.time_unit if columns.time_unit == "auto" else columns.time_unit
        self.reader = TimeReader(self._dates, unit, epoch=columns.epoch)
        self._date_heading = headings[places["date"]] if "date" in places else ""
        self._dates_are_trading_days: bool | None = None

    @property
    def clock(self) -> Clock:
        return self._clock.clock

    def doubts(self) -> list[Remark]:
        """About the clock of the times that have been read."""
        doubts = [Remark("unused_zone", text) for text in self._clock.unused_zones()]
        # An exchange's hours show a wrong zone. Those of a market that never closes do not.
        is_metatrader = self._layout.name.startswith("MetaTrader")
        is_unchecked = self._market.is_worldwide and self._layout.name != "WRDS"
        if self.clock.basis == "market" and (is_metatrader or is_unchecked):
            taken = f"name no zone, and are taken for those of {self._market.zone}"
        elif self.clock.basis == "epoch" and is_metatrader and not doubts:
            taken = "are numbers since 1970, and are taken for UTC"
        else:
            return doubts
        cure = self.clock.cure("America/New_York+7" if is_metatrader else "UTC")
        text = (
            f"The times {taken}. They are more often on the vendor's or broker's clock. To name "
            f"the usual one, {cure}."
        )
        return [*doubts, Remark("brokers_clock", text)]

    def read(self, cells: dict[str, pl.Series], unreadable: dict[str, pl.Series]) -> pl.Series:
        """`cells` is by role. `unreadable` gets, for each role, the rows where it is."""
        if "year" in cells:
            cells = cells | {"date": _spelled("{}-{}-{}", cells, "year", "month", "date")}
        if "time" not in cells:
            time = _spelled("{}:{}:{}", cells, "hour", "minute", "second")
            if "millisecond" in cells:
                time += "." + _spelled("{}", cells, "millisecond").str.zfill(3)
            cells = cells | {"time": time}
        stamps = self.reader.read(cells["time"])
        written_date, clock = pl.col("date"), pl.col("clock")
        if "nanoseconds" in cells:
            extra, invalid = self._numbers.read(cells["nanoseconds"])
            unreadable["nanoseconds"] = invalid | ~extra.is_between(0, 999).fill_null(True)
            extra = extra.cast(pl.Int64, strict=False).fill_null(0)
            stamps = stamps.with_columns(clock + (clock % 1000 == 0) * extra)
        # Spreadsheets and databases hang a time of day on a dummy date, in 1970 at the latest.
        # Its zone is a dummy too.
        is_real = (written_date > DAY).fill_null(True)
        stamps = stamps.with_columns(pl.when(is_real).then(pl.col("date", "offset")))
        undated = stamps["date"].is_null() & stamps["clock"].is_not_null()
        if undated.any():
            if "date" in cells:
                stamps = stamps.with_columns(
                    written_date.fill_null(self._dates.read(cells["date"]))
                )
                unreadable["date"] = undated & stamps["date"].is_null()
                stamps = self._on_calendar_days(stamps)
            elif self._day:
                stamps = stamps.with_columns(written_date.fill_null(midnight(self._day)))
            elif stamps["date"].is_null().all():
                raise NoDate(
                    f"{self._file} has times but no dates. Put the day in its name, or name "
                    "the column with columns.date. If it is one day: "
                    f"{retry_with({'columns.date': THE_DAY})}"
                )
        time = self._clock.convert(stamps, cells.get("zone"), from_epoch=self.reader.from_epoch)
        if self._layout.earlier_zone and self.clock.basis == "vendor":
            until, zone = self._layout.earlier_zone
            is_earlier = (stamps["date"] < midnight(until)).fill_null(False)
            time = wall_clock(stamps, zone, self._market.zone).zip_with(is_earlier, time)
        unreadable["time"] = time.is_null()
        return time

    def _on_calendar_days(self, stamps: pl.DataFrame) -> pl.DataFrame:
        """Some files date an evening session by the trading day that follows it.

        Their evening then comes before the morning of the same date.
        """
        if not (evening := evening_before(self._market)) or not self._clock.keeps_bare_times:
            return stamps
        is_evening = (stamps["clock"] >= DAY - evening).fill_null(False)
        if self._dates_are_trading_days is None and is_evening.any():
            steps = stamps["clock"].diff()
            order = 1 if (steps > 0).sum() >= (steps < 0).sum() else -1  # newest first
            turns = (order * is_evening.cast(pl.Int8).diff()).filter(stamps["date"].diff() == 0)
            comes_first, comes_last = (turns < 0).sum(), (turns > 0).sum()
            is_named = simplified(self._date_heading) == "tradingday"
            if is_named and comes_last > comes_first:
                raise HfvolError(
                    f"In {self._file}, the evening's rows may be dated by the next trading day, as "
                    f"{self._date_heading} says, or by the calendar, as their order says. Keep the "
                    "rows in the order of time, or head the column `date` if it is the calendar's."
                )
            self._dates_are_trading_days = is_named or comes_first > 2 * comes_last
        if not self._dates_are_trading_days:
            return stamps
        return stamps.with_columns(pl.col("date") - DAY * is_evening.cast(pl.Int64))


def _spelled(pattern: str, cells: dict[str, pl.Series], *roles: str) -> pl.Series:
    """Parts of a date or time as one text, each with two digits at least."""
    parts = pl.DataFrame({role: as_text(cells[role]).str.strip_suffix(".0") for role in roles})
    padded = (pl.col(role).str.replace(r"^(\d)([.,]|$)", "0$1$2") for role in roles)
    return parts.select(pl.format(pattern, *padded)).to_series()
