"""An array's next hours, from the past moments at which the sky was as bright as it is now.

A very dark sky stays dark for longer than a regression on errors expects, and a half-dark one tends to clear.
The dark days are those that set a month's peak.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from microgrid_gateway.optimizer.steps import Floats

from .clock import DAY, HOUR
from .history import Days
from .scenarios import SCENARIOS

AHEAD = 10 * HOUR
_DAYS = 180
_FEWEST_DAYS = 8
# The clear sky is the highest power at each time of day over two weeks, smoothed over 45 minutes.
_CLEAR_DAYS, _FEWEST_CLEAR_DAYS, _SMOOTHING = 14, 3, np.ones(9) / 9
# Brightness is power over the clear sky. It says nothing while that is under this share of its noon.
_FAINT = 0.02
_BRIGHTEST = 1.15
_BEYOND_DOUBT = 5  # times the faint power
# Skies are matched on the last step, hour and three hours, with these weights.
_MEMORIES, _WEIGHTS = np.array([1, HOUR, 3 * HOUR]), np.array([1, 0.8, 0.5])
# A past day may match up to an hour sooner or later. Of equal matches, the nearest and newest is taken.
_SHIFTS = np.arange(-HOUR, HOUR + 1, 3)
_REMOTENESS = 0.004 * np.abs(_SHIFTS) / HOUR + 1e-4 * np.arange(_DAYS)[::-1, None]
_OFFSET_FADES = np.exp(-np.arange(1, AHEAD + 1) / (2 * HOUR))
# The expected power moves this far to the courses' mean. Their say ends without a jump.
_PULL = 0.5
_SAY = np.minimum(np.arange(AHEAD, 0, -1) / (4 * HOUR), 1)
_RANKED_STEPS = 4 * HOUR


class Skies:
    """For the day after the last of ``days``."""

    def __init__(self, days: Days) -> None:
        weeks_kw = sliding_window_view(days.power_kw[-_DAYS - _CLEAR_DAYS :], _CLEAR_DAYS, axis=0)
        seen = (~np.isnan(weeks_kw)).sum(2) >= _FEWEST_CLEAR_DAYS
        # A time of day that has gone unmeasured, as under curtailment, keeps the clear sky that it had.
        newest = np.maximum.accumulate(seen * np.arange(len(seen))[:, None])
        highest_kw = np.take_along_axis(np.where(seen, np.fmax.reduce(weeks_kw, axis=2), 0), newest, 0)
        # By step: the past days, today, and today again for tomorrow.
        clear_kw = np.convolve(np.append(highest_kw, highest_kw[-1]), _SMOOTHING, "same")
        faint_kw = _FAINT * clear_kw.reshape(-1, DAY).max(1).repeat(DAY) + 1e-9
        power_kw = np.append(days.power_kw[-_DAYS:], np.full(2 * DAY, np.nan))
        lit, gap = clear_kw > faint_kw, np.isnan(power_kw)

        self._clear_kw, self._faint_kw = clear_kw[-2 * DAY :], faint_kw[-1]
        self._courses = sliding_window_view(_brightness(power_kw, clear_kw, faint_kw), 1 + AHEAD)
        self._looks = _looks(power_kw, clear_kw, faint_kw)
        self._usable = lit & (np.convolve(lit & gap, np.ones(1 + AHEAD))[AHEAD:] == 0)

    def courses_kw(self, time: int, today_kw: Floats) -> Floats | None:
        """By scenario and step from ``time`` on. None if the sky cannot be told, or from too few days."""
        if not time or not self._shows_the_sky(time, today_kw):
            return None
        last, recent = time - 1, slice(max(time - _MEMORIES[-1], 0), time)
        look = _looks(today_kw[recent], self._clear_kw[recent], self._faint_kw)[-1]
        moments = np.maximum(DAY * np.arange(_DAYS)[:, None] + last + _SHIFTS, 0)
        unlike = (self._looks[moments] - look) ** 2 @ _WEIGHTS**2 + _REMOTENESS
        unlike[~self._usable[moments]] = np.inf
        by_day = unlike.min(1)
        if (usable := np.count_nonzero(by_day < np.inf)) < _FEWEST_DAYS:
            return None
        best = by_day.argsort(kind="stable")[: max(usable // 6, _FEWEST_DAYS)]
        days = np.resize(best, SCENARIOS)
        then = self._courses[moments[days, unlike[days].argmin(1)]]
        offsets = _brightness(today_kw[last:time], self._clear_kw[last:time], self._faint_kw) - then[:, :1]
        brightness = (then[:, 1:] + offsets * _OFFSET_FADES).clip(0, _BRIGHTEST)
        return np.asarray(brightness * self._clear_kw[time : time + AHEAD])

    def _shows_the_sky(self, time: int, today_kw: Floats) -> bool:
        """Not in the dark or a gap, nor if the array has tripped, or has grown or shed its snow."""
        clear_kw, margin_kw = self._clear_kw[time - 1], _BEYOND_DOUBT * self._faint_kw
        tripped = clear_kw > margin_kw and today_kw[time - 1] <= 0
        plausible = today_kw[time - 1] <= _BRIGHTEST * clear_kw + margin_kw
        return bool(clear_kw > self._faint_kw and plausible and not tripped)


def follow(courses_kw: Floats, power_kw: Floats, errors_kw: Floats | None) -> None:
    """Moves a forecast of any length and its errors, in place."""
    courses_kw, say = courses_kw[:, : len(power_kw)], _SAY[: len(power_kw)]
    mean_kw = courses_kw.mean(0)
    power_kw[:AHEAD] += _PULL * say * (mean_kw - power_kw[:AHEAD])
    if errors_kw is not None:
        # The darkest course takes the darkest scenario's place, so later hours and other arrays still fit.
        own, theirs = (kw[:, :_RANKED_STEPS].sum(1).argsort(kind="stable") for kw in (errors_kw, courses_kw))
        errors_kw[own, :AHEAD] += say * (courses_kw[theirs] - mean_kw - errors_kw[own, :AHEAD])


def _brightness(power_kw: Floats, clear_kw: Floats, faint_kw: Floats | float) -> Floats:
    """It tends to a half as the light goes."""
    return np.asarray((np.nan_to_num(power_kw) + faint_kw / 4) / (clear_kw + faint_kw / 2))


def _looks(power_kw: Floats, clear_kw: Floats, faint_kw: Floats | float) -> Floats:
    """By step and memory: the root of the brightness up to that step, which tells dark skies well apart."""
    sums_kw = np.zeros((2, 1 + len(power_kw)))
    np.cumsum(np.where(np.isnan(power_kw), 0, (power_kw, clear_kw)), axis=1, out=sums_kw[:, 1:])
    ends = np.arange(1, 1 + len(power_kw))
    made_kw, possible_kw = sums_kw[:, None, 1:] - sums_kw[:, np.maximum(ends - _MEMORIES[:, None], 0)]
    return np.asarray(np.sqrt((made_kw / (possible_kw + faint_kw / 20)).clip(0, _BRIGHTEST)).T.copy())
