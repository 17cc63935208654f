"""What holding import under a level asks of the batteries, in many courses of the net load at once.

The batteries count as one here. Energy is what they can deliver from their operating band.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from microgrid_gateway.information_model.site import Site
from microgrid_gateway.optimizer.steps import Floats
from microgrid_gateway.optimizer.strategy import BatteryState

QUARTER_H = 0.25
_MOST_ROUNDS = 12
# A shortfall under this share of the energy is not worth another round.
_CLOSE_ENOUGH = 4e-3


@dataclass(frozen=True)
class Bank:
    stored_kwh: float
    full_kwh: float
    max_charge_kw: float
    max_discharge_kw: float
    round_trip: float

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
    """The energy that each quarter-hour must start with, if the net load is ``above_kw`` over the level.

    needed[t] = max(needed[t + 1] + drained[t], 0), where room under the level is used to charge
    """
    drained_kw = np.maximum(above_kw, bank.round_trip * np.maximum(above_kw, -bank.max_charge_kw))
    to_end_kw: Floats = drained_kw[:, ::-1].cumsum(axis=1)
    to_end_kw -= np.minimum(np.minimum.accumulate(to_end_kw, axis=1), 0)
    return QUARTER_H * to_end_kw[:, ::-1]


def lowest_peaks_kw(bank: Bank, net_kw: Floats, least_kw: float) -> Floats:
    """For each course, the lowest level from ``least_kw`` up that could be held if the course were known."""

    def short_kwh(rows: Floats, levels_kw: Floats) -> Floats:
        energy_kwh = needed_kwh(bank, rows - levels_kw[:, None])
        energy_kwh[:, 0] += bank.full_kwh - bank.stored_kwh
        return np.asarray(energy_kwh.max(axis=1) - bank.full_kwh)

    highest_kw = net_kw.max(axis=1)
    peaks_kw: Floats = np.maximum(highest_kw - bank.max_discharge_kw, least_kw)
    (open_rows,) = (highest_kw > peaks_kw).nonzero()
    # The shortfall is convex and falls as the level rises, so secants approach the answer from below.
    # It falls by no more than the hours in a course, which gives the first slope.
    kw_per_kwh = np.full(len(open_rows), 1 / (QUARTER_H * net_kw.shape[1]))
    before_kwh = None
    for _ in range(_MOST_ROUNDS):
        if not len(open_rows):
            break
        now_kwh = short_kwh(net_kw[open_rows], peaks_kw[open_rows])
        if before_kwh is not None:
            kw_per_kwh *= before_kwh / np.maximum(before_kwh - now_kwh, 1e-12)
        still = now_kwh > _CLOSE_ENOUGH * bank.full_kwh + 1e-9
        open_rows, kw_per_kwh, before_kwh = open_rows[still], kw_per_kwh[still], now_kwh[still]
        peaks_kw[open_rows] += kw_per_kwh * before_kwh
    return peaks_kw
