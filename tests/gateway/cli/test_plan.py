import json
from datetime import date, timedelta
from zoneinfo import ZoneInfo

import pytest
from pytest import approx

from microgrid_gateway.optimizer.steps import midnight
from tests.conftest import SITES

LIBRARY = SITES / "library_tou.toml"
ZONE = ZoneInfo("America/Los_Angeles")


@pytest.fixture
def series(tmp_path):
    """Writes 100 kW of load and no PV in quarter-hours. ``cells`` replaces rows, by number."""

    def write(day=date(2019, 4, 2), rows=96, cells=None, header="load_kw,pv_kw", usual="100,0"):
        stamps = [midnight(day, ZONE) + row * timedelta(minutes=15) for row in range(rows)]
        lines = [f"{at.isoformat()},{(cells or {}).get(row, usual)}\n" for row, at in enumerate(stamps)]
        path = tmp_path / "day.csv"
        path.write_text(f"timestamp,{header}\n" + "".join(lines))
        return path

    return write


@pytest.mark.parametrize("solver", ["highs", "CBC"])
def test_the_published_battery_saves_the_closed_form(cli, series, solver):
    ran = cli("plan", LIBRARY, series(), "--day", "2019-04-02", "--solver", solver, "--json")
    result = json.loads(ran.out)
    assert result["energy_cost_without_battery"] == approx(100 * (10 * 0.0487 + 8 * 0.0687 + 6 * 0.0948))
    assert result["energy_cost_without_battery"] - result["energy_cost"] == approx(1.8706, abs=1e-4)
    assert result["steps"][-1] == {
        "start": "2019-04-02T23:00:00-07:00",
        "price_per_kwh": 0.0487,
        "export_price_per_kwh": 0.0487,
        "net_load_kw": 100,
        "utility_kw": 178.125,
        "battery_kw": {"ESS1": -78.125},
        "soc_pct": {"ESS1": 50},
        "pv_limit_kw": {},
    }


def test_the_table_tells_the_two_hours_of_a_long_night_apart(cli, series):
    ran = cli("plan", LIBRARY, series(date(2019, 11, 3), rows=100), "--day", "2019-11-03")
    assert "01:00 PDT" in ran.out and "01:00 PST" in ran.out
    assert "a saving of 1.87." in ran.out
    assert "Note: ESS1 is at its planning maximum of 75 %" in ran.out


def test_small_prices_are_not_shown_as_zero(cli, series):
    path = series(header="load_kw,pv_kw,price_per_kwh", usual="0.1,0,0.0000487")
    out = cli("plan", LIBRARY, path, "--day", "2019-04-02").out
    assert " 0.0000487 " in out and "Energy cost 0.000117 USD" in out
    result = json.loads(cli("plan", LIBRARY, path, "--day", "2019-04-02", "--json").out)
    assert result["energy_cost"] == approx(24 * 0.1 * 0.0000487)


def test_what_it_costs_to_hold_the_contract_is_not_called_a_saving(cli, series, tmp_path):
    # Shaving 80 kWh takes 125 kWh of charging, at 0.1 each. Wear is 0.01 for each of the 80.
    site = tmp_path / "site.toml"
    site.write_text(LIBRARY.read_text().replace("[[pv]]", "wear_cost_per_kwh = 0.01\n[[pv]]"))
    peak = dict.fromkeys(range(48, 52), "2080,0,0.1")
    path = series(header="load_kw,pv_kw,price_per_kwh", usual="100,0,0.1", cells=peak)
    out = cli("plan", site, path, "--day", "2019-04-02").out
    assert "an extra cost of 4.50. Battery wear costs another 0.80." in out


def test_a_price_column_overrides_the_tariff_except_in_its_gaps(cli, series):
    path = series(header="load_kw,pv_kw,price_per_kwh", usual="100,0,", cells={0: "100,0,0.2487"})
    steps = json.loads(cli("plan", LIBRARY, path, "--day", "2019-04-02", "--json").out)["steps"]
    assert [step["price_per_kwh"] for step in steps[:2]] == approx([0.0987, 0.0487])


