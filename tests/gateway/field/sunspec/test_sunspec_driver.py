"""What the driver writes, as pysunspec2 reads it back from the device."""

from contextlib import asynccontextmanager
from datetime import UTC, datetime

import pytest

from microgrid_gateway.errors import InputError
from microgrid_gateway.gateway.clock import SimulatedClock
from microgrid_gateway.gateway.demo import CAMPUS
from microgrid_gateway.gateway.field.driver import DeviceError
from microgrid_gateway.gateway.field.drivers import driver_for
from microgrid_gateway.gateway.field.link import Link
from microgrid_gateway.gateway.inputs.measurements import Measurements
from microgrid_gateway.gateway.live import LivePoints
from microgrid_gateway.information_model.connections import Device
from microgrid_gateway.information_model.points.sample import Quality
from microgrid_gateway.information_model.points.table import point_table
from microgrid_gateway.information_model.site_file import load_site

from .device import IN_PERCENT, TIMER, array, battery_124, battery_704, chain, common, meter, model, serving

SITE = load_site(CAMPUS)
POWER, WSPT, RVRT = "ESS1/MMXU1.TotW.mag.f", "ESS1/DWGC1.WSpt.mxVal.f", "ESS1/DWGC1.RvrtTms.setVal"
SETPOINT, LIMIT = "storage.setpoint", "pv.limit"


def entry(endpoint, points):
    return Device(name="der", endpoint=endpoint, preset="sunspec", timeout_s=30, points=points)


@asynccontextmanager
async def connected(registers, node="inverter.W", **quirks):
    with serving(registers, **quirks) as device:
        driver = driver_for(SITE, entry(device.endpoint, {POWER: {"node": node}}))
        try:
            await driver.connect()
            yield device, driver
        finally:
            await driver.close()


async def value(driver, node):
    (reading,) = await driver.read([node])
    assert (reading.quality is Quality.GOOD) == (reading.value is not None)
    return reading.value


async def test_704_gets_its_timer_first_and_its_enable_last():
    async with connected(battery_704()) as (device, driver):
        assert await driver.write({SETPOINT: -75_000}) == {}
        order = ["WSetRvrt", "WSetEnaRvrt", "WSetRvrtTms", "WSet", "WSetMod", "WSetEna"]
        assert device.writes == [f"704.{name}" for name in order]
        assert device.shows(704, *order) == [0, 1, 120, -75_000, 1, 1]

        device.writes.clear()
        await driver.write({"storage.reversion": 120, SETPOINT: 10_000})
        assert device.writes == ["704.WSet", "704.WSetEna"]


async def test_704_in_percent_is_of_the_setting_rather_than_the_rating():
    async with connected(battery_704(**IN_PERCENT | TIMER)) as (device, driver):
        await driver.write({SETPOINT: 50_000})
        assert device.shows(704, "WSetPct", "WSetMod", "WSetPctRvrt", "WSetEna") == [25, 0, 0, 1]


@pytest.mark.parametrize(
    ("watts", "shown"), [(50_000, [25, -25, 0]), (-50_000, [-25, 25, 1]), (0, [0, 0, 0])]
)
async def test_124_closes_its_window_on_the_setpoint(watts, shown):
    async with connected(battery_124()) as (device, driver):
        assert await driver.write({SETPOINT: watts}) == {}
        assert device.shows(124, "OutWRte", "InWRte", "ChaGriSet") == shown
        assert device.shows(124, "StorCtl_Mod", "InOutWRte_RvrtTms") == [3, 120]
        assert device.writes[-2:] == ["124.OutWRte", "124.StorCtl_Mod"]
        assert await value(driver, SETPOINT) == watts


async def test_a_changed_scale_factor_is_used_at_once():
    async with connected(battery_704()) as (device, driver):
        await driver.write({SETPOINT: 20_000})
        device.set("704.WSet_SF", -1)
        await driver.write({SETPOINT: 20_000})
        assert device.shows(704, "WSet") == [20_000]


