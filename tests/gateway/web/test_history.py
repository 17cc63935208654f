"""The days and the analysis that the pages draw from the store."""

import csv
import io
from math import nan

import numpy as np
from pytest import approx

from microgrid_gateway.gateway.store.records import DAY_AHEAD
from microgrid_gateway.gateway.web.bills import energy_bills
from microgrid_gateway.gateway.web.ledger import Ledger
from microgrid_gateway.optimizer.series import Series
from microgrid_gateway.optimizer.steps import STEP, instant
from tests.integration.rig import ENGINEER, campus

from .bench import idle_hmi_at, works

TEN = 120  # the step at 10:00


async def test_a_day_shows_each_plan_while_it_was_in_force_and_gaps_elsewhere(hmi):
    await hmi.rig.advance(900)
    before = await hmi.read("schedule")
    for limit_kw, for_s in ((9, 60), (7, 840)):  # two plans from one step count as one
        await hmi.station.commands.write(ENGINEER, "ESS1/DSTO1.DschWMax.setMag.f", limit_kw)
        await hmi.rig.advance(for_s)
    day = await hmi.read("schedule")

    assert (day["plans_from"], day["now"], day["latest"]) == ([TEN, TEN + 3], TEN + 6, TEN + 5)
    battery, old_plan_kw = day["batteries"][0], before["batteries"][0]["kw"]["plan"]
    assert battery["kw"]["plan"][: TEN + 3] == old_plan_kw[: TEN + 3]
    assert max(battery["kw"]["plan"][TEN + 3 :]) == 7 < max(old_plan_kw[TEN + 3 :])
    assert battery["soc_pct"]["plan"][TEN] == approx(50, abs=0.1)
    assert battery["kw"]["actual"][TEN + 5] == approx(battery["kw"]["correction"][TEN + 5], abs=0.5)
    assert [n for n, kw in enumerate(day["utility_kw"]["actual"]) if kw is not None] == [*range(TEN, TEN + 6)]
    # The correction that is running reaches to the end of its hour.
    assert max(n for n, kw in enumerate(day["utility_kw"]["correction"]) if kw is not None) == TEN + 11
    assert day["bands"][0] == {"from": 0, "to": 108, "name": "off-peak", "price_per_kwh": 0.0487}

    seeded = await hmi.read("schedule?day=2026-03-09")
    assert set(seeded["utility_kw"]["actual"]) == {None} and None not in seeded["net_load_kw"]["actual"]
    report = await hmi.read("analysis")
    assert [(row["period"], row["availability_pct"]) for row in report["rows"]] == [("2026-03-10", 100)]


async def test_days_of_23_and_25_hours_and_several_batteries(tmp_path):
    async with idle_hmi_at(tmp_path, works(), at="2026-10-26 10:00") as hmi:
        short, long = [await hmi.read(f"schedule?day={day}") for day in ("2026-03-29", "2026-10-25")]
        assert (len(short["utility_kw"]["actual"]), len(long["utility_kw"]["actual"])) == (276, 300)
        assert short["clock"][23:25] == ["01:55 CET", "03:00 CEST"]
        assert [long["clock"][edge] for edge in (24, 36, 300)] == ["02:00 CEST", "02:00 CET", "24:00 CET"]
        assert (short["bands"][0]["to"], long["bands"][0]["to"]) == (11 * 12, 13 * 12)

        prices = {"price_per_kwh": 0.1, "export_price_per_kwh": 0.1}
        batteries = {"North_kw": 0, "South_kw": 0, "North_soc_pct": 40, "South_soc_pct": 80}
        await hmi.store("2026-10-25", 300, Utility_kw=100, valid=1, **prices, **batteries)
        together = (await hmi.read("schedule?day=2026-10-25"))["batteries"][0]
        assert together["soc_pct"]["actual"][1] == 50  # (40 % of 300 kWh + 80 % of 100 kWh) / 400 kWh

        text = (await hmi.ask("/hmi/analysis.csv?month=2026-10")).text
        row = next(csv.DictReader(io.StringIO(text.removeprefix("\ufeff"))))
        assert row["site"] == "'" + hmi.station.site.name  # it starts with =
        assert (row["period"], row["simulated"], row["bill"], row["deviation_kw"]) == (
            "2026-10-25",
            "true",
            "250",
            "",
        )


