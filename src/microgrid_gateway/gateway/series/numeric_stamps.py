"""Times that are written as bare numbers: Unix time, 202406011200, spreadsheet days, numbered periods."""

import re
from dataclasses import replace
from datetime import tzinfo

import numpy as np

from .dates import encode
from .options import RefusalError, quoted
from .stamps import DAY_S, NO_CLOCK, Stamps, not_a_stamp
from .table import Column, Ints, Mask, Table
from .zones import offsets_s

# The digits of a date in this century. As Unix time they would be no earlier than 2033.
_PACKED = re.compile(r"20\d\d[01]\d[0-3]\d(\d\d){0,3}")
_UNIX = re.compile(r"1\d{9}(\d{3})?(\.\d+)?")
_SPREADSHEET_DAY = re.compile(r"[345]\d{4}([.,]\d+)?")
_SPREADSHEET_1970 = 25_569
_PERIOD_LENGTHS_S = (3600, 1800, 900, 600, 300)
# Markets tell the two of a repeated hour apart as 3A and 3B, 02X or 2*. Their order does that too.
_REPEAT_MARKS = "ABXabx*"
REPEATED = f"[{_REPEAT_MARKS}]?"


def is_numeric_stamp(cell: str) -> bool:
    return any(kind.fullmatch(cell) for kind in (_PACKED, _UNIX, _SPREADSHEET_DAY))


def _matching(table: Table, column: Column, kind: re.Pattern[str]) -> Column:
    for row, cell in enumerate(column):
        if not kind.fullmatch(cell):
            raise not_a_stamp(table, column, row)
    return column


def whole_numbers(table: Table, column: Column) -> Ints:
    cells = _matching(table, column, re.compile(rf"\d{{1,4}}{REPEATED}"))
    return np.fromiter((int(cell.rstrip(_REPEAT_MARKS)) for cell in cells), np.int64)


def from_parts(year: Ints, month: Ints, day: Ints) -> Stamps:
    return replace(Stamps.blank(len(year)), dates=encode(year, month.clip(0, 99), day.clip(0, 99)))


def from_number(table: Table, column: Column) -> Stamps:
    kind = next((kind for kind in (_PACKED, _UNIX) if kind.fullmatch(column.sample[0])), _SPREADSHEET_DAY)
    cells = _matching(table, column, kind)
    blank = Stamps.blank(len(table))
    if kind is _PACKED:
        dates, clock = np.divmod(np.fromiter((int(cell.ljust(14, "0")) for cell in cells), np.int64), 10**6)
        clock_s = clock // 10_000 * 3600 + clock // 100 % 100 * 60 + clock % 100
        if (wrong := (clock_s > DAY_S) | (clock // 100 % 100 >= 60)).any():
            raise not_a_stamp(table, column, int(wrong.argmax()))
        return replace(blank, dates=dates, clock_s=clock_s)
    numbers = np.fromiter((float(cell.replace(",", ".")) for cell in cells), np.float64)
    if kind is _UNIX:
        seconds = np.where(numbers > 1e11, numbers / 1000, numbers)
        blank.offset_s[:] = 0
    else:
        seconds = (numbers - _SPREADSHEET_1970) * DAY_S
    days, clock_s = np.divmod(seconds.round().astype(np.int64), DAY_S)
    months = days.astype("datetime64[D]").astype("datetime64[M]")
    year, month = np.divmod(months.astype(np.int64), 12)
    dates = encode(year + 1970, month + 1, days - months.astype("datetime64[D]").astype(np.int64) + 1)
    return replace(blank, dates=dates, clock_s=clock_s)


def hours_and_minutes(table: Table, hour: Column, minute: Column) -> Stamps:
    hours, minutes = whole_numbers(table, hour), whole_numbers(table, minute)
    # There is no 24:15, unless the hours are numbered from 1.
    from_one = hours.min() > 0 and ((hours == 24) & (minutes > 0)).any()
    clock_s = (hours - from_one) * 3600 + minutes * 60
    for column, wrong in ((minute, minutes > 60), (hour, clock_s > DAY_S)):
        if wrong.any():
            raise not_a_stamp(table, column, int(wrong.argmax()))
    return replace(Stamps.blank(len(table)), clock_s=clock_s)


def hours_and_parts(
    table: Table, hour: Column, part: Column, days: Ints, has_value: Mask, zone: tzinfo
) -> Stamps:
    """The start of intervals that are numbered within their hour."""
    stamps, from_one = periods(table, hour, days, has_value, zone)
    parts = whole_numbers(table, part)
    parts -= parts.min()
    length_s = 3600 // (parts.max() + 1)
    if length_s not in _PERIOD_LENGTHS_S:
        raise RefusalError(
            f"the numbers under {quoted(part.name)} do not divide an hour. Export whole hours",
            table.line(int(parts.argmax())),
        )
    start_s = stamps.clock_s - 3600 * from_one + parts * length_s
    return replace(stamps, clock_s=np.where(stamps.clock_s == NO_CLOCK, NO_CLOCK, start_s))


def periods(table: Table, column: Column, days: Ints, has_value: Mask, zone: tzinfo) -> tuple[Stamps, bool]:
    """The time of day of numbered hours or periods, and whether they count from 1 and so mark their end."""
    numbers = whole_numbers(table, column)
    stamps = Stamps.blank(len(table))
    from_one = numbers.min() == 1 or (numbers.min() > 0 and numbers.max() >= 24)
    count = numbers + (not from_one)
    length_s = next((each for each in _PERIOD_LENGTHS_S if count.max() * each <= DAY_S + 3600), 0)
    says_hour = not re.search("period|interval|slot", column.name, re.IGNORECASE)
    if count.max() * length_s < DAY_S - 3600 and not (length_s == 3600 and says_hour):
        raise RefusalError(
            f"the numbers under {quoted(column.name)} run to {numbers.max()}, which does not show how "
            "long each period is. Export whole days",
            table.line(int(numbers.argmax())),
        )
    stamps.clock_s[:] = numbers * length_s

    # Markets count straight through the 23 or 25 hours of a day on which the clock changes.
    at_start, at_end = offsets_s(days * DAY_S, zone)[0], offsets_s((days + 1) * DAY_S - 1, zone)[1]
    day_s = DAY_S + at_start - at_end
    for day in np.unique(days[(day_s != DAY_S) & has_value]):
        rows = days == day
        if count[rows & has_value].max() * length_s == day_s[rows][0]:
            stamps.offset_s[rows] = at_start[rows]
            # Some call the repeated hour 25, and list it where it falls.
            last = numbers[rows].argmax()
            if (np.diff(np.delete(numbers[rows], last)) == 1).all():
                stamps.clock_s[rows] = np.sort(stamps.clock_s[rows])
    beyond = count * length_s > np.where(np.isnan(stamps.offset_s), DAY_S, day_s)
    if (beyond & has_value).any():
        row = int((beyond & has_value).argmax())
        raise RefusalError(
            f"that day has no period {numbers[row]} in {zone}. Check the zone", table.line(row)
        )
    stamps.clock_s[beyond] = NO_CLOCK  # some tables keep an empty 25th hour for every day
    return stamps, bool(from_one)
