"""The hour-ahead stage of tracking: the utility power that stays closest to the plan."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
from numpy.typing import NDArray

from microgrid_gateway.information_model.assets import Battery
from microgrid_gateway.optimizer.schedule import Schedule
from microgrid_gateway.optimizer.steps import STEP_S, Floats

from .conditions import Conditions, Equipment
from .deviation import Deviation
from .kept import KeptModel, Solution
from .limits import EndState, ExportLimit, QuarterHourLimit, SoftBand, most_import_kw
from .model import Model, Numbers
from .notes import Notes
from .physics import Physics
from .results import schedule_of
from .ties import ActEarly, DeviateEvenly, ShareAsPlanned, WorkSteadily

# Curtailing a kW weighs a little more than missing the plan by it: no PV is thrown away merely to track.
_CURTAILMENT_WEIGHT = 1.01
_ROUNDING = 1e-3  # in kW or kWh
_STEP_H = STEP_S / 3600


def throughput_weight(batteries: Sequence[Battery]) -> float:
    """A little above (1 - r) / (1 + r), for the lowest round-trip efficiency r, and always under 1.

    Cycling 1 kW in and r kW out swallows 1 - r kW of surplus, so from that weight on it no longer pays.
    """
    round_trip = min((each.charge_efficiency * each.discharge_efficiency for each in batteries), default=1)
    break_even = (1 - round_trip) / (1 + round_trip)
    return min(break_even + 0.03, (break_even + 1) / 2)


@dataclass(eq=False, slots=True)
class Window:
    """What the plan and the meter say about the steps to be corrected."""

    plan: Schedule
    # The plan's step for each step, and for the one after. At the end of the day, its last stands in.
    plan_steps: NDArray[np.intp]
    before_kw: tuple[float | None, float]  # measured utility power two steps back, if known, and one
    ends_day: bool


class HourAhead:
    """Kept for one number of 5-minute steps.

    A window that has to leave the plan, for the end state or the contract, does so evenly. That takes a model
    several times the size, so the others have their own. They correct an error now: it may not last.
    """

    def __init__(self, equipment: Equipment, count: int) -> None:
        self._contracted_kw = equipment.site.utility.contracted_kw
        self._correction = cache(partial(_Correction, equipment, count))

    def solve(self, given: Conditions, window: Window) -> Schedule:
        planned_kw = window.plan.utility_kw[window.plan_steps[:-1]]
        leaves_plan = window.ends_day or max(planned_kw.tolist()) > self._contracted_kw + _ROUNDING
        return self._correction(evenly=leaves_plan).solve(given, window, planned_kw)


class _Correction:
    """The model of a window, with one way to break ties."""

    def __init__(self, equipment: Equipment, count: int, *, evenly: bool) -> None:
        self._equipment = equipment
        settings = equipment.site.scheduling
        weight = settings.throughput_weight
        self._throughput_weight = throughput_weight(equipment.site.batteries) if weight is None else weight
        model = Model()
        self._physics = physics = Physics(model, equipment, count)
        self._deviation = Deviation(physics)
        self._contract = QuarterHourLimit(physics)
        self._export_limit = ExportLimit(physics)
        band = SoftBand(physics)
        self._end = EndState(physics)
        has_choice = physics.batteries and physics.batteries + len(equipment.curtailable) > 1
        self._share = ShareAsPlanned(physics) if has_choice else None
        evenness: list[DeviateEvenly | WorkSteadily] = []
        if evenly:
            evenness.append(DeviateEvenly(physics, self._deviation))
            if physics.batteries > 1:
                evenness.append(WorkSteadily(physics))
        self._kept = KeptModel(model, settings)

        self._unchanging = numbers = self._kept.numbers()
        hours = np.full(count, _STEP_H)
        numbers.add_cost(self._deviation.away_kw, 1)
        numbers.add_cost(physics.charge_kw, self._throughput_weight)
        numbers.add_cost(physics.discharge_kw, self._throughput_weight)
        band.fill(numbers, hours, equipment.operating_band_kwh, settings.soc_penalty_kw_per_pct)
        ActEarly(physics).fill(numbers, hours)
        for rule in evenness:
            rule.fill(numbers, _STEP_H)

    def solve(self, given: Conditions, window: Window, planned_kw: Floats) -> Schedule:
        equipment, physics = self._equipment, self._physics
        numbers = self._unchanging.copy()
        physics.fill(numbers, given, equipment.hard_band_kwh)
        plan, during = window.plan, window.plan_steps[:-1]
        after_kw = plan.utility_kw.item(window.plan_steps.item(-1))
        self._deviation.fill(numbers, planned_kw)
        if equipment.curtailable:
            # Where the plan curtails, curtailing ties with charging, and ShareAsPlanned decides.
            limited = [plan.pv_limit_kw[each.name][during] < each.rated_kw for each in equipment.curtailable]
            weights = np.where(np.any(limited, axis=0), self._throughput_weight, _CURTAILMENT_WEIGHT)
            numbers.add_cost(physics.curtailed_kw, weights)
        self._contract.fill(numbers, window.before_kw, after_kw)
        self._export_limit.fill(numbers, given)
        if window.ends_day:
            self._end.fill(numbers, equipment.initial_kwh, equipment.initial_kwh)
        if self._share:
            shares_kw = np.array([plan.battery_kw[each.name][during] for each in equipment.site.batteries])
            self._share.fill(numbers, given, shares_kw)
        solution = self._solve_without_spikes(numbers, given)

        def note_limits(notes: Notes) -> None:
            means_kw = self._contract.means_kw(notes.utility_kw, window.before_kw, after_kw)
            notes.contract(means_kw, "The 15-minute mean of import")
            notes.band(equipment.operating_band_kwh, "soft")
            if window.ends_day:
                notes.end_state(equipment.initial_kwh)
            notes.deviation(*solution[self._deviation.away_kw].tolist())

        return schedule_of(physics, given, solution, note_limits)

    def _solve_without_spikes(self, numbers: Numbers, given: Conditions) -> Solution:
        """Charging may take a single step over the contract only if every limit is then met.

        Otherwise each window would start with a spike, and offset it later: the first step is in fewer means
        than the others, and it eases a shortfall for the longest.
        """
        solution, import_kw = self._kept.solve(numbers), self._physics.import_kw
        is_over = max(solution[import_kw].tolist()) > self._equipment.site.utility.contracted_kw
        if is_over and any((solution[each] > _ROUNDING).any() for _, each, _ in numbers.shortfalls):
            numbers.bound(import_kw, upper=most_import_kw(self._physics, given))
            return self._kept.solve(numbers)
        return solution
