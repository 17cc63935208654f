"""One device's connection, supervised: it connects, subscribes, reads, writes, reads back and reconnects."""

import asyncio
import logging
import math
import os
from collections.abc import AsyncIterator, Callable, Collection, Mapping, Sequence
from contextlib import asynccontextmanager
from datetime import datetime

from microgrid_gateway.gateway.clock import Clock
from microgrid_gateway.gateway.inputs.measurements import Measurements
from microgrid_gateway.information_model.connections import Device
from microgrid_gateway.information_model.points.point import Origin, Point
from microgrid_gateway.information_model.points.sample import Quality

from .conversion import agrees, from_device, to_device
from .deadline import deadline
from .driver import Driver, Reading, Releasable, discard
from .modbus import backstop
from .write_order import read_timeouts, write_timeouts

_log = logging.getLogger(__name__)

# Connecting takes several round trips, and on a secure channel some cryptography.
_CONNECT_TIMEOUTS = 4
# Many nodes take many requests, so connecting gets one more timeout for each so many.
_NODES_PER_TIMEOUT = 500


class Link:
    def __init__(
        self,
        device: Device,
        new_driver: Callable[[], Driver],
        table: Mapping[str, Point],
        measurements: Measurements,
        clock: Clock,
        cycle_s: float,
        devices: Sequence[Device] = (),  # the site's, as some may share this one's line
    ) -> None:
        self._cycle_s = cycle_s
        self.device, self._new_driver, self._table = device, new_driver, table
        self._measurements, self._clock = measurements, clock
        self.inputs = [ref for ref in device.points if table[ref].origin is Origin.FIELD]
        self.outputs = [ref for ref in device.points if table[ref].origin is Origin.OUTPUT]
        self._refs_of: dict[str, list[str]] = {}
        for ref in self.inputs:
            self._refs_of.setdefault(device.points[ref].node, []).append(ref)
        self._pulse = [device.heartbeat] if device.heartbeat else []
        self._connect_timeouts = connect_timeouts(device, devices)
        self._read_timeouts = read_timeouts(device, devices)
        self._write_timeouts = write_timeouts(device, self.outputs, devices)
        self._driver: Driver | None = None
        self._connecting = asyncio.Lock()
        self._stamps: dict[str, datetime | None] = {}
        self._heard_s: dict[str, float] = {}
        self._beat: object = None
        self._beat_s = -math.inf
        self._connected_s = clock.monotonic()
        self._written: dict[str, float | bool] = {}
        self._disagreed: dict[str, tuple[float, float]] = {}  # when first and last
        self.refused: dict[str, str] = {}
        self.fault: str | None = "it has not been tried yet"  # why it is not connected
        self.readbacks: dict[str, object] = {}

    @property
    def silent_s(self) -> float:
        """How long the heartbeat has been still while connected."""
        return self._clock.monotonic() - max(self._beat_s, self._connected_s) if self.device.heartbeat else 0

    @property
    def output_faults(self) -> dict[str, str]:
        # One disagreement may be a device that is a scan late, or that reverted while we were suspended.
        ignored = [
            ref for ref, (first, last) in self._disagreed.items() if last - first > 0.9 * self._cycle_s
        ]
        faults = dict.fromkeys(ignored, "reads back another value than was written to")
        return faults | {ref: f"refuses ({why}) the write of" for ref, why in self.refused.items()}

    async def connect(self) -> None:
        """Does nothing if connected. Each attempt has a new driver, as a used one can hang."""
        async with self._connecting:
            if not self._driver:
                await self._connect(self._new_driver())

    async def _connect(self, driver: Driver) -> None:
        async with self._guarded(driver, self._connect_timeouts):
            await driver.connect()
            self._stamps.clear()
            await self._read(driver, list(self._refs_of))
            # The heartbeat too, as a bit that toggles may look the same at every read.
            await driver.subscribe(
                [*self._pulse, *self._refs_of], lambda *change: self._notified(driver, *change)
            )
            self._driver, self.fault, self._connected_s = driver, None, self._clock.monotonic()
            _log.info("Connected to %s at %s", self.device.name, self.device.endpoint)

    async def read(self, needed: Collection[str], silent_s: float) -> None:
        """A subscription says nothing of a steady value, so this reads what is needed or was silent."""
        if driver := self._driver:
            nodes = [*self._nodes_of(needed), *self._silent(silent_s)]
            async with self._guarded(driver, self._read_timeouts):
                await self._read(driver, nodes)

    async def read_ahead(self, needed: Collection[str], silent_s: float) -> None:
        """Only what was silent and is not needed. It reads nothing back, as the write may be a moment old."""
        read_anyway = set(self._nodes_of(needed))
        nodes = [node for node in self._silent(silent_s) if node not in read_anyway]
        if (driver := self._driver) and nodes:
            nodes = list(dict.fromkeys([*self._pulse, *nodes]))
            async with self._guarded(driver, self._read_timeouts):
                for node, reading in zip(nodes, await driver.read(nodes), strict=True):
                    self._take(node, reading)

    async def write(self, values: Mapping[str, float]) -> None:
        """What is written is read back in the next cycle, when the device has had time to take it."""
        driver, bindings = self._driver, self.device.points
        raw = {
            ref: to_device(self._table[ref], bindings[ref], v) for ref, v in values.items() if ref in bindings
        }
        self._written, refused = {}, {}
        if driver and raw:
            async with self._guarded(driver, self._write_timeouts):
                refused = await driver.write({bindings[ref].node: value for ref, value in raw.items()})
                self._written = {
                    ref: value
                    for ref, value in raw.items()
                    if bindings[ref].node not in refused
                    and (bindings[ref].readback or self._table[ref].cdc in ("APC", "DPC"))
                }
        elif not values and isinstance(driver, Releasable):
            async with self._guarded(driver, self._write_timeouts):
                await driver.release()
        self.refused = {ref: refused[bindings[ref].node] for ref in raw if bindings[ref].node in refused}
        self._disagreed = {ref: times for ref, times in self._disagreed.items() if ref in self._written}

    async def close(self) -> None:
        driver, self._driver = self._driver, None
        if driver:
            await discard(driver, self.device.timeout_s)

    def _nodes_of(self, refs: Collection[str]) -> list[str]:
        return [self.device.points[ref].node for ref in self.inputs if ref in refs]

    def _silent(self, for_s: float) -> list[str]:
        long_ago_s = self._clock.monotonic() - for_s
        return [node for node in self._refs_of if self._heard_s[node] <= long_ago_s]

    async def _read(self, driver: Driver, nodes: list[str]) -> None:
        bindings, written = self.device.points, self._written
        readback_nodes = {ref: bindings[ref].readback or bindings[ref].node for ref in written}
        due = [*self._pulse, *nodes]
        wanted = [*due, *readback_nodes.values()]
        # Even with nothing due, one read shows whether the device is still there.
        wanted = list(dict.fromkeys(wanted or self.device.nodes[:1]))
        readings = dict(zip(wanted, await driver.read(wanted), strict=True))

        for node in dict.fromkeys(due):
            self._take(node, readings[node])
        self.readbacks = {}
        for ref, node in readback_nodes.items():
            point, shown = (
                self._table[ref],
                readings[node].value if readings[node].quality is Quality.GOOD else None,
            )
            confirmed, now_s = agrees(point, bindings[ref], written[ref], shown), self._clock.monotonic()
            is_switch = isinstance(written[ref], bool)
            if confirmed or not is_switch:
                self.readbacks[ref] = from_device(point, bindings[ref], written[ref] if is_switch else shown)
            first_s, _ = self._disagreed.pop(ref, (now_s, now_s))
            if not confirmed:
                self._disagreed[ref] = first_s, now_s

    def _notified(self, driver: Driver, node: str, reading: Reading) -> None:
        """A notification can be older than what a read has brought since."""
        newest = self._stamps.get(node)
        if driver is self._driver and not (newest and reading.time and reading.time <= newest):
            self._take(node, reading)

    def _take(self, node: str, reading: Reading) -> None:
        now_s = self._heard_s[node] = self._clock.monotonic()
        self._stamps[node] = reading.time
        if node in self._pulse and reading.quality is Quality.GOOD:
            if self._beat is not None and reading.value != self._beat:
                self._beat_s = now_s
            self._beat = reading.value
        age_s = max(reading.age_s, now_s - self._beat_s if self.device.heartbeat else 0)
        if age_s == math.inf:
            return  # nothing shows yet that the device is alive
        for ref in self._refs_of.get(node, ()):
            value = from_device(self._table[ref], self.device.points[ref], reading.value)
            self._measurements.receive(
                ref, value, reading.quality, reading.time, detail=reading.detail, age_s=age_s
            )

    @asynccontextmanager
    async def _guarded(self, driver: Driver, timeouts: float) -> AsyncIterator[None]:
        """Puts a deadline on the block, and takes any failure in it as the loss of the connection."""
        try:
            async with deadline(timeouts * self.device.timeout_s):
                yield
        except asyncio.CancelledError:
            if driver is not self._driver:
                await discard(driver, self.device.timeout_s)
            raise
        except Exception as error:  # protocol libraries raise all kinds, and none may stop the gateway
            self._driver, self.fault = None, describe(error)
            self._written, self.readbacks = {}, {}
            for ref in self.inputs:
                self._measurements.downgrade(ref, Quality.DISCONNECTED)
            await discard(driver, wait_s=0.05)


def connect_timeouts(device: Device, devices: Sequence[Device] = ()) -> float:
    """How many times its timeout a device may take to be connected, read and subscribed to."""
    if device.is_modbus:
        return backstop.opening_s(device, devices) / device.timeout_s + read_timeouts(device, devices)
    return _CONNECT_TIMEOUTS + len(device.nodes) // _NODES_PER_TIMEOUT


def describe(error: BaseException) -> str:
    """Why a device cannot be used, without a library's jargon where that can be helped."""
    if isinstance(error, TimeoutError) or isinstance(error.__cause__, TimeoutError):
        return "it does not answer"
    if isinstance(error, OSError) and error.errno and error.errno > 0:
        return os.strerror(error.errno).lower()
    if isinstance(error, ConnectionError):
        return "the connection was lost"
    return str(error) or type(error).__name__
