"""Where the table is in a file, and what kind of file it is."""

import io
import zipfile
from datetime import date, datetime
from datetime import time as clock
from zoneinfo import ZoneInfo

import openpyxl
import pytest

from microgrid_gateway.errors import InputError
from microgrid_gateway.gateway.series import limits
from microgrid_gateway.gateway.series.reader import read_series

HEADER, FIRST, SECOND = "Time,Load (kW)", "2025-06-14 13:00,1", "2025-06-14 13:15,2"


@pytest.mark.parametrize(
    "lines",
    [
        ["sep=,", HEADER, FIRST, SECOND],
        ["PV report", HEADER, FIRST, SECOND],
        ["Name,A. Customer", "From,2025-06-14", "To,2025-06-15", "Meter,1234", "", HEADER, FIRST, SECOND],
        ["Created,Meter", "2025-07-01 09:00,1234", "", HEADER, FIRST, SECOND],
        ["# a comment", HEADER, "", FIRST, " ", ",", "# another", SECOND, ",,,"],
        [HEADER, FIRST, HEADER, SECOND],
        [HEADER, FIRST, "Subtotal,1", SECOND],
        [HEADER, FIRST, SECOND, "Total,3", ",3", "All rights reserved, and so on, and so on"],
        ["Time,Load", ",(kW)", FIRST, SECOND],
        ['Time,"Load\n(kW)",Note', FIRST + ',"two\nlines"', SECOND],
        [HEADER + ",", FIRST + ",", SECOND + ","],
        [HEADER, FIRST + ",", SECOND + ","],
        ["Time|Load (kW)", FIRST.replace(",", "|"), SECOND.replace(",", "|")],
    ],
)
def test_the_table_is_found(read, lines):
    got = read(lines)
    assert (got.start, got.columns) == ("2025-06-14T13:00+02:00", {"load_kw": [1, 2]})


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ([], "the file is empty"),
        ([HEADER], "no row has a date or time and a value"),
        (["Time", "2025-06-14 13:00", "2025-06-14 13:15"], "no column holds values"),
        ([HEADER, FIRST[:-1], SECOND[:-1]], "there are no values under 'Load (kW)'"),
        ([HEADER, FIRST, ",5", SECOND], "line 3: the empty cell under 'Time' is not a date"),
        ([HEADER, FIRST, FIRST, FIRST, "Time,PV (W)", SECOND], "line 5: 'PV (W)' under 'Load (kW)'"),
        ([HEADER + ",Note", FIRST + ',"5 inch', SECOND], "line 2: a cell has no end"),
        ([HEADER, "13:00,1", "13:15,2"], "no date"),
        ([FIRST, SECOND], "--column 2 --as"),
        (["Time Load", "2025-06-14 13:00 1"], "Spaces do not separate cells"),
        ([f'"{HEADER}"', f'"{FIRST}"'], "line 2: the stamp and the values are in one cell"),
        (["<html><table>"], "this is HTML"),
        (['{"prices": []}'], "this is JSON"),
        (["\x01\x02\x03"], "not a text file"),
    ],
)
def test_what_is_no_table_is_refused(refusal, lines, cause):
    assert cause in refusal(lines)


def test_a_daily_report_has_its_date_above_and_groups_of_columns(read):
    report = [
        "Daily report,,,2025-06-14,",
        "Hour,Roof,,Yard,",
        ",Total,Hourly,Total,Hourly",
        ",kWh,kWh,kWh,kWh",
    ]
    report += ["00 시,100,1,200,3", "01 시,102,2,204,4", "Sum,,3,,7"]
    got = read(report, column="Yard Hourly", as_="pv_kw")
    assert (got.start, got.values) == ("2025-06-14T00:00+02:00", [3, 4])


@pytest.mark.parametrize(
    "labels",
    [
        [f"{hour}시" for hour in range(1, 25)],
        [f"{hour}" for hour in range(1, 25)],
        [f"{hour}" for hour in range(24)],
        [f"HE{hour:02}" for hour in range(1, 25)],
        [f"Hour Ending {hour}" for hour in range(1, 25)],
        [f"{hour:02}00" for hour in range(1, 25)],
        [f"{(hour - 1) % 12 + 1} {'PM' if 12 <= hour < 24 else 'AM'} usage" for hour in range(1, 25)],
        [f"{hour}:00" for hour in range(24)],
        [f"{hour % 24:02}:00" for hour in range(1, 25)],
        [f"{hour:02}:00-{(hour + 1) % 24:02}:00" for hour in range(24)],
        [f"{hour:02} - {hour + 1:02}" for hour in range(24)],
        [f"{hour % 12 or 12} {'AM' if hour < 12 else 'PM'}" for hour in range(24)],
    ],
)
@pytest.mark.parametrize("days", [1, 2])
def test_a_row_per_day_is_unfolded(read, labels, days):
    rows = [["Meter", "Day", *labels, "Total"]]
    rows += [
        ["7", f"2025-06-1{day}", *(str(24 * day + hour) for hour in range(24)), "999"] for day in range(days)
    ]
    got = read([",".join(row) for row in rows], as_="load_kw", unit="kW")
    assert (got.start, got.values) == ("2025-06-10T00:00+02:00", list(range(24 * days)))


