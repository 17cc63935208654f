"""Solves a kept model: the relaxation first, and with binaries only if that is not physical."""

from dataclasses import dataclass

import numpy as np

from microgrid_gateway.information_model.scheduling import Scheduling
from microgrid_gateway.optimizer.schedule import Outcome
from microgrid_gateway.optimizer.steps import Floats

from .directions import DirectionSearch, is_broken
from .goals import settle
from .model import Model, Numbers, Variables
from .program import Program
from .solvers import backend_for

# How many shapes of one stage to keep. An hour has 11 windows, and whole days have 12 shapes at most.
KEPT_SHAPES = 16


@dataclass(eq=False, slots=True)
class Solution:
    values: Floats  # rounded to a millionth, which hides the path that the solver took
    objective: float  # the cost, without the shortfalls that come before it
    outcome: Outcome

    def __getitem__(self, variables: Variables) -> Floats:
        return variables.of(self.values)


class KeptModel:
    """A finished model with its solver. Take ``numbers()``, fill them in, and ``solve``. Not thread-safe."""

    def __init__(self, model: Model, settings: Scheduling, *, presolve: bool = False) -> None:
        """``presolve`` has HiGHS reduce and scale the problem, which pays for a large one."""
        self.numbers = model.numbers
        self._pattern = model.pattern()
        self._time_limit_s = settings.time_limit_s
        self._backend = backend_for(settings.solver, presolve)

    def solve(self, numbers: Numbers) -> Solution:
        program = Program.of(self._pattern, numbers)
        values = settle(self._backend, program, numbers)
        outcome = Outcome.OPTIMAL
        if any(is_broken(exclusion, values) for exclusion in numbers.exclusions):
            search = DirectionSearch(self._backend, program, numbers, self._time_limit_s)
            values = search.improve(values)
            outcome = Outcome.OPTIMAL if search.finished else Outcome.TIME_LIMIT
        return Solution(np.rint(values * 1e6) / 1e6 + 0.0, float(numbers.cost.dot(values)), outcome)
