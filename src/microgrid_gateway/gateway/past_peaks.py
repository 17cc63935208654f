"""Fills the registers that a tariff adds from the store, so that a new charge knows its past peaks."""

import asyncio
from collections.abc import Mapping
from datetime import datetime, timedelta

import numpy as np

from microgrid_gateway.information_model.site import Site
from microgrid_gateway.optimizer.billing import QUARTER_STEPS
from microgrid_gateway.optimizer.charges.calendar import periods_of
from microgrid_gateway.optimizer.charges.register import MONTH, Peaks, Register
from microgrid_gateway.optimizer.control.demand_meter import DemandCount, DemandMeter
from microgrid_gateway.optimizer.steps import QUARTER_S, STEP, Floats, instant

from .entered_peaks import EnteredPeaks, entered_peaks
from .quarter_hours import COUNTED_COLUMNS, counted_quarters_kw
from .store.store import Store

_QUARTER = timedelta(seconds=QUARTER_S)
# A ratchet looks back on at most 36 billing periods before the running one.
_LOOKED_BACK = timedelta(days=31 * 37)
# Rows are unpacked on the event loop, where years of them at once would hold up a cycle.
_QUARTERS_AT_ONCE = 14 * 96
# The means differ a little from the meter's count, and a peak from a bill differs from both.
_SAME_PEAK = 1.02


async def past_peaks(store: Store, site: Site, meter: DemandMeter, now: datetime) -> dict[str, Peaks]:
    """For each register of the site's tariff that the meter lacks and the store can fill, by its key.

    The meter may still have the tariff before, and is left as it is.
    """
    count, known = meter.count, [each.register for each in meter.charges]
    filled = await asyncio.to_thread(DemandMeter, site)
    filled.resume(count)
    if not (keys := filled.empty_registers):
        return {}
    entered, months = await entered_peaks(store), Register.of_months(site.zone)
    start, import_kw = await _counted_import(store, count, now)

    def fill() -> dict[str, Peaks]:
        sound_kw = import_kw
        for register in (*known, months):
            sound_kw = _held_to(_ceilings_kw(register, count, entered), register, sound_kw, start, site)
        filled.take_history(sound_kw, start, keys)
        registers = {MONTH: months} | {each.register.key: each.register for each in filled.charges}
        # When a peak was entered is not known, so no window can be said to have passed it since.
        typed = {k: {name: registers[k].typed(kw) for name, kw in entered.get(k, {}).items()} for k in keys}
        return {key: peaks for key in keys if (peaks := {**filled.count.peaks[key], **typed[key]})}

    return await asyncio.to_thread(fill) if len(import_kw) else {}


async def _counted_import(store: Store, count: DemandCount, now: datetime) -> tuple[datetime, Floats]:
    """5-minute steps up to the running quarter-hour. Each has the mean of its quarter-hour."""
    span = await store.read.span()
    since = max(span[0], now - _LOOKED_BACK) if span else now
    first, end = (int(at.timestamp() // QUARTER_S) for at in (min(since, now), now))
    start, quarters_kw = instant(first * QUARTER_S), np.full(end - first, np.nan)
    for done in range(0, len(quarters_kw), _QUARTERS_AT_ONCE):
        part, at = quarters_kw[done : done + _QUARTERS_AT_ONCE], start + done * _QUARTER
        means = await store.read.means(COUNTED_COLUMNS, at, at + len(part) * _QUARTER)
        part[:] = counted_quarters_kw(means)[: len(part)]
    for quarter, kw in count.ended_kw.items():  # the last of these may not have been stored yet
        if first <= quarter < end:
            quarters_kw[quarter - first] = kw
    return start, quarters_kw.repeat(QUARTER_STEPS)


def _ceilings_kw(register: Register, count: DemandCount, entered: EnteredPeaks) -> dict[str, float]:
    """By period: every calendar month's peak, and those of a charge that an engineer has corrected."""
    typed_kw = entered.get(register.key, {})
    stored_kw = {name: peaks[0].kw for name, peaks in count.peaks.get(register.key, {}).items()}
    if register.key == MONTH:
        return {**typed_kw, **stored_kw}
    # A mean of several peaks says nothing about the highest window.
    return {name: stored_kw.get(name, kw) for name, kw in typed_kw.items() if register.count == 1}


def _held_to(
    ceilings_kw: Mapping[str, float], register: Register, import_kw: Floats, start: datetime, site: Site
) -> Floats:
    """A window that is clearly above its period's peak was voided, and becomes a gap."""
    held_kw = import_kw.copy()
    for period, rows in periods_of(start, len(held_kw), site.zone, register.period_at(start).billing_day):
        if (ceiling_kw := ceilings_kw.get(period.name)) is not None:
            own_kw = held_kw[rows]
            windows = register.windows(start + rows.start * STEP, len(own_kw))
            sums_kw = np.bincount(windows.of_step, np.nan_to_num(own_kw)) * windows.applies
            window_kw = sums_kw[windows.of_step] * STEP.total_seconds() / register.window_s
            is_over = window_kw > ceiling_kw
            own_kw[is_over] = own_kw[is_over] / window_kw[is_over] * ceiling_kw
            own_kw[window_kw > _SAME_PEAK * ceiling_kw] = np.nan
    return held_kw
