"""Each fault of the virtual plant, over real connections. At 10:00 the campus starts to discharge."""

from datetime import timedelta
from itertools import pairwise

import pytest
from pytest import approx

from microgrid_gateway.gateway.demo import demo_site
from microgrid_gateway.gateway.simulator.faults import Fault

from .rig import OPERATOR, PROTOCOLS, campus, running

SOC = "ESS1/DSTO1.UseSocPct.mag.f"
LOAD = "General/MMXU1.TotW.mag.f"
UTILITY = "Utility/MMXU1.TotW.mag.f"
SETPOINT = "ESS1/DWGC1.WSpt.mxVal.f"
MANUAL = "ESS1/DWGC1.WSpt.Oper.ctlVal.f"
AGE_LIMIT_S = 30
SECOND = timedelta(seconds=1)


@pytest.fixture(params=PROTOCOLS)
def protocol(request):
    return request.param


@pytest.fixture
async def rig(tmp_path, protocol):
    async with running(tmp_path, protocol=protocol) as rig:
        yield rig


async def stands_by(rig, cause):
    assert rig.flag is False
    assert rig.value(SETPOINT) == 0
    assert any(cause in alarm for alarm in rig.alarms), rig.alarms
    assert cause in rig.reason


async def recovers(rig):
    """Not at once, but by itself, and then for good."""
    await rig.advance(50)
    assert rig.flag is False
    await rig.advance(50)
    for _ in range(6):
        assert rig.flag is True
        await rig.advance(10)
    assert rig.battery_kw == approx(rig.value(SETPOINT), abs=1)
    assert rig.alarms == []


async def settle(rig):
    """Long enough for the next fault not to count as a relapse."""
    for _ in range(8):
        rig.clock.skip(110)
        await rig.advance(10)


async def test_a_doubtful_measurement_is_neither_used_nor_shown_as_zero(rig, protocol):
    bad = "is marked bad by its device", "BadDeviceFailure"
    # Modbus has one way to doubt a value: "not available", which for a float is NaN.
    uncertain = bad if protocol == "modbus" else ("is marked uncertain by its device", "Uncertain")
    nan = bad if protocol == "modbus" else ("is implausible (nan is not a finite number)", "BadOutOfRange")
    async with rig.outsider() as scada:
        for kind, ref, words, status in (
            ("bad", SOC, *bad),
            ("uncertain", UTILITY, *uncertain),
            ("nan", LOAD, *nan),
            ("implausible", SOC, "is implausible (1000000000.0 is outside 0 to 100 %)", "BadOutOfRange"),
        ):
            fault = rig.inject(kind, ref)
            await rig.advance(10)
            await stands_by(rig, f"{ref} {words}")
            [shown] = await scada.read(ref)
            assert shown.StatusCode.name == status
            assert shown.Value.Value is None if status.startswith("Bad") else shown.Value.Value > 10
            metrics = await rig.metrics()
            assert metrics["microgrid_schedule_valid"] == 0
            assert ("microgrid_battery_soc_ratio{ESS1}" in metrics) == (ref != SOC)
            await rig.advance(20)
            assert rig.battery_kw == 0
            rig.mend(fault)
            await recovers(rig)
            await settle(rig)


async def test_a_server_that_answers_with_old_values_is_stale(rig):
    fault = rig.inject("stale")
    await rig.advance(AGE_LIMIT_S)
    await stands_by(rig, "its heartbeat has stopped")
    async with rig.outsider() as scada:
        [soc] = await scada.read(SOC)
    assert (soc.StatusCode.name, soc.Value.Value) == ("UncertainLastUsableValue", approx(50, abs=1))
    assert (await rig.metrics())[f"microgrid_measurement_age_seconds{{{SOC}}}"] == AGE_LIMIT_S
    rig.mend(fault)
    await recovers(rig)


async def test_a_frozen_meter_is_found_when_the_others_contradict_it(rig):
    await rig.advance(20)
    fault = rig.inject("frozen", UTILITY)
    await rig.advance(120)
    assert rig.flag is True  # nothing has moved, so the reading is still right
    await rig.station.commands.write(OPERATOR, MANUAL, 100.0)
    await rig.advance(AGE_LIMIT_S)
    assert rig.flag is False
    assert f"{UTILITY} is frozen" in rig.alarms
    await rig.advance(600)
    assert rig.flag is False  # standing by makes the meters agree better, which proves nothing
    rig.mend(fault)
    await recovers(rig)


