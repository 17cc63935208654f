"""A subscription in place of asyncua's, with the members that its processor and its service use.

asyncua's copies and encodes every value for every subscriber, compares a deadband with the wrong value,
ignores ModifySubscription, and takes quadratic time to delete items.
"""

import asyncio
import math
import time
from collections.abc import Awaitable, Callable, Iterable
from itertools import count, islice
from typing import Any

from asyncua import ua
from asyncua.ua.ua_binary import Primitives

from microgrid_gateway.gateway.opcua import limits
from microgrid_gateway.gateway.opcua.monitored_items import EventItem, Item, ValueItem
from microgrid_gateway.gateway.opcua.sources import Sources

MAX_NOTIFICATIONS_PER_PUBLISH = 5_000
MAX_EVENT_ITEMS = 10
_LONGEST_KEEP_ALIVE_MS = 60_000
_LONGEST_LIFETIME_MS = 3_600_000

_DATA_CHANGES = ua.NodeId(ua.ObjectIds.DataChangeNotification_Encoding_DefaultBinary)
_EVENTS = ua.NodeId(ua.ObjectIds.EventNotificationList_Encoding_DefaultBinary)
_NO_DIAGNOSTICS = Primitives.Int32.pack(0)
_ids = count(1)


class MonitoredItems:
    def __init__(self, sources: Sources) -> None:
        self._sources, self._ids = sources, count(1)
        self._monitored_items: dict[int, Item] = {}
        self.event_items: dict[int, EventItem] = {}
        self.ready: dict[Item, None] = {}
        self.publishing_interval_ms = 0.0

    async def create_monitored_items(self, request: Any) -> list[ua.MonitoredItemCreateResult]:
        return [self._create(each) for each in request.ItemsToCreate]

    def modify_monitored_items(self, request: Any) -> list[ua.MonitoredItemModifyResult]:
        return [self._modify(each) for each in request.ItemsToModify]

    async def set_monitoring_mode(self, mode: ua.MonitoringMode, ids: list[int]) -> list[ua.StatusCode]:
        items = [self._monitored_items.get(id_) for id_ in ids]
        for item in filter(None, items):
            item.set_mode(mode)
        return [_found(item) for item in items]

    def delete_monitored_items(self, ids: Iterable[int]) -> list[ua.StatusCode]:
        results = []
        for id_ in ids:
            self.event_items.pop(id_, None)
            if item := self._monitored_items.pop(id_, None):
                item.close()
            results.append(_found(item))
        return results

    def close(self) -> None:
        self.delete_monitored_items(list(self._monitored_items))

    def stop_sampling(self) -> None:
        """From now on no change waits for a sampling interval."""
        for item in self._monitored_items.values():
            item.sample_every(0)

    def take(self, most: int) -> list[ua.ExtensionObject]:
        """Empties queues, the one that has waited longest first, into the notifications of one message."""
        values: list[bytes] = []
        events: list[bytes] = []
        for item in list(islice(self.ready, most)):
            taken, queue, handle = events if isinstance(item, EventItem) else values, item.queue, item.handle
            while queue and most:
                taken.append(handle + queue.pop(0))
                most -= 1
            if queue:
                break
            del self.ready[item]
        return [
            ua.ExtensionObject(kind, Body=b"".join((Primitives.Int32.pack(len(entries)), *entries, end)))
            for kind, entries, end in ((_DATA_CHANGES, values, _NO_DIAGNOSTICS), (_EVENTS, events, b""))
            if entries
        ]

    def _create(self, asked: ua.MonitoredItemCreateRequest) -> ua.MonitoredItemCreateResult:
        for_events, item = asked.ItemToMonitor.AttributeId == ua.AttributeIds.EventNotifier, None
        if for_events and len(self.event_items) >= MAX_EVENT_ITEMS:
            return ua.MonitoredItemCreateResult(ua.StatusCode("BadTooManyMonitoredItems"))
        try:
            item = (EventItem if for_events else ValueItem)(self._sources, self.ready, asked.ItemToMonitor)
            self._configure(item, asked.RequestedParameters)
        except ua.UaStatusCodeError as error:
            if item:
                item.close()
            return ua.MonitoredItemCreateResult(ua.StatusCode(error.code))
        item.set_mode(asked.MonitoringMode)
        id_ = next(self._ids)
        self._monitored_items[id_] = item
        if isinstance(item, EventItem):
            self.event_items[id_] = item
        return ua.MonitoredItemCreateResult(ua.StatusCode(), id_, item.sampling_interval_ms, item.queue_size)

    def _modify(self, asked: ua.MonitoredItemModifyRequest) -> ua.MonitoredItemModifyResult:
        if (item := self._monitored_items.get(asked.MonitoredItemId)) is None:
            return ua.MonitoredItemModifyResult(_found(item))
        try:
            self._configure(item, asked.RequestedParameters)
        except ua.UaStatusCodeError as error:
            return ua.MonitoredItemModifyResult(ua.StatusCode(error.code))
        return ua.MonitoredItemModifyResult(ua.StatusCode(), item.sampling_interval_ms, item.queue_size)

    def _configure(self, item: Item, asked: ua.MonitoringParameters) -> None:
        """A negative sampling interval asks for the publishing interval."""
        item.configure(asked)
        interval_ms = asked.SamplingInterval
        item.sample_every(interval_ms if 0 <= interval_ms < math.inf else self.publishing_interval_ms)


