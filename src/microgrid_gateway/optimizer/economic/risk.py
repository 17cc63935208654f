"""From the forecast's scenarios: the peaks to hold, and the energy to keep in reserve for them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from microgrid_gateway.information_model.site import Site
from microgrid_gateway.optimizer.formulation.model import Flags
from microgrid_gateway.optimizer.series import LOAD, PV, totals
from microgrid_gateway.optimizer.steps import STEP_S, Floats, Steps
from microgrid_gateway.optimizer.strategy import Situation, Window

from .limits import Limit, Stretch
from .shaving import Bank, ceilings_kw, cheapest_peaks_kw, lowest_peaks_kw, needed_kwh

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


@dataclass(frozen=True, eq=False)
class Precautions:
    now_kw: dict[Limit, float]  # the level to hold in its running window, for each limit that applies now
    targets_kw: dict[Limit, float]  # for the rest of its billing period
    reserve_kwh: Floats  # [inner or outer, step]: deliverable energy at each step's end


def precautions(site: Site, situation: Situation, steps: Steps, stretches: Sequence[Stretch]) -> Precautions:
    """The scenarios are averaged over the shortest window that any charge has."""
    demand = situation.demand
    window = min((each.window for each in demand.charges), key=lambda w: w.length_s, default=demand.quarter)
    bank = replace(Bank.of(site, situation.batteries), step_h=window.length_s / 3600)
    edges_s, expected_kw, errors_kw = _by_window(site, situation, steps, window)
    first_steps = np.maximum(edges_s[:-1] - steps.edges_s[0], 0).astype(np.int64) // STEP_S
    count, contracted_kw = len(errors_kw), site.utility.contracted_kw
    net_kw = expected_kw + np.concatenate((errors_kw, _SURPRISE * errors_kw))

    now_kw: dict[Limit, float] = {}
    targets_kw: dict[Limit, float] = {}
    first, above_kw = 0, np.empty_like(net_kw)
    for stretch in stretches:
        limits, last = stretch.limits, int(edges_s[:-1].searchsorted(stretch.end_s))
        courses_kw = net_kw[:, first:last]
        applies = np.array([each.applies[first_steps[first:last]] for each in limits])[:, None]
        peaks_kw, sure_kw = _peaks_kw(bank, courses_kw, count, limits, applies)
        levels_kw = _quantile(peaks_kw[:, :count].T, _TARGET_QUANTILE)
        targets_kw |= zip(limits, levels_kw.tolist(), strict=True)
        if not first:
            now_kw = {each: targets_kw[each] for each in limits if each.applies[0]}
            usual_kw, promised = peaks_kw[:, :count], site.scheduling.deviation_price_per_kwh > 0
            is_charge = [each.charge is not None for each in limits]
            # Nothing is put off that a binding plan has promised, or that the contract may come to need.
            if not promised and any(is_charge) and usual_kw[is_charge].max() < contracted_kw:
                least_kw = _least_import_kw(
                    bank, courses_kw[:count], ceilings_kw(usual_kw, applies).min(axis=0)
                )
                for each, own_kw, own_sure_kw in zip(limits, usual_kw, sure_kw, strict=True):
                    if each in now_kw and each.charge is not None:
                        now_kw[each] = _level_now_kw(least_kw, own_kw, expected_kw[0], own_sure_kw)
        # A scenario that cannot hold the targets needs the energy for the lowest peaks that it can hold.
        held_kw = ceilings_kw(np.maximum(peaks_kw, levels_kw[:, None]), applies).min(axis=0)
        above_kw[:, first:last] = courses_kw - held_kw
        first, bank = last, replace(bank, stored_kwh=bank.full_kwh)

    has_charge = any(each.charge is not None for each in targets_kw)
    under_contract = any(targets_kw[each] < contracted_kw for each in stretches[0].limits)
    share = _RESERVE_QUANTILE if under_contract else 1
    inner_kwh, outer_kwh = (_quantile(kwh, share) for kwh in needed_kwh(bank, above_kw).reshape(2, count, -1))
    if has_charge and errors_kw.any():
        outer_kwh = np.maximum(outer_kwh, _LEAST_RESERVE * bank.full_kwh)
    reserves_kwh = inner_kwh, np.maximum(inner_kwh, outer_kwh)
    # Inside the running window, the reserve is the one for its end.
    ends_s = np.maximum(steps.edges_s[1:], edges_s[1])
    at_ends_kwh = np.array([np.interp(ends_s, edges_s[:-1], each) for each in reserves_kwh])
    return Precautions(now_kw, targets_kw, np.minimum(at_ends_kwh, bank.full_kwh))


def _peaks_kw(
    bank: Bank, courses_kw: Floats, count: int, limits: Sequence[Limit], applies: Flags
) -> tuple[Floats, list[float]]:
    """[limit, course], lifted to what is likely anyway. Also the levels that none of the first ``count``
    courses stays under. What has been imported stays imported."""
    prices = np.array([each.price_per_kw for each in limits])
    alone_kw = np.array(
        [
            lowest_peaks_kw(bank, np.where(own, courses_kw, -np.inf), max(each.free_kw, each.window.least_kw))
            for each, own in zip(limits, applies, strict=True)
        ]
    )
    peaks_kw = cheapest_peaks_kw(bank, courses_kw, applies, alone_kw, prices)
    sure_kw = peaks_kw[:, :count].min(axis=1).tolist()
    most_kw = _quantile(peaks_kw[:, :count].T, _LIFTED_QUANTILE)
    lifted_kw = np.minimum([each.likely_kw for each in limits], most_kw)[:, None]
    if (lifted_kw > peaks_kw).any():  # what a lifted level spares goes to the others
        peaks_kw = cheapest_peaks_kw(bank, courses_kw, applies, np.maximum(alone_kw, lifted_kw), prices)
    return peaks_kw, sure_kw


def _least_import_kw(bank: Bank, courses_kw: Floats, held_kw: Floats) -> Floats:
    """In the running window, if each course spends all the energy that its later peaks leave over."""
    later_kwh = needed_kwh(bank, (courses_kw - held_kw)[:, 1:])[:, :1].sum(axis=1)
    spare_kw = np.minimum((bank.stored_kwh - later_kwh) / bank.step_h, bank.max_discharge_kw)
    return np.asarray(courses_kw[:, 0] - spare_kw)


def _level_now_kw(least_kw: Floats, peaks_kw: Floats, expected_kw: float, sure_kw: float) -> float:
    """A peak that a later hour may call for is not set before then, unless it is the least of ``peaks_kw``.

    And charging never takes import above ``sure_kw``, which no course can stay under.
    """
    levels_kw = least_kw.clip(peaks_kw.min(), peaks_kw)
    return min(float(_quantile(levels_kw, _TARGET_QUANTILE)), max(sure_kw, expected_kw))


def _by_window(
    site: Site, situation: Situation, steps: Steps, window: Window
) -> tuple[Floats, Floats, Floats]:
    """The windows' edges, and their mean net load and its errors. The first counts what is past."""
    start_s, end_s = int(steps.edges_s[0]), int(steps.edges_s[-1])
    count, past, size = (
        (end_s - start_s) // STEP_S,
        round(window.elapsed_s / STEP_S),
        int(window.length_s) // STEP_S,
    )
    total = totals(site, situation.forecast.power).columns
    load_kw, pv_kw = total[LOAD][:count], total[PV][:count]
    known_kw = situation.forecast.net_errors_kw
    errors_kw = (
        _guessed_errors_kw(site, situation, load_kw, pv_kw) if known_kw is None else _WIDENING * known_kw
    )
    windows = -(-(past + count) // size)  # where the clocks change by half an hour, the last is cut short
    rows_kw = np.zeros((1 + len(errors_kw), windows * size))
    rows_kw[0, past : past + count], rows_kw[1:, past : past + count] = load_kw - pv_kw, errors_kw[:, :count]
    means_kw = sum((rows_kw[:, step::size] for step in range(1, size)), rows_kw[:, ::size]) / size
    means_kw[0, 0] += window.least_kw
    return start_s + STEP_S * (size * np.arange(windows + 1.0) - past), means_kw[0], means_kw[1:]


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
