"""The bill for stored 5-minute means, and the same without the batteries."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from microgrid_gateway.gateway.charge_status import known_billed_kw
from microgrid_gateway.information_model.site import UTILITY, Site
from microgrid_gateway.information_model.tariff import Tariff
from microgrid_gateway.optimizer.billing import DemandLine, settle
from microgrid_gateway.optimizer.charges.calendar import BillingPeriod
from microgrid_gateway.optimizer.charges.demand import Account
from microgrid_gateway.optimizer.control import metering
from microgrid_gateway.optimizer.series import EXPORT_PRICE, PRICE, Series, column_of
from microgrid_gateway.optimizer.steps import STEP, Floats

_NO_TARIFF = Tariff()


@dataclass(frozen=True)
class Part:
    """A line of both bills."""

    name: str
    actual: float
    without_battery: float
    # For a demand charge.
    billed_kw: float | None = None
    billed_without_battery_kw: float | None = None


@dataclass(frozen=True)
class Bills:
    """Both cover the same steps: those that the gateway recorded with a price and every power they need."""

    steps: int = 0
    actual: float = 0
    without_battery: float = 0
    parts: tuple[Part, ...] = ()  # only one billing period's bills have them

    def __add__(self, other: Self) -> "Bills":
        return Bills(
            self.steps + other.steps, self.actual + other.actual, self.without_battery + other.without_battery
        )


def billed_columns(site: Site) -> list[str]:
    powers = [column_of(name) for name in (UTILITY, *(each.name for each in site.batteries))]
    return [PRICE, EXPORT_PRICE, *powers, metering.VALID]


def energy_bills(site: Site, means: Series) -> Bills:
    """Energy at the recorded prices, and wear: all that can be said of less than a billing period."""
    plain, (actual_kw, without_kw) = site.model_copy(update={"tariff": _NO_TARIFF}), _utility_kw(site, means)
    battery_kw = {each.name: means.columns[column_of(each.name)] for each in site.batteries}
    actual, without = (
        settle(plain, actual_kw, means, battery_kw, ()),
        settle(plain, without_kw, means, None, ()),
    )
    return Bills(int(np.isfinite(actual_kw).sum()), actual.total, without.total)


def period_bills(
    site: Site, period: BillingPeriod, means: Series, accounts: Sequence[Account], without: Sequence[Account]
) -> Bills:
    """By the whole tariff. ``means`` end in the period, and start before it if a yearly minimum is due."""
    actual_kw, without_kw = _utility_kw(site, means)
    is_own = np.arange(len(means)) >= (period.start - means.start) // STEP
    if not (steps := int(np.isfinite(actual_kw[is_own]).sum())):
        return Bills()
    battery_kw = {each.name: is_own * means.columns[column_of(each.name)] for each in site.batteries}
    settled = settle(site, actual_kw, means, battery_kw, accounts)
    bill, other = settled.periods[-1], settle(site, without_kw, means, None, without).periods[-1]
    extras = (
        Part("Fixed charge", bill.fixed_charge, other.fixed_charge),
        Part("Up to the minimum bill", bill.minimum_top_up, other.minimum_top_up),
        Part("Battery wear", settled.wear_cost, 0),
    )
    parts = (
        Part("Energy", bill.import_cost - bill.export_credit, other.import_cost - other.export_credit),
        *map(_demand_part, bill.demand, other.demand),
        *(part for part in extras if part.actual or part.without_battery),
    )
    return Bills(steps, bill.total + settled.wear_cost, other.total, parts)


def _demand_part(actual: DemandLine, without: DemandLine) -> Part:
    billed_kw = (known_billed_kw(line.peak_kw, line.billed_kw) for line in (actual, without))
    return Part(f"Demand charge: {actual.name}", actual.amount, without.amount, *billed_kw)


def _utility_kw(site: Site, means: Series) -> tuple[Floats, Floats]:
    """As measured, and with the batteries' power met by the utility, up to the export limit."""
    columns = means.columns
    known = np.isfinite([columns[name] for name in billed_columns(site)]).all(axis=0)
    utility_kw = np.where(known, columns[column_of(UTILITY)], np.nan)
    without_kw = utility_kw + sum(columns[column_of(each.name)] for each in site.batteries)
    if site.utility.export_limit_kw is not None:
        without_kw = np.maximum(without_kw, np.minimum(utility_kw, -site.utility.export_limit_kw))
    return utility_kw, without_kw
