"""A virtual plant to commission: the campus battery, so a test of 12.5 kW, under a load of about 100 kW."""

import asyncio
import re
import tomllib
from datetime import UTC, datetime, timedelta

import numpy as np

from microgrid_gateway.gateway.clock import SimulatedClock
from microgrid_gateway.gateway.commissioning.procedure import Person, commission
from microgrid_gateway.gateway.commissioning.recorder import Pace
from microgrid_gateway.gateway.simulator.direct import DirectPlant
from microgrid_gateway.gateway.simulator.faults import Fault
from microgrid_gateway.gateway.simulator.server import serve_plant
from microgrid_gateway.gateway.simulator.virtual_plant import VirtualPlant
from microgrid_gateway.information_model.connections import Device
from microgrid_gateway.information_model.points import references as refs
from microgrid_gateway.optimizer.series import Series
from tests.integration.rig import campus, changed

UTILITY, BATTERY = refs.POWER.format("Utility"), refs.POWER.format("ESS1")
SOC, SETPOINT = refs.SOC.format("ESS1"), refs.SETPOINT.format("ESS1")
START = datetime(2026, 3, 10, tzinfo=UTC)


def fault(kind, target=None, **keys):
    return Fault(kind=kind, target=target, **keys)


def gains(setpoint=1, battery=1, utility=1):
    return (
        fault("miswired", "ESS1", factor=setpoint),
        fault("gain", BATTERY, factor=battery),
        fault("gain", UTILITY, factor=utility),
    )


class Yard:
    def __init__(self, folder, *faults, pv_kw=0, drift_kw=0.2, seed=0, **keys):
        """The load takes a random step of about ``drift_kw`` every second."""
        self.site = changed(campus(storage={"data_dir": folder}, control={"mode": "observe"}), **keys)
        walk_kw = np.random.default_rng(seed).normal(0, drift_kw, 3600).cumsum()
        columns = {
            "General_kw": 80 + walk_kw,
            "Critical_kw": np.full(3600, 20),
            "PV1_kw": np.full(3600, pv_kw),
        }
        self.clock, self.stop = SimulatedClock(START + timedelta(seconds=1)), asyncio.Event()
        series = Series(START, timedelta(seconds=1), columns)
        self.plant = VirtualPlant(self.site, series, self.clock, faults, seed)
        self.said, self.rows, self.points = [], [], {}
        self.each_second = lambda: None

    async def consents(self, question):
        return True

    async def run(self, **options):
        direct = DirectPlant(self.plant)
        async with self.clock.every(1, direct.step):
            return await self._run("opc.tcp://127.0.0.1:1", make_driver=direct.driver, **options)

    async def run_over_a_socket(self):
        async with serve_plant(self.plant, self.clock, "127.0.0.1", 0) as server:
            return await self._run(server.url)

    async def _run(self, endpoint, **options):
        async def next_second():
            await self.clock.advance(1)
            self.rows.append(self.plant.power_kw)
            self.each_second()

        device = Device(name="plant", endpoint=endpoint, preset="simulator", points=self.points, timeout_s=20)
        site, self.said = changed(self.site, devices=(device,)), []
        pace, person = Pace(self.clock, next_second, self.stop), Person(self.said.append, self.consents)
        return await commission(site, pace, person, **options)

    @property
    def text(self):
        return re.sub(r"\s+", " ", " ".join(self.said))

    @property
    def bindings(self):
        """Each line that was offered for [devices.points]."""
        return [tomllib.loads(line) for line in self.said if line.lstrip().startswith('"')]

    @property
    def factors(self):
        """The sign times the scale of each."""
        offered = (item for line in self.bindings for item in line.items())
        return [(ref, keys.get("sign", 1) * keys.get("scale", 1)) for ref, keys in offered]

    @property
    def most_kw(self):
        return max(abs(row["ESS1"]) for row in self.rows)

    @property
    def rests(self):
        return self.plant.commands[SETPOINT] == 0 == self.plant.power_kw["ESS1"]
