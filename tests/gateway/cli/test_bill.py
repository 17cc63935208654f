import csv
import json
from datetime import UTC, datetime, timedelta, timezone
from itertools import dropwhile, islice

import pytest
from pytest import approx

SITE = """\
name = "Works"
timezone = "{zone}"
strategy = "economic"
[utility]
contracted_kw = 1000
[[loads]]
name = "Hall"
"""
TARIFF = """\
[tariff]
export_price_per_kwh = 0.05
fixed_charge_per_month = 30
periods = [
  { name = "night", price_per_kwh = 0.1, hours = ["20:00-08:00"] },
  { name = "day", price_per_kwh = 0.2, hours = ["08:00-20:00"] },
]
[[tariff.demand_charges]]
name = "capacity"
price_per_kw = 10
window_min = 60
ratchet = { share = 0.8, months_back = 1 }
"""
JUNE = ("--from", "2026-06-01", "--to", "2026-06-30")
MAY_1, HOUR = datetime(2026, 5, 1, tzinfo=UTC), timedelta(hours=1)


@pytest.fixture
def bill(cli, tmp_path):
    """May to July at 100 kW, hour by hour, but for the hours or months in ``kw``."""

    def run(*options, tariff=TARIFF, kw=None, price=None):
        rows = ["timestamp,load_kw" + ",price_per_kwh" * bool(price)]
        for at in (MAY_1 + hour * HOUR for hour in range(92 * 24)):
            load_kw = (kw or {}).get(f"{at:%m-%d %H}", (kw or {}).get(at.month, 100))
            rows.append(f"{at.isoformat()},{load_kw}" + (f",{price(at)}" if price else ""))
        (tmp_path / "series.csv").write_text("\n".join(rows))
        (tmp_path / "site.toml").write_text(SITE.format(zone="UTC") + tariff)
        ran = cli("bill", tmp_path / "site.toml", tmp_path / "series.csv", *options)
        return json.loads(ran.out)["periods"] if "--json" in options else ran

    return run


def test_the_text_can_be_laid_beside_an_invoice(bill):
    # May's 300 kW carry 240 kW into June.
    assert bill(*JUNE, kw={"05-20 12": 300, "06-10 09": 200, "06-11 02": -40}).out == (
        "Works (UTC), as measured and with no battery, in USD\n"
        "\n"
        "2026-06-01 to 2026-06-30\n"
        "  Energy: night      35,900.0 kWh    3,590.00\n"
        "  Energy: day        36,100.0 kWh    7,220.00\n"
        "  Export                 40.0 kWh       -2.00\n"
        "  Demand: capacity      240.0 kW     2,400.00   "
        "peak 200.0 kW at 06-10 09:00, raised by the ratchet\n"
        "  Fixed charge                          30.00\n"
        "  Total                             13,238.00\n"
    )


def test_the_json_has_each_period_with_its_parts(bill):
    june, july = bill("--from", "2026-06-01", "--to", "2026-07-31", "--json", kw={"06-10 09": 200})
    assert (june["start"], june["end"]) == ("2026-06-01T00:00:00+00:00", "2026-07-01T00:00:00+00:00")
    parts = [june[key] for key in ("energy", "demand_charge", "fixed_charge", "minimum_top_up", "total")]
    assert parts == approx([10_820, 2000, 30, 0, 12_850])
    assert june["demand_charges"][0]["peak_start"] == "2026-06-10T09:00:00+00:00"
    assert (july["demand_charges"][0]["peak_kw"], july["demand_charges"][0]["billed_kw"]) == (100, 160)
    assert (june["partial"], june["gap_hours"], june["notes"]) == (False, 0, [])


def test_a_typed_peak_outranks_the_earlier_rows(bill):
    [june] = bill(*JUNE, "--json", tariff=TARIFF + 'paid_peaks_kw = { "2026-05" = 500 }', kw={5: 900})
    assert june["demand_charges"][0]["billed_kw"] == 400


def test_a_period_that_is_cut_or_typed_in_still_counts_whole_for_the_next(bill):
    days = ("--from", "2026-05-25", "--to", "2026-06-30", "--json")
    may, june = bill(*days, kw={"05-20 12": 300})
    assert [each["demand_charges"][0]["billed_kw"] for each in (may, june)] == [100, 240]
    typed = TARIFF + 'paid_peaks_kw = { "2026-05" = 500 }'
    assert bill("--from", "2026-05-01", *days[2:], tariff=typed)[1]["demand_charges"][0]["billed_kw"] == 400


