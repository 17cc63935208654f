"""How a time may be written."""

import pytest

# Two quarter-hours from 13:00 on 14 June 2025 in Berlin. `@` stands for the minutes.
SPELLINGS = [
    "2025-06-14T13:@+02:00",
    "2025-06-14T11:@:00Z",
    "2025-06-14t11:@:00.000z",
    "2025-06-14 03:@-08:00",
    "2025-06-14 13:@:00+02",
    "2025-06-14 13:@:00 +0200",
    "2025-06-14T13:@+02:00[Europe/Berlin]",
    "2025-06-14 11:@:00 UTC",
    "2025-06-14 13:@ (CEST)",
    "2025-06-14 07:@ EDT",
    "2025-06-14 14:@ GMT+3",
    "2025/6/14 13:@",
    "2025.06.14. 13:@",
    "2025. 6. 14. 오후 1:@:00",
    "2025년 06월 14일 13시 @분",
    "2025年6月14日 13:@",
    "20250614T13@00",
    "20250614:13@",
    "20250614 13:@",
    "2025061413@",
    "14.06.2025 13:@",
    "14.06.2025, 13:@ Uhr",
    "14.6.2025 13.@",
    "14/06/2025 13h@",
    "14-06-2025 13:@",
    "6/14/2025 1:@ PM",
    "6/14/2025, 1:@:00\u202fp.m.",
    "06/14/25 01:@pm",
    "14-Jun-25 13:@",
    "14JUN2025:13:@:00",
    "Sa, 14. Juni 2025 13:@",
    "14 juin 2025 13:@",
    "Jun 14, 2025 1:@ PM",
    "Saturday, June 14th, 2025 at 1:@ PM",
    "Sat Jun 14 2025 07:@:00 GMT-0400 (Eastern Daylight Time)",
    "2025-06-14 13:@:00 DST",
    '="2025-06-14 13:@"',
]


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_is_the_same_instant(read, spelling):
    got = read(["Time;Load (kW)", spelling.replace("@", "00") + ";1", spelling.replace("@", "15") + ";2"])
    assert (got.start, got.step_min, got.values) == ("2025-06-14T13:00+02:00", 15, [1, 2])


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("Date;Time", "14.06.2025;13:00", "14.06.2025;13:15"),
        ("Time;Date", "1:00 PM;6/14/2025", "1:15 PM;6/14/2025"),
        ("Date;Time", "14.06.2025;13:00", ";13:15"),
        ("Datum;Zeit", "14.06.2025;13.00", "14.06.2025;13.15"),
        ("Date;Time", "14.06.2025;1300", "14.06.2025;1315"),
        ("Date;Time;Half", "14.06.2025;1:00;PM", "14.06.2025;1:15;PM"),
        ("time;local_time", "2025-06-14 11:00;2025-06-14 13:00", "2025-06-14 11:15;2025-06-14 13:15"),
        ("Date;Time", "20250614;13:00", "20250614;13:15"),
        ("Date;Time", "2025-06-14 00:00:00;13:00", "2025-06-14 00:00:00;13:15"),
        ("Date;Time", "14.06.2025;13:00-13:15", "14.06.2025;13:15-13:30"),
        ("Date;Start time;End time", "2025-06-14;13:00;13:14", "2025-06-14;13:15;13:29"),
        ("End;Start", "2025-06-14 13:15;2025-06-14 13:00", "2025-06-14 13:30;2025-06-14 13:15"),
        ("Interval", "2025-06-14 13:00-13:15", "2025-06-14 13:15-13:30"),
        ("Interval", "14.06.2025 13:00 - 14.06.2025 13:15", "14.06.2025 13:15 - 14.06.2025 13:30"),
        ("Interval", "2025-06-14T11:00Z/2025-06-14T11:15Z", "2025-06-14T11:15Z/2025-06-14T11:30Z"),
        ("Read Date and End Time", "14-06-2025 13:15", "14-06-2025 13:30"),
        ("Time", "2025-06-14 13:14", "2025-06-14 13:29"),
        ("Time (UTC)", "2025-06-14 11:00", "2025-06-14 11:15"),
        ("Time (UTC+1)", "2025-06-14 12:00", "2025-06-14 12:15"),
        ("Time (EET/EEST)", "2025-06-14 14:00", "2025-06-14 14:15"),
        ("TimeDK;TimeUTC", "2025-06-14 13:00;2025-06-14 11:00", "2025-06-14 13:15;2025-06-14 11:15"),
        ("Time;Offset", "2025-06-14 12:00;+01:00", "2025-06-14 12:15;+01:00"),
        ("Issued;Time", "2025-06-13 09:00;2025-06-14 13:00", "2025-06-13 09:00;2025-06-14 13:15"),
        ("Year;Month;Day;Hour;Minute", "2025;6;14;13;0", "2025;6;14;13;15"),
        ("Time;Zone", "2025-06-14 07:00;America/New_York", "2025-06-14 07:15;America/New_York"),
        ("Time;Zone", "2025-06-14 11:00;GMT", "2025-06-14 11:15;GMT"),
        ("Time;Zone", "2025-06-14 13:00;WEST", "2025-06-14 13:15;WEST"),
        ("Time (UTC);Offset", "2025-06-14 11:00;+02:00", "2025-06-14 11:15;+02:00"),
        ("Date;Revised;Time", "14.06.2025;15.06.2025 07:38;13:00", "14.06.2025;16.06.2025 07:39;13:15"),
        ("Start", "1749898800", "1749899700"),
        ("timestamp", "1749898800", "1749899700"),
        ("time", "1749898800000", "1749899700000"),
        ("Datum", "45822,5416667", "45822,5520833"),
    ],
)
def test_columns_of_time_are_joined(read, header, first, second):
    got = read([f"{header};Load (kW)", f"{first};1", f"{second};2"])
    assert (got.start, got.step_min, got.values) == ("2025-06-14T13:00+02:00", 15, [1, 2])


