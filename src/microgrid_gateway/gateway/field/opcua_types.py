"""Finds the type of an OPC UA device's node, and puts a value into that type."""

from collections.abc import Sequence
from contextlib import suppress

from asyncua import Client, ua
from asyncua.common.ua_utils import data_type_to_variant_type

from .opcua_requests import Requests

_TYPES = ua.VariantType
_INTEGERS = {
    _TYPES.SByte: (-(2**7), 2**7 - 1),
    _TYPES.Byte: (0, 2**8 - 1),
    _TYPES.Int16: (-(2**15), 2**15 - 1),
    _TYPES.UInt16: (0, 2**16 - 1),
    _TYPES.Int32: (-(2**31), 2**31 - 1),
    _TYPES.UInt32: (0, 2**32 - 1),
    _TYPES.Int64: (-(2**63), 2**63 - 1),
    _TYPES.UInt64: (0, 2**64 - 1),
}
_BUILT_IN = {ua.NodeId(number): _TYPES(number) for number in range(1, ua.ObjectIds.Structure)}
# For a node that may hold any integer, and holds none yet.
_ANY_INTEGER = {
    ua.NodeId(ua.ObjectIds.Integer): _TYPES.Int32,
    ua.NodeId(ua.ObjectIds.UInteger): _TYPES.UInt32,
}


async def types_of(
    client: Client, requests: Requests, ids: Sequence[ua.NodeId]
) -> list[ua.VariantType | str]:
    """Each node's type, or why it is unknown.

    An abstract type, or a vendor's own, does not say how a value is encoded. The node's present value does.
    """

    async def type_of(id_: ua.NodeId, declared: ua.DataValue) -> ua.VariantType | str:
        if declared.StatusCode and declared.StatusCode.is_bad():
            return str(declared.StatusCode.name)
        data_type = declared.Value.Value if declared.Value else None
        if data_type in _BUILT_IN:
            return _BUILT_IN[data_type]
        [shown] = await requests.read([id_])
        if shown.Value and shown.Value.VariantType is not _TYPES.Null:
            return shown.Value.VariantType
        if isinstance(data_type, ua.NodeId):
            with suppress(ua.UaError):
                return _ANY_INTEGER.get(data_type) or await data_type_to_variant_type(
                    client.get_node(data_type)
                )
        return "its node has no value, and a type that the device does not explain"

    declared = await requests.read(ids, ua.AttributeIds.DataType)
    return [await type_of(*each) for each in zip(ids, declared, strict=True)]


def variant(value: float | bool, kind: ua.VariantType) -> ua.Variant:
    """Raises ValueError if the node cannot hold the value."""
    if kind is _TYPES.Boolean:
        if not isinstance(value, bool):
            raise ValueError("its node takes Boolean, not a number")
        return ua.Variant(value, kind)
    if kind in _INTEGERS:
        low, high = _INTEGERS[kind]
        if not low <= round(value) <= high:
            raise ValueError(f"the value does not fit its {kind.name} node")
        return ua.Variant(round(value), kind)
    if kind in (_TYPES.Float, _TYPES.Double, _TYPES.Variant):
        return ua.Variant(float(value), _TYPES.Float if kind is _TYPES.Float else _TYPES.Double)
    raise ValueError(f"its node takes {kind.name}, not a number")


def heartbeat_variant(count: float, kind: ua.VariantType) -> ua.Variant:
    """A heartbeat has only to change: a life bit toggles, and a small counter starts again at 0."""
    if kind is _TYPES.Boolean:
        return variant(round(count) % 2 == 1, kind)
    if kind in _INTEGERS and round(count) > (high := _INTEGERS[kind][1]):
        count = round(count) % (high + 1)
    return variant(count, kind)
