import csv
import json
from datetime import UTC, datetime, timedelta

import pytest
from pytest import approx

from tests.conftest import SITES

SITE = SITES / "library_tou.toml"
DAY = ("--from", "2019-04-02", "--to", "2019-04-02")


@pytest.fixture
def series(tmp_path):
    """Two days of 100 kW from midnight in San Diego, with no reading at 20:00 on the second."""
    start, path = datetime(2019, 4, 1, 7, tzinfo=UTC), tmp_path / "series.csv"
    rows = [f"{(start + timedelta(hours=h)).isoformat()},{'' if h == 44 else 100},0" for h in range(48)]
    path.write_text("\n".join(["timestamp,load_kw,pv_kw", *rows]))
    return path


def test_json_and_trace_tell_the_same_story(cli, series, tmp_path):
    trace = tmp_path / "trace.csv"
    ran = cli("backtest", SITE, series, *DAY, "--strategy", "economic", "--json", "--trace", trace)
    result = json.loads(ran.out)
    # 10 hours at 0.0487, 7 at 0.0687 and 6 at 0.0948; 150 kWh x (0.0948 x 0.8 - 0.0487 / 0.8) saved.
    assert result["bill_without_battery"] == approx(153.67)
    assert result["bill_perfect_foresight"] == approx(153.67 - 2.24475)
    assert result["share_of_perfect_saving"] == approx(result["saving"] / 2.24475, abs=1e-5)
    assert result["gaps"] == [{"start": "2019-04-02T20:00:00-07:00", "end": "2019-04-02T21:00:00-07:00"}]

    lines = trace.read_text().splitlines()
    assert lines[0] == "timestamp,load_kw,pv_kw,battery_kw,utility_kw,planned_utility_kw,soc_pct"
    rows = list(csv.DictReader(lines))
    assert (len(rows), rows[0]["timestamp"], rows[240]["utility_kw"]) == (
        288,
        "2019-04-02T00:00:00-07:00",
        "",
    )
    assert sum(max(float(row["utility_kw"] or 0), 0) for row in rows) / 12 == approx(
        result["parts"]["bill"]["import_kwh"]
    )


def test_the_report_is_readable(cli, series):
    ran = cli("backtest", SITE, series, *DAY, "--forecast", "yesterday")
    # Tracking uses the planning band, 125 of the 150 kWh.
    assert "Saved 1.87 USD: 83.3 % of the 2.24 that perfect foresight saves." in ran.out
    assert "2019-04-02 20:00 to 2019-04-02 21:00" in ran.out
    assert "Forecast RMSE" in ran.out


def test_mistakes_are_refused_before_the_run(cli, series, tmp_path):
    before = series.read_text()
    for arguments, message in (
        ((*DAY, "--trace", series), "would overwrite this input"),
        ((*DAY, "--trace", tmp_path), "names a folder"),
        ((*DAY, "--trace", tmp_path / "no" / "trace.csv"), "does not exist"),
        (("--from", "2020-01-01", "--to", "2020-01-02"), f"{series}: the series runs from 2019-04-01"),
    ):
        ran = cli("backtest", SITE, series, *arguments)
        assert (ran.status, ran.out) == (2, "")
        assert message in ran.err
    assert series.read_text() == before
