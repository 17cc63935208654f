"""Time and memory of the series reader at one year and at ten of one-minute rows.

    python benchmarks/reader.py

Each file is read in a fresh process. Time is CPU time; memory is the rise of the peak resident size.
It fails if ten times the rows cost more than 13 times as much of either.
"""

import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from datetime import UTC, datetime, timedelta
from multiprocessing import get_context
from pathlib import Path
from random import Random
from zoneinfo import ZoneInfo

import numpy as np

from microgrid_gateway.errors import InputError
from microgrid_gateway.gateway.series.reader import read_series

ZONE = ZoneInfo("Europe/Berlin")
START = datetime(2015, 1, 1, tzinfo=UTC)
ROWS_PER_YEAR = 525_960
WORST_RATIO = 13


def series_row(at, load, pv):
    return f"{at.isoformat()},{load:.3f},{pv:.3f}\n"


def export_row(at, load, pv):
    values = f"{load / 60:.4f};{pv / 60:.4f}".replace(".", ",")
    return f"{at.day:02}.{at.month:02}.{at.year};{at.hour:02}:{at.minute:02};{values}\n"


DIALECTS = {
    "series file": ("timestamp,load_kw,pv_kw\n", series_row),
    "local-time export": ("Datum;Zeit;Verbrauch (kWh);Erzeugung (kWh)\n", export_row),
}


def write(path, dialect, rows):
    header, row = DIALECTS[dialect]
    random = Random(1).random
    with path.open("w") as file:
        file.write(header)
        for minute in range(rows):
            file.write(
                row((START + timedelta(minutes=minute)).astimezone(ZONE), 900 * random(), 300 * random())
            )


def read(path):
    """Rows (None if refused), CPU seconds and megabytes."""
    before, started = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.process_time()
    try:
        rows = len(read_series(path, ZONE))
    except InputError:
        rows = None
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before
    return rows, time.process_time() - started, peak / (1e6 if sys.platform == "darwin" else 1e3)


def measure(path):
    with ProcessPoolExecutor(1, get_context("spawn")) as process:
        return process.submit(read, path).result()


def main():
    linear = True
    with tempfile.TemporaryDirectory() as folder:
        paths = {years: Path(folder, f"{years}.csv") for years in (1, 10)}
        for dialect in DIALECTS:
            costs = {years: [] for years in paths}
            for years, path in paths.items():
                write(path, dialect, years * ROWS_PER_YEAR)
            # The short reads go either side of the long one, so that both meet the same load on the machine.
            for years in (1, 1, 10, 1, 1):
                rows, *cost = measure(paths[years])
                assert rows == years * ROWS_PER_YEAR
                costs[years].append(cost)
            means = {years: np.mean(runs, axis=0) for years, runs in costs.items()}
            for years, (seconds, megabytes) in means.items():
                size = f"{years * ROWS_PER_YEAR:,} rows, {paths[years].stat().st_size / 1e6:.0f} MB"
                print(f"{dialect}, {size}: {seconds:.1f} s, {megabytes:.0f} MB")
            ratios = means[10] / means[1]
            print("  ten years against one: {:.1f} times the time, {:.1f} times the memory".format(*ratios))
            linear &= max(ratios) <= WORST_RATIO
        with paths[10].open("a") as file:
            file.write(export_row(START, 1, 1) * 2 * ROWS_PER_YEAR)
        rows, seconds, _ = measure(paths[10])
        assert rows is None
        print(f"twelve years: refused in {seconds:.1f} s")
    return 0 if linear else 1


if __name__ == "__main__":
    sys.exit(main())
