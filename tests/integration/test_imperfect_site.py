"""Real meters are noisy, coarse and late. None of that is a fault, so the flag must stay at 1."""

import asyncio
import random

from microgrid_gateway.information_model.points.sample import Quality

from .rig import OPERATOR, campus, running

SOC = "ESS1/DSTO1.UseSocPct.mag.f"
MANUAL = "ESS1/DWGC1.WSpt.Oper.ctlVal.f"
UTILITY, BATTERY, CRITICAL = (f"{name}/MMXU1.TotW.mag.f" for name in ("Utility", "ESS1", "Critical"))


async def stays_in_control(rig, seconds):
    cycle_s = rig.station.site.control.cycle_s
    for _ in range(seconds // cycle_s):
        await rig.advance(cycle_s)
        assert (rig.flag, rig.alarms) == (True, [])


async def test_a_slow_utility_meter_beside_a_coarse_steady_one(tmp_path):
    async with running(tmp_path, campus(control={"cycle_s": 5})) as rig:
        chance, held, unmetered_kw = random.Random(1), {}, [0]

        def meters(readings):
            if not held or rig.clock.now().second % 15 == 0:
                held[UTILITY] = readings[UTILITY] + unmetered_kw[0] + chance.gauss(0, 0.1)
            readings.update(held | {CRITICAL: float(round(readings[CRITICAL]))})

        rig.distort(meters)
        for setpoint_kw in (200.0, -120.0, 0.0):
            await rig.station.commands.write(OPERATOR, MANUAL, setpoint_kw)
            await stays_in_control(rig, 65)
        for unmetered_kw[0] in (40, 0, 0, 0):
            await stays_in_control(rig, 15)


async def test_a_resting_battery_with_auxiliaries_and_a_charge_in_whole_percent(tmp_path):
    site = campus(control={"cycle_s": 60, "manual_lapse_s": 86_400}, batteries={"capacity_kwh": 50})
    async with running(tmp_path, site) as rig:
        await rig.station.commands.write(OPERATOR, MANUAL, 0.0)
        rig.distort(
            lambda r: r.update({SOC: float(round(r[SOC])), BATTERY: r[BATTERY] - 5, UTILITY: r[UTILITY] + 5})
        )
        await stays_in_control(rig, 3600)  # 5 kW for an hour would be 8 % of charge


async def test_a_read_back_that_is_a_scan_late_under_quick_commands(rig):
    server = rig.demo.plant
    show = server._show

    async def only_at_a_scan(values):
        if "Heartbeat" in values:
            await show(values)

    server._show = only_at_a_scan
    for setpoint_kw in (30.0, 60.0, 90.0):
        await rig.station.commands.write(OPERATOR, MANUAL, setpoint_kw)
        assert (rig.flag, rig.alarms) == (True, [])
    await stays_in_control(rig, 30)


async def test_a_heartbeat_that_toggles_in_step_with_the_cycle(rig):
    server, link = rig.demo.plant, rig.station.cycle.devices.links[0]
    for _ in range(6):
        await rig.advance(5)
        await server._show({"Heartbeat": (7, Quality.GOOD)})
        async with asyncio.timeout(20):
            while link.silent_s:  # until the subscription has brought it
                await asyncio.sleep(0.02)
        server._beats = -1  # so that every read sees 0
        await rig.advance(5)
        assert (rig.flag, rig.alarms) == (True, [])
