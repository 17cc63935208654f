"""What the last weeks say of the days to come."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from typing import Self

import numpy as np

from microgrid_gateway.information_model.site import Site
from microgrid_gateway.optimizer.series import EXPORT_PRICE, LOAD, PRICE, PV, Series, column_of, totals
from microgrid_gateway.optimizer.steps import STEP, STEP_S, Floats

from .shaving import Bank, lowest_peaks_kw

DAY_STEPS = 288
_DAYS = 28
_USUAL_DAYS = 7
_FEWEST_DAYS = 3
# The month's peak should end below the likely one only this often.
_LOWER_RISK = 0.2
# Weather and work come in spells, so this many days count as one independent one.
_SPELL_DAYS = 2


@dataclass(frozen=True, eq=False)
class OrdinaryDay:
    """Arrays run over a day in 5-minute steps from 00:00 UTC, and are NaN where nothing was seen."""

    power_kw: dict[str, Floats]  # the last week's median of each load and array
    prices: dict[str, Floats]  # the last week's mean
    peaks_kw: Floats  # the lowest that the batteries could have held on each past day
    highest_kw: float  # of the net load in any quarter-hour

    @classmethod
    def of(cls, site: Site, recent: Series | None, midnight: datetime) -> Self:
        """From the four weeks before a local midnight."""
        start = midnight - _DAYS * DAY_STEPS * STEP
        if recent is None:
            names = [PRICE, EXPORT_PRICE, *(column_of(each.name) for each in (*site.loads, *site.pv))]
            recent = Series(start, STEP, {name: np.empty(0) for name in names})
        past = recent.resampled(start, midnight, STEP)
        by_day = {name: values.reshape(_DAYS, DAY_STEPS) for name, values in past.columns.items()}

        def usual(all_days: Floats, middle: Callable[..., Floats]) -> Floats:
            days = all_days[-_USUAL_DAYS:]
            profile, seen = np.full(DAY_STEPS, np.nan), ~np.isnan(days).all(axis=0)
            if seen.any():
                profile[seen] = middle(days[:, seen], axis=0)
            return np.roll(profile, _time_of_day(midnight))

        prices = {name: usual(by_day.pop(name), np.nanmean) for name in (PRICE, EXPORT_PRICE)}
        power_kw = {name: usual(kw, np.nanmedian) for name, kw in by_day.items()}
        total = totals(site, past).columns
        net_kw = (total[LOAD] - total[PV]).reshape(_DAYS, DAY_STEPS // 3, 3).mean(axis=2)
        measured = np.isnan(net_kw).mean(axis=1) < 0.25
        peaks_kw = lowest_peaks_kw(Bank.of(site), np.nan_to_num(net_kw[measured]), 0)
        return cls(power_kw, prices, peaks_kw, float(np.nan_to_num(net_kw).max()))

    def likely_peak_kw(self, days_left: float) -> float:
        """A peak that the rest of the month is likely to reach, if it goes on like the last weeks."""
        if len(self.peaks_kw) < _FEWEST_DAYS:
            return 0
        return float(np.quantile(self.peaks_kw, _LOWER_RISK ** (_SPELL_DAYS / max(days_left, 1))))

    def completed(self, prices: Series) -> Series:
        """Where a price is not yet published, it is the usual one for the time of day."""
        unknown = np.isnan(prices.columns[PRICE])
        if not unknown.any():
            return prices
        columns = {}
        for name, known in prices.columns.items():
            usual = filled(at_times(self.prices[name], prices.start, len(prices)), float(np.nanmean(known)))
            columns[name] = filled(known, usual)
        return Series(prices.start, prices.step, columns)


def at_times(profile: Floats, start: datetime, count: int) -> Floats:
    return profile[(_time_of_day(start) + np.arange(count)) % DAY_STEPS]


def filled(values: Floats, stand_in: Floats | float) -> Floats:
    return np.where(np.isnan(values), stand_in, values)


def _time_of_day(at: datetime) -> int:
    return int(at.timestamp()) // STEP_S % DAY_STEPS
