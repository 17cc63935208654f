"""The methods that a client can call. Those that change anything go through ``Commands``."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from asyncua import ua

from microgrid_gateway.gateway.access import User
from microgrid_gateway.gateway.commands import Refusal, RefusedError
from microgrid_gateway.gateway.station import Station

from .attributes import Attributes
from .events import CONDITION, alarm_event, occurrence_id, refresh_event
from .monitored_items import EventItem
from .nodes import Node
from .statuses import REFUSAL_CODES

_IDS, _TYPE = ua.ObjectIds, ua.VariantType
_ACKNOWLEDGE = ua.NodeId(_IDS.AcknowledgeableConditionType_Acknowledge)
# ConditionRefresh takes a subscription, and ConditionRefresh2 one of its items too.
_REFRESHES = {
    ua.NodeId(_IDS.ConditionType_ConditionRefresh): [_TYPE.UInt32],
    ua.NodeId(_IDS.ConditionType_ConditionRefresh2): [_TYPE.UInt32, _TYPE.UInt32],
}


class _BadCallError(Exception):
    """A call that is refused before it gets as far as ``Commands``."""

    def __init__(self, code: str, why: str, argument_codes: list[str] | None = None) -> None:
        super().__init__(why)
        self.result = ua.CallMethodResult(ua.StatusCode(code), list(map(ua.StatusCode, argument_codes or ())))


@dataclass(frozen=True)
class Methods:
    station: Station
    attributes: Attributes
    caller: User
    event_items: Mapping[int, Mapping[int, EventItem]]  # of the caller's own subscriptions

    async def call(self, request: ua.CallMethodRequest) -> ua.CallMethodResult:
        method, arguments = self.attributes.find(request.MethodId), request.InputArguments or []
        try:
            if request.MethodId == _ACKNOWLEDGE:
                await self._acknowledge(request.ObjectId, arguments)
            elif request.MethodId in _REFRESHES:
                self._refresh(request.ObjectId, *_values(arguments, _REFRESHES[request.MethodId]))
            elif method and method.node_class == ua.NodeClass.Method:
                await self._operate(request.ObjectId, method, arguments)
            else:
                raise _BadCallError("BadMethodInvalid", "there is no such method")
        except _BadCallError as error:
            target = f"{request.MethodId.to_string()} on {request.ObjectId.to_string()}"
            self.station.commands.audit(self.caller, target, None, None, str(error))
            return error.result
        except RefusedError as error:
            code = ua.StatusCode(REFUSAL_CODES[error.refusal])
            if error.refusal in (Refusal.WRONG_TYPE, Refusal.OUT_OF_RANGE):
                return ua.CallMethodResult(ua.StatusCode("BadInvalidArgument"), [code])
            return ua.CallMethodResult(code)
        return ua.CallMethodResult()

    async def _operate(self, owner_id: ua.NodeId, method: Node, arguments: list[ua.Variant]) -> None:
        """A client may name the method of the object, or that of the object's type."""
        owner = self.attributes.find(owner_id)
        own = owner and self.attributes.nodes.get(f"{owner.id}.{method.name}")
        if not (owner and own and own.point and method.parent in (owner.id, owner.type_id)):
            raise _BadCallError("BadMethodInvalid", "the method does not belong to that object")
        await self.station.commands.write(self.caller, own.point.ref, *_values(arguments, [None]))

    async def _acknowledge(self, condition: ua.NodeId, arguments: list[ua.Variant]) -> None:
        """Any event since the alarm was raised will do, but none of an earlier time that it was."""
        event_id, comment = _values(arguments, [_TYPE.ByteString, _TYPE.LocalizedText])
        name = str(condition.Identifier)
        if condition.NamespaceIndex != self.attributes.namespace or not name.startswith(CONDITION):
            raise _BadCallError("BadNodeIdInvalid", "the object is no condition")
        key = name.removeprefix(CONDITION)
        alarm = next((each for each in self.station.alarms.retained if each.cause.key == key), None)
        if alarm is None or not (event_id or b"").startswith(occurrence_id(alarm)):
            raise _BadCallError("BadEventIdUnknown", "the event is not of an alarm that is listed now")
        if alarm.acknowledged_by is not None:
            raise _BadCallError("BadConditionBranchAlreadyAcked", "the alarm is already acknowledged")
        await self.station.commands.acknowledge(self.caller, key, comment.Text or "")

    def _refresh(self, owner: ua.NodeId, subscription_id: int, item_id: int | None = None) -> None:
        # The standard says ConditionType, but clients are known to name the notifier.
        if owner not in (ua.NodeId(_IDS.ConditionType), ua.NodeId(_IDS.Server)):
            raise _BadCallError("BadMethodInvalid", "the method does not belong to that object")
        if (own := self.event_items.get(subscription_id)) is None:
            raise _BadCallError("BadSubscriptionIdInvalid", "the session has no such subscription")
        if item_id is not None and item_id not in own:
            raise _BadCallError("BadMonitoredItemIdInvalid", "the subscription has no such item for events")
        items = list(own.values()) if item_id is None else [own[item_id]]
        if any(item.is_refreshing for item in items):
            raise _BadCallError("BadRefreshInProgress", "the last refresh has not been delivered yet")
        now, namespace = self.station.clock.now(), self.attributes.namespace
        start, end = (
            refresh_event(each, now) for each in (_IDS.RefreshStartEventType, _IDS.RefreshEndEventType)
        )
        retained = [alarm_event(alarm, namespace) for alarm in self.station.alarms.retained]
        for item in items:
            item.refresh(start, retained, end)


def _values(arguments: list[ua.Variant], types: list[ua.VariantType | None]) -> list[Any]:
    """A type of None is left for ``Commands`` to judge."""
    if len(arguments) != len(types):
        code = "BadArgumentsMissing" if len(arguments) < len(types) else "BadTooManyArguments"
        raise _BadCallError(code, f"it has {len(arguments)} arguments in place of {len(types)}")
    codes = [
        "Good" if kind is None or (given.VariantType == kind and not given.is_array) else "BadTypeMismatch"
        for given, kind in zip(arguments, types, strict=True)
    ]
    if "BadTypeMismatch" in codes:
        raise _BadCallError("BadInvalidArgument", "an argument has the wrong type", codes)
    return [each.Value for each in arguments]
