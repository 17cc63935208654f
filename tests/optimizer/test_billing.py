from datetime import UTC, date, datetime, timedelta

import numpy as np
import pytest
from pytest import approx

from microgrid_gateway.optimizer.billing import bill_of, opening_accounts
from microgrid_gateway.optimizer.prices import Prices
from microgrid_gateway.optimizer.series import EXPORT_PRICE, PRICE, Series
from microgrid_gateway.optimizer.steps import STEP, midnight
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


def periods(tariff, first="2026-06-01", until="2026-07-01", zone="UTC", kw=100, at=None):
    """The bills for a steady load. ``at={"06-10 12:00": 300}`` sets quarter-hours on the wall clock."""
    site = site_with(tariff if "periods" in tariff else {"price_per_kwh": 0} | tariff, timezone=zone)
    start, end = (midnight(date.fromisoformat(day), site.zone) for day in (first, until))
    utility_kw = np.full((end - start) // STEP, float(kw))
    for wall_clock, peak_kw in (at or {}).items():
        step = (datetime.fromisoformat(f"{first[:4]}-{wall_clock}").replace(tzinfo=site.zone) - start) // STEP
        utility_kw[step : step + 3] = peak_kw
    return bill_of(site, utility_kw, Prices(site).over(start, len(utility_kw))).periods


def totals(*arguments, **options):
    return [round(each.total, 6) for each in periods(*arguments, **options)]


def charge(**keys):
    return {"demand_charges": [{"name": "grid", "price_per_kw": 10} | keys]}


# 10 June is a Wednesday, and the 13th a Saturday.
PEAKS = {"06-10 12:00": 300, "06-10 18:00": 260, "06-11 03:00": 220, "06-13 12:00": 180}


@pytest.mark.parametrize(
    ("keys", "amount"),
    [
        ({}, 3000),
        ({"window_min": 30}, 2000),
        ({"window_min": 60}, 1500),
        ({"hours": ["16:00-21:00"]}, 2600),
        ({"days": ["sat-sun"]}, 1800),
        ({"seasons": ["06-11..09-30"]}, 2200),
        ({"seasons": ["07-01..09-30"], "floor_kw": 50}, 0),
        ({"billed_months": [7]}, 0),
        ({"hours": ["21:00-23:00"], "days": ["mon-fri"], "also": [{"days": ["sat-sun"]}]}, 1800),
        ({"floor_kw": 400}, 4000),
        ({"per": "day"}, 30 * 3000),
        ({"price_per_kw": 0, "tiers": [{"above_kw": 250, "price_per_kw": 4}]}, 50 * 4),
        (
            {"tiers": [{"above_kw": 100, "price_per_kw": 5}, {"above_kw": 400, "price_per_kw": 1}]},
            1000 + 1000,
        ),
        ({"mean_of_highest": 3}, 10 * (300 + 220 + 180) / 3),
        ({"mean_of_highest": 3, "one_peak_per_day": False}, 10 * (300 + 260 + 220) / 3),
    ],
)
def test_each_rule_of_a_demand_charge(keys, amount):
    assert totals(charge(**keys), at=PEAKS) == approx([amount])


@pytest.mark.parametrize(
    ("keys", "amounts"),
    [
        ({"ratchet": {"share": 0.5, "months_back": 2}}, [4000, 3000, 2000, 1500, 1000]),
        ({"ratchet": {"months": [2]}}, [4000, 3000, 3000, 3000, 3000]),
        ({"ratchet": {"share": 0.5}, "billed_months": [4]}, [0, 0, 0, 2000, 0]),
        ({"ratchet": {"months_back": 3}, "paid_peaks_kw": {"2025-11": 500}}, [5000, 5000, 4000, 4000, 3000]),
    ],
)
def test_a_ratchet_carries_measured_peaks_forward_and_never_billed_ones(keys, amounts):
    at = {"01-10 12:00": 400, "02-10 12:00": 300}
    assert totals(charge(**keys), "2026-01-01", "2026-06-01", at=at) == approx(amounts)


def test_a_late_peak_reprices_the_year_and_january_starts_afresh():
    bills = totals(charge(per="year", price_per_kw=120), "2026-01-01", "2027-02-01", at={"04-10 12:00": 150})
    assert bills == [1000] * 3 + [1500 + 3 * 500] + [1500] * 8 + [1000]


def test_history_counts_up_to_the_start_of_the_billing_period():
    site = site_with(charge(ratchet={}))
    history = Series(datetime(2026, 5, 31, tzinfo=UTC), timedelta(days=1), {"kw": np.array([200.0, 900])})
    [account] = opening_accounts(site, NOON, history)
    assert account.own_kw == {"2026-05": 200}


def test_billing_day_31_falls_on_the_last_day_of_a_shorter_month():
    bills = periods({"billing_day": 31, "fixed_charge_per_day": 1}, "2026-01-31", "2026-04-30")
    assert [(f"{each.start:%m-%d}", each.total) for each in bills] == [
        ("01-31", 28),
        ("02-28", 31),
        ("03-31", 30),
    ]


def test_a_peak_belongs_to_the_period_of_its_local_day():
    tariff, at = charge() | {"billing_day": 10}, {"06-09 23:45": 300, "06-10 00:00": 200}
    assert totals(tariff, "2026-05-10", "2026-07-10", "Asia/Seoul", at=at) == approx([3000, 2000])


@pytest.mark.parametrize(
    ("first", "until", "hours"), [("2026-03-01", "2026-04-01", 743), ("2026-10-01", "2026-11-01", 745)]
)
def test_a_change_of_the_clocks_moves_energy_but_neither_days_nor_windows(first, until, hours):
    tariff = charge(window_min=60, hours=["02:00-03:00"]) | {"fixed_charge_per_day": 1}
    [bill] = periods(tariff, first, until, "Europe/Berlin")
    assert (bill.import_kwh, bill.demand_charge, bill.fixed_charge) == approx((100 * hours, 1000, 31))


@pytest.mark.parametrize("zone", ["Asia/Kolkata", "Asia/Kathmandu"])
def test_an_hours_window_starts_on_the_local_hour(zone):
    assert totals(charge(window_min=60), zone=zone, at={"06-10 12:00": 300, "06-10 12:45": 300}) == approx(
        [2000]
    )


def tiers(*starts):
    """Each is 0.1 cheaper than the one before, from 0.3."""
    later = [start | {"price_per_kwh": price} for start, price in zip(starts, (0.2, 0.1), strict=False)]
    return {"price_per_kwh": 0.3, "tiers": later}


@pytest.mark.parametrize(
    ("tariff", "amount"),
    [
        (tiers({"above_kwh": 2000}, {"above_kwh": 52_000}), 600 + 10_000 + 2000),
        (tiers({"above_kwh": 80_000}), 21_600),
        (tiers({"above_kwh_per_day": 400}), 3600 + 12_000),
        (tiers({"above_kwh_per_kw": 120}), 3600 + 12_000),
        (tiers({"above_kwh_per_kw": 120}) | charge(price_per_kw=0, floor_kw=200), 7200 + 9600),
        (tiers({"above_kwh": 50_000}, {"above_kwh_per_kw": 120}), 3600 + 6000),
        (tiers({"above_kwh": 12_000}) | {"import_tax_factor": 1.5}, 1.5 * (3600 + 12_000)),
    ],
)
def test_energy_tiers_divide_72000_kwh(tariff, amount):
    assert totals(tariff) == approx([amount])


def test_each_time_of_use_has_its_share_of_a_tier():
    day = {"name": "day", "hours": ["06:00-18:00"]} | tiers({"above_kwh": 18_000})
    night = {"name": "night", "hours": ["18:00-06:00"], "price_per_kwh": 0.1}
    assert totals({"periods": [day, night]}) == approx([9000 * 0.3 + 27_000 * 0.2 + 36_000 * 0.1])


def test_a_minimum_is_compared_with_the_whole_bill():
    tariff = charge() | {"fixed_charge_per_month": 40, "fixed_charge_per_day": 2}
    [bill] = periods(tariff | {"minimum_bill_per_month": 1150, "minimum_bill_per_day": 40})
    assert (bill.fixed_charge, bill.minimum_top_up, bill.total) == approx((100, 100, 1200))
    assert totals(tariff | {"minimum_bill_per_month": 1050}) == approx([1100])


def test_a_credit_stays_a_credit_without_a_minimum():
    assert totals({"price_per_kwh": 0.1}, kw=-100) == approx([-7200])


def test_december_tops_up_the_year():
    tariff = {"fixed_charge_per_month": 10, "minimum_bill_per_year": 150}
    assert totals(tariff, "2026-01-01", "2027-02-01") == [10] * 11 + [40, 10]
