"""OPC UA clients that sign in to the gateway, for tests to use."""

from contextlib import asynccontextmanager
from functools import cache

from asyncua import Client, ua
from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256

from microgrid_gateway.gateway.access import Role
from microgrid_gateway.gateway.security.accounts import Accounts
from microgrid_gateway.gateway.security.certificate_store import CertificateStore
from microgrid_gateway.gateway.security.identity import make_identity

from .rig import NAMESPACE, Outsider

NAMES = {Role.VIEWER: "vera", Role.OPERATOR: "olga", Role.ENGINEER: "erin", Role.FEED: "scada"}
PASSWORD = "only for tests, äö€"


@cache
def identity(name="client"):
    """A certificate and key, made once for each name."""
    return make_identity(["localhost"], f"urn:test:{name}")


def client_for(url, user=None, password=PASSWORD, own=None, server=None, policy=SecurityPolicyBasic256Sha256):
    """Not yet connected. With its ``own`` identity and the ``server``'s certificate, it encrypts."""
    client = Client(url, timeout=20, watchdog_intervall=60)
    if user:
        client.set_user(user)
        client.set_password(password)
    if own:
        client.application_uri = own.application_uri
        client.security_policy = policy(
            server, own.certificate, own.key, ua.MessageSecurityMode.SignAndEncrypt
        )
        client.uaclient.set_security(client.security_policy)
    return client


def enrol(site, role):
    """Makes sure that the role's user exists, and returns the name."""
    accounts, name = Accounts(site.storage.data_dir), NAMES[Role(role)]
    if name not in accounts.roles():
        accounts.set(name, Role(role), PASSWORD)
    return name


@asynccontextmanager
async def signed_in(rig, role):
    """A client on an encrypted session, as the user ``NAMES[role]``. It takes a rig or a gateway."""
    gateway = getattr(rig, "gateway", rig)
    site = gateway.station.site
    store = CertificateStore(site.opcua.certs_dir)
    store.clients.trust(identity().certificate)
    server = store.identity().certificate
    async with client_for(gateway.opcua_url, enrol(site, role), own=identity(), server=server) as client:
        yield Insider(client, await client.get_namespace_index(NAMESPACE))


class Insider(Outsider):
    async def write(self, ref, value):
        """Returns the name of the status, such as ``Good``. Takes a plain value, a Variant or a DataValue."""
        return (await self.write_all({ref: value}))[0]

    async def write_all(self, values):
        items = [
            ua.WriteValue(
                self.node(ref).nodeid,
                ua.AttributeIds.Value,
                Value=value if isinstance(value, ua.DataValue) else ua.DataValue(value),
            )
            for ref, value in values.items()
        ]
        return [status.name for status in await self.client.uaclient.write(ua.WriteParameters(items))]
