"""A meter's history in the store: 5-minute means that the gateway did not measure, and their peaks.

Imported steps have no ``valid`` column, so they are neither a saving nor time in service. Nor do they enter
``days``, so they never make retention delete what the gateway measured.
"""

import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from itertools import repeat

import numpy as np
from numpy.typing import NDArray

from microgrid_gateway.information_model.site import UTILITY, Site
from microgrid_gateway.optimizer.billing import QUARTER_STEPS
from microgrid_gateway.optimizer.charges.register import Peak, Peaks, Register
from microgrid_gateway.optimizer.control import metering
from microgrid_gateway.optimizer.control.demand_meter import DemandMeter
from microgrid_gateway.optimizer.series import Series, column_of
from microgrid_gateway.optimizer.steps import STEP, STEP_S, Floats, instant

from .entered_peaks import entered_peaks
from .past_peaks import past_peaks
from .store.demand import stored_count
from .store.store import Store
from .store.writer import ADD_NAME, SET_STATE, Batch

# Its state is a list of [start, end) in milliseconds. It outlasts the means, as their peaks do.
_KEY = "imported"
_STEP_MS = 1000 * STEP_S
_UTILITY = column_of(UTILITY)
_SAME_KW = 1e-3
_LONGEST_PERIOD = timedelta(days=32)

_SET_MEAN = "INSERT OR REPLACE INTO means VALUES ((SELECT id FROM names WHERE name = ?), ?, ?)"
_DELETE_MEANS = "DELETE FROM means WHERE name IN (SELECT id FROM names) AND time >= ? AND time < ?"

StepNumbers = NDArray[np.int64]  # counted from the epoch, in order


@dataclass(frozen=True)
class Taken:
    """What became of the 5-minute steps for which a history has a value."""

    added: int
    corrected: int  # imported before, with other values
    unchanged: int
    measured: int  # by the gateway, and so left as they are


async def import_means(store: Store, site: Site, means: Series, now: datetime) -> Taken:
    """Stores past 5-minute means and counts their peaks, all or nothing."""
    steps, imported = _numbers(means), await _imported(store)
    powers = [column_of(each.name) for each in (*site.loads, *site.pv)]
    stored = (await store.read.means([_UTILITY, *powers, metering.VALID], means.start, means.end)).columns
    is_given = np.isfinite(list(means.columns.values())).any(axis=0)
    was_imported = np.isin(steps, imported) & np.isnan(stored[metering.VALID])
    is_measured = np.isfinite(list(stored.values())).any(axis=0) & ~was_imported
    news = {
        name: np.isfinite(kw) & ~is_measured & ~np.isclose(kw, stored[name], rtol=0, atol=_SAME_KW)
        for name, kw in means.columns.items()
    }
    is_news = np.any(list(news.values()), axis=0)

    def batches() -> Iterator[Batch]:
        for name, rows in news.items():
            times_ms, values = (steps[rows] * _STEP_MS).tolist(), means.columns[name][rows].tolist()
            yield ADD_NAME, [(name,)]
            yield _SET_MEAN, zip(repeat(name), times_ms, values)

    if is_news.any():
        rows = news.get(_UTILITY, np.zeros_like(is_news))
        utility_kw = means.columns.get(_UTILITY, stored[_UTILITY])
        change = _Change(steps[rows], utility_kw[rows], imported, np.union1d(imported, steps[is_news]))
        await _commit(store, site, change, batches(), now)
    return Taken(
        added=int((is_news & ~was_imported).sum()),
        corrected=int((is_news & was_imported).sum()),
        unchanged=int((is_given & was_imported & ~is_news).sum()),
        measured=int((is_given & is_measured).sum()),
    )


async def remove_imported(
    store: Store, site: Site, start: datetime | None, end: datetime | None, now: datetime
) -> int:
    """Takes imported steps out, with their peaks, all or nothing. Returns how many there were."""
    imported = await _imported(store)
    starts_s = imported * STEP_S
    first_s, end_s = start.timestamp() if start else -np.inf, end.timestamp() if end else np.inf
    steps = imported[(starts_s >= first_s) & (starts_s < end_s)]
    if len(steps):
        # A gateway whose clock was set back can have run in a step since it was imported.
        flags = await store.read.means([metering.VALID], _start(steps[0]), _start(steps[-1] + 1))
        steps = steps[np.isnan(flags.columns[metering.VALID][steps - steps[0]])]
        change = _Change(steps, np.full(len(steps), np.nan), imported, np.setdiff1d(imported, steps))
        await _commit(store, site, change, [(_DELETE_MEANS, _runs_ms(steps))], now)
    return len(steps)


async def stored_meter(store: Store, site: Site, now: datetime) -> DemandMeter:
    """With the stored peaks. A register that is new to the tariff is filled from the stored means."""
    meter = DemandMeter(site)
    meter.resume(await stored_count(store))
    filled = await past_peaks(store, site, meter, now)
    meter.resume(replace(meter.count, peaks={**filled, **meter.count.peaks}))
    return meter


