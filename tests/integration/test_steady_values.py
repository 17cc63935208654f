"""A subscription is silent about a steady value. Reading it again must not hold up a setpoint."""

import pytest

from microgrid_gateway.gateway.field.opcua_driver import OpcUaDriver
from microgrid_gateway.information_model.points.references import EXPORTED
from microgrid_gateway.information_model.points.sample import Quality

from .rig import OPERATOR, campus, running

SOC = "ESS1/DSTO1.UseSocPct.mag.f"
SETPOINT = "ESS1/DWGC1.WSpt.mxVal.f"
NIGHT = "2026-03-10 01:00"  # nothing is exported, so that counter stands still. Control does not need it


@pytest.fixture
def requests(monkeypatch):
    """What the plant is asked, in order: "write", or which of three points a read takes."""
    log, read, write = [], OpcUaDriver.read, OpcUaDriver.write

    async def logged_read(driver, nodes):
        log.append({node.partition(";s=")[2] for node in nodes} & {SOC, SETPOINT, EXPORTED})
        return await read(driver, nodes)

    async def logged_write(driver, values):
        log.append("write")
        return await write(driver, values)

    monkeypatch.setattr(OpcUaDriver, "read", logged_read)
    monkeypatch.setattr(OpcUaDriver, "write", logged_write)
    return log


@pytest.fixture
async def rig(tmp_path, requests):
    """With a cycle of 5 s and an age limit of 30 s, a value is due after 10 s of silence."""
    async with running(tmp_path, campus(control={"cycle_s": 5}), at=NIGHT) as rig:
        requests.clear()
        yield rig


async def test_a_steady_value_is_read_after_the_write_and_stays_good(rig, requests):
    for _ in range(12):
        await rig.advance(5)
        assert rig.station.live[EXPORTED].quality is Quality.GOOD
        assert rig.station.measurements.age_s(EXPORTED) < 10
    assert requests == [{SOC, SETPOINT}, "write", {EXPORTED}] * 12


async def test_a_value_that_is_due_all_the_same_is_read_before_the_decision(rig, requests):
    rig.clock.skip(60)
    await rig.advance(5)
    assert requests == [{SOC, SETPOINT, EXPORTED}, "write"]
    assert rig.station.live[EXPORTED].quality is Quality.GOOD


async def test_a_command_is_acknowledged_without_a_read_ahead(rig, requests):
    rig.clock.skip(6)
    await rig.station.commands.write(OPERATOR, "ESS1/DWGC1.WSpt.Oper.ctlVal.f", -10.0)
    assert requests == [{SOC, SETPOINT}, "write"]


async def test_a_read_ahead_that_fails_is_a_lost_connection(rig, monkeypatch):
    read = OpcUaDriver.read

    async def failing_read(driver, nodes):
        if any(node.endswith(EXPORTED) for node in nodes):
            raise TimeoutError
        return await read(driver, nodes)

    monkeypatch.setattr(OpcUaDriver, "read", failing_read)
    await rig.advance(5)
    assert {rig.station.live[ref].quality for ref in (SOC, EXPORTED)} == {Quality.DISCONNECTED}
    await rig.advance(5)
    assert not rig.flag
    assert rig.alarms[0].endswith("is unreachable: it does not answer")


async def test_with_an_age_limit_of_four_cycles_it_is_read_once_before_each_decision(tmp_path, requests):
    async with running(tmp_path, campus(control={"max_age_s": 40}), at=NIGHT) as rig:
        requests.clear()
        await rig.advance(30)
        assert requests == [{SOC, SETPOINT, EXPORTED}, "write"] * 3
