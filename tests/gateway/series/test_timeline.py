"""Steps, gaps, the two ends of an interval, and clock changes. Berlin's are on 30 March and 26 October."""

import pytest


def day(date, clocks, header="Time,Load (kW)"):
    """A row for each time of day, with the values 1, 2, 3 and so on."""
    return [header, *(f"{date} {clock},{value}" for value, clock in enumerate(clocks.split(), 1))]


def counting(count):
    return list(range(1, count + 1))


def test_missing_rows_and_empty_cells_are_gaps_and_are_reported(read):
    got = read([*day("2025-06-14", "00:00 00:15 01:00"), "2025-06-14 01:15,", "2025-06-14 01:30,0"])
    assert got.values == [1, 2, None, None, 3, None, 0]
    assert "2 gaps in load_kw, 3 of 7 steps: 30 minutes from 2025-06-14T00:30+02:00" in got.notes


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize(
    ("date", "clocks", "stamps", "start"),
    [
        ("2025-03-30", "01:00 01:30 03:00 03:30", None, "01:00+01:00"),
        ("2025-03-30", "01:00 01:30 03:00 03:30", "end", "00:30+01:00"),
        ("2025-03-30", "01:00 01:30 02:00 03:30 04:00", None, "00:30+01:00"),
        ("2025-10-26", "01:00 02:00 02:00 03:00", None, "01:00+02:00"),
        ("2025-10-26", "01:30 02:00 02:30 02:00 02:30 03:00", None, "01:30+02:00"),
        ("2025-10-26", "01:30 02:00 02:30 02:00 02:30 03:00", "end", "01:00+02:00"),
        ("2025-10-26", "01:30 02:00 02:30 03:00 02:30 03:00 03:30", None, "01:00+02:00"),
        ("2025-10-26", "02:00 02:30 03:00 03:30", None, "02:00+01:00"),
    ],
)
def test_local_time_runs_straight_through_a_clock_change(read, date, clocks, stamps, start, newest_first):
    header, *rows = day(date, clocks)
    got = read([header, *(rows[::-1] if newest_first else rows)], stamps=stamps)
    assert (got.start, got.values) == (f"{date}T{start}", counting(len(rows)))


def test_a_repeated_hour_that_was_sorted_as_text_is_untangled(read):
    assert read(day("2025-10-26", "01:30 02:00 02:00 02:30 02:30 03:00")).values == [1, 2, 4, 3, 5, 6]


def test_a_repeated_hour_that_comes_once_leaves_a_gap(read):
    got = read(day("2025-10-26", "00:00 01:00 02:00 03:00 04:00"))
    assert got.values == [1, 2, 3, None, 4, 5]
    assert "(line 4) comes twice in Europe/Berlin but once in the file" in got.notes


@pytest.mark.parametrize("header", ["Time,Load (kW)", "Time (CET),Load (kW)"])
def test_a_meter_that_ignores_summer_time_is_not_shifted(read, refusal, header):
    rows = day("2025-03-30", "01:00 02:00 03:00 04:00", header)
    assert "line 3: '2025-03-30 02:00' has a value" in refusal(rows)
    assert "--timezone Etc/GMT-1" in refusal(rows)
    assert read(rows, "Etc/GMT-1").values == [1, 2, 3, 4]


def test_an_empty_row_for_the_skipped_hour_is_no_gap(read):
    rows = ["MTU,Price [EUR/MWh]", *(f"30.03.2025 0{h}:00 - 30.03.2025 0{h + 1}:00,{h}0" for h in range(4))]
    rows[3] = rows[3].removesuffix("20")
    assert read(rows).values == [0, 0.01, 0.03]


