import time
from datetime import UTC, date, datetime, timedelta

import numpy as np
import pytest
from pytest import approx

from microgrid_gateway.optimizer.prices import Prices, period_name
from microgrid_gateway.optimizer.series import EXPORT_PRICE, PRICE, Series
from microgrid_gateway.optimizer.steps import STEP, midnight
from microgrid_gateway.optimizer.tracking import Tracking
from tests.optimizer.formulation.stages import MIDNIGHT, plan, site_with

HOUR = timedelta(hours=1)
EVENING_PEAK = [
    {"name": "peak", "price_per_kwh": 0.5, "hours": ["18:00-20:00"]},
    {"name": "rest", "price_per_kwh": 0.1, "hours": ["20:00-18:00"]},
]


def site_in(zone="UTC", **tariff):
    return site_with(tables={"timezone": zone, "tariff": tariff})


def series(values, step=HOUR, start=MIDNIGHT, column=PRICE):
    return Series(start, step, {column: np.array(values, dtype=float)})


def hourly(prices, hours, column=PRICE):
    return prices.over(MIDNIGHT, 12 * hours).columns[column][::12]


@pytest.mark.parametrize(
    ("zone", "day", "hours_to_peak"),
    [
        ("Australia/Sydney", date(2026, 4, 5), 19),
        ("Australia/Sydney", date(2026, 10, 4), 17),
        ("Australia/Brisbane", date(2026, 4, 5), 18),
        ("Asia/Kolkata", date(2026, 4, 5), 18),
        ("America/St_Johns", date(2026, 11, 1), 19),
    ],
)
def test_a_period_follows_the_wall_clock(zone, day, hours_to_peak):
    site = site_in(zone, periods=EVENING_PEAK)
    start = midnight(day, site.zone)
    peak = np.flatnonzero(Prices(site).over(start, 300).columns[PRICE] == 0.5)
    assert peak.tolist() == list(range(12 * hours_to_peak, 12 * hours_to_peak + 24))
    names = [period_name(site, start + step * STEP) for step in (int(peak[0]) - 1, int(peak[0]))]
    assert names == ["rest", "peak"]


def test_the_hosts_zone_changes_nothing(monkeypatch):
    site = site_in("Australia/Brisbane", periods=EVENING_PEAK)
    try:
        with monkeypatch.context() as patch:
            patch.setenv("TZ", "PST8")
            time.tzset()
            assert np.flatnonzero(hourly(Prices(site), 24) == 0.5).tolist() == [8, 9]
    finally:
        time.tzset()


def test_a_holiday_starts_at_local_midnight():
    periods = [
        {"name": "work", "price_per_kwh": 0.3, "days": ["mon-fri"]},
        {"name": "rest", "price_per_kwh": 0.1, "days": ["sat-sun", "holiday"]},
    ]
    prices = Prices(site_in("Asia/Seoul", holidays="KR", periods=periods))
    eve_of_childrens_day = datetime(2026, 5, 4, 14, 55, tzinfo=UTC)
    assert prices.over(eve_of_childrens_day, 2).columns[PRICE] == approx([0.3, 0.1])


def test_export_earns_the_most_particular_price_that_is_given():
    periods = [EVENING_PEAK[0] | {"export_price_per_kwh": 0.4}, EVENING_PEAK[1]]
    prices = Prices(site_in(periods=periods, export_price_per_kwh=0.02))
    prices.deliver(series([-0.01], start=MIDNIGHT + 19 * HOUR, column=EXPORT_PRICE))
    assert hourly(prices, 21, EXPORT_PRICE)[17:] == approx([0.02, 0.4, -0.01, 0.02])


def test_without_an_export_price_export_earns_the_import_price_in_force():
    prices = Prices(site_in(price_per_kwh=0.1))
    prices.deliver(series([0.3]))
    assert hourly(prices, 2, EXPORT_PRICE) == approx([0.3, 0.1])


