"""The last weeks, which tell a strategy what an ordinary day is like."""

from collections.abc import Iterable
from datetime import datetime

import numpy as np

from microgrid_gateway.optimizer.series import Series
from microgrid_gateway.optimizer.steps import STEP, STEP_S

_STEPS = 29 * 288  # four whole weeks before the last midnight


class RecentSteps:
    """Keeps some columns of the 5-minute steps that have ended. What it was not told is a gap."""

    def __init__(self, columns: Iterable[str]) -> None:
        self._names = list(columns)
        self._first = 0  # counted from the epoch
        # Twice the length, so that the values need moving only once in as many steps.
        self._values = np.full((len(self._names), 2 * _STEPS), np.nan)

    def observe(self, past: Series) -> None:
        count = min(len(past), _STEPS)
        end = self._make_room(int(past.start.timestamp()) // STEP_S + len(past))
        for row, name in enumerate(self._names):
            if count and name in past.columns:
                self._values[row, end - count : end] = past.columns[name][-count:]

    def until(self, end: datetime) -> Series:
        last = self._make_room(int(end.timestamp()) // STEP_S)
        columns = {name: self._values[row, last - _STEPS : last] for row, name in enumerate(self._names)}
        return Series(end - _STEPS * STEP, STEP, columns)

    def _make_room(self, end: int) -> int:
        """Holds the weeks before step ``end``, and returns that step's place."""
        if not _STEPS <= end - self._first <= 2 * _STEPS:
            places = np.arange(2 * _STEPS) + end - _STEPS - self._first
            held = (places >= 0) & (places < 2 * _STEPS)
            self._values = np.where(held, self._values.take(places, axis=1, mode="clip"), np.nan)
            self._first = end - _STEPS
        return end - self._first
