"""Decides the either-ors that the relaxation breaks: charge or discharge, import or export."""

from dataclasses import dataclass

import numpy as np

from microgrid_gateway.optimizer.steps import Floats

from .goals import scale_of, settle, shortfall_costs
from .model import Exclusion, Flags, Indices, Model, Numbers
from .program import Backend, Patience, Program, noise

# Up to this many binaries, which is one for each hour of the longest day, the search proves the optimum and
# breaks ties. Beyond it that can take minutes, because steps of like price can trade places in so many ways.
_EXACT_BINARIES = 25
# There, it stops when it has proved that no more than this share of the saving is left.
_SAVING_GAP = 9e-4
_ZERO_KW = 1e-6


def is_broken(exclusion: Exclusion, values: Floats) -> bool:
    """The product of the two sides settles most cases, and is the quicker test."""
    overlap = values[exclusion.first.span].dot(values[exclusion.second.span])
    return bool(overlap and broken(exclusion, values).any())


def broken(exclusion: Exclusion, values: Floats) -> Flags:
    first, second = exclusion.first, exclusion.second
    flags: Flags = (np.minimum(values[first.span], values[second.span]) > _ZERO_KW).reshape(first.shape)
    return flags if exclusion.where is None else flags & exclusion.where


@dataclass(frozen=True, eq=False)
class _Choices:
    """A programme with binaries for some pairs of variables.

    first[k] <= first_max[k] * u[k], second[k] <= second_max[k] * (1 - u[k]), u[k] = turns[k] - turns[k - 1]

    The integers are the running counts of turns. Between like steps it is the count that matters,
    so a search that branches on it need not try each order.
    """

    program: Program
    first: Indices
    second: Indices
    turns: Indices
    restarts: Flags  # where the count starts again: at the next battery, and between steps that are unlike

    def closed_by(self, values: Floats) -> Indices:
        """The variables that a solution's binaries hold at zero."""
        turns = values[self.turns]
        return np.where(turns - np.where(self.restarts, 0, np.roll(turns, 1)) > 0.5, self.second, self.first)


class DirectionSearch:
    """One search for the best solution that breaks no either-or. It has one even if it is given no time."""

    def __init__(self, backend: Backend, program: Program, numbers: Numbers, time_limit_s: float) -> None:
        self._backend = backend
        self._program = program
        self._numbers = numbers
        self._time_left_s = time_limit_s
        self._goals = [*shortfall_costs(numbers), numbers.cost, numbers.tie_cost]
        # Only these pairs get binaries. If a solution then breaks another, the search is run again with it.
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
                suspects |= _likely(exclusion, program) & pairs.any(axis=-1, keepdims=True)
                program = program.with_zero(_weaker(exclusion, values)[pairs])
                values = settle(self._backend, program, self._numbers)
            # Pinned, or mending the meter's pairs could break the batteries' again, beyond repair.
            weaker = _weaker(exclusion, values)
            program = program.with_zero(weaker if exclusion.where is None else weaker[..., exclusion.where])
        return values

    def _search(self, relaxed: Floats) -> None:
        """Takes the goals in order, and searches only where the best so far may not be the best."""
        numbers = self._numbers
        exact = self._binaries <= _EXACT_BINARIES and not numbers.tolerance
        relaxation_bounds = True  # as long as it has done no better than is possible on an earlier goal
        ceilings: list[tuple[Floats, float]] = []
        for cost in self._goals if exact else self._goals[:-1]:
            reached, gap = float(cost @ self._best), noise(cost, self._best)
            bound = float(cost @ relaxed) if relaxation_bounds else -np.inf
            if cost is not numbers.cost:
                bound = max(bound, 0)
            elif not exact:
                gap += numbers.tolerance or _SAVING_GAP * abs(numbers.idle_cost - reached)
            if reached - bound > gap:
                self._minimise(cost, gap, ceilings)
            if not self.finished:
                return
            reached = float(cost @ self._best)
            relaxation_bounds &= reached - float(cost @ relaxed) <= noise(cost, relaxed)
            ceilings.append((cost, reached + noise(cost, self._best)))

    def _minimise(self, cost: Floats, gap: float, ceilings: list[tuple[Floats, float]]) -> None:
        if self._time_left_s <= 0:
            self.finished = False
            return
        choices = self._choices()
        program = choices.program
        for earlier, most in ceilings:
            program = program.with_ceiling(earlier, most)
        scale = scale_of(cost)
        scaled = np.concatenate((scale * cost, np.zeros(len(choices.turns))))
        size = float(np.abs(cost) @ np.abs(self._best)) + 1
        patience = Patience(self._time_left_s, gap=scale * gap, relative_gap=gap / size)
        found = self._backend.search(program, choices.turns, scaled, patience)
        self._time_left_s -= found.spent_s
        self.finished = found.finished
        if found.values is not None:
            # Only its directions are taken. Solving for the rest again makes every goal exact within them.
            program = self._program.with_zero(choices.closed_by(found.values))
            self._keep_if_better(self._repair(program, settle(self._backend, program, self._numbers)))

    def _keep_if_better(self, values: Floats) -> None:
        for cost in self._goals:
            gain = float(cost @ (self._best - values))
            if abs(gain) > noise(cost, values):
                self._best = values if gain > 0 else self._best
                return

    def _choices(self) -> _Choices:
        parts = []
        for exclusion, suspects in zip(self._numbers.exclusions, self._suspects, strict=True):
            rows, steps = np.atleast_2d(suspects).nonzero()
            unlike = (np.diff(rows, prepend=-1) != 0) | (np.diff(exclusion.prices[steps], prepend=0) != 0)
            parts.append((exclusion.first.indices[suspects], exclusion.second.indices[suspects], unlike))
        first, second, unlike = (np.concatenate(part) for part in zip(*parts, strict=True))
        first_max, second_max = self._program.upper[first].tolist(), self._program.upper[second].tolist()
        restarts = unlike | (np.diff(first_max, prepend=0) != 0)

        model, count = Model(), len(first)
        one, other = model.variables(count), model.variables(count)
        turns = model.variables(count, upper=count)
        u = [turns[k] - (0 if restarts[k] else turns[k - 1]) for k in range(count)]
        model.constraints(lambda k: one[k] <= first_max[k] * u[k], count)
        model.constraints(lambda k: other[k] <= second_max[k] * (1 - u[k]), count)
        addition = Program.of(model.pattern(), model.numbers())
        program = self._program.joined(addition, shared=np.concatenate((first, second)))
        added = np.arange(len(self._program.upper), len(program.upper), dtype=np.int32)
        return _Choices(program, first, second, added, restarts)


def _likely(exclusion: Exclusion, program: Program) -> Flags:
    """Giving these binaries at once saves finding them one search at a time."""
    room_kw = np.minimum(exclusion.first.of(program.upper), exclusion.second.of(program.upper))
    flags: Flags = (room_kw > 0) & (exclusion.prices < 0)
    return flags if exclusion.where is None else flags & exclusion.where


def _weaker(exclusion: Exclusion, values: Floats) -> Indices:
    first, second = exclusion.first, exclusion.second
    return np.where(first.of(values) + _ZERO_KW >= second.of(values), second.indices, first.indices)
