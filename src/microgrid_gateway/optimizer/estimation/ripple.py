"""The part of the load that will be gone by the time a late plant has answered it."""

from collections import deque

# The load's level is its mean over about this long, and its habits are learned over this long.
_LEVEL_S, _MEMORY_S = 60, 300
# A departure of this many times the usual one is a step, and a new level.
_STEP = 4


class Ripple:
    """Chasing a swing that is as quick as the plant's delay doubles it. So it learns by regression how much
    of a departure from the level lasts through that delay: all of a step or a drift, and none of noise."""

    def __init__(self, cycle_s: float, delay_cycles: int) -> None:
        self._cycle_s = cycle_s
        self._past: deque[tuple[float, float]] = deque(maxlen=delay_cycles)  # the level, and the departure
        self._level_kw: float | None = None
        self._usual_kw = self._lasted = self._departed = 0.0
        self._count, self._was_step = 0, False

    def update(self, load_kw: float, *, waits: bool = False) -> float:
        """Call it once a cycle. If it ``waits``, a step counts from its second cycle, when all shows."""
        level_kw = load_kw if self._level_kw is None else self._level_kw
        is_step = abs(load_kw - level_kw) > _STEP * self._usual_kw
        self._count += 1
        weight = max(self._cycle_s / _MEMORY_S, 1 / self._count)
        self._usual_kw += weight * (abs(load_kw - level_kw) - self._usual_kw)
        waited_kw = load_kw - level_kw if is_step and waits and not self._was_step else 0
        self._was_step = is_step
        if is_step:
            level_kw = load_kw
            self._past.clear()
        if self._past and len(self._past) == self._past.maxlen:
            then_kw, departure_kw = self._past[0]
            self._lasted += weight * (departure_kw * (load_kw - then_kw) - self._lasted)
            self._departed += weight * (departure_kw**2 - self._departed)
        self._past.append((level_kw, load_kw - level_kw))
        self._level_kw = level_kw + (load_kw - level_kw) * self._cycle_s / _LEVEL_S
        lasting = min(max(self._lasted / self._departed, 0), 1) if self._departed else 1
        return waited_kw + (1 - lasting) * (load_kw - level_kw)

    def restart(self) -> None:
        self._level_kw = None
        self._past.clear()
