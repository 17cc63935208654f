"""What the virtual plant's meters make of the truth."""

import math
from collections import deque
from collections.abc import Mapping
from random import Random

from microgrid_gateway.information_model.points import references as refs
from microgrid_gateway.information_model.points.point import PERCENT, Kind, Point
from microgrid_gateway.information_model.points.sample import Quality
from microgrid_gateway.information_model.site import UTILITY

from .faults import LONGEST_DELAY_S, ByKind, FaultKind, Faults

Shown = dict[str, tuple[float, Quality]]

UTILITY_POWER = refs.POWER.format(UTILITY)


def gain(faults: ByKind) -> float:
    return math.prod(each.factor for each in faults.get(FaultKind.GAIN, ()))


def _delay_s(faults: ByKind) -> float:
    return sum(each.delay_s for each in faults.get(FaultKind.DELAY, ()))


class Meters:
    """Faults of one measurement act in this order: delay, gain, noise, steps, and then the others."""

    def __init__(self, points: Mapping[str, Point], seed: int) -> None:
        self._points = points
        # One for each point, so that a new fault does not change the noise of the others.
        self._chance = {ref: Random(f"{seed} {ref}") for ref in points}
        self._past: deque[tuple[float, Mapping[str, float]]] = deque()
        self._shown: Shown = {}

    def show(self, now_s: float, measured: Mapping[str, float], faults: Faults) -> Shown:
        self._past.append((now_s, measured))
        while len(self._past) > 1 and self._past[1][0] <= now_s - LONGEST_DELAY_S:
            self._past.popleft()
        shown: Shown = {}
        for ref, value in measured.items():
            its = faults.get(ref, {})
            delay_s = _delay_s(its) if its else 0
            if ref in (refs.IMPORTED, refs.EXPORTED):
                delay_s += _delay_s(faults.get(UTILITY_POWER, {}))
            seen = self._earlier(ref, now_s - delay_s) if delay_s else value
            if math.isnan(seen):
                shown[ref] = seen, Quality.BAD  # a gap in the series is a meter that has failed
            else:
                shown[ref] = self._faulted(ref, seen, its) if its else (seen, Quality.GOOD)
        self._shown = shown
        return dict(shown)

    def _earlier(self, ref: str, at_s: float) -> float:
        """Between two steps it is interpolated, which for a power is the mean of a step that ends then."""
        later_s, later = self._past[-1]
        for then_s, then in reversed(self._past):
            if then_s == at_s or (then_s < at_s and self._points[ref].enumeration):
                return then[ref]
            if then_s < at_s:
                return then[ref] + (later[ref] - then[ref]) * (at_s - then_s) / (later_s - then_s)
            later_s, later = then_s, then
        return later[ref]

    def _faulted(self, ref: str, value: float, faults: ByKind) -> tuple[float, Quality]:
        if FaultKind.FROZEN in faults and ref in self._shown:
            return self._shown[ref]
        value = self._blurred(ref, value * gain(faults), faults)
        if FaultKind.FALSE in faults:
            value = faults[FaultKind.FALSE][-1].value
        if FaultKind.NAN in faults and self._points[ref].kind is Kind.FLOAT:
            value = math.nan
        elif FaultKind.NAN in faults or FaultKind.IMPLAUSIBLE in faults:
            value = 1e9
        if FaultKind.BAD in faults:
            return value, Quality.BAD
        return value, Quality.UNCERTAIN if FaultKind.UNCERTAIN in faults else Quality.GOOD

    def _blurred(self, ref: str, exact: float, faults: ByKind) -> float:
        value = exact
        for noise in faults.get(FaultKind.NOISE, ()):
            value += self._chance[ref].gauss(0, noise.sigma)
        for steps in faults.get(FaultKind.STEPS, ()):
            value = round(value / steps.step) * steps.step
        return min(max(value, 0.0), 100.0) if value != exact and self._points[ref].unit is PERCENT else value
