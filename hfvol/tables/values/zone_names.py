"""The zones that people write in headings and cells, as in time_chicago or Time (CET)."""

import re
from functools import cache, lru_cache
from zoneinfo import available_timezones

from hfvol.runtime.clock import zone_and_hours
from hfvol.tables.files.table import simplified

UNCLEAR = "?"  # a zone is stated, but it could be several, or is none that we know
_SHORT_NAMES = {
    "UTC": "utc gmt zulu",
    "America/New_York": "et est edt ny nyc nyt eastern useastern",
    "America/Chicago": "ct cdt uscentral",
    "America/Denver": "mst mdt usmountain",
    "America/Los_Angeles": "pt pst pdt pacific uspacific",
    "Europe/London": "bst uk ldn",
    "Europe/Berlin": "cet cest mez mesz frankfurt",
    "Europe/Athens": "eet eest",
    "Europe/Moscow": "msk",
    "Asia/Kolkata": "mumbai india",
    "Asia/Shanghai": "beijing china",
    "Asia/Hong_Kong": "hkt hk",
    "Asia/Singapore": "sgt",
    "Asia/Seoul": "kst",
    "Asia/Tokyo": "jst",
    "Australia/Sydney": "aet aest aedt",
    UNCLEAR: "cst ist ast central mountain",
}
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Za-z][a-z]*")  # timeUTC has two
_LONGEST_NAME = 4  # words, as in America/Argentina/Buenos_Aires
_WITH_OFFSET = re.compile(r"(?i)(utc|gmt)? ?[+−] ?\d[\d:.]*|(utc|gmt) ?- ?\d[\d:.]*")
_IN_BRACKETS = re.compile(r"[(\[]\s*([A-Z]{2,4}T|[A-Z][a-z]+/[A-Z][\w/]+)\s*[)\]]")
_OFFSET = re.compile(r"(?i)(?:utc|gmt)? ?([+-]?)(\d\d?)(?:(\.\d+)|:?(00|30|45))?")


@cache
def _zones() -> dict[str, str]:
    """By simplified name: the database's zones, their cities, and the short names."""
    zones = {}
    for zone in sorted(available_timezones()):
        area, _, city = zone.partition("/")
        if city and area != "Etc":
            zones[simplified(zone)] = zone
        if area in ("Africa", "America", "Asia", "Australia", "Europe") and "/" not in city:
            zones[simplified(city)] = zone
    short = {name: zone for zone, names in _SHORT_NAMES.items() for name in names.split()}
    regions = ("", "north", "south", "west")  # of Australia
    return {name: zone for name, zone in zones.items() if name not in regions} | short


@lru_cache(maxsize=4096)
def split_heading(heading: str) -> tuple[str, str]:
    """The simplified heading without its zone, and that zone, which is empty if it states none.

    A bare offset is `UNCLEAR`, since it seldom holds in both summer and winter.
    """
    if _WITH_OFFSET.search(heading):
        return simplified(_WITH_OFFSET.sub("", heading)), UNCLEAR
    words = list(_WORD.finditer(heading))
    spans = (
        (words[first].start(), words[first + length - 1].end())
        for length in range(min(_LONGEST_NAME, len(words) - 1), 0, -1)
        for first in range(len(words) - length + 1)
    )
    for start, end in spans:
        if zone := _zones().get(simplified(heading[start:end])):
            return simplified(heading[:start] + heading[end:]), zone
    joined = re.fullmatch("(timestamp|time|datetime|date)(.+)", simplified(heading))
    if joined and (zone := _zones().get(joined[2])):
        return joined[1], zone
    if _IN_BRACKETS.search(heading):
        return simplified(_IN_BRACKETS.sub("", heading)), UNCLEAR
    return simplified(heading), ""


def zone_in_cell(cell: str) -> str | None:
    """A name, or hours from UTC such as -4 or +05:30. None for any other text."""
    if offset := _OFFSET.fullmatch(cell):
        hours = int(offset[2]) + float(offset[3] or 0) + int(offset[4] or 0) / 60
        return f"UTC{offset[1] or '+'}{hours:g}" if hours <= 14 else None
    return _zones().get(simplified(cell)) or (
        cell if "/" in cell and zone_and_hours(cell) else None
    )
