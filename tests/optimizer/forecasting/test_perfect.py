from datetime import timedelta

import numpy as np
import pytest
from pytest import approx

from microgrid_gateway.errors import InputError
from microgrid_gateway.optimizer.forecasting.perfect import PerfectForecaster
from tests.optimizer.forecasting.made_up import at, office, series


def load_kw(future, start, count):
    return PerfectForecaster(future).forecast(start, count, {}).power.columns["Office_kw"]


def test_coarse_rows_are_held_and_prices_are_left_out():
    future = series(at(0), timedelta(minutes=15), Office_kw=[10, 40], price_per_kwh=[np.nan, np.nan])
    power = PerfectForecaster(future).forecast(at(0), 6, {}).power
    assert list(power.columns) == ["Office_kw"]
    assert power.columns["Office_kw"] == approx([10, 10, 10, 40, 40, 40])


def test_a_short_gap_is_crossed_by_a_line():
    assert load_kw(series(at(0), Office_kw=[10, np.nan, np.nan, 40]), at(0), 4) == approx([10, 20, 30, 40])


def test_a_missing_day_is_like_the_days_around_it():
    future = office(3)
    future.columns["Office_kw"][288:576] = np.nan
    assert load_kw(future, at(1), 288) == approx(office(1).columns["Office_kw"])


def test_the_first_and_last_days_repeat_outside_the_series():
    future = series(at(0), timedelta(days=1), Office_kw=[10, 20, 30])
    assert load_kw(future, at(-1), 288 * 6)[::288] == approx([10, 10, 20, 30, 30, 30])


def test_a_column_without_any_value_is_refused():
    with pytest.raises(InputError, match="no value for Office_kw"):
        PerfectForecaster(series(at(0), Office_kw=[np.nan]))
