"""Keeps a session to its own subscriptions, and within its share. asyncua checks neither."""

import math
from collections.abc import Iterable
from typing import Any

from asyncua import ua

from microgrid_gateway.gateway.opcua import limits

from .service_session import ServiceSession

_CODES = ua.StatusCodes
_REFRESHES = {
    ua.NodeId(ua.ObjectIds.ConditionType_ConditionRefresh),
    ua.NodeId(ua.ObjectIds.ConditionType_ConditionRefresh2),
}
_NO_SUBSCRIPTION = 0  # an id that is never given out


class OwnSubscriptions(ServiceSession):
    """Another session's subscription is answered for as if it did not exist."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._items: dict[int, set[int]] = {}  # of each subscription
        self._event_items: set[tuple[int, int]] = set()

    @property
    def item_count(self) -> int:
        return sum(map(len, self._own().values()))

    async def create_subscription(
        self, params: ua.CreateSubscriptionParameters, *callbacks: Any, **named: Any
    ) -> ua.CreateSubscriptionResult:
        if len(self._own()) >= limits.MAX_SUBSCRIPTIONS_PER_SESSION:
            raise ua.uaerrors.BadTooManySubscriptions
        _revise_interval(params)
        result = await super().create_subscription(params, *callbacks, **named)
        self._items[result.SubscriptionId] = set()
        return result

    def modify_subscription(self, params: ua.ModifySubscriptionParameters) -> ua.ModifySubscriptionResult:
        self._items_of(params)
        _revise_interval(params)
        return super().modify_subscription(params)

    async def delete_subscriptions(self, ids: list[int]) -> Any:
        return await super().delete_subscriptions([self._masked(each) for each in ids])

    async def set_publishing_mode(self, params: ua.SetPublishingModeParameters) -> Any:
        params.SubscriptionIds = [self._masked(each) for each in params.SubscriptionIds]
        return await super().set_publishing_mode(params)

    def publish(self, acks: Iterable[ua.SubscriptionAcknowledgement] | None = None) -> tuple[int, Any]:
        if not self._own():
            raise ua.uaerrors.BadNoSubscription
        acks = list(acks or ())
        for ack in acks:
            ack.SubscriptionId = self._masked(ack.SubscriptionId)
        return len(self._items), super().publish(acks)[1]

    def republish(self, params: ua.RepublishParameters) -> ua.NotificationMessage:
        self._items_of(params)
        return super().republish(params)

    async def transfer_subscriptions(self, params: ua.TransferSubscriptionsParameters, callback: Any) -> Any:
        params.SubscriptionIds = [self._masked(each) for each in params.SubscriptionIds]
        return await super().transfer_subscriptions(params, callback)

    async def create_monitored_items(self, params: ua.CreateMonitoredItemsParameters) -> list[Any]:
        items, wanted = self._items_of(params), params.ItemsToCreate
        in_all = sum(session.item_count for session in self.iserver._external_sessions.values())
        room = min(
            limits.MAX_MONITORED_ITEMS_PER_SESSION - self.item_count, limits.MAX_MONITORED_ITEMS - in_all
        )
        params.ItemsToCreate = wanted[: max(room, 0)]
        for item in params.ItemsToCreate:
            _revise_queue(item.RequestedParameters, _is_for_events(item))
        results = await super().create_monitored_items(params) if room > 0 else []
        for item, result in zip(params.ItemsToCreate, results, strict=True):
            if result.StatusCode.is_good():
                items.add(result.MonitoredItemId)
                if _is_for_events(item):
                    self._event_items.add((params.SubscriptionId, result.MonitoredItemId))
        refusal = ua.MonitoredItemCreateResult(ua.StatusCode(_CODES.BadTooManyMonitoredItems))
        return [*results, *[refusal] * (len(wanted) - len(results))]

    async def modify_monitored_items(self, params: ua.ModifyMonitoredItemsParameters) -> Any:
        self._items_of(params)
        for item in params.ItemsToModify:
            for_events = (params.SubscriptionId, item.MonitoredItemId) in self._event_items
            _revise_queue(item.RequestedParameters, for_events)
        return await super().modify_monitored_items(params)

    async def set_monitoring_mode(self, params: ua.SetMonitoringModeParameters) -> Any:
        self._items_of(params)
        return await super().set_monitoring_mode(params)

    async def delete_monitored_items(self, params: ua.DeleteMonitoredItemsParameters) -> Any:
        self._items_of(params).difference_update(params.MonitoredItemIds)
        self._event_items -= {(params.SubscriptionId, each) for each in params.MonitoredItemIds}
        return await super().delete_monitored_items(params)

    async def call(self, params: list[ua.CallMethodRequest]) -> Any:
        for request in params:
            if request.MethodId in _REFRESHES and request.InputArguments:
                named = request.InputArguments[0]
                if isinstance(named.Value, int | float):
                    request.InputArguments[0] = ua.Variant(self._masked(named.Value), named.VariantType)
        return await super().call(params)

    def _own(self) -> dict[int, set[int]]:
        """A subscription can also end by itself, when its client stops asking."""
        for ended in self._items.keys() - self.subscription_service.subscriptions.keys():
            del self._items[ended]
            self._event_items = {each for each in self._event_items if each[0] != ended}
        return self._items

    def _masked(self, subscription_id: Any) -> Any:
        return subscription_id if subscription_id in self._items else _NO_SUBSCRIPTION

    def _items_of(self, params: Any) -> set[int]:
        if params.SubscriptionId not in self._own():
            raise ua.uaerrors.BadSubscriptionIdInvalid
        return self._items[params.SubscriptionId]


def _is_for_events(item: ua.MonitoredItemCreateRequest) -> bool:
    return bool(item.ItemToMonitor.AttributeId == ua.AttributeIds.EventNotifier)


def _revise_interval(params: Any) -> None:
    wanted_ms = 0 if math.isnan(params.RequestedPublishingInterval) else params.RequestedPublishingInterval
    params.RequestedPublishingInterval = min(
        max(wanted_ms, limits.MIN_PUBLISHING_INTERVAL_MS), limits.MAX_PUBLISHING_INTERVAL_MS
    )


def _revise_queue(wanted: ua.MonitoringParameters, for_events: bool) -> None:
    """0 asks for the default, which for a value is to keep only the newest."""
    if for_events:
        wanted.QueueSize = min(wanted.QueueSize or limits.MAX_EVENT_QUEUE_SIZE, limits.MAX_EVENT_QUEUE_SIZE)
    else:
        wanted.QueueSize = min(wanted.QueueSize or 1, limits.MAX_QUEUE_SIZE)
