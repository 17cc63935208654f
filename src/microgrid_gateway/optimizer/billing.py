"""What the utility bills for a course of power, and what the batteries' wear adds to it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from microgrid_gateway.information_model.site import Site

from .charges.calendar import BillingPeriod, billing_period, periods_of
from .charges.demand import Account, charges_of
from .charges.energy import Usage, has_tiers, mean_surcharges
from .charges.register import Register
from .series import EXPORT_PRICE, PRICE, Series
from .steps import QUARTER_S, STEP, STEP_S, Floats, instant

STEP_H = STEP_S / 3600
QUARTER_STEPS = QUARTER_S // STEP_S


@dataclass(frozen=True)
class MonthPeak:
    """A calendar month's highest quarter-hour mean of import."""

    month: str  # as "2019-04"
    peak_kw: float
    start: datetime  # of that quarter-hour


@dataclass(frozen=True)
class DemandLine:
    """One demand charge in one billing period."""

    name: str
    peak_kw: float | None  # the period's own. None if nothing was measured while the charge applied
    peak_start: datetime | None  # of the highest window. None for a peak that was typed in
    billed_kw: float  # after the floor and the ratchet
    amount: float


@dataclass(frozen=True)
class PeriodBill:
    """One billing period's bill, for the part of it from ``start`` to ``end``."""

    period: BillingPeriod
    start: datetime
    end: datetime
    import_kwh: float
    export_kwh: float
    import_cost: float
    export_credit: float
    demand: tuple[DemandLine, ...]  # the charges that are due
    fixed_charge: float
    minimum_top_up: float = 0

    @property
    def share(self) -> float:
        """How much of the billing period this covers."""
        return (self.end - self.start) / (self.period.end - self.period.start)

    @property
    def demand_charge(self) -> float:
        return sum(line.amount for line in self.demand)

    @property
    def total(self) -> float:
        energy = self.import_cost - self.export_credit
        return energy + self.demand_charge + self.fixed_charge + self.minimum_top_up


@dataclass(frozen=True)
class Bill:
    """Amounts are in the tariff's currency."""

    import_kwh: float
    export_kwh: float
    import_cost: float
    export_credit: float
    demand_charge: float
    fixed_charge: float
    minimum_top_up: float
    wear_cost: float
    peaks: tuple[MonthPeak, ...]  # of the months in which anything was measured
    periods: tuple[PeriodBill, ...]  # likewise

    @property
    def total(self) -> float:
        return sum(each.total for each in self.periods) + self.wear_cost


def bill_of(
    site: Site,
    utility_kw: Floats,
    prices: Series,
    battery_kw: Mapping[str, Floats] | None = None,
    accounts: Sequence[Account] | None = None,
) -> Bill:
    """The bill for the 5-minute steps of ``prices``, on top of the peaks that ``accounts`` already have.

    A step whose utility power is a gap (NaN) counts for nothing. One without a price has no energy cost.
    """
    before = opening_accounts(site, prices.start) if accounts is None else accounts
    return settle(
        site, utility_kw, prices, battery_kw, [a.with_measured(utility_kw, prices.start) for a in before]
    )


def opening_accounts(site: Site, start: datetime, history: Series | None = None) -> tuple[Account, ...]:
    """With the peaks in the site file, and those of ``history`` in the billing periods before ``start``'s.

    ``history`` has one column: the utility's power.
    """
    charges, until = charges_of(site), billing_period(site, start).start
    if history is None or history.start >= until:
        return tuple(each.account({}, start) for each in charges)
    past = history.resampled(billing_period(site, history.start).start, until, STEP)
    [utility_kw] = past.columns.values()
    return tuple(each.account(each.register.read(utility_kw, past.start), start) for each in charges)


