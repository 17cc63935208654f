"""What the server offers: the address space, kept up to date from the live points."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from asyncua import Server, ua

from microgrid_gateway.gateway.station import Station
from microgrid_gateway.information_model.points.point import Point
from microgrid_gateway.information_model.points.sample import Sample

from .values import VARIANT_TYPES, data_value

NAMESPACE = "urn:microgrid-gateway:model"


@asynccontextmanager
async def offer_services(server: Server, station: Station) -> AsyncIterator[int]:
    """Initialises the server and fills it. Yields the index of the model's namespace."""
    await server.init()
    index = await server.register_namespace(NAMESPACE)
    objects = {"": server.nodes.objects}
    changes: asyncio.Queue[tuple[Point, Sample]] = asyncio.Queue()
    for ref, point in station.live.table.items():
        parent = ""
        for separator, name in (("", point.device), ("/", point.node), (".", point.data_object)):
            path = parent + separator + name
            if path not in objects:
                objects[path] = await objects[parent].add_object(ua.NodeId(path, index), f"{index}:{name}")
            parent = path
        kind = ua.NodeId(VARIANT_TYPES[point.kind].value)
        await objects[parent].add_variable(
            ua.NodeId(ref, index), f"{index}:{point.attribute}", ua.Variant(), datatype=kind
        )
        changes.put_nowait((point, station.live[ref]))
    station.live.listen(lambda *change: changes.put_nowait(change))

    async def pump() -> None:
        while True:
            point, sample = await changes.get()
            value = data_value(point.kind, sample, station.clock.now())
            await server.write_attribute_value(ua.NodeId(point.ref, index), value)

    task = asyncio.create_task(pump())
    try:
        yield index
    finally:
        task.cancel()
