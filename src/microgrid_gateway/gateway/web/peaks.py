"""A billing period's peaks as they were counted, and as they would have been without the batteries."""

from dataclasses import dataclass
from datetime import datetime
from typing import Self

import numpy as np

from microgrid_gateway.gateway.quarter_hours import by_quarter, counted_quarters_kw
from microgrid_gateway.information_model.site import UTILITY, Site
from microgrid_gateway.optimizer.billing import QUARTER_STEPS
from microgrid_gateway.optimizer.charges.register import Peak, Register, Windows
from microgrid_gateway.optimizer.control import metering
from microgrid_gateway.optimizer.series import Series, column_of
from microgrid_gateway.optimizer.steps import STEP_S, Floats

# A peak is shown to 0.1 kW, so one that is typed back as it is shown voids nothing.
_SAME_KW = 0.05
# An invoice is rounded and comes from another meter, so a window this little above its peak was still real.
_METER_TOLERANCE = 0.05

Highest = tuple[Peak, ...]  # those of one billing period


def peak_columns(site: Site) -> list[str]:
    powers = [column_of(name) for name in (UTILITY, *(each.name for each in site.batteries))]
    return [*powers, metering.DEMAND, metering.VALID]


@dataclass(frozen=True)
class CountedWindows:
    """One register's windows in one billing period. Each counts its quarter-hours that have ended."""

    register: Register
    start: datetime
    windows: Windows
    counted_kw: Floats  # NaN where nothing was measured, or the charge does not apply
    # Where the meter's count was not stored, the means only bound it: it is at most the highest of them.
    at_most_kw: Floats
    # Of the steps that have a mean: their share of the window, and their import with and without.
    share: Floats
    import_kw: Floats
    without_kw: Floats

    @classmethod
    def of(cls, site: Site, register: Register, means: Series) -> Self:
        """``means`` start at midnight. In an imported step the batteries have spared nothing."""
        utility_kw, demand_kw = by_quarter(means, column_of(UTILITY)), by_quarter(means, metering.DEMAND)
        battery_kw = sum(np.nan_to_num(by_quarter(means, column_of(each.name))) for each in site.batteries)
        spared_kw = battery_kw * np.isfinite(by_quarter(means, metering.VALID))
        import_kw, without_kw = np.fmax(utility_kw, 0), np.fmax(utility_kw + spared_kw, 0)
        quarters_kw, is_counted = np.nan_to_num(counted_quarters_kw(means)), np.isfinite(demand_kw[:, -1])
        windows = register.windows(means.start, utility_kw.size)

        def summed(of_quarters: Floats) -> Floats:
            return np.bincount(windows.of_step[::QUARTER_STEPS], of_quarters).astype(float)

        steps, length = summed(np.isfinite(utility_kw).sum(axis=1)), register.window_s // STEP_S
        counted_kw, at_most_kw = (
            summed(each_kw) / (length // QUARTER_STEPS)
            for each_kw in (quarters_kw, np.where(is_counted, quarters_kw, import_kw.max(axis=1, initial=0)))
        )
        counts = windows.applies & (steps + summed(is_counted.astype(float)) > 0)
        return cls(
            register,
            means.start,
            windows,
            counted_kw=np.where(counts, counted_kw, np.nan),
            at_most_kw=at_most_kw,
            share=steps / length,
            import_kw=summed(import_kw.sum(axis=1)) / np.maximum(steps, 1),
            without_kw=summed(without_kw.sum(axis=1)) / np.maximum(steps, 1),
        )

    @property
    def highest(self) -> Highest:
        return self._highest_of(self.counted_kw)

    def without_battery(self, peaks: Highest, entered_kw: float | None = None) -> Highest:
        """What the period's peaks would have been. ``entered_kw`` was typed in, and may have been passed.

        Windows far above the peaks are void, as an engineer has lowered those. A peak that none of the
        windows explains was paid for anyway, and stands without the batteries too.
        """
        if not peaks:
            return ()
        ceiling_kw, found = np.full(len(self.counted_kw), peaks[-1].kw), self._windows_of(peaks)
        for peak, window in found.items():
            ceiling_kw[self.windows.rivals == self.windows.rivals[window]] = peak.kw
        # A register that was filled from the means differs a little from the meter's count.
        least_kw = np.where(self.share == 1, np.minimum(self.counted_kw, self.import_kw), self.counted_kw)
        stands = least_kw <= (1 + _METER_TOLERANCE) * ceiling_kw + _SAME_KW
        counted_kw = np.where(stands, np.fmin(self.counted_kw, ceiling_kw), np.nan)
        for peak, window in found.items():
            counted_kw[window] = peak.kw
        standing = [peak for peak in peaks if peak not in found]
        entered = () if entered_kw is None else self.register.typed(min(entered_kw, peaks[-1].kw))
        if entered and not self._windows_of(entered):
            standing = [*(peak for peak in standing if peak not in entered), *entered]
        return self.register.highest((*standing, *self._highest_of(counted_kw + self._spared_kw(counted_kw))))

    def _windows_of(self, peaks: Highest) -> dict[Peak, int]:
        """A peak without a time is that of a window which can have reached it, if it is a single one."""
        found = {}
        for peak in peaks:
            if peak.start_s is not None:
                can_be = (self.windows.starts_s == peak.start_s) & np.isfinite(self.counted_kw)
            elif self.register.count == 1:
                can_be = (self.counted_kw <= peak.kw + _SAME_KW) & (self.at_most_kw >= peak.kw - _SAME_KW)
            else:
                continue
            if can_be.any():
                found[peak] = int(np.where(can_be, self.counted_kw, -1).argmax())
        return found

    def _highest_of(self, windows_kw: Floats) -> Highest:
        peaks = self.register.read(windows_kw[self.windows.of_step], self.start)
        return next(iter(peaks.values()), ())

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
