"""A demand charge with its peaks so far: its amount, the level already paid, and the price of a kW more."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property, lru_cache
from math import inf
from statistics import fmean

from microgrid_gateway.information_model.demand_charge import DemandCharge
from microgrid_gateway.information_model.site import Site
from microgrid_gateway.optimizer.steps import STEP_S, Floats

from .calendar import BillingPeriod
from .register import Peak, Peaks, Register

# Prices are found by trying a peak that is this much higher.
_TRIAL_KW = 1e-3
_HIGHEST_KW = 2.0**24
_NO_MONEY = 1e-9

# Each billing period's own peak in kW, by its name.
OwnPeaks = Mapping[str, float]


class Charge:
    """The rules of one demand charge."""

    def __init__(self, site: Site, terms: DemandCharge) -> None:
        self.terms, self.name = terms, terms.name
        self.register = Register(site.zone, site.tariff, terms)

    def is_due(self, period: BillingPeriod) -> bool:
        terms = self.terms
        return terms.per == "year" or (
            period.month in terms.billed_months and self.register.applies_in(period)
        )

    def looks_back(self, period: BillingPeriod) -> Iterator[tuple[BillingPeriod, float]]:
        """The earlier periods whose peaks count for this one, each with its share."""
        if self.terms.per == "year":
            yield from ((period.after(-back), 1) for back in range(1, period.month))
        elif ratchet := self.terms.ratchet:
            earlier = (period.after(-back) for back in range(1, ratchet.months_back + 1))
            yield from ((each, ratchet.share) for each in earlier if each.month in ratchet.months)

    def looks_ahead(self, period: BillingPeriod) -> list[BillingPeriod]:
        """The later periods that can look back on this one."""
        months = self.terms.ratchet.months_back if self.terms.ratchet else 0
        months = 12 - period.month if self.terms.per == "year" else months
        return [period.after(ahead) for ahead in range(1, months + 1)]

    def billed_kw(self, period: BillingPeriod, own_kw: OwnPeaks) -> float:
        """The largest of the period's own peak, the floor, and what earlier peaks carry forward."""
        carried_kw = (share * own_kw.get(each.name, 0) for each, share in self.looks_back(period))
        return max(own_kw.get(period.name, 0), self.terms.floor_kw, *carried_kw)

    def pieces(self, period: BillingPeriod) -> list[tuple[float, float]]:
        """Where each tier starts, and what a kW in it costs in this period's bill."""
        terms = self.terms
        factor = {"month": 1, "day": period.days, "year": 1 / 12}[terms.per] * self.is_due(period)
        tiers = [(0.0, terms.price_per_kw), *((tier.above_kw, tier.price_per_kw) for tier in terms.tiers)]
        return [(above_kw, factor * price_per_kw) for above_kw, price_per_kw in tiers]

    def amount(self, period: BillingPeriod, own_kw: OwnPeaks) -> float:
        """A yearly charge bills a twelfth each month. When its peak rises, earlier months are repriced."""
        pieces = self.pieces(period)
        amount = tiered(self.billed_kw(period, own_kw), pieces)
        if months := self.months_repriced(period, own_kw):
            amount += months * (amount - tiered(self.billed_kw(period.after(-1), own_kw), pieces))
        return amount

    def months_repriced(self, period: BillingPeriod, own_kw: OwnPeaks) -> int:
        """The year's earlier months, except those whose peaks are unknown: they may have paid as much."""
        if self.terms.per != "year":
            return 0
        earlier = [each for each, _ in self.looks_back(period)]
        return sum(each.name in own_kw or not self.register.applies_in(each) for each in earlier)

    def account(self, measured: Peaks, since: datetime) -> "Account":
        """With the peaks in the site file, for the periods that began before ``since``.

        A bill is the last word on a period that has ended. The running one may yet go higher.
        """
        register, running = self.register, self.register.period_at(since)
        typed = {name: register.typed(kw) for name, kw in self.terms.paid_peaks_kw.items()}
        peaks = {**measured, **{name: each for name, each in typed.items() if name < running.name}}
        if running.name in typed and running.start < since:
            peaks[running.name] = register.highest((*measured.get(running.name, ()), *typed[running.name]))
        return Account(self, peaks)


def charges_of(site: Site) -> tuple[Charge, ...]:
    return tuple(Charge(site, terms) for terms in site.tariff.all_demand_charges)


def tiered(amount: float, pieces: list[tuple[float, float]]) -> float:
    """The cost of an amount, given where each tier starts and its price."""
    ends = [*(start for start, _ in pieces[1:]), inf]
    return sum(
        price * max(min(amount, end) - start, 0) for (start, price), end in zip(pieces, ends, strict=True)
    )


