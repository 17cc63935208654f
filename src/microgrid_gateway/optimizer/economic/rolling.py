"""The cheapest course over a day or more. Both stages of the economic strategy solve it."""

import numpy as np

from microgrid_gateway.optimizer.formulation.conditions import Conditions, Equipment
from microgrid_gateway.optimizer.formulation.demand import DemandCharge
from microgrid_gateway.optimizer.formulation.kept import KeptModel
from microgrid_gateway.optimizer.formulation.limits import ExportLimit, ImportLimit, SoftBand
from microgrid_gateway.optimizer.formulation.model import Model
from microgrid_gateway.optimizer.formulation.notes import Notes
from microgrid_gateway.optimizer.formulation.physics import Physics
from microgrid_gateway.optimizer.formulation.results import schedule_of
from microgrid_gateway.optimizer.formulation.ties import ActEarly
from microgrid_gateway.optimizer.schedule import Schedule


class Rolling:
    """Kept for one number of steps. Their lengths may change from solve to solve."""

    def __init__(self, equipment: Equipment, count: int) -> None:
        self._equipment = equipment
        model = Model()
        self._physics = physics = Physics(model, equipment, count)
        self._import_limit = ImportLimit(physics)
        self._export_limit = ExportLimit(physics)
        self._band = SoftBand(physics)
        self._demand = DemandCharge(physics, months=1)
        self._act_early = ActEarly(physics)
        self._kept = KeptModel(model, equipment.site.scheduling)

    def solve(self, given: Conditions, free_kw: float) -> Schedule:
        equipment, physics = self._equipment, self._physics
        numbers = self._kept.numbers()
        physics.fill(numbers, given, equipment.hard_band_kwh)
        physics.add_bill(numbers, given)
        self._import_limit.fill(numbers, given.hours, equipment.site.scheduling.excess_penalty_per_kwh)
        self._export_limit.fill(numbers, given)
        self._band.fill(numbers, given.hours, equipment.operating_band_kwh)
        self._demand.fill(numbers, free_kw, np.ones((1, 1)), equipment.site.tariff.demand_charge_per_kw)
        worth = (
            0.9 * given.price_per_kwh.mean() * equipment.discharge_efficiency - equipment.wear_cost_per_kwh
        )
        physics.stored_kwh.of(numbers.cost)[:, -1:] -= worth.clip(min=0)
        self._act_early.fill(numbers, given.hours)
        numbers.tolerance = np.inf
        solution = self._kept.solve(numbers)
        notes = Notes(physics, given, solution)
        notes.contract(notes.utility_kw)
        notes.band(equipment.operating_band_kwh, "soft")
        return schedule_of(physics, given, solution, notes.gathered())
