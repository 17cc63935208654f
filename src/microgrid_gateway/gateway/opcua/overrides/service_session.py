"""The services that a session is offered."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from asyncua import ua
from asyncua.server.internal_session import InternalSession

from microgrid_gateway.gateway.access import User
from microgrid_gateway.gateway.opcua.attributes import Attributes, part_of
from microgrid_gateway.gateway.opcua.browsing import Browser
from microgrid_gateway.gateway.opcua.history import MAX_VALUES, read_history
from microgrid_gateway.gateway.opcua.methods import Methods
from microgrid_gateway.gateway.opcua.nodes import HISTORY
from microgrid_gateway.gateway.opcua.sources import Sources
from microgrid_gateway.gateway.station import Station

from . import browse_next as _  # noqa: F401  (without it, `browse_next` is never called)
from .subscription import Subscription


@dataclass(frozen=True)
class Offer:
    """What all the sessions of a server share. It is the ``offer`` of asyncua's internal server."""

    attributes: Attributes
    browser: Browser
    sources: Sources


class ServiceSession(InternalSession):
    """``GuardedSession`` derives from this, and sets these before any service is called."""

    station: Station
    namespace: int  # the index of the model's namespace
    caller: User

    async def read(self, params: ua.ReadParameters) -> list[ua.DataValue]:
        read = self.aspace.read_attribute_value
        return [part_of(read(each.NodeId, each.AttributeId), each.IndexRange) for each in params.NodesToRead]

    async def browse(self, params: ua.BrowseParameters) -> list[ua.BrowseResult]:
        return self._offer.browser.browse(params)

    async def browse_next(self, parameters: ua.BrowseNextParameters) -> list[ua.BrowseResult]:
        return self._offer.browser.browse_next(parameters)

    async def translate_browsepaths_to_nodeids(self, params: list[ua.BrowsePath]) -> list[Any]:
        return [self._translated(each) for each in params]

    async def history_read(self, params: ua.HistoryReadParameters) -> list[ua.HistoryReadResult]:
        room = max(MAX_VALUES // max(len(params.NodesToRead), 1), 1)
        return [await self._history(params, each, room) for each in params.NodesToRead]

    async def call(self, params: list[ua.CallMethodRequest]) -> list[ua.CallMethodResult]:
        event_items = {
            id_: each.monitored_item_srv.event_items for id_, each in self._subscriptions().items()
        }
        methods = Methods(self.station, self._offer.attributes, self.caller, event_items)
        return [await methods.call(each) for each in params]

    async def create_subscription(
        self, params: ua.CreateSubscriptionParameters, callback: Any, request_callback: Any = None
    ) -> ua.CreateSubscriptionResult:
        every = self.subscription_service.subscriptions
        if len(every) >= self.iserver.max_subscriptions:
            raise ua.UaStatusCodeError(ua.StatusCodes.BadTooManySubscriptions)
        new = Subscription(
            params, self._offer.sources, self.session_id, callback, request_callback, every.pop
        )
        every[new.id] = new
        return ua.CreateSubscriptionResult(new.id, new.interval_ms, new.lifetime_count, new.keep_alive_count)

    def modify_subscription(self, params: ua.ModifySubscriptionParameters) -> ua.ModifySubscriptionResult:
        own = self._subscription(params.SubscriptionId)
        own.revise(params)
        return ua.ModifySubscriptionResult(own.interval_ms, own.lifetime_count, own.keep_alive_count)

    def republish(self, params: ua.RepublishParameters) -> ua.NotificationMessage:
        return self._subscription(params.SubscriptionId).republish(params.RetransmitSequenceNumber)

    async def transfer_subscriptions(
        self, params: Any, callback: Callable[..., Any]
    ) -> list[ua.TransferResult]:
        """Told so, a client makes its subscriptions anew, and gets every present value."""
        raise ua.UaStatusCodeError(ua.StatusCodes.BadServiceUnsupported)

    @property
    def _offer(self) -> Offer:
        offer: Offer = self.iserver.offer
        return offer

    def _subscriptions(self) -> dict[int, Subscription]:
        every = self.subscription_service.subscriptions
        return {id_: each for id_, each in every.items() if each.session_id == self.session_id}

    def _subscription(self, id_: int) -> Subscription:
        if (own := self._subscriptions().get(id_)) is None:
            raise ua.UaStatusCodeError(ua.StatusCodes.BadSubscriptionIdInvalid)
        return own

    def _translated(self, path: ua.BrowsePath) -> ua.BrowsePathResult:
        """asyncua fails the whole request for one empty path, and gives other mistakes the wrong codes."""
        if path.StartingNode not in self.aspace:
            return ua.BrowsePathResult(ua.StatusCode("BadNodeIdUnknown"))
        if not (steps := path.RelativePath.Elements):
            return ua.BrowsePathResult(ua.StatusCode("BadNothingToDo"))
        if not all(step.TargetName.Name for step in steps):
            return ua.BrowsePathResult(ua.StatusCode("BadBrowseNameInvalid"))
        return self.iserver.view_service.translate_browsepaths_to_nodeids([path])[0]

    async def _history(
        self, params: ua.HistoryReadParameters, wanted: ua.HistoryReadValueId, room: int
    ) -> ua.HistoryReadResult:
        node, details = self._offer.attributes.find(wanted.NodeId), params.HistoryReadDetails
        if wanted.NodeId not in self.aspace:
            return ua.HistoryReadResult(ua.StatusCode("BadNodeIdUnknown"))
        if params.ReleaseContinuationPoints:
            return ua.HistoryReadResult()
        is_raw = isinstance(details, ua.ReadRawModifiedDetails) and not details.IsReadModified
        if not (is_raw and node and node.point and node.access & HISTORY):
            return ua.HistoryReadResult(ua.StatusCode("BadHistoryOperationUnsupported"))
        return await read_history(
            self.station.store.read, node.point, details, wanted.ContinuationPoint, room
        )
