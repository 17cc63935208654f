from datetime import UTC, date, datetime, timedelta

import numpy as np
import pytest
from pytest import approx

from microgrid_gateway.optimizer.backtest.loop import ForecastKind
from microgrid_gateway.optimizer.backtest.result import backtest
from microgrid_gateway.optimizer.control.decision import Basis
from microgrid_gateway.optimizer.control.demand_meter import DemandMeter
from microgrid_gateway.optimizer.control.explanation import explain
from microgrid_gateway.optimizer.economic.strategy import Economic
from microgrid_gateway.optimizer.forecasting.forecast import Forecast
from microgrid_gateway.optimizer.prices import Prices
from microgrid_gateway.optimizer.schedule import SolveError
from microgrid_gateway.optimizer.steps import STEP, midnight
from microgrid_gateway.optimizer.strategy import BatteryState, Situation
from tests.optimizer.backtest.made_up import (
    DAY,
    DEMAND,
    FLAT,
    NIGHT_AND_DAY,
    battery,
    day_of,
    hourly,
    site_with,
)

EVENING_PEAK = day_of(50, h18=[150, 150])
# With a day left in the month, a peak has no later days to pay for itself on.
LAST_BUT_ONE = date(2026, 6, 29)


def situation(
    site, load_kw, hour, soc_pct=80, paid_kw=0, pv_kw=0, errors_kw=(0,), past_kw=None, day=DAY, **prices
):
    """Every day is like `load_kw`. Each scenario's error lasts from 18:00 to 20:00 today."""
    start = midnight(day, site.zone) + timedelta(hours=hour)
    series = hourly(site, np.resize(load_kw, 96), np.resize(pv_kw, 96), day, **prices)
    rows = series.resampled(start, start + timedelta(hours=40), STEP)
    known = Prices(site)
    known.deliver(rows)
    hours = hour + np.arange(len(rows)) / 12
    forecast = Forecast(rows, np.outer(errors_kw, (hours >= 18) & (hours < 20)))
    recent = None
    if past_kw is not None:
        first = day - timedelta(days=len(past_kw) // 24)
        past = hourly(site, past_kw, first=first, price_per_kwh=np.nan, export_price_per_kwh=np.nan)
        recent = past.resampled(past.start, start, STEP)
    states = {
        each.name: BatteryState(soc_pct, each.max_charge_kw, each.max_discharge_kw) for each in site.batteries
    }
    meter = DemandMeter(site)
    meter.set_peak(start, paid_kw)
    return Situation(start, states, forecast, known.over(start, len(rows)), 0, meter.demand(start), recent)


def correct(site, *arguments, **keys):
    """The correction, and its reason."""
    strategy, now = Economic(site), situation(site, *arguments, **keys)
    plan = strategy.plan(now)
    schedule = strategy.correct(now, plan)
    battery_kw = sum(kw[0] for kw in schedule.battery_kw.values())
    return schedule, explain(site, Basis.CORRECTION, battery_kw, schedule, plan, now.start)


def test_the_peak_is_shaved_as_far_as_the_energy_goes():
    # 60 kWh over two hours.
    schedule, reason = correct(site_with(DEMAND), EVENING_PEAK, 18)
    assert schedule.utility_kw[0] == approx(120, abs=0.2)
    assert reason == "Discharging 30 kW to hold import to this month's peak target of 120 kW."


def test_the_peak_already_paid_is_used():
    site = site_with(DEMAND, batteries=[battery(wear_cost_per_kwh=0.05)])
    schedule, _ = correct(site, EVENING_PEAK, 18, paid_kw=140)
    assert schedule.utility_kw[0] == approx(140)


def test_a_new_month_does_not_inherit_the_peak():
    schedule, _ = correct(site_with(DEMAND), EVENING_PEAK, 18, paid_kw=500, day=date(2026, 6, 30))
    july = schedule.steps.index(datetime(2026, 7, 1, tzinfo=UTC))
    assert schedule.utility_kw[july:].max() == approx(120, abs=0.2)


def test_a_peak_that_cannot_be_held_raises_the_target():
    # Holding the 100 kW paid would empty the 20 kWh in 24 minutes, and then all 150 kW would be billed.
    schedule, _ = correct(site_with(DEMAND), EVENING_PEAK, 18, soc_pct=40, paid_kw=100)
    assert schedule.intent.target_kw == approx(140, abs=0.2)


@pytest.mark.parametrize(("quiet_scenarios", "now_kw"), [(1, 60), (0, 120)])
def test_a_peak_that_the_evening_may_not_bring_is_not_set_in_the_morning(quiet_scenarios, now_kw):
    # The evening will take 120 kW if the forecast is right. Until then the 60 kW paid are enough to fill up.
    site = site_with(NIGHT_AND_DAY | {"demand_charge_per_kw": 100})
    keys = {"soc_pct": 20, "paid_kw": 60, "day": LAST_BUT_ONE, "past_kw": [50] * 96}
    schedule, _ = correct(site, EVENING_PEAK, 2, errors_kw=[-100] * quiet_scenarios + [0] * 9, **keys)
    assert schedule.intent.target_kw == approx(now_kw, abs=0.2)
    assert schedule.utility_kw[0] <= now_kw + 1e-6
    assert schedule.utility_kw.max() == approx(120, abs=0.2)


@pytest.mark.parametrize(
    ("load_kw", "keys"),
    [
        # 70 kWh are needed, so the last ten come from under the soft limit.
        (day_of(50, h17=[135] * 2), {}),
        # Rated 50 kW, but the line carries 20.
        (
            day_of(50, h14=[119] * 6),
            {
                "batteries": [battery(bus="shed", capacity_kwh=250)],
                "lines": [{"between": ["main", "shed"], "limit_kw": 20}],
            },
        ),
    ],
)
def test_the_contract_comes_before_a_lower_peak(load_kw, keys):
    site = site_with(DEMAND, utility={"contracted_kw": 100}, **keys)
    series = hourly(site, day_of(50) + load_kw + day_of(50) * 2, first=DAY - timedelta(days=1))
    result = backtest(site, series, DAY, DAY, ForecastKind.PERFECT)
    assert 98.9 < result.bill.peaks[0].peak_kw < 100.01


def test_a_contract_that_cannot_be_held_is_missed_evenly():
    # Down to the hard minimum there are 70 kWh, of the 100 that the contract would take.
    schedule, reason = correct(site_with(DEMAND, utility={"contracted_kw": 100}), EVENING_PEAK, 18)
    assert schedule.utility_kw.max() == approx(120, abs=0.2)
    assert schedule.utility_kw[0] > 110
    assert reason.endswith("to hold import near the contracted 100 kW.")


PEAKY_DAYS = EVENING_PEAK * 2 + (day_of(50) + EVENING_PEAK) * 2  # held to 120 kW at best


@pytest.mark.parametrize(("past_kw", "target_kw"), [(PEAKY_DAYS, 120), (day_of(50) * 6, 110)])
def test_a_peak_that_the_month_is_likely_to_have_anyway_is_not_fought(past_kw, target_kw):
    # This evening could be held to 110 kW, unless it turns out as the worst scenarios have it.
    keys = {"errors_kw": [0] * 7 + [30] * 3, "past_kw": past_kw + day_of(50) * 5}
    schedule, _ = correct(site_with(DEMAND), day_of(50, h18=[140, 140]), 18, **keys)
    assert schedule.intent.target_kw == approx(target_kw, abs=0.2)


def test_last_weeks_peaks_do_not_set_the_peak_of_a_quiet_month():
    site = site_with(NIGHT_AND_DAY | {"demand_charge_per_kw": 100})
    past_kw = PEAKY_DAYS + day_of(50) * 5
    schedule, _ = correct(site, day_of(50), 2, soc_pct=20, paid_kw=60, past_kw=past_kw)
    assert schedule.utility_kw.max() == approx(60)


@pytest.mark.parametrize(
    ("tables", "level_kw"),
    [
        ({}, 60),
        ({"scheduling": {"deviation_price_per_kwh": 0.5}}, 120),
        ({"utility": {"contracted_kw": 130}}, 120),
    ],
)
def test_charging_sets_no_doubtful_peak_unless_a_plan_or_the_contract_is_at_stake(tables, level_kw):
    site = site_with(NIGHT_AND_DAY | {"demand_charge_per_kw": 100}, **tables)
    keys = {"errors_kw": [0] * 7 + [80] * 3, "past_kw": PEAKY_DAYS + day_of(50) * 5}
    schedule, _ = correct(site, day_of(50), 2, soc_pct=20, paid_kw=60, **keys)
    assert schedule.utility_kw[0] <= schedule.intent.target_kw == approx(level_kw, abs=0.2)


@pytest.mark.parametrize(("demand_charge", "target_kw"), [(10, 106), (100, 100)])
def test_a_higher_peak_is_bought_if_the_months_cheap_energy_pays_for_it(demand_charge, target_kw):
    # A kW more on a flat load moves 10 kWh a night, which gains 2 a day, or 42 by the month's end.
    schedule, _ = correct(site_with(NIGHT_AND_DAY | {"demand_charge_per_kw": demand_charge}), day_of(100), 0)
    assert schedule.intent.target_kw == approx(target_kw, abs=1)


@pytest.mark.parametrize(("limit", "count"), [({"paid_kw": 100}, 9), ({"contracted_kw": 100}, 32)])
def test_energy_is_kept_for_a_peak_that_few_scenarios_have(limit, count):
    # Energy is dear until 18:00, but the worst scenarios then need 10 kW for two hours.
    errors_kw = [0] * count + [10] * (2 if "paid_kw" in limit else 1)
    paid_kw, prices = limit.get("paid_kw", 0), np.resize(day_of(0.1, h17=[0.11]), 96)
    site = site_with(DEMAND if paid_kw else FLAT, utility={"contracted_kw": limit.get("contracted_kw", 1000)})
    keys = {"soc_pct": 40, "paid_kw": paid_kw, "price_per_kwh": prices}
    sure, _ = correct(site, day_of(100, h20=[50] * 4), 17, **keys)
    unsure, reason = correct(site, day_of(100, h20=[50] * 4), 17, errors_kw=errors_kw, **keys)
    six = sure.steps.index(midnight(DAY, site.zone) + timedelta(hours=18)) - 1
    assert (sure.soc_pct["ESS1"][six], unsure.soc_pct["ESS1"][six]) == approx((20, 40))
    assert reason.startswith("Resting, with up to 2") and "kWh in reserve for holding import to" in reason


def test_prices_beyond_those_published_are_guessed_but_never_the_present_one():
    site, tonight = site_with({}), day_of(0.1, h18=[0.3]) + [np.nan] * 72
    schedule, reason = correct(site, day_of(100), 12, soc_pct=50, price_per_kwh=tonight)
    assert schedule.steps.end > midnight(DAY, site.zone) + timedelta(hours=36)
    assert reason == "Charging 50 kW at 0.1 USD/kWh for use from 18:00."
    with pytest.raises(SolveError, match="price_per_kwh is not known"):
        correct(site, day_of(100), 12, price_per_kwh=[np.nan] * 13 + [0.1] * 83)


def test_surplus_is_stored_when_export_pays_less():
    site = site_with(FLAT | {"export_price_per_kwh": 0.02})
    schedule, reason = correct(site, day_of(10), 12, soc_pct=20, pv_kw=day_of(0, h12=[40]))
    assert reason == "Charging 30 kW from surplus PV."
    assert schedule.intent.same_price_kw == (0, 0)


def test_wear_stops_cycles_that_do_not_pay():
    _, reason = correct(
        site_with(NIGHT_AND_DAY, batteries=[battery(wear_cost_per_kwh=0.25)]), day_of(100), 2, 20
    )
    assert reason.startswith("Resting at the lowest charge allowed")


@pytest.mark.parametrize(("price", "away_kw"), [(0, 10), (0.5, 0)])
def test_a_price_on_deviation_makes_the_plan_binding(price, away_kw):
    site = site_with(NIGHT_AND_DAY, scheduling={"deviation_price_per_kwh": price})
    strategy = Economic(site)
    plan = strategy.plan(situation(site, day_of(100), 0, 50))
    assert (len(plan.steps), plan.steps.end) == (24, midnight(DAY + timedelta(days=1), site.zone))
    schedule = strategy.correct(situation(site, day_of(100, h3=[110]), 3, plan.soc_pct["ESS1"][2]), plan)
    assert schedule.utility_kw[0] - plan.utility_kw[3] == approx(away_kw)


def test_unlike_batteries_on_two_buses_keep_every_limit_through_a_change_of_month():
    site = site_with(
        NIGHT_AND_DAY | {"demand_charge_per_kw": 10, "export_price_per_kwh": 0.02},
        timezone="Asia/Kolkata",
        utility={"contracted_kw": 140, "export_limit_kw": 20},
        batteries=[battery(outage_reserve_kwh=25), battery("ESS2", bus="shed", charge_efficiency=0.9)],
        pv=[{"name": "PV1", "rated_kw": 200, "curtailable": True}],
        lines=[{"between": ["main", "shed"], "limit_kw": 15}],
    )
    series = hourly(site, EVENING_PEAK * 3, day_of(0, h11=[120, 120]) * 3, LAST_BUT_ONE)
    result = backtest(site, series, date(2026, 6, 30), date(2026, 7, 1), ForecastKind.PERFECT)
    assert not result.faults
    assert abs(result.trace.battery_kw["ESS2"]).max() == approx(15)
    assert [(use.lowest_soc_pct, use.highest_soc_pct) for use in result.batteries] == [
        approx((35, 80)),
        approx((20, 80)),
    ]
    # 45 kWh and 2 x 15 kWh, over two hours.
    assert [peak.peak_kw for peak in result.bill.peaks] == approx([112.5, 112.5], abs=0.5)
    assert result.share_of_perfect_saving > 0.97
