"""Pulls the next hours towards those of the past days that have run like today so far.

A building that is still open at ten is on a late day, which a regression on errors cannot tell.
"""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from microgrid_gateway.optimizer.steps import Floats

from .clock import DAY, HOUR
from .features import WINDOW_DAYS, day_weights
from .history import Days

AHEAD = 8 * HOUR
_BEHIND = 8 * HOUR
_FEWEST_DAYS = 4
_HALF_LIFE_DAYS = 7
# Days are matched twice, on about the last 20 minutes and the last 3 hours.
_MEMORIES = np.exp(-np.arange(_BEHIND)[::-1] / np.array([[4], [3 * HOUR]]))
_MATCHES = len(_MEMORIES)
# So much of a steady offset from today is forgiven in each match.
_FORGIVEN = np.array([[0.75], [0.35]])
# A day's course is moved by its offset: mostly that of the last step, and less and less.
_LAST_STEP = 0.85
_OFFSET_FADES = np.exp(-np.arange(AHEAD) / (8 * HOUR))
# A pull starts from none, as if it had been useless in so many trials, and ends without a jump.
_PRIOR_TRIALS = 50 + 3 * np.arange(AHEAD)[:, None, None]
_PULL_FADES = np.minimum(np.arange(AHEAD, 0, -1) / (2 * HOUR), 1)


class Analogues:
    """For one row of ``days``, from the weeks before it. The row after its last is allowed."""

    def __init__(self, days: Days, row: int) -> None:
        kinds = days.kinds[row - WINDOW_DAYS : row]
        self._weights = np.sqrt(day_weights(kinds, _HALF_LIFE_DAYS, like=days.kinds[row]))
        before_kw = days.power_kw[row - WINDOW_DAYS - 1 : row].ravel()
        steps_kw = np.pad(before_kw, (0, 2 * DAY), constant_values=np.nan)
        self._today_kw = steps_kw[-2 * DAY : -DAY]
        self._windows_kw = sliding_window_view(steps_kw, _BEHIND + AHEAD)[DAY - _BEHIND :]

    def courses_kw(self, time: int, today_kw: Floats) -> Floats | None:
        """By match and step from ``time`` on. None at midnight, after a gap, and with too few whole days."""
        self._today_kw[:time], self._today_kw[time:] = today_kw[:time], np.nan
        windows_kw = self._windows_kw[time::DAY][: WINDOW_DAYS + 1]
        now_kw, whole = windows_kw[-1, :_BEHIND], ~np.isnan(windows_kw[:-1].sum(1))
        if not time or np.isnan(now_kw[-1]) or np.count_nonzero(whole) < _FEWEST_DAYS:
            return None
        then_kw, seen = windows_kw[:-1][whole], ~np.isnan(now_kw)
        memories = _MEMORIES * seen
        memories /= memories.sum(1, keepdims=True)
        apart_kw = np.where(seen, now_kw - then_kw[:, :_BEHIND], 0).T
        offsets_kw = memories @ apart_kw  # by match and day
        distances = memories @ apart_kw**2 - _FORGIVEN * offsets_kw**2
        near = np.sort(distances)[:, _FEWEST_DAYS - 1, None] / 2 + 1e-12
        weights = self._weights[whole] * (1 + distances / near) ** -3
        weights /= weights.sum(1, keepdims=True)
        moved_kw = weights * (_LAST_STEP * apart_kw[-1] + (1 - _LAST_STEP) * offsets_kw)
        return np.asarray(weights @ then_kw[:, _BEHIND:] + moved_kw.sum(1, keepdims=True) * _OFFSET_FADES)


def fit_pulls(trials: Sequence[tuple[Floats, Floats, Floats]]) -> Floats:
    """By match and lead: how far towards the courses it paid to move, over past forecasts and outcomes."""
    if not trials:
        return np.zeros((_MATCHES, AHEAD))
    forecast_kw, courses_kw, actual_kw = map(np.array, zip(*trials, strict=True))
    errors_kw = (actual_kw - forecast_kw).T[..., None]  # by lead and trial
    towards_kw = np.nan_to_num(courses_kw - forecast_kw[:, None]).T * ~np.isnan(errors_kw).transpose(0, 2, 1)
    gram = towards_kw @ towards_kw.transpose(0, 2, 1)
    penalty = (gram * _PRIOR_TRIALS / len(trials) + 1e-12) * np.eye(_MATCHES)
    pulls = np.linalg.solve(gram + penalty, towards_kw @ np.nan_to_num(errors_kw))[..., 0].T.clip(0)
    return np.asarray(pulls / np.maximum(pulls.sum(0), 1) * _PULL_FADES)


def pull(power_kw: Floats, courses_kw: Floats, pulls: Floats) -> None:
    """Moves a forecast of any length, in place."""
    near_kw = power_kw[:AHEAD]
    near_kw += (pulls[:, : len(near_kw)] * (courses_kw[:, : len(near_kw)] - near_kw)).sum(0)