@pytest.mark.parametrize(
    ("registers", "watts"),
    [
        (battery_124(), -201_000),
        (battery_704(**IN_PERCENT), 201_000),
        (battery_704(**IN_PERCENT | {"WSetPct_SF": -3}), 100_000),
        (battery_704(**IN_PERCENT | {"WSetPct_SF": -32768}), 1000),
        (array(), 1000),
    ],
)
async def test_a_setpoint_that_cannot_be_given_writes_nothing(registers, watts):
    async with connected(registers) as (device, driver):
        assert list(await driver.write({SETPOINT: watts})) == [SETPOINT]
        assert device.writes == []


async def test_without_its_timer_a_battery_only_stands_by():
    async with connected(battery_704()) as (device, driver):
        device.refused.add("704.WSetRvrtTms")
        assert "WSetRvrtTms" in (await driver.write({SETPOINT: 50_000}))[SETPOINT]
        assert device.shows(704, "WSetEna") == [0]
        assert await driver.write({SETPOINT: 0}) == {}
        assert device.shows(704, "WSet", "WSetEna") == [0, 1]


async def test_an_old_setpoint_is_not_enabled_when_the_new_one_is_refused():
    async with connected(battery_704()) as (device, driver):
        device.refused.add("704.WSet")
        assert await driver.write({SETPOINT: 0})
        assert device.shows(704, "WSetEna") == [0]


async def test_a_device_in_local_is_not_commanded():
    async with connected(battery_704()) as (device, driver):
        device.set("715.LocRemCtl", 1)
        assert await driver.write({SETPOINT: 1000}) == {SETPOINT: "the device is in Local"}
        assert (device.writes, await value(driver, "storage.state")) == ([], 10)


@pytest.mark.parametrize(
    ("point", "word", "state"), [("701.InvSt", 6, 11), ("701.InvSt", 7, 3), ("713.Sta", 2, 11)]
)
async def test_states_are_translated(point, word, state):
    async with connected(battery_704()) as (device, driver):
        device.set(point, word)
        assert await value(driver, "storage.state") == state


@pytest.mark.parametrize("discarded", [None, "704.WSet", "704.WSetEna", "704.WSetMod", "704.WSetRvrtTms"])
async def test_a_link_finds_a_write_that_was_acknowledged_and_discarded(discarded):
    points = {
        POWER: {"node": "inverter.W", "scale": 0.001},
        WSPT: {"node": SETPOINT, "scale": 0.001},
        RVRT: {"node": "storage.reversion", "readback": "storage.reversion"},
    }
    clock = SimulatedClock(datetime(2026, 3, 10, tzinfo=UTC))
    live = LivePoints(point_table(SITE), clock)
    with serving(battery_704()) as device:
        device.discarded.add(discarded)
        der, measurements = entry(device.endpoint, points), Measurements(SITE, live, clock, [POWER])
        link = Link(der, lambda: driver_for(SITE, der), live.table, measurements, clock, 5)
        await link.connect()
        await link.write({RVRT: 120, WSPT: -40.004})
        await link.read([POWER], 10)
        await link.close()
    assert live.number(POWER) == -30
    assert (link.readbacks == pytest.approx({RVRT: 120, WSPT: -40.004})) == (discarded is None)


async def test_a_limit_is_rounded_down_and_reads_back_as_given():
    async with connected(array()) as (device, driver):
        await driver.write({LIMIT: 120_000})
        assert (device.writes, await value(driver, LIMIT)) == ([], 120_000)
        await driver.write({LIMIT: 29_900})
        assert device.writes == ["123.WMaxLimPct_RvrtTms", "123.WMaxLimPct", "123.WMaxLim_Ena"]
        assert device.shows(123, "WMaxLimPct", "WMaxLimPct_RvrtTms", "WMaxLim_Ena") == [29, 120, 1]
        assert await value(driver, LIMIT) == 29_900
        device.set("123.WMaxLim_Ena", 0)
        assert await value(driver, LIMIT) == 100_000
        await driver.write({LIMIT: 0})
        await driver.write({LIMIT: 120_000})
        assert device.shows(123, "WMaxLimPct") == [100]


async def test_704_limits_an_array_too():
    limit = {"WMaxLimPct": 1000, "WMaxLimPct_SF": -1, "WMaxLimPctEna": 0, "WMaxLimPctRvrtTms": 0}
    async with connected(battery_704(**limit)) as (device, driver):
        await driver.write({LIMIT: 61_000})
        assert device.shows(704, "WMaxLimPct", "WMaxLimPctEna", "WMaxLimPctRvrtTms") == [30.5, 1, 120]


