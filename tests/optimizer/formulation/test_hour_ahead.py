from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from microgrid_gateway.optimizer.formulation.hour_ahead import throughput_weight
from microgrid_gateway.optimizer.steps import STEP
from microgrid_gateway.optimizer.strategy import Demand, Window
from microgrid_gateway.optimizer.tracking import Tracking
from tests.optimizer.formulation.stages import (
    MIDNIGHT,
    TIME_OF_USE,
    battery,
    correct,
    flat_plan,
    missed,
    plan,
    site_with,
    situation,
    texts,
)

CAMPUS = site_with(battery())


def test_errors_are_absorbed_whole():
    schedule = correct(CAMPUS, [61, 58, 63, 57])
    assert (schedule.battery_kw["ESS1"], schedule.notes) == (approx([1, -2, 3, -3]), ())


def test_the_battery_corrects_now_and_stops_at_the_soft_minimum():
    # 5 % of 250 kWh delivers 10 kWh at 80 %: two 5-minute steps of 60 kW.
    schedule = correct(CAMPUS, [120] * 11, soc_pct=25)
    assert schedule.battery_kw["ESS1"] == approx([60, 60] + [0] * 9)
    assert texts(schedule) == [
        "ESS1 is at its soft minimum of 20 % from 12:15 to 13:00.",
        "Utility power is above the plan from 12:15 to 13:00, by up to 60.0 kW.",
    ]


def test_a_full_battery_rests_instead_of_dumping_energy():
    # 1 % of 250 kWh takes 37.5 kW for one step at 80 %.
    assert correct(CAMPUS, [30] * 11, soc_pct=79).battery_kw["ESS1"] == approx([-30, -7.5] + [0] * 9)


def test_the_published_objective_does_dump_energy():
    schedule = correct(site_with(battery(), throughput_weight=0), [30] * 11, soc_pct=79)
    assert schedule.battery_kw["ESS1"].max() == approx(168)


@pytest.mark.parametrize("efficiency", [0.05, 0.5, 0.8, 1])
def test_the_throughput_weight_stops_dumping_but_not_correcting(efficiency):
    round_trip = efficiency**2
    assert (
        (1 - round_trip) / (1 + round_trip)
        < throughput_weight(site_with(battery("B", efficiency)).batteries)
        < 1
    )


@pytest.mark.parametrize(("error_kw", "battery_kw"), [(200, 200), (-200, -125), (300, 250)])
def test_each_direction_has_its_own_limit(error_kw, battery_kw):
    assert correct(CAMPUS, [60 + error_kw]).battery_kw["ESS1"] == approx([battery_kw])


def test_an_end_state_out_of_reach_still_gets_an_answer():
    schedule = correct(CAMPUS, [60], soc_pct=30, until=24)
    assert schedule.battery_kw["ESS1"] == approx([-125])
    assert missed(schedule) == ["ESS1 ends the day at 33.3 %, 41.7 kWh short of its target of 50 %."]


@pytest.mark.parametrize("solver", ["highs", "cbc"])
@pytest.mark.parametrize(("soc_pct", "one_step_kw"), [(42, -300), (58, 192)])
def test_the_end_state_is_restored_evenly(soc_pct, one_step_kw, solver):
    # At 80 %, 8 % of 250 kWh takes 300 kW for one step, or gives 192 kW.
    schedule = correct(site_with(battery(), solver=solver), [60] * 11, soc_pct=soc_pct, until=24)
    assert schedule.battery_kw["ESS1"] == approx([one_step_kw / 11] * 11, abs=1e-3)


def test_errors_are_still_absorbed_while_the_end_state_is_restored():
    schedule = correct(CAMPUS, [50, 70, 65, 55], soc_pct=42, until=24)
    assert schedule.utility_kw == approx([60 + 300 / 4] * 4)


