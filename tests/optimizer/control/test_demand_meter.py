"""The live meter counts what the bill does."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from pytest import approx

from microgrid_gateway.optimizer.control.demand_meter import DemandMeter
from microgrid_gateway.optimizer.steps import STEP, STEP_S
from microgrid_gateway.optimizer.strategy import Window
from tests.optimizer.backtest.made_up import FLAT, site_with

NOON = datetime(2026, 3, 10, 12, tzinfo=UTC)
HOURLY = {"name": "hourly", "price_per_kw": 10, "window_min": 60}


def meter_of(*charges, zone="UTC", **tariff):
    return DemandMeter(site_with(FLAT | {"demand_charges": charges} | tariff, timezone=zone))


def count(meter, start, means_kw):
    for row, kw in enumerate(means_kw):
        if not np.isnan(kw):
            meter.add(start.timestamp() + row * STEP_S, start.timestamp() + (row + 1) * STEP_S, kw)


def flat(peaks):
    return [
        (key, name, *peak)
        for key in sorted(peaks)
        for name in sorted(peaks[key])
        for peak in peaks[key][name]
    ]


@pytest.mark.parametrize("zone", ["Europe/Berlin", "Asia/Kathmandu", "Australia/Lord_Howe"])
@pytest.mark.parametrize("seed", range(3))
def test_counting_step_by_step_gives_the_peaks_of_the_bill(zone, seed):
    # Across the start of a billing period, and the nights on which the clocks change.
    chance, start = np.random.default_rng(seed), datetime(2026, 3, 27, tzinfo=UTC)
    charges = [
        {
            "name": f"charge {number}",
            "price_per_kw": 1,
            "window_min": window_min,
            "hours": [f"{chance.integers(12):02}:00-{chance.integers(13, 24)}:00"],
            "days": [str(chance.choice(["mon-fri", "sat-sun", "mon-sun"]))],
            "mean_of_highest": int(chance.integers(1, 4)),
            "one_peak_per_day": bool(chance.integers(2)),
        }
        for number, window_min in enumerate([15, 30, 60, 60])
    ]
    means_kw = np.where(chance.random(10 * 288) < 0.05, np.nan, chance.uniform(-50, 200, 10 * 288))
    means_kw[-1] = 0
    live, billed = (meter_of(*charges, zone=zone, billing_day=30) for _ in range(2))
    count(live, start, means_kw)
    billed.take_history(means_kw, start)
    assert flat(live.count.peaks) == [approx(each) for each in flat(billed.count.peaks)]


def test_the_running_window_includes_its_earlier_quarter_hours():
    meter = meter_of(HOURLY)
    count(meter, NOON, [120] * 3 + [60] * 4)
    demand = meter.demand(NOON + 7 * STEP)
    assert demand.quarter == Window(5, 300)
    assert demand.charges[0].window == Window(50, 2100, 3600)
    # 100 kWh in all, so 50 more in 25 minutes.
    assert demand.allowed_kw(100, demand.charges[0].window) == approx(120)


def test_a_quarter_hour_that_was_missed_is_not_billed_but_leaves_no_room():
    meter = meter_of(HOURLY)
    meter.set_peak(NOON, 100, meter.charges[0])
    count(meter, NOON + 6 * STEP, [100] * 3)
    [running] = meter.demand(NOON + 9 * STEP).charges
    assert running.window == Window(approx(75), 2700, 3600)
    assert running.account.own_kw == {"2026-03": 100}


def test_a_peak_that_an_engineer_voids_does_not_return_when_its_window_ends():
    meter = meter_of(HOURLY)
    count(meter, NOON, [2000] * 3 + [100])
    meter.set_peak(NOON + 4 * STEP, 110, meter.charges[0])
    count(meter, NOON + 4 * STEP, [100] * 8)
    assert meter.accounts(NOON)[0].own_kw == {"2026-03": 110}


def test_a_new_tariff_keeps_the_registers_that_it_shares():
    meter = meter_of(HOURLY, {"name": "half", "price_per_kw": 1, "window_min": 30})
    count(meter, NOON, [100] * 12)
    evening = {"name": "evening", "price_per_kw": 5, "hours": ["17:00-21:00"]}
    meter.reconfigure(
        site_with(FLAT | {"demand_charges": [evening, HOURLY | {"name": "new", "price_per_kw": 1}]})
    )
    assert [each.own_kw for each in meter.accounts(NOON)] == [{}, {"2026-03": 100}]
    assert meter.empty_registers == [meter.charges[0].register.key]
    assert len(meter.count.peaks) == 2  # with the month's


def test_years_of_history_do_not_push_out_the_running_period():
    meter, days = meter_of(), 4 * 365
    count(meter, NOON, [100] * 3)
    meter.take_history(np.full(288 * days, 50.0), NOON - timedelta(days + 20))
    assert meter.month_peak_kw(NOON) == 100
    assert min(meter.count.peaks_kw) == "2023-03"