def settle(
    site: Site,
    utility_kw: Floats,
    prices: Series,
    battery_kw: Mapping[str, Floats] | None,
    accounts: Sequence[Account],
) -> Bill:
    """Like ``bill_of``, but the peaks are those of ``accounts`` alone.

    A part of a billing period pays the whole of its demand charges, and its share of what is fixed.
    """
    measured = ~np.isnan(utility_kw)
    periods: list[PeriodBill] = []
    for period, rows in periods_of(prices.start, len(utility_kw), site.zone, site.tariff.billing_day):
        if measured[rows].any():
            own_prices = prices.rows(rows.start, rows.stop - rows.start)
            bill = _period_bill(site, period, utility_kw[rows], own_prices, accounts)
            periods.append(replace(bill, minimum_top_up=_top_up(site, bill, periods)))
    wear_cost = sum(
        each.wear_cost_per_kwh * _energy(np.maximum(battery_kw[each.name][measured], 0))
        for each in site.batteries
        if battery_kw and each.name in battery_kw
    )
    return Bill(
        import_kwh=sum(each.import_kwh for each in periods),
        export_kwh=sum(each.export_kwh for each in periods),
        import_cost=sum(each.import_cost for each in periods),
        export_credit=sum(each.export_credit for each in periods),
        demand_charge=sum(each.demand_charge for each in periods),
        fixed_charge=sum(each.fixed_charge for each in periods),
        minimum_top_up=sum(each.minimum_top_up for each in periods),
        wear_cost=float(wear_cost),
        peaks=month_peaks(utility_kw, prices.start, site.zone),
        periods=tuple(periods),
    )


def month_peaks(utility_kw: Floats, start: datetime, zone: ZoneInfo) -> tuple[MonthPeak, ...]:
    peaks = Register.of_months(zone).read(utility_kw, start)
    return tuple(MonthPeak(month, peak.kw, instant(peak.start_s or 0)) for month, [peak] in peaks.items())


def usage_of(
    period: BillingPeriod, utility_kw: Floats, start: datetime, accounts: Sequence[Account]
) -> Usage:
    """Tiers in kWh per kW go by the billed demand of a charge for all hours, or else by the period's peak."""
    all_hours = [a for a in accounts if a.charge.register.always_applies and a.charge.is_due(period)]
    peaks_kw = [each.billed_kw(period) for each in all_hours]
    peaks_kw = peaks_kw or [each.peak_kw for each in month_peaks(utility_kw, start, period.zone)]
    return Usage(_energy(np.maximum(utility_kw, 0)), period.days, max(peaks_kw, default=0))


def import_prices(
    site: Site, period: BillingPeriod, utility_kw: Floats, prices: Series, accounts: Sequence[Account]
) -> Floats:
    """What a kWh costs in each step of one billing period, with its share of the tiers."""
    if not has_tiers(site):
        return prices.columns[PRICE]
    usage = usage_of(period, utility_kw, prices.start, accounts)
    return prices.columns[PRICE] + mean_surcharges(site, usage, prices.start, len(prices))


def _period_bill(
    site: Site, period: BillingPeriod, utility_kw: Floats, prices: Series, accounts: Sequence[Account]
) -> PeriodBill:
    tariff, price_per_kwh = site.tariff, import_prices(site, period, utility_kw, prices, accounts)
    import_kw, export_kw = np.maximum(utility_kw, 0), np.maximum(-utility_kw, 0)
    bill = PeriodBill(
        period=period,
        start=prices.start,
        end=prices.end,
        import_kwh=_energy(import_kw),
        export_kwh=_energy(export_kw),
        import_cost=_energy(import_kw * price_per_kwh),
        export_credit=_energy(export_kw * prices.columns[EXPORT_PRICE]),
        demand=tuple(_demand_line(each, period) for each in accounts if each.charge.is_due(period)),
        fixed_charge=tariff.fixed_charge_per_month + period.days * tariff.fixed_charge_per_day,
    )
    return replace(bill, fixed_charge=bill.share * bill.fixed_charge)


def _demand_line(account: Account, period: BillingPeriod) -> DemandLine:
    start_s = next((peak.start_s for peak in account.peaks.get(period.name, ())), None)
    return DemandLine(
        account.charge.name,
        account.own_kw.get(period.name),
        None if start_s is None else instant(start_s),
        account.billed_kw(period),
        account.amount(period),
    )


def _top_up(site: Site, bill: PeriodBill, earlier: Sequence[PeriodBill]) -> float:
    tariff, period, shortfalls = site.tariff, bill.period, [0.0]
    if minimum := max(tariff.minimum_bill_per_month, period.days * tariff.minimum_bill_per_day):
        shortfalls.append(bill.share * minimum - bill.total)
    if tariff.minimum_bill_per_year and period.month == 12:
        year = [each for each in (*earlier, bill) if each.period.year == period.year]
        shortfalls.append(sum(each.share * tariff.minimum_bill_per_year / 12 - each.total for each in year))
    return max(shortfalls)


def _energy(per_hour: Floats) -> float:
    return float(np.nansum(per_hour)) * STEP_H
