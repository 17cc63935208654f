"""Courses of the forecast's error, borrowed from past days that looked like today."""

from collections.abc import Sequence

import numpy as np

from microgrid_gateway.optimizer.steps import Floats

from .clock import DAY, HOUR, Ints
from .correction import Carriers
from .experience import Experience
from .outlook import Outlooks

SCENARIOS = 32
_FEWEST_DAYS = 8
# A day this much older counts as much as a typical difference between two outlooks.
_STALE_DAYS = 240
# Restlessness is estimated from little data, so its ratio is followed only to this power.
_TRUST_IN_RESTLESSNESS = 0.7
# How restless the last 90 minutes were says something about the next hours.
_RESTLESS_STEPS = 18
_RESTLESSNESS_FADES = np.exp(-np.arange(8 * HOUR) / (2 * HOUR))


def similar_days(sources: Sequence[tuple[Outlooks, Experience]]) -> Ints:
    """Rows of the experience, counted from its end: recent, well measured, and with outlooks like today's.

    Sources that share the choice keep the correlation between their errors.
    """
    days = max(len(experience.gaps) for _, experience in sources)
    distance = np.arange(days)[::-1] / _STALE_DAYS
    measured = np.zeros(days, dtype=bool)
    for today, experience in sources:
        then_kw, now_kw = (
            np.nan_to_num(each.power_kw[:, : 2 * DAY : 3]) for each in (experience.outlooks, today)
        )
        unlike_kw = np.sqrt(((then_kw - now_kw) ** 2).mean(1))
        gaps = experience.gaps
        own = unlike_kw / (unlike_kw.mean() + 1e-9) + 4 * np.maximum(gaps, experience.blindness)
        distance += np.pad(own, (days - len(gaps), 0), constant_values=5) / len(sources)
        measured[days - len(gaps) :] |= gaps < 1
    ranked = np.flatnonzero(measured)[distance[measured].argsort(kind="stable")]
    return ranked[: min(max(len(ranked) // 2, _FEWEST_DAYS), SCENARIOS)] - days


class Scenarios:
    """SCENARIOS errors of today's outlook. Each row stays the same past day until midnight."""

    def __init__(self, today: Outlooks, carriers: Carriers, experience: Experience, rows: Ints) -> None:
        shares = experience.error_shares[rows % len(experience.gaps)]
        # Too few days are used again: mirrored, and then moved by an hour or more.
        rounds = [
            np.roll(shares, turn // 2 * HOUR * (-1) ** (turn // 2), axis=1) * (-1) ** turn
            for turn in range(-(-SCENARIOS // len(rows)))
        ]
        lit = today.spread_kw > 1e-3 * today.spread_kw.max()
        scaled_kw = np.vstack(rounds)[:SCENARIOS] * today.error_sizes() * lit
        # The day on which an idle load started up had no spread at all, and would be scaled without end.
        self._errors_kw = np.clip(scaled_kw, -experience.worst_error_kw, experience.worst_error_kw)
        self._signs = carriers.signs(self._errors_kw)
        self._jumps_kw = np.abs(np.diff(self._errors_kw[:, :DAY]))
        self._usual_jump_kw = float(self._jumps_kw.mean()) + 1e-9

    def errors_kw(self, time: int, steps: Ints | slice, response_kw: Floats, today_kw: Floats) -> Floats:
        """What is left of each once it is corrected as today's outlook is: little at first, then more.

        ``today_kw`` has the outlook's own errors so far.
        """
        errors_kw: Floats = -self._signs[:, time] @ response_kw
        errors_kw += self._errors_kw[:, steps]
        first, last = max(time - 1 - _RESTLESS_STEPS, 0), max(time - 1, 0)
        jumps_kw = np.abs(today_kw[first + 1 : last + 1] - today_kw[first:last])
        jumps_kw[np.isnan(jumps_kw)] = self._usual_jump_kw
        calm_kw = self._usual_jump_kw * _RESTLESS_STEPS / 2
        restlessness = (jumps_kw.sum() + calm_kw) / (
            self._jumps_kw[:, first:last].sum(1, keepdims=True) + calm_kw
        )
        near_kw = errors_kw[:, : len(_RESTLESSNESS_FADES)]
        widening = np.minimum(restlessness, 4) ** _TRUST_IN_RESTLESSNESS - 1
        near_kw *= 1 + widening * _RESTLESSNESS_FADES[: near_kw.shape[1]]
        return errors_kw
