"""A problem in matrix form, and what is asked of a solver that is given one."""

from dataclasses import dataclass, replace
from typing import Protocol, Self

import numpy as np

from microgrid_gateway.optimizer.steps import Floats

from .model import Indices, Numbers


@dataclass(eq=False, slots=True)
class Program:
    """row_lower <= matrix x <= row_upper, lower <= x <= upper"""

    row_starts: Indices
    columns: Indices
    coefficients: Floats
    lower: Floats
    upper: Floats
    row_lower: Floats
    row_upper: Floats

    @classmethod
    def of(cls, pattern: tuple[Indices, Indices], numbers: Numbers) -> Self:
        bounds = numbers.lower, numbers.upper, numbers.row_lower, numbers.row_upper
        return cls(*pattern, numbers.coefficients, *bounds)

    def joined(self, other: "Program", shared: Indices) -> "Program":
        """With another's constraints. Its first variables are these ``shared`` ones; the rest are new."""
        new = np.arange(len(other.upper) - len(shared), dtype=np.int32) + len(self.upper)
        return Program(
            row_starts=np.concatenate((self.row_starts, other.row_starts[1:] + len(self.columns))),
            columns=np.concatenate((self.columns, np.concatenate((shared, new))[other.columns])),
            coefficients=np.concatenate((self.coefficients, other.coefficients)),
            lower=np.concatenate((self.lower, other.lower[len(shared) :])),
            upper=np.concatenate((self.upper, other.upper[len(shared) :])),
            row_lower=np.concatenate((self.row_lower, other.row_lower)),
            row_upper=np.concatenate((self.row_upper, other.row_upper)),
        )

    def with_zero(self, *columns: Indices | slice) -> "Program":
        upper = self.upper.copy()
        for some in columns:
            upper[some] = 0
        return Program(
            self.row_starts,
            self.columns,
            self.coefficients,
            self.lower,
            upper,
            self.row_lower,
            self.row_upper,
        )

    def with_ceiling(self, cost: Floats, most: float) -> Self:
        """With one more constraint: cost x <= most."""
        columns = np.flatnonzero(cost).astype(np.int32)
        return replace(
            self,
            row_starts=np.append(self.row_starts, np.int32(len(self.columns) + len(columns))),
            columns=np.concatenate((self.columns, columns)),
            coefficients=np.concatenate((self.coefficients, cost[columns])),
            row_lower=np.append(self.row_lower, -np.inf),
            row_upper=np.append(self.row_upper, most),
        )


@dataclass(frozen=True)
class Patience:
    """When an integer search may stop."""

    time_s: float
    gap: float
    relative_gap: float  # no wider than `gap`, for solvers that take no absolute one


@dataclass(frozen=True, eq=False)
class Found:
    """The end of an integer search."""

    values: Floats | None
    finished: bool  # False if time ran out
    spent_s: float


class Backend(Protocol):
    """Every method raises ``SolveError`` if the solver breaks down."""

    keeps_all_digits: bool  # False if numbers may pass through a text file

    def load(self, program: Program) -> None:
        """Starts on a linear programme. Nothing of an earlier one is left in force."""

    def minimise(self, cost: Floats) -> Floats | None:
        """An optimum of the loaded programme, or None if it is infeasible."""

    def hold(self) -> None:
        """Narrows the loaded programme to the optima of the last ``minimise``."""

    def search(self, program: Program, integers: Indices, cost: Floats, patience: Patience) -> Found:
        """Solves an integer programme. It leaves the loaded one alone."""


def noise(cost: Floats, values: Floats) -> float:
    """Objectives closer than this are equal. CBC reports only eight digits."""
    sizes = np.abs(cost)
    typical = float(np.percentile(sizes[sizes > 0], 25)) if sizes.any() else 1
    return 1e-7 * float(sizes @ np.abs(values)) + 1e-6 * typical
