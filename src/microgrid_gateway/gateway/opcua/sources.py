"""What monitored items listen to. A change is read and encoded once, however many clients watch it."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Protocol

from asyncua import ua
from asyncua.ua.ua_binary import struct_to_binary

from microgrid_gateway.gateway.alarms import Alarm
from microgrid_gateway.information_model.points.point import Point
from microgrid_gateway.information_model.points.sample import Sample

from .attributes import Attributes, parse_range, part_of
from .events import Event, alarm_event
from .values import STATUS_CODES, encoded_value

_NO_SUCH = (ua.StatusCodes.BadNodeIdUnknown, ua.StatusCodes.BadAttributeIdInvalid)
_WHOLE_VALUE = ua.AttributeIds.Value, ""

_Key = tuple[ua.NodeId, int, str]  # the node, the attribute and the index range


@dataclass(slots=True)
class Change:
    status: int
    value: Any
    time: datetime | None
    encoded: bytes  # the whole DataValue


class ValueListener(Protocol):
    def offer(self, change: Change) -> None: ...


class EventListener(Protocol):
    def offer(self, event: Event) -> None: ...


@dataclass(slots=True, eq=False)
class Source:
    key: _Key
    follows: str | None  # the point whose changes change it
    is_sample: bool  # whether it is that point's whole value, as nearly all are
    latest: Change
    listeners: dict[ValueListener, None] = field(default_factory=dict)

    def show(self, change: Change) -> None:
        self.latest = change
        for listener in self.listeners:
            listener.offer(change)


class Sources:
    def __init__(self, space: Any, attributes: Attributes) -> None:
        self._space, self.attributes = space, attributes
        self._sources: dict[str | None, dict[_Key, Source]] = {}
        self.event_listeners: dict[EventListener, None] = {}

    def listen(self, wanted: ua.ReadValueId, listener: ValueListener) -> Source:
        """Raises UaStatusCodeError if there is no such thing to watch."""
        key = wanted.NodeId, wanted.AttributeId, wanted.IndexRange or ""
        node = self.attributes.find(wanted.NodeId)
        follows = node.point.ref if node and node.point else None
        if (source := self._sources.get(follows, {}).get(key)) is None:
            source = Source(
                key, follows, key[1:] == _WHOLE_VALUE and follows == key[0].Identifier, self._read(key)
            )
            if source.latest.status in _NO_SUCH:
                raise ua.UaStatusCodeError(source.latest.status)
            if key[2] and not parse_range(key[2]):
                raise ua.UaStatusCodeError(ua.StatusCodes.BadIndexRangeInvalid)
            self._sources.setdefault(follows, {})[key] = source
        source.listeners[listener] = None
        return source

    def forget(self, source: Source, listener: ValueListener) -> None:
        del source.listeners[listener]
        if not source.listeners:
            del self._sources[source.follows][source.key]

    def point_changed(self, point: Point, sample: Sample) -> None:
        if sources := self._sources.get(ref := point.ref):
            for source in sources.values():
                if source.is_sample:
                    encoded = encoded_value(point.kind, sample, self.attributes.arrival(ref))
                    value = list(sample.value) if isinstance(sample.value, tuple) else sample.value
                    source.show(Change(STATUS_CODES[sample.quality], value, sample.time, encoded))
                else:
                    source.show(self._read(source.key))

    def node_changed(self, id_: ua.NodeId) -> None:
        """For the few values that change and are no point, such as the server's time."""
        if source := self._sources.get(None, {}).get((id_, *_WHOLE_VALUE)):
            source.show(self._read(source.key))

    def alarm_changed(self, alarm: Alarm) -> None:
        if self.event_listeners:
            event = alarm_event(alarm, self.attributes.namespace)
            for listener in self.event_listeners:
                listener.offer(event)

    def _read(self, key: _Key) -> Change:
        id_, attribute, index_range = key
        read = part_of(self._space.read_attribute_value(id_, attribute), index_range)
        return Change(read.StatusCode.value, read.Value.Value, read.SourceTimestamp, struct_to_binary(read))
