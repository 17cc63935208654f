"""Chooses past days whose errors could be today's."""

from collections.abc import Sequence

import numpy as np

from microgrid_gateway.optimizer.steps import Floats

from .clock import DAY, HOUR, Ints
from .experience import Experience
from .history import ratio
from .outlook import Outlooks

SCENARIOS = 32
_FEWEST_DAYS = 8
# A day this much older counts as much as a typical difference between two outlooks.
_STALE_DAYS = 240
_POW = 1.0
_WIDEN = 1.0


def similar_days(sources: Sequence[tuple[Outlooks, Experience]]) -> Ints:
    """Rows of the experience, counted from its end: recent, well measured, and with outlooks like today's.

    Sources that share the choice keep the correlation between their errors.
    """
    days = max(len(experience.errors_kw) for _, experience in sources)
    distance = np.arange(days)[::-1] / _STALE_DAYS
    measured = np.zeros(days, dtype=bool)
    for today, experience in sources:
        then_kw, now_kw = (
            np.nan_to_num(each.power_kw[:, : 2 * DAY : 3]) for each in (experience.outlooks, today)
        )
        unlike_kw = np.sqrt(((then_kw - now_kw) ** 2).mean(1))
        gaps = np.isnan(experience.errors_kw[:, :DAY]).mean(1)
        own = np.pad(
            unlike_kw / (unlike_kw.mean() + 1e-9) + 4 * gaps, (days - len(gaps), 0), constant_values=5
        )
        distance += own / len(sources)
        measured[days - len(gaps) :] |= gaps < 1
    ranked = np.flatnonzero(measured)[distance[measured].argsort(kind="stable")]
    return ranked[: min(max(len(ranked) // 2, _FEWEST_DAYS), SCENARIOS)] - days


def borrowed_errors_kw(today: Outlooks, experience: Experience, rows: Ints, is_pv: bool) -> Floats:
    """SCENARIOS courses of the outlook's error: those of ``rows``, scaled from their spread to today's."""
    spread_kw = experience.outlooks.spread_kw
    shares = ratio(experience.errors_kw, spread_kw + 0.02 * spread_kw.max(1, keepdims=True))
    shares = _without_gaps(shares)[rows % len(shares)]
    # Too few days are used again: mirrored, and then moved by some hours.
    rounds = [
        np.roll(shares, (turn // 2) * HOUR * (-1) ** (turn // 2), axis=1) * (-1) ** turn
        for turn in range(-(-SCENARIOS // len(rows)))
    ]
    return np.asarray(np.vstack(rounds)[:SCENARIOS] * today.spread_kw * _WIDEN)


def _without_gaps(shares: Floats) -> Floats:
    """A gap takes the error at that step from the nearest earlier midnight, or from a day sooner."""
    newest = np.maximum.accumulate(np.where(np.isnan(shares), 0, np.arange(len(shares))[:, None]))
    shares = np.take_along_axis(shares, newest, axis=0)
    for first in range(DAY, shares.shape[1], DAY):
        day = shares[:, first : first + DAY]
        np.copyto(day, shares[:, first - DAY : first], where=np.isnan(day))
    return np.asarray(np.nan_to_num(shares))
