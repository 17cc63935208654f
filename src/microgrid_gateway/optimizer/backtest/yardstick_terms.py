"""The tariff as perfect foresight's linear programme takes it.

No such programme can minimise a price that falls with the amount. Those are taken as they are at the
margin of the bill without a battery.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate
from math import gcd

import numpy as np

from microgrid_gateway.information_model.site import Site
from microgrid_gateway.optimizer.billing import usage_of
from microgrid_gateway.optimizer.charges.calendar import BillingPeriod, periods_of
from microgrid_gateway.optimizer.charges.demand import Account
from microgrid_gateway.optimizer.charges.energy import has_tiers, last_surcharges, mean_surcharges
from microgrid_gateway.optimizer.charges.register import Register
from microgrid_gateway.optimizer.formulation.billed_demand import PeriodTerms, Window
from microgrid_gateway.optimizer.series import PRICE, Series
from microgrid_gateway.optimizer.steps import STEP, STEP_S

from .period import Period

# Billing periods that follow each other, each with its steps of the study.
Months = Sequence[tuple[BillingPeriod, slice]]


class Terms:
    def __init__(self, site: Site, period: Period) -> None:
        self._site, self._period, start = site, period, period.power.start
        self._bare_kw = period.net_load_kw(site)
        self._bare = [each.with_measured(self._bare_kw, start) for each in period.accounts]
        self.months: Months = periods_of(start, len(period), site.zone, site.tariff.billing_day)
        self.prices = self._marginal_prices() if has_tiers(site) else period.prices

    def demand(self, months: Months, held: int) -> list[list[PeriodTerms]]:
        """[charge][billing period], for a model of these months whose steps are ``held`` 5-minute steps."""
        return [
            self._charge(opening, bare, months, held)
            for opening, bare in zip(self._period.accounts, self._bare, strict=True)
        ]

    def _charge(self, opening: Account, bare: Account, months: Months, held: int) -> list[PeriodTerms]:
        charge, terms = opening.charge, []
        places = {month: place for place, (month, _) in enumerate(months)}
        earlier_kw = {name: kw for name, kw in opening.own_kw.items() if name < months[0][0].name}
        for (month, rows), times in zip(months, self._times_billed(bare, months), strict=True):
            windows = self._windows(charge.register, rows, months[0][1].start, held)
            reached_kw = [peak.kw for peak in opening.peaks.get(month.name, ())]
            pieces = _never_falling(charge.pieces(month), bare.billed_kw(month))
            terms.append(
                PeriodTerms(
                    windows=windows,
                    reached_kw=reached_kw,
                    count=min(charge.register.count, len({each.rival for each in windows}) + len(reached_kw)),
                    least_kw=charge.billed_kw(month, earlier_kw),
                    shares={
                        places[each]: share for each, share in charge.looks_back(month) if each in places
                    },
                    pieces=[(start_kw, times * price) for start_kw, price in pieces],
                )
            )
        return terms

    def _times_billed(self, bare: Account, months: Months) -> list[int]:
        """How often each period's billed demand is paid for. A period with no data has no bill.

        A yearly charge's bill reprices the months before it, and refunds what they paid.
        """
        times = [0] * len(months)
        for place, (month, rows) in enumerate(months):
            if not self._period.gaps[rows].all():
                repriced = bare.charge.months_repriced(month, bare.own_kw)
                times[place] += 1 + repriced
                earlier = [p for p in range(place) if not self._period.gaps[months[p][1]].all()]
                if earlier and months[earlier[-1]][0].year == month.year:
                    times[earlier[-1]] -= repriced
        return [max(each, 0) for each in times]

    def _windows(self, register: Register, rows: slice, first: int, held: int) -> list[Window]:
        """Those in which the charge applies, and something was measured."""
        windows = register.windows(self._period.power.start + rows.start * STEP, rows.stop - rows.start)
        counted = windows.applies & (np.bincount(windows.of_step, ~self._period.gaps[rows]) > 0)
        edges = np.searchsorted(windows.of_step, np.arange(len(counted) + 1)).tolist()
        steps = ((np.arange(rows.start, rows.stop) - first) // held).tolist()
        size = register.window_s // STEP_S
        part = gcd(size, held, *edges)
        return [
            Window(tuple(steps[edges[w] : edges[w + 1] : part]), size // part, windows.rivals.item(w))
            for w in np.flatnonzero(counted).tolist()
        ]

    def _marginal_prices(self) -> Series:
        """A kWh pays its own time's mean surcharge, and moves the mean of all the others towards the last."""
        prices = self._period.prices
        price_per_kwh = prices.columns[PRICE].copy()
        for month, rows in self.months:
            start, utility_kw = prices.start + rows.start * STEP, self._bare_kw[rows]
            given = self._site, usage_of(month, utility_kw, start, self._bare), start, len(utility_kw)
            mean, last, import_kw = mean_surcharges(*given), last_surcharges(*given), np.fmax(utility_kw, 0)
            price_per_kwh[rows] += mean + (last - mean).dot(import_kw) / (import_kw.sum() or 1)
        return replace(prices, columns={**prices.columns, PRICE: price_per_kwh.round(10)})


def _never_falling(pieces: list[tuple[float, float]], reached_kw: float) -> list[tuple[float, float]]:
    """No tier under the one reached is dearer than that, and none over it cheaper."""
    starts_kw, prices = zip(*pieces, strict=True)
    reached = sum(start_kw < reached_kw for start_kw in starts_kw[1:])
    below, above = accumulate(prices[reached::-1], min), accumulate(prices[reached:], max)
    return list(zip(starts_kw, [*list(below)[:0:-1], *above], strict=True))
