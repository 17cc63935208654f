"""A standby is attempted in full, never starts the battery, and depends on nothing that it does not need."""

import asyncio
from datetime import UTC, datetime

import pytest

from microgrid_gateway.gateway.clock import SimulatedClock
from microgrid_gateway.gateway.demo import CAMPUS
from microgrid_gateway.gateway.field.devices import Field
from microgrid_gateway.gateway.field.link import connect_timeouts
from microgrid_gateway.gateway.field.write_order import write_timeouts
from microgrid_gateway.gateway.inputs.measurements import Measurements
from microgrid_gateway.gateway.live import LivePoints
from microgrid_gateway.information_model.points.table import point_table
from microgrid_gateway.information_model.site_file import load_site
from tests.gateway.field.modbus.test_commanding import DIRECTION, ENABLE, SIGNED, UNSIGNED, battery
from tests.gateway.field.modbus.unit import POWER, REVERT, SETPOINT, SOC, Unit, device, over_tcp

REFUSED = "exception 2, illegal data address"
CONFIRM = {"node": "coil:20", "value": 1, "order": "after", "write": "always"}


def reads_zero(unit):
    unit.distort = lambda reply: b"\3\2\0\0" if reply[0] == 3 and unit.reads[-1][1] == 0 else reply


def field_of(*devices):
    site, clock = load_site(CAMPUS), SimulatedClock(datetime(2026, 3, 10, tzinfo=UTC))
    live = LivePoints(point_table(site), clock)
    return Field(site, devices, live.table, Measurements(site, live, clock, [POWER, SOC]), clock)


async def test_a_register_that_always_reads_zero_gets_its_zero():
    async with battery(SIGNED, write="on_change") as unit:
        reads_zero(unit)
        assert [list(await unit.order(kw)) for kw in (0, 50, 0, 0)] == [[(0, 0)], [(0, 50)], [(0, 0)], []]
    async with battery(UNSIGNED, charge_node=UNSIGNED, modes=[DIRECTION]) as unit:
        reads_zero(unit)
        await unit.order(200)
        assert await unit.order(-5) == [(0, 0), (6, 0xAA), (0, 5)]


@pytest.mark.parametrize("enable", [ENABLE, ENABLE | {"write": "always"}, ENABLE | {"order": "after"}])
async def test_a_refused_setpoint_does_not_leave_an_old_one_enabled(enable):
    async with battery(SIGNED, modes=[enable]) as unit:
        unit.holding[0], unit.holding[5], unit.read_only = 200, 803, {0}
        assert await unit.order(0) == (REFUSED, [])
        assert (await unit.order(10))[0] == REFUSED
        assert unit.holding[5] == 803
        unit.write_only = {5}
        assert await unit.order(10) == (REFUSED, [])


async def test_a_battery_that_takes_no_setpoint_until_it_is_enabled_can_be_commanded():
    async with battery(SIGNED, modes=[ENABLE]) as unit:
        unit.read_only = {0}
        unit.after_request = lambda: unit.holding[5] and unit.read_only.clear()
        assert await unit.order(10) == [(5, 802), (0, 10)]


@pytest.mark.parametrize(
    ("direction", "refused", "writes"),
    [
        (DIRECTION, 0, [(6, 0xCC)]),
        (DIRECTION, 6, [(0, 0), (20, 1)]),
        (DIRECTION | {"idle": DIRECTION["charge"]}, 0, []),
    ],
)
async def test_a_standby_goes_on_after_a_refusal_as_far_as_is_safe(direction, refused, writes):
    async with battery(UNSIGNED, charge_node=UNSIGNED, modes=[direction, CONFIRM]) as unit:
        await unit.order(50)
        unit.read_only = {refused}
        assert await unit.order(0) == (REFUSED, writes)


async def test_a_battery_that_refuses_its_reversion_time_gets_zero():
    timer = "holding:2:uint16"
    async with battery(SIGNED, {REVERT: timer}) as unit:
        unit.read_only = {2}
        refused = await unit.driver.write({timer: 120, SIGNED: 50})
        assert (refused[SIGNED], unit.writes) == (f"its reversion time was refused: {REFUSED}", [(0, 0)])
        assert await unit.driver.write({timer: 120, SIGNED: 0}) == {timer: REFUSED}


async def test_a_boolean_is_not_shown_as_the_setpoint_in_force():
    async with over_tcp({1: Unit(holding={0: 0}, coil={0: 0})}) as server:
        field = field_of(device(server.endpoint, {SETPOINT: {"node": SIGNED, "readback": "coil:0"}}))
        async with field.connected():
            assert await field.write({SETPOINT: 0})
            await field.read()
            assert field.readback(SETPOINT) is None


@pytest.mark.slow
async def test_a_standby_outwaits_a_silent_neighbour():
    meter, ess = Unit(holding={0: 0}), Unit(holding={0: 50})
    async with over_tcp({1: meter, 2: ess}) as server:
        field = field_of(
            device(server.endpoint, {POWER: SIGNED}, name="meter", timeout_s=6),
            device(server.endpoint, {SETPOINT: SIGNED}, unit=2, timeout_s=1),
        )
        async with field.connected():
            asked = asyncio.Event()
            meter.distort = lambda _: asked.set()
            reading = asyncio.create_task(field.links[0].read([POWER], 10))
            await asyncio.wait_for(asked.wait(), 20)
            assert await field.write({SETPOINT: 0})
            await reading
            assert (field.links[0].fault, ess.holding[0]) == ("it does not answer", 0)


def test_the_deadlines_leave_room_for_pauses_and_neighbours():
    points = {SETPOINT: {"node": UNSIGNED, "charge_node": "holding:1:uint16", "modes": [ENABLE, DIRECTION]}}
    ess = device("modbus://127.0.0.1", points, timeout_s=0.1, modbus={"pause_s": 1})
    meter = device("modbus://127.0.0.1:502", {POWER: SIGNED}, timeout_s=0.1, modbus={"connect_pause_s": 10})
    elsewhere = device("modbus://127.0.0.1:503", {POWER: SIGNED})
    alone = write_timeouts(ess, points)
    assert alone * ess.timeout_s > 9  # three reads and six writes, each after its pause
    assert write_timeouts(ess, points, [ess, elsewhere]) == alone < write_timeouts(ess, points, [ess, meter])
    assert connect_timeouts(meter) * meter.timeout_s > 10
