from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest
from pytest import approx

from microgrid_gateway.optimizer.formulation.kept import KEPT_SHAPES
from microgrid_gateway.optimizer.schedule import SolveError
from microgrid_gateway.optimizer.steps import STEP, midnight
from microgrid_gateway.optimizer.strategy import BatteryState
from microgrid_gateway.optimizer.tracking import Tracking
from tests.optimizer.formulation.stages import MIDNIGHT, battery, flat_plan, plan, site_with, situation

CAMPUS = site_with(battery())


@pytest.mark.parametrize(
    ("zone", "day", "hours", "corrections"),
    [
        ("Europe/Berlin", date(2026, 3, 29), 23, 23 * 11),
        ("Europe/Berlin", date(2026, 10, 25), 25, 25 * 11),
        ("Asia/Kathmandu", date(2026, 6, 1), 24, 24 * 11),
        ("America/Santiago", date(2026, 9, 6), 23, 23 * 11),  # it starts at 01:00
        ("Australia/Lord_Howe", date(2026, 4, 5), 24.5, 24 * 11 + 6),
    ],
)
def test_a_local_day_is_planned_and_corrected_to_its_end(zone, day, hours, corrections):
    site = site_with(battery(), tables={"timezone": zone})
    strategy, start = Tracking(site), midnight(day, site.zone)
    whole_day = plan(site, start=start, strategy=strategy)
    assert whole_day.steps.hours.sum() == hours
    assert whole_day.energy_cost == approx(60 * 0.1 * hours)

    starts = [start + step * STEP for step in range(int(12 * hours))]
    due = [at for at in starts if strategy.correction_horizon(at)]
    assert len(due) == corrections
    windows = [strategy.correct(situation(site, at, 24, soc_pct=49), whole_day) for at in due]
    assert {each.steps.end.astimezone(site.zone).minute for each in windows[-100:]} == {0}
    restoring = [each.steps.end for each in windows if each.soc_pct["ESS1"][-1] == approx(50)]
    assert restoring == [whole_day.steps.end] * 11


def test_a_late_start_gets_a_short_first_step():
    schedule = plan(CAMPUS, start=MIDNIGHT + timedelta(hours=21, minutes=40))
    assert schedule.steps.hours == approx([1 / 3, 1, 1])


def test_a_window_follows_each_quarter_hour_of_its_plan():
    site = site_with(battery(), day_ahead_step_min=15)
    strategy = Tracking(site)
    day = plan(site, strategy=strategy, load_kw=np.arange(96))
    schedule = strategy.correct(situation(site, MIDNIGHT + 13 * STEP, 24, load_kw=5), day)
    assert schedule.utility_kw == approx([4, 4, 5, 5, 5, 6, 6, 6, 7, 7, 7])


def test_only_so_many_shapes_are_kept():
    strategy = Tracking(CAMPUS)
    for hour in range(24):
        plan(CAMPUS, start=MIDNIGHT + timedelta(hours=hour), strategy=strategy)
    assert strategy._day_ahead.cache_info().currsize == KEPT_SHAPES < 24


@pytest.mark.parametrize(
    ("given", "complaint"),
    [
        ({"price": [0.1] * 100 + [np.nan] + [0.1] * 187}, "price_per_kwh is not known for 2026-06-01 08:20"),
        ({"load_kw": [60] * 23 + [np.inf]}, "Building_kw is not known for 2026-06-01 23:00"),
        ({"soc_pct": np.nan}, "ESS1 reports a state that cannot be"),
        ({"soc_pct": 101}, "ESS1 reports a state that cannot be"),
    ],
)
def test_nothing_is_planned_on_an_unknown(given, complaint):
    with pytest.raises(SolveError, match=complaint):
        plan(CAMPUS, **given)


def test_nothing_is_corrected_on_an_unknown():
    strategy, day = Tracking(CAMPUS), flat_plan(CAMPUS, 60)
    now = situation(CAMPUS, MIDNIGHT + STEP, 11)
    for broken, complaint in (
        (replace(now, previous_utility_kw=np.nan), "utility's power"),
        (replace(now, batteries={"ESS1": BatteryState(50, np.nan, 250)}), "cannot be"),
        (situation(CAMPUS, MIDNIGHT + STEP, 10), "not known for all of the time"),
        (situation(CAMPUS, MIDNIGHT + 289 * STEP, 11), "does not cover"),
    ):
        with pytest.raises(SolveError, match=complaint):
            strategy.correct(broken, day)
