"""The OPC UA driver and ``check`` against a server that is given the habits of real devices."""

import asyncio
from contextlib import asynccontextmanager
from copy import deepcopy
from datetime import UTC, datetime, timedelta
from itertools import count

import pytest
import pytest_asyncio
from asyncua import Server, ua
from asyncua.common.connection import SecureConnection
from asyncua.server.internal_session import InternalSession

from microgrid_gateway.gateway.clock import SimulatedClock
from microgrid_gateway.gateway.demo import CAMPUS
from microgrid_gateway.gateway.field.link import Link
from microgrid_gateway.gateway.field.opcua_driver import OpcUaDriver
from microgrid_gateway.gateway.inputs.measurements import Measurements
from microgrid_gateway.gateway.live import LivePoints
from microgrid_gateway.information_model.connections import Device
from microgrid_gateway.information_model.points.references import FLAG, HEARTBEAT
from microgrid_gateway.information_model.points.sample import Quality
from microgrid_gateway.information_model.points.table import point_table
from microgrid_gateway.information_model.site_file import load_site
from tests.conftest import SITES

pytestmark = pytest.mark.asyncio(loop_scope="module")

SITE = load_site(CAMPUS)
SOC = "ESS1/DSTO1.UseSocPct.mag.f"
SETPOINT, REVERT = "ESS1/DWGC1.WSpt.mxVal.f", "ESS1/DWGC1.RvrtTms.setVal"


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

    @asynccontextmanager
    async def link(self, nodes, timeout_s=20):
        device, clock = self.device(nodes, timeout_s), SimulatedClock(datetime(2026, 3, 10, tzinfo=UTC))
        live = LivePoints(point_table(SITE), clock)
        measurements = Measurements(SITE, live, clock, [])
        link = Link(device, lambda: OpcUaDriver(SITE, device), live.table, measurements, clock, 5)
        try:
            await link.connect()
            yield link
        finally:
            await link.close()

    async def check(self, cli, folder, nodes):
        lines = [
            "[[devices]]",
            'name = "plc"',
            f'endpoint = "{self.device(nodes).endpoint}"',
            "[devices.points]",
        ]
        lines += [f'"{ref}" = {{ node = "{node}" }}' for ref, node in nodes.items()]
        (folder / "site.toml").write_text("\n".join([(SITES / "library_tou.toml").read_text(), *lines]))
        return await asyncio.to_thread(cli, "check", folder / "site.toml", "--connect")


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


@pytest.mark.parametrize(
    ("kind", "expected"),
    [
        ("Boolean", [True, False, True, False]),
        ("Byte", [255, 0, 255, 0]),
        ("SByte", [127, 0, 127, 0]),
        ("Int16", [255, 256, 32767, 0]),
    ],
)
async def test_a_heartbeat_keeps_changing_in_any_type_and_reads_back(plc, kind, expected):
    node, shown = await plc.add(expected[-1], kind), []
    async with plc.link({HEARTBEAT: {"node": node, "readback": node}}) as link:
        for beat in (255, 256, 32767, 0):
            await link.write({HEARTBEAT: beat})
            shown.append(await plc.value(node))
            for _ in range(2):
                link._clock.skip(5)
                await link.read([], 10)
            assert (link.fault, link.output_faults) == (None, {})
        assert shown == expected

        await link.write({HEARTBEAT: 1})
        await plc.show(node, ua.Variant(expected[-1], ua.VariantType[kind]))
        for _ in range(2):
            link._clock.skip(5)
            await link.read([], 10)
        assert list(link.output_faults) == [HEARTBEAT]


@pytest.mark.parametrize(
    ("kind", "value", "why"), [("Boolean", False, "takes Boolean"), ("Byte", 0, "does not fit its Byte")]
)
async def test_a_setpoint_is_neither_made_a_bit_nor_wrapped(plc, kind, value, why):
    node = await plc.add(value, kind)
    async with plc.driver({SETPOINT: node}) as driver:
        assert why in (await driver.write({node: 257.0}))[node]
    assert await plc.value(node) == value


