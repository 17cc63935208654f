"""The small interface that each protocol implements."""

import asyncio
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from typing import Protocol, runtime_checkable

from microgrid_gateway.information_model.points.sample import Quality


@dataclass(frozen=True, slots=True)
class Reading:
    """What a device said of one node, before scale and sign."""

    value: object
    quality: Quality = Quality.GOOD
    time: datetime | None = None  # the device's own stamp, in UTC
    detail: str = ""  # the device's words for a bad quality
    age_s: float = 0  # how long ago it came, from a device that cannot be asked


class DeviceError(Exception):
    """The connection cannot be made or used. The message says why, in words for an operator."""


class Driver(Protocol):
    """One connection. After any exception it is closed, and a new driver takes its place.

    Nodes are addressed as the site file writes them. The caller cancels a call that takes too long.
    """

    async def connect(self) -> None: ...

    async def subscribe(self, nodes: Sequence[str], report: Callable[[str, Reading], None]) -> None:
        """Reports changes, on the event loop. A node that cannot be subscribed to is left to the reads."""

    async def read(self, nodes: Sequence[str]) -> list[Reading]:
        """A node that is missing or unreadable gives a reading of bad quality, not an exception."""

    async def write(self, values: Mapping[str, float | bool]) -> dict[str, str]:
        """Writes in order, each value in its node's own type. Returns the reason for each refused node.

        A switch position comes as a bool, true for closed.
        """

    async def close(self) -> None:
        """Safe to call in any state."""


@runtime_checkable
class Inspectable(Protocol):
    """What a connected driver may also offer, for ``check``. Nothing is written."""

    async def misfits(self, values: Mapping[str, float | bool]) -> dict[str, str]:
        """The reason for each node whose type cannot take its value."""

    async def clock_offset_s(self) -> float | None:
        """How far the device's clock is ahead of this computer's, if it shows one."""


@runtime_checkable
class Listener(Protocol):
    """A driver whose device cannot be asked, so that just after connecting it has nothing to read."""

    async def listen(self, wait_s: float) -> None:
        """Waits until every node has been heard, or for this long."""


@runtime_checkable
class Releasable(Protocol):
    """A driver whose writes leave something standing, such as a last will."""

    async def release(self) -> None:
        """Withdraws it, as the gateway now only observes. Does nothing if there is nothing."""


async def discard(driver: Driver, wait_s: float) -> None:
    """Closes a driver as far as that goes in the time. It is not used again, so a failure is no matter."""
    with suppress(Exception):
        await asyncio.wait_for(driver.close(), wait_s)
