"""HiGHS, kept in memory between solves so that each starts from the last one's basis."""

from typing import Any

import highspy
import numpy as np

from microgrid_gateway.optimizer.schedule import SolveError
from microgrid_gateway.optimizer.steps import Floats

from .model import Indices
from .program import Found, Patience, Program

_Status = highspy.HighsModelStatus
_ERROR = highspy.HighsStatus.kError
_INFEASIBLE = (_Status.kInfeasible, _Status.kUnboundedOrInfeasible)
# A smaller reduced cost is a tie. It is ten times HiGHS's own tolerance.
_TIE = 1e-6
# A re-solve takes a few pivots, so setting up costs more than it saves.
_LEAN_SIMPLEX: dict[str, str | float] = {"presolve": "off", "simplex_scale_strategy": 0}
# Perturbed costs would drown the ties. But with more variables than this, as in months of perfect foresight,
# the simplex stalls on ties without them.
_PERTURBED_FROM = 20_000
# Far more than any solve needs. A simplex that cycled would otherwise hold up the control loop for ever.
_PIVOTS_PER_ENTRY = 100
# On problems this small, these heuristics take longer than the search that they are meant to shorten.
_LEAN_SEARCH = {
    f"mip_heuristic_run_{name}": False for name in ("feasibility_jump", "root_reduced_cost", "rins", "rens")
}


class Highs:
    keeps_all_digits = True

    def __init__(self, presolve: bool = False) -> None:
        self._highs = _new_highs(**({} if presolve else _LEAN_SIMPLEX))
        self._pattern: Indices | None = None
        self._coefficients = self._cost = b""

    def load(self, program: Program) -> None:
        pattern, self._pattern = self._pattern, None  # if this fails, the next load starts afresh
        coefficients = program.coefficients.tobytes()
        if pattern is not program.columns:
            _pass(self._highs, program)
            self._cost = b""
            self._highs.setOptionValue("simplex_iteration_limit", _PIVOTS_PER_ENTRY * len(program.columns))
            perturbation = float(len(program.lower) > _PERTURBED_FROM)
            self._highs.setOptionValue("dual_simplex_cost_perturbation_multiplier", perturbation)
            self._all_columns = np.arange(len(program.lower), dtype=np.int32)
            self._all_rows = np.arange(len(program.row_lower), dtype=np.int32)
        else:
            if coefficients != self._coefficients:
                self._change_coefficients(program)
            columns, rows = self._all_columns, self._all_rows
            _check(self._highs.changeColsBounds(len(columns), columns, program.lower, program.upper))
            _check(self._highs.changeRowsBounds(len(rows), rows, program.row_lower, program.row_upper))
        self._pattern, self._coefficients = program.columns, coefficients

    def _change_coefficients(self, program: Program) -> None:
        changed = (program.coefficients != np.frombuffer(self._coefficients)).nonzero()[0]
        rows = program.row_starts.searchsorted(changed, side="right") - 1
        columns, coefficients = program.columns[changed], program.coefficients[changed]
        for entry in zip(rows.tolist(), columns.tolist(), coefficients.tolist(), strict=True):
            _check(self._highs.changeCoeff(*entry))

    def minimise(self, cost: Floats) -> Floats | None:
        highs = self._highs
        if (packed := cost.tobytes()) != self._cost:
            self._cost = b""
            _check(highs.changeColsCost(len(cost), self._all_columns, cost))
            self._cost = packed
        highs.run()
        if (status := highs.getModelStatus()) != _Status.kOptimal:
            if status not in _INFEASIBLE:
                highs.clearSolver()  # the basis that an earlier solve left may be what it stumbled on
                highs.run()
                status = highs.getModelStatus()
            if status in _INFEASIBLE:
                return None
            if status != _Status.kOptimal:
                highs.clearSolver()
                raise SolveError(f"HiGHS stopped with the status {highs.modelStatusToString(status)!r}")
        self._solution = highs.getSolution()
        self._values = np.fromiter(self._solution.col_value, np.float64, len(cost))
        return self._values

    def hold(self) -> None:
        """By complementary slackness, the optima are the points that keep whatever has a price in place."""
        solution = self._solution
        for duals, values, change in (
            (solution.col_dual, self._values, self._highs.changeColsBounds),
            (solution.row_dual, np.array(solution.row_value), self._highs.changeRowsBounds),
        ):
            priced = (np.abs(duals) > _TIE).nonzero()[0]
            held = values[priced]
            _check(change(len(priced), priced, held, held))

    def search(self, program: Program, integers: Indices, cost: Floats, patience: Patience) -> Found:
        highs = _new_highs(
            mip_rel_gap=0.0, mip_abs_gap=patience.gap, time_limit=patience.time_s, **_LEAN_SEARCH
        )
        _pass(highs, program, cost, integers)
        highs.run()
        status = highs.getModelStatus()
        if status not in (_Status.kOptimal, _Status.kTimeLimit, *_INFEASIBLE):
            raise SolveError(f"HiGHS stopped with the status {highs.modelStatusToString(status)!r}")
        feasible = highs.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible
        values = np.array(highs.getSolution().col_value) if feasible else None
        return Found(values, finished=status != _Status.kTimeLimit, spent_s=highs.getRunTime())


def _new_highs(**options: str | float) -> Any:
    highs = highspy.Highs()
    for name, value in {"output_flag": False, **options}.items():
        highs.setOptionValue(name, value)
    return highs


def _pass(highs: Any, program: Program, cost: Floats | None = None, integers: Indices | None = None) -> None:
    integrality = np.zeros(len(program.lower), dtype=np.int32)
    if integers is not None:
        integrality[integers] = 1
    status = highs.passModel(
        len(program.lower),
        len(program.row_lower),
        len(program.columns),
        int(highspy.MatrixFormat.kRowwise),
        int(highspy.ObjSense.kMinimize),
        0.0,
        np.zeros(len(program.lower)) if cost is None else cost,
        program.lower,
        program.upper,
        program.row_lower,
        program.row_upper,
        program.row_starts,
        program.columns,
        program.coefficients,
        integrality,
    )
    _check(status)


def _check(status: Any) -> None:
    if status == _ERROR:
        raise SolveError("HiGHS refused the numbers of the problem")
