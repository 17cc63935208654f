"""What a device has last said of each node, and how long ago."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace

from microgrid_gateway.gateway.field.driver import Reading
from microgrid_gateway.information_model.points.sample import Quality

from .mapping import TopicMap
from .payloads import decode, pick

_UNHEARD = Reading(None, Quality.WAITING, detail="nothing was published on its topic")
_NO_SUCH_PATH = Reading(None, Quality.WAITING, detail="the messages on its topic have no such path")
OFFLINE = Reading(None, Quality.BAD, detail="the device is offline, by its availability topic")


class Inbox:
    def __init__(self, topics: TopicMap, stale_after_s: float, monotonic: Callable[[], float]) -> None:
        self._topics, self._stale_after_s, self._monotonic = topics, stale_after_s, monotonic
        self._readings: dict[str, Reading] = {}
        self._heard_s: dict[str, float] = {}  # of live messages only
        self.is_offline = False

    @property
    def is_complete(self) -> bool:
        """Whether waiting would show no more."""
        return self.is_offline or self._heard_s.keys() == self._topics.heard.keys()

    def take(self, topic: str, payload: bytes, retained: bool) -> Iterable[str]:
        """Returns the nodes of which the message says something."""
        if topic == self._topics.availability and self._take_availability(payload):
            return self._topics.heard
        if self.is_offline:
            return ()
        found = self._readings_in(topic, payload)
        if retained:
            # The broker's stored copy has no age. It may be from a device that died last year.
            stored = {node: each for node, each in found.items() if node not in self._heard_s}
            found = {node: _stale(each, "only a retained message has come") for node, each in stored.items()}
        else:
            self._heard_s |= dict.fromkeys(found, self._monotonic())
        self._readings |= found
        return found

    def reading(self, node: str) -> Reading:
        if self.is_offline:
            return OFFLINE
        reading = self._readings.get(node, _UNHEARD)
        if node not in self._heard_s:
            return reading
        age_s = self._monotonic() - self._heard_s[node]
        if age_s > self._stale_after_s:
            return _stale(reading, f"not published for over {self._stale_after_s:g} s")
        return replace(reading, age_s=age_s)

    def _take_availability(self, payload: bytes) -> bool:
        """Whether the device has gone offline. What it said before does not come back with it."""
        with suppress(ValueError):
            said = decode(payload)
            if isinstance(said, dict):
                said = said.get("state")
            if (word := str(said).lower()) in ("offline", "false", "0", "lost", "disconnected"):
                self.is_offline, self._readings, self._heard_s = True, {}, {}
            elif word in ("online", "true", "1", "ready", "connected"):
                self.is_offline = False
        return self.is_offline

    def _readings_in(self, topic: str, payload: bytes) -> dict[str, Reading]:
        nodes, found = self._topics.nodes_on.get(topic, []), {}
        try:
            document = decode(payload)
        except ValueError as error:
            return dict.fromkeys(nodes, Reading(None, Quality.BAD, detail=str(error)))
        for node in nodes:
            try:
                value = pick(document, self._topics.heard[node])
                found[node] = Reading(bool(value) if node in self._topics.bits and value in (0, 1) else value)
            except LookupError:  # many devices send only what has changed, so the last value ages on
                self._readings.setdefault(node, _NO_SUCH_PATH)
            except ValueError as error:
                found[node] = Reading(None, Quality.BAD, detail=str(error))
        return found


def _stale(reading: Reading, why: str) -> Reading:
    return Reading(reading.value, Quality.STALE, detail=why) if reading.quality is Quality.GOOD else reading
