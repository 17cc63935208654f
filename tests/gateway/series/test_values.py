"""Numbers, units, counters, and which column is which."""

import pytest


def table(header, *cells, separator=";"):
    """Rows a quarter of an hour apart."""
    stamps = (f"2025-06-{14 + row // 96} {row // 4 % 24:02}:{row % 4 * 15:02}" for row in range(len(cells)))
    return [f"Time{separator}{header}", *map(separator.join, zip(stamps, map(str, cells), strict=True))]


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1,5", "-2"], [1.5, -2]),
        (["1.234,5", "1.234"], [1234.5, 1234]),
        (["1,234.5", "1,234"], [1234.5, 1234]),
        (["1.234", "0.250"], [1.234, 0.25]),
        (["1.234", "1.234.567"], [1234, 1234567]),
        (["1 234,5", "1\u00a0234"], [1234.5, 1234]),
        (["1'234.5", "12,34,567.5"], [1234.5, 1234567.5]),
        (["\u22121.5", "+2.5e1"], [-1.5, 25]),
        (["1,234", "2,345"], [1.234, 2.345]),
        (["1", "-", "n/a", "NaN", "#DIV/0!", "null", "-9999"], [1, *[None] * 6]),
    ],
)
def test_numbers(read, cells, values):
    assert read(table("Load (kW)", *cells)).values == values


@pytest.mark.parametrize(
    ("separator", "cells"), [(";", ["1.234", "987"]), (";", ["1,234", "987"]), (",", ['"1,234"', '"2,345"'])]
)
def test_a_mark_before_three_digits_may_separate_thousands(read, refusal, separator, cells):
    rows = table("Load (kW)", *cells, separator=separator)
    assert "line 2" in refusal(rows)
    assert "--decimal comma" in refusal(rows)
    assert {read(rows, decimal=mark).values[0] for mark in ("point", "comma")} == {1.234, 1234}


@pytest.mark.parametrize(
    ("separator", "header", "cells", "values"),
    [
        (",", "Load (W)", ['"412,500"', '"398,125"'], [412.5, 398.125]),
        (";", "Load (W)", ["412.500", "980"], [412.5, 0.98]),
        (";", "Load (kW)", ["987", "1,230", "995"], [987, 1230, 995]),
    ],
)
def test_watts_or_the_numbers_around_show_thousands(read, separator, header, cells, values):
    got = read(table(header, *cells, separator=separator))
    assert got.values == values
    assert "to separate thousands" in got.notes


@pytest.mark.parametrize(
    ("separator", "cell"), [("\t", "412.500"), ("\t", "412,500"), (";", "412.500"), (";", "412,500")]
)
def test_watts_that_may_have_three_decimals_are_asked_about(refusal, separator, cell):
    assert "--decimal" in refusal(table("Load (W)", cell, cell, separator=separator))


@pytest.mark.parametrize(
    ("header", "cells", "values"),
    [
        ("Load", ["1.2 kW", "950 W", "-", "1.5MW"], [1.2, 0.95, None, 1500]),
        ("Load (kW)", ["0", "1,5 kW"], [0, 1.5]),
        ("Preis", ["12,5 ct/kWh", "-1 ct/kWh"], [0.125, -0.01]),
        ("Price per kWh", ["$0.12", "-$0.01"], [0.12, -0.01]),
        ("Preis (EUR/MWh)", ["1.200,5 €", "80 €"], [1.2005, 0.08]),
    ],
)
def test_a_cell_may_carry_its_unit(read, header, cells, values):
    assert read(table(header, *cells)).values == values


@pytest.mark.parametrize("cells", [["950", "1.2 kW"], ["950 W", "1.2 kWh"], ["950 W", "1.2 kVA"]])
def test_a_cell_whose_unit_does_not_fit_its_column_is_refused(refusal, cells):
    assert f"line 3: '{cells[1]}'" in refusal(table("Load (W)", *cells))


def test_two_columns_of_units_are_not_mixed_up(refusal):
    rows = table("Usage;Unit;Demand;Unit", "1;kWh;4;kW", "1;kWh;4;kW")
    assert "--unit UNIT" in refusal(rows, column="Demand")


def test_a_sign_tells_two_headers_apart(read):
    assert read(table("+A [kW];-A [kW]", "1;2", "1;2"), column="-A", as_="pv_kw").values == [2, 2]


def test_another_column_may_show_the_decimal_mark(read):
    assert read(table("Load (kW);Voltage", "1.234;230,1", "987;229,9")).values == [1234, 987]


