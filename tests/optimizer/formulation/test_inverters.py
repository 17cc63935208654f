"""A battery and an array behind one 100 kW inverter."""

import pytest
from pytest import approx

from tests.optimizer.formulation.stages import battery, correct, missed, plan, site_with, texts

HYBRID = {"inverters": [{"name": "Hybrid1", "rated_kw": 100, "assets": ["ESS1", "PV1"]}]}
NOON_KW = [0] * 12 + [140] + [0] * 11


def test_the_battery_stores_what_the_inverter_cannot_pass():
    schedule = plan(site_with(battery(), tables=HYBRID), pv_kw=NOON_KW)
    assert schedule.battery_kw["ESS1"][12] == approx(-40)
    assert "The inverter Hybrid1 is held at its rating of 100 kW from 12:00 to 13:00." in texts(schedule)


@pytest.mark.parametrize(("load_kw", "battery_kw"), [(250, 70), (-100, -125)])
def test_a_correction_has_what_the_array_leaves_of_the_rating(load_kw, battery_kw):
    # Beside 30 kW of PV, 70 kW may go out. 130 kW could go in, which is above the battery's own rating.
    schedule = correct(site_with(battery(), tables=HYBRID), [load_kw], pv_kw=30)
    assert schedule.battery_kw["ESS1"] == approx([battery_kw])


def test_charging_from_the_utility_is_limited_too():
    assert correct(site_with(battery(), tables=HYBRID), [-100]).battery_kw["ESS1"] == approx([-100])


def test_what_the_battery_cannot_take_is_curtailed_or_else_reported():
    small = battery(max_charge_kw=10)
    schedule = plan(site_with(small, curtailable=True, tables=HYBRID), pv_kw=NOON_KW)
    assert schedule.pv_limit_kw["PV1"][12] == approx(110)
    assert missed(plan(site_with(small, tables=HYBRID), pv_kw=NOON_KW)) == [
        "The inverter Hybrid1 exceeds its rating of 100 kW from 12:00 to 13:00, "
        "by up to 30.0 kW (30.0 kWh in all)."
    ]
