"""The many ways to write a date, a time of day, or a range of them."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from .dates import NO_DATE, Style, encode
from .options import RefusalError, quoted
from .table import Block, Column, Ints, Table, shape_of
from .vocabulary import month_number
from .zones import abbreviation_offset_s

NO_CLOCK = -1
DAY_S = 86_400
_LONGEST = 100

# These match shapes, in which every digit is a zero.
_WORD = r"[^\W\d_]"
_DATE = rf"""
    (?:{_WORD}{{2,10}}\.?,?\s+)??  # a weekday
    (?: (?P<year>0000) [-/.년年]\s? (?P<month>00?) [-/.월月]\s? (?P<day>00?) [.일日]?
      | (?P<first>00?) (?P<stroke>[-/.])\s? (?P<second>00?) [-/.]\s? (?P<third>0000|00) \.?
      | (?P<day_before>00?) [-/.\s]* (?P<name_after>{_WORD}{{3,10}}) [-/.,\s]* (?P<year_after>0000|00)
      | (?P<name_before>{_WORD}{{3,10}}) [-.\s]+ (?P<day_after>00?) (?:st|nd|rd|th)?
        [-,\s]+ (?P<year_last>0000)
      | (?P<packed>00000000) (?=[T:_\s]0)
    ) (?!0) (?:\s?\({_WORD}+\))?"""
# A point between hour and minute, or an hour alone, counts only after a date: elsewhere it is a number.
_AFTER_DATE = r"(?:(?<=[\sT]00)|(?<=\s0))"
_CLOCK = rf"""
    (?:(?P<half_before>오전|오후|午前|午後|上午|下午)\s?)?
    (?: (?P<hour>00?)
        (?: (?:[:h]|[시時]\s?|{_AFTER_DATE}\.) (?P<minute>00) [분分]?
            (?:[:.](?P<seconds>00) (?:[.,](?P<tenths>0)0*)? )?
          | \s?[시時时h] | (?=\s?(?:[ap]\.?\s?m|uhr)) | {_AFTER_DATE} )
      | (?<=[T:_\s]) (?P<packed_clock>0000(?:00)?)
    ) (?!0) (?:\s?(?P<half_after>[ap])\.?\s?m\.?)? (?:\s?(?:uhr|h)\b)?"""
_ZONE = r"""
    \s?\(?
    (?: (?:UTC|GMT)? (?P<sign>[-+\u2212]) (?P<zone_hour>00?) (?::?(?P<zone_minute>00))?
        (?:\s[A-Z]{3,4} | \s\([^()0]+(?=\)))?
      | (?P<abbreviation>(?-i:[Zz]|UTC|MES?Z|MSK|[A-Z]{1,4}T))
    ) \)? (?:\[[\w/+-]+\])?"""
_MOMENT = rf"(?:{_DATE})? (?: (?:^|T|,?\s+(?:-\s|at\s|klo\s)?|[:_,]) {_CLOCK} (?:{_ZONE})? )?"
_FLAGS = re.VERBOSE | re.IGNORECASE
_ONE_MOMENT = re.compile(_MOMENT, _FLAGS)
_HOUR_ALONE = re.compile(r"(?P<hour>00?)")
_DASH = re.compile(r"\s*(?:[-~/\u2013\u2014]|\bto\b|\bbis\b)\s*")
_AFTERNOON = ("p", "오후", "午後", "下午")


@dataclass(frozen=True)
class Form:
    """Where the parts stand in every stamp of one shape."""

    start: re.Match[str]
    end: re.Match[str] | None = None
    end_at: int = 0

    @property
    def has_date(self) -> bool:
        return _has(self.start, "year", "first", "day_before", "day_after", "packed")

    @property
    def has_clock(self) -> bool:
        return _has(self.start, "hour", "packed_clock")

    @property
    def has_zone(self) -> bool:
        return _has(self.start, "sign", "abbreviation")


def _has(match: re.Match[str], *groups: str) -> bool:
    return any(map(match.groupdict().get, groups))


def form_of(cell: str) -> Form | None:
    return _form(shape_of(cell), False) if len(cell) < _LONGEST else None


@lru_cache(maxsize=4096)
def _form(shape: str, dash_is_range: bool) -> Form | None:
    whole = _moment(shape)
    # Without a date, what follows a dash is never an offset from UTC.
    if whole and not (whole["sign"] == "-" and (dash_is_range or not Form(whole).has_date)):
        return Form(whole)
    for dash in _DASH.finditer(shape):
        left, right = shape[: dash.start()], shape[dash.end() :]
        if (start := _moment(left)) and (end := _moment(right)):
            return Form(start, end, dash.end())
        # 00 - 01: whole hours, perhaps after a date.
        start = start or _HOUR_ALONE.fullmatch(left)
        end = _HOUR_ALONE.fullmatch(right) or _moment(right)
        if (
            start
            and end
            and _has(start, "hour")
            and not _has(end, "year", "first", "day_before", "day_after")
        ):
            return Form(start, end, dash.end())
    return None


def _moment(shape: str) -> re.Match[str] | None:
    match = _ONE_MOMENT.fullmatch(shape) if shape else None
    name = match and (match["name_after"] or match["name_before"])
    return None if name and not month_number(name) else match


@dataclass(frozen=True)
class Stamps:
    """What the cells of one column say, row by row."""

    dates: Ints  # as `dates.encode` gives them, or NO_DATE
    clock_s: Ints  # since midnight, or NO_CLOCK
    end_clock_s: Ints  # of a range, or NO_CLOCK
    offset_s: NDArray[np.float32]  # from UTC, or NaN

    @classmethod
    def blank(cls, count: int) -> "Stamps":
        dates, clock_s, end_clock_s = (np.full(count, none) for none in (NO_DATE, NO_CLOCK, NO_CLOCK))
        return cls(dates, clock_s, end_clock_s, np.full(count, np.nan, np.float32))


def read_stamps(table: Table, column: Column, zone: ZoneInfo) -> Stamps:
    """An empty cell says nothing. Any other that is no stamp is refused."""
    stamps = Stamps.blank(len(table))
    dash_is_range = _dash_is_range(column)
    for block in column.blocks:
        digits, starts = _digits(block)
        for shape, places in block.by_shape():
            rows = block.first_row + places
            form = _form(shape, dash_is_range) if len(shape) < _LONGEST else None
            if form:
                start = _Fields(form.start, digits, starts[places])
                stamps.dates[rows], stamps.clock_s[rows] = start.dates(), start.clock_s()
                stamps.offset_s[rows] = start.offset_s(zone, table.line(rows[0]))
                if form.end:
                    end = _Fields(form.end, digits, starts[places] + form.end_at)
                    stamps.end_clock_s[rows] = np.maximum(end.clock_s(), 0)
            elif shape:
                raise not_a_stamp(table, column, int(rows[0]))
    wrong = (stamps.clock_s > DAY_S) | (stamps.end_clock_s > DAY_S) | (np.abs(stamps.offset_s) > 14 * 3600)
    if wrong.any():
        raise not_a_stamp(table, column, int(wrong.argmax()))
    return stamps


def not_a_stamp(table: Table, column: Column, row: int) -> RefusalError:
    cell = quoted(column[row]) if column[row] else "the empty cell"
    return RefusalError(
        f"{cell} under {quoted(column.name)} is not a date or time. Correct it, or remove the row",
        table.line(row),
    )


def _dash_is_range(column: Column) -> bool:
    """Tells 07:00-08:00, the range, from 07:00 at eight hours west: a range's end moves with its start."""
    pairs = [re.search(r" (\d\d?):(\d\d)[:\d]*-(\d\d?):(\d\d)$", cell) for cell in column.sample[:8]]
    minutes = [(int(m[1]) * 60 + int(m[2]), int(m[3]) * 60 + int(m[4])) for m in pairs if m]
    short = sum(0 < (end - start) % 1440 <= 60 for start, end in minutes)
    return 2 * short > len(minutes) and len({end for _, end in minutes}) > 1


