"""Serves the virtual plant over OPC UA."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from asyncua import Server, ua

from microgrid_gateway.gateway.clock import Clock
from microgrid_gateway.gateway.listening import authority, explained_bind
from microgrid_gateway.gateway.opcua.overrides.plant_server import PlantDoor
from microgrid_gateway.gateway.opcua.values import VARIANT_TYPES, data_value
from microgrid_gateway.information_model.points.point import Origin
from microgrid_gateway.information_model.points.table import PLANT_NAMESPACE

from .faults import FaultKind
from .nodes import PlantNodes
from .virtual_plant import VirtualPlant


class PlantServer(PlantNodes):
    """Anyone who can connect may write its setpoints, as with many a real device."""

    def __init__(self, plant: VirtualPlant, clock: Clock, host: str, port: int) -> None:
        super().__init__(plant)
        self._clock, self._host, self._port = clock, host, port
        self._server = Server()
        self._ids: dict[str, ua.NodeId] = {}
        self.door = PlantDoor(self._server, self._write, lambda: bool(plant.fault(FaultKind.HANG)))

    @property
    def url(self) -> str:
        return f"opc.tcp://{authority(self._host, self._port)}"

    async def start(self) -> None:
        server = self._server
        await server.init()
        server.set_server_name("microgrid-gateway virtual plant")
        server.set_endpoint(self.url)
        server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        server.set_identity_tokens([ua.AnonymousIdentityToken])
        await self._add_nodes(await server.register_namespace(PLANT_NAMESPACE))
        with explained_bind("the virtual plant", self._host, self._port, "Choose another with --port"):
            self._port = await self.door.start()
        await self.step()

    async def step(self) -> None:
        await super().step()
        await self.door.set_open(not self.plant.fault(FaultKind.ABSENT))

    async def _add_nodes(self, namespace: int) -> None:
        folders = {"": self._server.nodes.objects}
        for ref, kind in self.kinds.items():
            device, _, name = ref.rpartition("/")
            if device not in folders:
                folders[device] = await folders[""].add_folder(
                    f"ns={namespace};s={device}", f"{namespace}:{device}"
                )
            data_type = ua.NodeId(VARIANT_TYPES[kind].value)
            node = await folders[device].add_variable(
                f"ns={namespace};s={ref}", f"{namespace}:{name}", ua.Variant(), datatype=data_type
            )
            self._ids[ref] = node.nodeid
            if point := self.plant.points.get(ref):
                text = point.description + (f", in {point.unit.symbol}" if point.unit else "")
                await node.write_attribute(
                    ua.AttributeIds.Description, ua.DataValue(ua.Variant(ua.LocalizedText(text)))
                )
                await node.set_writable(point.origin is Origin.OUTPUT)

    async def _announce(self, changes: list[str]) -> None:
        now = self._clock.now()
        for ref in changes:
            value = data_value(self.kinds[ref], self.samples[ref], now)
            await self._server.write_attribute_value(self._ids[ref], value)

    async def _write(self, node_id: ua.NodeId, value: object) -> str:
        """Returns the name of a status code."""
        ref = str(node_id.Identifier)
        return await self.write(ref, value) if self._ids.get(ref) == node_id else "BadNotWritable"


@asynccontextmanager
async def serve_plant(
    plant: VirtualPlant, clock: Clock, host: str, port: int, step_s: int = 1
) -> AsyncIterator[PlantServer]:
    server = PlantServer(plant, clock, host, port)
    await server.start()
    try:
        async with clock.every(step_s, server.step):
            yield server
    finally:
        await server.door.stop()
