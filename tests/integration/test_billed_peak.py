"""The month's peak is what the utility bills, whatever the meters and the clock do. 220 kW have been paid."""

import numpy as np
import pytest
from pytest import approx

from microgrid_gateway.gateway.commands import RefusedError
from microgrid_gateway.gateway.simulator.faults import Fault

from .made_up_plant import (
    COUNTER,
    NO_COUNTER,
    PEAK,
    POWER,
    SET_PEAK,
    UTILITY,
    office,
    office_site,
    run_at,
    stepped,
)
from .rig import OPERATOR

LOAD = POWER.format("L1")
DERIVED = [{"name": "L1", "derived": True}]


def shaving(tmp_path, at="17:00", faults=(), **keys):
    return run_at(tmp_path, office_site(**keys), at, faults, peak_kw=220, L1_kw=office)


@pytest.mark.parametrize(
    "faults",
    [
        [Fault(kind="gain", target=LOAD, factor=0.97)],
        [Fault(kind="unmetered", value=4), NO_COUNTER],
        [
            Fault(kind="gain", target=POWER.format("B1"), factor=1.05),
            Fault(kind="slow", target="B1", delay_s=10),
        ],
        [Fault(kind="steps", target=COUNTER, step=1000)],
        [Fault(kind="gain", target=COUNTER, factor=0.001)],
    ],
    ids=["load meter low", "unmetered load", "battery meter high", "coarse counter", "counter in kWh"],
)
async def test_meters_that_differ_do_not_raise_the_peak(tmp_path, faults):
    async with shaving(tmp_path, faults=faults) as run:
        await run.minutes(30)
        assert run.quarters() == approx([220, 220], abs=0.3)
        assert run.value(PEAK) == approx(220, abs=0.3)
        assert all("counter" in each for each in run.raised)


@pytest.mark.parametrize(
    ("faults", "loads"),
    [([], None), ([NO_COUNTER], None), ([], DERIVED)],
    ids=["both", "load meter", "counter"],
)
@pytest.mark.parametrize("false_kw", [1700, 0])
async def test_a_reading_that_a_witness_contradicts_does_not_count(tmp_path, faults, loads, false_kw):
    async with shaving(tmp_path, faults=faults, **{"loads": loads} if loads else {}) as run:
        await run.minutes(4.5)
        run.inject("false", UTILITY, value=false_kw, for_s=60)  # across a solve
        await run.minutes(25.5)
        assert max(run.quarters()) < 220.3
        assert run.value(PEAK) == approx(220, abs=0.3)


async def test_a_power_reading_that_stays_false_is_a_lost_utility_meter(tmp_path):
    async with shaving(tmp_path, loads=DERIVED) as run:
        await run.minutes(2)
        run.inject("false", UTILITY, value=1700)
        run.inject("noise", UTILITY, sigma=1)
        await run.minutes(3)
        assert run.reason == "Standing by: the utility meter's power contradicts its energy counter."


async def test_a_false_load_meter_or_counter_changes_nothing(tmp_path):
    async with shaving(tmp_path) as run:
        await run.minutes(2)
        run.inject("false", COUNTER, value=0, for_s=30)
        await run.minutes(2)
        run.inject("gain", COUNTER, factor=1.4)
        await run.minutes(2)
        run.inject("bad", COUNTER)
        run.inject("false", LOAD, value=20, for_s=120)
        await run.minutes(9)
        assert [*run.quarters(), run.value(PEAK)] == approx([219.8, 220], abs=0.25)


async def test_a_counter_that_stands_still_denies_import_while_the_site_exports(tmp_path):
    site = office_site(loads=DERIVED, batteries=[], pv=[{"name": "PV1", "rated_kw": 200}])
    async with run_at(tmp_path, site, "10:00", peak_kw=60, L1_kw=50, PV1_kw=stepped(0, "10:03", 120)) as run:
        await run.minutes(5)
        run.inject("false", UTILITY, value=1700, for_s=180)
        await run.minutes(10)
        assert run.value(PEAK) == 60


