"""Quarter-hours of import as they were counted for the month's peak, with the batteries and without."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from microgrid_gateway.information_model.site import UTILITY, Site
from microgrid_gateway.optimizer.billing import QUARTER_STEPS
from microgrid_gateway.optimizer.control import metering
from microgrid_gateway.optimizer.series import Series, column_of
from microgrid_gateway.optimizer.steps import QUARTER_S, STEP_S, Floats

# A peak is shown to 0.1 kW, so one that is typed back as it is shown voids nothing.
_SAME_KW = 0.05


@dataclass(frozen=True)
class Quarters:
    """Those that have ended, and of which anything was measured."""

    counted_kw: Floats
    # Where the meter's count was not stored, the means only bound it: it is at most the highest of them.
    at_most_kw: Floats
    # Of the steps that have a mean: their share of the quarter-hour, and their import with and without.
    share: Floats
    import_kw: Floats
    without_kw: Floats

    @classmethod
    def of(cls, site: Site, means: Series) -> Self:
        utility_kw, demand_kw = (
            _by_quarter(means, column_of(UTILITY)),
            _by_quarter(means, metering.DEMAND)[:, -1],
        )
        battery_kw = sum(np.nan_to_num(_by_quarter(means, column_of(each.name))) for each in site.batteries)
        import_kw, without_kw = np.fmax(utility_kw, 0), np.fmax(utility_kw + battery_kw, 0)
        steps, is_counted = np.isfinite(utility_kw).sum(axis=1), np.isfinite(demand_kw)
        columns = (
            np.where(is_counted, demand_kw, import_kw.mean(axis=1)),
            np.where(is_counted, demand_kw, import_kw.max(axis=1)),
            steps / QUARTER_STEPS,
            import_kw.sum(axis=1) / np.maximum(steps, 1),
            without_kw.sum(axis=1) / np.maximum(steps, 1),
        )
        return cls(*(each[is_counted | (steps > 0)] for each in columns))

    @property
    def highest_kw(self) -> float | None:
        return float(self.counted_kw.max()) if len(self.counted_kw) else None

    def without_battery_kw(self, peak_kw: float) -> float:
        """What a month's peak would have been without the batteries.

        Quarter-hours above the peak are void, as an engineer has lowered it. A peak that no quarter-hour
        can have reached was set by an engineer, and stands without the batteries too.
        """
        stands = self.counted_kw <= peak_kw + _SAME_KW
        can_be_peak = stands & (self.at_most_kw >= peak_kw - _SAME_KW)
        counted_kw, least_kw = self.counted_kw.copy(), peak_kw
        if can_be_peak.any():
            counted_kw[np.where(can_be_peak, counted_kw, -1).argmax()], least_kw = peak_kw, 0
        return float((counted_kw + self._spared_kw(counted_kw))[stands].max(initial=least_kw))

    def _spared_kw(self, counted_kw: Floats) -> Floats:
        """How much more each would have imported without the batteries: their mean, less what they exported.

        The count also covers steps that have no mean, as around a restart. The load is taken to have gone on
        there, and the batteries to have done anything between resting and going on too.
        """
        least_kw = np.maximum(np.minimum(self.import_kw, self.without_kw), _SAME_KW)
        covered = np.clip(counted_kw / least_kw, self.share, 1)  # the most that the count can cover
        going_on_kw = self.without_kw - self.import_kw
        bounds_kw = np.sort([self.share * going_on_kw, going_on_kw], axis=0)
        spared_kw: Floats = np.clip(covered * self.without_kw - counted_kw, *bounds_kw)
        return spared_kw


def _by_quarter(means: Series, name: str) -> Floats:
    """A row of steps for each quarter-hour, without the one that is still running."""
    before = int(means.start.timestamp()) % QUARTER_S // STEP_S
    values = np.concatenate((np.full(before, np.nan), means.columns[name]))
    return values[: len(values) - len(values) % QUARTER_STEPS].reshape(-1, QUARTER_STEPS)
