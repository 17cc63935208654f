import numpy as np
import pytest
from pytest import approx

from microgrid_gateway.optimizer.forecasting.history import Days
from microgrid_gateway.optimizer.forecasting.skies import AHEAD, Skies, follow
from tests.optimizer.forecasting.made_up import at, between, series
from tests.optimizer.forecasting.test_learned import trained

HOURS = np.arange(288) / 12
CLEAR_KW = 80 * np.sin(np.pi * (HOURS - 6) / 12).clip(0)
NINE = 9 * 12
RAIN_KW = 0.1 * CLEAR_KW
MIST_KW = np.where(HOURS < 10, 0.4, 1) * CLEAR_KW
WEATHER_KW = np.array([CLEAR_KW, MIST_KW, RAIN_KW])[np.random.default_rng(0).integers(3, size=90)]


def skies_of(days_kw):
    """With nothing known of the time before these days."""
    days_kw = np.pad(days_kw, ((200, 0), (0, 0)), constant_values=np.nan)
    return Skies(Days(days_kw, np.zeros(len(days_kw) + 3, dtype=int), np.inf))


@pytest.mark.parametrize("today_kw", [RAIN_KW, MIST_KW])
def test_rain_stays_and_mist_clears_as_they_did_before(today_kw):
    courses_kw = skies_of(WEATHER_KW).courses_kw(NINE, today_kw)
    assert courses_kw[:, 36:] == approx(np.tile(today_kw[NINE + 36 : NINE + AHEAD], (32, 1)), abs=2)


def test_the_rest_of_today_is_not_looked_at():
    skies = skies_of(WEATHER_KW)
    spoiled_kw = np.where(HOURS < 9, RAIN_KW, 500)
    assert (skies.courses_kw(NINE, spoiled_kw) == skies.courses_kw(NINE, RAIN_KW)).all()


def test_a_gap_in_daylight_is_no_dark_sky_and_one_at_night_does_no_harm():
    days_kw = np.tile(np.where(CLEAR_KW > 0, CLEAR_KW, np.nan), (30, 1))
    days_kw[::2, 12 * 12 : 13 * 12] = np.nan
    today_kw = np.where((HOURS > 7) & (HOURS < 8.5), np.nan, CLEAR_KW)
    courses_kw = skies_of(days_kw).courses_kw(NINE, today_kw)
    assert courses_kw == approx(np.tile(CLEAR_KW[NINE : NINE + AHEAD], (32, 1)), abs=1)


def test_there_is_no_course_in_the_dark_after_a_gap_or_from_a_week():
    assert skies_of(WEATHER_KW).courses_kw(3 * 12, CLEAR_KW) is None
    assert skies_of(WEATHER_KW).courses_kw(NINE, np.where(HOURS < 8.9, CLEAR_KW, np.nan)) is None
    assert skies_of(WEATHER_KW[:7]).courses_kw(NINE, CLEAR_KW) is None
    assert skies_of(0 * WEATHER_KW).courses_kw(NINE, CLEAR_KW) is None


def test_weeks_of_curtailment_at_noon_are_no_darkness():
    days_kw = np.tile(CLEAR_KW, (60, 1))
    days_kw[-20:, 10 * 12 : 14 * 12] = np.nan
    assert skies_of(days_kw).courses_kw(NINE, CLEAR_KW)[:, 36] == approx([80] * 32, abs=1)


@pytest.mark.parametrize("factor", [0, 2.5])
def test_an_array_that_has_tripped_or_grown_says_nothing_of_the_sky(factor):
    assert skies_of(WEATHER_KW).courses_kw(NINE, factor * CLEAR_KW) is None


def test_the_darkest_course_joins_the_darkest_scenario():
    power_kw, errors_kw = np.full(200, 50.0), np.array([[5.0], [-5], [0]]).repeat(200, axis=1)
    follow(np.array([[10.0], [20], [60]]).repeat(AHEAD, axis=1), power_kw, errors_kw)
    assert power_kw[[0, AHEAD]] == approx([40, 50])
    assert errors_kw[:, 0] == approx([30, -20, -10])
    assert errors_kw[:, AHEAD] == approx([5, -5, 0])


def test_the_forecaster_tells_rain_from_mist():
    def noon_kw(today_kw):
        pv_kw = np.append(WEATHER_KW[:70], today_kw)
        measured = series(at(0), Office_kw=np.full(len(pv_kw), 20), Roof_kw=pv_kw)
        forecaster = trained(between(measured, at(0), now := at(70, 9)))
        made = forecaster.forecast(now, 288, {"Office": 20, "Roof": today_kw[NINE - 1]}, scenarios=True)
        return made.power.columns["Roof_kw"][36] - made.net_errors_kw[:, 36]

    # In truth 8 kW and 80 kW, in every scenario.
    assert noon_kw(RAIN_KW).max() < 22
    assert noon_kw(MIST_KW).min() > 58
