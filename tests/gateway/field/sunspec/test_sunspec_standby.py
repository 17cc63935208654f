"""A standby is tried in full, needs no rating or scale factor, and never starts the battery."""

import pytest

from .device import IN_PERCENT, IN_WATTS, TIMER, battery_124, battery_704
from .test_sunspec_driver import SETPOINT, connected, value

IN_BOTH = IN_WATTS | IN_PERCENT | TIMER


def raw(device, model_id, *names):
    points = device.peer().models[model_id][0].points
    return [points[name].value for name in names]


@pytest.mark.parametrize(
    ("registers", "point", "word"),
    [
        (battery_124(), "124.WChaMax", 0),
        (battery_124(), "124.WChaMax", 0xFFFF),
        (battery_124(), "124.InOutWRte_SF", 0x8000),
        (battery_704(), "704.WSet_SF", 0x8000),
        (battery_704(**IN_PERCENT), "704.WSetPct_SF", 0x8000),
        (battery_704(**IN_PERCENT), "702.WMax", 0),
    ],
)
@pytest.mark.parametrize("reconnects", [False, True])
async def test_it_needs_no_rating_or_scale_factor(registers, point, word, reconnects):
    async with connected(dict(registers)) as (device, driver):
        assert await driver.write({SETPOINT: 50_000}) == {}
        device.set(point, word)
        async with connected(device.registers) as (_, fresh):
            driver = fresh if reconnects else driver
            assert await driver.write({SETPOINT: 0}) == {}
            assert await value(driver, SETPOINT) == 0
            assert await driver.write({SETPOINT: 50_000})
        if point.startswith("124"):
            assert raw(device, 124, "OutWRte", "InWRte", "StorCtl_Mod") == [0, 0, 3]
        else:
            assert set(raw(device, 704, "WSet", "WSetPct")) == {0, None}


@pytest.mark.parametrize("busy", [702, 715, 704])
@pytest.mark.parametrize(("controls", "name"), [(IN_WATTS, "WSet"), (IN_PERCENT, "WSetPct")])
async def test_it_is_written_while_a_model_is_busy(busy, controls, name):
    async with connected(battery_704(**controls)) as (device, driver):
        await driver.write({SETPOINT: 50_000})
        device.busy.add(busy)
        device.writes.clear()
        refused = await driver.write({SETPOINT: 0})
        device.busy.clear()
        assert raw(device, 704, name, "WSetEna") == [0, 1]
        assert bool(refused) == ("704.WSetEna" not in device.writes) == (busy == 704)


async def test_it_is_not_written_in_local():
    async with connected(battery_704()) as (device, driver):
        device.set("715.LocRemCtl", 1)
        assert (await driver.write({SETPOINT: 0}), device.writes) == (
            {SETPOINT: "the device is in Local"},
            [],
        )


@pytest.mark.parametrize("fault", ["discarded", "refused"])
@pytest.mark.parametrize("was_running", [False, True])
@pytest.mark.parametrize(
    ("registers", "point", "enable"),
    [(battery_704(), "704.WSet", "WSetEna"), (battery_124(), "124.OutWRte", "StorCtl_Mod")],
)
async def test_a_zero_that_is_not_taken_leaves_the_control_off(registers, point, enable, was_running, fault):
    async with connected(dict(registers)) as (device, driver):
        if was_running:
            await driver.write({SETPOINT: 50_000})
        getattr(device, fault).add(point)
        assert "did not take the zero" in (await driver.write({SETPOINT: 0}))[SETPOINT]
        assert raw(device, int(point[:3]), enable) == [0]


async def test_a_limit_that_forces_nothing_is_not_lifted():
    async with connected(battery_124()) as (device, driver):
        device.set("124.StorCtl_Mod", 3)
        device.discarded.add("124.OutWRte")
        assert await driver.write({SETPOINT: 0})
        assert "124.StorCtl_Mod" not in device.writes


@pytest.mark.parametrize(("discarded", "shown"), [(set(), [0, 1]), ({"704.WSetPct"}, [-1000, 0])])
async def test_a_device_that_stays_in_the_other_mode_is_not_started(discarded, shown):
    async with connected(battery_704(**IN_BOTH)) as (device, driver):
        device.discarded |= {"704.WSetMod", *discarded}
        assert bool(await driver.write({SETPOINT: 0})) == bool(discarded)
        assert raw(device, 704, "WSetPct", "WSetEna") == shown


@pytest.mark.parametrize(("discarded", "shown"), [(None, [0, 1]), ("704.WSetRvrt", [999, 0])])
async def test_the_timer_does_not_revert_to_an_old_value(discarded, shown):
    async with connected(battery_704()) as (device, driver):
        device.set("704.WSetEnaRvrt", 1 - shown[1])
        device.discarded.add(discarded)
        assert await driver.write({SETPOINT: 0}) == {}
        assert raw(device, 704, "WSetRvrt", "WSetEnaRvrt") == shown
