from datetime import UTC, datetime

import numpy as np
from pytest import approx

from microgrid_gateway.optimizer.billing import bill_of
from microgrid_gateway.optimizer.series import EXPORT_PRICE, PRICE, Series
from microgrid_gateway.optimizer.steps import STEP
from tests.optimizer.backtest.made_up import DEMAND, battery, site_with

NOON = datetime(2026, 6, 10, 12, tzinfo=UTC)


def bill(utility_kw, start=NOON, battery_kw=None, **keys):
    prices = {PRICE: np.full(len(utility_kw), 0.1), EXPORT_PRICE: np.full(len(utility_kw), 0.04)}
    return bill_of(
        site_with(DEMAND, **keys), np.array(utility_kw, float), Series(start, STEP, prices), battery_kw
    )


def test_the_bill_is_the_sum_of_its_parts():
    # 30 kWh in at 0.10, 15 kWh out at 0.04, a peak of 120 kW at 10, and 5 kWh discharged at 0.02.
    battery_kw = {"ESS1": np.array([60.0, 0, 0, -60, 0, 0])}
    paid = bill([120] * 3 + [-60] * 3, battery_kw=battery_kw, batteries=[battery(wear_cost_per_kwh=0.02)])
    assert (paid.import_kwh, paid.export_kwh) == approx((30, 15))
    assert (paid.import_cost, paid.export_credit, paid.demand_charge, paid.wear_cost) == approx(
        (3, 0.6, 1200, 0.1)
    )
    assert paid.total == approx(1202.5)


def test_demand_is_metered_on_the_clocks_quarter_hours():
    # From 12:10: one step of 300 kW in the first quarter, and two in the next.
    (peak,) = bill([300, 300, 300, 0], start=NOON + 2 * STEP).peaks
    assert (peak.peak_kw, peak.start) == (200, NOON + 3 * STEP)


def test_export_does_not_offset_import_in_a_quarter_hour():
    assert bill([90, -90, 0]).peaks[0].peak_kw == 30


def test_each_local_month_pays_its_own_peak():
    paid = bill([50] * 3 + [80] * 3, start=datetime(2026, 6, 30, 14, 45, tzinfo=UTC), timezone="Asia/Seoul")
    assert [(peak.month, peak.peak_kw) for peak in paid.peaks] == [("2026-06", 50), ("2026-07", 80)]
    assert paid.demand_charge == 1300


def test_a_gap_counts_for_nothing():
    paid = bill([120, np.nan, 120])
    assert (paid.import_kwh, paid.peaks[0].peak_kw) == approx((20, 80))
    assert (bill([np.nan] * 3).total, bill([np.nan] * 3).peaks, bill([]).total) == (0, (), 0)
