"""Reads a schedule out of a solution."""

from collections.abc import Callable

import numpy as np

from microgrid_gateway.optimizer.schedule import Note, Schedule

from .conditions import Conditions
from .kept import Solution
from .notes import Notes
from .physics import Physics


def schedule_of(
    physics: Physics, given: Conditions, solution: Solution, note_limits: Callable[[Notes], None]
) -> Schedule:
    """``note_limits`` asks for the notes on a stage's own limits."""

    def write_notes() -> tuple[Note, ...]:
        note_limits(notes := Notes(physics, given, solution))
        return notes.gathered()

    equipment = physics.equipment
    charge_kw, discharge_kw = solution[physics.charge_kw], solution[physics.discharge_kw]
    battery_kw, soc_pct, pv_limit_kw = {}, {}, {}
    for b, battery in enumerate(equipment.site.batteries):
        battery_kw[battery.name] = discharge_kw[b] - charge_kw[b]
        soc_pct[battery.name] = solution[physics.stored_kwh][b] / (battery.capacity_kwh / 100)
    for a, array in enumerate(equipment.curtailable):
        curtailed_kw = solution[physics.curtailed_kw][a]
        left_kw = (given.curtailable_kw[a] - curtailed_kw).clip(0, array.rated_kw)
        pv_limit_kw[array.name] = np.where(curtailed_kw > 0, left_kw, array.rated_kw)
    return Schedule(
        steps=given.steps,
        net_load_kw=given.net_load_kw,
        utility_kw=physics.utility_kw(solution.values),
        battery_kw=battery_kw,
        soc_pct=soc_pct,
        pv_limit_kw=pv_limit_kw,
        price_per_kwh=given.price_per_kwh,
        export_price_per_kwh=given.export_price_per_kwh,
        objective=solution.objective,
        outcome=solution.outcome,
        write_notes=write_notes,
    )
