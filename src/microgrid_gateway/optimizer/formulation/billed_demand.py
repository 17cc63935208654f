"""A demand charge over whole billing periods, for a model that knows them all in advance."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import pulp

from .model import Numbers
from .physics import Physics


class Window(NamedTuple):
    """An averaging window, as the model's step in each of its parts. Of rivals, only the highest counts."""

    steps: tuple[int, ...]
    parts: int  # more than there are steps, if the model does not cover it all
    rival: int


@dataclass(frozen=True, eq=False)
class PeriodTerms:
    """One charge in one billing period."""

    windows: Sequence[Window]
    reached_kw: Sequence[float]  # peaks of its own that it has already
    count: int  # its peak is the mean of so many highest
    least_kw: float  # the floor, or what periods before the model's carry forward
    shares: Mapping[int, float]  # of the peaks of the model's earlier periods, by their place
    pieces: Sequence[tuple[float, float]]  # where each tier starts, and its price. Prices never fall


class BilledDemand:
    """billed[p] >= peak[p], least[p], and share * peak[q] for each q that p looks back on

    cost += first price * billed[p] + sum over tiers of (rise in price) * above[tier]
    above[tier] >= billed[p] - start[tier]
    """

    def __init__(self, physics: Physics, periods: Sequence[PeriodTerms]) -> None:
        self._physics, self._periods = physics, periods
        model = physics.model
        self._billed_kw = billed_kw = model.variables(len(periods))
        carried = {q for period in periods for q in period.shares}
        # Where nothing else depends on a peak, it needs no variable of its own.
        peak_kw = [model.variables(1)[0] if p in carried else billed_kw[p] for p in range(len(periods))]
        for period, own_kw in zip(periods, peak_kw, strict=True):
            (self._mean_of_highest if period.count > 1 else self._highest)(period, own_kw)
        self._state(
            [billed_kw[p] >= peak_kw[p] for p in sorted(carried)]
            + [
                billed_kw[p] >= share * peak_kw[q]
                for p, period in enumerate(periods)
                for q, share in period.shares.items()
            ]
        )
        self._tiers = [
            (p, start_kw, price - before)
            for p, period in enumerate(periods)
            for (_, before), (start_kw, price) in pairwise(period.pieces)
            if price > before
        ]
        self._above_kw = above_kw = model.variables(len(self._tiers))
        self._state(
            [above_kw[k] >= billed_kw[p] - start_kw for k, (p, start_kw, _) in enumerate(self._tiers)]
        )

    def fill(self, numbers: Numbers) -> None:
        numbers.bound(self._billed_kw, lower=[period.least_kw for period in self._periods])
        numbers.add_cost(self._billed_kw, [period.pieces[0][1] for period in self._periods])
        numbers.add_cost(self._above_kw, [rise for *_, rise in self._tiers])

    def _highest(self, period: PeriodTerms, peak_kw: Any) -> None:
        """mean(import over window) <= peak"""
        windows = list(dict.fromkeys((each.steps, each.parts) for each in period.windows))
        self._physics.model.constraints(lambda w: self._under(*windows[w], peak_kw), len(windows))
        self._state([peak_kw >= kw for kw in period.reached_kw])

    def _mean_of_highest(self, period: PeriodTerms, peak_kw: Any) -> None:
        """mean(import over window) <= level + excess[its rivals], and level + sum(excess) / count <= peak

        At best, ``level`` is the lowest of the peaks that count (Rockafellar and Uryasev's form of CVaR).
        """
        model, windows = self._physics.model, list(dict.fromkeys(period.windows))
        place = {rival: k for k, rival in enumerate(dict.fromkeys(each.rival for each in windows))}
        level_kw, excess_kw = model.variables(1)[0], model.variables(len(place) + len(period.reached_kw))
        model.constraints(
            lambda w: self._under(
                windows[w].steps, windows[w].parts, level_kw + excess_kw[place[windows[w].rival]]
            ),
            len(windows),
        )
        self._state([level_kw + excess_kw[k] >= kw for k, kw in enumerate(period.reached_kw, len(place))])
        self._state([level_kw + pulp.lpSum(excess_kw[:]) * (1 / period.count) <= peak_kw])

    def _under(self, steps: tuple[int, ...], parts: int, level_kw: Any) -> Any:
        import_kw = self._physics.import_kw
        total_kw = pulp.lpSum(n * import_kw[step] for step, n in Counter(steps).items())
        return total_kw - parts * level_kw <= 0

    def _state(self, constraints: Sequence[Any]) -> None:
        self._physics.model.constraints(constraints.__getitem__, len(constraints))
