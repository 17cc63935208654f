"""Reads a schedule out of a solution."""

import numpy as np

from microgrid_gateway.optimizer.schedule import Note, Schedule

from .conditions import Conditions
from .kept import Solution
from .physics import Physics


def schedule_of(physics: Physics, given: Conditions, solution: Solution, notes: tuple[Note, ...]) -> Schedule:
    equipment = physics.equipment
    names = [battery.name for battery in equipment.site.batteries]
    utility_kw = physics.utility_kw(solution.values)
    battery_kw = solution[physics.discharge_kw] - solution[physics.charge_kw]
    soc_pct = solution[physics.stored_kwh] / equipment.kwh_per_pct
    pv_limit_kw = {}
    for a, array in enumerate(equipment.curtailable):
        curtailed_kw = solution[physics.curtailed_kw][a]
        left_kw = (given.curtailable_kw[a] - curtailed_kw).clip(0, array.rated_kw)
        pv_limit_kw[array.name] = np.where(curtailed_kw > 0, left_kw, array.rated_kw)
    return Schedule(
        steps=given.steps,
        net_load_kw=given.net_load_kw,
        utility_kw=utility_kw,
        battery_kw={name: battery_kw[b] for b, name in enumerate(names)},
        soc_pct={name: soc_pct[b] for b, name in enumerate(names)},
        pv_limit_kw=pv_limit_kw,
        price_per_kwh=given.price_per_kwh,
        export_price_per_kwh=given.export_price_per_kwh,
        energy_cost=given.energy_cost(utility_kw),
        objective=solution.objective,
        outcome=solution.outcome,
        notes=notes,
    )