def test_a_ratchet_without_history_says_so(bill):
    [may] = bill("--from", "2026-05-01", "--to", "2026-05-31", "--json")
    assert may["notes"] == [
        "'capacity' looks back on 2026-04, with no peak known. Add rows, or paid_peaks_kw."
    ]


def test_a_part_of_a_period_pays_all_its_demand_and_a_share_of_what_is_fixed(bill):
    [part] = bill("--from", "2026-06-11", "--to", "2026-06-20", "--json")
    assert (part["partial"], part["demand_charge"], part["fixed_charge"]) == (True, 1000, 10)
    assert "a part of the billing period 2026-06-01 to 2026-06-30" in part["notes"][0]


def test_a_gap_is_named_and_a_month_without_data_has_no_total(bill):
    days, kw = ("--from", "2026-05-01", "--to", "2026-07-31"), {6: "", "07-02 03": ""}
    _, june, july = bill(*days, "--json", kw=kw)
    assert (june["total"], june["gap_hours"], july["gap_hours"]) == (None, 720, 1)
    assert july["notes"][0].endswith("for 1.00 hours, first at 2026-07-02 03:00.")
    assert "Total of 2 bills" in bill(*days, kw=kw).out


def test_an_hour_without_a_price_still_has_its_peak(bill):
    [june] = bill(
        *JUNE,
        "--json",
        tariff="[tariff]\ndemand_charge_per_kw = 10",
        kw={"06-10 09": 200},
        price=lambda at: "" if f"{at:%m-%d %H}" == "06-10 09" else 0.1,
    )
    assert (june["energy"], june["demand_charge"]) == approx((7190, 2000))
    assert [note[:24] for note in june["notes"]] == ["No price, so no cost, fo", "The series has means of "]


def test_days_outside_the_series_are_refused(bill):
    ran = bill("--from", "2026-04-01", "--to", "2026-05-31")
    assert (ran.status, ran.out) == (2, "")
    assert "does not cover 2026-04-01" in ran.err


def test_a_name_cannot_steer_the_terminal(bill):
    assert "\x1b" not in bill(*JUNE, tariff=TARIFF.replace("capacity", "a\\u001b[2J")).out


@pytest.fixture(scope="module")
def library_year_kw(reference_data):
    with (reference_data / "sites/ucsd_library.csv").open() as file:
        rows = dropwhile(lambda row: row["timestamp"] != "2019-01-01T00:00:00-08:00", csv.DictReader(file))
        return [float(row["load_kw"]) - float(row["pv_kw"]) for row in islice(rows, 35_040)]


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    ["aps_e32l", "cairo_tou1", "delmarva_lgs", "fpl_gsld1", "kcpl_mgs", "pge_b19", "southwestern_lp3"],
)
def test_an_imported_record_gives_the_bills_of_nrels_calculator(
    cli, tmp_path, reference_data, library_year_kw, name
):
    site, series = tmp_path / "site.toml", tmp_path / "series.csv"
    imported = cli("tariff", "import", reference_data / f"tariffs/{name}.json")
    site.write_text(SITE.format(zone="Etc/GMT+8") + imported.out)
    start = datetime(2018, 1, 1, tzinfo=timezone(-8 * HOUR))  # the calculator's year starts on a Monday
    for case in json.loads((reference_data / f"tariffs/{name}.expected.json").read_text())["cases"]:
        rows = (
            f"{(start + row * HOUR / 4).isoformat()},{kw * case['load_scale']:.6f}\n"
            for row, kw in enumerate(library_year_kw)
        )
        series.write_text("timestamp,load_kw\n" + "".join(rows))
        ran = cli("bill", site, series, "--from", "2018-01-01", "--to", "2018-12-31", "--json")
        for ours, theirs in zip(json.loads(ran.out)["periods"], case["months"], strict=True):
            theirs |= {"demand_charge": theirs["flat_demand"] + theirs["tou_demand"]}
            theirs |= {"fixed_charge": theirs["fixed"]}
            assert ours["start"].startswith(theirs["month"])
            for part in ("total", "energy", "demand_charge", "fixed_charge", "minimum_top_up", "import_kwh"):
                assert ours[part] == approx(theirs[part], abs=0.05), (theirs["month"], part)
