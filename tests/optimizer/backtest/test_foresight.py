from datetime import date, timedelta

import numpy as np
import pytest
from pytest import approx

from microgrid_gateway.gateway.cli.series_input import load_series
from microgrid_gateway.information_model.site_file import load_site
from microgrid_gateway.optimizer.backtest import foresight
from microgrid_gateway.optimizer.backtest.foresight import perfect_foresight, without_battery
from microgrid_gateway.optimizer.backtest.period import Period
from microgrid_gateway.optimizer.series import Series
from microgrid_gateway.optimizer.steps import STEP, midnight
from tests.conftest import SITES

from .made_up import DAY, DEMAND, FLAT, NIGHT_AND_DAY, day_of, hourly, site_with


@pytest.mark.parametrize(
    ("name", "data", "without", "perfect"),
    [
        ("library_tou", "ucsd_library", 67_248.19, 67_043.92),
        ("library_demand", "ucsd_library", 82_298.53, 80_520.77),
        ("solar_demand", "aew_b", 692.41, -209.88),
    ],
)
def test_the_yardsticks_match_an_independent_model(reference_data, name, data, without, perfect):
    site = load_site(SITES / f"{name}.toml")
    series = load_series([reference_data / "sites" / f"{data}.csv"], site)
    period = Period.of(site, series, date(2019, 4, 1), date(2019, 6, 30))
    assert without_battery(site, period).bill.total == approx(without, abs=0.005)
    assert perfect_foresight(site, period).bill.total == approx(perfect, abs=0.005)


def test_it_ends_no_emptier_than_it_began():
    # 60 kWh are moved from 0.30 to 0.10. Selling the 30 kWh that it began with would save 3 more.
    site = site_with(NIGHT_AND_DAY)
    period = Period.of(site, hourly(site, day_of(100)), DAY, DAY)
    assert without_battery(site, period).bill.total - perfect_foresight(site, period).bill.total == approx(12)


def test_a_spike_of_five_minutes_counts_as_a_third():
    # The quarter's mean is 300 kW, and the battery takes its 50 kW off all three steps.
    site, load_kw = site_with(DEMAND), np.full(288, 100.0)
    load_kw[145] = 700
    series = Series(midnight(DAY, site.zone), STEP, {"Building_kw": load_kw, "PV1_kw": np.zeros(288)})
    assert perfect_foresight(site, Period.of(site, series, DAY, DAY)).bill.peaks[0].peak_kw == approx(250)


def test_windows_of_months_find_the_optimum_of_the_whole(monkeypatch):
    site = site_with(NIGHT_AND_DAY | {"demand_charge_per_kw": 10})
    first, last = date(2026, 1, 31), date(2026, 4, 1)
    series = hourly(site, np.random.default_rng(0).uniform(50, 150, 24 * 61), first=first)
    period = Period.of(site, series, first, last)
    in_windows = perfect_foresight(site, period).bill.total
    monkeypatch.setattr(foresight, "_WINDOW_MONTHS", 4)
    assert in_windows == approx(perfect_foresight(site, period).bill.total, abs=1e-3)


def test_the_battery_gets_no_credit_for_curtailment():
    site = site_with(
        FLAT | {"export_price_per_kwh": -1}, pv=[{"name": "PV1", "rated_kw": 200, "curtailable": True}]
    )
    period = Period.of(
        site, hourly(site, day_of(10) * 2, day_of(0, h12=[110]) * 2), DAY, DAY + timedelta(days=1)
    )
    assert without_battery(site, period).bill.total == approx(2 * 23)
