"""The driver for IEDs that speak IEC 61850 over MMS.

The library blocks, so each connection has one thread that does its work in order. Closing the connection
wakes that thread, and it cannot keep the process from ending.
"""

import asyncio
import threading
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import TypeVar
from urllib.parse import urlsplit

from open61850.mms import AssociationError, MmsClient, MmsConnectionError, MmsProtocolError
from open61850.mms.transport import TransportError

from microgrid_gateway.errors import InputError
from microgrid_gateway.gateway.worker import Worker
from microgrid_gateway.information_model.connections import Device
from microgrid_gateway.information_model.scl.reference import Reference

from .driver import DeviceError, Reading
from .mms.commands import Commands
from .mms.model import Ied
from .mms.reports import Reports

T = TypeVar("T")

_PORT = 102


class MmsDriver:
    def __init__(self, device: Device) -> None:
        self._device = device
        try:
            self._references = {node: Reference.parse(node) for node in device.nodes}
        except ValueError as error:
            raise InputError(f"devices[{device.name}]: {error}") from None
        self._worker: Worker | None = None
        self._client: MmsClient | None = None
        self._closed = threading.Event()
        self._to_fetch: set[str] = set()
        self._fetching: asyncio.Task[None] | None = None
        self._ied: Ied
        self._commands: Commands

    async def connect(self) -> None:
        self._worker = Worker(f"mms-{self._device.name}")
        self._ied = await self._run(lambda: Ied(self._associate(), self._references))
        self._commands = await self._run(lambda: Commands(self._ied, self._device))

    async def subscribe(self, nodes: Sequence[str], report: Callable[[str, Reading], None]) -> None:
        loop, device = asyncio.get_running_loop(), self._device

        def on_loop(callback: Callable[..., None], *arguments: object) -> None:
            with suppress(RuntimeError):  # the loop has ended
                loop.call_soon_threadsafe(callback, *arguments)

        reports = Reports(
            self._ied,
            nodes,
            take=lambda node, reading: on_loop(report, node, reading),
            fetch=lambda changed: on_loop(self._fetch, changed, report),
        )
        await self._run(lambda: reports.enable(device.name, device.reports, within_s=device.timeout_s))

    async def read(self, nodes: Sequence[str]) -> list[Reading]:
        return await self._run(lambda: self._ied.read(nodes))

    async def write(self, values: Mapping[str, float | bool]) -> dict[str, str]:
        return await self._run(lambda: self._commands.write(values))

    async def close(self) -> None:
        self._closed.set()
        if self._fetching:
            self._fetching.cancel()
        if self._worker:
            self._worker.close()
        if self._client:
            self._client.close()

    async def _run(self, job: Callable[[], T]) -> T:
        if self._worker is None or self._closed.is_set():
            raise ConnectionError
        return await self._worker.run(job)

    def _associate(self) -> MmsClient:
        url = urlsplit(self._device.endpoint)
        try:
            self._client = MmsClient.connect(url.hostname, url.port or _PORT, timeout=self._device.timeout_s)
        except AssociationError as error:
            raise DeviceError(f"it refuses the association ({error})") from None
        except (MmsConnectionError, MmsProtocolError) as error:
            if isinstance(error.__cause__, OSError) and not isinstance(error.__cause__, TransportError):
                raise error.__cause__ from None
            raise DeviceError("it does not speak MMS, or has no room for another client") from None
        if self._closed.is_set():  # the caller gave up while this was under way
            self._client.close()
        return self._client

    def _fetch(self, nodes: Sequence[str], report: Callable[[str, Reading], None]) -> None:
        """However fast reports come, one read of theirs at most is ahead of a setpoint."""

        async def fetch() -> None:
            with suppress(Exception):  # the next cycle's read meets the same fault, and reports it
                while due := list(self._to_fetch):
                    self._to_fetch.clear()
                    for node, reading in zip(due, await self.read(due), strict=True):
                        report(node, reading)

        self._to_fetch.update(nodes)
        if self._fetching is None or self._fetching.done():
            self._fetching = asyncio.create_task(fetch())