def test_the_soft_band_is_regained_at_once_and_the_end_state_evenly():
    # Each 5 % takes 187.5 kW for one step: once up to the band, and twice more up to 30 %.
    schedule = correct(site_with(battery(initial_soc_pct=30)), [60] * 11, soc_pct=15, until=24)
    assert schedule.battery_kw["ESS1"] == approx([-125, -62.5] + [-375 / 9] * 9)


def test_each_battery_returns_evenly_though_their_bursts_could_cancel():
    site = site_with(battery(), battery("ESS2"))
    schedule = correct(site, [60] * 10, soc_pct=[58, 42], until=24)
    assert schedule.battery_kw == {"ESS1": approx([19.2] * 10), "ESS2": approx([-30] * 10)}


def test_a_plan_above_the_contract_is_shaved_without_pulses():
    # Discharging 60, 0 and 30 kW by turns would keep the means too, with the same energy.
    site = site_with(battery(), contracted_kw=100)
    schedule = correct(site, [130] * 11, planned_kw=130, previous_kw=100, next_kw=100, soc_pct=70)
    assert schedule.battery_kw["ESS1"] == approx([30] * 11)


def test_room_for_a_forecast_surplus_is_made_now_in_case_it_comes_early():
    # Two steps of 60 kW in need the room that 76.8 kW out for one step makes.
    site = site_with(battery(), export_limit_kw=0)
    schedule = correct(site, [60] * 11, pv_kw=[0] * 9 + [120] * 2, soc_pct=80)
    assert schedule.battery_kw["ESS1"] == approx([60, 16.8] + [0] * 7 + [-60] * 2)


def test_the_contract_comes_before_the_soft_limit():
    schedule = correct(site_with(battery(), contracted_kw=100), [148], planned_kw=100, soc_pct=20)
    assert schedule.utility_kw == approx([100])
    assert missed(schedule) == ["ESS1 is below its soft minimum of 20 % at 13:00, by up to 2.0 % (5.0 kWh)."]


def test_the_hard_limit_comes_before_the_contract():
    # The last 1 % delivers 24 kW for a step. The other 24 kW raise the mean of three steps by 8.
    schedule = correct(site_with(battery(), contracted_kw=100), [148], planned_kw=100, soc_pct=11)
    assert schedule.soc_pct["ESS1"] == approx([10])
    assert "15-minute mean of import exceeds the contracted 100 kW" in missed(schedule)[0]
    assert "by up to 8.0 kW" in missed(schedule)[0]


@pytest.mark.parametrize(("soc_pct", "load_kw"), [(5, 300), (95, -300)])
def test_a_battery_outside_its_hard_limits_moves_no_further_out(soc_pct, load_kw):
    site = site_with(battery(), contracted_kw=100, export_limit_kw=0)
    assert not correct(site, [load_kw] * 3, soc_pct=soc_pct).battery_kw["ESS1"].any()


@pytest.mark.parametrize(("first_load_kw", "first_kw"), [(150, 150), (95, 100)])
def test_an_empty_battery_does_not_charge_into_a_breach_of_the_contract(first_load_kw, first_kw):
    # The first step is in two means and later ones in three, so 125 kW in now would seem to pay at 81 %.
    site = site_with(battery(efficiency=0.9), contracted_kw=100)
    schedule = correct(site, [first_load_kw] + [150] * 7, planned_kw=100, soc_pct=10)
    assert schedule.utility_kw[0] == approx(first_kw)


def test_a_single_step_may_exceed_the_contract_if_that_meets_every_limit():
    # 2 % of 250 kWh takes 75 kW for one step at 80 %. The mean of 60, 135 and 60 kW is within the contract.
    schedule = correct(site_with(battery(), contracted_kw=100), [60], planned_kw=60, soc_pct=18)
    assert (schedule.utility_kw, missed(schedule)) == (approx([135]), [])