async def test_a_frozen_state_of_charge_cannot_hide_the_hard_limit(rig):
    model = rig.plant.physics.batteries["ESS1"]
    model.soc_pct = 13
    await rig.advance(10)
    rig.inject("frozen", SOC)
    await rig.station.commands.write(OPERATOR, MANUAL, 250.0)
    await rig.advance(900)
    assert 10 <= model.soc_pct < 10.1


async def test_a_frozen_state_of_charge_is_found_by_the_energy_counted(rig):
    await rig.advance(10)
    rig.inject("frozen", SOC)
    await rig.station.commands.write(OPERATOR, MANUAL, 250.0)
    await rig.advance(150)  # 4 % of 250 kWh is 115 s of 250 kW at 80 %
    await stands_by(rig, f"{SOC} is frozen")
    await rig.advance(300)
    assert rig.flag is False

    # Standing still, it can never show that it is alive. An operator's command lets it try.
    await rig.station.commands.write(OPERATOR, MANUAL, 20.0)
    await recovers(rig)


async def test_an_input_that_keeps_failing_does_not_make_control_chatter(rig):
    flags = []
    for _ in range(15):  # bad for 10 s in every 100: good for just longer than the first wait
        rig.inject("bad", SOC, for_s=15)
        for _ in range(10):
            await rig.advance(10)
            flags.append(rig.flag)
    assert sum(now and not before for before, now in pairwise(flags)) == 1


async def test_a_device_that_is_absent_at_start_does_not_stop_the_gateway(tmp_path, protocol):
    async with running(tmp_path, faults=[Fault(kind="absent", for_s=300)], protocol=protocol) as rig:
        await rig.advance(120)
        await stands_by(rig, "is unreachable: connection refused")
        assert len(rig.alarms) == 1
        async with rig.outsider() as scada:
            [soc] = await scada.read(SOC)
        assert (soc.StatusCode.name, soc.Value.Value) == ("BadWaitingForInitialData", None)
        assert (await rig.metrics())["microgrid_device_up{plant}"] == 0
        await rig.advance(190)
        assert rig.flag is True
        await rig.advance(10)
        assert rig.battery_kw > 10


@pytest.mark.parametrize(("kind", "cause"), [("absent", "is unreachable"), ("hang", "it does not answer")])
async def test_a_device_that_restarts_or_hangs_is_reconnected(rig, kind, cause):
    link = rig.station.cycle.devices.links[0]
    patient, link.device = link.device, link.device.model_copy(update={"timeout_s": 0.1})
    fault = rig.inject(kind)
    await rig.advance(10)
    await stands_by(rig, cause)
    assert rig.station.live[SOC].quality.name == "DISCONNECTED"
    link.device = patient
    rig.mend(fault)
    await recovers(rig)


async def test_a_battery_that_does_not_take_its_setpoint_is_an_alarm(rig, protocol):
    refusal = "exception 4, device failure" if protocol == "modbus" else "BadDeviceFailure"
    for setpoint_kw, kind, cause in (
        (60.0, "refuse", f"refuses ({refusal}) the write of"),
        (-60.0, "ignore", "reads back another value"),
        (60.0, "stuck", "ESS1 does not follow its setpoint"),
        (-60.0, "trip", "ESS1 reports that its state is"),
    ):
        fault = rig.inject(kind, "ESS1")
        await rig.station.commands.write(OPERATOR, MANUAL, setpoint_kw)
        await rig.advance(AGE_LIMIT_S + 10)
        await stands_by(rig, cause)
        rig.mend(fault)
        await recovers(rig)
        assert rig.battery_kw == approx(setpoint_kw)
        await settle(rig)


