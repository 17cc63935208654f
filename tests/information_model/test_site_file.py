import re
from pathlib import Path

import pytest

from microgrid_gateway.errors import InputError
from microgrid_gateway.information_model.site_file import load_site

SITE = """\
name = "Gärtnerei"
timezone = "Europe/Berlin"
strategy = "economic"
[utility]
contracted_kw = 100
[tariff]
[[batteries]]
name = "ESS1"
capacity_kwh = 250
max_charge_kw = 125
max_discharge_kw = 125
charge_efficiency = 0.9
discharge_efficiency = 0.8
[[loads]]
name = "Hall"
[[loads]]
name = "Office"
"""
BATTERY_END, END = "discharge_efficiency = 0.8\n", 'name = "Office"\n'
DEVICE = '[[devices]]\nname = "Rtu"\nendpoint = "opc.tcp://127.0.0.1:1"\n[devices.points]\n'


@pytest.fixture
def load(tmp_path):
    def run(content):
        path = tmp_path / "site.toml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_site(path)

    return run


@pytest.fixture
def refusal(load):
    def run(content):
        with pytest.raises(InputError) as refused:
            load(content)
        assert not re.search("pydantic|Input should|tuple|Value error|Field required", str(refused.value))
        return str(refused.value).partition("site.toml")[2]

    return run


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_any_editor_s_unicode_is_the_same_site(load, encoding, line_end):
    site = load(SITE.replace("\n", line_end).encode(encoding))
    assert (site.name, site.batteries[0].capacity_kwh) == ("Gärtnerei", 250)


def test_a_code_page_is_not_guessed(refusal):
    assert refusal(SITE.encode("cp1252")) == (
        ", line 1: the byte 0xE4 is not UTF-8 text. Save the file with the encoding UTF-8"
    )


def test_paths_start_at_the_site_file(load, tmp_path):
    assert load(SITE).storage.data_dir == tmp_path / "data"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "= 0.9",
            "= 85",
            "line 12: batteries[ESS1].charge_efficiency: 85 looks like percent, "
            "but this is a share of 1. Write 0.85",
        ),
        ("= 0.9", "= 1.2", "charge_efficiency is 1.2. Write 1 or less"),
        (BATTERY_END, BATTERY_END + "initial_soc_pct = 0.5\n", "but this is percent. Write 50"),
        (BATTERY_END, BATTERY_END + "reserve_margin_pct = 0.05\n", "but this is percent. Write 5"),
        (BATTERY_END, BATTERY_END + "soc_soft_pct = [0.2, 0.8]\n", "Write [20, 80]"),
        (BATTERY_END, BATTERY_END + "soc_hard_pct = [0, 1]\n", "Write [0, 100]"),
        (BATTERY_END, BATTERY_END + "soc_hard_pct = [10]\n", "is [10]. Write a list of 2 values"),
        (
            BATTERY_END,
            BATTERY_END + "soc_soft_pct = [5, 80]\n",
            "line 7: batteries[ESS1]: soc_soft_pct [5, 80]",
        ),
        (
            "capacity_kwh",
            "capacty_kwh",
            "line 9: batteries[ESS1].capacty_kwh is not a key. Write capacity_kwh",
        ),
        ("capacity_kwh", "capacity_mwh", "Write capacity_kwh, and mind its unit"),
        ("= 250", "= true", "capacity_kwh is true. Write a number"),
        ("= 250", '= "250"', 'is "250". Write a number, without quotation marks'),
        ("= 250", "= inf", "Write a finite number"),
        ("= 100", "= -5", "line 5: utility.contracted_kw is -5. Write more than 0"),
        (
            'strategy = "economic"',
            "",
            'Write strategy = "tracking" or strategy = "economic". (tracking holds',
        ),
        ('"economic"', '"Economic"', 'strategy is "Economic". Write "economic"'),
        ("[[batteries]]", "[batteries]", "a table that starts with [[batteries]]"),
        ("[[batteries]]", "[[battery]]", "line 7: battery is not a key. Write [[batteries]]"),
        (END, "", "line 16: loads[2].name is missing"),
        (END, END + "critical = 1", "line 18: loads[Office].critical is 1. Write true or false"),
        (END, END + "colour = 1", "Remove it, or write one of name, bus"),
        (END, END + "cycle_s = 5", "cycle_s is in the wrong table. Put it under [control]"),
        (END, END + "[control]\ncycle_s = true", "line 19: control.cycle_s is true. Write 1, 2, 5"),
        (
            END,
            END + DEVICE + '"A/b.c" = { nod = "x" }',
            'line 22: devices[Rtu].points."A/b.c".nod is not a key',
        ),
        ("= 0.9", "= 0,9", "line 12: 'charge_efficiency = 0,9' is not valid TOML. Write a decimal point"),
        ("= 250", "= 250 kWh", "Write the number alone"),
        ('"economic"', "economic", "between quotation marks"),
        ('"economic"', "\u201ceconomic\u201d", "straight quotation marks"),
        ("strategy ", "strategy\u00a0", "no-break space"),
        (END, END + END, "given twice"),
        (SITE, "timestamp,load_kw\n", "looks like a series file"),
        (SITE, "", "the file is empty"),
    ],
)
def test_one_mistake_gets_one_line_that_says_what_to_write(refusal, old, new, message):
    text = refusal(SITE.replace(old, new))
    assert message in text
    assert "\n" not in text