def test_a_low_battery_recovers_steadily_under_the_contract():
    # Charging hard and discharging by turns would keep the means too, and gain a little at first.
    schedule = correct(site_with(battery(), contracted_kw=100), [90] * 11, planned_kw=90, soc_pct=15)
    assert schedule.utility_kw == approx([100] * 11)


def test_a_full_battery_does_not_export_now_to_make_room_for_a_forecast_surplus():
    site = site_with(battery(), export_limit_kw=0)
    schedule = correct(site, [10] * 6, pv_kw=[0, 100], planned_kw=0, soc_pct=90)
    assert schedule.utility_kw[:3] == approx([0, 0, 0])


def test_a_line_comes_before_the_contract():
    # PV behind the line overloads it unless the battery charges, and that takes import over the contract.
    tables = {
        "pv": [{"name": "PV1", "rated_kw": 500, "bus": "far"}],
        "lines": [{"between": ["main", "far"], "limit_kw": 50}],
    }
    site = site_with(battery(bus="far"), contracted_kw=100, tables=tables)
    schedule = correct(site, [180], pv_kw=80, planned_kw=100)
    assert (schedule.battery_kw["ESS1"], schedule.utility_kw) == (approx([-30]), approx([130]))


def test_the_last_step_of_a_quarter_hour_makes_up_for_both_before_it():
    # The meter has counted 130 and 100 kW, so 70 kW is left for a mean of 100.
    site = site_with(battery(), contracted_kw=100)
    now = situation(site, MIDNIGHT + 146 * STEP, 10, load_kw=100)
    now = replace(now, previous_utility_kw=100, demand=Demand(Window(230 / 12, 600)))
    assert Tracking(site).correct(now, flat_plan(site, 100)).utility_kw == approx([70] + [100] * 9)


def test_pv_is_curtailed_for_the_export_limit_but_not_to_track():
    site = site_with(battery(), export_limit_kw=50, curtailable=True)
    schedule = correct(site, [60, 60], pv_kw=[100, 200], soc_pct=80)
    assert (schedule.utility_kw, schedule.pv_limit_kw["PV1"]) == (approx([-40, -50]), approx([500, 110]))


def test_while_the_plan_curtails_the_array_takes_the_errors():
    site = site_with(battery(), curtailable=True)
    curtailing = replace(flat_plan(site, 0), pv_limit_kw={"PV1": np.full(24, 60.0)})
    now = situation(site, MIDNIGHT + 154 * STEP, 2, load_kw=[50, 70], pv_kw=200)
    schedule = Tracking(site).correct(now, curtailing)
    assert (schedule.pv_limit_kw["PV1"], schedule.battery_kw["ESS1"]) == (approx([50, 70]), approx([0, 0]))


def test_without_an_error_each_battery_keeps_to_its_plan():
    site = site_with(battery(), battery("ESS2", 0.95, capacity_kwh=100))
    day = plan(site, price=TIME_OF_USE)
    schedule = Tracking(site).correct(situation(site, MIDNIGHT + STEP, 11), day)
    for name, planned_kw in day.battery_kw.items():
        assert planned_kw[0] < 0
        assert schedule.battery_kw[name] == approx([planned_kw[0]] * 11, abs=1e-5)


def test_a_second_battery_takes_over_once_and_does_not_hop():
    site = site_with(battery(), battery("ESS2"))
    strategy, soc_pct, working = Tracking(site), [25, 50], []
    for left in range(11, 0, -1):
        schedule = correct(site, [120] * left, soc_pct=soc_pct, strategy=strategy)
        soc_pct = [course[0] for course in schedule.soc_pct.values()]
        working += [name for name, battery_kw in schedule.battery_kw.items() if battery_kw[0]]
    assert working == ["ESS1"] * 2 + ["ESS2"] * 9


def test_a_site_without_a_battery_is_told_how_far_off_it_is():
    schedule = correct(site_with(), [70, 60])
    assert texts(schedule) == ["Utility power is above the plan from 12:50 to 12:55, by up to 10.0 kW."]
