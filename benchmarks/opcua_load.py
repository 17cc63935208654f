"""The OPC UA server under load. Linux only, as it reads /proc. Everything listens on loopback.

    python benchmarks/opcua_load.py [--meters 77 770] [--seconds 300]

The real gateway runs in its own process on the system clock, with a cycle of 1 s and history on. A field
server changes every value of each meter once a second, and ten encrypted sessions watch every point. Any
300 s include a cycle that solves a correction before it writes.

So that it leaves the cores to the gateway, the field server is built from the gateway's own subscriptions.
"""

import argparse
import asyncio
import gc
import math
import os
import secrets
import subprocess
import sys
import tempfile
import time
from contextlib import AsyncExitStack, asynccontextmanager
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
from asyncua import ua
from opcua_rig import (
    CLIENTS,
    LONGEST_S,
    LOOPBACK,
    connect,
    free_port,
    meter_points,
    our_server,
    prepare_clients,
    process,
    receive,
    verdict,
    write_site,
)

from microgrid_gateway.gateway.access import Role
from microgrid_gateway.gateway.clock import SystemClock
from microgrid_gateway.gateway.live import LivePoints
from microgrid_gateway.gateway.opcua.nodes import NAMESPACE
from microgrid_gateway.gateway.security.accounts import Accounts
from microgrid_gateway.gateway.security.certificate_store import CertificateStore
from microgrid_gateway.gateway.security.identity import make_identity
from microgrid_gateway.information_model.points import references as refs
from microgrid_gateway.information_model.points.sample import Quality, Sample
from microgrid_gateway.information_model.points.table import point_table
from microgrid_gateway.information_model.site_file import load_site
from microgrid_gateway.optimizer.steps import STEP_S

CAMPUS_METERS = 77
INTERVAL_MS = 500
SLICES = 20  # the meters are not in step: a twentieth of them changes every 50 ms
SETTLE_S, DRAIN_S = 10, 3

SETPOINT, SOC = refs.SETPOINT.format("ESS1"), refs.SOC.format("ESS1")
POWERS = {name: refs.POWER.format(name) for name in ("Utility", "ESS1", "PV1", "Critical")}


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
        gc.freeze()  # or this server's pauses would count as the gateway's
        task = asyncio.create_task(measure())
        pipe.send(url)
        start_s, end_s = await receive(pipe)
        task.cancel()
        made = sum(count for at_s, count in changes if start_s <= at_s < end_s)
        # Cycles start on whole seconds. One that has no setpoint of its own waits for the next one's.
        arrivals_s = np.array([*setpoints_s, math.inf])
        cycles_s = np.arange(start_s, end_s)
        pipe.send((made, arrivals_s[np.searchsorted(arrivals_s, cycles_s)] - cycles_s))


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
        site_file.write_text(f"{site_file.read_text()}{device}[devices.points]\n{points}")
        url, pid, start_up_s = await stack.enter_async_context(gateway(site_file))
        watchers = [await connect(stack, url, sign_in) for _ in range(CLIENTS)]
        for watcher in watchers:
            await watcher.watch(INTERVAL_MS, metered, sorted(table.keys() - metered))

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
    for solving_ms in late_ms[-start_s % STEP_S :: STEP_S]:
        print(f"  the setpoint of a correction {solving_ms:.0f} ms late")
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


async def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--meters", type=int, nargs="*", default=[CAMPUS_METERS, 10 * CAMPUS_METERS])
    parser.add_argument("--seconds", type=int, default=STEP_S, choices=range(1, 601), metavar="1..600")
    options = parser.parse_args()
    prepare_clients()
    met = []
    for meters in options.meters:
        with tempfile.TemporaryDirectory() as folder:
            try:
                verdicts = await load(Path(folder), meters, options.seconds)
            except TimeoutError as error:
                verdicts = [verdict(f"{meters} meters are too many: {error!r}", False)]
        met += verdicts if meters <= CAMPUS_METERS else []  # the targets are for the campus
    return not all(met)


if __name__ == "__main__":
    sys.exit(asyncio.run(main()))
