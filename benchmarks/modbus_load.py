"""Fifty Modbus devices, polled each second, of which one hangs. Linux only. Everything listens on loopback.

    python benchmarks/modbus_load.py [--devices 50] [--seconds 20]

The real gateway runs in its own process on the system clock, with a cycle of 1 s, history on and
``on_fault = "carry_on"``. One device is the virtual plant, with the utility meter and the battery. Each of
the others is a load's sub-meter with 21 values, on a port of its own. A quarter of the way through, the first
sub-meter stops answering, and keeps its connections open.
"""

import argparse
import asyncio
import gc
import math
import os
import struct
import sys
import tempfile
import time
from contextlib import AsyncExitStack
from datetime import timedelta
from pathlib import Path

import numpy as np
from opcua_load import SETPOINT, gateway, peak_mb, running_and_waiting_s
from opcua_rig import LOOPBACK, meter_points, process, receive, verdict, write_site

from microgrid_gateway.gateway.clock import SystemClock
from microgrid_gateway.gateway.security.certificate_store import CertificateStore
from microgrid_gateway.gateway.simulator.modbus_protocol import ModbusListener
from microgrid_gateway.gateway.simulator.modbus_server import serve_modbus_plant
from microgrid_gateway.gateway.simulator.synthetic import synthetic_series
from microgrid_gateway.gateway.simulator.virtual_plant import VirtualPlant
from microgrid_gateway.information_model.points.plant_registers import plant_registers
from microgrid_gateway.information_model.points.table import point_table
from microgrid_gateway.information_model.site_file import load_site

SETTLE_S, DRAIN_S = 3, 1
TARGET_MS = 100


class SubMeter:
    """Its values are floats in the input registers from 0 on."""

    def __init__(self, server, refs):
        self.refs, self.hangs_from_s, self.polls_s = refs, math.inf, []
        self._server = server
        self.listener = ModbusListener(self, lambda: time.time() >= self.hangs_from_s, LOOPBACK, 0)

    def read_words(self, table, address, count):
        self.polls_s.append(now_s := time.time())
        samples, wave = self._server.samples, 0.9 + 0.01 * math.sin(now_s)
        values = [samples[ref].value if ref in samples else wave for ref in self.refs]
        words = struct.unpack(f">{2 * len(values)}H", struct.pack(f">{len(values)}f", *values))
        return words[address : address + count]


def device_table(name, listener, nodes):
    points = "".join(f'"{ref}" = {{ node = "{node}" }}\n' for ref, node in nodes.items())
    endpoint = f"modbus://{LOOPBACK}:{listener.port}"
    return f'[[devices]]\nname = "{name}"\nendpoint = "{endpoint}"\n[devices.points]\n{points}'


async def serve_field(pipe, site_file):
    """Sends the site file's devices. Answers a period with the times of the setpoints and of the polls."""
    site, clock = load_site(site_file), SystemClock()
    plant = VirtualPlant(site, synthetic_series(site, clock.now().date() - timedelta(1), 3), clock)
    setpoints, write = [], plant.write

    def timed_write(ref, value):
        if ref == SETPOINT:
            setpoints.append(time.time())
        return write(ref, value)

    plant.write = timed_write
    async with AsyncExitStack() as stack:
        server = await stack.enter_async_context(serve_modbus_plant(plant, clock, LOOPBACK, 0))
        meters = [SubMeter(server, refs) for refs in meter_points(point_table(site))]
        own = {ref: each.node for ref, each in plant_registers(site, list(plant.points)).items()}
        tables = []
        for number, meter in enumerate(meters):
            await meter.listener.open()
            stack.push_async_callback(meter.listener.close)
            nodes = {ref: f"input:{2 * n}:float32" for n, ref in enumerate(meter.refs)}
            tables.append(device_table(f"meter{number}", meter.listener, nodes))
            own = {ref: node for ref, node in own.items() if ref not in nodes}
        gc.freeze()  # or this process's pauses would count as the gateway's
        pipe.send("".join([device_table("plant", server.listener, own), *tables]))
        meters[0].hangs_from_s = await receive(pipe)
        await receive(pipe)
        pipe.send((setpoints, [meter.polls_s for meter in meters[1:]]))


async def load(folder, devices, seconds):
    site_file = write_site(folder, devices - 1)
    site_file.write_text(f'{site_file.read_text()}on_fault = "carry_on"\n')
    CertificateStore(load_site(site_file).opcua.certs_dir).renew([LOOPBACK])
    async with AsyncExitStack() as stack:
        field = stack.enter_context(process(serve_field, site_file))
        site_file.write_text(site_file.read_text() + await receive(field))
        _, pid, _ = await stack.enter_async_context(gateway(site_file))
        start_s = math.ceil(time.time() + SETTLE_S)
        field.send((hang_s := start_s + seconds // 4) - 0.5)
        await asyncio.sleep(start_s - time.time())
        before_s = running_and_waiting_s(pid)
        await asyncio.sleep(seconds)
        running, waiting = (running_and_waiting_s(pid) - before_s) / seconds
        await asyncio.sleep(DRAIN_S)
        memory_mb, log = peak_mb(pid), site_file.with_suffix(".log").read_text()
        field.send(None)
        setpoints_s, polls_s = await receive(field)

    # Cycles start on whole seconds. One that has no setpoint of its own waits for the next one's.
    cycles_s, arrivals_s = np.arange(start_s, start_s + seconds), np.array([*setpoints_s, math.inf])
    late_ms = 1000 * (arrivals_s[np.searchsorted(arrivals_s, cycles_s)] - cycles_s)
    unpolled = sum(len(np.setdiff1d(cycles_s, np.floor(each))) for each in polls_s)
    print(f"{devices} devices for {seconds} s, with a load average of {os.getloadavg()[0]:.1f}")
    print(f"  CPU {running:.0%} of a core, kept waiting {waiting:.0%} of the time, {memory_mb:.0f} MB")
    met = [
        verdict("the hanging device is reported", "meter0" in log and "does not answer" in log),
        verdict("control goes on", "flag 1" in log and "flag 0" not in log.partition("flag 1")[2]),
        verdict(f"{unpolled} of {len(polls_s) * seconds} polls of the other meters missed", unpolled == 0),
    ]
    for when, its_ms in zip(
        ("before the hang", "in its first 3 s", "later"),
        np.split(late_ms, [hang_s - start_s, hang_s - start_s + 3]),
        strict=True,
    ):
        finding = f"setpoints {when}: {np.median(its_ms):.0f} ms late, at worst {its_ms.max():.0f}"
        met.append(verdict(finding, its_ms.max() < TARGET_MS))
    return all(met)


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--devices", type=int, default=50, choices=range(3, 201), metavar="3..200")
    parser.add_argument("--seconds", type=int, default=20, choices=range(8, 601), metavar="8..600")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        return not asyncio.run(load(Path(folder), options.devices, options.seconds))


if __name__ == "__main__":
    sys.exit(main())
