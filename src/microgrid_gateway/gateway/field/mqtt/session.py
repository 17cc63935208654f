"""One connection to a broker, which leaves nothing behind however it ends."""

import asyncio
import logging
import math
import socket
import ssl
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from typing import Any, TypeVar
from urllib.parse import urlsplit

import aiomqtt
from aiomqtt.exceptions import MqttConnectError

from microgrid_gateway.errors import InputError
from microgrid_gateway.gateway.field.driver import DeviceError
from microgrid_gateway.gateway.field.opcua_security import password_of
from microgrid_gateway.information_model.connections import Device
from microgrid_gateway.information_model.mqtt import Mqtt

from .tls import tls_for

_T = TypeVar("_T")

# A broker publishes the will after one and a half times this without a word from us.
_KEEPALIVE_S = 10
_NEVER_SUBSCRIBED = "microgrid-gateway/ping"
_LOST = "the connection to the broker was lost"

# The library logs each lost connection; the gateway says the same once, as an alarm.
_QUIET = logging.getLogger(f"{__name__}.library")
_QUIET.setLevel(logging.CRITICAL)
_running: set[asyncio.Task[None]] = set()  # the event loop holds its tasks only weakly


class _Client(aiomqtt.Client):
    def cut(self) -> None:
        """Ends the connection without a goodbye, for which the library has no method."""
        # Nobody will wait for this outcome now, and asyncio would log it as an error.
        self._disconnected.add_done_callback(_ignore)
        if isinstance(connection := self._client.socket(), socket.socket):
            with suppress(OSError):  # the library then reads the end of the stream, and clears up
                socket.socket.shutdown(connection, socket.SHUT_RDWR)


class Session:
    """Its methods raise DeviceError or OSError. The caller sets the deadlines, and must close it."""

    def __init__(
        self,
        device: Device,
        client_id: str,
        on_message: Callable[[aiomqtt.Message], None] = lambda _: None,
        will: aiomqtt.Will | None = None,
    ) -> None:
        self._device, self._client_id, self._on_message, self._will = device, client_id, on_message, will
        self._url = urlsplit(device.endpoint)
        self._client: _Client | None = None
        self._task: asyncio.Task[None] | None = None
        self._opened, self._closing = asyncio.Event(), asyncio.Event()
        self._failure: Exception = DeviceError(_LOST)

    async def open(self) -> None:
        """In a task of its own: the library connects in a thread, and if cancelled leaves that connected."""
        try:
            password, tls = await asyncio.to_thread(self._secrets)
        except InputError as error:
            raise DeviceError(str(error)) from None
        self._client = self._new_client(password, tls)
        self._task = asyncio.create_task(self._hold(self._client))
        _running.add(self._task)
        self._task.add_done_callback(_running.discard)
        await self._while_connected(lambda _: self._opened.wait())

    async def subscribe(self, topics: Sequence[str]) -> None:
        codes = await self._while_connected(lambda client: client.subscribe([(each, 0) for each in topics]))
        for topic, code in zip(topics, codes, strict=True):
            if code != 0:
                raise DeviceError(f"the broker does not let the gateway subscribe to {topic}")

    async def publish(self, topic: str, payload: str, *, qos: int = 0, retain: bool = False) -> None:
        await self._while_connected(lambda client: client.publish(topic, payload, qos, retain))

    async def ping(self) -> None:
        """Returns when the broker has dealt with all that went before. The library has no ping to await."""
        await self._while_connected(lambda client: client.unsubscribe(_NEVER_SUBSCRIBED))

    async def close(self) -> None:
        """Says goodbye, so that the broker drops the will."""
        self._closing.set()
        try:
            if self._task and self._opened.is_set():
                await asyncio.wait([self._task])
        finally:
            self.cut()

    def cut(self) -> None:
        """Leaves at once, so that the broker publishes the will."""
        if self._client:
            self._client.cut()
        self._closing.set()

    def _secrets(self) -> tuple[str | None, ssl.SSLContext | None]:
        is_tls = self._url.scheme == "mqtts"
        return password_of(self._device), tls_for(self._device.mqtt or Mqtt()) if is_tls else None

    def _new_client(self, password: str | None, tls: ssl.SSLContext | None) -> _Client:
        on_message = self._on_message

        class Unqueued(asyncio.Queue[aiomqtt.Message]):
            """A message that waited in a queue would seem younger than it is."""

            def put_nowait(self, item: aiomqtt.Message) -> None:
                on_message(item)

        return _Client(
            self._device.host,
            self._url.port or (8883 if tls else 1883),
            username=self._device.username,
            password=password,
            identifier=self._client_id,
            clean_session=True,
            will=self._will,
            keepalive=max(_KEEPALIVE_S, math.ceil(self._device.timeout_s)),
            timeout=2 * self._device.timeout_s,
            tls_context=tls,
            queue_type=Unqueued,
            logger=_QUIET,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )

    async def _hold(self, client: _Client) -> None:
        try:
            async with client:
                self._opened.set()
                # No message is ever queued, so this ends only with the connection.
                await _first_of(anext(client.messages), self._closing.wait())
        except Exception as error:
            self._failure = self._explained(error)
        finally:
            client.cut()

    async def _while_connected(self, call: Callable[[_Client], Awaitable[_T]]) -> _T:
        """The library would wait out its timeout for an answer on a connection that it knows is lost."""
        assert self._client
        assert self._task
        if not self._task.done():
            answer = asyncio.ensure_future(call(self._client))
            await _first_of(answer, asyncio.shield(self._task))
            if answer.done() and not answer.cancelled() and not answer.exception():
                return answer.result()
        raise self._failure

    def _explained(self, error: Exception) -> Exception:
        cause = error.__context__
        if self._opened.is_set():
            return DeviceError(_LOST)
        if isinstance(error, MqttConnectError):
            return DeviceError(self._refusal(str(error.rc)))
        if isinstance(cause, ssl.SSLCertVerificationError):
            return DeviceError(
                f"the broker's certificate is not trusted ({cause.verify_message.rstrip('.')}). "
                "It must name the endpoint's host, and be signed by the authority in ca_file"
            )
        if isinstance(cause, ssl.SSLError | ConnectionResetError) and self._url.scheme == "mqtts":
            return DeviceError("TLS fails. Check that this is the broker's TLS port, and what it asks for")
        if isinstance(cause, OSError) and not isinstance(cause, TimeoutError):
            return cause
        if self._url.scheme == "mqtts":
            return DeviceError("the broker does not answer. It may want a certificate from the gateway")
        return DeviceError("the broker does not answer. If this is its TLS port, write mqtts://")

    def _refusal(self, reason: str) -> str:
        if reason not in ("Not authorized", "Bad user name or password"):
            return f"the broker refuses the connection ({reason})"
        if self._device.username:
            return f"the broker refuses the user {self._device.username} or the password"
        return (
            "the broker wants a sign-in. Give username, and password_file or password_env, in the site file"
        )


async def _first_of(*awaitables: Awaitable[object]) -> None:
    """Waits for one to end, in whatever way, and cancels the others."""
    futures = [asyncio.ensure_future(each) for each in awaitables]
    try:
        await asyncio.wait(futures, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for future in futures:
            future.add_done_callback(_ignore)
            future.cancel()


def _ignore(done: asyncio.Future[Any]) -> None:
    if not done.cancelled():
        done.exception()
