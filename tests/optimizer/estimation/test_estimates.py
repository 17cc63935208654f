from itertools import pairwise

import numpy as np
import pytest
from pytest import approx

from microgrid_gateway.optimizer.estimation.apportioning import apportion
from microgrid_gateway.optimizer.estimation.charge import StateOfCharge
from microgrid_gateway.optimizer.estimation.ripple import Ripple
from tests.optimizer.backtest.made_up import FLAT, site_with

TWO_LOADS = site_with(FLAT, loads=[{"name": "Hall"}, {"name": "Lab"}])


@pytest.mark.parametrize(
    ("read_kw", "net_kw", "expected_kw"),
    [
        ({"Hall": 60, "Lab": 20, "PV1": 0}, 100, {"Hall": 75, "Lab": 25, "PV1": 0}),
        ({"Hall": 60, "PV1": 30}, 50, {"Hall": 60, "Lab": 20, "PV1": 30}),
        ({"Hall": 60, "Lab": 20}, 50, {"Hall": 60, "Lab": 20, "PV1": 30}),
        ({"Hall": 75, "Lab": 25, "PV1": 100}, 4, {"Hall": 76.5, "Lab": 25.5, "PV1": 98}),
        ({"Hall": 60}, 50, {"Hall": 60}),  # the lab and the array cannot be told apart
    ],
)
def test_what_the_meters_leave_unexplained_is_shared_out(read_kw, net_kw, expected_kw):
    assert apportion(TWO_LOADS, read_kw, net_kw) == approx(expected_kw)


def discharged(shown):
    """36 kW take 0.05 points of 100 kWh in 5 s. Returns the true charge and the estimate in each cycle."""
    charge, true_pct = StateOfCharge(TWO_LOADS.batteries[0]), np.arange(71.3, 40, -0.05)
    estimates = []
    for pct in true_pct:
        charge.update(shown(pct), 36, 5)
        estimates.append((charge.pct, *charge.range_pct))
        assert not charge.is_frozen and not charge.is_in_doubt
    return true_pct, *np.array(estimates).T


@pytest.mark.parametrize("step", [0.5, 1, 2, 5])
def test_the_count_fills_in_between_the_steps_of_a_reading(step):
    true_pct, pct, lowest_pct, highest_pct = discharged(lambda pct: step * round(pct / step))
    assert pct[120:] == approx(true_pct[120:], abs=0.06)
    assert (lowest_pct <= true_pct).all() and (true_pct <= highest_pct).all()


def test_noise_is_smoothed_and_widens_the_range():
    chance = np.random.default_rng(1)
    true_pct, pct, lowest_pct, highest_pct = discharged(lambda pct: pct + chance.normal(0, 0.5))
    assert max(after - before for before, after in pairwise(pct[50:])) < 0.1
    assert pct[50:] == approx(true_pct[50:], abs=0.6)
    assert ((lowest_pct < true_pct) & (true_pct < highest_pct))[5:].all()


def test_a_stuck_reading_is_frozen_even_if_it_jitters():
    charge, chance = StateOfCharge(TWO_LOADS.batteries[0]), np.random.default_rng(1)
    for _ in range(140):
        charge.update(60 + chance.normal(0, 0.3), 36, 5)
    assert charge.is_frozen and charge.range_pct[0] < 53


def test_noise_is_ripple_and_a_step_through_it_is_not():
    ripple, chance = Ripple(5, 3), np.random.default_rng(1)
    load_kw = np.repeat([50, 70], 200) + chance.normal(0, 1, 400)
    steady_kw = load_kw - [ripple.update(kw) for kw in load_kw]
    assert steady_kw[100:200].std() < 0.4
    assert steady_kw[200:210] == approx(70, abs=3)
