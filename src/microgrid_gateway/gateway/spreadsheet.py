"""Writes CSV that is safe to open in a spreadsheet."""

import csv
import io
import math
from collections.abc import Iterable

_FORMULA_STARTS = ("=", "+", "-", "@")


def csv_text(rows: Iterable[Iterable[object]]) -> str:
    """The rows as CSV. Pass numbers as numbers: the text "-5" is guarded, while the number -5 is not."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerows([_cell(value) for value in row] for row in rows)
    return text.getvalue()


def _cell(value: object) -> str:
    if value is None or (isinstance(value, float) and not math.isfinite(value)):
        return ""
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, int | float):
        return f"{value:.12g}" if isinstance(value, float) else f"{value:d}"
    # Where the list separator is a semicolon or a tab, a spreadsheet starts a new cell after one of those,
    # or after a line break, even inside quotes.
    guarded, at_start = [], True
    for character in str(value).replace("\r\n", "\n").replace("\r", "\n"):
        if at_start and character in _FORMULA_STARTS:
            guarded.append("'")
        guarded.append(character)
        at_start = character in ";\t\n" or (at_start and (character.isspace() or character == '"'))
    return "".join(guarded)
