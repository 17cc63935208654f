"""The rows of a text file: its code page, its separator and its quoting."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

from microgrid_gateway.information_model.text_file import decode

from . import limits
from .numbers import is_number
from .options import Notify, Options, RefusalError
from .stamps import form_of
from .table import Row
from .vocabulary import telltale_words

# The comma is last, so that it loses a tie: it may be a decimal mark.
_SEPARATORS = "\t;|,"
_CODE_PAGES = ("cp1252", "cp1250", "cp949", "cp932", "gbk", "cp950", "cp1251", "cp1253", "cp1254", "cp874")
_SAMPLE = 65_536
_SAMPLE_LINES = 200


def read_delimited(data: bytes, path: Path, options: Options, notify: Notify) -> tuple[Iterator[Row], str]:
    """The rows, and the separator between their cells."""
    limits.enforce(max(data.count(b"\n"), data.count(b"\r")), limits.MAX_ROWS, "rows")
    text = decode(data, path, lambda data: options.encoding or _code_page(data, options, notify))
    if markup := re.match(r"\s*(<[!?a-zA-Z]|[{]|\[\s*[\[{]|%PDF)", text):
        kind = {"<": "HTML or XML", "%": "PDF"}.get(markup[1][0], "JSON")
        raise RefusalError(f"this is {kind}, not a table. Export or save it as CSV or xlsx")
    declared = re.match(r'"?sep=(.)', text, re.IGNORECASE)
    head = text[:_SAMPLE].split("\n")[:_SAMPLE_LINES]
    separator = declared[1] if declared else max(_SEPARATORS, key=lambda each: _rows_split(head, each))
    if '="' in text[:_SAMPLE]:
        # Portals write ="0012" to keep a spreadsheet from changing the text.
        text = re.sub(rf'(?<![^\n{re.escape(separator)}])=(?=")', "", text)
    return _rows(text, separator, skip=1 if declared else 0), separator


def _rows_split(lines: list[str], separator: str) -> tuple[int, int]:
    """How many lines a separator cuts a stamp out of, and how many a number."""
    rows = [next(csv.reader([line], delimiter=separator, skipinitialspace=True), []) for line in lines]
    rows = [[cell.strip(' ="') for cell in row] for row in rows if len(row) > 1]
    return sum(any(map(form_of, row)) for row in rows), sum(any(map(is_number, row)) for row in rows)


def _rows(text: str, separator: str, skip: int) -> Iterator[Row]:
    reader = csv.reader(chain.from_iterable(_pieces(text)), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if reader.line_num > line and any(_holds_rows(cell, separator) for cell in cells):
                raise csv.Error
            if line > skip:
                yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise RefusalError("a cell has no end. Close its quotation mark, or remove it", line) from None


def _holds_rows(cell: str, separator: str) -> bool:
    """A quoted cell may have several lines. If a stamp is among them, its quote swallowed data."""
    return any(form_of(part.strip()) for line in cell.split("\n")[1:] for part in line.split(separator))


def _pieces(text: str) -> Iterator[io.StringIO]:
    """Whole lines, a piece at a time, because a StringIO takes four bytes for each character."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + _SAMPLE) + 1 or len(text)
        limits.enforce(end - start, 100 * _SAMPLE, "characters in a line")
        yield io.StringIO(text[start:end])
        start = end


def _code_page(data: bytes, options: Options, notify: Notify) -> str:
    """A guess. It affects names only: digits and separators are the same in all of these code pages."""
    lines = dict.fromkeys(line for line in io.BytesIO(data) if not line.isascii())
    sample = b"".join(list(lines)[:_SAMPLE_LINES])
    texts = {page: sample.decode(page, "replace") for page in _CODE_PAGES}
    texts = {page: text.casefold() for page, text in texts.items() if "\ufffd" not in text}
    typed = [name for name in (options.column, *options.where) if name and not name.isascii()]
    words = telltale_words() + [part.casefold() for name in typed for part in name.split("=")]
    known = {page: sum(word in text for word in words if not word.isascii()) for page, text in texts.items()}
    if any(known.values()):
        page = max(known, key=known.__getitem__)
    elif "cp1252" in texts and not re.search(rb"[\x80-\xff]{3}", sample):
        # Accents here and there. From so few, a detector guesses worse than this.
        page = "cp1252"
    else:
        from charset_normalizer import from_bytes

        best = from_bytes(sample, cp_isolation=list(texts or _CODE_PAGES)).best()
        page = best.encoding if best else next(iter(texts), "latin-1")
    notify(f"the text is not Unicode, and is read as {page} (convert --encoding names another)")
    return page
