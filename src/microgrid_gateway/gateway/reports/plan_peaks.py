"""What one day's plan does to the peak of each demand charge."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from microgrid_gateway.optimizer.charges.demand import Account
from microgrid_gateway.optimizer.schedule import Schedule
from microgrid_gateway.optimizer.steps import STEP_S


@dataclass(frozen=True)
class PlannedPeak:
    name: str
    peak_kw: float
    peak_without_battery_kw: float
    billed_before_kw: float  # what the billing period pays for, whatever this day does
    extra_cost: float  # on this period's bill, against no battery, if no other day goes higher
    carries_on: bool  # into later bills

    def sentence(self, currency: str) -> str:
        peak, bare = f"{self.peak_kw:,.1f}", f"{self.peak_without_battery_kw:,.1f}"
        verb = "raises" if self.peak_kw > self.peak_without_battery_kw else "lowers"
        change = (
            f"leaves the day's peak at {peak}"
            if peak == bare
            else f"{verb} the day's peak from {bare} to {peak}"
        )
        text = f"Charge {self.name!r}: the plan {change} kW"
        text += f", with {self.billed_before_kw:,.1f} kW already paid." if self.billed_before_kw else "."
        if round(self.extra_cost, 2):
            text += (
                f" That could {'cost' if self.extra_cost > 0 else 'save'} {abs(self.extra_cost):,.2f} "
                f"{currency} on this billing period's bill{', and more on later ones' * self.carries_on}."
            )
        return text


def planned_peaks(
    accounts: Sequence[Account], plan: Schedule, without_battery: Schedule
) -> list[PlannedPeak]:
    """For the charges that apply on the plan's day."""
    start, found = plan.steps.start, []
    courses_kw = [
        each.utility_kw.repeat(np.diff(each.steps.edges_s) // STEP_S) for each in (plan, without_battery)
    ]
    for account in accounts:
        charge, period = account.charge, account.charge.register.period_at(start)
        planned, bare = (charge.register.read(kw, start).get(period.name) for kw in courses_kw)
        if planned and bare and (charge.is_due(period) or account.paid_kw(start) < np.inf):
            amount, bare_amount = (account.with_measured(kw, start).amount(period) for kw in courses_kw)
            carries_on = any(each == period for each, _ in charge.looks_back(period.after(1)))
            figures = planned[0].kw, bare[0].kw, account.billed_kw(period), amount - bare_amount
            peak_kw, bare_kw, billed_kw, extra_cost = (round(each, 6) + 0.0 for each in figures)
            found.append(PlannedPeak(charge.name, peak_kw, bare_kw, billed_kw, extra_cost, carries_on))
    return found
