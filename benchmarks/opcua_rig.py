"""What the OPC UA benchmarks share: a site with meters, servers in processes of their own, and clients.

So that they leave the cores to the server that is measured, the clients decode notifications only afterwards.
"""

import asyncio
import logging
import multiprocessing
import socket
import time
from contextlib import asynccontextmanager, contextmanager
from types import SimpleNamespace

import numpy as np
from asyncua import Client, Server, ua
from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256

from microgrid_gateway.gateway.clock import SystemClock
from microgrid_gateway.gateway.demo import CAMPUS
from microgrid_gateway.gateway.opcua.nodes import NAMESPACE
from microgrid_gateway.gateway.opcua.overrides.service_session import ServiceSession
from microgrid_gateway.gateway.opcua.services import offer_services
from microgrid_gateway.information_model.points.point import Origin

CLIENTS = 10
LONGEST_S = 900
LOOPBACK = "127.0.0.1"
DATA_CHANGES = ua.NodeId(ua.ObjectIds.DataChangeNotification_Encoding_DefaultBinary)
# A notification of a Double with its status and both timestamps, as it is on the wire.
RECORD = np.dtype(
    [
        ("handle", "<u4"),
        ("kind", "<u2"),
        ("value", "<f8"),
        ("status", "<u4"),
        ("source", "<i8"),
        ("server", "<i8"),
    ]
)
UNIX_EPOCH_S = 11_644_473_600


def write_site(folder, meters):
    listed = "".join(
        f'{{ name = "Panel {n}", extras = ["frequency", "harmonics", "crest_factor"] }},'
        for n in range(meters)
    )
    text = CAMPUS.read_text().replace('name = "General"', f'name = "General"\nmeters = [{listed}]')
    (path := folder / "site.toml").write_text(f"{text}\n[control]\ncycle_s = 1\nrecovery_s = 0\n")
    return path


def meter_points(table):
    """The measured points of each sub-meter."""
    meters = {}
    for ref, point in table.items():
        is_metered = point.node_class in ("MMXU", "MHAI") and point.origin is Origin.FIELD
        if is_metered and point.device == "General" and point.node != "MMXU1":
            meters.setdefault(point.node[4:], []).append(ref)
    return list(meters.values())


def free_port():
    with socket.create_server((LOOPBACK, 0)) as probe:
        return probe.getsockname()[1]


@contextmanager
def process(serve, *arguments):
    """Runs a coroutine function in a process of its own. Yields a pipe to it."""
    ours, theirs = multiprocessing.Pipe()
    child = multiprocessing.get_context("spawn").Process(
        target=run, args=(serve, theirs, *arguments), daemon=True
    )
    child.start()
    theirs.close()
    try:
        yield ours
    finally:
        child.kill()
        child.join()


def run(serve, *arguments):
    logging.disable(logging.ERROR)
    asyncio.run(asyncio.wait_for(serve(*arguments), LONGEST_S))


def receive(pipe):
    return asyncio.to_thread(pipe.recv)


def open_server():
    server = Server()
    server.set_endpoint(f"opc.tcp://{LOOPBACK}:{free_port()}")
    server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
    return server


@asynccontextmanager
async def our_server(site, live, on_write=None):
    """The gateway's address space and subscriptions, without the gateway."""

    class Session(ServiceSession):
        async def write(self, params):
            for item in params.NodesToWrite:
                on_write(item.NodeId.Identifier, item.Value.Value.Value)
            return [ua.StatusCode() for _ in params.NodesToWrite]

    server, nothing = open_server(), SimpleNamespace(is_writable=bool, listen=bool)
    inner = server.iserver
    inner.create_session = lambda name, **options: Session(
        inner, inner.aspace, inner.subscription_service, name, **options
    )
    station = SimpleNamespace(site=site, clock=SystemClock(), live=live, commands=nothing, alarms=nothing)
    async with offer_services(server, station), server:
        yield server.endpoint.geturl()


class Watcher:
    """One session. It keeps the notifications of the points that are ``counted``, undecoded."""

    def __init__(self, client):
        self.client, self.messages = client, []

    async def watch(self, interval_ms, counted, others=()):
        index, services = await self.client.get_namespace_index(NAMESPACE), self.client.uaclient
        for watched, listener in ((counted, self._keep), (others, bool)):
            asked = ua.CreateSubscriptionParameters(interval_ms, 10_000, 10, 0, True)
            subscription = (await services.create_subscription(asked, listener)).SubscriptionId
            items = [
                ua.MonitoredItemCreateRequest(
                    ua.ReadValueId(ua.NodeId(ref, index), ua.AttributeIds.Value),
                    ua.MonitoringMode.Reporting,
                    ua.MonitoringParameters(handle, QueueSize=10, DiscardOldest=True),
                )
                for handle, ref in enumerate(watched)
            ]
            for first in range(0, len(items), 1000):
                request = ua.CreateMonitoredItemsParameters(
                    subscription, ua.TimestampsToReturn.Both, items[first : first + 1000]
                )
                for result in await services.create_monitored_items(request):
                    result.StatusCode.check()

    def _keep(self, result):
        bodies = [getattr(each, "Body", None) for each in result.NotificationMessage.NotificationData]
        self.messages += [(time.time(), body) for body in bodies if body]

    @property
    def count(self):
        return sum(int.from_bytes(body[:4], "little") for _, body in self.messages)

    def delays_s(self, start_s, end_s):
        """Of each change in a period that arrived with good quality: from the meter, and from the gateway."""
        found = [np.empty((0, 3))]
        for arrived_s, body in self.messages:
            # A message with a bad value in it has another layout, and counts as lost.
            if len(body) == 8 + RECORD.itemsize * int.from_bytes(body[:4], "little"):
                records = np.frombuffer(body[4:-4], RECORD)
                source_s, server_s = (records[each] / 1e7 - UNIX_EPOCH_S for each in ("source", "server"))
                wanted = (records["status"] == 0) & (start_s <= source_s) & (source_s < end_s)
                identity = records["handle"] * 10**7 + np.round((source_s - start_s) * 1000)
                found.append(np.c_[identity, arrived_s - source_s, arrived_s - server_s][wanted])
        rows = np.concatenate(found)
        return rows[np.unique(rows[:, 0], return_index=True)[1], 1:]


async def connect(stack, url, sign_in=None):
    client = Client(url, timeout=120, watchdog_intervall=120)
    if sign_in:
        own, server, password = sign_in
        client.set_user("viewer")
        client.set_password(password)
        client.application_uri = own.application_uri
        mode = ua.MessageSecurityMode.SignAndEncrypt
        client.security_policy = SecurityPolicyBasic256Sha256(server, own.certificate, own.key, mode)
        client.uaclient.set_security(client.security_policy)
    return Watcher(await stack.enter_async_context(client))


def verdict(finding, is_met):
    print(f"  {finding}{'' if is_met else '  <- misses the target'}", flush=True)
    return is_met


def prepare_clients():
    logging.disable(logging.ERROR)
    del ua.extension_objects_by_typeid[DATA_CHANGES]  # so that they are left undecoded