CHARGE = '[[tariff.demand_charges]]\nname = "grid"\nprice_per_kw = 9\n'
AFTER = {"tariff": "[tariff]\n", "utility": "[utility]\n", "battery": BATTERY_END, "load": END}


def with_line(table, line):
    if table in AFTER:
        return SITE.replace(AFTER[table], f"{AFTER[table]}{line}\n")
    return f"{SITE}{CHARGE if table == 'charge' else table}\n{line}\n"


@pytest.mark.parametrize(
    ("table", "key", "advice"),
    [
        ("tariff", "annual_demand_charge_per_kw", 'per = "year"'),
        ("tariff", "demand_charge_per_kw_year", 'per = "year"'),
        ("tariff", "demand_charge_per_kw_per_day", 'per = "day"'),
        ("tariff", "summer_demand_charge_per_kw", "[[tariff.demand_charges]]"),
        ("tariff", "demand_charge_per_kwh", "another kind of unit"),
        ("tariff", "demand_charge_per_kva", "kVA and horsepower cannot be expressed"),
        ("tariff", "reactive_charge_per_kvarh", "reactive power or power factor cannot be expressed"),
        ("tariff", "coincident_demand_charge_per_kw", "coincident or critical peak) cannot be expressed"),
        ("tariff", "capacity_steps", "A staircase"),
        ("tariff", "price_per_kw", "[[tariff.demand_charges]]"),
        ("tariff", "peak_price_per_kwh", "[[tariff.periods]]"),
        ("tariff", "export_fee_per_kwh", "a negative export_per_kwh"),
        ("tariff", "price_cents_per_kwh", "Remove it"),
        ("tariff", "maximum_bill_per_month", "Remove it"),
        ("tariff", "vat_pct", "import_tax_factor = 1.19"),
        ("tariff", "ratchet_pct", "share = 0.8"),
        ("charge", "price_per_kwh", "another kind of unit"),
        ("charge", "min_kw", "floor_kw"),
        ("charge", "months", "billed_months"),
        ("utility", "import_limit_kw", "The limit on import is contracted_kw"),
        ("utility", "contracted_kva", "kVA"),
        ("battery", "capacity_kw", "another kind of unit"),
        ("battery", "usable_capacity_kwh", "See whether you mean capacity_kwh (Energy between 0 and 100 %"),
        ("battery", "min_charge_kw", "Remove it"),
        ("battery", "rated_kw", "Remove it"),
        ("battery", "round_trip_efficiency", "square root"),
        ("battery", "self_discharge_pct_per_month", "another kind of unit"),
        ("battery", "final_soc_pct", "Remove it"),
        ("load", "uncritical", "Remove it"),
        ("[control]", "min_age_s", "Remove it"),
        ("[http]", "timeout_s", "[[devices]], if you mean this: Deadline for each request"),
    ],
)
def test_a_key_with_another_meaning_is_never_the_one_to_write(refusal, table, key, advice):
    text = refusal(with_line(table, f"{key} = 12"))
    assert advice in text
    assert not re.search(r"Write \w+_|Write critical", text)


@pytest.mark.parametrize(
    ("table", "line", "ending"),
    [
        ("tariff", "exprot_price_per_kwh = 1", "Write export_price_per_kwh"),
        ("tariff", "monthly_fixed_charge = 1", "Write fixed_charge_per_month"),
        ("tariff", "standing_charge_per_day = 1", "Write fixed_charge_per_day"),
        ("tariff", "fixed_charge = 1", "Write fixed_charge_per_month or fixed_charge_per_day"),
        ("tariff", "fixed_charge_per_year = 120", "fixed_charge_per_month = 10"),
        ("tariff", "price_per_mwh = 80", "price_per_kwh = 0.08"),
        ("tariff", "import_tax_factor = 19", "For a tax of 19 %, write 1.19"),
        ("tariff", "import_tax_factor = 0.19", "For a tax of 19 %, write 1.19"),
        ("utility", "export_limit_w = 5000", "export_limit_kw = 5"),
        ("battery", "maxDischageKw = 1", "Write max_discharge_kw"),
        ("battery", "battery_capacity = 1", "Write capacity_kwh"),
        ("battery", "charge_efficiency_pct = 95", "charge_efficiency = 0.95"),
        ("battery", "ramp_kw_per_min = 120", "ramp_kw_per_s = 2"),
        ("charge", "window_h = 0.5", "window_min = 30"),
        ("charge", "window_min = 5", "Write 15, 30 or 60"),
        ("charge", "rachet = {}", "Write ratchet"),
        ("charge", "ratchet = 0.8", "Write ratchet = { share = ... }, with share, months_back or months"),
        ("charge", "ratchet = { share = 80 }", "Write 0.8"),
        ("charge", "ratchet = { months = 11 }", "write months_back"),
        ("charge", "billed_months = [1, 13]", "billed_months has 13. Write 12 or less"),
        ("charge", "paid_peaks_kw = [412]", 'such as { "2026-07" = 412 }'),
        (DEVICE.removesuffix("[devices.points]\n"), 'security = "unencrypted"', '"encrypted" or "none"'),
    ],
)
def test_a_suggestion_keeps_the_meaning(refusal, table, line, ending):
    assert refusal(with_line(table, line)).endswith(ending)


