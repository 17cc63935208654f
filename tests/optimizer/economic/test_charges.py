"""Several demand charges share a lossless battery of 60 kWh and 50 kW."""

from datetime import date

import numpy as np
import pulp
import pytest
from pytest import approx

from microgrid_gateway.optimizer.economic.shaving import Bank, cheapest_peaks_kw, lowest_peaks_kw
from microgrid_gateway.optimizer.economic.strategy import Economic
from microgrid_gateway.optimizer.series import EXPORT_PRICE, PRICE
from tests.optimizer.backtest.made_up import FLAT, NIGHT_AND_DAY, battery, day_of, site_with

from .test_strategy import EVENING_PEAK, correct, situation

WORN = [battery(wear_cost_per_kwh=0.05)]


def charge(name, price_per_kw, hours="00:00-24:00", **terms):
    return {"name": name, "price_per_kw": price_per_kw, "hours": [hours]} | terms


def site_paying(*charges, prices=FLAT, **keys):
    return site_with(prices | {"demand_charges": charges}, **keys)


def test_a_peak_outside_the_hours_of_the_charge_is_left_alone():
    schedule, _ = correct(site_paying(charge("day", 10, "08:00-18:00"), batteries=WORN), EVENING_PEAK, 18)
    assert schedule.utility_kw[0] == approx(150)
    assert schedule.intent.limits_kw == {}


def test_the_reason_names_the_charge():
    schedule, reason = correct(site_paying(charge("evening", 10, "17:00-21:00")), EVENING_PEAK, 18)
    assert schedule.intent.limits_kw == approx({"evening": 120}, abs=0.2)
    assert reason == 'Discharging 30 kW to hold import to the "evening" peak target of 120 kW.'


@pytest.mark.parametrize(("late_price", "early_kw", "late_kw"), [(30, 140, 100), (3, 100, 140)])
def test_the_energy_goes_to_the_dearer_charge_first(late_price, early_kw, late_kw):
    # An hour each at 150 kW. The dearer gets all 50 kW of the battery, and the other the 10 kWh left.
    site = site_paying(charge("early", 10, "18:00-19:00"), charge("late", late_price, "19:00-20:00"))
    schedule, _ = correct(site, EVENING_PEAK, 18)
    hours = (schedule.steps.edges_s[:-1] - schedule.steps.edges_s[0]) / 3600
    assert schedule.utility_kw[hours < 1].max() == approx(early_kw, abs=0.5)
    assert schedule.utility_kw[(hours >= 1) & (hours < 2)].max() == approx(late_kw, abs=0.5)


def test_the_battery_fills_up_before_the_hours_of_a_charge():
    site = site_paying(charge("evening", 10, "18:00-20:00"), batteries=WORN)
    schedule, _ = correct(site, EVENING_PEAK, 16, soc_pct=20)
    hours = (schedule.steps.edges_s[:-1] - schedule.steps.edges_s[0]) / 3600
    assert schedule.utility_kw[(hours >= 2) & (hours < 4)].max() == approx(120, abs=0.2)


def test_what_a_ratchet_has_paid_for_is_used():
    paid = {f"2026-{month:02}": 175 for month in range(1, 6)}
    site = site_paying(charge("all", 10, ratchet={"share": 0.8}, paid_peaks_kw=paid), batteries=WORN)
    assert correct(site, EVENING_PEAK, 18)[0].utility_kw[0] == approx(140)


CHEAP_HOUR = {
    "periods": [
        {"name": "cheap", "price_per_kwh": 0.1, "hours": ["02:00-03:00"]},
        {"name": "dear", "price_per_kwh": 0.3, "hours": ["03:00-02:00"]},
    ]
}


@pytest.mark.parametrize(("terms", "night_kw"), [({}, 100), ({"ratchet": {}}, 50)])
def test_a_peak_for_one_cheap_night_is_not_bought_under_a_ratchet(terms, night_kw):
    # A kW more earns 0.2 tonight, and nothing on a usual night. It costs 0.05 a month.
    site = site_paying(charge("all", 0.05, **terms), prices=CHEAP_HOUR)
    strategy, now = Economic(site), situation(site, day_of(50), 2, soc_pct=20, past_kw=[50] * 96)
    now.recent.columns[PRICE][:] = now.recent.columns[EXPORT_PRICE][:] = 0.3
    assert strategy.correct(now, strategy.plan(now)).utility_kw[:5].max() == approx(night_kw, abs=0.2)