def _digits(block: Block) -> tuple[Ints, Ints]:
    """The value of each character as a digit, and where each cell starts."""
    characters = np.frombuffer(block.text.encode("utf-32-le", "replace"), "<u4").astype(np.int64)
    return characters - ord("0"), np.concatenate(([0], np.flatnonzero(characters == 0) + 1))


@dataclass(frozen=True)
class _Fields:
    """The numbers in all the stamps of one shape."""

    match: re.Match[str]
    digits: Ints
    starts: Ints

    @property
    def text(self) -> Callable[[str], str | None]:
        return self.match.groupdict().get

    def __getitem__(self, group: str) -> Ints:
        value = np.zeros(len(self.starts), np.int64)
        for place in range(*self.match.span(group)) if self.text(group) else ():
            value = value * 10 + self.digits[self.starts + place]
        return value

    def dates(self) -> Ints | int:
        if third := self.text("third"):
            style = Style.SHORT_YEAR if len(third) == 2 else Style.YEAR_LAST
            style |= Style.DOTTED if self.text("stroke") == "." else 0
            return encode(self["third"], self["second"], self["first"], style)
        if name := self.text("name_after") or self.text("name_before"):
            year = self["year_after"] + self["year_last"] + (2000 if self.text("year_after") == "00" else 0)
            return encode(year, month_number(name) or 0, self["day_before"] + self["day_after"])
        if self.text("year"):
            return encode(self["year"], self["month"], self["day"])
        return self["packed"] if self.text("packed") else NO_DATE

    def clock_s(self) -> Ints | int:
        """Seconds since midnight. An impossible time comes out as more than a day."""
        if packed := self.text("packed_clock"):
            value = self["packed_clock"] * (100 if len(packed) == 4 else 1)
            hour, minute, second = value // 10_000, value // 100 % 100, value % 100
        elif self.text("hour"):
            hour, minute, second = self["hour"], self["minute"], self["seconds"]
        else:
            return NO_CLOCK
        if half := self.text("half_before") or self.text("half_after"):
            afternoon = half.lower() in _AFTERNOON
            hour = np.where(hour > 12, hour if afternoon else 99, hour % 12 + 12 * afternoon)
        clock_s = hour * 3600 + minute * 60 + second + (self["tenths"] >= 5)
        return np.where((minute < 60) & (second < 60), clock_s, DAY_S + 1)

    def offset_s(self, zone: ZoneInfo, line: int) -> Ints | float:
        if sign := self.text("sign"):
            return (self["zone_hour"] * 3600 + self["zone_minute"] * 60) * (1 if sign == "+" else -1)
        abbreviation = self.text("abbreviation")
        return abbreviation_offset_s(abbreviation, zone, line) if abbreviation else np.nan
