"""The day-ahead stage: the cheapest day that leaves the reserve for corrections untouched."""

from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np

from microgrid_gateway.optimizer.schedule import Schedule

from .conditions import Conditions, Equipment
from .kept import KeptModel
from .limits import EndState, ExportLimit, ImportLimit, SoftBand, most_import_kw
from .model import Model, Numbers
from .notes import Notes
from .physics import Physics
from .results import schedule_of
from .ties import ActEarly, SpreadEvenly


class Shape(NamedTuple):
    """What a kept model depends on. Parts that a day has no use for would double its size."""

    steps: int
    repeats_prices: bool  # if not, there is nothing to spread
    may_leave_band: bool  # if not, the bounds on stored energy are all that is needed

    @classmethod
    def of(cls, equipment: Equipment, given: Conditions) -> Self:
        prices = given.price_per_kwh.tolist()
        low_kwh, high_kwh = equipment.planning_band_kwh
        may_leave_band = any(
            battery.self_discharge_pct_per_day
            or not low_kwh.item(b) <= given.stored_kwh.item(b) <= high_kwh.item(b)
            for b, battery in enumerate(equipment.site.batteries)
        )
        return cls(len(prices), len(set(prices)) < len(prices), may_leave_band)


class DayAhead:
    """Kept for one shape. The steps' lengths may change from solve to solve."""

    def __init__(self, equipment: Equipment, shape: Shape) -> None:
        count = shape.steps
        self._equipment = equipment
        model = Model()
        self._physics = physics = Physics(model, equipment, count)
        self._import_limit = ImportLimit(physics)
        self._export_limit = ExportLimit(physics)
        self._band = SoftBand(physics) if shape.may_leave_band else None
        self._end = EndState(physics)
        self._spread = SpreadEvenly(physics) if shape.repeats_prices else None
        self._act_early = ActEarly(physics)
        self._kept = KeptModel(model, equipment.site.scheduling)

        end_kwh = equipment.initial_kwh
        # A day that is meant to end inside the reserve margin is free of the band in its last step.
        low_kwh, high_kwh = (limit.repeat(count, axis=1) for limit in equipment.planning_band_kwh)
        low_kwh[:, -1:][end_kwh < low_kwh[:, -1:]] = -np.inf
        high_kwh[:, -1:][end_kwh > high_kwh[:, -1:]] = np.inf
        # Not even for the contract does a plan end further from the end state than standing by would.
        floor_kwh, ceiling_kwh = low_kwh.copy(), high_kwh.copy()
        floor_kwh[:, -1:] = ceiling_kwh[:, -1:] = end_kwh
        self._band_kwh, self._bounds_kwh = (low_kwh, high_kwh), (floor_kwh, ceiling_kwh)
        self._for_steps = lru_cache(1)(self._numbers_for_steps)

    def _numbers_for_steps(self, packed_hours: bytes) -> Numbers:
        """All that depends on nothing but the steps' lengths."""
        equipment, hours, numbers = self._equipment, np.frombuffer(packed_hours), self._kept.numbers()
        self._import_limit.fill(numbers, hours, equipment.site.scheduling.excess_penalty_per_kwh)
        if self._band:
            self._band.fill(numbers, hours, self._band_kwh)
        self._end.fill(numbers, equipment.initial_kwh, equipment.initial_kwh)
        self._act_early.fill(numbers, hours)
        return numbers

    def solve(self, given: Conditions) -> Schedule:
        physics = self._physics
        numbers = self._for_steps(given.hours.tobytes()).copy()
        physics.fill(numbers, given, self._bounds_kwh)
        physics.add_bill(numbers, given)
        if self._limits_import(given):
            most_kw = np.minimum(physics.import_kw.of(numbers.upper), most_import_kw(physics, given))
            numbers.bound(physics.import_kw, upper=most_kw)
        self._export_limit.fill(numbers, given)
        if self._spread:
            self._spread.fill(numbers, given)
        return schedule_of(physics, given, self._kept.solve(numbers), self._note_limits)

    def _note_limits(self, notes: Notes) -> None:
        notes.contract(notes.utility_kw)
        notes.band(self._band_kwh, "planning")
        notes.end_state(self._equipment.initial_kwh)

    def _limits_import(self, given: Conditions) -> bool:
        """Whether the load exceeds a contract that has no price."""
        site = self._equipment.site
        is_strict = site.scheduling.excess_penalty_per_kwh is None
        return is_strict and max(given.net_load_kw.tolist()) > site.utility.contracted_kw
