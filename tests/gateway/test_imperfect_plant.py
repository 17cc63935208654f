"""The virtual plant's imperfections, on a steady 100 kW load at night."""

import statistics
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from pydantic import ValidationError
from pytest import approx

from microgrid_gateway.errors import InputError
from microgrid_gateway.gateway.clock import SimulatedClock
from microgrid_gateway.gateway.field.driver import DeviceError
from microgrid_gateway.gateway.field.opcua_driver import OpcUaDriver
from microgrid_gateway.gateway.simulator.direct import DirectPlant
from microgrid_gateway.gateway.simulator.faults import Fault, load_faults
from microgrid_gateway.gateway.simulator.server import serve_plant
from microgrid_gateway.gateway.simulator.virtual_plant import VirtualPlant
from microgrid_gateway.information_model.connections import Device
from microgrid_gateway.information_model.points import references as refs
from microgrid_gateway.information_model.points.sample import Quality
from microgrid_gateway.information_model.points.table import mapped_devices, point_table
from microgrid_gateway.optimizer.series import Series
from tests.integration.rig import campus

UTILITY, BATTERY, PV = (refs.POWER.format(name) for name in ("Utility", "ESS1", "PV1"))
SOC, SETPOINT, REVERT = (ref.format("ESS1") for ref in (refs.SOC, refs.SETPOINT, refs.REVERT))
START = datetime(2026, 3, 10, tzinfo=UTC)
SITE = campus(batteries={"ramp_kw_per_s": None})


def plant_with(*faults, pv_kw=0, site=SITE):
    columns = {"General_kw": 80, "Critical_kw": 20, "PV1_kw": pv_kw}
    series = Series(START, timedelta(hours=1), {name: np.full(24, kw) for name, kw in columns.items()})
    plant = VirtualPlant(site, series, SimulatedClock(START + timedelta(hours=1)), faults)
    plant.write(REVERT, 3600)
    plant.step()
    return plant


def fault(kind, target=None, **keys):
    return Fault(kind=kind, target=target, **keys)


def steps(plant, ref, count=1, step_s=5):
    shown = []
    for _ in range(count):
        plant.clock.skip(step_s)
        shown.append(plant.step()[ref][0])
    return shown


def test_a_gain_that_begins_later_changes_the_counters_rate_without_a_jump():
    plant = plant_with(fault("gain", UTILITY, factor=1.5, after_s=37))
    assert steps(plant, refs.IMPORTED, 2, step_s=36) == approx([1000, 2500], abs=0.1)
    assert steps(plant, UTILITY) == [150] and plant.power_kw["Utility"] == 100


def test_a_reversed_utility_meter_counts_import_as_export():
    plant = plant_with(fault("gain", UTILITY, factor=-1))
    assert steps(plant, refs.EXPORTED, step_s=36) == approx([1000], abs=0.1)


def test_a_false_power_leaves_the_counter_true():
    plant = plant_with(fault("false", UTILITY, value=1700))
    assert steps(plant, refs.IMPORTED, step_s=36) == approx([1000], abs=0.1)
    assert plant.step()[UTILITY] == (1700, Quality.GOOD)


def test_noise_is_seeded_and_keeps_a_charge_possible():
    noisy = fault("noise", UTILITY, sigma=2), fault("noise", SOC, sigma=80)
    shown = steps(plant_with(*noisy), UTILITY, 400)
    assert shown == steps(plant_with(noisy[0]), UTILITY, 400)
    assert (statistics.mean(shown), statistics.stdev(shown)) == approx((100, 2), abs=0.3)
    charges = steps(plant_with(*noisy), SOC, 50)
    assert (min(charges), max(charges)) == (0, 100)


def test_faults_of_one_measurement_combine():
    gains = fault("gain", UTILITY, factor=1.1), fault("gain", UTILITY, factor=-1.03)
    assert steps(plant_with(*gains, fault("steps", UTILITY, step=5)), UTILITY) == [-115]


