"""The virtual plant's Modbus server, judged by bytes on a socket and by libmodbus's ``mbpoll``."""

import asyncio
import re
import shutil
from contextlib import closing
from datetime import datetime

import pytest
from pytest import approx

from microgrid_gateway.errors import InputError
from microgrid_gateway.gateway.clock import SimulatedClock
from microgrid_gateway.gateway.simulator.faults import Fault
from microgrid_gateway.gateway.simulator.modbus_server import serve_modbus_plant
from microgrid_gateway.gateway.simulator.synthetic import synthetic_series
from microgrid_gateway.gateway.simulator.virtual_plant import VirtualPlant
from microgrid_gateway.information_model.points.plant_registers import plant_registers
from microgrid_gateway.information_model.points.table import plant_points
from tests.integration.rig import campus, changed

LOOPBACK = "127.0.0.1"
SOC = "ESS1/DSTO1.UseSocPct.mag.f"
SETPOINT = "ESS1/DWGC1.WSpt.mxVal.f"
READ_SOC = "04 03ea 0002"


@pytest.fixture
async def server():
    site = campus(pv={"rated_kw": 99.9})
    noon = datetime(2026, 3, 10, 12, tzinfo=site.zone)
    clock = SimulatedClock(noon)
    plant = VirtualPlant(site, synthetic_series(site, noon.date(), 1), clock)
    async with serve_modbus_plant(plant, clock, LOOPBACK, 0) as server:
        yield server


def framed(pdu, transaction=7):
    body = bytes.fromhex(pdu)
    return bytes([0, transaction, 0, 0, 0, len(body) + 1, 9]) + body


async def replies(server, sent):
    """All that the plant says before it closes the connection."""
    reader, writer = await asyncio.open_connection(LOOPBACK, server.listener.port)
    with closing(writer):
        writer.write(sent)
        writer.write_eof()
        return await reader.read()


async def answers(server, request, reply):
    assert (await replies(server, framed(request))).hex(" ") == framed(reply).hex(" ")


async def inject(server, kind, target=None, **keys):
    plant = server.plant
    plant.faults.append(Fault(kind=kind, target=target, after_s=plant.elapsed_s, **keys))
    await plant.clock.advance(1)


def test_further_assets_have_the_documented_addresses():
    site = campus()
    [battery], [array], [general, critical] = site.batteries, site.pv, site.loads
    site = changed(
        site,
        batteries=(battery, changed(battery, name="ESS2")),
        pv=(changed(array, curtailable=False), changed(array, name="PV2")),
        loads=(changed(critical, derived=True), general),
    )
    registers = plant_registers(site, plant_points(site))
    places = {ref: (each.table, each.address) for ref, each in registers.items()}
    assert len(set(places.values())) == len(places)
    assert places["ESS2/DSTO1.UseSocPct.mag.f"] == ("input", 1012)
    assert places["ESS2/DWGC1.WSpt.mxVal.f"] == ("holding", 1010)
    assert places["PV2/DWMX1.WMaxSpt.mxVal.f"] == ("holding", 2002)
    assert places["General/MMXU1.TotW.mag.f"] == ("input", 3000)
    assert places["General/CSWI1.Pos.stVal"] == ("coil", 3001)
    with pytest.raises(InputError, match="100 batteries"):
        plant_registers(changed(site, batteries=(battery,) * 101), [])


async def test_what_is_written_reads_back(server):
    await answers(server, "10 03e8 0004 08 c248 0000 0000 001e", "10 03e8 0004")  # -50 kW for 30 s
    await answers(server, "03 03e8 0004", "03 08 c248 0000 0000 001e")
    assert server.plant.commands[SETPOINT] == -50
    await answers(server, "01 0bb8 0001", "01 01 01")
    await answers(server, "0f 0bb8 0001 01 00", "0f 0bb8 0001")
    await answers(server, "01 0bb8 0001", "01 01 00")


async def test_a_limit_at_the_rating_is_taken_though_its_float_is_a_little_above(server):
    await answers(server, "10 07d0 0002 04 42c7 cccd", "10 07d0 0002")  # 99.9000015


@pytest.mark.parametrize(
    ("asked", "reply"),
    [
        ("2b 0e 01 00", "ab 01"),  # an unknown function
        ("04 000c 0002", "84 02"),  # beyond the last register of a block
        ("03 0002 0002", "83 02"),  # in the wrong table
        ("06 03e8 4248", "86 02"),  # the first half of the setpoint
        ("10 03e9 0002 04 0000 0000", "90 02"),  # the second half
        ("10 03e8 0003 06 4248 0000 0000", "90 02"),  # all of it, and half of the next
        ("05 0bb9 0000", "85 02"),  # the critical load has no switch
        ("10 03e8 0002 04 7fc0 0000", "90 03"),  # NaN
        ("10 03e8 0002 04 4974 2400", "90 03"),  # a million kW
        ("10 03e8 0002 04 4248", "90 03"),
        ("10 03e8 0000 00", "90 03"),
        ("05 0bb8 0001", "85 03"),
        ("04 0000 007e", "84 03"),
        ("04 0000 0000", "84 03"),
        ("04", "84 03"),
    ],
)
async def test_a_wrong_request_gets_an_exception_and_changes_nothing(server, asked, reply):
    await answers(server, asked, reply)
    assert server.plant.writes == 0


