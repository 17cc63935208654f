"""What a solve is after, in order: each priority's shortfall, then cost, then the tie cost."""

from contextlib import suppress
from functools import lru_cache

import numpy as np

from microgrid_gateway.optimizer.schedule import SolveError
from microgrid_gateway.optimizer.steps import Floats

from .model import Numbers
from .program import Backend, Program

# The range for an objective's largest coefficient. Solvers' tolerances are absolute, and currencies differ.
_LARGEST_COEFFICIENT = (1e3, 1e8)
# In a blend, the largest cost is this many times the largest tie cost: a tie cost can then outweigh only
# differences that solvers take for zero anyway, and a double still has room for both.
_BLEND = 1e7
# A cost far below the largest, as beside a heavy penalty, could be lost in a blend.
_WIDEST_BLENDED = 1e3


def scale_of(cost: Floats) -> float:
    """The factor that puts an objective well above a solver's tolerances, even beside a heavy penalty."""
    sizes = np.abs(cost[cost != 0])
    if not len(sizes):
        return 1
    least, most = (limit / float(sizes.max()) for limit in _LARGEST_COEFFICIENT)
    return min(max(10 / float(sizes.min()), least), most)


def shortfall_costs(numbers: Numbers) -> list[Floats]:
    """An objective for each priority in use, most important first."""
    costs = {priority: np.zeros(len(numbers.cost)) for priority, _, _ in numbers.shortfalls}
    for priority, shortfall, weight in numbers.shortfalls:
        shortfall.of(costs[priority])[...] = weight
    return [costs[priority] for priority in sorted(costs)]


def settle(backend: Backend, program: Program, numbers: Numbers) -> Floats:
    """The best point of a linear programme. Each goal is minimised among the optima of those before it.

    Unlike weights, this holds whatever the site's size and prices.
    """
    # Nearly always every limit can be met, and then the shortfalls need no runs of their own.
    backend.load(program.with_zero(*(shortfall.span for _, shortfall, _ in numbers.shortfalls)))
    values = _cost_then_ties(backend, numbers)
    if values is None:
        backend.load(program)
        if all(_minimise_and_hold(backend, cost) for cost in shortfall_costs(numbers)):
            values = _cost_then_ties(backend, numbers)
    if values is None:
        raise SolveError("the solver found no schedule")
    return values


def _cost_then_ties(backend: Backend, numbers: Numbers) -> Floats | None:
    blend = _blend(numbers.cost.tobytes(), numbers.tie_cost.tobytes()) if backend.keeps_all_digits else None
    if blend is not None:
        with suppress(SolveError):  # two plain runs may succeed where this one met numerical trouble
            return backend.minimise(blend)
    if not numbers.tie_cost.any():
        return backend.minimise(scale_of(numbers.cost) * numbers.cost)
    if not _minimise_and_hold(backend, numbers.cost):
        return None
    return backend.minimise(scale_of(numbers.tie_cost) * numbers.tie_cost)


def _minimise_and_hold(backend: Backend, cost: Floats) -> bool:
    feasible = backend.minimise(scale_of(cost) * cost) is not None
    if feasible:
        backend.hold()
    return feasible


@lru_cache(maxsize=16)  # the corrections of every hour have the same costs
def _blend(packed_cost: bytes, packed_tie_cost: bytes) -> Floats | None:
    """Both goals as one objective, if that is safe. One run is several times quicker than two."""
    cost, tie_cost = np.frombuffer(packed_cost), np.frombuffer(packed_tie_cost)
    sizes = np.abs(cost)
    largest = sizes[sizes.argmax()]
    if not largest or np.count_nonzero(sizes > largest / _WIDEST_BLENDED) < np.count_nonzero(sizes):
        return None
    blend: Floats = cost * (_BLEND / largest) + tie_cost / (tie_cost[tie_cost.argmax()] or 1)
    return blend
