"""Chooses among schedules of equal cost, so that the choice is ours and not the solver's."""

from functools import lru_cache
from itertools import combinations, groupby

import numpy as np

from microgrid_gateway.optimizer.steps import Floats

from .conditions import Conditions
from .deviation import Deviation
from .model import Flags, Numbers
from .physics import Physics

# Makes a rule come before ActEarly, whose weights for a kW over a whole day differ by less.
_FIRST = 20
# Makes a rule come before two rules of that weight together.
_FOREMOST = 2.5 * _FIRST


class ActEarly:
    """The last word: least battery power and curtailment; batteries act early, and in the site file's order.

    The weights are curved, and differ by direction and asset, so that no two ways to move energy weigh the
    same. An earlier battery minds waiting more, so batteries take over from each other instead of hopping.
    """

    def __init__(self, physics: Physics) -> None:
        self._physics = physics
        lateness = np.arange(physics.count) / physics.count
        place = _by_place(physics.batteries)
        self._charge = place + np.exp(lateness / 2) / place / 2
        self._discharge = place + np.exp(lateness / 3) / place / 2
        self._curtailed = _by_place(len(physics.equipment.curtailable)) * np.exp(2 - lateness / 5)

    def fill(self, numbers: Numbers, hours: Floats) -> None:
        numbers.add_tie_cost(self._physics.charge_kw, self._charge * hours)
        numbers.add_tie_cost(self._physics.discharge_kw, self._discharge * hours)
        numbers.add_tie_cost(self._physics.curtailed_kw, self._curtailed * hours)


class SpreadEvenly:
    """The lowest peak of charging in each stretch of equally cheap steps, and of discharging in dear ones.

    charge[t] <= peak[t], and peak[t] = peak[t - 1] inside a stretch
    """

    def __init__(self, physics: Physics) -> None:
        model, equipment = physics.model, physics.equipment
        self._round_trip = float(
            (equipment.charge_efficiency * equipment.discharge_efficiency).max(initial=0)
        )
        power_kw = (physics.charge_kw, physics.discharge_kw)
        self._peak_kw = peak_kw = model.variables(2, physics.batteries, physics.count)
        model.constraints(lambda way, b, t: power_kw[way][b, t] <= peak_kw[way, b, t], *peak_kw.shape)
        self._links = model.constraints(
            lambda way, b, t: peak_kw[way, b, t + 1] - peak_kw[way, b, t] == 0,
            2,
            physics.batteries,
            physics.count - 1,
        )

    def fill(self, numbers: Numbers, given: Conditions) -> None:
        starts = _stretch_starts(given.price_per_kwh.tobytes(), self._round_trip)
        play_kw = np.where(starts[..., 1:], np.inf, 0.0)
        numbers.bound(self._links, -play_kw, play_kw)
        numbers.add_tie_cost(self._peak_kw, np.where(starts, _FIRST, 0.0))


class ShareAsPlanned:
    """Each battery stays as near its own planned power as it can, so a correction does not reshuffle them.

    discharge[t] - charge[t] - above[t] + below[t] = planned[t]
    """

    def __init__(self, physics: Physics) -> None:
        self._away_kw = physics.model.variables(2, physics.batteries, physics.count)
        above, below = self._away_kw[0], self._away_kw[1]
        self._rows = physics.model.constraints(
            lambda b, t: (
                physics.discharge_kw[b, t] - physics.charge_kw[b, t] - above[b, t] + below[b, t] == 0
            ),
            physics.batteries,
            physics.count,
        )

    def fill(self, numbers: Numbers, given: Conditions, planned_kw: Floats) -> None:
        numbers.bound(self._rows, planned_kw, planned_kw)
        numbers.add_tie_cost(self._away_kw, _FIRST * given.hours)


class DeviateEvenly:
    """What must be missed of the plan is missed by the same power in every step, as far as limits allow.

    deviation[s] - deviation[t] - more[s, t] + less[s, t] = 0, for every two steps

    The sum of these gaps is Gini's mean difference. Unlike the lowest peak, it still levels the other steps
    when a limit forces one of them to stand out.
    """

    def __init__(self, physics: Physics, deviation: Deviation) -> None:
        above, below = deviation.away_kw[0], deviation.away_kw[1]
        gaps = [first - second for first, second in combinations(above - below, 2)]
        self._gap_kw = physics.model.variables(2, len(gaps))
        more, less = self._gap_kw[0], self._gap_kw[1]
        physics.model.constraints(lambda k: gaps[k] - more[k] + less[k] == 0, len(gaps))

    def fill(self, numbers: Numbers, step_h: float) -> None:
        numbers.add_tie_cost(self._gap_kw, _FOREMOST * step_h)


class WorkSteadily:
    """The lowest peaks for each battery. Without it, their bursts could add up to an even deviation.

    charge[t] <= charge_peak, and discharge[t] <= discharge_peak
    """

    def __init__(self, physics: Physics) -> None:
        power_kw = (physics.charge_kw, physics.discharge_kw)
        self._peak_kw = peak_kw = physics.model.variables(2, physics.batteries)
        physics.model.constraints(
            lambda way, b, t: power_kw[way][b, t] <= peak_kw[way, b], *peak_kw.shape, physics.count
        )

    def fill(self, numbers: Numbers, step_h: float) -> None:
        numbers.add_tie_cost(self._peak_kw, _FIRST * step_h)


def _by_place(count: int) -> Floats:
    return np.sqrt(1 + np.arange(count) / max(count, 1)).reshape(-1, 1)


@lru_cache(maxsize=16)
def _stretch_starts(packed_prices: bytes, round_trip: float) -> Flags:
    """[charging or discharging, 1, step]: where a stretch starts.

    A stretch is a run of one price. It goes on across worse prices to the next run of the same one, unless a
    cycle pays in between: energy cannot be moved freely across a cycle.
    """
    prices = np.frombuffer(packed_prices).tolist()
    runs = [list(steps) for _, steps in groupby(range(len(prices)), prices.__getitem__)]
    firsts, levels = [run[0] for run in runs], [prices[run[0]] for run in runs]
    starts = np.zeros((2, 1, len(prices)), dtype=np.bool_)
    starts[:, 0, firsts] = True
    for run, price in enumerate(levels):
        if price not in levels[run + 1 :]:
            continue
        again = levels.index(price, run + 1)
        lowest, highest = min(levels[run + 1 : again]), max(levels[run + 1 : again])
        bridged = (
            price < lowest and highest * round_trip <= price,
            price * round_trip <= lowest and highest < price,
        )
        starts[bridged, 0, firsts[run] + 1 : firsts[again] + 1] = False
    return starts
