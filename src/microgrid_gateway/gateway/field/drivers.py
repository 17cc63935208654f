"""Picks the driver for a device by its endpoint."""

from collections.abc import Callable
from importlib.util import find_spec

from microgrid_gateway.errors import InputError
from microgrid_gateway.information_model.connections import Device
from microgrid_gateway.information_model.site import Site

from .driver import Driver
from .opcua_driver import OpcUaDriver

DriverFactory = Callable[[Site, Device], Driver]


def driver_for(site: Site, device: Device) -> Driver:
    """A driver that has not yet connected. Raises InputError for a mapping that its protocol cannot take."""
    if device.preset == "sunspec":
        from .sunspec.driver import SunSpecDriver

        return SunSpecDriver(site, device)
    if device.is_modbus:
        from .modbus.driver import ModbusDriver

        return ModbusDriver(device)
    if device.is_mqtt:
        _require("aiomqtt", "mqtt", device)
        from .mqtt.driver import MqttDriver

        return MqttDriver(site, device)
    if not device.is_mms:
        return OpcUaDriver(site, device)
    _require("open61850", "mms", device)
    from .mms_driver import MmsDriver

    return MmsDriver(device)


def _require(module: str, extra: str, device: Device) -> None:
    if not find_spec(module):
        raise InputError(
            f"devices[{device.name}]: an {extra}:// endpoint needs the {extra} extra. "
            f"Install it with: pip install 'microgrid-gateway[{extra}]'"
        )
