"""Reads a series file, or an export from a meter or a market. docs/series-files.md has the rules."""

import shlex
from collections.abc import Sequence
from datetime import timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from microgrid_gateway.errors import InputError
from microgrid_gateway.information_model.site import Site
from microgrid_gateway.information_model.text_file import read_bytes
from microgrid_gateway.optimizer.series import Series
from microgrid_gateway.optimizer.steps import instant

from . import limits
from .cell_units import with_units_in_headers
from .delimited import read_delimited
from .gaps import describe_gaps
from .layout import find_table
from .numbers import decimal_mark, read_numbers
from .options import Flags, Notify, Options, RefusalError, listed, quoted
from .readings import per_step, without_error_codes
from .selection import select
from .table import Column, Table, rows_where
from .time_columns import find_time_columns, read_times
from .timeline import SameInstantError, build_timeline
from .workbook import WORKBOOK_SIGNATURES, read_workbook

_CHOICES_SHOWN = 6
_NO_OPTIONS = Options()


def read_series(
    path: Path,
    zone: ZoneInfo,
    *,
    options: Options = _NO_OPTIONS,
    site: Site | None = None,
    with_utility: bool = False,
    notify: Notify = lambda _: None,
) -> Series:
    """A file's load, PV, prices and ``<name>_kw`` columns, whichever it has. A gap is NaN.

    ``zone`` is for stamps that name none. With ``site``, an asset's column may be written in any way, as in
    "Roof (W)", and those of unknown assets are left out, as is ``utility_kw`` unless ``with_utility``.
    ``notify`` hears each assumption and gap, once the whole file has been read. A mistake or an ambiguity
    raises `InputError`.
    """
    notes: list[str] = []
    try:
        series = _read(path, zone, options, site, with_utility, notes.append)
    except RefusalError as refusal:
        raise InputError(_message(refusal, path, zone, options)) from None
    for note in notes + describe_gaps(series, zone):
        notify(f"{path}: {note}")
    return series


def _read(
    path: Path, zone: ZoneInfo, options: Options, site: Site | None, with_utility: bool, notify: Notify
) -> Series:
    table, unfolded, separator = _table(path, options, notify)
    for condition in options.where:
        table = rows_where(table, condition)
    table = with_units_in_headers(table)
    time_columns = find_time_columns(table, zone)
    beside = [column for column in table.columns if column not in time_columns]
    chosen = select(table, beside, unfolded, options, site, with_utility, notify)

    wanted = [each.column for each in chosen]
    unused = [column for column in beside if column not in wanted]
    in_watts = all(each.unit.text in ("W", "Wh") for each in chosen)
    mark = options.decimal or decimal_mark(table, wanted, unused, separator, in_watts, notify)
    values = [without_error_codes(read_numbers(table, each.column, mark), each, notify) for each in chosen]
    has_value = np.logical_or.reduce([~np.isnan(column) for column in values])
    if not has_value.any():
        raise RefusalError(f"there are no values under {listed([quoted(column.name) for column in wanted])}")

    times = read_times(table, time_columns, has_value, zone, options, notify)
    own_format = all(each.is_own_format for each in chosen) and time_columns.is_own_format
    try:
        timeline = build_timeline(table, times, has_value, options, own_format, notify)
    except SameInstantError as same:
        raise _told_apart(same, table, unused) from None
    columns = {
        each.target: per_step(column, each, timeline, options.readings, notify)
        for each, column in zip(chosen, values, strict=True)
    }
    return Series(instant(timeline.start_s), timedelta(seconds=timeline.step_s), columns)


def _table(path: Path, options: Options, notify: Notify) -> tuple[Table, bool, str]:
    """Goes by the content, not the name: portals call CSV files .xls."""
    data = read_bytes(path, limits.MAX_BYTES)
    if data.startswith(WORKBOOK_SIGNATURES):
        rows, separator = read_workbook(data, options.sheet, notify), ""
    else:
        rows, separator = read_delimited(data, path, options, notify)
    del data
    return *find_table(rows, notify), separator


def _told_apart(same: SameInstantError, table: Table, others: Sequence[Column]) -> RefusalError:
    """Two rows for one instant are often two registers, meters or zones, and some column says which."""
    for column in others:
        first, second = (column[row] for row in same.rows)
        kinds = [cell for cell in dict.fromkeys(column) if cell]
        if first != second and first and second and 2 * len(kinds) <= len(table):
            # "Offtake Day" and "Offtake Night" are one register, picked by the word they share.
            if first.split()[0] != second.split()[0]:
                kinds = list(dict.fromkeys(cell.split()[0] for cell in kinds))
            cause = f"{same}. They differ in {quoted(column.name)}: {quoted(first)} and {quoted(second)}"
            choices = [[("--where", f"{column.name}={kind}")] for kind in kinds]
            return RefusalError(cause, same.line, choices)
    return RefusalError(f"{same}. Remove one of the two rows", same.line, same.choices)


def _message(refusal: RefusalError, path: Path, zone: ZoneInfo, options: Options) -> str:
    message = f"{path}, line {refusal.line}: {refusal}" if refusal.line else f"{path}: {refusal}"
    given: Flags = [("--timezone", zone.key), *options.flags]
    commands = []
    for choice in refusal.choices[:_CHOICES_SHOWN]:
        replaced = {flag for flag, _ in choice} - {"--where"}
        flags = [*((flag, value) for flag, value in given if flag not in replaced), *choice]
        words = ["microgrid-gateway", "convert", str(path), *(word for flag in flags for word in flag)]
        commands.append(f"\n  {shlex.join(filter(str.isprintable, words))} > series.csv")
    if not commands:
        return message
    return f"{message}. Settle it with{' one of' if len(commands) > 1 else ''}:{''.join(commands)}"