@pytest.mark.parametrize(
    ("date", "ranges"),
    [
        ("2025-03-30", "00:00-01:00 01:00-03:00 03:00-04:00"),
        ("2025-03-30", "01:30-01:45 01:45-03:00 03:00-03:15"),
        ("2025-10-26", "01:00-02:00 02:00-02:00 02:00-03:00 03:00-04:00"),
        ("2025-10-26", "02:00-02:30 02:30-02:00 02:00-02:30 02:30-03:00"),
    ],
)
def test_a_range_across_a_clock_change_is_one_step_long(read, date, ranges):
    assert read(day(date, ranges)).values == counting(len(ranges.split()))


@pytest.mark.parametrize(
    ("date", "numbers"),
    [
        ("2025-06-14", counting(24)),
        ("2025-06-14", range(24)),
        ("2025-06-14", counting(48)),
        ("2025-06-14", counting(96)),
        ("2025-03-30", counting(23)),
        ("2025-03-30", counting(46)),
        ("2025-03-30", [1, 2, *range(4, 25)]),
        ("2025-10-26", counting(25)),
        ("2025-10-26", counting(100)),
        ("2025-10-26", [1, 2, 3, 25, *range(4, 25)]),
        ("2025-10-26", [f"{hour:02}:00" for hour in counting(25)]),
        ("2025-10-26", [1, 2, 3, *range(3, 25)]),
        ("2025-10-26", [1, 2, "3A", "3B", *range(4, 25)]),
        ("2025-10-26", [1, 2, "2A", *range(3, 25)]),
    ],
)
def test_numbered_periods_fill_their_day(read, date, numbers):
    got = read(["Date;Period;Load (kW)", *(f"{date};{n};{value}" for value, n in enumerate(numbers, 1))])
    assert (got.start[:16], got.values) == (f"{date}T00:00", counting(len(numbers)))


@pytest.mark.parametrize(
    ("date", "hours"),
    [
        ("2025-06-14", range(24)),
        ("2025-06-14", counting(24)),
        ("2025-03-30", counting(23)),
        ("2025-10-26", counting(25)),
        ("2025-10-26", [1, 2, 3, *range(3, 25)]),
    ],
)
def test_intervals_may_be_numbered_within_their_hour(read, date, hours):
    cells = [f"{date};{hour};{part}" for hour in hours for part in counting(4)]
    got = read(["Date;Hour;Interval;Load (kW)", *(f"{each};{value}" for value, each in enumerate(cells, 1))])
    assert (got.start[:16], got.step_min, got.values) == (f"{date}T00:00", 15, counting(len(cells)))


def test_minutes_may_count_through_hours_that_are_numbered_from_1(read):
    rows = [f"2025-06-14;{hour};{minute};{hour}" for hour in counting(24) for minute in (30, 60)]
    got = read(["Date;Hour;Minute;Load (kW)", *rows])
    assert (got.start, got.values[:3]) == ("2025-06-14T00:00+02:00", [1, 1, 2])


def test_a_25th_hour_on_an_ordinary_day_is_refused(refusal):
    rows = ["Date;Hour;Load (kW)", *(f"2025-06-14;{hour};1" for hour in counting(25))]
    assert "line 26: that day has no period 25" in refusal(rows)


@pytest.mark.parametrize(
    "midnight", ["2025-06-14 24:00", "2025-06-14 00:00", "2025-06-15 00:00", "2025-06-14 23:59"]
)
def test_a_day_that_closes_at_midnight_has_end_stamps(read, midnight):
    got = read([*day("2025-06-14", " ".join(f"{hour:02}:00" for hour in range(1, 24))), f"{midnight},24"])
    assert (got.start, got.values) == ("2025-06-14T00:00+02:00", counting(24))
    assert "taken as the end of its interval" in got.notes


def test_a_day_s_first_row_repeated_at_its_end_does_not_close_it(refusal):
    clocks = " ".join(f"{hour % 24:02}:00" for hour in range(25))
    assert "the same instant as line 2" in refusal(day("2025-06-14", clocks))


def test_the_own_format_has_start_stamps_and_needs_no_note(read):
    got = read(["timestamp,load_kw", "2025-06-14T23:00+02:00,1", "2025-06-15T00:00+02:00,2"])
    assert (got.start, got.notes) == ("2025-06-14T23:00+02:00", "")


