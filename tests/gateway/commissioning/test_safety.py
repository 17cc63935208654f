"""When the test refuses to start, and that it ends in standby however it ends."""

import asyncio

import pytest

from microgrid_gateway.errors import InputError
from microgrid_gateway.gateway.store.store import open_store
from microgrid_gateway.information_model.connections import Binding
from microgrid_gateway.information_model.points import references as refs
from microgrid_gateway.information_model.points.table import PLANT_NAMESPACE
from tests.gateway.commissioning.yard import BATTERY, SETPOINT, SOC, UTILITY, Yard, fault, gains
from tests.integration.rig import campus, changed

DISCHARGING_S = 275  # a moment in the first step of 12.5 kW
CONFIRMED = "It is in standby, as its meter confirms"
TWO = (*campus().batteries, changed(campus().batteries[0], name="ESS2"))


@pytest.mark.parametrize(
    ("faults", "keys", "words"),
    [
        ([fault("outage")], {}, "needs the grid"),
        ([fault("trip", "ESS1")], {}, "reports that its state is"),
        ([fault("absent")], {}, "is unreachable"),
        ([fault("stale", after_s=1)], {}, "heartbeat has stopped"),
        ([fault("uncertain", SOC)], {}, "is marked uncertain"),
        ([fault("nan", UTILITY)], {}, "is not a number"),
        ([fault("asleep", "PV1")], {}, "is marked bad"),
        ([fault("gain", refs.POWER.format("General"), factor=-1)], {}, "Check scale and sign"),
        ([fault("false", BATTERY, value=40)], {}, "shows 40.0 kW with no setpoint given"),
        ([fault("jump", "ESS1", value=89)], {}, "too near a hard limit"),
        ([fault("jump", "ESS1", value=11)], {}, "too near a hard limit"),
        ([fault("derate", "ESS1")], {}, "the battery's own limit"),
        ([fault("noise", UTILITY, sigma=40)], {}, "Choose a quieter time"),
        (
            [],
            {"pv_kw": 99.5, "utility": {"export_limit_kw": 0, "contracted_kw": 200}, "drift_kw": 0},
            "the export limit leaves",
        ),
        (gains(1000, 0.001, 0.001), {"loads": {"derived": True}}, "scale = 1000"),
    ],
)
async def test_it_refuses_and_writes_nothing(tmp_path, faults, keys, words):
    yard = Yard(tmp_path, *faults, **keys)
    assert not await yard.run()
    assert words in yard.text and yard.plant.writes == 0


async def test_it_refuses_beside_a_gateway_and_for_wrong_options(tmp_path):
    yard = Yard(tmp_path)
    async with open_store(yard.site.storage):
        with pytest.raises(InputError, match="in use by another gateway"):
            await yard.run()
    with pytest.raises(InputError, match="Choose from ESS1"):
        await yard.run(names=["ESS9"])
    with pytest.raises(InputError, match=r"at most 62\.5"):
        await yard.run(wanted_kw=12_500)
    assert yard.plant.writes == 0


async def test_only_a_battery_with_consent_is_run(tmp_path):
    yard = Yard(tmp_path, batteries=TWO)

    async def consents(question):
        return "ESS2" in question

    yard.consents = consents
    assert not await yard.run(wanted_kw=20)
    assert "up to 20 kW" in yard.text and 'although the site file says mode = "observe"' in yard.text
    assert (yard.most_kw, max(row["ESS2"] for row in yard.rows)) == (0, 20)
    assert "Not passed: ESS1." in yard.text


async def test_the_site_is_checked_again_after_a_long_wait_for_consent(tmp_path):
    yard, answered = Yard(tmp_path, fault("jump", "ESS1", value=89, after_s=100)), asyncio.Event()
    yard.consents = lambda question: answered.wait()
    yard.each_second = lambda: yard.plant.elapsed_s > 120 and answered.set()
    assert not await yard.run()
    assert "too near a hard limit" in yard.text and yard.plant.writes == 0


async def test_the_test_shrinks_to_keep_the_export_limit_with_a_wrong_sign(tmp_path):
    yard = Yard(tmp_path, *gains(-1), pv_kw=92, drift_kw=0, utility={"export_limit_kw": 0})
    assert not await yard.run()
    assert yard.factors == [(SETPOINT, -1)]
    assert (yard.most_kw, min(row["Utility"] for row in yard.rows)) == (8, 0)


