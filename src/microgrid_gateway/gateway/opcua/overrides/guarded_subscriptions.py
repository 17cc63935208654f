"""Keeps a session to its own subscriptions, and within its share. asyncua checks neither."""

from collections.abc import Iterable
from typing import Any

from asyncua import ua

from microgrid_gateway.gateway.opcua import limits

from .service_session import ServiceSession
from .subscription import Subscription

_NO_SUBSCRIPTION = 0  # an id that is never given out


class OwnSubscriptions(ServiceSession):
    """Another session's subscription is answered for as if it did not exist."""

    async def create_subscription(self, params: Any, callback: Any, request_callback: Any = None) -> Any:
        if len(self._subscriptions()) >= limits.MAX_SUBSCRIPTIONS_PER_SESSION:
            raise ua.uaerrors.BadTooManySubscriptions
        return await super().create_subscription(params, callback, request_callback)

    async def delete_subscriptions(self, ids: list[int] | None) -> Any:
        return await super().delete_subscriptions(self._only_own(ids or ()))

    async def set_publishing_mode(self, params: ua.SetPublishingModeParameters) -> Any:
        params.SubscriptionIds = self._only_own(params.SubscriptionIds or ())
        return await super().set_publishing_mode(params)

    def publish(self, acks: Iterable[ua.SubscriptionAcknowledgement] | None = None) -> tuple[int, Any]:
        """Returns the number of subscriptions, which sets how many Publish requests may wait."""
        if not (own := self._subscriptions()):
            raise ua.uaerrors.BadNoSubscription
        acks = [ack if ack.SubscriptionId in own else ua.SubscriptionAcknowledgement() for ack in acks or ()]
        return len(own), super().publish(acks)[1]

    async def create_monitored_items(self, params: ua.CreateMonitoredItemsParameters) -> list[Any]:
        self._subscription(params.SubscriptionId)
        own, wanted = self._subscriptions().values(), params.ItemsToCreate
        room = min(
            limits.MAX_MONITORED_ITEMS_PER_SESSION - _item_count(own),
            limits.MAX_MONITORED_ITEMS - _item_count(self.subscription_service.subscriptions.values()),
        )
        params.ItemsToCreate = wanted[: max(room, 0)]
        results = await super().create_monitored_items(params)
        refusal = ua.MonitoredItemCreateResult(ua.StatusCode(ua.StatusCodes.BadTooManyMonitoredItems))
        return [*results, *[refusal] * (len(wanted) - len(results))]

    async def modify_monitored_items(self, params: ua.ModifyMonitoredItemsParameters) -> Any:
        self._subscription(params.SubscriptionId)
        return await super().modify_monitored_items(params)

    async def set_monitoring_mode(self, params: ua.SetMonitoringModeParameters) -> Any:
        self._subscription(params.SubscriptionId)
        return await super().set_monitoring_mode(params)

    async def delete_monitored_items(self, params: ua.DeleteMonitoredItemsParameters) -> Any:
        self._subscription(params.SubscriptionId)
        return await super().delete_monitored_items(params)

    def _only_own(self, ids: Iterable[int]) -> list[int]:
        own = self._subscriptions()
        return [each if each in own else _NO_SUBSCRIPTION for each in ids]


def _item_count(subscriptions: Iterable[Subscription]) -> int:
    return sum(len(each.monitored_item_srv._monitored_items) for each in subscriptions)
