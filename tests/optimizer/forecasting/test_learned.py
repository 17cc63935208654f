from concurrent.futures import ThreadPoolExecutor
from datetime import date, timedelta

import numpy as np
import pytest
from pytest import approx

from microgrid_gateway.optimizer.forecasting.history import History
from microgrid_gateway.optimizer.forecasting.learned import LearnedForecaster
from microgrid_gateway.optimizer.steps import STEP
from tests.optimizer.forecasting.made_up import MONDAY, SITE, at, between, office, series, site_with


def trained(measured, site=SITE):
    forecaster = LearnedForecaster(site)
    forecaster.observe(measured)
    forecaster.training(measured.end)()
    return forecaster


def ahead(forecaster, start, count=288, column="Office_kw", **latest_kw):
    return forecaster.forecast(start, count, latest_kw).power.columns[column]


def test_without_history_the_live_reading_is_the_forecast():
    forecaster = LearnedForecaster(SITE)
    made = forecaster.forecast(at(0, 12.5), 576, {"Office": 42, "Roof": 60}, scenarios=True)
    assert made.power.columns["Office_kw"] == approx([42] * 576)
    assert made.power.columns["Roof_kw"][[0, 144, 288]] == approx([60, 0, 60])
    assert made.net_errors_kw is None
    assert forecaster.training(at(0, 12.5)) is None


def test_on_the_second_day_it_knows_the_first():
    forecaster = LearnedForecaster(SITE)
    forecaster.observe(office(1))
    assert ahead(forecaster, at(1), Office=20) == approx(office(1).columns["Office_kw"])


def test_friday_is_followed_by_the_weekend_however_far_it_is_asked():
    noons_kw = ahead(trained(office(25, noise_kw=2)), at(25), 288 * 5)[144::288]
    assert noons_kw == approx([100, 20, 20, 20, 20], abs=7)


def test_a_holiday_of_the_tariff_is_like_a_sunday():
    site = site_with(extra_holidays=[MONDAY + timedelta(days=23)])
    assert ahead(trained(office(23, noise_kw=2), site), at(23), 576)[144::288] == approx([20, 100], abs=8)


def test_a_closure_that_no_calendar_knew_is_noticed_in_the_morning_and_spares_the_night():
    closed = [MONDAY + timedelta(days=day) for day in (9, 17, 29, 37)]
    measured = office(38, closed=closed, noise_kw=2)
    forecaster = trained(between(measured, at(0), at(37, 10)))
    power_kw = ahead(forecaster, at(37, 10), 144, Office=20)
    assert power_kw[12 * 5] < 45  # 15:00, where 100 kW is usual
    assert power_kw[-1] == approx(20, abs=6)


@pytest.mark.parametrize(("day", "hours"), [(date(2025, 3, 30), 23), (date(2025, 10, 26), 25)])
def test_when_the_clocks_change_work_follows_them_and_the_sun_does_not(day, hours):
    measured = office(16, first=day - timedelta(days=14))
    forecaster = trained(between(measured, measured.start, at(day)))
    actual = between(measured, at(day), at(day, hours + 24))
    power = forecaster.forecast(at(day), len(actual), {"Office": 20, "Roof": 0}).power
    assert power.columns["Office_kw"] == approx(actual.columns["Office_kw"], abs=10)
    assert power.columns["Roof_kw"] == approx(actual.columns["Roof_kw"], abs=1)


def test_gaps_and_spikes_leave_the_forecast_as_it_was():
    measured = office(22, noise_kw=2)
    clean = trained(measured).forecast(at(22), 288, {}).power
    measured.columns["Office_kw"][288 * 16 : 288 * 18] = np.nan
    measured.columns["Office_kw"][[288 * 21 + 140, -1, -2, -3]] = [1e6, 1e6, np.inf, -500]
    measured.columns["Roof_kw"][288 * 21 + 130 : 288 * 21 + 150] = 9999
    spoiled = trained(measured).forecast(at(22), 288, {"Office": np.nan, "Roof": 9999}).power
    for column, power_kw in clean.columns.items():
        assert spoiled.columns[column] == approx(power_kw, abs=5)


def test_a_lasting_new_level_is_not_taken_for_a_spike():
    measured = office(25, noise_kw=1)
    measured.columns["Office_kw"][288 * 21 :] *= 10
    assert ahead(trained(measured), at(25), Office=200)[144] == approx(1000, rel=0.35)


