"""Where the virtual plant keeps each of its points when it serves Modbus."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

from microgrid_gateway.errors import InputError
from microgrid_gateway.information_model.site import UTILITY, Site

from . import references as refs

Table = Literal["input", "holding", "coil"]

# A float needs none, as NaN is never a value.
_NOT_AVAILABLE = {"uint16": " na=0xFFFF", "uint32": " na=0xFFFFFFFF", "int64": " na=0x8000000000000000"}


@dataclass(frozen=True, slots=True)
class PlantRegister:
    table: Table
    address: int  # as on the wire, counted from 0
    type: Literal["float32", "uint16", "uint32", "int64", "bool"]

    @property
    def node(self) -> str:
        """As a site file names it."""
        if self.table == "coil":
            return f"coil:{self.address}"
        return f"{self.table}:{self.address}:{self.type}{_NOT_AVAILABLE.get(self.type, '')}"


HEARTBEAT_REGISTER = PlantRegister("input", 0, "uint32")

_OF_UTILITY = {
    refs.POWER.format(UTILITY): PlantRegister("input", 2, "float32"),
    refs.IMPORTED: PlantRegister("input", 4, "int64"),
    refs.EXPORTED: PlantRegister("input", 8, "int64"),
    refs.BREAKER: PlantRegister("input", 12, "uint16"),
}
# Those of the first asset of each kind. Each further one is a stride higher.
_OF_BATTERY = {
    refs.POWER: PlantRegister("input", 1000, "float32"),
    refs.SOC: PlantRegister("input", 1002, "float32"),
    refs.AVAILABLE_CHARGE: PlantRegister("input", 1004, "float32"),
    refs.AVAILABLE_DISCHARGE: PlantRegister("input", 1006, "float32"),
    refs.BATTERY_STATE: PlantRegister("input", 1008, "uint16"),
    refs.SETPOINT: PlantRegister("holding", 1000, "float32"),
    refs.REVERT: PlantRegister("holding", 1002, "uint32"),
}
_OF_ARRAY = {
    refs.POWER: PlantRegister("input", 2000, "float32"),
    refs.PV_LIMIT: PlantRegister("holding", 2000, "float32"),
}
_OF_LOAD = {refs.LOAD_SWITCH: PlantRegister("coil", 3000, "bool")}
_FIRST_LOAD_METER = PlantRegister("input", 3000, "float32")
_MOST_BATTERIES, _MOST_ARRAYS = 100, 500


def plant_registers(site: Site, served: Sequence[str]) -> dict[str, PlantRegister]:
    """The register of each point that the plant serves, by its reference."""
    if len(site.batteries) > _MOST_BATTERIES or len(site.pv) > _MOST_ARRAYS:
        raise InputError(
            f"the virtual plant has registers for {_MOST_BATTERIES} batteries and {_MOST_ARRAYS} arrays. "
            "Serve a larger site over OPC UA"
        )
    registers = dict(_OF_UTILITY)
    for assets, firsts, stride in (
        (site.batteries, _OF_BATTERY, 10),
        (site.pv, _OF_ARRAY, 2),
        (site.loads, _OF_LOAD, 1),
    ):
        for n, asset in enumerate(assets):
            registers |= {ref.format(asset.name): _moved(first, n * stride) for ref, first in firsts.items()}
    load_meters = [ref for ref in served if ref not in registers]
    registers |= {ref: _moved(_FIRST_LOAD_METER, 2 * n) for n, ref in enumerate(load_meters)}
    return {ref: registers[ref] for ref in served}


def _moved(register: PlantRegister, by: int) -> PlantRegister:
    return replace(register, address=register.address + by)
