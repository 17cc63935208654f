"""From the forecast's scenarios: the peak to hold, and the energy to keep in reserve for it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from microgrid_gateway.information_model.site import Site
from microgrid_gateway.optimizer.series import LOAD, PV, totals
from microgrid_gateway.optimizer.steps import QUARTER_S, STEP_S, Floats, Steps
from microgrid_gateway.optimizer.strategy import Situation

from .shaving import QUARTER_H, Bank, lowest_peaks_kw, needed_kwh

# The target is one that this share of the scenarios could hold. Bolder, and the battery is emptied in vain.
# More timid, and a peak is paid for that would not have come.
_TARGET_QUANTILE = 0.47
# A peak that the month is likely to have anyway lifts the target, but only until this share could hold it.
_LIFTED_QUANTILE = 0.9
# The scenarios are right for a usual day. A month's peak is set by its worst, so they are widened this much.
_WIDENING = 1.4
# A reserve covers this share of the scenarios, and all of them once the target reaches the contract.
_RESERVE_QUANTILE = 0.9
# The outer reserve covers errors this many times wider again, and at least this share of the band.
_SURPRISE = 1.5
_LEAST_RESERVE = 0.2
# What lacking a kWh of the inner and of the outer reserve costs in an hour, in kW of peak. One scenario in
# 32 that lacks it, over a peak of 3 hours, raises the peak by 0.01 kW.
RESERVE_WORTH = np.array([[1e-2], [1.5e-3]])

# For a forecast without scenarios: errors of a tenth of the load and a third of the PV, reached in two hours.
_GUESSED_ERRORS = np.array([-1.5, -0.9, -0.5, -0.15, 0.15, 0.5, 0.9, 1.5])[:, None]
_LOAD_ERROR, _PV_ERROR, _ERROR_STEPS = 0.1, 0.3, 24


@dataclass(frozen=True)
class Month:
    """The part of a horizon that lies in one calendar month."""

    end_s: float
    free_kw: float  # import up to this level keeps the contract, and adds nothing to the demand charge
    likely_kw: float = 0  # a peak that the last weeks expect of the rest of the month


@dataclass(frozen=True, eq=False)
class Precautions:
    now_kw: float  # the level to hold in the running quarter-hour
    targets_kw: list[float]  # for the rest of each month
    reserve_kwh: Floats  # [inner or outer, step]: deliverable energy at each step's end


def precautions(site: Site, situation: Situation, steps: Steps, months: Sequence[Month]) -> Precautions:
    bank = Bank.of(site, situation.batteries)
    edges_s, expected_kw, errors_kw = _by_quarter(site, situation, steps)
    count = len(errors_kw)
    net_kw = expected_kw + np.concatenate((errors_kw, _SURPRISE * errors_kw))
    least_kw = situation.demand.quarter_kwh / QUARTER_H  # what has been imported stays imported

    targets_kw, first, above_kw = [], 0, np.empty_like(net_kw)
    for month in months:
        last = int(edges_s[:-1].searchsorted(month.end_s))
        courses_kw = net_kw[:, first:last]
        peaks_kw = lowest_peaks_kw(bank, courses_kw, max(month.free_kw, least_kw))
        sure_kw = float(peaks_kw[:count].min())
        peaks_kw = peaks_kw.clip(min(month.likely_kw, float(_quantile(peaks_kw[:count], _LIFTED_QUANTILE))))
        target_kw = float(_quantile(peaks_kw[:count], _TARGET_QUANTILE))
        if not first:
            now_kw, promised = target_kw, site.scheduling.deviation_price_per_kwh > 0
            # Nothing is put off that a binding plan has promised, or that the contract may come to need.
            if not promised and peaks_kw[:count].max() < site.utility.contracted_kw:
                now_kw = _level_now_kw(bank, courses_kw[:count], peaks_kw[:count], expected_kw[0], sure_kw)
        targets_kw.append(target_kw)
        # A scenario that cannot hold the target needs the energy for the lowest peak that it can hold.
        above_kw[:, first:last] = courses_kw - np.maximum(peaks_kw, target_kw)[:, None]
        first, least_kw, bank = last, 0, replace(bank, stored_kwh=bank.full_kwh)

    share = _RESERVE_QUANTILE if targets_kw[0] < site.utility.contracted_kw else 1
    inner_kwh, outer_kwh = (_quantile(kwh, share) for kwh in needed_kwh(bank, above_kw).reshape(2, count, -1))
    if site.tariff.demand_charge_per_kw and errors_kw.any():
        outer_kwh = np.maximum(outer_kwh, _LEAST_RESERVE * bank.full_kwh)
    reserves_kwh = inner_kwh, np.maximum(inner_kwh, outer_kwh)
    # Inside the running quarter-hour, the reserve is the one for its end.
    ends_s = np.maximum(steps.edges_s[1:], edges_s[1])
    at_ends_kwh = np.array([np.interp(ends_s, edges_s[:-1], each) for each in reserves_kwh])
    return Precautions(now_kw, targets_kw, np.minimum(at_ends_kwh, bank.full_kwh))


def _level_now_kw(
    bank: Bank, courses_kw: Floats, peaks_kw: Floats, expected_kw: float, sure_kw: float
) -> float:
    """A peak that a later hour may call for is not set before then, unless it is the least of ``peaks_kw``.

    So in each course, all the energy that its own peak leaves over may be spent now. And charging never
    takes import above ``sure_kw``, which no course can stay under.
    """
    later_kwh = needed_kwh(bank, courses_kw[:, 1:] - peaks_kw[:, None])[:, :1].sum(axis=1)
    spare_kw = np.minimum((bank.stored_kwh - later_kwh) / QUARTER_H, bank.max_discharge_kw)
    levels_kw = (courses_kw[:, 0] - spare_kw).clip(peaks_kw.min(), peaks_kw)
    return min(float(_quantile(levels_kw, _TARGET_QUANTILE)), max(sure_kw, expected_kw))


def _by_quarter(site: Site, situation: Situation, steps: Steps) -> tuple[Floats, Floats, Floats]:
    """The quarter-hours' edges, and their mean net load and its errors. The first counts what is past."""
    start_s, end_s = int(steps.edges_s[0]), int(steps.edges_s[-1])
    count, past = (end_s - start_s) // STEP_S, start_s % QUARTER_S // STEP_S
    total = totals(site, situation.forecast.power).columns
    load_kw, pv_kw = total[LOAD][:count], total[PV][:count]
    known_kw = situation.forecast.net_errors_kw
    errors_kw = (
        _guessed_errors_kw(site, situation, load_kw, pv_kw) if known_kw is None else _WIDENING * known_kw
    )
    rows_kw = np.zeros((1 + len(errors_kw), past + count))
    rows_kw[0, past:], rows_kw[1:, past:] = load_kw - pv_kw, errors_kw[:, :count]
    means_kw = (rows_kw[:, ::3] + rows_kw[:, 1::3] + rows_kw[:, 2::3]) / 3
    means_kw[0, 0] += situation.demand.quarter_kwh / QUARTER_H
    return (
        np.arange(start_s - past * STEP_S, end_s + 1, QUARTER_S, dtype=np.float64),
        means_kw[0],
        means_kw[1:],
    )


def _guessed_errors_kw(site: Site, situation: Situation, load_kw: Floats, pv_kw: Floats) -> Floats:
    """Such a forecast may not know the present either, so the courses start from the last step measured."""
    grown = 1 - np.exp(-np.arange(1, len(load_kw) + 1) / _ERROR_STEPS)
    off_kw = 0.0
    if recent := situation.recent:
        last = totals(site, recent.rows(len(recent) - 1, 1)).columns
        off_kw = float(np.nan_to_num(last[LOAD][0] - last[PV][0] - load_kw[0] + pv_kw[0]))
    spread_kw = np.hypot(_LOAD_ERROR * load_kw, _PV_ERROR * pv_kw) * np.sqrt(grown)
    return np.asarray(off_kw * (1 - grown) + _GUESSED_ERRORS * spread_kw)


def _quantile(values: Floats, share: float) -> Floats:
    """Over the scenarios. Many times quicker than ``np.quantile``, for so few."""
    ranked, (below, part) = np.sort(values, axis=0), divmod(share * (len(values) - 1), 1)
    lower, upper = ranked[int(below)], ranked[int(below) + (part > 0)]
    return np.asarray(lower + part * (upper - lower))
