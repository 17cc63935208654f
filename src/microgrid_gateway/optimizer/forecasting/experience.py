"""The slow work: what is learned from a copy of one source's history."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from microgrid_gateway.optimizer.steps import Floats

from .clock import DAY
from .correction import Correction, carriers_of
from .day_model import DayModel
from .history import DAYS_AHEAD, Days
from .outlook import LOOKBACK_DAYS, Midnights, Outlooks

# A year and a month, so that the coming season is among them.
TRAINING_DAYS = 400


@dataclass(frozen=True, eq=False)
class Experience:
    """The models, and how their outlooks would have fared at each midnight that they did not learn from."""

    model: DayModel
    correction: Correction
    outlooks: Outlooks
    errors_kw: Floats  # measured less expected, by midnight and step after it; NaN is a gap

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
        return cls(
            model,
            Correction.fit(outlooks.power_kw, errors_kw, carriers_of(outlooks, is_pv)),
            outlooks,
            errors_kw,
        )
