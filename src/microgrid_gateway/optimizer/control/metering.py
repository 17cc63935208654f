"""The 5-minute means, and demand as the utility's meter counts it."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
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
ESTIMATED = "{}_estimated_kw"  # what a load or array did by the utility meter, where that is not its reading
DEMAND = "demand_of_quarter"  # in a quarter-hour's last step: its mean import in kW, as counted for the peak
PLANNED_UTILITY = "planned_utility_kw"
SETPOINT = "{}_setpoint_kw"
VALID = "valid"  # share of the step with the flag at 1

# As many as the store keeps by default.
_MONTHS_KEPT = 37
# A mean of less than this share of its step is no mean of the step, and is left as a gap.
_LEAST_COVERED = 0.8


def learned_columns(site: Site) -> list[str]:
    """What ``learnable`` needs."""
    names = [each.name for each in (*site.loads, *site.pv)]
    return [*map(column_of, names), *map(HELD_BACK.format, names), *map(ESTIMATED.format, names)]


def learnable(site: Site, means: Series) -> Series:
    """The loads and arrays of ended steps, with a gap where they did not show what they would have done."""
    columns = {}
    for asset in (*site.loads, *site.pv):
        name = column_of(asset.name)
        values = means.columns[name] if name in means.columns else np.full(len(means), np.nan)
        if (estimated := means.columns.get(ESTIMATED.format(asset.name))) is not None:
            values = np.where(np.isnan(estimated), values, estimated)
        held_back = means.columns.get(HELD_BACK.format(asset.name))
        columns[name] = values if held_back is None else np.where(held_back > 0, np.nan, values)
    return Series(means.start, means.step, columns)


class StepMeans:
    """Time-weighted means over the running 5-minute step."""

    def __init__(self) -> None:
        self._step: int | None = None
        self._sums: dict[str, float] = defaultdict(float)
        self._seconds: dict[str, float] = defaultdict(float)
        self._shares: dict[str, float] = defaultdict(float)

    def add(
        self, from_s: float, to_s: float, values: Mapping[str, float], shares: Mapping[str, float]
    ) -> tuple[datetime, dict[str, float]] | None:
        """Counts what held over an interval. Returns the start and means of a step that has ended.

        ``shares`` are taken to be 0 for any time that is not counted.
        """
        if to_s - from_s == STEP_S and not from_s % STEP_S and not self._shares:  # a whole step at once
            return instant(from_s), {**values, **shares}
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
            for name, share in shares.items():
                self._shares[name] += share * (until_s - from_s)
            if until_s == (step + 1) * STEP_S:
                ended = self._close() or ended
            from_s = until_s
        return ended

    def _close(self) -> tuple[datetime, dict[str, float]] | None:
        means = {name: min(seconds / STEP_S, 1) for name, seconds in self._shares.items()}
        means |= {
            name: total / self._seconds[name]
            for name, total in self._sums.items()
            if self._seconds[name] >= _LEAST_COVERED * STEP_S
        }
        for sums in (self._sums, self._seconds, self._shares):
            sums.clear()
        return (instant(self._step * STEP_S), means) if means and self._step is not None else None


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
    """Only what was surely imported counts: a peak that is too high would let the site pay for a new one.

    What may have been imported too is kept beside it, for the regulator to make up for.
    """

    def __init__(self, site: Site) -> None:
        self._zone = site.zone
        self.count = DemandCount()
        self._assumed_kw: float | None = None  # for the time in this quarter-hour that was not measured
        self._doubted_kwh = self._open_doubt_kwh = 0.0
        self._ended: tuple[int, float] | None = None  # the last quarter-hour, and its mean

    def add(
        self, from_s: float, to_s: float, utility_kw: float, correction_kw: float = 0, doubted_kw: float = 0
    ) -> None:
        while from_s < to_s:
            quarter = int(from_s // QUARTER_S)
            if quarter != self.count.quarter:
                self._close(quarter)
            until_s = min(to_s, (quarter + 1) * QUARTER_S)
            count, seconds = self.count, until_s - from_s
            imported_kwh = max(count.imported_kwh + (max(utility_kw, 0) + correction_kw) * seconds / 3600, 0)
            self.count = DemandCount(count.peaks_kw, quarter, imported_kwh, count.seen_s + seconds)
            self._doubted_kwh += doubted_kw * seconds / 3600
            self._open_doubt_kwh += doubted_kw * seconds / 3600
            if until_s == (quarter + 1) * QUARTER_S:
                self._close(quarter + 1)
            from_s = until_s

    def start(self, at_s: float, assumed_kw: float) -> None:
        """Counting starts, or starts again after too long a gap."""
        self._move_to(at_s)
        self._assumed_kw = max(assumed_kw, 0)

    def clock_stepped(self, counted_until_s: float) -> None:
        """The utility's own clock has not stepped, so the quarter-hour is the one that ours now says."""
        count = self.count
        assumed_kw = 3600 * count.imported_kwh / count.seen_s if count.seen_s else self._assumed_kw
        self._move_to(counted_until_s)
        self._assumed_kw = assumed_kw

    def open_doubt(self) -> None:
        self._open_doubt_kwh = 0

    def close_doubt(self, *, was_billed: bool) -> None:
        """Settles what has been doubted since ``open_doubt``."""
        kwh, self._open_doubt_kwh = self._open_doubt_kwh, 0
        self._doubted_kwh -= kwh
        self.count = replace(self.count, imported_kwh=self.count.imported_kwh + kwh * was_billed)

    def set_peak(self, at: datetime, peak_kw: float) -> None:
        """The running quarter-hour so far is taken to have kept it too, or a false reading would return."""
        count = self.count
        peaks_kw = {**count.peaks_kw, _month(int(at.timestamp() // QUARTER_S), self._zone): peak_kw}
        if count.imported_kwh > peak_kw * QUARTER_S / 3600:
            count = replace(count, imported_kwh=peak_kw * count.seen_s / 3600)
        self.count = replace(count, peaks_kw=peaks_kw)

    def month_peak_kw(self, at: datetime) -> float | None:
        return self.count.peaks_kw.get(_month(int(at.timestamp() // QUARTER_S), self._zone))

    def demand_of_step(self, start: datetime) -> float | None:
        """The mean of the quarter-hour that has just ended, if this is its last step."""
        ended = self._ended
        return ended[1] if ended and (ended[0] + 1) * QUARTER_S == start.timestamp() + STEP_S else None

    def demand(
        self, at: datetime, *, with_doubted: bool = False, margin_kw: float = 0, gain: float = 1
    ) -> Demand:
        quarter, elapsed_s = divmod(at.timestamp(), QUARTER_S)
        count = self.count
        peak_kw = count.peaks_kw.get(_month(int(quarter), self._zone), 0)
        imported_kwh = count.imported_kwh + self._doubted_kwh * with_doubted
        if quarter != count.quarter:
            imported_kwh = peak_kw * elapsed_s / 3600
        elif count.seen_s and (elapsed_s <= count.seen_s or self._assumed_kw is None):
            imported_kwh = imported_kwh * elapsed_s / count.seen_s
        else:
            assumed_kw = peak_kw if self._assumed_kw is None else self._assumed_kw
            imported_kwh += assumed_kw * (elapsed_s - count.seen_s) / 3600
        return Demand(peak_kw, imported_kwh, elapsed_s, margin_kw, gain)

    def _move_to(self, at_s: float) -> None:
        """What was counted beyond that instant is taken back, so that no time counts twice."""
        (quarter, elapsed_s), count = divmod(at_s, QUARTER_S), self.count
        if quarter > count.quarter:
            self._close(int(quarter))
            return
        kept = min(elapsed_s / count.seen_s, 1) if count.seen_s else 0
        self.count = DemandCount(count.peaks_kw, int(quarter), kept * count.imported_kwh, kept * count.seen_s)
        self._doubted_kwh, self._open_doubt_kwh = kept * self._doubted_kwh, 0

    def _close(self, next_quarter: int) -> None:
        count, peaks = self.count, dict(self.count.peaks_kw)
        if count.seen_s:
            month, mean_kw = _month(count.quarter, self._zone), count.imported_kwh * 3600 / QUARTER_S
            peaks[month], self._ended = max(peaks.pop(month, 0), mean_kw), (count.quarter, mean_kw)
        self.count = DemandCount(dict(list(peaks.items())[-_MONTHS_KEPT:]), next_quarter)
        self._assumed_kw, self._doubted_kwh, self._open_doubt_kwh = None, 0, 0


@lru_cache(maxsize=8)
def _month(quarter: int, zone: ZoneInfo) -> str:
    local = instant(quarter * QUARTER_S).astimezone(zone)
    return f"{local.year}-{local.month:02}"
