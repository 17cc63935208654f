"""Starts and stops the OPC UA server."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

from asyncua import Server, ua

from microgrid_gateway.gateway.access import anonymous
from microgrid_gateway.gateway.listening import authority, explained_bind
from microgrid_gateway.gateway.security.accounts import Accounts
from microgrid_gateway.gateway.station import Station

from .overrides.guarded_session import GuardedSession
from .services import offer_services


@asynccontextmanager
async def serve_opcua(station: Station, accounts: Accounts) -> AsyncIterator[str]:
    """Yields the endpoint that it serves."""
    settings, server = station.site.opcua, Server()
    server.set_endpoint(f"opc.tcp://{authority(settings.host, settings.port)}")
    server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
    server.set_identity_tokens([ua.AnonymousIdentityToken])
    async with offer_services(server, station) as namespace:
        iserver = server.iserver

        def create_session(name: str, **options: Any) -> GuardedSession:
            session = GuardedSession(iserver, iserver.aspace, iserver.subscription_service, name, **options)
            session.station, session.namespace, session.caller = station, namespace, anonymous(str(name))
            return session

        iserver.create_session = create_session
        remedy = "Choose another with --opcua-port or [opcua] port"
        with explained_bind("OPC UA", settings.host, settings.port, remedy):
            await server.start()
        try:
            assert server.bserver
            yield f"opc.tcp://{authority(settings.host, server.bserver.port)}"
        finally:
            await server.stop()
