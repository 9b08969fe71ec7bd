"""Which clock a column of times is on. Trades, quotes, arrays, events and series all ask here.

The first of these that is there decides:

1. an offset in the value, or a number since 1970, which is UTC unless columns.epoch is "local";
2. a column of zones or of offsets beside the times;
3. a zone in the heading of the times, or of their dates;
4. the setting columns.zone;
5. what the vendor's layout or the file's format is known to use;
6. the market's zone.

So a zone that the input states is used. If it cannot be understood, the input is refused.
"""

from collections.abc import Sequence
from datetime import date
from typing import Literal

import msgspec
import polars as pl

from hfvol.errors import as_options
from hfvol.runtime.clock import HOUR, utc_offset, zone_and_hours
from hfvol.tables.files.table import simplified
from hfvol.tables.values.cells import MISSING, UnreadableColumn, as_text, by_distinct
from hfvol.tables.values.zone_names import UNCLEAR, split_heading, zone_in_cell

Basis = Literal["values", "epoch", "column", "heading", "setting", "vendor", "market"]
_IN_WORDS = {
    "values": "as in each time",
    "epoch": "UTC, as numbers since 1970",
    "column": "as in a column of zones",
    "heading": "{}, from the heading",
    "setting": "{}, from columns.zone",
    "vendor": "{}, the vendor's",
    "market": "{}, assumed",
}
_ZONE_HEADINGS = ("timezone", "tz", "tzname", "timezonename", "tzid", "zoneid", "zone")
_OFFSET_HEADINGS = ("utcoffset", "gmtoffset", "tzoffset", "timezoneoffset", "gmtoff")
# Those that a wrong clock is tried against. Many currency brokers use the third.
_USUAL_ZONES = (
    "UTC", "America/New_York", "America/New_York+7", "America/Chicago", "America/Denver",
    "America/Los_Angeles", "Europe/London", "Europe/Berlin", "Europe/Athens", "Asia/Kolkata",
    "Asia/Shanghai", "Asia/Tokyo", "Etc/GMT+5",
)  # fmt: skip


class Clock(msgspec.Struct, frozen=True):
    """`zone` is for the times that state none themselves."""

    zone: str
    basis: Basis

    def __str__(self) -> str:
        return _IN_WORDS[self.basis].format(self.zone)

    def cure(self, zone: str = "ZONE") -> str:
        """How to have the times read on another clock. It names only settings that would work."""
        if self.basis in ("values", "column", "heading"):
            place = {"values": "each time", "column": "a column", "heading": "a heading"}
            return f"correct the zone that the file states in {place[self.basis]}"
        epoch = {"columns.epoch": "local"} if self.basis == "epoch" else {}
        return f"add {as_options({'columns.zone': zone} | epoch)}"

    def shifted(self, hours: int) -> str:
        """The clock that is so many hours ahead of this one."""
        zone, ahead = zone_and_hours(self.zone) or ("UTC", 0.0)
        return f"{zone}{ahead + hours:+g}".removesuffix("+0")

    def that_fits(self, late: int, day: date) -> str | None:
        """The usual clock on which the day's times would be `late` nanoseconds earlier."""
        if self.basis in ("values", "column"):
            return None
        wanted = utc_offset("UTC" if self.basis == "epoch" else self.zone, day) + late
        fitting = (zone for zone in _USUAL_ZONES if abs(utc_offset(zone, day) - wanted) < HOUR / 6)
        return next(fitting, None)