def test_a_column_per_day_is_unfolded(read):
    rows = [f"{hour:02}:00,{hour},{24 + hour},999" for hour in range(24)]
    got = read(["Unit: kW", "Time,14.06.2025,15.06.2025,Mean", *rows], as_="load_kw")
    assert (got.start, got.values) == ("2025-06-14T00:00+02:00", list(range(48)))


def test_a_row_per_day_may_keep_a_column_for_the_25th_hour(read):
    rows = [["Day", *range(1, 26)], ["25.10.2025", *range(24), ""], ["26.10.2025", *range(24, 49)]]
    assert read([";".join(map(str, row)) for row in rows], as_="load_kw", unit="kW").values == list(range(49))


@pytest.mark.parametrize(
    ("encoding", "header", "name"),
    [
        ("utf-16-le", "Load (kW)", "load_kw"),
        ("utf-32", "Load (kW)", "load_kw"),
        ("cp1252", "Österreich [€/kWh]", "price_per_kwh"),
        ("cp949", "사용량(kW)", "load_kw"),
        ("cp932", "発電(kW)", "pv_kw"),
        ("gbk", "负荷(kW)", "load_kw"),
        ("cp1251", "Нагрузка (kW)", "load_kw"),
    ],
)
def test_code_pages(read, encoding, header, name):
    assert read(f"Time,{header}\n{FIRST}\n{SECOND}".encode(encoding)).columns == {name: [1, 2]}


def test_the_column_that_is_asked_for_or_the_option_settles_the_code_page(read):
    data = f"Time,Zużycie (kW)\n{FIRST}\n{SECOND}".encode("cp1250")
    assert read(data, column="Zużycie").columns == {"load_kw": [1, 2]}
    assert read(data, encoding="cp1250").columns == {"load_kw": [1, 2]}


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(data := io.BytesIO())
    return data.getvalue()


def sheet(first, second):
    day = date(2025, 6, 14)
    return [
        [],
        [],
        [None, "Day", "Time", "Load (kW)"],
        [None, day, clock(0), first],
        [None, day, clock(1), second],
    ]


def test_a_workbook_s_own_numbers_dates_and_times_are_not_ambiguous(read):
    got = read(workbook(Notes=[["Made", datetime.fromisoformat("2025-07-01 09:00")]], Data=sheet(1.234, 987)))
    assert (got.start, got.values) == ("2025-06-14T00:00+02:00", [1.234, 987])


def test_stamps_that_drifted_by_milliseconds_do_not_become_ends(read):
    stamps = map(datetime.fromisoformat, ["2025-06-14 22:59:59.995", "2025-06-14 23:59:59.995"])
    got = read(workbook(Data=[["Time", "Load (kW)"], *([stamp, 1] for stamp in stamps)]))
    assert got.start == "2025-06-14T23:00+02:00"


def test_a_workbook_s_mistake_has_its_row_number(refusal):
    assert "line 5: 'True'" in refusal(workbook(Data=sheet(1, True)))


def test_one_of_several_sheets_must_be_named(read, refusal):
    data = workbook(North=sheet(1, 2), South=sheet(3, 4))
    assert "--sheet South" in refusal(data)
    assert read(data, sheet="south").values == [3, 4]


def test_a_damaged_workbook_or_another_archive_is_refused(refusal):
    assert "damaged" in refusal(workbook(Data=sheet(1, 2))[:-100])
    assert "damaged" in refusal(b"\xd0\xcf\x11\xe0" + bytes(600))
    with zipfile.ZipFile(data := io.BytesIO(), "w") as archive:
        archive.writestr("export.csv", HEADER)
    assert "Unpack it" in refusal(data.getvalue())


def test_a_sheet_with_a_cell_in_its_far_corner_is_refused_before_it_is_laid_out(refusal):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(data := io.BytesIO())
    assert "limit of 20,000,000 cells" in refusal(data.getvalue())


def test_a_workbook_is_measured_unpacked(refusal, monkeypatch):
    data = workbook(Data=[["x" * 30_000 + str(row)] for row in range(10)])
    monkeypatch.setattr(limits, "MAX_BYTES", 10 * len(data))
    assert "bytes unpacked" in refusal(data)


def test_a_shared_text_counts_for_each_cell_that_uses_it(refusal):
    # 20,000 cells of 30 kB are 600 MB.
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", "<workbook/>")
        archive.writestr("xl/sharedStrings.xml", f"<sst><si><t>{'x' * 30_000}</t></si></sst>")
        archive.writestr("xl/worksheets/sheet1.xml", '<row><c t="s"><v>0</v></c></row>' * 20_000)
    assert "bytes unpacked" in refusal(data.getvalue())


def test_too_many_rows_or_columns_are_refused(refusal):
    assert "limit of 6,000,000 rows" in refusal(b"\n" * 6_000_001)
    assert "limit of 2,000 columns" in refusal([HEADER, FIRST + ",1" * 2000, SECOND])


def test_a_file_that_is_too_large_absent_or_a_folder_is_refused(tmp_path):
    with (tmp_path / "large.csv").open("wb") as sparse:
        sparse.truncate(limits.MAX_BYTES + 1)
    for name, cause in (("large.csv", "limit of 500 MB"), ("absent.csv", "no such file"), (".", "a folder")):
        with pytest.raises(InputError, match=cause):
            read_series(tmp_path / name, ZoneInfo("UTC"))
