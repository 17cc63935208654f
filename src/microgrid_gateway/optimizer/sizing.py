"""What a site would pay with other sizes of PV and battery, and how soon they would pay for themselves."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cached_property
from math import inf
from typing import NamedTuple

import numpy as np

from microgrid_gateway.errors import InputError
from microgrid_gateway.information_model.assets import Battery
from microgrid_gateway.information_model.site import Site

from .backtest.foresight import perfect_foresight, without_battery
from .backtest.period import Period
from .backtest.result import backtest_over
from .billing import STEP_H, Bill
from .charges.calendar import BillingPeriod, periods_of
from .charges.demand import Account, Charge, tiered
from .schedule import SolveError
from .series import Series, column_of
from .steps import STEP, Floats

YEAR_DAYS = 365
_DEFAULT_FACTORS = (0.5, 1, 1.5, 2)
# A yearly saving under this much money is rounding.
_LEAST_SAVING = 0.005
# A solver meets a limit only so closely.
_TOLERANCE_KW = 0.001


class Size(NamedTuple):
    """Of all the arrays together, and of all the batteries."""

    pv_kw: float
    battery_kwh: float


def size_of(site: Site) -> Size:
    return Size(
        sum((each.rated_kw for each in site.pv), 0.0),
        sum((each.capacity_kwh for each in site.batteries), 0.0),
    )


def axis(own: float, wanted: Iterable[float] = ()) -> tuple[float, ...]:
    """The sizes to try, around the site's own unless others are wanted. Savings need zero to start from."""
    return tuple(sorted({0.0, *(list(wanted) or (round(own * factor, 6) for factor in _DEFAULT_FACTORS))}))


def days_to_study(site: Site, series: Series, first: date | None, last: date | None) -> tuple[date, date]:
    """Fills in the days that are not given: up to the end of the data, and back from there for a year.

    A year holds each season once. A day at either end of the data counts if half of it is there.
    """
    if first and last:
        return first, last
    since, until = (at.astimezone(site.zone).date() for at in (series.start, series.end - series.step))
    whole = Period.of(site, series, since, until)
    measured = np.flatnonzero(~whole.gaps)
    begin, end = (whole.power.start + measured.item(index) * STEP for index in (0, -1))
    half = min(timedelta(hours=12), (end - begin) / 2)
    since, until = (at.astimezone(site.zone).date() for at in (begin + half, end - half))
    last = last or max(until, first or until)
    return first or min(max(since, last - timedelta(days=YEAR_DAYS - 1)), last), last


def resized(site: Site, series: Series, size: Size) -> tuple[Site, Series]:
    """Every array grows by one factor, and every battery by another.

    The connection, the lines and the shared inverters stay as they are.
    """
    own = size_of(site)
    pv_factor, battery_factor = (new / old if new else 0.0 for new, old in zip(size, own, strict=True))
    columns = dict(series.columns)
    for array in site.pv:
        columns[column_of(array.name)] = columns[column_of(array.name)] * pv_factor
        if not pv_factor:
            # The array's gaps pass to a load, so that the bills of all sizes cover the same steps.
            load = column_of(site.loads[0].name)
            columns[load] = columns[load] + columns.pop(column_of(array.name))
    arrays = (each.model_copy(update={"rated_kw": each.rated_kw * pv_factor}) for each in site.pv)
    batteries = (_scaled(each, battery_factor) for each in site.batteries)
    assets = {
        "pv": tuple(arrays) if pv_factor else (),
        "batteries": tuple(batteries) if battery_factor else (),
    }
    return site.model_copy(update=assets), replace(series, columns=columns)


def _scaled(battery: Battery, factor: float) -> Battery:
    extensive = ("capacity_kwh", "max_charge_kw", "max_discharge_kw", "outage_reserve_kwh", "ramp_kw_per_s")
    return battery.model_copy(
        update={key: value * factor for key in extensive if (value := getattr(battery, key))}
    )


