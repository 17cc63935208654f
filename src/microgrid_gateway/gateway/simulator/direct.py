"""Connects the gateway to the virtual plant inside one process, for runs too long for a socket."""

from collections.abc import Callable, Iterable, Mapping, Sequence

from microgrid_gateway.gateway.field.driver import DeviceError, Driver, Reading
from microgrid_gateway.information_model.connections import Device
from microgrid_gateway.information_model.points.sample import Quality
from microgrid_gateway.information_model.points.table import PLANT_NAMESPACE
from microgrid_gateway.information_model.site import Site

from .faults import FaultKind
from .nodes import GOOD, PlantNodes
from .virtual_plant import VirtualPlant

_PREFIX = f"nsu={PLANT_NAMESPACE};s="
_UNKNOWN = "BadNodeIdUnknown"


class DirectPlant(PlantNodes):
    """Stands in for a PlantServer. Like one that has started, it has taken its first step."""

    def __init__(self, plant: VirtualPlant) -> None:
        super().__init__(plant)
        self.sessions: list[_DirectDriver] = []
        self._sample(self._stepped())

    async def step(self) -> None:
        if self.plant.fault(FaultKind.ABSENT):
            self.sessions.clear()
        await super().step()

    def driver(self, site: Site, device: Device) -> Driver:
        return _DirectDriver(self)

    async def _announce(self, changes: list[str]) -> None:
        for session in self.sessions:
            session.notify(changes)


class _DirectDriver:
    def __init__(self, server: DirectPlant) -> None:
        self._server = server
        self._subscribed: dict[str, Callable[[str, Reading], None]] = {}

    async def connect(self) -> None:
        self._reach()
        self._server.sessions.append(self)

    async def subscribe(self, nodes: Sequence[str], report: Callable[[str, Reading], None]) -> None:
        self._use_session()
        self._subscribed |= dict.fromkeys(nodes, report)

    async def read(self, nodes: Sequence[str]) -> list[Reading]:
        self._use_session()
        return [self._reading(node) for node in nodes]

    async def write(self, values: Mapping[str, float | bool]) -> dict[str, str]:
        self._use_session()
        refused = {}
        for node, value in values.items():
            ref = node.removeprefix(_PREFIX)
            status = await self._server.write(ref, value) if ref in self._server.kinds else _UNKNOWN
            if status != GOOD:
                refused[node] = status
        return refused

    async def close(self) -> None:
        if self in self._server.sessions:
            self._server.sessions.remove(self)

    def notify(self, changes: Iterable[str]) -> None:
        for ref in changes:
            if report := self._subscribed.get(node := _PREFIX + ref):
                report(node, self._reading(node))

    def _reach(self) -> None:
        if self._server.plant.fault(FaultKind.ABSENT):
            raise DeviceError("connection refused")
        if self._server.plant.fault(FaultKind.HANG):
            raise TimeoutError

    def _use_session(self) -> None:
        self._reach()
        if self not in self._server.sessions:
            raise ConnectionError

    def _reading(self, node: str) -> Reading:
        sample = self._server.samples.get(node.removeprefix(_PREFIX))
        if sample is None:
            return Reading(None, Quality.BAD, detail=_UNKNOWN)
        detail = "" if sample.quality is Quality.GOOD else sample.quality.name.title()
        return Reading(sample.value, sample.quality, sample.time, detail)
