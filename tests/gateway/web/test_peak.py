"""Every page, node and metric has the same peak, and both bills take it over the same quarter-hours."""

import csv
import io
from datetime import date
from math import nan

import numpy as np
import pytest
from pytest import approx

from microgrid_gateway.gateway.access import Role
from microgrid_gateway.gateway.web.peaks import CountedWindows
from microgrid_gateway.information_model.points import references as refs
from microgrid_gateway.optimizer.charges.register import MONTH, Peak, Register
from microgrid_gateway.optimizer.control.demand_meter import DemandCount
from microgrid_gateway.optimizer.control.metering import DEMAND, VALID
from microgrid_gateway.optimizer.series import Series
from microgrid_gateway.optimizer.steps import STEP, midnight
from tests.integration.rig import OPERATOR, campus

from .bench import hmi_at, idle_hmi_at

PER_KW = 15
SITE = campus(tariff={"demand_charge_per_kw": PER_KW})


async def charge(hmi, for_s):
    await hmi.station.commands.write(OPERATOR, refs.MANUAL_SETPOINT.format("ESS1"), -100)
    await hmi.rig.advance(for_s)


async def agreed(hmi):
    """The month's peak and what it adds to each bill, having checked that everything shows the same."""
    await hmi.station.store.writer.commit()
    peak_kw, metrics = hmi.rig.value(refs.MONTH_PEAK), await hmi.rig.metrics()
    report, bills = await hmi.read("analysis"), await hmi.read("bills")
    [day], month = report["rows"], report["total"]
    [row] = csv.DictReader(io.StringIO((await hmi.ask("/hmi/analysis.csv?year=2026")).text))

    assert (await hmi.read("now"))["utility"]["month_peak_kw"] == month["peak_kw"] == peak_kw
    assert metrics.get("microgrid_utility_month_peak_watts") == (peak_kw and approx(1000 * peak_kw))
    assert (float(row["peak_kw"]) if row["peak_kw"] else None) == approx(peak_kw, abs=1e-4)
    assert (day["peak_kw"] or 0) <= (peak_kw or 0)
    names = "bill", "bill_without_battery"
    for name in names:
        assert metrics[f"microgrid_month_{name}"] == bills[name] == month[name]
        assert float(row[name]) == approx(month[name], abs=1e-4)
    billed_kw, without_kw = ((month[name] - day[name]) / PER_KW for name in names)
    assert billed_kw == approx(peak_kw or 0)
    return peak_kw, without_kw


async def test_a_start_in_mid_step_and_then_an_engineers_corrections(tmp_path):
    async with hmi_at(tmp_path, SITE, at="2026-03-10 10:04:50") as hmi:
        await charge(hmi, 10)
        assert (await hmi.read("bills"))["saving"] is None  # ten seconds are no 5-minute mean
        await hmi.rig.advance(300)
        assert await agreed(hmi) == (None, 0)

        await hmi.rig.advance(300)
        peak_kw, without_kw = await agreed(hmi)
        assert peak_kw - without_kw == approx(100 * 2 / 3)  # the two steps that have a mean

        await hmi.sign_in(Role.ENGINEER)
        for set_kw in (400, 20):  # above anything measured, and then under the only quarter-hour
            assert (await hmi.post("peak", kw=set_kw)).status == 200
            assert await agreed(hmi) == approx((set_kw, set_kw))


@pytest.mark.parametrize(("stop_s", "restart", "charged_s"), [(360, "10:10", 660), (810, "10:15", 810)])
async def test_a_restart_inside_a_quarter_hour_or_across_its_end(tmp_path, stop_s, restart, charged_s):
    async with hmi_at(tmp_path, SITE) as hmi:
        await charge(hmi, stop_s)
    async with hmi_at(tmp_path, SITE) as hmi:  # the demo goes on with the next step
        assert (await hmi.read("now"))["time"] == f"2026-03-10 {restart}:00 KST"
        await hmi.rig.advance(300)
        peak_kw, without_kw = await agreed(hmi)
        assert peak_kw - without_kw == approx(100 * charged_s / 900, abs=2)


def without_battery_kw(columns, peak_kw):
    """For a month's peak that has no time, like one that was typed in."""
    columns = {name: np.array(values, float) for name, values in columns.items()}
    means = Series(
        midnight(date(2026, 3, 1), SITE.zone), STEP, columns | {VALID: np.ones(len(columns[DEMAND]))}
    )
    [peak] = CountedWindows.of(SITE, Register.of_months(SITE.zone), means).without_battery((Peak(peak_kw),))
    return peak.kw


def quarters(utility_kw, battery_kw, demand_kw):
    """Three steps for each value."""
    columns = {"Utility_kw": utility_kw, "ESS1_kw": battery_kw}
    columns = {name: np.repeat(np.array(values, float), 3) for name, values in columns.items()}
    columns[DEMAND] = np.array([[nan, nan, kw] for kw in demand_kw]).ravel()
    return columns


@pytest.mark.parametrize(
    ("peak_kw", "without_kw"),
    [
        (500, 510),  # as counted
        (103, 153),  # lowered: the false quarter-hour is void, and the shaved one is the highest
        (90, 90),  # lowered under that too: 80 - 30 kW is left, and the setting stands
        (600, 600),  # raised above anything measured
    ],
)
def test_the_peak_without_the_batteries(peak_kw, without_kw):
    counted = quarters(utility_kw=[80, 100, 500], battery_kw=[-30, 50, 10], demand_kw=[80, 103, 500])
    assert without_battery_kw(counted, peak_kw) == approx(without_kw)


@pytest.mark.parametrize("battery_kw", [100, 0])
def test_import_in_a_gap_is_neither_saved_twice_nor_blamed_on_a_resting_battery(battery_kw):
    # The meter counted 250 kW in the step without a mean, in which the battery stood by.
    columns = {
        "Utility_kw": [100, nan, 100],
        "ESS1_kw": [battery_kw, nan, battery_kw],
        DEMAND: [nan, nan, 150],
    }
    assert without_battery_kw(columns, 150) == approx(150 + 2 / 3 * battery_kw)


def test_a_battery_that_only_exports_spares_no_import():
    assert without_battery_kw(quarters(utility_kw=[-40], battery_kw=[50], demand_kw=[0]), 0) == approx(10)


async def test_a_month_comes_from_the_meter_if_it_has_it_and_else_from_the_means(tmp_path):
    async with idle_hmi_at(tmp_path, SITE) as hmi:
        free = {"price_per_kwh": 0, "export_price_per_kwh": 0, "valid": 1, "ESS1_kw": 10}
        await hmi.store("2026-01-31 23:45", 3, Utility_kw=[60, 90, 120], **free)
        await hmi.store("2026-02-01", 3, Utility_kw=100, **free, **{DEMAND: [nan, nan, 97]})
        await hmi.store("2026-02-02", 3, Utility_kw=500, **free, **{DEMAND: [nan, nan, 500]})
        hmi.station.cycle.controller.meter.count = DemandCount({MONTH: {"2026-02": (Peak(105),)}})

        months = (await hmi.read("analysis?year=2026"))["rows"]
        assert [(row["peak_kw"], row["saving"]) for row in months] == [(90, 10 * PER_KW), (105, 2 * PER_KW)]
        days = (await hmi.read("analysis?month=2026-02"))["rows"]
        assert [row["peak_kw"] for row in days] == [97, 105]
