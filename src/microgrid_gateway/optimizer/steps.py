"""Consecutive intervals of time, laid out on a site's wall clock."""

from bisect import bisect_right
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from typing import Self
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

STEP = timedelta(minutes=5)
STEP_S = 300
QUARTER_S = 900


def instant(epoch_s: float) -> datetime:
    return datetime.fromtimestamp(epoch_s, UTC)


def step_start(at: datetime) -> datetime:
    """The start of the 5-minute step that holds an instant. Every zone's offset is a multiple of it."""
    return instant(at.timestamp() // STEP_S * STEP_S)


def midnight(day: date, zone: ZoneInfo) -> datetime:
    """The instant, in UTC, at which a local day starts."""
    return datetime.combine(day, time(), zone).astimezone(UTC)


def next_midnight(at: datetime, zone: ZoneInfo) -> datetime:
    """The end of the local day that holds an instant: 23 to 25 hours after its start."""
    return midnight(at.astimezone(zone).date() + timedelta(days=1), zone)


@dataclass(frozen=True, eq=False)
class Steps:
    """Step ``t`` runs from ``edges_s[t]`` to ``edges_s[t + 1]``, in seconds since the epoch."""

    edges_s: NDArray[np.int64]

    @classmethod
    def regular(cls, start: datetime, step: timedelta, count: int) -> Self:
        return cls(int(start.timestamp()) + int(step.total_seconds()) * np.arange(count + 1, dtype=np.int64))

    @classmethod
    def rest_of_day(cls, start: datetime, zone: ZoneInfo, step: timedelta) -> Self:
        """Steps on the wall clock's boundaries up to midnight. Only the first may be short."""
        first, last = int(start.timestamp()), int(next_midnight(start, zone).timestamp())
        backwards = np.arange(last, first, -int(step.total_seconds()), dtype=np.int64)
        return cls(np.concatenate(([first], backwards[::-1])))

    def __len__(self) -> int:
        return len(self.edges_s) - 1

    @property
    def start(self) -> datetime:
        return instant(int(self.edges_s[0]))

    @property
    def end(self) -> datetime:
        return instant(int(self.edges_s[-1]))

    @property
    def starts(self) -> list[datetime]:
        return [instant(edge) for edge in self.edges_s[:-1].tolist()]

    @property
    def hours(self) -> Floats:
        return (self.edges_s[1:] - self.edges_s[:-1]) / 3600

    def index(self, at: datetime) -> int | None:
        """The step that holds an instant, if any does."""
        edges_s = self.edges_s.tolist()  # quicker to search than an array, at a schedule's length
        after = bisect_right(edges_s, at.timestamp())
        return after - 1 if 0 < after < len(edges_s) else None
