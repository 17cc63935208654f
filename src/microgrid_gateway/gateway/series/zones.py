"""Time zones that a file names, and the hours that a clock change skips or repeats."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from .options import RefusalError, either, quoted
from .table import Ints, Mask, Table

_DAY_S = 86_400
_EPOCH = datetime(1970, 1, 1)  # noqa: DTZ001
_YEAR = 2025  # any year shows the abbreviations that a zone uses today
# Hours east of UTC. Abbreviations with two meanings, such as CST and IST, are known through the user's zone.
_HOURS = {
    "Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2,
    "EET": 2, "EEST": 3, "MSK": 3, "KST": 9, "JST": 9, "AEST": 10, "AEDT": 11,
    "EST": -5, "EDT": -4, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7,
}  # fmt: skip
# In a header these stand for the local time of a region, summer time included.
_REGIONS = {
    "CET": "Europe/Brussels", "CEST": "Europe/Brussels", "MEZ": "Europe/Brussels", "MESZ": "Europe/Brussels",
    "EET": "Europe/Athens", "EEST": "Europe/Athens", "WET": "Europe/Lisbon", "BST": "Europe/London",
    "EPT": "America/New_York", "EDT": "America/New_York", "PPT": "America/Los_Angeles",
    "PDT": "America/Los_Angeles",
}  # fmt: skip
_NAMED = re.compile(r"(?<![A-Za-z])(?:Africa|America|Asia|Atlantic|Australia|Europe|Pacific)/[A-Za-z_/-]+")
_UTC = re.compile(r"(?:(?<![A-Za-z])(?i:utc|gmt)|UTC)(?![A-Za-z])(?:\s?([-+])\s?(\d\d?)(?::?([0-5]\d))?)?")
# Lists of zones label each by its winter offset: "(UTC+01:00) Amsterdam, Berlin" has summer time.
_LISTED_ZONE = re.compile(r"\((?:UTC|GMT)[^)]*\)\s*[A-Z][a-z]")
_ABOUT_ZONES = re.compile(r"zone|zona|fuseau|\b(times?|stamps?|timestamps?|dates?)\b.*\b(in|are)\b", re.I)


def _abbreviations(zone: ZoneInfo) -> dict[str | None, float]:
    days = [datetime(_YEAR, month, 15, tzinfo=zone) for month in (1, 7)]
    return {day.tzname(): (day.utcoffset() or timedelta()).total_seconds() for day in days}


def abbreviation_offset_s(abbreviation: str, zone: ZoneInfo, line: int) -> float:
    """NaN for a name of the zone's local time, such as ET, and for DST, which the clock shows anyway."""
    own = _abbreviations(zone)
    known = {name: hours * 3600.0 for name, hours in _HOURS.items()} | own
    if abbreviation == "DST" or abbreviation in (f"{name[:-2]}T" for name in own if name):
        return known.get(abbreviation, np.nan)
    if abbreviation.upper() not in known:
        raise RefusalError(
            f"the stamp is in {abbreviation}, which is not a time of {zone.key}. Name the file's own zone",
            line,
            either("--timezone", "ZONE"),
        )
    return known[abbreviation.upper()]


def zone_named(text: str, zone: ZoneInfo) -> tzinfo | None:
    """The zone that a header names, if it names one. ``zone`` itself where that fits the name."""
    words = re.findall(r"[A-Z]{3,4}\b", text.replace("_", " ").upper() if text.islower() else text)
    regions = [word for word in words if word in _REGIONS]
    if named := _NAMED.search(text):
        try:
            return ZoneInfo(named[0])
        except (KeyError, ValueError, OSError):
            return None
    if regions:
        region = ZoneInfo(_REGIONS[regions[0]])
        own, theirs = set(_abbreviations(zone).values()), set(_abbreviations(region).values())
        # Etc/GMT-1 for CET is the user saying that this meter stays on winter time.
        return zone if own == theirs or (zone.key.startswith("Etc/GMT") and own == {min(theirs)}) else region
    if (utc := _UTC.search(text)) and int(utc[2] or 0) <= 14:
        offset = timedelta(hours=int(utc[2] or 0), minutes=int(utc[3] or 0))
        return timezone(-offset if utc[1] == "-" else offset)
    for word in words:
        if word in _abbreviations(zone):
            return zone
        if word in _HOURS and word != "WEST":
            return timezone(timedelta(hours=_HOURS[word]), word)
    return None


