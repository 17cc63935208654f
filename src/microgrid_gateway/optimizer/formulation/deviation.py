"""How far the utility's power is from a plan."""

from microgrid_gateway.optimizer.steps import Floats

from .model import Numbers
from .physics import Physics


class Deviation:
    """import[t] - export[t] - above[t] + below[t] = planned[t]"""

    def __init__(self, physics: Physics) -> None:
        self.away_kw = physics.model.variables(2, physics.count)
        above, below = self.away_kw[0], self.away_kw[1]
        self._rows = physics.model.constraints(
            lambda t: physics.import_kw[t] - physics.export_kw[t] - above[t] + below[t] == 0, physics.count
        )

    def fill(self, numbers: Numbers, planned_kw: Floats) -> None:
        numbers.bound(self._rows, planned_kw, planned_kw)
