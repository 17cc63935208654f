"""The real control cycle under several demand charges. The office takes 280 kW from 17:00 to 18:00."""

import numpy as np
from pytest import approx

from microgrid_gateway.gateway.simulator.faults import Fault

from .made_up_plant import battery, office, office_site, run_at, stepped


def paying(*charges):
    tariff = {"demand_charge_per_kw": None, "demand_charges": charges}
    return office_site(tariff=tariff, batteries=[battery(wear_cost_per_kwh=0.05)], control={"cycle_s": 10})


def charge(name, paid_kw, **terms):
    return {"name": name, "price_per_kw": 12, "paid_peaks_kw": {"2026-03": paid_kw}} | terms


async def test_the_lower_limit_takes_over_when_its_hours_begin(tmp_path):
    site = paying(charge("all day", 260), charge("late", 220, hours=["17:30-21:00"]))
    async with run_at(
        tmp_path, site, "17:15", [Fault(kind="slow", target="B1", delay_s=10)], L1_kw=office
    ) as run:
        await run.minutes(30)
        assert run.quarters() == approx([260, 220], abs=0.4)
        assert '"late" peak target of 220 kW' in run.reason


async def test_an_hourly_window_is_made_up_for_across_a_restart(tmp_path):
    # For ten minutes the load is 40 kW more than the battery can shave off.
    load = stepped(stepped(office, "17:05", 80), "17:15", -80)
    async with run_at(tmp_path, paying(charge("hour", 220, window_min=60)), "17:00", L1_kw=load) as run:
        await run.minutes(16)
        await run.stop()
        await run.start()
        await run.minutes(44)
        assert run.quarters()[0] > 240
        assert np.mean(run.quarters()) == approx(220, abs=0.4)
        [account] = run.station.cycle.controller.meter.accounts(run.clock.now())
        assert account.own_kw["2026-03"] == approx(220, abs=0.4)