@pytest.mark.parametrize(
    "cell", ["true", "inf", "-Infinity", "1e999", "3.4e38", "about 5", "5-", "(5)", "1_0", "2,5"]
)
def test_what_is_no_reading_is_refused(refusal, cell):
    assert f"line 3: '{cell}' under 'Load (kW)'" in refusal(table("Load (kW)", "1.5", cell))


def test_an_unquoted_decimal_comma_is_not_two_cells(refusal):
    assert "line 2: the row has 3 cells" in refusal(table("load_kw", "1,5", "2,5", separator=","))


@pytest.mark.parametrize(
    ("header", "name", "value"),
    [
        ("LOAD_KW ", "load_kw", 2),
        ("Load kW", "load_kw", 2),
        ("load_mw", "load_kw", 2000),
        ("LoadkW", "load_kw", 2),
        ("Demand [W]", "load_kw", 0.002),
        ("Verbrauch in kWh", "load_kw", 8),
        ("Consumption (MWh/h)", "load_kw", 2000),
        ("Usage (kWh/15min)", "load_kw", 8),
        ("사용량(\u33be)", "load_kw", 2),
        ("Load (K Wh)", "load_kw", 8),
        ("Load (kW-h)", "load_kw", 8),
        ("Load in kilowatt hours", "load_kw", 8),
        ("Load, kWh per hour", "load_kw", 2),
        ("Price (export, EUR/kWh)", "export_price_per_kwh", 2),
        ("PV Wh", "pv_kw", 0.008),
        ("Solar 30 kW roof (MWh)", "pv_kw", 8000),
        ("Price per kWh", "price_per_kwh", 2),
        ("price_eur_per_mwh", "price_per_kwh", 0.002),
        ("Belgien [€/MWh]", "price_per_kwh", 0.002),
        ("LMP ($/MWh)", "price_per_kwh", 0.002),
        ("SMP (원/kWh)", "price_per_kwh", 2),
        ("Preis (ct/kWh)", "price_per_kwh", 0.02),
        ("Unit rate (p/kWh)", "price_per_kwh", 0.02),
        ("Spotpris öre/kWh", "price_per_kwh", 0.02),
        ("Prix (c€/kWh)", "price_per_kwh", 0.02),
        ("export_price_per_kwh", "export_price_per_kwh", 2),
        ("Feed-in tariff (EUR/MWh)", "export_price_per_kwh", 0.002),
        ("LMP CT ($/MWh)", "price_per_kwh", 0.002),
        ("Zone C (PLN/MWh)", "price_per_kwh", 0.002),
        ("Price in cents (kWh)", "price_per_kwh", 0.02),
        ("Night rate usage (kWh)", "load_kw", 8),
        ("Load hall C kWh", "load_kw", 8),
        ("LOAD_SUM_KWH", "load_kw", 8),
        ("Home (kW)", "load_kw", 2),
        ("Нагрузка, МВт", "load_kw", 2000),
        ("Потребление, кВт·ч", "load_kw", 8),
        ("MCP (Rs/MWh)", "price_per_kwh", 0.002),
        ("Roof_kw", "Roof_kw", 2),
    ],
)
def test_a_header_gives_the_meaning_and_the_unit(read, header, name, value):
    assert read(table(header, 2, 2)).columns == {name: [value, value]}


@pytest.mark.parametrize(
    "header",
    [
        "Load",
        "Load (kVA)",
        "Load (kvarh)",
        "Load (mW)",
        "PV (W/m²)",
        "PV (kWh/kWp)",
        "Load (1000 kWh)",
        "需要(万kW)",
        "Price",
        "Price (EUR)",
        "Price (haléř/kWh)",
    ],
)
def test_an_unknown_unit_is_asked_for(refusal, header):
    assert "--unit UNIT" in refusal(
        ["Unit: kW", *table(header, 2, 2)] if "(" in header else table(header, 2, 2)
    )


def test_the_unit_may_stand_in_a_row_a_column_or_a_title(read):
    header, *rows = table("Load", 2, 2)
    assert read([header, ";kWh", *rows]).values == [8, 8]
    assert read(table("Value;Type", "2;Import (W)", "2;Import (W)"), as_="load_kw").values == [0.002, 0.002]
    assert read(table("Load;Unit", "2;Wh", "2;Wh")).values == [0.008, 0.008]
    assert read(["Hall 7, 30 kW", "Values in MW", "", header, *rows]).values == [2000, 2000]


def test_the_option_overrules_the_header_and_says_so(read):
    got = read(table("Load (kW)", 2, 2), unit="W")
    assert got.values == [0.002, 0.002]
    assert "though the header says kW" in got.notes