def test_stamps_that_look_like_ends_are_ends_in_an_export_and_get_a_note_in_the_own_format(read):
    rows = [*(f"2025-06-14 {hour:02}:00,1" for hour in range(1, 24)), "2025-06-15 00:00,1"]
    assert read(["Timestamp,Load (kW)", *rows]).start == "2025-06-14T00:00+02:00"
    own = read(["Timestamp,Load kW", *rows])
    assert own.start == "2025-06-14T01:00+02:00"
    assert "these look like ends" in own.notes


def test_an_export_that_does_not_say_which_end_is_noted(read):
    assert (
        "taken as the start of its interval: the file does not say"
        in read(day("2025-06-14", "10:00 11:00")).notes
    )


def test_two_rows_for_one_instant_are_refused_until_one_is_chosen(read, refusal):
    rows = day("2025-06-14", "00:00 01:00 01:00 02:00")
    assert "line 4: '2025-06-14 01:00' is the same instant as line 3" in refusal(rows)
    assert "--duplicates last" in refusal(rows)
    assert read(rows, duplicates="first").values == [1, 2, 4]
    assert read(rows, duplicates="last").values == [1, 3, 4]


def test_the_refusal_says_how_many_rows_a_choice_would_drop(refusal):
    assert "the first of 2 such rows" in refusal(day("2025-06-14", "01:00 02:00 01:00 02:00"))


def test_rows_out_of_order_are_sorted(read):
    got = read(day("2025-06-14", "00:00 02:00 01:00 03:00"))
    assert got.values == [1, 3, 2, 4]
    assert "out of order" in got.notes


def test_a_logger_may_drift_by_seconds(read):
    got = read(day("2025-06-14", "10:00:02 10:05:01 10:09:58 10:15:04"))
    assert (got.start, got.step_min, got.values) == ("2025-06-14T10:00+02:00", 5, [1, 2, 3, 4])


def test_a_stamp_off_the_step_is_refused(refusal):
    message = refusal(day("2025-06-14", "00:00 00:15 00:30 00:37 00:45 01:00"))
    assert "line 5: '2025-06-14 00:37' is off the step of 15 minutes" in message


def test_a_change_of_step_is_not_taken_for_gaps(refusal):
    clocks = [f"{hour:02}:00" for hour in range(14)] + [
        f"{h}:{m:02}" for h in range(14, 24) for m in (0, 15, 30, 45)
    ]
    assert "line 2: from here the rows are 1 hour apart" in refusal(day("2025-06-14", " ".join(clocks)))


def test_ranges_may_change_their_length(read):
    # 1 kWh in an hour is 1 kW throughout; 2 and 3 kWh in half an hour are 4 and 6 kW.
    got = read(day("2025-06-14", "00:00-01:00 01:00-01:30 01:30-02:00", "Time,Load (kWh)"))
    assert (got.step_min, got.values) == (30, [1, 1, 4, 6])


@pytest.mark.parametrize(
    ("stamps", "cause"),
    [
        (["2025-06-14 00:00:00", "2025-06-14 00:00:10"], "10 seconds apart"),
        (["2025-06-14 00:00", "2025-06-15 00:00"], "1 day apart"),
        (["2025-06-14", "2025-06-15"], "1 day apart"),
        (["2025-06-14 00:00 - 2025-06-15 00:00", "2025-06-15 00:00 - 2025-06-16 00:00"], "1 day apart"),
        (["2025-06-14 00:00"], "one row does not show the step"),
        (["2025-06-14 00:00", "2025-06-14 00:01", "2125-06-14 00:02"], "line 4: the stamps span more than"),
    ],
)
def test_steps_and_spans_beyond_the_limits_are_refused(refusal, stamps, cause):
    assert cause in refusal(["Time,Load (kW)", *(f"{stamp},1" for stamp in stamps)])
