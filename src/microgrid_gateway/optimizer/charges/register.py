"""A demand register, as in the utility's meter: the highest windows of import in each billing period."""

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from microgrid_gateway.information_model.demand_charge import DemandCharge
from microgrid_gateway.information_model.tariff import Tariff
from microgrid_gateway.information_model.times import HOLIDAY, LEAP_YEAR, SLOTS_PER_DAY
from microgrid_gateway.optimizer.steps import STEP, STEP_S, Floats, instant

from .calendar import BillingPeriod, WallClock, offset_s, period_at, periods_of

# The key of the register that every site has: each calendar month's highest quarter-hour.
MONTH = "month"
_PERIODS_AT_HAND = 64


class Peak(NamedTuple):
    kw: float
    start_s: int | None = None  # of its window. None for a peak that somebody typed in


# By the billing period's name, highest first. Only as many as the charge needs are kept.
Peaks = Mapping[str, tuple[Peak, ...]]


@dataclass(frozen=True, eq=False)
class Windows:
    """The averaging windows that some 5-minute steps fall in. The first and the last may be cut short."""

    of_step: NDArray[np.int64]
    starts_s: NDArray[np.int64]
    applies: NDArray[np.bool_]
    rivals: NDArray[np.int64]  # of the windows that share a number here, only the highest counts


class Register:
    """Charges that measure the same thing have the same ``key``, and share their peaks."""

    def __init__(self, zone: ZoneInfo, tariff: Tariff, charge: DemandCharge) -> None:
        self._zone, self._tariff, self._times = zone, tariff, charge.all_times
        self.window_s, self.count = 60 * charge.window_min, charge.mean_of_highest
        self._by_day = charge.one_peak_per_day and self.count > 1
        self._steps_in = lru_cache(_PERIODS_AT_HAND)(self._applying_steps)
        covered = [
            (sorted(each.slots), [*map(each.on_kind, range(HOLIDAY + 1))], [*map(each.in_season, LEAP_YEAR)])
            for each in charge.all_times
        ]
        self.always_applies = any(
            len(slots) == SLOTS_PER_DAY and all(kinds) and all(days) for slots, kinds, days in covered
        )
        measured = tariff.billing_day, charge.window_min, self.count, self._by_day
        # It is stored, so it must stay the same in later releases.
        digest = hashlib.sha256(repr((measured, *covered[0], *covered[1:])).encode()).hexdigest()
        self.key = MONTH if self.always_applies and measured == (1, 15, 1, False) else digest[:16]

    @staticmethod
    @lru_cache(maxsize=8)
    def of_months(zone: ZoneInfo) -> "Register":
        return Register(zone, Tariff(), DemandCharge(name=MONTH, price_per_kw=0))

    def period_at(self, at: datetime) -> BillingPeriod:
        return period_at(at, self._zone, self._tariff.billing_day)

    def applies(self, start: datetime, count: int) -> NDArray[np.bool_]:
        """For each of some 5-minute steps."""
        if self.always_applies or not count:
            return np.ones(count, dtype=np.bool_)
        periods = [period for period, _ in periods_of(start, count, self._zone, self._tariff.billing_day)]
        first = (start - periods[0].start) // STEP
        return np.concatenate([self._steps_in(period) for period in periods])[first : first + count]

    def applies_at(self, at: datetime) -> bool:
        if self.always_applies:
            return True
        period = self.period_at(at)
        return bool(self._steps_in(period)[(at - period.start) // STEP])

    def applies_in(self, period: BillingPeriod) -> bool:
        return self.always_applies or bool(self._steps_in(period).any())

    def elapsed_s(self, at_s: float) -> float:
        """How far an instant is into its window. Windows follow the wall clock, which may be off the hour."""
        return (at_s + (offset_s(at_s, self._zone) if self.window_s > 900 else 0)) % self.window_s

    def windows(self, start: datetime, count: int) -> Windows:
        clock = WallClock.over(start, count, self._zone)
        steps_s = int(start.timestamp()) + STEP_S * np.arange(count, dtype=np.int64)
        starts_s, firsts, of_step = np.unique(
            steps_s - clock.local_s % self.window_s, return_index=True, return_inverse=True
        )
        rivals = clock.days[firsts] if self._by_day else starts_s
        return Windows(of_step, starts_s, self.applies(start, count)[firsts], rivals)

    def read(self, utility_kw: Floats, start: datetime) -> Peaks:
        """From 5-minute means. Only measured import counts: export offsets none of it."""
        peaks = {}
        for period, rows in periods_of(start, len(utility_kw), self._zone, self._tariff.billing_day):
            own_kw = utility_kw[rows]
            windows = self.windows(start + rows.start * STEP, len(own_kw))
            means_kw = np.bincount(windows.of_step, np.fmax(own_kw, 0)) / (self.window_s // STEP_S)
            (counted,) = (windows.applies & (np.bincount(windows.of_step, np.isfinite(own_kw)) > 0)).nonzero()
            ranked = counted[np.argsort(-means_kw[counted].round(6), kind="stable")]
            firsts = np.sort(np.unique(windows.rivals[ranked], return_index=True)[1])
            if highest := ranked[firsts[: self.count]].tolist():
                peaks[period.name] = tuple(Peak(means_kw.item(w), windows.starts_s.item(w)) for w in highest)
        return peaks

    def highest(self, peaks: Iterable[Peak]) -> tuple[Peak, ...]:
        """Those that count, of one billing period."""
        kept: dict[object, Peak] = {}
        for number, peak in enumerate(sorted(peaks, key=lambda peak: -peak.kw)):
            kept.setdefault((number,) if peak.start_s is None else self._rival(peak.start_s), peak)
        return tuple(kept.values())[: self.count]

    def merged(self, first: Peaks, second: Peaks) -> Peaks:
        return {
            name: self.highest((*first.get(name, ()), *second.get(name, ()))) for name in {**first, **second}
        }

    def typed(self, kw: float) -> tuple[Peak, ...]:
        """A period's peak as a bill states it."""
        return (Peak(kw),) * self.count

    def _rival(self, start_s: int) -> object:
        return instant(start_s).astimezone(self._zone).date() if self._by_day else start_s

    def _applying_steps(self, period: BillingPeriod) -> NDArray[np.bool_]:
        clock = WallClock.over(period.start, (period.end - period.start) // STEP, self._zone)
        return np.asarray(np.any([clock.within(each, self._tariff) for each in self._times], axis=0))
