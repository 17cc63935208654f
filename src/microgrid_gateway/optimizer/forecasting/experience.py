"""The slow work: what is learned from a copy of one source's history."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from microgrid_gateway.optimizer.steps import Floats

from .clock import DAY
from .correction import Carriers, Correction
from .day_model import DayModel
from .history import DAYS_AHEAD, Days, ratio
from .outlook import LOOKBACK_DAYS, Midnights, Outlooks

# A year and a month, so that the coming season is among them.
TRAINING_DAYS = 400


@dataclass(frozen=True, eq=False)
class Experience:
    """The models, and how their outlooks would have fared at each midnight that they did not learn from."""

    model: DayModel
    correction: Correction
    outlooks: Outlooks
    error_shares: Floats  # measured less expected, over the error size, by midnight and step after it
    worst_error_kw: float
    gaps: Floats  # by midnight, the share of its day that has no error of its own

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
        correction = Correction.fit(outlooks.power_kw, errors_kw, Carriers(outlooks, is_pv))
        shares = _without_gaps(ratio(errors_kw, outlooks.error_sizes()))
        gaps = np.isnan(errors_kw[:, :DAY]).mean(1)
        return cls(model, correction, outlooks, shares, float(np.nanmax(np.abs(errors_kw))), gaps)


def _without_gaps(shares: Floats) -> Floats:
    """A gap takes the error at that step from the nearest earlier midnight, or from a day sooner."""
    newest = np.maximum.accumulate(np.where(np.isnan(shares), 0, np.arange(len(shares))[:, None]))
    shares = np.take_along_axis(shares, newest, axis=0)
    for first in range(DAY, shares.shape[1], DAY):
        day = shares[:, first : first + DAY]
        np.copyto(day, shares[:, first - DAY : first], where=np.isnan(day))
    return np.asarray(np.nan_to_num(shares))
