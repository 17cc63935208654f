"""The point table as an OPC UA client sees it, one row a point."""

from collections.abc import Container, Sequence

from microgrid_gateway.information_model.connections import Device
from microgrid_gateway.information_model.points.point import Kind, Point
from microgrid_gateway.information_model.points.table import mapped_devices, point_table
from microgrid_gateway.information_model.site import Site

from .opcua.nodes import NAMESPACE
from .opcua.values import VARIANT_TYPES


def tags(site: Site) -> list[dict[str, object]]:
    table = point_table(site)
    devices = mapped_devices(site, table)
    mapped = {ref for device in devices for ref in device.points}
    return [_tag(point, devices, mapped) for point in table.values()]


def _tag(point: Point, all_devices: Sequence[Device], mapped: Container[str]) -> dict[str, object]:
    devices = [each for each in all_devices if point.ref in each.points]
    right = point.right if point.is_writable(mapped) else None
    low, high = point.limits or (None, None)
    states = point.enumeration.members if point.enumeration else {}
    return {
        "reference": point.ref,
        "node_id": f"nsu={NAMESPACE};s={point.ref}",
        "type": VARIANT_TYPES[point.kind].name + ("[]" if point.kind in (Kind.FLOATS, Kind.TIMES) else ""),
        "unit": point.unit.symbol if point.unit else None,
        "low": low,
        "high": high,
        "states": " | ".join(f"{number}={literal}" for number, literal in states.items()),
        "access": "read-write" if right else "read",
        "right": right,
        "history": point.historized,
        "source": point.origin,
        "device": " | ".join(each.name for each in devices),
        "device_node": " | ".join(each.points[point.ref].node for each in devices),
        "cdc": point.cdc,
        "fc": point.fc,
        "private": point.private,
        "description": point.description,
    }
