"""Perfect foresight and the backtest under a list of charges."""

from datetime import date, timedelta
from random import Random

import numpy as np
import pytest
from pytest import approx

from microgrid_gateway.optimizer.backtest import loop
from microgrid_gateway.optimizer.backtest.foresight import perfect_foresight, without_battery
from microgrid_gateway.optimizer.backtest.loop import ForecastKind
from microgrid_gateway.optimizer.backtest.period import Period
from microgrid_gateway.optimizer.backtest.result import backtest
from microgrid_gateway.optimizer.comparison import compare
from microgrid_gateway.optimizer.control.controller import Controller
from microgrid_gateway.optimizer.series import Series
from microgrid_gateway.optimizer.sizing import Size, Study
from microgrid_gateway.optimizer.steps import midnight

from .made_up import DAY, FLAT, battery, day_of, hourly, site_with
from .reference_bill import EFFICIENCY, lowest_bill


def charged(*charges, **keys):
    listed = [{"name": f"charge {n}", "price_per_kw": 10} | each for n, each in enumerate(charges)]
    return site_with(FLAT | {"demand_charges": listed} | keys)


def saving(site, series, first=DAY, last=DAY):
    period = Period.of(site, series, first, last)
    return without_battery(site, period).bill.total - perfect_foresight(site, period).bill.total


def random_charge(random, name):
    per = random.choice(["month", "month", "day", "year"])
    price = random.uniform(2, 20) * {"month": 1, "day": 1 / 30, "year": 12}[per]
    starts_kw = sorted(random.sample(range(100, 170), random.choice([0, 0, 1, 2])))
    charge = {
        "name": name,
        "per": per,
        "price_per_kw": price * random.choice([0, 1]) if starts_kw else price,
        "tiers": [{"above_kw": kw, "price_per_kw": price * (n + 1.5)} for n, kw in enumerate(starts_kw)],
        "hours": [random.choice(["00:00-24:00", "07:00-19:00", "16:00-21:00"])],
        "days": ["mon-sun"],
        "seasons": ["01-01..12-31"],
        "window_min": random.choice([15, 30, 60]),
        "floor_kw": random.choice([0, 0, 140]),
        "mean_of_highest": 1,
        "one_peak_per_day": random.random() < 0.6,
        "billed_months": list(range(1, 13)),
    }
    if per != "year":
        charge |= {
            "days": [random.choice(["mon-sun", "mon-fri"])],
            "seasons": [random.choice(["01-01..12-31", "01-01..12-31", "01-01..01-20", "12-01..12-31"])],
            "mean_of_highest": random.choice([1, 1, 2, 3]),
            "billed_months": random.choice([charge["billed_months"]] * 3 + [[1, 2], [11, 12]]),
        }
        if random.random() < 0.6:
            months = random.choice([list(range(1, 13)), [10, 12]])
            share = random.choice([0.8, 0.95, 1])
            charge["ratchet"] = {"share": share, "months_back": random.choice([1, 2, 11]), "months": months}
    return charge


@pytest.mark.parametrize(
    "seed", [*range(10), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(10, 40))]
)
def test_it_matches_an_independent_model_on_a_random_tariff(seed):
    random, billing_day = Random(seed), (1, 10, 28)[seed % 3]
    # Either three billing periods in hours, or two in quarter-hours. Both have a new year in them.
    step_min, days, month = (60, 35, (2025, 12)) if seed % 5 == 4 else (15, 4, (2026, 1))
    first, count = date(*month, billing_day) - timedelta(days=2), days * 24 * 60 // step_min
    load_kw = [random.randint(-20, 130) + 70 * (random.random() < 0.04) for _ in range(count)]
    prices = [random.randint(5, 30) / 100 for _ in range(count)]
    earlier_kw = {month: random.uniform(100, 175) for month in (9, 10)}
    paid = {"paid_peaks_kw": {f"2025-{month:02}": kw for month, kw in earlier_kw.items()}}
    charges = [random_charge(random, name) | paid for name in "abc"[: random.randint(1, 3)]]
    tariff = {"export_price_per_kwh": 0.02, "billing_day": billing_day, "demand_charges": charges}

    lossy = battery(charge_efficiency=EFFICIENCY, discharge_efficiency=EFFICIENCY)
    site = site_with(tariff, batteries=[lossy], pv=[])
    start, columns = midnight(first, site.zone), {"Building_kw": load_kw, "price_per_kwh": prices}
    series = Series(
        start, timedelta(minutes=step_min), {n: np.array(each, float) for n, each in columns.items()}
    )
    ours = perfect_foresight(site, Period.of(site, series, first, first + timedelta(days=days - 1)))
    numbered_kw = {12 * 2025 + month: kw for month, kw in earlier_kw.items()}
    assert ours.bill.total == approx(
        lowest_bill(tariff, start, step_min, load_kw, prices, numbered_kw), abs=0.01
    )


def test_a_ratchet_reaches_beyond_three_months():
    # A kW less in January saves 0.1 then, and again in each of four more months. Shaving wears for 0.35.
    site = charged({"price_per_kw": 0.1, "ratchet": {}})
    site = site_with(site.tariff, batteries=[battery(wear_cost_per_kwh=0.35)])
    first, last = date(2026, 1, 31), date(2026, 5, 1)
    series = hourly(site, day_of(50, h12=[150]) + day_of(50) * 90, first=first)
    assert saving(site, series, first, last) == approx(50 * (5 * 0.1 - 0.35))


