"""The gateway against a device unlike the virtual plant: watts, charging positive, integers and floats."""

import asyncio
from contextlib import asynccontextmanager
from datetime import UTC, datetime

import pytest
from asyncua import Server, ua
from pytest import approx

from microgrid_gateway.gateway.clock import SimulatedClock
from microgrid_gateway.gateway.station import open_station
from microgrid_gateway.gateway.store.store import open_store
from microgrid_gateway.information_model.site_file import load_site
from tests.conftest import SITES

from .rig import FEED, OPERATOR

SOC = "ESS1/DSTO1.UseSocPct.mag.f"
PUSHED = {"Utility/MMXU1.TotW.mag.f": 400, "Building/MMXU1.TotW.mag.f": 430, "PV1/MMXU1.TotW.mag.f": 10}
NODES = {
    "Power": ua.Variant(-20_000, ua.VariantType.Int32),
    "Soc": ua.Variant(505, ua.VariantType.UInt16),
    "Setpoint": ua.Variant(0, ua.VariantType.Int32),
    "Timeout": ua.Variant(0, ua.VariantType.Float),
    "Enable": ua.Variant(False),
    "Tripped": ua.Variant(False),
}
MAPPING = """
[[devices]]
name = "inverter"
endpoint = "{url}"

[devices.points]
"ESS1/MMXU1.TotW.mag.f" = {{ node = "nsu=urn:vendor;s=Power", scale = 0.001, sign = -1 }}
"ESS1/DSTO1.UseSocPct.mag.f" = {{ node = "ns=2;s=Soc", scale = 0.1 }}
"ESS1/DWGC1.WSpt.mxVal.f" = {{ node = "ns=2;s=Setpoint", scale = 0.001, sign = -1 }}
"ESS1/DWGC1.RvrtTms.setVal" = {{ node = "ns=2;s=Timeout" }}
"EMS/DPMC1.SchdVld.stVal" = {{ node = "ns=2;s=Enable" }}
"Utility/XCBR1.Pos.stVal" = {{ node = "ns=2;s=Tripped", sign = -1 }}
"""


@pytest.fixture
async def inverter(tmp_path):
    """Its nodes by name, and a site file that maps them."""
    server = Server()
    await server.init()
    server.iserver.disabled_clock = True
    server.set_endpoint("opc.tcp://127.0.0.1:0")
    index = await server.register_namespace("urn:vendor")
    nodes = {}
    for name, value in NODES.items():
        nodes[name] = await server.nodes.objects.add_variable(ua.NodeId(name, index), name, value)
        await nodes[name].set_writable()
    async with server:
        site_file = tmp_path / "site.toml"
        mapping = MAPPING.format(url=f"opc.tcp://127.0.0.1:{server.bserver.port}")
        site_file.write_text((SITES / "library_tou.toml").read_text() + mapping)
        yield nodes, site_file


@asynccontextmanager
async def controlling(site_file):
    site, clock = load_site(site_file), SimulatedClock(datetime(2026, 3, 10, 18, tzinfo=UTC))
    async with (
        open_store(site.storage) as store,
        open_station(site, clock, store) as station,
        station.controlling(),
    ):
        await push(station)
        await clock.advance(5)
        yield station


async def push(station):
    for ref, value in PUSHED.items():
        await station.commands.write(FEED, ref, value)


async def test_scale_and_sign_apply_both_ways(inverter):
    nodes, site_file = inverter
    async with controlling(site_file) as station:
        assert station.live.number("ESS1/MMXU1.TotW.mag.f") == 20
        assert station.live.number(SOC) == approx(50.5)
        assert station.live.number("Utility/DPCC1.EcpIsldSt.stVal") == 3  # on the grid
        for setpoint_kw in (200.0, -125.0):
            await station.commands.write(OPERATOR, "ESS1/DWGC1.WSpt.Oper.ctlVal.f", setpoint_kw)
            written = [await nodes[name].read_value() for name in ("Setpoint", "Timeout", "Enable")]
            assert written == [-1000 * setpoint_kw, 120, True]
            await station.clock.advance(5)
            assert station.live.number("ESS1/DWGC1.RbW.mag.f") == setpoint_kw
    assert [await nodes[name].read_value() for name in ("Setpoint", "Enable")] == [0, False]


async def test_a_change_arrives_by_subscription_with_the_devices_stamp(inverter):
    nodes, site_file = inverter
    async with controlling(site_file) as station:
        arrived = asyncio.Event()
        station.live.listen(lambda point, _: point.ref == SOC and arrived.set())
        await nodes["Soc"].write_value(ua.Variant(612, ua.VariantType.UInt16))
        await asyncio.wait_for(arrived.wait(), 20)  # the clock stands still, so nothing is read
        assert station.live[SOC].value == approx(61.2)
        assert station.live[SOC].time == (await nodes["Soc"].read_data_value()).SourceTimestamp


async def test_a_silent_device_is_not_stale_but_a_silent_pusher_is(inverter):
    nodes, site_file = inverter
    async with controlling(site_file) as station:
        await station.commands.write(OPERATOR, "ESS1/DWGC1.WSpt.Oper.ctlVal.f", 20.0)
        for _ in range(6):
            await push(station)
            await station.clock.advance(20)
            assert station.cycle.decision.valid
        await station.clock.advance(10)  # 30 s since the last push
        assert station.cycle.decision.setpoints.reason.endswith("is stale, and 2 more.")
        assert await nodes["Setpoint"].read_value() == 0


async def test_after_a_restart_a_pushed_input_is_waited_for_but_not_for_ever(inverter):
    nodes, site_file = inverter
    await nodes["Power"].write_value(ua.Variant(0, ua.VariantType.Int32))
    async with controlling(site_file) as station:
        await station.commands.write(FEED, "ESS1/DSTO1.AvlDschW.mag.f", 5.0)
        await station.clock.advance(5)
    async with controlling(site_file) as station:
        assert "AvlDschW.mag.f has not arrived yet" in station.cycle.decision.setpoints.reason
        for _ in range(2):
            station.clock.skip(900)
            await push(station)
            await station.clock.advance(5)
        assert station.cycle.decision.valid


async def test_check_reads_each_point_and_names_the_wrong_ones(inverter, cli):
    _, site_file = inverter
    ran = await asyncio.to_thread(cli, "check", site_file, "--connect")
    assert ran.status == 0
    assert "ok   ESS1/DSTO1.UseSocPct.mag.f  50.5 %" in ran.out
    assert "a SCADA must write them: Utility/MMXU1.TotW.mag.f" in ran.out
    assert "cannot find a wrong sign" in ran.out and f"commission {site_file}" in ran.out

    site_file.write_text(site_file.read_text().replace(", scale = 0.1", "").replace("s=Power", "s=Powr"))
    ran = await asyncio.to_thread(cli, "check", site_file, "--connect")
    assert ran.status == 2
    assert "505.0 is outside 0 to 100 %. Check scale and sign" in ran.out
    assert "BadNodeIdUnknown" in ran.out
    assert ran.err.endswith("2 of the points of device inverter cannot be used\n")
