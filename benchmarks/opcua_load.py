"""The OPC UA server under load. Linux only, as it reads /proc. Everything listens on loopback.

    python benchmarks/opcua_load.py [--meters 77 154 770] [--seconds 60]

Load: the real gateway runs in its own process on the system clock, with a cycle of 1 s and history on. A
field server changes every value of each meter once a second, and ten encrypted sessions watch every point.

Fan-out: the CPU time that a server takes to bring the same changes to ten subscribers, ours against stock
asyncua, in turns.

So that they leave the cores to the gateway, the clients decode notifications only afterwards,
and the field server is built from the gateway's own subscriptions.
"""

import argparse
import asyncio
import logging
import math
import multiprocessing
import os
import secrets
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import AsyncExitStack, asynccontextmanager, contextmanager
from datetime import UTC, datetime
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from asyncua import Client, Server, ua
from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256

from microgrid_gateway.gateway.access import Role
from microgrid_gateway.gateway.clock import SystemClock
from microgrid_gateway.gateway.demo import CAMPUS
from microgrid_gateway.gateway.live import LivePoints
from microgrid_gateway.gateway.opcua.nodes import NAMESPACE
from microgrid_gateway.gateway.opcua.overrides.service_session import ServiceSession
from microgrid_gateway.gateway.opcua.services import offer_services
from microgrid_gateway.gateway.security.accounts import Accounts
from microgrid_gateway.gateway.security.certificate_store import CertificateStore
from microgrid_gateway.gateway.security.identity import make_identity
from microgrid_gateway.information_model.points import references as refs
from microgrid_gateway.information_model.points.point import Origin
from microgrid_gateway.information_model.points.sample import Quality, Sample
from microgrid_gateway.information_model.points.table import point_table
from microgrid_gateway.information_model.site_file import load_site

CLIENTS = 10
INTERVAL_MS = 500
SLICES = 20  # the meters are not in step: a twentieth of them changes every 50 ms
SETTLE_S, DRAIN_S, LONGEST_S = 10, 3, 900
FAN_OUT_METERS, FAN_OUT_ROUNDS, FAN_OUT_TURNS = 15, 10, 3

LOOPBACK = "127.0.0.1"
SETPOINT, SOC = refs.SETPOINT.format("ESS1"), refs.SOC.format("ESS1")
POWERS = {name: refs.POWER.format(name) for name in ("Utility", "ESS1", "PV1", "Critical")}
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


