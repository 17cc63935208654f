"""The loop on the utility meter, and the limits of the site, with meters and inverters that are late."""

import numpy as np
import pytest
from pytest import approx

from microgrid_gateway.gateway.simulator.faults import Fault

from .made_up_plant import (
    POWER,
    SOC,
    UTILITY,
    battery,
    office,
    office_site,
    reversals,
    run_at,
    solar_site,
    stepped,
    sun,
)

ZERO_EXPORT = {"export_limit_kw": 0}


def late(utility_s=0, inverter_s=0, battery_meter_s=0):
    return [
        Fault(kind="delay", target=UTILITY, delay_s=utility_s),
        Fault(kind="delay", target=POWER.format("B1"), delay_s=battery_meter_s),
        *(Fault(kind="slow", target=name, delay_s=inverter_s) for name in ("B1", "PV1")),
    ]


@pytest.mark.parametrize(
    "delays_s",
    [(0, 0, 0), (5, 0, 0), (5, 5, 0), (10, 0, 0), (0, 10, 0), (7, 3, 0), (2, 3, 0), (10, 10, 5), (0, 0, 10)],
)
@pytest.mark.parametrize("cycle_s", [2, 5])
async def test_a_load_step_settles_without_ringing(tmp_path, delays_s, cycle_s):
    site = solar_site(loads=[{"name": "L1", "derived": True}], control={"cycle_s": cycle_s})
    async with run_at(
        tmp_path, site, "22:00", late(*delays_s), L1_kw=stepped(20, "22:01", 10), PV1_kw=sun
    ) as run:
        await run.minutes(2.5)
        settled_s = sum(delays_s[:2]) + 3 * cycle_s
        assert run.column("B1", 1 + settled_s / 60) == approx(30, abs=0.2)
        assert run.column("B1").max() < 30.2
        assert run.column("flag").all() and not run.raised


async def test_the_plan_and_the_forecasts_learn_what_the_battery_does_at_the_utility_meter(tmp_path):
    def load(hour):
        return 20 + 20 * (np.floor(hour * 60 + 1e-6) % 2) * (hour >= 22) * (hour < 22.08)

    gains = [
        Fault(kind="gain", target=UTILITY, factor=0.96),
        Fault(kind="gain", target=POWER.format("B1"), factor=1.03),
    ]
    site = solar_site(loads=[{"name": "L1", "derived": True}])
    async with run_at(tmp_path, site, "22:00", gains, L1_kw=load, PV1_kw=sun) as run:
        await run.minutes(10)
        assert run.rows[-1]["B1"] == approx(20, abs=0.05)
        assert run.value(POWER.format("L1")) == approx(0.96 * 20, abs=0.05)
        # A step of the schedule takes from the charge what its setpoint does.
        schedule, soc_pct = run.station.cycle.decision.correction, run.rows[-1]["B1 %"]
        taken_kw = (soc_pct - schedule.soc_pct["B1"][0]) / 100 * 200 * 0.95 * 12
        assert schedule.battery_kw["B1"][0] == approx(0.96 * taken_kw, rel=0.005)


async def test_a_late_inverter_under_a_restless_load_stays_in_control(tmp_path):
    def restless(hour):
        return 20 + 8 * np.sin(hour * 3600 / 7) + np.random.default_rng(2).normal(0, 3, len(hour))

    async with run_at(tmp_path, solar_site(), "22:00", late(0, 10), L1_kw=restless, PV1_kw=sun) as run:
        await run.minutes(15)
        assert run.column("flag").all() and not run.raised
        # Chasing the swing 15 s late would nearly double it at the meter.
        assert run.column("Utility", 1).std() < 1.25 * run.column("L1", 1).std()


