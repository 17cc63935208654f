"""Automatic, manual and observe-only; and the settings that must last."""

import pytest
from pytest import approx

from microgrid_gateway.gateway.commands import Refusal, RefusedError

from .rig import ENGINEER, FEED, OPERATOR, campus, running

SETPOINT = "ESS1/DWGC1.WSpt.mxVal.f"
MANUAL = "ESS1/DWGC1.WSpt.Oper.ctlVal.f"
MODE = "EMS/DPMC1.OpMod.Oper.ctlVal"
AUTOMATIC, OBSERVE = 1, 3
CONTRACT = "Utility/DPCC1.AreaEpsWMax.setMag.f"
MAX_DISCHARGE = "ESS1/DSTO1.DschWMax.setMag.f"
SOFT_MINIMUM = "ESS1/DWGC1.SocUseMinPct.setMag.f"


async def refusal(rig, user, ref, value):
    with pytest.raises(RefusedError) as refused:
        await rig.station.commands.write(user, ref, value)
    return refused.value.refusal


async def test_manual_mode_is_in_force_when_acknowledged_and_lapses(tmp_path):
    async with running(tmp_path, campus(control={"manual_lapse_s": 120})) as rig:
        await rig.station.commands.write(OPERATOR, MANUAL, -40.0)
        assert rig.plant.commands[SETPOINT] == -40
        await rig.advance(110)
        assert (rig.station.commands.mode, rig.battery_kw) == ("manual", -40)
        await rig.advance(20)
        assert rig.station.commands.mode == "automatic"
        assert rig.battery_kw > 0

        await rig.station.commands.write(OPERATOR, MANUAL, -40.0)
        rig.clock.step(-3600)
        await rig.advance(10)
        assert rig.station.commands.mode == "automatic"
        log = [(entry.user, entry.new) for entry in await rig.station.store.read.audit(4)]
        assert log == [("(gateway)", "automatic"), ("olga", "-40.0")] * 2


async def test_observe_only_writes_nothing_even_in_an_outage_or_on_stopping(tmp_path):
    async with running(tmp_path, campus(control={"mode": "observe"})) as rig:
        await rig.advance(300)
        assert (rig.flag, rig.value(SETPOINT), rig.alarms) == (False, None, [])
        assert rig.value("ESS1/DWGC1.ReqW.mag.f") > 5
        assert rig.reason.startswith("Observing only. It would be: Discharging")
        assert await refusal(rig, OPERATOR, MODE, AUTOMATIC) is Refusal.WRONG_STATE
        assert await refusal(rig, OPERATOR, MANUAL, 10.0) is Refusal.WRONG_STATE
        rig.inject("outage")
        await rig.advance(60)
    assert rig.plant.writes == 0


async def test_switching_to_observe_leaves_the_battery_standing_by(rig):
    await rig.station.commands.write(OPERATOR, MODE, OBSERVE)
    writes = rig.plant.writes
    assert rig.plant.commands[SETPOINT] == 0
    assert await refusal(rig, OPERATOR, MANUAL, 10.0) is Refusal.WRONG_STATE
    await rig.advance(120)
    assert (rig.plant.writes, rig.alarms) == (writes, [])
    await rig.station.commands.write(OPERATOR, MODE, AUTOMATIC)
    assert rig.plant.commands[SETPOINT] == approx(50 / 6)  # 50 kWh over the six dear hours


async def test_the_last_standby_is_repeated_until_the_battery_has_it(rig):
    await rig.station.commands.write(OPERATOR, MANUAL, 100.0)
    absent = rig.inject("absent")
    await rig.advance(10)
    await rig.station.commands.write(OPERATOR, MODE, OBSERVE)
    assert any("has not taken the last standby" in alarm for alarm in rig.alarms)
    rig.mend(absent)
    await rig.advance(10)
    writes = rig.plant.writes
    await rig.advance(80)
    assert (rig.battery_kw, rig.plant.writes, rig.alarms) == (0, writes, [])


async def test_a_refused_write_changes_nothing_and_is_audited(rig):
    before = rig.station.commands.settings
    attempts = [
        (OPERATOR, CONTRACT, 100.0, Refusal.DENIED),
        (FEED, MANUAL, 10.0, Refusal.DENIED),
        (OPERATOR, MANUAL, 250.1, Refusal.OUT_OF_RANGE),
        (OPERATOR, MANUAL, -125.1, Refusal.OUT_OF_RANGE),
        (OPERATOR, MANUAL, float("nan"), Refusal.OUT_OF_RANGE),
        (OPERATOR, MANUAL, True, Refusal.WRONG_TYPE),
        (OPERATOR, MODE, 7, Refusal.OUT_OF_RANGE),
        (ENGINEER, CONTRACT, 0.0, Refusal.OUT_OF_RANGE),
        (ENGINEER, SOFT_MINIMUM, 85.0, Refusal.OUT_OF_RANGE),  # above the soft maximum
        (ENGINEER, SETPOINT, 1.0, Refusal.NOT_WRITABLE),
        (FEED, "ESS1/DSTO1.UseSocPct.mag.f", 50.0, Refusal.NOT_WRITABLE),  # the device supplies it
        (ENGINEER, "ESS9/Nothing", 1.0, Refusal.UNKNOWN),
    ]
    for user, ref, value, expected in attempts:
        assert await refusal(rig, user, ref, value) is expected, (ref, value)
    await rig.advance(10)
    assert rig.station.commands.settings == before
    log = (await rig.station.store.read.audit(100))[::-1]
    assert [(e.user, e.target, e.new) for e in log if e.refusal] == [
        (u.name, r, str(v)) for u, r, v, _ in attempts
    ]


async def test_the_plan_the_peak_and_the_settings_outlast_a_restart(tmp_path):
    async with running(tmp_path) as rig:
        await rig.station.commands.write(ENGINEER, MAX_DISCHARGE, 4.0)
        await rig.station.commands.write(ENGINEER, SOFT_MINIMUM, 30.0)
        await rig.advance(900)
        plan, peak_kw = rig.value("ESS1/FSCH1.Ws.val"), rig.value("EMS/DPMC1.MthPkW.mag.f")
        assert rig.value("EMS/DPMC1.PlnCnt.stVal") == 2
        assert max(plan) == approx(4)
        assert await refusal(rig, OPERATOR, MANUAL, 5.0) is Refusal.OUT_OF_RANGE
        await rig.station.commands.write(OPERATOR, MANUAL, -20.0)

    async with running(tmp_path) as rig:
        assert rig.value("EMS/DPMC1.PlnCnt.stVal") == 0
        assert rig.value("ESS1/FSCH1.Ws.val") == approx(plan, abs=1e-5)
        assert rig.value("EMS/DPMC1.MthPkW.mag.f") == peak_kw > 10
        assert [rig.value(ref) for ref in (MAX_DISCHARGE, SOFT_MINIMUM, SETPOINT)] == [4, 30, -20]

    # The site file is edited: its new value replaces the engineer's, and the plan no longer holds.
    async with running(tmp_path, campus(batteries={"soc_soft_pct": (15, 80)})) as rig:
        assert [rig.value(ref) for ref in (MAX_DISCHARGE, SOFT_MINIMUM)] == [4, 15]
        assert rig.value("EMS/DPMC1.PlnCnt.stVal") == 1