@pytest.mark.parametrize(
    ("wrong", "words"),
    [((5000, 1, 1), "battery's meter showed"), ((8000, 0.0001, 1), "utility's power moved")],
)
async def test_far_too_much_power_is_stopped_at_the_first_reading(tmp_path, wrong, words):
    yard = Yard(tmp_path, *gains(*wrong), batteries={"ramp_kw_per_s": None})
    assert not await yard.run()
    assert words in yard.text and yard.rests
    assert sum(row["ESS1"] != 0 for row in yard.rows) == 1


@pytest.mark.parametrize(
    ("kind", "keys", "words"),
    [
        ("absent", {"for_s": 20}, "is unreachable"),
        ("hang", {"for_s": 20}, "does not answer"),
        ("refuse", {"target": "ESS1"}, "refuses (BadDeviceFailure)"),
        ("bad", {"target": SOC}, "is marked bad"),
        ("jump", {"target": "ESS1", "value": 10}, "has reached a hard limit"),
        ("unmetered", {"value": -105}, "over its limit"),
    ],
)
async def test_trouble_ends_it_in_standby(tmp_path, kind, keys, words):
    yard = Yard(tmp_path, fault(kind, after_s=DISCHARGING_S + 110, **keys), utility={"export_limit_kw": 0})
    assert not await yard.run()
    assert words in yard.text and CONFIRMED in yard.text
    assert yard.most_kw == 12.5 and yard.rests


async def test_it_reconnects_to_a_restarted_server_to_command_standby(tmp_path):
    yard = Yard(tmp_path, fault("absent", after_s=70, for_s=3), *gains(1000))
    assert not await yard.run_over_a_socket()
    assert CONFIRMED in yard.text and yard.most_kw == 12.5 and yard.rests
    assert yard.plant.elapsed_s < 70 + 120  # so it was not the watchdog


async def test_an_interruption_waits_for_what_a_slow_inverter_has_yet_to_do(tmp_path):
    yard = Yard(tmp_path, fault("slow", "ESS1", delay_s=15))
    yard.each_second = lambda: yard.plant.commands[SETPOINT] == 12.5 and yard.stop.set()
    assert not await yard.run()
    assert "interrupted" in yard.text and CONFIRMED in yard.text
    assert yard.most_kw > 10 and yard.rests


@pytest.mark.parametrize("error", [ZeroDivisionError, asyncio.CancelledError])
async def test_an_exception_ends_it_in_standby(tmp_path, error):
    yard = Yard(tmp_path)

    def fail():
        if yard.plant.elapsed_s == DISCHARGING_S:
            raise error

    yard.each_second = fail
    with pytest.raises(error):
        await yard.run()
    assert CONFIRMED in yard.text and yard.most_kw == 12.5 and yard.rests


@pytest.mark.parametrize(
    ("trouble", "words"),
    [
        (fault("stuck", "ESS1", after_s=DISCHARGING_S), "its meter shows 12.5 kW"),
        (fault("absent", after_s=DISCHARGING_S), "is unreachable"),
        (fault("outage", after_s=DISCHARGING_S), "the battery supplies the site"),
        (fault("stale", after_s=DISCHARGING_S - 15), "heartbeat"),
        (fault("frozen", BATTERY), "does not show what it does"),
    ],
)
async def test_a_standby_that_no_meter_confirms_is_not_claimed(tmp_path, trouble, words):
    yard = Yard(tmp_path, trouble, batteries=TWO)
    yard.each_second = lambda: trouble.kind == "stuck" and yard.plant.elapsed_s > 280 and yard.stop.set()
    assert not await yard.run()
    assert words in yard.text.partition("STANDBY IS NOT CONFIRMED")[2]
    assert CONFIRMED not in yard.text and "ESS2: watching" not in yard.text


async def test_a_shared_heartbeat_does_not_revive_another_batterys_setpoint(tmp_path):
    yard = Yard(tmp_path, fault("slow", "ESS2", delay_s=100), batteries=TWO)
    other = refs.SETPOINT.format("ESS2")
    yard.points = {refs.HEARTBEAT: Binding(node=f"nsu={PLANT_NAMESPACE};s=spare")}
    yard.plant.commands["spare"] = 0
    yard.plant.points["spare"] = yard.plant.points[refs.REVERT.format("ESS2")]
    yard.plant.commands[other] = 50
    yard.each_second = lambda: yard.plant.elapsed_s > 65 and yard.stop.set()
    await yard.run(names=["ESS1"])
    assert yard.plant.commands[other] == 0 and yard.plant.commands["spare"] > 60
