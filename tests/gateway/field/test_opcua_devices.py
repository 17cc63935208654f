"""The OPC UA driver and ``check`` against a server that is given the habits of real devices."""

import asyncio
from contextlib import asynccontextmanager
from itertools import count

import pytest
import pytest_asyncio
from asyncua import Server, ua

from microgrid_gateway.gateway.demo import CAMPUS
from microgrid_gateway.gateway.field.opcua_driver import OpcUaDriver
from microgrid_gateway.information_model.connections import Device
from microgrid_gateway.information_model.points.sample import Quality
from microgrid_gateway.information_model.site_file import load_site

pytestmark = pytest.mark.asyncio(loop_scope="module")

SITE = load_site(CAMPUS)
SOC = "ESS1/DSTO1.UseSocPct.mag.f"


class Plc:
    def __init__(self, server):
        self.server, self._numbers = server, count(1)

    async def add(self, value, kind="Double", data_type=None):
        """Returns the new variable's address."""
        node, variant = f"ns=2;i={next(self._numbers)}", ua.Variant(value, ua.VariantType[kind])
        variable = await self.server.nodes.objects.add_variable(node, "2:V", variant, datatype=data_type)
        await variable.set_writable()
        return node

    async def value(self, node):
        return await self.server.get_node(node).read_value()

    async def show(self, node, value, status=0):
        await self.server.get_node(node).write_value(ua.DataValue(value, ua.StatusCode(status)))

    def device(self, nodes, timeout_s=20):
        points = {ref: {"node": node} if isinstance(node, str) else node for ref, node in nodes.items()}
        endpoint = f"opc.tcp://127.0.0.1:{self.server.bserver.port}"
        return Device(name="plc", endpoint=endpoint, timeout_s=timeout_s, points=points)

    @asynccontextmanager
    async def driver(self, nodes):
        driver = OpcUaDriver(SITE, self.device(nodes))
        try:
            async with asyncio.timeout(20):
                await driver.connect()
                yield driver
        finally:
            await driver.close()


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def plc():
    server = Server()
    await server.init()
    server.iserver.disabled_clock = True
    server.set_endpoint("opc.tcp://127.0.0.1:0")
    await server.register_namespace("urn:vendor")
    async with server:
        yield Plc(server)


@pytest.mark.parametrize("info_bits", [0, 0x0700], ids=["plain", "constant"])
async def test_a_value_forced_by_hand_is_doubtful(plc, info_bits):
    node, reports = await plc.add(0.0), asyncio.Queue()
    await plc.show(node, 50.0, ua.StatusCodes.GoodLocalOverride | info_bits)
    async with plc.driver({SOC: node}) as driver:
        await driver.subscribe([node], lambda _, reading: reports.put_nowait(reading))
        for reading in (*await driver.read([node]), await reports.get()):
            assert (reading.value, reading.quality) == (50, Quality.UNCERTAIN)
            assert reading.detail == "GoodLocalOverride"
        await plc.show(node, 50.0, ua.StatusCodes.GoodClamped | info_bits)
        assert (await driver.read([node]))[0].quality is Quality.GOOD
