"""Numbers 5-minute steps by what a clock shows, so that every day has the same 288 of them."""

from datetime import datetime, timedelta, timezone, tzinfo

import numpy as np
from numpy.typing import NDArray

from microgrid_gateway.optimizer.steps import STEP, STEP_S

Ints = NDArray[np.int64]

HOUR = 12
DAY = 24 * HOUR
# No zone changes its offset and changes it back within this many steps.
_SHORTEST_SEASON = 7 * DAY


def step_number(at: datetime) -> int:
    """Steps since the epoch."""
    return int(at.timestamp()) // STEP_S


def _offset(zone: tzinfo, step: int) -> int:
    return (datetime.fromtimestamp(step * STEP_S, zone).utcoffset() or timedelta()) // STEP


def on_clock(zone: tzinfo, first: int, count: int) -> Ints:
    """The clock's number for each of ``count`` steps: ``divmod(number, DAY)`` is its day and time of day.

    An hour of numbers is skipped when the clock goes forward, and repeated when it goes back.
    """
    offset = _offset(zone, first)
    if count <= 1 or (count <= _SHORTEST_SEASON and offset == _offset(zone, first + count - 1)):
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
