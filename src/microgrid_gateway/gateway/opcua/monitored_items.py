"""Monitored items: each filters what its source offers, and queues it, encoded, for its subscription."""

import asyncio
import math
import time
from typing import Any

from asyncua import ua
from asyncua.ua.ua_binary import Primitives, struct_to_binary
from asyncua.ua.uaprotocol_auto import DataChangeFilter  # what is decoded; `ua` has a subclass

from . import limits
from .event_filter import EventFilter
from .events import Event
from .sources import Change, Sources
from .values import with_status_bits

_MODE, _TRIGGER = ua.MonitoringMode, ua.DataChangeTrigger
_STATUS_ONLY, _TIME_TOO = _TRIGGER.Status, _TRIGGER.StatusValueTimestamp
_NUMBERS = {ua.ObjectIds.Double, ua.ObjectIds.Int32, ua.ObjectIds.Int64}
_OVERFLOW = 0x0480  # the bits of a StatusCode that say that values next to this one were lost


class Item:
    """Its methods raise UaStatusCodeError for what cannot be granted, having changed nothing."""

    __slots__ = (
        "_enabled",
        "_ready",
        "_reporting",
        "_sources",
        "handle",
        "queue",
        "queue_size",
        "sampling_interval_ms",
    )

    def __init__(self, sources: Sources, ready: dict["Item", None]) -> None:
        """It is in ``ready`` whenever it has something to report."""
        self._sources, self._ready = sources, ready
        self._enabled = self._reporting = False
        self.handle = b""  # the client's, which goes before each entry of the queue
        self.queue: list[bytes] = []
        self.queue_size = 1
        self.sampling_interval_ms = 0.0

    def configure(self, asked: ua.MonitoringParameters) -> None:
        self.handle = Primitives.UInt32.pack(asked.ClientHandle)

    def sample_every(self, interval_ms: float) -> None:
        """Only values are sampled."""

    def set_mode(self, mode: ua.MonitoringMode) -> None:
        self._enabled, self._reporting = mode != _MODE.Disabled, mode == _MODE.Reporting
        if not self._enabled:
            self.queue.clear()
        if self._reporting and self.queue:
            self._ready[self] = None
        else:
            self._ready.pop(self, None)

    def close(self) -> None:
        self.set_mode(_MODE.Disabled)


