"""Turns a column's readings into mean power or a price for each step."""

import numpy as np

from microgrid_gateway.optimizer.steps import Floats

from . import vocabulary
from .options import Notify, Readings, RefusalError, counted, quoted
from .selection import Selection
from .stamps import DAY_S
from .timeline import HOUR_S, Timeline

# What loggers write when they have no reading.
_NO_READING = (-999, -999.9, -999.99, -9999, -9999.9, -9999.99, -99999, -999999)
# Energy per interval does not keep rising for this many readings.
_LONG_RISE = 24
# Nor does it change by less than this share of itself at every step.
_SMALL_RISE = 0.002
# A counter that has fallen and then rises by this many times the usual has only found its reading again.
_LEAP = 100


def without_error_codes(values: Floats, chosen: Selection, notify: Notify) -> Floats:
    coded = np.isin(values, _NO_READING)
    if chosen.unit.quantity == "price" or not coded.any() or (values[~coded] < values[coded].max() / 2).any():
        return values
    notify(f"{values[coded][0]:g} in {counted(int(coded.sum()), 'row')} of {chosen.target} is taken as a gap")
    return np.where(coded, np.nan, values)


def per_step(
    values: Floats, chosen: Selection, timeline: Timeline, kind: Readings | None, notify: Notify
) -> Floats:
    laid_out = timeline.lay_out(values) * chosen.unit.factor
    if chosen.unit.quantity != "energy":
        if kind == "counter":
            raise RefusalError(
                f"a counter holds energy, but {quoted(chosen.column.name)} is in {chosen.unit.text}"
            )
        return laid_out
    if kind == "counter" or (kind is None and _is_counter(laid_out, chosen, timeline.step_s, notify)):
        if (timeline.length_s != timeline.step_s).any():
            raise RefusalError(
                "a counter's rows must be of one length. Split the file where the step changes"
            )
        notify(f"{quoted(chosen.column.name)} is read as a counter, by its rises (convert --readings)")
        laid_out = _rises(laid_out, timeline)
    return laid_out * HOUR_S / timeline.length_s


def _is_counter(energy: Floats, chosen: Selection, step_s: int, notify: Notify) -> bool:
    """Refuses a column that may be a counter but need not be."""
    readings = energy[energy > 0]  # a counter that is not reached may be logged as zero
    changes = np.diff(readings)
    rises, falls = changes[changes > 0], changes < 0
    never_falls = not falls.any() and len(readings) >= _LONG_RISE / 2
    named = vocabulary.COUNTER.search(vocabulary.plain(chosen.column.name))
    if named and len(rises) >= 2 and not falls.any():
        return True
    creeps = len(rises) >= 2 and np.median(rises) < _SMALL_RISE * readings[0]
    uneven = len(rises) >= 2 and not np.allclose(rises, rises[0])  # as any real meter's are
    # Use and sunshine both have a daily round, so energy per interval falls within a day.
    for_days = len(rises) >= _LONG_RISE and len(readings) * step_s > DAY_S and rises.max() > 2 * rises.min()
    if never_falls and uneven and (creeps or for_days):
        return True
    rarely_falls = 10 * falls.sum() <= len(rises)
    # A daily counter falls once a day, and then back to the start.
    restarts = (readings[1:][falls] < readings[:-1][falls] / 2).all()
    daily = restarts and 5 * falls.sum() <= len(rises) and falls.sum() <= len(energy) * step_s / DAY_S + 1
    long_rise = len(rises) >= min(_LONG_RISE, _LONG_RISE * HOUR_S // step_s // 2)
    rising = (creeps and rarely_falls) or (long_rise and uneven and (daily or 50 * falls.sum() <= len(rises)))
    if rising or (named and never_falls):
        asking = [("--column", chosen.column.name), ("--as", chosen.target)]
        trend = "keeps rising" if rising else "never falls"
        raise RefusalError(
            f"{quoted(chosen.column.name)} {trend}, so it may be a counter",
            choices=[[*asking, ("--readings", kind)] for kind in ("counter", "interval")],
        )
    if never_falls:
        notify(
            f"{quoted(chosen.column.name)} never falls, but is read as the energy of each interval and not "
            "as a counter (convert --readings)"
        )
    return False


def _rises(readings: Floats, timeline: Timeline) -> Floats:
    """A fall is a reset or a fault, and so a gap. So is the leap back from a fault."""
    rises = np.diff(readings)
    if (rises > 0).any():
        fallen = (readings < np.fmax.accumulate(readings)) | (readings == 0)
        rises[fallen[:-1] & (rises > _LEAP * np.quantile(rises[rises > 0], 0.5, method="lower"))] = np.nan
    rises[rises < 0] = np.nan
    return np.concatenate(([np.nan], rises) if timeline.mark == "end" else (rises, [np.nan]))