@dataclass(frozen=True)
class Cost:
    bill: float  # over the period, with the price of stored energy that was not put back
    yearly_bill: float
    peak_kw: float  # the highest quarter-hour mean of import
    over_contract: bool
    over_export_limit: bool


class _Run(NamedTuple):
    bill: Bill
    utility_kw: Floats
    refill_cost: float = 0


@dataclass(frozen=True, eq=False)
class Study:
    """All that is needed to cost one size, in whichever process."""

    site: Site
    series: Series  # with a column for each load and array. Rows before `first` are history
    first: date
    last: date
    closed_loop: bool = False  # the site's strategy on learned forecasts, in place of perfect foresight

    def period(self) -> Period:
        """Raises ``InputError`` if the series does not cover the days."""
        return Period.of(self.site, self.series, self.first, self.last)

    def cost(self, size: Size) -> Cost:
        site, series = resized(self.site, self.series, size)
        period = Period.of(site, series, self.first, self.last)
        try:
            first = settled = self._run(site, series, period)
            # Earlier peaks were set without this battery, and would hide what it saves year after year.
            if _earlier_peaks_count(site, period, first):
                settled = self._run(site, series, period.without_earlier_peaks())
        except SolveError as error:
            raise InputError(
                f"{size.pv_kw:g} kW of PV with {size.battery_kwh:g} kWh of battery cannot be solved: "
                f"{error}. Choose sizes nearer to the site's own"
            ) from None
        bill, utility_kw, refill_cost = first
        peak_kw, export_limit_kw = max(each.peak_kw for each in bill.peaks), site.utility.export_limit_kw
        return Cost(
            bill=bill.total + refill_cost,
            yearly_bill=_yearly(site, period, settled),
            peak_kw=peak_kw,
            over_contract=peak_kw > site.utility.contracted_kw + _TOLERANCE_KW,
            over_export_limit=export_limit_kw is not None
            and float(np.nanmax(-utility_kw)) > export_limit_kw + _TOLERANCE_KW,
        )

    def _run(self, site: Site, series: Series, period: Period) -> _Run:
        if self.closed_loop and site.batteries:
            run = backtest_over(site, series, period)
            return _Run(run.bill, run.trace.utility_kw, run.refill_cost)
        course = (perfect_foresight if site.batteries else without_battery)(site, period)
        return _Run(course.bill, course.utility_kw)


def _earlier_peaks_count(site: Site, period: Period, run: _Run) -> bool:
    afresh = period.without_earlier_peaks().bill(site, run.utility_kw)
    return abs(afresh.demand_charge - run.bill.demand_charge) > _LEAST_SAVING


def measured_days(period: Period) -> float:
    return float((~period.gaps).sum()) * STEP_H / 24


def _yearly(site: Site, period: Period, run: _Run) -> float:
    """Energy goes by the time measured. Demand and fixed charges are a year's, however short the period."""
    tariff, bill = site.tariff, run.bill
    running_cost = bill.import_cost - bill.export_credit + bill.wear_cost + run.refill_cost
    months = periods_of(period.power.start, len(period), site.zone, tariff.billing_day)
    steps = {month: int(np.count_nonzero(~period.gaps[rows])) for month, rows in months}
    yearly = (
        running_cost * YEAR_DAYS / measured_days(period)
        + sum(_yearly_demand(each.charge, run.utility_kw, period, steps) for each in period.accounts)
        + 12 * tariff.fixed_charge_per_month
        + YEAR_DAYS * tariff.fixed_charge_per_day
    )
    # Top-ups make a month's bill up to its minimum, so they scale with its days.
    top_up = sum(each.minimum_top_up for each in bill.periods) * YEAR_DAYS / measured_days(period)
    if tariff.minimum_bill_per_year:
        monthly = tariff.minimum_bill_per_month or tariff.minimum_bill_per_day
        return max(yearly + top_up * bool(monthly), tariff.minimum_bill_per_year)
    return yearly + top_up


