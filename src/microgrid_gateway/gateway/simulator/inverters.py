"""What the virtual plant's inverters make of their orders."""

import math
from collections import deque

from .faults import LONGEST_DELAY_S, ByKind, FaultKind

# Times are sums of floats, so an order that is due this soon is due now.
_AT_ONCE_S = 1e-6


class Orders:
    """The recent values of a setpoint or a limit, for an inverter that obeys them late."""

    def __init__(self, first_kw: float) -> None:
        self._given = deque([(-math.inf, first_kw)])

    def note(self, at_s: float, power_kw: float) -> None:
        given = self._given
        if power_kw != given[-1][1]:
            given.append((max(at_s, given[-1][0]), power_kw))
            while given[1][0] < at_s - LONGEST_DELAY_S:
                given.popleft()

    def in_force(self, at_s: float, delay_s: float) -> tuple[float, float]:
        """The order that is being obeyed, and when the next will be."""
        next_s = math.inf
        for given_s, power_kw in reversed(self._given):
            if not delay_s or given_s + delay_s <= at_s + _AT_ONCE_S:
                return power_kw, next_s
            next_s = given_s + delay_s
        return self._given[0][1], next_s


def reported_limit_kw(faults: ByKind) -> float:
    if FaultKind.TRIP in faults:
        return 0
    return min((each.limit_kw for each in faults.get(FaultKind.DERATE, ())), default=math.inf)


def carried_out_kw(ordered_kw: float, last_kw: float, soc_pct: float, faults: ByKind) -> float:
    """The power that a battery aims for, before its ratings and its ramp."""
    if FaultKind.STUCK in faults:
        return last_kw
    power_kw = ordered_kw * math.prod(each.factor for each in faults.get(FaultKind.MISWIRED, ()))
    for taper in faults.get(FaultKind.TAPER, ()):
        if taper.applies_at(soc_pct):
            if taper.direction != "charge":
                power_kw = min(power_kw, taper.limit_kw)
            if taper.direction != "discharge":
                power_kw = max(power_kw, -taper.limit_kw)
    return power_kw + 0.0  # adding zero turns -0.0 into 0.0
