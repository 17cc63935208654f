"""The order in which a device must get the values of one control cycle."""

from collections.abc import Iterable
from enum import Enum, auto

from microgrid_gateway.information_model.connections import Device
from microgrid_gateway.information_model.points import references as refs


class Stage(Enum):
    """Within a stage, the order does not matter."""

    REVERSION_TIMES = auto()  # a device may start its timer when the setpoint comes
    SETPOINTS = auto()
    SIGNS_OF_LIFE = auto()  # any sooner, the flag or the heartbeat could bring an old setpoint back to life


def stage_of(ref: str) -> Stage:
    if ref in (refs.FLAG, refs.HEARTBEAT):
        return Stage.SIGNS_OF_LIFE
    return Stage.REVERSION_TIMES if ref.endswith(refs.REVERT.format("")) else Stage.SETPOINTS


def write_timeouts(device: Device, outputs: Iterable[str]) -> int:
    """Over OPC UA each stage is a request. A device that hangs still fails the first in one timeout."""
    if device.protocol == "opcua":
        return len({stage_of(ref) for ref in outputs})
    return read_timeouts(device)


def read_timeouts(device: Device) -> int:
    """Modbus may wait for a shared line and take many requests, of which its driver times each."""
    return 3 if device.is_modbus else 1
