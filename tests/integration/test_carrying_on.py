"""With `on_fault = "carry_on"`, a fault takes away only what depends on it. Without the key, everything."""

import numpy as np
import pytest
from prometheus_client import generate_latest
from pytest import approx

from microgrid_gateway.gateway.commands import RefusedError
from microgrid_gateway.gateway.metrics import registry_for
from microgrid_gateway.gateway.simulator.faults import Fault

from .made_up_plant import (
    IN_SERVICE,
    MANUAL,
    POWER,
    SOC,
    UTILITY,
    battery,
    office,
    office_site,
    run_at,
    solar_site,
    stepped,
    sun,
)

AS_RELEASED = {"on_fault": None}
TWO = [battery("B2"), battery()]
ARRAY = [{"name": "PV1", "rated_kw": 250}]
DERIVED = [{"name": "L1", "derived": True}]


def degraded(run):
    """By the metric."""
    lines = generate_latest(registry_for(run.station)).decode().splitlines()
    found = [
        line.split('"') for line in lines if line.startswith("microgrid_degraded") and line.endswith("1.0")
    ]
    assert run.value("EMS/DPMC1.Dgrd.stVal") == bool(found)
    return [f"{each[3]} {each[1]}" for each in found]


@pytest.mark.parametrize(
    ("kind", "target", "lost"),
    [
        ("bad", POWER.format("L1"), "L1 reading"),
        ("bad", POWER.format("PV1"), "PV1 reading"),
        ("trip", "B2", "B2 battery"),
        ("refuse", "B2", "B2 battery"),
        ("nan", SOC.format("B2"), "B2 battery"),
        ("bad", POWER.format("B2"), "B2 battery"),
    ],
)
async def test_the_peak_is_held_without_a_reading_or_a_battery(tmp_path, kind, target, lost):
    site = office_site(batteries=TWO, pv=ARRAY, control={"cycle_s": 10})
    async with run_at(tmp_path, site, "17:00", peak_kw=190, L1_kw=office, PV1_kw=30) as run:
        await run.minutes(2)
        fault = run.inject(kind, target)
        await run.minutes(13)
        assert run.column("flag").all() and run.quarters()[0] < 190.1
        assert degraded(run) == [lost] and f"Degraded: {run.value('EMS/DPMC1.DgrdRsn.stVal')}." in run.reason
        assert run.value("B2/DWGC1.InUse.stVal") == ("B2" not in lost)
        run.plant.faults.remove(fault)
        await run.minutes(1.5)
        assert (degraded(run), run.alarms) == ([], [])


@pytest.mark.parametrize(
    ("control", "fault"),
    [(AS_RELEASED, ("trip", "B2")), (AS_RELEASED, ("asleep", "PV1")), ({}, ("bad", UTILITY))],
)
async def test_everything_stands_by_without_the_key_or_without_the_utility_meter(tmp_path, control, fault):
    site = office_site(batteries=TWO, pv=ARRAY, control=control)
    async with run_at(tmp_path, site, "17:00", peak_kw=220, L1_kw=office, PV1_kw=0) as run:
        await run.minutes(0.5)
        run.inject(*fault)
        await run.minutes(0.5)
        assert [run.rows[-1][key] for key in ("flag", "B1", "B2")] == [False, 0, 0]


async def test_a_site_with_no_load_meter_learns_its_nights_while_the_array_sleeps(tmp_path):
    site = solar_site(loads=DERIVED, control={"cycle_s": 30, "max_age_s": 90})
    faults = [Fault(kind="asleep", target="PV1")]
    async with run_at(tmp_path, site, "17:50", faults, L1_kw=stepped(20, "17:00", 5), PV1_kw=sun) as run:
        await run.minutes(20)
        assert run.column("flag").all() and not run.raised and degraded(run) == []
        assert (run.value(POWER.format("PV1")), run.value(POWER.format("L1"))) == (None, approx(25))
        learned = (await run.station.cycle.journal.history(run.clock.now())).columns
        assert learned["L1_kw"][-4:] == approx([25] * 4, abs=0.05)  # through dusk too
        assert learned["PV1_kw"][-2:] == approx([0, 0])


async def test_an_array_that_is_still_silent_at_noon_is_a_warning(tmp_path):
    faults = [Fault(kind="bad", target=POWER.format("PV1"), after_s=10)]
    columns = {"L1_kw": 20, "PV1_kw": stepped(1, "09:59", 100)}
    async with run_at(tmp_path, solar_site(loads=DERIVED), "09:58", faults, **columns) as run:
        await run.minutes(1.5)
        assert degraded(run) == []
        await run.minutes(1)
        assert degraded(run) == ["PV1 reading"] and len(run.alarms) == 1
        assert run.station.live[POWER.format("L1")].quality.name == "UNCERTAIN"


