"""Each demand charge over OPC UA, in the metrics and on the pages, and both bills by the whole tariff."""

import numpy as np
import pytest
from asyncua import ua
from pytest import approx

from microgrid_gateway.gateway.commands import RefusedError
from microgrid_gateway.information_model.points import references as refs
from microgrid_gateway.information_model.tariff import Tariff
from microgrid_gateway.optimizer.billing import bill_of
from tests.integration.rig import ENGINEER, OPERATOR, campus, changed

from .bench import FIVE_CHARGES, SLOW_CYCLE, hmi_at, idle_hmi_at

# A figure's key on the page, its point, its metric, and the metric's units in one of the page's.
FIGURES = (
    ("applies", refs.CHARGE_APPLIES, "applies", 1),
    ("peak_kw", refs.CHARGE_PEAK, "peak_watts", 1000),
    ("billed_kw", refs.CHARGE_BILLED, "billed_watts", 1000),
    ("paid_kw", refs.CHARGE_PAID, "paid_watts", 1000),
    ("limit_kw", refs.CHARGE_LIMIT, "limit_watts", 1000),
    ("window_kw", refs.CHARGE_WINDOW, "window_mean_watts", 1000),
    ("price_per_kw", refs.CHARGE_PRICE, "price_per_watt", 0.001),
)
FREE = {"price_per_kwh": 0, "export_price_per_kwh": 0}


def site_with(*charges, strategy="tracking", **keys):
    tariff = Tariff.model_validate({"price_per_kwh": 0.1, "demand_charges": charges, **keys})
    return campus(control=SLOW_CYCLE, strategy=strategy, tariff=tariff)


async def agreed(hmi):
    """The page's charges by name, having checked that the nodes, the metrics and the bill say the same."""
    await hmi.station.store.writer.commit()
    charges, metrics = (
        {each["name"]: each for each in (await hmi.read("now"))["charges"]},
        await hmi.rig.metrics(),
    )
    for key, _, metric, scale in FIGURES:
        shown = {name: kw for name, kw in metrics.items() if name.startswith(f"microgrid_demand_{metric}")}
        known = {name: each[key] for name, each in charges.items() if each[key] is not None}
        assert shown == approx({f"microgrid_demand_{metric}{{{n}}}": scale * v for n, v in known.items()})
    async with hmi.rig.outsider() as outsider:
        for number in range(1, len(hmi.station.site.tariff.all_demand_charges) + 1):
            node = f"Utility/GGIO{number}"
            [name] = await outsider.values(refs.CHARGE_NAME.format(node))
            read = await outsider.read(*(ref.format(node) for _, ref, _, _ in FIGURES))
            for (key, *_), each in zip(FIGURES, read, strict=True):
                value = charges.get(name, {}).get(key)
                status = ua.StatusCodes.BadNoDataAvailable if value is None else ua.StatusCodes.Good
                assert (each.Value.Value, each.StatusCode.value) == (value, status), (name, key)
    report = await hmi.read("analysis")
    for key in ("bill", "bill_without_battery"):
        assert metrics.get(f"microgrid_month_{key}") == (await hmi.read("bills"))[key] == report["total"][key]
    if report["parts"]:
        assert sum(part["actual"] for part in report["parts"]) == approx(report["total"]["bill"])
        billed_kw = {part["name"]: part["billed_kw"] for part in report["parts"]}
        for name, each in charges.items():
            assert billed_kw.get(f"Demand charge: {name}") == each["billed_kw"]
    return charges