def test_later_deliveries_win_but_their_gaps_erase_nothing():
    prices = Prices(site_in(price_per_kwh=0.1))
    prices.deliver(series([1, 2, np.nan]))
    assert hourly(prices, 4) == approx([1, 2, 0.1, 0.1])
    prices.deliver(series([np.inf, -5]))
    prices.deliver(series([9, 9], column="load_kw"))
    assert hourly(prices, 4) == approx([1, -5, 0.1, 0.1])


def test_a_price_that_nobody_gave_is_unknown():
    site = site_in()
    prices = Prices(site)
    prices.deliver(series([0.3]))
    assert hourly(prices, 2) == approx([0.3, np.nan], nan_ok=True)
    assert period_name(site, MIDNIGHT) is None


def test_minutes_are_averaged():
    prices = Prices(site_in())
    prices.deliver(series(range(10), timedelta(minutes=1)))
    assert prices.over(MIDNIGHT, 2).columns[PRICE] == approx([2, 7])


@pytest.mark.parametrize("price", [0.0000487, 0.0487, 146.1487, 48700.146])
def test_equal_prices_stay_equal_in_any_currency(price):
    prices = Prices(site_in())
    prices.deliver(series([price] * 1440, timedelta(minutes=1)))
    assert set(prices.over(MIDNIGHT, 288).columns[PRICE]) == {price}


@pytest.mark.parametrize("step_min", [15, 60])
def test_96_distinct_prices_reach_their_own_steps(step_min):
    site = site_with(day_ahead_step_min=step_min, tables={"timezone": "Europe/Vienna"})
    start, prices = midnight(date(2026, 6, 1), site.zone), Prices(site)
    prices.deliver(series(range(96), timedelta(minutes=15), start))
    fine = prices.over(start, 288).columns[PRICE]
    assert fine.tolist() == np.arange(96).repeat(3).tolist()
    schedule = plan(site, start=start, strategy=Tracking(site), price=fine)
    assert schedule.price_per_kwh == approx(np.arange(96).reshape(-1, step_min // 15).mean(axis=1))


def test_the_past_is_forgotten_and_the_rest_kept():
    prices = Prices(site_in())
    prices.deliver(series(range(24 * 400)))
    now = MIDNIGHT + timedelta(days=398, hours=5)
    prices.forget_before(now)
    assert np.isnan(hourly(prices, 1))
    assert prices.over(now, 12 * 43).columns[PRICE][::12] == approx(range(24 * 398 + 5, 24 * 400))


def test_a_caller_cannot_change_the_prices():
    with pytest.raises(ValueError, match="read-only"):
        Prices(site_in(price_per_kwh=0.1)).over(MIDNIGHT, 1).columns[PRICE][0] = 0


ADDERS = [
    {"name": "supplier", "import_per_kwh": 0.02, "export_per_kwh": -0.01},
    {"name": "grid", "import_per_kwh": 0.08, "hours": ["01:00-02:00"]},
]


def test_adders_and_tax_go_on_top_of_market_prices_for_each_direction():
    prices = Prices(site_in(adders=ADDERS, import_tax_factor=1.25, export_tax_factor=0.5))
    prices.deliver(series([0.1, 0.1, -0.1]))
    assert hourly(prices, 3) == approx([0.15, 0.25, -0.1])
    assert hourly(prices, 3, EXPORT_PRICE) == approx([0.045, 0.045, -0.055])


def test_adders_go_on_the_tariffs_own_prices_too():
    prices = Prices(site_in(price_per_kwh=0.1, export_price_per_kwh=0.05, adders=ADDERS))
    assert hourly(prices, 2) == approx([0.12, 0.2])
    assert hourly(prices, 2, EXPORT_PRICE) == approx([0.04, 0.04])


def test_an_adder_alone_is_not_a_price():
    assert np.isnan(hourly(Prices(site_in(adders=ADDERS)), 2)).all()


def test_a_new_tariff_reprices_what_was_delivered():
    prices = Prices(site_in(adders=ADDERS))
    prices.deliver(series([0.1]))
    assert hourly(prices, 1) == approx([0.12])
    prices.reconfigure(site_in(import_tax_factor=2))
    assert hourly(prices, 1) == approx([0.2])
