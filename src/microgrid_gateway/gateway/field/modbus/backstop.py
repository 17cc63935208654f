"""The longest that a call to a Modbus driver can rightly take.

The line times each request, and so finds a silent device. A deadline on a whole call must not act sooner:
it would blame a device for its neighbours, or cut a battery's writes off halfway.
"""

from collections.abc import Iterable

from microgrid_gateway.information_model.connections import Device
from microgrid_gateway.information_model.modbus import Endpoint

# A refused group is read in parts, around its scale factors. A mode is read twice, written and put back.
_REQUESTS_PER_REGISTER = 5
# A SunSpec device's models are searched for, and are read whole.
_SUNSPEC_REQUESTS = 100


def call_s(device: Device, devices: Iterable[Device]) -> float:
    """Each request may wait for one from every other device on the line."""
    return _requests(device) * sum(each.timeout_s + each.modbus.pause_s for each in _line_of(device, devices))


def opening_s(device: Device, devices: Iterable[Device]) -> float:
    """Every other device may try to open the line first."""
    return sum(each.timeout_s + each.modbus.connect_pause_s for each in _line_of(device, devices))


def _line_of(device: Device, devices: Iterable[Device]) -> list[Device]:
    endpoint = Endpoint.parse(device.endpoint)
    others = (each for each in devices if each.is_modbus and each is not device)
    return [device, *(each for each in others if Endpoint.parse(each.endpoint) == endpoint)]


def _requests(device: Device) -> int:
    terms = sum(1 + node.count(" + ") + node.count(" - ") for node in device.nodes)
    extras = sum(bool(each.charge_node) + len(each.modes) for each in device.points.values())
    return _REQUESTS_PER_REGISTER * max(terms + extras, 1) + _SUNSPEC_REQUESTS * (device.preset == "sunspec")
