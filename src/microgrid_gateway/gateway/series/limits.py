"""How large a file may be. Ten years of one-minute rows are 5.3 million rows and about 230 MB."""

from .options import RefusalError

MAX_BYTES = 500_000_000  # for a workbook, also when unpacked
MAX_ROWS = 6_000_000  # in the file, and in the series once its gaps have rows
MAX_COLUMNS = 2_000  # a row per day with a column per minute fits
MAX_CELLS = 100_000_000
MAX_SHEET_ROWS = 1_048_576  # as in every spreadsheet program
MAX_SHEET_CELLS = 20_000_000  # a sheet is held in memory whole, empty cells included


def enforce(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise RefusalError(f"the file holds more than the limit of {limit:,} {what}. Export less at a time")
