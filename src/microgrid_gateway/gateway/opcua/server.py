"""Starts and stops the OPC UA server."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing

from asyncua import Server, ua

from microgrid_gateway.gateway.listening import explained_bind
from microgrid_gateway.gateway.security.accounts import Accounts
from microgrid_gateway.gateway.security.certificate_store import CertificateStore
from microgrid_gateway.gateway.security.sign_in_log import SignInLog
from microgrid_gateway.gateway.station import Station

from .admission import Admission
from .overrides.guarded_listener import GuardedListener
from .services import offer_services

_POLICIES = (
    ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt,
    ua.SecurityPolicyType.Aes128Sha256RsaOaep_SignAndEncrypt,
    ua.SecurityPolicyType.Aes256Sha256RsaPss_SignAndEncrypt,
)
_PORT_REMEDY = "Choose another with --opcua-port or [opcua] port"


@asynccontextmanager
async def serve_opcua(station: Station, accounts: Accounts) -> AsyncIterator[str]:
    """Yields the endpoint that it serves."""
    settings, server = station.site.opcua, Server()
    store = CertificateStore(settings.certs_dir)
    identity = await asyncio.to_thread(store.identity)
    admission = Admission(
        accounts,
        store.clients,
        SignInLog(station.commands.audit),
        anonymous_read=settings.anonymous_read,
        password_is_enough=station.simulation is not None,
    )
    # These are only what clients are offered. `Admission` enforces them.
    if settings.anonymous_read:
        server.set_security_policy([ua.SecurityPolicyType.NoSecurity, *_POLICIES])
        server.set_identity_tokens([ua.AnonymousIdentityToken, ua.UserNameIdentityToken])
    else:
        server.set_security_policy(list(_POLICIES))
        server.set_identity_tokens([ua.UserNameIdentityToken])
    async with offer_services(server, station) as namespace:
        listener = GuardedListener(server, station, namespace, admission, store)
        with explained_bind("OPC UA", settings.host, settings.port, _PORT_REMEDY):
            socket = await listener.bind(settings.host, settings.port)
        with closing(socket):
            async with listener.serving(socket, settings.host, identity) as url:
                yield url
