"""The quarter-hours of import in stored 5-minute means."""

import numpy as np

from microgrid_gateway.information_model.site import UTILITY
from microgrid_gateway.optimizer.billing import QUARTER_STEPS
from microgrid_gateway.optimizer.control import metering
from microgrid_gateway.optimizer.series import Series, column_of
from microgrid_gateway.optimizer.steps import STEP_S, Floats

COUNTED_COLUMNS = (column_of(UTILITY), metering.DEMAND)

_HOUR_STEPS = 3600 // STEP_S


def by_quarter(means: Series, name: str) -> Floats:
    """A row of steps for each quarter-hour that has ended. Gaps follow, so that no window is cut short."""
    ended = means.columns[name][: len(means) - len(means) % QUARTER_STEPS]
    return np.concatenate((ended, np.full(_HOUR_STEPS, np.nan))).reshape(-1, QUARTER_STEPS)


def counted_quarters_kw(means: Series) -> Floats:
    """Each row's mean import as the meter counted it, or else what the means show. NaN without either."""
    utility_kw, demand_kw = by_quarter(means, column_of(UTILITY)), by_quarter(means, metering.DEMAND)[:, -1]
    shown_kw = np.where(np.isfinite(utility_kw).any(axis=1), np.fmax(utility_kw, 0).mean(axis=1), np.nan)
    return np.where(np.isfinite(demand_kw), demand_kw, shown_kw)
