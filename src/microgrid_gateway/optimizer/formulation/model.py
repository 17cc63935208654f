"""A model is stated once in PuLP, and kept. Each solve only fills in its numbers."""

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import IntEnum
from itertools import product
from typing import Any

import numpy as np
import pulp
from numpy.typing import ArrayLike, NDArray

from microgrid_gateway.optimizer.steps import Floats

Indices = NDArray[np.int32]
Flags = NDArray[np.bool_]


class Priority(IntEnum):
    """What comes before cost, most important first. No amount of a later one buys any of an earlier one."""

    RATINGS = 0
    CONTRACT = 1
    SOFT_LIMITS = 2
    END_STATE = 3


@dataclass(frozen=True, eq=False)
class Block:
    """An array of consecutive variables or constraints."""

    span: slice
    shape: tuple[int, ...]

    def of(self, values: NDArray[Any]) -> NDArray[Any]:
        """This block's part of a model-wide array, as a view in the block's shape."""
        return values[self.span] if len(self.shape) == 1 else values[self.span].reshape(self.shape)

    def put(self, values: Floats, new: ArrayLike) -> None:
        if len(self.shape) == 1 or self.shape[:-1] == (1,):  # one row needs no reshaping, which takes longer
            values[self.span] = new
        else:
            self.of(values)[...] = new

    @property
    def indices(self) -> Indices:
        return np.arange(self.span.start, self.span.stop, dtype=np.int32).reshape(self.shape)


@dataclass(frozen=True, eq=False)
class Variables(Block):
    """Indexing gives PuLP variables, to write constraints with."""

    stated: NDArray[np.object_]

    def __getitem__(self, index: Any) -> Any:
        return self.stated[index]


class Constraints(Block):
    pass


@dataclass(eq=False, slots=True)
class Exclusion:
    """An either-or: in each step, at most one of two variables is above zero. Both need finite bounds.

    Binaries come in only where the relaxation breaks it.
    """

    first: Variables  # [step] or [battery, step]
    second: Variables
    # [step]. A hint, for speed alone: breaking it pays where these are negative, and equal ones can swap.
    prices: Floats
    where: Flags | None = None  # [step], if not in all of them


@dataclass(eq=False)
class Numbers:
    """All that may differ between two solves of a model. Values are broadcast to their block's shape."""

    lower: Floats
    upper: Floats
    row_lower: Floats
    row_upper: Floats
    coefficients: Floats
    cost: Floats
    tie_cost: Floats
    shortfalls: list[tuple[Priority, Variables, ArrayLike]] = field(default_factory=list)
    exclusions: list[Exclusion] = field(default_factory=list)
    idle_cost: float = 0  # the cost with everything at rest, from which a large search measures its gap
    tolerance: float = 0  # a cost that is not worth an integer search; with infinity, cost never is

    def copy(self) -> "Numbers":
        """A stage can fill in what never changes once, and start each solve from a copy."""
        return Numbers(
            self.lower.copy(),
            self.upper.copy(),
            self.row_lower.copy(),
            self.row_upper.copy(),
            self.coefficients.copy(),
            self.cost.copy(),
            self.tie_cost.copy(),
            self.shortfalls.copy(),
            self.exclusions.copy(),
            self.idle_cost,
            self.tolerance,
        )

    def bound(self, block: Block, lower: ArrayLike | None = None, upper: ArrayLike | None = None) -> None:
        """Bounds on variables, or on the side of constraints that holds their variables."""
        is_row = type(block) is Constraints
        if lower is not None:
            block.put(self.row_lower if is_row else self.lower, lower)
        if upper is not None:
            block.put(self.row_upper if is_row else self.upper, upper)

    def add_cost(self, variables: Variables, per_unit: ArrayLike) -> None:
        cost = variables.of(self.cost)
        cost += per_unit

    def add_tie_cost(self, variables: Variables, per_unit: ArrayLike) -> None:
        """Chooses among solutions of equal cost, and never changes that cost. It is not negative."""
        tie_cost = variables.of(self.tie_cost)
        tie_cost += per_unit

    def avoid(self, shortfall: Variables, priority: Priority, weight: ArrayLike = 1.0) -> None:
        """Zero if it can be, otherwise least. Weights are positive, and count within one priority."""
        self.shortfalls.append((priority, shortfall, weight))


class Model:
    """The variables and constraints of one shape of problem, and the sparse matrix that they make."""

    def __init__(self) -> None:
        self._problem = pulp.LpProblem("schedule", pulp.LpMinimize)
        self._column_of: dict[str, int] = {}
        self._bounds: list[tuple[float, float]] = []
        self._row_bounds: list[tuple[float, float]] = []
        self._row_starts = [0]
        self._columns: list[int] = []
        self._coefficients: list[float] = []
        self._stated: Numbers | None = None

    def variables(self, *shape: int, lower: float = 0, upper: float = np.inf) -> Variables:
        first = len(self._bounds)
        stated = np.empty(shape, dtype=object)
        for column, index in enumerate(product(*map(range, shape)), first):
            stated[index] = self._problem.add_variable(name := f"x{column}")
            self._column_of[name] = column
        self._bounds += [(lower, upper)] * stated.size
        self._stated = None
        return Variables(slice(first, len(self._bounds)), shape, stated)

    def constraints(self, rule: Callable[..., Any], *shape: int) -> Constraints:
        """``rule(*index)`` gives the PuLP constraint for each index of the shape."""
        first = len(self._row_bounds)
        for index in product(*map(range, shape)):
            constraint = rule(*index)
            for variable, coefficient in constraint.items():
                self._columns.append(self._column_of[variable.name])
                self._coefficients.append(coefficient)
            self._row_starts.append(len(self._columns))
            lower = -np.inf if constraint.sense == pulp.LpConstraintLE else -constraint.constant
            upper = np.inf if constraint.sense == pulp.LpConstraintGE else -constraint.constant
            self._row_bounds.append((lower, upper))
        self._stated = None
        return Constraints(slice(first, len(self._row_bounds)), shape)

    def entries(self, rows: Indices, columns: Indices) -> Indices:
        """Where in ``Numbers.coefficients`` these constraints hold these variables' coefficients.

        For coefficients that change between solves, such as a step's length. State them as anything but 0.
        """
        rows, columns = np.broadcast_arrays(rows, columns)
        found = [
            self._columns.index(column, self._row_starts[row], self._row_starts[row + 1])
            for row, column in zip(rows.ravel().tolist(), columns.ravel().tolist(), strict=True)
        ]
        return np.array(found, dtype=np.int32).reshape(rows.shape)

    def pattern(self) -> tuple[Indices, Indices]:
        """The matrix by rows: where each row starts (and the last ends), and each coefficient's column."""
        return np.array(self._row_starts, dtype=np.int32), np.array(self._columns, dtype=np.int32)

    def numbers(self) -> Numbers:
        """A fresh copy of the numbers as stated, with no costs, so that no solve inherits another's."""
        if self._stated is None:
            bounds, row_bounds = (np.reshape(each, (-1, 2)).T for each in (self._bounds, self._row_bounds))
            self._stated = Numbers(
                lower=bounds[0].astype(np.float64),
                upper=bounds[1].astype(np.float64),
                row_lower=row_bounds[0].astype(np.float64),
                row_upper=row_bounds[1].astype(np.float64),
                coefficients=np.array(self._coefficients, dtype=np.float64),
                cost=np.zeros(len(self._bounds)),
                tie_cost=np.zeros(len(self._bounds)),
            )
        return self._stated.copy()
