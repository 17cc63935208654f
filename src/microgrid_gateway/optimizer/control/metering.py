"""Turns snapshots into 5-minute means, and counts demand as the utility's meter does."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from microgrid_gateway.information_model.site import Site
from microgrid_gateway.optimizer.series import Series, column_of
from microgrid_gateway.optimizer.steps import QUARTER_S, STEP, STEP_S, instant
from microgrid_gateway.optimizer.strategy import Demand

# Columns of an ended step, beside `<name>_kw` for each asset and the utility, and the two prices.
SOC = "{}_soc_pct"  # at the step's end
HELD_BACK = "{}_held_back"  # share of the step in which an array was curtailed or a load shed
PLANNED_UTILITY = "planned_utility_kw"
SETPOINT = "{}_setpoint_kw"
VALID = "valid"  # share of the step with the flag at 1

_MONTHS_KEPT = 3


def learnable(site: Site, means: Series) -> Series:
    """The loads and arrays of ended steps, with a gap where they did not show what they would have done."""
    columns = {}
    for asset in (*site.loads, *site.pv):
        name = column_of(asset.name)
        values = means.columns[name] if name in means.columns else np.full(len(means), np.nan)
        held_back = means.columns.get(HELD_BACK.format(asset.name))
        columns[name] = values if held_back is None else np.where(held_back > 0, np.nan, values)
    return Series(means.start, means.step, columns)


class StepMeans:
    """Time-weighted means over the running 5-minute step."""

    def __init__(self) -> None:
        self._step: int | None = None
        self._sums: dict[str, float] = defaultdict(float)
        self._seconds: dict[str, float] = defaultdict(float)

    def add(
        self, from_s: float, to_s: float, values: Mapping[str, float]
    ) -> tuple[datetime, dict[str, float]] | None:
        """Counts values that held over an interval. Returns the start and means of a step that has ended."""
        if to_s - from_s == STEP_S and not from_s % STEP_S and not self._sums:  # a whole step at once
            return instant(from_s), dict(values)
        ended = None
        while from_s < to_s:
            step = int(from_s // STEP_S)
            if step != self._step:
                ended = self._close() or ended
                self._step = step
            until_s = min(to_s, (step + 1) * STEP_S)
            for name, value in values.items():
                self._sums[name] += value * (until_s - from_s)
                self._seconds[name] += until_s - from_s
            if until_s == (step + 1) * STEP_S:
                ended = self._close() or ended
            from_s = until_s
        return ended

    def _close(self) -> tuple[datetime, dict[str, float]] | None:
        step, means = self._step, {name: total / self._seconds[name] for name, total in self._sums.items()}
        self._sums.clear()
        self._seconds.clear()
        return (instant(step * STEP_S), means) if means and step is not None else None


def one_row(start: datetime, values: Mapping[str, float]) -> Series:
    column = np.fromiter(values.values(), np.float64, len(values)).reshape(-1, 1)
    return Series(start, STEP, dict(zip(values, column, strict=True)))


@dataclass(frozen=True)
class DemandCount:
    """The demand meter's state, which is kept across restarts."""

    # By month, as "2019-04". Several are kept, so that a clock that jumps and returns loses nothing.
    peaks_kw: Mapping[str, float] = field(default_factory=dict)
    quarter: int = 0  # counted from the epoch
    imported_kwh: float = 0
    seen_s: float = 0  # how much of the quarter was measured


class DemandMeter:
    def __init__(self, site: Site) -> None:
        self._zone = site.zone
        self.count = DemandCount()

    def add(self, from_s: float, to_s: float, utility_kw: float) -> None:
        while from_s < to_s:
            quarter = int(from_s // QUARTER_S)
            if quarter != self.count.quarter:
                self._close(quarter)
            until_s = min(to_s, (quarter + 1) * QUARTER_S)
            count, seconds = self.count, until_s - from_s
            imported_kwh = count.imported_kwh + max(utility_kw, 0) * seconds / 3600
            self.count = DemandCount(count.peaks_kw, quarter, imported_kwh, count.seen_s + seconds)
            if until_s == (quarter + 1) * QUARTER_S:
                self._close(quarter + 1)
            from_s = until_s

    def month_peak_kw(self, at: datetime) -> float | None:
        return self.count.peaks_kw.get(_month(int(at.timestamp() // QUARTER_S), self._zone))

    def demand(self, at: datetime) -> Demand:
        """Time in the running quarter-hour that was not measured is taken to be like the rest of it."""
        quarter, elapsed_s = divmod(at.timestamp(), QUARTER_S)
        count, peak_kw = self.count, self.month_peak_kw(at) or 0
        if quarter != count.quarter or not count.seen_s:
            return Demand(peak_kw, peak_kw * elapsed_s / 3600, elapsed_s)
        return Demand(peak_kw, count.imported_kwh * elapsed_s / count.seen_s, elapsed_s)

    def _close(self, next_quarter: int) -> None:
        """Only measured energy counts: a peak that is too high would let the site pay for a new one."""
        count, peaks = self.count, dict(self.count.peaks_kw)
        if count.seen_s:
            month = _month(count.quarter, self._zone)
            peaks[month] = max(peaks.pop(month, 0), count.imported_kwh * 3600 / QUARTER_S)
        self.count = DemandCount(dict(list(peaks.items())[-_MONTHS_KEPT:]), next_quarter)


@lru_cache(maxsize=8)
def _month(quarter: int, zone: ZoneInfo) -> str:
    local = instant(quarter * QUARTER_S).astimezone(zone)
    return f"{local.year}-{local.month:02}"
