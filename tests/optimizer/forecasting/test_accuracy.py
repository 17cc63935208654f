import pickle
from datetime import timedelta

import numpy as np
import pytest
from pytest import approx

from microgrid_gateway.optimizer.forecasting.accuracy import Accuracy, Score
from tests.optimizer.forecasting.made_up import at, series, site_with

SITE = site_with(loads=[{"name": "A"}, {"name": "B"}], pv=[])


def test_the_total_is_scored_and_a_gap_in_one_part_is_not():
    accuracy = Accuracy(SITE)
    accuracy.expect_day(series(at(0), A_kw=[11, 3, 50], B_kw=[10, 10, 50]))
    accuracy.observe(series(at(0), A_kw=[10, 10, np.nan], B_kw=[10, 10, 10]))
    # Errors of +1 and -7 kW.
    assert accuracy.scores() == [Score("load", "day_ahead", 2, rmse_kw=5, mae_kw=4, bias_kw=-3)]


def test_each_lead_is_scored_on_its_own_step_and_only_once():
    accuracy = Accuracy(SITE)
    accuracy.expect_hours(series(at(0), A_kw=np.arange(1, 31), B_kw=[0] * 30))
    for _ in range(2):
        accuracy.observe(series(at(0), A_kw=[0] * 30, B_kw=[0] * 30))
    scores = [(score.lead, score.steps, score.bias_kw) for score in accuracy.scores()]
    assert scores == [("5_min", 1, 1), ("60_min", 1, 12), ("120_min", 1, 24)]


@pytest.mark.parametrize(("window", "bias_kw"), [(timedelta(days=7), 10), (timedelta(days=9), 55)])
def test_old_errors_leave_the_window(window, bias_kw):
    accuracy = Accuracy(SITE, window)
    for day, error_kw in ((0, 100), (8, 10)):
        accuracy.expect_day(series(at(day), A_kw=[error_kw], B_kw=[0]))
        accuracy.observe(series(at(day), A_kw=[0], B_kw=[0]))
    assert accuracy.scores()[0].bias_kw == approx(bias_kw)


def test_forecasts_that_are_never_measured_do_not_pile_up():
    accuracy, sizes = Accuracy(SITE), []
    for day in range(20):
        accuracy.expect_day(series(at(day), A_kw=[1] * 288, B_kw=[1] * 288))
        sizes.append(len(pickle.dumps(accuracy)))
    assert sizes[-1] == approx(sizes[5], rel=0.01)
