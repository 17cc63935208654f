import asyncio
from functools import partial

import pytest

from microgrid_gateway.gateway.field.driver import DeviceError
from microgrid_gateway.gateway.field.link import describe
from microgrid_gateway.gateway.field.modbus.driver import ModbusDriver
from microgrid_gateway.information_model.points.sample import Quality
from tests.gateway.field.modbus.unit import (
    POWER,
    SETPOINT,
    Unit,
    connected,
    device,
    over_serial,
    over_tcp,
    values,
)

FIRST, SECOND = "holding:0:int16", "holding:1:int16"
every_line = pytest.mark.parametrize(
    "serve", [over_tcp, over_serial, partial(over_tcp, rtu_frames=True)], ids=["tcp", "rtu", "rtu-tcp"]
)


async def until(is_so):
    async with asyncio.timeout(20):
        while not is_so():
            await asyncio.sleep(0.005)


@every_line
async def test_every_table_is_read_and_neighbours_share_a_request(serve):
    unit = Unit(
        holding={10: 0xFFFE, 11: 1, 12: 0xE240, 13: 2305, 14: 0xFFFF, 50: 4},
        input={10: 0x8000, 11: 0x4366},
        coil=dict.fromkeys(range(10), 0) | {9: 1},
        discrete={0: 1},
    )
    expected = {
        "holding:10:int16": -2,
        "holding:11:uint32": 123456,
        "holding:13:int16 sf=14": 230.5,
        "holding:50:uint16 bit=2": True,
        "holding:11:uint16 - holding:10:int16 + holding:50:int16": 7,
        "input:10:float32 words=low_first": 230.5,
        "discrete:0": True,
    } | {f"coil:{n}": n == 9 for n in range(10)}
    async with serve({1: unit}) as server, connected(server, list(expected)) as driver:
        assert await values(driver, *expected) == list(expected.values())
    assert unit.reads == [
        ("coil", 0, 10),
        ("discrete", 0, 1),
        ("holding", 10, 5),
        ("holding", 50, 1),
        ("input", 10, 2),
    ]
    assert not unit.writes


async def test_one_wrong_address_costs_only_its_own_point():
    nodes = [f"holding:{n}:int16" for n in range(5)]
    async with (
        over_tcp({1: Unit(holding={0: 10, 1: 11, 3: 13, 4: 14})}) as server,
        connected(server, nodes) as driver,
    ):
        readings = await driver.read(nodes)
    assert [each.value for each in readings] == [10, 11, None, 13, 14]
    assert (readings[2].quality, readings[2].detail) == (Quality.BAD, "exception 2, illegal data address")


@pytest.mark.parametrize("sf", [5, 500], ids=["beyond a hole", "beyond one request"])
async def test_a_value_is_never_scaled_by_the_factor_of_another_moment(sf):
    unit, node = Unit(holding={0: 2305, sf: 0xFFFF}), f"holding:0:int16 sf={sf}"
    async with over_tcp({1: unit}) as server, connected(server, [node]) as driver:
        assert await values(driver, node) == [230.5]
        unit.after_request = lambda: (
            unit.reads[-1] == ("holding", sf, 1) and unit.holding.update({0: 230, sf: 0})
        )
        assert await values(driver, node) == [None]
        assert await values(driver, node) == [230]


async def test_a_sum_with_a_missing_term_is_bad():
    node = f"{FIRST} + {SECOND} na=0x8000"
    async with over_tcp({1: Unit(holding={0: 5, 1: 0x8000})}) as server, connected(server, [node]) as driver:
        [reading] = await driver.read([node])
    assert (reading.value, reading.quality, reading.detail) == (None, Quality.BAD, "not available: 0x8000")


@pytest.mark.parametrize(
    "reply",
    [
        "03020001",
        "0306000100020003",
        "03040001",
        "0304000100",
        "030200010002",
        "0300",
        "03",
        "8304",
        "8363",
        "83",
    ],
)
async def test_a_short_long_or_exceptional_reply_is_bad_quality(reply):
    unit = Unit(holding={0: 1, 1: 2})
    async with over_tcp({1: unit}) as server, connected(server, [FIRST, SECOND]) as driver:
        unit.distort = lambda _: bytes.fromhex(reply)
        readings = await driver.read([FIRST, SECOND])
        assert [(each.value, each.quality) for each in readings] == [(None, Quality.BAD)] * 2
        unit.distort = lambda reply: reply
        assert await values(driver, FIRST, SECOND) == [1, 2]


