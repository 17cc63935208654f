"""Requests to one Modbus unit. A reply is believed only if it is exactly what was asked for."""

from collections.abc import Sequence
from struct import unpack

from pymodbus.pdu import ModbusPDU, bit_message, register_message

from microgrid_gateway.information_model.modbus import Endpoint, Modbus
from microgrid_gateway.information_model.registers import Table

from .line import Line, Session, line_to

_EXCEPTIONS = {
    1: "illegal function",
    2: "illegal data address",
    3: "illegal data value",
    4: "device failure",
    5: "acknowledged, but not done",
    6: "device busy",
    10: "the gateway has no path to the unit",
    11: "the unit does not answer its gateway",
}
_READS: dict[Table, type[ModbusPDU]] = {
    Table.COIL: bit_message.ReadCoilsRequest,
    Table.DISCRETE: bit_message.ReadDiscreteInputsRequest,
    Table.HOLDING: register_message.ReadHoldingRegistersRequest,
    Table.INPUT: register_message.ReadInputRegistersRequest,
}


class BadReply(Exception):
    """The device answered with an exception, whose code this has, or with nonsense. It can be asked again."""

    def __init__(self, why: str, code: int | None = None) -> None:
        super().__init__(why)
        self.code = code

    @property
    def is_lasting(self) -> bool:
        """Whether the device objects to the request itself: its function, address or length."""
        return self.code in (1, 2, 3)


class Connection:
    """A request raises BadReply, TimeoutError or ConnectionError. None is ever repeated."""

    def __init__(self, endpoint: str, unit: int, timeout_s: float, settings: Modbus | None = None) -> None:
        self._endpoint, self._unit, self._timeout_s = Endpoint.parse(endpoint), unit, timeout_s
        self.settings = settings or Modbus()
        self._joined: tuple[Line, Session] | None = None

    async def open(self) -> None:
        line = line_to(self._endpoint)
        self._joined = line, await line.join(self._unit, self._timeout_s, self.settings.connect_pause_s)

    async def read(self, table: Table, address: int, count: int) -> list[int]:
        """In one request. Bits come as 0 and 1."""
        data = await self._ask(_READS[table](address=address, count=count, dev_id=self._unit))
        size = (count + 7) // 8 if table.has_bits else 2 * count
        if len(data) != 1 + size or data[0] != size:
            raise BadReply(f"a reply of the wrong length, where {size} bytes were asked for")
        if table.has_bits:
            return [data[1 + n // 8] >> n % 8 & 1 for n in range(count)]
        return list(unpack(f">{count}H", data[1:]))

    async def write(self, table: Table, address: int, words: Sequence[int]) -> None:
        """In one request, so that the device never holds half of a value."""
        is_single = len(words) == 1 and self.settings.write_function != "multiple"
        request: ModbusPDU
        if table is Table.COIL:
            coils = bit_message.WriteSingleCoilRequest if is_single else bit_message.WriteMultipleCoilsRequest
            request = coils(address=address, bits=[bool(each) for each in words], dev_id=self._unit)
        elif table is Table.HOLDING:
            registers = (
                register_message.WriteSingleRegisterRequest
                if is_single
                else register_message.WriteMultipleRegistersRequest
            )
            request = registers(address=address, registers=list(words), dev_id=self._unit)
        else:
            raise ValueError(f"the {table} table cannot be written")
        # Each of the four functions is confirmed with the first four bytes of its request.
        if await self._ask(request) != request.x_encode()[:4]:
            raise BadReply("the device confirmed another write than was sent")

    def close(self) -> None:
        if self._joined:
            (line, session), self._joined = self._joined, None
            line.leave(session, self._unit)

    async def _ask(self, request: ModbusPDU) -> bytes:
        if not self._joined:
            raise ConnectionError
        line, session = self._joined
        reply = await line.ask(session, request, self._timeout_s, self.settings.pause_s)
        if reply[0] == request.function_code:
            return reply[1:]
        if len(reply) < 2:
            raise BadReply("an exception without a code")
        raise BadReply(
            f"exception {reply[1]}, {_EXCEPTIONS.get(reply[1], 'which is not standard')}", reply[1]
        )
