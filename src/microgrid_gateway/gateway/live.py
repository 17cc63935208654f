"""The present value of every point."""

from collections.abc import Callable, Mapping
from datetime import datetime

from microgrid_gateway.information_model.points.point import Origin, Point
from microgrid_gateway.information_model.points.sample import Quality, Sample, Value

from .clock import Clock

Listener = Callable[[Point, Sample], None]


class LivePoints:
    """Listeners hear of every new sample at once, on the event loop, so they must be quick."""

    def __init__(self, table: Mapping[str, Point], clock: Clock) -> None:
        self.table = table
        self._clock = clock
        self._listeners: list[Listener] = []
        self._samples = {ref: _first_sample(point, clock.now()) for ref, point in table.items()}

    def __getitem__(self, ref: str) -> Sample:
        return self._samples[ref]

    def number(self, ref: str) -> float | None:
        """The value, if it is a number of good quality."""
        sample = self._samples[ref]
        usable = sample.quality is Quality.GOOD
        return float(sample.value) if usable and isinstance(sample.value, int | float) else None

    def listen(self, listener: Listener) -> None:
        self._listeners.append(listener)

    def set(self, ref: str, sample: Sample) -> None:
        if sample != self._samples[ref]:
            self._samples[ref] = sample
            for listener in self._listeners:
                listener(self.table[ref], sample)

    def publish(self, ref: str, value: Value | None, *, restamp: bool = False) -> None:
        """Sets a value of the gateway's own; None if it has none. The time is that of the change."""
        quality, shown = Quality.NOT_SUPPLIED if value is None else Quality.GOOD, self._samples[ref]
        if restamp or (value, quality) != (shown.value, shown.quality):
            self.set(ref, Sample(value, quality, self._clock.now()))


def _first_sample(point: Point, now: datetime) -> Sample:
    if point.value is not None:
        return Sample(point.value, Quality.GOOD, now)
    ours = point.origin in (Origin.GATEWAY, Origin.OUTPUT)
    return Sample(None, Quality.WAITING if ours else Quality.NOT_SUPPLIED, now)
