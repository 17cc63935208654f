"""Chooses among schedules of equal cost, so that the choice is ours and not the solver's."""

import numpy as np

from microgrid_gateway.optimizer.steps import Floats

from .conditions import Conditions
from .model import Numbers
from .physics import Physics


class ActEarly:
    """Least battery power and curtailment; then batteries act early and arrays are curtailed late.

    Each weight is the product of one for the step and one for the asset's place in the site file. A sum of
    the two would leave batteries free to swap their turns.
    """

    def __init__(self, physics: Physics) -> None:
        self._physics = physics
        lateness = np.arange(physics.count) / physics.count
        # Curved, and unlike for the two directions, so that no two ways to move energy weigh the same.
        self._charge = _by_place(physics.batteries) * np.exp(lateness / 2)
        self._discharge = _by_place(physics.batteries) * np.exp(lateness / 3)
        self._curtailed = _by_place(len(physics.equipment.curtailable)) * np.exp(2 - lateness / 5)

    def fill(self, numbers: Numbers, given: Conditions) -> None:
        numbers.add_tie_cost(self._physics.charge_kw, self._charge * given.hours)
        numbers.add_tie_cost(self._physics.discharge_kw, self._discharge * given.hours)
        numbers.add_tie_cost(self._physics.curtailed_kw, self._curtailed * given.hours)


def _by_place(count: int) -> Floats:
    return np.sqrt(1 + np.arange(count) / max(count, 1)).reshape(-1, 1)