class ValueItem(Item):
    __slots__ = ("_deadband", "_discard_oldest", "_last", "_queued_s", "_sample", "_source", "_trigger")

    def __init__(self, sources: Sources, ready: dict[Item, None], wanted: ua.ReadValueId) -> None:
        super().__init__(sources, ready)
        self._last: Change | None = None
        self._queued_s = -math.inf
        self._sample: asyncio.TimerHandle | None = None  # set while a change waits for the sampling interval
        self._source = sources.listen(wanted, self)

    def configure(self, asked: ua.MonitoringParameters) -> None:
        self._trigger, self._deadband = self._filter(asked.Filter)
        super().configure(asked)
        self._discard_oldest = asked.DiscardOldest
        self.queue_size = min(max(asked.QueueSize, 1), limits.MAX_QUEUE_SIZE)
        self._trim()

    def sample_every(self, interval_ms: float) -> None:
        self.sampling_interval_ms = interval_ms
        if self._sample:
            self._take_sample()

    def set_mode(self, mode: ua.MonitoringMode) -> None:
        was_enabled = self._enabled
        super().set_mode(mode)
        if not was_enabled:
            self._last, self._queued_s = None, -math.inf
            self._take_sample()

    def close(self) -> None:
        super().close()
        if self._sample:
            self._sample.cancel()
        self._sources.forget(self._source, self)

    def offer(self, change: Change) -> None:
        """Compares with the last value queued, not the last seen, so a slow drift gets through a deadband."""
        last = self._last
        if not self._enabled or (last and last.status == change.status and not self._differs(last, change)):
            return
        if self.sampling_interval_ms and self._must_wait():
            return
        self._last = change
        self.queue.append(change.encoded)
        if len(self.queue) > self.queue_size:
            self._trim()
        if self._reporting:
            self._ready[self] = None

    def _must_wait(self) -> bool:
        """A change that comes too soon after the last is put off. The newest is taken when the time is up."""
        if not self._sample:
            now_s = time.monotonic()
            if (wait_s := self._queued_s + self.sampling_interval_ms / 1000 - now_s) > 0:
                self._sample = asyncio.get_running_loop().call_later(wait_s, self._take_sample)
            else:
                self._queued_s = now_s
        return self._sample is not None

    def _take_sample(self) -> None:
        if self._sample:
            self._sample.cancel()
            self._sample = None
        self.offer(self._source.latest)

    def _differs(self, last: Change, change: Change) -> bool:
        if self._trigger is _STATUS_ONLY:
            return False
        if self._deadband is not None:
            return _exceeds(last.value, change.value, self._deadband)
        return last.value != change.value or (self._trigger is _TIME_TOO and last.time != change.time)

    def _trim(self) -> None:
        """The newest value is always kept."""
        queue, size = self.queue, self.queue_size
        if len(queue) > size:
            del queue[slice(0, -size) if self._discard_oldest else slice(size - 1, -1)]
            if size > 1:
                beside_gap = 0 if self._discard_oldest else -1
                queue[beside_gap] = with_status_bits(queue[beside_gap], _OVERFLOW)

    def _filter(self, asked: Any) -> tuple[ua.DataChangeTrigger, float | None]:
        """The trigger, and the deadband in the value's unit."""
        if not asked:
            return _TRIGGER.StatusValue, None
        id_, attribute, _ = self._source.key
        if attribute != ua.AttributeIds.Value or isinstance(asked, ua.EventFilter):
            raise ua.UaStatusCodeError(ua.StatusCodes.BadFilterNotAllowed)
        if not isinstance(asked, DataChangeFilter):
            raise ua.UaStatusCodeError(ua.StatusCodes.BadMonitoredItemFilterUnsupported)
        kind, band, node = asked.DeadbandType, asked.DeadbandValue, self._sources.attributes.find(id_)
        if kind == ua.DeadbandType.None_:
            return asked.Trigger, None
        if not node or not node.point or node.data_type not in _NUMBERS:
            raise ua.UaStatusCodeError(ua.StatusCodes.BadFilterNotAllowed)
        if kind == ua.DeadbandType.Absolute and 0 <= band < math.inf:
            return asked.Trigger, band
        if kind == ua.DeadbandType.Percent and 0 <= band <= 100 and (span := node.point.limits):
            return asked.Trigger, band / 100 * (span[1] - span[0])
        raise ua.UaStatusCodeError(ua.StatusCodes.BadDeadbandFilterInvalid)


class EventItem(Item):
    __slots__ = ("_filter", "_refresh_end")

    def __init__(self, sources: Sources, ready: dict[Item, None], wanted: ua.ReadValueId) -> None:
        if wanted.NodeId != ua.NodeId(ua.ObjectIds.Server):
            raise ua.UaStatusCodeError(ua.StatusCodes.BadNotReadable)
        super().__init__(sources, ready)
        # Whatever was asked for: a short queue would cut a refresh, or lose an alarm.
        self.queue_size = limits.MAX_EVENT_QUEUE_SIZE
        self._refresh_end: bytes | None = None
        sources.event_listeners[self] = None

    @property
    def is_refreshing(self) -> bool:
        return self._refresh_end in self.queue

    def configure(self, asked: ua.MonitoringParameters) -> None:
        self._filter = EventFilter(asked.Filter)
        super().configure(asked)

    def close(self) -> None:
        super().close()
        del self._sources.event_listeners[self]

    def offer(self, event: Event) -> None:
        if self._filter.admits(event):
            self._add(event)

    def refresh(self, start: Event, retained: list[Event], end: Event) -> None:
        """The two marks pass any filter."""
        self._add(start)
        for event in retained:
            self.offer(event)
        self._add(end)
        self._refresh_end = self.queue[-1] if self.queue else None

    def _add(self, event: Event) -> None:
        if self._enabled:
            fields = struct_to_binary(ua.EventFieldList(0, self._filter.select(event)))
            self.queue.append(fields[len(self.handle) :])
            del self.queue[: -self.queue_size]
            if self._reporting:
                self._ready[self] = None


def _exceeds(old: Any, new: Any, deadband: float) -> bool:
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        return any(_exceeds(*pair, deadband) for pair in zip(old, new, strict=True))
    if isinstance(old, int | float) and isinstance(new, int | float):
        return abs(new - old) > deadband
    return bool(old != new)
