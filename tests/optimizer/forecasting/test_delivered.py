from datetime import timedelta

import numpy as np
import pytest
from pytest import approx

from microgrid_gateway.errors import InputError
from microgrid_gateway.optimizer.forecasting.delivered import DeliveredForecaster
from microgrid_gateway.optimizer.forecasting.yesterday import YesterdayForecaster
from tests.optimizer.forecasting.made_up import at, series, site_with

SITE = site_with(loads=[{"name": "A", "rated_kw": 100}, {"name": "B", "rated_kw": 100, "share": 4}])
NOON = at(0, 12)


@pytest.fixture
def forecaster():
    return DeliveredForecaster(SITE, YesterdayForecaster(SITE))


def loads_kw(forecaster, count, start=NOON, a_kw=30, b_kw=10):
    columns = forecaster.forecast(start, count, {"A": a_kw, "B": b_kw, "Roof": 0}).power.columns
    return np.array([columns["A_kw"], columns["B_kw"]]).round(6).tolist()


def test_delivered_values_win_only_where_there_are_any(forecaster):
    forecaster.deliver(series(NOON, timedelta(minutes=10), a_KW=[50, np.nan, 70]))
    assert loads_kw(forecaster, 7) == [[50, 50, 30, 30, 70, 70, 30], [10] * 7]


def test_a_total_is_shared_as_the_inner_forecast_shares_it_or_else_by_the_site_file(forecaster):
    forecaster.deliver(series(NOON, load_kw=[80], pv_kw=[25]))
    assert loads_kw(forecaster, 1) == [[60], [20]]
    assert loads_kw(forecaster, 1, a_kw=0, b_kw=0) == [[16], [64]]
    assert forecaster.forecast(NOON, 1, {}).power.columns["Roof_kw"] == approx([25])


def test_a_load_without_a_column_gets_the_rest_of_the_total(forecaster):
    forecaster.deliver(series(NOON, load_kw=[80], A_kw=[5]))
    assert loads_kw(forecaster, 1) == [[5], [75]]


def test_the_newest_delivery_wins_even_as_a_total(forecaster):
    forecaster.deliver(series(NOON, A_kw=[1, 1], B_kw=[2, 2]))
    forecaster.deliver(series(NOON, load_kw=[80]))
    assert loads_kw(forecaster, 2) == [[60, 1], [20, 2]]


@pytest.mark.parametrize(
    ("column", "value_kw", "cause"),
    [
        ("B_kw", np.inf, "not a finite number"),
        ("load_kw", -5, "negative"),
        ("load_kw", 301, "rating of 200 kW"),
        ("pv_kw", 80_000, "rating of 100 kW"),
        ("pv_kw", -60, "negative"),
    ],
)
def test_an_implausible_delivery_changes_nothing(forecaster, column, value_kw, cause):
    with pytest.raises(InputError, match=f"{column} at 2025-01-06T11:05.*{cause}"):
        forecaster.deliver(series(NOON, A_kw=[50, 50], **{column: [10, value_kw]}))
    assert loads_kw(forecaster, 2) == [[30, 30], [10, 10]]


def test_a_delivery_of_decades_is_refused(forecaster):
    with pytest.raises(InputError, match="Deliver at most"):
        forecaster.deliver(series(NOON, timedelta(days=3650), A_kw=[1, 2]))


def test_days_that_have_passed_are_forgotten(forecaster):
    forecaster.deliver(series(NOON, timedelta(days=1), A_kw=[50, 60, 70]))
    forecaster.observe(series(at(2), A_kw=[np.nan], B_kw=[np.nan], Roof_kw=[np.nan]))
    assert loads_kw(forecaster, 1) == [[30], [10]]
    assert loads_kw(forecaster, 1, start=at(2, 12)) == [[70], [10]]


def test_watts_are_refused_even_for_a_load_without_a_rating():
    site = site_with()
    with pytest.raises(InputError, match="far above the 600 kW that the site can supply"):
        DeliveredForecaster(site, YesterdayForecaster(site)).deliver(series(NOON, load_kw=[80_000]))
