"""Joins the series of several files: other columns, other steps, or later months of the same."""

import math
from collections.abc import Sequence
from datetime import timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from microgrid_gateway.errors import InputError
from microgrid_gateway.optimizer.series import Series
from microgrid_gateway.optimizer.steps import Floats

from . import limits
from .gaps import describe_gaps, local_time
from .options import Notify
from .selection import PRICES

_SECOND = timedelta(seconds=1)


def merge(files: Sequence[tuple[Path, Series]], zone: ZoneInfo, notify: Notify) -> Series:
    """One series over the time that the files of power cover, at a step that divides all of theirs.

    A longer step's value is held, so that no energy is lost or moved.
    """
    if len(files) == 1:
        return files[0][1]
    power = [part for _, part in files if set(part.columns) - set(PRICES)] or [part for _, part in files]
    start, end = min(part.start for part in power), max(part.end for part in power)
    step = _SECOND * math.gcd(
        *(each // _SECOND for _, part in files for each in (part.step, part.start - start))
    )
    length = (end - start) // step
    if step < timedelta(minutes=1) or length > limits.MAX_ROWS:
        raise InputError(
            f"{', '.join(str(path) for path, _ in files)}: together they need {length:,} steps of "
            f"{step // _SECOND} seconds, but the limits are {limits.MAX_ROWS:,} steps and 60 seconds. "
            "Give less at a time"
        )

    columns: dict[str, Floats] = {}
    sources: dict[str, list[tuple[Path, Series]]] = {}
    merged = Series(start, step, columns)
    covered: dict[str, Floats] = {}
    for path, part in files:
        rows = (np.arange(length) + (start - part.start) // step) // (part.step // step)
        inside = (rows >= 0) & (rows < len(part))
        for name, values in part.columns.items():
            own = np.where(inside, values[rows.clip(0, len(part) - 1)], np.nan)
            earlier = columns.get(name, own)
            if (differs := ~np.isclose(own, earlier) & ~np.isnan(own + earlier)).any():
                row = int(differs.argmax())
                at = start + row * step
                rival = next(other for other, each in sources[name] if each.start <= at < each.end)
                raise InputError(
                    f"{rival} and {path} differ in {name} at {local_time(merged, row, zone)}. Give one of "
                    "them, or name each for its asset with: microgrid-gateway convert --as NAME_kw"
                )
            columns[name] = np.where(np.isnan(own), earlier, own)
            covered[name] = np.where(inside, 0, covered.get(name, np.nan))
            sources.setdefault(name, []).append((path, part))

    _check_overlap(merged, covered, sources, zone)
    for gaps in describe_gaps(Series(start, step, covered), zone):
        notify(f"the files cover different times, which leaves {gaps}")
    return merged


def _check_overlap(
    merged: Series, covered: dict[str, Floats], sources: dict[str, list[tuple[Path, Series]]], zone: ZoneInfo
) -> None:
    """Prices of another year would otherwise give way to the tariff unnoticed."""
    if not np.isnan(sum(covered.values())).all():
        return
    spans = dict.fromkeys(
        f"\n  {path}: {local_time(part, 0, zone)} to {local_time(part, len(part), zone)}"
        for files in sources.values()
        for path, part in files
    )
    raise InputError(f"at no time do the files give all of {', '.join(merged.columns)}:{''.join(spans)}")