class Subscription:
    def __init__(
        self,
        asked: ua.CreateSubscriptionParameters,
        sources: Sources,
        session_id: ua.NodeId,
        send: Callable[[ua.PublishResult, Any], Awaitable[None]],
        next_request: Callable[[int], Any],
        expire: Callable[[int], object],
    ) -> None:
        """If ``next_request`` has none, the processor brings the next request to ``publish_results``."""
        self.id, self.session_id = next(_ids), session_id
        self.pub_result_callback, self.pub_request_callback, self._expire = send, next_request, expire
        self.monitored_item_srv = MonitoredItems(sources)
        self._enabled: bool = asked.PublishingEnabled
        self._sequence_number = 1
        self._unacknowledged: dict[int, ua.NotificationMessage] = {}
        self._quiet_cycles = math.inf  # so that the first cycle shows the client that it works
        self._unserved_cycles = 0
        self._timer: asyncio.Task[None] | None = None
        self.revise(asked)

    @property
    def is_delivered(self) -> bool:
        """Whether the client has confirmed all there is, or has shown that it will not."""
        gone = self._unserved_cycles * self.interval_ms > 2_000
        newest_confirmed = self._sequence_number - 1 not in self._unacknowledged
        return gone or (newest_confirmed and not self._has_news)

    def revise(self, asked: Any) -> None:
        shortest_ms, longest_ms = limits.MIN_PUBLISHING_INTERVAL_MS, limits.MAX_PUBLISHING_INTERVAL_MS
        self.interval_ms: float = min(max(shortest_ms, asked.RequestedPublishingInterval), longest_ms)
        self.monitored_item_srv.publishing_interval_ms = self.interval_ms
        keep_alive = min(asked.RequestedMaxKeepAliveCount, _LONGEST_KEEP_ALIVE_MS // self.interval_ms)
        self.keep_alive_count = max(int(keep_alive), 1)
        lifetime = min(asked.RequestedLifetimeCount or math.inf, _LONGEST_LIFETIME_MS // self.interval_ms)
        self.lifetime_count = max(int(lifetime), 3 * self.keep_alive_count)
        self._most: int = min(asked.MaxNotificationsPerPublish or 2**32, MAX_NOTIFICATIONS_PER_PUBLISH)
        if self._timer:
            self._timer.cancel()
        self._timer = asyncio.create_task(self._publish_on_time())

    async def stop(self) -> None:
        if self._timer and self._timer is not asyncio.current_task():
            self._timer.cancel()
        self.monitored_item_srv.close()

    async def set_publishing_mode(self, enabled: bool) -> None:
        self._enabled = enabled

    def publish(self, acknowledged: Iterable[int]) -> None:
        for number in acknowledged:
            self._unacknowledged.pop(number, None)

    def republish(self, number: int) -> ua.NotificationMessage:
        if number not in self._unacknowledged:
            raise ua.UaStatusCodeError(ua.StatusCodes.BadMessageNotAvailable)
        return self._unacknowledged[number]

    async def flush(self) -> None:
        if self._has_news:
            await self.publish_results()

    async def publish_results(self, request: Any = None) -> bool:
        """Sends the news, or else a keep-alive, as far as Publish requests last. Says whether it used one."""
        request, used = request or self.pub_request_callback(self.id), False
        while request:
            await self.pub_result_callback(self._next_result(), request)
            self._quiet_cycles = self._unserved_cycles = 0
            request, used = self._has_news and self.pub_request_callback(self.id), True
        return used

    @property
    def _has_news(self) -> bool:
        return self._enabled and bool(self.monitored_item_srv.ready)

    def _next_result(self) -> ua.PublishResult:
        message = ua.NotificationMessage(SequenceNumber=self._sequence_number)
        if self._has_news:
            message.NotificationData = self.monitored_item_srv.take(self._most)
            self._unacknowledged[self._sequence_number] = message
            self._sequence_number = self._sequence_number % (2**32 - 1) + 1
            if len(self._unacknowledged) > limits.MAX_UNACKNOWLEDGED_MESSAGES:
                del self._unacknowledged[next(iter(self._unacknowledged))]
        return ua.PublishResult(self.id, list(self._unacknowledged), self._has_news, message)

    async def _publish_on_time(self) -> None:
        due_s = time.monotonic()
        while self._unserved_cycles < self.lifetime_count:
            # Cycles that a busy event loop has missed are not made up.
            due_s = max(due_s + self.interval_ms / 1000, time.monotonic())
            await asyncio.sleep(due_s - time.monotonic())
            self._quiet_cycles += 1
            if self._has_news or self._quiet_cycles >= self.keep_alive_count:
                self._unserved_cycles += 1
                await self.publish_results()
        self._expire(self.id)
        await self.stop()


def _found(item: Item | None) -> ua.StatusCode:
    return ua.StatusCode("Good" if item else "BadMonitoredItemIdInvalid")