async def test_a_battery_that_reports_lower_limits_is_obeyed(rig):
    fault = rig.inject("derate", "ESS1", limit_kw=5)
    await rig.advance(10)
    assert (rig.flag, rig.value(SETPOINT)) == (True, 5)
    await rig.advance(300)
    assert max(abs(kw) for kw in rig.value("ESS1/FSCH2.Ws.val")) <= 5 + 1e-6
    await rig.station.commands.write(OPERATOR, MANUAL, -100.0)
    assert rig.value(SETPOINT) == -5
    rig.mend(fault)
    await rig.advance(10)
    assert (rig.value(SETPOINT), rig.alarms) == (-100, [])


async def test_the_watchdog_of_a_battery_that_will_not_stop_is_not_fed(rig):
    await rig.station.commands.write(OPERATOR, MANUAL, 100.0)
    rig.inject("refuse", "ESS1")
    await rig.advance(AGE_LIMIT_S + 120 + 10)
    assert rig.battery_kw == approx(0, abs=5)


async def test_the_battery_reverts_when_the_gateway_falls_silent(rig):
    await rig.station.commands.write(OPERATOR, MANUAL, 90.0)
    model = rig.plant.physics.batteries["ESS1"]
    before_pct = model.soc_pct
    rig.clock.skip(3600)
    rig.plant.step()
    assert rig.plant.commands[SETPOINT] == 0
    # 90 kW for the reversion time of 120 s is 3 kWh, which takes 1.5 % of 250 kWh at 80 %.
    assert before_pct - model.soc_pct == approx(1.5, abs=0.05)


async def test_a_clean_stop_commands_standby_first(tmp_path, protocol):
    async with running(tmp_path, protocol=protocol) as rig:
        assert rig.plant.commands[SETPOINT] == approx(50 / 6)  # 50 kWh over the six dear hours
    assert rig.plant.commands[SETPOINT] == 0
    assert (rig.flag, rig.reason) == (False, "Standing by: the gateway is stopping.")


async def test_a_jump_in_time_brings_no_burst_of_solves_and_no_stale_setpoint(rig):
    solves = []
    rig.station.cycle.on_work.append(lambda decision: solves.extend(s.stage for s in decision.solves))
    for jump, seconds, expected in (
        (rig.clock.skip, 3 * 3600 + 600, ["hour_ahead"]),  # suspended until 13:10
        (rig.clock.step, -3 * 3600, ["hour_ahead"]),  # back to 10:10
        (rig.clock.step, -6 * 3600, ["day_ahead", "hour_ahead"]),  # to before the plan
        (rig.clock.step, 86_400 * 365 * 40, ["day_ahead", "hour_ahead"]),
        (rig.clock.step, -86_400 * 365 * 40, ["day_ahead", "hour_ahead"]),
    ):
        solves.clear()
        jump(seconds)
        await rig.advance(30)
        decision = rig.station.cycle.decision
        assert (solves, rig.flag) == (expected, True)
        assert decision.correction.steps.index(rig.clock.now()) == 0
        assert rig.plant.commands[SETPOINT] == approx(decision.correction.battery_kw["ESS1"][0])
        await rig.advance(300)
        assert rig.flag is True


async def test_a_decision_that_a_suspension_has_outdated_is_not_written(rig):
    await rig.advance(290)
    before = rig.clock.now()
    suspensions = [7 * 3600]  # to 17:05, when the plan rests
    rig.station.cycle.on_work.append(lambda _: suspensions and rig.clock.skip(suspensions.pop()))
    written = []
    write = rig.plant.write
    rig.plant.write = lambda ref, value: (ref == SETPOINT and written.append(value)) or write(ref, value)
    await rig.advance(10)
    assert rig.station.cycle.decision.time == rig.clock.now()
    assert [
        each.time for each in await rig.station.store.read.decisions(before, rig.clock.now() + SECOND)
    ] == [rig.clock.now()]
    assert written == [rig.station.cycle.decision.setpoints.battery_kw["ESS1"]]


def test_the_demo_leaves_a_real_site_alone(tmp_path):
    real = campus(devices=("a real device",), opcua={"host": "192.0.2.1"}, http={"host": "192.0.2.1"})
    site = demo_site(real, 600, tmp_path, 0, 0)
    assert (site.devices, site.opcua.host, site.http.host) == ((), "127.0.0.1", "127.0.0.1")
    assert (site.storage.data_dir, site.control.cycle_s) == (tmp_path, 60)
