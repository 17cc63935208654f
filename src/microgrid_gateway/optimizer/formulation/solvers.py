"""Chooses a solver, and reaches all but HiGHS through PuLP."""

from functools import cache
from itertools import pairwise
from math import isfinite
from typing import Any

import numpy as np
import pulp

from microgrid_gateway.errors import InputError
from microgrid_gateway.optimizer.schedule import SolveError
from microgrid_gateway.optimizer.steps import Floats

from .highs import Highs
from .model import Indices
from .program import Backend, Found, Program

# PuLP's interfaces to each solver, in order of preference, and how to get one.
_THROUGH_PULP = {
    "cbc": (("PULP_CBC_CMD", "COIN_CMD"), "run: pip install 'microgrid-gateway[cbc]'"),
    "glpk": (("GLPK_CMD",), "put glpsol on the PATH. On Debian or Ubuntu, run: apt install glpk-utils"),
    "scip": (("SCIP_PY", "SCIP_CMD"), "run: pip install 'microgrid-gateway[scip]'"),
    "cplex": (("CPLEX_PY", "CPLEX_CMD"), "run: pip install cplex (its free edition takes small sites only)"),
}


def backend(solver: str) -> Backend:
    """Raises ``InputError``, with the way to install it, if the solver is missing."""
    return Highs() if solver == "highs" else ThroughPulp(solver)


@cache
def _interface(solver: str) -> Any:
    names, remedy = _THROUGH_PULP[solver]
    for name in names:
        if hasattr(pulp, name) and getattr(pulp, name)(msg=False).available():
            return getattr(pulp, name)
    raise InputError(f"the solver {solver} is not installed. Use highs, or {remedy}")


class ThroughPulp:
    def __init__(self, solver: str) -> None:
        self._solver = solver
        self._interface = _interface(solver)

    def load(self, program: Program) -> None:
        self._program = program

    def minimise(self, cost: Floats) -> Floats | None:
        self._cost = cost
        self._values = self._run(self._program, np.array([], dtype=np.int32), cost).values
        return self._values

    def hold(self) -> None:
        assert self._values is not None
        slack = 1e-7 * float(np.abs(self._cost) @ np.abs(self._values)) + 1e-7
        self._program = self._program.with_ceiling(self._cost, float(self._cost @ self._values) + slack)

    def search(
        self, program: Program, integers: Indices, cost: Floats, gap: float, time_limit_s: float
    ) -> Found:
        return self._run(program, integers, cost, timeLimit=time_limit_s)

    def _run(self, program: Program, integers: Indices, cost: Floats, **options: Any) -> Found:
        problem, variables = _restate(program, integers, cost)
        try:
            result = problem.solve(self._interface(msg=False, **options))
        except Exception as error:
            raise SolveError(f"{self._solver} failed: {error}") from error
        if isinstance(result, int):
            solved = problem.sol_status in (pulp.LpSolutionOptimal, pulp.LpSolutionIntegerFeasible)
            finished = problem.sol_status != pulp.LpSolutionIntegerFeasible
            spent_s = problem.solutionTime
        else:
            solved, spent_s = result.has_solution, result.time
            finished = result.status != pulp.LpSolveStatus.TimeLimit
        values = np.array([variable.value() or 0.0 for variable in variables]) if solved else None
        return Found(values, finished, spent_s)


def _restate(program: Program, integers: Indices, cost: Floats) -> tuple[Any, list[Any]]:
    problem = pulp.LpProblem("schedule", pulp.LpMinimize)
    whole = set(integers.tolist())
    variables = [
        problem.add_variable(
            f"x{column}",
            lower if isfinite(lower) else None,
            upper if isfinite(upper) else None,
            pulp.LpInteger if column in whole else pulp.LpContinuous,
        )
        for column, (lower, upper) in enumerate(
            zip(program.lower.tolist(), program.upper.tolist(), strict=True)
        )
    ]
    problem += pulp.lpSum(each * variable for variable, each in zip(variables, cost.tolist(), strict=True))
    terms = list(zip(program.columns.tolist(), program.coefficients.tolist(), strict=True))
    for (first, last), lower, upper in zip(
        pairwise(program.row_starts.tolist()),
        program.row_lower.tolist(),
        program.row_upper.tolist(),
        strict=True,
    ):
        side = pulp.lpSum(coefficient * variables[column] for column, coefficient in terms[first:last])
        if lower == upper:
            problem += side == lower
            continue
        if isfinite(lower):
            problem += side >= lower
        if isfinite(upper):
            problem += side <= upper
    return problem, variables
