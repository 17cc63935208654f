"""Whether the control cycle has stalled, judged in real time even when the station's clock is simulated."""

import time
from collections import deque
from collections.abc import Callable

from microgrid_gateway.gateway.station import Station

_MISSED_CYCLES = 3
_LEAST_PATIENCE_S = 15


class Pulse:
    """A simulated clock stands still while a cycle hangs, so it cannot show that one does."""

    def __init__(self, station: Station, real_time: Callable[[], float] = time.monotonic) -> None:
        self._station, self._real_time = station, real_time
        self._started_s, self._beat_s = station.clock.monotonic(), real_time()
        self._count = station.cycle.count
        self._gaps_s = deque([float(station.site.control.cycle_s)], maxlen=_MISSED_CYCLES)
        station.cycle.on_work.append(lambda _: self._beat())

    @property
    def age_s(self) -> float:
        """Since a cycle last ended, or else since the start, on the station's clock."""
        age_s = self._station.cycle_age_s
        return self._station.clock.monotonic() - self._started_s if age_s is None else age_s

    @property
    def stalled_s(self) -> float | None:
        """For how long, if it has."""
        waits = [(self.age_s, float(self._station.site.control.cycle_s))]
        if self._station.simulation:
            if (count := self._station.cycle.count) > self._count + 1:
                # Cycles go on unheard while the controller fails, which has an alarm of its own.
                self._beat_s, self._count = self._real_time(), count
            waits.append((self._real_time() - self._beat_s, max(self._gaps_s)))
        late = (age for age, usual in waits if age > max(_MISSED_CYCLES * usual, _LEAST_PATIENCE_S))
        return next(late, None)

    def _beat(self) -> None:
        now_s = self._real_time()
        self._gaps_s.append(now_s - self._beat_s)
        self._beat_s, self._count = now_s, self._station.cycle.count
