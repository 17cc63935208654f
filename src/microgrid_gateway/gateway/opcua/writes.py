"""Turns one item of a Write request into a command, and its outcome into a status code."""

import numpy as np
from asyncua import ua

from microgrid_gateway.gateway.access import User
from microgrid_gateway.gateway.commands import RefusedError
from microgrid_gateway.gateway.station import Station

from .statuses import REFUSAL_CODES

_CODES = ua.StatusCodes


def reference(node: ua.NodeId, namespace: int) -> str | None:
    is_ours = node.NamespaceIndex == namespace and isinstance(node.Identifier, str)
    return str(node.Identifier) if is_ours else None


async def write_item(station: Station, user: User, item: ua.WriteValue, ref: str | None, exists: bool) -> int:
    """The client's timestamps are ignored: the gateway stamps a value when it arrives."""
    value = _plain(item.Value.Value)
    if objection := _objection(station, user, item, ref, exists):
        code, why = objection
        old = (
            station.commands.value_before(station.live.table[ref])
            if ref and ref in station.live.table
            else None
        )
        station.commands.audit(user, ref or item.NodeId.to_string(), old, value, why)
        return code
    assert ref
    try:
        await station.commands.write(user, ref, value)
    except RefusedError as error:
        return int(REFUSAL_CODES[error.refusal])
    return int(_CODES.Good)


def _objection(
    station: Station, user: User, item: ua.WriteValue, ref: str | None, exists: bool
) -> tuple[int, str] | None:
    """What only OPC UA can get wrong. Everything else is for ``Commands`` to judge."""
    point = station.live.table.get(ref or "")
    if not exists:
        return _CODES.BadNodeIdUnknown, "there is no such node"
    if point is None:
        return _CODES.BadNotWritable, "it is read-only"
    if item.AttributeId != ua.AttributeIds.Value:
        return _CODES.BadNotWritable, f"only the value can be written, not attribute {item.AttributeId:d}"
    if not (station.commands.is_writable(point) and user.may(point.right)):
        return None  # that is the first thing to tell
    if item.IndexRange:
        return _CODES.BadWriteNotSupported, "it takes no index range"
    if (status := item.Value.StatusCode) and not status.is_good():
        return _CODES.BadWriteNotSupported, f"it takes only good values, and this one is {status.name}"
    if item.Value.Value and item.Value.Value.is_array:
        return _CODES.BadTypeMismatch, "it takes one value, not an array"
    return None


def _plain(variant: ua.Variant | None) -> object:
    if variant and variant.VariantType is ua.VariantType.Float and isinstance(variant.Value, float):
        return float(str(np.float32(variant.Value)))  # the 20.1 that was typed, not 20.100000381
    return variant.Value if variant else None
