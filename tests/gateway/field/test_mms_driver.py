"""The MMS driver against a server that shares no code with it."""

import asyncio
import logging
import signal
import socket
import subprocess
import sys
import threading
from contextlib import asynccontextmanager
from datetime import UTC, datetime

import pytest

from microgrid_gateway.gateway.field.driver import DeviceError, Reading
from microgrid_gateway.gateway.field.link import describe
from microgrid_gateway.information_model.connections import Binding, Device
from microgrid_gateway.information_model.points.sample import Quality

pytest.importorskip("open61850")
pytest.importorskip("iec61850")

from microgrid_gateway.gateway.field.mms_driver import MmsDriver

from .ied import IedProcess, until

POWER, SOC = "PCSBat/MMXU1.TotW.mag.f", "PCSBat/DSTO1.UseSocPct.mag.f"
STAMP = datetime(2026, 3, 10, 1, 0, 0, 500_000, UTC)


@pytest.fixture(scope="module")
def shared_ied():
    ied = IedProcess()
    yield ied
    ied.kill()


@pytest.fixture
def ied(shared_ied):
    shared_ied.heard()
    return shared_ied


def driver_of(endpoint, points, **keys):
    """``points`` is the nodes, or a dict of them by the gateway's reference."""
    points = points if isinstance(points, dict) else {node: node for node in points}
    bindings = {ref: Binding(node=node) for ref, node in points.items()}
    return MmsDriver(Device(name="pcs", endpoint=endpoint, points=bindings, **{"timeout_s": 20} | keys))


@asynccontextmanager
async def connected(ied, points, **keys):
    driver = driver_of(ied.endpoint, points, **keys)
    try:
        await driver.connect()
        yield driver
    finally:
        await driver.close()


def mms_threads():
    return [each for each in threading.enumerate() if each.name.startswith("mms-")]


async def test_quality_and_time_come_with_each_value(ied):
    expected = {
        "Grid": Reading(100_000, Quality.GOOD, STAMP),
        "Adrift": Reading(7, Quality.GOOD, None),  # its clock is not synchronized
        "Bad": Reading(None, Quality.BAD, STAMP, "invalid, failure"),
        "Doubt": Reading(7, Quality.UNCERTAIN, STAMP, "questionable"),
        "Old": Reading(7, Quality.STALE, STAMP, "questionable, old-data"),
        "Hand": Reading(7, Quality.UNCERTAIN, STAMP, "substituted"),
        "Test": Reading(7, Quality.UNCERTAIN, STAMP, "test"),
        "Held": Reading(7, Quality.UNCERTAIN, STAMP, "operator-blocked"),
    }
    nodes = [f"PCSBat/{prefix}MMXU1.TotW.mag.f" for prefix in expected]
    async with connected(ied, nodes) as driver:
        assert await driver.read(nodes) == list(expected.values())


async def test_a_switch_between_its_positions_is_neither_open_nor_closed(ied):
    nodes = [f"PCSBat/{prefix}CSWI1.Pos.stVal" for prefix in ("Open", "Shut", "Mid")]
    async with connected(ied, nodes) as driver:
        opened, closed, between = await driver.read(nodes)
    assert (opened, closed) == (Reading(False, time=STAMP), Reading(True, time=STAMP))
    assert between.quality is Quality.UNCERTAIN


async def test_a_wrong_reference_spoils_only_itself_and_names_the_nearest(ied):
    wrong = {
        "Bat/MMXU1.TotW.mag.f": "no such logical device; the nearest is PCSBat",
        "PCSBat/MMXU9.TotW.mag.f": "no such logical node",
        "PCSBat/MMXU1.TotW.mag": "no such attribute; the nearest is TotW.mag.f",
        "PCSBat/MMXU1.TotW.q": "it is no number, state or position",
        "PCSBat/DWGC5.WSpt.Oper.ctlVal.f": "its ctlModel is status-only, so it cannot be operated",
    }
    async with connected(ied, [*wrong, SOC]) as driver:
        *bad, good = await driver.read([*wrong, SOC])
    assert bad == [Reading(None, Quality.BAD, detail=why) for why in wrong.values()]
    assert good.quality is Quality.GOOD