def _yearly_demand(
    charge: Charge, utility_kw: Floats, period: Period, steps: Mapping[BillingPeriod, int]
) -> float:
    """The charge in a year that repeats itself, so that a ratchet finds the same peaks in the year before.

    A month that was not measured has the mean peak of those that were, weighted by their measured time.
    """
    own_kw = Account(charge, {}).with_measured(utility_kw, period.power.start).own_kw
    measured = [month for month in steps if month.name in own_kw]

    def mean_kw(months: list[BillingPeriod]) -> float:
        weights = [steps[each] for each in months]
        return float(np.average([own_kw[each.name] for each in months], weights=weights)) if months else 0.0

    last = list(steps)[-1]
    year = [last.after(-back) for back in range(12)]
    if not (charge.terms.ratchet or charge.terms.per == "year") and all(map(charge.is_due, year)):
        # Any month may stand for any other.
        bills = [
            np.mean([tiered(charge.billed_kw(each, own_kw), charge.pieces(month)) for month in year])
            for each in measured
        ]
        if measured:
            return 12 * float(np.average(bills, weights=[steps[each] for each in measured]))
    peaks_kw: dict[str, float] = {}
    for month in year:
        if charge.register.applies_in(month):
            peak_kw = mean_kw([each for each in measured if each.month == month.month] or measured)
            peaks_kw |= {month.after(12 * years).name: peak_kw for years in range(-3, 2)}
    if charge.terms.per == "year":
        december = last.after(12 - last.month)
        return 12 * tiered(charge.billed_kw(december, peaks_kw), charge.pieces(december))
    return sum(charge.amount(month, peaks_kw) for month in year)


@dataclass(frozen=True)
class Quote:
    """Installed prices. What has no price is taken as there already."""

    pv_per_kw: float | None = None
    battery_per_kwh: float | None = None

    def __bool__(self) -> bool:
        return self.pv_per_kw is not None or self.battery_per_kwh is not None


@dataclass(frozen=True)
class Payback:
    baseline: Size  # the same site without what is bought
    investment: float
    yearly_saving: float

    @property
    def years(self) -> float:
        """Infinite where nothing is saved."""
        return self.investment / self.yearly_saving if self.yearly_saving > _LEAST_SAVING else inf


@dataclass(frozen=True, eq=False)
class Sizing:
    study: Study
    pv_kw: tuple[float, ...]
    battery_kwh: tuple[float, ...]
    costs: Mapping[Size, Cost]  # of every pair
    quote: Quote

    @cached_property
    def measured_days(self) -> float:
        return measured_days(self.study.period())

    @cached_property
    def unmeasured_charges(self) -> list[str]:
        """The demand charges that never applied in the measured time."""
        period = self.study.period()
        return [
            each.charge.name
            for each in period.accounts
            if not each.charge.register.applies(period.power.start, len(period))[~period.gaps].any()
        ]

    @cached_property
    def gap_hours(self) -> float:
        return float(self.study.period().gaps.sum()) * STEP_H

    def battery_saving(self, size: Size) -> float:
        """Over the period, against the same PV without a battery."""
        return self.costs[Size(size.pv_kw, 0)].bill - self.costs[size].bill

    def payback(self, size: Size) -> Payback | None:
        """None where nothing is bought."""
        pv_price, battery_price = self.quote.pv_per_kw, self.quote.battery_per_kwh
        baseline = Size(
            size.pv_kw if pv_price is None else 0.0, size.battery_kwh if battery_price is None else 0.0
        )
        if baseline == size:
            return None
        investment = size.pv_kw * (pv_price or 0) + size.battery_kwh * (battery_price or 0)
        return Payback(baseline, investment, self.costs[baseline].yearly_bill - self.costs[size].yearly_bill)