@pytest.mark.parametrize(("maker", "times"), [("SMA", 1), ("Fronius", 3)])
async def test_an_enable_that_is_kept_in_flash_is_written_once(maker, times):
    async with connected(array(maker)) as (device, driver):
        for watts in (10_000, 20_000, 30_000):
            await driver.write({LIMIT: watts})
        assert device.writes.count("123.WMaxLim_Ena") == times


@pytest.mark.parametrize(
    ("raw", "watts"),
    [
        ({"W": -32768, "St": 0xFFFF}, 0),
        ({"W": -32768, "W_SF": -32768, "St": 2}, 0),
        ({"W": -32768, "St": 4}, None),
        ({"W": -32768, "St": 7}, None),
        ({"W": -32768, "St": 0xFFFF, "A": 50}, None),
        ({"W_SF": -32768, "St": 0xFFFF}, None),
    ],
)
async def test_only_an_inverter_without_any_sign_of_work_is_asleep(raw, watts):
    async with connected(array(**raw)) as (device, driver):
        assert (await value(driver, "pv.W"), await value(driver, "inverter.W")) == (watts, None)
        device.refused.add("123.WMaxLimPct")
        assert bool(await driver.write({LIMIT: 5000})) == (watts is None)


async def test_a_value_is_never_scaled_by_another_moments_factor():
    async with connected(battery_704(), most=70) as (device, driver):
        assert await value(driver, "inverter.W") == -30_000

        def rescale():  # between the request for W and that for its scale factor
            device.set("701.W", -300)
            device.set("701.W_SF", 2)

        device.after_read = rescale
        assert await value(driver, "inverter.W") == -30_000


async def test_a_second_meter_may_be_of_another_model():
    async with connected(chain(common(), meter(), common(), model(213, W=12.5)), "meter#2.W") as (_, driver):
        assert await value(driver, "meter#2.W") == 12.5


async def test_nothing_is_written_into_models_that_have_moved():
    async with connected(array()) as (device, driver):
        device.registers = chain(common(), model(113), model(121), model(123), model(120))
        with pytest.raises(DeviceError, match="models have changed"):
            await driver.write({LIMIT: 0})
        assert device.writes == []


async def test_a_model_that_appears_later_is_looked_for():
    async with connected(chain(common())) as (device, driver):
        assert await value(driver, "inverter.W") is None
        device.registers = array()
        with pytest.raises(DeviceError, match="models have changed"):
            await driver.read(["inverter.W"])


async def test_a_writable_point_can_carry_the_heartbeat():
    async with connected(battery_704(), "715.ControllerHb") as (device, driver):
        assert await driver.write({"715.ControllerHb": 9}) == {}
        assert device.shows(715, "ControllerHb") == [9]


@pytest.mark.parametrize(
    ("ref", "node", "advice"),
    [
        (POWER, "holding:40083:int16", "no SunSpec node"),
        (POWER, "meter.TotWhImport", "nearest is 'TotWhImp'"),
        (POWER, "1.Mn", "no number"),
        (WSPT, "inverter.W", "cannot be"),
        (WSPT, "storage.SoC", "cannot be"),
    ],
)
def test_a_wrong_node_is_found_without_connecting(ref, node, advice):
    with pytest.raises(InputError, match=advice):
        driver_for(SITE, entry("modbus://127.0.0.1:1", {ref: {"node": node}}))


@pytest.mark.parametrize(
    ("points", "advice"),
    [({}, "`scan` prints"), ({WSPT: {"node": SETPOINT, "write": "on_change"}}, "Remove write")],
)
def test_keys_that_would_do_nothing_are_refused(points, advice):
    with pytest.raises(ValueError, match=advice):
        entry("modbus://127.0.0.1:1", points)


async def test_an_empty_model_124_has_no_state_of_charge():
    async with connected(battery_124()) as (device, driver):
        device.set("124.WChaMax", 0)
        assert await value(driver, "storage.SoC") is None
