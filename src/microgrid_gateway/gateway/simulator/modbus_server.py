"""Serves the virtual plant over Modbus TCP."""

import math
import struct
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager

import numpy as np

from microgrid_gateway.gateway.clock import Clock
from microgrid_gateway.gateway.listening import authority, explained_bind
from microgrid_gateway.information_model.points.plant_registers import (
    HEARTBEAT_REGISTER,
    Table,
    plant_registers,
)
from microgrid_gateway.information_model.points.sample import Quality
from microgrid_gateway.information_model.points.table import PLANT_HEARTBEAT

from .faults import FaultKind
from .modbus_protocol import ExceptionCode, ModbusListener, RequestError
from .nodes import GOOD, PlantNodes
from .virtual_plant import VirtualPlant

_LARGEST_FLOAT32 = 3.4028234e38


class _Encoding:
    """A number in registers, with its high word first."""

    def __init__(self, code: str, low: float, high: float, not_available: float) -> None:
        self._number, self._low, self._high = struct.Struct(f">{code}"), low, high
        self._not_available, self.size = not_available, self._number.size // 2
        self._words = struct.Struct(f">{self.size}H")

    def words(self, value: object) -> tuple[int, ...]:
        """What is no number, or does not fit, is shown as not available."""
        fits = isinstance(value, int | float) and self._low <= value <= self._high
        return self._words.unpack(self._number.pack(value if fits else self._not_available))

    def value(self, words: Sequence[int]) -> object:
        """A float is taken as its shortest decimal, or a limit of 99.9 would be above a rating of 99.9."""
        [number] = self._number.unpack(self._words.pack(*words))
        return float(str(np.float32(number))) if isinstance(number, float) else number


_ENCODINGS = {
    "float32": _Encoding("f", -_LARGEST_FLOAT32, _LARGEST_FLOAT32, math.nan),
    "uint16": _Encoding("H", 0, 2**16 - 1, 2**16 - 1),
    "uint32": _Encoding("I", 0, 2**32 - 1, 2**32 - 1),
    "int64": _Encoding("q", -(2**63), 2**63 - 1, -(2**63)),
    "bool": _Encoding("x?", 0, 1, 0),
}


class ModbusPlant(PlantNodes):
    """Anyone who can connect may write its setpoints: Modbus has no security."""

    def __init__(self, plant: VirtualPlant, host: str, port: int) -> None:
        super().__init__(plant)
        self._registers = plant_registers(plant.site, list(plant.points))
        self._registers[PLANT_HEARTBEAT] = HEARTBEAT_REGISTER
        self._starts = {(each.table, each.address): ref for ref, each in self._registers.items()}
        self._words: dict[tuple[Table, int], int] = {}
        self._store(list(self._registers))
        self.listener = ModbusListener(self, lambda: bool(plant.fault(FaultKind.HANG)), host, port)

    @property
    def url(self) -> str:
        return f"modbus://{authority(self.listener.host, self.listener.port)}"

    async def start(self) -> None:
        listener = self.listener
        with explained_bind("the virtual plant", listener.host, listener.port, "Choose another with --port"):
            await listener.open()
        await self.step()

    async def step(self) -> None:
        await super().step()
        await (self.listener.close() if self.plant.fault(FaultKind.ABSENT) else self.listener.open())

    def read_words(self, table: Table, address: int, count: int) -> list[int]:
        try:
            return [self._words[table, each] for each in range(address, address + count)]
        except KeyError:
            raise RequestError(ExceptionCode.ILLEGAL_ADDRESS) from None

    async def write_words(self, table: Table, address: int, words: Sequence[int]) -> None:
        """Only whole values are taken, as half of a new setpoint with half of the old is neither."""
        values, at = {}, 0
        while at < len(words):
            ref = self._starts.get((table, address + at))
            if ref is None or at + (encoding := self._encoding(ref)).size > len(words):
                raise RequestError(ExceptionCode.ILLEGAL_ADDRESS)
            values[ref] = encoding.value(words[at : at + encoding.size])
            at += encoding.size
        for ref, value in values.items():
            if (status := await self.write(ref, value)) != GOOD:
                failed = status == "BadDeviceFailure"
                raise RequestError(ExceptionCode.DEVICE_FAILURE if failed else ExceptionCode.ILLEGAL_VALUE)

    async def _announce(self, changes: list[str]) -> None:
        self._store(changes)

    def _store(self, refs: list[str]) -> None:
        """Modbus has no quality, so a doubtful value is not available."""
        for ref in refs:
            register, sample = self._registers[ref], self.samples.get(ref)
            value = sample.value if sample and sample.quality is Quality.GOOD else None
            for address, word in enumerate(self._encoding(ref).words(value), register.address):
                self._words[register.table, address] = word

    def _encoding(self, ref: str) -> _Encoding:
        return _ENCODINGS[self._registers[ref].type]


@asynccontextmanager
async def serve_modbus_plant(
    plant: VirtualPlant, clock: Clock, host: str, port: int, step_s: int = 1
) -> AsyncIterator[ModbusPlant]:
    server = ModbusPlant(plant, host, port)
    await server.start()
    try:
        async with clock.every(step_s, server.step):
            yield server
    finally:
        await server.listener.close()
