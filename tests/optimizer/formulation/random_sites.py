"""Seeded sites and situations, far more awkward than real ones."""

from dataclasses import replace

import numpy as np

from microgrid_gateway.optimizer.steps import STEP
from microgrid_gateway.optimizer.strategy import BatteryState
from tests.optimizer.formulation.stages import MIDNIGHT, battery, site_with, situation


def random_site(seed, leaky=0.3, **settings):
    rng = np.random.default_rng(seed)
    buses = ["main", "north", "south"][: rng.choice([1, 1, 2, 3])]

    def sometimes(chance, low, high, otherwise=None):
        return round(rng.uniform(low, high), 3) if rng.random() < chance else otherwise

    def bus():
        return str(rng.choice(buses))

    batteries = [
        battery(
            f"ESS{number}",
            bus=bus(),
            capacity_kwh=sometimes(0.7, 40, 400, 250),
            max_charge_kw=sometimes(0.7, 10, 150, 125),
            max_discharge_kw=sometimes(0.7, 10, 150, 250),
            charge_efficiency=sometimes(0.85, 0.75, 0.99, 1),
            discharge_efficiency=sometimes(0.85, 0.75, 0.99, 1),
            initial_soc_pct=sometimes(0.5, 26, 74, 50),
            wear_cost_per_kwh=sometimes(0.3, 0, 0.03, 0),
            self_discharge_pct_per_day=sometimes(leaky, 0, 10, 0),
        )
        for number in range(rng.choice([0, 1, 1, 1, 2, 2]))
    ]
    lines = [
        {"between": [str(rng.choice(buses[:number])), buses[number]], "limit_kw": sometimes(0.6, 30, 150)}
        for number in range(1, len(buses))
    ]
    tables = {
        "pv": [{"name": "PV1", "rated_kw": 500, "curtailable": bool(rng.random() < 0.5), "bus": bus()}],
        "loads": [{"name": "Building", "bus": bus()}, {"name": "Annex", "bus": bus()}],
        "lines": lines,
    }
    limits = {"contracted_kw": sometimes(0.5, 60, 200, 2000), "export_limit_kw": sometimes(0.3, 0, 60)}
    return site_with(*batteries, **limits, tables=tables, **settings)


def random_situation(site, seed, count):
    """The last ``count`` 5-minute steps of a day."""
    rng = np.random.default_rng([seed, count])
    hours = -(-count // 12)

    def hourly(values):
        return np.repeat(values, 12)[-count:]

    levels = rng.uniform(-0.08 if rng.random() < 0.4 else 0.02, 0.2, 3).round(3)
    price = hourly(rng.choice(levels, hours))
    now = situation(
        site,
        MIDNIGHT + (288 - count) * STEP,
        count,
        load_kw=hourly(rng.uniform(10, 120, hours)) + rng.uniform(0, 40, count),
        Annex_kw=rng.uniform(0, 30, count),
        pv_kw=hourly(rng.uniform(-150, 250, hours).clip(0)),
        price=price,
        export_price=[price, price - 0.03, 0.06][rng.choice(3)],
    )
    states = {
        each.name: BatteryState(
            soc_pct=rng.uniform(*[(30, 70), (2, 98)][rng.choice(2)]),
            max_charge_kw=each.max_charge_kw * rng.choice([1, 1, 1, 1, 0.4, 0]),
            max_discharge_kw=each.max_discharge_kw * rng.choice([1, 1, 1, 1, 0.4, 0]),
        )
        for each in site.batteries
    }
    return replace(now, batteries=states, previous_utility_kw=rng.uniform(-20, 200))
