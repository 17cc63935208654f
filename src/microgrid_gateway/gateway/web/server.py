"""Serves the HMI, the metrics and the health checks on one port."""

import sqlite3
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from aiohttp import web
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest

from microgrid_gateway.gateway.listening import authority
from microgrid_gateway.gateway.metrics import bill_metrics, registry_for
from microgrid_gateway.gateway.security.accounts import Accounts
from microgrid_gateway.gateway.security.sign_in_log import SignInLog
from microgrid_gateway.gateway.station import Station

from .actions import action_routes
from .door import Door
from .files import file_routes
from .guard import add_headers, audit_refusals, guard
from .ledger import Ledger
from .listener import listening
from .pulse import Pulse
from .tls import tls_for
from .views import view_routes

_LARGEST_BODY_BYTES = 8192


@asynccontextmanager
async def serve_web(station: Station, accounts: Accounts) -> AsyncIterator[str]:
    """Yields the address that it serves."""
    settings, pulse, ledger = station.site.http, Pulse(station), Ledger(station)
    tls, door = tls_for(settings), Door(accounts, SignInLog(station.commands.audit))
    middlewares = [audit_refusals(door), guard(settings, door)]
    app = web.Application(middlewares=middlewares, client_max_size=_LARGEST_BODY_BYTES)
    app.on_response_prepare.append(add_headers)
    app.add_routes(_monitoring_routes(station, pulse, ledger))
    app.add_routes(
        [*file_routes(), *view_routes(station, door, pulse, ledger), *action_routes(station, door)]
    )
    async with listening(app, settings, tls) as port:
        yield f"{'https' if tls else 'http'}://{authority(settings.host, port)}"


def _monitoring_routes(station: Station, pulse: Pulse, ledger: Ledger) -> list[web.RouteDef]:
    registry = registry_for(station)

    async def metrics(_: web.Request) -> web.Response:
        body = generate_latest(registry)
        # A store that cannot be read must not take the other metrics with it.
        with suppress(sqlite3.Error):
            if bills := await ledger.running_bills():
                body += bill_metrics(bills.actual, bills.without_battery)
        return web.Response(body=body, headers={"Content-Type": CONTENT_TYPE_PLAIN_0_0_4})

    async def healthz(_: web.Request) -> web.Response:
        """Whether the cycle runs. A device that is down does not count, as a restart would not mend it."""
        if pulse.age_s > station.site.control.revert_s:
            return web.Response(status=503, text="The control cycle has stalled.\n")
        return web.Response(text="ok\n")

    async def readyz(_: web.Request) -> web.Response:
        """Whether the flag is 1."""
        decision = station.cycle.decision
        if decision and decision.valid:
            return web.Response(text="ok\n")
        return web.Response(status=503, text="The flag is 0.\n")

    return [web.get("/metrics", metrics), web.get("/healthz", healthz), web.get("/readyz", readyz)]