def test_a_price_is_not_read_as_power_nor_energy_as_a_price(refusal):
    assert "--unit UNIT" in refusal(table("Price (EUR/MWh)", 2, 2), as_="load_kw")
    assert "holds energy, not a price" in refusal(table("Volume (MWh)", 2, 2), as_="price_per_kwh")


def test_a_value_is_no_time_because_of_its_header(read):
    assert read(table("Real-time load (W)", 45_000, 46_000)).values == [45, 46]


def test_parts_of_the_load_are_not_taken_for_it(read):
    header = "Self consumption (kW);Consumption (kW);From grid (kW);Production (kW);CO2 (g/kWh)"
    got = read(table(header, "1;2;3;4;5", "1;2;3;4;5"))
    assert got.columns == {"load_kw": [2, 2], "pv_kw": [4, 4]}
    assert "not read: 'Self consumption (kW)', 'From grid (kW)', 'CO2 (g/kWh)'" in got.notes


def test_a_choice_of_columns_is_left_to_the_user(read, refusal):
    rows = table("Austria [€/MWh];Belgium [€/MWh];Bulgaria [€/MWh]", "1;2;3", "1;2;3")
    assert "--column 'Belgium [€/MWh]' --as price_per_kwh" in refusal(rows)
    assert "several headers start with 'B'" in refusal(rows, column="B")
    assert "no header starts with 'France'" in refusal(rows, column="France")
    assert read(rows, column="bel").values == [0.002, 0.002]


def test_a_whole_header_beats_a_longer_one_and_twins_go_by_number(read, refusal):
    assert read(table("P total;P", "1;2", "1;2"), column="P", as_="pv_kw", unit="kW").values == [2, 2]
    twins = table("load_kw;load_kw", "1;2", "1;2")
    assert "--column 3 --as load_kw" in refusal(twins)
    assert read(twins, column="3").values == [2, 2]


def test_with_a_site_its_assets_name_the_columns(read, library):
    got = read(table("building (MW);PV1 Wh;Other_kw", "1;250;x", "1;250;x"), site=library)
    assert got.columns == {"Building_kw": [1000, 1000], "PV1_kw": [1, 1]}


def test_a_counter_is_read_by_its_rises(read):
    got = read(table("Cumulative consumption (kWh)", 50_000, 50_001, 50_003, 0, 50_004, 50_007))
    assert got.values == [4, 8, None, None, 12, None]
    assert "as a counter" in got.notes


def test_a_large_reading_that_creeps_up_is_a_counter(read, refusal):
    readings = [50_000 + row + row // 2 for row in range(13)]
    assert read(table("Usage (kWh)", *readings)).values == [4, 8] * 6 + [None]
    assert "--readings counter" in refusal(table("Usage (kWh)", *readings[:4]))


def test_energy_that_rises_unevenly_for_more_than_a_day_is_a_counter(read):
    readings = [1 + 2 * row + row % 2 for row in range(100)]  # rises of 3 and 1 kWh in turn
    assert read(table("Usage (kWh)", *readings)).values[:4] == [12, 4, 12, 4]


def test_energy_that_stands_still_is_not_taken_for_use_unremarked(read, refusal):
    assert "--readings counter" in refusal(table("Meter reading (kWh)", *[45_231] * 12), as_="load_kw")
    assert "never falls" in read(table("Usage (kWh)", *[25] * 12)).notes


def test_what_may_be_a_daily_counter_is_asked_about(read, refusal):
    today = [row * (row + 1) // 2 for row in range(96)]
    rows = table("Yield (kWh)", *today, *today)
    assert "--readings counter" in refusal(rows)
    assert read(rows, readings="counter").values[93:98] == [4 * 94, 4 * 95, None, 4, 8]
    assert read(rows, readings="interval").values[:3] == [0, 4, 12]


def test_registers_in_rows_of_their_own_are_picked_by_where(read, refusal):
    rows = ["Time;Register;Volume (kWh)"]
    for hour, rate in enumerate(["night", "night", "day", "day"]):
        rows += [f"2025-06-14 0{hour}:00;Offtake {rate};{hour}", f"2025-06-14 0{hour}:00;Injection {rate};9"]
    assert "--as load_kw --where Register=Offtake > series.csv" in refusal(rows, as_="load_kw")
    assert read(rows, as_="load_kw", where=("Register=Offtake",)).values == [0, 1, 2, 3]
    assert "no row has 'Gas'" in refusal(rows, as_="load_kw", where=("Register=Gas",))