def test_a_title_may_name_the_zone_but_the_time_of_export_does_not(read):
    table = ["Time,Load (kW)", "2025-06-14 11:00,1", "2025-06-14 11:15,2"]
    assert read(["Time zone: UTC", *table]).start == "2025-06-14T13:00+02:00"
    assert read(["Exported 2025-07-01 09:00 UTC", *table]).start == "2025-06-14T11:00+02:00"


def test_twelve_is_midnight_in_the_morning_and_noon_in_the_afternoon(read):
    hours = [f"6/14/2025 {hour % 12 or 12}:00 {'AM' if hour < 12 else 'PM'},{hour}" for hour in range(24)]
    got = read(["Time,Load (kW)", *hours])
    assert (got.start, got.values) == ("2025-06-14T00:00+02:00", list(range(24)))


def test_a_date_alone_among_stamps_is_midnight(read):
    assert read(["Time,Load (kW)", "2025-06-14 23:45,1", "2025-06-15,2", "2025-06-15 00:15,3"]).values == [
        1,
        2,
        3,
    ]


ONE_DAY = ["Time,Load (kW)", "07/01/2024 00:00,1", "07/01/2024 01:00,2"]


def test_one_day_does_not_show_day_from_month(read, refusal):
    message = refusal(ONE_DAY)
    assert "line 2: '07/01/2024 00:00' may be written day first or month first" in message
    assert "--date-order dmy" in message
    assert read(ONE_DAY, date_order="dmy").start == "2024-01-07T00:00+01:00"
    assert read(ONE_DAY, date_order="mdy").start == "2024-07-01T00:00+02:00"


def test_days_that_follow_on_show_the_order(read):
    got = read(["Time,Load (kW)", "07/01/2024 22:00,1", "07/01/2024 23:00,2", "07/02/2024 00:00,3"])
    assert (got.start, got.values) == ("2024-07-01T22:00+02:00", [1, 2, 3])
    assert "month first" in got.notes


def test_dots_or_a_pattern_in_the_header_show_the_order(read):
    assert read([line.replace("/", ".") for line in ONE_DAY]).start == "2024-01-07T00:00+01:00"
    assert read(["MM/DD/YYYY hh:mm,Load (kW)", *ONE_DAY[1:]]).start == "2024-07-01T00:00+02:00"


def test_dates_that_a_spreadsheet_half_converted_are_refused(refusal):
    assert "swapped day and month" in refusal(["Time,Load (kW)", "2025-12-01 23:00,1", "13/01/2025 00:00,2"])


def test_both_orders_in_one_file_are_refused(refusal):
    message = refusal(["Time,Load (kW)", "13/01/2024 00:00,1", "01/13/2024 01:00,2"])
    assert "line 3: '01/13/2024 01:00' is not a date when read day first" in message


@pytest.mark.parametrize(
    "stamp",
    ["2025-02-30 00:00", "2025-06-14 25:00", "2025-06-14 00:61", "2025-06-14 0x:00", "0001-01-01 00:00"],
)
@pytest.mark.parametrize("line", [2, 4, 6])
def test_an_impossible_stamp_is_refused_wherever_it_stands(refusal, stamp, line):
    rows = [f"2025-06-14 0{hour}:00,1" for hour in range(4)]
    rows.insert(line - 2, f"{stamp},1")
    assert f"line {line}: '{stamp}'" in refusal(["timestamp,load_kw", *rows])


def test_a_local_date_goes_with_the_local_clock(read):
    got = read(["Date,Time UTC,Time,Load (kW)", "2025-06-14,23:00,01:00,1", "2025-06-14,00:00,02:00,2"])
    assert (got.start, got.values) == ("2025-06-14T01:00+02:00", [1, 2])


def test_a_zone_listed_by_its_winter_offset_keeps_its_summer_time(read):
    table = ["Time,Load (kW)", "2025-06-14 11:00,1", "2025-06-14 11:15,2"]
    assert read(["Time zone: (UTC+01:00) Amsterdam, Berlin", *table]).start == "2025-06-14T11:00+02:00"
    assert read(["Time zone: UTC+01:00", *table]).start == "2025-06-14T12:00+02:00"


def test_a_region_s_own_name_is_its_local_time_and_its_winter_name_gets_a_note(read):
    got = read(["Time,Load (kW)", "2025-06-14 11:00 ET,1", "2025-06-14 11:15 ET,2"], "America/New_York")
    assert got.start == "2025-06-14T11:00-04:00"
    summer = ["Time (EST),Load (kW)", "2025-06-14 11:00,1", "2025-06-14 11:15,2"]
    assert "--timezone Etc/GMT+5" in read(summer, "America/New_York").notes
    assert "Etc/GMT" not in read([row.replace("-06-", "-01-") for row in summer], "America/New_York").notes
