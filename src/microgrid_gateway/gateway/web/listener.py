"""The listening socket, kept from costing the control process its file descriptors or its log."""

import asyncio
import logging
import ssl
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing

from aiohttp import web
from aiohttp.http import HttpProcessingError

from microgrid_gateway.gateway.listening import explained_bind
from microgrid_gateway.information_model.connections import Http

MOST_CONNECTIONS = 200
MOST_HANDSHAKES = 100
_KEEP_ALIVE_S = 75


def _is_our_fault(record: logging.LogRecord) -> bool:
    """A client that talks nonsense or hangs up has had its answer, and earns no traceback."""
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError | ConnectionError))


_log = logging.getLogger(__name__)
_log.addFilter(_is_our_fault)


@asynccontextmanager
async def listening(app: web.Application, settings: Http, tls: ssl.SSLContext | None) -> AsyncIterator[int]:
    """Yields the port."""
    runner = web.AppRunner(
        app,
        logger=_log,
        access_log=None,
        auto_decompress=False,
        keepalive_timeout=_KEEP_ALIVE_S,
        shutdown_timeout=1,
    )

    # aiohttp learns of a connection only after its TLS handshake. Until then a task of asyncio's holds it.
    arriving: list[asyncio.Task[object]] = []

    def admit() -> asyncio.Protocol:
        """The oldest gives way, so that idle connections cannot shut out a health check."""
        assert runner.server
        if tls and (task := asyncio.current_task()):
            arriving[:] = [*(each for each in arriving if not each.done()), task]
            if len(arriving) > MOST_HANDSHAKES:
                arriving.pop(0).cancel()
        for oldest in [each for each in runner.server.connections if each.transport][: -MOST_CONNECTIONS + 1]:
            oldest.force_close()
        return runner.server()

    await runner.setup()
    try:
        remedy = "Choose another with --http-port or [http] port"
        with explained_bind("HTTP", settings.host, settings.port, remedy):
            server = await asyncio.get_running_loop().create_server(
                admit, settings.host, settings.port, ssl=tls
            )
        with closing(server):
            yield server.sockets[0].getsockname()[1]
    finally:
        await runner.cleanup()