async def test_five_charges_look_the_same_everywhere(tmp_path):
    async with hmi_at(tmp_path, site_with(*FIVE_CHARGES, strategy="economic", billing_day=5)) as hmi:
        facility, midday, evening, summer, hourly = (await agreed(hmi)).values()
        # 80 % of January's 150 kW is billed in any case. The next 11 bills look back on a peak of today.
        assert (facility["peak_kw"], facility["billed_kw"], facility["paid_kw"]) == (None, 120, approx(120))
        assert (midday["applies"], midday["billed_kw"], midday["price_per_kw"]) == (True, None, 20)
        assert (evening["applies"], evening["window_kw"], evening["limit_kw"]) == (False, None, None)
        assert [summer[key] for key, *_ in FIGURES] == [False] + [None] * 6

        await hmi.station.commands.write(OPERATOR, refs.MANUAL_SETPOINT.format("ESS1"), -50)
        await hmi.rig.advance(1200)
        utility_kw = (await hmi.read("schedule"))["utility_kw"]["actual"][120:124]
        _, midday, _, _, hourly = (await agreed(hmi)).values()
        assert (midday["peak_kw"], midday["limit_kw"]) == (approx(sum(utility_kw[:3]) / 3, abs=0.01), None)
        assert midday["window_kw"] == approx(utility_kw[3], abs=0.06)
        assert hourly["window_kw"] == approx(sum(utility_kw) / 4, abs=0.06)

        await hmi.station.commands.write(OPERATOR, refs.MODE_COMMAND, 1)
        await hmi.station.commands.write(ENGINEER, "Utility/GGIO2.PkSet.setMag.f", 170)
        facility, midday, *_ = (await agreed(hmi)).values()
        assert (midday["peak_kw"], midday["paid_kw"]) == (170, 170)
        assert facility["peak_kw"] == hmi.rig.value(refs.MONTH_PEAK) != 170
        assert facility["limit_kw"] == hmi.station.cycle.decision.limits_kw["Facility"]
        entry = (await hmi.audit())[0]
        assert (entry["target"], entry["new"]) == ("peak of demand charge Midday", "170.0")
        assert float(entry["old"]) == approx(sum(utility_kw[:3]) / 3, abs=0.01)


async def test_after_a_change_of_tariff_every_view_goes_by_the_charges_name(tmp_path):
    gone, kept = {"name": "gone", "price_per_kw": 1, "window_min": 30}, {"name": "kept", "price_per_kw": 2}
    async with hmi_at(tmp_path, site_with(gone, kept)) as hmi:
        await hmi.rig.advance(900)
        peak_kw, before = (await agreed(hmi))["kept"]["peak_kw"], (await hmi.read("analysis"))["parts"]
        assert before[2]["actual"] == approx(2 * peak_kw)

        commands, new = hmi.station.commands, {"name": "new", "price_per_kw": 5, "window_min": 60}
        tariff = site_with(kept | {"price_per_kw": 3}, new).tariff
        commands.site_in_force = changed(commands.site_in_force, tariff=tariff)
        hmi.station.cycle.controller.reconfigure(commands.site_in_force)
        await commands.set_charge_peak(ENGINEER, "new", 200)
        assert {name: each["peak_kw"] for name, each in (await agreed(hmi)).items()} == {
            "kept": peak_kw,
            "new": 200,
        }
        assert [part["actual"] for part in (await hmi.read("analysis"))["parts"][1:]] == approx(
            [3 * peak_kw, 1000]
        )
        with pytest.raises(RefusedError, match="no demand charge of this name"):
            await commands.write(ENGINEER, "Utility/GGIO1.PkSet.setMag.f", 10)


async def test_a_free_level_and_a_window_that_was_partly_missed_are_not_zero(tmp_path):
    charge = {"name": "hourly", "price_per_kw": 9, "window_min": 60, "billed_months": [7]}
    async with hmi_at(tmp_path, site_with(charge), at="2026-03-10 10:40") as hmi:
        await hmi.rig.advance(120)
        shown = (await agreed(hmi))["hourly"]
        assert [shown[key] for key, *_ in FIGURES] == [True, None, None, None, None, None, 0]


async def test_a_peak_that_cannot_be_set_is_refused_and_audited(tmp_path):
    async with idle_hmi_at(tmp_path, site_with(*FIVE_CHARGES)) as hmi:
        for user, charge, kw, why in (
            (OPERATOR, "Midday", 100, "may not write"),
            (ENGINEER, "Midday", -1, "outside 0 to"),
            (ENGINEER, "Noon", 100, "no demand charge of this name"),
            (ENGINEER, "Summer afternoons", 100, "does not apply in this billing period"),
            (ENGINEER, "Evening", 50, "paid_peaks_kw has 90 kW for 2026-03"),
        ):
            with pytest.raises(RefusedError, match=why):
                await hmi.station.commands.set_charge_peak(user, charge, kw)
            assert why in (await hmi.audit())[0]["refusal"]
        assert not any(hmi.station.cycle.controller.meter.count.peaks.values())


