import re
from contextlib import asynccontextmanager

import pytest

from microgrid_gateway.errors import InputError
from microgrid_gateway.gateway.field.modbus.driver import ModbusDriver
from tests.gateway.field.modbus.unit import (
    FLAG,
    HEARTBEAT,
    POWER,
    REVERT,
    SETPOINT,
    Unit,
    connected,
    device,
    over_tcp,
    values,
)

SIGNED, UNSIGNED = "holding:0:int16", "holding:0:uint16"
ENABLE = {"node": "holding:5:uint16", "value": 802}
DIRECTION = {"node": "holding:6:uint16", "charge": 0xAA, "discharge": 0xBB, "idle": 0xCC}


@asynccontextmanager
async def battery(node, others=None, settings=None, **binding):
    unit = Unit(holding=dict.fromkeys(range(10), 0), coil={20: 0, 21: 0})
    points = {SETPOINT: {"node": node, **binding}, **(others or {})}
    async with over_tcp({1: unit}) as server, connected(server, points, modbus=settings or {}) as driver:

        async def order(value):
            """The writes that it leads to, or why it is refused and those that were made."""
            unit.writes.clear()
            refused = await driver.write({node: value})
            return (refused[node], unit.writes) if refused else unit.writes

        unit.order, unit.driver = order, driver
        yield unit


async def test_a_setpoint_that_does_not_fit_is_refused_before_anything_is_written():
    async with battery(SIGNED, modes=[ENABLE]) as unit:
        assert await unit.order(40_000) == ("40000 does not fit int16", [])
        assert await unit.order(-32768) == [(0, 0), (5, 802), (0, 0x8000)]


async def test_a_setpoint_takes_the_scale_factor_of_the_moment_and_a_standby_needs_none():
    async with battery(f"{SIGNED} sf=1") as unit:
        unit.holding[1] = 2
        assert await unit.order(40_000) == [(0, 400)]
        unit.holding[1] = 0x8000
        assert await unit.order(100) == ("its scale factor is not available: 0x8000", [])
        assert await unit.order(0) == [(0, 0)]


async def test_the_reversion_time_goes_first_and_the_signs_of_life_last():
    others = {HEARTBEAT: "coil:20", FLAG: "holding:3:uint16", REVERT: "holding:2:uint16"}
    async with battery("holding:0:int32", others) as unit:
        await unit.driver.write(
            {"coil:20": 7, "holding:3:uint16": True, "holding:0:int32": -2, others[REVERT]: 30}
        )
        await unit.driver.write({"coil:20": 8})
        assert unit.writes == [(2, 30), (0, 0xFFFF, 0xFFFE), (20, 1), (3, 1), (20, 0)]
        assert unit.functions == [6, 16, 5, 6, 5]
        assert (await values(unit.driver, "holding:3:uint16"))[0] is True


async def test_a_device_may_want_only_the_multiple_functions_and_a_constant_for_its_watchdog():
    others = {HEARTBEAT: {"node": "holding:2:uint16", "constant": 0x55}, FLAG: "coil:20"}
    async with battery(SIGNED, others, {"write_function": "multiple"}) as unit:
        await unit.driver.write({SIGNED: 5, "holding:2:uint16": 1234, "coil:20": True})
        assert (unit.writes, unit.functions) == ([(0, 5), (2, 0x55), (20, 1)], [16, 16, 15])


async def test_charge_and_discharge_are_never_both_set():
    async with battery(UNSIGNED, charge_node="holding:1:uint16") as unit:
        assert await unit.order(50) == [(1, 0), (0, 50)]
        assert await unit.order(-20) == [(0, 0), (1, 20)]
        assert await values(unit.driver, UNSIGNED) == [-20]
        unit.read_only = {1}
        assert await unit.order(50) == ("exception 2, illegal data address", [])


async def test_a_standby_reaches_one_direction_though_the_other_is_refused():
    async with battery(UNSIGNED, charge_node="holding:1:uint16") as unit:
        await unit.order(-20)
        unit.read_only = {0}
        assert await unit.order(0) == ("exception 2, illegal data address", [(1, 0)])


async def test_power_is_zero_while_the_direction_changes():
    async with battery(UNSIGNED, charge_node=UNSIGNED, modes=[DIRECTION]) as unit:
        assert await unit.order(50) == [(0, 0), (6, 0xBB), (0, 50)]
        assert await unit.order(40) == [(0, 40)]
        assert await unit.order(-20) == [(0, 0), (6, 0xAA), (0, 20)]
        assert await values(unit.driver, UNSIGNED) == [-20]
        unit.read_only = {6}
        assert await unit.order(50) == ("exception 2, illegal data address", [(0, 0)])


