"""The future itself, to measure what forecast errors cost."""

from collections.abc import Mapping
from datetime import datetime

import numpy as np

from microgrid_gateway.errors import InputError
from microgrid_gateway.optimizer.series import EXPORT_PRICE, PRICE, Series
from microgrid_gateway.optimizer.steps import STEP, STEP_S, Floats, instant, step_start

from .clock import DAY, HOUR, step_number
from .forecast import Forecast


class PerfectForecaster:
    """Reads the forecast from a series with a column for every load and array.

    Before its start and beyond its end, its first and last days repeat.
    """

    def __init__(self, series: Series) -> None:
        power = {name: kw for name, kw in series.columns.items() if name not in (PRICE, EXPORT_PRICE)}
        start, end = step_start(series.start), instant(-(-series.end.timestamp() // STEP_S) * STEP_S)
        steps = Series(series.start, series.step, power).resampled(start, end, STEP)
        self._first = step_number(start)
        self._columns = {name: _bridged(name, power_kw) for name, power_kw in steps.columns.items()}
        self._length = max(len(steps), DAY)

    def observe(self, past: Series) -> None:
        return None

    def forecast(
        self, start: datetime, count: int, latest_kw: Mapping[str, float], *, scenarios: bool = False
    ) -> Forecast:
        first = step_number(start) - self._first
        rows = np.arange(first, first + count)
        if first < 0 or first + count > self._length:
            last_day = self._length - DAY
            rows = np.where(rows < last_day, rows, last_day + (rows - last_day) % DAY)
            rows = np.where(rows < 0, rows % DAY, rows)
        power = Series(start, STEP, {name: kw[rows] for name, kw in self._columns.items()})
        return Forecast(power, np.zeros((1, count)) if scenarios else None)

    def training(self, now: datetime) -> None:
        return None


def _bridged(name: str, power_kw: Floats) -> Floats:
    """At least a day without gaps: a line across short ones, and the days around for long ones."""
    power_kw = np.pad(power_kw, (0, max(DAY - len(power_kw), 0)), constant_values=np.nan)
    known = np.flatnonzero(np.isfinite(power_kw))
    if not len(known):
        raise InputError(f"the series has no value for {name}. A perfect forecast needs measured rows")
    bridged_kw: Floats = np.interp(np.arange(len(power_kw)), known, power_kw[known])
    gaps = np.flatnonzero(~np.isfinite(power_kw))
    edges = np.concatenate(([-1], known, [len(power_kw)]))
    after = edges.searchsorted(gaps)
    long_gaps = gaps[edges[after] - edges[after - 1] - 1 > 2 * HOUR]
    for time_of_day in np.unique(long_gaps % DAY):
        wanted, same_time = long_gaps[long_gaps % DAY == time_of_day], known[known % DAY == time_of_day]
        if len(same_time):
            bridged_kw[wanted] = np.interp(wanted, same_time, power_kw[same_time])
    return bridged_kw