async def test_a_frozen_utility_meter_is_found_without_a_load_meter(tmp_path):
    async with run_at(tmp_path, office_site(loads=DERIVED), "03:00", L1_kw=office) as run:
        run.inject("frozen", UTILITY)
        await run.minutes(0.5)
        await run.write(MANUAL.format("B1"), 40.0)
        await run.minutes(1)
        assert run.reason == f"Standing by: {UTILITY} is frozen."


@pytest.mark.parametrize("strategy", ["economic", "tracking"])
async def test_the_contract_needs_no_price_and_real_prices_replace_the_guess(tmp_path, strategy):
    site = office_site(strategy=strategy, utility={"contracted_kw": 240}, tariff={"price_per_kwh": None})
    columns = {"L1_kw": office, "price_per_kwh": lambda hour: np.where(hour < 0, 0.2, np.nan)}
    async with run_at(tmp_path, site, "17:00", peak_kw=220, **columns) as run:
        await run.minutes(15)
        assert run.quarters()[0] == approx(220 if strategy == "economic" else 240, abs=0.1)
        assert degraded(run) == ["EMS prices"] and run.alarms == [
            "Prices are missing, so a flat one is guessed"
        ]
        assert "guessed" in run.value("EMS/DPMC1.PlnNote.stVal") and "/kWh" not in run.reason

        rows = "".join(f"2026-03-10 {hour}:00,0.3\n" for hour in range(17, 24))
        await run.station.cycle.feeds.deliver_text(f"timestamp,price_per_kwh\n{rows}")
        await run.minutes(5)
        assert degraded(run) == [] and set(run.value("EMS/DPMC1.PlnPrcs.val")) == {0.3}


async def test_without_the_key_a_missing_price_is_named(tmp_path):
    site = office_site(control=AS_RELEASED, tariff={"price_per_kwh": None})
    columns = {"L1_kw": office, "price_per_kwh": lambda hour: np.where(hour < 0, 0.2, np.nan)}
    async with run_at(tmp_path, site, "17:00", **columns) as run:
        assert run.reason.endswith("solve failed: price_per_kwh is not known for 2026-03-10 17:00.")


@pytest.mark.parametrize(("control", "pv_kw"), [({}, (150, 40)), (AS_RELEASED, (0, 0))])
async def test_with_every_battery_lost_pv_follows_the_load(tmp_path, control, pv_kw):
    site = solar_site(utility={"export_limit_kw": 0}, control=control)
    faults = [Fault(kind="trip", target="B1", after_s=30)]
    async with run_at(tmp_path, site, "12:00", faults, L1_kw=stepped(150, "12:02", -110), PV1_kw=sun) as run:
        await run.minutes(3)
        assert (run.rows[20]["PV1"], run.rows[-1]["PV1"]) == approx(pv_kw)
        assert not run.rows[-1]["flag"]


async def test_a_battery_out_of_service_rests_and_its_faults_stop_nothing(tmp_path):
    site = office_site(batteries=TWO, control=AS_RELEASED | {"cycle_s": 10})
    async with run_at(tmp_path, site, "17:00", peak_kw=220, L1_kw=office) as run:
        await run.write(IN_SERVICE.format("B2"), False)
        assert run.plant.commands["B2/DWGC1.WSpt.mxVal.f"] == 0
        with pytest.raises(RefusedError, match="B2 is out of service"):
            await run.write(MANUAL.format("B2"), 10.0)
        fault = run.inject("bad", SOC.format("B2"))
        await run.stop()
        await run.start()
        await run.minutes(15)
        assert run.quarters()[0] < 220.1 and not run.column("B2").any()
        assert degraded(run) == ["B2 service"]
        run.plant.faults.remove(fault)
        await run.minutes(1 / 6)
        await run.write(IN_SERVICE.format("B2"), True)
        assert degraded(run) == [] and run.value("B2/DWGC1.InUse.stVal")


async def test_a_site_that_starts_in_manual_never_goes_automatic_by_itself(tmp_path):
    site = office_site(control={"mode": "manual", "manual_lapse_s": 60})
    async with run_at(tmp_path, site, "17:00", peak_kw=220, L1_kw=office) as run:
        await run.minutes(1.5)
        await run.write(MANUAL.format("B1"), 10.0)
        await run.minutes(1.5)
        assert run.column("B1").tolist() == [0] * 18 + [10] * 12 + [0] * 6
        await run.write("EMS/DPMC1.OpMod.Oper.ctlVal", 1)
        assert run.value("B1/DWGC1.WSpt.mxVal.f") >= 60
        await run.stop()
        await run.start()
        await run.minutes(0.5)
        assert (run.station.commands.mode, run.rows[-1]["B1"]) == ("manual", 0)

        await run.stop()
        run.site = run.site.model_copy(
            update={"control": run.site.control.model_copy(update={"mode": "automatic"})}
        )
        await run.start()
        assert run.station.commands.mode == "automatic"