@pytest.mark.parametrize("step_s", [1, 5, 60])
@pytest.mark.parametrize("late", [("delay", UTILITY), ("slow", "ESS1")])
def test_a_delay_is_the_same_at_any_length_of_step(late, step_s):
    # 60 kW for the last 113 of 120 seconds.
    plant = plant_with(fault(*late, delay_s=7))
    steps(plant, UTILITY, 8, step_s)
    before_wh = plant.step()[refs.IMPORTED][0]
    plant.write(SETPOINT, 60)
    assert statistics.mean(steps(plant, UTILITY, 120 // step_s, step_s)) == approx(100 - 60 * 113 / 120)
    counted_wh = plant.step()[refs.IMPORTED][0] - before_wh
    assert counted_wh == approx((100 * 120 - 60 * 113) / 3.6, abs=0.1)


def test_a_slow_inverter_obeys_every_setpoint_in_turn():
    plant, shown = plant_with(fault("slow", "ESS1", delay_s=10)), []
    for power_kw in (10, 20, 30, 40):
        plant.write(SETPOINT, power_kw)
        shown += steps(plant, BATTERY)
    assert shown == [0, 0, 10, 20] and plant.commands[SETPOINT] == 40


def test_a_slow_array_takes_its_limit_late():
    plant = plant_with(fault("slow", "PV1", delay_s=5), pv_kw=50)
    plant.write(refs.PV_LIMIT.format("PV1"), 20)
    assert steps(plant, PV, 2) == [50, 20]


def test_the_charge_jumps_once():
    plant = plant_with(fault("jump", "ESS1", value=15, after_s=10))
    assert steps(plant, SOC, 2) == [50, 15]
    plant.write(SETPOINT, -125)  # stores 100 kW, or 1 % in 90 s
    assert steps(plant, SOC, step_s=90) == approx([16])


@pytest.mark.parametrize(
    ("keys", "charge_kw", "discharge_kw"),
    [
        ({}, -10, 10),
        ({"direction": "charge", "above_pct": 40}, -10, 50),
        ({"direction": "charge", "above_pct": 60}, -50, 50),
        ({"direction": "discharge", "below_pct": 60}, -50, 10),
    ],
)
def test_a_taper_is_kept_and_not_reported(keys, charge_kw, discharge_kw):
    plant = plant_with(fault("taper", "ESS1", limit_kw=10, **keys))
    for setpoint_kw, power_kw in ((-50, charge_kw), (50, discharge_kw)):
        plant.write(SETPOINT, setpoint_kw)
        assert steps(plant, BATTERY) == [power_kw]
    assert steps(plant, refs.AVAILABLE_CHARGE.format("ESS1")) == [125]


def test_a_miswired_battery_reads_back_right():
    plant = plant_with(fault("miswired", "ESS1", factor=-2))
    plant.write(SETPOINT, 10)
    assert steps(plant, BATTERY) == [-20] and plant.commands[SETPOINT] == 10


def test_a_watchdog_acts_once_its_fault_is_taken_from_the_list():
    plant = plant_with(fault("no_reversion", "ESS1"))
    plant.write(REVERT, 10)
    plant.write(SETPOINT, 10)
    assert steps(plant, BATTERY, step_s=60) == [10]
    plant.faults.clear()
    assert steps(plant, BATTERY) == [0]


@pytest.mark.parametrize(("sun_kw", "quality"), [(0, Quality.BAD), (30, Quality.GOOD)])
def test_an_array_sleeps_without_sun_but_not_when_curtailed(sun_kw, quality):
    plant = plant_with(fault("asleep", "PV1"), pv_kw=sun_kw)
    plant.write(refs.PV_LIMIT.format("PV1"), 0)
    plant.clock.skip(5)
    assert plant.step()[PV] == (0, quality)


def test_only_the_utility_meter_sees_an_unmetered_load_and_in_an_outage_the_battery():
    plant = plant_with(fault("unmetered", value=4), fault("outage", after_s=10))
    assert steps(plant, UTILITY) == [104] and plant.power_kw["General"] == 80
    assert steps(plant, BATTERY) == [104]


def test_a_derived_load_is_drawn_but_not_served():
    shown = plant_with(site=campus(loads={"derived": True})).step()
    assert refs.POWER.format("General") not in shown and shown[UTILITY][0] == 100


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"kind": "gain", "target": UTILITY}, "gain needs factor"),
        ({"kind": "taper", "target": "ESS1"}, "taper needs limit_kw"),
        ({"kind": "noise", "target": UTILITY, "factor": 2}, "takes no factor. It takes sigma"),
        ({"kind": "derate", "target": "ESS1", "direction": "charge"}, "takes no direction"),
        ({"kind": "jump", "target": "ESS1", "value": 120}, "0 to 100"),
        ({"kind": "taper", "target": "ESS1", "limit_kw": 0, "above_pct": 90, "below_pct": 9}, "for each"),
    ],
)
def test_a_kind_takes_its_own_parameter_only(keys, words):
    with pytest.raises(ValidationError, match=words):
        Fault(**keys)