async def test_check_refuses_a_wrong_type_and_takes_a_life_bit(plc, cli, tmp_path):
    nodes = {ref: await plc.add(False, "Boolean") for ref in (SETPOINT, FLAG, HEARTBEAT)}
    ran = await plc.check(cli, tmp_path, nodes)
    assert ran.status == 2 and "1 of the points" in ran.err
    assert f"{nodes[SETPOINT]} cannot be written: its node takes Boolean, not a number" in ran.out
    assert "False, a life bit" in ran.out


async def test_a_device_that_works_backwards_through_a_request_still_gets_the_order(plc, monkeypatch):
    other_setpoint, other_revert = SETPOINT.replace("ESS1", "ESS2"), REVERT.replace("ESS1", "ESS2")
    refs = (REVERT, SETPOINT, other_revert, other_setpoint, FLAG, HEARTBEAT)
    nodes, requests = {ref: await plc.add(0.0) for ref in refs}, []

    async def backwards(_, asked):
        requests.append([each.NodeId.to_string() for each in reversed(asked.NodesToWrite)])
        return [ua.StatusCode() for _ in asked.NodesToWrite]

    monkeypatch.setattr(InternalSession, "write", backwards)
    async with plc.driver(nodes) as driver:
        assert await driver.write(dict.fromkeys(nodes.values(), 1.0)) == {}
        await driver.write({nodes[SETPOINT]: 0.0})
    expected = [(other_revert, REVERT), (other_setpoint, SETPOINT), (HEARTBEAT, FLAG), (SETPOINT,)]
    assert requests == [[nodes[ref] for ref in request] for request in expected]


@pytest.mark.parametrize(("delay_s", "fault"), [(0.35, None), (1.5, "it does not answer")])
async def test_each_request_of_a_write_has_the_whole_timeout(plc, monkeypatch, delay_s, fault):
    nodes = {ref: await plc.add(0.0) for ref in (REVERT, SETPOINT, FLAG)}

    async def slowly(_, asked):
        await asyncio.sleep(delay_s)
        return [ua.StatusCode() for _ in asked.NodesToWrite]

    monkeypatch.setattr(InternalSession, "write", slowly)
    async with plc.link(nodes, timeout_s=1) as link:
        await link.write(dict.fromkeys(nodes, 1))
        assert link.fault == fault


async def test_the_connection_to_a_device_whose_clock_is_behind_outlasts_a_renewal(plc, monkeypatch):
    open_channel, publish, waits = SecureConnection.open, InternalSession.publish, asyncio.Queue()

    def two_hours_behind(*arguments):
        answer = deepcopy(open_channel(*arguments))
        answer.SecurityToken.CreatedAt -= timedelta(hours=2)
        return answer

    monkeypatch.setattr(SecureConnection, "open", two_hours_behind)
    monkeypatch.setattr(InternalSession, "publish", lambda *asked: waits.put_nowait(1) or publish(*asked))
    node, values = await plc.add(0.0), asyncio.Queue()
    async with plc.driver({SOC: node}) as driver:
        await driver.subscribe([node], lambda _, reading: values.put_nowait(reading.value))
        assert await values.get() == 0
        await waits.get()
        for value in (1.0, 2.0):
            await waits.get()  # a Publish request under the old token, which the change will answer
            await driver._client.open_secure_channel(renew=True)  # as its timer does after 45 minutes
            driver._client.uaclient.revolve_security_token()
            await plc.show(node, value)
            assert await values.get() == value
        assert (await driver.read([node]))[0].value == 2


