"""The nodes that the virtual plant shows to a client, however that is connected."""

from abc import ABC, abstractmethod

from microgrid_gateway.information_model.points.enumerations import CLOSED
from microgrid_gateway.information_model.points.point import Kind
from microgrid_gateway.information_model.points.sample import Quality, Sample
from microgrid_gateway.information_model.points.table import PLANT_HEARTBEAT

from .faults import FaultKind
from .meters import Shown
from .virtual_plant import VirtualPlant

GOOD = "Good"
_LARGEST = {Kind.INT: 2**31 - 1, Kind.COUNTER: 2**63 - 1}


class PlantNodes(ABC):
    def __init__(self, plant: VirtualPlant) -> None:
        self.plant = plant
        self.kinds = {ref: point.kind for ref, point in plant.points.items()} | {PLANT_HEARTBEAT: Kind.INT}
        self.kinds |= {ref: Kind.BOOL for ref in plant.commands if plant.points[ref].enumeration}
        self.samples: dict[str, Sample] = {}  # each stamped with its last change
        self._shown: Shown = {}
        self._beats = 0

    async def step(self) -> None:
        await self._show(self._stepped())

    async def write(self, ref: str, value: object) -> str:
        """Returns the name of an OPC UA status code."""
        if ref not in self.plant.commands:
            return "BadNotWritable"
        try:
            if self.kinds[ref] is not Kind.BOOL:
                value = self.plant.points[ref].accept(value)
        except ValueError:
            return "BadOutOfRange"
        except TypeError:
            return "BadTypeMismatch"
        if not isinstance(value, int | float):
            return "BadTypeMismatch"
        if not self.plant.write(ref, value):
            return "BadDeviceFailure"
        await self._show(self._commands())
        return GOOD

    @abstractmethod
    async def _announce(self, changes: list[str]) -> None:
        """Passes new samples on to the clients."""

    def _stepped(self) -> Shown:
        shown = self.plant.step()
        if self.plant.fault(FaultKind.STALE) or self.plant.fault(FaultKind.HANG):
            return {}
        self._beats = (self._beats + 1) % 2**31
        return shown | self._commands() | {PLANT_HEARTBEAT: (self._beats, Quality.GOOD)}

    def _commands(self) -> Shown:
        return {
            ref: (value == CLOSED if self.kinds[ref] is Kind.BOOL else value, Quality.GOOD)
            for ref, value in self.plant.commands.items()
        }

    async def _show(self, values: Shown) -> None:
        await self._announce(self._sample(values))

    def _sample(self, values: Shown) -> list[str]:
        """Returns the nodes that have changed."""
        now = self.plant.clock.now()
        changes = [ref for ref, shown in values.items() if self._shown.get(ref) != shown]
        for ref in changes:
            value, quality = self._shown[ref] = values[ref]
            self.samples[ref] = Sample(self._typed(ref, value) if quality.has_value else None, quality, now)
        return changes

    def _typed(self, ref: str, value: float) -> float:
        kind = self.kinds[ref]
        if largest := _LARGEST.get(kind):
            return min(max(int(value), -largest), largest)
        return bool(value) if kind is Kind.BOOL else float(value)
