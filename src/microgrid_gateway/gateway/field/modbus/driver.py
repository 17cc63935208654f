"""The driver for Modbus devices whose registers the site file or a profile names."""

from collections.abc import Callable, Mapping, Sequence

from microgrid_gateway.errors import InputError
from microgrid_gateway.gateway.field.driver import Reading
from microgrid_gateway.gateway.field.write_order import Stage
from microgrid_gateway.information_model.connections import Binding, Device
from microgrid_gateway.information_model.points import references as refs
from microgrid_gateway.information_model.registers import Register, Table, terms_of

from .connection import BadReply, Connection
from .outputs import Output
from .reads import read_registers

_WRITTEN = (refs.SETPOINT, refs.REVERT, refs.PV_LIMIT, refs.LOAD_SWITCH, refs.FLAG, refs.HEARTBEAT)


class ModbusDriver:
    def __init__(self, device: Device) -> None:
        self._connection = Connection(device.endpoint, device.unit, device.timeout_s, device.modbus)
        self._outputs: dict[str, Output] = {}
        place = f"devices[{device.name}]"
        try:
            self._terms = {node: terms_of(node, device.modbus.word_order) for node in device.nodes}
            owners: dict[tuple[Table, int], str] = {}
            for ref, binding in device.points.items():
                place = f"devices[{device.name}].points: {ref}"
                if ref.endswith(tuple(each.format("") for each in _WRITTEN)):
                    output = self._outputs[binding.node] = Output(ref, binding, device.modbus.word_order)
                    _claim(owners, output)
                else:
                    _check_measurement(binding)
        except ValueError as error:
            raise InputError(f"{place}: {error}") from None

    async def connect(self) -> None:
        await self._connection.open()

    async def subscribe(self, nodes: Sequence[str], report: Callable[[str, Reading], None]) -> None:
        """Modbus has no reports, so everything is left to the reads."""

    async def read(self, nodes: Sequence[str]) -> list[Reading]:
        registers = [register for node in nodes for register in self._registers_of(node)]
        readings = await read_registers(self._connection, registers)
        return [
            self._outputs[node].shown(readings)
            if node in self._outputs
            else _sum(self._terms[node], readings)
            for node in nodes
        ]

    async def write(self, values: Mapping[str, float | bool]) -> dict[str, str]:
        refused = {}
        unguarded: dict[str, str] = {}  # the setpoints whose reversion time was refused, and why
        for stage in Stage:
            for node in (node for node in values if self._outputs[node].stage is stage):
                output, value = self._outputs[node], values[node]
                if value and output.ref in unguarded:
                    refused[node], value = f"its reversion time was refused: {unguarded[output.ref]}", 0
                try:
                    await output.write(self._connection, value)
                except (BadReply, ValueError) as error:
                    refused[node] = str(error)
                    if stage is Stage.REVERSION_TIMES:
                        asset = output.ref.removesuffix(refs.REVERT.format(""))
                        unguarded[refs.SETPOINT.format(asset)] = str(error)
        return refused

    async def misfits(self, values: Mapping[str, float | bool]) -> dict[str, str]:
        return {node: why for node, value in values.items() if (why := self._outputs[node].misfit(value))}

    async def clock_offset_s(self) -> float | None:
        return None

    async def close(self) -> None:
        self._connection.close()

    def _registers_of(self, node: str) -> list[Register]:
        if node in self._outputs:
            return self._outputs[node].registers
        return [register for _, register in self._terms[node]]


def _sum(terms: list[tuple[int, Register]], readings: Mapping[Register, Reading]) -> Reading:
    """One missing term makes the whole doubtful."""
    if len(terms) == 1:
        return readings[terms[0][1]]
    total: float = 0
    for sign, register in terms:
        value = readings[register].value
        if not isinstance(value, int | float):
            return readings[register]
        total += sign * value
    return Reading(total)


def _claim(owners: dict[tuple[Table, int], str], output: Output) -> None:
    for register in output.registers:
        for address in register.addresses:
            if owner := owners.get((register.table, address)):
                raise ValueError(
                    f"{register.table}:{address} is already written for {owner}. Give each value its own"
                )
            owners[register.table, address] = output.ref


def _check_measurement(binding: Binding) -> None:
    if binding.charge_node or binding.modes or binding.write != "always" or binding.constant is not None:
        raise ValueError("it is a measurement, so remove charge_node, modes, write and constant")
