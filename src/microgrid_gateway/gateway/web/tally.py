"""How a stretch of time went, worked out from its 5-minute means."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from microgrid_gateway.information_model.site import UTILITY, Site
from microgrid_gateway.optimizer.billing import STEP_H, bill_of
from microgrid_gateway.optimizer.control import metering
from microgrid_gateway.optimizer.series import EXPORT_PRICE, LOAD, PRICE, PV, Series, column_of, totals
from microgrid_gateway.optimizer.steps import Floats

from .peaks import Quarters


@dataclass(frozen=True)
class Bills:
    """Both cover the same steps: those with a price, and the power of the utility and of every battery."""

    steps: int = 0
    actual: float = 0
    without_battery: float = 0

    def __add__(self, other: Self) -> "Bills":
        return Bills(
            self.steps + other.steps, self.actual + other.actual, self.without_battery + other.without_battery
        )


@dataclass(frozen=True)
class Sum:
    """Of the steps that are not gaps."""

    steps: int = 0
    total: float = 0

    @classmethod
    def of(cls, values: Floats) -> Self:
        return cls(int(np.isfinite(values).sum()), float(np.nansum(values)))

    @property
    def mean(self) -> float | None:
        return self.total / self.steps if self.steps else None

    def __add__(self, other: Self) -> "Sum":
        return Sum(self.steps + other.steps, self.total + other.total)


@dataclass(frozen=True)
class Tally:
    """Tallies add up, so that a year needs only those of its months."""

    steps: int = 0
    valid_steps: float = 0
    peak_kw: float | None = None
    bills: Bills = Bills()
    cycles: Sum = Sum()
    deviation_kw: Sum = Sum()
    load_error_kw: Sum = Sum()
    pv_error_kw: Sum = Sum()

    def __add__(self, other: Self) -> "Tally":
        return Tally(
            self.steps + other.steps,
            self.valid_steps + other.valid_steps,
            max((kw for kw in (self.peak_kw, other.peak_kw) if kw is not None), default=None),
            self.bills + other.bills,
            self.cycles + other.cycles,
            self.deviation_kw + other.deviation_kw,
            self.load_error_kw + other.load_error_kw,
            self.pv_error_kw + other.pv_error_kw,
        )


def billed_columns(site: Site) -> list[str]:
    return [*_energy_columns(site), metering.DEMAND]


def tallied_columns(site: Site) -> list[str]:
    return [*billed_columns(site), metering.VALID, metering.PLANNED_UTILITY, *metering.learned_columns(site)]


def month_bills_of(site: Site, means: Series, peak_kw: float | None) -> Bills:
    """With the demand charge, once the month has a peak."""
    bills, per_kw = bills_of(site, means), site.tariff.demand_charge_per_kw
    if peak_kw is None:
        return bills
    return bills + Bills(0, per_kw * peak_kw, per_kw * Quarters.of(site, means).without_battery_kw(peak_kw))


def bills_of(site: Site, means: Series) -> Bills:
    """For energy and wear. Without the batteries the utility meets their power, up to the export limit."""
    columns = means.columns
    known = np.isfinite([columns[name] for name in _energy_columns(site)]).all(axis=0)
    battery_kw = {each.name: columns[column_of(each.name)] for each in site.batteries}
    utility_kw = np.where(known, columns[column_of(UTILITY)], np.nan)
    without_kw = utility_kw + sum(battery_kw.values())
    if site.utility.export_limit_kw is not None:
        without_kw = np.maximum(without_kw, np.minimum(utility_kw, -site.utility.export_limit_kw))
    actual, without_battery = (
        bill.total - bill.demand_charge
        for bill in (bill_of(site, utility_kw, means, battery_kw), bill_of(site, without_kw, means))
    )
    return Bills(int(known.sum()), actual, without_battery)


def tally_of(site: Site, means: Series, forecast: Series, bills: Bills, peak_kw: float | None) -> Tally:
    """A step without a flag is one in which the gateway did not run, and counts as not valid."""
    columns = means.columns
    utility_kw = columns[column_of(UTILITY)]
    natural = totals(site, metering.learnable(site, means)).columns
    capacity_kwh = sum(each.capacity_kwh for each in site.batteries)
    cycles = [
        np.maximum(columns[column_of(each.name)], 0) / each.discharge_efficiency * STEP_H / capacity_kwh
        for each in site.batteries
    ]
    return Tally(
        steps=len(means),
        valid_steps=float(np.nansum(columns[metering.VALID])),
        peak_kw=peak_kw,
        bills=bills,
        cycles=Sum.of(np.array(cycles)),
        deviation_kw=Sum.of(np.abs(utility_kw - columns[metering.PLANNED_UTILITY])),
        load_error_kw=Sum.of(np.abs(forecast.columns[LOAD] - natural[LOAD])),
        pv_error_kw=Sum.of(np.abs(forecast.columns[PV] - natural[PV])) if site.pv else Sum(),
    )


def _energy_columns(site: Site) -> list[str]:
    return [PRICE, EXPORT_PRICE, column_of(UTILITY), *(column_of(each.name) for each in site.batteries)]
