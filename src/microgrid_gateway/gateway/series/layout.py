"""Finds the table in a file: the titles above it, its header rows, its data and the totals below it."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import chain, islice

import numpy as np

from . import limits, vocabulary
from .numbers import is_gap, is_number
from .options import Notify, RefusalError, counted, listed, quoted
from .stamps import form_of
from .table import Row, Table
from .unfolding import FEWEST_TIME_HEADERS, unfolded
from .units import price_unit, without_unit
from .vocabulary import plain

_HEAD_ROWS = 300
_DATED_TITLES = 2

Cells = Sequence[str]


def holds_series(rows: Iterator[Row]) -> bool:
    head = [cells for _, cells in _head(rows)]
    found = _find_data(head)
    return found is not None and (len(head) > found[0] + 1 or len(head[-1]) > FEWEST_TIME_HEADERS)


def find_table(rows: Iterator[Row], notify: Notify) -> tuple[Table, bool]:
    """The rows that have a stamp, and whether they were unfolded from a row per day."""
    numbered = _head(rows)
    head = [cells for _, cells in numbered]
    if not head:
        raise RefusalError("the file is empty")
    found = _find_data(head)
    if found is None:
        _refuse_rows_in_one_cell(numbered)
        raise RefusalError(
            "no row has a date or time and a value. Rows should be like 2025-06-01T12:00+02:00,41.5 under a "
            f"header like timestamp,load_kw. The file starts with {quoted(','.join(head[0]))}"
        )
    first, key = found
    top = _top_of_header(head, first)
    headers = _headers(head[top:first], max(map(len, head[first:])))
    titles = [" ".join(filter(None, cells)) for cells in head[:top]]
    width = max(map(len, head[top:first])) if top < first else len(headers)
    body = _within(width, chain(numbered[first:], rows))
    table = _stamped_rows(Table.of(titles, headers[:width], body), key, head[:first], notify)
    long = unfolded(table)
    return (table, False) if long is None else (long, True)


def _refuse_rows_in_one_cell(head: Sequence[Row]) -> None:
    for line, cells in head[1:]:
        whole = re.fullmatch(r"(.+?)([,;\t]|\s+)([-\d.,;\s]+)", cells[0][:200])
        if whole and not any(cells[1:]) and form_of(whole[1].strip('"')):
            remedy = (
                "Spaces do not separate cells: write commas, semicolons or tabs"
                if whole[2].startswith(" ")
                else "A spreadsheet program has probably joined them: use the file as it was exported"
            )
            raise RefusalError(
                f"the stamp and the values are in one cell, {quoted(cells[0])}. {remedy}", line
            )


def _head(rows: Iterator[Row]) -> list[Row]:
    filled = ((line, [cell.strip() for cell in cells]) for line, cells in rows if "".join(cells).strip())
    head: list[Row] = []
    for row in islice(filled, _HEAD_ROWS):
        limits.enforce(len(row[1]), limits.MAX_COLUMNS, "columns")
        head.append(row)
    return head


def _cell(cells: Cells, at: int) -> str:
    return cells[at] if at < len(cells) else ""


def _find_data(head: Sequence[Cells]) -> tuple[int, int] | None:
    """The first row of data, and a column in which every row of data has a stamp."""
    stamped: dict[int, list[int]] = {}
    for row, cells in enumerate(head):
        for at, cell in enumerate(cells):
            if form_of(cell):
                stamped.setdefault(at, []).append(row)
    numeric = _numeric_stamps(head)
    key = max(stamped, key=lambda at: (len(stamped[at]), stamped[at][-1]), default=None)
    if key is None or (numeric and 2 * len(stamped[key]) < len(head) - numeric[0]):
        return numeric
    # A date in the titles has no number beside it, or else a header below it.
    rows = stamped[key]
    first = next((row for row in rows if any(map(is_number, head[row]))), rows[-1])
    for row in [row for row in rows if row > first][:_DATED_TITLES]:
        if _names_columns(head[row - 1]) and head[row - 1] not in head[:first]:
            first = row
    # Rows without values belong to the data, and so does one whose stamp is mistyped.
    while first and _could_be_data(head[first - 1], key):
        first -= 1
    return (first, key) if len(head[first]) > 1 or first else None


def _names_columns(cells: Cells) -> bool:
    names = list(filter(None, cells))
    values = (is_number(name) or is_gap(name) or form_of(name) or name[0] == "#" for name in names)
    return len(names) > 1 and not any(values)


def _could_be_data(cells: Cells, key: int) -> bool:
    stamp = _cell(cells, key)
    if form_of(stamp):
        return len(cells) > 1 and sum(bool(form_of(cell)) for cell in cells) < FEWEST_TIME_HEADERS
    return bool(re.match(r"\d", stamp)) and any(map(is_number, cells))


def _numeric_stamps(head: Sequence[Cells]) -> tuple[int, int] | None:
    """Stamps like 1717236000 or 20240601 show only by their header."""
    for row, cells in enumerate(head[:-1]):
        for at, name in enumerate(map(plain, cells)):
            if vocabulary.TIME.search(name) or vocabulary.YEAR.search(name):
                below = [
                    each
                    for each in range(row + 1, len(head))
                    if re.fullmatch(r"[0-9]{4}[0-9.,]*", _cell(head[each], at))
                ]
                if 2 * len(below) >= len(head) - row - 1 and below[0] <= row + 2:
                    return below[0], at
    return None


def _top_of_header(head: Sequence[Cells], first: int) -> int:
    """Goes up from the data for as long as columns lack names of their own, or a row names them all."""
    numeric = Counter(at for cells in head[first:] for at, cell in enumerate(cells) if is_number(cell))
    top = max(first - 1, 0)
    while top > 0:
        headers = _headers(head[top:first], max(numeric, default=0) + 1)
        names = [" ".join(filter(_is_name, headers[at])) for at in numeric]
        above = head[top - 1]
        wanting = "" in names or len(set(names)) < len(names)
        complete = (
            len(numeric) > 1 and all(_cell(above, at) for at in numeric) and len(above) == len(head[top])
        )
        if not any(above[1:]) or any(map(form_of, above)) or not (wanting or complete):
            break
        top -= 1
    return top


def _is_name(header: str) -> bool:
    """Whether a header says more than a unit."""
    return bool(without_unit(header)) and not (price_unit(header) and re.fullmatch(r"\S+/\S+", header))


def _headers(rows: Sequence[Cells], width: int) -> list[tuple[str, ...]]:
    """Each column's cells in the header rows. A group's name stands above the first of its columns only."""
    width = max([width, *map(len, rows)])
    headers: list[tuple[str, ...]] = [()] * width
    for cells in reversed(rows):
        texts = [" ".join(_cell(cells, at).split()) for at in range(width)]
        filled = list(filter(None, texts))
        if len(rows) > 1 and len(filled) > 2 and len(set(filled)) == 1 and _is_name(filled[0]):
            continue  # the same above every column, such as a serial number
        for at in range(2, width):
            if not texts[at] and any(map(_is_name, headers[at])) and headers[at - 1]:
                texts[at] = texts[at - 1]
        headers = [(text, *below) if text else below for text, below in zip(texts, headers, strict=True)]
    return headers


def _within(width: int, rows: Iterator[Row]) -> Iterator[Row]:
    """Refuses a row with more values than headers, since its values may stand under the wrong ones."""
    for row in rows:
        line, cells = row
        if len(cells) > width:
            if "".join(cells[width:]).strip() and any(
                form_of(cell.strip()) or is_number(cell) for cell in cells
            ):
                raise RefusalError(
                    f"the row has {len(cells)} cells, but the header has {width}. If a number holds the "
                    "separator, as 1,5 does, put it in quotes or export with semicolons",
                    line,
                )
            row = line, cells[:width]
        yield row


def _stamped_rows(table: Table, key: int, above: Sequence[Cells], notify: Notify) -> Table:
    """Drops empty rows, repeated headers, comments and totals. Others stay, to be refused."""
    column = table.columns[key]
    stamped = np.zeros(len(table), np.bool_)
    for block in column.blocks:
        for shape, places in block.by_shape():
            stamped[block.first_row + places] = bool(shape[:1] == "0" or form_of(shape))
    last = np.flatnonzero(stamped)[-1]
    known = {tuple(filter(None, cells)) for cells in above} | {()}
    skipped = []
    unstamped = zip(*table.take(~stamped).columns, strict=True)
    for row, cells in zip(np.flatnonzero(~stamped).tolist(), unstamped, strict=True):
        filled = tuple(cell for cell in cells if cell)
        if filled in known or all(map(is_gap, filled)):
            continue
        remark = filled[0].startswith("#") or (len(filled) == 1 and not is_number(filled[0]))
        total = vocabulary.TOTAL.search(plain(cells[key]))
        if remark or total or (row > last and not any(map(form_of, filled))):
            skipped.append(f"line {table.line(row)} ({quoted(filled[0])})")
        else:
            stamped[row] = True
    if skipped:
        notify(f"skipped {counted(len(skipped), 'row')} without a stamp: {listed(skipped, 3)}")
    return table.take(stamped)
