"""The driver for devices behind an MQTT broker.

It listens on one connection, and commands on another that is open only while it commands. So a gateway that
observes, or a ``check``, leaves no will and never takes the client id of a gateway that is in control.
"""

import asyncio
import hashlib
import secrets
import socket
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from itertools import groupby

import aiomqtt

from microgrid_gateway.gateway.clock import Clock, SystemClock
from microgrid_gateway.gateway.field.driver import DeviceError, Reading
from microgrid_gateway.information_model.connections import Device
from microgrid_gateway.information_model.mqtt import Mqtt
from microgrid_gateway.information_model.site import Site

from .inbox import OFFLINE, Inbox
from .mapping import TopicMap
from .payloads import encode
from .session import Session


class MqttDriver:
    def __init__(self, site: Site, device: Device, clock: Clock | None = None) -> None:
        self._device, self._settings, self._topics = device, device.mqtt or Mqtt(), TopicMap(device)
        # Checks come once a cycle, so one cycle early keeps the limit itself.
        stale_after_s = site.control.max_age_s - site.control.cycle_s
        self._inbox = Inbox(self._topics, stale_after_s, (clock or SystemClock()).monotonic)
        self._client_id = self._settings.client_id or _client_id(site, device)
        self._listener = Session(device, f"{self._client_id}{secrets.token_hex(4)}", self._take)
        self._commander: Session | None = None
        self._report: Callable[[str, Reading], None] = lambda *_: None
        self._reported: frozenset[str] = frozenset()
        self._news = asyncio.Event()

    async def connect(self) -> None:
        await self._listener.open()
        if topics := self._topics.subscriptions:
            await self._listener.subscribe(topics)

    async def listen(self, wait_s: float) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(wait_s):
                while not self._inbox.is_complete:
                    self._news.clear()
                    await self._news.wait()

    async def subscribe(self, nodes: Sequence[str], report: Callable[[str, Reading], None]) -> None:
        self._reported, self._report = frozenset(nodes), report

    async def read(self, nodes: Sequence[str]) -> list[Reading]:
        """The device cannot be asked. But the broker can, so that one which hangs is found at once."""
        await self._listener.ping()
        return [self._inbox.reading(node) for node in nodes]

    async def write(self, values: Mapping[str, float | bool]) -> dict[str, str]:
        """Never retained, and at QoS 0, or the broker would keep old setpoints for a device that is away."""
        refused = dict.fromkeys(values, OFFLINE.detail) if self._inbox.is_offline else {}
        for _, messages in groupby(self._topics.messages(values), self._topics.turn_of):
            commander = self._commander or await self._take_command()
            for nodes in messages:
                addressed = {self._topics.published[node]: values[node] for node in nodes}
                try:
                    payload = encode(addressed, self._settings.booleans)
                except ValueError as error:
                    refused |= dict.fromkeys(nodes, str(error))
                else:
                    await commander.publish(next(iter(addressed)).topic, payload)
            await commander.ping()  # a broker need keep the order only within a topic
        return refused

    async def release(self) -> None:
        """Publishes the will itself, as a broker does not after a goodbye."""
        commander, self._commander = self._commander, None
        if commander:
            try:
                if will := self._will():
                    await commander.publish(will.topic, str(will.payload), qos=will.qos, retain=will.retain)
                await commander.close()
            finally:
                commander.cut()

    async def close(self) -> None:
        try:
            with suppress(DeviceError):
                await self.release()
            await self._listener.close()
        finally:
            self._listener.cut()

    async def _take_command(self) -> Session:
        commander = Session(self._device, self._client_id, will=self._will())
        try:
            await commander.open()
            if (will := self._settings.will) and will.birth:
                await commander.publish(will.topic, will.birth, qos=1, retain=True)
        except BaseException:
            commander.cut()
            raise
        self._commander = commander
        return commander

    def _will(self) -> aiomqtt.Will | None:
        will = self._settings.will
        return aiomqtt.Will(will.topic, will.payload, qos=1, retain=will.birth is not None) if will else None

    def _take(self, message: aiomqtt.Message) -> None:
        for node in self._inbox.take(message.topic.value, message.payload, message.retain):
            if node in self._reported:
                self._report(node, self._inbox.reading(node))
        self._news.set()


def _client_id(site: Site, device: Device) -> str:
    """The same after a restart, so that the broker ends the old connection, and its will comes first.

    With the listener's suffix it has 23 letters and digits, which every broker must accept.
    """
    names = "\n".join([socket.gethostname(), site.name, device.name])
    return f"mgw{hashlib.sha256(names.encode()).hexdigest()[:12]}"
