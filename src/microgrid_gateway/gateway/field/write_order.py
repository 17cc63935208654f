"""The order in which a device must get the values of one control cycle."""

from collections.abc import Iterable
from enum import Enum, auto

from microgrid_gateway.information_model.connections import Device
from microgrid_gateway.information_model.points import references as refs

from .modbus import backstop


class Stage(Enum):
    """Within a stage, the order does not matter."""

    REVERSION_TIMES = auto()  # a device may start its timer when the setpoint comes
    SETPOINTS = auto()
    SIGNS_OF_LIFE = auto()  # any sooner, the flag or the heartbeat could bring an old setpoint back to life


def stage_of(ref: str) -> Stage:
    if ref in (refs.FLAG, refs.HEARTBEAT):
        return Stage.SIGNS_OF_LIFE
    return Stage.REVERSION_TIMES if ref.endswith(refs.REVERT.format("")) else Stage.SETPOINTS


def write_timeouts(device: Device, outputs: Iterable[str], devices: Iterable[Device] = ()) -> float:
    """Over OPC UA each stage is a request. A device that hangs still fails the first in one timeout."""
    if device.protocol == "opcua":
        return len({stage_of(ref) for ref in outputs})
    return read_timeouts(device, devices)


def read_timeouts(device: Device, devices: Iterable[Device] = ()) -> float:
    """Modbus may take many requests, on a line that it shares with others of the site's ``devices``."""
    return backstop.call_s(device, devices) / device.timeout_s if device.is_modbus else 1