async def ran(hmi, start, steps, utility_kw, battery_kw, **columns):
    """Steps that the gateway recorded and its meter counted. Without a battery's power, imported ones."""
    columns |= {} if battery_kw is None else {"ESS1_kw": battery_kw, "valid": 1}
    series = await hmi.store(start, steps, Utility_kw=utility_kw, **(FREE | columns))
    hmi.station.cycle.controller.meter.take_history(series.columns["Utility_kw"], series.start)
    return series


async def bills(hmi, year=2026):
    rows = (await hmi.read(f"analysis?year={year}"))["rows"]
    return {row["period"]: (row["bill"], row["bill_without_battery"]) for row in rows}


async def test_without_the_batteries_each_charge_has_its_own_peaks_and_ratchet(tmp_path):
    ratcheted = {"name": "all hours", "price_per_kw": 10, "ratchet": {"share": 0.5}}
    evening = {"name": "evening", "price_per_kw": 1, "hours": ["18:00-20:00"], "window_min": 60}
    async with idle_hmi_at(tmp_path, site_with(ratcheted, evening, billing_day=15)) as hmi:
        await ran(hmi, "2026-02-14 12:00", 3, 300, 100)  # the period from 15 January
        await ran(hmi, "2026-02-15 18:00", 12, [40] * 6 + [80] * 6, 20)
        # February's 80 and 100 kW are under half of January's 300 and 400. Its evening hour has 60 and 80.
        assert await bills(hmi) == {"2026-01": (3000, 4000), "2026-02": (1500 + 60, 2000 + 80)}
        report = await hmi.read("analysis")
        assert (report["period"], report["slots"][0], report["slots"][-1]) == (
            "2026-02",
            "2026-02-15",
            "2026-03-14",
        )
        assert (report["months"], report["total"]["peak_kw"]) == (["2026-01", "2026-02"], 80)


async def test_the_mean_of_the_highest_days_is_taken_anew_without_the_batteries(tmp_path):
    async with idle_hmi_at(
        tmp_path, site_with({"name": "two", "price_per_kw": 1, "mean_of_highest": 2})
    ) as hmi:
        await ran(hmi, "2026-03-02 12:00", 6, [100] * 3 + [95] * 3, [0] * 3 + [25] * 3)
        await ran(hmi, "2026-03-03 12:00", 3, 90, 0)
        await ran(hmi, "2026-03-04 12:00", 3, 80, 60)
        assert await bills(hmi) == {"2026-03": ((100 + 90) / 2, (140 + 120) / 2)}


@pytest.mark.parametrize(
    ("imported_at", "imported_kw", "expected"),
    [
        ("2026-03-02 12:00", 300, (300, 300)),  # before the first run
        ("2026-03-06 12:00", 300, (300, 300)),  # in a later hole
        ("2026-03-06 12:00", 150, (200, 150)),  # under the peak that the battery made
        ("2026-02-02 12:00", 500, (250, 250)),  # through the ratchet
    ],
)
async def test_imported_history_is_neither_a_bill_nor_a_saving(tmp_path, imported_at, imported_kw, expected):
    async with idle_hmi_at(
        tmp_path, site_with({"name": "d", "price_per_kw": 1, "ratchet": {"share": 0.5}})
    ) as hmi:
        await ran(hmi, "2026-03-05 12:00", 3, 200, -100)
        await ran(hmi, imported_at, 3, imported_kw, None, ESS1_kw=70, price_per_kwh=1)
        assert await bills(hmi) == {"2026-03": expected}
        assert (await hmi.read("analysis"))["total"]["cycles"] == 0


