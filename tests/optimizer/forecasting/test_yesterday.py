from datetime import date

import numpy as np
import pytest
from pytest import approx

from microgrid_gateway.optimizer.forecasting.yesterday import YesterdayForecaster
from tests.optimizer.forecasting.made_up import SITE, at, office, series


def load_kw(forecaster, start, count, **latest_kw):
    return forecaster.forecast(start, count, latest_kw).power.columns["Office_kw"]


def test_a_gap_or_an_implausible_value_is_bridged_by_the_day_before():
    forecaster = YesterdayForecaster(SITE)
    forecaster.observe(series(at(0), Office_kw=[1, 2, 3, 4], Roof_kw=[0] * 4))
    forecaster.observe(series(at(1), Office_kw=[10, np.nan, np.inf, -50], Roof_kw=[0] * 4))
    assert load_kw(forecaster, at(2), 4) == approx([10, 2, 3, 4])


def test_old_rows_that_arrive_late_do_not_replace_newer_ones():
    forecaster = YesterdayForecaster(SITE)
    forecaster.observe(series(at(1), Office_kw=[10], Roof_kw=[0]))
    forecaster.observe(series(at(0), Office_kw=[1, 2], Roof_kw=[0, 0]))
    assert load_kw(forecaster, at(2), 2) == approx([10, 2])


def test_on_the_first_day_the_load_stays_and_the_sun_sets():
    power = YesterdayForecaster(SITE).forecast(at(0, 12.5), 144, {"Office": 42, "Roof": 60}).power
    assert power.columns["Office_kw"] == approx([42] * 144)
    assert power.columns["Roof_kw"][[0, -1]] == approx([60, 0])


@pytest.mark.parametrize(("day", "hours"), [(date(2025, 3, 30), 23), (date(2025, 10, 26), 25)])
def test_work_starts_at_eight_on_the_day_the_clocks_change(day, hours):
    forecaster = YesterdayForecaster(SITE)
    forecaster.observe(office(1))
    working = np.flatnonzero(load_kw(forecaster, at(day), 12 * hours) == 100)
    assert (working[0], len(working)) == (12 * (8 + hours - 24), 120)