@pytest.mark.parametrize("fault", [("unmetered", None, {"value": 100}), ("frozen", COUNTER, {})])
async def test_a_lasting_contradiction_goes_to_the_utility_meters_power(tmp_path, fault):
    kind, target, keys = fault
    loads = DERIVED if target else [{"name": "L1"}]
    site = office_site(loads=loads, batteries=[], control={"cycle_s": 10})
    async with run_at(tmp_path, site, "10:00", [] if target else [NO_COUNTER], L1_kw=office) as run:
        await run.minutes(2)
        run.inject(kind, target, **keys)
        await run.minutes(13)
        assert run.value(PEAK) == approx(run.quarters()[0], abs=0.1)


async def test_a_false_reading_at_a_quarters_end_leaves_no_margin(tmp_path):
    async with shaving(tmp_path, "16:58", [NO_COUNTER]) as run:
        await run.minutes(1.5)
        run.inject("false", UTILITY, value=1700, for_s=30)
        await run.minutes(15.5)
        assert run.quarters(2) == approx([220], abs=0.3)


async def test_a_late_load_meter_contradicts_nothing(tmp_path):
    def cycling(hour):
        return 150 + 100 * (np.floor(hour * 60 + 1e-6) % 2)

    faults = [Fault(kind="delay", target=LOAD, delay_s=10), NO_COUNTER]
    async with run_at(tmp_path, office_site(batteries=[]), "10:00", faults, L1_kw=cycling) as run:
        await run.minutes(15)
        assert run.value(PEAK) == approx(run.quarters()[0], abs=0.1)


@pytest.mark.parametrize("step_s", [-300, -720, 120, 600, -2])
async def test_a_step_of_the_clock_counts_no_time_twice(tmp_path, step_s):
    async with run_at(tmp_path, office_site(), "10:00", peak_kw=150, L1_kw=150) as run:
        await run.minutes(10)
        run.clock.step(step_s)
        await run.minutes(20)
        assert run.value(PEAK) == approx(150, abs=0.1)
        assert np.abs(run.column("B1")).max() < 1


@pytest.mark.parametrize("faults", [[], [NO_COUNTER]], ids=["counter", "guess"])
async def test_a_restart_inside_a_quarter_hour_makes_up_what_it_can(tmp_path, faults):
    async with shaving(tmp_path, faults=faults) as run:
        await run.minutes(5.5)
        await run.stop()
        await run.minutes(4.5 - 5 / 60)
        await run.start()
        await run.minutes(5 + 5 / 60)
        # 220 kW for 5.5 minutes, all 280 kW for 4.5, and 180 kW for the last 5.
        assert [*run.quarters(), run.value(PEAK)] == approx([224.7, 224.7], abs=0.2)


async def test_the_counter_knows_what_the_load_did_while_the_gateway_was_down(tmp_path):
    async with shaving(tmp_path, at="16:45") as run:
        await run.minutes(5)
        await run.stop()
        run.inject("unmetered", value=300, for_s=240)
        await run.minutes(5)
        await run.start()
        await run.minutes(5)
        assert run.value(PEAK) == approx(run.quarters()[0], abs=0.2)
        assert run.value(PEAK) > 240


async def test_a_start_in_mid_step_stores_no_mean_of_it(tmp_path):
    async with run_at(tmp_path, office_site(), "10:04:50", L1_kw=office) as run:
        await run.minutes(5.5)
        first = run.clock.now().replace(minute=0, second=0)
        means = await run.station.store.read.means(["Utility_kw", "valid"], first, first.replace(minute=10))
        assert np.isnan(means.columns["Utility_kw"]).tolist() == [True, False]
        assert means.columns["valid"] == approx([10 / 300, 1])


async def test_an_engineer_sets_the_peak_and_it_outlasts_a_restart(tmp_path):
    async with run_at(tmp_path, office_site(), "17:00", peak_kw=300, L1_kw=office) as run:
        await run.minutes(1)
        with pytest.raises(RefusedError, match="may not write it"):
            await run.station.commands.write(OPERATOR, SET_PEAK, 230.0)
        await run.write(SET_PEAK, 230.0)
        assert run.value(PEAK) == run.value(SET_PEAK) == 230
        [entry] = await run.station.store.read.audit(1)
        assert (entry.user, entry.target, entry.old, entry.new) == ("erin", SET_PEAK, "300.0", "230.0")
        await run.stop()
        await run.start()
        await run.minutes(14)
        assert [*run.quarters(), run.value(PEAK)] == approx([229.8, 230], abs=0.25)