class TableClock:
    """The clock of one table's times, and their conversion to the `target` zone's.

    `headings` are those of the time and the date, and `others` the rest. `setting` is columns.zone,
    or None where that does not apply. `vendor` is the zone that the layout or the format has.
    """

    def __init__(
        self,
        target: str,
        headings: Sequence[str] = (),
        others: Sequence[str] = (),
        *,
        setting: str | None = None,
        vendor: str = "",
    ) -> None:
        self._target, self._setting, self._heading = target, setting, " ".join(headings)
        stated = {split_heading(heading)[1] for heading in headings} - {""}
        self._stated = UNCLEAR if len(stated) > 1 else next(iter(stated), "")
        candidates: tuple[tuple[str | None, Basis], ...] = (
            (self._stated.strip(UNCLEAR), "heading"),
            (setting, "setting"),
            (vendor, "vendor"),
            (target, "market"),
        )
        self._default = next(Clock(zone, basis) for zone, basis in candidates if zone)
        self.clock = self._default  # of the times that were converted last
        # Beside times in a known zone, an offset only says where the exchange is.
        is_known = vendor or self._default.basis == "heading"
        wanted = _ZONE_HEADINGS if is_known else (*_ZONE_HEADINGS, *_OFFSET_HEADINGS)
        names = {simplified(heading): heading for heading in others}
        self.zone_column = next((names[name] for name in wanted if name in names), None)

    @property
    def keeps_bare_times(self) -> bool:
        """Whether a time without a zone is on the target's clock already."""
        return self._default.zone == self._target and self._stated != UNCLEAR

    def convert(
        self, stamps: pl.DataFrame, zones: pl.Series | None = None, *, from_epoch: bool = False
    ) -> pl.Series:
        """Nanoseconds since 1970 on the target's wall clock.

        `stamps` are from a `TimeReader`, and `zones` are the cells of `zone_column`.
        """
        is_bare = stamps["offset"].is_null() & stamps["clock"].is_not_null()
        if not is_bare.any():
            if stamps["clock"].count():
                self.clock = Clock("UTC", "epoch" if from_epoch else "values")
            return wall_clock(stamps, "UTC", self._target)
        by_row = None if zones is None else self._row_zones(zones, is_bare)
        if self._stated == UNCLEAR and not self._setting and (by_row is None or "" in by_row):
            cure = "Name it as in Europe/Berlin, there or in a column `timezone`"
            raise UnreadableColumn(
                f"the heading {self._heading!r} has an offset or a zone that may mean several "
                f"clocks, or not hold in both summer and winter. {cure}{self._or_the_setting}."
            )
        times = wall_clock(stamps, self._default.zone, self._target)
        self.clock = self._default if by_row is None else Clock(self._default.zone, "column")
        for zone in () if by_row is None else set(by_row.unique()) - {""}:
            times = wall_clock(stamps, zone, self._target).zip_with(by_row == zone, times)
        return times

    def unused_zones(self) -> list[str]:
        """A sentence if a zone that the heading or the setting names gives way to another."""
        basis, setting = self.clock.basis, self._setting
        if basis == "heading" and setting and setting != self.clock.zone:
            return [f"The heading {self._heading!r} states the zone, so columns.zone is not used."]
        if basis == "epoch" and self._default.zone != "UTC" and (self._stated or setting):
            return [
                f"The times are numbers since 1970, so they are UTC and not {self._default.zone}. "
                "If they count on that clock, add --set columns.epoch=local."
            ]
        return []

    @property
    def _or_the_setting(self) -> str:
        return "" if self._setting is None else ", or with --set columns.zone=ZONE"

    def _row_zones(self, cells: pl.Series, is_bare: pl.Series) -> pl.Series | None:
        """Empty for a row that states none. None if the column holds something else."""

        def zone_of(cell: str) -> str | None:
            if cell.upper() in MISSING:
                return ""
            is_number = cell.replace(".", "").isdecimal()  # a tariff's zone, say
            zone = None if is_number and is_vague else zone_in_cell(cell)
            return self._setting if zone == UNCLEAR and self._setting else zone

        is_vague = simplified(self.zone_column or "").startswith("zone")
        zones = by_distinct(cells, zone_of, pl.String).set(~is_bare, "")
        stated = set(zones.unique()) - {""}
        if not stated or (is_vague and stated == {None}):
            return None
        if stated & {None, UNCLEAR}:
            cell = as_text(cells).filter(zones.fill_null(UNCLEAR) == UNCLEAR)[0]
            raise UnreadableColumn(
                f"{cell[:100]!r} in the column {self.zone_column} is no time zone, or may mean "
                "several. Write one such as UTC or America/New_York."
            )
        if self._stated == "UTC" and stated != {"UTC"}:
            raise UnreadableColumn(
                f"the heading {self._heading!r} states UTC, but the column {self.zone_column} "
                "states another zone. Rename the one that is not about these times."
            )
        return zones


def wall_clock(stamps: pl.DataFrame, written_zone: str, market_zone: str) -> pl.Series:
    """Nanoseconds since 1970 on the market's clock. `written_zone` is for times with no offset."""
    written = stamps["date"] + stamps["clock"]
    zoned = stamps["offset"].is_not_null()
    if written_zone == market_zone and not zoned.any():
        return written
    utc = written - stamps["offset"]
    if not zoned.all():
        utc = utc.zip_with(zoned, _in_utc(written, written_zone))
    instants = utc.cast(pl.Datetime("ns", "UTC")).dt.convert_time_zone(market_zone)
    return instants.dt.replace_time_zone(None).to_physical()


def _in_utc(written: pl.Series, clock: str) -> pl.Series:
    """When summer time ends an hour comes twice. Its second pass starts where the times go back."""
    zone, hours = zone_and_hours(clock) or (clock, 0.0)
    local = (written - round(hours * HOUR)).cast(pl.Datetime("ns")).dt
    first = local.replace_time_zone(zone, ambiguous="earliest", non_existent="null").to_physical()
    if not (written.diff() < -HOUR // 2).any():
        return first
    second = local.replace_time_zone(zone, ambiguous="latest", non_existent="null").to_physical()
    rows = pl.DataFrame({"time": written, "run": (first != second).rle_id()})
    has_gone_back = (pl.col("time").diff() < -HOUR // 2).fill_null(False).cum_sum() > 0
    return second.zip_with(rows.select(has_gone_back.over("run")).to_series(), first)