def test_a_script_may_target_arrays_and_counters(tmp_path):
    script = tmp_path / "faults.toml"
    script.write_text(
        'faults = [{kind = "slow", target = "PV1", delay_s = 5},'
        f' {{kind = "frozen", target = "{refs.IMPORTED}", limit_kw = 3}}]'
    )
    assert len(load_faults(script, SITE)) == 2
    script.write_text('faults = [{kind = "asleep", target = "ESS1"}]')
    with pytest.raises(InputError, match="Choose from PV1"):
        load_faults(script, SITE)


def simulator(endpoint="opc.tcp://127.0.0.1:1"):
    site = SITE.model_copy(update={"devices": (Device(name="plant", endpoint=endpoint, preset="simulator"),)})
    return mapped_devices(site, point_table(site))[0]


async def test_the_direct_driver_reads_and_writes_as_the_server_does():
    faults = (
        fault("asleep", "PV1"),
        fault("uncertain", SOC),
        fault("refuse", "ESS1", after_s=2),
        fault("stale", after_s=3),
    )

    async def dialogue(driver, device, clock):
        await driver.connect()
        said, node = [], device.points[SETPOINT].node
        for power_kw in (1e6, 25, 30, 35):
            said.append(await driver.write({node: power_kw}))
            await clock.advance(1)
            said += [(each.value, each.quality, each.time) for each in await driver.read(device.nodes)]
        await driver.close()
        return said

    served, direct = plant_with(*faults), DirectPlant(plant_with(*faults))
    async with serve_plant(served, served.clock, "127.0.0.1", 0) as server:
        device = simulator(server.url)
        over_socket = await dialogue(OpcUaDriver(SITE, device), device, served.clock)
    async with direct.plant.clock.every(1, direct.step):
        assert await dialogue(direct.driver(SITE, device), device, direct.plant.clock) == over_socket


async def test_the_direct_driver_reports_changes_and_loses_its_session_in_an_absence():
    direct, device, heard = DirectPlant(plant_with(fault("absent", after_s=2, for_s=1))), simulator(), []
    driver, clock = direct.driver(SITE, device), direct.plant.clock
    await driver.connect()
    await driver.subscribe([device.heartbeat], lambda node, reading: heard.append(reading.value))
    async with clock.every(1, direct.step):
        await clock.advance(2)
        with pytest.raises(DeviceError):
            await direct.driver(SITE, device).connect()
        await clock.advance(1)
    with pytest.raises(ConnectionError):
        await driver.read(device.nodes)
    assert heard == [2]
    direct.plant.faults.append(fault("hang"))
    with pytest.raises(TimeoutError):
        await direct.driver(SITE, device).connect()
