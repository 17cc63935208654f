"""Tables with days along one side and times of day along the other, as a row for each interval."""

import re

from . import limits
from .numbers import is_number
from .stamps import form_of
from .table import Column, Table
from .units import power_unit, price_unit, without_unit

FEWEST_TIME_HEADERS = 23
_TIME_OF_DAY = re.compile(r"(^|[ T])(?!0?0:00)\d\d?:\d\d")
_CLOCK_AMONG_WORDS = re.compile(r"(?i)\D*(\d\d?(?::\d\d)?\s?[ap]m|\d\d?:\d\d|[012]\d[0-5][05])\b\D*")
_NUMBERED = re.compile(r"((?:[^\W\d]| ){0,20})\.?(\d{1,3})[ _]?[^\W\d]{0,10}")


def unfolded(table: Table) -> Table | None:
    """None for a table that has a row for each interval already."""
    if times := _time_headers(table):
        return _from_rows_of_days(table, times)
    days = [column for column in table.columns if _is_date(_label(column))]
    rest = [column for column in table.columns if column not in days]
    if days and not any(_is_date(cell, alone=False) for column in rest for cell in column.sample[:1]):
        return _from_columns_of_days(table, days, rest)
    return None


def _label(column: Column) -> str:
    return without_unit(column.headers[-1]) if column.headers else ""


def _is_date(text: str, alone: bool = True) -> bool:
    form = form_of(text.removesuffix(" 00:00:00"))
    return bool(form and form.has_date and not (alone and form.has_clock))


def _values_header(first: Column) -> tuple[str, ...]:
    unit = price_unit(first.name) if "/" in first.name else power_unit(first.name)
    return ("values", f"({unit.text})") if unit else ("values",)


def _time_headers(table: Table) -> dict[int, str]:
    """In a file with a row per day: the time of day or the period's number, by column."""
    labels = dict(enumerate(map(_label, table.columns)))
    clocks = {at: label for at, label in labels.items() if (form := form_of(label)) and not form.has_date}
    if len(clocks) >= FEWEST_TIME_HEADERS:
        return clocks
    # Where the rows have a time of day of their own, other columns with numbers in their names are meters.
    if any(_TIME_OF_DAY.search(cell) for column in table.columns for cell in column.sample[:5]):
        return {}
    clocks = {
        at: re.sub(r"^(\d\d)(\d\d)$", r"\1:\2", match[1])
        for at, label in labels.items()
        if (match := _CLOCK_AMONG_WORDS.fullmatch(label))
    }
    if len(clocks) >= FEWEST_TIME_HEADERS:
        return clocks
    matches = {at: match for at, label in labels.items() if (match := _NUMBERED.fullmatch(label))}
    words = [match[1] for match in matches.values()]
    numbers = {at: match[2] for at, match in matches.items() if words.count(match[1]) >= FEWEST_TIME_HEADERS}
    counts = [int(number) for number in numbers.values()]
    return numbers if counts and counts[0] <= 1 and counts == sorted(counts) else {}


def _from_rows_of_days(table: Table, times: dict[int, str]) -> Table:
    limits.enforce(len(table) * len(times), limits.MAX_ROWS, "rows")
    labels = list(times.values())
    if re.fullmatch(r"(?i)0?0:00(:00)?|12(:00)*\s?am", labels[-1]):
        labels[-1] = "24:00"
    first = table.columns[next(iter(times))]
    # Other numbers, such as the day's total, are left behind.
    kept = [
        column
        for at, column in enumerate(table.columns)
        if at not in times and (at < first.number or not any(map(is_number, column.sample)))
    ]
    headers = [*(column.headers for column in kept), ("period",), _values_header(first)]
    days = zip(*kept, strict=True)
    values = zip(*(table.columns[at] for at in times), strict=True)
    rows = (
        (line, (*day, label, value))
        for line, day, cells in zip(table.lines.tolist(), days, values, strict=True)
        for label, value in zip(labels, cells, strict=True)
    )
    return Table.of([*table.titles, *first.headers[:-1]], headers, rows)


def _from_columns_of_days(table: Table, days: list[Column], rest: list[Column]) -> Table:
    limits.enforce(len(table) * len(days), limits.MAX_ROWS, "rows")
    headers = [("date",), *(column.headers for column in rest), _values_header(days[0])]
    rows = (
        (line, (date, *cells))
        for day, date in zip(days, map(_label, days), strict=True)
        for line, *cells in zip(table.lines.tolist(), *rest, day, strict=True)
    )
    return Table.of([*table.titles, *days[0].headers[:-1]], headers, rows)
