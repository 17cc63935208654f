"""Billing periods, and where the tariff's hours, days and seasons fall in time."""

from calendar import monthrange
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from functools import cached_property, lru_cache
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from microgrid_gateway.information_model.site import Site
from microgrid_gateway.information_model.tariff import Tariff
from microgrid_gateway.information_model.times import SLOTS_PER_DAY, Times
from microgrid_gateway.optimizer.steps import STEP, STEP_S, instant, midnight

_DAY_S = 86_400
_EPOCH = date(1970, 1, 1)


@dataclass(frozen=True)
class BillingPeriod:
    """From a day of one month to the same day of the next. It belongs to the month in which it starts."""

    year: int
    month: int
    billing_day: int
    zone: ZoneInfo

    @cached_property
    def name(self) -> str:
        return f"{self.year}-{self.month:02}"

    @cached_property
    def first_day(self) -> date:
        return date(self.year, self.month, min(self.billing_day, monthrange(self.year, self.month)[1]))

    @cached_property
    def start(self) -> datetime:
        return midnight(self.first_day, self.zone)

    @property
    def end(self) -> datetime:
        return self.after(1).start

    @property
    def days(self) -> int:
        return (self.after(1).first_day - self.first_day).days

    def after(self, months: int) -> "BillingPeriod":
        return _period(12 * self.year + self.month - 1 + months, self.billing_day, self.zone)


@lru_cache(maxsize=512)
def _period(months: int, billing_day: int, zone: ZoneInfo) -> BillingPeriod:
    return BillingPeriod(months // 12, months % 12 + 1, billing_day, zone)


def period_at(at: datetime, zone: ZoneInfo, billing_day: int = 1) -> BillingPeriod:
    """Without a billing day, the calendar month."""
    local = at.astimezone(zone)
    period = _period(12 * local.year + local.month - 1, billing_day, zone)
    return period if at >= period.start else period.after(-1)


def periods_of(
    start: datetime, count: int, zone: ZoneInfo, billing_day: int = 1
) -> list[tuple[BillingPeriod, slice]]:
    """Splits ``count`` 5-minute steps into billing periods."""
    periods, first, period = [], 0, period_at(start, zone, billing_day)
    while first < count:
        last = min((period.end - start) // STEP, count)
        periods.append((period, slice(first, last)))
        first, period = last, period.after(1)
    return periods


def billing_period(site: Site, at: datetime) -> BillingPeriod:
    return period_at(at, site.zone, site.tariff.billing_day)


@dataclass(frozen=True, eq=False)
class WallClock:
    """Some 5-minute steps, each by its own local time, so that a change of the clocks shifts nothing."""

    local_s: NDArray[np.int64]  # each step's start, as if the wall clock showed UTC

    @classmethod
    def over(cls, start: datetime, count: int, zone: ZoneInfo) -> "WallClock":
        starts_s = int(start.timestamp()) + STEP_S * np.arange(count, dtype=np.int64)
        offsets_s = np.empty(count, dtype=np.int64)
        for first in range(0, count, SLOTS_PER_DAY):
            day_s = starts_s[first : first + SLOTS_PER_DAY].tolist()
            asked_s = day_s if offset_s(day_s[0], zone) != offset_s(day_s[-1], zone) else day_s[:1]
            offsets_s[first : first + SLOTS_PER_DAY] = [offset_s(each, zone) for each in asked_s]
        return cls(starts_s + offsets_s)

    @property
    def days(self) -> NDArray[np.int64]:
        """Counted from the epoch."""
        return self.local_s // _DAY_S

    def within(self, times: Times, tariff: Tariff) -> NDArray[np.bool_]:
        days, day_of_step = np.unique(self.days, return_inverse=True)
        on_day = np.array([tariff.applies_on(times, _EPOCH + timedelta(day)) for day in days.tolist()], bool)
        in_hours = np.zeros(SLOTS_PER_DAY, dtype=np.bool_)
        in_hours[list(times.slots)] = True
        return np.asarray(on_day[day_of_step] & in_hours[self.local_s % _DAY_S // STEP_S])


def offset_s(epoch_s: float, zone: ZoneInfo) -> int:
    offset = instant(epoch_s).astimezone(zone).utcoffset()
    return int(offset.total_seconds()) if offset else 0
