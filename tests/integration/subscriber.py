"""A subscription that a test drives one Publish request at a time, so that nothing depends on timing."""

from dataclasses import dataclass
from itertools import count

from asyncua import ua
from asyncua.ua.ua_binary import struct_from_binary

from .rig import Outsider


async def subscribe(scada, **asked):
    usual = {"RequestedPublishingInterval": 50, "RequestedMaxKeepAliveCount": 1, "PublishingEnabled": True}
    request = ua.CreateSubscriptionRequest(Parameters=ua.CreateSubscriptionParameters(**usual | asked))
    answer = await scada.client.uaclient.protocol.send_request(request, 20)
    return Subscriber(scada, struct_from_binary(ua.CreateSubscriptionResponse, answer).Parameters)


@dataclass
class Subscriber:
    scada: Outsider
    granted: ua.CreateSubscriptionResult

    def __post_init__(self):
        self.id, self.services = self.granted.SubscriptionId, self.scada.client.uaclient
        self._handles = count(1)

    async def watch(self, node, attribute=ua.AttributeIds.Value, index_range=None, **asked):
        """Takes a reference, or the number of a standard node. Client handles count from 1."""
        node = self.scada.node(node).nodeid if isinstance(node, str) else ua.NodeId(node)
        parameters = ua.MonitoringParameters(
            next(self._handles), **{"QueueSize": 100, "DiscardOldest": True} | asked
        )
        item = ua.MonitoredItemCreateRequest(
            ua.ReadValueId(node, attribute, index_range), ua.MonitoringMode.Reporting, parameters
        )
        request = ua.CreateMonitoredItemsParameters(self.id, ua.TimestampsToReturn.Both, [item])
        return (await self.services.create_monitored_items(request))[0]

    async def publish(self, *acknowledged):
        acks = [ua.SubscriptionAcknowledgement(self.id, number) for number in acknowledged]
        return (await self.services.publish(acks)).Parameters

    async def notifications(self):
        """All that waits in the server."""
        found = []
        while True:
            result = await self.publish()
            for data in result.NotificationMessage.NotificationData:
                found += data.Events if isinstance(data, ua.EventNotificationList) else data.MonitoredItems
            if not result.MoreNotifications:
                return found

    async def values(self):
        return [each.Value.Value.Value for each in await self.notifications()]


async def call(scada, owner, method, *arguments):
    """Takes references, numbers of standard nodes or NodeIds. Returns the names of the status codes."""
    owner, method = (
        scada.node(each).nodeid if isinstance(each, str) else scada.client.get_node(each).nodeid
        for each in (owner, method)
    )
    request = ua.CallMethodRequest(owner, method, [ua.Variant(each) for each in arguments])
    [result] = await scada.client.uaclient.call([request])
    return " ".join(each.name for each in (result.StatusCode, *result.InputArgumentResults))
