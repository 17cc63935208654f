"""Takes in measurements, whether subscribed to or pushed, and gives each its quality."""

from collections.abc import Iterable
from datetime import datetime

from microgrid_gateway.gateway.clock import Clock
from microgrid_gateway.gateway.live import LivePoints
from microgrid_gateway.information_model.points import references as refs
from microgrid_gateway.information_model.points.sample import Quality, Sample
from microgrid_gateway.information_model.points.table import optional_inputs, power_meters, required_inputs
from microgrid_gateway.information_model.site import Site

# An optional input that stays away this long after a restart, while all else arrives, has been withdrawn.
_EXPECTED_FOR_S = 900


class Measurements:
    def __init__(self, site: Site, live: LivePoints, clock: Clock, mapped: Iterable[str]) -> None:
        self._mapped = set(mapped)
        self._live, self._clock = live, clock
        self._required, self._optional = required_inputs(site), optional_inputs(site)
        self.meters = power_meters(site)
        self._sums = {
            refs.POWER.format(name): meters
            for name, meters in self.meters.items()
            if meters != [refs.POWER.format(name)]
        }
        # Checks come once a cycle, so one cycle early keeps the limit itself.
        self._stale_after_s = site.control.max_age_s - site.control.cycle_s
        self._confirmed: dict[str, float] = {}
        self._verdicts: dict[str, Quality] = {}
        self._overruled: set[str] = set()  # good by their source, and showing our verdict instead
        self._expected: list[str] = []
        self._started_s = clock.monotonic()
        self.details: dict[str, str] = {}  # what more is known of a bad quality
        for ref in (*self._required, *self._mapped):
            live.set(ref, Sample(None, Quality.WAITING, clock.now()))

    @property
    def needed(self) -> list[str]:
        """What control relies on."""
        supplied = (ref for ref in self._optional if self._live[ref].quality is not Quality.NOT_SUPPLIED)
        return [*self._required, *supplied]

    @property
    def pushed(self) -> list[str]:
        """The optional inputs that a SCADA supplies."""
        return [ref for ref in self.needed[len(self._required) :] if ref not in self._mapped]

    def expect(self, pushed: Iterable[str]) -> None:
        """Waits for what was pushed before a restart: the breaker may still be open."""
        self._expected = [ref for ref in pushed if ref in self._optional and ref not in self._mapped]
        for ref in self._expected:
            self._live.set(ref, Sample(None, Quality.WAITING, self._clock.now()))

    def age_s(self, ref: str) -> float | None:
        """Time since a good value was last known to be current."""
        return self._clock.monotonic() - self._confirmed[ref] if ref in self._confirmed else None

    def receive(
        self,
        ref: str,
        value: object,
        quality: Quality = Quality.GOOD,
        time: datetime | None = None,
        *,
        detail: str = "",
        age_s: float = 0,
    ) -> None:
        """``age_s`` is how long ago the source last showed that it was alive."""
        accepted = None
        if quality.has_value:
            try:
                accepted = self._live.table[ref].accept(value)
            except (TypeError, ValueError) as error:
                quality, detail = Quality.IMPLAUSIBLE, str(error).strip()
        self._overruled.discard(ref)
        if quality is Quality.GOOD:
            self._confirmed[ref] = self._clock.monotonic() - age_s
            if age_s > self._stale_after_s:
                quality = Quality.STALE
            elif ref in self._verdicts:
                quality = self._verdicts[ref]
                self._overruled.add(ref)
        shown = self._live[ref]
        if quality is not shown.quality:
            self.details[ref] = detail
            if quality is not Quality.GOOD:
                time = None  # a verdict of ours has our time
        elif accepted == shown.value and (time is None or quality is not Quality.GOOD):
            return
        self._live.set(ref, Sample(accepted, quality, time or self._clock.now()))

    def downgrade(self, ref: str, quality: Quality) -> None:
        self._overruled.discard(ref)
        if self._live[ref].quality is not quality:
            self.details.pop(ref, None)
            self._live.set(ref, self._live[ref].downgraded(quality, self._clock.now()))

    def reading(self, meters: Iterable[str]) -> float | None:
        """The sum of measurements against which there is nothing, except perhaps a verdict of ours."""
        total = 0.0
        for ref in meters:
            if not (self._is_current(ref) and isinstance(value := self._live[ref].value, float)):
                return None
            total += value
        return total

    def overrule(self, ref: str, verdict: Quality | None) -> None:
        """Shows a measurement with this quality while its source calls it good. None lifts the verdict."""
        if self._verdicts.pop(ref, None) is None and verdict is None:
            return
        if verdict:
            self._verdicts[ref] = verdict
        if self._is_current(ref):
            (self._overruled.add if verdict else self._overruled.discard)(ref)
            if (shown := self._live[ref]).quality is not (quality := verdict or Quality.GOOD):
                self._live.set(ref, Sample(shown.value, quality, self._clock.now()))

    def is_overruled(self, ref: str) -> bool:
        return ref in self._overruled

    def _is_current(self, ref: str) -> bool:
        return ref in self._overruled or self._live[ref].quality is Quality.GOOD

    def age(self) -> None:
        oldest = self._clock.monotonic() - self._stale_after_s
        for ref, confirmed in self._confirmed.items():
            if confirmed < oldest and self._is_current(ref):
                self.downgrade(ref, Quality.STALE)
        if self._expected and not all(self._live[ref].quality is Quality.GOOD for ref in self._required):
            self._started_s = self._clock.monotonic()
        while self._expected and self._clock.monotonic() - self._started_s > _EXPECTED_FOR_S:
            if self._live[ref := self._expected.pop()].quality is Quality.WAITING:
                self._live.publish(ref, None)

    def add_up(self) -> None:
        """A load with sub-meters is as good as the worst of them."""
        for ref, meters in self._sums.items():
            worst = max(self._live[meter].quality for meter in meters)
            if worst is Quality.GOOD:
                self._live.publish(ref, self.reading(meters))
            else:
                self.downgrade(ref, worst)