@pytest.mark.parametrize("strategy", ["economic", "tracking"])
@pytest.mark.parametrize(("delays_s", "soc_pct"), [((0, 0), 80), ((0, 0), 50), ((5, 10), 50)])
async def test_a_zero_export_site_cuts_its_pv_when_a_machine_stops(tmp_path, strategy, delays_s, soc_pct):
    batteries = [battery(max_charge_kw=50, initial_soc_pct=soc_pct)]
    site = solar_site(strategy=strategy, utility=ZERO_EXPORT, batteries=batteries)
    columns = {"L1_kw": stepped(150, "12:02:30", -110), "PV1_kw": sun}
    async with run_at(tmp_path, site, "12:00", late(*delays_s), **columns) as run:
        await run.minutes(7)
        assert 0 < run.seconds(run.column("Utility", 2) < -1) <= 10 + sum(delays_s)
        assert run.column("Utility", 4) == approx(0, abs=1)  # and no more than it must
        assert not run.raised


async def test_pv_is_let_up_again_when_the_load_returns(tmp_path):
    faults = [Fault(kind="gain", target=POWER.format("PV1"), factor=1.04), *late(5, 5)]
    columns = {"L1_kw": stepped(40, "12:02", 110), "PV1_kw": sun}
    async with run_at(tmp_path, solar_site(utility=ZERO_EXPORT), "12:00", faults, **columns) as run:
        await run.minutes(4)
        assert run.column("Utility", 1.5).min() > -1
        assert run.column("PV1", 3) == approx(150, abs=1)


@pytest.mark.parametrize(
    "fault",
    [{"kind": "bad"}, {"kind": "frozen"}, {"kind": "false", "value": 0}],
    ids=["lost", "frozen", "reads nothing"],
)
async def test_the_utility_meter_alone_keeps_the_export_limit(tmp_path, fault):
    site = solar_site(utility=ZERO_EXPORT, loads=[{"name": "L1", "derived": True}])
    faults = [Fault(target=POWER.format("PV1"), after_s=60, **fault)]
    async with run_at(tmp_path, site, "12:00", faults, L1_kw=stepped(150, "12:02", -110), PV1_kw=sun) as run:
        await run.minutes(4.9)
        assert run.seconds(run.column("Utility") < -1) <= 25
        assert run.column("PV1", 4.5) == approx(40, abs=3)


async def test_one_array_is_cut_for_another_that_ignores_its_limit(tmp_path):
    pv = [{"name": name, "rated_kw": 120, "curtailable": True} for name in ("PV1", "PV2")]
    site = solar_site(utility=ZERO_EXPORT, pv=pv, batteries=[])
    faults = [Fault(kind="slow", target="PV2", delay_s=600)]
    async with run_at(tmp_path, site, "12:00", faults, L1_kw=120, PV1_kw=100, PV2_kw=100) as run:
        await run.minutes(2)
        assert run.column("PV1", 1) == approx(20, abs=1)
        assert [alarm[:29] for alarm in run.alarms] == ["PV2 reads more than its limit"]


async def test_a_shared_inverter_is_not_overloaded_by_an_array_that_cannot_be_read(tmp_path):
    site = office_site(
        loads=[{"name": "L1", "derived": True}],
        batteries=[battery(initial_soc_pct=50)],
        pv=[{"name": "PV1", "rated_kw": 150, "curtailable": True}],
        inverters=[{"name": "Hybrid", "rated_kw": 100, "assets": ["B1", "PV1"]}],
    )
    faults = [Fault(kind="bad", target=POWER.format("PV1"), after_s=30)]
    async with run_at(
        tmp_path, site, "12:00", faults, 200, L1_kw=200, PV1_kw=stepped(60, "12:01", 80)
    ) as run:
        await run.minutes(6)
        assert (run.column("B1") + run.column("PV1")).max() == approx(100)


async def test_pv_stands_in_for_a_battery_that_silently_takes_nothing(tmp_path):
    site = solar_site(utility=ZERO_EXPORT, batteries=[battery(initial_soc_pct=50)])
    faults = [Fault(kind="taper", target="B1", direction="charge", limit_kw=0)]
    async with run_at(tmp_path, site, "12:00", faults, L1_kw=150, PV1_kw=sun) as run:
        await run.minutes(4)
        assert run.seconds(run.column("Utility") < -1) <= 10