@pytest.mark.parametrize("terms", [{}, {"ratchet": {}}, {"per": "year", "price_per_kw": 24}])
def test_a_peak_that_pays_in_every_month_is_bought_for_all_of_them(terms):
    # A kW more earns 0.2 every night, and costs 2 a month.
    site = site_paying(charge("all", 2) | terms, prices=CHEAP_HOUR)
    assert correct(site, day_of(50), 2, soc_pct=20)[0].utility_kw[0] == approx(100, abs=0.2)


def test_a_peak_that_tomorrow_cannot_avoid_does_not_make_todays_free():
    site = site_paying(charge("three days", 10, mean_of_highest=3), batteries=WORN)
    schedule, _ = correct(site, EVENING_PEAK + day_of(50, h12=[300]), 18, past_kw=[50] * 96)
    assert schedule.utility_kw[0] == approx(120, abs=0.3)


def test_a_new_billing_period_does_not_inherit_the_peak():
    site = site_paying(charge("all", 10, paid_peaks_kw={"2026-05": 500}), prices=FLAT | {"billing_day": 11})
    schedule, _ = correct(site, EVENING_PEAK, 18, day=date(2026, 6, 10))
    assert schedule.intent.limits_kw == {"all": 500}
    assert schedule.utility_kw[
        schedule.steps.index(schedule.steps.start.replace(day=11, hour=0)) :
    ].max() == approx(120, abs=0.2)


@pytest.mark.parametrize(("above_kwh", "charges"), [(100_000, True), (10_000, False)])
def test_energy_is_traded_at_the_tier_in_which_the_month_will_end(above_kwh, charges):
    # The month takes 36,000 kWh. Beyond the tier, the day is as cheap as the night.
    night, day = NIGHT_AND_DAY["periods"]
    tiered = day | {"tiers": [{"above_kwh": above_kwh, "price_per_kwh": 0.1}]}
    site = site_with({"periods": [night, tiered]}, batteries=WORN)
    schedule, _ = correct(site, day_of(50), 7, soc_pct=20, past_kw=[50] * 96)
    assert (schedule.battery_kw["ESS1"][0] < -1) == charges


def test_without_a_correction_each_charge_is_held_where_the_plan_has_it():
    not_due = charge("winter", 10, billed_months=[12])
    site = site_paying(charge("all", 10), charge("morning", 10, "06:00-08:00"), not_due)
    strategy, now = Economic(site), situation(site, EVENING_PEAK, 0)
    intent = strategy.intent(strategy.plan(now), 6, False, lambda _: now.demand)
    assert intent.limits_kw == approx({"all": 120, "morning": 20}, abs=0.3)


def least_cost(bank, net_kw, applies, prices):
    problem = pulp.LpProblem("peaks")
    levels = [problem.add_variable(f"level{number}", 0) for number in range(len(prices))]
    problem += pulp.lpDot(prices.tolist(), levels)
    stored = bank.stored_kwh
    for step, kw in enumerate(net_kw.tolist()):
        out = problem.add_variable(f"out{step}", 0, bank.max_discharge_kw)
        into = problem.add_variable(f"in{step}", 0, bank.max_charge_kw)
        after = problem.add_variable(f"stored{step}", 0, bank.full_kwh)
        problem += after == stored + 0.25 * (bank.round_trip * into - out)
        for level, own in zip(levels, applies[:, step], strict=True):
            if own:
                problem += kw + into - out <= level
        stored = after
    problem.solve(pulp.HiGHS(msg=False))
    return pulp.value(problem.objective)


def test_levels_that_compete_get_nearly_all_that_a_linear_programme_saves():
    chance, hours, bank = np.random.default_rng(1), np.arange(96) / 4, Bank(120, 140, 100, 150, 0.9)
    applies = np.array(
        [hours >= 0, (hours >= 16) & (hours < 21), (hours >= 14) & (hours < 16) | (hours >= 21)]
    )
    shares = []
    for _ in range(20):
        bump = np.exp(-(((hours - chance.uniform(11, 19)) / chance.uniform(2, 6)) ** 2))
        net_kw, prices = 400 + 200 * bump + chance.normal(0, 8, (1, 96)), chance.uniform(2, 25, 3)
        alone_kw = np.array([lowest_peaks_kw(bank, np.where(own, net_kw, -np.inf), 0) for own in applies])
        cost = prices @ cheapest_peaks_kw(bank, net_kw, applies[:, None], alone_kw, prices)[:, 0]
        bare = prices @ np.where(applies, net_kw, 0).max(axis=1)
        shares.append((bare - cost) / (bare - least_cost(bank, net_kw[0], applies, prices)))
    assert np.mean(shares) > 0.97
    assert min(shares) > 0.9
    assert max(shares) < 1.01  # or they could not be held
