"""A state of charge that is coarse or false, and a battery that gives less than it is asked for."""

import pytest
from pytest import approx

from microgrid_gateway.gateway.simulator.faults import Fault

from .made_up_plant import IN_SERVICE, MANUAL, PEAK, SOC, battery, office, office_site, run_at

CHARGE = SOC.format("B1")
BOTH_POLICIES = pytest.mark.parametrize("on_fault", ["stand_by", "carry_on"])


def shaving(tmp_path, at="17:00", faults=(), on_fault="carry_on", **keys):
    site = office_site(control={"on_fault": on_fault, "cycle_s": 10}, **keys)
    return run_at(tmp_path, site, at, faults, peak_kw=220, L1_kw=office)


@pytest.mark.parametrize(("step", "keys"), [(5, {}), (10, {"soc_step_pct": 10})])
async def test_a_charge_in_coarse_steps_is_not_frozen(tmp_path, step, keys):
    faults = [Fault(kind="steps", target=CHARGE, step=step)]
    async with shaving(tmp_path, "17:00", faults, "stand_by", batteries=[battery(**keys)]) as run:
        await run.minutes(45)
        assert max(run.quarters()) < 220.1 and not run.raised


@BOTH_POLICIES
async def test_one_false_reading_at_a_solve_is_doubted(tmp_path, on_fault):
    async with shaving(tmp_path, on_fault=on_fault) as run:
        await run.minutes(10 - 1 / 6)
        run.inject("false", CHARGE, value=0, for_s=10)
        await run.minutes(1 / 6)
        assert run.station.live[CHARGE].quality.name == "UNCERTAIN"
        await run.minutes(5)
        assert run.column("B1").min() >= 0 and run.column("flag").all()
        assert [*run.quarters(), run.value(PEAK)] == approx([220, 220], abs=0.1)


@pytest.mark.parametrize(
    ("true_pct", "false_pct", "order_kw"), [(88, 0, -100), (12, 100, 100), (88, 86, -100), (12, 50, 100)]
)
async def test_a_reading_that_stays_false_takes_no_battery_past_a_hard_limit(
    tmp_path, true_pct, false_pct, order_kw
):
    batteries = [battery(initial_soc_pct=true_pct + 0.01, soc_soft_pct=[11, 89])]
    async with shaving(tmp_path, "03:00", batteries=batteries) as run:
        await run.write(MANUAL.format("B1"), 0.0)
        await run.minutes(0.5)
        run.inject("false", CHARGE, value=false_pct)
        for _ in range(2):
            await run.write(MANUAL.format("B1"), float(order_kw))
            await run.minutes(6)
            await run.stop()  # a restart does not make it true
            await run.start()
        charge_pct = run.column("B1 %")
        assert 10 <= charge_pct.min() <= charge_pct.max() <= 90
        assert abs(charge_pct[-1] - true_pct) > 1.5


async def test_a_reading_with_a_wrong_scale_is_never_confirmed(tmp_path):
    async with shaving(tmp_path, "03:00") as run:
        await run.write(MANUAL.format("B1"), -100.0)
        run.inject("gain", CHARGE, factor=0.5)
        await run.minutes(25)
        assert 89 < run.column("B1 %").max() <= 90


async def test_a_battery_that_reads_zero_as_it_comes_back_is_not_believed(tmp_path):
    async with shaving(tmp_path, "15:00") as run:
        away = run.inject("absent")
        await run.minutes(0.5)
        run.clock.skip(7100)
        run.plant.faults.remove(away)
        run.inject("false", CHARGE, value=0, for_s=30)
        await run.minutes(5)
        assert run.column("B1").min() == 0 and run.rows[-1]["B1"] > 55


async def test_a_jump_is_believed_once_it_has_stayed_and_moved_with_the_energy(tmp_path):
    async with shaving(tmp_path, "03:00") as run:
        await run.write(MANUAL.format("B1"), -100.0)
        run.inject("jump", "B1", value=30)
        await run.minutes(20)
        # From 80 % there would have been room for 12 minutes.
        assert run.column("B1") == approx(-100)
        assert run.alarms == []


async def test_a_jump_that_cannot_be_tested_is_accepted_by_a_return_to_service(tmp_path):
    async with shaving(
        tmp_path, "03:00", batteries=[battery(initial_soc_pct=89.99, soc_soft_pct=[20, 90])]
    ) as run:
        run.inject("jump", "B1", value=5)
        await run.minutes(6)
        assert not run.column("B1").any() and any("has jumped" in each for each in run.alarms)
        for in_service in (False, True):
            await run.write(IN_SERVICE.format("B1"), in_service)
        await run.minutes(1)
        assert run.rows[-1]["B1"] < -10


@BOTH_POLICIES
async def test_a_battery_that_silently_takes_no_charge_goes_on_shaving(tmp_path, on_fault):
    faults = [Fault(kind="taper", target="B1", direction="charge", limit_kw=0, above_pct=74)]
    batteries = [battery(initial_soc_pct=73.5)]
    async with shaving(tmp_path, "16:30", faults, on_fault, batteries=batteries) as run:
        asked = []
        for _ in range(30 * 6):
            await run.minutes(1 / 6)
            asked.append(run.value("B1/DWGC1.WSpt.mxVal.f") < -5 and run.rows[-1]["B1"] == 0)
        await run.minutes(15)
        assert run.column("flag").all() and max(run.quarters()) < 220.1
        assert 0 < sum(asked) < 0.1 * len(asked)
        assert run.raised == {"B1 does not charge when asked, and does not report a limit"}


async def test_another_battery_gives_what_a_tapering_one_does_not_until_it_recovers(tmp_path):
    faults = [Fault(kind="taper", target="B1", direction="discharge", limit_kw=15, for_s=240)]
    batteries = [battery(), battery("B2", max_discharge_kw=55)]
    async with shaving(tmp_path, faults=faults, batteries=batteries) as run:
        await run.minutes(3)
        assert "Degraded: B1 does not discharge with more than 15 kW when asked" in run.reason
        assert run.rows[-1]["B2"] >= 45
        await run.minutes(12)
        assert run.quarters()[0] < 220.1
        assert (run.value("EMS/DPMC1.Dgrd.stVal"), run.alarms) == (False, [])


@pytest.mark.parametrize(
    "fault",
    [{"kind": "miswired", "factor": 0.85}, {"kind": "taper", "limit_kw": 0, "after_s": 540, "for_s": 45}],
    ids=["a share of every order", "a short refusal"],
)
async def test_a_shortfall_that_is_no_ceiling_does_not_cost_the_peak(tmp_path, fault):
    async with shaving(tmp_path, faults=[Fault(target="B1", **fault)]) as run:
        await run.minutes(30)
        assert max(run.quarters()) < 221


@pytest.mark.parametrize("kind", ["refuse", "ignore"])
async def test_a_small_setpoint_that_cannot_be_taken_back_is_let_revert(tmp_path, kind):
    async with shaving(tmp_path, "03:00") as run:
        await run.write(MANUAL.format("B1"), 3.0)
        await run.minutes(1)
        run.inject(kind, "B1")
        await run.write(MANUAL.format("B1"), 0.0)
        await run.minutes(3)
        assert run.rows[-1]["B1"] == 0


async def test_a_battery_that_does_nothing_either_way_does_not_follow(tmp_path):
    async with shaving(tmp_path, faults=[Fault(kind="stuck", target="B1")]) as run:
        for order_kw in (50.0, -50.0):
            await run.write(MANUAL.format("B1"), order_kw)
            await run.minutes(1)
        assert "B1 does not follow its setpoint" in run.alarms and not run.rows[-1]["flag"]
