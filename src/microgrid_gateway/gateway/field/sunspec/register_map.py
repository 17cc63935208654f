"""Finds a device's SunSpec models, and reads them."""

from collections.abc import Sequence
from contextlib import suppress

from microgrid_gateway.gateway.field.driver import DeviceError
from microgrid_gateway.gateway.field.modbus.connection import BadReply, Connection
from microgrid_gateway.information_model.registers import Table

from .equipment import Unavailable
from .models import HEADER, Block, Model, fixed_points

# The standard's three, then the same for makers who count registers from 1.
BASES = (40000, 0, 50000, 40001, 39999, 1, 50001, 49999)
_STANDARD_BASES = 3
_MARKER = [0x5375, 0x6E53]  # "SunS"
_END_IDS = (0xFFFF, 0)  # a map without its end marker often runs into zeros
_ADDRESSES = 2**16
_MOST_MODELS = 500
_MOST_REFUSALS = 64  # for one model
_TRIES = 3
_MOVED = "its SunSpec models have changed"
_NO_SUCH_REGISTERS = (2, 3)  # Modbus's illegal address and illegal value
_DEVICE_FAILURE = 4  # which some devices say in their place

_Span = tuple[int, int]


class RegisterMap:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._spans: dict[tuple[Model, int], list[_Span]] = {}
        self._end: tuple[int, list[int]] | None = None  # the address after the last model, and what it held
        self.base = BASES[0]
        self.models: list[Model] = []
        self.is_whole = False  # whether the chain of models led to its end marker

    async def discover(self, base: int | None = None) -> None:
        self.base = await self._find(BASES if base is None else (base,))
        address = self.base + len(_MARKER)
        while address + HEADER <= _ADDRESSES and len(self.models) < _MOST_MODELS:
            header = await self._header(address)
            self.is_whole = bool(header) and header[0] == _END_IDS[0]
            if len(header) < HEADER or header[0] in _END_IDS or address + HEADER + header[1] > _ADDRESSES:
                self._end = (address, header) if header else None
                break
            self.models.append(Model(header[0], address, header[1]))
            address += self.models[-1].size

    async def check_end(self) -> None:
        """A device that is still starting may add models. Raises DeviceError, so that they are found anew."""
        if self._end:
            address, header = self._end
            with suppress(BadReply):
                if await self._read(address, len(header)) not in ([], header):
                    raise DeviceError(_MOVED)

    async def whole(self, model: Model) -> Block:
        return await self._block(model, model.size) if model.label else Block(model, ())

    async def numbers(self, model: Model) -> Block:
        """Leaves out repeated groups and closing texts, so that one request usually does."""
        ends = (point.end for point in fixed_points(model.id).values() if point.is_number)
        return await self._block(model, min(max(ends, default=HEADER), model.size))

    async def _find(self, bases: Sequence[int]) -> int:
        failures: list[OSError] = []
        for tried, base in enumerate(bases, start=1):
            if await self._probe(base, len(_MARKER), failures) == _MARKER:
                return base
            is_silent = sum(isinstance(each, TimeoutError) for each in failures) == tried == _STANDARD_BASES
            if is_silent or len(failures) == len(bases):
                raise failures[-1]
        where = ", ".join(map(str, bases[:_STANDARD_BASES]))
        raise DeviceError(
            f"it has no SunSpec map at {where}. Check the unit, and that SunSpec is turned on in the device"
        )

    async def _header(self, address: int) -> list[int]:
        """Some maps end with the marker's id alone, and some with nothing."""
        failures: list[OSError] = []
        header = await self._probe(address, HEADER, failures) or await self._probe(address, 1, failures)
        if failures and not header:
            await self._read(self.base, len(_MARKER))  # or a lost device would pass for the end of its map
        elif len(header) == 1 and header[0] not in _END_IDS:
            header += await self._read(address + 1, 1)
        return header

    async def _probe(self, address: int, count: int, failures: list[OSError]) -> list[int]:
        """Asked for registers that it lacks, a device may also hang up or say nothing. That is noted."""
        try:
            return await self._read(address, count)
        except BadReply as reply:
            if reply.code == _DEVICE_FAILURE:
                return []
            raise
        except (TimeoutError, ConnectionError) as failure:
            failures.append(failure)
            self._connection.close()
            await self._connection.open()
            return []

    async def _read(self, address: int, count: int) -> list[int]:
        """Empty if the device says that it has no such registers."""
        try:
            return await self._connection.read(Table.HOLDING, address, count)
        except BadReply as reply:
            if reply.code in _NO_SUCH_REGISTERS:
                return []
            raise

    async def _block(self, model: Model, size: int) -> Block:
        """A scale factor may change between two requests, so it must be seen to hold."""
        block = Block(model, await self._words(model, size))
        if len(self._spans[model, size]) == 1:
            return block
        for _ in range(_TRIES):
            before, block = block, Block(model, await self._words(model, size))
            if before.scale_factors == block.scale_factors:
                return block
        raise Unavailable(f"the scale factors of model {model.id} keep changing")

    async def _words(self, model: Model, size: int) -> list[int | None]:
        """Halves a request that is too long or is refused, and remembers what the device took."""
        words: list[int | None] = [None] * size
        due, done, refusals = list(self._spans.get((model, size), [(0, size)])), [], 0
        while due:
            start, end = span = due.pop(0)
            fits = end - start <= self._connection.settings.max_registers
            if fits and (got := await self._read(model.address + start, end - start)):
                words[start:end] = got
            elif refusals < _MOST_REFUSALS and (middle := _cut(model, start, end)):
                refusals += fits
                due[:0] = (start, middle), (middle, end)
                continue
            elif start == 0:
                raise Unavailable(f"the device refuses to show model {model.id}")
            done.append(span)
        if words[:HEADER] != [model.id, model.length]:
            raise DeviceError(_MOVED)
        self._spans[model, size] = done
        return words


def _cut(model: Model, start: int, end: int) -> int | None:
    """The offset nearest to the middle that splits no point."""
    points = Block(model, [None] * end).points.values()
    inside = {1, *(offset for point in points for offset in range(point.offset + 1, point.end))}
    cuts = (offset for offset in range(start + 1, end) if offset not in inside)
    return min(cuts, key=lambda offset: abs(2 * offset - start - end), default=None)
