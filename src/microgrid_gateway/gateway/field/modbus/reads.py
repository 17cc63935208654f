"""Reads many values in few requests."""

from collections.abc import Iterable
from dataclasses import dataclass

from microgrid_gateway.gateway.field.driver import DeviceError, Reading
from microgrid_gateway.information_model.modbus import Modbus
from microgrid_gateway.information_model.points.sample import Quality
from microgrid_gateway.information_model.registers import Register, Table

from .codec import NotAvailable, decode, exponent_of
from .connection import BadReply, Connection

# What a converter to a serial line answers in place of a unit.
_UNIT_IS_ABSENT = (10, 11)


@dataclass
class Block:
    """One request, and the values that it brings."""

    table: Table
    start: int
    stop: int
    registers: list[Register]


def blocks_of(registers: Iterable[Register], settings: Modbus) -> list[Block]:
    """No value is split between requests, nor parted from a scale factor that one request can reach."""
    blocks: list[Block] = []
    alone = (_block_of(each, settings.max_registers) for each in dict.fromkeys(registers))
    for block in sorted(alone, key=lambda each: (each.table, each.start, each.stop)):
        last = blocks[-1] if blocks else None
        if (
            last
            and last.table is block.table
            and block.start - last.stop <= settings.max_gap
            and block.stop - last.start <= settings.max_registers
        ):
            last.stop = max(last.stop, block.stop)
            last.registers += block.registers
        else:
            blocks.append(block)
    return blocks


async def read_registers(connection: Connection, registers: Iterable[Register]) -> dict[Register, Reading]:
    """A reply that is no good gives readings of bad quality. No reply at all raises."""
    readings: dict[Register, Reading] = {}
    for block in blocks_of(registers, connection.settings):
        readings |= await _read_block(connection, block)
    return readings


def _block_of(register: Register, max_registers: int) -> Block:
    start, stop = register.address, register.address + register.count
    if register.sf is not None:
        wide = min(start, register.sf), max(stop, register.sf + 1)
        if wide[1] - wide[0] <= max_registers:
            start, stop = wide
    return Block(register.table, start, stop, [register])


async def _read_block(connection: Connection, block: Block) -> dict[Register, Reading]:
    try:
        words = await connection.read(block.table, block.start, block.stop - block.start)
    except BadReply as error:
        if error.code in _UNIT_IS_ABSENT:  # and each further request would wait for the converter's timeout
            raise DeviceError(str(error)) from error
        first = block.registers[0]
        if error.is_lasting and len(block.registers) > 1:
            # One wrong address must not take its neighbours with it.
            half = len(block.registers) // 2
            readings = await read_registers(connection, block.registers[:half])
            return readings | await read_registers(connection, block.registers[half:])
        if error.is_lasting and block.stop - block.start > first.count:
            return {first: await _read_apart(connection, first)}
        return dict.fromkeys(block.registers, _bad(error))
    held = dict(enumerate(words, block.start))
    return {
        each: _reading(each, held)
        if each.sf is None or each.sf in held
        else await _read_apart(connection, each)
        for each in block.registers
    }


async def _read_apart(connection: Connection, register: Register) -> Reading:
    """The scale factor is read before and after the value, as a device may change both at any time."""
    assert register.sf is not None
    try:
        before = await connection.read(register.table, register.sf, 1)
        words = await connection.read(register.table, register.address, register.count)
        after = await connection.read(register.table, register.sf, 1)
    except BadReply as error:
        return _bad(error)
    if before != after:
        return _bad("its scale factor changed while it was read")
    return _reading(register, dict(enumerate(words, register.address)) | {register.sf: after[0]})


def _reading(register: Register, held: dict[int, int]) -> Reading:
    try:
        exponent = 0 if register.sf is None else exponent_of(held[register.sf])
        return Reading(decode(register, [held[address] for address in register.addresses], exponent))
    except NotAvailable as error:
        return _bad(error)


def _bad(why: object) -> Reading:
    return Reading(None, Quality.BAD, detail=str(why))
