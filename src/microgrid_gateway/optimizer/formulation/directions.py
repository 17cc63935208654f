"""Decides the either-ors that the relaxation breaks: charge or discharge, import or export."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from microgrid_gateway.information_model.scheduling import Scheduling
from microgrid_gateway.optimizer.schedule import SolveError
from microgrid_gateway.optimizer.steps import Floats

from .goals import scale_of, settle, shortfall_costs
from .model import Exclusion, Flags, Indices, Model, Numbers
from .program import Backend, Patience, Program, noise
from .solvers import backend_for

# Up to this many binaries, the search proves the optimum and breaks ties. Beyond it, that can take minutes:
# equally priced steps can trade places in too many ways.
_EXACT_BINARIES = 40
# There, it stops when it has proved that no more than this share of the saving is left.
_SAVING_GAP = 5e-4
_ZERO_KW = 1e-6


def broken(exclusion: Exclusion, values: Floats) -> Flags:
    flags: Flags = np.minimum(exclusion.first.of(values), exclusion.second.of(values)) > _ZERO_KW
    return flags if exclusion.where is None else flags & exclusion.where


@dataclass(frozen=True, eq=False)
class _Choices:
    """A programme with binaries for some pairs of variables.

    first[k] <= first_max[k] * u[k], second[k] <= second_max[k] * (1 - u[k]), u[k] = turns[k] - turns[k - 1]

    The integers are the running counts of turns. Between equally priced steps only the count matters, so a
    search that branches on it need not try each order.
    """

    program: Program
    first: Indices
    second: Indices
    turns: Indices
    restarts: Flags  # where the count starts again, for the next battery
    run_ends: Flags  # the last of each run of like steps

    def closed_by(self, turns: Floats) -> Indices:
        """The variables that whole counts hold at zero."""
        before = np.where(self.restarts, 0, np.roll(turns, 1))
        return np.where(turns - before > 0.5, self.second, self.first)


class DirectionSearch:
    """One search for the best solution that breaks no either-or. It has one even if it is given no time."""

    def __init__(self, backend: Backend, program: Program, numbers: Numbers, settings: Scheduling) -> None:
        self._backend = backend
        self._program = program
        self._numbers = numbers
        self._solver = settings.solver
        self._time_left_s = settings.time_limit_s
        self._shortfalls = shortfall_costs(numbers)
        # The pairs that have been seen broken. Only they get binaries.
        self._suspects = [np.zeros(each.first.shape, dtype=np.bool_) for each in numbers.exclusions]
        self.finished = True

    def improve(self, relaxed: Floats) -> Floats:
        self._best = self._repair(self._program, relaxed)
        searched = 0
        while self.finished and self._binaries > searched:
            searched = self._binaries
            self._search(relaxed)
        return self._best

    @property
    def _binaries(self) -> int:
        return sum(int(suspects.sum()) for suspects in self._suspects)

    def _repair(self, program: Program, values: Floats) -> Floats:
        """Closes the weaker side of each broken pair and solves again, until none is broken."""
        for exclusion, suspects in zip(self._numbers.exclusions, self._suspects, strict=True):
            while (pairs := broken(exclusion, values)).any():
                suspects |= pairs
                program = program.with_zero(_weaker(exclusion, values)[pairs])
                if (settled := settle(self._backend, program, self._numbers)) is None:
                    raise SolveError("the solver found no schedule that the equipment can follow")
                values = settled
            # Pinned, or mending the meter's pairs could break the batteries' again, beyond repair.
            weaker = _weaker(exclusion, values)
            program = program.with_zero(weaker if exclusion.where is None else weaker[..., exclusion.where])
        return values

    def _search(self, relaxed: Floats) -> None:
        """Takes the goals in order. The relaxation's value bounds each, so many need no search at all."""
        numbers, choices = self._numbers, self._choices()
        exact = len(choices.turns) <= _EXACT_BINARIES
        for cost in (*self._shortfalls, numbers.cost, *([numbers.tie_cost] if exact else [])):
            reached = float(cost @ self._best)
            gap = noise(cost, self._best)
            if cost is numbers.cost:
                gap += numbers.tolerance + (0 if exact else _SAVING_GAP * abs(numbers.idle_cost - reached))
            # After a goal on which the relaxation did better than is possible, it bounds nothing.
            bound = float(cost @ relaxed) if self._matches(relaxed, before=cost) else -np.inf
            if any(cost is shortfall for shortfall in self._shortfalls):
                bound = max(bound, 0)
            if reached - bound > gap:
                self._minimise(choices, cost, gap, exact)
            if not self.finished or (cost is numbers.cost and numbers.tolerance):
                return
            most = float(cost @ self._best) + noise(cost, self._best)
            choices = replace(choices, program=choices.program.with_ceiling(cost, most))

    def _minimise(self, choices: _Choices, cost: Floats, gap: float, exact: bool) -> None:
        """First with only each run's count whole, which is quick, and often enough after rounding."""
        stages = [choices.turns] if exact else [choices.turns[choices.run_ends], choices.turns]
        scale = scale_of(cost)
        scaled = np.concatenate((scale * cost, np.zeros(len(choices.turns))))
        relative_gap = gap / 2 / (float(np.abs(cost) @ np.abs(self._best)) + 1)
        for integers in stages:
            patience = Patience(self._time_left_s, scale * gap / 2, relative_gap)
            found = self._backend.search(choices.program, integers, scaled, patience)
            self._time_left_s -= found.spent_s
            if found.values is not None:
                bound = float(scaled @ found.values) / scale - gap / 2
                for turns in self._roundings(choices, integers, found.values):
                    self._consider(self._program.with_zero(choices.closed_by(turns)))
                    if found.finished and cost @ self._best - bound <= gap:
                        return
            if not found.finished or self._time_left_s <= 0:
                self.finished = False
                return

    def _roundings(self, choices: _Choices, integers: Indices, values: Floats) -> Iterator[Floats]:
        if len(integers) == len(choices.turns):
            yield values[choices.turns].round()
            return
        # With its ties broken, the relaxed battery hugs one limit, and rounding to one side stays within it.
        program = choices.program.with_fixed(integers, values[integers].round())
        settled = settle(backend_for(self._solver), program, self._numbers)
        turns = (values if settled is None else settled)[choices.turns].round(4)
        yield from (np.ceil(turns), np.floor(turns), np.floor(turns + 0.5))

    def _consider(self, program: Program) -> None:
        if (settled := settle(self._backend, program, self._numbers)) is None:
            return
        values = self._repair(program, settled)
        for cost in (*self._shortfalls, self._numbers.cost, self._numbers.tie_cost):
            if abs(gain := float(cost @ (self._best - values))) > noise(cost, values):
                self._best = values if gain > 0 else self._best
                return

    def _matches(self, relaxed: Floats, before: Floats) -> bool:
        for cost in (*self._shortfalls, self._numbers.cost):
            if cost is before:
                break
            if cost @ (self._best - relaxed) > noise(cost, relaxed):
                return False
        return True

    def _choices(self) -> _Choices:
        parts = []
        for exclusion, suspects in zip(self._numbers.exclusions, self._suspects, strict=True):
            rows, steps = np.atleast_2d(suspects).nonzero()
            restarts = np.diff(rows, prepend=-1) != 0
            run = np.cumsum(np.diff(exclusion.prices, prepend=np.nan) != 0)
            run_ends = np.roll(restarts, -1) | (np.diff(run[steps], append=-1) != 0)
            parts.append(
                (exclusion.first.indices[suspects], exclusion.second.indices[suspects], restarts, run_ends)
            )
        first, second, restarts, run_ends = (np.concatenate(part) for part in zip(*parts, strict=True))
        first_max, second_max = self._program.upper[first].tolist(), self._program.upper[second].tolist()

        model = Model()
        count = len(first)
        one, other, turns = (
            model.variables(count),
            model.variables(count),
            model.variables(count, upper=count),
        )
        u = [turns[k] - (0 if restarts[k] else turns[k - 1]) for k in range(count)]
        model.constraints(lambda k: one[k] <= first_max[k] * u[k], count)
        model.constraints(lambda k: other[k] <= second_max[k] * (1 - u[k]), count)
        addition = Program.of(model.pattern(), model.numbers())
        program = self._program.joined(addition, shared=np.concatenate((first, second)))
        added = np.arange(len(self._program.upper), len(program.upper), dtype=np.int32)
        return _Choices(program, first, second, added, restarts, run_ends)


def _weaker(exclusion: Exclusion, values: Floats) -> Indices:
    first, second = exclusion.first, exclusion.second
    return np.where(first.of(values) + _ZERO_KW >= second.of(values), second.indices, first.indices)
