from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from pytest import approx

from microgrid_gateway.errors import InputError
from microgrid_gateway.information_model.assets import Load
from microgrid_gateway.optimizer.series import Series, by_asset
from microgrid_gateway.optimizer.steps import Steps, midnight

HOUR, QUARTER = timedelta(hours=1), timedelta(minutes=15)
START = datetime(2026, 1, 1, tzinfo=UTC)


@pytest.mark.parametrize(
    ("zone", "day", "hours"),
    [
        ("Europe/Berlin", date(2026, 3, 29), 23),
        ("Europe/Berlin", date(2026, 10, 25), 25),
        ("Asia/Kathmandu", date(2026, 6, 1), 24),
        ("America/Santiago", date(2026, 9, 6), 23),  # midnight itself does not exist
    ],
)
def test_a_day_has_the_hours_that_its_zone_gives_it(zone, day, hours):
    steps = Steps.rest_of_day(midnight(day, ZoneInfo(zone)), ZoneInfo(zone), HOUR)
    assert steps.hours.tolist() == [1] * hours


def test_the_rest_of_a_day_starts_with_a_short_step():
    steps = Steps.rest_of_day(START + timedelta(hours=21, minutes=45), ZoneInfo("UTC"), HOUR)
    assert steps.hours.tolist() == [0.25, 1, 1]
    assert [steps.index(at) for at in (START, steps.start, steps.end - QUARTER, steps.end)] == [
        None,
        0,
        2,
        None,
    ]


def test_means_hold_coarse_rows_average_fine_ones_and_never_fill_a_gap():
    series = Series(START, QUARTER, {"load_kw": np.array([10, 20, np.nan, 60] + [np.nan] * 4)})
    hourly = series.resampled(START - HOUR, START + 3 * HOUR, HOUR).columns["load_kw"]
    assert hourly == approx([np.nan, 30, np.nan, np.nan], nan_ok=True)
    fine = series.resampled(START + QUARTER, START + 3 * QUARTER, QUARTER / 3).columns["load_kw"]
    assert fine == approx([20] * 3 + [np.nan] * 3, nan_ok=True)


def test_loads_without_a_column_share_the_rest_of_the_total(library):
    site = library.model_copy(update={"loads": (Load(name="A"), Load(name="B", share=3), Load(name="C"))})
    given = {"load_kw": np.array([100.0]), "c_kw": np.array([20.0]), "pv_kw": np.array([5.0])}
    shared = by_asset(site, Series(START, HOUR, given)).columns
    assert {name: kw[0] for name, kw in shared.items()} == {"A_kw": 20, "B_kw": 60, "C_kw": 20, "PV1_kw": 5}
    with pytest.raises(InputError, match="no column pv_kw"):
        by_asset(site, Series(START, HOUR, {"load_kw": np.array([100.0])}))
