import numpy as np
from pytest import approx

from microgrid_gateway.optimizer.forecasting.analogues import AHEAD, Analogues, fit_pulls
from microgrid_gateway.optimizer.forecasting.history import Days
from tests.optimizer.forecasting.made_up import at, between, series
from tests.optimizer.forecasting.test_learned import ahead, trained

HOURS = np.arange(288) / 12


def open_until(hour):
    return np.where((HOURS >= 8) & (hour > HOURS), 100.0, 20.0)


def test_an_office_that_is_still_open_after_six_is_on_one_of_its_late_days():
    closing = [*np.random.default_rng(0).choice([18, 21], 60), 21]
    measured = series(
        at(0), Office_kw=np.concatenate([open_until(hour) for hour in closing]), Roof_kw=[0] * 17568
    )
    now = at(60, 18.5)
    power_kw = ahead(trained(between(measured, at(0), now)), now, 48, Office=100)
    assert power_kw == approx(open_until(21)[222:270], abs=15)


def analogues_of(days_kw):
    return Analogues(Days(np.array(days_kw), np.zeros(40, dtype=int), np.inf), len(days_kw))


def test_a_course_is_moved_to_todays_level_and_passes_over_days_with_gaps():
    days_kw = np.array([open_until(18)] * 36)
    days_kw[-1, 150] = np.nan
    days_kw[-1, 151:] = 500
    today_kw = open_until(18) + 10
    today_kw[100:120] = np.nan
    courses_kw = analogues_of(days_kw).courses_kw(144, today_kw)
    assert courses_kw[:, [0, 95]] == approx(np.array([[110, 20 + 10 / np.e]] * 2), abs=0.6)


def test_there_is_no_course_without_the_last_step_or_from_three_days():
    days_kw, today_kw = np.array([open_until(18)] * 36), open_until(18)
    today_kw[143] = np.nan
    assert analogues_of(days_kw).courses_kw(144, today_kw) is None
    days_kw[:-3] = np.nan
    assert analogues_of(days_kw).courses_kw(150, today_kw) is None


def test_only_a_match_that_has_helped_is_followed():
    actual_kw, noise_kw = np.random.default_rng(0).normal(size=(2, 2000, AHEAD))
    trials = [
        (np.zeros(AHEAD), np.array([kw, other]), kw) for kw, other in zip(actual_kw, noise_kw, strict=True)
    ]
    assert fit_pulls(trials)[:, 0] == approx([1, 0], abs=0.05)
    assert fit_pulls(trials[:10])[0, 0] < 0.2
