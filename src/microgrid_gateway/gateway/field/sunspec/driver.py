"""The driver for a SunSpec device, whose nodes are names instead of registers."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress

from microgrid_gateway.errors import InputError
from microgrid_gateway.gateway.field.driver import DeviceError, Reading
from microgrid_gateway.gateway.field.modbus.connection import BadReply, Connection
from microgrid_gateway.information_model.connections import Device
from microgrid_gateway.information_model.points.point import Origin
from microgrid_gateway.information_model.points.sample import Quality
from microgrid_gateway.information_model.points.table import point_table
from microgrid_gateway.information_model.registers import Table
from microgrid_gateway.information_model.site import Site

from . import nodes
from .controls import (
    Control,
    Order,
    StorageControl,
    Write,
    changes,
    limit_control,
    rated,
    storage_control,
    write,
)
from .equipment import MODELS_WITH_LOCAL, Equipment, Unavailable
from .nodes import PointNode
from .register_map import RegisterMap
from .standby import stand_by

_LONGEST_TIMER_S = 0xFFFE
_CONTROLS = (nodes.SETPOINT, nodes.PV_LIMIT)
_IN_LOCAL = "the device is in Local"
_MEASUREMENTS = {
    nodes.PV_POWER: Equipment.pv_w,
    nodes.SOC: Equipment.soc_pct,
    nodes.STATE: Equipment.der_state,
}


class SunSpecDriver:
    def __init__(self, site: Site, device: Device) -> None:
        try:
            self._points = {
                node: PointNode.parse(node) for node in device.nodes if node not in nodes.FUNCTIONS
            }
            self._check_outputs(site, device)
        except ValueError as error:
            raise InputError(f"devices[{device.name}].points: {error}") from None
        self._connection = Connection(device.endpoint, device.unit, device.timeout_s, device.modbus)
        self._registers, self._base = RegisterMap(self._connection), device.sunspec_base
        self._revert_s = _whole_seconds(site.control.revert_s)
        self._ordered: dict[str, tuple[float, float]] = {}  # watts as asked for, and as rounded
        self._last_storage: StorageControl | None = None  # for a standby while its model cannot be read

    async def connect(self) -> None:
        await self._connection.open()
        try:
            await self._registers.discover(self._base)
        except BadReply as reply:
            raise DeviceError(f"it answers with {reply}") from None

    async def subscribe(self, nodes: Sequence[str], report: Callable[[str, Reading], None]) -> None:
        """Modbus reports nothing by itself."""

    async def read(self, nodes: Sequence[str]) -> list[Reading]:
        equipment = self._equipment()
        readings = [await self._reading(equipment, node) for node in nodes]
        if any(each.quality is not Quality.GOOD for each in readings):
            await self._registers.check_end()
        return readings

    async def write(self, values: Mapping[str, float | bool]) -> dict[str, str]:
        refused = {}
        equipment = self._equipment()
        for node, value in values.items():
            try:
                if node == nodes.SETPOINT and value == 0:
                    await self._stand_by(equipment)
                elif await equipment.is_local():
                    raise Unavailable(_IN_LOCAL)
                else:
                    await self._write(equipment, node, value)
            except (Unavailable, BadReply) as why:
                refused[node] = str(why)
        return refused

    async def misfits(self, values: Mapping[str, float | bool]) -> dict[str, str]:
        misfits = {}
        equipment = self._equipment()
        for node, value in values.items():
            try:
                if node in _CONTROLS:
                    (await self._control(equipment, node)).order(value, self._revert_s)
                elif node == nodes.REVERSION:
                    await self._timed_storage(equipment)
                else:
                    await self._point_write(equipment, node, value)
            except (Unavailable, BadReply) as why:
                if not (node == nodes.PV_LIMIT and await equipment.is_asleep()):
                    misfits[node] = str(why)
        return misfits

    async def clock_offset_s(self) -> None:
        """Its values carry no time."""

    async def close(self) -> None:
        self._connection.close()

    def _equipment(self) -> Equipment:
        """Anew for each read and write, as scale factors and ratings may change."""
        return Equipment(self._registers.models, self._registers.numbers)

    async def _storage(self, equipment: Equipment) -> StorageControl:
        self._last_storage = await storage_control(equipment)
        return self._last_storage

    async def _timed_storage(self, equipment: Equipment) -> StorageControl:
        control = await self._storage(equipment)
        if control.block[control.timer] is None:
            raise Unavailable("the device has no reversion timer")
        return control

    async def _control(self, equipment: Equipment, node: str) -> Control:
        if node == nodes.PV_LIMIT:
            return await limit_control(equipment)
        return await rated(await self._storage(equipment), equipment)

    async def _reading(self, equipment: Equipment, node: str) -> Reading:
        try:
            value = await self._value(equipment, node)
        except (Unavailable, BadReply) as why:
            return Reading(None, Quality.BAD, detail=str(why))
        return Reading(None, Quality.BAD, detail="not implemented") if value is None else Reading(value)

    async def _value(self, equipment: Equipment, node: str) -> float | None:
        if node in _MEASUREMENTS:
            return await _MEASUREMENTS[node](equipment)
        if node in _CONTROLS:
            return await self._in_force_w(equipment, node)
        if node == nodes.REVERSION:
            control = await self._storage(equipment)
            return control.block.number(control.timer)
        point = self._points[node]
        return (await equipment.required(point.kind, point.instance)).number(point.name)

    async def _in_force_w(self, equipment: Equipment, node: str) -> float | None:
        """An order reads back as it was given while the registers hold it, however coarse they are."""
        asked_w, rounded_w = self._ordered.get(node, (None, math.nan))
        if node == nodes.PV_LIMIT and asked_w is not None and await equipment.is_asleep():
            return asked_w
        shown_w = (await self._control(equipment, node)).in_force_w()
        if shown_w is not None:
            return asked_w if math.isclose(shown_w, rounded_w) else shown_w
        if node == nodes.SETPOINT and asked_w is None:
            return 0  # none has been given yet
        raise Unavailable("the device has no such command in force")

    async def _write(self, equipment: Equipment, node: str, value: float) -> None:
        if node == nodes.SETPOINT:
            order = (await self._control(equipment, node)).order(value, self._revert_s)
            await self._carry_out(node, value, order, insist=False)
        elif node == nodes.PV_LIMIT:
            await self._limit(equipment, value)
        elif node == nodes.REVERSION:
            self._revert_s = _whole_seconds(value)
            control = await self._timed_storage(equipment)
            if writes := changes(control.block, {control.timer: self._revert_s}):
                await self._send(writes)
                equipment.forget(control.block.model)
        else:
            await self._send([await self._point_write(equipment, node, value)])

    async def _point_write(self, equipment: Equipment, node: str, value: float) -> Write:
        point = self._points[node]
        return write(await equipment.required(point.kind, point.instance), {point.name: value})

    async def _stand_by(self, equipment: Equipment) -> None:
        """Only a Local that was really read holds it back."""
        is_local = False
        for model_id in MODELS_WITH_LOCAL:
            with suppress(Unavailable, BadReply):
                is_local |= await equipment.shows_local(model_id)
        if is_local:
            raise Unavailable(_IN_LOCAL)
        try:
            control = await self._storage(equipment)
        except (Unavailable, BadReply):
            if self._last_storage is None:
                raise
            control = self._last_storage
        await stand_by(control, equipment, self._send, self._revert_s)
        self._ordered[nodes.SETPOINT] = 0, 0

    async def _limit(self, equipment: Equipment, watts: float) -> None:
        try:
            order = (await limit_control(equipment)).order(watts, self._revert_s)
            await self._carry_out(nodes.PV_LIMIT, watts, order, insist=True)
        except (Unavailable, BadReply):
            if not await equipment.is_asleep():
                raise
            self._ordered[nodes.PV_LIMIT] = watts, watts  # asleep, it keeps any limit

    async def _carry_out(self, node: str, watts: float, order: Order, *, insist: bool) -> None:
        """``insist`` is for a limit, which does no harm without its timer."""
        for setting in order.settings:
            try:
                await self._send([setting])
            except Unavailable:
                if not insist:
                    raise
        await self._send(order.commands)
        self._ordered[node] = watts, order.watts

    async def _send(self, writes: Sequence[Write]) -> None:
        for each in writes:
            try:
                await self._connection.write(Table.HOLDING, each.address, each.words)
            except BadReply as reply:
                raise Unavailable(f"{each.name}: {reply}") from None

    def _check_outputs(self, site: Site, device: Device) -> None:
        table = point_table(site)
        for ref, binding in device.points.items():
            point = self._points.get(binding.node)
            is_writable = point.is_writable if point else binding.node not in _MEASUREMENTS
            if table[ref].origin is Origin.OUTPUT and not is_writable:
                raise ValueError(
                    f"{ref!r} is written, but {binding.node!r} cannot be. "
                    f"Name {nodes.SETPOINT}, {nodes.REVERSION}, {nodes.PV_LIMIT} or a writable point"
                )


def _whole_seconds(seconds: float) -> int:
    """At least one, as zero would mean never."""
    return min(max(round(seconds), 1), _LONGEST_TIMER_S)
