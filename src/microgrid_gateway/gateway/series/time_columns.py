"""Finds the columns that say when each row is, and joins them into one reading of the clock."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, tzinfo
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from . import vocabulary
from .dates import NO_DATE, day_numbers
from .numbers import is_number
from .numeric_stamps import (
    REPEATED,
    from_number,
    from_parts,
    hours_and_minutes,
    hours_and_parts,
    is_numeric_stamp,
    periods,
    whole_numbers,
)
from .options import Mark, Notify, Options, RefusalError, quoted
from .stamps import DAY_S, NO_CLOCK, Form, Stamps, form_of, not_a_stamp, read_stamps
from .table import JOINT, Block, Column, Ints, Mask, Table
from .units import power_unit
from .vocabulary import plain
from .zones import winter_time_doubt, zone_in_column, zone_in_titles, zone_named

_NO_TIME_OF_DAY = "no column holds a time of day. Write one like 13:45"
_MOST_PARTS_OF_AN_HOUR = 12
_DATE_IN_TITLE = re.compile(r"\d{1,4} ?[-/.년年] ?\d\d? ?[-/.월月] ?\d{1,4}[일日]?")
_OFFSET = re.compile(r"(UTC|GMT)?[-+]\d\d:\d\d|UTC|GMT|(CE|EE|WE)S?T|MES?Z|[BJK]ST|(AE|[ECMP])[SD]T")


@dataclass(frozen=True)
class TimeColumns:
    """Each is absent unless the file has it. ``date`` may hold the time of day too."""

    date: Column | None = None
    date_parts: Sequence[Column] = ()  # year, month and day
    clock: Column | None = None
    period: Column | None = None  # the number of the hour, or of the period within the day
    minute: Column | None = None
    part: Column | None = None  # the number of the interval within its hour
    end: Column | None = None
    offset: Column | None = None
    spare: Sequence[Column] = ()  # other stamps, which are not values either

    def __contains__(self, column: Column) -> bool:
        named = (self.date, self.clock, self.period, self.minute, self.part, self.end, self.offset)
        return any(each and each.number == column.number for each in (*named, *self.date_parts, *self.spare))

    @property
    def is_own_format(self) -> bool:
        return self.date is not None and vocabulary.squeezed(self.date.name) == "timestamp"


@dataclass(frozen=True)
class Times:
    """What the wall clock showed at each row, in seconds since 1970."""

    rows: Ints  # of the table
    wall_s: Ints
    offset_s: NDArray[np.float32]  # from UTC where the row says, else NaN
    zone: tzinfo  # of the rows that do not say
    length_s: Ints | None  # by the wall clock, where rows give their start and end
    mark: tuple[Mark, str] | None  # which end the file shows its stamps to be, and how
    text: Callable[[int], str]  # the stamp of a row of the table, as written

    def take(self, places: Ints | Mask) -> "Times":
        length_s = None if self.length_s is None else self.length_s[places]
        rows, wall_s, offset_s = self.rows[places], self.wall_s[places], self.offset_s[places]
        return replace(self, rows=rows, wall_s=wall_s, offset_s=offset_s, length_s=length_s)


def _mostly(column: Column, test: Callable[[Form], bool]) -> bool:
    forms = [form_of(cell) for cell in column.sample]
    return 2 * sum(bool(form and test(form)) for form in forms) >= len(forms) > 0


def _says(column: Column, words: re.Pattern[str]) -> bool:
    return any(words.search(plain(header)) for header in column.headers)


def _mark(column: Column) -> Mark | None:
    start, end = _says(column, vocabulary.START), _says(column, vocabulary.END)
    return None if start == end else "start" if start else "end"


def _varies(column: Column) -> bool:
    return len(set(column.sample)) > 1


def find_time_columns(table: Table, zone: ZoneInfo) -> TimeColumns:
    stamps = [column for column in table.columns if _mostly(column, lambda _: True)]
    # "Real-time load (kW)" is no time, whatever its numbers are.
    unitless = [column for column in table.columns if column.sample and not power_unit(column.name)]
    dated = [column for column in stamps if _mostly(column, lambda form: form.has_date)]
    dated = [column for column in dated if not _says(column, vocabulary.WRITTEN)] or dated
    numeric = [
        column
        for column in unitless
        if not dated and _says(column, vocabulary.TIME) and is_numeric_stamp(column.sample[0])
    ]

    def has_zone(column: Column) -> bool:
        return _mostly(column, lambda form: form.has_zone) or zone_named(column.name, zone) is not None

    def rank(column: Column, with_zone: bool = True) -> tuple[bool, ...]:
        local = _says(column, vocabulary.LOCAL)
        return not _varies(column), _mark(column) == "end", has_zone(column) != with_zone, not local

    def small_numbers(words: re.Pattern[str], digits: int = 3) -> Column | None:
        """A column of whole numbers whose short header is one of these words."""
        for column in unitless:
            named = _says(column, words) and len(plain(column.name).split()) <= 3
            if named and all(re.fullmatch(rf"\d{{1,{digits}}}{REPEATED}", cell) for cell in column.sample):
                return column
        return None

    dated = sorted(dated + numeric, key=rank)
    clocks = sorted(
        (column for column in stamps if not _mostly(column, lambda form: form.has_date)), key=rank
    )
    full = [column for column in dated if _has_clock(column)]
    found = TimeColumns(offset=next(filter(_holds_offsets, table.columns), None), spare=[*stamps, *numeric])
    clocks += filter(None, (_as_clock(column) for column in unitless if column not in stamps))
    for half in (each for each in unitless if {cell.upper() for cell in each.sample} <= {"AM", "PM"}):
        clocks, full = ([column.followed_by(half) for column in columns] for columns in (clocks, full))
    period = small_numbers(vocabulary.HOUR) or small_numbers(vocabulary.PERIOD)
    if full and (_tells_time_of_day(full[0]) or not (clocks or period)):
        return replace(found, date=full[0], end=_end_of(full[0], full[1:] + clocks))
    parts = [
        small_numbers(vocabulary.YEAR, 4),
        small_numbers(vocabulary.MONTH),
        small_numbers(vocabulary.DAY),
    ]
    if dated:
        date = min(dated, key=lambda column: (_mark(column) == "end", rank(column)))
        found = replace(found, date=date)
        clocks.sort(key=lambda column: rank(column, has_zone(date)))  # a local date needs the local clock
    elif all(parts):
        found = replace(found, date_parts=[*filter(None, parts)])
    if clocks and any("25:00" in block.text.split(JOINT) for block in clocks[0].blocks):
        clocks, period = [], clocks[0].rewritten(r"(\d+):00", r"\1")  # these are numbered hours
    if clocks:
        return replace(found, clock=clocks[0], end=_end_of(clocks[0], clocks[1:]))
    part = small_numbers(vocabulary.PERIOD)
    if period and part and part is not period and len(set(part.sample)) > 1:
        if len(set(part.sample)) > _MOST_PARTS_OF_AN_HOUR:
            return replace(found, period=part, spare=[*found.spare, period])
        return replace(found, period=period, part=part)
    return replace(found, period=period, minute=small_numbers(vocabulary.MINUTE) if period else None)


def _holds_offsets(column: Column) -> bool:
    # Alone, WEST is likelier a market's area than Portugal's summer.
    return bool(set(column.sample) - {"WEST"}) and all(map(_OFFSET.fullmatch, column.sample))


def _as_clock(column: Column) -> Column | None:
    """A time of day that looks like a number, 13.45 or 1345, with its colon put in."""
    if not _says(column, vocabulary.HOUR) and not _says(column, vocabulary.TIME):
        return None
    if all(re.fullmatch(r"[012]?\d\.[0-5]\d", cell) for cell in column.sample):
        return column.rewritten(r"(\d+)\.(\d\d)", r"\1:\2")
    whole = all(re.fullmatch(r"([012]?\d)?[0-5][05]|[05]", cell) for cell in column.sample)
    if whole and any(len(cell) > 2 for cell in column.sample):
        padded = column.rewritten(r"\d", r"00\g<0>").rewritten(r"\d\d", r"0\g<0>")
        return padded.rewritten(r"(\d+)(\d\d)", r"\1:\2")
    return None


def _has_clock(column: Column) -> bool:
    if is_number(column.sample[0]):
        return len(column.sample[0]) != len("20240601")
    return any((form := form_of(cell)) and form.has_clock for cell in column.sample)


def _tells_time_of_day(column: Column) -> bool:
    """False for a column that holds the day alone, though written with 00:00."""
    return _varies(column) and not all(re.search(r"[ T](0?0:00|12:00.*AM)", cell) for cell in column.sample)


def _end_of(start: Column, others: Sequence[Column]) -> Column | None:
    return next((each for each in others if _mark(each) == "end" and _mark(start) != "end"), None)


def read_times(
    table: Table, columns: TimeColumns, has_value: Mask, zone: ZoneInfo, options: Options, notify: Notify
) -> Times:
    timed = columns.clock or columns.period or columns.date
    if timed is None:
        raise RefusalError(_NO_TIME_OF_DAY, table.line(0))
    shown = [
        column for column in (columns.date, *columns.date_parts, columns.clock, columns.period) if column
    ]
    named = next(filter(None, (zone_named(each.name, zone) for each in shown)), None)
    own_zone = named or zone_in_column(table, zone) or zone_in_titles(table.titles, zone) or zone

    dated, stamps = _dates(table, columns, zone)
    days = day_numbers(stamps.dates, table, dated, options.date_order, notify)
    mark = (end, f"the header is {quoted(timed.name)}") if (end := _mark(timed)) else None
    if columns.clock:
        stamps = read_stamps(table, columns.clock, zone)
        if (stamps.clock_s == NO_CLOCK).any():
            raise not_a_stamp(table, columns.clock, int(stamps.clock_s.argmin()))
    elif columns.period and columns.minute:
        stamps = hours_and_minutes(table, columns.period, columns.minute)
    elif columns.period and columns.part:
        stamps = hours_and_parts(table, columns.period, columns.part, days, has_value, own_zone)
        mark = "start", "the intervals are numbered within their hour"
    elif columns.period:
        stamps, from_one = periods(table, columns.period, days, has_value, own_zone)
        if from_one and not mark:
            mark = "end", "the day's periods are numbered from 1"
    if (stamps.clock_s == NO_CLOCK).all() and len(np.unique(days)) < len(days):
        raise RefusalError(_NO_TIME_OF_DAY, table.line(0))
    clock_s = np.maximum(stamps.clock_s, 0)
    if not mark and ((clock_s == DAY_S) & has_value).any() and not (clock_s == 0).any():
        mark = "end", "the days run to 24:00"

    offset_s = stamps.offset_s
    # Beside stamps that are in UTC, a column of offsets only says what the local clock showed.
    if columns.offset and named != UTC:
        offset_s = np.where(np.isnan(offset_s), _offsets_s(table, columns.offset, zone), offset_s)
    if own_zone is not zone and np.isnan(offset_s).any():
        notify(f"the stamps are read in {own_zone}, as the file says")
    elif np.isnan(offset_s).any():
        notify(f"stamps without an offset are read as local time in {zone.key}")
        if doubt := winter_time_doubt([*(each.name for each in shown), *table.titles], days, zone):
            notify(doubt)
    end_s = _stamps(table, columns.end, zone).clock_s.clip(0) if columns.end else stamps.end_clock_s
    length_s = (end_s - clock_s) % DAY_S if (end_s != NO_CLOCK).all() else None

    def text(row: int) -> str:
        return quoted(" ".join(column[row] for column in shown))

    times = Times(np.arange(len(table)), days * DAY_S + clock_s, offset_s, own_zone, length_s, mark, text)
    return times.take(stamps.clock_s != NO_CLOCK) if columns.period else times


def _stamps(table: Table, column: Column, zone: ZoneInfo) -> Stamps:
    return from_number(table, column) if is_number(column.sample[0]) else read_stamps(table, column, zone)


def _dates(table: Table, columns: TimeColumns, zone: ZoneInfo) -> tuple[Column, Stamps]:
    """A date for every row, with the column to blame for a wrong one."""
    if columns.date_parts:
        return columns.date_parts[-1], from_parts(
            *(whole_numbers(table, part) for part in columns.date_parts)
        )
    column = columns.date or _date_in_titles(table)
    stamps = _stamps(table, column, zone)
    has_date = stamps.dates != NO_DATE
    if (columns.clock or columns.period) and has_date[0]:
        # Where the time has its own column, a day's date may stand in its first row only.
        latest = np.maximum.accumulate(np.where(has_date, np.arange(len(table)), 0))
        return column, replace(stamps, dates=stamps.dates[latest])
    if not has_date.all():
        raise not_a_stamp(table, column, int(has_date.argmin()))
    return column, stamps


def _date_in_titles(table: Table) -> Column:
    """A daily report has its date above the table: as good as in its first row."""
    dates = {date for title in table.titles for date in _DATE_IN_TITLE.findall(title) if form_of(date)}
    if len(dates) != 1:
        raise RefusalError("the rows have a time of day but no date. Add a column for it", table.line(0))
    return Column(0, ("the title",), [Block(0, dates.pop())])


def _offsets_s(table: Table, column: Column, zone: ZoneInfo) -> NDArray[np.float32]:
    return read_stamps(table, column.rewritten(r"[^\0]+", r"1970-01-01T00:00\g<0>"), zone).offset_s
