"""What the site pays for energy."""

import re
from datetime import date, datetime, timedelta
from functools import lru_cache
from itertools import groupby
from typing import TYPE_CHECKING, Self

from pydantic import Field, field_validator, model_validator

from .section import Section

if TYPE_CHECKING:
    from holidays import HolidayBase

SLOT_MIN = 5
SLOTS_PER_DAY = 24 * 60 // SLOT_MIN

_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_HOLIDAY = len(_WEEKDAYS)  # the eighth kind of day
_LEAP_YEAR = [date(2024, 1, 1) + timedelta(days=day) for day in range(366)]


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
def _kinds_of_day(days: str) -> frozenset[int]:
    words = [word.strip() for word in re.split(r"[-\u2013]", days.lower())]
    if words == ["holiday"]:
        return frozenset({_HOLIDAY})
    found = [kind for word in words for kind, name in enumerate(_WEEKDAYS) if word in (name, name[:3])]
    if len(found) != len(words) or len(words) > 2:
        raise ValueError(f'{days!r} is not a day. Write one such as "sat", "mon-fri" or "holiday"')
    return _wrapping(found[0], found[-1], len(_WEEKDAYS))


def _day_of_leap_year(month: int, day: int) -> int:
    return (date(_LEAP_YEAR[0].year, month, day) - _LEAP_YEAR[0]).days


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
    return _wrapping(first, last, len(_LEAP_YEAR))


@lru_cache(maxsize=16)
def _public_holidays(region: str) -> "HolidayBase":
    from holidays import country_holidays

    country, _, subdivision = region.upper().partition("-")
    try:
        return country_holidays(country, subdiv=subdivision or None)
    except (NotImplementedError, TypeError):
        raise ValueError(
            f"no public holidays are known for {region!r}. "
            'Write an ISO 3166 code of a country or a part of one, such as "KR" or "DE-BY"'
        ) from None


class Period(Section):
    """A price, and when it applies on the site's wall clock."""

    name: str = Field(min_length=1)
    """Free text, shown in plans and in the HMI. Several periods may share a name."""
    price_per_kwh: float
    """Price of imported energy. It may be negative."""
    export_price_per_kwh: float | None = None
    """What export earns in this period. If absent, the tariff's export price applies."""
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
        return frozenset().union(*map(_slots, self.hours))

    def _on_kind(self, kind: int) -> bool:
        return any(kind in _kinds_of_day(days) for days in self.days)

    def _in_season(self, day: date) -> bool:
        return any(_day_of_leap_year(day.month, day.day) in _days_of_year(each) for each in self.seasons)


class Tariff(Section):
    """Prices by time of use. With neither `price_per_kwh` nor periods, prices must come from a series."""

    currency: str = "USD"
    """A label for amounts of money. Nothing is converted."""
    price_per_kwh: float | None = None
    """One price of imported energy for all hours, in place of periods."""
    export_price_per_kwh: float | None = None
    """What export earns. If absent, it earns the import price."""
    demand_charge_per_kw: float = Field(default=0, ge=0)
    """Charged on each calendar month's highest quarter-hour mean of import."""
    holidays: str | None = None
    """Whose public holidays count as `"holiday"`: an ISO 3166 code such as `"KR"` or `"DE-BY"`."""
    extra_holidays: tuple[date, ...] = ()
    """Further days that count as `"holiday"`, such as `2026-12-24`."""
    periods: tuple[Period, ...] = ()
    """Together they must cover every moment of the year exactly once."""

    def is_holiday(self, day: date) -> bool:
        return day in self.extra_holidays or bool(self.holidays and day in _public_holidays(self.holidays))

    def periods_on(self, day: date) -> list[Period]:
        """The periods that share a local day between them. A flat price is one period, named `flat`."""
        if self.price_per_kwh is not None:
            return [Period(name="flat", price_per_kwh=self.price_per_kwh)]
        kind = _HOLIDAY if self.is_holiday(day) else day.weekday()
        return [period for period in self.periods if period._on_kind(kind) and period._in_season(day)]

    def period_at(self, local: datetime) -> Period | None:
        """The period at a time on the site's wall clock. None if the tariff has no prices of its own."""
        slot = (60 * local.hour + local.minute) // SLOT_MIN
        for period in self.periods_on(local.date()):
            if any(slot in _slots(hours) for hours in period.hours):
                return period
        return None

    @field_validator("holidays")
    @classmethod
    def _is_region(cls, region: str | None) -> str | None:
        if region is not None:
            _public_holidays(region)
        return region

    @model_validator(mode="after")
    def _one_price_at_every_moment(self) -> Self:
        if not self.periods:
            return self
        if self.price_per_kwh is not None:
            raise ValueError("price_per_kwh is one price for all hours: remove either it or the periods")
        has_holidays = bool(self.holidays or self.extra_holidays)
        for period in self.periods:
            if not has_holidays and _singles_out_holidays(period):
                raise ValueError(
                    f"the period {period.name!r} applies on holidays, but the tariff names none. "
                    'Add a country to [tariff], such as holidays = "KR", or list extra_holidays'
                )
        kinds = range(_HOLIDAY + has_holidays)
        for periods, run in groupby(_LEAP_YEAR, lambda day: [p for p in self.periods if p._in_season(day)]):
            days = list(run)
            faults = [_fault([period for period in periods if period._on_kind(kind)]) for kind in kinds]
            if fault := next(filter(None, faults), None):
                names = [(*_WEEKDAYS, "holiday")[kind].title() for kind in kinds if faults[kind] == fault]
                when = "" if len(names) == len(kinds) else f" on {', '.join(name + 's' for name in names)}"
                if len(days) < len(_LEAP_YEAR):
                    when += f" from {days[0]:%m-%d} to {days[-1]:%m-%d}"
                raise ValueError(f"{fault}{when}. Give every hour of every day exactly one period")
        return self


def _singles_out_holidays(period: Period) -> bool:
    """A period for all days covers holidays too, but needs no list of them."""
    return period._on_kind(_HOLIDAY) and not all(map(period._on_kind, range(_HOLIDAY)))


def _fault(periods: list[Period]) -> str | None:
    """What is wrong with the way in which some periods share a day, if anything."""
    covered = [period.slots for period in periods]
    for later, slots in enumerate(covered):
        for earlier in range(later):
            if shared := slots & covered[earlier]:
                names = f"{periods[earlier].name!r} and {periods[later].name!r}"
                return f"the periods {names} both cover {_as_hours(shared)}"
    hole = frozenset(range(SLOTS_PER_DAY)).difference(*covered)
    return f"no period covers {_as_hours(hole)}" if hole else None


def _as_hours(slots: frozenset[int]) -> str:
    def clock(slot: int) -> str:
        return "{:02}:{:02}".format(*divmod(slot * SLOT_MIN, 60))

    starts = sorted(slot for slot in slots if slot - 1 not in slots)
    ends = sorted(slot + 1 for slot in slots if slot + 1 not in slots)
    return " and ".join(f"{clock(start)}-{clock(end)}" for start, end in zip(starts, ends, strict=True))
