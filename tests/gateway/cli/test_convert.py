import shlex

import pytest


@pytest.fixture
def export(tmp_path):
    path = tmp_path / "my meter.csv"
    path.write_text(
        "Zeit;Wert;Spannung\n07/01/2025 00:15;0,5;230\n07/01/2025 00:30;;230\n07/01/2025 00:45;1,25;231\n"
    )
    return path


def test_it_prints_a_series_file_and_says_what_it_understood(cli, export):
    flags = "--timezone Europe/Berlin --column We --as load_kw --unit kWh --stamps end --date-order dmy"
    ran = cli("convert", export, *flags.split())
    assert ran.status == 0
    assert ran.out.splitlines() == [
        "timestamp,load_kw",
        "2025-01-07T00:00:00+01:00,2",
        "2025-01-07T00:15:00+01:00,",
        "2025-01-07T00:30:00+01:00,5",
    ]
    assert "load_kw is read from 'Wert', in kWh in each interval" in ran.err
    assert "1 gap in load_kw" in ran.err
    assert "3 steps of 15 minutes, from 2025-01-07T00:00+01:00 to 2025-01-07T00:45+01:00" in ran.err


def test_each_refusal_gives_a_command_that_gets_further(cli, export):
    arguments, refusals = ["convert", export, "--timezone", "Europe/Berlin"], 0
    while (ran := cli(*arguments)).status and refusals < 5:
        assert (ran.status, ran.out) == (2, "")
        command = (
            ran.err.splitlines()[1].replace("UNIT", "kW").replace("load_kw|pv_kw|price_per_kwh", "pv_kw")
        )
        arguments, refusals = shlex.split(command)[1:-2], refusals + 1
    assert refusals == 3  # the column, its unit, and day against month
    assert ran.out.startswith("timestamp,pv_kw\n2025-01-07T00:15:00+01:00,0.5\n")


@pytest.mark.parametrize(
    ("flags", "advice"),
    [
        ("--timezone Europe/Berln", "Europe/Berlin"),
        ("--timezone UTC+1", "Etc/GMT-1"),
        ("--timezone UTC --as load", "Write load_kw"),
        ("--timezone UTC --encoding hex", "cp1252"),
        ("--timezone UTC --column Wert --as load_kw --unit kVA", "W, kW, MW"),
        ("--timezone UTC --where Wert", "COLUMN=TEXT"),
    ],
)
def test_a_wrong_option_says_what_to_write(cli, export, flags, advice):
    ran = cli("convert", export, *flags.split())
    assert ran.status == 2
    assert advice in ran.err
