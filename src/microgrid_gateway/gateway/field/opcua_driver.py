"""The driver for OPC UA devices."""

import asyncio
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

from asyncua import Client, ua

from microgrid_gateway.errors import InputError
from microgrid_gateway.gateway.security.certificate_store import CertificateStore
from microgrid_gateway.information_model.connections import Device
from microgrid_gateway.information_model.points.sample import Quality
from microgrid_gateway.information_model.site import Site

from .driver import Reading
from .opcua_security import DeviceSecurity

_SAMPLING_INTERVAL_MS = 50
_SUBSCRIPTION = ua.CreateSubscriptionParameters(
    RequestedPublishingInterval=100,  # in ms, and added to the delay with which our own clients see a change
    RequestedLifetimeCount=10_000,
    RequestedMaxKeepAliveCount=100,
    # A message is taken in without a pause, so a long one would hold up a setpoint.
    MaxNotificationsPerPublish=500,
    PublishingEnabled=False,
)
# Small PLCs refuse requests with many more nodes than this.
_NODES_PER_REQUEST = 100
_CODE_BITS = 0xFFFF_0000  # of a StatusCode; the rest are flags
_TYPES = ua.VariantType
_INTEGERS = {
    _TYPES.SByte: (-(2**7), 2**7 - 1),
    _TYPES.Byte: (0, 2**8 - 1),
    _TYPES.Int16: (-(2**15), 2**15 - 1),
    _TYPES.UInt16: (0, 2**16 - 1),
    _TYPES.Int32: (-(2**31), 2**31 - 1),
    _TYPES.UInt32: (0, 2**32 - 1),
    _TYPES.Int64: (-(2**63), 2**63 - 1),
    _TYPES.UInt64: (0, 2**64 - 1),
}


class OpcUaDriver:
    def __init__(self, site: Site, device: Device) -> None:
        self._parsed = {node: _parse(device, node) for node in device.nodes}
        self._ids: dict[str, ua.NodeId] = {}
        self._types: dict[str, ua.VariantType] = {}
        self._read_turn = asyncio.Lock()
        # The library's own reconnection can wedge with reads working and no data coming, so it stays off.
        self._client = Client(device.endpoint, device.timeout_s, watchdog_intervall=max(device.timeout_s, 5))
        self._client.name = self._client.description = "microgrid-gateway"
        # Short, so that sessions left behind by lost connections do not use up a PLC's few.
        self._client.session_timeout = 60_000
        self._security = DeviceSecurity(device, CertificateStore(site.opcua.certs_dir))

    async def connect(self) -> None:
        await self._security.connect(self._client)
        namespaces = await self._client.get_namespace_array()
        for node, parsed in self._parsed.items():
            uri = getattr(parsed, "NamespaceUri", None)
            if uri is None:
                self._ids[node] = parsed
            elif uri in namespaces:
                self._ids[node] = ua.NodeId(parsed.Identifier, namespaces.index(uri))

    async def subscribe(self, nodes: Sequence[str], report: Callable[[str, Reading], None]) -> None:
        """On the bare services, as asyncua's Subscription makes a task for every change."""
        spellings: dict[ua.NodeId, list[str]] = {}  # a site file may write one NodeId in several ways
        for node in nodes:
            if node in self._ids:
                spellings.setdefault(self._ids[node], []).append(node)
        by_handle = dict(enumerate(spellings.values(), 1))

        async def on_publish(result: ua.PublishResult) -> None:
            # Anything else tells of a lost connection, which the next read notices.
            for data in result.NotificationMessage.NotificationData or ():
                for change in getattr(data, "MonitoredItems", None) or ():
                    for node in by_handle.get(change.ClientHandle, ()):
                        report(node, _reading(change.Value))
            if result.MoreNotifications:
                # A backlog waits for the cycle's read, or a flood of changes would make that time out.
                async with self._read_turn:
                    pass

        services = self._client.uaclient
        with suppress(ua.UaStatusCodeError):  # a device without subscriptions is still read every cycle
            subscription = (await services.create_subscription(_SUBSCRIPTION, on_publish)).SubscriptionId
            with suppress(ua.UaStatusCodeError):  # one that is full still reports the items that it took
                for batch in _batches(list(enumerate(spellings, 1))):
                    items = [_monitored(handle, id_) for handle, id_ in batch]
                    await services.create_monitored_items(
                        ua.CreateMonitoredItemsParameters(subscription, ua.TimestampsToReturn.Source, items)
                    )
            # Only now, or on a large device the changes of the first items would hold up making the last.
            await services.set_publishing_mode(ua.SetPublishingModeParameters(True, [subscription]))

    async def read(self, nodes: Sequence[str]) -> list[Reading]:
        await self._security.confirm()
        found: dict[str, Reading] = {}
        async with self._read_turn:
            for batch in _batches([node for node in nodes if node in self._ids]):
                values = await self._client.uaclient.read_attributes(
                    [self._ids[n] for n in batch], ua.AttributeIds.Value
                )
                found.update(zip(batch, map(_reading, values), strict=True))
        return [found.get(node, Reading(None, Quality.BAD, detail="no such namespace")) for node in nodes]

    async def write(self, values: Mapping[str, float | bool]) -> dict[str, str]:
        refused, request = {}, ua.WriteParameters()
        for node, value in values.items():
            try:
                variant = _variant(value, await self._type_of(node))
            except (ValueError, ua.UaStatusCodeError) as error:
                refused[node] = str(error)
                continue
            # No timestamps: many PLCs refuse a write that has one.
            request.NodesToWrite.append(
                ua.WriteValue(self._ids[node], ua.AttributeIds.Value, Value=ua.DataValue(variant))
            )
        sent = [node for node in values if node not in refused]
        statuses = await self._client.uaclient.write(request) if sent else []
        return refused | {
            node: status.name for node, status in zip(sent, statuses, strict=True) if not status.is_good()
        }

    async def close(self) -> None:
        try:
            await self._client.disconnect()
        finally:
            self._client.disconnect_socket()

    async def _type_of(self, node: str) -> ua.VariantType:
        if node not in self._ids:
            raise ValueError("no such namespace")
        if node not in self._types:
            self._types[node] = await self._client.get_node(self._ids[node]).read_data_type_as_variant_type()
        return self._types[node]


