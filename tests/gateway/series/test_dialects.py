"""A series, written in a dialect chosen at random, reads back the same. Each seed is one file."""

import csv
import io
import math
from datetime import UTC, datetime, timedelta
from random import Random
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pytest
import xlwt

from microgrid_gateway.gateway.series.writer import write_series
from microgrid_gateway.optimizer.series import Series

# The day before a clock change, or an ordinary day.
STARTS = [
    ("Europe/Berlin", "2025-03-29"),
    ("Europe/Berlin", "2025-10-25"),
    ("America/Los_Angeles", "2024-03-09"),
    ("America/Los_Angeles", "2019-11-02"),
    ("Australia/Adelaide", "2025-04-05"),
    ("America/Santiago", "2025-09-06"),
    ("America/Santiago", "2025-04-05"),
    ("Asia/Seoul", "2024-12-31"),
    ("Asia/Kathmandu", "2024-02-28"),
]
DATES = ["%Y-%m-%d", "%Y/%m/%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d-%b-%y", "%b %d, %Y"]
CLOCKS = ["%H:%M", "%H:%M:%S", "%I:%M %p"]
# The header, the column that it becomes, and how many of its unit make 1 kW for an hour or 1 per kWh.
UNITS = [
    ("Load (kW)", "load_kw", 1),
    ("LOAD W", "load_kw", 1000),
    (" Demand [MW] ", "load_kw", 0.001),
    ("Verbrauch (kWh)", "load_kw", 1),
    ("PV Wh", "pv_kw", 1000),
    ("Solar (MWh)", "pv_kw", 0.001),
    ("Price (EUR/MWh)", "price_per_kwh", 1000),
    ("price per kwh", "price_per_kwh", 1),
]
CONTAINERS = ["utf-8", "utf-8-sig", "utf-16", "cp1252", "cp949", "xlsx", "xls"]


def random_series(random, name):
    zone, first_day = random.choice(STARTS)
    start = datetime.fromisoformat(first_day).replace(tzinfo=ZoneInfo(zone)).astimezone(UTC)
    step = timedelta(minutes=random.choice([15, 30, 60]))
    values = [round(random.uniform(-20, 3000), 2) for _ in range(timedelta(hours=52) // step)]
    for gap in random.sample(range(1, len(values) - 1), 3):
        values[gap] = math.nan
    return Series(start, step, {name: np.array(values)}), ZoneInfo(zone)


def random_stamps(random, series, zone):
    """The header and the cells for the time of each row, and the option that says which end they mark."""
    date, clock = random.choice(DATES), random.choice(CLOCKS)
    edges = [(series.start + row * series.step).astimezone(zone) for row in range(len(series) + 1)]
    whole = [f"{edge:{date} {clock}}" for edge in edges]
    match random.choice(["offset", "start", "end", "split", "range", "two columns", "24:00"]):
        case "offset":
            return ["Time"], [[edge.isoformat()] for edge in edges[:-1]], None
        case "start":
            return ["Time"], [[text] for text in whole[:-1]], None
        case "end":
            return ["Time"], [[text] for text in whole[1:]], "end"
        case "split":
            return ["Date", "Time"], [[f"{edge:{date}}", f"{edge:{clock}}"] for edge in edges[:-1]], None
        case "range":
            return ["MTU"], [[f"{whole[row]} - {whole[row + 1]}"] for row in range(len(series))], None
        case "two columns":
            return ["From", "To"], [whole[row : row + 2] for row in range(len(series))], None
        case _:
            ends = [
                (edge - timedelta(days=1), "24:00") if f"{edge:%H%M}" == "0000" else (edge, f"{edge:%H:%M}")
                for edge in edges[1:]
            ]
            return ["Date", "Time"], [[f"{day:{date}}", text] for day, text in ends], None


def as_text(random, rows, encoding):
    separator = random.choice(",;\t")
    marks = str.maketrans(
        dict(zip(",.", random.choice([",.", ".,", " ,", ("", "."), ("", ",")]), strict=True))
    )
    stream = io.StringIO()
    line_end = random.choice(["\n", "\r\n"])
    stream.write(random.choice(["", f"sep={separator}{line_end}"]))
    quoting = random.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    csv.writer(stream, delimiter=separator, lineterminator=line_end, quoting=quoting).writerows(
        [
            f"{cell:,.9f}".rstrip("0").rstrip(".").translate(marks) if isinstance(cell, float) else cell
            for cell in row
        ]
        for row in rows
    )
    return stream.getvalue().encode(encoding)


def as_workbook(rows, kind):
    if kind == "xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
    else:
        book = xlwt.Workbook()
        sheet = book.add_sheet("Data")
        for line, row in enumerate(rows):
            for place, cell in enumerate(row):
                sheet.write(line, place, cell)
    book.save(data := io.BytesIO())
    return data.getvalue()


def assert_same(got, series):
    assert (got.start, got.step, list(got.columns)) == (series.start, series.step, list(series.columns))
    for name, values in series.columns.items():
        np.testing.assert_allclose(got.columns[name], values, atol=1e-6)


@pytest.mark.parametrize("seed", range(100))
def test_a_random_dialect_reads_back(read, seed):
    random = Random(seed)
    header, name, factor = random.choice(UNITS)
    series, zone = random_series(random, name)
    if "Wh" in header and name != "price_per_kwh":
        factor *= series.step / timedelta(hours=1)
    time_headers, stamps, mark = random_stamps(random, series, zone)
    cells = ["" if math.isnan(value) else value * factor for value in series.columns[name].tolist()]
    rows = [[*stamp, cell] for stamp, cell in zip(stamps, cells, strict=True)]
    rows.insert(random.randrange(len(rows)), [])
    titles = random.choice([[], [["Meter report ±"], []], [["Meter", "4711"], ["From", "2025-01-01"]]])
    rows = [*titles, [*time_headers, header], *rows[:: random.choice([1, -1])]]
    container = random.choice(CONTAINERS)
    data = as_workbook(rows, container) if "xls" in container else as_text(random, rows, container)

    assert_same(read(data, zone.key, stamps=mark).series, series)


@pytest.mark.parametrize("seed", range(10))
def test_what_is_written_reads_back_in_any_zone(read, seed):
    series, zone = random_series(Random(seed), "load_kw")
    write_series(series, stream := io.StringIO(), zone)
    assert_same(read(stream.getvalue(), "Africa/Nairobi").series, series)
