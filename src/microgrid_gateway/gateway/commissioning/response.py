"""How a meter answers steps of the setpoint. Readings are one a second.

Only the change across each step is used, and then the median of all steps. So a load may drift, and now and
then jump.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from microgrid_gateway.optimizer.steps import Floats

# Readings are averaged for so long on each side of a step.
_MEAN_S = 8
# So long on each side is left out, for a ramp or a meter that refreshes seldom.
_GAP_S = 7
SETTLED_S = _GAP_S + _MEAN_S
# Of a normal distribution: the spread over the median deviation, and a median's error over a mean's.
_SPREAD_PER_DEVIATION, _MEDIAN_ERROR = 1.48, 1.25
# An answer must be so many times its standard error, since the best of many delays is taken.
_SIGNIFICANT = 4
_ROUNDING = 1e-5


@dataclass(frozen=True)
class Step:
    second: int
    from_kw: float
    to_kw: float

    @property
    def is_of_discharge(self) -> bool:
        return self.from_kw + self.to_kw > 0


@dataclass(frozen=True)
class Response:
    gain: float  # the reading's change for each kW of setpoint
    error: float  # the gain's standard error
    delay_s: int

    @property
    def is_seen(self) -> bool:
        return abs(self.gain) > max(_SIGNIFICANT * self.error, _ROUNDING)


def noise(readings: Floats) -> float:
    """The spread of a reading over the time that a step is judged in. One jump does not count."""
    return _spread(readings[SETTLED_S:] - readings[:-SETTLED_S]) / 2**0.5


def largest_change(readings: Floats, since: int) -> float:
    """At whatever delay it came."""
    return float(np.nanmax(np.abs(_changes(readings, _GAP_S)[since:])))


def response(readings: Floats, steps: Sequence[Step], delay_s: int | None = None) -> Response:
    seconds = np.array([step.second for step in steps])
    sizes_kw = np.array([step.to_kw - step.from_kw for step in steps])
    if delay_s is None:
        delays = np.arange(len(readings) - SETTLED_S - seconds[-1])
        gains = np.sort(_changes(readings, 0)[seconds + delays[:, None]] / sizes_kw)
        delay_s = int(np.abs(gains[:, 1:-1].mean(axis=1)).argmax())
    gain = float(np.median(_changes(readings, _GAP_S)[seconds + delay_s] / sizes_kw))
    unexplained = readings.copy()
    for second, size_kw in zip(seconds, sizes_kw, strict=True):
        unexplained[second + delay_s + 1 :] -= gain * size_kw
    scatter_kw = _spread(_changes(unexplained, _GAP_S)[seconds[0] :])
    return Response(gain, _MEDIAN_ERROR * scatter_kw / len(steps) ** 0.5 / abs(sizes_kw[0]), delay_s)


def _changes(readings: Floats, gap_s: int) -> Floats:
    """For each second, the mean after it less the mean up to it. NaN near the ends."""
    means = np.convolve(readings, np.ones(_MEAN_S) / _MEAN_S, mode="valid")
    apart, changes = _MEAN_S + 2 * gap_s, np.full(len(readings), np.nan)
    changes[_MEAN_S + gap_s - 1 : -_MEAN_S - gap_s] = means[apart:] - means[:-apart]
    return changes


def _spread(deviations: Floats) -> float:
    return _SPREAD_PER_DEVIATION * float(np.nanmedian(np.abs(deviations)))