async def test_requests_sent_together_are_answered_in_turn_until_one_is_not_modbus(server):
    sent = framed(READ_SOC, 1) + framed("04 000c 0001", 2) + b"GET / HTTP/1.1\r\n\r\n" + framed(READ_SOC, 3)
    assert await replies(server, sent) == framed("04 04 4248 0000", 1) + framed("04 02 0002", 2)


@pytest.mark.parametrize(
    ("kind", "target", "asked", "reply"),
    [
        ("bad", SOC, READ_SOC, "04 04 7fc0 0000"),
        ("uncertain", SOC, READ_SOC, "04 04 7fc0 0000"),
        ("bad", "Utility/XCBR1.Pos.stVal", "04 000c 0001", "04 02 ffff"),
        ("implausible", "Utility/XCBR1.Pos.stVal", "04 000c 0001", "04 02 ffff"),
        ("bad", "Utility/MMTR1.SupWh.actVal", "04 0004 0004", "04 08 8000 0000 0000 0000"),
        ("outage", None, "04 000c 0001", "04 02 0001"),
        ("trip", "ESS1", "04 03f0 0001", "04 02 000b"),
        ("stale", None, "04 0000 0002", "04 04 0000 0001"),
        ("refuse", "ESS1", "10 03e8 0002 04 4248 0000", "90 04"),
    ],
)
async def test_a_scripted_fault_shows_in_the_registers(server, kind, target, asked, reply):
    await inject(server, kind, target)
    await answers(server, asked, reply)


async def test_a_plant_that_hangs_loses_its_requests(server):
    await inject(server, "hang")
    assert await replies(server, framed("10 03e8 0002 04 4248 0000")) == b""
    assert server.plant.writes == 0


async def test_an_absent_plant_drops_its_clients_and_returns_on_the_same_port(server):
    reader, writer = await asyncio.open_connection(LOOPBACK, port := server.listener.port)
    with closing(writer):
        writer.write(framed(READ_SOC))
        await reader.readexactly(13)
        await inject(server, "absent", for_s=5)
        assert await reader.read() == b""
    with pytest.raises(ConnectionRefusedError):
        await replies(server, framed(READ_SOC))
    await server.plant.clock.advance(5)
    await answers(server, READ_SOC, "04 04 4248 0000")
    assert server.listener.port == port


async def test_a_port_in_use_is_explained(server):
    with pytest.raises(InputError, match=r"the port is in use\. Choose another with --port"):
        async with serve_modbus_plant(server.plant, server.plant.clock, LOOPBACK, server.listener.port):
            pass


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("mbpoll"), reason="mbpoll is not installed")
async def test_mbpoll_reads_and_writes_the_documented_registers(server):
    async def mbpoll(table, address, *values, count=1):
        options = f"-p {server.listener.port} -o 10 -0 -B -1 -t {table} -r {address}".split()
        rest = [LOOPBACK, "--", *map(str, values)] if values else ["-c", str(count), LOOPBACK]
        pipes = {"stdout": asyncio.subprocess.PIPE, "stderr": asyncio.subprocess.STDOUT}
        peer = await asyncio.create_subprocess_exec("mbpoll", *options, *rest, **pipes)
        said = (await peer.communicate())[0].decode()
        if peer.returncode:
            raise ConnectionError(said)
        return [float(each) for each in re.findall(r"^\[\d+\]:\s+(\S+)", said, re.MULTILINE)]

    plant, true_kw = server.plant, lambda *names: approx([plant.power_kw[name] for name in names], rel=1e-5)
    assert await mbpoll("3:float", 1000, count=4) == [0, 50, 125, 250]
    assert (await mbpoll("3", 1008), await mbpoll("3", 12)) == ([6], [2])

    await mbpoll("4:int", 1002, 400)
    await mbpoll("4:float", 1000, -100)
    await mbpoll("4:float", 2000, 12.5)
    await plant.clock.advance(360)
    assert await mbpoll("3:int", 0) == [361]
    # 100 kW for six minutes at 80 % is 8 kWh, or 3.2 % of 250 kWh.
    assert await mbpoll("3:float", 1000, count=2) == approx([-100, 53.2], abs=0.02)
    assert await mbpoll("3:float", 2000) == [12.5]
    assert await mbpoll("3:float", 2) == true_kw("Utility")
    assert await mbpoll("3:float", 3000, count=2) == true_kw("General", "Critical")
    assert await mbpoll("3:int", 4, count=4) == approx([0, plant.power_kw["Utility"] * 100, 0, 0], rel=0.1)

    await mbpoll("0", 3000, 0)
    await plant.clock.advance(60)
    assert (await mbpoll("0", 3000), await mbpoll("3:float", 3000)) == ([0], [0])
    assert await mbpoll("4:float", 1000) == [0]  # it has reverted

    with pytest.raises(ConnectionError, match="Illegal data address"):
        await mbpoll("3", 13)
    await inject(server, "refuse", "ESS1")
    with pytest.raises(ConnectionError, match="server failure"):
        await mbpoll("4:float", 1000, 10)
