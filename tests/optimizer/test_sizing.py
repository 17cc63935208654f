from dataclasses import replace
from datetime import date, timedelta
from itertools import product
from math import inf

import numpy as np
import pytest
from pytest import approx

from microgrid_gateway.information_model.site import Site
from microgrid_gateway.optimizer.backtest.result import backtest
from microgrid_gateway.optimizer.series import Series, by_asset
from microgrid_gateway.optimizer.sizing import Quote, Size, Sizing, Study, axis, days_to_study, resized
from microgrid_gateway.optimizer.steps import midnight

FIRST = date(2019, 4, 1)
# 330 kW for the four hours from 10:00: three at the on-peak price, and one at mid-peak.
SUN_KW = [0] * 10 + [330] * 4 + [0] * 10
PV_SAVING_PER_KW = 3 * 0.0948 + 0.0687
# A day's 400 kW: ten off-peak hours, eight mid-peak and six on-peak.
BARE_BILL = 400 * (10 * 0.0487 + 8 * 0.0687 + 6 * 0.0948)


def changed(site, **tables):
    """The site with some keys changed in the named tables, or in each of a list of tables."""
    keys = site.model_dump(exclude_unset=True)
    for name, change in tables.items():
        old = keys[name]
        keys[name] = old | change if isinstance(old, dict) else [each | change for each in old]
    return Site.model_validate(keys)


def study_of(site, days=1, first=FIRST):
    columns = {"load_kw": np.full(24 * days, 400.0), "pv_kw": np.tile(SUN_KW, days).astype(float)}
    series = by_asset(site, Series(midnight(first, site.zone), timedelta(hours=1), columns))
    return Study(site, series, first, first + timedelta(days=days - 1))


def sizing_of(study, pv_kw, battery_kwh, **prices):
    costs = {size: study.cost(size) for size in map(Size._make, product(pv_kw, battery_kwh))}
    return Sizing(study, pv_kw, battery_kwh, costs, Quote(**prices))


def test_the_default_sizes_surround_the_sites_own_and_zero_is_always_tried():
    assert axis(250) == (0, 125, 250, 375, 500)
    assert axis(250, [400, 100, 100]) == (0, 100, 400)
    assert axis(0) == (0,)


@pytest.mark.parametrize(("efficiency", "daily_saving"), [(0.8, 1.8706), (0.85, 2.9107)])
def test_the_published_battery_saves_its_closed_form(library, efficiency, daily_saving):
    # Between 25 and 75 %, 250 kWh swing 125 kWh: 125 x (0.0948 x efficiency - 0.0487 / efficiency) a day.
    battery = {"charge_efficiency": efficiency, "discharge_efficiency": efficiency, "soc_soft_pct": (25, 75)}
    sizing = sizing_of(study_of(changed(library, batteries=battery), days=2), (0, 330), (0, 250, 500))
    for pv_kw in (0, 330):
        assert sizing.battery_saving(Size(pv_kw, 250)) == approx(2 * daily_saving, abs=2e-4)
        assert sizing.battery_saving(Size(pv_kw, 500)) == approx(4 * daily_saving, abs=4e-4)


def test_the_bill_falls_with_both_sizes_and_faster_with_pv(library):
    sizes = (0, 100, 200, 300)
    sizing = sizing_of(study_of(library), sizes, sizes)
    bills = np.reshape([cost.bill for cost in sizing.costs.values()], (4, 4))
    assert bills[0, 0] == approx(BARE_BILL)
    assert np.diff(bills, axis=0) == approx(-100 * PV_SAVING_PER_KW)
    # 100 kWh between 20 and 80 % swing 60 kWh.
    assert np.diff(bills, axis=1) == approx(-60 * (0.0948 * 0.8 - 0.0487 / 0.8), abs=1e-4)


def test_several_batteries_and_arrays_keep_their_proportions(library):
    battery, array = library.batteries[0], library.pv[0]
    second = {"name": "ESS2", "capacity_kwh": 50, "max_charge_kw": 10, "outage_reserve_kwh": 8}
    site = library.model_copy(
        update={
            "batteries": (battery, battery.model_copy(update=second)),
            "pv": (array, array.model_copy(update={"name": "PV2", "rated_kw": 110})),
        }
    )
    half, series = resized(site, study_of(site).series, Size(220, 150))
    assert [(b.capacity_kwh, b.max_charge_kw, b.max_discharge_kw) for b in half.batteries] == [
        (125, 62.5, 125),
        (25, 5, 125),
    ]
    assert half.batteries[1].operating_band_pct == site.batteries[1].operating_band_pct == (30, 80)
    assert [each.rated_kw for each in half.pv] == [165, 55]
    assert (series.columns["PV1_kw"][10], series.columns["PV2_kw"][10]) == (123.75, 41.25)