async def test_forecast_errors_leave_out_gaps_and_curtailment(idle):
    means = await idle.store(
        "2026-02-01",
        3,
        General_kw=[90, 90, nan],
        Critical_kw=10,
        PV1_kw=[20, 5, 20],
        PV1_held_back=[nan, 1, nan],
    )
    forecast = {"load_kw": np.array([103.0, 96, 100]), "pv_kw": np.array([22.0, 22, 22])}
    idle.station.store.record.forecast(DAY_AHEAD, Series(means.start, STEP, forecast))
    await idle.station.store.writer.commit()

    day = await idle.read("forecasts?day=2026-02-01")
    load, pv = day["load"]["day_ahead"], day["pv"]["day_ahead"]
    assert (day["load"]["actual"][:3], load["error_kw"][:3]) == ([100, 100, None], [3, -4, None])
    assert (load["mae_kw"], load["rmse_kw"], load["bias_kw"]) == approx((3.5, 12.5**0.5, -0.5))
    assert (day["pv"]["actual"][:3], pv["error_kw"][:3]) == ([20, 5, 20], [2, None, 2])
    assert day["load"]["two_hours"]["mae_kw"] is None


async def test_a_month_on_paper(tmp_path):
    site = campus(tariff={"demand_charge_per_kw": 2})
    async with idle_hmi_at(tmp_path, site, at="2026-03-01 00:05") as hmi:
        # A steady 100 kW of load. The battery takes 10 kW for 12 h at 0.10, and gives 5 kW for 12 h at 0.30.
        def halves(first, second):
            return [first] * 144 + [second] * 144

        prices = dict.fromkeys(("price_per_kwh", "export_price_per_kwh"), halves(0.1, 0.3))
        power = {"Utility_kw": halves(110, 95), "ESS1_kw": halves(-10, 5), "planned_utility_kw": 100}
        await hmi.store("2026-02-27", 288, valid=halves(1, 0.5), **prices, **power)
        await hmi.store("2026-03-01", 1, valid=1)

        report = await hmi.read("analysis?month=2026-02")
        ran, stopped = report["rows"]
        assert ran == approx(
            {
                "period": "2026-02-27",
                "bill": 132 + 342,
                "bill_without_battery": 120 + 360,
                "saving": 6,
                "peak_kw": 110,
                "deviation_kw": 7.5,
                "cycles": 60 / 0.8 / 250,
                "load_error_kw": None,
                "pv_error_kw": None,
                "availability_pct": 75,
                "billed_pct": 100,
            }
        )
        # On the 28th the gateway was off: that is downtime, and no bill rather than a bill of nothing.
        assert (stopped["availability_pct"], stopped["bill"], stopped["cycles"]) == (0, None, None)
        month = report["total"]
        assert (month["bill"], month["bill_without_battery"]) == approx((474 + 2 * 110, 480 + 2 * 100))
        assert month["availability_pct"] == 37.5
        year = await hmi.read("analysis?year=2026")
        assert [row["period"] for row in year["rows"]] == ["2026-02", "2026-03"]
        assert year["rows"][0] == month | {"period": "2026-02"}
        assert (year["total"]["bill"], year["total"]["peak_kw"]) == (month["bill"], 110)
        assert (await hmi.read("analysis?year=2025"))["rows"] == []


async def test_the_months_bills_are_worked_out_once_a_step(hmi):
    ledger = Ledger(hmi.station)
    assert await ledger.running_bills() is None
    await hmi.rig.advance(300)
    first = await ledger.running_bills()
    utility_kw = (await hmi.read("schedule"))["utility_kw"]["actual"][TEN]
    assert first.actual == approx(utility_kw / 12 * 0.0948, abs=1e-4)
    await hmi.rig.advance(240)
    assert await ledger.running_bills() is first
    await hmi.rig.advance(60)
    assert (await ledger.running_bills()).steps == 2


def test_both_bills_cover_the_same_steps_and_keep_the_export_limit():
    columns = {
        "Utility_kw": [-12, 600, 600],
        "ESS1_kw": [-48, nan, 0],
        "price_per_kwh": [1, 1, nan],
        "export_price_per_kwh": [1, 1, nan],
        "valid": [1, 1, 1],
    }
    means = Series(instant(0), STEP, {name: np.array(values, float) for name, values in columns.items()})
    bills = energy_bills(campus(utility={"export_limit_kw": 24}), means)
    # Without the battery 60 kW would be spare, of which 24 kW may be exported for a twelfth of an hour.
    assert (bills.steps, bills.actual, bills.without_battery) == approx((1, -1, -2))
