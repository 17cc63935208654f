"""Inputs and expected outputs, cycle by cycle, with the real solver."""

from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from microgrid_gateway.information_model.assets import Load
from microgrid_gateway.optimizer.control.controller import Controller
from microgrid_gateway.optimizer.control.demand_meter import DemandMeter
from microgrid_gateway.optimizer.control.limits import within_limits
from microgrid_gateway.optimizer.control.metering import learnable
from microgrid_gateway.optimizer.control.snapshot import Snapshot
from microgrid_gateway.optimizer.forecasting.yesterday import YesterdayForecaster
from microgrid_gateway.optimizer.plant import BatteryModel
from microgrid_gateway.optimizer.prices import Prices
from microgrid_gateway.optimizer.steps import STEP, midnight
from microgrid_gateway.optimizer.strategy import BatteryState, Demand, Window


def controller_for(site):
    return Controller(site, YesterdayForecaster(site), Prices(site))


def local(site, text):
    return datetime.fromisoformat(text).replace(tzinfo=site.zone)


def seen(at, soc_pct=50, on_grid=True, **power_kw):
    power_kw = {"Utility": 400, "PV1": 0, "ESS1": 0} | (power_kw or {"Building": 400})
    return Snapshot(at, power_kw, {"ESS1": soc_pct}, on_grid=on_grid)


@pytest.mark.parametrize(("day", "hours"), [("2026-03-08", 23), ("2026-11-01", 25)])
def test_a_day_on_which_the_clocks_change_has_eleven_corrections_in_each_hour(library, day, hours):
    controller, battery = controller_for(library), BatteryModel(library.batteries[0])
    start, stages = midnight(local(library, day).date(), library.zone), []
    for step in range(12 * hours):
        decision = controller.decide(seen(start + step * STEP, battery.soc_pct))
        battery.step(decision.setpoints.battery_kw["ESS1"], 300)
        stages += [solve.stage for solve in decision.solves]
    assert stages == ["day_ahead"] + ["hour_ahead"] * 11 * hours + ["day_ahead"]
    assert battery.soc_pct == approx(50)


def test_a_first_start_with_no_history_plans_what_is_left_of_today(library):
    decision = controller_for(library).decide(seen(local(library, "2026-05-05 21:37")))
    assert decision.valid
    assert decision.plan.steps.hours * 60 == approx([25, 60, 60])
    assert decision.plan.net_load_kw == approx([400] * 3)


def test_a_missing_input_is_named_and_never_taken_as_zero(library):
    snapshot = Snapshot(
        local(library, "2026-05-05 10:00"), {"Utility": 1, "Building": 1, "PV1": 0, "ESS1": 0}, {}
    )
    decision = controller_for(library).decide(snapshot)
    assert (decision.valid, decision.solves, decision.setpoints.battery_kw) == (False, (), {"ESS1": 0})
    assert decision.setpoints.reason == "Standing by: the charge of ESS1 is unknown."


def test_a_missing_price_drops_the_flag(library):
    site = library.model_copy(update={"tariff": type(library.tariff)(currency="USD")})
    decision = controller_for(site).decide(seen(local(site, "2026-05-05 10:00")))
    assert not decision.valid
    assert "price" in decision.setpoints.reason


def test_minute_zero_follows_the_plan_only_as_far_as_the_soft_limit(library):
    controller = controller_for(library)
    planned_kw = controller.decide(seen(local(library, "2026-05-05 15:55"), 75)).plan.battery_kw["ESS1"][1]
    decision = controller.decide(seen(local(library, "2026-05-05 16:00"), 21))
    assert planned_kw > 24
    # 1 % of 250 kWh delivers 2 kWh, which is 24 kW for 5 minutes.
    assert (decision.setpoints.basis, decision.setpoints.battery_kw["ESS1"]) == ("plan", approx(24))


def test_in_standby_pv_is_held_to_the_export_limit(library):
    site = library.model_copy(
        update={
            "utility": library.utility.model_copy(update={"export_limit_kw": 70}),
            "pv": (library.pv[0].model_copy(update={"curtailable": True}),),
        }
    )
    controller, start = controller_for(site), local(site, "2026-05-05 12:00")
    assert controller.decide(Snapshot(start, {"PV1": 200}, {})).setpoints.pv_limit_kw == {"PV1": 70}
    ended = controller.decide(Snapshot(start + STEP, {"PV1": 70}, {})).ended
    assert ended.columns["PV1_kw"] == [70]
    assert np.isnan(learnable(site, ended).columns["PV1_kw"][0])  # it says nothing of the sun


def test_loads_are_shed_by_priority_and_restored_when_pv_has_recharged(library):
    loads = (
        Load(name="Lab", critical=True),
        Load(name="Gym", shed_priority=1),
        Load(name="Hall", shed_priority=2),
    )
    controller = controller_for(library.model_copy(update={"loads": loads}))
    start, on = local(library, "2026-05-05 12:00"), {"Lab": True, "Gym": True, "Hall": True}
    # The soft minimum is 20 %; each earlier priority goes 5 % sooner, and comes back 15 % higher.
    for cycle, (soc_pct, expected) in enumerate(
        [
            (30, ""),
            (24.9, "Gym"),
            (21, "Gym"),
            (20, "Gym Hall"),
            (34, "Gym Hall"),
            (36, "Gym"),
            (39, "Gym"),
            (41, ""),
        ]
    ):
        power_kw = {name: 40.0 * connected for name, connected in on.items()}
        snapshot = seen(start + cycle * STEP, soc_pct, on_grid=False, Utility=0, **power_kw)
        on |= controller.decide(snapshot).setpoints.connect
        assert " ".join(name for name in on if not on[name]) == expected


def test_the_demand_meter_counts_quarter_hours_of_import_by_local_month(library):
    meter, start = DemandMeter(library), local(library, "2026-04-30 23:30")
    for step, utility_kw in enumerate([300, -300, 300, 150, 150, 150, 90, 90, 90, 120]):
        from_s = (start + step * STEP).timestamp()
        meter.add(from_s, from_s + 300, utility_kw)
    assert meter.month_peak_kw(start) == approx(200)
    assert meter.month_peak_kw(start + timedelta(minutes=50)) == approx(90)
    assert meter.demand(start + timedelta(minutes=50)) == Demand(Window(approx(10), 300))


@settings(derandomize=True, max_examples=300, deadline=None)
@given(st.floats(), st.floats(0, 100), st.floats(0, 250), st.floats(1, 600))
def test_the_last_check_never_lets_the_battery_move_further_out(
    library, wanted_kw, soc_pct, limit_kw, hold_s
):
    battery = BatteryModel(library.batteries[0])
    battery.soc_pct = soc_pct
    state = BatteryState(soc_pct, min(limit_kw, 125), limit_kw)
    power_kw = within_limits(wanted_kw, battery.battery, state, (10, 90), hold_s)
    battery.step(power_kw, hold_s)
    assert -state.max_charge_kw <= power_kw <= state.max_discharge_kw
    assert min(soc_pct, 10) - 1e-9 <= battery.soc_pct <= max(soc_pct, 90) + 1e-9