@pytest.mark.parametrize(
    ("written", "day", "complaint"),
    [
        (
            {"cells": {41: ",0"}},
            "2019-04-02",
            "Building is missing for 15 minutes of 2019-04-02, first at 10:15",
        ),
        ({"cells": {0: "100,"}}, "2019-04-02", "PV1 is missing for 15 minutes of 2019-04-02, first at 00:00"),
        ({"rows": 48}, "2019-04-02", "missing for 720 minutes of 2019-04-02, first at 12:00"),
        ({}, "2019-04-03", "has no rows for 2019-04-03: it runs from 2019-04-02 00:00 to 2019-04-03 00:00"),
        ({}, "0001-01-01", "has no rows for 0001-01-01"),
    ],
)
def test_a_gap_is_never_planned_as_zero(cli, series, written, day, complaint):
    ran = cli("plan", LIBRARY, series(**written), "--day", day, "--json")
    assert (ran.status, ran.out) == (2, "")
    assert "day.csv" in ran.err and complaint in ran.err


def test_a_site_without_prices_needs_them_in_the_series(cli, series, tmp_path):
    text = LIBRARY.read_text()
    site = tmp_path / "site.toml"
    site.write_text(text[: text.index("[[tariff.periods]]")] + text[text.index("[[batteries]]") :])
    ran = cli("plan", site, series(), "--day", "2019-04-02")
    assert ran.status == 2
    assert "price_per_kwh, which the site's tariff does not give, is missing" in ran.err


def test_a_measured_day(cli, reference_data):
    path = reference_data / "sites" / "ucsd_library.csv"
    result = json.loads(cli("plan", LIBRARY, path, "--day", "2019-03-10", "--json").out)
    assert len(result["steps"]) == 23
    assert result["energy_cost_without_battery"] - result["energy_cost"] == approx(1.8706, abs=1e-4)


def test_a_hybrid_inverter_limits_the_plan(cli, series, tmp_path):
    site = tmp_path / "site.toml"
    hybrid = '\n[[inverters]]\nname = "Hybrid1"\nrated_kw = 50\nassets = ["ESS1", "PV1"]\n'
    site.write_text(LIBRARY.read_text() + hybrid)
    result = json.loads(cli("plan", site, series(), "--day", "2019-04-02", "--json").out)
    assert result["steps"][-1]["battery_kw"] == {"ESS1": -50}  # 78.125 kW without it
    assert "The inverter Hybrid1 is held at its rating of 50 kW" in str(result["notes"])


ON_DEMAND = SITES / "library_demand.toml", "--day", "2019-04-02"


def test_it_warns_of_the_peak_that_the_plan_raises(cli, series):
    result = json.loads(cli("plan", *ON_DEMAND, series(), "--json").out)
    [peak] = result["demand_charges"]
    assert peak["peak_kw"] == approx(max(step["utility_kw"] for step in result["steps"]))
    assert peak["extra_cost"] == approx(8 * (peak["peak_kw"] - 100))
    text = cli("plan", *ON_DEMAND, series()).out
    assert f"from 100.0 to {peak['peak_kw']:.1f} kW. That could cost {peak['extra_cost']:,.2f} USD" in text
    assert "Warning: this plan ignores demand charges" in text


def test_the_economic_plan_uses_the_peak_already_paid(cli, series):
    def peak(*paid):
        ran = cli("plan", *ON_DEMAND, series(cells={48: "200,0"}), "--strategy", "economic", "--json", *paid)
        assert not json.loads(ran.out)["warnings"]
        return json.loads(ran.out)["demand_charges"][0]

    paid = peak("--paid-peak", "demand=140")
    assert peak()["peak_kw"] < paid["peak_kw"] <= 140.001
    assert paid["extra_cost"] == approx(0, abs=0.01)


@pytest.mark.parametrize(("given", "said"), [("winter=5", "CHARGE is 'demand'"), ("nan", "is not a peak")])
def test_a_paid_peak_that_cannot_be_is_refused(cli, series, given, said):
    assert said in cli("plan", *ON_DEMAND, series(), "--paid-peak", given).err
