"""What the last weeks say of the days to come."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Self

import numpy as np

from microgrid_gateway.information_model.site import Site
from microgrid_gateway.optimizer.charges.demand import Charge
from microgrid_gateway.optimizer.series import EXPORT_PRICE, LOAD, PRICE, PV, Series, column_of, totals
from microgrid_gateway.optimizer.steps import QUARTER_S, STEP, STEP_S, Floats

from .shaving import Bank, cheapest_peaks_kw, lowest_peaks_kw

DAY_STEPS = 288
_WEEK_STEPS = 7 * DAY_STEPS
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
    net_kw: Floats  # [past day, quarter-hour]
    highest_kw: float  # of the net load in any quarter-hour
    import_kwh: float | None  # of a mean day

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
        day_kwh = 24 * float(np.nanmean(np.maximum(net_kw, 0))) if np.isfinite(net_kw).any() else None
        return cls(power_kw, prices, net_kw, float(np.nan_to_num(net_kw).max()), day_kwh)

    def likely_peaks_kw(
        self, bank: Bank, charges: Sequence[Charge], prices: Floats, week: datetime, days_left: float
    ) -> list[float]:
        """Peaks that the rest of a billing period is likely to reach, if it goes on like the last weeks.

        The past days are judged by the charges' hours in the weeks on either side of the midnight ``week``.
        """
        measured = np.isnan(self.net_kw).mean(axis=1) < 0.25
        if measured.sum() < _FEWEST_DAYS or not charges:
            return [0] * len(charges)
        size = min(each.register.window_s for each in charges) // QUARTER_S
        net_kw = np.nan_to_num(self.net_kw[measured]).reshape(measured.sum(), -1, size).mean(axis=2)
        weeks = np.array(
            [each.register.applies(week - _WEEK_STEPS * STEP, 2 * _WEEK_STEPS) for each in charges]
        )
        weekly = weeks.reshape(len(charges), 2, 7, DAY_STEPS)[..., :: 3 * size].max(axis=1)
        applies, bank = np.tile(weekly, (1, _DAYS // 7, 1))[:, measured], replace(bank, step_h=size / 4)
        alone_kw = np.array([lowest_peaks_kw(bank, np.where(own, net_kw, -np.inf), 0) for own in applies])
        peaks_kw = cheapest_peaks_kw(bank, net_kw, applies, alone_kw, prices)
        # Where the mean of several peaks is billed, that many days must reach the level.
        return [
            float(np.quantile(own_kw, _LOWER_RISK ** (_SPELL_DAYS / max(days_left / each.register.count, 1))))
            for each, own_kw in zip(charges, peaks_kw, strict=True)
        ]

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
