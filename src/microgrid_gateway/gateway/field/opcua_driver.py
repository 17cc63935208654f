"""The driver for OPC UA devices."""

import asyncio
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime

from asyncua import ua

from microgrid_gateway.errors import InputError
from microgrid_gateway.gateway.opcua.overrides.device_client import DeviceClient
from microgrid_gateway.gateway.security.certificate_store import CertificateStore
from microgrid_gateway.information_model.connections import Device
from microgrid_gateway.information_model.points import references as refs
from microgrid_gateway.information_model.points.sample import Quality
from microgrid_gateway.information_model.site import Site

from .driver import Reading
from .opcua_requests import Requests
from .opcua_security import DeviceSecurity
from .opcua_types import heartbeat_variant, types_of, variant
from .write_order import Stage, stage_of

_SAMPLING_INTERVAL_MS = 50
_SUBSCRIPTION = ua.CreateSubscriptionParameters(
    RequestedPublishingInterval=100,  # in ms, and added to the delay with which our own clients see a change
    RequestedLifetimeCount=10_000,
    RequestedMaxKeepAliveCount=100,
    # A message is taken in without a pause, so a long one would hold up a setpoint.
    MaxNotificationsPerPublish=500,
    PublishingEnabled=False,
)
_CODE_BITS = 0xFFFF_0000  # of a StatusCode; the rest are flags


class OpcUaDriver:
    def __init__(self, site: Site, device: Device) -> None:
        self._parsed = {node: _parse(device, node) for node in device.nodes}
        self._ids: dict[str, ua.NodeId] = {}
        self._types: dict[str, ua.VariantType] = {}
        self._stages = {binding.node: stage_of(ref) for ref, binding in device.points.items()}
        self._heartbeats = {binding.node for ref, binding in device.points.items() if ref == refs.HEARTBEAT}
        self._read_turn = asyncio.Lock()
        # The library's own reconnection can wedge with reads working and no data coming, so it stays off.
        self._client = DeviceClient(
            device.endpoint, device.timeout_s, watchdog_intervall=max(device.timeout_s, 5)
        )
        self._client.name = self._client.description = "microgrid-gateway"
        # Short, so that sessions left behind by lost connections do not use up a PLC's few.
        self._client.session_timeout = 60_000
        self._requests = Requests(self._client)
        self._security = DeviceSecurity(device, CertificateStore(site.opcua.certs_dir))

    async def connect(self) -> None:
        await self._security.connect(self._client)
        await self._requests.learn_limits()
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
                items = [_monitored(handle, id_) for handle, id_ in enumerate(spellings, 1)]
                await self._requests.monitor(subscription, items)
            # Only now, or on a large device the changes of the first items would hold up making the last.
            await services.set_publishing_mode(ua.SetPublishingModeParameters(True, [subscription]))

    async def read(self, nodes: Sequence[str]) -> list[Reading]:
        await self._security.confirm()
        known = [node for node in nodes if node in self._ids]
        async with self._read_turn:
            values = await self._requests.read([self._ids[node] for node in known])
        found = dict(zip(known, map(_reading, values), strict=True))
        return [found.get(node, Reading(None, Quality.BAD, detail="no such namespace")) for node in nodes]

    async def write(self, values: Mapping[str, float | bool]) -> dict[str, str]:
        """A device may carry out one request in any order, so each stage has its own."""
        variants, refused = await self._typed(values)
        for stage in Stage:
            nodes = [node for node in variants if self._stages.get(node, Stage.SETPOINTS) is stage]
            statuses = await self._requests.write([(self._ids[node], variants[node]) for node in nodes])
            for node, status in zip(nodes, statuses, strict=True):
                if not status.is_good():
                    refused[node] = status.name
                if status.value == ua.StatusCodes.BadTypeMismatch:
                    self._types.pop(node, None)
        return refused

    async def misfits(self, values: Mapping[str, float | bool]) -> dict[str, str]:
        return (await self._typed(values))[1]

    async def clock_offset_s(self) -> float | None:
        asked = datetime.now(UTC)
        [data] = await self._requests.read([ua.NodeId(ua.ObjectIds.Server_ServerStatus_CurrentTime)])
        ours, theirs = asked + (datetime.now(UTC) - asked) / 2, _reading(data).value
        return (theirs - ours).total_seconds() if isinstance(theirs, datetime) else None

    async def close(self) -> None:
        try:
            await self._client.disconnect()
        finally:
            self._client.disconnect_socket()

    async def _typed(
        self, values: Mapping[str, float | bool]
    ) -> tuple[dict[str, ua.Variant], dict[str, str]]:
        """Each value in its node's type, and the reason for each node that cannot take its value."""
        refused = {node: "no such namespace" for node in values if node not in self._ids}
        new = [node for node in values if node in self._ids and node not in self._types]
        kinds = await types_of(self._client, self._requests, [self._ids[node] for node in new])
        for node, kind in zip(new, kinds, strict=True):
            if isinstance(kind, str):
                refused[node] = kind
            else:
                self._types[node] = kind
        variants = {}
        for node, value in values.items():
            if node not in refused:
                convert = heartbeat_variant if node in self._heartbeats else variant
                try:
                    variants[node] = convert(value, self._types[node])
                except ValueError as error:
                    refused[node] = str(error)
        return variants, refused


def _parse(device: Device, node: str) -> ua.NodeId:
    try:
        return ua.NodeId.from_string(node)
    except ua.UaError:
        raise InputError(
            f"devices[{device.name}]: {node!r} is no NodeId. Write ns=2;s=Name or nsu=urn:vendor;i=6001"
        ) from None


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
