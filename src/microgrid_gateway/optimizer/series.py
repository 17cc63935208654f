"""Values at a regular step: measurements, forecasts or prices."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from microgrid_gateway.errors import InputError
from microgrid_gateway.information_model.site import Site

from .steps import Floats, Steps

LOAD = "load_kw"
PV = "pv_kw"
PRICE = "price_per_kwh"
EXPORT_PRICE = "export_price_per_kwh"


def column_of(asset_name: str) -> str:
    return f"{asset_name}_kw"


@dataclass(frozen=True, eq=False)
class Series:
    """Columns of equal length. Row ``i`` is the mean from ``start + i * step`` on; NaN is a gap."""

    start: datetime  # UTC
    step: timedelta
    columns: Mapping[str, Floats]

    def __len__(self) -> int:
        return len(next(iter(self.columns.values()), ()))

    @property
    def end(self) -> datetime:
        return self.start + len(self) * self.step

    def rows(self, first: int, count: int) -> "Series":
        columns = {name: values[first : first + count] for name, values in self.columns.items()}
        return Series(self.start + first * self.step, self.step, columns)

    def means(self, column: str, steps: Steps) -> Floats:
        """A column's mean over each step, weighted by time, ignoring gaps. NaN where a step has no data."""
        row_s = self.step.total_seconds()
        edges = (steps.edges_s - self.start.timestamp()) / row_s
        first = min(max(int(edges[0]), 0), len(self))
        values = self.columns[column][first : max(int(np.ceil(edges[-1])), first)]
        known = ~np.isnan(values)
        rows = np.arange(first, first + len(values) + 1)

        def integral(per_row: Floats) -> Floats:
            return np.diff(np.interp(edges, rows, np.concatenate(([0.0], per_row.cumsum()))))

        covered = integral(known.astype(np.float64))
        total = integral(np.where(known, values, 0.0))
        means = np.full(len(steps), np.nan)
        np.divide(total, covered, out=means, where=covered > 1e-9)
        return means

    def resampled(self, start: datetime, end: datetime, step: timedelta) -> "Series":
        """The same columns on another grid: finer rows are averaged, coarser ones held."""
        steps = Steps.regular(start, step, max((end - start) // step, 0))
        return Series(start, step, {name: self.means(name, steps) for name in self.columns})


def by_asset(site: Site, series: Series) -> Series:
    """The series with a column ``<name>_kw`` for every load and array, and its prices.

    Assets without a column of their own share the rest of the total: loads by ``share``, arrays by rating.
    """
    columns = {name: series.columns[name] for name in (PRICE, EXPORT_PRICE) if name in series.columns}
    given = {name.lower(): values for name, values in series.columns.items()}
    for total, weights in (
        (LOAD, {column_of(load.name): load.share for load in site.loads}),
        (PV, {column_of(array.name): array.rated_kw for array in site.pv}),
    ):
        own = {name: given[name.lower()] for name in weights if name.lower() in given}
        others = {name: weight for name, weight in weights.items() if name not in own}
        if others and total not in given:
            raise InputError(f"the series has no column {total}, and none named {' or '.join(others)}")
        columns |= own
        for name, weight in others.items():
            columns[name] = (given[total] - sum(own.values())) * (weight / sum(others.values()))
    return Series(series.start, series.step, columns)


def totals(site: Site, series: Series) -> Series:
    """Total load and PV of a series that has a column for each load and array."""
    columns = {
        total: sum((series.columns[column_of(each.name)] for each in assets), np.zeros(len(series)))
        for total, assets in ((LOAD, site.loads), (PV, site.pv))
    }
    return Series(series.start, series.step, columns)
