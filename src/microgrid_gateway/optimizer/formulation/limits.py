"""Limits that cannot always be met. Each has a shortfall, which is zero whenever it can be.

The least shortfall in all can call for a worse breach now, to lessen one that is only forecast. So no battery
takes the utility further over a limit than standing by would, unless that may spare a line.
"""

import numpy as np
import pulp

from microgrid_gateway.optimizer.steps import Floats

from .conditions import Conditions
from .model import Numbers, Priority
from .physics import Physics


def most_import_kw(physics: Physics, given: Conditions) -> Floats:
    """[step]: the bound on import that keeps a battery from charging into a breach of the contract."""
    limit_kw = physics.equipment.site.utility.contracted_kw if physics.network.holds(given) else np.inf
    return np.maximum(given.net_load_kw + given.rounding_kw, limit_kw)


class ImportLimit:
    """import[t] - excess[t] <= contracted"""

    def __init__(self, physics: Physics) -> None:
        contracted_kw = physics.equipment.site.utility.contracted_kw
        self.excess_kw = physics.model.variables(physics.count)
        physics.model.constraints(
            lambda t: physics.import_kw[t] - self.excess_kw[t] <= contracted_kw, physics.count
        )

    def fill(self, numbers: Numbers, hours: Floats, penalty_per_kwh: float | None = None) -> None:
        if penalty_per_kwh is None:
            numbers.avoid(self.excess_kw, Priority.CONTRACT, hours)
        else:
            numbers.add_cost(self.excess_kw, penalty_per_kwh * hours)


class QuarterHourLimit:
    """(import[t - 1] + import[t] + import[t + 1]) / 3 - excess[t] <= contracted, in 5-minute steps

    There is one mean centred on each step, and one on the step before the first.
    """

    def __init__(self, physics: Physics) -> None:
        self._contracted_kw = physics.equipment.site.utility.contracted_kw
        self._means = physics.count + 1
        self.excess_kw = physics.model.variables(self._means)
        self._rows = physics.model.constraints(
            lambda t: pulp.lpSum(physics.import_kw[max(t - 2, 0) : t + 1]) * (1 / 3) - self.excess_kw[t] <= 0,
            self._means,
        )

    def fill(self, numbers: Numbers, before_kw: tuple[float | None, float], after_kw: float) -> None:
        """Takes the utility's power in the two steps before the first, and in the one after the last."""
        earlier_kw, previous_kw = before_kw
        room_kw = [self._contracted_kw] * self._means
        room_kw[0] -= (-np.inf if earlier_kw is None else max(earlier_kw, 0) + max(previous_kw, 0)) / 3
        room_kw[1] -= max(previous_kw, 0) / 3
        room_kw[-1] -= max(after_kw, 0) / 3
        numbers.bound(self._rows, upper=room_kw)
        numbers.avoid(self.excess_kw, Priority.CONTRACT, 1 / 12)

    @staticmethod
    def means_kw(
        utility_kw: list[float], before_kw: tuple[float | None, float], after_kw: float
    ) -> list[float]:
        """The mean centred on each step. The first also stands for the one before it, if that is higher."""
        around_kw = (before_kw[0] or 0, before_kw[1], *utility_kw, after_kw)
        import_kw = [power_kw if power_kw > 0 else 0 for power_kw in around_kw]
        means_kw = [(a + b + c) / 3 for a, b, c in zip(import_kw, import_kw[1:], import_kw[2:], strict=False)]
        return [max(means_kw[:2]), *means_kw[2:]]


class ExportLimit:
    """export[t] - excess[t] <= export_limit. It adds nothing to the model of a site that has no limit."""

    def __init__(self, physics: Physics) -> None:
        self._physics = physics
        self._limit_kw = physics.equipment.site.utility.export_limit_kw
        count = 0 if self._limit_kw is None else physics.count
        self.excess_kw = physics.model.variables(count)
        physics.model.constraints(lambda t: physics.export_kw[t] - self.excess_kw[t] <= self._limit_kw, count)

    def fill(self, numbers: Numbers, given: Conditions) -> None:
        """Call it after ``Physics.fill``."""
        if self._limit_kw is None:
            return
        numbers.avoid(self.excess_kw, Priority.CONTRACT, given.hours)
        if self._physics.network.holds(given):
            surplus_kw = -given.net_load_kw - given.curtailable_kw.sum(axis=0)
            numbers.bound(
                self.excess_kw, upper=np.maximum(surplus_kw + given.rounding_kw - self._limit_kw, 0)
            )
            # Nor may one battery waste the surplus by discharging into another.
            self._physics.discharge_kw.of(numbers.upper)[:, surplus_kw >= self._limit_kw] = 0


class SoftBand:
    """low <= stored[t] + below[t] - above[t] <= high"""

    def __init__(self, physics: Physics) -> None:
        self._kwh_per_pct = physics.equipment.kwh_per_pct
        self.outside_kwh = physics.model.variables(2, physics.batteries, physics.count)
        below, above = self.outside_kwh[0], self.outside_kwh[1]
        self._rows = physics.model.constraints(
            lambda b, t: physics.stored_kwh[b, t] + below[b, t] - above[b, t] >= 0,
            physics.batteries,
            physics.count,
        )

    def fill(
        self,
        numbers: Numbers,
        hours: Floats,
        band_kwh: tuple[Floats, Floats],
        penalty_per_pct: float | None = None,
    ) -> None:
        numbers.bound(self._rows, *band_kwh)
        if penalty_per_pct is None:
            numbers.avoid(self.outside_kwh, Priority.SOFT_LIMITS, hours)
        else:
            numbers.add_cost(self.outside_kwh, penalty_per_pct / self._kwh_per_pct)


class EndState:
    """low <= stored[last] + short - over <= high. Left unfilled, it asks for nothing."""

    def __init__(self, physics: Physics) -> None:
        self.missed_kwh = physics.model.variables(2, physics.batteries, upper=0)
        short, over = self.missed_kwh[0], self.missed_kwh[1]
        self._rows = physics.model.constraints(
            lambda b, _: physics.stored_kwh[b, -1] + short[b] - over[b] >= 0, physics.batteries, 1
        )

    def fill(self, numbers: Numbers, low_kwh: Floats, high_kwh: Floats | float) -> None:
        numbers.bound(self._rows, low_kwh, high_kwh)
        numbers.bound(self.missed_kwh, upper=np.inf)
        numbers.avoid(self.missed_kwh, Priority.END_STATE)
