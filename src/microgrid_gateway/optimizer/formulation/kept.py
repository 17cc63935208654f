"""Solves a kept model: priorities first, then cost, then ties, with binaries only where they are needed."""

from dataclasses import dataclass, replace

import numpy as np

from microgrid_gateway.information_model.scheduling import Scheduling
from microgrid_gateway.optimizer.schedule import Outcome, SolveError
from microgrid_gateway.optimizer.steps import Floats

from .model import Model, Numbers, Variables
from .program import Program
from .solvers import backend

# The 11 windows of an hour, a day of each length, and some to spare.
KEPT_SHAPES = 32


@dataclass(frozen=True, eq=False)
class Solution:
    values: Floats
    objective: float
    outcome: Outcome

    def __getitem__(self, variables: Variables) -> Floats:
        return variables.of(self.values)


class KeptModel:
    def __init__(self, model: Model, settings: Scheduling) -> None:
        self.numbers = model.numbers
        self._pattern = model.pattern()
        self._backend = backend(settings.solver)

    def solve(self, numbers: Numbers) -> Solution:
        n = numbers
        program = Program(*self._pattern, n.coefficients, n.lower, n.upper, n.row_lower, n.row_upper)
        values = self._settle(program, numbers)
        for either, where in numbers.exclusions:
            first, second = either.first.of(values), either.second.of(values)
            if ((np.minimum(first, second) > 1e-6) & where).any():
                closed = np.where(first > second, either.second.indices, either.first.indices)
                program = program.with_zero(closed[np.broadcast_to(where, closed.shape)])
                values = self._settle(program, numbers)
        return Solution(values.round(6) + 0.0, float(numbers.cost @ values), Outcome.OPTIMAL)

    def _settle(self, program: Program, numbers: Numbers) -> Floats:
        upper = program.upper.copy()
        for _, shortfall, _ in numbers.shortfalls:
            upper[shortfall.span] = 0
        self._backend.load(replace(program, upper=upper))
        if self._backend.minimise(numbers.cost * 100) is None:
            self._backend.load(program)
            for priority in sorted({each[0] for each in numbers.shortfalls}):
                cost = np.zeros(len(upper))
                for own, shortfall, weight in numbers.shortfalls:
                    if own == priority:
                        shortfall.of(cost)[...] = weight
                self._minimise(cost)
                self._backend.hold()
            self._minimise(numbers.cost * 100)
        self._backend.hold()
        return self._minimise(numbers.tie_cost)

    def _minimise(self, cost: Floats) -> Floats:
        values = self._backend.minimise(cost)
        if values is None:
            raise SolveError("the solver found no schedule")
        return values
