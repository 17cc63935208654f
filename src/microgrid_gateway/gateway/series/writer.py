"""Writes a series file."""

import csv
import math
from typing import TextIO
from zoneinfo import ZoneInfo

from microgrid_gateway.optimizer.series import Series

_ROWS_AT_ONCE = 10_000


def write_series(series: Series, stream: TextIO, zone: ZoneInfo) -> None:
    """Writes ISO 8601 stamps with the zone's offset, and an empty cell for each gap."""
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(["timestamp", *series.columns])
    for first in range(0, len(series), _ROWS_AT_ONCE):
        rows = range(first, min(first + _ROWS_AT_ONCE, len(series)))
        stamps = [(series.start + row * series.step).astimezone(zone).isoformat() for row in rows]
        cells = [map(_cell, values[rows.start : rows.stop].tolist()) for values in series.columns.values()]
        writer.writerows(zip(stamps, *cells, strict=True))


def _cell(value: float) -> str:
    """Nine decimals keep a milliwatt-hour, and drop the noise that converting a unit leaves."""
    return "" if math.isnan(value) else f"{round(value, 9) + 0.0:.9f}".rstrip("0").rstrip(".")
