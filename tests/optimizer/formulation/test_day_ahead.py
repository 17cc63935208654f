from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest
from pytest import approx

from microgrid_gateway.optimizer.formulation.conditions import Equipment
from microgrid_gateway.optimizer.formulation.day_ahead import DayAhead, Shape
from microgrid_gateway.optimizer.schedule import Outcome, SolveError, UnknownPriceError
from microgrid_gateway.optimizer.steps import STEP, Steps, midnight
from microgrid_gateway.optimizer.tracking import Tracking
from tests.optimizer.formulation.stages import (
    MIDNIGHT,
    OFF,
    ON,
    TIME_OF_USE,
    battery,
    missed,
    plan,
    site_with,
    situation,
    texts,
)

LAST_HOUR = MIDNIGHT + timedelta(hours=23)
NEGATIVE_NOON = TIME_OF_USE[:11] + [-0.05] * 4 + TIME_OF_USE[15:]


def plan_in_steps(site, minutes, **given):
    """A day in steps finer than the site file offers. They may be finer than the forecast's, too."""
    equipment, now = Equipment(site), situation(site, MIDNIGHT, 288, **given)
    step = timedelta(minutes=minutes)
    series = (each.resampled(each.start, each.end, step) for each in (now.forecast.power, now.prices))
    steps = Steps.regular(MIDNIGHT, step, timedelta(days=1) // step)
    conditions = equipment.conditions(steps, *series, now.batteries)
    return DayAhead(equipment, Shape.of(equipment, conditions)).solve(conditions)


def saving(schedule):
    return schedule.net_load_kw * schedule.steps.hours @ schedule.price_per_kwh - schedule.energy_cost


def assert_burns_nothing(schedule, efficiency, start_pct=50):
    battery_kw = schedule.battery_kw["ESS1"]
    drawn_kwh = battery_kw * np.where(battery_kw > 0, 1 / efficiency, efficiency) * schedule.steps.hours
    assert schedule.soc_pct["ESS1"] == approx(start_pct - drawn_kwh.cumsum() / 2.5, abs=1e-4)


@pytest.mark.parametrize("step_min", [60, 15])
def test_one_cycle_is_spread_evenly_over_equally_priced_hours(step_min):
    # 62.5 kWh go in over nine hours and again in the last; 125 kWh come out over six, around the lunch hour.
    schedule = plan(site_with(battery(), day_ahead_step_min=step_min), price=TIME_OF_USE)
    fill, empty = -62.5 / 0.8, 125 * 0.8 / 6
    hourly_kw = [fill / 9] * 9 + [0, empty, empty, 0] + [empty] * 4 + [0] * 6 + [fill]
    assert schedule.battery_kw["ESS1"] == approx(np.repeat(hourly_kw, 60 // step_min), abs=1e-5)
    assert saving(schedule) == approx(125 * (ON * 0.8 - OFF / 0.8))
    assert texts(schedule) == [
        "ESS1 is at its planning minimum of 25 % from 17:00 to 23:00.",
        "ESS1 is at its planning maximum of 75 % from 09:00 to 10:00.",
    ]


def test_charging_is_spread_across_a_slightly_dearer_hour():
    schedule = plan(site_with(battery()), price=[0.05] * 2 + [0.06] + [0.05] * 3 + [0.2] * 18)
    assert schedule.battery_kw["ESS1"][:6] == approx([-15.625, -15.625, 0, -15.625, -15.625, -15.625])


@pytest.mark.parametrize("currency_scale", [1e-3, 1e4])
def test_the_unit_of_money_changes_nothing(currency_scale):
    site = site_with(battery())
    scaled = plan(site, price=np.multiply(TIME_OF_USE, currency_scale))
    assert scaled.battery_kw["ESS1"] == approx(plan(site, price=TIME_OF_USE).battery_kw["ESS1"])


@pytest.mark.parametrize("penalty", [None, 1e6])
def test_the_smallest_difference_in_price_beats_spreading(penalty):
    site = site_with(battery(), excess_penalty_per_kwh=penalty)
    schedule = plan(site, price=[0.05] * 5 + [0.0499 if penalty else 0.049999] + [0.2] * 18)
    assert schedule.battery_kw["ESS1"][:6] == approx([0] * 5 + [-78.125])


def test_a_lossless_battery_rests_at_a_flat_price():
    assert not plan(site_with(battery(efficiency=1))).battery_kw["ESS1"].any()


@pytest.mark.parametrize(("wear", "cycled_kwh"), [(0.018, 100), (0.019, 0)])
def test_a_cycle_must_pay_for_its_wear(wear, cycled_kwh):
    # Each kWh discharged earns 0.0948 - 0.0487 / 0.64 = 0.0187.
    schedule = plan(site_with(battery(wear_cost_per_kwh=wear)), price=TIME_OF_USE)
    assert schedule.battery_kw["ESS1"].clip(0).sum() == approx(cycled_kwh)


def test_self_discharge_is_made_up_at_the_last_moment():
    # 4 % of 125 kWh leaks away, and 6.25 kWh put it back at 80 %.
    schedule = plan(site_with(battery(self_discharge_pct_per_day=4)))
    assert schedule.battery_kw["ESS1"] == approx([0] * 23 + [-6.25])


def test_the_outage_reserve_raises_the_floor():
    # 50 kWh delivered is 25 % stored, above the hard 10 % and under the margin of 5 %.
    schedule = plan(site_with(battery(outage_reserve_kwh=50)), price=TIME_OF_USE)
    assert schedule.soc_pct["ESS1"].min() == approx(40)


def test_a_day_may_end_inside_the_reserve_margin():
    schedule = plan(site_with(battery(initial_soc_pct=22)), soc_pct=30)
    assert schedule.soc_pct["ESS1"][-2:] == approx([25, 22])
    assert texts(schedule) == ["ESS1 is at its planning minimum of 25 % from 02:00 to 23:00."]


@pytest.mark.parametrize(("start_pct", "first_kw"), [(24, -2.5 / 0.8), (76, 2.5 * 0.8)])
def test_a_start_just_outside_the_band_is_mended_in_the_first_hour(start_pct, first_kw):
    price = [0.1 if start_pct < 50 else 0.08] + [0.09] * 23  # the worst hour to do it in
    schedule = plan(site_with(battery()), price=price, soc_pct=start_pct)
    assert schedule.battery_kw["ESS1"][0] == approx(first_kw)
    assert not missed(schedule)


def test_a_plan_starts_from_the_measured_charge_even_under_the_hard_limit():
    # 10 kW at 80 % adds 3.2 % an hour.
    schedule = plan(site_with(battery(max_charge_kw=10)), soc_pct=5)
    assert schedule.soc_pct["ESS1"][:2] == approx([8.2, 11.4])
    assert missed(schedule) == [
        "ESS1 is below its planning minimum of 25 % from 01:00 to 06:00, by up to 16.8 % (42.0 kWh), "
        "and below even its hard minimum of 10 %."
    ]


def test_an_end_state_out_of_reach_is_a_reported_shortfall():
    # Five minutes at 125 kW store 8.3 kWh of the 62.5 that are wanted.
    schedule = plan(site_with(battery(initial_soc_pct=75)), start=MIDNIGHT + 287 * STEP, soc_pct=50)
    assert schedule.battery_kw["ESS1"] == approx([-125])
    assert texts(schedule) == [
        "ESS1 ends the day at 53.3 %, 54.2 kWh short of its target of 75 %.",
        "ESS1 charges at its limit of 125 kW from 23:55 to midnight.",
    ]


def test_the_contract_comes_before_the_band_and_the_end_state():
    schedule = plan(site_with(battery(), contracted_kw=70), start=LAST_HOUR, load_kw=60, soc_pct=15)
    assert schedule.utility_kw == approx([70])
    assert "Import is held at the contracted 70 kW from 23:00 to midnight." in texts(schedule)
    assert len(missed(schedule)) == 2


def test_no_price_buys_any_excess_unless_the_site_puts_a_price_on_it():
    prices = [-1000] + [1000] * 23
    assert plan(site_with(battery(), contracted_kw=70), price=prices).utility_kw.max() == approx(70)
    priced = plan(site_with(battery(), contracted_kw=70, excess_penalty_per_kwh=10), price=prices)
    assert priced.utility_kw[0] == approx(60 + 78.125)


def test_a_contract_that_cannot_be_held_is_missed_by_the_least():
    # The band's 125 kWh deliver 100 of the 150 that are needed. The reserve is left to the corrections.
    load_kw = [20] * 12 + [250] + [20] * 11
    schedule = plan(site_with(battery(), contracted_kw=100), load_kw=load_kw)
    assert missed(schedule) == [
        "Import exceeds the contracted 100 kW from 12:00 to 13:00, by up to 50.0 kW (50.0 kWh in all)."
    ]


def test_a_note_tells_the_two_hours_of_a_long_night_apart():
    site = site_with(contracted_kw=1_250_000, tables={"timezone": "Europe/Berlin"})
    load_kw = [0] * 2 + [1_250_001] + [0] * 22
    assert missed(plan(site, start=midnight(date(2026, 10, 25), site.zone), load_kw=load_kw)) == [
        "Import exceeds the contracted 1,250,000 kW from 02:00 CEST to 02:00 CET, "
        "by up to 1.0 kW (1.0 kWh in all)."
    ]


def test_one_dear_step_gets_the_rated_power():
    price = [0.1] * 100 + [5] + [0.1] * 187
    assert plan_in_steps(site_with(battery()), 5, price=price).battery_kw["ESS1"][100] == approx(250)


def test_pv_is_curtailed_rather_than_exported_at_a_negative_price():
    site = site_with(battery(initial_soc_pct=75), curtailable=True)
    schedule = plan(site, start=LAST_HOUR, load_kw=60, pv_kw=200, price=0.1, export_price=-0.05)
    assert (schedule.utility_kw, schedule.pv_limit_kw["PV1"]) == (approx([0]), approx([60]))
    assert "PV1 is curtailed from 23:00 to midnight, by 140.0 kWh in all." in texts(schedule)


def test_pv_that_costs_nothing_to_export_is_not_curtailed():
    schedule = plan(site_with(curtailable=True), pv_kw=200, export_price=0)
    assert schedule.pv_limit_kw["PV1"] == approx([500] * 24)


def test_the_battery_takes_what_it_can_before_pv_is_curtailed_for_the_export_limit():
    # Of 200 kWh over the limit, the band has room for 125 / 0.8.
    site = site_with(battery(), export_limit_kw=40, curtailable=True)
    schedule = plan(site, load_kw=60, pv_kw=[0] * 11 + [200] * 2 + [0] * 11)
    assert schedule.utility_kw.min() == approx(-40)
    assert (200 - schedule.pv_limit_kw["PV1"][11:13]).clip(0).sum() == approx(200 - 156.25)


def test_an_export_limit_that_cannot_be_held_makes_the_battery_waste_nothing():
    schedule = plan(site_with(battery(), export_limit_kw=0), pv_kw=[0] * 8 + [160] * 8 + [0] * 8)
    assert_burns_nothing(schedule, 0.8)
    assert schedule.battery_kw["ESS1"][8:16] == approx([-156.25 / 8] * 8)
    assert missed(schedule) == [
        "Export exceeds the limit of 0 kW from 08:00 to 16:00, by up to 80.5 kW (643.8 kWh in all)."
    ]


NOON_KW = [0] * 10 + [160] * 4 + [0] * 10


def test_the_battery_never_exports_over_the_limit_to_make_room():
    # The load takes 20 kWh before the sun and 20 after it. That makes room for 40 / 0.64 kWh of the surplus.
    schedule = plan(site_with(battery(), export_limit_kw=0), load_kw=2, pv_kw=NOON_KW)
    assert schedule.battery_kw["ESS1"] == approx([2] * 10 + [-62.5 / 4] * 4 + [2] * 10)


@pytest.mark.parametrize("between", [["main", "far"], ["far", "main"]])
@pytest.mark.parametrize(("line_kw", "export_limit_kw"), [(50, None), (9000, 0)])
def test_the_battery_never_discharges_into_a_surplus_behind_a_line(between, line_kw, export_limit_kw):
    # The band is filled once, with 125 / 0.8 kWh. Emptying it in between would swallow more, at a worse peak.
    tables = {
        "pv": [{"name": "PV1", "rated_kw": 500, "bus": "far"}],
        "lines": [{"between": between, "limit_kw": line_kw}],
    }
    site = site_with(battery(bus="far"), export_limit_kw=export_limit_kw, tables=tables)
    assert plan(site, pv_kw=NOON_KW).battery_kw["ESS1"][10:14] == approx([-156.25 / 4] * 4)


def test_a_lossless_battery_does_not_trade_while_the_contract_is_exceeded():
    schedule = plan(site_with(battery(efficiency=1), contracted_kw=50), load_kw=60, price=TIME_OF_USE)
    assert schedule.utility_kw == approx([60] * 24)


def test_a_full_battery_does_not_charge_and_discharge_at_once_for_a_negative_price():
    site = site_with(battery(efficiency=0.85, initial_soc_pct=75))
    assert plan(site, start=LAST_HOUR, price=-0.05).utility_kw == approx([60])


def test_five_minute_steps_through_negative_prices_reach_the_best_saving():
    # Whole steps can be arranged in so many ways that a quarter-hourly day already has this optimum.
    site = site_with(battery(efficiency=0.85))
    schedule = plan_in_steps(site, 5, price=NEGATIVE_NOON)
    assert_burns_nothing(schedule, 0.85)
    assert (schedule.outcome, saving(schedule)) == (Outcome.OPTIMAL, approx(23.93245, rel=1e-3))


def test_with_no_time_to_search_the_best_plan_so_far_is_used_and_says_so():
    site = site_with(battery(efficiency=0.85), time_limit_s=1e-6)
    schedule = plan_in_steps(site, 2.5, price=NEGATIVE_NOON)
    assert (len(schedule.steps), schedule.outcome) == (576, Outcome.TIME_LIMIT)
    assert_burns_nothing(schedule, 0.85)
    assert saving(schedule) > 0.8 * 23.93
    assert "best schedule found so far" in texts(schedule)[-1]


def feeder(limit_kw, *batteries):
    """The load and any batteries are at the far end of a line."""
    tables = {
        "loads": [{"name": "Building", "bus": "far"}],
        "lines": [{"between": ["main", "far"], "limit_kw": limit_kw}],
    }
    return site_with(*batteries, tables=tables)


def test_a_battery_behind_a_line_keeps_it_within_its_limit():
    schedule = plan(feeder(100, battery(bus="far")), load_kw=[60] * 12 + [140] + [60] * 11)
    assert schedule.battery_kw["ESS1"][12] == approx(40)
    assert "The line between main and far is held at its limit of 100 kW from 12:00 to 13:00." in texts(
        schedule
    )


def test_a_battery_on_the_wrong_side_cannot_help_a_line():
    schedule = plan(feeder(100, battery()), load_kw=[60] * 12 + [140] + [60] * 11)
    assert not schedule.battery_kw["ESS1"].any()
    assert missed(schedule) == [
        "The line between main and far exceeds its limit of 100 kW from 12:00 to 13:00, "
        "by up to 40.0 kW (40.0 kWh in all)."
    ]


def test_a_battery_may_charge_over_the_contract_to_spare_a_line():
    # It needs 50 kWh for the peak, so 50 / 0.64 must go in, though the load already fills the contract.
    tables = {
        "loads": [{"name": "Building", "bus": "far"}],
        "lines": [{"between": ["main", "far"], "limit_kw": 100}],
    }
    site = site_with(battery(bus="far"), contracted_kw=60, tables=tables)
    schedule = plan(site, load_kw=[60] * 12 + [150] + [60] * 11)
    assert schedule.battery_kw["ESS1"][12] == approx(50)
    assert schedule.battery_kw["ESS1"].clip(max=0).sum() == approx(-50 / 0.64)


def test_lines_in_a_ring_share_what_they_carry():
    lines = [{"between": ["main", "far"], "limit_kw": limit_kw} for limit_kw in (20, 30)]
    site = site_with(tables={"loads": [{"name": "Building", "bus": "far"}], "lines": lines})
    assert not missed(plan(site, load_kw=50))
    assert "by up to 10.0 kW" in missed(plan(site, load_kw=60))[0]


def test_like_batteries_do_not_take_turns():
    site = site_with(battery(), battery("ESS2"), contracted_kw=100)
    schedule = plan(site, load_kw=[60] * 10 + [110] * 4 + [60] * 10)
    assert schedule.battery_kw["ESS1"][10:14] == approx([10] * 4)
    assert not schedule.battery_kw["ESS2"].any()


def test_one_input_gives_one_plan_ten_times():
    site = site_with(battery(), battery("ESS2"))
    strategy = Tracking(site)
    plans = [plan(site, strategy=strategy, price=TIME_OF_USE) for _ in range(10)]
    assert len({np.array(list(each.battery_kw.values())).tobytes() for each in plans}) == 1


def test_power_limits_in_force_bind_but_never_lift_the_ratings():
    site = site_with(battery())
    now = situation(site, MIDNIGHT + 264 * STEP, 24, price=[0.01, 1], soc_pct=25)

    def first_kw(max_charge_kw):
        state = replace(now.batteries["ESS1"], max_charge_kw=max_charge_kw)
        return Tracking(site).plan(replace(now, batteries={"ESS1": state})).battery_kw["ESS1"][0]

    assert [first_kw(limit_kw) for limit_kw in (0, 90, 500)] == approx([0, -90, -125])


@pytest.mark.parametrize(
    ("unknown", "kind"),
    [("price", UnknownPriceError), ("export_price", UnknownPriceError), ("load_kw", SolveError)],
)
def test_a_missing_price_is_told_apart_from_a_missing_forecast(unknown, kind):
    with pytest.raises(SolveError, match="is not known for 2026-06-01 12:00") as raised:
        plan(site_with(battery()), **{unknown: [1, np.nan]})
    assert raised.type is kind
