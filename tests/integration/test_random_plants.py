"""Seeded random plants, each with many imperfections at once. MICROGRID_SEEDS sets how many."""

import os
import random

import numpy as np
import pytest

from microgrid_gateway.gateway.simulator.faults import Fault

from .made_up_plant import MANUAL, POWER, SOC, battery, office_site, reversals, run_at, stepped

pytestmark = pytest.mark.slow

SEEDS = pytest.mark.parametrize("seed", range(int(os.environ.get("MICROGRID_SEEDS", "8"))))


def random_site(chance, **battery_keys):
    batteries = [
        battery(name, max_charge_kw=chance.choice([30, 60]), max_discharge_kw=chance.choice([40, 60]))
        | chance.choice([{}, {}, {"ramp_kw_per_s": 10}])
        | battery_keys
        for name in ("B1", "B2")[: chance.choice([1, 2])]
    ]
    return office_site(
        strategy=chance.choice(["economic", "economic", "tracking"]),
        utility=chance.choice([{}, {"export_limit_kw": 0}, {"export_limit_kw": 20}]),
        tariff=chance.choice([{}, {"export_price_per_kwh": 0.02}]),
        control={"cycle_s": chance.choice([2, 5, 5, 10])},
        batteries=batteries,
        pv=[{"name": "PV1", "rated_kw": 150, "curtailable": True}],
        loads=[{"name": "L1", "derived": chance.random() < 0.5}],
        inverters=chance.choice([[], [], [{"name": "Hybrid", "rated_kw": 110, "assets": ["B1", "PV1"]}]]),
    )


def imperfections(chance, site):
    batteries = [each["name"] for each in site["batteries"]]
    for name in ("Utility", "PV1", *batteries, *["L1"] * (not site["loads"][0]["derived"])):
        yield Fault(kind="gain", target=POWER.format(name), factor=chance.uniform(0.97, 1.03))
        yield Fault(
            kind="delay", target=POWER.format(name), delay_s=chance.choice([0, chance.uniform(0, 10)])
        )
        yield Fault(kind="noise", target=POWER.format(name), sigma=chance.choice([0, 0.2]))
    for name in ("PV1", *batteries):
        yield Fault(kind="slow", target=name, delay_s=chance.choice([0, 10, chance.uniform(0, 10)]))
    for name in batteries:
        yield Fault(kind="noise", target=SOC.format(name), sigma=chance.choice([0, 0, 0.3]))
        yield Fault(kind="delay", target=SOC.format(name), delay_s=chance.uniform(0, 10))
        if step := chance.choice([0, 1, 5]):
            yield Fault(kind="steps", target=SOC.format(name), step=step)


@SEEDS
async def test_no_hard_limit_is_crossed(tmp_path, seed):
    """Small batteries are driven at a limit for 15 minutes, and at some time a charge reading goes wrong."""
    chance = random.Random(seed)
    way = chance.choice([1, -1])
    site = random_site(chance, capacity_kwh=40, initial_soc_pct=50 - way * chance.uniform(10, 29))
    wrong = chance.choice(
        [
            {"kind": "frozen"},
            {"kind": "false", "value": chance.choice([0, 100, 50, chance.uniform(0, 100)])},
            {"kind": "bad", "for_s": 30},
        ]
    )
    faults = [
        *imperfections(chance, site),
        Fault(target=SOC.format("B1"), after_s=chance.uniform(30, 600), **wrong),
    ]
    async with run_at(tmp_path, site, "12:00", faults, seed=seed, L1_kw=200, PV1_kw=30) as run:
        for _ in range(5):
            for each in run.site.batteries:
                await run.write(MANUAL.format(each.name), 30.0 * way)
            await run.minutes(3)
        for each in run.site.batteries:
            charge_pct = run.column(f"{each.name} %")
            assert 10 <= charge_pct.min() <= charge_pct.max() <= 90
        assert (way * run.column("B1")).max() > 20


@SEEDS
async def test_nothing_oscillates_and_every_limit_holds(tmp_path, seed):
    """The load steps half a minute after the solve at 12:05, and nothing else happens until the next."""
    chance = random.Random(seed)
    site = random_site(chance, initial_soc_pct=chance.choice([50, 80]))
    before_kw, after_kw = chance.sample([20, 50, 80, 110, 140, 170], 2)
    columns = {
        "L1_kw": stepped(before_kw, "12:05:30", after_kw - before_kw),
        "PV1_kw": chance.choice([0, 60, 140]),
    }
    faults = list(imperfections(chance, site))
    async with run_at(tmp_path, site, "12:00", faults, peak_kw=100, seed=seed, **columns) as run:
        await run.minutes(10)
        # A step that the meters show in parts can take over a minute to be answered in full.
        assert run.column("flag").all() and all("export limit" in each for each in run.raised)
        names = [each.name for each in run.site.batteries]
        # An asset may overshoot and come back, or hand over to another. Nothing goes on swinging.
        for name in (*names, "PV1"):
            assert reversals(run.column(name, 5.5), least=6) <= 2, name
            assert reversals(run.column(name, 7.5), least=4) <= 1, name
        assert np.ptp(run.column("Utility", 8)) < 6 and run.alarms == []
        if (limit_kw := run.site.utility.export_limit_kw) is not None:
            assert run.column("Utility", 7.5).min() > -limit_kw - 2
        if run.site.inverters:
            assert (run.column("B1", 7) + run.column("PV1", 7)).max() < 110 * 1.035
        assert (run.column(names[0], 7) * run.column(names[-1], 7)).min() >= -1 or run.site.inverters