def test_falling_tiers_are_priced_where_the_peak_is():
    # A kW of the peak saves 1, and wears for 2. The first 100 kW cost 10 each, but are out of reach.
    tariff = charged({"tiers": [{"above_kw": 100, "price_per_kw": 1}]}).tariff
    site = site_with(tariff, batteries=[battery(wear_cost_per_kwh=2)])
    series = hourly(site, day_of(100, h12=[200]))
    assert saving(site, series) == approx(0, abs=1e-6)
    assert saving(site_with(tariff), series) == approx(50)


def test_energy_is_priced_at_the_tier_that_is_reached():
    # Beyond 100 kWh the day costs 0.1 more than the night, and no longer less. 2,400 kWh are imported.
    tiers = [{"above_kwh": 100, "price_per_kwh": 0.3}]
    periods = [
        {"name": "night", "price_per_kwh": 0.2, "hours": ["22:00-08:00"]},
        {"name": "day", "price_per_kwh": 0.1, "hours": ["08:00-22:00"], "tiers": tiers},
    ]
    site = site_with({"periods": periods, "export_price_per_kwh": 0})
    assert saving(site, hourly(site, day_of(100))) == approx(60 * (0.1 + 0.2 * 23 / 24 - 0.2))


@pytest.mark.parametrize(("count", "saved"), [(1, 200), (3, 200 / 3)])
def test_a_peak_already_paid_in_the_running_period_is_not_shaved(count, saved):
    site = charged({"mean_of_highest": count, "paid_peaks_kw": {"2026-06": 130}})
    assert saving(site, hourly(site, day_of(100, h12=[150]))) == approx(saved)


def test_a_yearly_peak_reprices_the_months_of_the_history():
    # June's 30 kW over May's peak would cost 10 each, in both months.
    site = charged({"per": "year", "price_per_kw": 120})
    series = hourly(site, day_of(120) + day_of(100, h12=[150]), first=date(2026, 5, 31))
    assert saving(site, series, date(2026, 6, 1), date(2026, 6, 1)) == approx(600)


def test_every_bill_and_the_controller_start_from_the_peaks_of_the_history():
    site, first = charged({"ratchet": {"share": 0.5}}), date(2026, 6, 1)
    series = hourly(
        site, day_of(100, h12=[280]) + day_of(100) * 31 + day_of(100, h12=[150]), first=date(2026, 4, 30)
    )
    result = backtest(site, series, first, first, ForecastKind.PERFECT)
    bills = result.bill_without_battery, result.bill, result.bill_perfect_foresight
    assert [each.demand_charge for each in bills] == approx([1500, 1400, 1400], abs=1)
    assert result.bill.peaks[0].peak_kw == approx(140, abs=0.1)


def test_a_typed_peak_of_a_simulated_period_is_not_taken_as_paid():
    first = date(2026, 6, 1)
    series = hourly(charged(), day_of(100) + day_of(100, h12=[150]), first=date(2026, 5, 31))
    typed, plain = (
        backtest(charged(keys), series, first, first, ForecastKind.PERFECT)
        for keys in ({"paid_peaks_kw": {"2026-06": 150}}, {})
    )
    assert typed.saving == plain.saving > 300


def test_the_history_has_the_prices_in_force(monkeypatch):
    observed = []

    class Watched(Controller):
        def observe(self, past):
            observed.append(past)
            super().observe(past)

    monkeypatch.setattr(loop, "Controller", Watched)
    site = site_with({"adders": [{"name": "grid", "import_per_kwh": 0.1}], "import_tax_factor": 1.5})
    series = hourly(site, day_of(100) * 2, first=DAY - timedelta(days=1), price_per_kwh=0.2)
    loop._Loop(site, series, Period.of(site, series, DAY, DAY), ForecastKind.YESTERDAY)
    [past] = observed
    assert past.columns["price_per_kwh"] == approx(0.45)
    assert past.columns["export_price_per_kwh"] == approx(0.2)


def test_the_running_bill_carries_the_ratchet_across_the_billing_day():
    site = charged({"ratchet": {}}, billing_day=11).model_copy(update={"batteries": ()})
    series = hourly(site, day_of(100, h12=[200]) + day_of(100))
    comparison = compare(site, series, DAY, DAY + timedelta(days=1), ForecastKind.PERFECT, lambda *_: None)
    assert comparison.bill_so_far(comparison.without_battery) == approx([250 + 2000, 490 + 4000])


@pytest.mark.parametrize(
    ("keys", "months"),
    [
        ({}, 12),
        ({"seasons": ["06-01..09-30"]}, 4),
        ({"per": "year"}, 1),
        ({"per": "day"}, 365),
        ({"ratchet": {}}, 12),
    ],
)
def test_a_year_of_sizing_bills_each_charge_as_often_as_it_is_due(keys, months):
    site = charged(keys, fixed_charge_per_month=7)
    cost = Study(site, hourly(site, day_of(100)), DAY, DAY).cost(Size(0, 0))
    assert cost.yearly_bill == approx(365 * 240 + 12 * 7 + months * 1000)


def test_an_earlier_peak_is_in_the_bill_of_a_size_but_not_in_its_yearly_saving():
    site = charged({"ratchet": {}, "paid_peaks_kw": {"2026-05": 300}})
    study = Study(site, hourly(site, day_of(50, h12=[150])), DAY, DAY)
    bare, own = study.cost(Size(0, 0)), study.cost(Size(0, 100))
    assert (bare.bill, own.bill) == approx((3130, 3130))
    assert bare.yearly_bill - own.yearly_bill == approx(12 * 500)