async def test_enabling_does_not_revive_an_old_setpoint_and_a_lost_mode_is_noticed_and_restored():
    confirm = {"node": "coil:20", "value": 1, "order": "after", "write": "always"}
    async with battery(SIGNED, modes=[ENABLE, confirm]) as unit:
        unit.holding[0] = 200
        assert await unit.order(10) == [(0, 0), (5, 802), (0, 10), (20, 1)]
        assert await unit.order(10) == [(0, 10), (20, 1)]
        unit.coil[20] = 0
        assert await values(unit.driver, SIGNED) == [10]
        unit.holding[5] = 803
        [reading] = await unit.driver.read([SIGNED])
        assert (reading.value, reading.detail) == (None, "holding:5 does not hold the mode 802")
        assert (5, 802) in await unit.order(10)


async def test_renewing_a_mode_that_clears_itself_does_not_interrupt_the_power():
    async with battery(SIGNED, modes=[ENABLE | {"write": "always"}]) as unit:
        await unit.order(10)
        unit.holding[5] = 0
        assert await unit.order(10) == [(5, 802), (0, 10)]


async def test_modes_follow_the_battery_where_the_device_counts_charging_positive():
    async with battery(SIGNED, sign=-1, modes=[DIRECTION]) as unit:
        assert await unit.order(30) == [(0, 0), (6, 0xAA), (0, 30)]


async def test_on_change_writes_again_only_what_the_device_has_lost():
    async with battery(SIGNED, write="on_change") as unit:
        assert [list(await unit.order(kw)) for kw in (10, 10.2, 11)] == [[(0, 10)], [], [(0, 11)]]
        unit.holding[0] = 0
        assert await unit.order(11) == [(0, 11)]
        unit.write_only = {0}
        assert [list(await unit.order(kw)) for kw in (11, 12, 12)] == [[], [(0, 12)], []]


async def test_a_write_that_is_confirmed_wrongly_is_refused():
    async with battery(SIGNED) as unit:
        unit.distort = lambda reply: reply[:-1] + b"\0"
        assert await unit.order(7) == ("the device confirmed another write than was sent", [(0, 7)])


async def test_an_unanswered_write_is_not_repeated():
    unit = Unit(holding={0: 0})
    unit.distort = lambda _: None
    async with over_tcp({1: unit}) as server, connected(server, {SETPOINT: SIGNED}, timeout_s=0.3) as driver:
        with pytest.raises(TimeoutError):
            await driver.write({SIGNED: 7})
    assert unit.writes in ([], [(0, 7)])  # on a busy machine the server may not have had its turn


@pytest.mark.parametrize(
    ("points", "advice"),
    [
        ({SETPOINT: "input:0:int16"}, "needs whole holding registers"),
        ({FLAG: "holding:0:uint16 bit=1"}, "needs whole holding registers"),
        ({SETPOINT: "coil:0"}, "a coil cannot hold"),
        ({SETPOINT: f"{SIGNED} + holding:1:int16"}, "no Modbus node"),
        ({SETPOINT: UNSIGNED}, "one direction only"),
        ({SETPOINT: f"{SIGNED} na=0"}, "would mean 'not available'"),
        ({SETPOINT: {"node": UNSIGNED, "charge_node": UNSIGNED, "modes": [ENABLE]}}, "tells which"),
        ({SETPOINT: {"node": UNSIGNED, "charge_node": "holding:1:uint16", "sign": -1}}, "swap the two"),
        ({SETPOINT: {"node": SIGNED, "modes": [ENABLE | {"value": -1}]}}, "-1 does not fit uint16"),
        ({SETPOINT: "holding:0:int32", REVERT: "holding:1:uint16"}, "holding:1 is already written"),
        ({REVERT: {"node": UNSIGNED, "modes": [DIRECTION]}}, "only a battery's setpoint"),
        ({SETPOINT: {"node": SIGNED, "constant": 1}}, "constant is only for"),
        ({HEARTBEAT: {"node": UNSIGNED, "write": "on_change"}}, "fed in every cycle"),
        ({POWER: {"node": SIGNED, "modes": [ENABLE]}}, "it is a measurement"),
    ],
)
def test_a_mapping_that_cannot_work_is_refused_before_connecting(points, advice):
    with pytest.raises(InputError, match=re.escape(advice)):
        ModbusDriver(device("modbus://127.0.0.1:1", points))
