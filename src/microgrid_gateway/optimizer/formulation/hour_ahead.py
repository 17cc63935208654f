"""The hour-ahead stage of tracking: the utility power that stays closest to the plan."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from microgrid_gateway.information_model.assets import Battery
from microgrid_gateway.optimizer.schedule import Schedule
from microgrid_gateway.optimizer.steps import Floats

from .conditions import Conditions, Equipment
from .kept import KeptModel
from .limits import EndState, ExportLimit, QuarterHourLimit, SoftBand
from .model import Flags, Model
from .notes import Notes
from .physics import Physics
from .results import schedule_of
from .ties import ActEarly, ShareAsPlanned

# Curtailing a kW weighs a little more than missing the plan by it: no PV is thrown away merely to track.
_CURTAILMENT_WEIGHT = 1.01


def throughput_weight(batteries: Sequence[Battery]) -> float:
    """A little above (1 - r) / (1 + r), for the lowest round-trip efficiency r, and always under 1.

    Cycling 1 kW in and r kW out swallows 1 - r kW of surplus, so from that weight on it no longer pays.
    """
    round_trip = min((each.charge_efficiency * each.discharge_efficiency for each in batteries), default=1)
    break_even = (1 - round_trip) / (1 + round_trip)
    return min(break_even + 0.03, (break_even + 1) / 2)


@dataclass(frozen=True, eq=False)
class Window:
    """What the plan and the meter say about the steps to be corrected."""

    planned_utility_kw: Floats  # [step]
    planned_battery_kw: Floats  # [battery, step]
    planned_curtailment: Flags  # [step]
    before_kw: tuple[float | None, float]  # measured utility power two steps back, if known, and one
    after_kw: float  # planned for the step after the window
    ends_day: bool


class HourAhead:
    """Kept for one number of 5-minute steps."""

    def __init__(self, equipment: Equipment, count: int) -> None:
        self._equipment = equipment
        settings = equipment.site.scheduling
        weight = settings.throughput_weight
        self._throughput_weight = throughput_weight(equipment.site.batteries) if weight is None else weight
        model = Model()
        self._physics = physics = Physics(model, equipment, count)
        self._deviation_kw = model.variables(2, count)
        above, below = self._deviation_kw[0], self._deviation_kw[1]
        self._tracking = model.constraints(
            lambda t: physics.import_kw[t] - physics.export_kw[t] - above[t] + below[t] == 0, count
        )
        self._contract = QuarterHourLimit(physics)
        self._export_limit = ExportLimit(physics)
        self._band = SoftBand(physics)
        self._end = EndState(physics)
        has_choice = physics.batteries and physics.batteries + len(equipment.curtailable) > 1
        self._share = ShareAsPlanned(physics) if has_choice else None
        self._act_early = ActEarly(physics)
        self._kept = KeptModel(model, settings)

    def solve(self, given: Conditions, window: Window) -> Schedule:
        equipment, physics = self._equipment, self._physics
        numbers = self._kept.numbers()
        physics.fill(numbers, given, equipment.hard_band_kwh)
        numbers.bound(self._tracking, window.planned_utility_kw, window.planned_utility_kw)
        numbers.add_cost(self._deviation_kw, 1)
        numbers.add_cost(physics.charge_kw, self._throughput_weight)
        numbers.add_cost(physics.discharge_kw, self._throughput_weight)
        if equipment.curtailable:
            # Where the plan curtails, curtailing ties with charging, and ShareAsPlanned decides.
            weights = np.where(window.planned_curtailment, self._throughput_weight, _CURTAILMENT_WEIGHT)
            numbers.add_cost(physics.curtailed_kw, weights)
        self._contract.fill(numbers, window.before_kw, window.after_kw)
        self._export_limit.fill(numbers, given)
        penalty = equipment.site.scheduling.soc_penalty_kw_per_pct
        self._band.fill(numbers, given, equipment.operating_band_kwh, penalty)
        if window.ends_day:
            self._end.fill(numbers, equipment.initial_kwh, equipment.initial_kwh)
        if self._share:
            self._share.fill(numbers, given, window.planned_battery_kw)
        self._act_early.fill(numbers, given)
        solution = self._kept.solve(numbers)

        notes = Notes(physics, given, solution)
        means_kw = self._contract.means_kw(notes.utility_kw, window.before_kw, window.after_kw)
        notes.contract(means_kw, "The 15-minute mean of import")
        notes.band(equipment.operating_band_kwh, "soft")
        if window.ends_day:
            notes.end_state(equipment.initial_kwh)
        notes.deviation(window.planned_utility_kw)
        return schedule_of(physics, given, solution, notes.gathered())