async def serve_field(pipe, site_file):
    """Answers a period with the number of changes in it, and with how late each setpoint in it came."""
    site = load_site(site_file)
    live = LivePoints(point_table(site), SystemClock())
    meters, changes, setpoints_s = meter_points(live.table), [], []

    def on_write(ref, value):
        setpoints_s.append(time.time())
        live.publish(ref, value)

    async def measure():
        soc_pct, first_s = 50.0, time.time()
        for step in range(LONGEST_S * SLICES):
            await asyncio.sleep(first_s + step / SLICES - time.time())
            now, wave = datetime.now(UTC), 0.9 + 0.01 * math.sin(step // SLICES)
            changing = [ref for meter in meters[step % SLICES :: SLICES] for ref in meter]
            for ref in changing:
                value = wave * 100 / len(meters) if ref.endswith("TotW.mag.f") else wave
                live.set(ref, Sample(value, Quality.GOOD, now))
            changes.append((now.timestamp(), len(changing)))
            if step % SLICES == 0:
                battery_kw = live.number(SETPOINT)
                soc_pct -= battery_kw / 3600 / site.batteries[0].capacity_kwh * 100
                others_kw = {"ESS1": battery_kw, "PV1": 20 * wave, "Critical": 20 * wave}
                for name, power_kw in (others_kw | {"Utility": 100 * wave - battery_kw}).items():
                    live.publish(POWERS[name], power_kw)
                live.publish(SOC, soc_pct)

    live.publish(SETPOINT, 0.0)
    async with our_server(site, live, on_write) as url:
        task = asyncio.create_task(measure())
        pipe.send(url)
        start_s, end_s = await receive(pipe)
        task.cancel()
        made = sum(count for at_s, count in changes if start_s <= at_s < end_s)
        # Cycles start on whole seconds. One that has no setpoint of its own waits for the next one's.
        arrivals_s = np.array([*setpoints_s, math.inf])
        cycles_s = np.arange(start_s, end_s)
        pipe.send((made, arrivals_s[np.searchsorted(arrivals_s, cycles_s)] - cycles_s))


class Watcher:
    """One session. It keeps the notifications of the points that are ``counted``, undecoded."""

    def __init__(self, client):
        self.client, self.messages = client, []

    async def watch(self, counted, others=(), interval_ms=INTERVAL_MS):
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


@asynccontextmanager
async def gateway(site_file):
    """Yields its endpoint, its process's id and the seconds that it took to listen."""
    port, started_s = free_port(), time.time()
    command = [
        sys.executable,
        "-m",
        "microgrid_gateway",
        "run",
        site_file,
        f"--opcua-port={port}",
        "--http-port=0",
    ]
    log = site_file.with_suffix(".log")
    with log.open("w") as output, subprocess.Popen(command, stdout=output, stderr=output) as child:
        try:
            while "is running" not in log.read_text():
                if child.poll() is not None:
                    raise SystemExit(f"The gateway did not start:\n{log.read_text()}")
                if time.time() > started_s + 120:
                    raise TimeoutError("the gateway has not connected to the field server in 120 s")
                await asyncio.sleep(0.1)
            yield f"opc.tcp://{LOOPBACK}:{port}", child.pid, time.time() - started_s
        finally:
            child.kill()


def running_and_waiting_s(pid):
    """A process's CPU time, and how long other work on the machine has kept its event loop from a core."""
    user, system = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    waiting_ns = int(Path(f"/proc/{pid}/schedstat").read_text().split()[1])
    return np.array([(int(user) + int(system)) / os.sysconf("SC_CLK_TCK"), waiting_ns / 1e9])


def peak_mb(pid):
    return int(Path(f"/proc/{pid}/status").read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


async def load(folder, meters, seconds):
    site_file = write_site(folder, meters)
    site = load_site(site_file)
    table = point_table(site)
    metered = [ref for meter in meter_points(table) for ref in meter]
    certificates, own = CertificateStore(site.opcua.certs_dir), make_identity([LOOPBACK], "urn:benchmark")
    certificates.clients.trust(own.certificate)
    Accounts(site.storage.data_dir).set("viewer", Role.VIEWER, password := secrets.token_urlsafe())
    sign_in = own, certificates.renew([LOOPBACK]).certificate, password

    async with AsyncExitStack() as stack:
        field = stack.enter_context(process(serve_field, site_file))
        device = f'[[devices]]\nname = "field"\nendpoint = "{await receive(field)}"\nsecurity = "none"\n'
        mapped = (*metered, *POWERS.values(), SOC, SETPOINT)
        points = "".join(f'"{ref}" = {{ node = "nsu={NAMESPACE};s={ref}" }}\n' for ref in mapped)
        site_file.write_text(f"{site_file.read_text()}{device}timeout_s = 30\n[devices.points]\n{points}")
        url, pid, start_up_s = await stack.enter_async_context(gateway(site_file))
        watchers = [await connect(stack, url, sign_in) for _ in range(CLIENTS)]
        for watcher in watchers:
            await watcher.watch(metered, sorted(table.keys() - metered))

        start_s = math.ceil(time.time() + SETTLE_S)
        await asyncio.sleep(start_s - time.time())
        before_s = running_and_waiting_s(pid)
        await asyncio.sleep(seconds)
        running, waiting = (running_and_waiting_s(pid) - before_s) / seconds
        await asyncio.sleep(DRAIN_S)
        memory_mb, client = peak_mb(pid), watchers[0].client
        flag = await client.get_node(
            ua.NodeId(refs.FLAG, await client.get_namespace_index(NAMESPACE))
        ).read_value()
        field.send((start_s, start_s + seconds))
        made, late_s = await receive(field)

    delays_s = np.concatenate([each.delays_s(start_s, start_s + seconds) for each in watchers])
    from_meter_ms, from_gateway_ms = (
        1000 * np.percentile(delays_s, 99, axis=0) if len(delays_s) else [math.inf] * 2
    )
    lost, late_ms = CLIENTS * made - len(delays_s), 1000 * late_s
    print(f"{meters} meters: {len(table):,} points, {made / seconds:,.0f} changes a second, flag {flag:d}")
    print(
        f"  start-up {start_up_s:.1f} s, CPU {running:.0%} of a core, kept waiting {waiting:.0%} of the time"
    )
    print(f"  99 % delivered within {from_gateway_ms:.0f} ms of reaching the gateway")
    return [
        verdict(f"{lost:,} of {CLIENTS * made:,} updates lost", lost == 0),
        verdict(
            f"99 % delivered within {from_meter_ms:.0f} ms of the meter", from_meter_ms <= INTERVAL_MS + 250
        ),
        verdict(
            f"setpoints {np.median(late_ms):.0f} ms late, at worst {late_ms.max():.0f}", late_ms.max() < 100
        ),
        verdict(f"peak memory {memory_mb:.0f} MB", memory_mb < 300),
    ]


async def serve_changes(pipe, site_file, stock):
    """Changes every meter's values whenever asked, having first sent its CPU time."""
    site = load_site(site_file)
    live = LivePoints(point_table(site), SystemClock())
    metered = [ref for meter in meter_points(live.table) for ref in meter]
    async with AsyncExitStack() as stack:
        if stock:
            await (server := open_server()).init()
            index = await server.register_namespace(NAMESPACE)
            ids = [ua.NodeId(ref, index) for ref in metered]
            for id_ in ids:
                await server.nodes.objects.add_variable(id_, ua.QualifiedName(id_.Identifier, index), 0.0)
            url = (await stack.enter_async_context(server)).endpoint.geturl()
        else:
            url = await stack.enter_async_context(our_server(site, live))
        pipe.send((url, metered))
        while True:
            value, now = await receive(pipe), datetime.now(UTC)
            pipe.send(time.process_time())
            if value and stock:
                for id_ in ids:
                    await server.write_attribute_value(id_, ua.DataValue(value, ua.StatusCode(), now, now))
            elif value:
                for ref in metered:
                    live.set(ref, Sample(value, Quality.GOOD, now))


async def notifications_per_cpu_s(pipe, watchers, changes):
    """Each round is delivered in full before the next starts."""
    times_s, first = [], [each.count for each in watchers]
    for done in range(1, FAN_OUT_ROUNDS + 1):
        pipe.send(time.time())
        times_s.append(await receive(pipe))
        async with asyncio.timeout(60):
            while any(
                each.count < count + done * changes for each, count in zip(watchers, first, strict=True)
            ):
                await asyncio.sleep(0.01)
    pipe.send(None)
    return FAN_OUT_ROUNDS * changes * CLIENTS / (await receive(pipe) - times_s[0])


async def fan_out(folder):
    site_file, servers = write_site(folder, FAN_OUT_METERS), []
    async with AsyncExitStack() as stack:
        for stock in (False, True):
            pipe = stack.enter_context(process(serve_changes, site_file, stock))
            url, metered = await receive(pipe)
            watchers = [await connect(stack, url) for _ in range(CLIENTS)]
            for watcher in watchers:
                await watcher.watch(metered, interval_ms=100)
            servers.append((pipe, watchers, len(metered)))
        await asyncio.sleep(1)  # for the first values
        turns = [[await notifications_per_cpu_s(*each) for each in servers] for _ in range(FAN_OUT_TURNS)]
    ours, stock = map(statistics.median, zip(*turns, strict=True))
    print(
        f"Fan-out to {CLIENTS} subscribers, in notifications per CPU second: {ours:,.0f}; stock {stock:,.0f}"
    )
    return [verdict(f"{ours / stock:.0f} times stock asyncua", ours >= 5 * stock)]


def verdict(finding, is_met):
    print(f"  {finding}{'' if is_met else '  <- misses the target'}", flush=True)
    return is_met


async def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--meters", type=int, nargs="*", default=[77, 154, 770])
    parser.add_argument("--seconds", type=int, default=60, choices=range(1, 601), metavar="1..600")
    options = parser.parse_args()
    logging.disable(logging.ERROR)
    del ua.extension_objects_by_typeid[DATA_CHANGES]  # so that the clients leave them undecoded
    with tempfile.TemporaryDirectory() as folder:
        met = await fan_out(Path(folder))
    for meters in options.meters:
        with tempfile.TemporaryDirectory() as folder:
            try:
                verdicts = await load(Path(folder), meters, options.seconds)
            except TimeoutError as error:
                verdicts = [verdict(f"{meters} meters are too many: {error!r}", False)]
        met += verdicts if meters <= 77 else []  # the targets are for the campus
    return not all(met)


if __name__ == "__main__":
    sys.exit(asyncio.run(main()))
