"""The point table of a site, and the checks of the device mappings against it."""

from collections.abc import Mapping
from difflib import get_close_matches

from microgrid_gateway.errors import InputError
from microgrid_gateway.information_model.connections import Binding, Device
from microgrid_gateway.information_model.modbus import Endpoint
from microgrid_gateway.information_model.profile import with_profile
from microgrid_gateway.information_model.scl.reference import Reference
from microgrid_gateway.information_model.site import UTILITY, Site

from . import references as refs
from . import resource_nodes, schedule_nodes
from .plant_registers import HEARTBEAT_REGISTER, plant_registers
from .point import KW, Origin, Point

PLANT_NAMESPACE = "urn:microgrid-gateway:plant"
PLANT_HEARTBEAT = "Heartbeat"


def point_table(site: Site) -> dict[str, Point]:
    """Every point by its reference, grouped by logical device, logical node and data object."""
    devices = [
        schedule_nodes.ems(site),
        resource_nodes.utility(site),
        *(resource_nodes.battery(site, each) for each in site.batteries),
        *(resource_nodes.pv_array(site, each) for each in site.pv),
        *(resource_nodes.load(site, each) for each in site.loads),
    ]
    return {point.ref: point for device in devices for point in device}


def power_meters(site: Site) -> dict[str, list[str]]:
    """For the utility and each asset, the measurements whose sum is its active power.

    A derived load has none, and is left out.
    """
    meters = {name: [refs.POWER.format(name)] for name in (UTILITY, *(each.name for each in site.assets))}
    for load in site.loads:
        if load.derived:
            del meters[load.name]
        elif load.meters:
            meters[load.name] = [refs.METER_POWER.format(load.name, n + 2) for n in range(len(load.meters))]
    return meters


def required_inputs(site: Site) -> list[str]:
    """Measurements that a device or a SCADA must supply."""
    powers = [ref for meters in power_meters(site).values() for ref in meters]
    return powers + [refs.SOC.format(each.name) for each in site.batteries]


def optional_inputs(site: Site) -> list[str]:
    """Measurements that control does without, but relies on once something supplies them."""
    of_battery = (refs.AVAILABLE_CHARGE, refs.AVAILABLE_DISCHARGE, refs.BATTERY_STATE)
    return [refs.BREAKER, *(ref.format(each.name) for each in site.batteries for ref in of_battery)]


def plant_points(site: Site) -> list[str]:
    """The points that the virtual plant serves, under the same references in its own namespace."""
    outputs = [ref.format(each.name) for each in site.batteries for ref in (refs.REVERT, refs.SETPOINT)]
    outputs += [refs.PV_LIMIT.format(each.name) for each in site.pv if each.curtailable]
    outputs += [refs.LOAD_SWITCH.format(each.name) for each in site.loads if each.shed_priority]
    return [*required_inputs(site), *optional_inputs(site), refs.IMPORTED, refs.EXPORTED, *outputs]


def mapped_devices(site: Site, table: Mapping[str, Point]) -> list[Device]:
    """The site's devices with presets and profiles written out. Raises InputError for a bad mapping."""
    devices = [with_profile(_with_preset(site, device), table) for device in site.devices]
    mappable = {ref: point for ref, point in table.items() if point.origin in (Origin.FIELD, Origin.OUTPUT)}
    suppliers: dict[str, str] = {}
    for device in devices:
        try:
            _check_bindings(device, mappable)
            for ref in (ref for ref in device.points if table[ref].origin is Origin.FIELD):
                if suppliers.setdefault(ref, device.name) != device.name:
                    raise ValueError(f"{suppliers[ref]} already supplies {ref!r}. Map it once")
        except ValueError as error:
            raise InputError(f"devices[{device.name}].points: {error}") from None
    _check_serial_lines(devices)
    return devices


def _check_serial_lines(devices: list[Device]) -> None:
    first: dict[str, tuple[str, Endpoint]] = {}
    for device in devices:
        if device.is_modbus and (line := Endpoint.parse(device.endpoint)).port is None:
            name, settings = first.setdefault(line.place, (device.name, line))
            if settings != line:
                raise InputError(
                    f"devices[{device.name}]: {name} uses {line.place} with another baud, parity or "
                    "stop_bits. Give every device on a line the same endpoint"
                )


def _check_bindings(device: Device, mappable: Mapping[str, Point]) -> None:
    writers: dict[str, str] = {}
    for ref, binding in device.points.items():
        if ref not in mappable:
            nearest = get_close_matches(ref, mappable, n=1, cutoff=0)[0]
            raise ValueError(f"{ref!r} is no measurement or setpoint. The nearest is {nearest!r}")
        if binding.percent_of_kw and mappable[ref].unit is not KW:
            raise ValueError(f"{ref!r} is not in kW, so remove its percent_of_kw")
        if mappable[ref].origin is Origin.FIELD:
            if binding.readback:
                raise ValueError(f"{ref!r} is a measurement, so remove its readback")
            continue
        if writers.setdefault(binding.node, ref) != ref:
            raise ValueError(
                f"{writers[binding.node]!r} and {ref!r} would both be written to {binding.node!r}. "
                "Give each its own node"
            )
        if device.is_mms and not Reference.parse(binding.node).is_writable:
            raise ValueError(
                f"{ref!r} is written, but {binding.node!r} cannot be. Name a control's Oper.ctlVal, "
                "or a setting's setVal or setMag"
            )


def _with_preset(site: Site, device: Device) -> Device:
    if device.preset != "simulator":
        return device
    served = plant_points(site)
    if device.is_modbus:
        points = {ref: Binding(node=each.node) for ref, each in plant_registers(site, served).items()}
        heartbeat = device.heartbeat or HEARTBEAT_REGISTER.node
    else:
        points = {ref: Binding(node=f"nsu={PLANT_NAMESPACE};s={ref}") for ref in served}
        heartbeat = device.heartbeat or f"nsu={PLANT_NAMESPACE};s={PLANT_HEARTBEAT}"
    return device.model_copy(update={"points": points | device.points, "heartbeat": heartbeat})