@pytest.mark.parametrize(
    ("hours", "words"), [(-2, "s behind this computer's"), (2, "s ahead of this computer's")]
)
async def test_check_shows_how_far_the_clock_is_off(plc, cli, tmp_path, hours, words):
    plc.server.set_attribute_value_callback(
        ua.NodeId(ua.ObjectIds.Server_ServerStatus_CurrentTime),
        lambda *_: ua.DataValue(datetime.now(UTC) + timedelta(hours=hours)),
    )
    ran = await plc.check(cli, tmp_path, {SOC: await plc.add(50.0)})
    _, _, seconds, rest = next(line for line in ran.out.splitlines() if " clock " in line).split(maxsplit=3)
    assert ran.status == 0 and rest.startswith(words)
    assert int(seconds.replace(",", "")) == pytest.approx(7200, abs=2)


@pytest.mark.parametrize(("most", "is_stated"), [(1, True), (3, True), (3, False)])
async def test_requests_keep_within_the_limits_of_a_device(plc, monkeypatch, most, is_stated):
    nodes, too_large, reports = [await plc.add(0.0) for _ in range(7)], [], asyncio.Queue()

    def limit(name, items):
        service = getattr(InternalSession, name)

        async def limited(session, asked):
            if len(getattr(asked, items)) > most:
                too_large.append(name)
                raise ua.uaerrors.BadTooManyOperations
            return await service(session, asked)

        monkeypatch.setattr(InternalSession, name, limited)

    async def state(most):
        for name in ("MaxNodesPerRead", "MaxNodesPerWrite", "MaxMonitoredItemsPerCall"):
            id_ = getattr(ua.ObjectIds, f"Server_ServerCapabilities_OperationLimits_{name}")
            await plc.show(id_, ua.Variant(most, ua.VariantType.UInt32))

    limit("read", "NodesToRead")
    limit("write", "NodesToWrite")
    limit("create_monitored_items", "ItemsToCreate")
    await state(most if is_stated else 0)
    try:
        async with plc.driver({f"Load/MMXU{n}.TotW.mag.f": node for n, node in enumerate(nodes)}) as driver:
            too_large.clear()  # the limits themselves are asked for in one request
            values = {node: float(number) for number, node in enumerate(nodes)}
            assert await driver.write(values) == {}
            assert [each.value for each in await driver.read(nodes)] == list(range(7))
            await driver.subscribe(nodes, lambda node, reading: reports.put_nowait((node, reading.value)))
            assert dict([await reports.get() for _ in nodes]) == values
    finally:
        await state(0)
    assert too_large == ([] if is_stated else ["read", "write", "create_monitored_items"])


@pytest.mark.parametrize(
    ("data_type", "value", "kind", "expected"),
    [
        ("i=27", 0, "Int16", ua.Variant(12, ua.VariantType.Int16)),  # Integer
        ("i=27", None, "Null", ua.Variant(12, ua.VariantType.Int32)),
        ("i=26", 0.0, "Float", ua.Variant(12.25, ua.VariantType.Float)),  # Number
        ("i=290", None, "Null", ua.Variant(12.25)),  # Duration, a kind of Double
        ("ns=2;s=VendorsOwn", 0, "UInt16", ua.Variant(12, ua.VariantType.UInt16)),
    ],
)
async def test_a_node_of_an_abstract_or_a_vendors_type_is_written(plc, data_type, value, kind, expected):
    node = await plc.add(value, kind, ua.NodeId.from_string(data_type))
    async with plc.driver({SETPOINT: node}) as driver:
        assert await driver.write({node: 12.25}) == {}
    assert (await plc.server.get_node(node).read_data_value()).Value == expected


async def test_a_node_whose_type_cannot_be_found_is_refused_alone(plc):
    odd, plain = await plc.add(None, "Null", ua.NodeId("VendorsOwn", 2)), await plc.add(0.0)
    async with plc.driver({REVERT: odd, SETPOINT: plain, FLAG: "ns=2;s=Missing"}) as driver:
        refused = await driver.write({odd: 120.0, plain: 5.0, "ns=2;s=Missing": True})
    assert "does not explain" in refused.pop(odd)
    assert (refused, await plc.value(plain)) == ({"ns=2;s=Missing": "BadNodeIdUnknown"}, 5)
