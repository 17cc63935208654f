"""The demand charge."""

import numpy as np
import pulp
from numpy.typing import ArrayLike

from microgrid_gateway.optimizer.steps import Floats

from .model import Numbers
from .physics import Physics


class DemandCharge:
    """mean(import over interval i) - sum over m of reach[i, m] * rise[m] <= free[i]

    ``rise[m]`` is how far month m's peak goes above what is free. An interval is ``size`` steps.
    """

    def __init__(self, physics: Physics, months: int, size: int = 1) -> None:
        model = physics.model
        self.rise_kw = model.variables(months)
        self._rows = model.constraints(
            lambda i: (
                pulp.lpSum(physics.import_kw[i * size : (i + 1) * size]) - pulp.lpSum(self.rise_kw[:]) <= 0
            ),
            physics.count // size,
        )
        self._size = size
        self._reach = model.entries(self._rows.indices[:, None], self.rise_kw.indices)

    def fill(self, numbers: Numbers, free_kw: Floats | float, reach: Floats, price_per_kw: ArrayLike) -> None:
        """``reach`` is 1 for an interval's own month and 0 for others, or more in a quarter-hour's rest."""
        numbers.bound(self._rows, upper=np.multiply(free_kw, self._size))
        numbers.coefficients[self._reach] = -self._size * reach
        numbers.add_cost(self.rise_kw, price_per_kw)
