"""What holds for every site and day."""

import numpy as np
import pytest
from pytest import approx

from microgrid_gateway.optimizer.formulation.hour_ahead import throughput_weight
from microgrid_gateway.optimizer.schedule import Outcome
from microgrid_gateway.optimizer.tracking import Tracking
from tests.optimizer.formulation.fresh_model import cheapest_day, closest_window
from tests.optimizer.formulation.random_sites import random_site, random_situation
from tests.optimizer.formulation.stages import flat_plan

PLANNED_KW = 70
HAIR = 1e-4


def assert_physical(site, now, schedule, band_pct):
    hours, power = schedule.steps.hours, now.forecast.power
    load_kw = power.means("Building_kw", schedule.steps) + power.means("Annex_kw", schedule.steps)
    pv_kw = np.minimum(power.means("PV1_kw", schedule.steps), schedule.pv_limit_kw.get("PV1", np.inf))
    assert schedule.utility_kw == approx(load_kw - pv_kw - sum(schedule.battery_kw.values()), abs=HAIR)
    for each in site.batteries:
        state, battery_kw = now.batteries[each.name], schedule.battery_kw[each.name]
        soc_pct = np.concatenate(([state.soc_pct], schedule.soc_pct[each.name]))
        assert -state.max_charge_kw - HAIR <= battery_kw.min()
        assert battery_kw.max() <= state.max_discharge_kw + HAIR
        # The net power alone explains the state of charge, so none was burnt by going both ways at once.
        drawn_kw = battery_kw * np.where(
            battery_kw > 0, 1 / each.discharge_efficiency, each.charge_efficiency
        )
        kept = (1 - each.self_discharge_pct_per_day / 100) ** (hours / 24)
        assert soc_pct[1:] == approx(
            kept * soc_pct[:-1] - 100 * drawn_kw * hours / each.capacity_kwh, abs=HAIR
        )
        at_rest_pct = state.soc_pct * kept.cumprod()
        assert (soc_pct[1:] >= np.minimum(band_pct[0], at_rest_pct) - HAIR).all()
        assert (soc_pct[1:] <= np.maximum(band_pct[1], at_rest_pct) + HAIR).all()


def assert_same(one, other, within_kw):
    assert one.utility_kw == approx(other.utility_kw, abs=within_kw)
    for name, battery_kw in one.battery_kw.items():
        assert battery_kw == approx(other.battery_kw[name], abs=within_kw)


@pytest.mark.parametrize("seed", range(25))
def test_any_day_gets_a_plan_that_the_equipment_can_follow(seed):
    site = random_site(seed, day_ahead_step_min=60 if seed % 5 else 15, time_limit_s=0.05)
    now = random_situation(site, seed, 288 - seed)
    schedule = Tracking(site).plan(now)
    assert_physical(site, now, schedule, (25, 75))
    over_contract = schedule.utility_kw.max() > site.utility.contracted_kw + 1e-3
    assert over_contract == any(note.missed and "contracted" in note.text for note in schedule.notes)


@pytest.mark.parametrize("seed", range(100, 130))
def test_a_plan_costs_what_a_fresh_integer_model_finds(seed):
    site = random_site(seed)
    now = random_situation(site, seed, 49 + seed % 12)
    schedule = Tracking(site).plan(now)
    assert_physical(site, now, schedule, (25, 75))
    assert schedule.outcome is Outcome.OPTIMAL
    assert schedule.objective == approx(cheapest_day(site, now, schedule.steps.hours.tolist()), abs=1e-4)


@pytest.mark.parametrize("seed", range(200, 230))
def test_a_correction_is_as_close_as_a_fresh_integer_model_finds(seed):
    site = random_site(seed, throughput_weight=None if seed % 3 else 0)
    now = random_situation(site, seed, 1 + seed % 6)
    schedule = Tracking(site).correct(now, flat_plan(site, PLANNED_KW))
    assert_physical(site, now, schedule, (10, 90))
    weight = throughput_weight(site.batteries) if seed % 3 else 0
    assert schedule.objective == approx(closest_window(site, now, PLANNED_KW, weight), abs=5e-3)


@pytest.mark.parametrize("seed", range(300, 310))
def test_earlier_solves_leave_no_trace(seed):
    site = random_site(seed)
    used, day = Tracking(site), flat_plan(site, PLANNED_KW)
    for other in (1, 2):
        used.plan(random_situation(site, seed + other, 72 - other))
        used.correct(random_situation(site, seed + other, 5), day)
    evening, window = random_situation(site, seed, 72), random_situation(site, seed, 5)
    assert_same(used.plan(evening), Tracking(site).plan(evening), within_kw=2e-6)
    assert_same(used.correct(window, day), Tracking(site).correct(window, day), within_kw=2e-6)


@pytest.mark.parametrize("seed", range(400, 405))
def test_highs_and_cbc_choose_the_same_schedule(seed):
    # Self-discharge makes steps differ by less than the eight digits that CBC reports: near-ties, not ties.
    site = random_site(seed, leaky=0)
    highs, cbc = Tracking(site), Tracking(random_site(seed, leaky=0, solver="cbc"))
    evening, window, day = (
        random_situation(site, seed, 72),
        random_situation(site, seed, 5),
        flat_plan(site, 70),
    )
    assert_same(highs.plan(evening), cbc.plan(evening), within_kw=0.01)
    assert_same(highs.correct(window, day), cbc.correct(window, day), within_kw=0.01)
