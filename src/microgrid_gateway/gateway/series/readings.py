"""Turns a column's readings into mean power or a price for each step."""

import numpy as np

from microgrid_gateway.optimizer.steps import Floats

from . import vocabulary
from .options import Notify, Readings, RefusalError, counted, quoted
from .selection import Selection
from .timeline import HOUR_S, Timeline

# What loggers write when they have no reading.
_NO_READING = (-999, -999.9, -999.99, -9999, -9999.9, -9999.99, -99999, -999999)
# Energy per interval does not keep rising for this many readings.
_LONG_RISE = 24
# Nor does it change by less than this share of itself at every step.
_SMALL_RISE = 0.002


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
    if kind == "counter" or (kind is None and _is_counter(laid_out, chosen, timeline.step_s)):
        if (timeline.length_s != timeline.step_s).any():
            raise RefusalError(
                "a counter's rows must be of one length. Split the file where the step changes"
            )
        notify(f"{quoted(chosen.column.name)} is read as a counter, by its rises (convert --readings)")
        laid_out = _rises(laid_out, timeline)
    return laid_out * HOUR_S / timeline.length_s


def _is_counter(energy: Floats, chosen: Selection, step_s: int) -> bool:
    # A counter that is not reached may be logged as zero.
    readings = energy[energy > 0]
    changes = np.diff(readings)
    rises, falls = changes[changes > 0], changes < 0
    if not len(rises):
        return False
    if not falls.any():
        named = vocabulary.COUNTER.search(vocabulary.plain(chosen.column.name))
        if named or (len(rises) > 1 and np.median(rises) < _SMALL_RISE * readings[0]):
            return True
    # A daily counter falls, but only back to the start. Rises that are all alike are no meter's.
    restarts = (readings[1:][falls] < readings[:-1][falls] / 2).all() and 5 * falls.sum() <= len(rises)
    long_rise = len(rises) >= min(_LONG_RISE * HOUR_S // step_s // 3, _LONG_RISE)
    daily = falls.sum() <= len(energy) * step_s / 86_400 + 1
    if (
        long_rise
        and (restarts or 50 * falls.sum() <= len(rises))
        and daily
        and not np.allclose(rises, rises[0])
    ):
        asking = [("--column", chosen.column.name), ("--as", chosen.target)]
        raise RefusalError(
            f"{quoted(chosen.column.name)} keeps rising, so it may be a counter",
            choices=[[*asking, ("--readings", kind)] for kind in ("counter", "interval")],
        )
    return False


def _rises(readings: Floats, timeline: Timeline) -> Floats:
    """A fall is a reset or a fault, and so a gap. So is the leap back from a fault."""
    rises = np.diff(readings)
    known = ~np.isnan(readings)
    highest = np.fmax.accumulate(readings)
    leap_back = (readings[:-1] < highest[:-1] / 2) & (rises > highest[:-1] / 2)
    leap_back |= (readings[:-1] == 0) & (rises > 1000 * np.median(np.abs(np.diff(readings[known]))).clip(1))
    rises[(rises < 0) | leap_back] = np.nan
    return np.concatenate(([np.nan], rises) if timeline.mark == "end" else (rises, [np.nan]))
