"""How a stretch of time went, worked out from its 5-minute means."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from microgrid_gateway.information_model.site import UTILITY, Site
from microgrid_gateway.optimizer.billing import STEP_H, bill_of, month_peaks
from microgrid_gateway.optimizer.control import metering
from microgrid_gateway.optimizer.series import EXPORT_PRICE, LOAD, PRICE, PV, Series, column_of, totals
from microgrid_gateway.optimizer.steps import Floats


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
    return [PRICE, EXPORT_PRICE, column_of(UTILITY), *(column_of(each.name) for each in site.batteries)]


def tallied_columns(site: Site) -> list[str]:
    forecast = [each.name for each in (*site.loads, *site.pv)]
    names = [*map(column_of, forecast), *map(metering.HELD_BACK.format, forecast)]
    return [*billed_columns(site), metering.VALID, metering.PLANNED_UTILITY, *names]


def bills_of(site: Site, means: Series, *, with_demand_charge: bool = True) -> Bills:
    """Without the batteries the utility would have met their power too, up to the export limit."""
    columns = means.columns
    known = np.isfinite([columns[name] for name in billed_columns(site)]).all(axis=0)
    battery_kw = {each.name: columns[column_of(each.name)] for each in site.batteries}
    utility_kw = np.where(known, columns[column_of(UTILITY)], np.nan)
    without_kw = utility_kw + sum(battery_kw.values())
    if site.utility.export_limit_kw is not None:
        without_kw = np.maximum(without_kw, np.minimum(utility_kw, -site.utility.export_limit_kw))
    actual, without_battery = (
        bill.total if with_demand_charge else bill.total - bill.demand_charge
        for bill in (bill_of(site, utility_kw, means, battery_kw), bill_of(site, without_kw, means))
    )
    return Bills(int(known.sum()), actual, without_battery)


def tally_of(site: Site, means: Series, forecast: Series, *, with_demand_charge: bool) -> Tally:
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
        peak_kw=max((peak.peak_kw for peak in month_peaks(utility_kw, means.start, site.zone)), default=None),
        bills=bills_of(site, means, with_demand_charge=with_demand_charge),
        cycles=Sum.of(np.array(cycles)),
        deviation_kw=Sum.of(np.abs(utility_kw - columns[metering.PLANNED_UTILITY])),
        load_error_kw=Sum.of(np.abs(forecast.columns[LOAD] - natural[LOAD])),
        pv_error_kw=Sum.of(np.abs(forecast.columns[PV] - natural[PV])) if site.pv else Sum(),
    )
