"""Tells the day from the month in dates like 07/01/2024."""

import re
from datetime import date
from enum import IntFlag

import numpy as np

from .options import DateOrder, Notify, RefusalError, either, quoted
from .table import Column, Ints, Table

NO_DATE = -1
_STYLE = 100_000_000  # a code is its style, followed by YYYYMMDD
_EPOCH = date(1970, 1, 1)
_LAST_YEAR = 2199
_WORDS: dict[DateOrder, str] = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
# Read the wrong way round, consecutive days lie at least a month apart.
_CLOSE_DAYS, _MONTH_DAYS = 3, 28


class Style(IntFlag):
    """How a date was written. Without a flag, it is plain which number is which."""

    YEAR_LAST = 1
    SHORT_YEAR = 2
    DOTTED = 4


def encode(year: Ints, month: Ints | int, day: Ints, style: int = 0) -> Ints:
    """One number for each date, taken as day first where the style leaves the order open."""
    return int(style) * _STYLE + year * 10_000 + month * 100 + day


def _day_number(code: int, order: DateOrder) -> int | None:
    style, year, month, day = code // _STYLE, code // 10_000 % 10_000, code // 100 % 100, code % 100
    if style and order == "mdy":
        month, day = day, month
    elif style and order == "ymd":
        year, day = day, year
    if style & Style.SHORT_YEAR:
        year += 2000 if year < 70 else 1900
    try:
        return (date(year, month, day) - _EPOCH).days if _EPOCH.year <= year <= _LAST_YEAR else None
    except ValueError:
        return None


def day_numbers(codes: Ints, table: Table, column: Column, given: DateOrder | None, notify: Notify) -> Ints:
    """Days since 1970, in the one order that the file allows."""
    distinct, first_rows, places = np.unique(codes, return_index=True, return_inverse=True)
    styles = {code // _STYLE for code in distinct.tolist()} - {0}
    orders = [given] if given else _possible_orders(styles, column)
    readings = {order: [_day_number(code, order) for code in distinct.tolist()] for order in orders}
    failures = {
        order: min(int(row) for row, day in zip(first_rows, days, strict=True) if day is None)
        for order, days in readings.items()
        if None in days
    }
    if len(failures) == len(orders):
        order = max(failures, key=failures.__getitem__)
        row = failures[order]
        how = f" when read {_WORDS[order]}, as the dates above it are" if styles else ""
        raise RefusalError(f"{quoted(column[row])} is not a date{how}", table.line(row))
    valid = {order: np.array(days, np.int64) for order, days in readings.items() if order not in failures}
    order = next(iter(valid))
    if any((days != valid[order]).any() for days in valid.values()):
        row = int((codes >= _STYLE).argmax())
        order = _continuous_order(valid, quoted(column[row]), table.line(row))
        notify(f"dates are read {_WORDS[order]}, as only then do the days follow on (convert --date-order)")
    _check_not_half_converted(distinct, valid[order], table.line(int((codes < _STYLE).argmax())))
    return valid[order][places]


def _check_not_half_converted(codes: Ints, days: Ints, line: int) -> None:
    """A spreadsheet set to the other order turns 1 to 12 January into dates of other months, and stops."""
    converted = codes < _STYLE
    mixed = converted.any() and not converted.all() and (codes[converted] % 100 <= 12).all()
    if mixed and np.diff(np.sort(days)).max() >= _MONTH_DAYS - 12:
        raise RefusalError(
            "the dates are written in two ways and do not follow on. A spreadsheet program has probably "
            "swapped day and month in some. Use the file as it was exported",
            line,
        )


def _possible_orders(styles: set[int], column: Column) -> list[DateOrder]:
    if pattern := re.search(r"\b(?:([dt])\1\W?mm|(m)m\W?dd|(y)y+\W?mm)", column.name, re.IGNORECASE):
        if pattern[1] or pattern[2]:
            return ["dmy" if pattern[1] else "mdy"]
        if any(style & Style.SHORT_YEAR for style in styles):
            return ["ymd"]
    orders: list[DateOrder] = ["dmy"]
    # Nobody who writes dots puts the month first.
    if any(not style & Style.DOTTED for style in styles):
        orders.append("mdy")
    if any(style & Style.SHORT_YEAR for style in styles):
        orders.append("ymd")
    return orders


def _continuous_order(readings: dict[DateOrder, Ints], example: str, line: int) -> DateOrder:
    jumps = {order: np.diff(np.sort(days)).max(initial=0) for order, days in readings.items()}
    best, second, *_ = sorted(jumps, key=jumps.__getitem__)
    if jumps[best] <= _CLOSE_DAYS and jumps[second] >= _MONTH_DAYS:
        return best
    raise RefusalError(
        f"{example} may be written {' or '.join(_WORDS[order] for order in readings)}: no date shows which",
        line,
        either("--date-order", *readings),
    )
