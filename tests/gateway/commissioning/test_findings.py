"""What the test finds, mostly with a noisy and late utility meter, a slow inverter and a coarse charge."""

import pytest

from microgrid_gateway.information_model.connections import Binding
from microgrid_gateway.information_model.points.table import PLANT_NAMESPACE
from tests.gateway.commissioning.yard import BATTERY, SETPOINT, SOC, UTILITY, Yard, fault, gains

REAL = (
    fault("noise", UTILITY, sigma=1),
    fault("delay", UTILITY, delay_s=5),
    fault("slow", "ESS1", delay_s=10),
    fault("steps", SOC, step=1),
)
NO_WITNESS = {"loads": {"derived": True}, "pv_kw": 70}


async def test_a_sound_site_passes_with_a_derived_load_and_sleeping_pv(tmp_path):
    faults = *REAL, fault("gain", UTILITY, factor=1.03), fault("asleep", "PV1")
    yard = Yard(tmp_path, *faults, loads={"derived": True}, control={"on_fault": "carry_on"})
    assert await yard.run()
    assert "answers in 10 s, and the utility meter shows it 5 s later" in yard.text
    assert "stopped by itself after 120 s" in yard.text
    assert (yard.most_kw, yard.rests, yard.bindings) == (12.5, True, [])


async def test_the_test_grows_to_be_seen_over_noise_and_jumps_of_the_load(tmp_path):
    jumps = [fault("unmetered", value=30, after_s=at_s, for_s=95) for at_s in (100, 400)]
    yard = Yard(tmp_path, fault("noise", UTILITY, sigma=4), *jumps, drift_kw=0.7, loads={"derived": True})
    assert await yard.run()
    assert 20 < yard.most_kw <= 37.5


@pytest.mark.parametrize(
    ("wrong", "factors"),
    [
        ((-1, 1, 1), {SETPOINT: -1}),
        ((1, -1, 1), {BATTERY: -1}),
        ((1, 1, -1), {UTILITY: -1}),
        ((-1, -1, 1), {SETPOINT: -1, BATTERY: -1}),
        ((-1, -1, -1), {SETPOINT: -1, BATTERY: -1, UTILITY: -1}),
        ((1000, 1, 1), {SETPOINT: 1000}),
        ((1000, 0.001, 1), {SETPOINT: 1000, BATTERY: 1000}),  # the battery's meter agrees with the setpoint
        ((0.001, 1, 1), {SETPOINT: 0.001}),
        ((1, 1000, 1), {BATTERY: 0.001}),
        ((1, 1, 1000), {UTILITY: 0.001}),
        ((1, 0.5, 1), {BATTERY: 2}),
    ],
)
async def test_wrong_gains_are_found_without_exceeding_the_size(tmp_path, wrong, factors):
    yard = Yard(tmp_path, *gains(*wrong), *REAL)
    assert not await yard.run()
    assert yard.factors == list(factors.items())
    assert yard.most_kw <= 12.5 and yard.rests


async def test_the_offered_lines_mend_a_binding_that_had_a_scale(tmp_path):
    yard = Yard(tmp_path, *gains(-1, -1, 1))
    node = f"nsu={PLANT_NAMESPACE};s={SETPOINT}"
    yard.points = {SETPOINT: Binding(node=node, scale=0.001, readback=node)}
    assert not await yard.run_over_a_socket()
    assert yard.bindings[0] == {SETPOINT: {"node": node, "sign": -1, "readback": node}}
    yard.points = {ref: Binding(**keys) for line in yard.bindings for ref, keys in line.items()}
    assert await yard.run()
    assert yard.most_kw == 12.5


async def test_without_a_witness_both_explanations_are_given(tmp_path):
    yard = Yard(tmp_path, *gains(-1, -1, 1), *REAL, **NO_WITNESS)
    assert not await yard.run()
    assert "2 explanations" in yard.text
    assert yard.factors == [(UTILITY, -1), (SETPOINT, -1), (BATTERY, -1)]


async def test_a_fine_state_of_charge_is_a_witness(tmp_path):
    yard = Yard(tmp_path, *gains(-1, -1, 1), fault("steps", SOC, step=0.1), **NO_WITNESS)
    assert not await yard.run()
    assert yard.factors == [(SETPOINT, -1), (BATTERY, -1)] and "by the state of charge" in yard.text


async def test_a_pass_that_no_witness_confirms_says_so(tmp_path):
    yard = Yard(tmp_path, *REAL, **NO_WITNESS)
    assert await yard.run()
    assert "Nothing ruled out that the setpoint and both meters are all reversed" in yard.text


async def test_devices_that_all_count_in_watts(tmp_path):
    yard = Yard(tmp_path, *gains(0.001, 1000, 1000), *REAL, loads={"derived": True})
    assert not await yard.run()
    assert yard.factors == [(SETPOINT, 0.001), (BATTERY, 0.001), (UTILITY, 0.001)]


@pytest.mark.parametrize(
    ("faults", "words"),
    [
        ([fault("slow", "ESS1", delay_s=22)], "max_delay_s = 30"),
        ([fault("delay", UTILITY, delay_s=40)], "max_delay_s = 50"),
        ([fault("no_reversion", "ESS1")], "did not revert within 120 s"),
        ([fault("ignore", "ESS1")], "No meter moved"),
        ([fault("taper", "ESS1", limit_kw=0, direction="discharge")], "to discharge, it delivered 0 %"),
        ([fault("frozen", UTILITY)], "the utility meter reads nothing of the battery's power"),
        ([fault("unmetered", value=60)], "The meters do not add up"),
    ],
)
async def test_what_else_is_wrong_is_named(tmp_path, faults, words):
    yard = Yard(tmp_path, *faults)
    assert not await yard.run()
    assert words in yard.text and yard.rests


async def test_a_step_of_the_charge_is_noted(tmp_path):
    yard = Yard(tmp_path, fault("steps", SOC, step=5), batteries={"initial_soc_pct": 47.6})
    assert await yard.run()
    assert "soc_step_pct = 5" in yard.text