def zone_in_titles(titles: Sequence[str], zone: ZoneInfo) -> tzinfo | None:
    """The zone of a line like "Time zone: UTC". The time of the export, in whatever zone, does not count."""
    for title in filter(_ABOUT_ZONES.search, titles):
        if named := zone_named(title, zone):
            winter = timezone(timedelta(seconds=min(_abbreviations(zone).values())))
            listed = _LISTED_ZONE.search(title) and "Universal" not in title
            return zone if listed and named == winter else named
    return None


def zone_in_column(table: Table, zone: ZoneInfo) -> tzinfo | None:
    """The zone of a column that has a name like Europe/Berlin in each row."""
    for column in table.columns:
        if column.sample and _NAMED.fullmatch(column.sample[0]):
            names = sorted(set(column) - {""})
            if len(names) > 1:
                choices = either("--where", *(f"{column.name}={name}" for name in names))
                raise RefusalError(f"{quoted(column.name)} names several zones", choices=choices)
            return zone_named(names[0], zone)
    return None


def winter_time_doubt(texts: Sequence[str], days: Ints, zone: ZoneInfo) -> str | None:
    """People write EST for New York's time. Some markets and meters mean it, and stay on it all year."""
    offsets = _abbreviations(zone)
    winter, summer = (pick(offsets, key=offsets.__getitem__) for pick in (min, max))
    words = {word for text in texts for word in re.findall("[A-Z]+", text.upper())}
    if winter not in words or summer in words or (offsets_s(days * _DAY_S, zone)[0] == offsets[winter]).all():
        return None
    return (
        f"the file says {winter}, which is taken to include summer time. If it does not, give convert "
        f"--timezone {fixed_zone(offsets[winter])}"
    )


def fixed_zone(offset_s: float) -> str:
    """The name of the zone that keeps an offset all year, or a placeholder. The sign is reversed."""
    if offset_s % 3600:
        return "ZONE"
    return f"Etc/GMT{-offset_s / 3600:+.0f}" if offset_s else "UTC"


def _offset_s(wall_s: int, zone: tzinfo, fold: int) -> int:
    offset = (_EPOCH + timedelta(seconds=wall_s)).replace(tzinfo=zone, fold=fold).utcoffset()
    return int((offset or timedelta()).total_seconds())


def offsets_s(wall_s: Ints, zone: tzinfo) -> tuple[Ints, Ints]:
    """The offset from UTC before and after a clock change, for each reading of the wall clock.

    The first is greater in an hour that comes twice, and less in one that is skipped. Elsewhere they agree.
    """
    days, places = np.unique(wall_s // _DAY_S, return_inverse=True)
    at_start = np.array([_offset_s(day * _DAY_S, zone, 0) for day in days.tolist()], np.int64)
    at_end = np.array([_offset_s((day + 1) * _DAY_S - 1, zone, 1) for day in days.tolist()], np.int64)
    before, after = at_start[places], at_end[places]
    changing = np.flatnonzero(before != after)
    for fold, offsets in enumerate((before, after)):
        offsets[changing] = [_offset_s(wall, zone, fold) for wall in wall_s[changing].tolist()]
    return before, after


def second_time_round(wall_s: Ints, repeated: Mask) -> Mask:
    """Which rows of the repeated hours come after the change, going by their order, oldest first."""
    second = np.zeros(len(wall_s), np.bool_)
    rows = np.flatnonzero(repeated)
    for hour in np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1) if len(rows) else ():
        turns_back = np.diff(wall_s[hour], prepend=0) < 0
        if turns_back.sum() == 1:
            second[hour] = turns_back.cumsum() > 0
        else:
            # Each stamp twice running, as in hourly files and those sorted by their text.
            second[hour[1:]] = np.diff(wall_s[hour]) == 0
        if hour[0] == 0 and not second[hour].any():
            second[hour] = hour[-1] < len(wall_s) - 1  # the file starts here, and runs on without a gap
    return second
