"""A record's tables of 12 months by 24 hours, as hours, days and seasons."""

from calendar import monthrange
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

from microgrid_gateway.errors import InputError
from microgrid_gateway.information_model.times import LEAP_YEAR

from .record import Schedule, Structure

# The keys of a table of the site file.
Table = dict[str, Any]

MONTHS = range(1, 13)
_MONTH_NAMES = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_HOURS = 24


class Week(NamedTuple):
    """The number of the period in force in each hour."""

    weekday: Sequence[int]
    weekend: Sequence[int]

    @property
    def periods(self) -> set[int]:
        return {*self.weekday, *self.weekend}

    def hours_of(self, periods: Collection[int]) -> "Hours":
        return Hours(*(frozenset(h for h, period in enumerate(day) if period in periods) for day in self))


class Hours(NamedTuple):
    weekday: frozenset[int]
    weekend: frozenset[int]

    @property
    def tables(self) -> list[Table]:
        """One table if the hours are the same on all the days that have any, and otherwise two."""
        if self.weekday == self.weekend:
            return [_hours(self.weekday)]
        by_days = {"mon-fri": self.weekday, "sat-sun": self.weekend}
        return [_hours(hours) | {"days": [days]} for days, hours in by_days.items() if hours]


def weeks_of(
    kind: str, structure: Structure, weekdays: Schedule | None, weekends: Schedule | None
) -> dict[int, Week]:
    """By month. ``kind`` is how the fields' names start."""
    checked = []
    for field, schedule in ((f"{kind}weekdayschedule", weekdays), (f"{kind}weekendschedule", weekends)):
        numbers = None if schedule is None else [number for day in schedule for number in day]
        check_periods(field, numbers, f"{kind}ratestructure", structure)
        checked.append(schedule or [[0] * _HOURS] * len(MONTHS))
    return dict(zip(MONTHS, map(Week, *checked), strict=True))


def check_periods(field: str, numbers: list[int] | None, priced_in: str, structure: Structure) -> None:
    """A structure of one period needs no schedule."""
    if numbers is None and len(structure) > 1:
        raise InputError(f"{field} is missing, so nothing says when each price of {priced_in} holds. Add it")
    for number in sorted(set(numbers or [0])):
        if number >= len(structure) or not structure[number]:
            raise InputError(
                f"{field} uses period {number}, for which {priced_in} has no price. "
                "Periods are counted from 0. Correct the record"
            )


def seasons(months: Collection[int]) -> Table:
    if len(months) == len(MONTHS):
        return {}
    year = LEAP_YEAR[0].year
    return {"seasons": [f"{a:02}-01..{b:02}-{monthrange(year, b)[1]}" for a, b in _runs(months, MONTHS)]}


def named(name: str, months: Collection[int]) -> str:
    """Such as "peak Jun-Sep". Which months are summer depends on the utility."""
    if len(months) == len(MONTHS):
        return name
    runs = ("-".join(_MONTH_NAMES[end - 1] for end in dict.fromkeys(run)) for run in _runs(months, MONTHS))
    return f"{name} {', '.join(runs)}"


def level(rank: int, count: int) -> str:
    """The name of one of a month's prices, counted from the lowest."""
    if count == 1:
        return "all hours"
    if rank in (0, count - 1):
        return "peak" if rank else "off-peak"
    return "mid-peak" if count == 3 else f"mid-peak {rank}"


def _hours(hours: Collection[int]) -> Table:
    if len(hours) == _HOURS:
        return {}
    return {"hours": [f"{first:02}:00-{last + 1:02}:00" for first, last in _runs(hours, range(_HOURS))]}


def _runs(chosen: Collection[int], cycle: range) -> list[tuple[int, int]]:
    """The first and last of each unbroken run in a part of a cycle. One may go round the cycle's end."""
    firsts = [each for at, each in enumerate(cycle) if each in chosen and cycle[at - 1] not in chosen]
    lasts = [
        each for at, each in enumerate(cycle, 1) if each in chosen and cycle[at % len(cycle)] not in chosen
    ]
    if lasts[0] < firsts[0]:
        lasts.append(lasts.pop(0))
    return list(zip(firsts, lasts, strict=True))
