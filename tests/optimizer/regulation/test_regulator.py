"""One cycle at a time: the load that is seen, and the setpoints that follow."""

from dataclasses import replace
from math import inf

import numpy as np
import pytest
from pytest import approx

from microgrid_gateway.optimizer.charges.demand import Account, charges_of
from microgrid_gateway.optimizer.control.limits import last_check
from microgrid_gateway.optimizer.regulation.dispatch import Flows
from microgrid_gateway.optimizer.regulation.margin import Margin
from microgrid_gateway.optimizer.regulation.regulator import Regulator, Request
from microgrid_gateway.optimizer.strategy import BatteryState, Demand, Intent, RunningCharge, Window
from tests.optimizer.backtest.made_up import DEMAND, FLAT, battery, site_with

ARRAY = {"name": "PV1", "rated_kw": 200, "curtailable": True}
ZERO_EXPORT = {"contracted_kw": 1000, "export_limit_kw": 0}
HYBRID = [{"name": "Hybrid", "rated_kw": 100, "assets": ["ESS1", "PV1"]}]


def regulated(site, asked_kw, load_kw, soc_pct=50, demand=None, sun_kw=0, manual=False, flows=None, **intent):
    """The target is 100 kW, and a setpoint is held for 5 minutes. `load_kw` is that of the one load."""
    names = [each.name for each in site.batteries]
    states = dict.fromkeys(names, BatteryState(soc_pct, 50, 50))
    allowed_kw = {each.name: last_check(each, states[each.name], None, 300) for each in site.batteries}
    curtailable = {each.name: each.rated_kw for each in site.pv if each.curtailable}
    seen = {
        "load_kw": load_kw - sun_kw * (not curtailable),
        "available_kw": dict.fromkeys(curtailable, sun_kw),
        "power_kw": {"Building": load_kw, "PV1": sun_kw},
    }
    request = Request(
        dict(zip(names, asked_kw, strict=True)),
        curtailable,
        None if manual else Intent(100, limits_kw={"demand": 100}, **intent),
    )
    demand = demand or Demand()
    charges = tuple(RunningCharge(Account(each, {}), demand.quarter, True) for each in charges_of(site))
    return Regulator(site, 300).regulate(
        request, Flows(**seen | (flows or {})), states, allowed_kw, replace(demand, charges=charges)
    )


def battery_kw(*arguments, **keys):
    return list(regulated(*arguments, **keys).battery_kw.values())


def both_kw(*arguments, **keys):
    """The battery's setpoint and the array's limit."""
    result = regulated(*arguments, **keys)
    return result.battery_kw["ESS1"], result.pv_limit_kw["PV1"]


@pytest.mark.parametrize(
    ("load_kw", "soc_pct", "words"),
    [
        (-5, 50, "follow the live load"),
        (120, 50, "month's peak target"),
        (150, 20, "contracted power"),
        (-40, 80, "export limit"),
    ],
)
def test_it_says_which_rule_moved_the_battery(load_kw, soc_pct, words):
    site = site_with(DEMAND, utility={"contracted_kw": 130, "export_limit_kw": 10})
    assert words in regulated(site, [0], load_kw, soc_pct, same_price_kw=(0, inf)).purpose


@pytest.mark.parametrize(("load_kw", "expected_kw"), [(60, -30), (80, -20), (120, 20), (200, 50)])
def test_it_stops_charging_and_then_discharges_to_hold_the_target(load_kw, expected_kw):
    assert battery_kw(site_with(DEMAND), [-30], load_kw) == approx([expected_kw])


def test_it_makes_up_for_the_quarter_hour_so_far():
    # 130 kW for five minutes leave 85 kW for the other ten.
    assert battery_kw(site_with(DEMAND), [0], 100, demand=Demand(Window(130 / 12, 300))) == approx([15])


def test_a_quarters_last_second_asks_for_no_burst():
    # 120 kW s too much are made up for over a minute, not in the second that is left.
    demand = Demand(Window((89_900 + 120) / 3600, 899))
    assert battery_kw(site_with(DEMAND), [0], 100, demand=demand) == approx([2])


def test_it_aims_lower_where_the_counter_bills_more_than_the_power_shows():
    assert battery_kw(site_with(DEMAND), [0], 100, demand=Demand(gain=1.25)) == approx([20])


def test_the_outage_reserve_is_not_spent_on_a_peak_and_is_refilled_despite_one():
    site = site_with(DEMAND, batteries=[battery(outage_reserve_kwh=30)])  # down to 40 %
    assert battery_kw(site, [0], 150, soc_pct=41) == approx([12])
    assert battery_kw(site, [-50], 150, soc_pct=30) == approx([-50])


def test_only_the_contract_opens_the_soft_limit():
    site = site_with(DEMAND, utility={"contracted_kw": 130})
    assert battery_kw(site, [0], 150, soc_pct=20) == approx([20])


@pytest.mark.parametrize("load_kw", [25, 5, -15])
def test_it_follows_the_net_load_for_self_consumption(load_kw):
    assert battery_kw(site_with(FLAT), [10], load_kw, same_price_kw=(0, 0)) == approx([load_kw])


