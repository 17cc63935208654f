"""The utility breaker opens. At night the campus draws about 45 kW of general and 20 kW of critical load."""

from pytest import approx, mark

from .rig import campus, running

TIME_LEFT = "EMS/DPMC1.IsldRemTms.mag.f"
SWITCH = "General/CSWI1.Pos.stVal"
GENERAL = "General/MMXU1.TotW.mag.f"
OPEN, CLOSED = 1, 2
NIGHT = "2026-03-10 01:00"


async def shed_general(rig):
    rig.plant.physics.batteries["ESS1"].soc_pct = 19
    outage = rig.inject("outage")
    await rig.advance(20)
    assert rig.plant.commands[SWITCH] == OPEN
    return outage


async def test_general_loads_are_shed_to_keep_the_reserve_and_come_back_with_the_grid(tmp_path):
    site = campus(batteries={"outage_reserve_kwh": 60}, control={"cycle_s": 60})  # 30 % above the hard 10 %
    async with running(tmp_path, site, at=NIGHT) as rig:
        assert min(rig.value("ESS1/FSCH1.Socs.val")) >= 45 - 1e-6
        corrections, outage = rig.value("EMS/DPMC1.CorCnt.stVal"), rig.inject("outage")
        await rig.advance(60)
        power_kw, soc_pct = rig.plant.power_kw, rig.plant.physics.soc_pct["ESS1"]
        assert (rig.flag, rig.value("ESS1/DWGC1.WSpt.mxVal.f")) == (False, 0)
        assert rig.alarms == ["Grid outage: the utility breaker is open"]
        assert power_kw["ESS1"] == approx(power_kw["General"] + power_kw["Critical"])
        assert rig.value(TIME_LEFT) == approx(3600 * (soc_pct - 10) / 100 * 250 * 0.8 / power_kw["ESS1"])

        await rig.advance(1800)
        assert rig.plant.power_kw["General"] == 0
        assert rig.plant.power_kw["Critical"] > 15
        assert 37 < rig.plant.physics.soc_pct["ESS1"] < 40
        assert rig.value(TIME_LEFT) > 2.5 * 3600
        assert "General shed" in rig.reason
        assert rig.value("EMS/DPMC1.CorCnt.stVal") == corrections

        rig.mend(outage)
        await rig.advance(60)
        assert (rig.flag, rig.plant.commands[SWITCH]) == (False, OPEN)
        await rig.advance(180)
        assert (rig.flag, rig.value("EMS/DPMC1.PlnCnt.stVal"), rig.value(TIME_LEFT)) == (True, 2, None)
        assert rig.plant.power_kw["General"] > 30
        net_load_kw = rig.plant.power_kw["General"] + rig.plant.power_kw["Critical"]
        assert rig.station.cycle.decision.plan.net_load_kw[0] == approx(net_load_kw, rel=0.15)
        assert rig.value(SWITCH) is None  # the switch is left alone again


async def test_surplus_pv_is_curtailed_when_the_island_cannot_take_it(tmp_path):
    site = campus(pv={"rated_kw": 400})
    async with running(tmp_path, site, at="2026-03-10 12:00") as rig:
        rig.plant.physics.batteries["ESS1"].soc_pct = 79
        rig.inject("outage")
        await rig.advance(600)
        power_kw = rig.plant.power_kw
        assert power_kw["PV1"] == approx(power_kw["General"] + power_kw["Critical"], abs=5)
        assert rig.plant.physics.soc_pct["ESS1"] == approx(80, abs=0.3)


async def test_a_restart_during_an_outage_keeps_loads_shed(tmp_path):
    async with running(tmp_path, at=NIGHT) as rig:
        outage = await shed_general(rig)
        rig.plant.physics.batteries["ESS1"].soc_pct = 30  # too high to shed, too low to restore
        await rig.advance(300)
    async with running(tmp_path, faults=[outage.model_copy(update={"after_s": 0})]) as rig:
        assert rig.plant.physics.soc_pct["ESS1"] > 25
        assert rig.plant.commands[SWITCH] == OPEN


async def test_a_doubtful_load_does_not_let_pv_overcharge_the_island(tmp_path):
    async with running(tmp_path, campus(pv={"rated_kw": 400}), at="2026-03-10 12:00") as rig:
        rig.plant.physics.batteries["ESS1"].soc_pct = 80
        rig.inject("outage")
        rig.inject("bad", GENERAL)
        await rig.advance(600)
        assert rig.plant.physics.soc_pct["ESS1"] < 80.5
        assert (rig.plant.commands[SWITCH], rig.value(TIME_LEFT)) == (CLOSED, None)


async def test_a_load_that_was_off_already_is_not_switched_on_afterwards(tmp_path):
    async with running(tmp_path, at=NIGHT) as rig:
        rig.plant.commands[SWITCH] = OPEN
        rig.mend(await shed_general(rig))
        await rig.advance(120)
        assert (rig.flag, rig.plant.commands[SWITCH]) == (True, OPEN)


async def test_a_load_that_does_not_come_back_is_warned_of_until_a_person_switches_it_on(tmp_path):
    async with running(tmp_path, at=NIGHT) as rig:
        rig.distort(lambda readings: readings.update({GENERAL: readings[GENERAL] + 0.02}))
        rig.mend(await shed_general(rig))
        write, rig.plant.write = rig.plant.write, lambda ref, value: ref == SWITCH or write(ref, value)
        await rig.advance(120)
        assert "General was shed, and has not come back on" in rig.alarms
        await rig.advance(30)
        rig.plant.write = write
        await rig.advance(60)
        assert rig.plant.commands[SWITCH] == OPEN
        assert rig.alarms == ["General was shed, and has not come back on"]
        assert rig.station.cycle.controller.outage.switched_off == set()  # so a restart closes nothing

        rig.plant.commands[SWITCH] = CLOSED
        await rig.advance(90)
        assert rig.alarms == []


@mark.parametrize(("away_s", "position"), [(240, CLOSED), (3600, OPEN)])
async def test_a_close_waits_some_minutes_for_a_device_that_is_away(tmp_path, away_s, position):
    async with running(tmp_path, campus(control={"cycle_s": 30}), at=NIGHT) as rig:
        await rig.advance(10)
        rig.mend(await shed_general(rig))
        silent = rig.inject("bad", GENERAL)
        write, rig.plant.write = rig.plant.write, lambda ref, value: ref == SWITCH or write(ref, value)
        await rig.advance(240)
        rig.clock.skip(away_s - 240)
        rig.mend(silent)
        rig.plant.write = write
        await rig.advance(60)
        assert rig.plant.commands[SWITCH] == position


async def test_a_breaker_that_reads_open_with_power_flowing_sheds_nothing(tmp_path):
    async with running(tmp_path, campus(batteries={"max_discharge_kw": 60})) as rig:
        outage = rig.inject("outage")
        rig.plant.step()
        rig.inject("frozen", "Utility/XCBR1.Pos.stVal")
        rig.mend(outage)
        await rig.advance(30)
        assert rig.reason == "Standing by: The utility breaker reads open, yet power flows through it."
        assert rig.plant.power_kw["General"] > 50