def test_a_gap_in_the_pv_is_left_out_of_the_bill_without_pv_too(library):
    study = study_of(library)
    study.series.columns["PV1_kw"][2] = np.nan
    cost = study.cost(Size(0, 0))
    assert cost.bill == approx(BARE_BILL - 400 * 0.0487)
    assert cost.yearly_bill == approx(cost.bill * 24 / 23 * 365)


def test_a_year_pays_the_demand_charge_twelve_times(library):
    site = changed(library, tariff={"demand_charge_per_kw": 10})
    cost = study_of(site, days=3, first=date(2019, 4, 30)).cost(Size(0, 0))
    assert cost.bill == approx(3 * BARE_BILL + 2 * 4000)
    assert cost.yearly_bill == approx(365 * BARE_BILL + 12 * 4000)


def test_what_has_no_price_is_part_of_the_baseline(library):
    pv_saving, battery_saving = 365 * 100 * PV_SAVING_PER_KW, 365 * 60 * (0.0948 * 0.8 - 0.0487 / 0.8)
    sizing, size = sizing_of(study_of(library), (0, 100), (0, 100)), Size(100, 100)
    for quote, baseline, years in [
        (Quote(900, 300), (0, 0), 120_000 / (pv_saving + battery_saving)),
        (Quote(pv_per_kw=900), (0, 100), 90_000 / pv_saving),
        (Quote(battery_per_kwh=300), (100, 0), 30_000 / battery_saving),
    ]:
        priced = replace(sizing, quote=quote)
        assert priced.payback(size).baseline == baseline
        assert priced.payback(size).years == approx(years, rel=1e-4)
        assert priced.payback(Size(*baseline)) is None


def test_a_battery_that_wears_too_dearly_to_use_never_pays_back(library):
    study = study_of(changed(library, batteries={"wear_cost_per_kwh": 1}))
    assert sizing_of(study, (0,), (0, 250), battery_per_kwh=300).payback(Size(0, 250)).years == inf


def test_sizes_that_break_the_connections_limits_are_flagged(library):
    study = study_of(changed(library, utility={"contracted_kw": 399, "export_limit_kw": 100}))
    flags = {
        size: (cost.over_contract, cost.over_export_limit)
        for size, cost in sizing_of(study, (500, 510), (0, 250)).costs.items()
    }
    # The battery covers 1 kW through the night, and takes the 10 kW over the limit at noon.
    assert flags == {
        (500, 0): (True, False),
        (510, 0): (True, True),
        (500, 250): (False, False),
        (510, 250): (False, False),
    }


def test_the_closed_loop_at_the_sites_own_size_is_its_backtest(library):
    study = replace(study_of(library, days=2), first=date(2019, 4, 2), closed_loop=True)
    study.series.columns["Building_kw"][30:33] = 460
    run = backtest(library, study.series, study.first, study.last)
    sizing = sizing_of(study, (330,), (0, 250))
    assert sizing.battery_saving(Size(330, 250)) == approx(run.saving)
    assert run.saving < run.perfect_saving - 0.1


@pytest.mark.parametrize(
    ("first", "last", "expected"),
    [
        (None, None, (date(2019, 5, 6), date(2020, 5, 4))),
        (date(2019, 4, 10), None, (date(2019, 4, 10), date(2020, 5, 4))),
        (None, date(2019, 6, 1), (date(2019, 4, 2), date(2019, 6, 1))),
    ],
)
def test_the_default_days_are_the_last_year_that_was_measured(library, first, last, expected):
    series = study_of(library, days=410).series
    # The meter starts late on 1 April, and stops early on 5 May a year later.
    series.columns["Building_kw"][:20] = series.columns["Building_kw"][400 * 24 + 3 :] = np.nan
    assert days_to_study(library, series, first, last) == expected


def test_a_shared_inverter_keeps_its_rating_at_every_size(library):
    hybrid = {"inverters": [{"name": "Hybrid1", "rated_kw": 100, "assets": ["ESS1", "PV1"]}]}
    site = Site.model_validate(changed(library, pv={"curtailable": True}).model_dump() | hybrid)
    sizing = sizing_of(study_of(site), (0, 660), (0, 250))
    assert sizing.costs[Size(0, 0)].bill == approx(BARE_BILL)
    assert sizing.costs[Size(660, 0)].bill == approx(BARE_BILL - 100 * PV_SAVING_PER_KW)
    # Only with PV does the battery have clipped energy to store, which costs nothing.
    assert sizing.battery_saving(Size(660, 250)) > sizing.battery_saving(Size(0, 250)) > 0
