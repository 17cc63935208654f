from datetime import date, timedelta

import numpy as np
import pytest
from pytest import approx

from microgrid_gateway.errors import InputError
from microgrid_gateway.optimizer.backtest.loop import ForecastKind
from microgrid_gateway.optimizer.backtest.result import backtest
from microgrid_gateway.optimizer.steps import midnight

from .made_up import DAY, FLAT, NIGHT_AND_DAY, day_of, hourly, site_with

PERFECT, EVE = ForecastKind.PERFECT, DAY - timedelta(days=1)


def test_changing_the_future_changes_no_earlier_decision():
    site, rng = site_with({"demand_charge_per_kw": 10}), np.random.default_rng(1)
    load_kw, pv_kw = rng.uniform(80, 120, 5 * 24), np.tile(day_of(0, h9=[20, 50, 80, 80, 50, 20]), 5)
    prices = rng.uniform(0.05, 0.3, 5 * 24)
    noon, midnight_after = 3 * 24 + 12, 4 * 24
    prices[noon] = 0.01  # so the battery charges then, as far as the load leaves room

    def battery_kw(change):
        hours = np.arange(5 * 24)
        series = hourly(
            site,
            load_kw + change * 60 * (hours >= noon),
            pv_kw / (1 + change * (hours >= noon)),
            first=DAY - timedelta(days=3),
            price_per_kwh=prices + change * (hours >= midnight_after),
        )
        return backtest(site, series, DAY, DAY).trace.battery_kw["ESS1"]

    same, changed = battery_kw(0), battery_kw(1)
    # The decision at noon is still made before anything has been measured of that step.
    assert np.flatnonzero(same != changed)[0] == 12 * 12 + 1


def test_tomorrows_prices_are_not_known_before_they_are_published():
    # Tomorrow is so dear that it pays to keep everything. The dearest hour of today ends at 14:00.
    site = site_with({})
    prices = day_of(0.1) + day_of(0.1, h12=[0.2, 0.2, 0.15]) + day_of(5)
    trace = backtest(site, hourly(site, [100] * 72, first=EVE, price_per_kwh=prices), DAY, DAY, PERFECT).trace
    assert trace.soc_pct["ESS1"][[14 * 12 - 1, -1]] == approx([20, 80])


def test_a_gap_makes_the_battery_stand_by_and_is_in_no_bill():
    site = site_with(NIGHT_AND_DAY, strategy="tracking")
    result = backtest(
        site, hourly(site, day_of(100) + day_of(100, h9=[np.nan]), first=EVE), DAY, DAY, PERFECT
    )
    start = midnight(DAY, site.zone) + timedelta(hours=9)
    assert [(gap.start, gap.end) for gap in result.gaps] == [(start, start + timedelta(hours=1))]
    assert not result.trace.battery_kw["ESS1"][108:120].any()
    assert not result.trace.valid[108:120].any() and result.trace.valid[122:].all()
    assert result.bill_without_battery.total == approx(10 * 10 + 13 * 30)
    assert result.bill_perfect_foresight.import_kwh == approx(2300)
    assert result.bill.import_kwh == approx(2300)


def test_emptying_the_battery_is_no_saving():
    # It sells the 30 kWh that it began with, at the price that it would take to put them back.
    site = site_with(FLAT)
    result = backtest(site, hourly(site, [100] * 48, first=EVE), DAY, DAY, PERFECT)
    assert result.bill_without_battery.total - result.bill.total == approx(3)
    assert (result.batteries[0].end_kwh, result.refill_cost, result.saving) == approx((20, 3, 0), abs=1e-4)
    assert result.share_of_perfect_saving is None


@pytest.mark.parametrize(("day", "hours"), [(date(2026, 3, 29), 23), (date(2026, 10, 25), 25)])
def test_days_on_which_the_clocks_change(day, hours):
    site, told = site_with(NIGHT_AND_DAY, timezone="Europe/Berlin"), []
    series = hourly(site, [100] * (24 + hours), first=day - timedelta(days=1))
    result = backtest(site, series, day, day, PERFECT, lambda *progress: told.append(progress))
    assert told == [(12 * hours, 12 * hours)]
    assert result.trace.valid.all() and not result.faults
    assert result.bill_without_battery.total == approx(14 * 30 + (hours - 14) * 10)
    assert result.perfect_saving == approx(12)
    assert result.trace.soc_pct["ESS1"][[(hours - 16) * 12 - 1, (hours - 2) * 12 - 1]] == approx([80, 20])


@pytest.mark.parametrize(
    ("tariff", "load_kw", "last", "message"),
    [
        (FLAT, 100, EVE, "is before --from"),
        (FLAT, 100, DAY + timedelta(days=1), "runs from 2026-06-10 00:00 to 2026-06-10 23:00"),
        (FLAT, np.nan, DAY, "every row"),
        ({}, 100, DAY, "there is no price"),
    ],
)
def test_days_that_cannot_be_run(tariff, load_kw, last, message):
    site = site_with(tariff)
    with pytest.raises(InputError, match=message):
        backtest(site, hourly(site, day_of(load_kw)), DAY, last)


@pytest.mark.parametrize("error_kw", [-11, 11])
def test_tracking_returns_to_the_initial_charge_evenly_in_the_last_hour(error_kw):
    # The battery absorbs a load that the plan did not foresee, and has 55 minutes to undo that.
    site = site_with(FLAT, strategy="tracking")
    load_kw = [100] * 24 * 7 + day_of(100, h12=[100 + error_kw])
    trace = backtest(site, hourly(site, load_kw, first=DAY - timedelta(days=7)), DAY, DAY).trace
    soc_pct = trace.soc_pct["ESS1"]
    assert abs(soc_pct[-12] - 50) > 5
    assert trace.battery_kw["ESS1"][-11:] == approx([(soc_pct[-12] - 50) * 12 / 11] * 11, abs=0.01)
    assert soc_pct[-1] == approx(50)
