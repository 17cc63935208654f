import csv
import re
from datetime import datetime, timedelta

import numpy as np
import pytest
from pytest import approx

from tests.conftest import SITES

SITE = SITES / "solar_demand.toml"


def write(path, load_kw, first="2025-10-19T22:00+00:00"):
    """Hourly rows from a Monday's midnight. The Sunday after it has 25 hours."""
    stamps = [datetime.fromisoformat(first) + timedelta(hours=row) for row in range(len(load_kw))]
    rows = [
        f"{at.isoformat()},{kw},{50 * (8 <= at.hour < 14)}" for at, kw in zip(stamps, load_kw, strict=True)
    ]
    path.write_text("\n".join(["timestamp,load_kw,pv_kw", *rows, ""]))
    return path


@pytest.fixture
def forecast(cli, tmp_path):
    def run(series, first, last, site=SITE):
        out = tmp_path / "out.csv"
        ran = cli("forecast", site, series, "--from", first, "--to", last, "--out", out)
        assert ran.status == 0, ran.err
        return ran, list(csv.DictReader(out.read_text().splitlines()))

    return run


def test_it_writes_every_hour_of_the_days_asked_for_even_past_the_last_row(forecast, tmp_path):
    ran, rows = forecast(write(tmp_path / "in.csv", [30] * 144), "2025-10-26", "2025-10-26")
    assert len(rows) == 25
    assert rows[0] == {"timestamp": "2025-10-26T00:00:00+02:00", "load_kw": "30", "pv_kw": "0"}
    assert rows[13] == {"timestamp": "2025-10-26T12:00:00+01:00", "load_kw": "30", "pv_kw": "50"}
    assert "their error is unknown" in ran.out


def test_it_prints_its_error_beside_the_naive_ones(forecast, tmp_path):
    # The load rises by 1 kW a day.
    load_kw = 30 + np.arange(24 * 10) / 24
    ran, rows = forecast(write(tmp_path / "in.csv", load_kw), "2025-10-28", "2025-10-28")
    rmse_kw = np.sqrt(np.mean((np.array([float(row["load_kw"]) for row in rows]) - load_kw[193:217]) ** 2))
    printed = [float(number) for number in re.search(r"Load (.*) %", ran.out)[1].split()]
    assert printed == approx([24, rmse_kw, 1, 7, 100 * (1 - rmse_kw)], abs=0.1)


@pytest.mark.parametrize(("zone", "changed_from_row"), [("Europe/Zurich", 96), ("Asia/Kolkata", 92)])
def test_changing_the_future_changes_nothing(forecast, tmp_path, zone, changed_from_row):
    # In Kolkata, the row that holds midnight has not ended by then.
    site = tmp_path / "site.toml"
    site.write_text(SITE.read_text().replace("Europe/Zurich", zone))
    load_kw = np.random.default_rng(0).uniform(20, 40, 144)
    _, before = forecast(write(tmp_path / "in.csv", load_kw), "2025-10-23", "2025-10-25", site)
    load_kw[changed_from_row:] += 25
    _, after = forecast(write(tmp_path / "in.csv", load_kw), "2025-10-23", "2025-10-25", site)
    assert before[:48] == after[:48]
    assert before[48:] != after[48:]


def test_the_first_day_is_left_empty_and_not_made_up(forecast, tmp_path):
    ran, rows = forecast(write(tmp_path / "in.csv", [30] * 48), "2025-10-20", "2025-10-21")
    assert [row["load_kw"] for row in rows] == [""] * 24 + ["30"] * 24
    assert "load_kw is left empty for the first 24 hours" in ran.err


@pytest.mark.parametrize(
    ("first", "last", "out", "message"),
    [
        ("2025-10-22", "2025-10-21", "out.csv", "--to 2025-10-21 is before --from 2025-10-22"),
        ("2024-10-21", "2025-10-21", "out.csv", "between 2025-10-21 and 2025-10-28"),
        ("2025-10-21", "9999-12-31", "out.csv", "between 2025-10-21 and 2025-10-28"),
        ("2025-10-21", "2025-10-21", "nowhere/out.csv", "a folder that exists"),
        ("2025-10-21", "2025-10-21", "in.csv", "would be overwritten"),
    ],
)
def test_a_mistake_gets_one_message(cli, tmp_path, first, last, out, message):
    series = write(tmp_path / "in.csv", [30] * 48)
    ran = cli("forecast", SITE, series, "--from", first, "--to", last, "--out", tmp_path / out)
    assert (ran.status, ran.out) == (2, "")
    assert message in ran.err


def test_it_beats_the_naive_forecasts_on_a_measured_site(forecast, reference_data):
    ran, _ = forecast(reference_data / "sites/aew_b.csv", "2019-04-01", "2019-06-30")
    load_pct, pv_pct = map(float, re.findall(r"(\S+) %", ran.out))
    assert load_pct >= 20 and pv_pct >= 12
