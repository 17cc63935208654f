"""All the field devices of a site, as one."""

import asyncio
from collections.abc import AsyncIterator, Collection, Iterator, Mapping, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from functools import partial

from microgrid_gateway.gateway.alarms import Cause, Severity
from microgrid_gateway.gateway.clock import Clock, SimulatedClock
from microgrid_gateway.gateway.inputs.measurements import Measurements
from microgrid_gateway.information_model.connections import Device
from microgrid_gateway.information_model.points import references as refs
from microgrid_gateway.information_model.points.enumerations import CLOSED
from microgrid_gateway.information_model.points.point import Point
from microgrid_gateway.information_model.site import EMS, UTILITY, Site

from .driver import Driver
from .drivers import DriverFactory, driver_for
from .link import Link
from .patience import Patience, Read

_RETRY_S = 5


class Field:
    def __init__(
        self,
        site: Site,
        devices: Sequence[Device],
        table: Mapping[str, Point],
        measurements: Measurements,
        clock: Clock,
        make_driver: DriverFactory = driver_for,
    ) -> None:
        self._make_driver = make_driver
        self._control, self._table, self._measurements, self._clock = site.control, table, measurements, clock
        self.observing = False
        self._silent_s = (site.control.max_age_s - 2 * site.control.cycle_s) / 2
        cycle_s = site.control.cycle_s
        self.links = [
            Link(each, partial(self._driver, site, each), table, measurements, clock, cycle_s, devices)
            for each in devices
        ]
        self._supplier = {ref: link for link in self.links for ref in link.inputs}
        self._setpoints = {refs.SETPOINT.format(each.name) for each in site.batteries}
        regulated = {UTILITY, *(each.name for each in site.batteries)}
        # A simulated clock stands still during a read, so with it no setpoint is ever late.
        self._patience = {
            link: Patience(link)
            for link in self.links
            if link.device.is_modbus
            and not (link.outputs or isinstance(clock, SimulatedClock))
            and regulated.isdisjoint(table[ref].device for ref in link.inputs)
        }

    @asynccontextmanager
    async def connected(self) -> AsyncIterator[None]:
        """Tries each device now, and again while it is down. That never delays the cycle."""
        async with AsyncExitStack() as stack:
            for link in self.links:
                stack.push_async_callback(link.close)
            for patience in self._patience.values():
                stack.push_async_callback(patience.end)
            await self.connect()
            for link in self.links:
                await stack.enter_async_context(
                    self._clock.every(max(self._control.cycle_s, _RETRY_S), link.connect)
                )
            yield

    async def connect(self) -> None:
        await asyncio.gather(*(link.connect() for link in self.links))

    async def read(self) -> None:
        needed = self._used()
        await self._ask_each(partial(Link.read, needed=needed, silent_s=self._silent_s))

    async def read_ahead(self) -> None:
        """Takes the steady values off the next cycle's read, which its setpoints wait for.

        That read still takes whatever is due, so no value gets older for this.
        """
        needed, silent_s = self._used(), self._silent_s - self._control.cycle_s
        if silent_s > 0:  # or they are due in every cycle, however lately they were read
            await self._ask_each(partial(Link.read_ahead, needed=needed, silent_s=silent_s))

    async def write(self, values: Mapping[str, float], runaways: Collection[str] = ()) -> bool:
        """Whether every battery's setpoint was accepted. A runaway's watchdog is not fed, so that it acts."""

        def share_of(link: Link) -> Mapping[str, float]:
            its = [name for name in runaways if refs.SETPOINT.format(name) in link.outputs]
            withheld = {refs.HEARTBEAT, *map(refs.REVERT.format, its)} if its else set()
            return {ref: value for ref, value in values.items() if ref not in withheld}

        await asyncio.gather(*(link.write(share_of(link)) for link in self.links))
        return not any(
            link.fault or ref in link.refused
            for link in self.links
            for ref in self._setpoints
            if ref in link.outputs
        )

    def is_not_taken(self, ref: str) -> bool:
        return any(ref in link.output_faults for link in self.links)

    def is_closed(self, ref: str) -> bool:
        """Whether a switch has read back closed."""
        return any(link.readbacks.get(ref) == CLOSED for link in self.links)

    def writes(self, ref: str) -> bool:
        return any(ref in link.outputs for link in self.links)

    def readback(self, ref: str) -> float | None:
        shown = next((link.readbacks[ref] for link in self.links if ref in link.readbacks), None)
        if isinstance(shown, bool) or not isinstance(shown, int | float):
            return None
        return float(shown) if abs(shown) < float("inf") else None

    def is_down(self, ref: str) -> bool:
        """Whether the device that supplies a measurement has an alarm of its own."""
        return ref in self._supplier and self._trouble(self._supplier[ref]) is not None

    def causes(self, needed: Collection[str]) -> Iterator[Cause]:
        """Trouble is an alarm only if it touches a needed input or a battery's setpoint."""
        vital = self._setpoints.union(needed)
        for link in self.links:
            name = link.device.name
            if trouble := self._trouble(link):
                devices = {self._table[ref].device for ref in link.device.points}
                lost = sorted({self._table[ref].device for ref in vital.intersection(link.device.points)})
                severity = Severity.ALARM if lost else Severity.WARNING
                device = devices.pop() if len(devices) == 1 else EMS
                yield Cause(f"device:{name}", device, trouble, severity, tuple(lost))
                continue
            for ref, fault in link.output_faults.items():
                device = self._table[ref].device
                severity = Severity.ALARM if refs.SETPOINT.format(device) in vital else Severity.WARNING
                yield Cause(f"write:{name}:{ref}", device, f"Device {name} {fault} {ref}", severity)

    async def _ask_each(self, read: Read) -> None:
        await asyncio.gather(
            *(
                self._patience[link].wait_for(read) if link in self._patience else read(link)
                for link in self.links
            )
        )

    def _used(self) -> set[str]:
        """Control does without the energy counter, but it is of use only if it is as fresh as the power."""
        return {*self._measurements.needed, refs.IMPORTED}

    def _driver(self, site: Site, device: Device) -> Driver:
        """Enabling an IED's reports is a write, so an observer only polls."""
        quiet = self.observing and device.is_mms
        return self._make_driver(site, device.model_copy(update={"reports": ()}) if quiet else device)

    def _trouble(self, link: Link) -> str | None:
        device = link.device
        if link.fault:
            return f"Device {device.name} at {device.endpoint} is unreachable: {link.fault}"
        if link.silent_s > self._control.max_age_s - self._control.cycle_s:
            return f"Device {device.name} answers, but its heartbeat has stopped"
        return None
