"""The gateway and the virtual plant on real sockets and a simulated clock, for tests to drive."""

from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from datetime import datetime, timedelta
from unittest.mock import patch

import aiohttp
import pytest
from asyncua import Client, ua
from prometheus_client.parser import text_string_to_metric_families

from microgrid_gateway.gateway.access import Role, User
from microgrid_gateway.gateway.demo import CAMPUS, Demo, demo_site, run_demo
from microgrid_gateway.gateway.simulator.faults import Fault
from microgrid_gateway.gateway.simulator.modbus_server import serve_modbus_plant
from microgrid_gateway.gateway.simulator.server import serve_plant
from microgrid_gateway.gateway.simulator.synthetic import synthetic_series
from microgrid_gateway.information_model.site_file import load_site

NAMESPACE = "urn:microgrid-gateway:model"
OPERATOR = User("olga", Role.OPERATOR, "test")
ENGINEER = User("erin", Role.ENGINEER, "test")
FEED = User("scada", Role.FEED, "test")
PROTOCOLS = ["opcua", pytest.param("modbus", marks=pytest.mark.slow)]  # between the gateway and the plant


def changed(section, **keys):
    """A copy of a site or a part of one. A dict changes keys of the table, or first entry, that it names."""
    update = {}
    for key, value in keys.items():
        part = getattr(section, key)
        if isinstance(value, dict):
            value = (
                (changed(part[0], **value), *part[1:]) if isinstance(part, tuple) else changed(part, **value)
            )
        update[key] = value
    return section.model_copy(update=update)


def campus(**keys):
    """The demo's site, with a 10 s cycle, an age limit of 30 s and 60 s of recovery."""
    return changed(changed(load_site(CAMPUS), control={"cycle_s": 10}), **keys)


@dataclass
class Rig:
    demo: Demo

    def __post_init__(self):
        self.clock, self.gateway, self.plant = self.demo.clock, self.demo.gateway, self.demo.plant.plant
        self.station = self.gateway.station
        self.advance = self.clock.advance

    def value(self, ref):
        return self.station.live[ref].value

    @property
    def flag(self):
        return self.value("EMS/DPMC1.SchdVld.stVal")

    @property
    def reason(self):
        return self.value("EMS/DPMC1.Rsn.stVal")

    @property
    def battery_kw(self):
        """What the virtual battery really does."""
        return self.plant.power_kw["ESS1"]

    @property
    def alarms(self):
        return [alarm.cause.message for alarm in self.station.alarms.retained if alarm.active]

    def inject(self, kind, target=None, **keys):
        """Starts a fault in the plant now. Returns it, for ``mend``."""
        self.plant.faults.append(Fault(kind=kind, target=target, after_s=self.plant.elapsed_s, **keys))
        return self.plant.faults[-1]

    def distort(self, change):
        """From now on ``change`` edits the plant's readings, by reference, as imperfect meters would."""
        measured = self.plant._measured

        def distorted():
            readings = measured()
            change(readings)
            return readings

        self.plant._measured = distorted

    def mend(self, fault):
        self.plant.faults.remove(fault)

    async def metrics(self):
        """As scraped, keyed as ``name`` or ``name{a,b}``, with label values in the order of their names."""
        async with aiohttp.ClientSession() as http, http.get(f"{self.gateway.http_url}/metrics") as response:
            text = await response.text()
        return {
            s.name + (f"{{{','.join(v for _, v in sorted(s.labels.items()))}}}" if s.labels else ""): s.value
            for family in text_string_to_metric_families(text)
            for s in family.samples
        }

    @asynccontextmanager
    async def outsider(self):
        """An anonymous OPC UA client of the gateway."""
        async with Client(self.gateway.opcua_url, timeout=20, watchdog_intervall=60) as client:
            yield Outsider(client, await client.get_namespace_index(NAMESPACE))


@dataclass
class Outsider:
    client: Client
    namespace: int

    def node(self, ref):
        return self.client.get_node(ua.NodeId(ref, self.namespace))

    async def read(self, *refs):
        """Data values, whatever their status."""
        return await self.client.read_attributes([self.node(ref) for ref in refs])

    async def values(self, *refs):
        return [each.Value.Value for each in await self.read(*refs)]


@asynccontextmanager
async def running(
    data_dir,
    site=None,
    at="2026-03-10 10:00",
    series=None,
    faults=(),
    first_cycle=True,
    protocol="opcua",
    **options,
):
    """At a local time: by default a Tuesday as the campus starts to discharge, with two days of history."""
    site = demo_site(site or campus(), 1, data_dir, 0, 0)
    start = datetime.fromisoformat(at).replace(tzinfo=site.zone)
    series = series or synthetic_series(site, start.date() - timedelta(2), 14)
    serve = {"opcua": serve_plant, "modbus": serve_modbus_plant}[protocol]
    async with AsyncExitStack() as stack:
        with patch("microgrid_gateway.gateway.demo.serve_plant", serve):
            demo = run_demo(site, series, start, "synthetic load and PV", faults, **options)
            rig = Rig(await stack.enter_async_context(demo))
        if first_cycle:
            await rig.advance(site.control.cycle_s)
        yield rig
