"""A device's side of Modbus TCP.

It shares no code with the gateway's driver, so that the two cannot agree on a mistake.
"""

import asyncio
import struct
from collections.abc import Callable, Sequence
from contextlib import suppress
from enum import IntEnum
from typing import Protocol

from microgrid_gateway.information_model.points.plant_registers import Table

_HEADER = struct.Struct(">HHHB")  # transaction, protocol, length from the unit id on, unit id
_LONGEST_PDU = 253
_EXCEPTION_FLAG = 0x80
_COIL_STATES = {0x0000: 0, 0xFF00: 1}


class ExceptionCode(IntEnum):
    ILLEGAL_FUNCTION = 1
    ILLEGAL_ADDRESS = 2
    ILLEGAL_VALUE = 3
    DEVICE_FAILURE = 4


class RequestError(Exception):
    def __init__(self, code: ExceptionCode) -> None:
        self.code = code


class Memory(Protocol):
    """Words of 16 bits, of which a coil uses the lowest. Either method may raise RequestError."""

    def read_words(self, table: Table, address: int, count: int) -> list[int]: ...

    async def write_words(self, table: Table, address: int, words: Sequence[int]) -> None: ...


class ModbusListener:
    """Answers under any unit id. While it hangs, requests are lost."""

    def __init__(self, memory: Memory, hangs: Callable[[], bool], host: str, port: int) -> None:
        self._memory, self._hangs, self.host, self.port = memory, hangs, host, port
        self._server: asyncio.Server | None = None
        self._clients: dict[asyncio.StreamWriter, asyncio.Task[None]] = {}

    async def open(self) -> None:
        if not self._server:
            self._server = await asyncio.start_server(self._accept, self.host, self.port)
            self.port = self._server.sockets[0].getsockname()[1]

    async def close(self) -> None:
        """Drops every connection, as a restart would."""
        server, self._server = self._server, None
        if server:
            server.close()
            for writer in self._clients:
                writer.transport.abort()
            await asyncio.gather(*self._clients.values())

    def _accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if self._server:
            self._clients[writer] = asyncio.create_task(self._converse(reader, writer))
        else:
            writer.close()

    async def _converse(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        try:
            with suppress(asyncio.IncompleteReadError, OSError):
                while True:
                    transaction, protocol, length, unit = _HEADER.unpack(
                        await reader.readexactly(_HEADER.size)
                    )
                    if protocol or not 1 <= length - 1 <= _LONGEST_PDU:
                        return  # it is not Modbus, and nothing tells where the next request starts
                    request = await reader.readexactly(length - 1)
                    if not self._hangs():
                        reply = await answer(self._memory, request)
                        writer.write(_HEADER.pack(transaction, 0, len(reply) + 1, unit) + reply)
                        await writer.drain()
        finally:
            del self._clients[writer]
            writer.close()


async def answer(memory: Memory, request: bytes) -> bytes:
    function = request[0]
    try:
        return bytes([function]) + await _carry_out(memory, function, request[1:])
    except RequestError as error:
        return bytes([function | _EXCEPTION_FLAG, error.code])


async def _carry_out(memory: Memory, function: int, data: bytes) -> bytes:
    """The largest counts are the protocol's."""
    if function not in (1, 3, 4, 5, 6, 15, 16):
        raise RequestError(ExceptionCode.ILLEGAL_FUNCTION)
    _require(len(data) > 5 and data[4] == len(data) - 5 if function in (15, 16) else len(data) == 4)
    (address, number), values = struct.unpack_from(">HH", data), data[5:]
    match function:
        case 1:
            _require(1 <= number <= 2000)
            bits = sum(bit << n for n, bit in enumerate(memory.read_words("coil", address, number)))
            return _counted(bits.to_bytes((number + 7) // 8, "little"))
        case 3 | 4:
            _require(1 <= number <= 125)
            words = memory.read_words("holding" if function == 3 else "input", address, number)
            return _counted(struct.pack(f">{number}H", *words))
        case 5:
            _require(number in _COIL_STATES)
            await memory.write_words("coil", address, [_COIL_STATES[number]])
        case 6:
            await memory.write_words("holding", address, [number])
        case 15:
            _require(number <= 1968 and len(values) == (number + 7) // 8)
            bits = int.from_bytes(values, "little")
            await memory.write_words("coil", address, [bits >> n & 1 for n in range(number)])
        case 16:
            _require(len(values) == 2 * number)
            await memory.write_words("holding", address, struct.unpack(f">{number}H", values))
    return data[:4]


def _counted(data: bytes) -> bytes:
    return bytes([len(data)]) + data


def _require(is_well_formed: bool) -> None:
    if not is_well_formed:
        raise RequestError(ExceptionCode.ILLEGAL_VALUE)
