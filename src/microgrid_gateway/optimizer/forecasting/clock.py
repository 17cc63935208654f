"""Numbers 5-minute steps by what a clock shows, so that every day has the same 288 of them."""

from datetime import datetime, timedelta, timezone, tzinfo
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from microgrid_gateway.optimizer.steps import QUARTER_S, STEP, STEP_S

Ints = NDArray[np.int64]

HOUR = 12
DAY = 24 * HOUR
# No zone changes its offset and changes it back within this many steps.
_SHORTEST_SEASON = 7 * DAY


def step_number(at: datetime) -> int:
    """Steps since the epoch."""
    return int(at.timestamp()) // STEP_S


@lru_cache(maxsize=64)
def _offset(zone: tzinfo, quarter: int) -> int:
    """In steps. Clocks change on a quarter-hour."""
    return (datetime.fromtimestamp(quarter * QUARTER_S, zone).utcoffset() or timedelta()) // STEP


def clock_number(zone: tzinfo, step: int) -> int:
    """``on_clock`` for one step."""
    return step + _offset(zone, step // 3)


def on_clock(zone: tzinfo, first: int, count: int) -> Ints:
    """The clock's number for each of ``count`` steps: ``divmod(number, DAY)`` is its day and time of day.

    An hour of numbers is skipped when the clock goes forward, and repeated when it goes back.
    """
    offset = _offset(zone, first // 3)
    if count <= 1 or (count <= _SHORTEST_SEASON and offset == _offset(zone, (first + count - 1) // 3)):
        return np.arange(first + offset, first + offset + count)
    half = count // 2
    return np.concatenate((on_clock(zone, first, half), on_clock(zone, first + half, count - half)))


def sun_clock(zone: tzinfo) -> tzinfo:
    """The zone's summer time all year round: the sun does not move when the clocks do.

    Any fixed offset would serve, as long as its days start in the dark and no later than the wall clock's.
    """
    return timezone(
        max(zone.utcoffset(datetime(2025, month, 1, tzinfo=zone)) or timedelta() for month in (1, 7))
    )
