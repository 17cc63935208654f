"""Lets the virtual plant's server judge each write, hang, and go away and come back."""

from collections.abc import Awaitable, Callable
from typing import Any

from asyncua import Server, ua
from asyncua.server.binary_server_asyncio import BinaryServer, OPCUAProtocol
from asyncua.server.internal_session import InternalSession


class PlantDoor:
    def __init__(
        self, server: Server, write: Callable[[ua.NodeId, object], Awaitable[str]], hangs: Callable[[], bool]
    ) -> None:
        self._server, self._hangs = server, hangs
        self._listener: BinaryServer | None = None
        self._port = 0
        iserver = server.iserver

        class Session(InternalSession):
            async def write(self, params: ua.WriteParameters) -> list[ua.StatusCode]:
                codes = []
                for item in params.NodesToWrite:
                    code = "BadNotWritable"
                    if item.AttributeId == ua.AttributeIds.Value and item.Value.Value:
                        code = await write(item.NodeId, item.Value.Value.Value)
                    codes.append(ua.StatusCode(code))
                return codes

        def create_session(name: str, **options: Any) -> Session:
            return Session(iserver, iserver.aspace, iserver.subscription_service, name, **options)

        iserver.create_session = create_session
        iserver.disabled_clock = True  # its task would hold up every stop by up to a second

    async def start(self) -> int:
        """Returns the port."""
        self._port = self._server.endpoint.port or 0
        await self._server._setup_server_nodes()
        await self._server.iserver.start()
        try:
            await self.set_open(True)
        except OSError:
            await self._server.iserver.stop()
            raise
        return self._port

    async def set_open(self, is_open: bool) -> None:
        """Closing forgets every session, as a restart would."""
        server, hangs = self._server, self._hangs

        class Protocol(OPCUAProtocol):
            def data_received(self, data: bytes) -> None:
                if not hangs():
                    super().data_received(data)

        if is_open and not self._listener:
            listener = BinaryServer(server.iserver, server.endpoint.hostname or "", self._port, server.limits)
            listener.set_policies(server._policies)
            listener._make_protocol = lambda: Protocol(
                server.iserver, server._policies, listener.clients, listener.closing_tasks, server.limits
            )
            await listener.start()
            self._listener, self._port = listener, listener.port
        elif not is_open and self._listener:
            listener, self._listener = self._listener, None
            await listener.stop()
            for session in list(server.iserver._external_sessions.values()):
                await session.close_session()

    async def stop(self) -> None:
        await self.set_open(False)
        await self._server.iserver.stop()
