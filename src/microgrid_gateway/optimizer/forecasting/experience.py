"""The slow work: what is learned from a copy of one source's history."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from microgrid_gateway.optimizer.steps import Floats

from .analogues import AHEAD, Analogues, fit_pulls
from .clock import DAY, Ints
from .correction import Carriers, Correction
from .day_model import DayModel
from .history import DAYS_AHEAD, Days, ratio
from .outlook import LOOKBACK_DAYS, Midnights, Outlooks

# A year and a month, so that the coming season is among them.
TRAINING_DAYS = 400
# The analogues are tried on the newest days, so many steps apart.
_TRIAL_DAYS, _TRIAL_STEPS = 70, 13


@dataclass(frozen=True, eq=False)
class Experience:
    """The models, and how their outlooks would have fared at each midnight that they did not learn from."""

    model: DayModel
    correction: Correction
    pulls: Floats | None  # towards a load's analogues
    outlooks: Outlooks
    error_shares: Floats  # measured less expected, over the error size, by midnight and step after it
    worst_error_kw: float
    gaps: Floats  # by midnight, the share of its day that has no error of its own
    blindness: Floats  # by midnight

    @classmethod
    def gather(cls, days: Days, is_pv: bool) -> Self | None:
        """From LOOKBACK_DAYS and then the days to learn from. None unless one day has followed another."""
        measured = np.flatnonzero(~np.isnan(days.power_kw).all(1))
        if len(measured) < 2:
            return None
        rows = np.arange(max(measured[0] + 1, LOOKBACK_DAYS), len(days.power_kw))
        midnights = Midnights(days, rows, is_pv)
        model = midnights.fit()
        outlooks = midnights.outlooks(model, out_of_sample=True)
        steps_kw = np.pad(days.power_kw[rows].ravel(), (0, (DAYS_AHEAD - 1) * DAY), constant_values=np.nan)
        errors_kw = sliding_window_view(steps_kw, DAYS_AHEAD * DAY)[::DAY] - outlooks.power_kw
        if np.isnan(errors_kw).all():
            return None
        carriers = Carriers(outlooks, is_pv)
        correction = Correction.fit(outlooks.power_kw, errors_kw, carriers)
        trials = _trials(days, rows, outlooks.power_kw, errors_kw, carriers, correction)
        pulls = None if is_pv else fit_pulls(list(trials))
        shares = _without_gaps(ratio(errors_kw, outlooks.error_sizes()))
        gaps = np.isnan(errors_kw[:, :DAY]).mean(1)
        worst_kw = float(np.nanmax(np.abs(errors_kw)))
        return cls(model, correction, pulls, outlooks, shares, worst_kw, gaps, midnights.blindness())


def _trials(
    days: Days, rows: Ints, power_kw: Floats, errors_kw: Floats, carriers: Carriers, correction: Correction
) -> Iterator[tuple[Floats, Floats, Floats]]:
    """At past steps: the corrected outlook, the analogues' courses, and what was then measured."""
    signs = carriers.signs(errors_kw)
    for day, row in list(enumerate(rows.tolist()))[-_TRIAL_DAYS:]:
        analogues = Analogues(days, row)
        for time in range(1 + day % _TRIAL_STEPS, DAY, _TRIAL_STEPS):
            if (courses_kw := analogues.courses_kw(time, days.power_kw[row])) is not None:
                steps = slice(time, time + AHEAD)
                outlook_kw = power_kw[day, steps]
                forecast_kw = correction.held_back(time, power_kw[day, time - 1], outlook_kw)
                forecast_kw += signs[day, time] @ correction.response_kw(
                    time, carriers.power_kw[day, :, steps]
                )
                yield forecast_kw, courses_kw, outlook_kw + errors_kw[day, steps]


def _without_gaps(shares: Floats) -> Floats:
    """A gap takes the error at that step from the nearest earlier midnight, or from a day sooner."""
    newest = np.maximum.accumulate(np.where(np.isnan(shares), 0, np.arange(len(shares))[:, None]))
    shares = np.take_along_axis(shares, newest, axis=0)
    for first in range(DAY, shares.shape[1], DAY):
        day = shares[:, first : first + DAY]
        np.copyto(day, shares[:, first - DAY : first], where=np.isnan(day))
    return np.asarray(np.nan_to_num(shares))
