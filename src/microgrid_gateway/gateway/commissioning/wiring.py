"""The site's devices, read and written as mapped. An implausible value is kept, as it is a clue."""

import asyncio
import math
from collections.abc import AsyncIterator, Collection, Mapping
from contextlib import asynccontextmanager

from microgrid_gateway.gateway.clock import Clock
from microgrid_gateway.gateway.field.conversion import from_device, to_device
from microgrid_gateway.gateway.field.deadline import deadline
from microgrid_gateway.gateway.field.driver import DeviceError, Driver, Listener, discard
from microgrid_gateway.gateway.field.drivers import DriverFactory
from microgrid_gateway.gateway.field.link import connect_timeouts, describe
from microgrid_gateway.gateway.field.write_order import read_timeouts, write_timeouts
from microgrid_gateway.information_model.connections import Device
from microgrid_gateway.information_model.points.sample import Quality
from microgrid_gateway.information_model.points.table import mapped_devices, point_table
from microgrid_gateway.information_model.site import Site

# However long the site file allows, a still heartbeat must be found before the first setpoint.
_LONGEST_SILENCE_S = 45


class Wiring:
    def __init__(self, site: Site, clock: Clock, make_driver: DriverFactory) -> None:
        self._site, self._clock, self._make_driver = site, clock, make_driver
        self.table = point_table(site)
        self._devices = mapped_devices(site, self.table)
        for device in self._devices:
            make_driver(site, device)  # finds mistakes in the mapping now
        self._drivers: dict[str, Driver] = {}
        self._heard: set[str] = set()
        self._beats: dict[str, tuple[object, float]] = {}  # each heartbeat's value, and since when

    def devices_of(self, *refs: str) -> list[Device]:
        return [device for device in self._devices if any(ref in device.points for ref in refs)]

    def has_beaten(self, ref: str, since_s: float) -> bool:
        """Whether the device of a point has shown that it is alive, if it has a way to."""
        with_heartbeat = (device for device in self.devices_of(ref) if device.heartbeat)
        return all(self._beats[device.name][1] > since_s for device in with_heartbeat)

    async def read(self, refs: Collection[str]) -> tuple[dict[str, float], dict[str, str]]:
        """The good values, and a sentence about each other point that is mapped."""
        values: dict[str, float] = {}
        doubts: dict[str, str] = {}

        async def read_from(device: Device) -> None:
            its = [ref for ref in refs if ref in device.points]
            try:
                await self._read(device, its, values, doubts)
            except DeviceError as error:
                doubts.update(dict.fromkeys(its, str(error)))

        await asyncio.gather(*map(read_from, self.devices_of(*refs)))
        return values, doubts

    async def write(self, device: Device, values: Mapping[str, float]) -> None:
        """Writes those that the device maps. Raises DeviceError unless it takes them all."""
        bindings = {ref: device.points[ref] for ref in values if ref in device.points}
        raw = {each.node: to_device(self.table[ref], each, values[ref]) for ref, each in bindings.items()}
        async with self._connection(device, write_timeouts(device, bindings, self._devices) or 1) as driver:
            refused = await driver.write(raw)
        for ref, binding in bindings.items():
            if binding.node in refused:
                raise DeviceError(
                    f"device {device.name} refuses ({refused[binding.node]}) the write of {ref}"
                )

    async def close(self) -> None:
        for device in self._devices:
            if driver := self._drivers.pop(device.name, None):
                await discard(driver, device.timeout_s)

    async def _read(
        self, device: Device, refs: list[str], values: dict[str, float], doubts: dict[str, str]
    ) -> None:
        pulse = [device.heartbeat] if device.heartbeat else []
        nodes = list(dict.fromkeys([*pulse, *(device.points[ref].node for ref in refs)]))
        await self._hear_once(device)
        async with self._connection(device, read_timeouts(device, self._devices)) as driver:
            readings = dict(zip(nodes, await driver.read(nodes), strict=True))
        if device.heartbeat:
            self._check_heartbeat(device, readings[device.heartbeat].value)
        for ref in refs:
            reading = readings[device.points[ref].node]
            value = from_device(self.table[ref], device.points[ref], reading.value)
            if reading.quality is not Quality.GOOD:
                doubts[ref] = f"{ref} {reading.quality.words}"
            elif isinstance(value, int | float) and math.isfinite(value):
                values[ref] = value
            else:
                doubts[ref] = f"{ref} is not a number"

    async def _hear_once(self, device: Device) -> None:
        """Waits for an MQTT device's first messages. Never again, as by then a battery may be running."""
        if device.is_mqtt and device.name not in self._heard:
            self._heard.add(device.name)
            wait_s = self._site.control.max_age_s
            async with self._connection(device, 1 + math.ceil(wait_s / device.timeout_s)) as driver:
                if isinstance(driver, Listener):
                    await driver.listen(wait_s)

    def _check_heartbeat(self, device: Device, beat: object) -> None:
        now_s = self._clock.monotonic()
        last, since_s = self._beats.setdefault(device.name, (beat, now_s))
        if beat != last:
            self._beats[device.name] = beat, now_s
        elif now_s - since_s > min(self._site.control.max_age_s, _LONGEST_SILENCE_S):
            raise DeviceError(f"device {device.name} answers, but its heartbeat has stopped")

    @asynccontextmanager
    async def _connection(self, device: Device, timeouts: float) -> AsyncIterator[Driver]:
        """Connects if need be. After any failure the next use connects afresh."""
        driver = self._drivers.pop(device.name, None)
        is_new, driver = driver is None, driver or self._make_driver(self._site, device)
        try:
            if is_new:
                async with deadline(connect_timeouts(device, self._devices) * device.timeout_s):
                    await driver.connect()
            async with deadline(timeouts * device.timeout_s):
                yield driver
        except BaseException as error:  # protocol libraries raise all kinds
            await discard(driver, wait_s=0.05)
            if not isinstance(error, Exception):
                raise
            why = describe(error)
            raise DeviceError(f"device {device.name} at {device.endpoint} is unreachable: {why}") from error
        self._drivers[device.name] = driver
