from types import SimpleNamespace

import numpy as np
import pytest
from pytest import approx

from microgrid_gateway.optimizer.forecasting.learned import LearnedForecaster
from microgrid_gateway.optimizer.steps import STEP
from tests.optimizer.forecasting.made_up import SITE, at, between, office, site_with


@pytest.fixture(scope="module")
def replayed():
    """Four weeks of forecasts, after eight of history, for a load whose noise is 4 kW."""
    measured = office(86, noise_kw=4)
    actual_kw, forecaster = measured.columns["Office_kw"], LearnedForecaster(site_with(pv=[]))
    forecaster.observe(measured.rows(0, 56 * 288))
    forecaster.training(at(56))()
    errors_kw, scenarios_kw = [], []
    for row in range(56 * 288, 82 * 288, 17):
        made = forecaster.forecast(
            measured.start + row * STEP, 288, {"Office": actual_kw[row - 1]}, scenarios=True
        )
        errors_kw.append(actual_kw[row : row + 288] - made.power.columns["Office_kw"])
        scenarios_kw.append(made.net_errors_kw)
        forecaster.observe(measured.rows(row, 17))
    return SimpleNamespace(errors_kw=np.array(errors_kw), scenarios_kw=np.array(scenarios_kw))


@pytest.mark.parametrize("lead", [0, 11, 72, 287])
def test_the_middle_scenarios_hold_their_share_of_what_happens(replayed, lead):
    ranked_kw, error_kw = np.sort(replayed.scenarios_kw[..., lead]), replayed.errors_kw[:, lead]
    # Between the third and the thirtieth of 32 lie 27 of the 33 places that the outcome can take.
    assert np.mean((ranked_kw[:, 2] <= error_kw) & (error_kw <= ranked_kw[:, 29])) == approx(
        27 / 33, abs=0.08
    )


def test_they_are_narrow_at_five_minutes_and_wide_a_day_ahead(replayed):
    # One step of the noise is 4 kW x sqrt(1 - 0.97 ** 2), about 1 kW.
    assert replayed.scenarios_kw[..., 0].std() == approx(1, rel=0.35)
    assert replayed.scenarios_kw[..., -1].std() == approx(4, rel=0.35)


def test_the_surprise_of_a_sites_first_weekend_is_no_scenario_for_later_ones(replayed):
    # That Saturday was forecast as a working day, 80 kW too high.
    assert np.abs(replayed.scenarios_kw).max() < 40


def test_an_error_lasts_as_real_ones_do(replayed):
    now_kw, an_hour_later_kw = (
        replayed.scenarios_kw[..., 150].ravel(),
        replayed.scenarios_kw[..., 162].ravel(),
    )
    assert np.corrcoef(now_kw, an_hour_later_kw)[0, 1] == approx(0.97**12, abs=0.12)


@pytest.mark.parametrize("days", [3, 30])
def test_pv_errs_only_in_daylight_and_stays_between_nothing_and_its_rating(days):
    measured = office(days, clouds=True)
    measured.columns["Office_kw"][:] = 20
    forecaster = LearnedForecaster(SITE)
    forecaster.observe(between(measured, at(0), at(days)))
    forecaster.training(at(days))()
    made = forecaster.forecast(at(days), 288, {"Office": 20, "Roof": 0}, scenarios=True)
    pv_kw = made.power.columns["Roof_kw"] - made.net_errors_kw
    assert pv_kw.shape == (32, 288)
    assert np.abs(pv_kw[:, : 12 * 7]).max() < 0.01
    assert pv_kw[:, 144].std() > 5
    assert pv_kw.min() > -0.01 and pv_kw.max() < 100.01


def test_a_load_that_starts_after_idle_days_gets_errors_of_its_own_size():
    measured = office(9, noise_kw=2)
    measured.columns["Office_kw"][: 288 * 7] = 0
    forecaster = LearnedForecaster(site_with(pv=[]))
    forecaster.observe(measured)
    forecaster.training(at(9))()
    assert 50 < np.abs(forecaster.forecast(at(9), 288, {}, scenarios=True).net_errors_kw).max() < 120
