"""The point table as an OPC UA client sees it, one row a point."""

from collections.abc import Sequence

from microgrid_gateway.information_model.connections import Device
from microgrid_gateway.information_model.points.point import Kind, Point
from microgrid_gateway.information_model.points.table import mapped_devices, point_table
from microgrid_gateway.information_model.site import Site

from .opcua.nodes import NAMESPACE
from .opcua.values import VARIANT_TYPES


def tags(site: Site) -> list[dict[str, object]]:
    table = point_table(site)
    devices = mapped_devices(site, table)
    return [_tag(point, [each for each in devices if ref in each.points]) for ref, point in table.items()]


def _tag(point: Point, devices: Sequence[Device]) -> dict[str, object]:
    right = None if devices else point.right  # what a device supplies cannot also be pushed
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