@dataclass(frozen=True, eq=False)
class Account:
    """A charge, and the peaks that count for it."""

    charge: Charge
    peaks: Peaks

    @cached_property
    def own_kw(self) -> OwnPeaks:
        return {name: fmean(peak.kw for peak in peaks) for name, peaks in self.peaks.items() if peaks}

    def billed_kw(self, period: BillingPeriod) -> float:
        return self.charge.billed_kw(period, self.own_kw)

    def amount(self, period: BillingPeriod) -> float:
        return self.charge.amount(period, self.own_kw)

    def with_measured(self, utility_kw: Floats, start: datetime) -> "Account":
        """With these 5-minute means counted as well."""
        register = self.charge.register
        return Account(self.charge, register.merged(self.peaks, register.read(utility_kw, start)))

    def paid_kw(self, at: datetime) -> float:
        """A window at this time adds nothing to any bill if it stays under this level. It may be infinite."""
        return _paid_kw(self, *self._standing(at))

    def price_per_kw(self, at: datetime, level_kw: float = 0) -> float:
        """What one more kW in a window at this time costs, in this bill and in all that follow.

        That is at ``level_kw``, or at the level already paid if it is higher.
        """
        period, others_kw, least_kw = self._standing(at)
        level_kw = max(level_kw, _paid_kw(self, period, others_kw, least_kw))
        return 0 if level_kw == inf else _slope(self, period, others_kw, level_kw)

    def later_days_paid(self, at: datetime, level_kw: float) -> float:
        """For how many days of later billing periods a kW more at this level is paid for too.

        Under a ratchet, those days count by its share.
        """
        charge, period = self.charge, self.charge.register.period_at(at)
        level_kw = max(level_kw, self.own_kw.get(period.name, 0))
        before, after = (self._expected_kw(period, kw) for kw in (level_kw, level_kw + _TRIAL_KW))
        return sum(
            each.days * (charge.billed_kw(each, after) - charge.billed_kw(each, before)) / _TRIAL_KW
            for each in charge.looks_ahead(period)
            if charge.register.applies_in(each)
        )

    def _standing(self, at: datetime) -> tuple[BillingPeriod, tuple[float, ...], float]:
        """The period, the peaks that would count beside a new one at this time, and the one it must beat."""
        register = self.charge.register
        period = register.period_at(at)
        peaks = self.peaks.get(period.name, ())
        if register.count == 1:
            return period, (), peaks[0].kw if peaks else 0
        at_s = at.timestamp() // STEP_S * STEP_S
        new = Peak(inf, int(at_s - register.elapsed_s(at_s)))
        others = register.highest((new, *peaks))[1:]
        displaced_kw = sum(peak.kw for peak in peaks) - sum(peak.kw for peak in others)
        return period, tuple(peak.kw for peak in others), round(displaced_kw, 9)

    def _cost_from(self, period: BillingPeriod, own_kw: float) -> float:
        """Of this period and of those that can look back on it."""
        charge, expected_kw = self.charge, self._expected_kw(period, own_kw)
        return sum(charge.amount(each, expected_kw) for each in (period, *charge.looks_ahead(period)))

    def _expected_kw(self, period: BillingPeriod, own_kw: float) -> OwnPeaks:
        """A later period's own peak is taken to be last year's, or else the lowest that is known.

        Under a yearly charge, any new peak is taken to be the year's, and so reprices all its months.
        """
        charge, later = self.charge, self.charge.looks_ahead(period)
        past_kw = {name: kw for name, kw in self.own_kw.items() if name < period.name}
        if charge.terms.per == "year":
            expected_kw = {period.after(month - period.month).name: 0.0 for month in range(1, 13)}
        else:
            lowest_kw = min(past_kw.values(), default=0)
            expected_kw = {
                each.name: past_kw.get(each.after(-12).name, lowest_kw)
                for each in later
                if charge.register.applies_in(each)
            }
        return {**expected_kw, **past_kw, period.name: own_kw}


@lru_cache(maxsize=256)
def _slope(account: Account, period: BillingPeriod, others_kw: tuple[float, ...], kw: float) -> float:
    before, after = (account._cost_from(period, fmean((at_kw, *others_kw))) for at_kw in (kw, kw + _TRIAL_KW))
    return round((after - before) / _TRIAL_KW, 5)


@lru_cache(maxsize=256)
def _paid_kw(account: Account, period: BillingPeriod, others_kw: tuple[float, ...], least_kw: float) -> float:
    """By bisection, as the cost never falls when the peak rises."""

    def cost(kw: float) -> float:
        return account._cost_from(period, fmean((kw, *others_kw)))

    paid = cost(least_kw) * (1 + 1e-12) + _NO_MONEY
    if cost(least_kw + _TRIAL_KW) > paid:
        return least_kw
    if cost(_HIGHEST_KW) <= paid:
        return inf
    low_kw, high_kw = least_kw, _HIGHEST_KW
    while high_kw - low_kw > _TRIAL_KW / 10:
        middle_kw = (low_kw + high_kw) / 2
        low_kw, high_kw = (middle_kw, high_kw) if cost(middle_kw) <= paid else (low_kw, middle_kw)
    return round(high_kw, 3)