def _parse(device: Device, node: str) -> ua.NodeId:
    try:
        return ua.NodeId.from_string(node)
    except ua.UaError:
        raise InputError(
            f"devices[{device.name}]: {node!r} is no NodeId. Write ns=2;s=Name or nsu=urn:vendor;i=6001"
        ) from None


def _batches(items: list[Any]) -> list[list[Any]]:
    return [items[first : first + _NODES_PER_REQUEST] for first in range(0, len(items), _NODES_PER_REQUEST)]


def _monitored(handle: int, id_: ua.NodeId) -> ua.MonitoredItemCreateRequest:
    """With a queue of one, a gateway that falls behind skips to the newest value."""
    return ua.MonitoredItemCreateRequest(
        ua.ReadValueId(id_, ua.AttributeIds.Value),
        ua.MonitoringMode.Reporting,
        ua.MonitoringParameters(handle, _SAMPLING_INTERVAL_MS, QueueSize=1, DiscardOldest=True),
    )


def _reading(data: ua.DataValue) -> Reading:
    status, stamp = data.StatusCode or ua.StatusCode(), data.SourceTimestamp
    # A device that has no clock sends the start of its calendar.
    time = stamp if stamp and stamp.year > 1970 else None
    value = data.Value.Value if data.Value else None
    if status.value & _CODE_BITS == ua.StatusCodes.GoodLocalOverride:  # forced by hand, so not measured
        return Reading(value, Quality.UNCERTAIN, time, "GoodLocalOverride")
    if status.is_good():
        return Reading(value, Quality.GOOD, time)
    return Reading(value, Quality.BAD if status.is_bad() else Quality.UNCERTAIN, time, status.name)


def _variant(value: float | bool, kind: ua.VariantType) -> ua.Variant:
    if kind is _TYPES.Boolean:
        return ua.Variant(bool(value), kind)
    if kind in _INTEGERS:
        low, high = _INTEGERS[kind]
        if not low <= round(value) <= high:
            raise ValueError(f"the value does not fit its {kind.name} node")
        return ua.Variant(round(value), kind)
    if kind in (_TYPES.Float, _TYPES.Double, _TYPES.Variant):
        return ua.Variant(float(value), _TYPES.Float if kind is _TYPES.Float else _TYPES.Double)
    raise ValueError(f"its node takes {kind.name}, not a number")