@pytest.mark.parametrize(("model", "selects"), [(1, False), (2, True), (3, False), (4, True)])
async def test_a_setpoint_goes_by_the_control_model_and_is_read_back_at_its_status(ied, model, selects):
    node, control = f"PCSBat/DWGC{model}.WSpt.Oper.ctlVal.f", f"Bat/DWGC{model}.WSpt"
    async with connected(ied, [node]) as driver:
        for setpoint in (-62.5, 40):
            assert await driver.write({node: setpoint}) == {}
            assert ied.heard() == [["select", control]] * selects + [["operate", control, [setpoint]]]
        # The device reverts by itself. What was last sent to the control would hide that.
        ied.set({f"DWGC{model}.WSpt.mxVal.f": 0.0})
        assert (await driver.read([node]))[0].value == 0


@pytest.mark.parametrize("model", [1, 2, 3, 4])
async def test_a_refused_command_stops_neither_the_next_node_nor_the_next_command(ied, model):
    node, setting = f"PCSBat/DWGC{model}.WSpt.Oper.ctlVal.f", "PCSBat/DWGC3.RvrtTms.setVal"
    async with connected(ied, [node, setting]) as driver:
        assert list(await driver.write({node: 666, setting: 30})) == [node]
        assert await driver.write({node: 0}) == {}
    assert [each[2] for each in ied.heard() if each[0] != "select"] == [30, [0]]


async def test_a_value_that_does_not_fit_is_refused_not_wrapped(ied):
    setting = "PCSBat/DWGC1.RvrtTms.setVal"
    async with connected(ied, [setting]) as driver:
        refused = await driver.write({setting: 2**31})
    assert refused == {setting: "the value does not fit its integer32 attribute"}
    assert ied.heard() == []


async def test_a_switch_and_a_reversion_time_are_written_only_when_they_differ(ied):
    switch, revert = "PCSBat/ShutCSWI1.Pos.Oper.ctlVal", "PCSBat/DWGC2.RvrtTms.setVal"
    points = {"Hall/CSWI1.Pos.stVal": switch, "ESS1/DWGC1.RvrtTms.setVal": revert}
    async with connected(ied, points) as driver:
        for closed in (True, True, False):
            assert await driver.write({revert: 120.0, switch: closed}) == {}
    assert ied.heard() == [
        ["write", "Bat/DWGC2.RvrtTms.setVal", 120],
        ["operate", "Bat/ShutCSWI1.Pos", False],
    ]


async def test_a_switch_in_local_is_not_closed_though_the_ied_would_obey(ied):
    local, remote = (f"PCSBat/{prefix}CSWI1.Pos.Oper.ctlVal" for prefix in ("Local", "Open"))
    async with connected(ied, {"Hall/CSWI1.Pos.stVal": local, "Yard/CSWI1.Pos.stVal": remote}) as driver:
        refused = await driver.write({local: True, remote: True})
    assert list(refused) == [local]
    assert refused[local].startswith("it is switched to Local, as PCSBat/LocalCSWI1.Loc shows")
    assert ied.heard() == [["operate", "Bat/OpenCSWI1.Pos", True]]


async def test_a_free_unbuffered_block_reports_and_a_buffered_one_is_left_alone(ied):
    reported = []
    async with connected(ied, [POWER, SOC]) as driver:
        await driver.subscribe([POWER, SOC], lambda *change: reported.append(change))
        ied.set({"DSTO1.UseSocPct.mag.f": 61.0, "MMXU1.TotW.mag.f": 12.5})
        await until(lambda: reported)
        assert (await driver.read([SOC]))[0].value == 61
    # The data set has no quality or time, so the driver fetched them.
    assert reported == [(POWER, Reading(12.5, Quality.GOOD, STAMP))]


