from math import inf

import numpy as np
import pytest
from pytest import approx

from microgrid_gateway.optimizer.economic.guard import Guard
from microgrid_gateway.optimizer.economic.schedule import Intent
from microgrid_gateway.optimizer.strategy import BatteryState, Cycle, Demand
from tests.optimizer.backtest.made_up import DEMAND, FLAT, battery, site_with

ANY = (-inf, inf)


def adjustment(site, scheduled_kw, net_kw, soc_pct=50, demand=None, same_price_kw=ANY, flow_kw=()):
    """The schedule expects 100 kW at the utility, which is also the target."""
    names = [each.name for each in site.batteries]
    states = dict.fromkeys(names, BatteryState(soc_pct, 50, 50))
    intent, battery_kw = Intent(100, 100, same_price_kw, flow_kw), dict(zip(names, scheduled_kw, strict=True))
    return Guard(site).adjusted(intent, Cycle(battery_kw, states, net_kw, demand or Demand()))


def guarded(site, scheduled_kw, *arguments, **keys):
    adjusted = adjustment(site, scheduled_kw, *arguments, **keys)
    return list(adjusted.battery_kw.values()) if adjusted else scheduled_kw


@pytest.mark.parametrize(
    ("net_kw", "soc_pct", "words"),
    [
        (-5, 50, "follow the live load"),
        (120, 50, "month's peak target"),
        (150, 20, "contracted power"),
        (-40, 80, "export limit"),
    ],
)
def test_it_says_which_rule_moved_the_battery(net_kw, soc_pct, words):
    site = site_with(DEMAND, utility={"contracted_kw": 130, "export_limit_kw": 10})
    assert words in adjustment(site, [0], net_kw, soc_pct, same_price_kw=(0, inf)).purpose


@pytest.mark.parametrize(("net_kw", "battery_kw"), [(60, -30), (80, -20), (120, 20), (200, 50)])
def test_it_stops_charging_and_then_discharges_to_hold_the_target(net_kw, battery_kw):
    assert guarded(site_with(DEMAND), [-30], net_kw) == approx([battery_kw])


def test_it_makes_up_for_the_quarter_hour_so_far():
    # 130 kW for five minutes leave 85 kW for the other ten.
    assert guarded(site_with(DEMAND), [0], 100, demand=Demand(100, 130 / 12, 300)) == approx([15])


def test_a_quarters_last_second_asks_for_no_burst():
    # 120 kW s too much are made up for over a minute, not in the second that is left.
    assert guarded(site_with(DEMAND), [0], 100, demand=Demand(100, (89_900 + 120) / 3600, 899)) == approx([2])


def test_the_outage_reserve_is_not_spent_on_a_peak_and_is_refilled_despite_one():
    site = site_with(DEMAND, batteries=[battery(outage_reserve_kwh=30)])  # down to 40 %
    assert guarded(site, [0], 150, soc_pct=41) == approx([12])
    assert guarded(site, [-50], 150, soc_pct=30) == approx([-50])


def test_only_the_contract_opens_the_soft_limit():
    site = site_with(DEMAND, utility={"contracted_kw": 130})
    assert guarded(site, [0], 150, soc_pct=20) == approx([20])


def test_it_charges_to_hold_the_export_limit():
    site = site_with(FLAT, utility={"contracted_kw": 1000, "export_limit_kw": 10})
    assert guarded(site, [0], -40) == approx([-30])


@pytest.mark.parametrize("net_kw", [25, 5, -15])
def test_it_follows_the_net_load_for_self_consumption(net_kw):
    assert guarded(site_with(FLAT), [10], net_kw, same_price_kw=(0, 0)) == approx([net_kw])


def test_no_battery_discharges_while_another_charges():
    assert guarded(site_with(DEMAND, batteries=[battery(), battery("ESS2")]), [0, -30], 110) == approx(
        [10, 0]
    )


def test_a_full_line_leaves_the_rest_to_another_battery():
    # 5 kW already flow from the shed, against the line's direction.
    lines = [{"between": ["main", "shed"], "limit_kw": 15}]
    site = site_with(DEMAND, batteries=[battery(bus="shed"), battery("ESS2")], lines=lines)
    assert guarded(site, [0, 0], 130, flow_kw=(-5,)) == approx([10, 20])


@pytest.mark.parametrize(("cycle_s", "most_margin_kw"), [(5, 0.2), (60, 2), (300, 10)])
def test_a_noisy_load_stays_within_the_margin_at_any_cycle(cycle_s, most_margin_kw):
    guard, rng = Guard(site_with(DEMAND)), np.random.default_rng(0)
    reading_kw, means_kw, setpoints_kw = 115.0, [], []
    for _ in range(20):
        quarter_kwh = 0.0
        for elapsed_s in range(0, 900, cycle_s):
            demand, states = Demand(100, quarter_kwh, elapsed_s), {"ESS1": BatteryState(50, 50, 50)}
            cycle = Cycle({"ESS1": 15}, states, reading_kw, demand)
            setpoints_kw += (guard.adjusted(Intent(100, 100, ANY, ()), cycle) or cycle).battery_kw.values()
            reading_kw = rng.uniform(105, 125)
            quarter_kwh += (reading_kw - setpoints_kw[-1]) * cycle_s / 3600
        means_kw.append(4 * quarter_kwh)
    assert 0 < guard.margin_kw < most_margin_kw
    assert max(means_kw[:-1]) <= 100 + guard.margin_kw + 0.1
    assert max(setpoints_kw) < 50
