"""Reads everything that a SunSpec device shows, once. It writes nothing."""

from collections.abc import Mapping
from dataclasses import dataclass

from microgrid_gateway.gateway.field.modbus.connection import BadReply, Connection

from .equipment import Equipment, Unavailable
from .models import Block, Model
from .register_map import BASES, RegisterMap
from .site_lines import site_lines


@dataclass(frozen=True)
class Scan:
    base: int
    blocks: list[Block]
    notes: list[str]
    site_lines: list[str]


async def scan_device(endpoint: str, unit: int, base: int | None, timeout_s: float) -> Scan:
    connection = Connection(endpoint, unit, timeout_s)
    registers = RegisterMap(connection)
    blocks: dict[Model, Block] = {}
    notes: list[str] = []
    try:
        await connection.open()
        await registers.discover(base)
        for model in registers.models:
            try:
                blocks[model] = await registers.whole(model)
            except (Unavailable, BadReply) as why:
                blocks[model] = Block(model, ())
                notes.append(f"Model {model.id} could not be read: {why}.")
    finally:
        connection.close()

    async def as_read(model: Model) -> Block:
        return blocks[model]

    equipment = Equipment(registers.models, as_read)
    if not registers.is_whole:
        notes.append("The map has no end marker, so models may be missing.")
    if await equipment.is_asleep():
        notes.append("The inverter is asleep: it measures nothing, and an array's power counts as 0.")
    if await equipment.is_local():
        notes.append("The device is in Local, so it will not be commanded.")
    keys: Mapping[str, str | int] = {"endpoint": endpoint, "unit": unit}
    if registers.base != BASES[0]:
        keys = {**keys, "sunspec_base": registers.base}
    return Scan(registers.base, list(blocks.values()), notes, await site_lines(equipment, keys))