@pytest.mark.parametrize(
    ("asked_kw", "load_kw", "expected_kw"), [([0, -30], 110, [10, 0]), ([20, -30], 50, [0, -10])]
)
def test_no_battery_discharges_while_another_charges(asked_kw, load_kw, expected_kw):
    site = site_with(DEMAND, batteries=[battery(), battery("ESS2")])
    assert battery_kw(site, asked_kw, load_kw) == approx(expected_kw)


def test_a_full_line_leaves_the_rest_to_another_battery():
    # 5 kW of PV already flow from the shed.
    site = site_with(
        DEMAND,
        batteries=[battery(bus="shed"), battery("ESS2")],
        pv=[{"name": "PV1", "rated_kw": 200, "bus": "shed"}],
        lines=[{"between": ["main", "shed"], "limit_kw": 15}],
    )
    assert battery_kw(site, [0, 0], 135, sun_kw=5) == approx([10, 20])


@pytest.mark.parametrize(
    ("soc_pct", "sun_kw", "expected_kw"),
    [
        (50, 70, (-30, 90)),  # the battery takes it all, and could take 20 kW more
        (50, 150, (-50, 90)),
        (80, 150, (0, 40)),  # PV is cut before the soft limit is crossed
    ],
)
def test_the_export_limit_is_kept_by_the_battery_and_then_by_pv(soc_pct, sun_kw, expected_kw):
    site = site_with(FLAT, utility=ZERO_EXPORT, pv=[ARRAY])
    assert both_kw(site, [0], 40, soc_pct, sun_kw=sun_kw) == approx(expected_kw)


def test_pv_that_cannot_be_cut_opens_the_soft_limit():
    assert battery_kw(site_with(FLAT, utility=ZERO_EXPORT), [0], 40, 80, sun_kw=70) == approx([-30])


def test_pv_is_cut_for_a_battery_that_has_not_yet_taken_its_part():
    site = site_with(FLAT, utility=ZERO_EXPORT, pv=[ARRAY])
    flows = {"behind": ["ESS1"], "power_kw": {"Building": 40, "PV1": 90, "ESS1": 0}}
    assert both_kw(site, [-50], 40, sun_kw=150, flows=flows) == approx((-50, 40))


def test_an_array_that_cannot_be_read_falls_to_what_the_load_meter_shows_once_it_exports():
    site = site_with(FLAT, utility=ZERO_EXPORT, pv=[ARRAY])
    flows = {"available_kw": {}, "metered_kw": {"Building": 100}}
    assert both_kw(site, [0], 10, 80, flows=flows) == approx((0, 200))
    assert both_kw(site, [0], -10, 80, flows=flows) == approx((-10, 95))


@pytest.mark.parametrize(
    ("sun_kw", "soc_pct", "expected_kw"), [(95, 50, (5, 150)), (130, 50, (-30, 150)), (130, 80, (0, 100))]
)
def test_a_hybrid_inverter_puts_the_sun_before_the_battery(sun_kw, soc_pct, expected_kw):
    site = site_with(DEMAND, pv=[ARRAY], inverters=HYBRID)
    assert both_kw(site, [50], 300, soc_pct, sun_kw=sun_kw) == approx(expected_kw)


def test_a_battery_does_not_load_an_inverter_whose_array_cannot_be_read():
    site = site_with(DEMAND, pv=[ARRAY], inverters=HYBRID)
    assert battery_kw(site, [50], 300, flows={"available_kw": {}, "power_kw": {"Building": 300}}) == [0]


def test_pv_is_cut_to_the_load_while_export_costs_money():
    assert both_kw(site_with(FLAT, pv=[ARRAY]), [0], 40, sun_kw=150, curtail_below_kw=0) == approx((0, 40))


def test_an_operators_setpoint_is_cut_back_for_the_export_limit_but_never_reversed():
    site = site_with(DEMAND, utility=ZERO_EXPORT, pv=[ARRAY])
    assert both_kw(site, [50], 40, sun_kw=10, manual=True) == approx((30, 40))
    assert both_kw(site, [50], 40, sun_kw=90, manual=True) == approx((0, 40))
    assert battery_kw(site, [-50], 400, manual=True) == [-50]  # the peak is the operator's affair


@pytest.mark.parametrize(("cycle_s", "most_margin_kw"), [(5, 0.6), (60, 2), (300, 10)])
def test_a_noisy_load_stays_within_the_margin_at_any_cycle(cycle_s, most_margin_kw):
    site, margin, rng = site_with(DEMAND), Margin(max(cycle_s, 30)), np.random.default_rng(0)
    reading_kw, means_kw, setpoints_kw = 115.0, [], []
    for _ in range(20):
        quarter_kwh = 0.0
        for elapsed_s in range(0, 900, cycle_s):
            margin.watch(elapsed_s, reading_kw, reading_kw)
            setpoints_kw += battery_kw(site, [15], reading_kw, demand=Demand(Window(quarter_kwh, elapsed_s)))
            reading_kw = rng.uniform(105, 125)
            quarter_kwh += (reading_kw - setpoints_kw[-1]) * cycle_s / 3600
        means_kw.append(4 * quarter_kwh)
    assert 0 < margin.kw < most_margin_kw
    assert max(means_kw[:-1]) <= 100 + margin.kw + 0.1
    assert max(setpoints_kw) < 50
