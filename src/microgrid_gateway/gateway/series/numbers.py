"""Numbers as people write them: either decimal mark, thousands separators, and words for no value."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np

from microgrid_gateway.optimizer.steps import Floats

from .options import DecimalMark, Notify, RefusalError, either, quoted
from .table import JOINT, Column, Table, shape_of

_MARKS: dict[DecimalMark, str] = {"point": ".", "comma": ","}
_SPACERS = " \u00a0\u202f\u2009'\u2019"
_NO_VALUE = re.compile(r"[-\u2013\u2014?]*|#?n[/.]?[ae]\.?|nan|null|none|missing|no data|#[\w/]+[!?]", re.I)
# No power or price comes near this, while the codes that devices send for "invalid" do.
_LARGEST = 1e15


def _grammar(mark: str, other: str) -> re.Pattern[str]:
    whole = rf"(?:0+|0{{1,3}}(?:[{other}{_SPACERS}]000)+|0{{1,2}}(?:[{other}]00)+[{other}]000)"
    return re.compile(rf"[-+\u2212]?(?:{whole}(?:[{mark}]0*)?|[{mark}]0+)(?:[eE][-+]?0+)?")


_GRAMMARS: dict[DecimalMark, re.Pattern[str]] = {"point": _grammar(".", ","), "comma": _grammar(",", ".")}


@lru_cache(maxsize=4096)
def _marks_that_fit(shape: str) -> tuple[DecimalMark, ...]:
    return tuple(mark for mark, grammar in _GRAMMARS.items() if grammar.fullmatch(shape))


def is_number(cell: str) -> bool:
    return bool(_marks_that_fit(shape_of(cell)))


def is_gap(cell: str) -> bool:
    return bool(_NO_VALUE.fullmatch(cell))


def holds_numbers(column: Column) -> bool:
    """Whether most of a column's first values are numbers. One without values may yet be meant for them."""
    values = [cell for cell in column.sample if not is_gap(cell)]
    return 2 * sum(map(is_number, values)) >= len(values)


def decimal_mark(
    table: Table,
    wanted: Sequence[Column],
    others: Sequence[Column],
    separator: str,
    in_watts: bool,
    notify: Notify,
) -> DecimalMark:
    """The mark that the wanted columns show, or else the likely one. Only numbers like 1.234 hide it."""
    doubtful: dict[str, int] = {}
    whole: set[str] = set()
    for column in wanted:
        for row, cell in _telling_cells(column):
            if shown := _mark_shown(cell):
                return shown
            if "." in cell or "," in cell:
                doubtful.setdefault(cell, row)
            elif cell != "0":
                whole.add(cell.lstrip("-+"))
    if not doubtful:
        return "point"
    cell, row = next(iter(doubtful.items()))
    mark: DecimalMark = "point" if "." in cell else "comma"
    other: DecimalMark = "comma" if mark == "point" else "point"
    elsewhere = {_mark_shown(each) for column in others for each in column.sample if is_number(each)}
    if mark == "point" and separator == "," and other not in elsewhere:
        return mark
    # Semicolons are chosen to leave the comma free for decimals.
    usual = "comma" if separator == ";" else "point"
    own_format = mark == "point" and all(column.name.casefold().endswith("_kw") for column in wanted)
    # Fixed decimals would not give 987, and decimals without their last zeros would not give 1.230.
    no_decimals = sum(len(each) == len("987") for each in whole) > 1 and any(map(_ends_in_zero, wanted))
    if (mark in elsewhere) != (other in elsewhere):
        likely = mark if mark in elsewhere else other
    elif no_decimals or (in_watts and mark != usual and (whole or separator == ",")):
        likely = other
    elif (mark == usual or own_format) and not whole and not in_watts:
        likely = mark
    else:
        raise RefusalError(
            f"the {mark} in {quoted(cell)} may mark decimals or thousands: no number shows which",
            table.line(row),
            either("--decimal", *_MARKS),
        )
    role = "as the decimal mark" if likely == mark else "to separate thousands"
    notify(f"the {mark} in numbers like {cell} is taken {role} (convert --decimal)")
    return likely


def _ends_in_zero(column: Column) -> bool:
    return any(re.search(r"[.,]\d\d0(?!\d)", block.text) for block in column.blocks)


def _telling_cells(column: Column) -> Iterator[tuple[int, str]]:
    """Of the numbers of each shape, the lowest and the highest: enough to find a leading zero."""
    for block in column.blocks:
        cells = block.text.split(JOINT)
        for shape, places in block.by_shape():
            if _marks_that_fit(shape):
                for pick in (min, max):
                    place = pick(places.tolist(), key=cells.__getitem__)
                    yield block.first_row + place, cells[place]


def _mark_shown(cell: str) -> DecimalMark | None:
    marks = _marks_that_fit(shape_of(cell))
    if len(marks) == 1:
        return marks[0]
    if leading_zero := re.match(r"\D?0\d*([.,])", cell):
        return "point" if leading_zero[1] == "." else "comma"
    return None


def read_numbers(table: Table, column: Column, mark: DecimalMark) -> Floats:
    """The column's values, NaN where it has none. Anything else in it is refused."""
    other = "," if mark == "point" else "."
    to_python = str.maketrans(_MARKS[mark] + "\u2212", ".-", other + _SPACERS)
    values = np.full(len(table), np.nan)
    for block in column.blocks:
        cells = np.array(block.text.translate(to_python).split(JOINT), object)
        for shape, places in block.by_shape():
            rows = block.first_row + places
            if mark in _marks_that_fit(shape):
                values[rows] = cells[places].astype(np.float64)
            elif not is_gap(shape):
                raise _not_a_number(table, column, int(rows[0]), mark)
    if len(beyond := np.flatnonzero(np.abs(values) > _LARGEST)):
        raise _not_a_number(table, column, int(beyond[0]), mark)
    return values


def _not_a_number(table: Table, column: Column, row: int, mark: DecimalMark) -> RefusalError:
    cell = column[row]
    if (marks := _marks_that_fit(shape_of(cell))) and mark not in marks:
        cause = f"does not fit the decimal {mark} of the rest. Write all numbers with one decimal mark"
    elif marks:
        cause = "is too large to be a reading. Leave the cell empty for a gap"
    elif is_number(ordinary := unicodedata.normalize("NFKC", cell)):
        cause = f"has full-width characters. Write {ordinary}"
    else:
        cause = "is not a number. Write one like -12.5, or leave the cell empty for a gap"
    return RefusalError(f"{quoted(cell)} under {quoted(column.name)} {cause}", table.line(row))
