"""How a stretch of time went, worked out from its 5-minute means."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from microgrid_gateway.information_model.site import UTILITY, Site
from microgrid_gateway.optimizer.billing import STEP_H
from microgrid_gateway.optimizer.control import metering
from microgrid_gateway.optimizer.series import LOAD, PV, Series, column_of, totals
from microgrid_gateway.optimizer.steps import Floats

from .bills import Bills, billed_columns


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
    """Tallies add up, so that a year needs only those of its billing periods."""

    steps: int = 0
    valid_steps: float = 0
    peak_kw: float | None = None
    bills: Bills = field(default_factory=Bills)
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


def tallied_columns(site: Site) -> list[str]:
    return [*billed_columns(site), metering.DEMAND, metering.PLANNED_UTILITY, *metering.learned_columns(site)]


def tally_of(site: Site, means: Series, forecast: Series, bills: Bills, peak_kw: float | None) -> Tally:
    """A step without a flag is one in which the gateway did not run, and counts as not valid.

    What has been imported for such a step is left out.
    """
    ran = np.isfinite(means.columns[metering.VALID])
    columns = {name: np.where(ran, values, np.nan) for name, values in means.columns.items()}
    utility_kw = columns[column_of(UTILITY)]
    natural = totals(site, metering.learnable(site, Series(means.start, means.step, columns))).columns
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
