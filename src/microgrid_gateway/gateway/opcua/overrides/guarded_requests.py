"""The services on offer, and how much one request may ask. Any service that is not here is refused."""

from dataclasses import dataclass

from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua.ua_binary import Primitives, from_binary

from microgrid_gateway.gateway.opcua import limits


def request_type(service: str) -> ua.NodeId:
    return ua.NodeId(getattr(ua.ObjectIds, f"{service}Request_Encoding_DefaultBinary"))


@dataclass(frozen=True)
class Operations:
    most: int
    after: tuple[type, ...] = ()  # the fields that come before their list
    may_be_none: bool = False

    def count(self, body: Buffer) -> int:
        """Looks only at the list's length: to decode a huge request would hold up the event loop."""
        ahead = body.copy()
        for kind in self.after:
            from_binary(kind, ahead)
        return max(int(Primitives.Int32.unpack(ahead)), 0)


_ITEMS, _SUBSCRIPTIONS = limits.MAX_MONITORED_ITEMS_PER_CALL, limits.MAX_SUBSCRIPTIONS
_ID, _CHOICE, _FLAG = ua.UInt32, ua.Int32, ua.Boolean

WITHOUT_SESSION = {request_type(each) for each in ("FindServers", "GetEndpoints", "CloseSecureChannel")}
IN_SESSION = {
    request_type(service): operations
    for service, operations in {
        "Read": Operations(limits.MAX_NODES_PER_READ, (ua.Double, _CHOICE)),
        "Write": Operations(limits.MAX_NODES_PER_WRITE),
        "Call": Operations(limits.MAX_NODES_PER_METHOD_CALL),
        "HistoryRead": Operations(limits.MAX_NODES_PER_HISTORY_READ, (ua.ExtensionObject, _CHOICE, _FLAG)),
        "Browse": Operations(limits.MAX_NODES_PER_BROWSE, (ua.ViewDescription, ua.UInt32)),
        "BrowseNext": Operations(limits.MAX_NODES_PER_BROWSE, (_FLAG,)),
        "TranslateBrowsePathsToNodeIds": Operations(limits.MAX_NODES_PER_TRANSLATE),
        "RegisterNodes": Operations(limits.MAX_NODES_PER_READ),
        "UnregisterNodes": Operations(limits.MAX_NODES_PER_READ),
        "CreateSubscription": None,
        "ModifySubscription": None,
        "DeleteSubscriptions": Operations(_SUBSCRIPTIONS),
        "TransferSubscriptions": Operations(_SUBSCRIPTIONS),
        "SetPublishingMode": Operations(_SUBSCRIPTIONS, (_FLAG,)),
        "Publish": Operations(_ITEMS, may_be_none=True),
        "Republish": None,
        "CreateMonitoredItems": Operations(_ITEMS, (_ID, _CHOICE)),
        "ModifyMonitoredItems": Operations(_ITEMS, (_ID, _CHOICE)),
        "SetMonitoringMode": Operations(_ITEMS, (_ID, _CHOICE)),
        "DeleteMonitoredItems": Operations(_ITEMS, (_ID,)),
    }.items()
}
