"""What the utility bills for a course of power, and what the batteries' wear adds to it."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from microgrid_gateway.information_model.site import Site

from .series import EXPORT_PRICE, PRICE, Series
from .steps import QUARTER_S, STEP, STEP_S, Floats, instant, midnight

STEP_H = STEP_S / 3600
QUARTER_STEPS = QUARTER_S // STEP_S


@dataclass(frozen=True)
class MonthPeak:
    """A calendar month's highest quarter-hour mean of import."""

    month: str  # as "2019-04"
    peak_kw: float
    start: datetime  # of that quarter-hour


@dataclass(frozen=True)
class Bill:
    """Amounts are in the tariff's currency."""

    import_kwh: float
    export_kwh: float
    import_cost: float
    export_credit: float
    demand_charge: float
    wear_cost: float
    peaks: tuple[MonthPeak, ...]  # of the months in which anything was measured

    @property
    def total(self) -> float:
        return self.import_cost - self.export_credit + self.demand_charge + self.wear_cost


def bill_of(
    site: Site, utility_kw: Floats, prices: Series, battery_kw: Mapping[str, Floats] | None = None
) -> Bill:
    """The bill for the 5-minute steps of ``prices``. A part of a month pays that month's whole demand charge.

    A step whose utility power is a gap (NaN) counts for nothing. One without a price has no energy cost.
    """
    import_kw, export_kw = np.maximum(utility_kw, 0), np.maximum(-utility_kw, 0)
    measured = ~np.isnan(utility_kw)
    peaks = month_peaks(utility_kw, prices.start, site.zone)
    wear_cost = sum(
        each.wear_cost_per_kwh * _energy(np.maximum(battery_kw[each.name][measured], 0))
        for each in site.batteries
        if battery_kw and each.name in battery_kw
    )
    return Bill(
        import_kwh=_energy(import_kw),
        export_kwh=_energy(export_kw),
        import_cost=_energy(import_kw * prices.columns[PRICE]),
        export_credit=_energy(export_kw * prices.columns[EXPORT_PRICE]),
        demand_charge=site.tariff.demand_charge_per_kw * sum(peak.peak_kw for peak in peaks),
        wear_cost=float(wear_cost),
        peaks=peaks,
    )


def month_peaks(utility_kw: Floats, start: datetime, zone: ZoneInfo) -> tuple[MonthPeak, ...]:
    """Like the utility's meter, it counts only measured import: export offsets none of it."""
    peaks = []
    for rows in months_of(start, len(utility_kw), zone):
        if np.isnan(utility_kw[rows]).all():
            continue
        first, offset = divmod(int(start.timestamp()) // STEP_S + rows.start, QUARTER_STEPS)
        import_kw = np.fmax(utility_kw[rows], 0)
        means_kw = (
            np.bincount((offset + np.arange(len(import_kw))) // QUARTER_STEPS, import_kw) / QUARTER_STEPS
        )
        highest = int(means_kw.round(6).argmax())
        at = instant((first + highest) * QUARTER_S)
        peaks.append(MonthPeak(f"{at.astimezone(zone):%Y-%m}", float(means_kw[highest]), at))
    return tuple(peaks)


def months_of(start: datetime, count: int, zone: ZoneInfo) -> list[slice]:
    """Splits ``count`` 5-minute steps into local calendar months."""
    months, first = [], 0
    while first < count:
        last = min((next_month(start + first * STEP, zone) - start) // STEP, count)
        months.append(slice(first, last))
        first = last
    return months


def next_month(at: datetime, zone: ZoneInfo) -> datetime:
    """The end of the local calendar month that holds an instant."""
    local = at.astimezone(zone)
    return midnight((date(local.year, local.month, 1) + timedelta(days=31)).replace(day=1), zone)


def _energy(per_hour: Floats) -> float:
    return float(np.nansum(per_hour)) * STEP_H
