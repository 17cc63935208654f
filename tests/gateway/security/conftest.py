import asyncio
import shutil
from contextlib import asynccontextmanager
from dataclasses import dataclass
from datetime import UTC, datetime

import pytest

from microgrid_gateway.gateway.clock import SimulatedClock
from microgrid_gateway.gateway.opcua.overrides import guarded_listener
from microgrid_gateway.gateway.security.accounts import Accounts
from microgrid_gateway.gateway.security.certificate_store import CertificateStore
from microgrid_gateway.gateway.service import Gateway, run_gateway
from microgrid_gateway.gateway.store.store import open_store
from tests.integration.rig import campus
from tests.integration.secure import NAMES, PASSWORD, client_for, identity


@pytest.fixture(scope="session")
def users_file(tmp_path_factory):
    accounts = Accounts(tmp_path_factory.mktemp("accounts"))
    for role, name in NAMES.items():
        accounts.set(name, role, PASSWORD)
    return accounts.path


@dataclass
class Secured:
    """The campus without devices, served as `run` serves it, at 10:00 local time."""

    gateway: Gateway
    accounts: Accounts
    certificates: CertificateStore

    def __post_init__(self):
        self.station, self.url = self.gateway.station, self.gateway.opcua_url

    def client(self, user="olga", password=PASSWORD, own=None, **options):
        server = self.certificates.identity().certificate
        return client_for(self.url, user, password, own or identity(), server, **options)

    async def audit(self, target=None):
        """The oldest first."""
        await self.station.store.writer.commit()
        entries = await self.station.store.read.audit(10_000)
        return [each for each in reversed(entries) if target in (None, each.target)]

    async def disconnected(self, client):
        async with asyncio.timeout(5):
            while client.uaclient.protocol and client.uaclient.protocol.transport:
                await asyncio.sleep(0.01)


@pytest.fixture
def serve(tmp_path, users_file, monkeypatch):
    monkeypatch.setattr(guarded_listener, "ROUND_EVERY_S", 0.05)

    @asynccontextmanager
    async def serve(**opcua):
        site = campus(
            storage={"data_dir": tmp_path},
            opcua={"port": 0, "certs_dir": tmp_path / "certs", **opcua},
            http={"port": 0},
        )
        certificates, accounts = CertificateStore(site.opcua.certs_dir), Accounts(tmp_path)
        certificates.adopt(identity("gateway"))
        certificates.clients.trust(identity().certificate)
        shutil.copy(users_file, accounts.path)
        clock = SimulatedClock(datetime(2026, 3, 10, 1, tzinfo=UTC))
        async with open_store(site.storage) as store, run_gateway(site, clock, store, accounts) as gateway:
            yield Secured(gateway, accounts, certificates)

    return serve


@pytest.fixture
async def secured(serve):
    async with serve() as secured:
        yield secured
