"""Serves HTTP on one port."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from aiohttp import web
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest

from microgrid_gateway.gateway.listening import authority, explained_bind
from microgrid_gateway.gateway.metrics import registry_for
from microgrid_gateway.gateway.security.accounts import Accounts
from microgrid_gateway.gateway.station import Station


@asynccontextmanager
async def serve_web(station: Station, accounts: Accounts) -> AsyncIterator[str]:
    """Yields the address that it serves."""
    registry, settings, started_s = registry_for(station), station.site.http, station.clock.monotonic()

    async def metrics(_: web.Request) -> web.Response:
        return web.Response(
            body=generate_latest(registry), headers={"Content-Type": CONTENT_TYPE_PLAIN_0_0_4}
        )

    async def healthz(_: web.Request) -> web.Response:
        """Whether the cycle runs. A device that is down does not count, as a restart would not mend it."""
        age_s = station.cycle_age_s
        if (
            station.clock.monotonic() - started_s if age_s is None else age_s
        ) > station.site.control.revert_s:
            return web.Response(status=503, text="The control cycle has stalled.\n")
        return web.Response(text="ok\n")

    async def readyz(_: web.Request) -> web.Response:
        """Whether the flag is 1."""
        decision = station.cycle.decision
        if decision and decision.valid:
            return web.Response(text="ok\n")
        return web.Response(status=503, text="The flag is 0.\n")

    app = web.Application()
    app.add_routes([web.get("/metrics", metrics), web.get("/healthz", healthz), web.get("/readyz", readyz)])
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=1)
    await runner.setup()
    try:
        with explained_bind(
            "HTTP", settings.host, settings.port, "Choose another with --http-port or [http] port"
        ):
            await web.TCPSite(runner, settings.host, settings.port).start()
        yield f"http://{authority(settings.host, runner.addresses[0][1])}"
    finally:
        await runner.cleanup()
