"""Small problems whose optimal values come from an independent model."""

import json
from pathlib import Path

import pytest
from pytest import approx

from tests.optimizer.formulation.stages import correct, plan, site_with

pytestmark = pytest.mark.parametrize("solver", ["highs", "cbc"])


def cases(stage):
    found = json.loads((Path(__file__).parent / "cases" / f"{stage}.json").read_text())
    return pytest.mark.parametrize("case", found, ids=[case["name"] for case in found])


@cases("day_ahead")
def test_day_ahead(case, solver):
    site = site_with(
        *({"name": f"ESS{number}"} | keys for number, keys in enumerate(case["batteries"])),
        contracted_kw=case["contracted_kw"],
        excess_penalty_per_kwh=case["excess_penalty_per_kwh"],
        solver=solver,
    )
    schedule = plan(
        site,
        load_kw=case["load_kw"],
        pv_kw=case["pv_kw"],
        price=case["price_per_kwh"],
        export_price=case["export_price_per_kwh"],
    )
    excess_kwh = (schedule.utility_kw - case["contracted_kw"]).clip(0).sum()
    found = {"objective": schedule.objective, "energy_cost": schedule.energy_cost, "excess_kwh": excess_kwh}
    assert found == approx(case["expect"], abs=1e-4)


@cases("hour_ahead")
def test_hour_ahead(case, solver):
    site = site_with(
        {"name": "ESS1"} | case["battery"],
        contracted_kw=case["contracted_kw"],
        soc_penalty_kw_per_pct=case["soc_penalty"] / 100,
        throughput_weight=case["throughput_weight"],
        solver=solver,
    )
    schedule = correct(
        site,
        case["net_load_kw"],
        soc_pct=case["soc_pct"],
        planned_kw=case["planned_utility_kw"],
        previous_kw=case["previous_utility_kw"],
        next_kw=case["next_utility_kw"],
        until=13 if case["end_soc_pct"] is None else 24,
    )
    assert schedule.objective == approx(case["expect"]["objective"], abs=1e-4)
