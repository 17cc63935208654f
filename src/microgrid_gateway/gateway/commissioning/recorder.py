"""Reads the meters once a second during one battery's test, and ends the test when they cannot be trusted."""

import asyncio
import math
from collections.abc import Awaitable, Callable
from dataclasses import dataclass

import numpy as np

from microgrid_gateway.gateway.clock import Clock
from microgrid_gateway.information_model.assets import Battery
from microgrid_gateway.information_model.points import enumerations as enums
from microgrid_gateway.information_model.points import references as refs
from microgrid_gateway.information_model.points.table import power_meters
from microgrid_gateway.information_model.site import UTILITY, Site
from microgrid_gateway.optimizer.steps import Floats

from .wiring import Wiring

UTILITY_POWER = refs.POWER.format(UTILITY)


class CannotTest(Exception):
    """The test cannot begin or go on. The message says why, as a clause."""


@dataclass(frozen=True)
class Pace:
    clock: Clock
    next_second: Callable[[], Awaitable[None]]
    stop: asyncio.Event

    @classmethod
    def of(cls, clock: Clock, stop: asyncio.Event) -> "Pace":
        """For a clock that runs by itself."""

        async def next_second() -> None:
            ticks: asyncio.Queue[None] = asyncio.Queue()
            async with clock.every(1, lambda: ticks.put(None)):
                await ticks.get()

        return cls(clock, next_second, stop)


class Recorder:
    def __init__(self, site: Site, battery: Battery, wiring: Wiring, pace: Pace) -> None:
        self.site, self.battery, self.wiring, self.pace = site, battery, wiring, pace
        self.power, self.soc, self.setpoint, self._state = (
            ref.format(battery.name) for ref in (refs.POWER, refs.SOC, refs.SETPOINT, refs.BATTERY_STATE)
        )
        self.available = [
            ref.format(battery.name) for ref in (refs.AVAILABLE_CHARGE, refs.AVAILABLE_DISCHARGE)
        ]
        self._vital = [UTILITY_POWER, self.power, self.soc, self._state, refs.BREAKER, *self.available]
        meters = (ref for its in power_meters(site).values() for ref in its)
        self._refs = list(dict.fromkeys([*self._vital, *meters]))
        self._rows: list[dict[str, float]] = []  # one for each second
        self._started_s = pace.clock.monotonic()

    @property
    def second(self) -> int:
        """That of the last reading."""
        return len(self._rows) - 1

    def series(self, ref: str, last_s: int = 0) -> Floats:
        """All of it, or its last seconds. NaN where there was no good reading."""
        return np.array([row.get(ref, math.nan) for row in self._rows[-last_s:]])

    async def watch(self) -> None:
        """Takes the next reading. Raises CannotTest if the test must end."""
        await self.pace.next_second()
        if self.pace.stop.is_set():
            raise CannotTest("it was interrupted")
        doubts = await self.read(self._refs)
        for ref, doubt in doubts.items():
            if ref in self._vital or not self.site.control.carries_on:
                raise CannotTest(doubt)
        self._check(self._rows[-1])

    async def read(self, wanted: list[str]) -> dict[str, str]:
        """Records these points, and returns the doubts about them."""
        values, doubts = await self.wiring.read(wanted)
        second = round(self.pace.clock.monotonic() - self._started_s)
        # A device that is slow to answer leaves seconds out, and they keep what was last known.
        self._rows += [self._rows[-1] if self._rows else values] * (second + 1 - len(self._rows))
        self._rows[-1] = values
        return doubts

    def _check(self, values: dict[str, float]) -> None:
        for ref, value in values.items():
            try:
                if ref not in (UTILITY_POWER, self.power):  # their scales are what is being tested
                    self.wiring.table[ref].accept(value)
            except (TypeError, ValueError) as error:
                raise CannotTest(
                    f"{ref} is implausible: {str(error).strip()}. Check scale and sign"
                ) from None
        if values.get(refs.BREAKER, enums.CLOSED) != enums.CLOSED:
            raise CannotTest("the utility breaker is not closed, and the test needs the grid")
        if (state := values.get(self._state, enums.DER_RUNNING)) not in enums.DER_USABLE:
            raise CannotTest(f"the battery reports that its state is: {enums.DER_STATE.members[int(state)]}")
