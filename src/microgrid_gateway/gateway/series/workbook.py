"""The rows of an xlsx or xls workbook, as the text that a CSV file would hold."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, time, timedelta
from typing import IO

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from . import limits
from .layout import holds_series
from .options import Notify, RefusalError, either, listed, quoted
from .table import JOINT, Row

_ZIP, _OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
WORKBOOK_SIGNATURES = (_ZIP, _OLE)
_CELL_COLUMN = re.compile(rb"""\sr=["']([A-Za-z]{1,7})\d""")
_CELL_ROW = re.compile(rb"""\sr=["'][A-Za-z]{0,7}(\d{1,12})""")
_SHARED_TEXT = re.compile(rb"<(?:\w+:)?si[\s/>]")
_SHARED_CELL = re.compile(rb't="s"[^<]*<(?:\w+:)?v>(\d{1,9})')
_CHUNK_BYTES = 1 << 20
_OVERLAP_BYTES = 32


def read_workbook(data: bytes, sheet: str | None, notify: Notify) -> Iterator[Row]:
    """The rows of the sheet that is named, or else of the one visible sheet that holds a series."""
    with _refusing_damage():
        if data.startswith(_ZIP):
            _check_unpacked_size(data)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = [each for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
        names = [each.name for each in sheets if each.visible == SheetVisibleEnum.Visible]
        if sheet is not None:
            names = [each.name for each in sheets if each.name.casefold() == sheet.casefold()]
        elif len(names) > 1:
            names = [name for name in names if holds_series(_rows(book.get_sheet_by_name(name)))] or names[:1]
        if len(names) != 1:
            names = names or [each.name for each in sheets]
            cause = "several sheets could be meant" if sheet is None else f"no sheet is named {quoted(sheet)}"
            choices = either("--sheet", *names)
            raise RefusalError(f"{cause}. There are {listed([*map(quoted, names)])}", choices=choices)
        if sheet is None and len(sheets) > 1:
            notify(f"the sheet {quoted(names[0])} is read")
        return _rows(book.get_sheet_by_name(names[0]))


@contextmanager
def _refusing_damage() -> Iterator[None]:
    damage = (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)
    try:
        yield
    except BaseException as error:
        # A panic in calamine arrives as a BaseException whose class cannot be imported.
        if not isinstance(error, damage) and type(error).__name__ != "PanicException":
            raise
        raise RefusalError(
            "the workbook is damaged or has a password. Save it again as xlsx or CSV, without one"
        ) from None


def _check_unpacked_size(data: bytes) -> None:
    """Refuses a small file that would take a great deal of memory, before calamine allocates it."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if "xl/workbook.xml" not in map(str.lower, archive.namelist()):
            raise RefusalError("this archive is not an xlsx workbook. Unpack it, or save it as xlsx or CSV")
        limits.enforce(sum(part.file_size for part in archive.infolist()), limits.MAX_BYTES, "bytes unpacked")
        shared = [name for name in archive.namelist() if "sharedstrings" in name.lower()]
        text_sizes = [len(text) for name in shared for text in _SHARED_TEXT.split(archive.read(name))[1:]]
        for part in archive.infolist():
            with archive.open(part) as stream:
                _check_part(stream, text_sizes)


def _check_part(stream: IO[bytes], text_sizes: list[int]) -> None:
    """A sheet is laid out up to its last cell, and each cell gets its own copy of a shared text."""
    width, height, rows, cells, copied_bytes, xml = 0, 0, 0, 0, 0, b""
    # Reading to the end also proves the size that the part declares.
    while chunk := stream.read(_CHUNK_BYTES):
        xml = xml[-_OVERLAP_BYTES:] + chunk
        width = max([width, *map(_column_number, set(_CELL_COLUMN.findall(xml)))])
        height = max([height, *map(int, set(_CELL_ROW.findall(xml)))])
        rows, cells = rows + chunk.count(b"<row"), cells + chunk.count(b"<c ") + chunk.count(b"<c>")
        copied_bytes += sum(
            text_sizes[at] for at in map(int, _SHARED_CELL.findall(xml)) if at < len(text_sizes)
        )
        limits.enforce(max(height, rows), limits.MAX_SHEET_ROWS, "rows in a sheet")
        limits.enforce(max(width * height, cells), limits.MAX_SHEET_CELLS, "cells up to a sheet's last")
        limits.enforce(copied_bytes, limits.MAX_BYTES, "bytes unpacked")


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(letters.upper()[::-1]))


def _rows(sheet: CalamineSheet) -> Iterator[Row]:
    if sheet.start is None:
        return
    with _refusing_damage():
        for line, cells in enumerate(sheet.iter_rows(), 1):
            yield line, [_text(cell) for cell in cells]


def _text(cell: object) -> str:
    match cell:
        case str():
            return cell.replace(JOINT, "")
        case float() if cell.is_integer():
            return str(int(cell))
        case float():
            # A fourth decimal shows that the point in 1.234 does not separate thousands.
            text = repr(cell)
            return text + "0" if text[-4:-3] == "." else text
        case datetime() if cell.year <= 1900:
            # A time of 24:00 is kept as the first day of the spreadsheet's calendar.
            return _text(cell - datetime(1899, 12, 31))  # noqa: DTZ001
        case datetime():
            # Stamps that were filled down drift by milliseconds, which would put midnight in the day before.
            return str((cell + timedelta(seconds=0.5)).replace(microsecond=0))
        case time():
            return _text(timedelta(0, cell.second, cell.microsecond, 0, cell.minute, cell.hour))
        case timedelta():
            minutes, seconds = divmod(round(cell.total_seconds()), 60)
            return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
        case _:
            return str(cell)
