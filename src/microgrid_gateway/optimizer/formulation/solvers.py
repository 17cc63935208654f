"""Chooses a solver, and reaches all but HiGHS through PuLP."""

from collections.abc import Callable
from functools import cache, partial
from itertools import pairwise
from math import ceil, isfinite
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pulp

from microgrid_gateway.errors import InputError
from microgrid_gateway.optimizer.schedule import SolveError
from microgrid_gateway.optimizer.steps import Floats

from .highs import Highs
from .model import Indices
from .program import Backend, Found, Patience, Program, noise

# PuLP's interfaces to each solver, in order of preference, and how to get one.
_THROUGH_PULP = {
    "cbc": (("COIN_CMD",), "run: pip install 'microgrid-gateway[cbc]'"),
    "glpk": (("GLPK_CMD",), "put glpsol on the PATH. On Debian or Ubuntu, run: apt install glpk-utils"),
    "scip": (("SCIP_PY", "SCIP_CMD"), "run: pip install 'microgrid-gateway[scip]'"),
    "cplex": (("CPLEX_PY", "CPLEX_CMD"), "run: pip install cplex (its free edition takes small sites only)"),
}
# The largest coefficient of a goal that is held. More would crowd the next goal out of a double.
_HELD_WEIGHT = 1e8
# In multiples of the noise. Held goals are known to be feasible, but presolve can deny it if they are tight.
_SLACKS = (1, 30, 1000)


def backend_for(solver: str, presolve: bool = False) -> Backend:
    """Raises ``InputError``, with the way to install it, if the solver is missing."""
    return Highs(presolve) if solver == "highs" else ThroughPulp(solver)


@cache
def _interface(solver: str) -> Callable[..., Any]:
    names, remedy = _THROUGH_PULP[solver]
    interfaces = [partial(getattr(pulp, name), msg=False) for name in names]
    if solver == "cbc" and hasattr(pulp, "PULP_CBC_CMD"):  # PuLP 3 carries a CBC of its own
        interfaces.append(partial(pulp.COIN_CMD, msg=False, path=pulp.PULP_CBC_CMD.pulp_cbc_path))
    for interface in interfaces:
        if interface().available():
            return interface
    raise InputError(f"the solver {solver} is not installed. Use highs, or {remedy}")


class ThroughPulp:
    """Gives the solver a fresh PuLP problem for every run."""

    keeps_all_digits = False

    def __init__(self, solver: str) -> None:
        self._solver = solver
        self._interface = _interface(solver)

    def load(self, program: Program) -> None:
        self._program = program
        self._held: list[tuple[Floats, Floats]] = []  # each goal so far, and the point where it was least

    def minimise(self, cost: Floats) -> Floats | None:
        """Not every solver gives PuLP its duals, so a ceiling on its cost holds each earlier goal.

        The ceiling needs slack for rounding. A heavy weight on the cost stops later goals from spending it.
        """
        weighted = cost + sum(held * (_HELD_WEIGHT / (np.abs(held).max() or 1)) for held, _ in self._held)
        for slack in _SLACKS if self._held else _SLACKS[:1]:
            program = self._program
            for held, least in self._held:
                program = program.with_ceiling(held, float(held @ least) + slack * noise(held, least))
            values, _ = self._run(program, np.array([], dtype=np.int32), weighted)
            if values is not None:
                self._last = cost, values
                return values
        return None

    def hold(self) -> None:
        self._held.append(self._last)

    def search(self, program: Program, integers: Indices, cost: Floats, patience: Patience) -> Found:
        options: dict[str, Any] = {"timeLimit": patience.time_s, "gapRel": patience.relative_gap}
        if self._solver == "glpk":  # which takes only whole seconds
            options = {
                "timeLimit": ceil(patience.time_s),
                "options": ["--mipgap", str(patience.relative_gap)],
            }
        values, spent_s = self._run(program, integers, cost, **options)
        # Not every solver tells PuLP whether it stopped for the gap or for the time.
        return Found(values, finished=spent_s < 0.9 * options["timeLimit"], spent_s=spent_s)

    def _run(
        self, program: Program, integers: Indices, cost: Floats, **options: Any
    ) -> tuple[Floats | None, float]:
        problem, variables = _restate(program, integers, cost)
        try:
            with TemporaryDirectory() as folder:  # PuLP leaves a file behind after each run of GLPK
                solver = self._interface(**options)
                solver.tmpDir = folder
                result = problem.solve(solver)
        except Exception as error:  # each solver has exceptions of its own
            raise SolveError(f"{self._solver} failed: {str(error).strip().rstrip('.')}") from error
        if isinstance(result, int):  # PuLP 3
            solved, spent_s = result == pulp.LpStatusOptimal, problem.solutionTime
        else:
            solved, spent_s = result.has_solution, result.time
        if not solved:
            return None, spent_s
        values = np.array([variable.value() or 0.0 for variable in variables])
        return values.clip(program.lower, program.upper), spent_s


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