@pytest.mark.parametrize("by_engineer", [True, False])
async def test_an_entered_peak_stands_without_the_batteries_after_they_have_passed_it(tmp_path, by_engineer):
    paid = {} if by_engineer else {"paid_peaks_kw": {"2026-03": 150}}
    async with idle_hmi_at(tmp_path, site_with({"name": "d", "price_per_kw": 1, **paid})) as hmi:
        if by_engineer:
            await hmi.station.commands.set_charge_peak(ENGINEER, "d", 150)
        await ran(hmi, "2026-03-05 12:00", 3, 200, -100)
        assert await bills(hmi) == {"2026-03": (200, 150)}


async def test_tiers_the_fixed_charge_and_the_minimum_go_by_the_period(tmp_path):
    keys = {"tiers": [{"above_kwh": 100, "price_per_kwh": 0.3}], "fixed_charge_per_day": 1}
    async with idle_hmi_at(tmp_path, site_with(minimum_bill_per_month=50, **keys)) as hmi:
        await ran(hmi, "2026-02-01", 12, 120, 80, price_per_kwh=0.1)
        await hmi.store("2026-03-01", 1, valid=1)
        report = await hmi.read("analysis?month=2026-02")
        assert {part["name"]: [part["actual"], part["without_battery"]] for part in report["parts"]} == {
            "Energy": approx([10 + 20 * 0.3, 10 + 100 * 0.3]),
            "Fixed charge": [28, 28],
            "Up to the minimum bill": approx([50 - 16 - 28, 0]),
        }
        assert [report["total"]["saving"], report["rows"][0]["saving"]] == approx([68 - 50, 8])


async def test_december_tops_up_the_whole_year_to_its_minimum(tmp_path):
    async with idle_hmi_at(tmp_path, site_with(minimum_bill_per_year=600)) as hmi:
        await ran(hmi, "2025-11-01", 12, 70, 50, price_per_kwh=1)
        await ran(hmi, "2025-12-01", 12, 10, 0, price_per_kwh=1)
        await hmi.store("2026-01-01", 1, valid=1)
        # The two months since the first run owe 100.
        assert await bills(hmi, 2025) == {"2025-11": approx((70, 120)), "2025-12": approx((30, 10))}


async def test_both_bills_are_those_of_the_same_power_as_a_series_across_a_change_of_the_clocks(tmp_path):
    charges = (
        {"name": "a", "price_per_kw": 8, "ratchet": {"share": 0.95}, "window_min": 30},
        {"name": "b", "price_per_kw": 4, "window_min": 60, "mean_of_highest": 3, "hours": ["01:00-07:00"]},
        {"name": "c", "price_per_kw": 90, "per": "year"},
        {"name": "d", "price_per_kw": 1, "per": "day", "mean_of_highest": 2, "one_peak_per_day": False},
    )
    site = site_with(*charges, billing_day=31, tiers=[{"above_kwh_per_kw": 50, "price_per_kwh": 0.05}])
    async with idle_hmi_at(tmp_path, changed(site, timezone="Europe/Berlin"), at="2026-04-10 10:00") as hmi:
        random, steps = np.random.default_rng(1), 7 * 288
        utility_kw, battery_kw = random.normal(80, 60, steps), random.normal(10, 40, steps)
        means = await ran(hmi, "2026-03-26 12:00", steps, utility_kw, battery_kw, price_per_kwh=0.1)
        actual, without = (
            bill_of(hmi.station.site, kw, means).periods for kw in (utility_kw, utility_kw + battery_kw)
        )
        expected = {a.period.name: approx((a.total, b.total)) for a, b in zip(actual, without, strict=True)}
        assert (await bills(hmi), list(expected)) == (expected, ["2026-02", "2026-03"])


async def test_an_invoice_that_is_a_little_lower_keeps_the_saving(tmp_path):
    charge = {"name": "d", "price_per_kw": 10, "ratchet": {}, "paid_peaks_kw": {"2026-02": 139.5}}
    async with idle_hmi_at(tmp_path, site_with(charge)) as hmi:
        await ran(hmi, "2026-02-10 12:00", 12, 140, 50)
        await ran(hmi, "2026-03-02 12:00", 12, 100, 0)
        assert await bills(hmi) == {"2026-02": (1395, 1895), "2026-03": (1395, 1895)}