def test_after_months_without_data_it_remembers_the_last_day():
    forecaster = trained(office(3))
    assert forecaster.training(at(100)) is not None
    assert ahead(forecaster, at(100), Office=20)[[0, 144]] == approx([20, 100])


def test_tomorrow_as_seen_at_five_to_midnight_has_learned_from_today():
    measured = office(16, noise_kw=2, clouds=True)
    measured.columns["Office_kw"][288 * 15 + 96 : 288 * 15 + 216] += 50
    forecaster = trained(between(measured, at(0), at(15)))
    forecaster.observe(between(measured, at(15), at(16) - STEP))
    before = forecaster.forecast(at(16) - STEP, 289, {"Office": 20}, scenarios=True)
    after = forecaster.forecast(at(16), 288, {"Office": 20}, scenarios=True)
    assert before.power.columns["Office_kw"][1:] == approx(after.power.columns["Office_kw"])
    assert before.net_errors_kw[:, 1:] == approx(after.net_errors_kw, abs=0.1)


@pytest.mark.parametrize("seed", range(6))
def test_any_history_gives_a_finite_forecast_within_the_ratings(seed):
    random = np.random.default_rng(seed)
    site = site_with(loads=[{"name": "Idle"}, {"name": "Wild"}, {"name": "Dead"}])
    forecaster, now = LearnedForecaster(site), at(0, random.integers(24))
    for _ in range(8):
        rows = int(random.choice([0, 1, 40, 700]))
        wild_kw = random.choice([0, 1e-4, 5, 3e3, np.nan]) * random.lognormal(size=rows)
        roof_kw = random.choice([0, 140, np.nan]) * random.random(rows)
        past = series(now, Idle_kw=[0] * rows, Wild_kw=wild_kw, Dead_kw=[np.nan] * rows, Roof_kw=roof_kw)
        forecaster.observe(past)
        now = past.end + int(random.choice([-100, 0, 0, 300])) * STEP
        if train := forecaster.training(now):
            train()
        count = int(random.choice([1, 24, 600]))
        made = forecaster.forecast(now, count, {"Idle": 0, "Wild": 7, "Dead": 3, "Roof": 140}, scenarios=True)
        power_kw = np.array(list(made.power.columns.values()))
        assert power_kw.shape == (4, count)
        assert np.isfinite(power_kw).all() and (power_kw >= 0).all()
        assert made.power.columns["Roof_kw"].max() <= 100
        assert made.power.columns["Dead_kw"] == approx([3] * count)
        assert made.net_errors_kw is None or np.isfinite(made.net_errors_kw).all()


def test_training_in_another_thread_gives_what_it_gives_inline():
    measured = office(15, noise_kw=3, clouds=True)
    inline, threaded = trained(between(measured, at(0), at(14))), LearnedForecaster(SITE)
    inline.observe(between(measured, at(14), at(14, 10)))
    threaded.observe(between(measured, at(0), at(14)))
    train = threaded.training(at(14))
    assert threaded.training(at(14)) is None
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(train)
        for row in range(288 * 14, 288 * 14 + 120):
            threaded.observe(measured.rows(row, 1))
            threaded.forecast(measured.start + (row + 1) * STEP, 24, {}, scenarios=True)
        running.result()
    one, other = (each.forecast(at(14, 10), 576, {}, scenarios=True) for each in (inline, threaded))
    assert np.array_equal(one.power.columns["Office_kw"], other.power.columns["Office_kw"])
    assert np.array_equal(one.net_errors_kw, other.net_errors_kw)


def test_training_is_due_daily_at_first_and_weekly_later():
    forecaster, due = LearnedForecaster(site_with(pv=[])), []
    for day in range(1, 120):
        forecaster.observe(series(at(day - 1, 12), Office_kw=[1]))
        if forecaster.training(at(day, 2)):
            due.append(day)
    assert due[:4] == [2, 3, 4, 5]
    assert np.diff(due)[-3:].tolist() == [7, 7, 7]


def test_history_keeps_only_the_newest_days():
    history = History(lambda _: False, has_rating=False)
    history.write(288 * np.arange(2000), np.ones(2000))
    assert (history.count(0, 1200), history.count(1200, 2000)) == (0, 800)
