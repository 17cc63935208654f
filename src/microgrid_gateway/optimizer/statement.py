"""The bills for a series as it was measured, itemised as on an invoice."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta

import numpy as np
from numpy.typing import NDArray

from microgrid_gateway.information_model.site import Site

from .backtest.period import Period
from .billing import STEP_H, PeriodBill, import_prices, opening_accounts, settle
from .charges.calendar import BillingPeriod, WallClock, periods_of
from .charges.demand import Account
from .series import LOAD, PRICE, PV, Series, totals
from .steps import STEP, Floats


@dataclass(frozen=True)
class EnergyLine:
    """The import under one name of the tariff's periods, with tiers, adders and tax."""

    name: str
    import_kwh: float
    amount: float


@dataclass(frozen=True)
class Statement:
    """One billing period, for the part of it from ``start`` to ``end``."""

    period: BillingPeriod
    start: datetime
    end: datetime
    bill: PeriodBill | None  # None if nothing was measured
    energy: tuple[EnergyLine, ...]
    gap_hours: float  # without a power or without a price
    notes: tuple[str, ...]  # why it may differ from the invoice

    @property
    def is_partial(self) -> bool:
        return (self.start, self.end) != (self.period.start, self.period.end)


def statements(site: Site, series: Series, first: date, last: date) -> list[Statement]:
    """For these local days, both included. Raises ``InputError`` if ``series`` does not cover them."""
    days = Period.of(site, series, first, last)
    start, prices = days.prices.start, days.prices
    [utility_kw] = _net_load(site, days.power).columns.values()
    history = _net_load(site, series)
    found = []
    for period, rows in periods_of(start, len(days), site.zone, site.tariff.billing_day):
        own_kw, own_prices = utility_kw[rows], prices.rows(rows.start, rows.stop - rows.start)
        notes = [*_coverage_notes(period, own_kw, own_prices)]
        # Earlier periods count whole, however much of them was asked for.
        opening = opening_accounts(site, own_prices.start, history)
        accounts = [each.with_measured(own_kw, own_prices.start) for each in opening]
        # A yearly minimum is settled in December, on the bills before it.
        since = 0 if period.month == 12 and site.tariff.minimum_bill_per_year else rows.start
        billed_prices = prices.rows(since, rows.stop - since)
        bills = settle(site, utility_kw[since : rows.stop], billed_prices, None, accounts).periods
        if bill := next((each for each in bills if each.period == period), None):
            notes += _demand_notes(period, accounts, history)
        energy = _energy_lines(site, period, own_kw, own_prices, accounts)
        gap_hours = float(days.gaps[rows].sum()) * STEP_H
        found.append(
            Statement(period, own_prices.start, own_prices.end, bill, energy, gap_hours, tuple(notes))
        )
    return found


def _net_load(site: Site, series: Series) -> Series:
    total = totals(site, series).columns
    return Series(series.start, series.step, {"utility_kw": total[LOAD] - total[PV]})


def _energy_lines(
    site: Site, period: BillingPeriod, utility_kw: Floats, prices: Series, accounts: Sequence[Account]
) -> tuple[EnergyLine, ...]:
    import_kwh = np.fmax(utility_kw, 0) * STEP_H
    cost = np.nan_to_num(import_kwh * import_prices(site, period, utility_kw, prices, accounts))
    clock = WallClock.over(prices.start, len(prices), site.zone)
    steps_of: dict[str, NDArray[np.bool_]] = defaultdict(lambda: np.zeros(len(prices), dtype=np.bool_))
    for each in site.tariff.periods:
        steps_of[each.name] |= clock.within(each, site.tariff)
    return tuple(
        EnergyLine(name, float(import_kwh[steps].sum()), float(cost[steps].sum()))
        for name, steps in steps_of.items()
        if import_kwh[steps].any()
    )


def _coverage_notes(period: BillingPeriod, utility_kw: Floats, prices: Series) -> Iterator[str]:
    gaps = np.isnan(utility_kw)
    if gaps.all():
        yield "Nothing was measured, so there is no bill."
        return
    if (prices.start, prices.end) != (period.start, period.end):
        last_day = period.after(1).first_day - timedelta(days=1)
        yield (
            f"This is a part of the billing period {period.first_day} to {last_day}. Demand charges are "
            "in full, on this part's peaks. Fixed charges and minimums are in proportion."
        )
    unpriced = np.isnan(prices.columns[PRICE]) & ~gaps
    for steps, lack in ((gaps, "No data, so no energy and no peak,"), (unpriced, "No price, so no cost,")):
        if steps.any():
            since = (prices.start + int(steps.argmax()) * STEP).astimezone(period.zone)
            yield f"{lack} for {steps.sum() * STEP_H:,.2f} hours, first at {since:%Y-%m-%d %H:%M}."


def _demand_notes(period: BillingPeriod, accounts: Sequence[Account], history: Series) -> Iterator[str]:
    due = [each for each in accounts if each.charge.is_due(period)]
    step_min = history.step // timedelta(minutes=1)
    if any(each.charge.terms.window_min < step_min for each in due):
        yield f"The series has means of {step_min} minutes, which hide the shorter peaks that are billed."
    for account in due:
        charge = account.charge
        earlier = [each for each, _ in charge.looks_back(period) if charge.register.applies_in(each)]
        if unknown := sorted(each.name for each in earlier if each.name not in account.own_kw):
            which = " and ".join(unknown)
            if len(unknown) > 2:
                which = f"{len(unknown)} months from {unknown[0]} to {unknown[-1]}"
            yield f"{charge.name!r} looks back on {which}, with no peak known. Add rows, or paid_peaks_kw."
        if period.name in charge.terms.paid_peaks_kw and account.own_kw.get(period.name) is not None:
            typed_kw, own_kw = charge.terms.paid_peaks_kw[period.name], account.own_kw[period.name]
            if round(typed_kw) != round(own_kw):
                yield f"{charge.name!r} is billed on the series. paid_peaks_kw has {typed_kw:g} kW."