@pytest.mark.parametrize("strategy", ["economic", "tracking"])
@pytest.mark.parametrize(
    "wiring",
    [
        {"inverters": [{"name": "Hybrid", "rated_kw": 100, "assets": ["B1", "PV1"]}]},
        {"lines": [{"between": ["dc", "main"], "limit_kw": 100}]},
    ],
    ids=["inverter", "line"],
)
async def test_the_sun_coming_out_does_not_overload_a_shared_inverter(tmp_path, strategy, wiring):
    bus = {"bus": "dc"} if "lines" in wiring else {}
    pv = [{"name": "PV1", "rated_kw": 120, "curtailable": True} | bus]
    site = office_site(
        strategy=strategy, utility={"contracted_kw": 200}, batteries=[battery(**bus)], pv=pv, **wiring
    )
    async with run_at(tmp_path, site, "17:00", L1_kw=office, PV1_kw=stepped(20, "17:02", 75)) as run:
        await run.minutes(4)
        flow_kw = run.column("B1") + run.column("PV1")
        assert run.column("B1")[20] > 50
        assert run.seconds(flow_kw > 100.01) == 5
        assert run.column("PV1")[-1] == 95


async def test_tracking_holds_its_setpoint_until_the_contract_is_at_stake(tmp_path):
    site = office_site(strategy="tracking", utility={"contracted_kw": 240})
    load = stepped(stepped(200, "10:06", 30), "10:16", 50)
    async with run_at(tmp_path, site, "10:00", L1_kw=load) as run:
        await run.minutes(30)
        assert np.ptp(run.column("B1")[60:120]) == 0
        assert run.quarters()[1] <= 240.01


@pytest.mark.parametrize(
    ("keys", "alarm"),
    [
        ({"utility": ZERO_EXPORT}, "The export limit of 0 kW cannot be kept"),
        (
            {"inverters": [{"name": "Hybrid", "rated_kw": 100, "assets": ["B1", "PV1"]}]},
            "The limit of 100 kW on the inverter Hybrid cannot be kept",
        ),
        ({"utility": {"contracted_kw": 60}, "pv": []}, "The contracted 60 kW cannot be kept"),
    ],
)
async def test_a_limit_that_cannot_be_kept_is_an_alarm_and_control_goes_on(tmp_path, keys, alarm):
    site = solar_site(**{"pv": [{"name": "PV1", "rated_kw": 250}]} | keys)
    async with run_at(tmp_path, site, "12:00", L1_kw=140, PV1_kw=sun) as run:
        await run.minutes(1.25)
        assert run.alarms == [alarm]
        assert run.rows[-1]["flag"] and abs(run.rows[-1]["B1"]) > 10


async def test_returning_to_the_soft_band_uses_only_the_room_under_the_peak(tmp_path):
    faults = [Fault(kind="jump", target="B1", value=15, after_s=60)]
    async with run_at(tmp_path, office_site(), "17:45", faults, peak_kw=285, L1_kw=office) as run:
        await run.minutes(30)
        assert max(run.quarters()) <= 285.01
        assert run.rows[-1]["B1 %"] >= 20


async def test_full_batteries_with_jittering_readings_rest(tmp_path):
    periods = [
        {"name": "night", "price_per_kwh": 0.1, "hours": ["22:00-08:00"]},
        {"name": "day", "price_per_kwh": 0.3, "hours": ["08:00-22:00"]},
    ]
    site = office_site(
        tariff={"price_per_kwh": None, "periods": periods},
        control={"cycle_s": 30, "max_age_s": 90},
        batteries=[battery(), battery("B2")],
    )
    faults = [Fault(kind="noise", target=SOC.format(name), sigma=0.3) for name in ("B1", "B2")]
    async with run_at(tmp_path, site, "00:30", faults, peak_kw=250, L1_kw=office) as run:
        await run.minutes(120)
        for name in ("B1", "B2"):
            assert run.column(name).max() <= 0
            assert reversals(run.column(name, 15), 1) == 0
        assert not run.raised
