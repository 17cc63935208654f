from datetime import UTC, datetime, timedelta

import numpy as np
from numpy.testing import assert_array_equal

from microgrid_gateway.optimizer.control.recent import RecentSteps
from microgrid_gateway.optimizer.series import Series
from microgrid_gateway.optimizer.steps import STEP

START = datetime(2026, 6, 1, tzinfo=UTC)


def test_it_keeps_the_newest_weeks_with_gaps_for_what_it_was_not_told():
    recent, values = RecentSteps(["a", "b"]), np.arange(288.0 * 70)
    for day in range(70):
        recent.observe(Series(START + timedelta(days=day), STEP, {"a": values[288 * day :][:288]}))
    kept = recent.until(START + timedelta(days=70) + STEP)
    assert_array_equal(kept.columns["a"], [*values[1 - 29 * 288 :], np.nan])
    assert np.isnan(kept.columns["b"]).all()