async def test_a_named_buffered_block_is_enabled_and_a_wrong_name_is_logged(ied, caplog):
    """This server sends nothing from a buffered block, so test_mms_stand_in.py has the rest."""
    caplog.set_level(logging.INFO)
    async with connected(ied, [SOC], reports=["PCSBat/LLN0.nothing", "PCSBat/LLN0.brcb01"]) as driver:
        await driver.subscribe([SOC], print)
    assert "LLN0$RP$nothing is not used: there is no such block" in caplog.messages[0]
    assert caplog.messages[1:] == ["pcs reports 1 of its 1 inputs"]


async def test_a_block_that_another_client_has_leaves_the_values_to_polling(caplog):
    ied = IedProcess()
    caplog.set_level(logging.INFO)
    try:
        async with connected(ied, [POWER]) as first, connected(ied, [POWER]) as second:
            reported = []
            await first.subscribe([POWER], lambda *change: reported.append("first"))
            await second.subscribe([POWER], lambda *change: reported.append("second"))
            ied.set({"MMXU1.TotW.mag.f": 33.0})
            await until(lambda: reported)
            assert (await second.read([POWER]))[0].value == 33
    finally:
        ied.kill()
    assert reported == ["first"]
    assert caplog.messages == ["pcs reports 1 of its 1 inputs", "pcs reports 0 of its 1 inputs"]


async def test_closing_frees_the_threads_of_a_hung_device_and_drops_the_rest_of_the_write(ied):
    nodes = [f"PCSBat/DWGC{model}.WSpt.Oper.ctlVal.f" for model in (1, 3)]
    try:
        async with connected(ied, nodes, timeout_s=30) as driver:
            ied.freeze()
            with pytest.raises(TimeoutError):
                await asyncio.wait_for(driver.write(dict.fromkeys(nodes, 99)), 0.1)
        await until(lambda: not mms_threads())
    finally:
        ied.process.send_signal(signal.SIGCONT)
    async with connected(ied, nodes) as driver:
        assert 99 not in [reading.value for reading in await driver.read(nodes)]


async def test_a_connection_that_is_made_after_the_caller_gave_up_is_closed(ied):
    driver = driver_of(ied.endpoint, [POWER])
    ied.freeze()
    try:
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(driver.connect(), 0.1)
        await driver.close()
    finally:
        ied.process.send_signal(signal.SIGCONT)
    await until(lambda: not mms_threads())


def test_a_device_that_never_answers_cannot_keep_the_process_alive():
    program = """
import asyncio, sys
from microgrid_gateway.gateway.field.mms_driver import Device, MmsDriver
device = Device(name="d", endpoint=sys.argv[1], points={"p": {"node": "A/B.c.d"}}, timeout_s=30)
asyncio.run(asyncio.wait_for(MmsDriver(device).connect(), 0.1))
"""
    with socket.create_server(("127.0.0.1", 0)) as mute:
        endpoint = f"mms://127.0.0.1:{mute.getsockname()[1]}"
        ran = subprocess.run([sys.executable, "-c", program, endpoint], capture_output=True, timeout=25)
    assert ran.stderr.splitlines()[-1] == b"TimeoutError"


async def test_a_failure_to_connect_is_put_in_an_operators_words():
    async def failure(port):
        driver = driver_of(f"mms://127.0.0.1:{port}", [POWER], timeout_s=0.5)
        with pytest.raises((OSError, DeviceError)) as raised:
            await driver.connect()
        await driver.close()
        return describe(raised.value)

    def web_server(_, writer):
        writer.write(b"HTTP/1.1 400 Bad Request\r\n\r\n")
        writers.append(writer)

    writers = []
    async with await asyncio.start_server(web_server, "127.0.0.1", 0) as server:
        assert "does not speak MMS" in await failure(server.sockets[0].getsockname()[1])
        writers.pop().close()
    with socket.socket() as mute:
        mute.bind(("127.0.0.1", 0))
        assert await failure(mute.getsockname()[1]) == "connection refused"
        mute.listen()
        assert await failure(mute.getsockname()[1]) == "it does not answer"
