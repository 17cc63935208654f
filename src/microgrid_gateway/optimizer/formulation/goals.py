"""What a solve is after, in order: each priority's shortfall, then cost, then the tie cost."""

from dataclasses import replace

import numpy as np

from microgrid_gateway.optimizer.schedule import SolveError
from microgrid_gateway.optimizer.steps import Floats

from .model import Numbers
from .program import Backend, Program

# The largest coefficient of every objective. Solvers' tolerances are absolute, and currencies differ.
SCALE = 1e3


def scale_of(cost: Floats) -> float:
    return SCALE / (float(np.abs(cost).max()) or 1)


def shortfall_costs(numbers: Numbers) -> list[Floats]:
    """An objective for each priority in use, most important first."""
    costs = {priority: np.zeros(len(numbers.cost)) for priority, _, _ in numbers.shortfalls}
    for priority, shortfall, weight in numbers.shortfalls:
        shortfall.of(costs[priority])[...] = weight
    return [costs[priority] for priority in sorted(costs)]


def settle(backend: Backend, program: Program, numbers: Numbers) -> Floats | None:
    """The best point of a linear programme. Each goal is minimised among the optima of those before it.

    Unlike weights, this holds whatever the sizes and prices. The programme may have more columns than
    ``numbers``. None if it is infeasible.
    """

    def minimise(cost: Floats) -> Floats | None:
        scaled = np.zeros(len(program.upper))
        scaled[: len(cost)] = cost * scale_of(cost)
        return backend.minimise(scaled)

    def then_minimise(cost: Floats) -> Floats:
        backend.hold()
        values = minimise(cost)
        if values is None:
            raise SolveError("the solver lost a schedule that it had found")
        return values

    # Nearly always every limit can be met, and one run shows it.
    upper = program.upper.copy()
    for _, shortfall, _ in numbers.shortfalls:
        upper[shortfall.span] = 0
    backend.load(replace(program, upper=upper))
    if minimise(numbers.cost) is None:
        first, *later = *shortfall_costs(numbers), numbers.cost
        backend.load(program)
        if minimise(first) is None:
            return None
        for cost in later:
            then_minimise(cost)
    return then_minimise(numbers.tie_cost)
