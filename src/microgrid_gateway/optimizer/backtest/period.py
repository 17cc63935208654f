"""The measured days that a study runs over."""

from dataclasses import dataclass
from datetime import date, timedelta
from typing import Self

import numpy as np
from numpy.typing import NDArray

from microgrid_gateway.errors import InputError
from microgrid_gateway.information_model.site import Site
from microgrid_gateway.optimizer.prices import Prices
from microgrid_gateway.optimizer.series import LOAD, PRICE, PV, Series, column_of, totals
from microgrid_gateway.optimizer.steps import STEP, midnight


@dataclass(frozen=True, eq=False)
class Period:
    """Whole local days in 5-minute steps."""

    power: Series  # a column for each load and array, as they would run if left alone
    prices: Series
    gaps: NDArray[np.bool_]  # steps that lack any power or the price. No bill counts them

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
        return cls(Series(start, STEP, power), prices, gaps)

    def __len__(self) -> int:
        return len(self.gaps)

    def net_load_kw(self, site: Site) -> NDArray[np.float64]:
        """Load less PV, and NaN in every gap."""
        total = totals(site, self.power).columns
        return np.where(self.gaps, np.nan, total[LOAD] - total[PV])
