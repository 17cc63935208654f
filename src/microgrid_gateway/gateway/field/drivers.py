"""Picks the driver for a device by its endpoint."""

from microgrid_gateway.information_model.connections import Device
from microgrid_gateway.information_model.site import Site

from .driver import Driver
from .opcua_driver import OpcUaDriver


def driver_for(site: Site, device: Device) -> Driver:
    """A driver that has not yet connected. Raises InputError for a mapping that its protocol cannot take."""
    return OpcUaDriver(site, device)