@dataclass(frozen=True)
class _Change:
    steps: StepNumbers  # those in which the utility's power changes
    utility_kw: Floats  # what it becomes in each
    imported_before: StepNumbers
    imported_after: StepNumbers


async def _commit(store: Store, site: Site, change: _Change, means: Iterable[Batch], now: datetime) -> None:
    state: dict[str, object] = {_KEY: _runs_ms(change.imported_after)}
    if len(change.steps):
        state["peaks"] = await _peaks_after(store, site, change, now)
    rows = [(key, json.dumps(value)) for key, value in state.items()]
    await store.writer.all_or_nothing([*means, (SET_STATE, rows)])


async def _peaks_after(store: Store, site: Site, change: _Change, now: datetime) -> dict[str, Peaks]:
    """Only the windows that change are counted, so a peak that an engineer has lowered stays lowered.

    A peak that rests on a withdrawn value goes. The register has forgotten the peaks that it displaced, so
    its billing period is counted again: from the means, or from the peak that an engineer entered for it.
    """
    meter, entered = await stored_meter(store, site, now), await entered_peaks(store)
    first, last = _start(change.steps[0]), _start(change.steps[-1])
    past = await _utility(store, first - _LONGEST_PERIOD, min(last + _LONGEST_PERIOD, max(now, last + STEP)))
    utility_kw, steps = past.columns[_UTILITY], _numbers(past)
    utility_kw[change.steps - steps[0]] = change.utility_kw
    is_changed, is_imported = np.isin(steps, change.steps), np.isin(steps, change.imported_after)
    withdrawn = set(np.intersect1d(change.steps, change.imported_before).tolist())

    def peaks_around(register: Register, is_chosen: NDArray[np.bool_]) -> Peaks:
        of_step = register.windows(past.start, len(past)).of_step
        return register.read(np.where(np.isin(of_step, of_step[is_chosen]), utility_kw, np.nan), past.start)

    def stands(register: Register, peak: Peak) -> bool:
        start_s = peak.start_s
        return start_s is None or withdrawn.isdisjoint(
            range(start_s // STEP_S, (start_s + register.window_s) // STEP_S)
        )

    registers = {
        each.key: each for each in (Register.of_months(site.zone), *(c.register for c in meter.charges))
    }
    after: dict[str, Peaks] = {}
    for key, register in registers.items():
        periods, typed_kw = dict(meter.count.peaks.get(key, {})), entered.get(key, {})
        kept = {name: tuple(p for p in peaks if stands(register, p)) for name, peaks in periods.items()}
        if fallen := [name for name in periods if kept[name] != periods[name]]:
            of_all, of_imported = register.read(utility_kw, past.start), peaks_around(register, is_imported)
            for name in fallen:
                again = of_all.get(name, ())
                if name in typed_kw:
                    again = (*register.typed(typed_kw[name]), *of_imported.get(name, ()))
                    kept[name] = tuple(peak for peak in kept[name] if peak.start_s is not None)
                kept[name] = register.highest((*kept[name], *again))
        merged = register.merged(kept, peaks_around(register, is_changed))
        after[key] = {name: peaks for name, peaks in sorted(merged.items()) if peaks}
    return after


async def _utility(store: Store, start: datetime, end: datetime) -> Series:
    """Over whole quarter-hours. The demand meter's own count stands for the means that it is above."""
    quarter = QUARTER_STEPS * STEP
    start, end = start - (start - instant(0)) % quarter, end + (instant(0) - end) % quarter
    columns = (await store.read.means([_UTILITY, metering.DEMAND], start, end)).columns
    utility_kw = columns[_UTILITY].reshape(-1, QUARTER_STEPS)
    counted_kw = columns[metering.DEMAND].reshape(-1, QUARTER_STEPS)[:, -1:]
    is_above = counted_kw > np.fmax(utility_kw, 0).mean(axis=1, keepdims=True)
    return Series(start, STEP, {_UTILITY: np.where(is_above, counted_kw, utility_kw).ravel()})


async def _imported(store: Store) -> StepNumbers:
    runs = [np.arange(start, end, _STEP_MS) // _STEP_MS for start, end in await store.read.state(_KEY) or ()]
    return np.concatenate([np.zeros(0, dtype=np.int64), *runs])


def _runs_ms(steps: StepNumbers) -> list[tuple[int, int]]:
    runs = np.split(steps, np.flatnonzero(np.diff(steps) > 1) + 1)
    return [(int(run[0]) * _STEP_MS, (int(run[-1]) + 1) * _STEP_MS) for run in runs if len(run)]


def _numbers(means: Series) -> StepNumbers:
    return int(means.start.timestamp()) // STEP_S + np.arange(len(means), dtype=np.int64)


def _start(step: int) -> datetime:
    return instant(int(step) * STEP_S)
