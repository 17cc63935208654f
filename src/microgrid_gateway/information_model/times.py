"""When a price or a charge applies: hours, days and seasons on the site's wall clock."""

import re
from datetime import date, timedelta
from functools import lru_cache

from pydantic import Field, field_validator

from .section import Section

SLOT_MIN = 5
SLOTS_PER_DAY = 24 * 60 // SLOT_MIN

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
HOLIDAY = len(WEEKDAYS)  # the eighth kind of day
LEAP_YEAR = [date(2024, 1, 1) + timedelta(days=day) for day in range(366)]


def _wrapping(first: int, last: int, size: int) -> frozenset[int]:
    """From ``first`` to ``last``, both included, going round the end of a day, week or year if need be."""
    return frozenset((first + offset) % size for offset in range((last - first) % size + 1))


@lru_cache(maxsize=256)
def _slots(hours: str) -> frozenset[int]:
    match = re.fullmatch(r"\s*(\d\d?):([0-5]\d)\s*[-\u2013]\s*(\d\d?):([0-5]\d)\s*", hours)
    start, end = (60 * int(match[at]) + int(match[at + 1]) for at in (1, 3)) if match else (0, 0)
    if not match or start >= 24 * 60 or end > 24 * 60:
        raise ValueError(f'{hours!r} is not a range of hours. Write one such as "09:00-17:30"')
    if start == end:
        raise ValueError(f'{hours!r} ends when it starts. For the whole day, write "00:00-24:00"')
    if start % SLOT_MIN or end % SLOT_MIN:
        raise ValueError(
            f"{hours!r} must start and end on a multiple of {SLOT_MIN} minutes. "
            'The end is not included, so "07:00-23:00" runs through 22:59'
        )
    return _wrapping(start // SLOT_MIN, end // SLOT_MIN - 1, SLOTS_PER_DAY)


@lru_cache(maxsize=256)
def _all_slots(ranges: tuple[str, ...]) -> frozenset[int]:
    return frozenset().union(*map(_slots, ranges))


@lru_cache(maxsize=256)
def _kinds_of_day(days: str) -> frozenset[int]:
    words = [word.strip() for word in re.split(r"[-\u2013]", days.lower())]
    if words == ["holiday"]:
        return frozenset({HOLIDAY})
    found = [kind for word in words for kind, name in enumerate(WEEKDAYS) if word in (name, name[:3])]
    if len(found) != len(words) or len(words) > 2:
        raise ValueError(f'{days!r} is not a day. Write one such as "sat", "mon-fri" or "holiday"')
    return _wrapping(found[0], found[-1], len(WEEKDAYS))


def _day_of_leap_year(month: int, day: int) -> int:
    return (date(LEAP_YEAR[0].year, month, day) - LEAP_YEAR[0]).days


@lru_cache(maxsize=256)
def _days_of_year(season: str) -> frozenset[int]:
    try:
        first, last = (_day_of_leap_year(*map(int, end.split("-"))) for end in season.split(".."))
    except (TypeError, ValueError, OverflowError):
        raise ValueError(
            f'{season!r} is not a season. Write its first and last day, month first, such as "06-01..09-30"'
        ) from None
    if last == _day_of_leap_year(2, 28) and first != last + 1:
        last += 1  # whoever writes this means the end of February
    return _wrapping(first, last, len(LEAP_YEAR))


class Times(Section):
    """A table that applies whenever its hours, days and seasons all match."""

    hours: tuple[str, ...] = Field(default=("00:00-24:00",), min_length=1)
    """Ranges such as `"09:00-17:30"`. `"23:00-09:00"` is the start and the end of the same calendar day."""
    days: tuple[str, ...] = Field(default=("mon-sun", "holiday"), min_length=1)
    """Days such as `"sat"`, `"mon-fri"` or `"holiday"`. A holiday does not count as its weekday."""
    seasons: tuple[str, ...] = Field(default=("01-01..12-31",), min_length=1)
    """First and last days, month first, such as `"06-01..09-30"` or `"11-01..02-29"`."""

    @field_validator("hours")
    @classmethod
    def _are_hours(cls, ranges: tuple[str, ...]) -> tuple[str, ...]:
        for hours in ranges:
            _slots(hours)
        return ranges

    @field_validator("days")
    @classmethod
    def _are_days(cls, ranges: tuple[str, ...]) -> tuple[str, ...]:
        for days in ranges:
            _kinds_of_day(days)
        return ranges

    @field_validator("seasons")
    @classmethod
    def _are_seasons(cls, ranges: tuple[str, ...]) -> tuple[str, ...]:
        for season in ranges:
            _days_of_year(season)
        return ranges

    @property
    def slots(self) -> frozenset[int]:
        """The 5-minute slots of the wall clock that it covers, counted from midnight."""
        return _all_slots(self.hours)

    @property
    def singles_out_holidays(self) -> bool:
        """What applies on all days covers holidays too, but needs no list of them."""
        return self.on_kind(HOLIDAY) and not all(map(self.on_kind, range(HOLIDAY)))

    def on_kind(self, kind: int) -> bool:
        return any(kind in _kinds_of_day(days) for days in self.days)

    def in_season(self, day: date) -> bool:
        return any(_day_of_leap_year(day.month, day.day) in _days_of_year(each) for each in self.seasons)
