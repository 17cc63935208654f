"""The numbers that the backtest's page plots."""

import math
from datetime import timedelta
from itertools import groupby, pairwise
from typing import Any

import numpy as np

from microgrid_gateway.optimizer.backtest.foresight import Course
from microgrid_gateway.optimizer.comparison import Comparison
from microgrid_gateway.optimizer.series import LOAD, PV, totals
from microgrid_gateway.optimizer.steps import STEP, Floats

BARE, PERFECT = "bare", "perfect"
# Of a column's largest value. More would not show in a chart, and would only make the file larger.
_DIGITS = 4


def courses(comparison: Comparison) -> dict[str, Course]:
    """In the order of the page's columns. A key also names the colour."""
    strategies = {name: comparison.course(name) for name in comparison.backtests}
    return {BARE: comparison.without_battery, **strategies, PERFECT: comparison.perfect_foresight}


def label(key: str) -> str:
    return {BARE: "No battery", PERFECT: "Perfect foresight", "pv": "PV"}.get(key, key.capitalize())


def chart_data(comparison: Comparison) -> dict[str, Any]:
    site, ways = comparison.site, courses(comparison)
    traces = {name: run.trace.as_series(site).columns for name, run in comparison.backtests.items()}
    natural = totals(site, comparison.period.power).columns
    steps = {
        "utility": {key: course.utility_kw for key, course in ways.items() if key != PERFECT},
        "battery": {name: columns["battery_kw"] for name, columns in traces.items()},
        "charge": {name: columns["soc_pct"] for name, columns in traces.items()},
        "site": {"load": natural[LOAD]} | ({"pv": natural[PV]} if site.pv else {}),
    }
    highest = max(comparison.without_battery.bill.peaks, key=lambda peak: peak.peak_kw)
    gap_edges = np.flatnonzero(np.diff(comparison.period.gaps, prepend=False, append=False))
    return {
        "labels": {key: label(key) for key in (*ways, "load", "pv")},
        "days": [day.isoformat() for day in comparison.days],
        "dayEdges": comparison.day_edges,
        "openingDay": highest.start.astimezone(site.zone).date().isoformat(),
        "startMs": int(comparison.period.power.start.timestamp()) * 1000,
        "offsets": _offsets(comparison),
        "gaps": gap_edges.reshape(-1, 2).tolist(),
        "months": [peak.month for peak in comparison.own.bill.peaks],
        "peaks": {key: [round(peak.peak_kw, 1) for peak in way.bill.peaks] for key, way in ways.items()},
        "savings": _savings(comparison),
        "steps": {
            name: {key: _short(values) for key, values in lines.items()} for name, lines in steps.items()
        },
    }


def _savings(comparison: Comparison) -> dict[str, list[float | None]]:
    """At the end of each day, and unknown on a day with no data. Each ends on the page's headline figure."""
    bills = {key: comparison.bill_so_far(course) for key, course in courses(comparison).items()}
    bare = bills.pop(BARE)
    measured = [not comparison.period.gaps[first:end].all() for first, end in pairwise(comparison.day_edges)]
    for name, run in comparison.backtests.items():
        bills[name][np.flatnonzero(measured)[-1]] += run.refill_cost
    return {
        key: [
            saved if known else None
            for saved, known in zip((bare - bill).round(2).tolist(), measured, strict=True)
        ]
        for key, bill in bills.items()
    }


def _offsets(comparison: Comparison) -> list[tuple[int, int]]:
    """Each step from which the site's clock has another offset, in minutes. The reader's zone is not used."""
    start, zone = comparison.period.power.start, comparison.site.zone

    def minutes(row: int) -> int:
        return ((start + row * STEP).astimezone(zone).utcoffset() or timedelta()) // timedelta(minutes=1)

    return [(next(rows), offset) for offset, rows in groupby(range(len(comparison.period)), minutes)]


def _short(values: Floats) -> list[float | None]:
    largest = max(float(np.nan_to_num(np.abs(values)).max()), 1)
    rounded = values.round(max(_DIGITS - 1 - int(math.log10(largest)), 0)).tolist()
    return [None if math.isnan(each) else int(each) if each.is_integer() else each for each in rounded]