@pytest.mark.parametrize(
    ("serve", "place"),
    [(over_tcp, 1), (over_tcp, 3), (over_tcp, 6), (over_tcp, 7), (over_serial, 4)],
    ids=["transaction", "protocol", "unit", "function", "checksum"],
)
async def test_a_reply_to_something_else_is_no_reply(serve, place):
    async with (
        serve({1: Unit(holding={0: 1})}) as server,
        connected(server, [FIRST], timeout_s=0.1) as driver,
    ):
        server.frame = lambda frame: frame[:place] + bytes([frame[place] ^ 7]) + frame[place + 1 :]
        with pytest.raises(TimeoutError):
            await driver.read([FIRST])


async def test_a_unit_that_its_converter_cannot_reach_is_unreachable():
    unit = Unit()
    unit.distort = lambda _: b"\x83\x0b"
    async with over_tcp({1: unit}) as server, connected(server, [FIRST]) as driver:
        with pytest.raises(DeviceError, match="does not answer its gateway"):
            await driver.read([FIRST])


@every_line
async def test_a_late_reply_is_not_taken_for_the_next(serve):
    slow = Unit(holding={0: 1, 1: 2})
    slow.held = asyncio.Event()
    async with serve({1: slow, 2: Unit()}) as server, connected(server, [FIRST], unit=2):
        async with connected(server, [FIRST], timeout_s=0.1) as driver:
            with pytest.raises(TimeoutError):
                await driver.read([FIRST])
        async with connected(server, [SECOND], timeout_s=1) as driver:
            asyncio.get_running_loop().call_later(0.02, slow.held.set)
            assert await values(driver, SECOND) == [2]


@every_line
async def test_a_cancelled_request_keeps_the_line_and_a_cancelled_write_is_never_sent(serve):
    unit = Unit(holding={0: 1, 1: 2, 2: 0})
    unit.held, points = asyncio.Event(), {POWER: FIRST, "Other/x": SECOND, SETPOINT: "holding:2:int16"}
    async with serve({1: unit}) as server, connected(server, points) as driver:
        sent = asyncio.create_task(driver.read([FIRST]))
        await until(lambda: unit.reads)
        queued = asyncio.create_task(driver.write({"holding:2:int16": 50}))
        await asyncio.sleep(0)
        sent.cancel(), queued.cancel()
        asyncio.get_running_loop().call_later(0.02, unit.held.set)
        assert await values(driver, SECOND) == [2]
    assert not unit.writes


@every_line
async def test_units_share_one_connection_and_outlive_a_silent_one(serve):
    async with (
        serve({1: Unit(holding={0: 11}), 2: Unit(holding={0: 22})}) as server,
        connected(server, [FIRST], unit=1) as one,
        connected(server, [FIRST], unit=2) as two,
    ):
        for _ in range(2):
            async with connected(server, [FIRST], unit=3, timeout_s=0.05) as silent:
                asked = (values(each, FIRST) for each in (silent, one, two))
                nothing, *answers = await asyncio.gather(*asked, return_exceptions=True)
            assert (type(nothing), answers) == (TimeoutError, [[11], [22]])
        assert len(server.writers) <= 1


async def test_a_dropped_connection_is_noticed_at_once_and_a_new_driver_connects_again():
    unit = Unit(holding={0: 1})
    async with over_tcp({1: unit}) as server, connected(server, [FIRST]) as old:
        unit.after_request = server.drop
        with pytest.raises(ConnectionError):
            await old.read([FIRST])
        unit.after_request = lambda: None
        async with connected(server, [FIRST]) as new:
            await old.close()
            assert await values(new, FIRST) == [1]


async def test_a_port_that_cannot_be_opened_says_why(tmp_path):
    async def why(endpoint):
        with pytest.raises((OSError, DeviceError)) as failure:
            await ModbusDriver(device(endpoint, {POWER: FIRST})).connect()
        return describe(failure.value)

    assert await why(f"modbus-rtu://{tmp_path}/ttyUSB0") == "no such file or directory"
    async with over_serial({}) as server, connected(server, [FIRST]):
        assert "holds the port" in await why(server.endpoint.replace("115200", "9600"))
