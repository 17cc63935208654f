"""The measured days that a study runs over."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from typing import Self

import numpy as np
from numpy.typing import NDArray

from microgrid_gateway.errors import InputError
from microgrid_gateway.information_model.site import UTILITY, Site
from microgrid_gateway.optimizer.billing import Bill, bill_of, opening_accounts
from microgrid_gateway.optimizer.charges.calendar import billing_period
from microgrid_gateway.optimizer.charges.demand import Account
from microgrid_gateway.optimizer.prices import Prices
from microgrid_gateway.optimizer.series import LOAD, PRICE, PV, Series, column_of, totals
from microgrid_gateway.optimizer.steps import STEP, Floats, midnight, step_start


@dataclass(frozen=True, eq=False)
class Period:
    """Whole local days in 5-minute steps."""

    power: Series  # a column for each load and array, as they would run if left alone
    prices: Series
    gaps: NDArray[np.bool_]  # steps that lack any power or the price. No bill counts them
    history: Series  # the utility's power with no battery, in the billing periods before the first
    accounts: tuple[Account, ...]  # each demand charge with the peaks that it starts from

    @classmethod
    def of(cls, site: Site, series: Series, first: date, last: date) -> Self:
        """``series`` has a column for each load and array. Raises ``InputError`` if it lacks these days."""
        if last < first:
            raise InputError(f"--to {last} is before --from {first}. Swap them")
        since, until = (at.astimezone(site.zone) for at in (series.start, series.end - series.step))
        if first < since.date() or last > until.date():
            raise InputError(
                f"the series runs from {since:%Y-%m-%d %H:%M} to {until:%Y-%m-%d %H:%M} in {site.timezone}, "
                f"so it does not cover {first} to {last}. Choose --from and --to between those days"
            )
        start, end = midnight(first, site.zone), midnight(last + timedelta(days=1), site.zone)
        rows = series.resampled(start, end, STEP)
        known = Prices(site)
        known.deliver(rows)
        prices = known.over(start, len(rows))
        if np.isnan(prices.columns[PRICE]).all():
            raise InputError(
                f"there is no price from {first} to {last}: the site's tariff gives none. "
                f"Give a series with the column {PRICE} for those days, or put prices in [tariff]"
            )
        # Averaging leaves noise in the last digits, and rows that are held must stay equal.
        names = [column_of(each.name) for each in (*site.loads, *site.pv)]
        power = {name: rows.columns[name].round(6) for name in names}
        gaps = np.isnan(sum(power.values(), prices.columns[PRICE]))
        if gaps.all():
            raise InputError(
                f"every row from {first} to {last} lacks a load, a PV power or a price. Choose other days"
            )
        history = _history(site, series, billing_period(site, start).start)
        return cls(Series(start, STEP, power), prices, gaps, history, opening_accounts(site, start, history))

    def without_earlier_peaks(self) -> Self:
        accounts = tuple(Account(each.charge, {}) for each in self.accounts)
        return replace(self, history=self.history.rows(0, 0), accounts=accounts)

    def bill(self, site: Site, utility_kw: Floats, battery_kw: Mapping[str, Floats] | None = None) -> Bill:
        return bill_of(site, utility_kw, self.prices, battery_kw, self.accounts)

    def __len__(self) -> int:
        return len(self.gaps)

    def net_load_kw(self, site: Site) -> NDArray[np.float64]:
        """Load less PV, and NaN in every gap."""
        total = totals(site, self.power).columns
        return np.where(self.gaps, np.nan, total[LOAD] - total[PV])


def _history(site: Site, series: Series, until: datetime) -> Series:
    """It is empty unless a charge looks back."""
    total = totals(site, series).columns
    net_load = Series(series.start, series.step, {column_of(UTILITY): total[LOAD] - total[PV]})
    return net_load.resampled(
        min(step_start(series.start), until) if looks_back(site) else until, until, STEP
    )


def looks_back(site: Site) -> bool:
    """Whether one billing period's peak can count in another's bill."""
    return any(each.ratchet or each.per == "year" for each in site.tariff.all_demand_charges)
