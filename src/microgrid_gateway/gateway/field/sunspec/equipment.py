"""What a SunSpec device says of itself, whichever models it says it in."""

from collections.abc import Awaitable, Callable, Sequence

from microgrid_gateway.information_model.points.enumerations import DER_RUNNING

from .models import Block, Model
from .nodes import models_of

# An inverter's St. Model 701's InvSt counts the same states from 0.
_OFF, _SLEEPING, _STARTING, _PRODUCING, _THROTTLED, _SHUTTING_DOWN, _FAULT, _STANDBY = range(1, 9)
# IEC 61850's DERStateKind.
_NOT_READY, _STARTING_UP, _AVAILABLE, _STOPPING, _IN_MAINTENANCE, _FAILED = 1, 2, 3, 8, 10, 11
_DER_STATES: dict[float | None, int] = {
    _OFF: _NOT_READY,
    _SLEEPING: _AVAILABLE,
    _STARTING: _STARTING_UP,
    _PRODUCING: DER_RUNNING,
    _THROTTLED: DER_RUNNING,
    _SHUTTING_DOWN: _STOPPING,
    _FAULT: _FAILED,
    _STANDBY: _AVAILABLE,
}
_LOCAL = 1
MODELS_WITH_LOCAL = (715, 802)
_STORAGE_ERROR, _BATTERY_FAULT = 2, 99


class Unavailable(Exception):
    """The device cannot give or take this now. The message says why, in words for an operator."""


class Equipment:
    """A device at one moment: each model is read when it is first needed, and only once."""

    def __init__(self, models: Sequence[Model], read: Callable[[Model], Awaitable[Block]]) -> None:
        self._models, self._read = models, read
        self._blocks: dict[Model, Block] = {}

    async def block(self, kind: str | int, instance: int = 1) -> Block | None:
        for model in models_of(kind, self._models)[instance - 1 : instance]:
            if model not in self._blocks:
                self._blocks[model] = await self._read(model)
            return self._blocks[model]
        return None

    async def required(self, kind: str, instance: int) -> Block:
        if block := await self.block(kind, instance):
            return block
        raise Unavailable(f"the device has no model {kind}{f'#{instance}' if instance > 1 else ''}")

    def forget(self, model: Model) -> None:
        """After a write to it."""
        self._blocks.pop(model, None)

    async def number(self, kind: str | int, name: str, instance: int = 1) -> float | None:
        block = await self.block(kind, instance)
        return block.number(name) if block else None

    async def first(self, *sources: tuple[int, str]) -> float | None:
        """The first of these points that is implemented."""
        for source in sources:
            if (number := await self.number(*source)) is not None:
                return number
        return None

    async def most_w(self) -> float | None:
        """WMax, of which limits and setpoints are percentages. It is the rating unless set lower."""
        return await self.first((702, "WMax"), (702, "WMaxRtg"), (121, "WMax"), (120, "WRtg"))

    async def soc_pct(self) -> float | None:
        if (percent := await self.first((713, "SoC"), (802, "SoC"))) is not None:
            return percent
        # An inverter without a battery may still list model 124, with a WChaMax of 0.
        storage = await self.block(124)
        return storage.number("ChaState") if storage and storage.raw("WChaMax") != 0 else None

    async def pv_w(self) -> float | None:
        return 0 if await self.is_asleep() else await self.number("inverter", "W")

    async def is_asleep(self) -> bool:
        """Without sun, some inverters stop measuring. One that shows any sign of work is not asleep."""
        inverter = await self.block("inverter")
        if not inverter or inverter.words(inverter.points["W"]) is None or inverter.raw("W") is not None:
            return False
        return not inverter.raw("A") and await self._inverter_state() in (None, _OFF, _SLEEPING, _STANDBY)

    async def is_local(self) -> bool:
        """Whether someone has taken control at the equipment."""
        return any([await self.shows_local(model_id) for model_id in MODELS_WITH_LOCAL])

    async def shows_local(self, model_id: int) -> bool:
        return await self.number(model_id, "LocRemCtl") == _LOCAL

    async def der_state(self) -> int | None:
        if await self.is_local():
            return _IN_MAINTENANCE
        if (
            await self.number(713, "Sta") == _STORAGE_ERROR
            or await self.number(802, "State") == _BATTERY_FAULT
        ):
            return _FAILED
        return _DER_STATES.get(await self._inverter_state())

    async def _inverter_state(self) -> float | None:
        inverter = await self.block("inverter")
        if inverter and inverter.model.id == 701:
            state = inverter.number("InvSt")
            return None if state is None else state + 1
        return inverter.number("St") if inverter else None
