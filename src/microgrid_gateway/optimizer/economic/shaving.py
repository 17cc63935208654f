"""What holding import under a level asks of the batteries, in many courses of the net load at once.

The batteries count as one here. Energy is what they can deliver from their operating band.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from microgrid_gateway.information_model.site import Site
from microgrid_gateway.optimizer.formulation.model import Flags
from microgrid_gateway.optimizer.steps import Floats
from microgrid_gateway.optimizer.strategy import BatteryState

_MOST_ROUNDS = 12
# A shortfall under this share of the energy is not worth another round.
_CLOSE_ENOUGH = 4e-3
# When limits compete for the energy, each round makes up this share of what is still short.
_SHARES = (0.25,) * 8 + (0.5,) * 2 + (1,) * 4


@dataclass(frozen=True)
class Bank:
    stored_kwh: float
    full_kwh: float
    max_charge_kw: float
    max_discharge_kw: float
    round_trip: float
    step_h: float = 0.25  # of the courses

    @classmethod
    def of(cls, site: Site, states: Mapping[str, BatteryState] | None = None) -> Self:
        """Without states, the batteries are full and at their ratings."""
        stored_kwh = full_kwh = taken_kwh = charge_kw = discharge_kw = 0.0
        for each in site.batteries:
            low, high = each.operating_band_pct
            state = (
                states[each.name] if states else BatteryState(high, each.max_charge_kw, each.max_discharge_kw)
            )
            charge_kw += state.max_charge_kw
            discharge_kw += state.max_discharge_kw
            kwh_per_pct = each.capacity_kwh / 100 * each.discharge_efficiency if state.max_discharge_kw else 0
            stored_kwh += kwh_per_pct * min(max(state.soc_pct - low, 0), high - low)
            full_kwh += kwh_per_pct * (high - low)
            taken_kwh += kwh_per_pct * (high - low) / each.charge_efficiency / each.discharge_efficiency
        return cls(stored_kwh, full_kwh, charge_kw, discharge_kw, full_kwh / taken_kwh if taken_kwh else 1)


def needed_kwh(bank: Bank, above_kw: Floats) -> Floats:
    """The energy that each step must start with, if the net load is ``above_kw`` over the level.

    needed[t] = max(needed[t + 1] + drained[t], 0), where room under the level is used to charge
    """
    drained_kw = np.maximum(above_kw, bank.round_trip * np.maximum(above_kw, -bank.max_charge_kw))
    to_end_kw: Floats = drained_kw[:, ::-1].cumsum(axis=1)
    to_end_kw -= np.minimum(np.minimum.accumulate(to_end_kw, axis=1), 0)
    return bank.step_h * to_end_kw[:, ::-1]


def lowest_peaks_kw(bank: Bank, net_kw: Floats, least_kw: float) -> Floats:
    """For each course, the lowest level from ``least_kw`` up that could be held if the course were known.

    Where the level does not apply, ``net_kw`` is minus infinity.
    """
    highest_kw = net_kw.max(axis=1)
    peaks_kw: Floats = np.maximum(highest_kw - bank.max_discharge_kw, least_kw)
    (open_rows,) = (highest_kw > peaks_kw).nonzero()
    # The shortfall is convex and falls as the level rises, so secants approach the answer from below.
    # It falls by no more than the hours in a course, which gives the first slope.
    kw_per_kwh = np.full(len(open_rows), 1 / (bank.step_h * net_kw.shape[1]))
    before_kwh = None
    for _ in range(_MOST_ROUNDS):
        if not len(open_rows):
            break
        now_kwh = _short_kwh(bank, needed_kwh(bank, net_kw[open_rows] - peaks_kw[open_rows, None])).max(
            axis=1
        )
        if before_kwh is not None:
            kw_per_kwh *= before_kwh / np.maximum(before_kwh - now_kwh, 1e-12)
        still = now_kwh > _CLOSE_ENOUGH * bank.full_kwh + 1e-9
        open_rows, kw_per_kwh, before_kwh = open_rows[still], kw_per_kwh[still], now_kwh[still]
        peaks_kw[open_rows] += kw_per_kwh * before_kwh
    return peaks_kw


def ceilings_kw(levels_kw: Floats, applies: Flags) -> Floats:
    """[limit, course, step], from levels [limit, course]. The lowest over the limits is the one to hold."""
    return np.where(applies, levels_kw[:, :, None], np.inf)


def cheapest_peaks_kw(bank: Bank, net_kw: Floats, applies: Flags, least_kw: Floats, prices: Floats) -> Floats:
    """[limit, course]: levels that can be held together, from ``least_kw``, which could be held one by one.

    While energy is short, whatever spares the most of it for its price is raised: one level, levels that
    apply at the same time, or all of them.
    """
    levels_kw = least_kw.copy()
    if len(levels_kw) == 1:
        return levels_kw
    courses, steps, count = np.arange(len(net_kw)), np.arange(net_kw.shape[1]), len(levels_kw)
    together = set(map(tuple, applies.reshape(count, -1).T.tolist())) - {(False,) * count}
    moves = np.array([*np.eye(count), *sorted(together | {(True,) * count})])  # [move, limit]
    move_prices = np.maximum(moves @ prices, 1e-9)[:, None]
    for share in _SHARES:
        each_kw = ceilings_kw(levels_kw, applies)
        lowest_kw = each_kw.min(axis=0)
        above_kw = net_kw - lowest_kw
        energy_kwh = needed_kwh(bank, above_kw)
        short_kwh = _short_kwh(bank, energy_kwh)
        worst = short_kwh.argmax(axis=1)
        lack_kwh = np.maximum(short_kwh[courses, worst] - _CLOSE_ENOUGH * bank.full_kwh, 0)
        if not lack_kwh.any():
            break
        # The shortfall is drawn from its worst step until the batteries next need nothing.
        since = steps >= worst[:, None]
        drawing = since & ~np.logical_or.accumulate(since & (energy_kwh <= 0), axis=1)
        spared_h = bank.step_h * drawing * np.where(above_kw > 0, 1, bank.round_trip)
        spared_h *= above_kw > -bank.max_charge_kw
        # A move spares nothing in a step where it leaves behind a level that is about as low.
        rise_kw = share * lack_kwh / np.maximum(spared_h.sum(axis=1), bank.step_h)
        binds = each_kw <= lowest_kw + rise_kw[:, None] / 2
        hours = (spared_h * (np.tensordot(1 - moves, binds, 1) == 0)).sum(axis=2)
        best = (hours / move_prices).argmax(axis=0)
        levels_kw += moves[best].T * share * lack_kwh / np.maximum(hours[best, courses], bank.step_h)
    return levels_kw


def _short_kwh(bank: Bank, energy_kwh: Floats) -> Floats:
    """How much more each step needs than the batteries have now, or can hold later."""
    short_kwh = energy_kwh.copy()
    short_kwh[:, 0] += bank.full_kwh - bank.stored_kwh
    return short_kwh - bank.full_kwh
