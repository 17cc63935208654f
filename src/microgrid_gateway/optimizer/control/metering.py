"""The 5-minute means."""

from collections import defaultdict
from collections.abc import Mapping
from datetime import datetime

import numpy as np

from microgrid_gateway.information_model.site import Site
from microgrid_gateway.optimizer.series import Series, column_of
from microgrid_gateway.optimizer.steps import STEP, STEP_S, instant

# Columns of an ended step, beside `<name>_kw` for each asset and the utility, and the two prices.
SOC = "{}_soc_pct"  # at the step's end
HELD_BACK = "{}_held_back"  # share of the step in which an array was curtailed or a load shed
ESTIMATED = "{}_estimated_kw"  # what a load or array did by the utility meter, where that is not its reading
DEMAND = "demand_of_quarter"  # in a quarter-hour's last step: its mean import in kW, as counted for the peak
PLANNED_UTILITY = "planned_utility_kw"
SETPOINT = "{}_setpoint_kw"
VALID = "valid"  # share of the step with the flag at 1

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
