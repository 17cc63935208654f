"""Listens in place of asyncua's own server, so that every connection is a guarded one."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass

from asyncua import Server, ua
from asyncua.common.connection import TransportLimits

from microgrid_gateway.errors import InputError
from microgrid_gateway.gateway.listening import authority
from microgrid_gateway.gateway.opcua import limits
from microgrid_gateway.gateway.opcua.admission import Admission, Channel
from microgrid_gateway.gateway.security.certificate_store import CertificateStore
from microgrid_gateway.gateway.security.certificates import thumbprint
from microgrid_gateway.gateway.security.identity import Identity
from microgrid_gateway.gateway.station import Station

from .guarded_connection import hang_up, serve_requests
from .guarded_decoding import guard_decoding
from .guarded_processor import GuardedProcessor
from .guarded_session import GuardedSession
from .server_life import deliver_last_values

_log = logging.getLogger(__name__)

ROUND_EVERY_S = 1  # the longest that a revoked certificate or a removed user goes on reading

_CODES = ua.StatusCodes
_TRANSPORT_LIMITS = TransportLimits(
    max_recv_buffer=limits.LARGEST_CHUNK_BYTES,
    max_send_buffer=limits.LARGEST_CHUNK_BYTES,
    max_chunk_count=2 * limits.MAX_MESSAGE_BYTES // limits.SMALLEST_CHUNK_BYTES,
    max_message_size=limits.MAX_MESSAGE_BYTES,
)


@dataclass(frozen=True, eq=False)
class _Client:
    writer: asyncio.StreamWriter
    processor: GuardedProcessor
    task: asyncio.Task[None]


class GuardedListener:
    def __init__(
        self, server: Server, station: Station, namespace: int, admission: Admission, store: CertificateStore
    ) -> None:
        self._server, self._station, self._namespace, self._store = server, station, namespace, store
        self.admission, self.iserver = admission, server.iserver
        self._clients: list[_Client] = []
        self._is_open, self._turnstile = True, asyncio.Lock()
        self.iserver.min_session_timeout_ms = 1000 * limits.SESSION_TIMEOUT_S[0]
        self.iserver.max_session_timeout_ms = 1000 * limits.SESSION_TIMEOUT_S[1]
        self.iserver.max_subscriptions = limits.MAX_SUBSCRIPTIONS
        server._permission_ruleset = None  # guarded_requests takes its place
        guard_decoding()

    async def bind(self, host: str, port: int) -> asyncio.Server:
        return await asyncio.start_server(self._serve, host, port, start_serving=False)

    @asynccontextmanager
    async def serving(self, socket: asyncio.Server, host: str, identity: Identity) -> AsyncIterator[str]:
        """Yields the endpoint."""
        url = f"opc.tcp://{authority(host, socket.sockets[0].getsockname()[1])}"
        self._server.set_endpoint(url)
        await self._present(identity)
        await self.iserver.start()
        rounds = asyncio.create_task(self._make_rounds())
        try:
            await socket.start_serving()
            yield url
        finally:
            socket.close()
            rounds.cancel()
            self._is_open = False
            await deliver_last_values(self._server)
            for client in self._clients:
                hang_up(client.writer)
            await asyncio.wait([rounds, *(client.task for client in self._clients)])
            await self.iserver.stop()

    def new_session(self, channel: Channel) -> GuardedSession:
        return GuardedSession(self.iserver, self._station, self._namespace, channel)

    def signed_in(self) -> list[GuardedSession]:
        return [session for session in self.iserver._external_sessions.values() if session.is_activated()]

    async def dismiss(self, sessions: list[GuardedSession]) -> None:
        """Ends those whose certificate or account no longer holds."""
        admitted = [(session.caller, session.channel) for session in sessions]
        objections = await asyncio.to_thread(self.admission.objections, admitted)
        for session, why in zip(sessions, objections, strict=True):
            if why and not session.is_closed:
                self.admission.log.record(session.caller, "session", str(session.channel), f"ended, as {why}")
                for client in self._clients:
                    if client.processor.session is session:
                        hang_up(client.writer, _CODES.BadSecurityChecksFailed)
                await session.close_session(True)

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        processor, task = GuardedProcessor(self, writer.transport, _TRANSPORT_LIMITS), asyncio.current_task()
        if not (self._is_open and processor.name and self._make_room(processor.name[0])):
            hang_up(writer, _CODES.BadTcpServerTooBusy)
            return
        assert task
        processor.set_policies(self._server._policies)
        self._clients.append(client := _Client(writer, processor, task))
        try:
            await serve_requests(reader, writer, processor, self._turnstile)
        finally:
            self._clients.remove(client)

    def _make_room(self, address: str) -> bool:
        """When all places are taken, the oldest connection that has not signed in gives way."""
        live = [client for client in self._clients if not client.writer.is_closing()]
        strangers = [client for client in live if not client.processor.is_signed_in]
        if sum(each.processor.name[0] == address for each in strangers) >= limits.MAX_STRANGERS_PER_ADDRESS:
            return False
        if len(live) >= limits.MAX_CONNECTIONS:
            hang_up(strangers[0].writer, _CODES.BadTcpServerTooBusy)
        return True

    async def _make_rounds(self) -> None:
        while True:
            await asyncio.sleep(ROUND_EVERY_S)
            try:
                self._drop_idlers()
                if sessions := self.signed_in():
                    await self.dismiss(sessions)
                await self._take_up_renewal()
            except Exception:
                _log.exception("A round of the OPC UA server's checks failed")

    def _drop_idlers(self) -> None:
        now_s = time.monotonic()
        for client in self._clients:
            if client.processor.is_signed_in:
                client.processor.signed_in_s = now_s
            is_late = now_s - client.processor.signed_in_s > limits.SIGN_IN_WITHIN_S
            if is_late or client.writer.transport.get_write_buffer_size() > limits.MAX_UNSENT_BYTES:
                hang_up(client.writer, _CODES.BadTimeout)

    async def _take_up_renewal(self) -> None:
        with suppress(InputError):  # half-way through a renewal; the one in use will do
            identity = await asyncio.to_thread(self._store.identity)
            if identity.certificate != self.iserver.certificate:
                await self._present(identity)
                _log.info("New connections now get the certificate %s", thumbprint(identity.certificate))

    async def _present(self, identity: Identity) -> None:
        """Connections that are open keep the certificate that they began with."""
        server = self._server
        await server.set_application_uri(identity.application_uri)
        self.iserver.certificate, self.iserver.private_key = identity.certificate, identity.key
        server._policies, self.iserver.endpoints = [], []
        await server._setup_server_nodes()
        for endpoint in self.iserver.endpoints:
            if (
                endpoint.SecurityMode == ua.MessageSecurityMode.None_
                and not self.admission.password_is_enough
            ):
                offered = endpoint.UserIdentityTokens
                offered[:] = [each for each in offered if each.TokenType == ua.UserTokenType.Anonymous]