@pytest.mark.parametrize(
    ("lines", "start"),
    [
        (
            "tiers = [\n  { above_kw = 5, price_per_kw = 1 }, # {\n  { above_kw = 9, price_per_kw = -1 },\n]",
            "line 24: tariff.demand_charges[grid].tiers[2].price_per_kw is -1",
        ),
        (
            "[[tariff.demand_charges.tiers]]\nabove_kw = 0\nprice_per_kw = 1",
            "line 23: tariff.demand_charges[grid].tiers[1].above_kw is 0",
        ),
        (
            CHARGE.replace("grid", "b [") + "[tariff.demand_charges.ratchet]\nmonths_back = 0",
            "line 26: tariff.demand_charges[b [].ratchet.months_back is 0",
        ),
        (CHARGE, "line 23: tariff.demand_charges[grid].name: the name 'grid' is already taken"),
        ('window_min = 60\nhours = ["07:30-09:00"]', "line 23: tariff.demand_charges[grid].hours: the hours"),
        ('days = ["holiday"]', "line 22: tariff.demand_charges[grid].days: the charge 'grid' applies on"),
    ],
)
def test_a_mistake_in_a_nested_table_has_its_own_line(refusal, lines, start):
    assert refusal(with_line("charge", lines)).startswith(f", {start}")


def test_a_key_that_slipped_under_a_table_is_not_also_missing(refusal):
    line = 'strategy = "economic"\n'
    assert refusal(SITE.replace(line, "") + line) == (
        ", line 17: loads[Office].strategy is in the wrong table. Put it at the top, above every table"
    )


def test_all_mistakes_come_at_once_in_the_order_of_the_file(refusal):
    text = refusal(SITE.replace('"Hall"', '"Hall 1"').replace("Berlin", "Berln").replace("= 0.8", "= 80"))
    assert text.startswith(" has 3 mistakes:")
    assert re.findall(r"line (\d+)", text) == ["2", "13", "15"]


def test_a_secret_stays_out_of_the_message(refusal):
    assert "hunter2" not in refusal(SITE + "password = hunter2")


def test_a_missing_file_is_named():
    with pytest.raises(InputError, match=r"absent\.toml: there is no such file"):
        load_site(Path("absent.toml"))


@pytest.mark.parametrize(
    ("written", "hint"), [("Seoul", "Asia/Seoul"), ("Europe/Zürich", "Europe/Zurich"), ("PST", "/")]
)
def test_a_wrong_time_zone_gets_a_hint_that_names_a_place(tmp_path, written, hint):
    path = tmp_path / "site.toml"
    path.write_text(
        (Path(__file__).parents[1] / "sites/library_tou.toml")
        .read_text()
        .replace("America/Los_Angeles", written),
        "utf-8",
    )
    with pytest.raises(InputError, match=f"such as '.*{hint}"):
        load_site(path)


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("soc_hard_pct = 10-90", "like [10, 90]"),
        ("soc_hard_pct = [10%, 90%]", "like [10, 90]"),
        ('soc_hard_pct = "10-90"', "like [10, 90]"),
        ("soc_hard_pct = [10, 90\ninitial_soc_pct = 50", "Close it with ]"),
        ("initial soc pct = 50", "with underscores"),
        ("initial_soc_pct 50", "with one equals sign"),
        ("initial_soc_pct = 50;", "Remove the last character"),
        ("initial_soc_pct = 50 // half", "Start a comment with #"),
        ("initial_soc_pct \uff1d 50", "fullwidth equals sign"),
        ('bus = "Main', "Close the quotation mark"),
    ],
)
def test_a_habit_from_another_notation_is_named_on_its_line(refusal, line, advice):
    message = refusal(SITE.replace(BATTERY_END, f"{BATTERY_END}{line}\n"))
    assert message.startswith(", line 14: ")
    assert advice in message


def test_watts_in_place_of_kilowatts_are_refused(tmp_path):
    path = tmp_path / "site.toml"
    path.write_text(
        (Path(__file__).parents[1] / "sites/library_tou.toml").read_text().replace("125", "125000")
    )
    with pytest.raises(InputError, match="Write kW and kWh"):
        load_site(path)
