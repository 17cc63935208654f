"""Chooses which samples of the live points go into the store."""

from dataclasses import replace
from datetime import timedelta

from microgrid_gateway.gateway.clock import Clock
from microgrid_gateway.information_model.points.point import Origin, Point
from microgrid_gateway.information_model.points.sample import Quality, Sample

from .records import Records

# A device's stamp further than this from our clock would file its sample under the wrong time.
_CLOCK_TOLERANCE = timedelta(minutes=1)
# A steady value is stored again after this long, so that trends show it and retention does not lose it.
_REPEAT_S = 900


class Historian:
    """Stores changes. A measurement's are thinned to one in ``sample_s``; the last is never lost."""

    def __init__(self, records: Records, clock: Clock, sample_s: float) -> None:
        self._records, self._clock, self._sample_s = records, clock, sample_s
        self._stored: dict[str, tuple[float, Sample]] = {}
        self._held: dict[str, Sample] = {}

    def take(self, point: Point, sample: Sample) -> None:
        if not point.historized:
            return
        ref, now = point.ref, self._clock.now()
        stored_s, stored = self._stored.get(ref, (0.0, None))
        if stored and (stored.value, stored.quality) == (sample.value, sample.quality):
            self._held.pop(ref, None)
            return
        if abs(sample.time - now) > _CLOCK_TOLERANCE or (stored and stored.quality is not sample.quality):
            sample = replace(sample, time=now)
        thinned = (
            point.origin is Origin.FIELD and point.fc == "MX" and stored and stored.quality is sample.quality
        )
        if thinned and self._clock.monotonic() - stored_s < self._sample_s:
            self._held[ref] = sample
        else:
            self._store(ref, sample)

    def flush(self) -> None:
        now, now_s = self._clock.now(), self._clock.monotonic()
        for ref, (stored_s, stored) in self._stored.items():
            if ref in self._held and now_s - stored_s >= self._sample_s:
                self._store(ref, self._held[ref])
            elif now_s - stored_s >= _REPEAT_S and stored.quality is Quality.GOOD:
                self._store(ref, replace(self._held.get(ref, stored), time=now))

    def close(self) -> None:
        """Ends every trend, so that none is drawn across the time in which the gateway is stopped."""
        self._sample_s = 0
        self.flush()
        end = self._clock.now() + timedelta(milliseconds=1)
        for ref, (_, stored) in self._stored.items():
            if stored.value is not None:
                self._store(ref, Sample(None, Quality.WAITING, end))

    def _store(self, ref: str, sample: Sample) -> None:
        self._held.pop(ref, None)
        self._stored[ref] = self._clock.monotonic(), sample
        self._records.sample(ref, sample)
