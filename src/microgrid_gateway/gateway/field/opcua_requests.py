"""Requests to an OPC UA device, each no larger than the device takes."""

from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from typing import TypeVar

from asyncua import Client, ua

from .driver import DeviceError

T = TypeVar("T")
R = TypeVar("R")

# Small PLCs refuse requests with many more nodes than this, and not all of them say so beforehand.
_NODES_PER_REQUEST = 100
_READ = ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead
_WRITE = ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerWrite
_MONITOR = ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxMonitoredItemsPerCall


class Requests:
    def __init__(self, client: Client) -> None:
        self._services = client.uaclient
        self._most = dict.fromkeys((_READ, _WRITE, _MONITOR), _NODES_PER_REQUEST)

    async def learn_limits(self) -> None:
        """A limit that is 0, or missing, is none."""
        with suppress(ua.UaStatusCodeError):
            stated = await self.read([ua.NodeId(limit) for limit in self._most])
            for limit, data in zip(self._most, stated, strict=True):
                if data.Value and isinstance(most := data.Value.Value, int) and most > 0:
                    self._most[limit] = min(self._most[limit], most)

    async def read(
        self, ids: Sequence[ua.NodeId], attribute: ua.AttributeIds = ua.AttributeIds.Value
    ) -> list[ua.DataValue]:
        return await self._send(_READ, ids, lambda batch: self._services.read_attributes(batch, attribute))

    async def write(self, values: Sequence[tuple[ua.NodeId, ua.Variant]]) -> list[ua.StatusCode]:
        # No timestamps: many PLCs refuse a write that has one.
        items = [ua.WriteValue(id_, ua.AttributeIds.Value, Value=ua.DataValue(each)) for id_, each in values]
        return await self._send(_WRITE, items, lambda batch: self._services.write(ua.WriteParameters(batch)))

    async def monitor(self, subscription: int, items: Sequence[ua.MonitoredItemCreateRequest]) -> None:
        await self._send(
            _MONITOR,
            items,
            lambda batch: self._services.create_monitored_items(
                ua.CreateMonitoredItemsParameters(subscription, ua.TimestampsToReturn.Source, batch)
            ),
        )

    async def _send(
        self, limit: int, items: Sequence[T], service: Callable[[list[T]], Awaitable[list[R]]]
    ) -> list[R]:
        """A device does nothing of a request that it finds too large, so that is sent again in halves."""
        results: list[R] = []
        while batch := list(items[len(results) : len(results) + self._most[limit]]):
            try:
                answers = await service(batch)
            except ua.uaerrors.BadTooManyOperations:
                if len(batch) == 1:
                    raise
                self._most[limit] = len(batch) // 2
                continue
            if len(answers or ()) != len(batch):
                raise DeviceError(f"it answers for {len(answers or ())} nodes when asked for {len(batch)}")
            results += answers
        return results
