"""What one load or array has done, day by day."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import pairwise
from math import inf

import numpy as np

from microgrid_gateway.optimizer.steps import Floats

from .clock import DAY, HOUR, Ints

SATURDAY, SUNDAY, HOLIDAY = 5, 6, 7
# A forecast of 48 hours that is made late in a day reaches into the third.
DAYS_AHEAD = 3

_EPOCH = date(1970, 1, 1)
_MOST_DAYS = 800
_SPIKE_FACTOR = 4


@dataclass(frozen=True, eq=False)
class Days:
    """A copy of consecutive days of history."""

    power_kw: Floats  # by day and 5-minute step; NaN is a gap
    kinds: Ints  # the weekday or HOLIDAY, for these days and DAYS_AHEAD more
    ceiling_kw: float  # anything higher is a spike of the meter, and was made a gap


class History:
    """The newest days, numbered from the epoch on the clock that numbers their steps."""

    def __init__(self, is_holiday: Callable[[date], bool], has_rating: bool) -> None:
        self._is_holiday = is_holiday
        self._has_rating = has_rating
        self._days: dict[int, Floats] = {}

    def write(self, numbers: Ints, power_kw: Floats) -> None:
        """Takes values with their steps' numbers on the clock. A later value replaces an earlier one."""
        days, times = np.divmod(numbers, DAY)
        edges = [*np.flatnonzero(np.diff(days, prepend=-1)).tolist(), len(days)]
        for first, end in pairwise(edges):
            self._kept(int(days[first]))[times[first:end]] = power_kw[first:end]

    def write_step(self, number: int, power_kw: float) -> None:
        """The same for one value, without the cost of arrays."""
        self._kept(number // DAY)[number % DAY] = power_kw

    def _kept(self, day: int) -> Floats:
        power_kw = self._days[day] = self.day(day)
        if len(self._days) > _MOST_DAYS:
            del self._days[min(self._days)]
        return power_kw

    def day(self, day: int) -> Floats:
        return self._days[day] if day in self._days else np.full(DAY, np.nan)

    def count(self, first: int, end: int) -> int:
        """How many days from ``first`` to before ``end`` have any value."""
        return sum(first <= day < end for day in self._days)

    def days(self, first: int, end: int) -> Days:
        power_kw = np.array([self.day(day) for day in range(first, end)])
        ceiling_kw = inf if self._has_rating else _ceiling_kw(power_kw)
        power_kw[power_kw > ceiling_kw] = np.nan
        dates = [_EPOCH + timedelta(days=day) for day in range(first, end + DAYS_AHEAD)]
        kinds = np.array([HOLIDAY if self._is_holiday(day) else day.weekday() for day in dates])
        return Days(power_kw, kinds, ceiling_kw)


def _ceiling_kw(power_kw: Floats) -> float:
    """Far above the peaks of all but a few days. A new level that has lasted two days is no spike."""
    peaks_kw = np.fmax.reduce(power_kw, axis=1)
    peaks_kw = peaks_kw[peaks_kw > 0]
    if len(peaks_kw) < 2:
        return inf
    return _SPIKE_FACTOR * float(max(np.quantile(peaks_kw, 0.95, method="lower"), peaks_kw[-2:].min()))


def ratio(dividend: Floats, divisor: Floats, otherwise: float = np.nan) -> Floats:
    """The quotient where the divisor is positive."""
    quotient = np.full(np.broadcast_shapes(dividend.shape, divisor.shape), float(otherwise))
    np.divide(dividend, divisor, out=quotient, where=divisor > 0)
    return quotient


def hourly(power_kw: Floats) -> Floats:
    """Hourly means along the last axis, ignoring gaps."""
    by_hour_kw = power_kw.reshape(*power_kw.shape[:-1], -1, HOUR)
    known, ones = ~np.isnan(by_hour_kw), np.ones(HOUR)
    return ratio(np.where(known, by_hour_kw, 0) @ ones, known @ ones)
